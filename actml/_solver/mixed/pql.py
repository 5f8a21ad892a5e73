"""Pseudo-likelihood: linearise, estimate the spreads of that linear model by REML, and repeat.

For given spreads the linearisation is taken at the joint mode. That is where Fisher scoring would
end, and Newton's method gets there on losses that make scoring diverge.
"""

import numpy as np

from actml._solver import linalg
from actml._solver.misfit import misfit
from actml._solver.mixed.levels import System
from actml._solver.mixed.modes import MixedFit, Mode, coupling, first_spreads, joint_mode
from actml._solver.mixed.problem import MixedProblem
from actml._solver.mixed.search import STEP, central_differences, descend
from actml._types import Floats

_TOLERANCE = 1e-5  # relative, on each level's 1 - Z


class _LinearModel:
    """The working linear model at a mode.

    Its response is the random part plus the working residual; the fixed part would change nothing.
    """

    def __init__(self, mixed: MixedProblem, mode: Mode) -> None:
        self.levels, self.effects = mixed.levels, mode.effects
        _, self.slope, self.weight, _ = mixed.sums(mode.model, observed=False)
        self.products = mixed.products(mode.model, observed=False)
        self.curvatures = self.levels.curvatures(self.weight)
        self.pearson = misfit(mixed.problem, mode.model).pearson
        self.df = mixed.problem.totals.n_rows - int(mixed.free.sum())
        self.by_level = self.levels.add_up(self.weight * mode.model.shift - self.slope)
        self.by_column = mode.effects @ self.products.cross - self.products.gradient

    def solve(self, spreads: Floats) -> tuple[float, float, Floats]:
        """Return minus the restricted log-likelihood, the dispersion and X' V^-1 X."""
        system, (gradient, gram, cross) = (
            System(self.levels, self.curvatures, spreads),
            self.products,
        )
        follow, hessian = coupling(system, self.products)
        if (root := linalg.factorise(hessian)) is None:
            return np.inf, np.nan, hessian
        coef = root.solve(self.by_column + self.by_level @ follow)
        standard = system.solve(system.spread * (self.by_level - cross @ coef))
        # Measured from the mode, the sum of squares loses no digits to a large variance.
        change = system.spread * standard - self.effects
        move = self.levels.by_row(change)
        squares = self.pearson + float(np.sum(move * (2 * self.slope + self.weight * move)))
        squares += float(coef @ (2 * (gradient + change @ cross) + gram @ coef))
        dispersion = max(squares + np.sum(standard**2), 1e-300) / self.df
        determinants = system.log_determinant + root.log_determinant()
        return (
            (determinants + self.df * (1 + np.log(2 * np.pi * dispersion))) / 2,
            dispersion,
            hessian,
        )

    def best_spreads(self, start: Floats, knee: Floats) -> Floats:
        """Maximise the restricted likelihood, on a scale that is linear near 0 and then log."""

        def value(point: Floats) -> float:
            return self.solve(knee * np.sinh(np.clip(point / stretch, -30, 30)))[0]

        stretch = np.sqrt(self.levels.sizes)
        begin = stretch * np.arcsinh(start / knee)
        point = descend(lambda x: (value(x), central_differences(value, x, STEP)), begin, 200).point
        for k in range(len(point)):
            trial = np.where(np.arange(len(point)) == k, 0, point)
            point = trial if value(trial) <= value(point) + 1e-7 else point
        return knee * np.sinh(np.abs(point) / stretch)

    def variance_errors(self, spreads: Floats) -> Floats:
        """Return the variances' standard errors, by the delta method; blank for a variance of 0."""
        active, errors = spreads > 0, np.full(len(spreads), np.nan)

        def at(point: Floats) -> Floats:
            moved = spreads.copy()
            moved[active] += point * spreads[active]
            value, dispersion, _ = self.solve(moved)
            return np.r_[value, dispersion * moved[active] ** 2]

        def slopes(point: Floats) -> Floats:
            return central_differences(at, point, 3 * STEP)

        if active.any():
            origin = np.zeros(active.sum())
            hessian = central_differences(lambda point: slopes(point)[:, 0], origin, 3 * STEP)
            reach, variances = slopes(origin)[:, 1:], at(origin)[1:]
            spread = np.einsum("ik,ij,jk->k", reach, linalg.inverse(hessian), reach)
            errors[active] = np.sqrt(spread + 2 * variances**2 / self.df)
        return errors


def fit_pql(mixed: MixedProblem, dispersion: float, max_iter: int) -> MixedFit:
    """Estimate everything, starting from the GLM without the groupings."""
    first = first_spreads(mixed, dispersion)
    mode, n_iter, converged = _iterate(mixed, first, max_iter)
    if converged and not mode.system.spreads.all():
        # One large claim can inflate the dispersion so far that 0 repeats itself, although a
        # positive variance, under which its level explains the claim, does too.
        again = _iterate(mixed, 5 * first, max_iter)
        before, after = (np.count_nonzero(each.system.spreads) for each in (mode, again[0]))
        if again[2] and after > before:
            mode, n_iter, converged = again

    spreads = mode.system.spreads
    linear = _LinearModel(mixed, mode)
    value, dispersion, hessian = linear.solve(spreads)
    log_likelihood = np.nan
    if mode.family.name == "normal":  # the linear model is then the model itself
        log_likelihood = mixed.problem.outcomes.sum(lambda y, weight: np.log(weight)) / 2 - value
    return MixedFit(
        mode=mode,
        dispersion=dispersion,
        variances=dispersion * spreads**2,
        variance_errors=linear.variance_errors(spreads),
        covariance=dispersion * linalg.inverse(hessian),
        log_likelihood=log_likelihood,
        shape_error=np.nan,
        n_iter=n_iter,
        converged=converged,
    )


def _iterate(mixed: MixedProblem, first: Floats, max_iter: int) -> tuple[Mode, int, bool]:
    """Alternate between the mode and the spreads, and say whether they settled."""
    plain = mixed.plain
    mode = joint_mode(mixed, plain.family, plain.coef, first, np.zeros(mixed.levels.count))
    for n_iter in range(1, max_iter + 1):
        spreads, before = mode.system.spreads, mode.system.inverse_diagonal()
        spreads = _LinearModel(mixed, mode).best_spreads(
            np.where(spreads > 0, spreads, first), first / 3
        )
        mode = joint_mode(mixed, plain.family, mode.coef, spreads, mode.effects)
        if np.abs(mode.system.inverse_diagonal() / before - 1).max() < _TOLERANCE:
            return mode, n_iter, True
    return mode, max_iter, False
