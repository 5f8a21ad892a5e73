"""Where a formula's terms begin and end, what they expand to, and how large a model may be."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from formulaic import Formula
from numpy.testing import assert_allclose

from actml import GLM
from actml._design.formula import parse_formula, write_out_dot
from actml._design.table import Table

NAMES = ["a", "b", "c", "two words", "Veh.Age", "2nd", "class", "n", "floor m²", "it's (net)"]
TABLE = Table(pd.DataFrame(dict.fromkeys(NAMES, (1.0, 2.0))))


def terms(formula):
    return [":".join(name for name, _, _ in term.sources) for term in parse_formula(formula, TABLE)]


def test_random_formulas_expand_as_in_formulaic():
    choose = random.Random(0).choice
    operands = ["a", "b", "c", "`two words`", "Veh.Age", "2nd", "np.log( a+1 )", "{b*2}"]
    forms = ["{} + {}", "({}+{})", "{}*{}", "{}:{}", "{}/{}", "{} %in% {}", "({})**2", "[{}]^3"]

    def written(depth):
        if not depth:
            return choose(operands)
        return choose(forms).format(written(depth - 1), written(choose(range(depth))))

    for _ in range(200):
        formula = f"{written(3)} - {written(1)}"
        expected = [":".join(x.expr for x in term.factors) for term in Formula(formula)]
        assert terms(formula) == expected[1:], formula


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("", []),
        ("~ 0 + a + 1", ["a"]),
        ("a.clip(2,4).round():b", ["a.clip(2, 4).round():b"]),
        ("(a>3).astype(int) + b", ["(a > 3).astype(int)", "b"]),
        ("np.log(a)\n  .clip(0, 1)\n+ b", ["np.log(a).clip(0, 1)", "b"]),
        ("`two words`.clip(0, 9)/a", ["`two words`.clip(0, 9)", "`two words`.clip(0, 9):a"]),
        ("C(`class`) + np.log(`n`)", ["class", "np.log(`n`)"]),
        ("I(`floor m²`/`it's (net)`)", ["I(`floor m²` / `it's (net)`)"]),
        ('I(`a` == "a `a` (0, 5]") + b', ["I(`a` == 'a `a` (0, 5]')", "b"]),
        (r"""I(`a` == 'it\'s "`b`"')""", [r"""I(`a` == 'it\'s "`b`"')"""]),
    ],
)
def test_where_terms_end(formula, expected):
    assert terms(formula) == expected


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a +", "a term is missing at its end"),
        ("two words", "'words' is out of place at character 5.*backticks"),
        ("(a > 3):b", "'>' is out of place.*inside I"),
        ("np.log(a", r"the \( at character 7 has no partner"),
        ("I(a == 'x)", "the ' at character 8 has no partner"),
        ("c ~ a", "pass the target as y"),
        ("a - 1", "removes the intercept"),
        ("2:a", "the number 2 in a term"),
        ("a**b", "takes a whole number"),
        ("(" * 5000 + "a" + ")" * 5000, "nested over 50 deep"),
        ("a.clip(0, 1).to_csv('f')", "to_csv is not allowed"),
        ("`a`.values", "is not allowed"),
    ],
    ids=lambda text: text[:20],
)
def test_a_refusal_names_the_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        terms(formula)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (".", ["a", "b", "two words"]),
        (". - b - c", ["a", "two words"]),
        (".-`two words`+a:c", ["a", "b", "a:c"]),
        ("(.)**2 - a:b", ["a", "b", "two words", "a:two words", "b:two words"]),
        ("c:(. - a) + I(a == '.')", ["I(a == '.')", "c:b", "c:two words"]),
        (". + C(a):b", ["a", "b", "two words", "a:b"]),
        (". - a + C(a):b", ["b", "two words", "a:b"]),
    ],
)
def test_a_dot_stands_for_the_remaining_columns(formula, expected):
    assert terms(write_out_dot(formula, TABLE, ["a", "b", "two words"])) == expected


def test_a_misspelt_name_is_not_taken_from_a_dot_in_silence():
    with pytest.raises(ValueError, match="did you mean 'class'"):
        write_out_dot(". - clas", TABLE, NAMES)


@pytest.mark.parametrize(
    "formula",
    [
        *("young:power", "young/power", "young*power", "young:garage", "area + area:young"),
        *("area:young", "I(power > 0.5):power", "young:garage:power", "power + young:power"),
    ],
)
def test_booleans_in_interactions_agree_with_patsy(formula):
    draw = np.random.default_rng(0)
    X = pd.DataFrame(draw.random((200, 2)) < 0.6, columns=["young", "garage"])
    X = X.assign(power=draw.random(200), area=draw.choice([*"abc"], 200), y=draw.poisson(3, 200))
    expected = smf.glm(f"y ~ {formula}", X, family=sm.families.Poisson()).fit()
    model = GLM(formula=formula).fit(X, X["y"])
    assert_allclose(model.predict(X), expected.mu, rtol=1e-6)
    assert_allclose(model.predict(X.astype({"young": int})), expected.mu, rtol=1e-6)


def test_a_boolean_is_one_slope_where_that_is_the_same_model_and_else_has_the_base_false():
    X, y = {"young": [True] * 3 + [False] * 2, "x": [0, 1, 2, 0, 1]}, [1, 3, 9, 1, 2]
    crossed, nested = (GLM(formula=f).fit(X, y).coef_table().index for f in ("young*x", "young/x"))
    assert list(crossed[1:]) == ["young", "x", "young:x"]
    assert list(nested[1:]) == ["young[True]", "young[False]:x", "young[True]:x"]


WIDE = pd.DataFrame(np.random.default_rng(0).random((100, 30))).add_prefix("v")
ALL = f"({'+'.join(WIDE)})"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("*".join(WIDE), "too many terms, and the limit is 10,000"),
        (f"{ALL}**5", "too many terms"),
        (f"{ALL}**3:{ALL}**3", "too many terms"),
        (f"{ALL}**3", "4,495 coefficients for 100 rows"),
        ("bs(v0, df=500):bs(v1, df=500)", "at least 250,000 coefficients"),
    ],
    ids=lambda text: text[-16:],
)
def test_a_formula_that_is_too_large_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        GLM(formula=formula).fit(WIDE, WIDE["v29"])


@pytest.mark.parametrize("rows_each", [1, 2])
def test_an_identifier_is_refused(rows_each):
    X = {"policy": [f"P{i}" for i in range(4500)] * rows_each}
    with pytest.raises(ValueError, match=r"'policy' alone has 4,500.*identifier"):
        GLM().fit(X, np.ones(4500 * rows_each))


@pytest.mark.parametrize("sizes", [[300], [12, 15], [2] * 5])
def test_a_table_with_a_coefficient_for_each_row_is_fitted(sizes):
    X = pd.DataFrame(itertools.product(*map(range, sizes))).add_prefix("v").astype(str)
    y = np.random.default_rng(0).integers(1, 20, len(X))
    assert_allclose(GLM(formula="*".join(X)).fit(X, y).predict(X), y, rtol=1e-5)
