"""Choose among candidate regressions, and allow for the choice in the paper's F-test."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import stats

from actml._types import Floats, Integers
from actml.estimators.reserving._linear import orthonormalise
from actml.estimators.reserving._shift_terms import Terms, stack
from actml.triangles._cells import Cells

# A mean square of log residuals below this is rounding, so exact fits tie and the first one wins.
_EXACT = 1e-20


@dataclass(frozen=True)
class Winners:
    """For each triangle searched, the best candidate and the F-test of its shift terms."""

    position: Integers
    variance: Floats
    f_statistic: Floats
    df_shift: Floats
    df_residual: Floats

    @property
    def p_value(self) -> Floats:
        """The F-test's p-value, as if the winner had been chosen in advance."""
        return stats.f.sf(self.f_statistic, self.df_shift, self.df_residual)


@dataclass(frozen=True)
class Search:
    """Candidate regressions on one set of cells, listed branch by branch."""

    cells: Cells
    fixed: Floats  # the columns that every candidate has
    candidates: list[Terms]

    def run(self, log_losses: Floats) -> Winners:
        """Find the least residual variance for each column, which is one triangle.

        The variance is infinite if no candidate can be both fitted and tested.
        """
        n_cells, n_triangles = log_losses.shape
        best = np.zeros((5, n_triangles))
        best[1] = np.inf
        for _, group in groupby(enumerate(self.candidates), key=lambda pair: pair[1].branch):
            members = list(group)
            base = self._basis(members[0][1])
            residuals = log_losses - base @ (base.T @ log_losses)
            total = np.einsum("ij,ij->j", residuals, residuals)
            for position, terms in members:
                shift = terms.shift(self.cells.valuation, self.cells.diagonal)
                added = orthonormalise(stack(shift, n_cells), base)[0]
                df_shift, df = added.shape[1], n_cells - base.shape[1] - added.shape[1]
                if df < 1 or (shift and not df_shift):
                    continue
                explained = ((added.T @ residuals) ** 2).sum(axis=0)
                variance = np.maximum((total - explained) / df, _EXACT + 1e-14 * total)
                f_statistic = explained / max(df_shift, 1) / variance
                found = np.broadcast_arrays(position, variance, f_statistic, df_shift, df)
                best = np.where(variance < best[1] * (1 - 1e-9), found, best)
        return Winners(best[0].astype(int), *best[1:])

    def adjusted_p_value(
        self, log_losses: Floats, n_resamples: int, rng: np.random.Generator
    ) -> float:
        """Repeat the whole search on triangles drawn from the paper's model without a shift."""
        observed = self.run(log_losses[:, None]).p_value[0]
        if len(self.candidates) == 1:
            return float(observed)
        branches = dict.fromkeys(terms.branch for terms in self.candidates)
        unshifted = Search(self.cells, self.fixed, [Terms(None, b, None) for b in branches])
        null = unshifted.run(log_losses[:, None])
        base = self._basis(unshifted.candidates[null.position[0]])
        noise = rng.normal(0, np.sqrt(null.variance[0]), (len(log_losses), n_resamples))
        drawn = self.run((base @ (base.T @ log_losses))[:, None] + noise)
        return (1 + int((drawn.p_value <= observed).sum())) / (1 + n_resamples)

    def _basis(self, terms: Terms) -> Floats:
        curve = stack(terms.curve(self.cells.valuation), len(self.cells))
        return orthonormalise(np.column_stack([self.fixed, curve]))[0]
