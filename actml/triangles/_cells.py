"""Place the rows of a table in a triangle: by origin, by valuation and by diagonal."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
import pandas as pd

from actml._design.columns import level_label
from actml._design.messages import Notice, count_of, faulty_rows
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Column, Floats, Integers, Mask
from actml.triangles._spacing import (
    LONGEST_GAP,
    STEPS_IN_MONTHS,
    find_age_step,
    find_origin_step,
    possible_ratios,
    ratio_at_edge,
)
from actml.triangles._time import (
    Times,
    are_fiscal_years,
    are_valuations,
    includes_prior,
    read_ages,
    read_times,
    refuse_turned,
    refuse_unclear_parts,
)

_MOST_NAMED, _FEWEST_LINKS = 4, 20
INCREMENTAL = (
    "losses mostly fall steeply with age, as if y were incremental; if it is, add it up with "
    "actml.triangles.cumulate"
)


@dataclass(frozen=True)
class Cells:
    """Where each row stands. Origins, valuations and diagonals are all numbered from 1."""

    origin: Integers
    valuation: Integers
    diagonal: Integers
    origin_label: pd.Index
    age_label: pd.Index

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def keys(self) -> Integers:
        """One number for each place in the triangle."""
        return self.origin * 2**32 + self.valuation

    @property
    def ages(self) -> pd.Index:
        """The distinct ages, in order."""
        return self.age_label[np.unique(self.valuation, return_index=True)[1]]

    def take(self, rows: Integers | Mask) -> Self:
        """Return some of the cells."""
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def extend(self, other: Self) -> Self:
        """Return these cells, followed by others."""
        return type(self)(
            np.r_[self.origin, other.origin],
            np.r_[self.valuation, other.valuation],
            np.r_[self.diagonal, other.diagonal],
            self.origin_label.append(other.origin_label),
            self.age_label.append(other.age_label),
        )

    def by_age(self) -> Integers:
        """Return the positions that sort the cells by age, and then by origin."""
        return np.lexsort((self.origin, self.valuation))

    def latest(self) -> Integers:
        """Return the position of each origin's last cell, the oldest origin first."""
        order = np.argsort(self.keys)
        return order[np.r_[np.diff(self.origin[order]) > 0, True]]

    def previous(self) -> Integers:
        """Return the position of the same origin's cell at the age before, or -1 if it has none."""
        column = np.unique(self.valuation, return_inverse=True)[1]
        row = self.origin - self.origin.min()
        positions = np.full((row.max() + 1, column.max() + 2), -1)
        positions[row, column + 1] = np.arange(len(self))
        return positions[row, column]

    def pivot(self, values: Any) -> pd.DataFrame:
        """Return one row an origin and one column an age, blank where there is no cell."""
        _, rows, row = np.unique(self.origin, return_index=True, return_inverse=True)
        columns, column = np.unique(self.valuation, return_inverse=True)
        grid = np.full((len(rows), len(columns)), np.nan)
        grid[row, column] = values
        return pd.DataFrame(grid, index=self.origin_label[rows], columns=self.ages)

    def name(self, faulty: Mask) -> str:
        """Return '2 cells (origin 1969 at age 12; origin 1970 at age 12)'."""
        order = np.flatnonzero(faulty)[np.unique(self.keys[faulty], return_index=True)[1]]
        places = zip(self.origin_label[order], self.age_label[order], strict=True)
        names = [
            f"origin {level_label(origin)} at age {level_label(age)}" for origin, age in places
        ]
        rest = f"; and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        return f"{count_of(len(names), 'cell')} ({'; '.join(names[:_MOST_NAMED])}{rest})"

    def refuse_duplicates(self) -> None:
        """Name the cells that have more than one row."""
        if (repeated := pd.Index(self.keys).duplicated()).any():
            raise ValueError(
                f"there is more than one row for {self.name(repeated)}; add the duplicates up, "
                "or keep one line of business at a time"
            )

    def refuse_gaps(
        self, need: str, remedy: str = "add the missing cells, with 0 if nothing happened"
    ) -> None:
        """Name the cells that follow a hole, or that start their origin late."""
        first = self.valuation == 1
        previous = self.previous()
        follows = (previous >= 0) & (self.valuation[previous] == self.valuation - 1)
        if (gap := ~first & ~follows).any():
            raise ValueError(
                f"the age before is missing for {self.name(gap)}, and {need} every earlier "
                f"period; {remedy}, or drop those origins"
            )

    def check_zero_fill(self, values: Floats) -> list[str]:
        """Refuse a lower triangle of zeros; return a caution if fewer latest diagonals are zero."""
        if not values.any():
            return []
        zero = self.diagonal > self.diagonal[values != 0].max()
        if len(set(self.keys[zero])) < 2:
            return []
        fault = (
            f"the latest diagonals are all zero, in {self.name(zero)}, as if cells that are not "
            "yet observed were filled with 0"
        )
        remedy = "leave such cells blank in a wide table, or drop their rows"
        if self._is_lower_triangle(zero, values):
            raise ValueError(f"{fault}; {remedy}")
        return [f"{fault}; they count as values, so if they are not, {remedy}"]

    def _is_lower_triangle(self, zero: Mask, values: Floats) -> bool:
        """Tell whether the zero cells are those that would square off a triangle."""
        newest = self.origin == self.origin.max()
        if self.valuation[newest].max() < self.valuation.max():
            return False
        clear_ages = np.setdiff1d(self.valuation, self.valuation[zero])
        clear_origins = np.setdiff1d(self.origin, self.origin[zero])
        return len(clear_ages) <= 1 or (len(clear_origins) == 1 and not np.median(values[newest]))

    def check_cumulative(self, values: Floats) -> list[str]:
        """Return cautions for values whose ratios are about to be taken as development."""
        cautions = [INCREMENTAL] if look_incremental(self.pivot(values).to_numpy()) else []
        if pooled := [label for label in self.origin_label.unique() if includes_prior(label)]:
            cautions.append(
                f"origin {pooled[0]!r} is read as one period; if it holds older ones, they pull "
                "its link ratios towards 1, so exclude it from the averages"
            )
        return cautions

    def read_values(self, y: Any) -> Floats:
        """Return the values of a whole triangle, whose future may not be filled with zeros."""
        values = read_target(y, len(self))
        for message in self.check_zero_fill(values):
            Notice(message).warn(stacklevel=4)
        return values

    def refuse_variation(self, values: Floats, what: str) -> None:
        """Name the cells that differ from the last of their origin."""
        last = self.latest()
        usual = values[last][np.searchsorted(self.origin[last], self.origin)]
        if (differs := ~np.isclose(values, usual, rtol=1e-9, atol=0)).any():
            raise ValueError(
                f"{what} changes with age in {self.name(differs)}; give each origin one value, "
                "repeated at every age"
            )


@dataclass(frozen=True)
class Calendar:
    """The spacing of a triangle's origins and ages, by which new rows are placed too."""

    origin: str
    age: str
    dated: bool
    fiscal: bool
    first_origin: int
    origin_step: int
    first_age: float
    age_step: float
    # The diagonals that one step of origin, and one of age, moves a cell by.
    origin_stride: int
    age_stride: int

    @classmethod
    def learn(cls, table: Table, origin: Column, age: Column, *, diagonals: bool = True) -> Self:
        """Find the spacing from the rows themselves.

        Where they do not show which cells share a diagonal, refuse them; or, for a caller whose
        results do not rest on `diagonals`, take a period of age to be an origin period.
        """
        origin, age = table.resolve(origin, "origin"), table.resolve(age, "age")
        if origin == age:
            raise ValueError(f"origin and age are both column {origin!r}; name two columns")
        origin_column, of_origin = table.column(origin, "origin"), f"origin column {origin!r}"
        age_column, of_age = table.column(age, "age"), f"age column {age!r}"
        refuse_turned(origin_column, age_column)
        origins = read_times(origin_column, of_origin, fiscal=are_fiscal_years(origin_column))
        refuse_unclear_parts(origin_column, of_origin)
        refuse_unclear_parts(age_column, of_age)
        origin_step = find_origin_step(origins, origin_column, of_origin)
        ages = read_ages(age_column, of_age, origins)
        age_step = find_age_step(origins, ages, table.index, of_age)
        in_months = age_step in STEPS_IN_MONTHS or are_valuations(age_column, origins)
        ratio = _ratio(origins, origin_step, ages, age_step, in_months)
        if ratio is None and diagonals:
            raise ValueError(
                f"neither the units of {of_age} nor the triangle's latest cells show how many ages "
                "make an origin period, so its diagonals are unknown; write origins as years, "
                "quarters or dates, and ages as valuation dates or as months that rise by 3, 6 or "
                "12, and leave out any rows for future cells"
            )
        strides = (ratio or Fraction(1)).as_integer_ratio()
        starts = int(origins.ticks.min()), origin_step, float(ages.min()), age_step
        return cls(origin, age, origins.dated, origins.fiscal, *starts, *strides)

    @property
    def columns(self) -> list[str]:
        """The names of the origin and the age column."""
        return [self.origin, self.age]

    def place(self, table: Table) -> Cells:
        """Return each row's place."""
        origins = self._read_origins(table)
        ages = read_ages(table.column(self.age, "age"), f"age column {self.age!r}", origins)
        origin = self._number(origins, table)
        steps = _whole((ages - self.first_age) / self.age_step, table, f"age column {self.age!r}")
        valuation = steps + _first_valuation(self.first_age, self.age_step)
        if (early := valuation < 1).any():
            raise ValueError(
                f"age column {self.age!r} is before the first valuation in "
                f"{faulty_rows(early, table.index)}; use the unit of age that fit was given"
            )
        diagonal = 1 + (origin - 1) * self.origin_stride + (valuation - 1) * self.age_stride
        origin_label = pd.Index(np.asarray(table.column(self.origin, "origin")), name=self.origin)
        age_label = pd.Index(ages if (ages % 1).any() else ages.astype(int), name=self.age)
        return Cells(origin, valuation, diagonal, origin_label, age_label)

    def number_origins(self, table: Table) -> Integers:
        """Return each row's origin, counted from 1, for rows that need have no age."""
        return self._number(self._read_origins(table), table)

    def _read_origins(self, table: Table) -> Times:
        column = table.column(self.origin, "origin")
        return read_times(column, f"origin column {self.origin!r}", fiscal=self.fiscal)

    def _number(self, origins: Times, table: Table) -> Integers:
        what = f"origin column {self.origin!r}"
        if origins.dated != self.dated:
            raise ValueError(f"{what} is not written as it was in fit; use the same kind of value")
        if not self.dated and (early := origins.ticks < self.first_origin - LONGEST_GAP).any():
            raise ValueError(
                f"{what} is far before the first origin in {faulty_rows(early, table.index)}, as "
                "if its years had two digits; write them in full, here and in fit"
            )
        return 1 + _whole((origins.ticks - self.first_origin) / self.origin_step, table, what)


def look_incremental(grid: Floats) -> Mask:
    """Tell whether most origins, and their sum, have lost over half of their highest value.

    A quarter of the sum is enough if most links fall, as a long tail's increments do.
    The last two axes are origins and ages, with NaN where there is no cell.
    """
    known = ~np.isnan(grid)
    last = np.where(known, np.arange(grid.shape[-1]), 0).max(axis=-1, keepdims=True)
    peak, count = np.where(known, grid, 0).max(axis=-1), known.sum(axis=-1)
    seen = (count >= np.minimum(4, count.max(axis=-1, keepdims=True))) & (peak > 0)
    peak, latest = seen * peak, np.where(seen, np.take_along_axis(grid, last, -1)[..., 0], 0)
    most = 2 * (2 * latest < peak).sum(axis=-1) > seen.sum(axis=-1)
    steps, left, top = np.diff(grid), latest.sum(axis=-1), peak.sum(axis=-1)
    falls, links = (x.sum(axis=(-2, -1)) for x in (steps < 0, ~np.isnan(steps)))
    steep = most & (falls > 1)
    steady = 2 * falls > np.maximum(links, _FEWEST_LINKS)
    return np.asarray((steep & (left < top / 2)) | (steady & (left < 0.75 * top)))


def read_cells(table: Table, origin: Column, age: Column, *, diagonals: bool = False) -> Cells:
    """Place the rows of one triangle, in which no cell may appear twice."""
    cells = Calendar.learn(table, origin, age, diagonals=diagonals).place(table)
    cells.refuse_duplicates()
    return cells


def read_triangle(X: Any, y: Any, origin: Column, age: Column) -> tuple[Cells, Floats]:
    """Return the cells of one triangle, and their values."""
    table = Table(X)
    table.check_row_order(y=y)
    cells = read_cells(table, origin, age)
    return cells, cells.read_values(y)


def _whole(steps: Floats, table: Table, what: str) -> Integers:
    if (between := np.abs(steps - steps.round()) > 0.01).any():
        raise ValueError(
            f"{what} falls between the triangle's evenly spaced periods in "
            f"{faulty_rows(between, table.index)}; use whole months or periods at equal steps, "
            "and leave out a valuation made part-way through a period"
        )
    return steps.round().astype(int)


def _first_valuation(first_age: float, age_step: float) -> int:
    """Ages from 0, 6 or 12 months start at the first valuation; from 24, at the second."""
    return max(1, int(first_age / age_step + 1e-3))


def _ratio(
    origins: Times, origin_step: int, ages: Floats, age_step: float, in_months: bool
) -> Fraction | None:
    """Return how many periods of age make an origin period, if the units or the cells say."""
    ratios = possible_ratios(
        origin_step if origins.dated else None, int(age_step) if in_months else None
    )
    if len(ratios) == 1:
        return ratios[0]
    if np.ptp(origins.ticks) == 0 or np.ptp(ages) == 0:
        return Fraction(1)  # every cell has a diagonal to itself
    steps = ((ages - ages.min()) / age_step).round().astype(int)
    valuation = steps + _first_valuation(ages.min(), age_step)
    return ratio_at_edge(origins.ticks // origin_step, valuation, ratios)
