"""Expressions on booleans, blanks, single precision and numbered categories keep their prices."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from actml import GLM
from actml.io import tariff
from tests.io.tariff.rating import in_each
from tests.io.tariff.test_databases import one_by_one

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
QUICK = ("sql", "csv")
RANDOM = np.random.default_rng(0)
BOOK = pd.DataFrame(
    {
        "score": RANDOM.choice([-1, 0, 0.5, 2, 7, np.nan], 60),
        "cars": RANDOM.integers(4, size=60),
        "smoker": RANDOM.integers(2, size=60),
        "garage": RANDOM.choice([True, False], 60),
        "alarm": RANDOM.choice(np.array([True, False, None]), 60),
        "share": RANDOM.choice([0.1, 0.2, 0.29, 0.35, 0.7], 60).astype("float32"),
        "zone": pd.Categorical(RANDOM.choice([1, 2, 3, np.nan], 60), [1, 2, 3]),
        "fuel type": RANDOM.choice(np.array(["a`b", "diesel", None]), 60),
    }
)
Y = RANDOM.gamma(2, size=60)


def fit(formula, X=BOOK, **options):
    return GLM(formula=formula, ridge=0.01, **options).fit(X, Y)


@pytest.mark.parametrize(
    "terms",
    [
        "I(garage & ~(cars > 1)) + I(smoker | garage) + C(smoker & smoker) + C(~smoker)",
        "C(alarm & garage) + C(~alarm.fillna(False)) + C(garage.replace(True, False) | alarm)",
        "garage:cars + garage:C(zone) + C(garage.map({True: 'in', False: 'out'}))",
        "score.fillna(0) + score.isna() + np.fmax(score, 1) + np.where(np.isnan(score), 2, score)",
        "C(score > 0) + C(score // 2) + C(np.where(score > 0, 'up', 'down')) + C(score.isin([0]))",
        "score.replace(-1, np.nan).fillna(cars).clip(0, 3) + score.where(score > 0, 1)",
        "C(score.map({0: 1, np.nan: 2})) + C(np.select([score > 1, garage], [1, 2], 3))",
        "bs(score.fillna(1), df=3) + np.sqrt(score).fillna(-1) + center(score.fillna(0))",
        "I(share > 0.2) + C(np.floor(share * 100)) + C(share.round(1)) + I(share.isin([0.7]))",
        "I(np.where(smoker, share, 0.2) > 0.2) + I(share * alarm.fillna(True) > 0.2)",
        "C(zone.replace({1: 2})) + C(zone.fillna(0).replace([2, 3], [3, 'x']))",
        "I(`fuel type` == 'a`b') + C(`fuel type`.fillna('none').str[:1])",
    ],
)
def test_terms(terms, reproduces):
    reproduces(fit(terms), BOOK, QUICK)


def test_a_factor_that_is_renamed_stays_a_factor(reproduces):
    reproduces(fit("cars.replace({3: 2})", categorical=["cars"]), BOOK.assign(cars=range(60)))


@pytest.mark.parametrize(("trained", "stored"), [("f4", "f8"), ("f8", "f4"), ("f8", "f8")])
def test_a_fraction_is_one_level_in_either_precision(trained, stored, reproduces):
    decimals = BOOK["share"].astype(str)
    train = pd.DataFrame({"share": decimals.astype(trained)})
    policies = pd.DataFrame({"share": decimals.astype("f4").astype(stored)})
    step = " + I(share > 0.2)" * (trained == "f4")
    reproduces(fit(f"C(share) + C(share.clip(0.2, 1)){step}", train), policies, ["sql"])


def test_a_column_in_single_precision_takes_a_step_as_its_decimals_do(databases):
    model = GLM(formula="I(share > 0.2)").fit({"share": [0.1, 0.3]}, [1, 2])
    policies = pd.DataFrame({"share": np.float32([0.2, 0.3])})
    typed = {
        name: run for name, run in databases.items() if name != "sqlite"
    }  # it has no such type
    for name, found in in_each(typed, tariff(model), policies).items():
        np.testing.assert_allclose(found, [1, 2], err_msg=name)


@pytest.mark.parametrize(
    ("term", "column", "values"),
    [
        ("log(score).fillna(0)", "score", [1, -1, np.nan, 0]),
        ("I((score / (score - 3)).fillna(0))", "score", [1, np.nan, 3]),
        ("bs(score.replace(np.nan, 2).mask(score > 9, np.nan), df=3)", "score", [1, 10]),
        ("I(garage & (cars > 1))", "garage", [1, 2]),
        ("I(garage & smoker)", "smoker", [1, 2]),
    ],
)
def test_what_is_not_a_blank_is_not_filled(term, column, values, databases):
    model = fit(term, BOOK.assign(score=BOOK["cars"] + 0.5))
    policies = BOOK[: len(values)].assign(**{column: values})
    expected = one_by_one(model, policies)
    assert list(np.isnan(expected)) == [False] * (len(values) - 1) + [True]
    for name, found in in_each(databases, tariff(model), policies).items():
        np.testing.assert_allclose(found, expected, 1e-10, err_msg=name)


def test_an_undecided_condition_does_not_pass_to_the_next(databases):
    model = fit("np.select([log(cars) < 0.5, garage], [1, 2], 3)")
    policies = pd.DataFrame({"cars": [0], "garage": True})
    assert np.isnan([*in_each(databases, tariff(model), policies).values()]).all()


def test_blank_text_is_a_blank_number_but_a_word_is_not(databases):
    model = fit("score.fillna(3)")
    expected = [*model.predict({"score": [2, 3, 3]}), np.nan]
    for name, found in in_each(
        databases, tariff(model), pd.DataFrame({"score": ["2", "", None, "?"]})
    ).items():
        np.testing.assert_allclose(found, expected, 1e-10, err_msg=name)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("C(cars & 2)", "the bits"),
        ("C(cars.clip(score, 9))", "limits that are columns"),
        ("C(cars.astype(str))", "astype"),
    ],
)
def test_what_the_sql_cannot_follow_is_refused_by_name(term, cause):
    model = fit(term)
    with pytest.raises(ValueError, match=f"the term 'cars.*{cause}"):
        tariff(model)


def forms(texts, *parts):
    return st.builds(str.format, st.sampled_from(texts), *parts)


def conditions(numbers):
    tests = forms(["({} > 0.5)", "{}.isna()", "{}.isin([0, 2])", "{}.between(0, 2)"], numbers)
    plain = st.sampled_from(["garage", "alarm", "(zone == 2)", "(share <= 0.2)"]) | tests
    return plain | forms(["({} & {})", "({} | ~{})", "{}.fillna(True)"], plain, plain)


NUMBERS = st.recursive(
    st.sampled_from(["score", "cars", "smoker"]),
    lambda inner: forms(
        [
            *("({0} + {1})", "({0} * {2})", "{0}.fillna({1})", "{0}.where({2}, {1})", "({0} // 2)"),
            *("{0}.mask({2}, np.nan)", "{0}.replace({{0: 4}})", "{2}.astype(int)"),
        ],
        inner,
        inner,
        conditions(inner),
    ),
    max_leaves=3,
)


@settings(max_examples=15)
@given(expression=NUMBERS | conditions(NUMBERS))
def test_any_expression_keeps_its_levels(expression, reproduces):
    reproduces(fit(f"C({expression} + 0 * score)"), BOOK, QUICK)
