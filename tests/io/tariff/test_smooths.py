"""Bands, shrunk tables and smooths give the model's own prices, in tables that read well."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import GLM, FrequencySeverity, MultiPerilIV
from actml.io import tariff
from actml.io._tariff.bands import in_single_precision
from tests.io.tariff.rating import in_each

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")


def fit(formula, rows, **options):
    """Fit counts that depend on every column, so that no term is shrunk away."""
    x, age, is_diesel = rows["x"].fillna(2), rows["age"], rows["fuel"] == "diesel"
    eta = np.sin(2 * x) * np.cos(age / 9) + np.sin(age / 5 + is_diesel) / 2 + (x > 0.6) / 2
    eta += np.sin(pd.factorize(rows["area"])[0] + rows["zone"] * (1 + is_diesel)) / 2
    claims = np.random.default_rng(0).poisson(9 * rows["years"] * np.exp(eta))
    return GLM(formula=formula, exposure="years", **options).fit(rows, claims)


def with_blanks(rows):
    return rows.assign(x=rows["x"].mask(rows["cars"] == 1))


@pytest.mark.parametrize(
    "formula",
    [
        "s(age) + s(log(value), k=4) + s(x, knots=[-1, 0, 0.5, 1])",
        "s(age, k=5, by=fuel) + s(x, k=4, by=cars)",
        "te(age, x, k=[4, 3]) + te(value, center(cars), k=3, by=fuel)",
        "shrunk(area) + shrunk(zone) + shrunk(area, fuel) + shrunk(zone, grade, fuel)",
        "fuel + area + shrunk(area, fuel) + shrunk(fuel, zone)",
        "band(age, [30, 31, 50, 99]) * fuel + band(x, n=4):value + band(value / cars, n=3)",
        "shrunk(band(x, n=120)) + shrunk(band(age, n=11), band(x, n=11))",
    ],
)
def test_each_term_keeps_its_prices(formula, train, new, reproduces):
    reproduces(fit(formula, train), new)


@pytest.mark.parametrize("trained_on_blanks", [False, True])
def test_blanks_and_values_on_a_cut(trained_on_blanks, train, new, reproduces):
    formula = "band(x, [-1, 0, 0.7]) + shrunk(band(np.sqrt(x + 1), n=4), fuel)"
    model = fit(formula, with_blanks(train) if trained_on_blanks else train)
    near = [-1, 0, 0.7, *np.nextafter([-1, 0.7], -9), -1e-200, np.nan]
    reproduces(model, pd.concat([with_blanks(new), new[: len(near)].assign(x=near)]))


@pytest.mark.parametrize("trained", ["float32", "float64"])
@pytest.mark.parametrize("given", ["float32", "float64"])
def test_a_value_on_a_cut_in_either_precision(trained, given, train, new, databases, reproduces):
    model = fit("band(x, [-0.3, 0.1, 0.7])", train.astype({"x": trained}))
    policies = new[:6].assign(x=np.array([-0.3, 0.1, 0.7, -0.31, 0.09, 0.69], given), years=1.0)
    expected = model.predict(policies.assign(x=[0, 0.5, 1, -1, 0, 0.5]))
    assert_allclose(model.predict(policies), expected)
    if (trained, given) == ("float64", "float32"):  # SQLite and the tables have no single precision
        own = {name: run for name, run in databases.items() if name != "sqlite"}
        assert_allclose([*in_each(own, tariff(model), policies).values()] / expected, 1, 1e-10)
    else:
        reproduces(model, policies)


def test_a_limit_is_the_least_double_that_rounds_to_its_cut():
    cuts = np.r_[np.random.default_rng(0).normal(size=99), 0, 1, -2, 2**24 + 2].astype(np.float32)
    limits = np.array(in_single_precision(cuts.tolist()))
    assert (limits.astype(np.float32) == cuts).all()
    assert (np.nextafter(limits, -np.inf).astype(np.float32) < cuts).all()


def test_sql_is_null_where_predict_refuses(train, databases):
    model = fit("band(x, [0]) + band(log(value), n=3) + s(age, k=4)", train, unseen="error")
    policies = train[:5].astype({"age": float})
    policies.loc[1, "x"], policies.loc[2, "x"] = np.inf, np.nan
    policies.loc[3, "value"], policies.loc[4, "age"] = 0, np.nan
    for row in range(1, 5):
        with pytest.raises(ValueError, match=r"infinite|unseen|missing"):
            model.predict(policies[row : row + 1])
    for name, found in in_each(databases, tariff(model), policies).items():
        assert_allclose(found, [*model.predict(policies[:1]), *[np.nan] * 4], err_msg=name)


def test_tables_are_whole_in_order_and_named_by_what_they_rate(train):
    train = with_blanks(train).rename(columns={"value": "sum insured"})
    formula = (
        "shrunk(band(x, [-1, 0.5])) + shrunk(area) + shrunk(band(x, [0]), fuel) + s(age, k=3) + "
        "band(`sum insured`, n=2) + cars + band(cars, [3])"
    )
    rows = tariff(fit(formula, train)).relativities
    tables = dict(list(rows.groupby("table", sort=False)))
    assert list(tables) == ["x", "area", "age", "sum insured", "cars", "cars (2)", "x x fuel"]
    assert list(tables["x"]["level_1"]) == [
        "under -1",
        "-1 to under 0.5",
        "0.5 and over",
        "(missing)",
    ]
    band = pd.cut(train["x"], [-np.inf, 0, np.inf], right=False)
    weights = train.groupby([band, "fuel"], dropna=False)["years"].sum()
    assert_allclose(tables["x x fuel"]["weight"], weights)


def test_halves_may_cut_one_column_in_different_places(train, new, reproduces):
    formula = "shrunk(band(x, n={0})) + s(age, k={0}) + shrunk(area, fuel)"
    halves = GLM(formula=formula.format(5)), GLM("gamma", formula=formula.format(4))
    model = FrequencySeverity(*halves, count="claims", exposure="years")
    model.fit(train, train["loss"] * np.exp(np.sin(train["age"] / 9) + train["x"]))
    reproduces(model, with_blanks(new))
    factors = tariff(model).relativities.groupby("table")["factor_1"].unique()
    assert list(factors.index) == ["age", "age (2)", "area x fuel", "x", "x (2)"]
    assert factors.map(len).eq(1).all()


@pytest.mark.parametrize("method", ["pure_premium", "frequency_severity"])
def test_perils(method, train, new, reproduces):
    losses = pd.DataFrame({"fire": train["loss"], "theft": np.roll(train["loss"], 1)})
    losses = losses.mul(np.exp(np.sin(train["age"] / 9) + train["x"] / 2), axis=0)
    formulas = {"fire": "band(age, n=4) + shrunk(area)", "theft": "s(x, k=4) + band(age, [40])"}
    model = MultiPerilIV(formulas, method=method, exposure="years")
    reproduces(model.fit(train, losses), new)
