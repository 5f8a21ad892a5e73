"""Every kind of term gives the model's own prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from actml import GLM, TweedieGLM, rules
from actml._design.transforms import Transform
from actml._design.vocabulary import TRANSFORMS
from actml.io import tariff
from tests.io.tariff.rating import Rater, in_duckdb, in_sqlite, read_csv

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
QUICK = ("sql", "csv")


def fit(formula, train, **options):
    return GLM(formula=formula, exposure="years", **options).fit(train, train["claims"])


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "area + C(zone) + grade + age + value",
        "area * fuel * C(zone) + area * x + x:age",
        "area:fuel + C(zone):x + grade/postcode",
        "area:fuel:x + fuel:bs(age, df=4) + poly(x, 2):cr(value, df=3)",
        "x + I(2 * x) + fuel + C(fuel == 'diesel')",
    ],
)
def test_factors_slopes_and_interactions(formula, train, new, reproduces):
    reproduces(fit(formula, train), new)


@pytest.mark.parametrize(
    "terms",
    [
        "log(value) + I(x**2) + I(age / cars) + I(value**2) + np.sqrt(value) + I(2**-x)",
        "I(age < 25) + I((x > 0) & ~(age >= 60) | (cars == 2)) + I((x > 1) + (x > -1)) + I(-x)",
        "np.clip(age, 25, 60) + x.clip(upper=1) + np.maximum(x, -np.inf) + np.minimum(cars, zone)",
        "C(age // 10) + I(zone % 3) + C(np.round(x * 2).clip(-2, 2)) + np.round(value, -3)",
        "C(np.digitize(age, [30, 50, np.inf])) + np.digitize(x, [1, 0], right=True)",
        "C(np.floor(log10(value))) + np.log1p(cars) + I(np.sign(x) / 2) + I((x * 2).astype(int))",
        "center(age) + I(scale(x)**2 * center(cars)) + scale(log(value) + center(x))",
        "np.where(x > 0, log(value), 0) + np.interp(age, [25, 40, 60], [1, 0, 0.5])",
        "np.select([age < 30, age < 50], ['young', 'middle'], 'old') + C(x.between(-1, 0.5))",
        "I(area == 'town') + I(area != \"it's\"):x + I(grade >= 'mid') + I(zone.isin([0, 2]))",
        "np.where(postcode.isin(['AB1', 'E']), 'known', postcode) + I('lo' < grade)",
        "C(postcode.str[:2]) + I(postcode.str[2:] == '1') + C(area.str[1:3])",
        "C(area.fillna('town') + '/' + fuel) + I(area.isna())",
        "C(area.map({'town': 'a', 'country': 'b'})) + I(zone.map({0: 2, 1: 5}).fillna(1))",
        "C(postcode.replace({'AB1': 'AB2'})) + C(zone.replace([-1, 0], 1)) + x.mask(x > 1, 0)",
        "I(x - (age - cars)) + I(x / (cars * 2)) + I(1 - -x * (cars + 1)) + I(age * np.pi / 180)",
    ],
)
def test_expressions(terms, train, new, reproduces):
    reproduces(fit(terms, train), new, QUICK)


@pytest.mark.parametrize(
    "terms",
    [
        "bs(age, df=6) + cr(value, df=5) + cc(x, df=4)",
        "bs(x, df=5, extrapolation='extend') + cr(age, df=3, extrapolation='clip')",
        "bs(x, df=4, extrapolation='zero') + bs(log(value), df=3, degree=1) + poly(age, 4)",
        "bs(age, knots=[30, 50], degree=0) + poly(x, 3, raw=True) + bs(value, df=1, degree=1)",
        # Knots that tie with each other and with the ends, where the curve jumps.
        "bs(cars, df=12) + bs(zone.clip(0, 1), df=6, extrapolation='extend') + bs(x**2, df=4)",
    ],
)
def test_splines_are_exact_within_and_beyond_their_knots(terms, train, new, reproduces):
    reproduces(fit(terms, train, ridge=0.001), new, QUICK)


def test_a_spline_that_refuses_to_extrapolate_does_so_in_the_tariff(train, tmp_path):
    model = fit("bs(age, df=4, extrapolation='raise')", train)
    policies = pd.DataFrame({"age": [19, 20, 70, 71], "years": 1})
    expected = [np.nan, *model.predict(policies[1:3]), np.nan]
    tariff(model).to_csv(tmp_path / "t.csv")
    np.testing.assert_allclose(in_duckdb(tariff(model).to_sql(), policies), expected)
    np.testing.assert_allclose(Rater(read_csv(tmp_path / "t.csv"), policies)["premium"], expected)


NUMBERS = st.recursive(
    st.sampled_from(["x", "age", "cars", "zone"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *("({} + {})", "({} - {})", "({} * {})", "({} / (1 + abs({})))", "(-{})"),
                *("({} > {})", "({} // 2)", "({} % -3)", "np.round({} / 2)", "({} - -1)**2"),
                *("np.minimum({}, {})", "np.where({} <= 1, {}, 0.5)", "center({})"),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=4,
)


@settings(max_examples=15)
@given(expression=NUMBERS)
def test_any_arithmetic_keeps_its_value(expression, train, new, reproduces):
    reproduces(fit(f"np.tanh(({expression}) / 7)", train[:200], ridge=0.01), new, QUICK)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("np.arcsinh(x)", r"arcsinh\(\)"),
        ("C(fuel.str.upper())", r"str.upper\(\)"),
        ("I(x // 0.1)", "a fraction"),
        ("I(fuel < 'e')", "alphabetical"),
        ("C(zone.map({0: 1, 1: 2}))", r"level '\(missing\)'"),
    ],
)
def test_a_term_without_exact_sql_is_refused_by_name(term, cause, train):
    model = fit(f"area + {term}", train)
    with pytest.raises(ValueError, match=f"{cause}.*compute it as a column") as raised:
        tariff(model)
    assert repr(model._encoder.terms[1].name) in str(raised.value)


def test_a_large_interaction_is_looked_up(train, new, databases):
    model = fit("C(age // 1):area:x + postcode:area:grade:C(zone)", train, ridge=0.1)
    sql = tariff(model).to_sql(table="policies")
    assert "VALUES" in sql
    for dialect, run in databases.items():
        sql = tariff(model).to_sql(table="policies", dialect=dialect)
        np.testing.assert_allclose(run(sql, new).astype(float), model.predict(new), 1e-10)


def test_offsets_and_rules(train, new, reproduces):
    chosen = [rules.Monotone("grade"), rules.Fixed({"area[moon]": 1.5})]
    model = TweedieGLM(features=["area", "grade", "age"], offset="x", rules=chosen, lasso=0.001)
    reproduces(model.fit(train, train["loss"]), new)


def test_the_tables_are_the_models_relativities(train):
    model = fit("area * fuel + x", train)
    table, own = tariff(model).relativities, model.relativities()
    np.testing.assert_allclose(
        table["relativity"].fillna(np.exp(table["coefficient"])), own["relativity"]
    )
    np.testing.assert_allclose(table["weight"], own["weight"])
    assert list(table["note"].fillna("")) == list(own["note"])
    assert tariff(model).base_rates == {"rate": pytest.approx(np.exp(model.intercept_))}


def test_a_level_without_claims_is_free_and_says_so(train, new, reproduces):
    model = GLM(features=["fuel", "x"]).fit(train, train["claims"] * (train["fuel"] == "petrol"))
    reproduces(model, new)
    assert tariff(model).relativities["note"][0] == "no finite estimate"


def test_a_transform_that_the_tariff_does_not_know_is_refused(train, monkeypatch):
    @dataclass
    class Wave(Transform):
        def learn(self, x):
            return {"period": [x.high - x.low]}

        def apply(self, x, learned):
            angle = 2 * np.pi * x / learned["period"][0]
            return np.column_stack([np.sin(angle), np.cos(angle)])

        def sizes(self):
            return {"period": 1}

        def width(self):
            return 2

    monkeypatch.setitem(TRANSFORMS, "wave", Wave)
    model = fit("area + wave(age)", train)
    with pytest.raises(ValueError, match=r"'wave\(age\)'.*the transform Wave"):
        tariff(model)


def test_a_base_rate_beyond_floats_has_sql_but_no_tables(train, reproduces):
    policies = train.assign(year=train["zone"] + 20_000)
    model = fit("year", policies)
    reproduces(model, policies[:20], ["sql"])
    with pytest.raises(ValueError, match=r"'base rate'.*centre"):
        _ = tariff(model).base_rates


def test_more_terms_than_a_database_lets_an_expression_nest():
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(1200, 1100)) / 30).add_prefix("x")
    model = GLM("normal", ridge=1.0).fit(X, random.normal(size=1200))
    found = in_sqlite(tariff(model).to_sql(), X[:3]).astype(float)
    np.testing.assert_allclose(found, model.predict(X[:3]))
