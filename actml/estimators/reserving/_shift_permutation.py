"""A test for a shift that stays valid when an origin's cumulative cells are correlated.

Taking link ratios removes each origin's level, and centring them by age removes the development
curve, whatever its shape. With no shift, what is left could have come in any order down each age.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from actml._types import Floats, Integers
from actml.estimators.reserving._linear import orthonormalise
from actml.estimators.reserving._shift_terms import Terms, stack
from actml.triangles._cells import Cells

_ROUNDING = 1e-9


@dataclass(frozen=True)
class LinkScores:
    """The log link ratios, each in standard deviations from the mean of its age."""

    cells: Cells
    start: Integers  # the positions of each link's two cells
    end: Integers
    scores: Floats

    @classmethod
    def of(cls, cells: Cells, log_losses: Floats) -> Self:
        """Score the links, leaving out the ages at which they do not differ."""
        previous = cells.previous()
        end = np.flatnonzero(previous >= 0)
        links = pd.Series(log_losses[end] - log_losses[previous[end]])
        by_age = links.groupby(cells.valuation[end])
        spread = by_age.transform("std")
        scores = ((links - by_age.transform("mean")) / spread).to_numpy()
        varies = (spread > _ROUNDING).to_numpy()
        return cls(cells, previous[end][varies], end[varies], scores[varies])

    def p_value(
        self, chosen: Terms, candidates: list[Terms], n_resamples: int, rng: np.random.Generator
    ) -> float:
        """Return how often shuffled links give any candidate the evidence that the chosen has."""
        if not len(self.scores):
            return 1.0
        shuffled = np.tile(self.scores, (n_resamples, 1))
        ages = self.cells.valuation[self.end]
        for age in np.unique(ages):
            shuffled[:, ages == age] = rng.permuted(shuffled[:, ages == age], axis=1)
        observed = self._evidence([chosen], self.scores[None, :])[0]
        as_strong = self._evidence(candidates, shuffled) >= observed - _ROUNDING
        return (1 + int(as_strong.sum())) / (1 + n_resamples)

    def contradict(self, effect: Floats) -> bool:
        """Tell whether the links moved against an effect on the cells' logarithms."""
        return bool(self.scores @ (effect[self.end] - effect[self.start]) < 0)

    def _evidence(self, candidates: list[Terms], scores: Floats) -> Floats:
        """Return, for each row of scores, the most that any candidate's shift terms explain."""
        most: dict[int, Floats] = {}
        for terms in candidates:
            basis = self._basis(terms)
            explained, rank = ((scores @ basis) ** 2).sum(axis=1), basis.shape[1]
            most[rank] = np.maximum(explained, most.get(rank, 0))
        # The chi-squared only puts different numbers of terms on one scale.
        tails = [-stats.chi2.logsf(explained, rank) for rank, explained in most.items() if rank]
        return np.max([np.zeros(len(scores)), *tails], axis=0)

    def _basis(self, terms: Terms) -> Floats:
        """Span the changes that the shift terms would make to the links, less each age's mean."""
        shift = stack(terms.shift(self.cells.valuation, self.cells.diagonal), len(self.cells))
        age = self.cells.valuation[self.end]
        same_age = age[:, None] == np.unique(age)
        means = same_age / np.sqrt(same_age.sum(axis=0))
        return orthonormalise(shift[self.end] - shift[self.start], means)[0]
