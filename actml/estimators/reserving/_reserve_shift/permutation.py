"""A test for a shift that stays valid when an origin's cumulative cells are correlated.

Taking link ratios removes each origin's level, and centring them by age removes the development
curve, whatever its shape. With no shift, what is left could have come in any order down each age.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from actml._types import Floats, Integers
from actml.estimators.reserving._gram_schmidt import orthonormalise
from actml.estimators.reserving._reserve_shift.regression import ShiftTerms, stack
from actml.triangles._cells import Cells

_ROUNDING = 1e-9


@dataclass(frozen=True)
class LinkScores:
    """The log link ratios, each in standard deviations from the mean of its age."""

    cells: Cells
    start: Integers  # the positions of each link's two cells
    end: Integers
    scores: Floats
    age_means: Floats  # an orthonormal basis for whatever is constant within each age

    @classmethod
    def of(cls, cells: Cells, log_losses: Floats) -> Self:
        """Score the links, leaving out the ages at which they do not differ."""
        previous = cells.previous()
        end = np.flatnonzero(previous >= 0)
        links = log_losses[end] - log_losses[previous[end]]
        _, age, count = np.unique(cells.valuation[end], return_inverse=True, return_counts=True)
        excess = links - (np.bincount(age, links) / count)[age]
        spread = np.sqrt(np.bincount(age, excess**2) / np.maximum(count - 1, 1))[age]
        varies = spread > _ROUNDING
        end = end[varies]
        same_age = cells.valuation[end, None] == np.unique(cells.valuation[end])
        means = same_age / np.sqrt(same_age.sum(axis=0))
        return cls(cells, previous[end], end, excess[varies] / spread[varies], means)

    def likeliest_date(self, candidates: list[ShiftTerms]) -> int | None:
        """Return the first recent diagonal of the candidate that best explains the links."""
        explained = [self._explained(terms, self.scores[None, :]) for terms in candidates]
        evidence = _evidence(*map(np.hstack, zip(*explained, strict=True)))
        return candidates[int(np.argmax(evidence.round(9)))].first_recent

    def p_value(
        self, candidates: list[ShiftTerms], n_resamples: int, rng: np.random.Generator
    ) -> float:
        """Return how often shuffled links suit their best candidate as well as the real ones do."""
        draws = np.tile(self.scores, (1 + n_resamples, 1))  # the first stays as it was observed
        ages = self.cells.valuation[self.end]
        for age in np.unique(ages):
            draws[1:, ages == age] = rng.permuted(draws[1:, ages == age], axis=1)
        most: dict[int, Floats] = {}
        for terms in candidates:
            squares, rank = self._explained(terms, draws)
            most[rank] = np.maximum(squares, most.get(rank, 0))
        evidence = np.max([_evidence(squares, rank) for rank, squares in most.items()], axis=0)
        return float(np.mean(evidence >= evidence[0] - _ROUNDING))

    def contradict(self, effect: Floats) -> bool:
        """Tell whether the links moved against an effect on the cells' logarithms."""
        return bool(self.scores @ (effect[self.end] - effect[self.start]) < 0)

    def _explained(self, terms: ShiftTerms, scores: Floats) -> tuple[Floats, int]:
        """Regress each row of scores on the shift's changes; return the sums of squares and df."""
        shift = stack(terms.shift(self.cells.valuation, self.cells.diagonal), len(self.cells))
        basis = orthonormalise(shift[self.end] - shift[self.start], self.age_means)[0]
        return ((scores @ basis) ** 2).sum(axis=1), basis.shape[1]


def link_ratio_factor(cells: Cells, log_losses: Floats, first_recent: int) -> float | None:
    """Return the links that cross a date over the others of their age, as a geometric mean."""
    previous, recent = cells.previous(), cells.diagonal >= first_recent
    links, linked = log_losses - log_losses[previous], previous >= 0
    crosses = recent & ~recent[previous]
    excess = []
    for valuation in np.unique(cells.valuation[linked & crosses]):
        same_age = linked & (cells.valuation == valuation)
        if (usual := same_age & ~crosses).any():
            excess.append(links[same_age & crosses].mean() - links[usual].mean())
    return float(np.exp(np.mean(excess))) if excess else None


def _evidence(squares: Floats, df: Any) -> Floats:
    """Put different numbers of terms on one scale. The test does not rely on the chi-squared."""
    return -stats.chi2.logsf(squares, np.maximum(df, 1))
