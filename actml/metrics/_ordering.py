"""Order a book by relativity, in groups that all its parts share.

In memory each group is a tie. On Dask no row leaves its partition: a sketch of the relativities
gives edges, the rows that tie with an edge are one group, and those between two edges another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from actml._parts import Parts
from actml._types import Floats, Integers, Mask
from actml.metrics._book import BookPart, PartitionedBook, Ranking
from actml.metrics._sketch import Masses, Sketch


@dataclass(frozen=True)
class Ordering:
    """Each part's ranking. Every group has a row, though not in every part."""

    book: PartitionedBook  # the rows that were ranked, held in memory
    rankings: Parts[Ranking]
    _tops: Floats | None = None

    def relativities(self) -> Floats:
        """Return each tie's relativity, and the upper limit of each group between two edges."""
        if self._tops is not None:
            return self._tops
        ranking = self.rankings.only
        return ranking.relativity[ranking.ends - 1]


class _Sorted(NamedTuple):
    order: Integers
    relativity: Floats  # in that order
    tolerance: float


def order_book(book: PartitionedBook, name: str = "y_pred", over: str | None = None) -> Ordering:
    """Order the rows by a prediction over the premium, or over another prediction."""
    return order_by_each(book, [name], over)[0]


def order_by_each(
    book: PartitionedBook, names: Sequence[str], over: str | None = None
) -> list[Ordering]:
    """Return an ordering for each prediction, all of the same rows."""
    bases = (book if over is None else book.against(over)).parts
    if not bases.is_lazy:
        base = bases.only
        return [Ordering(book, Parts(base.rank(base.given[name], name))) for name in names]

    kept = book.parts.map(lambda part, base: (part, *(_sort(base, x) for x in names)), bases).keep()
    held, *sorts = (kept.map(itemgetter(j)) for j in range(1 + len(names)))
    book = replace(book, parts=held)
    return [_group(book, rows) for rows in sorts]


def _group(book: PartitionedBook, rows: Parts[_Sorted]) -> Ordering:
    sketch = book.sum(_sketch, rows)
    edges = _Edges(sketch.finish().values, sketch.tolerance)
    occupied = np.diff(rows.sum(edges.ends), prepend=0) > 0
    rankings = rows.map(lambda each: edges.rank(each, occupied))
    return Ordering(book, rankings, edges.tops()[occupied])


def _sort(part: BookPart, name: str) -> _Sorted:
    relativity, tolerance = part.relativity(part.given[name], name)
    order = np.argsort(relativity)
    return _Sorted(order, relativity[order], tolerance)


def _sketch(part: BookPart, rows: _Sorted) -> Sketch:
    return Sketch.of(Masses(rows.relativity, part.premium[rows.order]), rows.tolerance)


@dataclass(frozen=True)
class _Edges:
    """Cuts relativities into groups: 2j lies below edge j, and 2j + 1 ties with it."""

    values: Floats
    tolerance: float

    def limits(self) -> Floats:
        """Return the greatest relativity that each group can hold."""
        # A tie reaches down as well as up, since the sketch may have dropped its least value.
        with np.errstate(over="ignore", under="ignore"):
            margin = self.tolerance * np.minimum(np.abs(self.values), np.finfo(float).max)
            below, above = np.nextafter(self.values - margin, -np.inf), self.values + margin
        above[-1] = np.inf
        return np.maximum.accumulate(np.column_stack([below, above]).ravel())

    def tops(self) -> Floats:
        """Return the limits, with each tie at its edge."""
        return np.column_stack([self.limits()[::2], self.values]).ravel()

    def ends(self, rows: _Sorted) -> Integers:
        """Return one past each group's last row."""
        return np.searchsorted(rows.relativity, self.limits(), side="right")

    def rank(self, rows: _Sorted, occupied: Mask) -> Ranking:
        """Group a partition's rows, and level each tie to its edge."""
        ends = self.ends(rows)
        group = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
        levelled = np.where(group % 2, self.values[group // 2], rows.relativity)
        return Ranking(rows.order, levelled, ends[occupied])
