"""Decide whether the Laplace fit can be believed, or the quasi fit must take its place."""

from functools import cached_property

import numpy as np

from actml._solver.dispersion import ScoreDispersion, can_mislead
from actml._solver.families import Family
from actml._solver.problem import Problem
from actml.estimators.credibility._glmm.modes import MixedFit, dispersion_at
from actml.estimators.credibility._glmm.pql import fit_quasi
from actml.estimators.credibility._glmm.problem import MixedProblem

_LEAST_REPEATS = 0.1  # the share of rows that must not be the first of their level


def has_repeats(n_levels: int, n_rows: int) -> bool:
    """Tell whether enough rows share a level to tell its variance from the dispersion."""
    return n_rows - n_levels >= _LEAST_REPEATS * n_rows


def needs_likelihood(n_levels: int, problem: Problem, family: Family) -> bool:
    """Tell whether only the family's own dispersion can give these levels a variance.

    That is so for one row of totals a level. Single policies' losses, which are mostly 0, are too
    far from any family for that.
    """
    n_rows, n_claims, *_ = problem.totals
    are_policies = family.estimates_dispersion and n_claims < n_rows / 2
    return not (has_repeats(n_levels, n_rows) or are_policies)


class MethodChoice:
    """A Laplace fit, beside the quasi fit at the same power or theta."""

    def __init__(self, mixed: MixedProblem, laplace: MixedFit, max_iter: int) -> None:
        self.mixed, self.laplace, self.max_iter = mixed, laplace, max_iter
        self._without_levels = mixed.score_dispersion(
            mixed.plain.model._replace(family=laplace.mode.family)
        )

    @cached_property
    def quasi(self) -> MixedFit:
        """The fit under the score dispersion."""
        family, start = self.laplace.mode.family, self._without_levels.value
        return fit_quasi(self.mixed, family, start, self.max_iter)

    def contradiction(self) -> ScoreDispersion | None:
        """Return the score dispersion, if it contradicts the likelihood's.

        The Laplace fit's thin levels can absorb the very claims that would show this, and the GLM
        takes real effects for scatter. Where those two differ, the quasi fit between them decides.
        """
        mixed, mode, assumed = self.mixed, self.laplace.mode, self.laplace.dispersion
        problem, family = mixed.problem, mode.family
        if needs_likelihood(mixed.levels.sizes.max(), problem, family):
            return None
        if not can_mislead(problem, family):
            return None

        def side(found: ScoreDispersion) -> float:
            # Counts that scatter too little are fitted figures, and no ground for more credibility.
            sign = np.sign(found.value - assumed) if found.contradicts(assumed) else 0
            return max(sign, 0) if family.is_count else sign

        found = dispersion_at(mixed, mode)
        if side(found) != side(self._without_levels):
            found = dispersion_at(mixed, self.quasi.mode)
        return found if side(found) else None
