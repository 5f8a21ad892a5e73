"""Decide whether the Laplace fit can be believed, or the quasi fit must take its place."""

from functools import cached_property

import numpy as np

from actml._solver.dispersion import can_mislead
from actml._solver.mixed.modes import MixedFit, dispersion_at
from actml._solver.mixed.pql import fit_quasi
from actml._solver.mixed.problem import MixedProblem

_LEAST_REPEATS = 0.1  # the share of rows that must not be the first of their level


def has_repeats(n_levels: int, n_rows: int) -> bool:
    """Tell whether enough rows share a level to tell its variance from the dispersion."""
    return n_rows - n_levels >= _LEAST_REPEATS * n_rows


class MethodChoice:
    """A Laplace fit, beside the quasi fit at the same power or theta."""

    def __init__(self, mixed: MixedProblem, laplace: MixedFit, max_iter: int) -> None:
        self.mixed, self.laplace, self.max_iter = mixed, laplace, max_iter
        plain = mixed.plain.model._replace(family=laplace.mode.family)
        self._without_levels = mixed.score_dispersion(plain)

    @cached_property
    def quasi(self) -> MixedFit:
        """The fit under the score dispersion."""
        family, start = self.laplace.mode.family, self._without_levels.value
        return fit_quasi(self.mixed, family, start, self.max_iter)

    def contradiction(self) -> float | None:
        """Return the score dispersion over the likelihood's, if the rows contradict the latter.

        The Laplace fit's thin levels can absorb the very claims that would show this, and the GLM
        takes real effects for scatter. Where those two differ, the quasi fit between them decides.
        """
        mixed, mode, assumed = self.mixed, self.laplace.mode, self.laplace.dispersion
        is_testable = has_repeats(mixed.levels.sizes.max(), mixed.problem.totals.n_rows)
        if not (is_testable and can_mislead(mixed.problem, mode.family)):
            return None
        found = dispersion_at(mixed, mode)
        ends = found, self._without_levels
        if len({end.contradicts(assumed) * np.sign(end.value - assumed) for end in ends}) > 1:
            found = dispersion_at(mixed, self.quasi.mode)
        return found.value / assumed if found.contradicts(assumed) else None
