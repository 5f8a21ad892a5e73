from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import mean_tweedie_deviance

from actml.metrics import deviance_difference_test

POWERS = st.sampled_from([0, 1, 1 + 1e-9, 1.5, 2, 3])


def simulate(seed, n=60):
    random = np.random.default_rng(seed)
    return random.lognormal(0, 0.5, (5, n))


@given(st.integers(0, 99), st.sampled_from([0, 1, 1.5, 2, 3]), st.booleans())
def test_the_difference_is_that_of_scikit_learns_deviances(seed, power, rebalance):
    y, a, b, years, weight = simulate(seed)
    y *= (y > 1) | (power >= 2)
    test = deviance_difference_test(y, a, b, power, rebalance, exposure=years, sample_weight=weight)
    deviances = [
        mean_tweedie_deviance(
            y / years, scale * x / years, sample_weight=weight * years, power=power
        )
        for x, scale in ((x, weight @ y / (weight @ x) if rebalance else 1) for x in (a, b))
    ]
    expected = (deviances[1] - deviances[0]) * (weight @ years) / weight.sum()
    assert test.difference == pytest.approx(expected)


@given(st.integers(0, 99), POWERS, st.floats(1e-3, 1e6))
def test_no_unit_level_or_order_changes_the_p_value(seed, power, unit):
    y, a, b, years, weight = simulate(seed)
    rows = {"exposure": years, "sample_weight": weight}
    test = deviance_difference_test(y, a, b, power, **rows)
    swapped = deviance_difference_test(y, b, a, power, **rows)
    assert_allclose(astuple(swapped), np.multiply(astuple(test), [-1, 1, 1]))
    for other in (
        deviance_difference_test(unit * y, unit * a, 7 * b, power, **rows),
        deviance_difference_test(y, a, b, power, exposure=unit * years, sample_weight=weight / 9),
        deviance_difference_test(y, a, b, power, **rows, cluster=np.arange(len(y))),
    ):
        assert other.p_value == pytest.approx(test.p_value)


def test_it_is_the_paired_t_test_where_the_rows_that_differ_are_the_volatile_ones():
    y, a, b, *_ = simulate(0)
    y[:20], a[20:], b[20:] = 5 * y[:20] ** 2, 1, 1
    expected = stats.ttest_rel((y - b) ** 2, (y - a) ** 2)
    test = deviance_difference_test(y, a, b, power=0, rebalance=False)
    assert test.difference / test.std_error == pytest.approx(expected.statistic)
    assert test.p_value == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("power", [0, 1, 1.5])
def test_the_error_is_the_scatter_over_books_even_where_rebalancing_moves_it(power):
    random = np.random.default_rng(0)
    mean = random.lognormal(0, 0.5, 2000)
    shape = mean ** (2 - power) / 2
    books = random.gamma(shape, mean / shape, (300, 2000))
    tests = [astuple(deviance_difference_test(y, mean, mean**1.5, power)) for y in books]
    differences, errors, _ = np.transpose(tests)
    assert errors.mean() == pytest.approx(differences.std(), rel=0.08)


def test_a_segment_that_has_had_no_large_loss_is_no_evidence():
    random, segment = np.random.default_rng(0), np.arange(2000) < 100
    # Twice the right price and 0.396 times it have the same expected deviance.
    cheap, dear = np.where(segment, 0.396, 1), np.where(segment, 2, 1)
    books = (random.lognormal(0, 2, (300, 2000))) * (random.random((300, 2000)) < 0.1)
    assert np.mean([deviance_difference_test(y, cheap, dear).p_value < 0.05 for y in books]) < 0.05


def test_copies_of_a_row_in_one_cluster_add_no_evidence():
    y, a, b, *_ = simulate(0)
    copies = [np.repeat(x, 5) for x in (y, a, b, np.arange(len(y)))]
    clustered = deviance_difference_test(*copies[:3], cluster=copies[3])
    assert_allclose(astuple(clustered), astuple(deviance_difference_test(y, a, b)))
    assert deviance_difference_test(*copies[:3]).std_error < 0.5 * clustered.std_error


def test_rounding_is_no_difference():
    y, a, *_ = simulate(0)
    assert astuple(deviance_difference_test(y, a, (3 * a).astype("float32"))) == (0, 0, 1)


def test_recoveries_and_rows_priced_at_nothing_count_as_they_stand():
    y, a, b = np.array([[-1, 4, 0, 0], [1, 2, 0, 0], [2, 1, 3, 0]])
    expected = 2 * (-1 * np.log(1 / 2) + 4 * np.log(2) + 3) / 4
    assert deviance_difference_test(y, a, b, rebalance=False).difference == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [0, 1], [1, 1]), r"y_pred is 0 or less in 1 row \(first: row 0\)"),
        (([1, 2], [1, 1], [3, -1]), "y_other is 0 or less"),
        (([0, 0], [1, 2], [1, 1]), "positive total loss"),
        (([1, 2], [1, 2], [0, 0]), "cannot be rebalanced"),
        (([1, 2], [1, 2], [1, 1], 0.5), "power must be"),
        (([1, 2], [1, 2], [1, 1], "auto"), "power must be"),
        (([1], [1], [2], 1, False), "at least two rows"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        deviance_difference_test(*arguments)
