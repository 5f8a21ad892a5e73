"""The rows of a GLM, and the one operation on them: objective, gradient and Hessian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from actml._design.design import Design
from actml._solver import kernels
from actml._solver.cells import find_cells
from actml._solver.families import Family, PowerVariance
from actml._solver.links import Link
from actml._solver.matrix import Derivatives, ModelMatrix
from actml._types import Floats


@dataclass(frozen=True)
class Rows:
    """Covariates, responses per unit of weight, positive weights and offsets."""

    design: Design
    y: Floats
    weight: Floats
    offset: Floats | None


class Problem:
    """Rows made ready for any number of fits, whatever their family, link or penalty.

    The Newton passes run over `cells`, which are the rows themselves unless many are alike.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = self.cells = rows
        self._cell_of_row = find_cells(rows.design, rows.offset)
        if self._cell_of_row is not None:
            weight = self._by_cell(rows.weight)
            example = np.empty(len(weight), int)
            example[self._cell_of_row] = np.arange(len(rows.y))
            self.cells = Rows(
                rows.design.take(example),
                self._by_cell(rows.weight * rows.y) / weight,
                weight,
                None if rows.offset is None else rows.offset[example],
            )
        self.matrix = ModelMatrix(self.cells.design)

    def derivatives(
        self, coef: Floats, family: Family, link: Link, observed: bool = True
    ) -> Derivatives:
        """Return half the deviance, up to a constant, with its observed or expected Hessian."""
        y, weight, offset = self.cells.y, self.cells.weight, self.cells.offset

        def terms(rows: slice, eta: Floats) -> tuple[float, Floats, Floats]:
            if offset is not None:
                eta += offset[rows]
            return row_terms(y[rows], weight[rows], eta, family, link, observed)

        return self.matrix.derivatives(coef, terms)

    def linear_predictor(self, coef: Floats) -> Floats:
        """Return each row's linear predictor, its offset included."""
        eta = self.matrix.dot(coef)
        if self.cells.offset is not None:
            eta += self.cells.offset
        return eta if self._cell_of_row is None else eta[self._cell_of_row]

    def gram(self, weight: Floats) -> Floats:
        """Return X' diag(weight) X, for a weight on each row."""
        return self.matrix.gram(self._by_cell(weight))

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
    def mean_y(self) -> float:
        """The weighted mean response."""
        return float(np.average(self.cells.y, weights=self.cells.weight))

    @cached_property
    def intercept_only(self) -> "Problem":
        """The same rows with no covariates, which without an offset are one cell."""
        y, weight, offset = self.cells.y, self.cells.weight, self.cells.offset
        if offset is None:
            y, weight = np.array([self.mean_y]), np.array([weight.sum()])
        return Problem(Rows(Design(len(y), ["Intercept"]), y, weight, offset))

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
