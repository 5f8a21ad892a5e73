"""The figures that Ismail and Ahmad Anuar, and Robertson, print."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from actml.distributions import (
    AggregateLoss,
    Binomial,
    Burr,
    NegativeBinomial,
    Poisson,
    TabulatedCount,
    Weibull,
)

BURR = Burr(alpha=3.778263226, gamma=1.516886923, scale=86426.43339)
DEDUCTIBLES, LIMITS = [5e3, 1e4, 1.5e4, 2e4], [4e4, 6e4, 8e4, 1e5]
TREATY = np.array([1e5, 3e5, 5e5, 7e5, 1e5]), np.array([2e5, 2e5, 2e5, 2e5, 8e5])


def as_printed(values, printed, places=0):
    assert_allclose(values, printed, rtol=0, atol=0.5 * 10.0**-places)


def normal_insolvency(total, premium):
    return stats.norm.sf(premium, total.mean(), np.sqrt(total.var()))


def test_tables_3_and_4_loss_elimination():
    as_printed(BURR.mean(), 38_131)
    points = [1000, 5000, 10_000, 20_000, 40_000, 60_000, 80_000]
    means = [998.27, 4902.40, 9460.91, 17_197.19, 27_332.77, 32_528.78, 35_123.51]
    as_printed(BURR.limited_moment(points), means, 2)
    as_printed(BURR.loss_elimination_ratio(points[:4]), [0.026, 0.129, 0.248, 0.451], 3)
    as_printed(1 - BURR.loss_elimination_ratio(points[4:]), [0.283, 0.147, 0.079], 3)


@pytest.mark.parametrize(
    ("risks", "chance", "layer", "mean", "deviation", "insolvency"),
    [
        (3000, 0.2, {"retention": 5e3}, 19_937_056, 1_071_492, 0.002627),
        (3000, 0.2, {"retention": 2e4}, 12_560_178, 864_187, 0.014624),
        (3000, 0.4, {"retention": 1e4}, 34_403_900, 1_340_023, 0.000059),
        (3000, 0.3, {"retention": 1.5e4}, 22_104_856, 1_113_820, 0.001456),  # printed 0.001460
        (1000, 0.2, {"retention": 2e4}, 4_186_726, 498_938, 0.104071),  # printed 498,939
        (3000, 0.2, {"limit": 4e4}, 16_399_665, 674_696, 0.000133),
        (3000, 0.2, {"limit": 1e5}, 21_866_758, 1_022_471, 0.000668),
        (3000, 0.3, {"limit": 8e4}, 31_611_156, 1_123_712, 0.000012),
        (2000, 0.2, {"limit": 6e4}, 13_011_511, 694_019, 0.002460),
    ],
)
def test_tables_5_to_10_insolvency(risks, chance, layer, mean, deviation, insolvency):
    total = AggregateLoss(Binomial(risks, chance), BURR, **layer)
    as_printed([total.mean(), np.sqrt(total.var())], [mean, deviation])
    as_printed(normal_insolvency(total, 1.15 * total.mean()), insolvency, 6)


def test_tables_12_to_15_loaded_deductibles_and_limits():
    above = {1: [33_228, 28_670, 24_561, 20_934], 0.9: [36_804, 32_203, 28_013, 24_267]}
    for r, printed in (above | {0.7: [47_426, 42_740, 38_382, 34_389]}).items():
        as_printed(BURR.ph_transform(r).layer_moment(DEDUCTIBLES, np.inf), printed)
    below = {1: [27_333, 32_529, 35_124, 36_445], 0.8: [29_286, 36_068, 39_960, 42_228]}
    for r, printed in (below | {0.7: [30_353, 38_106, 42_875, 45_849]}).items():
        as_printed(BURR.ph_transform(r).limited_moment(LIMITS), printed)

    total = AggregateLoss(Binomial(3000, 0.2), BURR, retention=5e3)
    as_printed(
        normal_insolvency(total, 600 * BURR.ph_transform(0.9).layer_moment(5e3, np.inf)), 0.023, 3
    )
    total = AggregateLoss(Binomial(3000, 0.2), BURR, limit=4e4)
    as_printed(
        normal_insolvency(total, 600 * BURR.ph_transform(0.8).limited_moment(4e4)), 0.0412, 4
    )


def test_table_16_thin_layers():
    retentions = [0, 5e3, 1e4, 2e4, 4e4, 8e4, 1e5, 1.6e5]
    for r, printed in {
        1: [490.24, 455.85, 410.90, 315.38, 165.32, 41.59, 21.68, 3.93],
        0.92: [491.01, 459.22, 417.38, 327.20, 180.61, 50.74, 27.87, 5.80],
        0.9: [491.20, 460.07, 419.02, 330.23, 184.65, 53.33, 29.67, 6.39],
    }.items():
        as_printed(0.1 * BURR.ph_transform(r).layer_moment(retentions, 5000), printed, 2)


def test_table_17_increased_limit_factors():
    for r, printed in {
        1: [1.041605, 1.045340, 1.045995, 1.046166],
        0.9: [1.057497, 1.064140, 1.065534, 1.065951],
        0.85: [1.067581, 1.076431, 1.078462, 1.079112],
    }.items():
        factors = BURR.ph_transform(r).increased_limit_factor([2e5, 3e5, 4e5, 5e5], 1e5)
        as_printed(factors, printed, 6)


def test_tables_18_to_21_treaty():
    as_printed(BURR.layer_moment(*TREATY), [1652.40, 30.10, 2.91, 0.56, 1685.97], 2)
    as_printed(
        BURR.ph_transform(0.95).layer_moment(*TREATY), [2033.77, 46.15, 5.04, 1.06, 2086.01], 2
    )
    premiums = {
        r: Poisson(100).ph_mean(r) * BURR.ph_transform(r).layer_moment(*TREATY)
        for r in (0.95, 0.9, 0.85)
    }
    as_printed(premiums[0.95], [204_337, 4637, 507, 106, 209_587])
    as_printed(premiums[0.9], [253_397, 7154, 884, 201, 261_635])
    as_printed(premiums[0.85], [315_181, 11_055, 1543, 383, 328_162])

    totals = [
        AggregateLoss(Poisson(100), BURR, retention=r, limit=w) for r, w in np.transpose(TREATY)
    ]
    variances = [12_596_760_695, 356_232_253, 41_096_487, 8_650_994, 14_506_333_740]
    # The parameters are printed to ten digits, and the variances to eleven.
    assert_allclose([total.var() for total in totals], variances, rtol=1e-8, atol=0.5)
    flat = [normal_insolvency(total, 1.1 * total.mean()) for total in totals]
    as_printed(flat, [0.4415, 0.4936, 0.4982, 0.4992, 0.4443], 4)
    loaded = list(map(normal_insolvency, totals, premiums[0.95]))
    as_printed(loaded, [0.3638, 0.4657, 0.4866, 0.4932, 0.3668], 4)
    # Those normal figures exceed the chance of any loss at all.
    as_printed(totals[1].sf(0), 0.046, 3)
    as_printed(totals[3].sf(0), 0.0005, 4)
    assert totals[1].sf(premiums[0.95][1]) < 0.046


def test_robertsons_first_example():
    five = TabulatedCount([0, 0, 0, 0, 0, 1])
    total = AggregateLoss.from_grid(five, [0.2] * 5, step=0.2, n_points=32, spread=True)
    rising = [3, 83, 563, 2083, 5603, 12389, 23669, 39749, 59669, 81189, 100816, 114496, 119376]
    as_printed(1e6 * total.probabilities, rising + rising[-2::-1] + [0] * 7)
    assert_allclose([total.mean(), total.var(), total.ppf(0.5)], [2.5, 5 / 12, 2.5])


def test_robertsons_small_cases():
    six = TabulatedCount([0] * 6 + [1])
    total = AggregateLoss.from_grid(six, [1], step=1, n_points=6, spread=True)
    assert_allclose(720 * total.probabilities, [1, 57, 302, 302, 57, 1], rtol=1e-9)
    as_printed(Poisson(1000).thin(WEIBULL.sf(1e5)).mean(), 19.7, 1)


WEIBULL, STEP = Weibull(shape=0.2537062505, scale=454.82609), 1e6 / 1024


@pytest.fixture(scope="module")
def cells():
    """His severity: pairs of cells keep their mass and mean, but for twelve that he sets."""
    edges = STEP * np.arange(0, 257, 2)
    survival = WEIBULL.sf(edges)
    mass, mean = -np.diff(survival), np.diff(WEIBULL.limited_moment(edges) - edges * survival)
    even = (np.arange(0, 256, 2) + 1.5) * mass - mean / STEP
    cells = np.column_stack([even, mass - even]).ravel()
    as_printed(cells[1], -0.20255, 5)
    cells[2:12] = [0.015, 0.015, 0.01, 0.005, 0.005, 0.005, 0.003, 0.003, 0.003, 0.003]
    left = mass[:6].sum() - cells[2:12].sum()
    cells[1] = mean[:6].sum() / STEP - cells[2:12] @ np.arange(2.5, 12) - left / 2
    cells[0] = left - cells[1]
    cells[255] += survival[-1]
    printed = [0.716463, 0.114281, 0.004750, 0.004140, 0.000035, 0.007072]
    as_printed(cells[[0, 1, 12, 13, 254, 255]], printed, 6)
    return cells


def test_robertsons_second_example(cells):
    counts = NegativeBinomial(10, 12)
    total = AggregateLoss.from_grid(counts, cells, step=STEP, n_points=1024, spread=True)
    shown = np.array([0, 5, 76, 255, 284, 420, 1023])
    masses = [0.002812, 0.036358, 0.003031, 0.000507, 0.000813, 0.000096, 0]
    as_printed(total.probabilities[shown], masses, 6)
    below = [0.002812, 0.138758, 0.697335, 0.909546, 0.950530, 0.990080, 0.999996]
    as_printed(total.cdf(STEP * (shown + 1)), below, 6)
    partial_means = np.cumsum(total.probabilities * STEP * np.arange(0.5, 1024))[shown]
    printed = [1.373, 530.501, 16_608.615, 45_404.595, 56_119.061, 68_868.312, 73_804.479]
    assert_allclose(partial_means, printed, rtol=0, atol=0.02)
    as_printed(total.ppf(0.8), 121_879)
    as_printed(total.cdf(75_000), 0.697, 3)
    as_printed(total.lost_mass, 0.000004, 6)
    as_printed(total.stop_loss(0, limit=250_000), 68_018)  # printed 68,019, from rounded columns


def test_robertsons_third_example(cells):
    mixture = 0.9 * NegativeBinomial(10, 12).pmf(np.arange(42)) + 0.1 * (np.arange(42) == 20)
    total = AggregateLoss.from_grid(
        TabulatedCount(mixture), cells, step=STEP, n_points=1024, spread=True
    )
    tops = STEP * (np.array([4, 88, 140, 258, 299, 453, 1023]) + 1)
    printed = [0.092159, 0.701121, 0.800617, 0.901529, 0.950187, 0.990009, 0.999991]
    assert_allclose(total.cdf(tops), printed, rtol=0, atol=2e-6)
