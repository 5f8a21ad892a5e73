"""scikit-learn's contract, and actml's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.metrics import d2_tweedie_score, r2_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from actml import GLM, TweedieGLM


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@parametrize_with_checks(
    [
        GLM(),
        GLM("normal"),
        GLM("gamma"),
        TweedieGLM(),
        TweedieGLM(ridge=0.01),
        TweedieGLM(lasso=0.001),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", ["coef_table", "relativities", "summary"])
def test_tables_need_a_fit(method):
    with pytest.raises(NotFittedError):
        getattr(TweedieGLM(), method)()


def test_a_pickle_holds_no_rows_and_predicts_the_same(portfolio):
    formula = "area * bs(log_value, df=4) + cr(bonus_level, df=3) + C(year)"
    model = TweedieGLM(formula=formula, exposure="exposure").fit(portfolio, portfolio["loss"])
    stored = pickle.dumps(model)
    assert len(stored) < len(portfolio)
    assert_array_equal(pickle.loads(stored).predict(portfolio), model.predict(portfolio))


def test_inputs_are_left_unchanged():
    X, y, weight = np.array([[0.0, 1], [1, 2], [2, 3], [3, 1]]), np.arange(1.0, 5), np.ones(4)
    for array in (X, y, weight):
        array.flags.writeable = False
    model = TweedieGLM(exposure=1).fit(X, y, weight)
    assert model.predict(X).flags.writeable


def test_a_failed_refit_leaves_the_last_model_whole():
    model = GLM().fit({"x": [0, 1, 1]}, [1, 2, 4])
    with pytest.raises(ValueError, match="missing"):
        model.fit({"z": [0, np.nan, 1]}, [1, 2, 4])
    assert_allclose(model.predict({"x": [0, 1]}), [1, 3])


@pytest.mark.parametrize("power", [1.2, 1.8])
def test_score_is_poisson_deviance_explained_on_totals(portfolio, power):
    y, weight = portfolio["loss"], portfolio["year"] - 2020
    model = TweedieGLM(power, features=["area"], exposure="exposure").fit(portfolio, y)
    expected = d2_tweedie_score(y, model.predict(portfolio), sample_weight=weight, power=1)
    assert model.score(portfolio, y, weight) == pytest.approx(expected)


def test_score_is_r_squared_where_y_can_be_negative():
    X, y = pd.DataFrame({"x": [0, 1, 2, 3]}), [1, 0.5, 4, 5]
    model = GLM("normal").fit(X, y)
    assert model.score(X, y) == pytest.approx(r2_score(y, model.predict(X)))
