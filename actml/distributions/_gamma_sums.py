"""Totals of gamma claims with one shape, under the claim counts that pricing models use."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from actml._types import Floats
from actml.distributions._tweedie import Tweedie, positive_quantile

_NEGLIGIBLE = 1e-14


def poisson_sum(count: Floats, claim: Floats, shape: float) -> Tweedie:
    """Return the Tweedie that is a Poisson number of claims with the given means."""
    power, mean = (shape + 2) / (shape + 1), count * claim
    return Tweedie(mean, power, mean ** (2 - power) / (count * (2 - power)))


@dataclass(frozen=True)
class OneOrNone:
    """One gamma loss with some chance, and otherwise none."""

    chance: Floats
    claim: Floats
    shape: float

    def cdf(self, y: Floats) -> Floats:
        """Return the probability of at most y."""
        above = self.chance * special.gammaincc(
            self.shape, np.maximum(y, 0) * self.shape / self.claim
        )
        return np.where(y < 0, 0, 1 - above)

    def ppf(self, q: Floats) -> Floats:
        """Return the quantile."""
        above = np.minimum((1 - q) / self.chance, 1)
        return special.gammainccinv(self.shape, above) * self.claim / self.shape


@dataclass(frozen=True)
class NegativeBinomialSum:
    """A negative binomial number of claims, whose variance is count + count**2 / size."""

    count: Floats
    size: Floats
    claim: Floats
    shape: float

    def cdf(self, y: Floats) -> Floats:
        """Return the probability of at most y."""
        return np.where(y < 0, 0, self._below(np.maximum(y, 0), self.count, self.size, self.claim))

    def ppf(self, q: Floats) -> Floats:
        """Return the quantile."""
        q, count, size, claim = np.broadcast_arrays(q, self.count, self.size, self.claim)
        quantiles, rows = np.zeros(q.shape), q > (size / (size + count)) ** size
        q, count, size, claim = q[rows], count[rows], size[rows], claim[rows]
        sd = claim * np.sqrt(count / self.shape + count + count**2 / size)

        def excess(y: Floats, q: Floats, *parameters: Any) -> Floats:
            return self._below(y, *parameters) - q

        quantiles[rows] = positive_quantile(excess, q, count * claim, sd, (count, size, claim))
        return quantiles

    def _below(self, y: Floats, count: Floats, size: Floats, claim: Floats) -> Floats:
        """Add up counts from 0 until either their chance or that of so small a total runs out."""
        success, scaled = size / (size + count), y * self.shape / claim
        total, rows, n = success**size, np.flatnonzero(y > 0), 1
        while len(rows):
            counts = np.arange(n, 2 * n if n < 64 else n + 64)[:, None]
            fits = special.gammainc(self.shape * counts, scaled[rows])
            total[rows] += (stats.nbinom.pmf(counts, size[rows], success[rows]) * fits).sum(axis=0)
            n += len(counts)
            rows = rows[fits[-1] * stats.nbinom.sf(n - 1, size[rows], success[rows]) > _NEGLIGIBLE]
        return np.minimum(total, 1)
