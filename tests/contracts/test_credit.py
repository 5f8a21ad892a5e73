from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml.contracts import bad_debt_reserve, credit_charge, retro_schedule, surety_cost

# Brown's exhibits, in thousands.
REPORTED = np.array([57, 73, 85, 90, 94, 97, 99, 100]) / 100
PAID = np.array([17, 42, 61, 74, 81, 85, 88, 91, 94, 97, 100]) / 100
BAA = [0.002, 0.005, 0.009, 0.013, 0.017, 0.022, 0.026, 0.031, 0.035]
B = [0.070, 0.118, 0.159, 0.189, 0.211, 0.230, 0.244, 0.255, 0.260, 0.264, 0.268, 0.272]
plan = partial(retro_schedule, 2000, 1800, basic=0.15)
charge = partial(credit_charge, discount_rate=0.06)
INCURRED = plan(reported=REPORTED)
CONVERTED = plan(reported=REPORTED, paid=PAID, switch_year=6)
COSTS = ["expected_default", "present_value"]


def labelled(values, labels):
    return pd.Series(values, pd.Index(labels, name="Horizon"))


def test_labels_that_agree_with_the_positions_are_taken():
    schedule = plan(reported=labelled(REPORTED, range(18, 103, 12)))
    found = charge(schedule["additional"], labelled(B, range(1, 13)))
    assert found.equals(charge(INCURRED["additional"], B))


def test_browns_schedules():
    assert_allclose(INCURRED["collected"], [2000, 1326, 1614, 1830, 1920, 1992, 2046, 2082, 2100])
    assert_allclose(INCURRED["exposure"], [100, 774, 486, 270, 180, 108, 54, 18, 0])
    assert_allclose(CONVERTED["collected"], [606, 1056, 1398, 1632, 1758, 1992, 2046, 2082, 2100])
    three = plan(reported=REPORTED, n_policies=3)
    assert_allclose(three["collected"][:9], [2000, 3326, 4940, 4770, 5364, 5742, 5958, 6120, 6228])
    assert_allclose(three["exposure"], [100, 874, 1360, 1530, 936, 558, 342, 180, 72, 18, 0])
    assert_allclose(three["ultimate"] - three["collected"], three["exposure"], atol=1e-9)
    assert three["additional"].sum() == pytest.approx(3 * 774)  # no refund is netted


@pytest.mark.parametrize(
    ("schedule", "curve", "printed", "unrounded", "share"),
    [
        (INCURRED, BAA, [11.66, 8.65], [11.664, 8.667], "0.43%"),
        (INCURRED, B, [149.20, 113.94], [149.202, 113.941], "5.7%"),
        (CONVERTED, B, [259.16, 203.06], [259.146, 203.047], "10.2%"),
    ],
)
def test_browns_charges(schedule, curve, printed, unrounded, share):
    totals = charge(schedule["additional"], curve)[COSTS].sum()
    assert_allclose(totals, printed, atol=0.02)  # he adds rounded rows
    assert_allclose(totals, unrounded, atol=5e-4)
    assert f"{totals['present_value'] / 2000:.{len(share.split('.')[1]) - 1}%}" == share


def test_browns_surety_bond_and_reserve():
    totals = surety_cost(1800 * (1 - np.r_[0, PAID]), B, discount_rate=0.06)[COSTS].sum()
    assert_allclose(totals, [286.0, 267.6], atol=0.05)
    assert_allclose(totals, [285.984, 267.571], atol=5e-4)
    assert round(totals["present_value"] / 1800, 2) == 0.15
    reserve = partial(bad_debt_reserve, INCURRED["additional"], B)
    assert reserve(year=3) == pytest.approx(59.14, abs=0.02)
    assert_allclose([reserve(year=t) for t in (0, 3, 9, 20)], [149.202, 59.13, 0, 0])


def test_the_plans_factors_and_bounds_enter_the_premium():
    terms = {"basic": 0.2, "excess_loss": 0.1, "loss_conversion": 1.2, "tax_multiplier": 1.05}
    found = partial(retro_schedule, 1000, 1000, paid=[0.1, 0.5, 1], **terms)
    assert_allclose(found()["collected"], [462, 966, 1596])
    assert_allclose(found(minimum=0.6, maximum=1.4)["collected"], [600, 966, 1400])
    assert_allclose(found(reported=[0.9, 1], switch_year=5)["collected"], [462, 966] + [1596] * 3)


def test_a_first_accounting_above_the_standard_premium_is_at_risk():
    assert_allclose(plan(reported=[1.1, 1])["additional"], [0, 280, 0])


@given(st.lists(st.integers(0, 99), min_size=1, max_size=9), st.integers(0, 200), st.floats(0, 1))
def test_collateral_and_recovery_follow_each_default_to_its_end(due, collateral, recovery):
    present = whole = bond = 0
    for failed, chance in enumerate(np.diff(np.r_[0, B])[: len(due)]):
        left, lost = collateral, chance * (1 - recovery)
        bond += lost * max(min(due[failed], 80) - collateral, 0) / 1.06**failed
        for year, amount in enumerate(due[failed:], failed + 1):
            short, left = max(amount - left, 0), max(left - amount, 0)
            present, whole = present + lost * short / 1.06**year, whole + lost * short
    terms = {"collateral": collateral, "recovery": recovery}
    assert charge(due, B, **terms)["present_value"].sum() == pytest.approx(present)
    assert bad_debt_reserve([5, *due], B, year=1, **terms) == pytest.approx(whole)
    found = surety_cost(due, B, discount_rate=0.06, face=80, **terms)
    assert found["present_value"].sum() == pytest.approx(bond)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: charge([1, 1], [0.07, 0.048]), "falls from 0.07 to 0.048 in year 2"),
        (lambda: charge([1, 1], [7, 11.8]), "0.05 for 5%, not 11.8"),
        (lambda: charge([1, 1], [0.07]), "ends at year 1, but money is at risk in year 2"),
        (lambda: charge([1, -1], B), "additional must be finite and not negative"),
        (lambda: charge(INCURRED["additional"].loc[3:], B), "every year from 1"),
        (lambda: charge([1, 1], labelled(B[:3], [1, 3, 5])), "default_curve must have every year"),
        (lambda: charge([1, 1], labelled([0, *B], range(13))), "every year from 1"),
        (lambda: plan(paid=labelled([0.2, 0.6, 1], [3, 6, 9])), "paid must have every year"),
        (lambda: charge(INCURRED, B), "must be a list"),
        (lambda: charge([1], B, discount_rate=6), "0.15 for 15%"),
        (lambda: charge([1], B, recovery=40), "recovery must be a fraction"),
        (lambda: surety_cost(INCURRED["exposure"], B, discount_rate=0), "every year from 0"),
        (lambda: bad_debt_reserve([1], B, year=-1), "year must be a whole number"),
        (lambda: plan(reported=100 * REPORTED), "end at 1, .* reaches 100"),
        (lambda: plan(paid=PAID[:-1]), "reaches 0.97; rescale it, or add its tail"),
        (lambda: plan(), "give reported"),
        (lambda: plan(paid=PAID, reported=REPORTED), "both and a switch_year"),
        (lambda: plan(paid=PAID, switch_year=6), "both and a switch_year"),
        (lambda: plan(paid=PAID, basic=300), "basic must be a fraction"),
        (lambda: plan(paid=PAID, tax_multiplier=0.03), "1.1 for 110%, not 0.03"),
        (lambda: plan(paid=PAID, maximum=150), "maximum must be a factor"),
        (lambda: plan(paid=PAID, minimum=0.8, maximum=0.7), "from 0.8 to"),
    ],
)
def test_faulty_terms_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
