"""The loops over one block of rows.

`numeric` holds a row for each numeric column and `codes` a row for each factor. Codes number the
levels of all factors in one series. `slope` and `curvature` are each row's first and second
derivative of the objective in the linear predictor.
"""

import math

import numpy as np

from actml._parallel import kernel, summing_kernel
from actml._types import Floats, Integers

_CHUNK = 2048  # rows that stay in the fastest cache while every pair of columns visits them


@kernel
def linear_predictor(
    intercept: float, numeric: Floats, slopes: Floats, codes: Integers, effects: Floats
) -> Floats:
    """Add up the intercept, the numeric terms and each factor's effect."""
    eta = np.full(numeric.shape[1], intercept)
    for a in range(len(numeric)):
        for i in range(len(eta)):
            eta[i] += slopes[a] * numeric[a, i]
    for a in range(len(codes)):
        for i in range(len(eta)):
            eta[i] += effects[codes[a, i]]
    return eta


@kernel
def log_link_terms(
    y: Floats, weight: Floats, eta: Floats, power: float, observed: bool
) -> tuple[float, Floats, Floats]:
    """Return the objective, slopes and curvatures for a log link and a power of 1 or more.

    A row without a loss takes one exponential, and a mean that underflows does no harm.
    """
    slope, curvature = np.empty(len(y)), np.empty(len(y))
    total_expected = total_actual = total_linear = 0.0
    for i in range(len(y)):
        expected = weight[i] * math.exp((2 - power) * eta[i]) if power != 2 else weight[i]
        actual = weight[i] * y[i]
        if power != 1 and y[i] != 0:
            actual *= math.exp((1 - power) * eta[i])
        slope[i] = expected - actual
        curvature[i] = (2 - power) * expected + (power - 1) * actual if observed else expected
        total_expected += expected
        total_actual += actual
        total_linear += (actual if power == 1 else expected) * eta[i]
    if power == 1:
        return total_expected - total_linear, slope, curvature
    if power == 2:
        return total_linear + total_actual, slope, curvature
    return total_expected / (2 - power) + total_actual / (power - 1), slope, curvature


@summing_kernel
def numeric_sums(numeric: Floats, slope: Floats, curvature: Floats) -> Floats:
    """Return the gradient (row 0) and the Hessian of the intercept and the numeric columns."""
    width = len(numeric) + 1
    sums = np.zeros((width + 1, width))
    weighted = np.empty(_CHUNK)
    for start in range(0, len(slope), _CHUNK):
        g, h = slope[start : start + _CHUNK], curvature[start : start + _CHUNK]
        sums[0, 0] += _total(g)
        sums[1, 0] += _total(h)
        for a in range(1, width):
            x = numeric[a - 1, start : start + _CHUNK]
            for i in range(len(x)):
                weighted[i] = h[i] * x[i]
            sums[0, a] += _dot(x, g)
            sums[a + 1, 0] += _dot(x, h)
            for b in range(1, a + 1):
                sums[a + 1, b] += _dot(numeric[b - 1, start : start + _CHUNK], weighted)
    for a in range(width):
        for b in range(a):
            sums[b + 1, a] = sums[a + 1, b]
    return sums


@kernel
def level_sums(
    numeric: Floats, codes: Integers, slope: Floats, curvature: Floats, n_levels: int
) -> Floats:
    """Return, by level, the sums of slope, curvature, and curvature times each numeric column."""
    sums = np.zeros((len(numeric) + 2, n_levels))
    for a in range(len(codes)):
        level = codes[a]
        for i in range(len(level)):
            sums[0, level[i]] += slope[i]
            sums[1, level[i]] += curvature[i]
        for b in range(len(numeric)):
            x, totals = numeric[b], sums[b + 2]
            for i in range(len(level)):
                totals[level[i]] += curvature[i] * x[i]
    return sums


@kernel
def cross_sums(codes: Integers, curvature: Floats, starts: Integers) -> Floats:
    """Return the curvature by each pair of levels of two different factors.

    Rows are the levels of all factors but the first, and columns those of all but the last.
    """
    sums = np.zeros((starts[-1] - starts[1], starts[-2]))
    for a in range(1, len(codes)):
        for b in range(a):
            later, earlier, first = codes[a], codes[b], np.uint64(starts[1])
            for i in range(len(curvature)):
                sums[later[i] - first, earlier[i]] += curvature[i]
    return sums


@summing_kernel
def _total(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total


@summing_kernel
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total
