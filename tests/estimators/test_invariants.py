"""What must not change a fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge, TweedieRegressor

from actml import GLM, TweedieGLM
from actml.datasets import simulate_portfolio

FEATURES = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
POLICIES = simulate_portfolio(4000, random_state=2)
units = st.floats(-6, 6).map(lambda exponent: 10**exponent)


def fit(X, y="loss", **options):
    options = {"family": "tweedie", "features": FEATURES, "exposure": "exposure"} | options
    return GLM(**options).fit(X, X[y])


@settings(max_examples=8)
@given(money=units, time=units, value=units, origin=st.floats(-1e5, 1e5))
@pytest.mark.parametrize(
    "options", [{}, {"power": "auto"}, {"ridge": 0.02}, {"link": "sqrt"}, {"cluster": "year"}]
)
def test_units_change_no_test_statistic_price_or_power(options, money, time, value, origin):
    X = POLICIES
    other = X.assign(
        loss=X["loss"] * money,
        exposure=X["exposure"] * time,
        log_value=(X["log_value"] + origin) * value,
    )
    first, second = fit(X, **options), fit(other, **options)
    assert second.power_ == pytest.approx(first.power_, abs=1e-6)
    assert_allclose(second.predict(other), money * first.predict(X), rtol=1e-6)
    statistics = [model.coef_table()["statistic"][1:] for model in (first, second)]
    assert_allclose(*statistics, rtol=1e-5, atol=1e-6)


@settings(max_examples=8)
@given(units)
def test_the_unit_of_exposure_changes_no_negative_binomial_statistic(time):
    X = POLICIES.assign(claims=POLICIES["claims"] ** 2)
    other = X.assign(exposure=X["exposure"] * time)
    first, second = (fit(rows, "claims", family="negative_binomial") for rows in (X, other))
    assert second.theta_ * time == pytest.approx(first.theta_, rel=1e-6)
    assert second.log_likelihood_ == pytest.approx(first.log_likelihood_, abs=1e-6)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_row_order_and_column_order_do_not_matter(seed):
    shuffled = POLICIES.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    pd.testing.assert_frame_equal(fit(shuffled).coef_table(), fit(POLICIES).coef_table(), rtol=1e-9)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_whole_weights_are_repeated_rows(seed):
    repeats = np.random.default_rng(seed).integers(0, 4, len(POLICIES))
    weighted = GLM(features=FEATURES, exposure="exposure").fit(
        POLICIES, POLICIES["claims"], repeats
    )
    repeated = fit(POLICIES.loc[POLICIES.index.repeat(repeats)], "claims", family="poisson")
    pd.testing.assert_frame_equal(weighted.coef_table(), repeated.coef_table(), rtol=1e-8)


def test_a_row_with_no_exposure_carries_no_information_and_predicts_zero():
    idle = POLICIES[:3].assign(exposure=0.0, loss=0.0, area="never insured")
    X = pd.concat([idle, POLICIES], ignore_index=True)
    model = fit(X, unseen="error")
    pd.testing.assert_frame_equal(model.coef_table(), fit(POLICIES).coef_table())
    assert_array_equal(model.predict(X)[:3], 0)
    assert_array_equal(model.predict(idle), 0)
    assert_array_equal(model.predict_quantile(X[:5], [0.5, 0.999])[:3], 0)
    assert_array_equal(model.predict_quantile(idle, 0.999), 0)
    assert_array_equal(model.predict_cdf(X, 0)[:3], 1)
    assert_array_equal(model.residuals(X, X["loss"])[:3], 0)


def test_the_base_level_changes_no_price():
    other = fit(POLICIES, base_levels={"area": "rural", "vehicle": "van"})
    assert other.relativities().loc["vehicle[van]", ["relativity", "note"]].tolist() == [1, "base"]
    assert_allclose(other.predict(POLICIES), fit(POLICIES).predict(POLICIES), rtol=1e-9)


def test_relativities_rebuild_the_predictions():
    model = TweedieGLM(formula="area * driver_age + log_value", ridge=1e-4, exposure="exposure")
    table = model.fit(POLICIES, POLICIES["loss"]).relativities()["relativity"]
    area, age = (name + "[" + POLICIES[name].astype(str) + "]" for name in ("area", "driver_age"))
    factors = [table[labels].to_numpy() for labels in (area, age, area + ":" + age)]
    rate = (
        np.exp(model.intercept_)
        * np.prod(factors, axis=0)
        * table["log_value"] ** POLICIES["log_value"]
    )
    assert_allclose(model.predict_rate(POLICIES), rate)


@pytest.mark.parametrize(
    "options", [{}, {"ridge": 0.02}, {"cluster": 2}, {"std_errors": "sandwich"}]
)
@pytest.mark.parametrize(
    "kind", [np.asarray, sparse.csr_array, sparse.csc_matrix, sparse.coo_array]
)
def test_dummies_in_an_array_give_the_fit_of_the_factors(kind, options):
    X = POLICIES[["year", "exposure", "log_value", "area", "vehicle"]]
    options |= {"exposure": 1, "categorical": [0]}
    bases = {"area": "rural", "vehicle": "hatchback"}
    expected = TweedieGLM(features=[0, 2, 3, 4], base_levels=bases, **options).fit(
        X, POLICIES["loss"]
    )
    dummies = kind(pd.get_dummies(X, drop_first=True).to_numpy(float))
    model = TweedieGLM(features=[0, *range(2, 9)], **options).fit(dummies, POLICIES["loss"])
    assert_allclose(model.coef_, expected.coef_, rtol=1e-8)
    assert_allclose(model.covariance_, expected.covariance_, rtol=1e-7, atol=1e-12)
    assert_allclose(model.predict(dummies), expected.predict(X), rtol=1e-8)


def test_results_are_identical_for_any_thread_count(monkeypatch):
    X, results = simulate_portfolio(150_000), []
    for threads in "123":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        model = fit(X)
        results.append([*model.coef_, *model.covariance_.ravel(), model.log_likelihood_])
    assert results[0] == results[1] == results[2]


def test_ridge_is_scikit_learns_on_standardised_columns():
    X, y = POLICIES[["bonus_level", "log_value"]], POLICIES["loss"]
    standard = (X - X.mean()) / X.std(ddof=0)
    tweedie = TweedieRegressor(
        power=1.5, alpha=0.3 * y.mean() ** 0.5, solver="newton-cholesky", tol=1e-12
    )
    for ours, theirs in (
        (TweedieGLM(ridge=0.3), tweedie),
        (GLM("normal", ridge=0.3), Ridge(0.3 * len(y))),
    ):
        assert_allclose(
            ours.fit(X, y).predict(X), theirs.fit(standard, y).predict(standard), rtol=1e-8
        )


def test_a_level_whose_share_equals_the_ridge_keeps_half_its_effect():
    X, y = (
        {"f": ["big", "big", "small", "small"], "years": [499, 499, 1, 1]},
        [499, 499, 1.01, 1.01],
    )
    model = GLM(exposure="years", ridge=0.002).fit(X, y)
    assert model.coef_[0] == pytest.approx(np.log(1.01) / 2, rel=0.01)
    assert model.df_residual_ == pytest.approx(4 - 1.5, abs=0.01)


def test_ridge_gives_a_level_without_claims_a_finite_price():
    X = {"f": list("aaabbb")}
    model = GLM(ridge=0.1).fit(X, [1, 2, 3, 0, 0, 0])
    assert 0.1 < model.predict(X)[-1] < 1
    assert model.warnings_ == []
