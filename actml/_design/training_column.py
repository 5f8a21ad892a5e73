"""What a spline or a scaling may ask of its training column, in memory or on Dask."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import islice
from operator import itemgetter
from typing import Any, Self

import numpy as np

from actml._design.histogram import Histogram, histograms
from actml._parallel import row_slices, sum_blocks
from actml._parts import Parts
from actml._types import Floats

_PROBES = 4096  # each pass narrows the search for a quantile by this factor
_MOST_DISTINCT = 1_000_000


class TrainingColumn:
    """A column's finite values. The others are named later, by the term's reader."""

    def __init__(
        self,
        values: Parts[Floats],
        weights: Parts[Floats] | None = None,
        histograms: list[Histogram] | None = None,  # if they are known already
    ) -> None:
        self._values, self._histograms = values, histograms
        self._weights = values.map(lambda x: np.ones(x.shape[-1])) if weights is None else weights

    @classmethod
    def together(cls, columns: Sequence[Parts[Floats]], weights: Parts[Floats]) -> list[Self]:
        """Return columns with their histograms, for which they share each pass over the rows."""
        kept = weights.map(lambda weight, *own: (own, weight), *columns).keep()
        flat = kept.map(lambda own: ([row for x in own[0] for row in np.atleast_2d(x)], own[1]))
        counts = kept.first(lambda own: [len(np.atleast_2d(x)) for x in own[0]])
        found, weights = iter(histograms(flat)), kept.map(itemgetter(1))
        return [
            cls(kept.map(itemgetter(0)).map(itemgetter(j)), weights, [*islice(found, count)])
            for j, count in enumerate(counts)
        ]

    @property
    def size(self) -> int:
        """The number of values."""
        return self._extent[0]

    @property
    def low(self) -> float:
        """The least value."""
        return self._extent[1]

    @property
    def high(self) -> float:
        """The greatest value."""
        return self._extent[2]

    def histograms(self) -> list[Histogram]:
        """Return where the weight lies, for the column or for each of two."""
        return self._histograms or self.together([self._values], self._weights)[0].histograms()

    def weighted_mean(self, work: Callable[[Floats], Floats]) -> Floats:
        """Average, by weight, a function that gives a row for each value."""

        def totals(values: Floats, weights: Floats) -> Floats:
            def of_block(rows: slice) -> Floats:
                x, weight = values[..., rows], weights[rows]
                kept = np.isfinite(np.atleast_2d(x)).all(axis=0)
                sums = np.einsum("i,ij->j", weight[kept], work(x[..., kept]))
                return np.append(sums, weight[kept].sum())

            return sum_blocks(of_block, row_slices(len(weights)))

        found = self._values.sum(totals, self._weights)
        return found[:-1] / found[-1]

    def sum(self, work: Callable[[Floats], Floats]) -> Any:
        """Add up a function that gives a value, or a row of them, for each value."""
        return self._sorted.sum(lambda x: work(x).sum(axis=0))

    def between(self, low: float, high: float) -> "TrainingColumn":
        """Return the values within some bounds."""
        if low <= self.low and self.high <= high:
            return self
        return TrainingColumn(self._sorted.map(lambda x: x[(low <= x) & (x <= high)]))

    def distinct(self) -> Floats:
        """Return each value once."""
        found = self._sorted.map(np.unique)
        if found.is_lazy and max(found.gather(len)) > _MOST_DISTINCT:
            raise ValueError("it has too many distinct values to gather from Dask; give its knots")
        return np.unique(np.concatenate(found.gather(np.asarray)))

    def quantiles(self, count: int) -> Floats:
        """Return evenly spaced quantiles from the least value to the greatest, as numpy would."""
        places = np.linspace(0, 1, count) * (self.size - 1)
        below = np.floor(places).astype(int)
        low, high = np.split(self._ranked(np.r_[below, np.minimum(below + 1, self.size - 1)]), 2)
        return low + (places - below) * (high - low)

    @cached_property
    def _sorted(self) -> Parts[Floats]:
        return self._values.map(_sorted_and_finite).keep()

    @cached_property
    def _extent(self) -> tuple[int, float, float]:
        if not (ends := self._sorted.gather(lambda x: (len(x), x[0], x[-1]))):
            raise ValueError("it has no finite value")
        sizes, lows, highs = zip(*ends, strict=True)
        return sum(sizes), float(min(lows)), float(max(highs))

    def _ranked(self, ranks: Any) -> Floats:
        """Find the values with these ranks, by counting those at or below a narrowing grid."""
        low, high = np.full(len(ranks), self.low), np.full(len(ranks), self.high)
        each = np.arange(len(ranks))
        while (low < high).any():
            probes = np.linspace(low, high, _PROBES, axis=1).clip(low[:, None], high[:, None])
            counts = self._sorted.sum(lambda x, at=probes: np.searchsorted(x, at, side="right"))
            first = np.argmax(counts > ranks[:, None], axis=1)
            # The answer is above the probe before and at most this one: go to the values there.
            after = np.where(first > 0, probes[each, first - 1], np.nextafter(low, -np.inf))
            ends = self._sorted.gather(lambda x, a=after, b=probes[each, first]: _ends(x, a, b))
            low, high = np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]
        return low


def _sorted_and_finite(x: Floats) -> Floats | None:
    return np.sort(finite) if len(finite := x[np.isfinite(x)]) else None


def _ends(x: Floats, after: Floats, upto: Floats) -> Floats:
    """Return the least and the greatest value in each interval, or infinities that lose."""
    start, stop = (np.searchsorted(x, bound, side="right") for bound in (after, upto))
    return np.where(stop > start, x.take([start, stop - 1], mode="clip"), [[np.inf], [-np.inf]])
