"""Fit the search's drafts of a model, and add up their residuals by the cells of any table.

Each fit is the one solver's, on the penalties that the formula would have, started from the last
and stopped after a few steps. Rows are numbered once, and after that only sums leave them.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from actml._design.design import NO_COLUMN, FactorCodes, LevelEffects
from actml._design.penalty_blocks import PenaltyBlock
from actml._parallel import row_slices, sum_blocks
from actml._parts import Parts
from actml._solver.families import NegativeBinomialFamily, PoissonFamily
from actml._solver.fit import Solver
from actml._solver.large_factor import LargeFactorProblem, fit_strengths
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, Model, row_terms
from actml._solver.smoothing import Smoothing
from actml._types import Floats, Integers
from actml.estimators._linear.notices import large_claim_notices
from actml.estimators._linear.rules import build_penalties
from actml.estimators._linear.training import Training, tolerated_dispersion
from actml.estimators.pricing._auto_glm.candidates import Candidate
from actml.estimators.pricing._auto_glm.screening import TableSums, add_by_cell

_FIRST_STEPS, _LATER_STEPS, _MOST_RESTARTS = 5, 2, 10
_TOLERANCE = 0.05  # of the strengths, in log-likelihood


class NumberedRows(NamedTuple):
    """One part of the rows: the design of the given terms, and each raw column's codes."""

    encoded: Encoded
    codes: Mapping[str, Integers]


class Draft:
    """The given terms and some candidates, as last fitted. At first there are no candidates.

    As in a formula, one large factor may go without columns.
    """

    def __init__(
        self, training: Training, given: Problem, rows: Parts[NumberedRows], most_levels: int
    ) -> None:
        self._rows, self._link, self._width = rows, training.link, given.width
        self.given_levels = len(given.effects) if isinstance(given, LargeFactorProblem) else 0
        has_theta = isinstance(training.family, NegativeBinomialFamily)
        self._family = PoissonFamily() if has_theta else training.family  # at the rows' dispersion
        self._penalties = penalties = build_penalties(training, given)[0]
        tolerated = tolerated_dispersion(training.observations, self._family, most_levels)
        penalties.tolerated_dispersion = max(penalties.tolerated_dispersion, tolerated)
        # The rows with a claim, on which the dispersion rests unless it is known.
        self.n_claims = np.inf if np.isinf(tolerated) else max(given.totals.n_claims, 1)
        self._fit = fit_strengths(Solver(given, self._link, penalties, _FIRST_STEPS), self._family)
        self._problem = given
        self.notices = list(large_claim_notices(given, self._fit))  # if no candidate stays
        self._learned: dict[Candidate, tuple[Floats, Floats]] = {}  # coefficients and strengths
        self.large: Candidate | None = None  # the candidate that has no columns

    @property
    def smoothing(self) -> Smoothing | None:
        """The strengths of the last fit, unless it had no candidate."""
        return self._fit.smoothing if self._learned or self.large else None

    def refit(self, terms: Sequence[Candidate]) -> None:
        """Fit other candidates."""
        large = [own for own in terms if own.is_large and not self.given_levels]
        self.large = max(large, key=lambda own: own.size, default=None)
        terms = [own for own in terms if own != self.large]
        names, blocks, start = {own.names for own in terms}, [], self._width
        for own in terms:
            columns = np.arange(start, start := start + own.size)
            blocks.append(PenaltyBlock(columns, own.roots(names), np.ones(own.size, dtype=bool)))
        n_given = sum(len(block.roots) for block in self._penalties.blocks)
        last = self._fit.smoothing or Smoothing(np.zeros(0))
        starts = [(self._fit.coef[: self._width], last.strengths[:n_given])]
        for own, block in zip(terms, blocks, strict=True):
            unknown = np.zeros(own.size), np.full(len(block.roots), np.nan)
            starts.append(self._learned.get(own, unknown))
        coef, strengths = map(np.concatenate, zip(*starts, strict=True))
        smoothing = Smoothing(strengths, last.dispersion if self._learned else np.nan)

        self._problem = problem = self._problem_of(terms)
        penalties = replace(self._penalties, blocks=[*self._penalties.blocks, *blocks])
        n_steps = _LATER_STEPS if self._learned else _FIRST_STEPS
        solver = Solver(problem, self._link, penalties, n_steps, _TOLERANCE)
        fit = replace(self._fit, coef=coef, smoothing=smoothing)
        for _ in range(_MOST_RESTARTS):  # strong effects need more steps
            fit = fit_strengths(solver, self._family, replace(fit, converged=True))
            now = fit.smoothing
            if not (now and now.optimum) or now.optimum.is_near(now.dispersion):
                break
        assert fit.smoothing is not None
        ends = np.cumsum([n_given, *(len(block.roots) for block in blocks)])
        found = zip(terms, blocks, np.split(fit.smoothing.strengths, ends)[1:], strict=False)
        self._learned = {own: (fit.coef[block.columns], x) for own, block, x in found}
        self._fit = fit

    def sums_by(self, tables: Sequence[Candidate]) -> dict[Candidate, TableSums]:
        """Add up the rows' scores and information by each table's cells, in one pass.

        The large candidate's scores are as they would be without its effects.
        """
        model = self._fit.model._replace(coef=self._problem.uncentre(self._fit.coef))
        widened = partial(_with_terms, list(self._learned), self.large)
        whole = self._rows.sum(partial(_sums_by_cell, model, widened, tables))
        pieces = dict(
            zip(tables, np.split(whole, np.cumsum([x.size for x in tables])), strict=False)
        )
        if self.large in pieces:
            pieces[self.large][:, 0] += pieces[self.large][:, 1] * model.shift
        return {own: TableSums(*sums.T) for own, sums in pieces.items()}

    def _problem_of(self, terms: Sequence[Candidate]) -> Problem:
        parts = self._rows.map(partial(_with_terms, terms, self.large))
        if not (n_levels := self.large.size if self.large else self.given_levels):
            return Problem(parts)
        problem, last = LargeFactorProblem(parts, n_levels), self._problem
        if isinstance(last, LargeFactorProblem) and len(last.effects) == n_levels:
            problem.effects, problem.strength = last.effects, last.strength
        return problem


def _cells(terms: Sequence[Candidate], codes: Mapping[str, Integers]) -> Iterable[Integers]:
    levels = {axis: axis.read(codes) for axis in {axis for own in terms for axis in own.axes}}
    return (own.cells(levels) for own in terms)


def _with_terms(terms: Sequence[Candidate], large: Candidate | None, part: NumberedRows) -> Encoded:
    tables = zip(_cells(terms, part.codes), (own.size for own in terms), strict=True)
    design = part.encoded.design.with_tables(list(tables))
    if large:
        [cells], unknown = _cells([large], part.codes), LevelEffects.unknown(large.size)
        design.factors.append(FactorCodes(cells, np.full(large.size, NO_COLUMN), unknown))
    return part.encoded._replace(design=design)


def _sums_by_cell(
    model: Model,
    widened: Callable[[NumberedRows], Encoded],
    tables: Sequence[Candidate],
    part: NumberedRows,
) -> Floats:
    """Return the four sums of `TableSums` for all the cells of some tables, one under another."""
    starts = np.cumsum([0, *(own.size for own in tables)])

    def of_block(block: slice) -> Floats:
        codes = {name: own[block] for name, own in part.codes.items()}
        design, rows = part.encoded.design.take(block), part.encoded.rows.take(block)
        design = widened(NumberedRows(part.encoded._replace(design=design), codes)).design
        eta = design.dot(model.coef, rows.offset)
        eta += 0.0 if model.shift is None else model.shift[design.large_codes]
        given = rows.y, rows.weight, eta, model.family, model.link.over(rows.duration)
        (_, slope, curvature), information = row_terms(*given, True), row_terms(*given, False)[2]
        by_row = np.column_stack([-slope, curvature, slope**2, information])
        sums = np.zeros((starts[-1], 4))
        for cells, start in zip(_cells(tables, codes), starts, strict=False):
            add_by_cell(cells, by_row, sums[start:])
        return sums

    return sum_blocks(of_block, row_slices(len(part.encoded.rows.y)))
