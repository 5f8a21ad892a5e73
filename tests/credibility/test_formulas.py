import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from actml.credibility import (
    accuracy_credibility,
    class_credibility,
    credibility_from_errors,
    full_credibility_standard,
    partial_credibility,
    random_walk_weights,
)

# Boor's simulated estimates of a true mean of 80.
OWN = np.array([72.44, 79.06, 72.98, 79.74, 66.69, 86.38, 68.97, 78.61, 88.97, 74.97])
OTHER = np.array([104.15, 114.66, 112.75, 99.01, 103.04, 102.80, 106.23, 97.79, 101.63, 102.83])
PRINTED_Z = [0.50, 0.95, 0.99, 0.98, 0.95, 0.96, 0.89, 0.94, 0.90, 0.79]
PRINTED = np.array([88.30, 80.84, 73.38, 80.07, 68.51, 87.04, 73.07, 79.76, 90.24, 80.82])


@pytest.mark.parametrize(("probability", "tolerance"), [(0.9, 0.05), (0.99, 0.01), (0.95, 0.03)])
def test_a_poisson_count_at_the_standard_keeps_its_promise(probability, tolerance):
    n = full_credibility_standard(probability, tolerance)
    inside = np.diff(stats.poisson.cdf([n * (1 - tolerance), n * (1 + tolerance)], n))
    assert inside == pytest.approx(probability, abs=0.003)


def test_simulated_losses_at_the_standard_keep_its_promise():
    random, n = np.random.default_rng(0), full_credibility_standard(dispersion=2, severity_cv=2)
    losses = random.gamma(random.negative_binomial(n, 0.5, 100_000) / 4, 4)
    assert np.mean(np.abs(losses / n - 1) < 0.05) == pytest.approx(0.9, abs=0.003)


@given(st.floats(1e-3, 1082))
def test_partial_credibility_keeps_the_fluctuation_of_the_standard(n):
    assert partial_credibility(n, 1082) * stats.poisson.std(n) / n == pytest.approx(1082**-0.5)


def test_boors_best_constant_is_not_the_printed_one():
    result = accuracy_credibility(np.full(10, 80), OWN, OTHER)
    errors = result.first_error, result.second_error, result.distance
    assert errors == pytest.approx((55.46005, 626.27251, 850.94440), abs=5e-6)
    assert (result.z, credibility_from_errors(*errors)) == pytest.approx([0.835399] * 2, abs=5e-7)
    assert result.error == pytest.approx(32.405, abs=5e-4)
    assert np.mean((0.96 * OWN + 0.04 * OTHER - 80) ** 2) == pytest.approx(45.6, abs=0.05)
    assert np.mean((PRINTED - 80) ** 2) == pytest.approx(44.86, abs=0.005)


@pytest.mark.parametrize("year", range(2, 11))
def test_boors_running_rule(year):
    i = year - 1
    bias = OTHER[i] - PRINTED[i - 1]
    z = credibility_from_errors(OWN[:year].var(ddof=1), OTHER[:year].var(ddof=1) + bias**2).round(2)
    errata = {2: (0.97, 80.13), 4: (0.98, 80.13)}
    expected = errata.get(year, (PRINTED_Z[i], PRINTED[i]))
    assert (z, z * OWN[i] + (1 - z) * OTHER[i]) == pytest.approx(expected, abs=0.005)


@given(st.integers(0, 1000), st.floats(1e-9, 1e9))
def test_no_blend_beats_z_in_any_unit(seed, unit):
    random = np.random.default_rng(seed)
    (y, first, second), weight = random.normal(size=(3, 5)), random.uniform(size=5)
    blends = np.linspace(0, 1, 1001)[:, None]
    errors = (blends * first + (1 - blends) * second - y) ** 2 @ weight
    result = accuracy_credibility(y * unit, first * unit, second * unit, weight)
    assert result.z == pytest.approx(errors.argmin() / 1000, abs=1e-3)


def test_class_credibility_is_best_for_simulated_means():
    random = np.random.default_rng(0)
    own, rest = random.normal([[10], [11]], np.sqrt([[400 / 100], [900 / 300]]), (2, 200_000))
    for whole, other in ((False, rest), (True, (100 * own + 300 * rest) / 400)):
        best = accuracy_credibility(np.full(len(own), 10), own, other).z
        z = class_credibility(100, 400, 300, 900, -1, whole_group=whole)
        assert z == pytest.approx(best, abs=0.005)


@given(st.integers(1, 12), st.floats(0.01, 100), st.floats(0, 100))
def test_random_walk_weights_are_boors_and_least_squares(n, noise, step):
    weights, f = random_walk_weights(n, noise, step), [1, noise + step]
    while len(f) < n:
        f.append((2 * noise + step) * f[-1] - noise**2 * f[-2])
    age = np.arange(n)[::-1]
    covariance = noise * np.eye(n) + step * np.minimum.outer(age, age)
    for expected in (noise**age * f[:n], np.linalg.solve(covariance, np.ones(n))):
        assert_allclose(weights, expected / expected.sum(), atol=1e-10)


def test_a_long_random_walk_tends_to_exponential_smoothing():
    assert random_walk_weights(2000, 1e9, 1e9)[-1] == pytest.approx((5**0.5 - 1) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: full_credibility_standard(90), "write 5% as 0.05"),
        (lambda: full_credibility_standard(tolerance=0), "above 0"),
        (lambda: full_credibility_standard(dispersion=0), "nothing varies"),
        (lambda: partial_credibility([1, -1], 10), "volume is negative"),
        (lambda: partial_credibility(np.nan, 10), "volume is missing"),
        (lambda: accuracy_credibility([1, 2], [1, 1], [1, 1]), "the same"),
        (lambda: accuracy_credibility([1, 2], [1, 1], [1]), "1 values for 2 rows"),
        (lambda: credibility_from_errors(0, 0), "never differ"),
        (lambda: credibility_from_errors(1, 1, 5), "correlation"),
        (lambda: class_credibility(0, 1, 1, 1, 1), "exposure must be above 0"),
        (lambda: random_walk_weights(3, 0, 0), "both variances"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
