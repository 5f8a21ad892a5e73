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

_TOLERANCE = 1e-6  # on each level's credibility


class _LinearModel:
    """The working linear model at a mode, as sums by level.

    Its response is the random part plus the working residual; the fixed part would change nothing.
    """

    def __init__(self, mixed: MixedProblem, mode: Mode) -> None:
        problem, levels, rows = mixed.problem, mixed.levels, mixed.problem.rows
        _, slope, weight = mixed.terms(mode.eta, mode.family, observed=False)
        random, mean = levels.by_row(mode.effects), mixed.link.mean(problem.for_rows(mode.eta))
        pearson = sum_rows(
            lambda *row: pearson_residuals(*row, mode.family) ** 2, rows.y, mean, rows.weight
        )
        weighted = weight * random - slope
        self.mixed, self.sums = mixed, levels.curvatures(weight)
        self.df = len(rows.y) - int(mixed.free.sum())
        # The response goes in as one more column.
        self.cross = np.column_stack([mixed.cross(weight), levels.add_up(weighted)])
        edge = problem.matrix.transpose_dot(weighted)[mixed.free]
        corner = pearson + np.sum(random * (weighted - slope))
        self.gram = np.block([[mixed.gram(weight), edge[:, None]], [edge, corner]])

    def solve(self, spreads: Floats) -> tuple[float, float, Floats]:
        """Return minus the restricted log-likelihood, the dispersion and the coefficients' Hessian."""
        system = System(self.mixed.levels, self.sums, spreads)
        reduced = self.mixed.eliminate(system, self.cross, self.gram)[1]
        if (root := linalg.factorise(reduced)) is None:
            return np.inf, np.nan, reduced[:-1, :-1]
        pivots = np.diag(root.lower) / root.scale
        dispersion = pivots[-1] ** 2 / self.df
        determinants = system.log_determinant + 2 * np.log(pivots[:-1]).sum()
        value = (determinants + self.df * (1 + np.log(2 * np.pi * dispersion))) / 2
        return value, dispersion, reduced[:-1, :-1]

    def best_spreads(self, start: Floats, scale: Floats) -> Floats:
        """Maximise the restricted likelihood."""

        def value(point: Floats) -> float:
            return self.solve(point * scale)[0]

        point = descend(
            lambda x: (value(x), central_differences(value, x, STEP)), start / scale, 200
        ).point
        for k in range(len(point)):
            trial = np.where(np.arange(len(point)) == k, 0, point)
            point = trial if value(trial) <= value(point) + 1e-7 else point
        return np.abs(point) * scale

    def variance_errors(self, spreads: Floats, scale: Floats) -> Floats:
        """Return the variances' standard errors, by the delta method; blank for a variance of 0."""
        active, errors = spreads > 0, np.full(len(spreads), np.nan)

        def at(point: Floats) -> Floats:
            moved = spreads.copy()
            moved[active] += point * scale[active]
            value, dispersion, _ = self.solve(moved)
            return np.r_[value, dispersion * moved[active] ** 2]

        def slopes(point: Floats) -> Floats:
            return central_differences(at, point, 10 * STEP)

        if active.any():
            origin = np.zeros(active.sum())
            hessian = central_differences(lambda point: slopes(point)[:, 0], origin, 10 * STEP)
            reach, variances = slopes(origin)[:, 1:], at(origin)[1:]
            spread = np.einsum("ik,ij,jk->k", reach, linalg.inverse(hessian), reach)
            errors[active] = np.sqrt(spread + 2 * variances**2 / self.df)
        return errors


def fit_pql(mixed: MixedProblem, plain: Fit, dispersion: float, max_iter: int) -> MixedFit:
    """Estimate everything, starting from the GLM without the groupings."""
    levels, first = mixed.levels, mixed.first_spreads(plain, dispersion)
    mode = mixed.joint_mode(plain.family, plain.coef, first, np.zeros(levels.count))
    shrinkage = mode.system.inverse_diagonal()
    scale = first / np.sqrt(
        [max(2 * np.sum((1 - shrinkage[span]) ** 2), 4) for span in levels.spans]
    )

    n_iter, converged = 0, False
    while n_iter < max_iter and not converged:
        linear, spreads = _LinearModel(mixed, mode), mode.system.spreads
        spreads = linear.best_spreads(np.where(spreads > 0, spreads, first), scale)
        mode = mixed.joint_mode(plain.family, mode.coef, spreads, mode.effects)
        previous, shrinkage, n_iter = shrinkage, mode.system.inverse_diagonal(), n_iter + 1
        converged = bool(np.abs(shrinkage / previous - 1).max() < 10 * _TOLERANCE)

    linear = _LinearModel(mixed, mode)
    value, dispersion, hessian = linear.solve(spreads)
    is_exact = plain.family.name == "normal"
    return MixedFit(
        mode=mode,
        dispersion=dispersion,
        variances=dispersion * spreads**2,
        variance_errors=linear.variance_errors(spreads, scale),
        covariance=dispersion * linalg.inverse(hessian),
        log_likelihood=np.log(mixed.problem.rows.weight).sum() / 2 - value if is_exact else np.nan,
        shape_error=np.nan,
        n_iter=n_iter,
        converged=converged,
    )
