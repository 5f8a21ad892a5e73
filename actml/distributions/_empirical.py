"""A curve that is a list of claims."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from actml._arguments import number, vector
from actml._types import Floats
from actml.distributions._severity import Severity
from actml.distributions._tower import cross_moments, falls_short


@dataclass(frozen=True, eq=False, repr=False)
class Empirical(Severity):
    """A curve on which a claim is one of a list of amounts.

    It puts nothing above the largest, so it cannot price a layer there. The methods are those of
    `Severity`, but it has no density.

    Parameters
    ----------
    losses : array-like
        The amounts, from the ground up.
    weights : array-like, optional
        How often each occurs, in any unit. The default is equally.
    threshold : float, default=0.0
        The size below which claims were not listed.
    sample_size : float, optional
        The number of claims behind the curve. `LayerCredibility` then gives layers' means the
        covariance of a sample of that size. Without it they count as known.

    Examples
    --------
    >>> Empirical([100, 200, 600]).layer_moment([0, 150], 300)
    array([200.        , 116.66666667])
    """

    losses: Any
    weights: Any = None
    threshold: float = 0.0
    sample_size: float | None = None

    def __post_init__(self) -> None:
        self._check_shared()
        if self.sample_size is not None:
            number("sample_size", self.sample_size, "positive")
        if falls_short(smallest := self._atoms[0][0], self.threshold):
            raise ValueError(
                f"a loss of {smallest:g} is below the threshold of {self.threshold:g}; "
                "use Empirical(losses).above(threshold) to keep only those over it"
            )

    def above(self, threshold: float) -> Severity:
        """Return the curve of the claims that exceed a threshold, measured from the ground."""
        if number("threshold", threshold, "not negative") < self._start:
            return self._replace()
        amounts, masses = self._atoms
        if not (kept := amounts > threshold).any():
            raise ValueError(f"no loss is above {threshold:g}; lower the threshold")
        size = self.sample_size and self.sample_size * masses[kept].sum()
        return Empirical(amounts[kept], masses[kept], threshold, size)

    def ph_transform(self, r: float) -> Severity:
        """Return the curve with survival function S ** r: Wang's proportional-hazards risk load."""
        masses = -np.diff(self._survivals ** number("r", r, "share"))
        return Empirical(self._atoms[0], masses, self.threshold, self.sample_size)

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        """The distinct amounts, rising, and their probabilities."""
        losses = vector("losses", self.losses, "not negative")
        weights = np.ones(len(losses))
        if self.weights is not None:
            weights = vector("weights", self.weights, "not negative")
        if len(weights) != len(losses) or not weights.any():
            raise ValueError(f"weights must have {len(losses):,} values, not all 0: one a loss")
        amounts, which = np.unique(losses[weights > 0], return_inverse=True)
        return amounts, np.bincount(which, weights[weights > 0]) / weights.sum()

    @cached_property
    def _survivals(self) -> Floats:
        """The survival function before the first amount, and at each."""
        tail = np.cumsum(self._atoms[1][::-1])[::-1]
        return np.append(tail / tail[0], 0)

    @property
    def _end(self) -> float:
        return float(self._atoms[0][-1])

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._survivals[np.searchsorted(self._atoms[0], x, side="right")])

    def _logpdf(self, x: Floats) -> Floats:
        raise ValueError("an empirical curve has no density; use cdf, or fit a curve to it")

    def _inverse(self, logsf: Floats) -> Floats:
        # The allowance keeps a probability that is a whole number of claims from rounding upwards.
        wanted = np.exp(logsf) * (1 + 1e-12)
        return self._atoms[0][np.searchsorted(-self._survivals[1:], -wanted)]

    def _moment_above_start(self, retention: Floats, limit: Floats, order: int) -> Floats:
        amounts, masses = self._atoms
        limit = np.clip(self._end - retention, 0, limit)
        first = np.searchsorted(amounts, retention, side="right")
        last = np.searchsorted(amounts, retention + limit, side="right")
        moments = limit**order * self._survivals[last]
        for j in np.flatnonzero(last > first):
            inside = slice(first[j], last[j])
            moments[j] += masses[inside] @ (amounts[inside] - retention[j]) ** order
        return moments

    def _log_mean_covariance(self, retentions: Floats, limits: Floats) -> Floats:
        means = self.layer_moment(retentions, limits)
        relative = cross_moments(self, retentions, limits) / np.outer(means, means) - 1
        return relative / (self.sample_size or np.inf)
