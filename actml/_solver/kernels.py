"""The loops over one block of rows.

`numeric` holds a row for each numeric column and `codes` a row for each factor. Codes number the
levels of all factors in one series. `slope` and `curvature` are each row's first and second
derivative of the objective in the linear predictor.

With g for the slopes and h for the curvatures, the gradient is X' g and the Hessian X' diag(h) X.
A factor's columns are indicators, so they are never formed, and the Hessian comes in blocks:

    numeric by numeric    the sum of h x_a x_b                `numeric_sums`
    level by numeric      the sum of h x_a over its rows      `level_sums`
    level by itself       the sum of h over its rows          `level_sums`
    level by level        the sum of h over the rows of both  `cross_sums`
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from actml._parallel import fused_kernel, kernel, summing_kernel
from actml._types import Floats, Integers

_CHUNK = 1024  # rows that stay in the fastest cache while every pair of columns visits them
_TILE = 32

_LOG2_E = 1 / math.log(2)
_LOG_2_HEAD = 0.6931471803691238  # ends in enough zero bits for k times it to be exact
_LOG_2_TAIL = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which is left in the lowest bits
_TAYLOR = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@kernel
def linear_predictor(
    intercept: float, numeric: Floats, slopes: Floats, codes: Integers, effects: Floats
) -> Floats:
    """Add up the intercept, the numeric terms and each factor's effect."""
    eta = np.empty(numeric.shape[1])
    for start in range(0, len(eta), _CHUNK):
        own = eta[start : start + _CHUNK]
        for i in range(len(own)):
            own[i] = intercept
        for a in range(len(numeric)):
            x, slope = numeric[a, start : start + _CHUNK], slopes[a]
            for i in range(len(own)):
                own[i] += slope * x[i]
        for a in range(len(codes)):
            add_effects(own, codes[a, start : start + _CHUNK], effects)
    return eta


@kernel
def add_effects(eta: Floats, levels: Integers, effects: Floats) -> None:
    """Add the effect of each row's level."""
    for i in range(len(eta)):
        eta[i] += effects[levels[i]]


@kernel
def log_link_terms(
    y: Floats, weight: Floats, eta: Floats, power: float, observed: bool
) -> tuple[float, Floats, Floats]:
    """Return the objective, slopes and curvatures for a log link and a power p of 1 or more.

    With E = w exp((2 - p) eta) and A = w y exp((1 - p) eta), half a row's deviance is, up to a
    constant, E / (2 - p) + A / (p - 1). At p = 1 it is E - A eta, and at p = 2 it is E eta + A.
    Its slope is E - A. Its observed curvature is (2 - p) E + (p - 1) A, whose expectation is E.

    A row without a loss takes one exponential, and a mean that underflows does no harm.
    """
    expected, actual = weighted_exp(weight, 2 - power, eta), weight * y
    if power != 1:
        for i in range(len(y)):
            if y[i] != 0:
                actual[i] *= math.exp((1 - power) * eta[i])
    if power == 1:
        objective = _total(expected) - _dot(actual, eta)
    elif power == 2:
        objective = _dot(expected, eta) + _total(actual)
    else:
        objective = _total(expected) / (2 - power) + _total(actual) / (power - 1)

    share = power - 1 if observed else 0.0
    slope, curvature = actual, expected  # written over, row by row
    for i in range(len(y)):
        slope[i], curvature[i] = (
            expected[i] - actual[i],
            (1 - share) * expected[i] + share * actual[i],
        )
    return objective, slope, curvature


@fused_kernel
def weighted_exp(weight: Floats, scale: float, x: Floats) -> Floats:
    """Return weight * exp(scale * x), to the last digit or two.

    The C library's exp takes one number at a time, and was a third of a pass. This is
    2**k exp(r) with r within log(2) / 2 of zero, which compiles to vector instructions.

    The reduction is Cody and Waite's: r = z - k log(2), with log(2) in two parts. exp(r) is
    Taylor's series to r^13, and 2**k is made by writing k into a float's exponent.
    """
    out = np.empty(len(x))
    for i in range(len(x)):
        z = scale * x[i]
        shifted = z * _LOG2_E + _ROUNDER
        k = shifted - _ROUNDER
        r = z - k * _LOG_2_HEAD - k * _LOG_2_TAIL
        series = 0.0
        for coefficient in _TAYLOR:
            series = series * r + coefficient
        two_to_k = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        out[i] = weight[i] * (0.0 if z < -708 else np.inf if z > 709 else series * two_to_k)
    return out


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
            by_slope = plain = squared = 0.0
            for i in range(len(x)):
                weighted[i] = product = h[i] * x[i]
                by_slope += g[i] * x[i]
                plain += product
                squared += product * x[i]
            sums[0, a] += by_slope
            sums[a + 1, 0] += plain
            sums[a + 1, a] += squared
            for b in range(1, a):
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
    n, last = len(numeric), len(numeric) - 1
    slopes, fours = np.zeros(n_levels), np.zeros((n // 4 + 1, n_levels, 4))
    for a in range(len(codes)):
        level = codes[a]
        # Four sums a sweep. Where the columns run out, the last stands in and is ignored.
        x = y = z = slope
        if n:
            x, y, z = numeric[0], numeric[min(1, last)], numeric[min(2, last)]
        for i in range(len(level)):
            h = curvature[i]
            slopes[level[i]] += slope[i]
            _add_four(fours, level[i], h, h * x[i], h * y[i], h * z[i])
        for sweep in range(1, len(fours)):
            b = 4 * sweep - 1
            w, x = numeric[b], numeric[min(b + 1, last)]
            y, z = numeric[min(b + 2, last)], numeric[min(b + 3, last)]
            for i in range(len(level)):
                h, place = curvature[i], sweep * n_levels + level[i]
                _add_four(fours, place, h * w[i], h * x[i], h * y[i], h * z[i])

    sums = np.empty((n + 2, n_levels))
    for j in range(n_levels):
        sums[0, j] = slopes[j]
        for b in range(n + 1):
            sums[b + 1, j] = fours[b // 4, j, b % 4]
    return sums


@kernel
def totals_by_level(codes: Integers, values: Floats, n_levels: int) -> Floats:
    """Return the sum of the values at each level."""
    totals = np.zeros(n_levels)
    for a in range(len(codes)):
        for i in range(len(values)):
            totals[codes[a, i]] += values[i]
    return totals


@summing_kernel
def numeric_totals(numeric: Floats, values: Floats) -> Floats:
    """Return the sum of the values, and of the values times each numeric column."""
    totals = np.empty(len(numeric) + 1)
    totals[0] = _total(values)
    for a in range(len(numeric)):
        totals[a + 1] = _dot(numeric[a], values)
    return totals


@kernel
def add_by_group(
    sums: Floats,
    groups: Integers,
    values: Floats,
    numeric: Floats,
    numeric_columns: Integers,
    codes: Integers,
    starts: Integers,
    columns: Integers,
) -> None:
    """Add each row, times its value, to its group's. `starts` points to each level's columns."""
    for i in range(len(values)):
        own, value = sums[groups[i]], values[i]
        own[0] += value
        for a in range(len(numeric)):
            own[numeric_columns[a + 1]] += value * numeric[a, i]
        for a in range(len(codes)):
            for j in range(starts[codes[a, i]], starts[codes[a, i] + 1]):
                own[columns[j]] += value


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


@kernel
def sparse_sums(
    starts: Integers,
    columns: Integers,
    values: Floats,
    slope: Floats,
    curvature: Floats,
    width: int,
) -> Floats:
    """Return a sparse block's gradient, its curvature by column, and then half of its Hessian."""
    sums = np.zeros((width + 2, width))
    for i in range(len(slope)):
        first = np.uint64(starts[i])
        for a in range(first, np.uint64(starts[i + 1])):
            j, weighted = np.uint64(columns[a]), curvature[i] * values[a]
            sums[0, j] += slope[i] * values[a]
            sums[1, j] += weighted
            own = sums[j + np.uint64(2)]
            own[j] += weighted * values[a] / 2
            for b in range(first, a):
                own[np.uint64(columns[b])] += weighted * values[b]
    return sums


@kernel
def unpack_levels(sums: Floats, by_level: Floats, starts: Integers, columns: Integers) -> None:
    """Add each level's sum to each pair of its columns, to which `starts` points."""
    for level in range(len(by_level)):
        for a in range(starts[level], starts[level + 1]):
            for b in range(starts[level], starts[level + 1]):
                sums[columns[a], columns[b]] += by_level[level]


@kernel
def unpack_pairs(
    sums: Floats, by_pair: Floats, first: int, starts: Integers, columns: Integers
) -> None:
    """Do the same for pairs of levels, the later of which are counted from `first`."""
    partial = np.zeros((len(sums), by_pair.shape[1]))
    for later in range(len(by_pair)):
        for a in range(starts[first + later], starts[first + later + 1]):
            own, row = partial[columns[a]], by_pair[later]
            for earlier in range(len(row)):
                own[earlier] += row[earlier]
    for column in range(len(sums)):
        for earlier in range(by_pair.shape[1]):
            for b in range(starts[earlier], starts[earlier + 1]):
                sums[column, columns[b]] += partial[column, earlier]


@kernel
def add_transpose(matrix: Floats) -> None:
    """Add a matrix's transpose to it, in tiles that fit the cache."""
    for top in range(0, len(matrix), _TILE):
        for left in range(0, top + 1, _TILE):
            for i in range(top, min(top + _TILE, len(matrix))):
                for j in range(left, min(left + _TILE, i + 1)):
                    matrix[i, j] = matrix[j, i] = matrix[i, j] + matrix[j, i]


def _vector_addition(_: Any, fours: Any, place: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Do ``fours.reshape(-1, 4)[place] += a, b, c, d`` as one vector addition.

    numba would add them one at a time, and this is half of a pass.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), 4)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]])
        terms = vector(None)
        for lane, term in enumerate(arguments[2:]):
            terms = builder.insert_element(terms, term, ir.IntType(32)(lane))
        builder.store(builder.fadd(builder.load(address, align=8), terms), address, align=8)

    return types.void(fours, types.intp, a, b, c, d), build


_add_four: Any = intrinsic(_vector_addition)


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


@kernel
def quadratic_forms(starts: Integers, columns: Integers, values: Floats, square: Floats) -> Floats:
    """Return x' square x for each row x of a CSR matrix. The square is symmetric."""
    forms = np.zeros(len(starts) - 1)
    for i in range(len(forms)):
        own, x = columns[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]]
        for a in range(len(own)):
            row, before = square[np.uint32(own[a])], 0.0
            for b in range(a):
                before += x[b] * row[np.uint32(own[b])]
            forms[i] += x[a] * (2 * before + x[a] * row[np.uint32(own[a])])
    return forms
