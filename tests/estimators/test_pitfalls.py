"""Small inputs on which other tools go wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from actml import GLM, TweedieGLM
from actml.distributions import Tweedie
from actml.exceptions import DataWarning

A = pd.DataFrame({"x": [0, 1] * 4, "years": [1, 1, 10, 10, 2, 2, 20, 20]})
A_CLAIMS = A["years"] * (1 + A["x"])
B, B_Y = pd.DataFrame({"x": [0, 0, 1, 1, 0, 1]}), [1, 2, 3, 5, 3, 4]


@pytest.mark.parametrize("piped", [False, True])
def test_exposure_survives_the_scoring_of_a_fold(piped):
    model, grid = GLM("poisson", exposure="years"), {"max_iter": [50]}
    if piped:
        model, grid = (
            Pipeline([("pass", FunctionTransformer()), ("glm", model)]),
            {"glm__max_iter": [50]},
        )
    results = GridSearchCV(model, grid, cv=2).fit(A, A_CLAIMS).cv_results_
    assert_allclose([results["split0_test_score"], results["split1_test_score"]], 1)


def test_exposure_and_a_known_factor_together():
    factor = np.array([1, 1, 2, 2, 1, 1, 2, 2])
    model = GLM(exposure="years", offset="known").fit(
        A.assign(known=np.log(factor)), A_CLAIMS * factor
    )
    assert_allclose(np.exp([model.intercept_, *model.coef_]), [1, 2])


def test_exposure_absent_at_predict_points_to_predict_rate():
    model = GLM(exposure="years").fit(A, A_CLAIMS)
    with pytest.raises(ValueError, match=r"'years' is not in X.*predict_rate"):
        model.predict(A[["x"]])
    assert_allclose(model.predict_rate(A[["x"]]), 1 + A["x"])


def test_exposure_as_weight_and_as_offset_differ_for_a_tweedie():
    X = pd.DataFrame({"years": [0.25, 1], "log_years": np.log([0.25, 1])})
    weighted = TweedieGLM(features=[], exposure="years").fit(X, [100, 100])
    shifted = TweedieGLM(features=[], offset="log_years").fit(X, [100, 100])
    assert_allclose(np.exp([weighted.intercept_, shifted.intercept_]), [160, 200])


@pytest.mark.parametrize("power", [1.2, 1.5, 1.8])
def test_auto_power_finds_the_simulated_truth(power):
    random = np.random.default_rng(0)
    x = random.normal(size=4000)
    y = Tweedie(np.exp(1 + 0.5 * x), power, 4).rvs(random_state=random)
    model = TweedieGLM("auto").fit({"x": x}, y)
    low, high = model.power_interval_
    assert power - 0.04 < low < power < high < power + 0.04
    for limit in (low, high):
        drop = model.log_likelihood_ - TweedieGLM(limit).fit({"x": x}, y).log_likelihood_
        assert 2 * drop == pytest.approx(3.8415, abs=0.01)


def test_an_unseen_level_gets_the_base_and_a_warning(frame):
    model = GLM().fit(frame({"f": list("abba")}), [1, 2, 4, 3])
    with pytest.warns(DataWarning, match=r"'f' has levels unseen in training, 'c'.*base level 'a'"):
        assert_allclose(model.predict(frame({"f": ["c", "b"]})), [2, 3])
    with pytest.raises(ValueError, match="unseen in training"):
        model.set_params(unseen="error").predict(frame({"f": ["c"]}))


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("power", [1.5, 1.99])
def test_a_rare_level_never_fails_a_fold(power):
    X = pd.DataFrame({"f": pd.Categorical(list("abrabcabr"))})
    y = [1, 2, 0, 2, 3, 4, 1, 5, 6]
    scores = cross_val_score(TweedieGLM(power), X, y, cv=KFold(3), error_score="raise")
    assert np.isfinite(scores).all()


def test_the_declared_order_of_categories_does_not_matter():
    first, second = ({"f": pd.Categorical(list("abba"), list(order))} for order in ("ab", "ba"))
    assert_allclose(GLM().fit(first, [1, 2, 4, 3]).predict(second), [2, 3, 3, 2])


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_a_missing_value_is_a_level(frame, missing):
    X = pd.DataFrame({"f": pd.Series(["a", "a", "b", "b", missing, missing], dtype=object)})
    model = GLM().fit(X, [1, 2, 2, 3, 4, 4])
    assert list(model.relativities()["level"]) == ["a", "b", "(missing)"]
    assert_allclose(model.predict(frame({"f": [None, "a"]})), [4, 1.5])
    assert_allclose(model.predict(frame({"f": [None]})), [4])


def test_every_kind_of_frame_gives_the_same_fit_and_labels(frame):
    columns = {"f": list("baabcb"), "x": [1, 3, 2, 5, 4, 4], "years": [1.0, 2, 1, 0.5, 3, 1]}
    table = GLM(exposure="years").fit(frame(columns), B_Y).coef_table()
    pd.testing.assert_frame_equal(table, GLM(exposure="years").fit(columns, B_Y).coef_table())
    assert list(table.index) == ["Intercept", "f[b]", "f[c]", "x"]


def test_the_later_of_two_aliased_columns_is_named():
    X = B.assign(opposite=1 - B["x"])
    with pytest.warns(DataWarning, match="not estimable.*'opposite'"):
        model = GLM().fit(X, B_Y)
    assert model.aliased_ == ["opposite"]
    row = model.coef_table().loc["opposite"]
    assert row["note"] == "not estimable"
    assert row.drop("note").isna().all()
    assert_allclose(model.predict(X), 2 + 2 * B["x"])


@pytest.mark.parametrize("model", [GLM(), TweedieGLM(1.5), TweedieGLM(1.99), GLM("quasi_poisson")])
@pytest.mark.parametrize(("categorical", "label"), [(None, "x"), (["x"], "x[1]")])
def test_a_level_without_claims_is_named_and_claims_no_significance(model, categorical, label):
    X, y = {"x": [0, 0, 0, 1, 1, 1]}, [1, 2, 3, 0, 0, 0]
    with pytest.warns(DataWarning, match="merge.*shrink") as caught:
        model.set_params(categorical=categorical).fit(X, y)
    assert repr(label) in str(caught[0].message)
    table = model.coef_table()
    assert table.loc[label, ["std_error", "p_value", "lower", "upper"]].isna().all()
    assert table.loc["Intercept", "std_error"] < 1
    assert model.converged_
    with pytest.warns(DataWarning, match=r"3 rows \(first: row 3\) .* no claims in training"):
        assert_allclose(model.predict(X), [2, 2, 2, 0, 0, 0], atol=1e-9)


def test_an_unscaled_feature():
    X = {"x": np.array([1, 2, 4, 8, 16, 32]) * 10_000}
    assert GLM().fit(X, [10, 14, 25, 40, 90, 400]).coef_[0] == pytest.approx(1.025e-5, abs=5e-9)


@pytest.mark.parametrize("power", [1.01, 1.5, 1.99])
def test_one_huge_loss(power):
    X = {"shift": np.full(100, 10.0)}
    assert_allclose(TweedieGLM(power, offset="shift").fit(X, [0] * 99 + [1e7]).predict(X), 1e5)


def test_the_log_likelihood_has_the_mass_at_zero():
    y = [0, 0, 3, 0, 5, 12]
    model = TweedieGLM(1.5).fit(B, y)
    densities = Tweedie(model.predict(B), 1.5, model.likelihood_dispersion_).logpdf(y)
    assert model.log_likelihood_ == pytest.approx(densities.sum())


def test_poisson_standard_errors():
    assert_allclose(GLM().fit(B, B_Y).coef_table()["std_error"], [0.408, 0.500], atol=5e-4)


@pytest.mark.parametrize("weight", [0.25, 1, 100])
def test_the_unit_of_the_weights_leaves_standard_errors_alone(weight):
    table = GLM("gamma").fit(B, B_Y, sample_weight=[weight] * 6).coef_table()
    assert table.loc["x", "std_error"] == pytest.approx(0.323, abs=5e-4)


def test_quasi_poisson_takes_a_negative_increment():
    X, y = {"period": [0, 1, 0, 1]}, [100, 50, 110, -5]
    model = GLM("quasi_poisson", categorical=["period"]).fit(X, y)
    assert_allclose(model.predict(X), [105, 22.5, 105, 22.5])
    assert model.dispersion_ == pytest.approx((50 / 105 + 2 * 27.5**2 / 22.5) / 2)
    assert "not defined" in model.summary()
    assert 0 < model.drop_one(X, y).loc["period", "p_value"] < 1
    with pytest.raises(ValueError, match="use kind='pearson'"):
        model.residuals(X, y)
    with pytest.raises(ValueError, match="quasi_poisson"):
        GLM("poisson").fit(X, y)
