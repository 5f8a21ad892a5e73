"""The score, which lets a search compare any two models."""

import pandas as pd
import pytest
from sklearn.metrics import d2_tweedie_score, r2_score

from actml import GLM, TweedieGLM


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
