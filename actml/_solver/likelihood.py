"""The dispersion by maximum likelihood, for the families in which it has no closed form.

The fitted means enter only through the deviance D. The log-likelihood is -D / (2 dispersion) plus
a sum over the rows with a loss, so rows without one cost nothing here.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from actml._parallel import row_slices, sum_blocks
from actml._types import Floats
from actml.distributions._tweedie_series import log_series

_SERIES_ROWS = 8192  # the series is dear enough for a small block to be worth a thread
_LARGE_SHAPE = 1e4  # where Stirling's series takes over from differences that cancel


class Likelihood(NamedTuple):
    """A log-likelihood and the dispersion at which it was taken."""

    log_likelihood: float
    dispersion: float


def tweedie_likelihood(y: Floats, weight: Floats, power: float, deviance: float) -> Likelihood:
    """Maximise over the log of the dispersion, by Newton's method."""
    if deviance == 0:
        return Likelihood(np.inf, 0.0)
    losses = np.flatnonzero(y != 0)
    log_y = np.log(y[losses])
    log_size = (2 - power) * log_y + np.log(weight[losses] / (2 - power))
    shape, blocks = (2 - power) / (power - 1), row_slices(len(losses), _SERIES_ROWS)

    def derivatives(t: float) -> Floats:
        series = sum_blocks(lambda rows: log_series(log_size[rows] - t, shape).sum(axis=1), blocks)
        return (series - deviance / 2 * np.exp(-t)) * [1, -1, 1]

    t = np.log(deviance / len(losses))
    value, slope, curvature = derivatives(t)
    step = np.inf
    while abs(step) > 1e-10:
        step = np.clip(-slope / curvature, -1, 1) if curvature < 0 else np.sign(slope) / 2
        if curvature < 0 and abs(step) < 1e-6:  # the quadratic is exact from here
            t, value = t + step, value + slope * step / 2
            break
        while not (trial := derivatives(t + step))[0] > value and abs(step) > 1e-10:
            step /= 4
        t, (value, slope, curvature) = t + step, trial
    return Likelihood(float(value - log_y.sum()), float(np.exp(t)))


def gamma_likelihood(y: Floats, weight: Floats, deviance: float) -> Likelihood:
    """Solve the score equation for the gamma's shape, which is weight over dispersion."""
    if deviance == 0:
        return Likelihood(np.inf, 0.0)

    def score(share: float) -> float:
        shape = weight / (share * deviance)
        exact = shape * (np.log(shape) - special.digamma(shape))
        return np.where(shape < _LARGE_SHAPE, exact, 0.5 + 1 / (12 * shape)).sum() - 0.5 / share

    # Each row adds between 1/2 and 1 to the sum, which brackets the root.
    share = optimize.brentq(score, 0.49 / len(y), 1.01 / len(y), xtol=1e-13 / len(y))
    shape = weight / (share * deviance)
    exact = shape * np.log(shape) - shape - special.gammaln(shape)
    stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
    saturated = np.where(shape < _LARGE_SHAPE, exact, stirling) - np.log(y)
    return Likelihood(float(saturated.sum() - 0.5 / share), share * deviance)
