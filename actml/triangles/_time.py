"""Read origins and ages, however they are written, as whole numbers on one scale."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import level_label, read_numbers
from actml._design.messages import faulty_rows
from actml._types import Floats, Integers

_YEARS = range(1800, 2400)
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
# Each way to write a part of a year, with the months in that part. A day may follow a month.
_PARTS = (
    (re.compile(r"(\d{4})[- ]?H([12])", re.IGNORECASE), 6),
    (re.compile(r"(\d{4})[- ]?Q?([1-4])", re.IGNORECASE), 3),
    (re.compile(r"(\d{4})[-/]?(0[1-9]|1[0-2])(?:[-/]?[0-3]\d(?:[ T][\d:.]+)?)?"), 1),
)


@dataclass(frozen=True)
class Times:
    """A column of times: months since the year 0 if they are dated, and plain counts if not."""

    ticks: Integers
    dated: bool


def read_times(column: pd.Series, what: str) -> Times:
    """Read years, quarters, dates, or periods that are simply numbered."""
    codes, values = pd.factorize(column)
    if (missing := codes < 0).any():
        raise ValueError(
            f"{what} is missing in {faulty_rows(missing, column.index)}; fill or drop them"
        )
    months = [_month_of(value) for value in values]
    if None not in months:
        if len(set(months)) < len(months):
            raise ValueError(
                f"{what} has different values within one month; give all the cells of a period "
                "the same year, quarter or date"
            )
        return Times(np.array(months)[codes], dated=True)

    labels = [level_label(value) for value in values]
    stray = np.array([not re.fullmatch(r"-?\d{1,3}", label) for label in labels])
    if stray.any():
        undated = np.array([month is None for month in months])
        rows = (stray & undated if (stray & undated).any() else undated)[codes]
        raise ValueError(
            f"{what} has values such as {labels[codes[rows][0]]!r} in "
            f"{faulty_rows(rows, column.index)}; write them all as years (2020), quarters "
            "(2020Q1), dates (2020-03-31) or period numbers (1, 2, 3)"
        )
    return Times(np.array(labels).astype(int)[codes], dated=False)


def read_ages(column: pd.Series, what: str, origins: Times) -> Floats:
    """Read ages as numbers. A column of valuation dates or years becomes ages in months."""
    if origins.dated and all(_month_of(value) is not None for value in column.dropna().unique()):
        return _months_between(origins, read_times(column, what), column, what)
    if column.dtype.kind not in "fiub":
        numbers = pd.to_numeric(column.astype(str), errors="coerce")
        if (stray := (numbers.isna() & column.notna()).to_numpy()).any():
            raise ValueError(
                f"{what} has values such as {column[stray].iloc[0]!r} in "
                f"{faulty_rows(stray, column.index)}; write ages as numbers of months or periods"
            )
        column = numbers
    return read_numbers(column, what, signed=False)


def _months_between(origins: Times, valuations: Times, column: pd.Series, what: str) -> Floats:
    """Count to the end of the valuation's period, so that a year valued in itself is 12 months."""
    labels = [level_label(value) for value in column.unique()]
    if all(re.fullmatch(r"\d{4}", label) for label in labels):
        length = 12
    else:
        length = next((n for form, n in _PARTS if form.fullmatch(labels[0])), 1)
    months = valuations.ticks + length - origins.ticks
    if (early := months <= 0).any():
        raise ValueError(
            f"{what} holds valuation dates, and they come before the origin in "
            f"{faulty_rows(early, column.index)}; correct or drop them"
        )
    return months.astype(float)


def _month_of(value: Any) -> int | None:
    """Return the month of a date or of a period's start, or None if the value is neither."""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.date):
        return 12 * value.year + value.month - 1
    label = level_label(value).strip()
    for form, months in _PARTS:
        if (found := form.fullmatch(label)) and int(found[1]) in _YEARS:
            return 12 * int(found[1]) + months * (int(found[2]) - 1)
    if _NUMBER.fullmatch(label) and int(float(label)) in _YEARS:
        month = 12 * float(label)  # 2020.25 is April
        return round(month) if abs(month - round(month)) < 0.01 else None
    return None
