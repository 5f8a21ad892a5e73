"""The rows of a GLM, and the one operation on them: objective, gradient and Hessian."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from actml._design.design import Design
from actml._solver import kernels, linalg
from actml._solver.cells import find_cells
from actml._solver.families import Family, PowerVariance
from actml._solver.links import Link
from actml._solver.matrix import Derivatives, ModelMatrix
from actml._types import Floats, Integers, Mask


@dataclass(frozen=True)
class Rows:
    """Covariates, responses per unit of weight, positive weights and offsets."""

    design: Design
    y: Floats
    weight: Floats
    offset: Floats | None
    duration: Floats | None = None  # for a link that depends on each row's part of a year

    def take(self, rows: Integers) -> "Rows":
        """Return some of the rows."""
        offset, duration = (None if v is None else v[rows] for v in (self.offset, self.duration))
        return Rows(self.design.take(rows), self.y[rows], self.weight[rows], offset, duration)


class Problem:
    """Rows made ready for any number of fits, whatever their family, link or penalty.

    The Newton passes run over `cells`, which are the rows themselves unless many are alike.
    """

    def __init__(self, rows: Rows, collapse: bool = True, apart: Sequence[Integers] = ()) -> None:
        """`apart` holds further codes that a cell's rows must share."""
        self.rows = self.cells = rows
        others = [rows.offset, rows.duration, *apart]
        # A mixed model makes so many passes that it is worth looking for cells in earnest.
        self._cell_of_row = find_cells(rows.design, others, bool(apart)) if collapse else None
        if self._cell_of_row is not None:
            weight = self._by_cell(rows.weight)
            self._example = np.empty(len(weight), int)
            self._example[self._cell_of_row] = np.arange(len(rows.y))
            y = self._by_cell(rows.weight * rows.y) / weight
            self.cells = replace(rows.take(self._example), y=y, weight=weight)
        self.matrix = ModelMatrix(self.cells.design)

    def derivatives(
        self, coef: Floats, family: Family, link: Link, observed: bool = True
    ) -> Derivatives:
        """Return half the deviance, up to a constant, with its observed or expected Hessian."""
        y, weight = self.cells.y, self.cells.weight
        offset, duration = self.cells.offset, self.cells.duration

        def terms(rows: slice, eta: Floats) -> tuple[float, Floats, Floats]:
            if offset is not None:
                eta += offset[rows]
            own_link = link if duration is None else link.over(duration[rows])
            return row_terms(y[rows], weight[rows], eta, family, own_link, observed)

        return self.matrix.derivatives(coef, terms)

    def linear_predictor(self, coef: Floats) -> Floats:
        """Return each row's linear predictor, its offset included."""
        eta = self.matrix.dot(coef)
        if self.cells.offset is not None:
            eta += self.cells.offset
        return self.for_rows(eta)

    def for_rows(self, by_cell: Floats) -> Floats:
        """Give each row its cell's value."""
        return by_cell if self._cell_of_row is None else by_cell[self._cell_of_row]

    def for_cells(self, by_row: Integers) -> Integers:
        """Give each cell the code that its rows share."""
        return by_row if self._cell_of_row is None else by_row[self._example]

    def gram(self, weight: Floats) -> Floats:
        """Return X' diag(weight) X, for a weight on each row."""
        return self.matrix.gram(self._by_cell(weight))

    def estimable(self, candidates: Mask, penalty: Floats | None = None) -> Mask:
        """Find the columns that are neither constant nor aliased with earlier ones."""
        # Centring a column that is constant but for rounding would make the rounding a signal.
        varies = np.sqrt(np.diag(self.moments)) >= 1e-13 * np.abs(self.matrix.centre)
        gram, free = (
            self.moments if penalty is None else self.moments + penalty,
            candidates & varies,
        )
        free[free] = linalg.independent_columns(gram[np.ix_(free, free)])
        return free

    @cached_property
    def moments(self) -> Floats:
        """The weighted mean product of each pair of centred columns."""
        gram = self.matrix.gram(self.cells.weight)
        return gram / gram[0, 0]

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """Each column's least and greatest value."""
        return self.cells.design.ranges()

    @cached_property
    def column_sizes(self) -> Floats:
        """The furthest that a unit of each centred coefficient moves any row."""
        low, high = self.ranges
        return np.maximum(high - self.matrix.centre, self.matrix.centre - low)

    @cached_property
    def spreads(self) -> Floats:
        """Each column's standard deviation or, if it has two values, the gap between them."""
        (low, high), mean = self.ranges, self.moments[0] + self.matrix.centre
        variance = np.maximum(np.diag(self.moments) - self.moments[0] ** 2, 0)
        # Only two values, at the ends of the range, give the greatest variance that it allows.
        two_valued = np.isclose(variance, (high - mean) * (mean - low), rtol=1e-6, atol=0)
        return np.where(two_valued, high - low, np.sqrt(variance))

    @cached_property
    def mean_y(self) -> float:
        """The weighted mean response."""
        return float(np.average(self.cells.y, weights=self.cells.weight))

    @cached_property
    def intercept_only(self) -> "Problem":
        """The same rows with no covariates, which are one cell if nothing else sets them apart."""
        cells = self.cells
        if cells.offset is None and cells.duration is None:
            cells = replace(cells, y=np.array([self.mean_y]), weight=np.array([cells.weight.sum()]))
        return Problem(replace(cells, design=Design(len(cells.y), ["Intercept"])))

    def _by_cell(self, values: Floats) -> Floats:
        if self._cell_of_row is None:
            return values
        return np.bincount(self._cell_of_row, values).astype(float, copy=False)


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
