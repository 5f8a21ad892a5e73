"""The penalty of a mixed model's smooth and shrunk terms, at given strengths."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from actml._solver import linalg
from actml._solver.families import Family
from actml._solver.links import Link
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._solver.smoothing import Priors, Smoothing
from actml._types import Floats, Mask

_TIED = 1e-8  # the gap, relative to the coefficients' size, within which two in order are one


class TermPenalty:
    """beta' S beta / 2 among the free coefficients, and their orders. Without such terms it is 0.

    The strengths are for one unit of information, so they carry over to another power or theta.
    """

    def __init__(self, problem: Problem, link: Link, penalties: Penalties, free: Mask) -> None:
        self._problem, self._link, self.penalties, self._free = problem, link, penalties, free
        self.priors = Priors(penalties.blocks, problem.width) if penalties.blocks else None
        self.orders = penalties.nonsmooth(problem, 1.0, free, np.zeros(problem.width))

    @property
    def is_penalised(self) -> Mask:
        """Which free coefficients have a proper prior: all but those that set a smooth's line."""
        proper = [j for block in self.penalties.blocks for j in block.columns[block.proper]]
        return np.isin(np.flatnonzero(self._free), proper)

    def holding(self, smoothing: Smoothing) -> Self:
        """Return the penalty at other strengths."""
        penalties = replace(self.penalties, smoothing=smoothing)
        return type(self)(self._problem, self._link, penalties, self._free)

    def information(self, family: Family) -> float:
        """Return the information of all the rows, were each at the overall mean."""
        mean = np.array([self._problem.mean_y])
        slope = self._link.slopes(self._link(mean))[1]
        return float(self._problem.totals.weight * (slope**2 / family.variance(mean))[0])

    def strengths(self, family: Family) -> Floats:
        """Return the strengths beside a family's deviance."""
        assert self.penalties.smoothing is not None
        return self.information(family) * self.penalties.smoothing.strengths

    def cost(self, coef: Floats, family: Family) -> tuple[float, Floats]:
        """Return the penalty on all the coefficients, and its gradient in the free ones."""
        if self.priors is None:
            return 0.0, np.zeros(self._free.sum())
        cost, pull = self.priors.cost(coef, self.strengths(family))
        return cost, pull[self._free]

    def added_to(self, square: Floats, family: Family) -> Floats:
        """Return a matrix among the free coefficients, plus S."""
        if self.priors is None:
            return square
        matrix = self.priors.matrix(self.strengths(family)).toarray()
        return square + linalg.square_of(matrix, self._free)

    def levelled(self, coef: Floats) -> Floats:
        """Return the coefficients, with those that are level but for rounding made exactly so."""
        if self.orders is None:
            return coef
        coef, gap = coef.copy(), _TIED * max(np.abs(coef).max(), 1.0)
        coef[self._free] = self.orders.ties(coef[self._free], np.full(self.orders.n, gap))[1]
        return coef

    def ties(self, coef: Floats) -> sparse.csr_array | None:
        """Return the directions that keep level whatever an order holds level, if one does."""
        if self.orders is None:
            return None
        basis = self.orders.ties(coef[self._free], np.zeros(self.orders.n))[0]
        return basis if basis.shape[1] < self.orders.n else None

    def first_breach(self, start: Floats, end: Floats) -> Floats | None:
        """Return where the way between two sets of coefficients leaves the orders, if it does."""
        if self.orders is None:
            return None
        before, after = (self.orders.distances(coef[self._free]) for coef in (start, end))
        if not (broken := (after > 0) & (before < 0)).any():
            return None
        share = np.min(before[broken] / (before - after)[broken])
        return self.levelled(start + share * (end - start))
