"""A summary of bounded size of values and their masses, which adds up over partitions.

Thinning a summary to K values moves less than 1/K of its mass past any point. Summaries are merged
as binary digits are carried, two of one level into one of the next, so with n partitions a row is
thinned at most 2 + log2(n) times: in its partition, at each level, and at the end. Less than
(2 + log2(n)) / K of the mass then lies strictly between two neighbouring values.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from actml._parts import Parts
from actml._types import Floats
from actml.metrics._book import pool_ties

MOST_VALUES = 65_536  # K


class Masses(NamedTuple):
    """Values in rising order, and the mass at each."""

    values: Floats
    mass: Floats


@dataclass(frozen=True)
class Sketch:
    """Summaries by level; that of level j stands for 2**j partitions."""

    levels: dict[int, Masses]
    tolerance: float  # within which values tie

    @classmethod
    def of(cls, rows: Masses, tolerance: float = 0.0) -> Self:
        """Summarise one partition."""
        return cls({0: _shrink(rows, tolerance)}, tolerance)

    def __add__(self, other: Self) -> Self:
        levels, tolerance = dict(self.levels), max(self.tolerance, other.tolerance)
        for level, carried in other.levels.items():
            while level in levels:
                carried = _shrink(_merge(levels.pop(level), carried), tolerance)
                level += 1
            levels[level] = carried
        return type(self)(levels, tolerance)

    def finish(self) -> Masses:
        """Return at most K values, no two of which tie."""
        return _thin(_pool(_merge(*self.levels.values()), self.tolerance))


def quantiles(parts: Parts[Masses], shares: list[float]) -> Floats:
    """Return the least values at which a mass that adds up to 1 reaches some shares."""
    values, mass = parts.sum(Sketch.of).finish() if parts.is_lazy else parts.only
    return values[np.searchsorted(np.cumsum(mass), shares)]


def _merge(*summaries: Masses) -> Masses:
    values, mass = map(np.concatenate, zip(*summaries, strict=True))
    order = np.argsort(values, kind="stable")  # which is quick on sorted runs
    return Masses(values[order], mass[order])


def _shrink(rows: Masses, tolerance: float) -> Masses:
    """Give up no more than is needed: where a tie begins depends on other partitions' values."""
    distinct = _pool(rows, 0.0)
    return distinct if len(distinct.values) <= MOST_VALUES else _thin(_pool(distinct, tolerance))


def _pool(rows: Masses, tolerance: float) -> Masses:
    starts = np.r_[0, pool_ties(rows.values.copy(), tolerance)[:-1]]
    return Masses(rows.values[starts], np.add.reduceat(rows.mass, starts))


def _thin(rows: Masses) -> Masses:
    """Keep K quantiles, the greatest value among them, each with the mass since the one before."""
    if len(rows.values) <= MOST_VALUES:
        return rows
    through = np.cumsum(rows.mass)
    steps = through[-1] * np.arange(1, MOST_VALUES) / MOST_VALUES
    kept = np.unique(np.r_[np.searchsorted(through, steps), len(through) - 1])
    return Masses(rows.values[kept], np.diff(through[kept], prepend=0))
