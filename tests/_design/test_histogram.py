"""Cuts and knots follow the weight, as a sort of all the rows would place them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from actml._design.histogram import bucket_of, histograms
from actml._parts import Parts

RANDOM = np.random.default_rng(0)
N = 20_000
WEIGHT = RANDOM.gamma(2, size=N)
COLUMNS = {
    "normal": RANDOM.normal(size=N),
    "thirty orders of magnitude": np.exp(RANDOM.normal(0, 10, N)),
    "the whole range of floats": np.r_[-1.7e308, 1.7e308, RANDOM.normal(size=N - 2)],
    "a rare sentinel": np.where(RANDOM.random(N) < 1e-3, -9999, RANDOM.random(N) / 1e6),
    "far from 0": 1e9 + RANDOM.random(N),
    "blanks": np.where(RANDOM.random(N) < 0.3, np.nan, RANDOM.normal(size=N)),
}
TIED = {
    "ages": RANDOM.integers(18, 90, N).astype(float),
    "mostly 0": RANDOM.exponential(size=N) * (RANDOM.random(N) < 0.3),
}


def histogram(x, weight=WEIGHT, splits=()):
    parts = zip(np.split(x, splits), np.split(weight, splits), strict=True)
    return histograms(Parts(*(([own], w) for own, w in parts)))[0]


def shares_below(points, x):
    return np.array([WEIGHT[x < point].sum() for point in points]) / WEIGHT[~np.isnan(x)].sum()


@pytest.mark.parametrize("name", COLUMNS)
def test_cuts_and_knots_are_weighted_quantiles(name):
    x, even = COLUMNS[name], np.arange(1, 10) / 10
    found = histogram(x)
    assert_allclose(shares_below(found.cuts(10), x), even, atol=1e-3)
    assert_allclose(
        shares_below(found.cuts(10, True), x), (1 - np.cos(np.pi * even)) / 2, atol=1e-3
    )
    low, *inner, high = found.knots(11)
    assert (low, high) == (np.nanmin(x), np.nanmax(x))
    assert_allclose(shares_below(inner, x), even, atol=2e-3)


@pytest.mark.parametrize("name", ["normal", "blanks", *TIED])
def test_order_partitions_and_units_leave_each_row_in_its_band(name):
    def bands(x, *others):
        return bucket_of(x, np.array(histogram(x, *others).cuts(48, fine_tails=True)))

    x = (COLUMNS | TIED)[name]
    expected, order = bands(x), np.argsort(x)
    assert_array_equal(bands(x[order], WEIGHT[order], [1, 700, 19_000]), expected[order])
    assert_array_equal(bands(x, WEIGHT * 365.25), expected)
    assert_array_equal(bands(x * 0.746 + 32), expected)


def test_a_heavy_value_has_a_band_of_its_own_and_the_rest_share_the_others():
    x = TIED["mostly 0"]
    cuts = histogram(x).cuts(10)
    assert len(cuts) == 9
    assert 0 < cuts[0] <= x[x > 0].min()
    assert_allclose(np.diff([*shares_below(cuts, x), 1]), 0.3 / 9, atol=1e-3)


@pytest.mark.parametrize(("value", "knots"), [(7.0, [7.0]), (np.nan, []), (np.inf, [])])
def test_a_column_without_two_values_has_no_cuts(value, knots):
    found = histogram(np.full(N, value))
    assert (found.cuts(5), found.knots(5)) == ([], knots)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_cuts_have_the_digits_of_the_data(dtype):
    x = np.array([-0.3, 0.1, 0.6, 0.7, 0.9, 1234.5], dtype)
    assert histogram(x, np.ones(6)).cuts(9) == [0, 0.6, 0.7, 0.9, 1000]


@settings(max_examples=60)
@given(st.data(), st.sampled_from([32, 64]), st.integers(2, 12))
def test_no_band_is_empty_and_few_values_each_get_one(data, width, n):
    values = st.floats(width=width, allow_nan=False, allow_infinity=False)
    x = np.array(data.draw(st.lists(values, min_size=1, max_size=20)), f"float{width}")
    cuts = np.array(histogram(x, np.ones(len(x))).cuts(n)).astype(x.dtype)
    found = bucket_of(x, cuts)
    assert_array_equal(found, np.searchsorted(cuts, x, side="right"))
    assert len({*found}) == len(cuts) + 1 <= n
    assert len({*x}) > n or len({*found}) == len({*x})
