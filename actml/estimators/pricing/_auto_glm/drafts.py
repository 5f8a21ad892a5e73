"""Fit the search's drafts of a model, and add up their residuals by the cells of any table.

Each fit is the one solver's, on the penalties that the formula would have, started from the last
and stopped after a few steps. Rows are numbered once, and after that only sums leave them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from actml._design.design import Design
from actml._design.penalty_blocks import PenaltyBlock
from actml._parallel import row_slices, sum_blocks
from actml._parts import Parts
from actml._solver.families import NegativeBinomialFamily, PoissonFamily
from actml._solver.fit import Solver
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, Model, row_terms
from actml._solver.smoothing import Smoothing
from actml._types import Floats, Integers
from actml.estimators._linear.rules import build_penalties
from actml.estimators._linear.training import Training, weights_count_rows
from actml.estimators.pricing._auto_glm.candidates import Candidate
from actml.estimators.pricing._auto_glm.screening import TableSums, add_by_cell

_FIRST_STEPS, _LATER_STEPS = 5, 2
_TOLERANCE = 0.05  # of the strengths, in log-likelihood


class NumberedRows(NamedTuple):
    """One part of the rows: the design of the given terms, and each raw column's codes."""

    encoded: Encoded
    codes: Mapping[str, Integers]


class Draft:
    """The given terms and some candidates, as last fitted. At first there are no candidates."""

    def __init__(self, training: Training, given: Problem, rows: Parts[NumberedRows]) -> None:
        self._rows, self._link, self._width = rows, training.link, given.width
        self.n_claims = max(given.totals.n_claims, 1)
        has_theta = isinstance(training.family, NegativeBinomialFamily)
        self._family = PoissonFamily() if has_theta else training.family  # at the rows' dispersion
        self._penalties = build_penalties(training, given)[0]
        self._penalties.is_dispersion_known = weights_count_rows(
            training.observations, self._family
        )
        self._fit = Solver(given, self._link, self._penalties, _FIRST_STEPS).fit(self._family)
        self._coef = given.uncentre(self._fit.coef)
        self._learned: dict[Candidate, tuple[Floats, Floats]] = {}  # coefficients and strengths

    @property
    def smoothing(self) -> Smoothing | None:
        """The strengths of the last fit, unless it had no candidate."""
        return self._fit.smoothing if self._learned else None

    def refit(self, terms: Sequence[Candidate]) -> None:
        """Fit other candidates."""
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
        near = replace(self._fit, coef=coef, smoothing=smoothing, converged=True)

        problem = Problem(self._rows.map(partial(_with_terms, terms)))
        penalties = replace(self._penalties, blocks=[*self._penalties.blocks, *blocks])
        n_steps = _LATER_STEPS if self._learned else _FIRST_STEPS
        self._fit = fit = Solver(problem, self._link, penalties, n_steps, _TOLERANCE).fit(
            self._family, near
        )
        assert fit.smoothing is not None
        ends = np.cumsum([n_given, *(len(block.roots) for block in blocks)])
        found = zip(terms, blocks, np.split(fit.smoothing.strengths, ends)[1:], strict=False)
        self._learned = {own: (fit.coef[block.columns], x) for own, block, x in found}
        self._coef = problem.uncentre(fit.coef)

    def sums_by(self, tables: Sequence[Candidate]) -> dict[Candidate, TableSums]:
        """Add up the rows' scores and information by each table's cells, in one pass."""
        model = Model(self._family, self._link, self._coef)
        whole = self._rows.sum(partial(_sums_by_cell, model, list(self._learned), tables))
        pieces = np.split(whole, np.cumsum([own.size for own in tables]))
        return {own: TableSums(*sums.T) for own, sums in zip(tables, pieces, strict=False)}


def _cells(terms: Sequence[Candidate], codes: Mapping[str, Integers]) -> Iterable[Integers]:
    levels = {axis: axis.read(codes) for axis in {axis for own in terms for axis in own.axes}}
    return (own.cells(levels) for own in terms)


def _widened(design: Design, terms: Sequence[Candidate], codes: Mapping[str, Integers]) -> Design:
    return design.with_tables(list(zip(_cells(terms, codes), (x.size for x in terms), strict=True)))


def _with_terms(terms: Sequence[Candidate], part: NumberedRows) -> Encoded:
    return part.encoded._replace(design=_widened(part.encoded.design, terms, part.codes))


def _sums_by_cell(
    model: Model, terms: Sequence[Candidate], tables: Sequence[Candidate], part: NumberedRows
) -> Floats:
    """Return the four sums of `TableSums` for all the cells of some tables, one under another."""
    starts = np.cumsum([0, *(own.size for own in tables)])

    def of_block(block: slice) -> Floats:
        codes = {name: own[block] for name, own in part.codes.items()}
        design, rows = part.encoded.design.take(block), part.encoded.rows.take(block)
        eta = _widened(design, terms, codes).dot(model.coef, rows.offset)
        given = rows.y, rows.weight, eta, model.family, model.link.over(rows.duration)
        (_, slope, curvature), information = row_terms(*given, True), row_terms(*given, False)[2]
        by_row = np.column_stack([-slope, curvature, slope**2, information])
        sums = np.zeros((starts[-1], 4))
        for cells, start in zip(_cells(tables, codes), starts, strict=False):
            add_by_cell(cells, by_row, sums[start:])
        return sums

    return sum_blocks(of_block, row_slices(len(part.encoded.rows.y)))
