"""The likeliest effects of the levels, for given relative standard deviations.

In the notation of `laplace`, the mode minimises Q = (deviance + b' b) / 2. Newton's step in b is
-M^-1 (L Z' g + b), and is halved until Q does not rise.
"""

from dataclasses import dataclass

import numpy as np

from actml._solver import linalg, newton
from actml._solver.dispersion import ScoreDispersion
from actml._solver.families import Family
from actml._solver.fit import TOLERANCE
from actml._solver.matrix import Derivatives
from actml._solver.shard import Model
from actml._types import Floats
from actml.estimators.credibility._glmm.levels import System
from actml.estimators.credibility._glmm.problem import (
    CombinationSums,
    MixedProblem,
    Products,
    with_third,
)

_MOST_STEPS = 200
_LAST_STEP = 1e-7  # its square is rounding, so the sums are updated without a pass
_UNSETTLED = (
    "the levels' effects run off to infinity; look for extreme values, or use more rows a level"
)


@dataclass(frozen=True)
class Mode:
    """The effects at their mode, with the rows' sums there."""

    model: Model
    spherical: Floats  # b: the effects over their relative standard deviations
    sums: CombinationSums
    system: System

    @property
    def family(self) -> Family:
        """The family, with any power or theta."""
        return self.model.family

    @property
    def coef(self) -> Floats:
        """The coefficients of the centred columns."""
        return self.model.coef

    @property
    def effects(self) -> Floats:
        """Each level's effect on the linear predictor."""
        return self.system.level_sds * self.spherical

    @property
    def objective(self) -> float:
        """Half the deviance, up to a constant, plus half the sum of `spherical` squared."""
        return _penalised(self.sums, self.spherical)


@dataclass(frozen=True)
class MixedFit:
    """The estimates of any method."""

    mode: Mode
    dispersion: float
    variances: Floats
    variance_errors: Floats
    covariance: Floats  # of the free, centred coefficients
    log_likelihood: float
    shape_error: float  # the standard error of an estimated power, or of log theta
    n_iter: int
    converged: bool


def find_mode(
    mixed: MixedProblem, family: Family, coef: Floats, relative_sds: Floats, effects: Floats
) -> Mode | None:
    """Find the effects by Newton's method from a guess; None if the coefficients overflow."""
    levels, level_sds = mixed.levels, np.repeat(relative_sds, mixed.levels.sizes)

    def model(spherical: Floats) -> Model:
        return Model(family, mixed.link, coef, levels.by_row(level_sds * spherical))

    spherical = np.divide(effects, level_sds, out=np.zeros(levels.count), where=level_sds != 0)
    sums = mixed.sums(model(spherical))
    if not np.isfinite(sums.objective):
        return None
    for _ in range(_MOST_STEPS):
        system = System(levels, levels.curvatures(sums.curvature), relative_sds)
        step = -system.solve(level_sds * levels.add_up(sums.slope) + spherical)
        if (size := np.abs(level_sds * step).max() / mixed.unit) < _LAST_STEP:
            # The determinant is not stationary at the mode, so even this step must be taken.
            sums = with_third(_moved(sums, levels.by_row(level_sds * step)), family)
            system = System(levels, levels.curvatures(sums.curvature), relative_sds)
            return Mode(model(spherical + step), spherical + step, sums, system)
        if mixed.link.is_unit_free and size > 2:
            step *= max(2 / size, 0.01)
        objective = _penalised(sums, spherical)
        while True:
            sums = mixed.sums(model(spherical + step))
            rise = _penalised(sums, spherical + step) - objective
            if rise <= 1e-12 * abs(objective) or not size > 1e-4:
                break
            step, size = step / 2, size / 2
        spherical = spherical + step
    return None


def joint_mode(
    mixed: MixedProblem, family: Family, coef: Floats, relative_sds: Floats, effects: Floats
) -> Mode:
    """Find the coefficients and the effects together, under any terms' penalty and orders."""
    if (latest := find_mode(mixed, family, coef, relative_sds, effects)) is None:
        raise ValueError(_UNSETTLED)
    guess, size = latest.effects, mixed.problem.column_sizes[mixed.free] / mixed.unit

    def evaluate(part: Floats, observed: bool = True) -> Derivatives:
        nonlocal guess
        if (mode := find_mode(mixed, family, mixed.whole(coef, part), relative_sds, guess)) is None:
            return Derivatives(np.inf, part, np.eye(len(part)))
        guess, products = mode.effects, mixed.products(mode.model)
        cost, pull = mixed.penalty.cost(mode.coef, family)
        hessian = mixed.penalty.added_to(eliminate_effects(mode.system, products)[1], family)
        return Derivatives(mode.objective + cost, products.gradient + pull, hessian)

    def is_settled(step: Floats, decrement: float) -> bool:
        return np.abs(step * size).max() <= TOLERANCE or decrement < 1e-15 * scale

    scale = float(latest.sums.curvature.sum()) * mixed.unit**2
    orders = mixed.penalty.orders
    found = newton.minimize(evaluate, coef[mixed.free], is_settled, scale, _MOST_STEPS, orders)
    coef = mixed.penalty.levelled(mixed.whole(coef, found.coef))
    mode = find_mode(mixed, family, coef, relative_sds, guess)
    if mode is None or not found.converged:
        raise ValueError(_UNSETTLED)
    return mode


def eliminate_effects(system: System, products: Products) -> tuple[Floats, Floats]:
    """Return the modes' derivatives in the coefficients, and the Hessian with b profiled out.

    Differentiating L Z' g + b = 0 gives the sensitivity of the effects u = L b,
    U = du / dbeta = -L M^-1 L Z' H X. The Hessian is the Schur complement X' H X + (Z' H X)' U.
    """
    level_sds = system.level_sds[:, None]
    sensitivity = -level_sds * system.solve(level_sds * products.cross)
    return sensitivity, products.gram + np.einsum(
        "lj,lk->jk", products.cross, sensitivity, optimize=True
    )


def effective_parameters(mixed: MixedProblem, mode: Mode) -> Floats:
    """Return each coefficient's effective degrees of freedom, the diagonal of I - (H + S)^-1 S.

    H is the Hessian with the levels' effects profiled out.
    """
    edf = (~mixed.plain.aliased).astype(float)
    if mixed.penalty.priors is not None:
        hessian = eliminate_effects(mode.system, mixed.products(mode.model, observed=False))[1]
        penalty = mixed.penalty.added_to(np.zeros_like(hessian), mode.family)
        edf[mixed.free] -= np.sum(linalg.inverse(hessian + penalty) * penalty, axis=1)
    return edf


def dispersion_at(mixed: MixedProblem, mode: Mode) -> ScoreDispersion:
    """Return the score dispersion, allowing for what the levels' effects have taken up."""
    shares = zip(mode.system.relative_sds, mode.system.row_shares(), strict=True)
    level_variance = np.sum([sd * share for sd, share in shares], axis=0)
    return mixed.score_dispersion(mode.model, level_variance)


def initial_sds(mixed: MixedProblem, dispersion: float, family: Family | None = None) -> Floats:
    """Guess the relative standard deviations by moments, from the GLM without the levels.

    A level with the score s and the information w has E s^2 / w = phi (1 + theta^2 w). The guess
    is kept away from 0, and shared among the groupings.
    """
    model = mixed.plain.model._replace(family=family or mixed.plain.family)
    levels, sums = mixed.levels, mixed.sums(model, observed=False)
    scores, information = levels.add_up(sums.slope), levels.add_up(sums.curvature)
    squares = []
    for span in levels.spans:
        score, weight = scores[span], np.maximum(information[span], 1e-300)
        excess = (np.sum(score**2 / weight) / dispersion - len(score)) / weight.sum()
        square = max(excess, 0.2 / weight.mean())
        squares.append(min(square, 0.5 / dispersion) if mixed.link.is_unit_free else square)
    return np.sqrt(np.array(squares) / len(squares))


def _penalised(sums: CombinationSums, spherical: Floats) -> float:
    return sums.objective + float(np.sum(spherical**2)) / 2


def _moved(sums: CombinationSums, move: Floats) -> CombinationSums:
    """Return the sums after a small move of each combination's linear predictor."""
    objective, slope, curvature, third = sums
    objective += float(np.sum(move * (slope + curvature * move / 2)))
    return CombinationSums(objective, slope + curvature * move, curvature + third * move, third)
