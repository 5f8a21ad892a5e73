"""The terms s, te, band and shrunk: their bases, their levels, and what they refuse."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from actml import GLM
from actml._design.smooths import SmoothCurve, SmoothSurface, band_labels
from actml._design.training_column import TrainingColumn
from actml._parts import Parts

RANDOM, N = np.random.default_rng(0), 400
X = pd.DataFrame(
    {
        "x": RANDOM.normal(size=N),
        "z": RANDOM.random(N),
        "k": RANDOM.integers(-2, 12, N),
        "a": RANDOM.choice(list("pqr"), N),
        "code": RANDOM.choice(["01", "02", "10"], N),
        "flag": RANDOM.random(N) < 0.5,
        "grade": pd.Categorical(RANDOM.choice(["lo", "hi"], N), ["lo", "mid", "hi"], ordered=True),
    }
)
Y = RANDOM.poisson(np.exp(1 + np.sin(2 * X["x"]) + X["z"] * X["flag"] + (X["grade"] == "hi")))
KNOTS = np.array([-2.0, -1.5, 0.0, 0.3, 4.0])


def fit(formula, rows=X):
    return GLM(formula=formula).fit(rows, Y)


def natural(knots, heights):
    return CubicSpline(knots, heights, bc_type="natural")


@pytest.fixture
def curve():
    smooth = SmoothCurve(knots=KNOTS.tolist())
    column = TrainingColumn(Parts(X["x"].to_numpy()), Parts(X["z"].to_numpy()))
    return smooth, smooth.learn(column)


def test_the_basis_is_the_natural_splines_centred_by_weight_and_straight_beyond(curve):
    smooth, learned = curve
    at_knots, within = smooth.apply(KNOTS, learned), np.linspace(-2, 4, 50)
    assert np.linalg.matrix_rank(np.c_[np.ones(5), at_knots]) == 5
    expected = natural(KNOTS, at_knots)
    assert_allclose(smooth.apply(within, learned), expected(within), atol=1e-12)
    for end, step in ((-2.0, -100.0), (4.0, 0.5)):
        beyond = smooth.apply(np.array([end + step]), learned)[0]
        assert_allclose(beyond, expected(end) + step * expected(end, 1), atol=1e-10)
    assert_allclose(X["z"].to_numpy() @ smooth.apply(X["x"].to_numpy(), learned), 0, atol=1e-10)


def test_the_penalty_is_the_integral_of_the_squared_second_derivative(curve):
    smooth, learned = curve
    coef, unit = np.array([1.0, -2, 0.5, 3]), (KNOTS + 2) / 6
    spline = natural(unit, smooth.apply(KNOTS, learned) @ coef)
    expected = quad(lambda t: spline(t, 2) ** 2, 0, 1, points=unit)[0]
    (root,), _ = smooth.penalties(learned)
    assert np.sum((root @ coef) ** 2) == pytest.approx(expected)


def test_rising_coefficients_give_a_rising_curve(curve):
    smooth, learned = curve
    steps = smooth.apply(np.linspace(-5, 9, 999), learned) @ np.tril(np.ones((4, 4)))
    assert np.diff(steps, axis=0).min() > -1e-12


def test_a_surface_is_a_spline_of_splines_with_a_penalty_along_each_axis():
    second = np.array([0, 0.2, 1])
    smooth = SmoothSurface(knots=[KNOTS.tolist(), second.tolist()])
    learned = smooth.learn(TrainingColumn(Parts(X[["x", "z"]].to_numpy().T)))
    coef = np.random.default_rng(1).normal(size=14)
    heights = np.r_[0, coef].reshape(5, 3)
    found = (smooth.apply(np.array([[1.0], [0.7]]), learned) + learned["means"]) @ coef
    assert_allclose(found, natural(second, natural(KNOTS, heights)(1.0))(0.7))
    axes = ((KNOTS + 2) / 6, heights), (second, heights.T)
    for root, (knots, own) in zip(smooth.penalties(learned)[0], axes, strict=True):
        lines = natural(knots, own)
        expected = quad(lambda t, lines=lines: np.sum(lines(t, 2) ** 2), 0, 1, points=knots)[0]
        assert np.sum((root @ coef) ** 2) == pytest.approx(expected)


def test_labels_give_each_cut_in_full():
    assert band_labels([]) == ["any"]
    assert band_labels([-1, 0.1 + 0.2, 1e6]) == [
        "under -1",
        "-1 to under 0.30000000000000004",
        "0.30000000000000004 to under 1000000",
        "1000000 and over",
    ]


def test_a_band_is_the_factor_that_pandas_cuts():
    rows = X.assign(k=X["k"].mask(X["z"] < 0.1))
    cut = pd.cut(rows["k"], [-np.inf, 0, 5, np.inf], right=False)
    expected = fit("k", rows.assign(k=cut)).predict(rows.assign(k=cut))
    assert_allclose(fit("band(k, [0, 5])", rows).predict(rows), expected)


@pytest.mark.parametrize(
    ("operand", "is_in_order"),
    [
        *((x, True) for x in ("k", "k.clip(0, 9)", "grade", "band(x, n=4)")),
        *((x, False) for x in ("C(k)", "C(k // 2)", "code", "flag", "x > 0")),
    ],
)
def test_numbers_bands_and_ordered_levels_have_neighbours(operand, is_in_order):
    assert fit(f"shrunk({operand})")._encoder.terms[0].shrunk == [is_in_order]


def test_numbers_are_in_order_of_size_and_an_empty_level_keeps_its_place():
    factors = fit("shrunk(k) + shrunk(grade)")._encoder.factors
    assert factors["k"].levels == [str(k) for k in range(-2, 12)]
    assert factors["grade"].levels == ["lo", "mid", "hi"]


@pytest.mark.parametrize(
    "names", [("two words", "my group", "a-b"), ("s", "shrunk", "band"), ("te", "by", "k")]
)
def test_a_column_may_have_any_name(names):
    formula = "s({0}, k=4, by={1}) + shrunk({1}, band({2}, n=3))"
    rows = X[["x", "a", "z"]].set_axis(names, axis=1)
    written = [name if name.isidentifier() else f"`{name}`" for name in names]
    expected = fit(formula.format("x", "a", "z")).predict(X)
    assert_allclose(fit(formula.format(*written), rows).predict(rows), expected)


def test_every_kind_of_table_gives_one_fit():
    formula, array = (
        "s(x0, k=5) + shrunk(band(x1, n=4)) + shrunk(x2)",
        X[["x", "z", "k"]].to_numpy(),
    )
    rows = pd.DataFrame(array).add_prefix("x")
    expected = fit(formula, rows).predict(rows)
    for own in pl.from_pandas(rows), pa.table(rows), array, sparse.csr_array(array):
        assert_allclose(fit(formula, own).predict(own), expected)
    scaled = make_pipeline(StandardScaler(), GLM(formula=formula)).fit(array, Y)
    assert_allclose(scaled.predict(array), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("te(x)", r"two columns.*s\(\) takes one"),
        ("s(x, z)", r"one column.*te\(\) takes two"),
        ("te(x, x)", "the same column twice"),
        ("te(x, z, k=[3])", "one for each column"),
        ("te(x, z, k=30)", "at most 500"),
        ("s(x, k=2)", "3 or more"),
        ("s(x, df=5)", "unexpected keyword argument 'df'"),
        ("s(x, knots=[0, 2, 1])", "rising order"),
        ("s(x, monotone=True)", "'increasing' or 'decreasing'"),
        ("s(x, by=3)", "constant 3 where a column belongs"),
        ("s(x, by='a')", "without quotes"),
        ("s(x):s(z)", r"write te\(x, z\)"),
        ("C(s(x))", "a factor of a curve"),
        ("I(s(x))", "must be outermost"),
        ("s(flag)", "three distinct values"),
        ("s(x * 1e200)", "rescale"),
        ("s(code)", "'code' is text or categorical"),
        ("s(log(abs(k)))", r"infinite in \d+ rows"),
        ("s(x.where(flag, np.nan))", "missing"),
        ("band(grade, n=3)", "'grade' is text or categorical"),
        ("band(1 / k, n=3)", r"infinite in \d+ rows"),
        ("band(x, 5)", "either the cuts.*or n=10"),
        ("band(x, [0], n=3)", "either the cuts"),
        ("band(x, [1, 0])", "rising order"),
        ("band(x, n=1)", "from 2 to 500"),
        ("band(x, [0], fine_tails=True)", "goes with n"),
        ("shrunk()", "one factor or several"),
        ("shrunk(a, a)", "different ones"),
        ("shrunk(a + code)", "ambiguous"),
        ("shrunk(s(x))", "factors and bands"),
        ("shrunk(a):x", "cannot be multiplied"),
        ("C(shrunk(a))", "inside another call"),
        ("shrunk(a) + a", "the same cells"),
        ("shrunk(a, code) + shrunk(code, a)", "the same cells"),
        ("shrunk(k, a) + k", "both as a number and as a factor"),
        ("abs(k) + shrunk(abs(k), a)", r"abs\(k\) both as a number"),
        ("shrunk(a, monotone='increasing')", "levels are in order"),
    ],
)
def test_a_bad_term_gets_its_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula)
