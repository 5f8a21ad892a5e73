"""Wright (1992), first example; statsmodels; and triangles with a known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from actml import OperationalTimeGLM
from actml.datasets import load_medical_malpractice
from actml.exceptions import DataWarning
from actml.model_selection import DiagonalSplit

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the data's")

CELLS = load_medical_malpractice()
PAID = CELLS["paid_in_period"]
PARTIAL = {"partial_payments": "linear", "open_claims": "open_claims"}
DELAY = {"half_life": 4.6 * np.log(2), "half_life_cv": 0.06, "future_inflation_error": 0.02}


def fit(cells=CELLS, **arguments):
    model = OperationalTimeGLM(power=1.5, ultimate_claims_error="ultimate_claims_error")
    return model.set_params(**arguments).fit(cells, cells["paid_in_period"])


def open_ratio(tau):
    pieces = [1.4, -0.96 + 11.25 * tau, 7.25 - 7 * tau]
    return np.select([tau < 0.21, tau < 0.45, tau < 0.65], pieces, 3.8 - 1.7 * tau)


def exact_triangle(severity, speed_up=0.0, force=0.0, per_year=1):
    """Return six origins of 1,000 claims, each cell paying exactly its mean."""
    rows = []
    for year in range(6):
        ages = np.arange(1, (6 - year) * per_year + 1)
        share = 1 - np.exp(-(0.5 + speed_up * year) * np.r_[0, ages] / per_year)
        closed, tau = 1000 * np.diff(share), (share[1:] + share[:-1]) / 2
        paid = closed * severity(tau) * np.exp(force * (year + ages / per_year - 6))
        columns = {"age": 12 * ages // per_year, "closed_in_period": closed, "paid_in_period": paid}
        rows.append(pd.DataFrame(columns).assign(origin=2020 + year, ultimate_claims=1000))
    return pd.concat(rows, ignore_index=True).assign(ultimate_claims_error=0)


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ({"inflation": 0.15, "power": 2}, [1803, 3417, 2685, 3521, 4521]),
        ({"inflation": 0.15}, [2404, 5829, 3567, 5053, 6568]),
        ({}, [1961, 4896, 2865]),
        (PARTIAL, [2143, 3909, 2773]),
    ],
)
def test_the_printed_deviances(arguments, printed):
    curves = ["bands", "log", "quadratic", "sqrt", "inverse"][: len(printed)]
    assert_allclose([fit(curve=curve, **arguments).deviance_ for curve in curves], printed, atol=1)


@pytest.mark.parametrize(
    ("arguments", "estimates", "errors"),
    [
        ({"inflation": 0.15}, "-3.90 18.3 -12.8 -0.87", "1.08 2.87 2.29 0.33"),
        ({}, "-3.71 17.8 -12.5 -0.80 0.135", "1.06 2.80 2.20 0.33 0.034"),
        (
            {"curve": "quadratic", **PARTIAL},
            "-1.04 9.56 -6.24 0.176 0.127",
            "0.21 1.16 1.26 0.036 0.044",
        ),
    ],
)
def test_the_printed_coefficients_to_one_in_the_last_digit(arguments, estimates, errors):
    table = fit(**arguments).coef_table()
    for column, printed in (("estimate", estimates), ("std_error", errors)):
        for found, text in zip(table[column], printed.split(), strict=True):
            assert found == pytest.approx(float(text), abs=10 ** -len(text.split(".")[1]))


def test_the_printed_f_tests():
    assert fit(inflation=0.15).lack_of_fit_test()["statistic"] == pytest.approx(1.22, abs=0.005)
    assert fit().lack_of_fit_test()["statistic"] == pytest.approx(1.17, abs=0.005)
    stability = fit().origin_stability_test()
    assert stability["statistic"] == pytest.approx(0.38, abs=0.005)
    assert_allclose(stability[["deviance", "df_residual"]], [1676, 18], atol=0.5)


def test_table_8():
    printed = [
        [3450, 1169, 898, 845, 1700],
        [6397, 1800, 1287, 1505, 2676],
        [15034, 3261, 2071, 2484, 4593],
        [25360, 4271, 2761, 3580, 6220],
        [35962, 4873, 3312, 4671, 7519],
        [40132, 4464, 3464, 5481, 7872],
        [47279, 4796, 3696, 6843, 9137],
        [59015, 5876, 4089, 10393, 12620],
        [232630, 29988, 8229, 15122, 34578],
    ]
    with pytest.warns(DataWarning, match="beyond the data's 0.85, where the curve falls"):
        assert_allclose(
            fit().reserves().drop(columns=["inflation_error", "latest", "ultimate"]),
            printed,
            rtol=1e-3,
        )


@pytest.mark.parametrize(
    ("arguments", "future", "printed"),
    [
        ({"inflation": 0.15, "ultimate_claims_error": None}, {}, [231828, 31270, 0, 8960, 0]),
        ({}, {"future_inflation": np.expm1(0.1), **DELAY}, [383922, 68658, 50976, 12124, 24812]),
        (PARTIAL, {"open_ratio": open_ratio}, [282027, 37839, 0, 8828, 17327]),
        (PARTIAL, {"open_ratio": 2.47}, [275850, 38159, 0, 8767, 16653]),
        (
            PARTIAL,
            {"open_ratio": open_ratio, "future_inflation": np.expm1(0.14), **DELAY},
            [770959, 169504, 188109, 24661, 47574],
        ),
    ],
)
def test_the_totals_of_tables_4_10_12_13_and_14(arguments, future, printed):
    model = fit(curve="quadratic" if "open_ratio" in future else "full", **arguments)
    total = model.reserves(**future).loc["total"]
    if force := np.log1p(future.get("future_inflation", 0)):
        # The paper rounds the error of force times delay to three places.
        error = np.sqrt(0.02**2 * 0.06**2 + force**2 * 0.06**2 + 0.02**2)
        total["inflation_error"] *= round(error, 3) / error
    assert_allclose(total.iloc[:5], printed, rtol=3e-3)


@pytest.mark.parametrize("prior", [0.05, 0.1])
def test_exponential_weights_on_ultimate_less_closed_agree_with_statsmodels(prior):
    closed, ultimate = CELLS["closed_in_period"], CELLS["ultimate_claims"]
    tau = (closed.groupby(CELLS["origin"]).cumsum() - closed / 2) / ultimate
    ratio, time = ultimate * (1 - tau) / closed, CELLS["origin"] + CELLS["age"] / 12 - 1977
    design, weight = np.c_[np.ones(36), tau, tau**2, time, ratio], closed * np.exp(prior * ratio)
    family = sm.families.Tweedie(var_power=1.5)
    oracle = sm.GLM(PAID / closed, design, family, var_weights=weight).fit(tol=1e-12)
    dispersion = oracle.deviance / oracle.df_resid
    model = fit(curve="quadratic", partial_payments="exponential", partial_prior=prior)
    assert_allclose(model.coef_table()["estimate"], oracle.params, rtol=1e-5)
    assert_allclose(model.covariance_, oracle.cov_params() * dispersion / oracle.scale, rtol=1e-4)
    assert_allclose(model.predict(CELLS), oracle.mu * closed, rtol=1e-5)
    expected = np.c_[tau, oracle.resid_pearson / np.sqrt(dispersion)]
    assert_allclose(model.residuals(CELLS, PAID), expected, atol=1e-5)


@settings(max_examples=10)
@given(st.floats(0, 0.2), st.floats(-0.1, 0.2), st.sampled_from([1, 4]))
def test_faster_settlement_is_not_mistaken_for_cost(speed_up, force, per_year):
    cells = exact_triangle(lambda tau: np.exp(1 + 2 * tau), speed_up, force, per_year)
    model = fit(cells, curve="quadratic")
    reached = cells.groupby("origin")["closed_in_period"].sum() / 1000
    integral = 1000 * (np.exp(3) - np.exp(1 + 2 * reached)) / 2
    assert model.inflation_ == pytest.approx(np.expm1(force), abs=1e-6)
    assert_allclose(model.reserves()["reserve"].iloc[:-1], integral, rtol=1e-5)


@pytest.mark.parametrize("curve", ["sqrt", "inverse", "bands"])
def test_parameter_error_is_the_reserves_own_sensitivity(curve):
    model = fit(curve=curve)
    total, gradient = model.reserves().loc["total"], []
    for name in model.coef_table().index:
        moved = pickle.loads(pickle.dumps(model))
        moved._fit.coef[name] += 1e-8
        gradient.append((moved.reserves().loc["total", "reserve"] - total["reserve"]) / 1e-8)
    variance = gradient @ model.covariance_ @ gradient
    assert total["parameter_error"] == pytest.approx(np.sqrt(variance), rel=1e-4)
    assert np.log1p(model.inflation_) == pytest.approx(0.132, abs=5e-4)  # that of the bands


def test_count_error_is_the_reserves_sensitivity_to_the_ultimate_number():
    model = fit()
    before, moved = model.reserves().iloc[:-1], pickle.loads(pickle.dumps(model))
    moved._counts.ultimate[:] += 1
    slope = moved.reserves()["reserve"].iloc[:-1] - before["reserve"]
    error = CELLS.groupby("origin")["ultimate_claims_error"].first().to_numpy()
    assert_allclose(before["count_error"], slope * error, rtol=2e-3)


def test_a_gamma_delay_inflates_by_its_moment_generating_function():
    unopened = {"origin": 2026, "age": 12, "ultimate_claims": 40_000}
    cells = exact_triangle(lambda tau: 1 + 0 * tau)
    cells = pd.concat([cells, pd.DataFrame([unopened])], ignore_index=True).fillna(0)
    with pytest.warns(DataWarning, match="stops short"):
        model = fit(cells, inflation=0.0)
    reserves = model.reserves(future_inflation=np.expm1(0.1), half_life=1.678347, delay_shape=2)
    assert reserves.loc[2026, "reserve"] == pytest.approx(40_000 / 0.9**2, rel=1e-4)


def test_an_origin_with_every_claim_closed_has_no_reserve():
    cells = CELLS.replace({"ultimate_claims": {2664: 2266}, "ultimate_claims_error": {70: 0}})
    reserves = fit(cells).reserves(future_inflation=0.05, half_life=3)
    assert (reserves.loc[1969].drop(["latest", "ultimate"]) == 0).all()
    assert np.isfinite(reserves).all(axis=None)


def test_names_row_order_frame_kind_and_money_do_not_matter(frame):
    names = {"origin": "w", "age": "d", "closed_in_period": "N", "ultimate_claims": "M"}
    cells = CELLS.sample(frac=1, random_state=0).assign(paid_in_period=PAID * 1000)
    table = frame(cells.rename(columns=names).to_dict("list"))
    model = fit(table, origin="w", age="d", closed="N", ultimate_claims="M")
    assert_allclose(model.reserves(), 1000 * fit().reserves(), rtol=1e-6)


def test_a_grid_search_over_diagonals_finds_the_curve():
    cells = exact_triangle(lambda tau: tau * np.exp(2 * tau), 0.05, 0.1)
    curves = {"curve": ["quadratic", "log"]}
    search = GridSearchCV(OperationalTimeGLM(), curves, cv=DiagonalSplit())
    search.fit(cells, cells["paid_in_period"])
    assert search.best_params_ == {"curve": "log"}
    assert search.best_score_ == pytest.approx(1)


def test_doubtful_payments_come_with_a_warning():
    with pytest.warns(DataWarning, match=r"origin 1976 at age 12\), so the 209 paid"):
        model = fit(CELLS.replace({"closed_in_period": {398: 0}}))
    assert model.df_residual_ == 30
    with pytest.warns(DataWarning, match="as if it were cumulative"):
        fit(CELLS.assign(paid_in_period=CELLS["paid"]))
    with pytest.warns(DataWarning, match="far from the partial_prior"):
        fit(partial_prior=0.9, **PARTIAL)
    with pytest.warns(DataWarning, match="nearly outruns"):
        fit().reserves(future_inflation=0.2, half_life=3.3)


@pytest.mark.parametrize(
    ("cells", "arguments", "message"),
    [
        (CELLS.drop(1), {}, "age before is missing.*origin 1969 at age 36"),
        (CELLS.replace({2664: 2000}), {}, "more claims have closed.*origin 1969 at age 84"),
        (CELLS.replace({3177: -5}), {}, "y is negative.*origin 1969 at age 96"),
        (CELLS.replace({3177: 0}), {"power": 2}, "nothing was paid.*origin 1969 at age 96"),
        (CELLS, {"ultimate_claims": "open_claims"}, "changes with age"),
        (CELLS, {"open_claims": "open_claims"}, "set partial_payments too"),
        (CELLS, {"curve": "sqrt", **PARTIAL}, "need a log link"),
        (CELLS, {"inflation": 15}, "0.15 for 15%"),
        (CELLS, {"power": "auto"}, "power must be"),
        (CELLS.tail(3), {}, "too few"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_the_last_fit_whole(cells, arguments, message):
    model = fit()
    with pytest.raises(ValueError, match=message):
        model.set_params(**arguments).fit(cells, cells["paid_in_period"])
    assert_allclose(model.predict(CELLS), fit().predict(CELLS))


@pytest.mark.parametrize(
    ("future", "message"),
    [
        ({"future_inflation": 0.1}, "give half_life"),
        ({"future_inflation": 0.3, "half_life": 3}, "no finite value"),
        ({"half_life": 0}, "half_life must be finite and above 0"),
        ({"open_ratio": 2}, "both or neither"),
    ],
)
def test_an_impossible_future_is_refused(future, message):
    with pytest.raises(ValueError, match=message):
        fit().reserves(**future)
