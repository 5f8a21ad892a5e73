"""Where a number's weight lies, from sums alone, and the cuts and knots that follow from it.

No rows are sorted or gathered. Each pass adds up the weight between some edges, and the buckets
that hold too much are divided for the next. The buckets depend neither on the order of the rows,
nor on how they are partitioned, nor on the number's unit.
"""

from collections.abc import Iterable, Sequence
from decimal import ROUND_FLOOR, Decimal
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from actml._parallel import kernel, map_blocks, row_slices
from actml._parts import Parts
from actml._types import Floats, Integers

_MOST_PASSES = 30
# Keeps edges off round numbers, which rounding would put either side.
_OFFSET = (np.sqrt(5) - 1) / 2
_TIE = 1e-9  # shares this close are equal, whatever rounding the unit of exposure brings

Weighted = tuple[Sequence[Floats], Floats]  # one part's columns, and its rows' weights


class Histogram(NamedTuple):
    """The least value, the greatest and the weight of each bucket, in order. None is empty."""

    low: Floats
    high: Floats
    weight: Floats

    def starts(self, n: int, fine_tails: bool = False) -> Integers:
        """Return the buckets that start the second and later of at most n bands of like weight.

        A value with two bands' share or more gets a band of its own, and the bands that it saves
        go to the other values. With `fine_tails` the shares are spaced as Chebyshev's points.
        """
        if len(self.weight) <= n:
            return np.arange(1, len(self.weight))
        below = np.cumsum(self.weight)[:-1] / self.weight.sum()
        if fine_tails:
            below = np.arccos((1 - 2 * below).clip(-1, 1)) / np.pi
        halfway, chosen = (below[1:] + below[:-1]) / 2, np.zeros(0, int)
        for count in range(n, 4 * n + 1):
            nearest = np.unique(np.searchsorted(halfway, np.arange(1, count) / count - _TIE))
            chosen = nearest if len(chosen) < len(nearest) < n else chosen
            if len(chosen) == n - 1:
                break
        return _evened(np.r_[0, chosen + 1, len(self.weight)], np.r_[0, below, 1])[1:-1]

    def cuts(self, n: int, fine_tails: bool = False) -> list[float]:
        """Return where those bands start."""
        return self.cuts_at(self.starts(n, fine_tails))

    def cuts_at(self, starts: Iterable[int]) -> list[float]:
        """Return where some buckets start, each in the fewest digits that part the same rows."""
        return [_shortest(self.high[j - 1], self.low[j]) for j in starts]

    def knots(self, k: int) -> list[float]:
        """Return at most k of the values, the least and the greatest among them."""
        if len(self.low) < 2:
            return self.low.tolist()
        inner = Histogram(*(each[:-1] for each in self))
        return np.unique([self.low[0], *self.low[inner.starts(k - 1)], self.high[-1]]).tolist()


def histograms(rows: Parts[Weighted], resolution: int = 1000) -> list[Histogram]:
    """Return each column's finite values, in buckets that each hold one value or little weight.

    Little is 1 / resolution of the whole. The values keep a column's single precision.
    """
    surveys = rows.gather(lambda own: [(*_finite_ends(x), x.itemsize) for x in own[0]])
    ends = np.array(surveys, dtype=float)
    found = [
        Histogram(*np.array([[low], [high], [1.0]])[:, : int(low <= high)])
        for low, high in zip(ends[:, :, 0].min(axis=0), ends[:, :, 1].max(axis=0), strict=True)
    ]
    edges = {j: _divided(own, resolution) for j, own in enumerate(found)}
    for _ in range(_MOST_PASSES):
        parts = rows.gather(partial(_tally, edges))
        for j in list(edges):
            found[j] = _merged([part[j] for part in parts])
            if len(finer := _divided(found[j], resolution)) < max(len(found[j].low), 1):
                del edges[j]
            else:
                edges[j] = finer
        if not edges:
            break
    return [
        Histogram(own.low.astype(np.float32), own.high.astype(np.float32), own.weight)
        if size == 4
        else own
        for own, size in zip(found, ends[:, :, 2].max(axis=0), strict=True)
    ]


def bucket_of(x: Floats, edges: Floats) -> Integers:
    """Return how many edges lie at or below each value, and -1 for NaN."""
    x, padded = np.require(x, float, ["C", "W"]), _padded(edges)
    found = np.empty(len(x), np.int32)
    list(map_blocks(lambda rows: _search(x[rows], padded, found[rows]), row_slices(len(x))))
    return found


def _finite_ends(x: Floats) -> tuple[float, float]:
    if not np.isfinite(ends := (x.min(), x.max())).all():
        x = x[np.isfinite(x)]
        return x.min(initial=np.inf), x.max(initial=-np.inf)
    return ends


def _divided(found: Histogram, resolution: int) -> Floats:
    """Return the edges between the buckets, and further ones within those that are too heavy."""
    shares = resolution * found.weight / (found.weight.sum() or 1)
    edges = [found.low[1:]]
    for j in np.flatnonzero((shares > 1 + _TIE) & (found.low < found.high)):
        count = int(2 * shares[j] + _OFFSET) + 8
        steps = (np.arange(count) + _OFFSET) / count
        edges.append(found.low[j] * (1 - steps) + found.high[j] * steps)
    return np.unique(np.concatenate(edges))


def _tally(edges: dict[int, Floats], rows: Weighted) -> dict[int, Histogram]:
    columns, weight = rows

    def of_column(j: int) -> Histogram:
        x = np.require(columns[j], float, ["C", "W"])
        return Histogram(*_bucket_sums(x, bucket_of(x, edges[j]), weight, len(edges[j]) + 1).T)

    return dict(zip(edges, map_blocks(of_column, list(edges)), strict=True))


def _merged(parts: Sequence[Histogram]) -> Histogram:
    low, high, weight = np.transpose(parts, (1, 0, 2))
    whole = low.min(axis=0), high.max(axis=0), weight.sum(axis=0)
    return Histogram(*(each[whole[2] > 0] for each in whole))


def _evened(starts: Integers, below: Floats) -> Integers:
    """Space the starts evenly between bands of one value, beside which a sliver may be left."""
    alone, halfway = np.flatnonzero(np.diff(starts) == 1), (below[1:] + below[:-1]) / 2
    for first, last in pairwise(np.unique([0, *alone, *(alone + 1), len(starts) - 1])):
        shares = np.linspace(below[starts[first]], below[starts[last]], last - first + 1)[1:-1]
        moved = np.searchsorted(halfway, shares - _TIE)
        if (np.diff([starts[first], *moved, starts[last]]) > 0).all():
            starts[first + 1 : last] = moved
    return starts


def _shortest(before: float, value: float) -> float:
    """Return the number with fewest digits in the upper half of a gap, its end included."""
    exact, middle = Decimal(str(value)), float(before) / 2 + float(value) / 2
    if middle < 0 <= value:
        return 0.0
    for place in range(exact.adjusted() + 1, exact.adjusted() - 17, -1):
        if (cut := float(exact.quantize(Decimal(1).scaleb(place), ROUND_FLOOR))) > middle:
            return cut
    return float(exact)


def _padded(edges: Floats) -> Floats:
    """Fill the edges up to a power of 2 with NaN, which no value reaches."""
    size = 1 << len(edges).bit_length()
    return np.r_[edges, np.full(size - len(edges), np.nan)]


@kernel
def _search(x: Floats, edges: Floats, found: Integers) -> None:
    """Bisect a run of rows in step, so that no row waits on a branch or on the row before it."""
    for start in range(0, len(x), 256):
        own, place = x[start : start + 256], found[start : start + 256]
        place[:] = 0
        step = len(edges) >> 1
        while step:
            for i in range(len(own)):
                place[i] += step * (edges[np.uint32(place[i] + step - 1)] <= own[i])
            step >>= 1
        for i in range(len(own)):
            place[i] = place[i] if own[i] == own[i] else -1


@kernel
def _bucket_sums(x: Floats, bucket: Integers, weight: Floats, n_buckets: int) -> Floats:
    sums = np.zeros((n_buckets, 3))
    sums[:, 0], sums[:, 1] = np.inf, -np.inf
    for i in range(len(x)):
        if np.isfinite(x[i]):
            j = np.uint32(bucket[i])
            sums[j, 0], sums[j, 1] = min(sums[j, 0], x[i]), max(sums[j, 1], x[i])
            sums[j, 2] += weight[i]
    return sums
