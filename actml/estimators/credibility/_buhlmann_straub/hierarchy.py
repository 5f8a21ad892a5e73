"""Jewell's hierarchical credibility on arrays. With one tier it is Bühlmann and Straub's.

Experience goes up the tree, each tier estimating its variance from the tier below. Estimates then
come down, each level's serving as the complement of credibility for its children.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from actml._types import Floats, Integers

# Means that agree to this share of their size differ by rounding alone.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Means:
    """Means whose errors have the variance `scale / weight`. The scale may be 0."""

    value: Floats
    weight: Floats
    scale: float

    def credibility(self, variance: float) -> Floats:
        """Return each mean's Z, given the variance between the true means."""
        if variance == 0:
            return np.zeros(len(self.value))
        return self.weight / (self.weight + self.scale / variance)

    def pooled(self, parents: Integers, variance: float) -> "Means":
        """Return the parents' means: weighted by Z or, in the limit of no variance, by weight."""
        weight = self.credibility(variance) if variance else self.weight
        total = np.bincount(parents, weight).astype(float)
        return Means(
            np.bincount(parents, weight * self.value) / total, total, variance or self.scale
        )

    def squares(self, parents: Integers, variance: float = 0.0) -> float:
        """Return the sum of squares about the parents' means, with the weights of `pooled`."""
        weight = self.credibility(variance) if variance else self.weight
        gaps = self.value - self.pooled(parents, variance).value[parents]
        return float(weight @ np.where(np.abs(gaps) > _ROUNDING * np.abs(self.value), gaps**2, 0))


@dataclass(frozen=True)
class Estimates:
    """Credibility estimates of one tier's true means, and their mean squared errors."""

    value: Floats
    error: Floats

    def passed_down(self, means: Means, parents: Integers, variance: float) -> "Estimates":
        """Return the estimates of the tier below."""
        z = means.credibility(variance)
        return Estimates(
            z * means.value + (1 - z) * self.value[parents],
            (1 - z) * variance + (1 - z) ** 2 * self.error[parents],
        )


def freedom(parents: Integers) -> int:
    """Return the degrees of freedom between children of the same parent."""
    return len(parents) - int(parents.max()) - 1


def unbiased_variance(means: Means, parents: Integers) -> float:
    """Return the moment estimate of the variance between siblings, pooled and floored at 0."""
    total = np.bincount(parents, means.weight)[parents]
    spread = means.weight @ (1 - means.weight / total)
    return max(float((means.squares(parents) - freedom(parents) * means.scale) / spread), 0.0)


def iterative_variance(means: Means, parents: Integers) -> float:
    """Return Bichsel and Straub's estimate: the a for which sum Z (x - mean)^2 = a * freedom.

    The left side over a falls as a rises, so there is at most one root, and one exactly when the
    unbiased estimate is positive. Bracketing finds it where plain iteration would crawl.
    """
    start = unbiased_variance(means, parents)
    if start == 0:
        return 0.0

    def surplus(log_ratio: float) -> float:
        variance = start * np.exp(log_ratio)
        return means.squares(parents, variance) / variance - freedom(parents)

    if surplus(-100) <= 0:  # the unbiased estimate was 0 but for rounding
        return 0.0
    return float(start * np.exp(optimize.brentq(surplus, -100, 100, xtol=1e-13)))
