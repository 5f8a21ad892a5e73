"""Fit a GLM's coefficients for a given family and link."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from actml._solver import linalg, newton
from actml._solver.families import Family
from actml._solver.links import Link
from actml._solver.matrix import Derivatives
from actml._solver.problem import Problem
from actml._types import Floats, Mask

# A step that moves the linear predictor by less than this, in relative terms, is the last. Newton's
# method squares the error at each step, so what remains is near rounding.
_TOLERANCE = 1e-6
_FLAT = 1e-11  # a decrement below this share of the information gains nothing
_RUNNING = 1e-3  # a coefficient that still moves this much on a flat objective has no finite value
_NULL_ITERATIONS = 200


@dataclass(frozen=True)
class Fit:
    """Coefficients of the problem's centred columns, and how they were reached."""

    family: Family
    link: Link
    coef: Floats  # 0 where not estimable
    estimable: Mask
    unbounded: Mask  # the likelihood rises for ever as these coefficients run off
    penalty: Floats  # the objective gains half of this times each squared coefficient
    null_intercept: float
    n_iter: int
    converged: bool


@dataclass(frozen=True)
class Solver:
    """A problem with the settings that stay the same from one fit of it to the next."""

    problem: Problem
    link: Link
    ridge: float
    max_iter: int

    def fit(self, family: Family, near: Fit | None = None, omit: Mask | None = None) -> Fit:
        """Fit a family, either to the columns of a similar fit or to all that are not omitted."""
        problem, link = self.problem, self.link
        unit = _predictor_unit(problem, link)
        null_intercept, information = _fit_null(problem.intercept_only, family, link, unit)
        shrinkage = self._shrinkage()
        free = near.estimable if near else _estimable(problem, shrinkage, omit)
        penalty = information * shrinkage

        def whole(part: Floats) -> Floats:
            coef = np.zeros(len(free))
            coef[free] = part
            return coef

        def evaluate(part: Floats, observed: bool) -> Derivatives:
            objective, gradient, hessian = problem.derivatives(whole(part), family, link, observed)
            pull = penalty[free] * part
            hessian = hessian[np.ix_(free, free)] + np.diag(penalty[free])
            return Derivatives(objective + float(pull @ part) / 2, gradient[free] + pull, hessian)

        size = problem.column_sizes / unit

        def is_settled(step: Floats, decrement: float) -> bool:
            if np.abs(step * size[free]).max() <= _TOLERANCE:
                return True
            flat = decrement <= _FLAT * information * unit**2
            return flat and _moves_only_runaway_rows(problem, family, link, whole(step) / unit)

        start = np.r_[null_intercept, np.zeros(len(free) - 1)]
        if near and near.converged and not near.unbounded.any():
            start = near.coef
        walk = newton.minimize(
            evaluate, start[free], is_settled, information * unit**2, self.max_iter
        )
        return Fit(
            family=family,
            link=link,
            coef=whole(walk.coef),
            estimable=free,
            unbounded=_still_running(problem, whole(walk.step) / unit),
            penalty=penalty,
            null_intercept=null_intercept,
            n_iter=walk.n_iter,
            converged=walk.converged,
        )

    def _shrinkage(self) -> Floats:
        """Return the ridge on each column, as a share of the portfolio's information.

        A column is measured in standard deviations or, if it takes two values as an indicator
        does, by the gap between them.
        """
        if self.ridge == 0:
            return np.zeros(self.problem.matrix.width)
        moments, (low, high) = self.problem.moments, self.problem.ranges
        mean = moments[0] + self.problem.matrix.centre
        variance = np.maximum(np.diag(moments) - moments[0] ** 2, 0)
        # Only two values, at the ends of the range, give the greatest variance that it allows.
        two_valued = np.isclose(variance, (high - mean) * (mean - low), rtol=1e-6, atol=0)
        shrinkage = self.ridge * np.where(two_valued, (high - low) ** 2, variance)
        shrinkage[0] = 0
        return shrinkage


def _estimable(problem: Problem, shrinkage: Floats, omit: Mask | None) -> Mask:
    """Find the columns that are not aliased with earlier ones."""
    # Centring a column that is constant but for rounding would leave the rounding as its signal.
    varies = np.sqrt(np.diag(problem.moments)) > 1e-13 * np.abs(problem.matrix.centre)
    free = varies | (shrinkage > 0) & (problem.matrix.centre == 0)
    if omit is not None:
        free &= ~omit
    free[free] = linalg.independent_columns(
        (problem.moments + np.diag(shrinkage))[np.ix_(free, free)]
    )
    return free


def _predictor_unit(problem: Problem, link: Link) -> float:
    """Return the change in the linear predictor that changes the mean by about its own size."""
    if link.is_unit_free:
        return 1.0
    return float(link(np.average(np.abs(problem.cells.y), weights=problem.cells.weight) or 1.0))


def _fit_null(problem: Problem, family: Family, link: Link, unit: float) -> tuple[float, float]:
    """Return the intercept of the model with nothing else, and its information."""
    weight, offset = problem.cells.weight, problem.cells.offset
    with np.errstate(all="ignore"):
        coef = np.array([link(np.float64(problem.mean_y))])
    if offset is not None:
        if link.name == "log":
            coef -= special.logsumexp(offset, b=weight / weight.sum())
        else:
            coef -= np.average(offset, weights=weight) if link.is_unit_free else offset.min()
        coef = newton.minimize(
            lambda coef, observed: problem.derivatives(coef, family, link, observed),
            coef,
            lambda step, _: abs(step[0]) <= _TOLERANCE * unit,
            scale=problem.derivatives(coef, family, link, False).hessian[0, 0] * unit**2,
            max_iter=_NULL_ITERATIONS,
        ).coef
    return float(coef[0]), float(problem.derivatives(coef, family, link, False).hessian[0, 0])


def _moves_only_runaway_rows(problem: Problem, family: Family, link: Link, step: Floats) -> bool:
    """Tell whether a step only takes rows at the edge of y's range further towards that edge.

    Such a step improves the fit for ever, as it does for a level with no claims.
    """
    move, y = problem.matrix.dot(step), problem.cells.y
    harmless = np.abs(move) <= _TOLERANCE
    if link.is_unit_free:
        harmless |= ((y <= 0) & (move < 0)) | ((y >= family.mean_range[1]) & (move > 0))
    return bool(harmless.all())


def _still_running(problem: Problem, last_step: Floats) -> Mask:
    """Tell which coefficients a converged fit's last step was still carrying away."""
    running = np.abs(problem.matrix.uncentre(last_step)) * problem.column_sizes > _RUNNING
    # Nearly aliased coefficients can move a long way together while no row moves at all.
    if running.any() and np.abs(problem.matrix.dot(last_step)).max() <= _RUNNING:
        running[:] = False
    return running
