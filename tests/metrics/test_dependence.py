from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from actml.metrics import dependence_ratios

# Frees, Meyers and Cummings, Tables 6 and 7: each peril against those before it.
TOTALS = [1254, 2134, 4960, 1985, 3142, 5391, 757, 1877, 3287]
JOINT = [
    [],
    [11],
    # Table 6 prints 17 for lightning with wind, which gives 0.650. Table 7's 1.338 needs 35, and
    # Table 8's positive statistic agrees with that.
    [23, 35],
    [7, 11, 23],
    [23, 12, 62, 13],
    [27, 32, 92, 43, 93],
    [4, 3, 17, 3, 7, 16],
    [16, 18, 45, 2, 18, 48, 13],
    [20, 25, 55, 16, 38, 71, 9, 31],
]
RATIOS = [
    [],
    [1.663],
    [1.496, 1.338],
    [1.138, 1.051, 0.945],
    [2.362, 0.724, 1.610, 0.843],
    [1.616, 1.126, 1.392, 1.626, 2.222],
    [1.705, 0.751, 1.832, 0.808, 1.191, 1.587],
    [2.751, 1.818, 1.956, 0.217, 1.235, 1.920, 3.702],
    [1.963, 1.442, 1.365, 0.992, 1.489, 1.621, 1.464, 2.033],
]


def test_the_papers_36_ratios():
    claims, row, pairs = np.zeros((404_664, 9)), 0, list(combinations(range(9), 2))
    for first, second in pairs:
        claims[row : row + JOINT[second][first], [first, second]] = 1
        row += JOINT[second][first]
    for peril, alone in enumerate(np.subtract(TOTALS, claims.sum(axis=0)).astype(int)):
        claims[row : row + alone, peril] = 1
        row += alone
    expected = [RATIOS[second][first] for first, second in pairs]
    assert_allclose(dependence_ratios(claims)["ratio"], expected, atol=5e-4)


def test_dependence_that_the_features_explain_is_not_flagged():
    random = np.random.default_rng(0)
    statistics = []
    for _ in range(300):
        chances = np.repeat(random.uniform(0, 0.3, (4000, 1)), 2, axis=1)
        claims = random.uniform(size=chances.shape) < chances
        statistics.append(
            [dependence_ratios(claims, q)["statistic"].item() for q in (None, chances)]
        )
    crude, given = np.transpose(statistics)
    assert crude.mean() > 2.5
    assert (given.mean(), given.std()) == pytest.approx((0, 1), abs=0.15)
    with pytest.raises(ValueError, match="between 0 and 1"):
        dependence_ratios(claims, 100 * chances)
