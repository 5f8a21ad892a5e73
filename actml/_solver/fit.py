"""Fit a GLM's coefficients for a given family and link."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from actml._solver import linalg, newton
from actml._solver.families import Family
from actml._solver.links import Link
from actml._solver.matrix import Derivatives
from actml._solver.objective import PenalisedObjective
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._solver.shard import Model, Shard
from actml._solver.smoothing import SETTLED, Smoothing
from actml._types import Floats, Mask

# A step that moves the linear predictor by less than this, in relative terms, is the last. Newton's
# method squares the error at each step, so what remains is near rounding.
TOLERANCE = 1e-6
FLAT = 1e-11  # a decrement below this share of the information gains nothing
_RUNNING = 1e-3  # a coefficient that still moves this much on a flat objective has no finite value
_NULL_ITERATIONS = 200


@dataclass(frozen=True)
class Fit:
    """Coefficients of the problem's centred columns, and how they were reached."""

    family: Family
    link: Link
    coef: Floats  # 0 where aliased
    aliased: Mask
    unbounded: Mask  # the likelihood rises for ever as these coefficients run off
    # A column for each way in which the coefficients can move: one each, but for those that are
    # aliased, fixed, held at a bound or by a lasso, or tied together.
    freedom: sparse.csr_array
    penalty: Floats | None  # what the squared penalties add to the Hessian
    null_intercept: float
    n_iter: int
    converged: bool
    smoothing: Smoothing | None = None
    shift: Floats | None = None  # the effects of a large factor's levels

    @property
    def model(self) -> Model:
        """The fit, as the rows need it."""
        return Model(self.family, self.link, self.coef, self.shift)


@dataclass(frozen=True)
class Solver:
    """A problem with the settings that stay the same from one fit of it to the next."""

    problem: Problem
    link: Link
    penalties: Penalties
    max_iter: int
    tolerance: float = SETTLED  # of the strengths, in log-likelihood

    def fit(self, family: Family, near: Fit | None = None) -> Fit:
        """Fit a family, starting from any fit of the same or the first few columns."""
        problem, link = self.problem, self.link
        unit = _predictor_unit(problem, link)
        null_intercept, information = _fit_null(problem, family, link, unit)
        start = np.r_[null_intercept, np.zeros(problem.width - 1)]
        if near and near.converged and not near.unbounded.any():
            start[: len(near.coef)] = near.coef
        objective = PenalisedObjective(problem, family, link, self.penalties, information)
        aliased, free, held = self._columns(objective.curvature_at(start))
        objective.begin(start, free, near.smoothing if near else None, self.tolerance)
        nonsmooth = self.penalties.nonsmooth(problem, information * unit, free, held)
        size = problem.column_sizes / unit

        def whole(part: Floats, rest: Floats = held) -> Floats:
            coef = rest.copy()
            coef[free] = part
            return coef

        def evaluate(part: Floats, observed: bool) -> Derivatives:
            value, gradient, hessian = objective(whole(part), observed)
            return Derivatives(value, gradient[free], linalg.square_of(hessian, free))

        def is_settled(step: Floats, decrement: float) -> bool:
            if np.abs(step * size[free]).max() <= TOLERANCE:
                return True
            flat = decrement <= FLAT * information * unit**2
            return flat and _moves_only_runaway_rows(
                problem, Model(family, link, whole(step, 0 * held) / unit)
            )

        scale = information * unit**2
        optimum = newton.minimize(
            evaluate,
            start[free],
            is_settled,
            scale,
            self.max_iter,
            nonsmooth,
            lambda part: objective.retune(whole(part)),
        )

        freedom, coef = sparse.eye_array(len(free), format="csr")[:, free], optimum.coef
        if nonsmooth is not None:
            tolerance, ruled = (
                1e-12 / np.maximum(size[free], 1e-300),
                replace(self.penalties, term_orders=[]),
            )
            if binding := ruled.nonsmooth(problem, information * unit, free, held):
                freedom = freedom @ binding.ties(coef, tolerance)[0]
            coef = nonsmooth.ties(coef, tolerance)[1]
        model = problem.completed(Model(family, link, whole(coef)))
        return Fit(
            family=family,
            link=link,
            coef=model.coef,
            aliased=aliased,
            unbounded=still_running(problem, whole(optimum.step, 0 * held) / unit),
            freedom=freedom,
            penalty=objective.penalty(),
            smoothing=objective.smoothing(),
            shift=model.shift,
            null_intercept=null_intercept,
            n_iter=optimum.n_iter,
            converged=optimum.converged and not _is_on_edge(problem, model),
        )

    def null_vector(self, fit: Fit) -> Floats | None:
        """Return `Problem.null_vector`, if the fit has aliased columns."""
        if not fit.aliased.any():
            return None
        return self.problem.null_vector(self._columns(None)[1], fit.aliased, self._unit_penalty())

    def holding(self, fit: Fit) -> "Solver":
        """Return the solver with the terms' strengths held at those of a fit."""
        return replace(self, penalties=replace(self.penalties, smoothing=fit.smoothing))

    def _unit_penalty(self) -> Floats | None:
        return self.penalties.beside_moments(self.problem)

    def _columns(self, hessian: Floats | None) -> tuple[Mask, Mask, Floats]:
        """Return which columns are aliased, which are free, and the others' coefficients."""
        # With no rows to speak against it, an absolute penalty leaves a level on its target.
        problem, absolute = (
            self.problem,
            [each for each in self.penalties.absolute if each.target],
        )
        values = {p.column: p.target for p in absolute if problem.moments[p.column, p.column] == 0}
        values |= self.penalties.fixed
        held, fixed = np.zeros(problem.width), np.zeros(problem.width, dtype=bool)
        held[list(values)], fixed[list(values)] = list(values.values()), True
        free = problem.estimable(~fixed, self._unit_penalty, hessian)
        return ~free & ~fixed, free, held


def null_information(problem: Problem, family: Family, link: Link) -> float:
    """Return the information of which a penalty's strength is a share."""
    return _fit_null(problem, family, link, _predictor_unit(problem, link))[1]


def _predictor_unit(problem: Problem, link: Link) -> float:
    """Return the change in the linear predictor that changes the mean by about its own size."""
    if link.is_unit_free:
        return 1.0
    return float(link(problem.totals.magnitude / problem.totals.weight or np.float64(1)))


def _fit_null(problem: Problem, family: Family, link: Link, unit: float) -> tuple[float, float]:
    """Return the intercept of the model with nothing else, and its information."""

    def evaluate(coef: Floats, observed: bool) -> Derivatives:
        return problem.null_derivatives(family, link, coef[0], observed)

    with np.errstate(all="ignore"):
        coef = np.array([link(np.float64(problem.mean_y))])
    if not problem.has_one_null_mean:
        coef -= _typical_offset(problem, link)
        coef = newton.minimize(
            evaluate,
            coef,
            lambda step, _: abs(step[0]) <= TOLERANCE * unit,
            scale=evaluate(coef, False).hessian[0, 0] * unit**2,
            max_iter=_NULL_ITERATIONS,
        ).coef
    return float(coef[0]), float(evaluate(coef, False).hessian[0, 0])


def _typical_offset(problem: Problem, link: Link) -> float:
    """Return what to take off the intercept, so that a search starts among possible means."""

    def typical(offset: Floats, weight: Floats) -> float:
        if link.name == "log":
            return special.logsumexp(offset, b=weight / weight.sum())
        return np.average(offset, weights=weight) if link.is_unit_free else offset.min()

    def of_shard(shard: Shard) -> tuple[float, float]:
        offset, weight = shard.cells.offset, shard.cells.weight
        return 0.0 if offset is None else typical(offset, weight), shard.totals.weight

    return typical(*np.transpose(problem.shards.gather(of_shard)))


def _moves_only_runaway_rows(problem: Problem, step: Model) -> bool:
    """Tell whether a step only takes rows at the edge of y's range further towards that edge.

    Such a step improves the fit for ever, as it does for a level with no claims.
    """

    def is_harmless(shard: Shard) -> bool:
        move, y = shard.matrix.dot(step.coef), shard.cells.y
        harmless = np.abs(move) <= TOLERANCE
        if step.link.is_unit_free:
            harmless |= ((y <= 0) & (move < 0)) | ((y >= step.family.mean_range[1]) & (move > 0))
        return bool(harmless.all())

    return all(problem.shards.gather(is_harmless))


def _is_on_edge(problem: Problem, model: Model) -> bool:
    """Tell whether a link that can reach a mean of 0 has been driven to it, where no test holds."""
    if model.link.is_unit_free or model.family.mean_range[0] < 0 or problem.y_range[0] > 0:
        return False
    lowest = problem.shards.gather(lambda shard: model.link.mean(shard.predictor(model)).min())
    return not np.min(lowest) > 1e-9 * problem.mean_y


def sinks_on_negative_total(problem: Problem, fit: Fit) -> bool:
    """Tell whether a quasi-Poisson fit has run away with rows whose y adds up to less than 0.

    Their objective falls without limit as their mean nears 0, so no other estimate settles.
    """
    has_settled = fit.converged and not fit.unbounded.any()
    if has_settled or problem.y_range[0] >= 0 or fit.family.mean_range[0] < 0:
        return False
    model, least = fit.model, 1e-6 * problem.mean_y

    def totals(shard: Shard) -> Floats:
        with np.errstate(all="ignore"):
            sunk = ~(model.link.mean(shard.predictor(model)) > least)
        amounts = (shard.cells.weight * shard.cells.y)[sunk]
        return np.array([amounts.sum(), np.abs(amounts).sum()])

    total, magnitude = problem.shards.sum(totals)
    return bool(total < -1e-9 * magnitude)


def still_running(problem: Problem, last_step: Floats) -> Mask:
    """Tell which coefficients a converged fit's last step was still carrying away."""
    running = np.abs(problem.without_centre(last_step)) * problem.column_sizes > _RUNNING
    # Nearly aliased coefficients can move a long way together while no row moves at all.
    if running.any() and problem.largest_move(last_step) <= _RUNNING:
        running[:] = False
    return running
