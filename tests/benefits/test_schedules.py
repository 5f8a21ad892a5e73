"""Benefit schedules and the cost of a reform, against Schmid (2011) and sums by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml.benefits import BenefitChange, BenefitSchedule
from actml.exceptions import DataWarning

OREGON = BenefitSchedule(645, floor=50, floor_rate=0.9, waiting_days=3, retro_days=14)
NEW_MEXICO = BenefitSchedule(0.85 * 480.47, floor=36, waiting_days=7, retro_days=28)
REFORMS = {
    "Oregon": BenefitChange(OREGON, replace(OREGON, cap=1.33 * 645)),
    "New Mexico": BenefitChange(NEW_MEXICO, replace(NEW_MEXICO, cap=480.47)),
}


def test_the_published_schedules_and_thresholds():
    assert_allclose(OREGON.weekly([50, 55.56, 75, 78, 5000]), [45, 50, 50, 52, 645])
    assert_allclose(NEW_MEXICO.weekly([30, 36, 54, 60, 5000]), [30, 36, 36, 40, 408.40], atol=0.005)
    assert_allclose(OREGON.paid_days([0, 3, 4, 13, 14, 15]), [0, 0, 1, 10, 14, 15])
    assert_allclose(NEW_MEXICO.paid_days([7, 27, 28]), [0, 20, 28])
    assert REFORMS["Oregon"].wages_at_cap() == pytest.approx((967.50, 1286.78), abs=0.0051)
    groups = REFORMS["Oregon"].groups([75, 75.01, 967.49, 967.5, 1286.775, 1286.78])
    assert list(groups) == ["floor", "control", "control", "between", "between", "treated"]


@pytest.mark.parametrize(
    ("state", "effect", "elasticity", "printed", "shares", "shortcut"),
    [
        ("Oregon", 0.1749, 0.53, (2.36, 1.17, 3.82), (31, 38), 3.81),
        ("New Mexico", 0.0764, 0.43, (3.00, 1.30, 4.50), (29, 33), 4.48),
    ],
)
def test_table_1(state, effect, elasticity, printed, shares, shortcut):
    """The claims are private, so two stand in that have the three printed costs by algebra."""
    change, (direct, utilisation, total) = REFORMS[state], np.array(printed) / 100
    cap, rise = change.old.cap, change.new.cap / change.old.cap - 1
    gain = (total - direct) / utilisation - 1  # in the weekly benefit of the claim that gains
    wages, days = [0.75 * cap, 1.5 * cap * (1 + gain)], [200 * (gain / direct - 1), 100]
    found = change.cost(wages, days, [rise * utilisation / direct, effect])
    row = found.iloc[0]
    assert_allclose(100 * row[["direct", "utilisation", "total"]], printed)
    assert (round(100 * row.utilisation / row.total), round(100 * row.indirect_share)) == shares
    assert round(found["elasticity"][1], 2) == elasticity
    assert round(100 * change.shortcut(wages, days, shares[1] / 100), 2) == shortcut


def test_a_longer_claim_can_earn_back_its_waiting_days():
    found = REFORMS["Oregon"].cost([2000], [13], 0.1).iloc[0]
    assert_allclose(found[["direct", "utilisation", "total"]], [0.33, 0.43, 1.33 * 1.43 - 1])


def test_a_cut_shortens_the_claims_over_both_caps():
    cut = BenefitChange(BenefitSchedule(800), BenefitSchedule(400))
    found = cut.cost([300, 3000], [28, 7], -0.2).iloc[0]
    assert_allclose(
        found[["elasticity", "direct", "utilisation", "total"]], [0.4, -0.25, -0.1, -0.3]
    )


def test_any_change_has_a_direct_effect_and_only_a_caps_has_utilisation():
    change = BenefitChange(BenefitSchedule(900, rate=0.5), BenefitSchedule(900, rate=0.6))
    assert change.cost([600], [7])["total"][0] == pytest.approx(0.2)
    with pytest.raises(ValueError, match="cap alone"):
        change.cost([600], [7], 0.1)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.01, 1), st.floats(1e-2, 1e4))
def test_the_parts_are_below_the_total_in_any_unit_of_money(seed, effect, unit):
    wage, days = np.random.default_rng(seed).lognormal([[6.8], [3]], 0.7, (2, 50))
    change = REFORMS["Oregon"]
    found = change.cost(wage, days, effect)
    assert found["direct"][0] + found["utilisation"][0] <= found["total"][0]
    scaled = [replace(x, cap=x.cap * unit, floor=x.floor * unit) for x in (change.old, change.new)]
    assert_allclose(BenefitChange(*scaled).cost(wage * unit, days, effect), found, atol=1e-9)
    assert change.shortcut(wage, days, found["indirect_share"][0]) == pytest.approx(
        found["total"][0]
    )


@pytest.mark.parametrize(
    ("wage", "days", "effect", "message"),
    [
        ([40_000] * 10, [21] * 10, 0.1, "check that the wages are weekly"),
        ([20] * 10, [21] * 10, 0.1, "check that the wages are weekly"),
        ([2000], [21], 15, "a rise of 1500%"),
        (pd.Series([600, 2000]), pd.Series([21, 14])[::-1], 0.1, "in another order"),
    ],
)
def test_other_units_and_orders_are_warned_of(wage, days, effect, message):
    with pytest.warns(DataWarning, match=message):
        REFORMS["Oregon"].cost(wage, days, effect)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: BenefitSchedule(645, rate=66), "rate must be above 0 and at most 1"),
        (lambda: BenefitSchedule(50, floor=645), "floor=645 is above cap=50"),
        (lambda: BenefitSchedule(645, waiting_days=14, retro_days=3), "swapped"),
        (lambda: BenefitChange(645, 858), "must be schedules"),
        (lambda: OREGON.cost(600, -1), "days must be finite and not negative"),
        (lambda: REFORMS["Oregon"].groups([np.nan]), "wage must be finite"),
        (lambda: REFORMS["Oregon"].cost([600, 700], [5]), "1 values for 2 rows"),
        (lambda: REFORMS["Oregon"].cost([600], [2]), "pays nothing"),
        (lambda: REFORMS["Oregon"].cost([600], [9], -3), "negative durations"),
        (lambda: REFORMS["Oregon"].shortcut([600], [9], 38), "below 1"),
    ],
)
def test_bad_input_is_refused(work, message):
    with pytest.raises(ValueError, match=message):
        work()
