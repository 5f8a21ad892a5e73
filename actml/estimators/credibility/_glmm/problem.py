"""The passes over a mixed model's rows.

The groupings reach a row only through its combination of levels. So each pass returns sums by
combination, and the algebra of `levels` takes a combination for one row.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from actml._parallel import kernel
from actml._solver import linalg
from actml._solver.dispersion import ScoreDispersion, score_dispersion
from actml._solver.families import Family, NegativeBinomialFamily, PowerVariance
from actml._solver.fit import Fit
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._solver.shard import Model, Shard
from actml._solver.smoothing import Smoothing
from actml._types import Floats, Integers
from actml.estimators.credibility._glmm.levels import LevelStructure
from actml.estimators.credibility._glmm.penalty import TermPenalty


class CombinationSums(NamedTuple):
    """The objective and, by combination, its first three derivatives in the linear predictor."""

    objective: float
    slope: Floats
    curvature: Floats
    third: Floats


class Products(NamedTuple):
    """X' slope, X' H X and Z' H X, for the free columns."""

    gradient: Floats
    gram: Floats
    cross: Floats


class MixedProblem:
    """A problem whose rows have levels, and the GLM that leaves the levels out."""

    def __init__(
        self, problem: Problem, levels: LevelStructure, plain: Fit, penalties: Penalties
    ) -> None:
        self.problem, self.levels, self.plain = problem, levels, plain
        self.link, self.free = plain.link, ~plain.aliased
        low, high = problem.y_range
        self.unit = 1.0 if plain.link.is_unit_free else (high - low) / 4 or abs(high) or 1.0
        if plain.unbounded.any():
            self._hold_what_is_certain(penalties)
        held = replace(penalties, smoothing=plain.smoothing)
        self.penalty = TermPenalty(problem, plain.link, held, self.free)

    def holding(self, smoothing: Smoothing) -> Self:
        """Return the problem with other strengths for its smooth and shrunk terms."""
        other = copy.copy(self)
        other.penalty = self.penalty.holding(smoothing)
        return other

    def sums(self, model: Model, observed: bool = True) -> CombinationSums:
        """Make one pass."""
        size = self.levels.n_rows
        objective, sums = self.problem.shards.sum(lambda shard: _sums(shard, model, observed, size))
        return with_third(CombinationSums(objective, *sums), model.family)

    def products(self, model: Model, observed: bool = True) -> Products:
        """Return the sums that tie the coefficients to one another and to the levels."""
        levels = self.levels
        groupings = [
            (level - span.start, n)
            for level, span, n in zip(levels.of_row, levels.spans, levels.sizes, strict=True)
        ]

        def products(shard: Shard) -> Products:
            terms, curvature = shard.row_terms(model, observed), np.empty(len(shard.cells.y))

            def noting(block: slice, eta: Floats) -> tuple[float, Floats, Floats]:
                curvature[block] = (found := terms(block, eta))[2]
                return found

            _, gradient, gram = shard.matrix.derivatives(model.coef, noting)
            own = shard.cells.combination
            cross = [shard.matrix.sums_by(level[own], n, curvature) for level, n in groupings]
            return Products(gradient, gram, np.concatenate(cross))

        (gradient, gram, cross), free = self.problem.shards.sum(products), self.free
        return Products(gradient[free], linalg.square_of(gram, free), cross[:, free])

    def weighted_gradient(self, model: Model, weights: Floats) -> Floats:
        """Return X' v, where v weights each row's three derivatives by its combination."""
        family = model.family
        if isinstance(family, PowerVariance):
            weights = weights[:2] + np.outer(third_coefficients(family.power), weights[2])

        def product(shard: Shard) -> Floats:
            terms = shard.row_terms(model, True)

            def values(block: slice, eta: Floats) -> Floats:
                own, (_, slope, curvature) = shard.cells.combination[block], terms(block, eta)
                mixture = _mix(own, weights[0], slope, weights[1], curvature)
                if len(weights) == 3:
                    mixture += weights[2][own] * _third(model, eta, curvature)
                return mixture

            return shard.matrix.transpose_dot(model.coef, values)

        return self.problem.shards.sum(product)[self.free]

    def expected(self, model: Model) -> Floats:
        """Return each combination's expected total."""
        size = self.levels.n_rows

        def totals(shard: Shard) -> Any:
            amounts = shard.cells.weight * model.link.mean(shard.predictor(model))
            return np.bincount(shard.cells.combination, amounts, size)

        return self.problem.shards.sum(totals)

    @cached_property
    def experience(self) -> Floats:
        """Each combination's number of rows, weight and actual total."""
        size = self.levels.n_rows

        def totals(shard: Shard) -> Floats:
            rows = shard.rows
            amounts = None, rows.weight, rows.weight * rows.y
            return np.array([np.bincount(rows.combination, each, size) for each in amounts])

        return self.problem.shards.sum(totals)

    def score_dispersion(
        self, model: Model, level_variance: Floats | None = None
    ) -> ScoreDispersion:
        """Return the dispersion that the rows' scores show."""
        information = self.problem.derivatives(model, observed=False).hessian
        bread = np.zeros_like(information)
        bread[np.ix_(self.free, self.free)] = linalg.inverse(
            self.penalty.added_to(linalg.square_of(information, self.free), model.family)
        )
        return score_dispersion(self.problem, model, bread, level_variance)

    def whole(self, coef: Floats, part: Floats) -> Floats:
        """Return coefficients with new values for the free ones."""
        coef = coef.copy()
        coef[self.free] = part
        return coef

    def _hold_what_is_certain(self, penalties: Penalties) -> None:
        """Rows that are fitted as certain say nothing more, so what only they settle stays put."""
        model, typical = self.plain.model, self.problem.mean_y

        def gram(shard: Shard) -> Floats:
            mean = model.link.mean(shard.predictor(model))
            is_open = np.minimum(mean / typical, model.family.mean_range[1] - mean) > 1e-7
            return shard.matrix.gram(shard.cells.weight * is_open)

        square = self.problem.shards.sum(gram)
        if (settling := penalties.beside_moments(self.problem)) is not None:
            square += self.problem.totals.weight * settling
        self.free[self.free] = linalg.independent_columns(linalg.square_of(square, self.free))


def with_third(sums: CombinationSums, family: Family) -> CombinationSums:
    """Fill in the third derivative, for the families in which the first two settle it."""
    if not isinstance(family, PowerVariance):
        return sums
    of_slope, of_curvature = third_coefficients(family.power)
    with np.errstate(invalid="ignore"):
        return sums._replace(third=of_slope * sums.slope + of_curvature * sums.curvature)


def third_coefficients(power: float) -> tuple[float, float]:
    """Return c1 and c2, such that a row's third derivative is t = c1 g + c2 h.

    Under a log link the slope is g = w (exp((2 - p) eta) - y exp((1 - p) eta)). Any sum of these
    two exponentials has g'' = (3 - 2 p) g' + (2 - p) (p - 1) g. The normal's objective is
    quadratic.
    """
    return ((2 - power) * (power - 1), 3 - 2 * power) if power else (0.0, 0.0)


def _third(model: Model, eta: Floats, curvature: Floats) -> Floats:
    """Return the rows' third derivatives, for the binomial and the negative binomial.

    In both, the curvature is proportional to s (1 - s) for a logistic function s of the predictor,
    so t = h (1 - 2 s).
    """
    family, mean = model.family, model.link.mean(eta)
    share = mean / (mean + family.theta) if isinstance(family, NegativeBinomialFamily) else mean
    return curvature * (1 - 2 * share)


def _sums(shard: Shard, model: Model, observed: bool, size: int) -> tuple[float, Floats]:
    terms = shard.row_terms(model, observed)
    needs_third = not isinstance(model.family, PowerVariance)

    def three_terms(block: slice, eta: Floats) -> tuple[float, Floats, Floats, Floats | None]:
        objective, slope, curvature = terms(block, eta)
        return objective, slope, curvature, _third(model, eta, curvature) if needs_third else None

    total, sums = 0.0, np.zeros((3, size))
    for block, (objective, slope, curvature, third) in shard.matrix.by_block(
        model.coef, three_terms
    ):
        own, total = shard.cells.combination[block], total + objective
        _add_by(own, slope, sums[0], curvature, sums[1])
        if third is not None:
            sums[2] += np.bincount(own, third, size)
    return total, sums


@kernel
def _add_by(codes: Integers, x: Floats, x_sums: Floats, z: Floats, z_sums: Floats) -> None:
    for i in range(len(codes)):
        x_sums[codes[i]] += x[i]
        z_sums[codes[i]] += z[i]


@kernel
def _mix(codes: Integers, x_weights: Floats, x: Floats, z_weights: Floats, z: Floats) -> Floats:
    mixture = np.empty(len(codes))
    for i in range(len(codes)):
        mixture[i] = x_weights[codes[i]] * x[i] + z_weights[codes[i]] * z[i]
    return mixture
