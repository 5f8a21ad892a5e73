"""One part of a problem's rows, laid out for the passes. Everything that it returns adds up."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design.design import Design
from actml._design.observations import Rows
from actml._parallel import map_blocks, row_slices
from actml._parts import add_up
from actml._solver import kernels
from actml._solver.families import Family, PowerVariance
from actml._solver.links import Link
from actml._solver.matrix import Derivatives, ModelMatrix, RowTerms
from actml._types import Floats, Integers


class Encoded(NamedTuple):
    """One part of the rows, with its covariates."""

    design: Design
    rows: Rows
    jacobian: float = 0.0  # as in `Totals`
    clusters: Any = None  # each row's place among the part's clusters, and their names

    def take(self, rows: Integers) -> "Encoded":
        """Return some of the rows, for fits that need no likelihood or covariance."""
        return Encoded(self.design.take(rows), self.rows.take(rows), np.nan)


class Model(NamedTuple):
    """What it takes to give each row a mean and a variance."""

    family: Family
    link: Link
    coef: Floats  # of the centred columns
    shift: Any = None  # in a mixed model, what each combination adds to the predictor

    def shifted(self, by: Floats | float) -> "Model":
        """Return the mixed model with more added to each combination."""
        return self._replace(shift=self.shift + by)


class Totals(NamedTuple):
    """Sums over the rows."""

    n_rows: int
    n_claims: int  # rows whose y is not 0
    weight: float
    actual: float
    magnitude: float  # the same as `actual`, without the signs
    jacobian: float  # what turns the log density of the rates into that of the totals


class Shard:
    """The Newton passes run over `cells`, which are the rows themselves unless many are alike."""

    def __init__(self, part: Encoded, centre: Floats, collapse: bool) -> None:
        design, rows, jacobian, self.clusters = part
        self.rows = self.cells = rows
        others = [rows.offset, rows.duration, rows.combination]
        self.cell_of_row = find_cells(design, others) if collapse else None
        if self.cell_of_row is not None:
            weight = self.by_cell(rows.weight)
            example = np.empty(len(weight), int)
            example[self.cell_of_row] = np.arange(len(rows.y))
            y = self.by_cell(rows.weight * rows.y) / weight
            self.cells = replace(rows.take(example), y=y, weight=weight)
            design = design.take(example)
        self.matrix = ModelMatrix(design, centre)
        self.ranges, self.y_range = design.ranges(), (rows.y.min(), rows.y.max())
        claims = rows.take(np.flatnonzero(rows.y != 0))
        amounts = claims.weight * claims.y
        sums = rows.weight.sum(), amounts.sum(), np.abs(amounts).sum()
        self.totals = Totals(len(rows.y), len(amounts), *sums, jacobian)

    def derivatives(self, model: Model, observed: bool) -> Derivatives:
        """Return half the deviance, up to a constant, with its observed or expected Hessian."""
        return self.matrix.derivatives(model.coef, self.row_terms(model, observed))

    def row_terms(self, model: Model, observed: bool) -> RowTerms:
        """Return the function that takes a block of cells from X coef to their derivatives."""

        def terms(block: slice, eta: Floats) -> tuple[float, Floats, Floats]:
            cells = self.cells.take(block)
            eta, link = _complete(eta, cells, model), model.link.over(cells.duration)
            return row_terms(cells.y, cells.weight, eta, model.family, link, observed)

        return terms

    def predictor(self, model: Model) -> Floats:
        """Return each cell's linear predictor."""
        return _complete(self.matrix.dot(model.coef), self.cells, model)

    def sum_rows(self, model: Model, work: Callable[[Rows, Floats], Any]) -> Any:
        """Add up some work on each block of rows and their linear predictor."""
        if self.cell_of_row is None:  # each block is finished while it is in the cache

            def whole(block: slice, eta: Floats) -> Any:
                return work(rows := self.rows.take(block), _complete(eta, rows, model))

            return add_up(*(found for _, found in self.matrix.by_block(model.coef, whole)))
        eta = self.for_rows(self.predictor(model))
        blocks = row_slices(len(eta))
        return add_up(*map_blocks(lambda block: work(self.rows.take(block), eta[block]), blocks))

    def for_rows(self, by_cell: Floats) -> Floats:
        """Give each row its cell's value."""
        return by_cell if self.cell_of_row is None else by_cell[self.cell_of_row]

    def by_cell(self, values: Floats) -> Floats:
        """Add up the values of each cell's rows."""
        if self.cell_of_row is None:
            return values
        return np.bincount(self.cell_of_row, values).astype(float, copy=False)

    def __sizeof__(self) -> int:
        """Tell Dask what the shard weighs, so that it can move some to disk in good time."""
        held = [*vars(self.rows).values(), *vars(self.cells).values(), self.cell_of_row]
        held += self.clusters or []
        arrays = {id(array): array.nbytes for array in held if array is not None}
        return self.matrix.n_bytes + sum(arrays.values())


def row_terms(
    y: Floats, weight: Floats, eta: Floats, family: Family, link: Link, observed: bool
) -> tuple[float, Floats, Floats]:
    """Return the rows' objective, and each row's two derivatives in its linear predictor."""
    if link.name == "log" and isinstance(family, PowerVariance) and family.power >= 1:
        return kernels.log_link_terms(y, weight, eta, family.power, observed)

    mean, mean_slope, mean_curvature = link.slopes(eta)
    variance = family.variance(mean)
    ratio, error = mean_slope / variance, weight * (mean - y)
    curvature = weight * mean_slope * ratio
    if observed:
        curvature += error * (mean_curvature / variance - ratio**2 * family.variance_slope(mean))
    low, high = family.mean_range
    possible = low < mean.min() and mean.max() < high
    objective = float((weight * family.loss(y, mean)).sum()) if possible else np.inf
    return objective, error * ratio, curvature


def _complete(eta: Floats, cells: Rows, model: Model) -> Floats:
    """Add the offset and the groupings' effects to X coef, in place."""
    if cells.offset is not None:
        eta += cells.offset
    if model.shift is not None:
        kernels.add_effects(eta, cells.combination, model.shift)
    return eta


_LEAST_ROWS = 20_000
_SAMPLE_ROWS = 8192


def find_cells(design: Design, others: Sequence[Any]) -> Integers | None:
    """Return each row's cell, or None if collapsing the rows would not pay.

    A cell is the rows that share their covariates and offset. The objective is linear in weight and
    in weight times y, so their total weight and weighted mean give the same estimates.
    """
    if design.n_rows < _LEAST_ROWS or design.sparse is not None:
        return None
    extra = [values for values in others if values is not None]
    rows = np.linspace(0, design.n_rows - 1, _SAMPLE_ROWS).astype(int)
    sample = _number_cells(design.take(rows), [values[rows] for values in extra])
    # The share of sampled rows that are alone in their cell estimates the share of the portfolio
    # that lies in cells not yet met (Good and Turing).
    if np.count_nonzero(np.bincount(sample) == 1) > _SAMPLE_ROWS / 2:
        return None
    return _number_cells(design, extra)


def _number_cells(design: Design, extra: Sequence[Floats]) -> Integers:
    key, size = np.zeros(design.n_rows, np.int64), 1

    def refine(codes: Integers, n_levels: int) -> None:
        nonlocal key, size
        if size * n_levels >= 2**63:
            key, distinct = pd.factorize(key)
            size = len(distinct)
        key, size = key * n_levels + codes, size * n_levels

    for factor in design.factors:
        refine(factor.codes, len(factor.columns))
    for values in [*design.numeric.values(), *extra]:
        codes, distinct = pd.factorize(values)
        if len(distinct) == design.n_rows:
            return codes
        refine(codes, len(distinct))
    return pd.factorize(key)[0]
