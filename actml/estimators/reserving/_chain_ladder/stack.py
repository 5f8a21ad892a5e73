"""The triangles of one or many segments, on one grid of origins and ages."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from actml._design.columns import as_column, as_floats, level_label, number_groups
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Floats, Integers, Mask
from actml.estimators.reserving._reserves import TOTAL
from actml.triangles._cells import Calendar, Cells


@dataclass(frozen=True)
class Stack:
    """Cumulative values by segment, origin and age, which are NaN where there is no cell."""

    values: Floats
    calendar: Calendar
    origin_numbers: Integers
    valuations: Integers
    origins: pd.Index
    ages: pd.Index
    segments: pd.Index | None  # None for a single triangle

    @classmethod
    def read(
        cls, table: Table, y: Any, calendar: Calendar, by: list[str]
    ) -> tuple[Self, dict[int, str]]:
        """Return the triangles, and the cause for each segment whose rows make none."""
        cells = calendar.place(table)
        segment, segments = _number_segments(table, by)
        if by:
            amounts = as_floats(as_column(y, "y", table.n_rows), "y")
        else:
            amounts = read_target(y, table.n_rows)
        numbers, first, row = np.unique(cells.origin, return_index=True, return_inverse=True)
        valuations, column = np.unique(cells.valuation, return_inverse=True)
        values = np.full((segment.max() + 1, len(numbers), len(valuations)), np.nan)
        values[segment, row, column] = np.where(np.isfinite(amounts), amounts, np.nan)

        refusals = {}
        for s in np.flatnonzero(
            np.isfinite(values).sum(axis=(1, 2)) < np.bincount(segment)
        ).tolist():
            own, missing = cells.take(segment == s), ~np.isfinite(amounts[segment == s])
            try:
                own.refuse_duplicates()
                refusals[s] = f"y is missing or infinite in {own.name(missing)}; fill or drop them"
            except ValueError as error:
                refusals[s] = str(error)
        labels = cells.origin_label[first], cells.ages
        return cls(values, calendar, numbers, valuations, *labels, segments), refusals

    @property
    def known(self) -> Mask:
        """Whether each cell is there."""
        return ~np.isnan(self.values)

    @property
    def present(self) -> Mask:
        """Whether each segment has each origin."""
        return np.asarray(self.known.any(axis=2))

    @property
    def last(self) -> Integers:
        """The position of each origin's latest age, or -1 for an origin that is absent."""
        return np.where(self.known, np.arange(len(self.ages)), -1).max(axis=2)

    @property
    def latest(self) -> Floats:
        """Each origin's latest value, or 0 for an origin that is absent."""
        return np.nan_to_num(np.take_along_axis(self.values, self.last[..., None], 2)[..., 0])

    @property
    def diagonals(self) -> Integers:
        """The diagonal of each origin and age."""
        by_origin = (self.origin_numbers[:, None] - 1) * self.calendar.origin_stride
        return 1 + by_origin + (self.valuations - 1) * self.calendar.age_stride

    def take(self, segments: Any) -> Self:
        """Return some of the segments."""
        labels = None if self.segments is None else self.segments[segments]
        return replace(self, values=self.values[segments], segments=labels)

    def cells(self, where: Mask) -> Cells:
        """Return the cells that a mask of origins and ages picks."""
        row, column = np.nonzero(where)
        places = self.origin_numbers[row], self.valuations[column], self.diagonals[row, column]
        return Cells(*places, self.origins[row], self.ages[column])

    def name(self, where: Mask) -> str:
        """Return '2 cells (origin 1969 at age 12; origin 1970 at age 12)'."""
        cells = self.cells(where)
        return cells.name(np.ones(len(cells), bool))

    def link_name(self, k: int) -> str:
        """Return 'from age 12 to 24'."""
        return f"from age {level_label(self.ages[k])} to {level_label(self.ages[k + 1])}"

    def segment_keys(self) -> list[tuple[str, ...]]:
        """Return each segment's labels as text, by which 3, 3.0 and '3' are the same."""
        return [()] if self.segments is None else _keys(self.segments)

    def find_segments(self, table: Table) -> Integers:
        """Return the segment of each new row."""
        if self.segments is None:
            return np.zeros(table.n_rows, int)
        codes, labels = _number_segments(table, list(self.segments.names))
        position = {key: s for s, key in enumerate(self.segment_keys())}
        keys = _keys(labels)
        if unseen := [key for key in keys if key not in position]:
            raise ValueError(
                f"segment {', '.join(unseen[0])!r} was not in the training rows, so it has no "
                "factors; drop its rows, or fit with them"
            )
        return np.array([position[key] for key in keys])[codes]

    def index(self, segment: Integers, *inner: pd.Index) -> pd.Index:
        """Return a table's index: the segment's labels, if there are any, and then the others."""
        outer = [] if self.segments is None else self.segments[segment].to_frame().items()
        levels = [*(pd.Index(level) for _, level in outer), *inner]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def by_origin(self, columns: dict[Any, Floats]) -> pd.DataFrame:
        """Lay out arrays that have, for each segment, a figure for each origin and a total."""
        shown = np.c_[self.present, np.ones(len(self.values), bool)]
        segment, row = np.nonzero(shown)
        labels = pd.Index([*self.origins, TOTAL], dtype=object, name=self.origins.name)
        if self.segments is None:
            index = labels[row]
        else:  # built from codes, which keep the origins in order and so allow a quick look-up
            outer = pd.MultiIndex.from_frame(self.segments.to_frame())
            index = pd.MultiIndex(
                [*outer.levels, labels],
                [*(codes[segment] for codes in outer.codes), row],
                names=[*outer.names, labels.name],
            )
        return pd.DataFrame({name: values[shown] for name, values in columns.items()}, index)


def with_total(by_origin: Floats) -> Floats:
    """Add each segment's sum after its origins."""
    return np.concatenate([by_origin, by_origin.sum(axis=1, keepdims=True)], axis=1)


def _number_segments(table: Table, by: list[str]) -> tuple[Integers, Any]:
    """Return each row's segment, and the segments' labels in order."""
    if not by:
        return np.zeros(table.n_rows, int), None
    combined, levels = np.zeros(table.n_rows, int), []
    for name in by:
        codes, labels = number_groups(table.column(name, "segment"), f"segment column {name!r}")
        labels = pd.Index(np.asarray(labels), name=name)
        mixed = labels.inferred_type.startswith("mixed")
        rank = np.argsort((labels.astype(str) if mixed else labels).argsort())
        _, first, combined = np.unique(
            combined * len(labels) + rank[codes], return_index=True, return_inverse=True
        )
        levels.append((labels, codes))
    columns = [labels[codes[first]] for labels, codes in levels]
    return combined, columns[0] if len(by) == 1 else pd.MultiIndex.from_arrays(columns)


def _keys(labels: pd.Index) -> list[tuple[str, ...]]:
    rows = labels if isinstance(labels, pd.MultiIndex) else zip(labels)
    return [tuple(map(level_label, row)) for row in rows]
