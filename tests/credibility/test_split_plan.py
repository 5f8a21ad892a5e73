from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml.credibility import (
    CredibilityCurve,
    SplitPlan,
    d_ratio_factors,
    expected_loss_factors,
    split_experience,
    state_reference_point,
)

# Gillam's worked risk.
PAYROLL = {
    "payroll": [
        *(1_704_505, 2_119_627, 2_655_246),
        *(62_400, 86_389, 268_048),
        *(1_670_166, 1_346_461, 1_256_233),
    ],
    "loss_rate": np.repeat([2.43, 0.25, 0.11], 3),
    "d_ratio": np.repeat([0.39, 0.34, 0.41], 3),
}
CLAIMS = {
    "loss": [
        *(23_500, 13_000, 6_969, 714_000, 43_500, 29_007, 4_603, 2_169, 4_193),
        *(16_493, 10_686, 8_707),
    ],
    "small": [False] * 9 + [True] * 3,
}
TWO_RISKS = {"id": [1, 2], "payroll": [1000, 2000], "loss_rate": [1, 1], "d_ratio": [0.5, 0.5]}
CURVES = CredibilityCurve(0, 60), CredibilityCurve(0, 540)


def risks(expected, primary=0.0, excess=0.0):
    expected = np.atleast_1d(expected)
    frame = pd.DataFrame({"expected": expected, "expected_primary": 0.4 * expected})
    return frame.assign(actual_primary=primary, actual_excess=excess)


def test_gillams_worked_risk(frame):
    experience = split_experience(
        frame(PAYROLL), frame(CLAIMS), split=5_000, claim_limit=33_500, bulk="small"
    )
    assert experience.iloc[0].round().tolist() == [163_191, 63_686, 76_851, 109_476]
    sheet = SplitPlan.ncci_1990(1.35).worksheet(experience).iloc[0]
    assert (sheet["ballast"], sheet["weight"], sheet["mod"]) == (19_575, 0.34, 1.09)
    unrounded = (
        1 + (sheet.z_primary * (76_851 - 63_686) + sheet.z_excess * (109_476 - 99_505)) / 163_191
    )
    assert unrounded == pytest.approx(199_321 / 182_766, abs=5e-6)


def test_the_worked_risk_without_rounding():
    plan = SplitPlan.ncci_1990(1.35, rounded=False)
    experience = split_experience(PAYROLL, CLAIMS, split=5_000, claim_limit=33_500, bulk="small")
    sheet = plan.worksheet(experience).iloc[0]
    constants = sheet["ballast"], plan.excess.k(sheet["expected"])
    assert constants == pytest.approx((19_674.68, 381_463.24), abs=0.005)
    assert (sheet["weight"], sheet["mod"]) == pytest.approx((0.335747, 1.090298), abs=5e-7)


def test_gillams_reference_point():
    average = (195_722_802 + 206_805_713 + 196_806_051) / (165_250 + 189_629 + 188_074)
    assert state_reference_point(average * np.exp(0.098333 * 2)) == (335_000, 1.35)
    assert state_reference_point(average, previous=300_000) == (300_000, 1.2)
    assert state_reference_point(1_010)[0] == 255_000  # a half goes up


def test_gillams_expected_loss_factors():
    loadings = 1.01 * 1.145 * 1.574 * np.multiply([1.067, 1.047, 1.012], [1.072, 1.122, 1.216])
    assert expected_loss_factors(loadings, 0, 0) == pytest.approx(0.465, abs=5e-4)
    excess = [
        [0.693, 0.752, 0.801, 0.840],
        [0.941, 0.954, 0.954, 0.966],
        [0.399, 0.417, 0.457, 0.494],
    ]
    weights = [
        [0.014, 0.022, 0.048, 0.096],
        [0.022, 0.030, 0.040, 0.058],
        [0.328, 0.344, 0.432, 0.433],
    ]
    # The paper carries the level factor forward at three decimals.
    factors = expected_loss_factors([1 / 0.465], excess, weights)
    assert factors.round(3).tolist() == [0.390, 0.377, 0.338, 0.302]


def test_gillams_d_ratio_factors_without_his_rounding():
    factors = d_ratio_factors(
        [49_351_958, 52_329_922, 0],
        [27_437_361, 45_660_200, 22_648_393],
        [7_124_224, 55_450_538, 22_028_546],
        [290_981_723, 178_348_670, 390_464_152],
    )
    assert factors.round(4).tolist() == [0.0685, 0.7231, 0.5623]


@given(st.floats(20_000, 1e8), st.floats(0, 1e6), st.floats(0, 1e6), st.floats(0.5, 5))
def test_the_mod_is_that_of_the_weight_and_ballast_form(e, primary, excess, g):
    b = max(7_500, e * (0.1 * e + 2_570 * g) / (e + 700 * g))
    w = (e + b) / (e + max(150_000, e * (0.75 * e + 203_825 * g) / (e + 5_100 * g)))
    sheet = SplitPlan.ncci_1990(g, rounded=False).worksheet(risks(e, primary, excess))
    assert sheet["mod"].item() == pytest.approx(
        (primary + w * excess + (1 - w) * 0.6 * e + b) / (e + b)
    )


@given(st.floats(1e5, 1e7), st.floats(1, 100))
def test_scaling_money_and_g_together_changes_no_credibility(e, unit):
    one, other = (
        SplitPlan.ncci_1990(u, rounded=False).worksheet(risks(10 * e * u)) for u in (1, unit)
    )
    assert_allclose(
        one.iloc[0][["z_primary", "z_excess"]], other.iloc[0][["z_primary", "z_excess"]]
    )


@pytest.mark.parametrize("g", [0.5, 1.35, 2, 5])
def test_the_rounded_weight_is_the_running_maximum_of_the_formula(g):
    X = risks(np.geomspace(1e3, 1e8, 20_000))
    formula = SplitPlan.ncci_1990(g, rounded=False).worksheet(X)["weight"]
    sheet = SplitPlan.ncci_1990(g).worksheet(X)
    assert sheet["weight"].is_monotonic_increasing
    assert_allclose(sheet["weight"], formula.cummax(), atol=0.00502)
    assert formula.is_monotonic_increasing == (g < 1)
    assert sheet["ballast"].min() >= 7_500


def test_large_ballasts_are_rounded_to_the_dollar():
    sheet = SplitPlan.ncci_1990(1).worksheet(risks([477_000, 478_000]))
    assert sheet["ballast"].tolist() == [50_000, round(478_000 * 50_370 / 478_700)]


def test_small_risks_are_capped():
    X = risks([4_999, 5_000, 10_000, 15_000], primary=1e5)
    mods = SplitPlan.ncci_1990(1).worksheet(X)["mod"].tolist()
    assert mods[:3] == [1.6, 1.8, 2.0]
    assert mods[3] > 5


def test_each_basis_by_hand_and_a_risk_without_experience():
    X, plan = risks([100, 0], [80, 0], [160, 0]), SplitPlan(*CURVES)
    assert_allclose(plan.worksheet(X)["mod"], [1 + 40 / 160 + 100 / 640, 1])
    by_part = replace(plan, basis="part").worksheet(X)["mod"]
    assert_allclose(by_part, [(0.4 * 80 + 0.6 * 40 + 0.1 * 160 + 0.9 * 60) / 100, 1])


def test_the_multi_split():
    claims = {"loss": [1_000, 12_000], "id": [1.0, 2.0]}
    result = split_experience(TWO_RISKS, claims, split=2_000, primary_limit=10_000, risk="id")
    assert_allclose(result[["actual_primary", "actual_excess"]], [[1_000, 0], [6_000, 6_000]])


@pytest.mark.parametrize(
    ("role", "expected"),
    [("accident", [[25, 35], [40, 0]]), ("disease", [[25, 67], [50, 0]])],
)
def test_claims_are_limited_together_within_their_risk(role, expected):
    claims = {"id": [1] * 5 + [2] * 10, "loss": [30] * 5 + [5] * 10}
    claims["label"] = ["x"] * 4 + [None] + ["x"] * 10
    result = split_experience(
        TWO_RISKS, claims, split=5, claim_limit=20, risk="id", **{role: "label"}
    )
    # Risk 1 has 40 for the accident, or 60 + 1.2 * 10 for disease, and 20 for the lone claim.
    assert_allclose(result[["actual_primary", "actual_excess"]], expected)


@pytest.mark.parametrize("claims", [None, {"loss": []}, pd.DataFrame({"loss": []})])
def test_risks_without_claims(claims):
    result = split_experience(TWO_RISKS, claims, split=5, risk="id")
    assert_allclose(result, [[10, 5, 0, 0], [20, 10, 0, 0]])


def split_one(payroll=TWO_RISKS, **options):
    claims = {"loss": [9], "id": [3], "flag": [True]}
    return split_experience(payroll, claims, split=5, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: split_one(risk="id"), "risk without payroll"),
        (lambda: split_one(TWO_RISKS | {"id": [3, None]}, risk="id"), "'id' is missing"),
        (lambda: split_one(TWO_RISKS | {"d_ratio": [39, 41]}), "give a share"),
        (lambda: split_one(claim_limit=4), "below split"),
        (lambda: split_one(accident="id"), "multiples of claim_limit"),
        (lambda: split_one(disease="flag", claim_limit=9), "give labels"),
        (lambda: split_one(bulk="id"), "true or false"),
        (lambda: CredibilityCurve(0, -1), "d must be"),
        (lambda: SplitPlan(1, 2), "CredibilityCurve"),
        (lambda: SplitPlan(*CURVES, caps=[(1.6, 0.5)]), "pairs"),
        (lambda: SplitPlan(*CURVES, basis="part", ballast_step=1), "no ballast"),
        (lambda: SplitPlan(*CURVES).worksheet(risks(0, 1)), "'expected' is 0"),
        (lambda: SplitPlan(*CURVES).worksheet(risks(1).assign(expected=0.1)), "is above"),
        (lambda: state_reference_point(1.1), "in dollars"),
        (lambda: expected_loss_factors([2], [50], [0.1]), "give shares"),
        (lambda: d_ratio_factors(*[[1, 1, 1]] * 4), "medical-only"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
