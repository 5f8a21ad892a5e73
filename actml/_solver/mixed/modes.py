"""The likeliest effects of the levels, for given spreads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from actml._solver import linalg, newton
from actml._solver.families import Family, NegativeBinomial, PowerVariance
from actml._solver.fit import TOLERANCE, Fit
from actml._solver.matrix import Derivatives
from actml._solver.mixed.levels import Levels, System
from actml._solver.problem import Problem, Rows, row_terms
from actml._types import Floats, Integers

_MOST_STEPS = 200
_UNSETTLED = (
    "the levels' effects run off to infinity; look for extreme values, or use more rows a level"
)


@dataclass(frozen=True)
class Mode:
    """The effects at their mode, with the rows' derivatives there."""

    family: Family
    coef: Floats
    standard: Floats  # the effects over their spreads
    eta: Floats
    slope: Floats
    curvature: Floats
    objective: float  # half the deviance, up to a constant, plus half the sum of `standard` squared
    system: System

    @property
    def effects(self) -> Floats:
        """Each level's effect on the linear predictor."""
        return self.system.spread * self.standard


class MixedProblem:
    """A GLM's rows with their levels. Like `Problem`, it works on cells where rows are alike."""

    def __init__(self, rows: Rows, codes: Sequence[Integers], sizes: Sequence[int]) -> None:
        self.problem = Problem(rows, apart=codes)
        self.levels = Levels([self.problem.for_cells(own) for own in codes], sizes)

    def start_from(self, plain: Fit) -> None:
        """Take the link, and the columns that are free, from the GLM without the groupings."""
        problem, cells = self.problem, self.problem.cells
        self.link, self.free = plain.link, ~plain.aliased
        self.unit = (
            1.0 if plain.link.is_unit_free else float(cells.y.std() or np.abs(cells.y).max() or 1)
        )
        if plain.unbounded.any():
            # Rows that are fitted as certain say nothing more, so what only they settle stays put.
            mean = plain.link.mean(self.fixed_part(plain.coef))
            weight = cells.weight * (
                np.minimum(mean / problem.mean_y, plain.family.mean_range[1] - mean) > 1e-7
            )
            gram = problem.matrix.gram(weight)[np.ix_(self.free, self.free)]
            self.free[self.free] = linalg.independent_columns(gram)

    def fixed_part(self, coef: Floats) -> Floats:
        """Return the cells' linear predictor without the groupings."""
        eta, offset = self.problem.matrix.dot(coef), self.problem.cells.offset
        return eta if offset is None else eta + offset

    def terms(
        self, eta: Floats, family: Family, observed: bool = True
    ) -> tuple[float, Floats, Floats]:
        """Return the cells' objective and derivatives."""
        cells = self.problem.cells
        with np.errstate(all="ignore"):  # the line search rejects a step that overflows
            return row_terms(cells.y, cells.weight, eta, family, self.link, observed)

    def curvature_slope(self, mode: Mode) -> Floats:
        """Return the derivative of each cell's curvature in its linear predictor."""
        family, curvature = mode.family, mode.curvature
        if isinstance(family, PowerVariance):
            # The curvature is a sum of two exponentials, which the slope tells apart.
            p = family.power
            return (3 - 2 * p) * curvature + (2 - p) * (p - 1) * mode.slope if p else 0 * curvature
        mean = self.link.mean(mode.eta)
        share = mean / (mean + family.theta) if isinstance(family, NegativeBinomial) else mean
        return curvature * (1 - 2 * share)

    def mode(self, family: Family, coef: Floats, spreads: Floats, effects: Floats) -> Mode | None:
        """Find the effects by Newton's method from a guess; None if the coefficients overflow."""
        levels, fixed = self.levels, self.fixed_part(coef)
        spread = np.repeat(spreads, levels.sizes)

        def at(standard: Floats) -> tuple[float, Floats, Floats, Floats]:
            eta = fixed + levels.by_row(spread * standard)
            objective, slope, curvature = self.terms(eta, family)
            return objective + float(np.sum(standard**2)) / 2, eta, slope, curvature

        standard = np.divide(effects, spread, out=np.zeros(levels.count), where=spread != 0)
        objective, eta, slope, curvature = at(standard)
        if not np.isfinite(objective):
            return None
        for _ in range(_MOST_STEPS):
            system = System(levels, levels.curvatures(curvature), spreads)
            step = -system.solve(spread * levels.add_up(slope) + standard)
            # The determinant is not stationary at the mode, so the mode must be exact.
            size = np.abs(spread * step).max() / self.unit
            # Under the identity link, the unit may dwarf the residuals that the last step changes.
            if size < 1e-11 and self.link.is_unit_free:
                return Mode(family, coef, standard + step, eta, slope, curvature, objective, system)
            if self.link.is_unit_free and size > 2:
                step *= max(2 / size, 0.01)
            ceiling, length = objective + 1e-12 * abs(objective), 1.0
            while (
                not (trial := at(standard + length * step))[0] <= ceiling and length * size > 1e-4
            ):
                length /= 2
            standard, (objective, eta, slope, curvature) = standard + length * step, trial
            if size < 1e-7:
                system = System(levels, levels.curvatures(curvature), spreads)
                return Mode(family, coef, standard, eta, slope, curvature, objective, system)
        return None

    def coupling(self, system: System, curvature: Floats) -> tuple[Floats, Floats]:
        """Return how the effects follow the coefficients, and the latter's Hessian if they do."""
        return self.eliminate(system, self.cross(curvature), self.gram(curvature))

    def cross(self, curvature: Floats) -> Floats:
        """Return Z' H X for the free columns."""
        design, centre, levels = self.problem.cells.design, self.problem.matrix.centre, self.levels
        parts = zip(levels.of_row, levels.spans, levels.sizes, strict=True)
        sums = [
            design.sums_by(level - span.start, n, curvature, centre) for level, span, n in parts
        ]
        return np.concatenate(sums)[:, self.free]

    def gram(self, curvature: Floats) -> Floats:
        """Return X' H X for the free columns."""
        return self.problem.matrix.gram(curvature)[np.ix_(self.free, self.free)]

    @staticmethod
    def eliminate(system: System, cross: Floats, gram: Floats) -> tuple[Floats, Floats]:
        """Do the work of `coupling`, given Z' H X and X' H X."""
        spread = system.spread[:, None]
        follow = -spread * system.solve(spread * cross)
        return follow, gram + np.einsum("lj,lk->jk", cross, follow, optimize=True)

    def whole(self, coef: Floats, part: Floats) -> Floats:
        """Return coefficients with new values for the free ones."""
        coef = coef.copy()
        coef[self.free] = part
        return coef

    def joint_mode(self, family: Family, coef: Floats, spreads: Floats, effects: Floats) -> Mode:
        """Find the coefficients and the effects together."""
        if self.mode(family, coef, spreads, effects) is None:
            raise ValueError(_UNSETTLED)
        latest, size = [effects], self.problem.column_sizes[self.free] / self.unit

        def evaluate(part: Floats, observed: bool = True) -> Derivatives:
            mode = self.mode(family, self.whole(coef, part), spreads, latest[0])
            if mode is None:
                return Derivatives(np.inf, part, np.eye(len(part)))
            latest[0] = mode.effects
            gradient = self.problem.matrix.transpose_dot(mode.slope)[self.free]
            return Derivatives(
                mode.objective, gradient, self.coupling(mode.system, mode.curvature)[1]
            )

        scale = float(self.terms(self.fixed_part(coef), family, False)[2].sum()) * self.unit**2
        walk = newton.minimize(
            evaluate,
            coef[self.free],
            lambda step, decrement: (
                np.abs(step * size).max() <= TOLERANCE or decrement < 1e-15 * scale
            ),
            scale,
            _MOST_STEPS,
        )
        mode = self.mode(family, self.whole(coef, walk.coef), spreads, latest[0])
        if mode is None or not walk.converged:
            raise ValueError(_UNSETTLED)
        return mode

    def first_spreads(self, plain: Fit, dispersion: float) -> Floats:
        """Guess the spreads, from how far the levels' experience strays from the plain GLM."""
        _, slope, curvature = self.terms(self.fixed_part(plain.coef), plain.family, False)
        scores, information = self.levels.add_up(slope), self.levels.add_up(curvature)
        squares = []
        for span in self.levels.spans:
            score, weight = scores[span], np.maximum(information[span], 1e-300)
            excess = (np.sum(score**2 / weight) / dispersion - len(score)) / weight.sum()
            square = max(excess, 0.2 / weight.mean())
            squares.append(min(square, 0.5 / dispersion) if self.link.is_unit_free else square)
        return np.sqrt(np.array(squares) / len(squares))


@dataclass(frozen=True)
class MixedFit:
    """The estimates of either method."""

    mode: Mode
    dispersion: float
    variances: Floats
    variance_errors: Floats
    covariance: Floats  # of the free, centred coefficients
    log_likelihood: float
    shape_error: float  # the standard error of an estimated power, or of log theta
    n_iter: int
    converged: bool
