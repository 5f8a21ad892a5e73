"""The summaries of the reserving, layer and credibility models show the right figures."""

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

import actml
from actml.credibility import CredibilityCurve, SplitPlan
from actml.datasets import load_medical_malpractice, load_medina_portfolio
from actml.distributions import Pareto
from actml.exceptions import DataWarning

TOWER = {"retentions": [1, 2], "limits": [1, 2], "volume": "years", "severity": Pareto(2, 1)}
MANUAL = {"manual_rate": 2, "manual_cv": 0.25, "ilf_cv": 0.2}
FREQUENCY = {"frequency": 4, "frequency_cv": 0.3}


def words_after(text, start):
    """Return the rest of the first line that starts so."""
    line = next(line for line in text.splitlines() if line.startswith(start))
    return line.removeprefix(start).split()


def figures_after(text, start):
    return [float(word.replace(",", "")) for word in words_after(text, start)]


@pytest.mark.parametrize(
    "model",
    [
        actml.OperationalTimeGLM(),
        actml.ReserveShiftRegressor(),
        actml.TrendDevelopmentGLM(),
        actml.LayerCredibility(**TOWER, **FREQUENCY),
        actml.LargeAccountCredibility(**TOWER, **MANUAL),
        actml.SeverityFitter(),
        actml.BuhlmannStraub(["town"]),
        actml.SplitCredibilityMod(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_summary_needs_a_fit(model):
    with pytest.raises(NotFittedError):
        model.summary()


def test_operational_time_shows_wrights_inflation_or_the_given_one():
    cells = load_medical_malpractice()
    text = actml.OperationalTimeGLM(power=1.5).fit(cells, cells["paid_in_period"]).summary()
    assert words_after(text, "Cells")[0] == "36"
    force, error = map(float, words_after(text, "inflation")[:2])
    assert (force, error) == pytest.approx((0.135, 0.034), abs=5e-4)
    given = actml.OperationalTimeGLM(inflation=0.15).fit(cells, cells["paid_in_period"])
    assert "15.0% an origin period (given)" in given.summary()


@pytest.mark.parametrize("shift", ["level", "level_trend", None])
def test_a_shift_shows_duvalls_figures_and_only_the_tests_that_were_made(shift):
    cells = load_medical_malpractice()
    model = actml.ReserveShiftRegressor(exposure="claims", shift=shift, n_recent=2, branch_age=4)
    text = model.fit(cells, cells["reported"]).summary()
    assert ("Permutation test" in text) == (shift == "level")
    assert ("Shift factor" in text) == ("F = " in text) == (shift is not None)
    if shift == "level":
        assert words_after(text, "Shift factor")[0] == "1.274"
        assert words_after(text, "F-test")[-1] == "0.0087"
        assert words_after(text, "Trend")[0] == "18.5%"


def test_trend_and_development_show_medinas_pattern_and_an_added_trend():
    cells = load_medina_portfolio()
    model = actml.TrendDevelopmentGLM(features=["territory", "driver_class"], exposure="exposure")
    text = model.fit(cells, cells["claims"] * 1.03 ** (cells["origin"] - 2000)).summary()
    assert words_after(text, "Trend ")[0] == "3.0%"
    assert figures_after(text, "12 ") == pytest.approx([0.5, 2], rel=2e-3)


def test_a_tower_shows_buhlmanns_blend_in_its_first_layer():
    model = actml.LayerCredibility(**TOWER, **FREQUENCY).fit({"years": [5]}, [[15, 7]])
    # The layer's first two moments are 1/2 and 2 log 2 - 1, and 20 claims are expected.
    z = 0.09 / (0.09 + (2 * np.log(2) - 1) / 0.25 / 20)
    exposure, burn, blended, _, _, credibility = figures_after(model.summary(), "layer_1")
    assert (exposure, burn, blended, credibility) == pytest.approx((2, 3, 2 + z, z), rel=1e-4)
    model.set_params(account="name").fit({"years": [5, 5], "name": ["a", "b"]}, [[15, 7], [9, 1]])
    assert model.summary().startswith("LayerCredibility: 2 layers, 2 accounts")


def test_a_large_account_shows_its_blend_or_that_it_is_self_rated():
    model = actml.LargeAccountCredibility(**TOWER, **MANUAL).fit({"years": [5]}, [[15, 7]])
    z = 0.0625 / (0.0625 + (2 * np.log(2) - 1) / 0.25 / 20)
    assert figures_after(model.summary(), "layer_1")[:3] == pytest.approx([3, 2, 2 + z], rel=1e-4)
    model.set_params(significance=0.05, percentile=0.1).fit({"years": [5]}, [[2, 1]])
    for words in ("is self-rated", "; rejected at 0.05", "margin for luck"):
        assert words in model.summary()


def test_a_fitter_shows_the_paretos_closed_form_likelihood():
    claims = Pareto(1.5, 1).rvs(50, random_state=0)
    alpha = 1 / np.log(claims).mean()
    text = actml.SeverityFitter(["pareto"], threshold=1).fit(claims).summary()
    expected = 50 * (np.log(alpha) - 1 - 1 / alpha)
    assert float(words_after(text, "pareto")[1]) == pytest.approx(expected, rel=1e-4)


def test_buhlmann_straub_shows_its_variances_and_its_warnings():
    towns = {"town": ["a", "a", "b", "b"]}
    text = actml.BuhlmannStraub(["town"]).fit(towns, [1, 3, 5, 7]).summary()
    assert figures_after(text, "Variance between levels of town:") == [7]
    assert figures_after(text, "a ")[:7] == [2, 2, 4, 0.875, 2, 4, 2.25]
    with pytest.warns(DataWarning):
        level = actml.BuhlmannStraub(["town"]).fit(towns, [1, 3, 3, 1])
    assert "Warning: the variance between levels" in level.summary()


def test_a_split_plan_shows_its_curves_and_its_off_balance():
    plan = SplitPlan(CredibilityCurve(0, 100), CredibilityCurve(0.5, 900), caps=[(500, 1.1)])
    risks = {"expected": 100, "expected_primary": 40, "actual_primary": [20, 80]}
    model = actml.SplitCredibilityMod(plan, form=None).fit(risks | {"actual_excess": 60}, [1, 1])
    text = model.summary()
    assert words_after(text, "Off-balance")[0] == "1.0000"  # 0.9, and 1.2 capped at 1.1
    assert figures_after(text, "excess") == [0.5, 900, 0, 0]
    assert "1.1 below 500" in text
