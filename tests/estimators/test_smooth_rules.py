"""Rules on and beside smooth, banded and shrunk terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from actml import GLM, GLMMCredibility
from actml.rules import Bounded, Fixed, Fuse, Monotone, Restrict, Shrink
from tests.estimators.smooth_rows import simulate

pytestmark = pytest.mark.filterwarnings("ignore:no training row has")

LAST = simulate(4000)
LAST["claims"] *= 1 + ((LAST["make"] < "d") & (LAST["sex"] == "f"))
LAST.loc[LAST["sex"] == "f", "years"] *= 1.5
# Other bases and knots, and levels that have lapsed.
NOW = simulate(4000, seed=1).query("age > 25 and make != 'c' and power != 5")
NOW = NOW.assign(years=NOW["years"] * np.where(NOW["sex"] == "m", 1.5, 1))
BANDS = "shrunk(band(age, [30, 40, 50, 60, 70]))"
FORMULAS = [
    "s(age) + shrunk(make) + shrunk(power)",
    "te(long, lat) + band(age, n=6)",
    "s(age, by=sex) + s(age) + shrunk(make, sex)",
    "s(age, by=sex) + shrunk(power, monotone='increasing')",
    "make + shrunk(make, sex) + shrunk(band(age, n=5), sex)",
    "shrunk(make) + sex + s(age, monotone='decreasing')",
]


def fit(formula, rows=NOW, *rules, **options):
    model = GLM(formula=formula, exposure="years", rules=list(rules), **options)
    return model.fit(rows, rows["claims"])


def assert_in_proportion(model, earlier, rtol=1e-9, rows=LAST):
    ratios = model.predict(rows) / earlier.predict(rows)
    assert_allclose(ratios, np.median(ratios), rtol=rtol)


@pytest.mark.parametrize("formula", FORMULAS)
def test_last_years_prices_are_reproduced(formula):
    earlier = fit(formula, LAST)
    assert_in_proportion(fit(formula, NOW, Fixed(earlier)), earlier)
    rule = Shrink(list(earlier.edf_.index), strength=1e7, towards=earlier)
    assert_in_proportion(fit(formula, NOW, rule), earlier, 1e-3)


@pytest.mark.parametrize(
    ("old", "new"),
    [("make", "shrunk(make)"), ("shrunk(make)", "make"), ("make * sex", "shrunk(make, sex)")],
)
def test_prices_carry_over_between_plain_and_shrunk(old, new):
    earlier = fit(old, LAST)
    assert_in_proportion(fit(new, NOW, Fixed(earlier)), earlier)


@pytest.mark.parametrize(("old", "new"), [("age", "s(age)"), ("band(age, [40, 60])", BANDS)])
def test_shrink_reaches_prices_that_other_terms_can_give(old, new):
    earlier = fit(old, LAST)
    model = fit(new, NOW, Shrink([new], strength=1e7, towards=earlier))
    assert_in_proportion(model, earlier, 1e-3, NOW)
    assert model.warnings_ == []


def test_new_level_is_free_under_fixed_and_aims_at_1_under_shrink():
    earlier = fit("shrunk(make)", LAST[LAST["make"] != "a"])
    table = fit("shrunk(make)", NOW, Fixed(earlier)).relativities()
    assert table["note"].tolist().count("fixed") == 11
    assert table.loc["make[a]", "relativity"] > 1.05
    with pytest.warns(UserWarning, match="a relativity of 1"):
        model = fit("shrunk(make)", NOW, Shrink(["shrunk(make)"], strength=1e7, towards=earlier))
    assert model.relativities().loc["make[a]", "relativity"] == pytest.approx(1, abs=1e-4)


def test_main_effect_added_to_a_fixed_table_is_free():
    model = fit("sex + shrunk(make, sex)", NOW, Fixed(fit("shrunk(make, sex)", LAST)))
    totals = NOW.assign(fitted=model.predict(NOW)).groupby("sex")[["claims", "fitted"]].sum()
    assert_allclose(totals["fitted"], totals["claims"])


@pytest.mark.parametrize("formula", ["shrunk(make) + shrunk(power)", f"sex + {BANDS}"])
def test_table_of_shrunk_levels_is_taken_as_it_stands(formula):
    earlier = fit(formula, LAST)
    table = earlier.relativities()["relativity"]
    assert_in_proportion(fit(formula, NOW, Fixed(table)), earlier)
    rule = Shrink(list(earlier.edf_.index), strength=1e7, towards=table)
    assert_in_proportion(fit(formula, NOW, rule), earlier, 1e-3)


def test_rules_hold_on_shrunk_levels_beside_a_smooth():
    rules = (
        Bounded(["shrunk(make)"], lower=0.9, upper=1.1),
        Monotone("shrunk(power)", increasing=False),
    )
    table = fit("s(age) + shrunk(make) + shrunk(power)", LAST, *rules).relativities()
    makes, powers = (table["relativity"].filter(like=name) for name in ("make", "power"))
    assert (makes.min(), makes.max()) == pytest.approx((0.9, 1.1))
    assert np.diff(powers).max() < 1e-12
    levels = [fit(BANDS, LAST, Fuse(BANDS, strength=x)).coef_.round(9) for x in (0, 0.04)]
    assert len({*levels[0]}) == 6 > len({*levels[1]}) > 1


def test_fixed_part_of_a_mixed_model_carries_over():
    earlier = GLMMCredibility(["town"], family="poisson", formula="s(age)", method="quasi")
    rule = Shrink(["s(age)"], strength=1e7, towards=earlier.fit(LAST, LAST["claims"]))
    assert_in_proportion(fit("s(age)", NOW, rule), earlier, 1e-3, LAST.assign(town=0, years=1))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Monotone("s(age)"), "monotone='increasing'"),
        (Bounded(["s(age)"], upper=2), "only weight a basis"),
        (Fixed({"s(age)[1]": 1.2}), "the fitted model itself"),
        (Shrink(["s(age)"], 1, towards={"s(age)[1]": 1.2}), "a fitted model as towards"),
        (Restrict({"s(age)[1]": 1}, 1), "only weight a basis"),
        (Fuse("s(age)", 1), "not a factor"),
        (Shrink(["shrunk(make)"], 1, kind="lasso"), "a penalty of its own"),
        (Monotone("make"), r"shrunk\(make\)"),
        (Fixed({"band(lat, n=3)[under 0.01]": 1.2}), "write the cuts in the formula"),
    ],
)
def test_rule_without_a_meaning_is_refused(rule, message):
    with pytest.raises(ValueError, match=message):
        fit("s(age) + shrunk(make) + band(lat, n=3)", NOW, rule)


def test_fixed_refuses_another_smooth():
    with pytest.raises(ValueError, match="cannot hold exactly"):
        fit("s(age, k=5)", NOW, Fixed(fit("s(age)", LAST)))
