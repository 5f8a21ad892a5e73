"""Turn other layouts of a triangle into one row a cell, and back."""

import re
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import level_label, read_numbers
from actml._design.messages import Notice, check_choice, listing
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Column, Floats
from actml.triangles._cells import Calendar, Cells, read_cells, read_triangle
from actml.triangles._time import read_headings

_AGE = re.compile(r"(?i)age|lag|dev(elopment)?([ _]?(age|lag|months?|period|year))?")


def from_wide(triangle: Any, *, origin: Column | None = None) -> pd.DataFrame:
    """Return one row a cell, from a table with one row an origin and one column an age.

    Parameters
    ----------
    triangle : table or array
        Its columns are headed by their ages, such as 12, 'X12', '12 months' or 'Dev 1', or by
        valuation dates. A blank is a cell that has not been observed, and a zero is a value. An
        array's rows and columns are numbered from 1.
    origin : column, optional
        The column with the origins. The default is a pandas frame's index.

    Returns
    -------
    DataFrame
        The columns are `origin`, `age` and `value`.

    Examples
    --------
    >>> from_wide({"year": [2023, 2024], "12": [0, 50], "24": [100, None]}, origin="year")
       origin  age  value
    0    2023   12    0.0
    1    2023   24  100.0
    2    2024   12   50.0
    """
    table = Table(triangle)
    origin = None if origin is None else table.resolve(origin, "origin")
    origins = table.index if origin is None else pd.Index(table.column(origin, "origin"))
    if isinstance(origins, pd.RangeIndex) and origins.start == 0 and origin is None:
        origins = origins + 1
    names = [name for name in table.names if name != origin]
    ages = read_headings(names if table.has_names else [str(j + 1) for j in range(len(names))])
    if not names or None in ages:
        others = [name for name, age in zip(names, ages, strict=True) if age is None]
        raise ValueError(
            "a wide triangle's columns must be headed by ages that are written alike, such as 12 "
            f"and 24, or by valuation dates, and this has {listing(others) or 'none'}; rename "
            "those that are ages, name the column of origins as origin, and drop any other"
        )

    parts = []
    for name, age in zip(names, ages, strict=True):
        column = table.column(name, "age")
        seen = column.notna().to_numpy()
        values = read_numbers(column[seen], f"the column of age {name}")
        parts.append(pd.DataFrame({"origin": origins[seen], "age": age, "value": values}))
    long = pd.concat(parts, ignore_index=True)
    cells = read_cells(Table(long), "origin", "age")
    # Where both are numbered 1, 2, 3, only the name over the rows can show that they are ages.
    if _AGE.fullmatch(str(origin or origins.name)) and "1" in map(level_label, origins):
        Notice(
            f"the rows are read as origins, though they are headed {origin or origins.name!r}; if "
            "they are ages, transpose the triangle, and if not, head them 'origin'"
        ).warn(stacklevel=2)
    return long.iloc[np.argsort(cells.keys)].reset_index(drop=True)


def to_wide(X: Any, y: Any, *, origin: Column = "origin", age: Column = "age") -> pd.DataFrame:
    """Return the triangle as it is printed: one row an origin and one column an age.

    Parameters
    ----------
    X : table
        One row a cell, in any order.
    y : array-like
        Each cell's value.
    origin, age : column
        Where X has each cell's origin period and age.

    Returns
    -------
    DataFrame
        Blank where there is no cell.

    Examples
    --------
    >>> to_wide({"origin": [2024, 2023, 2023], "age": [12, 24, 12]}, [50, 100, 0])
    age       12     24
    origin
    2023     0.0  100.0
    2024    50.0    NaN
    """
    table = Table(X)
    table.check_row_order(y=y)
    cells = read_cells(table, origin, age)
    return cells.pivot(read_target(y, len(cells)))


def cumulate(X: Any, y: Any, *, origin: Column = "origin", age: Column = "age") -> Floats:
    """Return each origin's running total of incremental values.

    Parameters
    ----------
    X, origin, age
        As in `to_wide`. A hole is refused, since every total after it would be too low;
        `from_increments` takes it as a quiet period.
    y : array-like
        What happened within each cell's period. A lower triangle of zeros is refused.

    Returns
    -------
    ndarray
        In the order of the rows.

    Examples
    --------
    >>> cumulate({"origin": [2023, 2023, 2024], "age": [24, 12, 12]}, [-5, 100, 50])
    array([ 95., 100.,  50.])
    """
    cells, values = read_triangle(X, y, origin, age)
    cells.refuse_gaps(
        "a running total needs", "add the missing cells, take them as 0 with from_increments"
    )
    return running_total(cells, values)


def from_increments(
    X: Any, y: Any, *, origin: Column = "origin", age: Column = "age"
) -> pd.DataFrame:
    """Return a cumulative triangle, from increments that have no row for a quiet period.

    Parameters
    ----------
    X, origin, age
        As in `to_wide`. Each origin is filled with zeros up to the latest diagonal and the last
        age that any row has.
    y : array-like
        What happened within each cell's period.

    Returns
    -------
    DataFrame
        The columns are `origin`, `age` and the cumulative `value`.

    Examples
    --------
    >>> from_increments({"origin": [2022, 2022, 2023], "age": [12, 36, 24]}, [100, 5, 70])
       origin  age  value
    0    2022   12  100.0
    1    2022   24  100.0
    2    2022   36  105.0
    3    2023   12    0.0
    4    2023   24   70.0
    """
    table = Table(X)
    table.check_row_order(y=y)
    calendar = Calendar.learn(table, origin, age)
    cells = calendar.place(table)
    cells.refuse_duplicates()
    origins, first, row = np.unique(cells.origin, return_index=True, return_inverse=True)
    steps = np.zeros((len(origins), cells.valuation.max()))
    steps[row, cells.valuation - 1] = cells.read_values(y)
    starts = 1 + (origins[:, None] - 1) * calendar.origin_stride
    diagonal = starts + np.arange(steps.shape[1]) * calendar.age_stride
    row, column = np.nonzero(diagonal <= cells.diagonal.max())
    ages = cells.age_label[0] + (column + 1 - cells.valuation[0]) * calendar.age_step
    return pd.DataFrame(
        {
            "origin": cells.origin_label[first][row],
            "age": ages if (ages % 1).any() else ages.astype(int),
            "value": steps.cumsum(axis=1)[row, column],
        }
    )


def increments(X: Any, y: Any, *, origin: Column = "origin", age: Column = "age") -> Floats:
    """Return what happened within each period, from cumulative values.

    Parameters
    ----------
    X, origin, age
        As in `to_wide`. A hole is refused, since the next increment would span two periods.
    y : array-like
        Each cell's cumulative value.

    Returns
    -------
    ndarray
        In the order of the rows.

    Examples
    --------
    >>> increments({"origin": [2023, 2023, 2024], "age": [24, 12, 12]}, [95, 100, 50])
    array([ -5., 100.,  50.])
    """
    cells, values = read_triangle(X, y, origin, age)
    cells.refuse_gaps("increments need")
    previous = cells.previous()
    return values - np.where(previous >= 0, values[previous], 0)


def from_chainladder(triangle: Any, *, blanks: str = "error") -> pd.DataFrame:
    """Return one row a cell, from a ``Triangle`` of the chainladder package.

    Parameters
    ----------
    triangle : chainladder.Triangle
        Cumulative or incremental, with one entry in its index and any number of columns.
    blanks : {"error", "zero", "missing"}, default="error"
        That package stores zeros and holes alike, as blanks. So a blank up to the valuation date
        is refused by name, unless you say that such cells are zero, or are missing.

    Returns
    -------
    DataFrame
        The columns are `origin` (the period's first day), `age` (in months), and the cumulative
        values of each of the triangle's columns.

    Examples
    --------
    >>> import chainladder  # doctest: +SKIP
    >>> from_chainladder(chainladder.load_sample("raa")).head(2)  # doctest: +SKIP
          origin  age  values
    0 1981-01-01   12  5012.0
    1 1981-01-01   24  8269.0
    """
    check_choice("blanks", blanks, ("error", "zero", "missing"))
    _check_triangle(triangle)
    triangle = triangle.val_to_dev().set_backend("numpy")
    valued = np.asarray(triangle.valuation).reshape(triangle.shape[2:], order="F")
    row, column = np.nonzero(valued <= triangle.valuation_date.to_numpy())
    origins, ages = pd.to_datetime(triangle.odims)[row], np.asarray(triangle.ddims)[column]
    long = pd.DataFrame({"origin": origins, "age": ages})
    values = np.asarray(triangle.values[0], dtype=float)[:, row, column]

    blank = np.isnan(values).any(axis=0)
    if blanks == "error" and blank.any():
        raise ValueError(
            f"the Triangle is blank in {read_cells(Table(long), 'origin', 'age').name(blank)}, "
            "and chainladder stores zeros and holes alike; pass blanks='zero' or blanks='missing'"
        )
    if blanks == "missing":
        long, values = long[~blank].reset_index(drop=True), values[:, ~blank]
    for name, observed in zip(triangle.columns, np.nan_to_num(values), strict=True):
        long[name] = observed if triangle.is_cumulative else cumulate(long, observed)
    return long


def _check_triangle(triangle: Any) -> None:
    if not hasattr(triangle, "val_to_dev"):
        raise ValueError(
            f"this is a {type(triangle).__name__}, not a chainladder Triangle; pass a long table "
            "as it is, and a wide one to from_wide"
        )
    if triangle.shape[0] != 1:
        raise ValueError(
            f"the Triangle holds {triangle.shape[0]:,} segments; choose one with .loc or .iloc, "
            "or add them up with .sum()"
        )
    if triangle.is_cumulative is None or triangle.is_pattern or triangle.is_ultimate:
        raise ValueError(
            "the Triangle holds factors or ultimates, or does not say whether it is cumulative; "
            "pass observed values, built with cumulative=True or cumulative=False"
        )


def running_total(cells: Cells, values: Floats) -> Floats:
    """Add up each origin's values by age, and return them in the cells' own order."""
    order = cells.by_age()
    totals = np.empty(len(cells))
    totals[order] = pd.Series(values[order]).groupby(cells.origin[order]).cumsum()
    return totals
