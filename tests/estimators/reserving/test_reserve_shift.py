import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from statsmodels.stats.stattools import durbin_watson

from actml import ReserveShiftRegressor
from actml.datasets import load_medical_malpractice
from actml.exceptions import DataWarning
from actml.model_selection import DiagonalSplit
from actml.triangles import chain_ladder

CELLS = load_medical_malpractice()
Y = CELLS["reported"]
PAPER = {"exposure": "claims", "n_recent": 2, "branch_age": 4}
FORMULAS = {
    "level": "recent",
    "slope": "recent:early + recent:later",
    "both": "recent + recent:early + recent:later",
    "level_trend": "g",
    "slope_trend": "g:early + g:later",
}


def fit(cells=CELLS, y=None, **arguments):
    model = ReserveShiftRegressor(**(PAPER | arguments))
    return model.fit(cells, cells["reported"] if y is None else y)


def figures(m):
    return [m.shift_factor_, m.shift_p_value_, m.permutation_p_value_, m.trend_, m.durbin_watson_]


def exact_triangle(size, branch, n_recent, level=1.0, slope=0.0):
    """Return cells that follow the paper's model with no noise, and their losses today."""
    n, k = np.array([(n, k) for n in range(size) for k in range(1, size + 1 - n)]).T
    today = 1.08**n * np.where(k <= branch, k**1.2, 0.9 * branch * k**0.4)
    losses = today / np.where(n + k > size - n_recent, 1, level * k**slope)
    return pd.DataFrame({"origin": n, "age": k, "reported": losses, "today": today})


@pytest.mark.parametrize("shift", FORMULAS)
@pytest.mark.parametrize(("losses", "exposure"), [("reported", "claims"), ("paid", None)])
def test_every_form_agrees_with_statsmodels_on_a_triangle_with_holes(shift, losses, exposure):
    cells = CELLS.drop([0, 10, 17])
    d = cells.assign(n=cells["origin"] - 1968, k=cells["age"] // 12).sort_values(["k", "n"])
    d = d.assign(g=d.n + d.k - 1, late=1.0 * (d.k > 3), recent=1.0 * (d.n + d.k > 6))
    d = d.assign(early=(1 - d.late) * np.log(d.k), later=d.late * np.log(d.k))
    base = f"np.log({losses}) ~ {'np.log(claims) + ' if exposure else ''}n + early + late + later"
    null, full = smf.ols(base, d).fit(), smf.ols(f"{base} + {FORMULAS[shift]}", d).fit()

    model = fit(cells, cells[losses], exposure=exposure, shift=shift, n_recent=3, branch_age=3)
    table = model.coef_table(confidence=0.9)
    assert_allclose(
        table[["estimate", "std_error", "p_value"]].T, [full.params, full.bse, full.pvalues]
    )
    assert_allclose(table[["lower", "upper"]], full.conf_int(0.1))
    assert_allclose([model.f_statistic_, model.shift_p_value_], full.compare_f_test(null)[:2])
    assert_allclose(model.residuals(d, d[losses]), full.resid)
    assert model.durbin_watson_ == pytest.approx(durbin_watson(full.resid))
    assert model.r_squared_ == pytest.approx(full.rsquared)
    assert model.smearing_factor_ == pytest.approx(np.exp(full.resid).mean())


@settings(max_examples=15)
@given(st.integers(2, 7), st.integers(1, 6), st.sampled_from([0.7, 0.95, 1.1, 1.6]))
def test_auto_finds_a_planted_date_branch_and_size(branch, n_recent, level):
    cells = exact_triangle(10, branch, n_recent, level)
    model = ReserveShiftRegressor(n_resamples=99).fit(cells, cells["reported"])
    assert (model.n_recent_, model.branch_age_) == (n_recent, branch)
    assert_allclose([model.shift_factor_, model.link_ratio_factor_], level)
    assert model.trend_ == pytest.approx(0.08)
    assert_allclose(model.restate(cells, cells["reported"]), cells["today"])


@pytest.mark.parametrize("shift", ["slope", "both"])
def test_auto_finds_a_planted_shift_in_slope(shift):
    cells = exact_triangle(10, 4, 3, slope=0.2)
    model = ReserveShiftRegressor(shift=shift).fit(cells, cells["reported"])
    assert_allclose(model.restate(cells, cells["reported"]), cells["today"])


@pytest.mark.parametrize("shift", ["level_trend", "slope_trend"])
def test_a_drift_is_restated_to_the_latest_diagonal(shift):
    cells = exact_triangle(8, 4, 0)
    step = 1.03 if shift == "level_trend" else cells["age"] ** 0.02
    drifted = cells["today"] * step ** (cells["origin"] + cells["age"] - 8.0)
    model = fit(cells, drifted, exposure=None, shift=shift)
    assert_allclose(model.restate(cells, drifted), cells["today"])
    assert (model.permutation_p_value_ is None) == (shift == "level_trend")


def test_an_exact_triangle_with_no_shift_raises_no_alarm():
    cells = exact_triangle(8, 4, 0)
    model = ReserveShiftRegressor().fit(cells, cells["reported"])
    assert min(model.permutation_p_value_, model.shift_p_value_) > 0.9
    assert model.shift_factor_ == pytest.approx(1)


def test_the_permutation_test_agrees_with_counting_every_order():
    cells = CELLS.query("origin >= 1972")
    logs = np.log(cells.pivot(index="origin", columns="age", values="reported"))
    links = [logs.diff(axis=1)[age].dropna() for age in (24, 36, 48)]
    scores = [((column - column.mean()) / column.std()).to_numpy() for column in links]
    observed = abs(sum(column[-1] for column in scores))
    exact = np.mean([abs(sum(drawn)) >= observed - 1e-9 for drawn in itertools.product(*scores)])
    model = fit(cells, n_recent=1, branch_age=2, n_resamples=20_000)
    assert model.permutation_p_value_ == pytest.approx(exact, abs=0.01)


def test_a_search_costs_significance():
    given_date, searched = fit(), fit(n_recent="auto")
    assert searched.f_statistic_ == pytest.approx(given_date.f_statistic_)
    # Six dates: more than one test's p-value, and no more than Bonferroni's bound.
    assert 3 * given_date.shift_p_value_ < searched.shift_p_value_ < 7 * given_date.shift_p_value_
    assert given_date.permutation_p_value_ < searched.permutation_p_value_ < 0.05


def test_resampling_is_seeded():
    p = [fit(n_recent=3, random_state=seed).permutation_p_value_ for seed in (1, 1, 2)]
    assert p[0] == p[1] != p[2]
    assert fit(n_resamples=19).permutation_p_value_ == 0.05


@settings(max_examples=10)
@given(st.permutations(range(36)), st.sampled_from([1e-6, 1e6]), st.sampled_from([0, 1]))
def test_neither_row_order_nor_any_unit_matters(order, unit, first_age):
    cells = CELLS.iloc[list(order)]
    quarters = pd.period_range("2020Q3", periods=8, freq="Q")[cells["origin"] - 1969]
    X = {"q": quarters, "lag": cells["age"] // 12 - 1 + first_age, "claims": cells["claims"] / unit}
    search = {"n_recent": "auto", "n_resamples": 99}
    model, plain = fit(X, cells["reported"] * unit, origin="q", age="lag", **search), fit(**search)
    assert_allclose(figures(model), figures(plain))
    assert_allclose(model.predict(X), unit * plain.predict(cells))


def test_every_kind_of_frame(frame):
    assert_allclose(figures(fit(frame(CELLS.to_dict("list")))), figures(fit()))


def test_an_array_by_position_and_a_pickle():
    X = CELLS[["origin", "age", "claims"]].to_numpy()
    model = pickle.loads(pickle.dumps(fit(X, Y, origin=0, age=1, exposure=2)))
    assert_allclose(model.predict(X), fit().predict(CELLS))


def test_ages_from_24_months_start_at_the_second_valuation():
    cells = exact_triangle(8, 4, 2, 1.3).query("age > 1")
    model = fit(cells.assign(age=12 * cells["age"]), exposure=None)
    assert model.coef_table().loc["early_slope", "estimate"] == pytest.approx(1.2)


def test_one_row_is_placed_by_the_training_triangle():
    model = fit()
    assert_allclose(model.predict(CELLS.iloc[[20]]), model.predict(CELLS)[20])
    assert_allclose(model.restate(CELLS.iloc[[1]], [100]), 100 * model.shift_factor_)
    with pytest.raises(ValueError, match="falls between"):
        model.predict(CELLS.assign(age=CELLS["age"] // 12))
    with pytest.raises(ValueError, match="not written as it was in fit"):
        model.predict(CELLS.assign(origin=CELLS["origin"] - 1968))


def test_volume_weighted_ultimates():
    model = fit()
    expected = chain_ladder(CELLS, model.restate(CELLS, Y))["ultimate"]
    assert_allclose(model.ultimates(CELLS, Y, average="volume")["after"], expected)


def test_a_grid_search_over_diagonals_finds_the_branch():
    cells = exact_triangle(10, 4, 0)
    search = GridSearchCV(
        ReserveShiftRegressor(shift=None), {"branch_age": [2, 3, 4, 5]}, cv=DiagonalSplit()
    ).fit(cells, cells["reported"])
    assert search.best_params_ == {"branch_age": 4}
    assert search.best_score_ == pytest.approx(1)
    assert fit().score(CELLS, Y) == pytest.approx(r2_score(Y, fit().predict(CELLS)))


def test_exposure_that_grows_steadily_is_not_taken_for_trend():
    cells = exact_triangle(8, 4, 2, 1.2).assign(claims=lambda d: 100 * 1.05 ** d["origin"])
    with pytest.warns(DataWarning, match="taken as proportional"):
        model = fit(cells)
    assert model.trend_ == pytest.approx(1.08 / 1.05 - 1)
    assert_allclose(model.predict(cells), cells["reported"])


def test_incremental_losses_are_noticed():
    with pytest.warns(DataWarning, match="as if y were incremental"):
        fit(y=Y * 0.3 ** (CELLS["age"] / 12))


def test_a_branch_with_one_age_is_named_and_one_with_none_is_dropped():
    with pytest.warns(DataWarning, match="not estimable.*'late_slope'"):
        assert fit(branch_age=7).coef_table().loc["late_slope", "note"] == "not estimable"
    assert "late_level" not in fit(branch_age=8).coef_table().index


def test_a_regression_that_the_link_ratios_contradict_is_flagged():
    cells = exact_triangle(10, 2, 2, 1.02)
    cells["reported"] *= np.where(cells["origin"] >= 8, 0.3, 1)
    with pytest.warns(DataWarning, match="opposite direction"):
        assert fit(cells, exposure=None, branch_age=2).shift_factor_ < 1


@pytest.mark.parametrize(
    ("cells", "arguments", "message"),
    [
        (CELLS.replace({2897: 0}), {}, r"y is zero or negative in 1 cell \(origin 1969 at age 12"),
        (CELLS.replace({4879: -1}), {}, r"'claims' is zero or negative.*origin 1976 at age 12"),
        (pd.concat([CELLS, CELLS.tail(1)]), {}, "more than one row.*origin 1976 at age 12"),
        (CELLS, {"exposure": "open_claims"}, "changes with age"),
        (CELLS, {"n_recent": 8}, "leaves none of the triangle's 8 diagonals"),
        (CELLS, {"n_recent": 0}, "n_recent must be a whole number"),
        (CELLS, {"branch_age": "best"}, "branch_age='best' is not known"),
        (CELLS, {"shift": "levle"}, "did you mean 'level'"),
        (CELLS, {"n_resamples": 5}, "at least 19"),
        (CELLS, {"age": "origin"}, "name two columns"),
        (CELLS.query("age == 12"), {}, "one origin, one age"),
        (CELLS.tail(3), {"n_recent": 1}, "3 cells are too few"),
    ],
)
def test_refusals(cells, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(cells, **arguments)


def test_tables_need_a_fit():
    with pytest.raises(NotFittedError):
        ReserveShiftRegressor().coef_table()
    with pytest.raises(NotFittedError):
        ReserveShiftRegressor().restate(CELLS, Y)


def test_a_restatement_that_adds_to_the_shift_is_flagged():
    # Case reserves strengthen over two years, most at the first age, which no slope can move.
    origin, k = np.nonzero(np.add.outer(np.arange(10), np.arange(10)) < 10)
    paid = np.array([0.42, 0.71, 0.84, 0.92, 0.96, 0.98, 0.99, 0.99, 1, 1])[k]
    reported = np.array([0.77, 0.9, 0.95, 0.98, 0.99, 0.99, 1, 1, 1, 1])[k]
    strength = np.select([origin + k == 9, origin + k == 8], [1.25, 1.05], 1)
    y = 1.05**origin * (paid + (reported - paid) * np.where(k < 4, strength, 1))
    cells = {"origin": 1999 + origin, "age": 12 + 12 * k}
    with pytest.warns(DataWarning, match="same way as the shift"):
        model = ReserveShiftRegressor(shift="slope").fit(cells, y)
    total = model.ultimates(cells, y).sum()
    assert model.shift_factor_ > 1
    assert total["after"] > total["before"]
