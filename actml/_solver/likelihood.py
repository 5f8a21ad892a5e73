"""The dispersion by maximum likelihood, for the families in which it has no closed form.

The fitted means enter only through the deviance D. The log-likelihood is -D / (2 dispersion) plus
a sum over the rows with a loss, so rows without one cost nothing here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from actml._parallel import row_slices, sum_blocks
from actml._parts import Parts
from actml._types import Floats
from actml.distributions._tweedie_series import log_series

_BLOCK_ROWS = 8192  # these sums are dear enough for a small block to be worth a thread
_LARGE_SHAPE = 1e4  # where Stirling's series takes over from differences that cancel


class Likelihood(NamedTuple):
    """A log-likelihood and the dispersion at which it was taken."""

    log_likelihood: float
    dispersion: float


@dataclass(frozen=True)
class Outcomes:
    """The y and the weights of a problem's rows."""

    shards: Parts[Any]
    n_rows: int
    n_claims: int

    def sum(self, work: Callable[[Floats, Floats], Floats]) -> float:
        """Add up a function of y and weight over all rows."""
        return float(self.shards.sum(lambda shard: work(shard.rows.y, shard.rows.weight).sum()))

    @cached_property
    def claims(self) -> "Losses":
        """The rows whose y is not 0."""
        found = self.shards.map(lambda shard: _with_a_loss(shard.rows.y, shard.rows.weight))
        return Losses(found.keep(), self.n_claims)


class Losses(NamedTuple):
    """The y and the weights of the rows with a loss."""

    parts: Parts[tuple[Floats, Floats]]
    n_rows: int

    def sum(self, work: Callable[[Floats, Floats], Floats]) -> Any:
        """Add up a function of y and weight, along its last axis."""

        def total(part: tuple[Floats, Floats]) -> Any:
            y, weight = part
            blocks = row_slices(len(y), _BLOCK_ROWS)
            return sum_blocks(lambda rows: work(y[rows], weight[rows]).sum(axis=-1), blocks)

        return self.parts.sum(total) if self.n_rows else 0.0


def _with_a_loss(y: Floats, weight: Floats) -> tuple[Floats, Floats] | None:
    """Return the y and the weights of the rows with a loss, if there are any."""
    rows = np.flatnonzero(y != 0)
    return (y[rows], weight[rows]) if len(rows) else None


def tweedie_likelihood(claims: Losses, power: float, deviance: float) -> Likelihood:
    """Maximise over the log of the dispersion, by Newton's method."""
    if deviance == 0:
        return Likelihood(np.inf, 0.0)

    def derivatives(t: float) -> Floats:
        def series(y: Floats, weight: Floats) -> Floats:
            log_y = np.log(y)
            log_size = (2 - power) * log_y + np.log(weight / (2 - power))
            terms = log_series(log_size - t, (2 - power) / (power - 1))
            terms[0] -= log_y
            return terms

        return (claims.sum(series) - deviance / 2 * np.exp(-t)) * [1, -1, 1]

    # The answer if every loss is made of many claims, and if each is of one; both are too high.
    sizes = claims.sum(lambda y, weight: weight * y ** (2 - power)) / (2 - power)
    t = np.log(min(deviance, deviance * (power - 1) / 2 + sizes) / claims.n_rows)
    value, slope, curvature = derivatives(t)
    step = np.inf
    while abs(step) > 1e-10:
        step = np.clip(-slope / curvature, -1, 1) if curvature < 0 else np.sign(slope) / 2
        if curvature < 0 and abs(step) < 1e-5:  # the quadratic is exact from here
            t, value = t + step, value + slope * step / 2
            break
        while not (trial := derivatives(t + step))[0] > value and abs(step) > 1e-10:
            step /= 4
        t, (value, slope, curvature) = t + step, trial
    return Likelihood(float(value), float(np.exp(t)))


def gamma_likelihood(claims: Losses, deviance: float) -> Likelihood:
    """Solve the score equation for the gamma's shape, which is weight over dispersion."""
    if deviance == 0:
        return Likelihood(np.inf, 0.0)

    def score(share: float) -> float:
        def by_row(_: Floats, weight: Floats) -> Floats:
            shape = weight / (share * deviance)
            exact = shape * (np.log(shape) - special.digamma(shape))
            return np.where(shape < _LARGE_SHAPE, exact, 0.5 + 1 / (12 * shape))

        return claims.sum(by_row) - 0.5 / share

    # Each row adds between 1/2 and 1 to the sum, which brackets the root.
    n = claims.n_rows
    share = optimize.brentq(score, 0.49 / n, 1.01 / n, xtol=1e-13 / n)

    def saturated(y: Floats, weight: Floats) -> Floats:
        shape = weight / (share * deviance)
        exact = shape * np.log(shape) - shape - special.gammaln(shape)
        stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        return np.where(shape < _LARGE_SHAPE, exact, stirling) - np.log(y)

    return Likelihood(float(claims.sum(saturated) - 0.5 / share), share * deviance)
