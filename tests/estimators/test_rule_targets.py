"""Last year's tariff in this year's model, against last year's own predictions."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from actml import GLM, FrequencySeverity, GLMMCredibility, PenaltyPathCV, load, save
from actml.exceptions import DataWarning
from actml.rules import Fixed, Monotone, Shrink

LEVELS = {"a": ["A", "B]:b[y", "C:1"], "b": ["[0, 5)", "x"], "c": ["p", "q", "r"]}
SHAPES = [  # the formulas of one list give the same prices
    ["a + b + x"],
    ["a * b", "b * a", "a:b", "a + a:b", "b + a:b"],
    ["a * x", "a + a:x"],
    ["a * b * c", "c:b:a"],
    ["a * b + b * c"],
    ["a * b * x"],
]


def book(seed, n=600, ages=(18, 80)):
    random = np.random.default_rng(seed)
    X = pd.DataFrame({name: random.choice(levels, n) for name, levels in LEVELS.items()})
    X["x"], X["age"] = random.normal(size=n), random.uniform(*ages, n)
    cell = random.normal(0, 0.3, 18)[X.groupby(list(LEVELS)).ngroup()]
    return X.assign(y=random.poisson(np.exp(3 + cell + 0.2 * X["x"] + np.sin(X["age"] / 9) / 2)))


OLD, NEW = book(0), book(1, ages=(45, 90))
BOTH = pd.concat([OLD, NEW], ignore_index=True)


def fit(formula, rows, *rules, **options):
    return GLM(formula=formula, rules=list(rules), **options).fit(rows, rows["y"])


@cache
def terms_of(formula):
    return list(fit(formula, OLD).relativities()["term"].unique())


def assert_in_proportion(model, last, rows=BOTH):
    assert np.ptp(np.log(model.predict(rows) / last.predict(rows))) < 1e-6


def rule_for(kind, formula, tariff):
    if kind == "fixed":
        return Fixed(tariff)
    return Shrink(terms_of(formula), 1e11, towards=tariff, kind=kind)


bases = st.fixed_dictionaries({name: st.sampled_from(own) for name, own in LEVELS.items()})


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.data(), bases, bases, st.sampled_from(["ridge", "lasso", "fixed"]), st.booleans())
def test_last_years_prices_survive_any_change_of_base(data, then, now, kind, as_table):
    formulas = st.sampled_from(data.draw(st.sampled_from(SHAPES)))
    last = fit(data.draw(formulas), OLD, base_levels=then)
    formula = last.formula if as_table else data.draw(formulas)
    tariff = last.relativities()["relativity"] if as_table else last
    model = fit(formula, NEW, rule_for(kind, formula, tariff), base_levels=now)
    assert_in_proportion(model, last)


@pytest.mark.filterwarnings("ignore:.*(range|beyond|outside)")
@pytest.mark.parametrize("kind", ["ridge", "lasso", "fixed"])
@pytest.mark.parametrize(
    "formula",
    ["poly(age, 3)", "a + bs(age, df=9)", "cr(age, df=4)", "b * scale(age)", "b * bs(age, df=4)"],
)
def test_a_model_brings_its_knots_and_a_table_of_them_warns(formula, kind):
    last = fit(formula, OLD, base_levels={"b": "x"})
    model = fit(formula, NEW, rule_for(kind, formula, last), base_levels={"b": "[0, 5)"})
    assert_in_proportion(model, last)
    with pytest.warns(DataWarning, match="give the rule the fitted model itself"):
        fit(formula, NEW, rule_for(kind, formula, last.relativities()["relativity"]))
    with pytest.warns(DataWarning, match="fitted on other rows"):
        again = fit(formula, OLD, rule_for(kind, formula, last.relativities()["relativity"]))
    assert_allclose(again.predict(OLD), last.predict(OLD), rtol=1e-5)


def bands(edges):
    return pd.cut(np.array([1, 2, 3]), edges)


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("is_fixed", [False, True])
@pytest.mark.parametrize(
    ("then", "now"),
    [
        (["01", "02", "10"], [1, 2, 10]),
        ([False, True, None], [0, 1, None]),
        (np.float32([0.1, 0.2, 0.3]), np.float32([0.1, 0.2, 0.3]).astype(float)),
        (bands([0, 1, 2, 3]), bands([0.0, 1, 2, 3])),
    ],
)
def test_last_years_levels_are_found_in_another_storage(then, now, is_fixed, as_table):
    last = GLM(categorical=["x"]).fit({"x": then}, [1, 2, 4])
    given = last.relativities()["relativity"] if as_table else last
    rule = Fixed(given) if is_fixed else Shrink(["x"], 1e9, towards=given)
    model = GLM(categorical=["x"], rules=[rule, Monotone("x", order=list(now)[:2])])
    model.fit({"x": now}, [7, 7, 7], sample_weight=[1, 4, 1])
    for rows in (then, now):
        assert_allclose(model.predict({"x": rows}), np.array([1, 2, 4]) * 42 / 13, rtol=1e-6)


def test_a_term_in_the_place_of_a_coefficient_is_told_its_labels():
    with pytest.raises(ValueError, match=r"needs one coefficient; choose from 'x\[a\]'"):
        GLM(rules=[Fixed({"x": 1.1})]).fit({"x": ["a", "b"]}, [1, 2])


@pytest.mark.parametrize(
    "formula",
    [
        "center(age)",
        "poly(age, 2, raw=True)",
        "scale(age, center=50, scale=10)",
        "bs(age, knots=[60], lower_bound=18, upper_bound=90)",
    ],
)
def test_a_table_serves_where_the_basis_is_the_same_each_year(formula):
    last = fit(formula, OLD)
    assert_in_proportion(fit(formula, NEW, Fixed(last.relativities()["relativity"])), last)


def test_only_a_shrunk_spline_takes_last_years_knots():
    formula = "a + bs(age, df=4)"
    last, offset = fit(formula, OLD), "known"
    model = fit(formula, NEW, Shrink(["a"], 1e11, towards=last))
    rows = NEW.assign(known=np.log(last.predict(NEW.assign(age=50))))
    assert_allclose(model.predict(NEW), fit("bs(age, df=4)", rows, offset=offset).predict(rows))


def test_a_finite_strength_gives_what_the_same_relativities_in_a_table_give():
    last = fit("a * b + x", OLD, base_levels={"a": "C:1"})
    table = last.relativities()["relativity"]
    one, other = (fit("a * b + x", NEW, Shrink(["a", "x"], 0.2, towards=t)) for t in (last, table))
    assert_allclose(one.coef_, other.coef_)


@pytest.mark.parametrize(
    ("before", "after"),
    [("poly(age, 2)", "poly(age, 3)"), ("a * x", "a * scale(x)"), ("a + b", "a * b + c")],
)
def test_a_wider_model_holds_last_years_prices_exactly(before, after):
    last = fit(before, OLD)
    assert_in_proportion(fit(after, NEW, rule_for("ridge", after, last)), last)


@pytest.mark.parametrize(("before", "after"), [("bs(age, df=5)", "age"), ("b * c", "b + c")])
def test_a_narrower_model_gets_the_nearest_prices_and_says_so(before, after):
    last, rule = fit(before, OLD), rule_for("ridge", after, fit(before, OLD))
    with pytest.warns(DataWarning, match="cannot reproduce .* by up to") as raised:
        model = fit(after, NEW, rule)
    columns = np.c_[np.ones(len(NEW)), pd.get_dummies(NEW[after.split(" + ")]).astype(float)]
    wanted = np.log(last.predict(NEW))
    nearest = columns @ np.linalg.lstsq(columns, wanted)[0]
    assert np.ptp(np.log(model.predict(NEW)) - nearest) < 1e-6
    assert f"{np.expm1(np.abs(nearest - wanted).max()):.2%}" in str(raised[0].message)


@pytest.mark.filterwarnings("ignore:.*unseen in training")
@pytest.mark.parametrize("formula", ["a * c", "a:c", "c * x"])
def test_a_level_that_has_gone_keeps_its_price_and_a_new_one_gets_the_old_bases(formula):
    last, rows = fit(formula, OLD, base_levels={"c": "p"}), NEW.replace({"c": {"p": "new"}})
    with pytest.warns(DataWarning) as raised:
        model = fit(formula, rows, rule_for("ridge", formula, last))
    assert "no relativity for 'c[new]'" in str(raised[0].message)
    assert "no training row has 'c[p]'" in str(raised[1].message)
    assert_in_proportion(model, last, pd.concat([rows, OLD]))


def test_a_fixed_model_leaves_new_levels_and_terms_to_the_data():
    last, rows = fit("c", OLD.query("c != 'r'")), NEW
    model = fit("c + x", rows, Fixed(last), base_levels={"c": "q"})
    rows = rows.assign(known=np.log(last.predict(rows.replace({"c": {"r": "q"}}))))
    assert_allclose(model.predict(NEW), fit("I(c == 'r') + x", rows, offset="known").predict(rows))
    with pytest.raises(ValueError, match=r"no relativity for 'c\[r\]', the base level"):
        fit("c", NEW, Fixed(last), base_levels={"c": "r"})


def test_searches_pickles_and_files_keep_last_years_model_fitted(tmp_path):
    formula = "a + poly(age, 2)"
    last = fit(formula, OLD)
    model = GLM(formula=formula, rules=[rule_for("ridge", formula, last)])
    searches = GridSearchCV(model, {"max_iter": [50]}, cv=2), PenaltyPathCV(model, strengths=[1])
    save(model.fit(NEW, NEW["y"]), tmp_path / "model.json")
    copies = clone(model), pickle.loads(pickle.dumps(model)), load(tmp_path / "model.json")
    for each in (*searches, *copies):
        assert_in_proportion(each.fit(NEW, NEW["y"]), last)
    for wrapped in (*searches, FrozenEstimator(last)):
        assert_in_proportion(fit(formula, NEW, Fixed(wrapped)), last)


def test_one_model_can_follow_itself_year_after_year(tmp_path):
    model, first = fit("a", OLD), fit("a", OLD)
    for _ in range(25):
        model.set_params(rules=[Fixed(model)]).fit(NEW, NEW["y"])
    save(model, tmp_path / "model.json")
    assert_in_proportion(load(tmp_path / "model.json"), first)


@pytest.mark.parametrize("formula", ["a * b + bs(age, df=4)", "a * b + bs(age, df=5)"])
@pytest.mark.filterwarnings("ignore:this model cannot reproduce")
def test_dask_gives_the_same_fit(formula):
    frame = pytest.importorskip("dask.dataframe").from_pandas(NEW, npartitions=2)
    rule = Shrink(terms_of(formula), 0.1, towards=fit("a * b + bs(age, df=4)", OLD))
    assert_allclose(fit(formula, frame, rule).coef_, fit(formula, NEW, rule).coef_, atol=1e-8)


def test_a_mixed_models_fixed_part_carries_over():
    last = GLMMCredibility(["c"], family="poisson", method="quasi", features=["a"]).fit(
        OLD, OLD["y"]
    )
    assert_in_proportion(fit("a", NEW, rule_for("ridge", "a", last)), last, NEW.assign(c="p"))
    with pytest.raises(ValueError, match="'c' is a grouping"):
        fit("a + c", NEW, Shrink(["c"], 1, towards=last))


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (GLM("normal", features=["a"]), "has the identity link"),
        (GLM(features=["b"]), "no relativity for 'a'; its terms are 'b'"),
        (GLM(formula="a * age"), "needs 'age' for .*which X lacks"),
        (make_pipeline(GLM(features=["a"])), "not a Pipeline"),
        (FrequencySeverity(count="y", features=["a"]), "such as frequency_"),
    ],
)
def test_a_model_that_means_something_else_is_refused(last, message):
    with pytest.raises(ValueError, match="is not fitted"):
        fit("a", NEW, Shrink(["a"], 1, towards=last))
    last.fit(OLD, OLD["y"] * OLD["age"].to_numpy())
    with pytest.raises(ValueError, match=message):
        fit("a", NEW.drop(columns="age"), Shrink(["a"], 1, towards=last))


def test_a_table_that_does_not_settle_the_prices_is_refused():
    table = fit("b * c", OLD, base_levels={"c": "p"}).relativities()["relativity"]
    with pytest.raises(ValueError, match="'b:c' cannot be rebased"):
        fit("b * c", NEW, Fixed(table.drop("b[x]:c[r]")), base_levels={"c": "q"})
    for formula in ("b + c", "c * b"):
        with pytest.raises(ValueError, match="an interaction that this model lacks"):
            fit(formula, NEW, Shrink(["c"], 1, towards=table))
    with pytest.raises(ValueError, match="cannot hold exactly"):
        fit("b + c", NEW, Fixed(fit("b * c", OLD)))


def test_a_label_adds_no_level_that_it_does_not_name():
    rows = NEW.assign(**{"c[1]": NEW["b"]})
    formula, chosen = "b * c + `c[1]`:x", {"b[x]:c[q]": 1.2, "c[1][x]:x": 1.1}
    options = {"base_levels": {"b": "[0, 5)", "c": "p"}}
    table = fit(formula, rows, Fixed(chosen), **options).relativities()["relativity"]
    assert list(table.index) == list(fit(formula, rows, **options).relativities().index)
    assert_allclose(table[list(chosen)], [1.2, 1.1])


def test_a_label_with_two_meanings_is_refused():
    rows = NEW.assign(b=NEW["b"].replace("x", "y"), a=NEW["a"].replace("A", "B"))
    with pytest.raises(ValueError, match="stands for two things"):
        fit("a * b", rows, Fixed({"a[B]:b[y]": 1.2}))
    assert_in_proportion(fit("a * b", rows, Fixed(last := fit("a * b", rows))), last, rows)
