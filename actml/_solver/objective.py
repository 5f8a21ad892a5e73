"""Half the deviance plus the squared penalties, as Newton's method sees it."""

from collections.abc import Callable

import numpy as np

from actml._solver.dispersion import sound_dispersion
from actml._solver.families import Family
from actml._solver.links import Link
from actml._solver.matrix import Derivatives
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._solver.shard import Model
from actml._solver.smoothing import Priors, Smoothing, StrengthSearch
from actml._types import Floats, Mask

_STRONGEST_START = 1e5  # against the strength that matches a block's information


class PenalisedObjective:
    """One fit's objective. The strengths of the terms' own penalties change as the fit goes on."""

    def __init__(
        self, problem: Problem, family: Family, link: Link, penalties: Penalties, information: float
    ) -> None:
        self._problem, self._family, self._link = problem, family, link
        self._penalties, self._information = penalties, information
        self._quadratic = penalties.quadratic(problem)
        self._priors = Priors(penalties.blocks, problem.width) if penalties.blocks else None
        self._search: StrengthSearch | None = None
        self._last: tuple[Floats, Derivatives] | None = None

    def __call__(self, coef: Floats, observed: bool) -> Derivatives:
        """Return the derivatives, with the observed Hessian or the expected."""
        value, gradient, hessian = found = self._without_priors(coef, observed)
        if self._priors is None:
            return found
        cost, pull = self._priors.cost(coef, strengths := self._strengths())
        return Derivatives(value + cost, gradient + pull, self._priors.added_to(hessian, strengths))

    def curvature_at(self, coef: Floats) -> Floats:
        """Return a Hessian that is regular only if no column is aliased."""
        hessian = self._of_rows(coef, True).hessian
        if self._priors is None:
            return hessian
        return self._priors.added_to(hessian, self._priors.matching(np.abs(hessian.diagonal())))

    def begin(self, coef: Floats, free: Mask, near: Smoothing | None, tolerance: float) -> None:
        """Open the search for the strengths, unless there are none or they are given."""
        if self._priors is None or self._penalties.smoothing is not None:
            return
        start = np.full(self._priors.slots[-1].stop, np.nan)
        if near is not None:
            start[: len(near.strengths)] = self._information * near.strengths
        hessian, is_centred = self._of_rows(coef, True).hessian, self._problem.centre != 0
        # About each column's mean: its centre is the first partition's, and must not sway the path.
        information = np.abs(hessian.diagonal() - is_centred * hessian[0] ** 2 / hessian[0, 0])
        # A strength that has run off would not come back, since the likelihood is flat there.
        start = np.minimum(start, _STRONGEST_START * self._priors.matching(information))
        self._search = StrengthSearch(self._priors, free, information, start, self._dispersion)
        self._search.tolerance = tolerance
        if near is not None and near.optimum is None:  # a start that was made for this family
            self._search.dispersion = near.dispersion

    def retune(self, coef: Floats) -> bool:
        """Improve the strengths, and tell whether they may change again."""
        if (search := self._search) is None or not search.is_open:
            return False
        if not search.renew(coef, self._without_priors(coef, True)):
            search.renew(coef, self._without_priors(coef, False))
        return not search.is_settled

    def penalty(self) -> Floats | None:
        """Return what the penalties add to the Hessian."""
        squares = None if self._quadratic is None else self._information * self._quadratic.matrix
        if self._priors is None:
            return squares
        empty = np.zeros((self._problem.width,) * 2)
        return self._priors.added_to(empty if squares is None else squares, self._strengths())

    def smoothing(self) -> Smoothing | None:
        """Return the strengths as they stand."""
        if (search := self._search) is None:
            return self._penalties.smoothing
        strengths = search.strengths / self._information
        return Smoothing(strengths, search.dispersion, search.is_settled, search.optimum)

    def _strengths(self) -> Floats:
        if (given := self._penalties.smoothing) is not None:
            return self._information * given.strengths
        assert self._search is not None
        return self._search.strengths

    def _of_rows(self, coef: Floats, observed: bool) -> Derivatives:
        """Make a pass over the rows, unless the last was at the same coefficients."""
        if observed and self._last is not None and np.array_equal(coef, self._last[0]):
            return self._last[1]
        found = self._problem.derivatives(Model(self._family, self._link, coef), observed)
        self._last = (coef, found) if observed else self._last
        return found

    def _without_priors(self, coef: Floats, observed: bool) -> Derivatives:
        value, gradient, hessian = found = self._of_rows(coef, observed)
        if self._quadratic is None:
            return found
        matrix, linear = (self._information * piece for piece in self._quadratic)
        value += float(coef @ (matrix @ coef / 2 - linear))
        return Derivatives(value, gradient + matrix @ coef - linear, hessian + matrix)

    def _dispersion(self, coef: Floats, bread: Callable[[], Floats | None]) -> float:
        return dispersion_of(
            self._problem, Model(self._family, self._link, coef), self._penalties, bread
        )


def dispersion_of(
    problem: Problem, model: Model, penalties: Penalties, bread: Callable[[], Floats | None]
) -> float:
    """Return the dispersion under which to choose the strengths."""
    found = sound_dispersion(problem, problem.completed(model), bread)
    return 1.0 if model.family.is_count and 1 < found <= penalties.tolerated_dispersion else found
