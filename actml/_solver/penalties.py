"""Penalties and constraints on the coefficients, by column of the model matrix."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from actml._design.design import NO_COLUMN
from actml._design.penalty_blocks import PenaltyBlock
from actml._solver.nonsmooth import NonsmoothPenalty
from actml._solver.problem import Problem
from actml._solver.smoothing import Priors, Smoothing
from actml._types import Floats, Mask


class CoefficientPenalty(NamedTuple):
    """A penalty on one coefficient's distance from a target, in units of its column's spread."""

    column: int
    target: float
    strength: float


class Combination(NamedTuple):
    """A squared penalty on the distance of a sum of coefficients from a target."""

    weights: dict[int, float]
    target: float
    strength: float


class Quadratic(NamedTuple):
    """The penalty ``coef @ matrix @ coef / 2 - linear @ coef``."""

    matrix: Floats
    linear: Floats


@dataclass
class Penalties:
    """What is asked of the coefficients. Strengths are shares of the portfolio's information.

    The intercept is never penalised, so all this holds for centred columns too.
    """

    squared: list[CoefficientPenalty] = field(default_factory=list)
    absolute: list[CoefficientPenalty] = field(default_factory=list)
    combinations: list[Combination] = field(default_factory=list)
    fused: list[tuple[int, int, float]] = field(default_factory=list)  # two columns and a strength
    # The first column's coefficient is at most the second's plus a gap. NO_COLUMN stands for 0.
    orders: list[tuple[int, int, float]] = field(default_factory=list)
    fixed: dict[int, float] = field(default_factory=dict)
    blocks: list[PenaltyBlock] = field(default_factory=list)  # the terms' own
    # Their orders. Which of these bind is itself uncertain, so errors are those of a fit without.
    term_orders: list[tuple[int, int, float]] = field(default_factory=list)
    # The blocks' strengths, if they are not to be estimated.
    smoothing: Smoothing | None = None
    tolerated_dispersion: float = 1.0  # up to which counts are taken to have their family's 1

    def times(self, multiple: float) -> Self:
        """Return the same penalties with every strength multiplied."""
        return replace(
            self,
            squared=[p._replace(strength=p.strength * multiple) for p in self.squared],
            absolute=[p._replace(strength=p.strength * multiple) for p in self.absolute],
            combinations=[c._replace(strength=c.strength * multiple) for c in self.combinations],
            fused=[(a, b, strength * multiple) for a, b, strength in self.fused],
        )

    def quadratic(self, problem: Problem) -> Quadratic | None:
        """Return the squared penalties but for the blocks, for one unit of information."""
        if not (self.squared or self.combinations):
            return None
        width = problem.width
        matrix, linear = np.zeros((width, width)), np.zeros(width)
        for column, target, strength in self.squared:
            weight = strength * problem.column_scales[column] ** 2
            matrix[column, column] += weight
            linear[column] += weight * target
        for weights, target, strength in self.combinations:
            columns, row = list(weights), np.array(list(weights.values()))
            matrix[np.ix_(columns, columns)] += strength * np.outer(row, row)
            linear[columns] += strength * target * row
        return Quadratic(matrix, linear)

    def beside_moments(self, problem: Problem) -> Floats | None:
        """Return what the penalties add to the moments, to show the columns that they settle."""
        squares = self.quadratic(problem)
        if not self.blocks:
            return squares and squares.matrix
        priors, empty = Priors(self.blocks, problem.width), np.zeros((problem.width,) * 2)
        strengths = priors.matching(problem.moments.diagonal())
        return priors.added_to(empty if squares is None else squares.matrix, strengths)

    def nonsmooth(
        self, problem: Problem, price: float, free: Mask, held: Floats
    ) -> NonsmoothPenalty | None:
        """Return what is not smooth, in terms of the free coefficients, the others being held.

        `price` is the objective's unit over the linear predictor's.
        """
        rows = [(a, b, gap, 0.0, np.inf) for a, b, gap in self.orders + self.term_orders]
        rows += [(a, b, 0.0, -price * strength, price * strength) for a, b, strength in self.fused]
        for column, target, strength in self.absolute:
            slope = price * strength * problem.column_scales[column]
            rows.append((column, NO_COLUMN, target, -slope, slope))
        if not rows:
            return None
        first, second, gap, below, above = map(np.array, zip(*rows, strict=True))
        place = np.append(np.where(free, np.cumsum(free) - 1, NO_COLUMN), NO_COLUMN)
        known = np.append(held, 0.0)
        gap = gap - known[first] + known[second]
        return NonsmoothPenalty.among(
            int(free.sum()), place[first], place[second], gap, below, above
        )
