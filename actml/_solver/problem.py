"""The rows of a GLM, and the one operation on them: objective, gradient and Hessian."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from actml._design.observations import Rows
from actml._parallel import row_slices
from actml._parts import Parts, add_up
from actml._solver import linalg
from actml._solver.conditioning import Projection, undo_projections, with_projections
from actml._solver.families import Family
from actml._solver.likelihood import Outcomes
from actml._solver.links import Link
from actml._solver.matrix import Derivatives
from actml._solver.shard import Encoded, Model, Shard, Totals, row_terms
from actml._types import Floats, Mask


class Problem:
    """Rows made ready for any number of fits, whatever their family, link or penalty.

    The rows lie in `shards`: one in memory, or one for each partition. Only sums leave them.
    Numeric columns are centred, and so are all coefficients until `uncentre` has had them.
    `projections` change the basis further, so they suit only a fit without penalties.
    """

    level_variance: Floats | None = None  # of the effects that `completed` gives, at dispersion 1

    def __init__(
        self, parts: Parts[Encoded], collapse: bool = True, projections: Sequence[Projection] = ()
    ) -> None:
        self.projections = projections
        if projections:
            parts = parts.map(lambda p: p._replace(design=with_projections(p.design, projections)))
        # Any centre among the values will do, since it serves only to keep digits.
        centre, numeric = parts.first(lambda part: (part.design.centre(), [*part.design.numeric]))
        self.centre, self.width = centre, len(centre)
        self.shards = parts.map(lambda part: Shard(part, centre, collapse)).keep()
        found = self.shards.gather(
            lambda s: (s.totals, s.ranges, s.y_range, s.rows.offset is s.rows.duration is None)
        )
        totals, ranges, y_ranges, alike = zip(*found, strict=True)
        self.totals: Totals = add_up(*totals)
        self.mean_y = float(self.totals.actual / self.totals.weight)
        low, high = np.min(ranges, axis=(0, 1)), np.max(ranges, axis=(0, 1))
        is_indicator = (low == 0) & (high == 0) & ~np.isin(np.arange(self.width), numeric)
        self.ranges = low, np.where(is_indicator, 1.0, high)  # of each column
        self.y_range = float(np.min(y_ranges)), float(np.max(y_ranges))
        self.has_one_null_mean: bool = alike[0]  # no offset or duration sets the rows apart

    def completed(self, model: Model) -> Model:
        """Return a model with the effects that follow from its coefficients: here, none."""
        return model

    def derivatives(self, model: Model, observed: bool = True) -> Derivatives:
        """Return half the deviance, up to a constant, with its observed or expected Hessian."""
        return self.shards.sum(lambda shard: shard.derivatives(model, observed))

    def null_derivatives(
        self, family: Family, link: Link, intercept: float, observed: bool = True
    ) -> Derivatives:
        """Return the same for the model with an intercept and nothing else."""

        def sums(cells: Rows) -> Derivatives:
            eta = intercept + (np.zeros(len(cells.y)) if cells.offset is None else cells.offset)
            with np.errstate(all="ignore"):
                own = link.over(cells.duration)
                objective, *terms = row_terms(cells.y, cells.weight, eta, family, own, observed)
                return Derivatives(objective, terms[0].sum()[None], terms[1].sum()[None, None])

        if self.has_one_null_mean:
            return sums(Rows(np.array([self.mean_y]), np.array([self.totals.weight])))
        return self.shards.sum(
            lambda s: add_up(*(sums(s.cells.take(b)) for b in row_slices(len(s.cells.y))))
        )

    def uncentre(self, values: Floats) -> Floats:
        """Turn centred coefficients, along the first axis, into those of the columns as given."""
        values = self.without_centre(values)
        return undo_projections(values, self.projections) if self.projections else values

    def without_centre(self, values: Floats) -> Floats:
        """Undo the centring alone."""
        values, moved = values.copy(), np.flatnonzero(self.centre)
        values[0] -= self.centre[moved] @ values[moved]
        return values

    def largest_move(self, step: Floats) -> float:
        """Return the furthest that a change in the coefficients moves any row."""
        return max(self.shards.gather(lambda shard: np.abs(shard.matrix.dot(step)).max()))

    def estimable(
        self,
        candidates: Mask,
        penalty: Callable[[], Floats | None] = lambda: None,
        hessian: Floats | None = None,
    ) -> Mask:
        """Find the columns that are neither constant nor aliased with earlier ones.

        Any Hessian at hand may show that this is all of them, which saves a pass.
        """
        # Centring a column that is constant but for rounding would make the rounding a signal.
        free = candidates & (self.column_sizes >= 1e-13 * np.abs(self.centre))
        if hessian is None or not linalg.is_clearly_regular(linalg.square_of(hessian, free)):
            gram = self.moments if (added := penalty()) is None else self.moments + added
            free[free] = linalg.independent_columns(linalg.square_of(gram, free))
        return free

    def null_vector(self, free: Mask, aliased: Mask, penalty: Floats | None = None) -> Floats:
        """Return a v with X v = 0 in these rows, and in another row only if its mean is estimable.

        Each aliased column less its regression on the free ones is such a vector. They are added
        in units of the columns' sizes, times numbers that no small whole multiples make cancel.
        """
        gram = self.moments if penalty is None else self.moments + penalty
        sizes = np.maximum(self.column_sizes, 1e-6 * np.abs(self.centre))[aliased]
        vector = np.zeros(self.width)
        vector[aliased] = (1.5 + np.sin(np.flatnonzero(aliased)) / 2) / np.where(sizes, sizes, 1)
        vector[free] = -linalg.inverse(linalg.square_of(gram, free)) @ (gram @ vector)[free]
        return self.uncentre(vector)

    @cached_property
    def outcomes(self) -> Outcomes:
        """The rows' y and weights, for the likelihood."""
        return Outcomes(self.shards, self.totals.n_rows, self.totals.n_claims)

    @cached_property
    def moments(self) -> Floats:
        """The weighted mean product of each pair of centred columns."""
        gram = self.shards.sum(lambda shard: shard.matrix.gram(shard.cells.weight))
        return gram / gram[0, 0]

    @cached_property
    def column_sizes(self) -> Floats:
        """The furthest that a unit of each centred coefficient moves any row."""
        low, high = self.ranges
        return np.maximum(high - self.centre, self.centre - low)

    @cached_property
    def column_scales(self) -> Floats:
        """Each column's standard deviation or, if it has two values, the gap between them."""
        (low, high), mean = self.ranges, self.moments[0] + self.centre
        variance = np.maximum(np.diag(self.moments) - self.moments[0] ** 2, 0)
        # Only two values, at the ends of the range, give the greatest variance that it allows.
        two_valued = np.isclose(variance, (high - mean) * (mean - low), rtol=1e-6, atol=0)
        return np.where(two_valued, high - low, np.sqrt(variance))
