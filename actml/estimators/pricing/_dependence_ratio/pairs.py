"""Pairs of perils: their joint chance, their likelihood, and the error of its ratio."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from actml._design.observations import Sample
from actml._types import Floats, Integers
from actml.estimators._linear.model import predictor_of
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._multi_peril_iv.covariance import score_equations

# Each outcome but a joint claim keeps this share of its chance under independence. At the Frechet
# bound itself an outcome is impossible, and one row that had it would decide the ratio.
_KEPT = 0.1
_TINY = 1e-9


def ratio_limits(p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest ratio that each row's two chances allow."""
    p, q = p.clip(_TINY, 1), q.clip(_TINY, 1)
    fall, rise = (1 - p) * (1 - q) / (p * q), 1 / np.maximum(p, q) - 1
    return np.maximum(1 - (1 - _KEPT) * fall, 0), 1 + (1 - _KEPT) * rise


class Marginal:
    """One peril's claims in the training rows, and its logistic GLM there."""

    def __init__(self, model: GLM, losses: Sample) -> None:
        self.claimed, self.weight = (losses.y > 0).astype(float), losses.weight
        self.rows = rows = np.flatnonzero(self.weight)
        table, predictor = losses.table.take(rows), predictor_of(model)
        years = predictor.part_year.durations(table) if predictor.part_year else None
        self.chance, self.slope = np.zeros((2, len(self.weight)))
        found = predictor.link.over(years).slopes(predictor.evaluate(table, quiet=True))
        self.chance[rows], self.slope[rows] = found[:2]
        self.chance = self.chance.clip(_TINY, 1 - _TINY)
        self.equations = None
        if model.converged_ and not predictor.encoder.large_terms:
            self.equations = score_equations(model, table, self.claimed[rows], self.weight[rows])

    def pull(self, rows: Integers, gradient: Floats) -> Floats:
        """Return how far each row's residual moves the sum of gradient x chance, by the GLM."""
        moved = np.zeros(len(self.weight))
        if (own := self.equations) is not None:
            moved[rows] = gradient * self.slope[rows]
            moved[self.rows] = own.matrix @ (own.bread @ (moved[self.rows] @ own.matrix))
        return moved * self.weight * self.slope / (self.chance * (1 - self.chance))


class PerilPair:
    """Two perils, on the rows that cover both."""

    def __init__(self, first: Marginal, second: Marginal) -> None:
        self.first, self.second = first, second
        self.rows = rows = np.flatnonzero((first.weight > 0) & (second.weight > 0))
        self.weight, p, q = first.weight[rows], first.chance[rows], second.chance[rows]
        self.low, self.high = ratio_limits(p, q)
        # The outcome's chance over that under independence is 1 + (ratio - 1) x gain.
        self.gain = np.where(first.claimed[rows], 1, -p / (1 - p))
        self.gain *= np.where(second.claimed[rows], 1, -q / (1 - q))

    def log_likelihood(self, ratio: float) -> float:
        """Return the gain in log-likelihood over independence."""
        relative = 1 + (np.clip(ratio, self.low, self.high) - 1) * self.gain
        return self.weight @ np.log(np.maximum(relative, 1e-300))

    def counts(self, ratio: float) -> Floats:
        """Count the joint claims, those expected without and with the ratio, and the rows held."""
        joint = (self.first.claimed * self.second.claimed)[self.rows].sum()
        product = (self.first.chance * self.second.chance)[self.rows]
        own = np.clip(ratio, self.low, self.high)
        return np.array([joint, product.sum(), product @ own, np.sum(own != ratio)])

    def score(self, ratio: float, influence: Floats) -> Floats:
        """Add each row's effect on the ratio's score, direct and through the GLMs, to `influence`.

        Return the expected information, and the variance that the model gives to those effects.
        """
        is_free = (self.low <= ratio) & (ratio <= self.high)
        rows, own = self.rows, np.clip(ratio, self.low, self.high)
        weight, p, q = self.weight * is_free, self.first.chance[rows], self.second.chance[rows]
        a, b = np.array([[1], [1], [0], [0]]), np.array([[1], [0], [1], [0]])  # the four outcomes
        change = np.where(a == b, p * q, -p * q)
        cells = np.where(a, p, 1 - p) * np.where(b, q, 1 - q) + (own - 1) * change
        spread, effects = np.sum(1 / cells, axis=0), weight * change / cells
        observed = (3 - 2 * self.first.claimed[rows] - self.second.claimed[rows]).astype(int)
        influence[rows] += effects[observed, np.arange(len(rows))]
        for side, other, outcome, alone in ((self.first, q, a, 1), (self.second, p, b, 2)):
            # The expected information between the ratio and this peril's chance.
            cross = p * q * (own * other * spread - 1 / cells[alone] - 1 / cells[3])
            pull = side.pull(rows, weight * cross)
            influence -= pull * (side.claimed - side.chance)
            effects -= pull[rows] * (outcome - side.chance[rows])
        return np.array([weight @ ((p * q) ** 2 * spread), np.sum(cells * effects**2)])


class RatioEstimate(NamedTuple):
    """A ratio, and its variance over itself: the step that one more joint claim would make."""

    ratio: float
    step: float


def fit_ratio(pairs: Sequence[PerilPair], clusters: Integers | None) -> RatioEstimate:
    """Maximise the sum of some pairs' likelihoods over one ratio, with the GLMs held."""
    if not pairs:
        return RatioEstimate(np.nan, np.nan)

    def loss(ratio: float) -> float:
        return -sum(pair.log_likelihood(ratio) for pair in pairs)

    # Rows that reach their limits put kinks in the likelihood, so a grid comes first.
    least, most = min(x.low.min() for x in pairs), max(x.high.max() for x in pairs)
    grid = np.unique(np.r_[0, 2.0 ** np.arange(-3, 15)].clip(least, most))
    best = int(np.argmin([loss(ratio) for ratio in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(loss, bounds=around, options={"xatol": 1e-7})
    ratio = float(found.x if found.fun < loss(grid[best]) else grid[best])
    if ratio > 0 and ratio in (grid[0], grid[-1]):
        return RatioEstimate(ratio, np.nan)

    near = max(ratio, 1e-6)  # the variance vanishes at 0, but the step has a limit
    influence = np.zeros(len(pairs[0].first.weight))
    information, expected = np.sum([pair.score(near, influence) for pair in pairs], axis=0)
    totals = influence if clusters is None else np.bincount(clusters, influence)
    # A sandwich on a few joint claims is often far too small, so the model's own is a floor.
    variance = max(len(totals) * totals.var(ddof=1), expected)
    return RatioEstimate(ratio, variance / information**2 / near if information else np.nan)
