"""The unit deviance of the families whose variance is a power of the mean."""

import numpy as np

from actml._types import Floats


def power_deviance(y: Floats, mean: Floats, power: float) -> Floats:
    """Return twice the integral of (y - t) / t**power from the mean to y, for 1-d arrays.

    Written in the ratio of y to the mean, it keeps its digits where the two are close and where
    the power is close to 1 or 2. It is NaN for a negative y unless the power is 0.
    """
    if power == 0:
        return (y - mean) ** 2
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        size = 2 * mean ** (2 - power)
        deviance = size / (2 - power) if power < 2 else np.full_like(size, np.inf)
        rows = np.flatnonzero(y != 0)
        ratio = y[rows] / mean[rows]
        log_ratio = np.log(ratio)
        shape = ratio * _box_cox(log_ratio, 1 - power) - _box_cox(log_ratio, 2 - power)
        deviance[rows] = np.where(np.isinf(ratio), np.inf, size[rows] * np.maximum(shape, 0))
    return deviance


def _box_cox(log_x: Floats, exponent: float) -> Floats:
    return log_x if exponent == 0 else np.expm1(exponent * log_x) / exponent
