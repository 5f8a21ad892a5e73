"""The series over claim counts behind the Tweedie density.

With gamma shape a = (2 - p) / (p - 1) and m = y**(2 - p) / (phi (2 - p)), the density is

    log f(y) = S(m) - log y - deviance(y, mu) / (2 phi)
    S(m) = log(sqrt(a) / (2 pi) * sum over j >= 1 of exp(-e(j) - e(a j) - (1 + a) b(j, m)))

where e is the error of Stirling's formula and b(j, m) = j log(j / m) + m - j. This is the Poisson
mixture of gammas with each term in saddle-point form, so no large numbers cancel and the mean
appears in the deviance alone. The largest term is near j = m.
"""

import math

import numpy as np

from actml._parallel import kernel
from actml._types import Floats

_LOG_2PI = math.log(2 * math.pi)
_TABULATED = 128  # claim counts whose constants are computed once for all rows
_NEGLIGIBLE = -37.0  # log of a term's share below which it cannot change a double
_ASYMPTOTIC = 1e6  # beyond this many claims, two terms of Laplace's expansion are exact


@kernel
def count_stride(peak: float, shape: float) -> float:
    """Return how many claim counts one term may stand for.

    The terms trace a bell of width sqrt(m / (1 + a)). Once it is clear of j = 0, the trapezoid
    rule with two points a width has an error of exp(-8 pi**2), so no row needs many terms.
    """
    width = math.sqrt(peak / (1 + shape))
    return np.floor(width / 2) if width > 7 else 1.0


@kernel
def count_strides(peaks: Floats, shape: float) -> Floats:
    """Apply `count_stride` to each row."""
    strides = np.empty(len(peaks))
    for i in range(len(peaks)):
        strides[i] = count_stride(peaks[i], shape)
    return strides


@kernel
def poisson_mass(counts: Floats, means: Floats) -> Floats:
    """Return Poisson probabilities of positive counts, to full precision at any size."""
    mass = np.empty(len(counts))
    for i in range(len(counts)):
        exponent = _stirling_error(counts[i]) + _half_deviance(counts[i], means[i])
        mass[i] = math.exp(-exponent) / math.sqrt(2 * math.pi * counts[i])
    return mass


@kernel
def log_series(log_peaks: Floats, shape: float) -> Floats:
    """Return S(m) and its first two derivatives in log m, as three rows."""
    constants = np.empty(_TABULATED)
    for j in range(1, _TABULATED):
        stirling = _stirling_error(float(j)) + _stirling_error(shape * j)
        constants[j] = -stirling - (1 + shape) * j * (math.log(j) - 1)

    out = np.empty((3, len(log_peaks)))
    for i in range(len(log_peaks)):
        peak = math.exp(log_peaks[i])
        if min(peak, shape * peak) > _ASYMPTOTIC:
            correction = -(1 / (2 + 2 * shape) + 1 + 1 / shape) / (12 * peak)
            leading = 0.5 * (log_peaks[i] + math.log(shape / (1 + shape)) - _LOG_2PI)
            out[0, i], out[1, i], out[2, i] = leading + correction, 0.5 - correction, correction
        else:
            out[0, i], out[1, i], out[2, i] = _sum_outward(peak, log_peaks[i], shape, constants)
    return out


@kernel
def _sum_outward(
    peak: float, log_peak: float, shape: float, constants: Floats
) -> tuple[float, float, float]:
    centre, stride = max(1.0, np.floor(peak + 0.5)), count_stride(peak, shape)
    reference = _log_term(centre, peak, log_peak, shape, constants)
    total, first, second = 1.0, 0.0, 0.0
    for direction in (stride, -stride):
        distance = direction
        while centre + distance >= 1:
            log_share = _log_term(centre + distance, peak, log_peak, shape, constants) - reference
            if not log_share > _NEGLIGIBLE:
                break
            share = math.exp(log_share)
            total += share
            first += share * distance
            second += share * distance**2
            distance += direction
    shift = first / total
    return (
        reference + math.log(total * stride * math.sqrt(shape)) - _LOG_2PI,
        (1 + shape) * (centre - peak + shift),
        (1 + shape) * ((1 + shape) * (second / total - shift**2) - peak),
    )


@kernel
def _log_term(count: float, peak: float, log_peak: float, shape: float, constants: Floats) -> float:
    if count < _TABULATED:
        return constants[int(count)] + (1 + shape) * (count * log_peak - peak)
    stirling = _stirling_error(count) + _stirling_error(shape * count)
    return -stirling - (1 + shape) * _half_deviance(count, peak)


@kernel
def _half_deviance(count: float, mean: float) -> float:
    gap = count - mean
    log_ratio = math.log1p(gap / mean) if abs(gap) < mean / 2 else math.log(count / mean)
    return count * log_ratio - gap


@kernel
def _stirling_error(x: float) -> float:
    """Return log(x!) less Stirling's approximation to it."""
    if x < 16:
        return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - _LOG_2PI / 2
    s = 1 / x**2
    return (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))) / x
