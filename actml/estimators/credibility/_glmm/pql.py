"""Pseudo-likelihood: linearise, estimate that linear model's variances by REML, and repeat.

The method is that of Breslow and Clayton, "Approximate Inference in Generalized Linear Mixed
Models", JASA 88 (1993), and of Wolfinger and O'Connell, "Generalized Linear Mixed Models: A
Pseudo-Likelihood Approach" (1993). The notation is that of `laplace`.

For a given theta the linearisation is taken at the joint mode. That is where Fisher scoring would
end, and Newton's method gets there on losses that make scoring diverge.

Klinker's method estimates the dispersion with theta, which makes it Pearson's. The quasi
method takes the score dispersion at each mode instead (see `dispersion`).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from actml._solver import linalg
from actml._solver.families import Family
from actml._solver.inference import residual_sums
from actml._types import Floats
from actml.estimators.credibility._glmm.levels import System
from actml.estimators.credibility._glmm.modes import (
    MixedFit,
    Mode,
    dispersion_at,
    eliminate_effects,
    initial_sds,
    joint_mode,
)
from actml.estimators.credibility._glmm.problem import MixedProblem
from actml.estimators.credibility._glmm.search import STEP, central_differences, minimize_bfgs

_TOLERANCE = 1e-5  # relative, on each level's 1 - Z


class WorkingFit(NamedTuple):
    """The working model's solution for one theta."""

    value: float  # minus the restricted log-likelihood
    dispersion: float
    hessian: Floats  # X' V^-1 X, plus any terms' penalty
    system: System
    effects: Floats


class WorkingModel:
    """The working linear model at a mode, whose effects are u.

    Its weights W are the expected curvatures, and its response is y = Z u - W^-1 g: the random part
    plus the working residual. Adding the fixed part would only shift beta. The response has the
    covariance phi V, with V = W^-1 + Z L L Z'. The mixed model equations give the beta and b at

        R = min (y - X beta - Z L b)' W (y - X beta - Z L b) + b' b.

    For n rows and p coefficients, minus twice the restricted log-likelihood is

        log det M + log det(X' V^-1 X) + R / phi + (n - p) log(2 pi phi) - log det W.

    The terms that stay constant are left out. Unless a dispersion is given, each solution has the
    one that maximises its likelihood, R / (n - p).

    Smooth and shrunk terms add beta' S beta to R, and S to X' V^-1 X. Their penalised coefficients
    are then random effects, and do not count in p.
    """

    def __init__(self, mixed: MixedProblem, mode: Mode, dispersion: float | None = None) -> None:
        self.levels, self.effects, self.dispersion = mixed.levels, mode.effects, dispersion
        _, self.slope, self.weight, _ = mixed.sums(mode.model, observed=False)
        self.products = mixed.products(mode.model, observed=False)
        self.curvatures = self.levels.curvatures(self.weight)
        self.pearson = (
            residual_sums(mixed.problem, mode.model).pearson if dispersion is None else 0.0
        )
        self.penalty, self.mode, self.whole = mixed.penalty, mode, mixed.whole
        self.df = mixed.problem.totals.n_rows - int(mixed.free.sum())
        self.df += sum(int(block.proper.sum()) for block in mixed.penalty.penalties.blocks)
        # Z' W y and X' W y.
        self.by_level = self.levels.add_up(self.weight * mode.model.shift - self.slope)
        self.by_column = mode.effects @ self.products.cross - self.products.gradient

    def profiled(self, relative_sds: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the Hessian in beta, with b at its best and no terms' penalty."""
        system = System(self.levels, self.curvatures, relative_sds)
        sensitivity, hessian = eliminate_effects(system, self.products)
        return -(self.by_column + self.by_level @ sensitivity), hessian

    def solve(self, relative_sds: Floats) -> WorkingFit:
        """Solve the mixed model equations, and measure the restricted likelihood."""
        system, (gradient, gram, cross) = (
            System(self.levels, self.curvatures, relative_sds),
            self.products,
        )
        sensitivity, hessian = eliminate_effects(system, self.products)
        family, start = self.mode.family, self.mode.coef
        hessian, pull = self.penalty.added_to(hessian, family), self.penalty.cost(start, family)[1]
        if (cholesky := linalg.factorise(hessian)) is None:
            return WorkingFit(np.inf, np.nan, hessian, system, self.effects)
        coef = cholesky.solve(self.by_column + self.by_level @ sensitivity - pull)
        spherical = system.solve(system.level_sds * (self.by_level - cross @ coef))
        # Measured from the mode, the sum of squares loses no digits to a large variance.
        # With m = X beta + Z (L b - u), R = Pearson's statistic + 2 g' m + m' W m + b' b.
        change = system.level_sds * spherical - self.effects
        move = self.levels.by_row(change)
        squares = self.pearson + float(np.sum(move * (2 * self.slope + self.weight * move)))
        squares += float(coef @ (2 * (gradient + change @ cross) + gram @ coef))
        squares += float(np.sum(spherical**2))
        squares += 2 * self.penalty.cost(start + self.whole(0 * start, coef), family)[0]
        determinants = system.log_determinant + cholesky.log_determinant()
        if (dispersion := self.dispersion) is None:
            dispersion = max(squares, 1e-300) / self.df
            fit = self.df * (1 + np.log(2 * np.pi * dispersion))
        else:
            fit = squares / dispersion
        return WorkingFit(
            (determinants + fit) / 2, dispersion, hessian, system, self.effects + change
        )

    def best_sds(self, start: Floats, linear_below: Floats) -> Floats:
        """Maximise the restricted likelihood, on a scale that is linear near 0 and then log."""

        def value(point: Floats) -> float:
            return self.solve(linear_below * np.sinh(np.clip(point / stretch, -30, 30))).value

        stretch = np.sqrt(self.levels.sizes)
        begin = stretch * np.arcsinh(start / linear_below)
        point = minimize_bfgs(
            lambda x: (value(x), central_differences(value, x, STEP)), begin, 200
        ).point
        for k in range(len(point)):
            trial = np.where(np.arange(len(point)) == k, 0, point)
            point = trial if value(trial) <= value(point) + 1e-7 else point
        return linear_below * np.sinh(np.abs(point) / stretch)

    def variance_errors(self, relative_sds: Floats) -> Floats:
        """Return the variances' standard errors, by the delta method; blank for a variance of 0."""
        active, errors = relative_sds > 0, np.full(len(relative_sds), np.nan)

        def at(point: Floats) -> Floats:
            moved = relative_sds.copy()
            moved[active] += point * relative_sds[active]
            value, dispersion, *_ = self.solve(moved)
            return np.r_[value, dispersion * moved[active] ** 2]

        def slopes(point: Floats) -> Floats:
            return central_differences(at, point, 3 * STEP)

        if active.any():
            origin = np.zeros(active.sum())
            hessian = central_differences(lambda point: slopes(point)[:, 0], origin, 3 * STEP)
            jacobian, variances = slopes(origin)[:, 1:], at(origin)[1:]
            through_sds = np.einsum("ik,ij,jk->k", jacobian, linalg.inverse(hessian), jacobian)
            errors[active] = np.sqrt(through_sds + 2 * variances**2 / self.df)
        return errors


def fit_pql(mixed: MixedProblem, dispersion: float, max_iter: int) -> MixedFit:
    """Estimate everything, starting from the GLM without the groupings."""
    first = initial_sds(mixed, dispersion)
    family = mixed.plain.family
    mode, n_iter, converged = _iterate(mixed, family, first, max_iter)
    if converged and not mode.system.relative_sds.all():
        # One large claim can inflate the dispersion so far that 0 repeats itself, although a
        # positive variance, under which its level explains the claim, does too.
        again = _iterate(mixed, family, 5 * first, max_iter)
        before, after = (np.count_nonzero(each.system.relative_sds) for each in (mode, again[0]))
        if again[2] and after > before:
            mode, n_iter, converged = again
    return _conclude(mixed, mode, None, n_iter, converged)


def fit_quasi(mixed: MixedProblem, family: Family, dispersion: float, max_iter: int) -> MixedFit:
    """Estimate all but the family's power or theta, starting from a rough score dispersion."""
    first = initial_sds(mixed, dispersion, family)
    least = 1e-10 * dispersion  # where the levels fit y exactly, this leaves them a variance

    def by_scores(mode: Mode) -> float:
        return max(dispersion_at(mixed, mode).value, least)

    mode, n_iter, converged = _iterate(mixed, family, first, max_iter, by_scores)
    return _conclude(mixed, mode, by_scores(mode), n_iter, converged)


def _conclude(
    mixed: MixedProblem, mode: Mode, given: float | None, n_iter: int, converged: bool
) -> MixedFit:
    relative_sds, linear = mode.system.relative_sds, WorkingModel(mixed, mode, given)
    value, dispersion, hessian, *_ = linear.solve(relative_sds)
    log_likelihood = np.nan
    is_exact = mode.family.name == "normal" and mixed.penalty.priors is None
    if is_exact and given is None:  # the linear model is the model itself
        log_likelihood = mixed.problem.outcomes.sum(lambda y, weight: np.log(weight)) / 2 - value
    return MixedFit(
        mode=mode,
        dispersion=dispersion,
        variances=dispersion * relative_sds**2,
        variance_errors=linear.variance_errors(relative_sds),
        covariance=dispersion * linalg.inverse(hessian),
        log_likelihood=log_likelihood,
        shape_error=np.nan,
        n_iter=n_iter,
        converged=converged,
    )


def _iterate(
    mixed: MixedProblem,
    family: Family,
    first: Floats,
    max_iter: int,
    dispersion_of: Callable[[Mode], float | None] = lambda mode: None,
) -> tuple[Mode, int, bool]:
    """Alternate between the mode and theta, and say whether they settled."""
    mode = joint_mode(mixed, family, mixed.plain.coef, first, np.zeros(mixed.levels.count))
    for n_iter in range(1, max_iter + 1):
        relative_sds, before = mode.system.relative_sds, mode.system.inverse_diagonal()
        relative_sds = WorkingModel(mixed, mode, dispersion_of(mode)).best_sds(
            np.where(relative_sds > 0, relative_sds, first), first / 3
        )
        mode = joint_mode(mixed, family, mode.coef, relative_sds, mode.effects)
        if np.abs(mode.system.inverse_diagonal() / before - 1).max() < _TOLERANCE:
            return mode, n_iter, True
    return mode, max_iter, False
