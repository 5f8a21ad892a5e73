"""A plan's premiums, lookup tables and the front sheet agree in Python, SQL and LibreOffice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from actml import GLM, GLMMCredibility, MultiPerilIV, RatingPlan, dislocation_report, tariff
from tests.io.tariff import front_sheet
from tests.io.tariff.rating import in_each

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
BASE = {"area": "town", "fuel": "diesel", "age": 40, "x": 0.5}
AWKWARD = ["=1+1", "+x", "-1", "@a", "*", "?", "~", "01234", "TRUE", "1-5", "1e3", "'a", "a", "A"]
AWKWARD += ["a ", 'say "no"']


def fit(formula, train):
    return GLM("poisson", formula=formula, exposure="years").fit(train, train["loss"])


def with_current(rows):
    return rows.assign(now=(rows["years"] * rows["age"] * 13).round(2).mask(rows["cars"] == 1))


@pytest.fixture(scope="module")
def plan(train):
    model = fit("area * fuel + cr(age, df=3) + poly(x, 2)", train)
    options = {"fixed_expense": 30, "variable_expense": 0.2, "minimum": 400, "rounding": 0.05}
    options |= {"current": "now", "max_change": (-0.1, 0.2), "target": 240_000, "base_policy": BASE}
    return RatingPlan(model, **options).fit(with_current(train))


@pytest.mark.parametrize(
    ("per", "expected"), [("exposure", [500, 100, 0]), ("policy", [500, 200, 0])]
)
def test_the_steps_by_hand(per, expected):
    cars = pd.DataFrame({"area": ["a", "b", "b"], "years": [1, 0.5, 0]})
    model = GLM(exposure="years").fit(cars, [250, 25, 0])
    options = {"fixed_expense": 20, "variable_expense": 0.25, "profit": 0.05, "minimum": 200}
    plan = RatingPlan(model, large_loss_factor="auto", trend_factor=1.1, per=per, **options)
    assert_allclose(plan.fit(cars, [330, 0, 0]).predict(cars), expected)  # (250 * 1.32 + 20) / 0.7


def test_the_target_is_met_after_the_cap_and_the_minimum(plan, train):
    book = with_current(train)
    premiums = plan.predict(book)
    assert premiums.sum() == pytest.approx(240_000, abs=0.05)
    assert (premiums >= 400 * book["years"]).all()
    change = (premiums / book["now"] - 1)[premiums > 400 * book["years"] + 0.05].dropna()
    assert change.between(-0.1 - 1e-9, 0.2 + 1e-9).all()
    assert dislocation_report("value", plan, book).totals["new"] == pytest.approx(premiums.sum())
    with pytest.raises(ValueError, match="cannot be met"):
        RatingPlan(plan.estimator, minimum=400, target=1000).fit(book)


def test_every_export_gives_the_plans_premiums(plan, new, reproduces):
    reproduces(plan, with_current(new))


def test_a_plans_sql_works_a_deep_model_out_once_in_every_database(plan, train, databases):
    model = fit("shrunk(band(x, n=6), band(age, n=6), band(value, n=5))", train)
    book = with_current(train)
    deep = RatingPlan(**plan.get_params(deep=False) | {"estimator": model, "base_policy": None})
    prices = tariff(deep.fit(book))
    assert prices.to_sql().count("EXP(") == tariff(model).to_sql().count("EXP(")
    some = book[:8].assign(years=[0, -1, *book["years"][2:8]], now=[5, 5, -5, *book["now"][3:8]])
    for found in in_each(databases, prices, some).values():
        assert_allclose(found, [0, np.nan, np.nan, *deep.predict(some[3:])], 1e-10)


def test_the_front_sheet_lists_a_plans_steps_in_their_order(plan, tmp_path):
    names = [x.value for x in front_sheet.opened(tariff(plan), tmp_path)[front_sheet.FRONT]["A"]]
    order = ["Large loss factor", "Profit share", "Rounding step", "Largest decrease", "Loss cost"]
    order += ["Rounded premium", "Lowest premium under the cap", "Capped premium"]
    assert [name for name in names if name in order] == order


def test_the_base_policy_has_the_base_rate(plan):
    rate = plan.estimator.predict_rate(pd.DataFrame([BASE]))[0]
    assert tariff(plan).base_rates == {"rate": pytest.approx(rate)}


def test_a_polynomial_leaves_one_base_rate(train):
    model = fit("poly(x, 2)", train)
    rate = model.predict_rate({"x": [train["x"].mean()]})[0]
    assert tariff(model).base_rates == {"rate": pytest.approx(rate)}


def test_halves_go_up_everywhere(databases):
    cars = pd.DataFrame({"code": [f"c{j}" for j in range(40)]})
    plan = RatingPlan(GLM("normal").fit(cars, np.arange(40) + 0.5), rounding=1).fit(cars)
    for found in [plan.predict(cars), *in_each(databases, tariff(plan), cars).values()]:
        assert_array_equal(found, np.arange(40) + 1)


@pytest.mark.parametrize("formula", ["s(age, by=fuel)", "te(age, x, k=3)", "age + log(age)"])
def test_a_lookups_error_is_that_on_a_dense_grid(formula, train, databases):
    model, edges = fit(formula, train), {"age": [18, 25, 40, 60, 80], "x": [-3, 0, 3]}
    prices = tariff(model, lookup={name: x for name, x in edges.items() if name in formula})
    axes = {"age": np.arange(18, 80, 1 / 32), "x": [*np.arange(-3, 3, 0.25), -1e-9, 3 - 1e-9]}
    axes |= {"fuel": ["petrol", "diesel"], "years": [1.0]}
    grid = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    largest = np.abs(prices.predict(grid) / model.predict(grid) - 1).max()
    errors = prices.lookup_errors["largest_error"]  # a curve by fuel has a table for each side
    assert largest <= np.prod(1 + errors) - 1 + 1e-12
    assert largest >= 0.98 * errors[0]
    for found in in_each(databases, prices, some := grid[::997]).values():
        assert_allclose(found, prices.predict(some), 1e-10)
    with pytest.raises(ValueError, match="outside a lookup's edges"):
        prices.predict(some.assign(age=80))


@pytest.mark.slow
def test_the_front_sheet_gives_pythons_premium(plan, train, new, tmp_path):
    codes, some = pd.DataFrame({"=code": AWKWARD}), with_current(new[::9])
    perils = pd.DataFrame({"fire": train["loss"], "theft": train["loss"].to_numpy()[::-1]})
    by_peril = MultiPerilIV({"fire": ["area"], "theft": ["age"]}, exposure="years")
    cases = {
        "plan": (plan, some),
        "text": (GLM().fit(codes, np.arange(len(codes)) + 1), codes),
        "terms": (fit("shrunk(band(x, n=3), fuel) + C(age // 20) + C(zone)", train), some),
        "perils": (RatingPlan(by_peril.fit(train, perils), minimum=300).fit(train), some),
    }
    curves = "s(age, by=fuel) + te(value, x, k=3) + I(np.minimum(x, 1) ** 2) + I(age % 7)"
    mixed = GLMMCredibility(["postcode"], features=["age"], exposure="years")
    cases |= {"curves": (fit(curves, train), some[::3])}
    cases |= {"mixed": (mixed.fit(train, train["claims"]), some[::3])}
    rated = {name: (tariff(m), X, m.predict(X)) for name, (m, X) in cases.items()}
    banded = tariff(plan, lookup={"age": [0, 30, 50, 100]})
    rated["lookup"] = banded, some, banded.predict(some)
    rated["refused"] = banded, some[:2].assign(age=[100, "old"]), [np.nan] * 2
    shares = pd.DataFrame({"share": [0.1, 0.2, float(np.float32(0.2))]})
    by_share = GLM(categorical=["share"]).fit(shares[:2], [1, 2])
    rated["fraction"] = tariff(by_share), shares, [1, 2, np.nan]
    books = {
        name: front_sheet.typed_in(front_sheet.opened(prices, tmp_path), X)
        for name, (prices, X, _) in rated.items()
    }
    level, relativity = next(books["text"]["=code"].iter_rows(min_row=5))[:2]
    relativity.value *= 2
    rated["text"][2][AWKWARD.index(level.value)] *= 2
    done = front_sheet.worked_out(books, tmp_path)
    for name, book in done.items():
        assert_allclose(front_sheet.premiums(book), rated[name][2], 1e-10, err_msg=name)
    start = front_sheet.cells_of(done["plan"][front_sheet.FRONT])["Premium"].value
    assert start == pytest.approx(plan.predict(pd.DataFrame([BASE | {"years": 1, "now": None}]))[0])
