"""Pseudo-likelihood: linearise, estimate the spreads of that linear model by REML, and repeat.

For given spreads the linearisation is taken at the joint mode. That is where Fisher scoring would
end, and Newton's method gets there on losses that make scoring diverge.
"""

import numpy as np

from actml._parallel import sum_rows
from actml._solver import linalg
from actml._solver.fit import Fit
from actml._solver.inference import pearson_residuals
from actml._solver.mixed.levels import System
from actml._solver.mixed.modes import MixedFit, MixedProblem, Mode
from actml._solver.mixed.search import STEP, central_differences, descend
from actml._types import Floats

_TOLERANCE = 1e-5  # relative, on each level's 1 - Z


class _LinearModel:
    """The working linear model at a mode.

    Its response is the random part plus the working residual; the fixed part would change nothing.
    """

    def __init__(self, mixed: MixedProblem, mode: Mode) -> None:
        problem, levels, rows = mixed.problem, mixed.levels, mixed.problem.rows
        _, self.slope, self.weight = mixed.terms(mode.eta, mode.family, observed=False)
        mean = mixed.link.mean(problem.for_rows(mode.eta))
        self.pearson = sum_rows(
            lambda y, mean, weight: pearson_residuals(y, mean, weight, mode.family) ** 2,
            *(rows.y, mean, rows.weight),
        )
        self.mixed, self.effects, self.df = mixed, mode.effects, len(rows.y) - int(mixed.free.sum())
        self.sums = levels.curvatures(self.weight)
        self.cross, self.gram = mixed.cross(self.weight), mixed.gram(self.weight)
        weighted = self.weight * levels.by_row(mode.effects) - self.slope
        self.by_level = levels.add_up(weighted)
        self.by_column = problem.matrix.transpose_dot(weighted)[mixed.free]

    def solve(self, spreads: Floats) -> tuple[float, float, Floats]:
        """Return minus the restricted log-likelihood, the dispersion and X' V^-1 X."""
        mixed, system = self.mixed, System(self.mixed.levels, self.sums, spreads)
        follow, hessian = mixed.eliminate(system, self.cross, self.gram)
        if (root := linalg.factorise(hessian)) is None:
            return np.inf, np.nan, hessian
        coef = root.solve(self.by_column + self.by_level @ follow)
        standard = system.solve(system.spread * (self.by_level - self.cross @ coef))
        # Measured from the mode, the sum of squares loses no digits to a large variance.
        move = mixed.levels.by_row(system.spread * standard - self.effects)
        move += mixed.problem.matrix.dot(mixed.whole(np.zeros(len(mixed.free)), coef))
        squares = self.pearson + np.sum(move * (2 * self.slope + self.weight * move))
        dispersion = max(squares + np.sum(standard**2), 1e-300) / self.df
        determinants = system.log_determinant + 2 * np.log(np.diag(root.lower) / root.scale).sum()
        return (
            (determinants + self.df * (1 + np.log(2 * np.pi * dispersion))) / 2,
            dispersion,
            hessian,
        )

    def best_spreads(self, start: Floats, knee: Floats) -> Floats:
        """Maximise the restricted likelihood, on a scale that is linear near 0 and then log."""

        def value(point: Floats) -> float:
            return self.solve(knee * np.sinh(np.clip(point / stretch, -30, 30)))[0]

        stretch = np.sqrt(self.mixed.levels.sizes)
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


def fit_pql(mixed: MixedProblem, plain: Fit, dispersion: float, max_iter: int) -> MixedFit:
    """Estimate everything, starting from the GLM without the groupings."""
    first = mixed.first_spreads(plain, dispersion)
    mode, n_iter, converged = _iterate(mixed, plain, first, max_iter)
    if converged and not mode.system.spreads.all():
        # One large claim can inflate the dispersion so far that 0 repeats itself, although a
        # positive variance, under which its level explains the claim, does too.
        again = _iterate(mixed, plain, 5 * first, max_iter)
        if again[2] and np.count_nonzero(again[0].system.spreads) > np.count_nonzero(
            mode.system.spreads
        ):
            mode, n_iter, converged = again

    spreads = mode.system.spreads
    linear = _LinearModel(mixed, mode)
    value, dispersion, hessian = linear.solve(spreads)
    is_exact = plain.family.name == "normal"
    return MixedFit(
        mode=mode,
        dispersion=dispersion,
        variances=dispersion * spreads**2,
        variance_errors=linear.variance_errors(spreads),
        covariance=dispersion * linalg.inverse(hessian),
        log_likelihood=np.log(mixed.problem.rows.weight).sum() / 2 - value if is_exact else np.nan,
        shape_error=np.nan,
        n_iter=n_iter,
        converged=converged,
    )


def _iterate(
    mixed: MixedProblem, plain: Fit, first: Floats, max_iter: int
) -> tuple[Mode, int, bool]:
    """Alternate between the mode and the spreads, and say whether they settled."""
    mode = mixed.joint_mode(plain.family, plain.coef, first, np.zeros(mixed.levels.count))
    for n_iter in range(1, max_iter + 1):
        spreads, before = mode.system.spreads, mode.system.inverse_diagonal()
        spreads = _LinearModel(mixed, mode).best_spreads(
            np.where(spreads > 0, spreads, first), first / 3
        )
        mode = mixed.joint_mode(plain.family, mode.coef, spreads, mode.effects)
        if np.abs(mode.system.inverse_diagonal() / before - 1).max() < _TOLERANCE:
            return mode, n_iter, True
    return mode, max_iter, False
