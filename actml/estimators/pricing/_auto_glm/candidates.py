"""The terms that the search may try: shrunk tables of one, two or three columns."""

import keyword
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from actml._design.limits import MOST_SHRUNK_COLUMNS
from actml._design.penalty_blocks import priced_margins, table_roots
from actml._types import Integers
from actml.estimators.pricing._auto_glm.columns import RatingColumn

_CURVE_BANDS = 64
_TABLE_BANDS = (11, 6, 3)  # the first that keeps a table within its cells
_MOST_CELLS = 200
_MOST_LISTED_CUTS = 8  # a curve with more is written with its number of bands


@dataclass(frozen=True)
class TableAxis:
    """A factor, or a number in bands."""

    column: RatingColumn
    starts: tuple[int, ...] = ()  # the buckets that start a number's second and later bands

    @classmethod
    def of(cls, column: RatingColumn, n_bands: int, fine_tails: bool = False) -> "TableAxis":
        """Cut a column, if it is a number."""
        if column.histogram is None:
            return cls(column)
        return cls(column, tuple(column.histogram.starts(n_bands, fine_tails).tolist()))

    @property
    def size(self) -> int:
        """The number of its levels."""
        column = self.column
        return (
            column.n_codes
            if column.histogram is None
            else len(self.starts) + 1 + column.has_missing
        )

    @property
    def n_in_order(self) -> int:
        """How many of them have neighbours."""
        return (self.size - self.column.has_missing) * self.column.is_ordered

    def text(self, is_curve: bool) -> str:
        """Write it as a formula would."""
        name, histogram = quoted(self.column.name), self.column.histogram
        if histogram is None:
            return f"C({name})" if self.column.is_coded else name
        if not self.starts or (is_curve and len(self.starts) > _MOST_LISTED_CUTS):
            return f"band({name}, n={_CURVE_BANDS}, fine_tails=True)"
        cuts = (repr(cut).removesuffix(".0") for cut in histogram.cuts_at(self.starts))
        return f"band({name}, [{', '.join(cuts)}])"

    def read(self, codes: Mapping[str, Integers]) -> Integers:
        """Return each row's level, given the columns' codes."""
        own = codes[self.column.name]
        return own if self.column.histogram is None else self._bands.take(own)

    @cached_property
    def _bands(self) -> Integers:
        bands = np.searchsorted(self.starts, np.arange(self.column.n_codes), side="right")
        bands[-1] += self.column.has_missing
        return bands.astype(np.uint8)


@dataclass(frozen=True)
class Candidate:
    """A shrunk table."""

    axes: tuple[TableAxis, ...]

    @classmethod
    def main_effect(cls, column: RatingColumn) -> "Candidate":
        """Return a column's own term."""
        return cls((TableAxis.of(column, _CURVE_BANDS, fine_tails=True),))

    @cached_property
    def names(self) -> frozenset[str]:
        """The columns that it reads."""
        return frozenset(axis.column.name for axis in self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Each axis's number of levels."""
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def is_table(self) -> bool:
        """Whether it has several columns."""
        return len(self.axes) > 1

    @property
    def is_large(self) -> bool:
        """Whether it is a factor of so many levels that, as the largest, it gets no columns."""
        return not self.is_table and self.size > MOST_SHRUNK_COLUMNS

    def text(self, monotone: Mapping[str, str]) -> str:
        """Write it as a formula would, given the direction that some columns must take."""
        parts = [axis.text(is_curve=not self.is_table) for axis in self.axes]
        parts += [f"monotone={monotone[name]!r}" for name in self.names if name in monotone]
        return f"shrunk({', '.join(parts)})"

    def margins(self, model: Collection[frozenset[str]]) -> tuple[tuple[int, ...], ...]:
        """Return the sets of its axes whose columns have a term of their own in a model."""
        return priced_margins([[axis.column.name] for axis in self.axes], model)

    def roots(self, model: Collection[frozenset[str]] = ()) -> list[sparse.csr_array]:
        """Return the penalties that its formula would give it beside a model's terms."""
        return table_roots(self.shape, tuple(x.n_in_order for x in self.axes), self.margins(model))

    def cells(self, levels: Mapping[TableAxis, Integers]) -> Integers:
        """Return each row's cell, given its level on each axis."""
        first, *others = self.axes
        cells: Any = levels[first].astype(np.uint16 if self.size < 2**16 else np.int32)
        for axis in others:
            cells *= axis.size
            cells += levels[axis]
        return cells


class TableMaker:
    """Makes the finest table of some columns that is not too large."""

    def __init__(self, columns: Sequence[RatingColumn]) -> None:
        self._place = {column: j for j, column in enumerate(columns)}
        self._axes = {(x, n): TableAxis.of(x, n) for x in columns for n in _TABLE_BANDS}

    def table(
        self,
        columns: Sequence[RatingColumn],
        within: Sequence[TableAxis] = (),
        most: int = _MOST_CELLS,
    ) -> Candidate | None:
        """Return the table of some columns within the cells of some axes, if it is not too big."""
        for n_bands in _TABLE_BANDS:
            axes = [*within, *(self._axes[column, n_bands] for column in columns)]
            found = Candidate(tuple(sorted(axes, key=lambda axis: self._place[axis.column])))
            if found.size <= _MOST_CELLS:
                break
        return found if found.size <= most else None


def quoted(name: str) -> str:
    """Return a column's name as a formula takes it."""
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain and name != "np" and not name.startswith("_") else f"`{name}`"
