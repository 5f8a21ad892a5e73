import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import TweedieGLM
from actml.datasets import simulate_portfolio

FEATURES = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
TRUTH = [400, 0.7, 1.4, 2.2, 1.3, 0.8, 1.1, 0.85, 2, 1.2, 1.5, 0.93, np.exp(0.35)]


def test_the_true_mean_is_the_documented_one(portfolio):
    model = TweedieGLM(features=FEATURES, exposure="exposure").fit(
        portfolio, portfolio["true_mean"]
    )
    assert_allclose(np.exp(model.coef_table()["estimate"]), TRUTH)


def test_a_fit_recovers_the_truth():
    X = simulate_portfolio(200_000)
    model = TweedieGLM("auto", features=FEATURES, exposure="exposure").fit(X, X["loss"])
    table = model.coef_table()
    assert np.abs((table["estimate"] - np.log(TRUTH)) / table["std_error"]).max() < 3
    assert model.power_ == pytest.approx(1.5, abs=0.006)
    assert model.dispersion_ == pytest.approx(300, rel=0.03)
    some = X[:20_000]
    assert (some["loss"] > model.predict_quantile(some, 0.99)).sum() == pytest.approx(200, abs=45)


def test_the_seed_decides_the_rows():
    first, again, other = (simulate_portfolio(50, random_state=seed) for seed in (5, 5, 6))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
