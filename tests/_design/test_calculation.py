"""What a formula's expressions may and may not do."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

from actml import GLM
from actml._design import vocabulary
from actml._design.formula import Expression, learn_expressions
from actml._design.table import Table
from actml._parts import Parts

X = pd.DataFrame({"x": [0.25, 0.5, 2, 3], "zone": ["A1", " b2", None, "A3"], "_w": [1, 2, 2, 1]})


def learned(rows, text):
    expression = Expression.on(Table(rows), text)
    learn_expressions([expression], Parts(Table(rows)))
    return expression


def evaluate(text):
    return learned(X, text).evaluate(Table(X))[0].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2**-1 * `_w`", [0.4375, 0.75, -3, -8.5]),
        ("x // 2 + x % 2 / 2", [0.125, 0.25, 1, 1.5]),
        ("(x > 0.3) & ~(x >= 3) | (x == 0.25)", [True, True, True, False]),
        ("-(x > 1)", [0, 0, -1, -1]),
        ("np.where(zone != 'A1', x, np.inf)", [np.inf, 0.5, 2, 3]),
        ("np.select([x < 1, x <= 2], ['low', 'mid'], default='`x`')", ["low", "low", "mid", "`x`"]),
        ("np.digitize(x, [0.5, 3], right=True)", [0, 0, 1, 1]),
        ("np.interp(x, (0, 2), (0, 8))", [1, 2, 8, 8]),
        ("np.round(np.clip(x, None, 2.26), 1)", [0.2, 0.5, 2, 2.3]),
        ("np.isin(x, [2])", [False, False, True, False]),
        ("np.log2(x).clip(lower=-1).abs().round()", [1, 1, 1, 2]),
        ("x.between(0.5, 2).astype(int)", [0, 1, 1, 0]),
        ("x.where(x < 3, 0).mask(x < 1, 1)", [1, 1, 2, 0]),
        ("zone.isin(['A1', 'A3']) + zone.isna() - zone.notna()", [0, -1, 1, 0]),
        ("zone.map({'A1': 1.5}).fillna(1)", [1.5, 1, 1, 1]),
        (
            "zone.fillna('none').replace({'A3': 'A1'}).replace(' b2', 'B')",
            ["A1", "B", "none", "A1"],
        ),
        ("zone.fillna('z').str.strip().str.upper().str[:1] + '!'", ["A!", "B!", "Z!", "A!"]),
        ("zone.fillna('').str.lower().str.startswith('a')", [True, False, False, True]),
        ("zone.fillna('').str.slice(1).str.endswith('2')", [False, True, False, False]),
    ],
)
def test_allowed_expressions(text, expected):
    assert evaluate(text) == expected


def test_numpy_functions_are_numpys():
    for name in (*vocabulary._OF_ONE, *vocabulary._OF_TWO):
        others = [2] * (name in vocabulary._OF_TWO)
        found = evaluate(f"np.{name}(x / 4{', 2' * len(others)})")
        assert found == getattr(np, name)(X["x"] / 4, *others).tolist()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(__import__('os').getcwd())", "is not allowed; a formula may use columns"),
        ("eval('x')", "eval is not allowed"),
        ("C(open('f'))", "open is not allowed"),
        ("{x.__class__}", "is not allowed"),
        ("I(x.values)", "is not allowed"),
        ("np.load('f')", "np.load is not allowed"),
        ("np.random.rand(4)", "rand is not allowed"),
        ("I(x.to_csv('f'))", "to_csv is not allowed"),
        ("I(x.apply('to_csv'))", "apply is not allowed"),
        ("I((lambda: x)())", "is not allowed"),
        ("I([v for v in x])", "is not allowed"),
        ("I((y := x))", "is not allowed"),
        ("I(f'{x}')", "is not allowed"),
        ("I(x[0])", "is not allowed"),
        ("I(1 < x < 2)", "single comparisons"),
        ("I(1 << 99)", "is not allowed"),
        ("np.log(*x)", "is not allowed"),
        ("I(x.clip(**{'lower': 1}))", r"argument \*\* is not allowed"),
        ("bs(x, df=4, _state={})", "argument _state is not allowed"),
        ("I(_w)", "underscore; put a column in backticks"),
        ("np.log(x, x)", "takes 1"),
        ("np.log(x, out=x)", r"np.log\(\) got an unexpected keyword argument 'out'"),
        ("I(x.clip(1, inplace=True))", "unexpected keyword argument 'inplace'"),
        ("I(x.astype('U999999999'))", "astype takes one of"),
        ("I(x + 9**9**9)", "too large"),
        ("I(x + 9**20**20)", "too large"),
        ("I(zone == 'a' * 10**10)", "arithmetic is for numbers"),
        ("I(zone == '%9999999999d' % 1)", "arithmetic is for numbers"),
        ("I(x.isin([0] * 10**10))", "arithmetic is for numbers"),
        ("I(zone * 10**10)", "could not convert"),
        ("np.multiply(zone, 10**10)", "could not convert"),
        ("bs(x, df=10**9)", "df must be a whole number of at most 500"),
        ("cr(x, df=1)", "leaves one between the bounds"),
        ("np.add([[1], [2]], [1, 2])", "may not hold lists"),
        ("np.add([np.log([1]), np.log([2])], [1, 2])", "may not hold lists"),
        ("np.add([np.log([x]), np.log([x])], [x, x])", "may not hold lists"),
        ("np.round(x, 10**9)", "at most 20 decimals"),
        ("poly(x, 10**9)", "degree must be"),
        ("bs(x, knots=x)", "only constants"),
        ("I(2 * bs(x, df=4))", "must be outermost"),
        ("(x + zone)**99", "interactions of order 99"),
        ("I(" + "-" * 150 + "x)", "nested over 100 deep"),
        ("I(" + "-" * 50_000 + "x)", "cannot read"),
        ("I(2)", "one value for each row"),
        ("lag(x)", "depends on other rows"),
        ("I(x.isin(x * 2))", "depends on other rows"),
    ],
    ids=lambda text: text[:30],
)
def test_all_else_is_refused_at_fit(formula, message):
    with pytest.raises(ValueError, match=message):
        GLM(formula=formula).fit(X, [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("text", "defaults"),
    [
        ("bs(x, df=6)", "extrapolation='clip'"),
        ("bs(x, 3)", "extrapolation='clip'"),
        ("bs(x, knots=[2, 2, 5], degree=1, include_intercept=True)", "extrapolation='clip'"),
        ("bs(x, df=4, degree=0, lower_bound=1, upper_bound=8, extrapolation='extend')", ""),
        ("cr(x, df=4)", "constraints='center'"),
        ("cs(x, df=2)", "constraints='center'"),
        ("cr(x, knots=[5, 2], constraints=None, extrapolation='clip')", ""),
        ("cc(x, df=3, lower_bound=0, upper_bound=12)", "constraints='center'"),
        ("cc(x, knots=[3, 6])", "constraints='center'"),
        ("poly(scale(x), 3)", ""),
        ("poly(x, degree=2, raw=True)", ""),
        ("center(np.exp(x / 9))", ""),
        ("scale(x, center=False)", ""),
        ("scale(x, 2, 5)", ""),
        ("standardize(x)", ""),
    ],
)
def test_transforms_agree_with_formulaic_on_new_rows(text, defaults):
    random = np.random.default_rng(0)
    old, new = (pd.DataFrame({"x": random.uniform(a, b, 50)}) for a, b in ((0, 10), (-2, 14)))
    theirs = model_matrix(f"0 + {text[:-1]}, {defaults})", old, ensure_full_rank=False)
    expression = learned(old, text)
    assert_allclose(expression.evaluate(Table(old)), theirs, atol=1e-13)
    expected = theirs.model_spec.get_model_matrix(new)
    assert_allclose(expression.evaluate(Table(new)), expected, atol=1e-13)
    assert expression.width == expected.shape[1]


def test_joined_text_is_missing_where_a_part_is():
    model = GLM(formula="C(zone + '/' + np.where(x > 1, 'big', 'small'))").fit(X, [1, 2, 3, 4])
    assert set(model.relativities()["level"]) == {"A1/small", " b2/small", "(missing)", "A3/big"}
    assert_allclose(model.predict(X[2:3]), 3)


def test_a_transform_that_appears_twice_remembers_both_times():
    model = GLM("normal", formula="I(center(x) * center(x))").fit({"x": [0, 1, 2]}, [1, 0, 1])
    assert_allclose(model.predict({"x": [4, 5]}), [9, 16])


def test_lost_knots_are_an_error_and_are_not_learned_again():
    expression = learned(X, "bs(x, df=4)")
    expression.learned[0].clear()
    with pytest.raises(ValueError, match="knots or scales"):
        expression.evaluate(Table(X))
