"""Read origins and ages, however they are written, as whole numbers on one scale."""

import datetime
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import level_label, read_numbers
from actml._design.messages import faulty_rows
from actml._types import Floats, Integers

_YEARS = range(1800, 2400)
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_HEADING = re.compile(r"(\D*?)((?:^-)?\d+(?:\.\d+)?)([^\d+]*)")
_NO_HEADING = ("column0", "unnamed0")  # the names that readers make up for a blank one
_FISCAL = re.compile(r"(\d{4})[-/]?(\d{2}|\d{4})")
_YEAR_AND_NUMBER = re.compile(r"\d{4}[-/ ]?(\d{1,2})")
# Words that name a kind of origin, as in 'AY 1981' and 'Policy year 1981'. A month's name is none.
_KIND = re.compile(
    r"(?i)^(?:[acfoprul]w?[yq]|uw|yoa|year|(?:accident|acc|underwriting|uw|policy|report|origin|"
    r"loss|fiscal|calendar)[ _.]*(?:year|yr|quarter|period)?)[ _.:-]*(?=\d{4})"
)
_AND_PRIOR = re.compile(r"(?i)\s*(?:&|\+|and|or)?\s*(?:prior|earlier|before|older)$|^(?:<=|≤)\s*")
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
    fiscal: bool = False  # each stands at January of its first year, as its true start is unknown


def read_times(column: pd.Series, what: str, *, fiscal: bool) -> Times:
    """Read years, quarters, dates, or periods that are simply numbered.

    One value cannot say whether 2003-04 is a fiscal year or an April, so the caller does.
    """
    codes, values = pd.factorize(column)
    if (missing := codes < 0).any():
        raise ValueError(
            f"{what} is missing in {faulty_rows(missing, column.index)}; fill or drop them"
        )
    if fiscal:
        years = [_fiscal_year_of(value) for value in values]
        if None in years:
            raise ValueError(f"{what} is not written as it was in fit; use fiscal years (2020/21)")
        return Times(12 * np.array(years)[codes], dated=True, fiscal=True)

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
            f"{faulty_rows(rows, column.index)}; write them all as years (2020), fiscal years "
            "(2020/21), quarters (2020Q1), dates (2020-03-31) or period numbers (1, 2, 3)"
        )
    return Times(np.array(labels).astype(int)[codes], dated=False)


def are_fiscal_years(column: pd.Series) -> bool:
    """Tell whether a column holds years such as 2003/04, which as months would be 13 apart."""
    values = column.dropna().unique()
    if not len(values) or any(_fiscal_year_of(value) is None for value in values):
        return False
    return len(values) > 1 or _month_of(values[0]) is None


def refuse_unclear_parts(column: pd.Series, what: str) -> None:
    """Refuse 201501 to 201504, which may be months or quarters, and 20151 with only 20152."""
    values = column.dropna().unique()
    parts = set()
    for value in values:
        found = _YEAR_AND_NUMBER.fullmatch(_bare(value))
        if not found or isinstance(value, pd.Period):
            return
        parts.add(found[1])
    unclear = parts <= {"01", "02", "03", "04"} or parts == {"1", "2"}
    if unclear and len(parts) > 1 and not are_fiscal_years(column):
        raise ValueError(
            f"{what} has values such as {level_label(values[0])!r} whose last part never passes "
            f"{max(parts)}, so the length of a period is unclear; write quarters as 2020Q1, "
            "half-years as 2020H1 and months as dates (2020-01-31)"
        )


def read_headings(names: list[str]) -> list[float | str | None]:
    """Return the age or the date in each heading of a wide triangle, or None if it has neither.

    Ages may have words round them, as X12, '12 months' and 'Dev 1' do. Those must be the words that
    most headings have, so that no other unit or column passes for an age.
    """
    found = [_HEADING.fullmatch(name.strip()) for name in names]
    words = [m and re.sub(r"s\b|[\W_]", "", f"{m[1]} 0 {m[3]}".lower()) for m in found]
    counts = Counter(own for own in words if own and own not in _NO_HEADING)
    usual = max(counts, key=counts.__getitem__, default="0")
    ages: list[float | str | None] = []
    for name, parts, own in zip(names, found, words, strict=True):
        if parts:
            ages.append(None if own != usual else (float if "." in parts[2] else int)(parts[2]))
        else:
            ages.append(name if _month_of(name) or _fiscal_year_of(name) else None)
    return ages


def refuse_turned(origins: pd.Series, ages: pd.Series) -> None:
    """Refuse origins that look like ages, if the ages look like origins."""
    down, across = (column.dropna().unique() for column in (origins, ages))
    are_dated = all(_month_of(value) or _fiscal_year_of(value) for value in across)
    if not len(down) or not len(across) or not (are_dated or "1" in map(level_label, across)):
        return
    rows = read_headings([level_label(value) for value in down])
    are_small = all(isinstance(age, int | float) and age < _YEARS.start for age in rows)
    are_months = len(rows) > 2 and set(rows) == set(range(12, 12 * len(rows) + 1, 12))
    if are_months or (are_dated and are_small):
        raise ValueError(
            f"the triangle seems to be turned, with origins such as {level_label(down[0])!r} and "
            f"ages such as {level_label(across[0])!r}; transpose a wide one, so that each row is "
            "an origin, or swap the columns named as origin and age; if it is not turned, write "
            "the origins as years or dates"
        )


def are_valuations(column: pd.Series, origins: Times) -> bool:
    """Tell whether a column of ages holds the dates or years at which the cells were valued."""
    values = column.dropna().unique()
    dates = all(_month_of(value) is not None for value in values)
    return origins.dated and (dates or are_fiscal_years(column))


def read_ages(column: pd.Series, what: str, origins: Times) -> Floats:
    """Read ages as numbers. A column of valuation dates or years becomes ages in months."""
    if are_valuations(column, origins):
        return _months_between(origins, column, what)
    if column.dtype.kind not in "fiub":
        numbers = pd.to_numeric(column.astype(str), errors="coerce")
        if numbers.isna().all():
            labels = column.dropna().unique()
            ages = dict(zip(labels, read_headings([*map(level_label, labels)]), strict=True))
            numbers = pd.to_numeric(column.astype(object).map(ages), errors="coerce")
        if (stray := (numbers.isna() & column.notna()).to_numpy()).any():
            raise ValueError(
                f"{what} has values such as {column[stray].iloc[0]!r} in "
                f"{faulty_rows(stray, column.index)}; write ages as numbers of months or periods, "
                "with the same words round each if any"
            )
        column = numbers
    return read_numbers(column, what, signed=False)


def _months_between(origins: Times, column: pd.Series, what: str) -> Floats:
    """Count to the end of the valuation's period, so that a year valued in itself is 12 months."""
    labels = [_bare(value) for value in column.dropna().unique()]
    if origins.fiscal:
        alike = all(_fiscal_year_of(label) is not None for label in labels)
    else:
        alike = not are_fiscal_years(column)
    if not alike:
        raise ValueError(
            f"only one of the origins and {what} is in fiscal years, whose first month is "
            "unknown; give ages in months, or write both as dates, each origin as its first day"
        )
    valuations = read_times(column, what, fiscal=origins.fiscal)
    if origins.fiscal or all(re.fullmatch(r"\d{4}", label) for label in labels):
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


def includes_prior(origin: Any) -> bool:
    """Tell whether an origin is written like '1981 & Prior'."""
    return isinstance(origin, str) and _AND_PRIOR.search(origin.strip()) is not None


def _bare(value: Any) -> str:
    """Return a period's label without the words round it."""
    return _KIND.sub("", _AND_PRIOR.sub("", level_label(value).strip()))


def _fiscal_year_of(value: Any) -> int | None:
    """Return the first year of 2003/04, 2003-2004 or 200304, or None for any other value."""
    found = _FISCAL.fullmatch(_bare(value))
    if not found or isinstance(value, pd.Period):
        return None
    year = int(found[1])
    return year if year in _YEARS and str(year + 1).endswith(found[2]) else None


def _month_of(value: Any) -> int | None:
    """Return the month of a date or of a period's start, or None if the value is neither."""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.date):
        return 12 * value.year + value.month - 1
    label = _bare(value)
    for form, months in _PARTS:
        if (found := form.fullmatch(label)) and int(found[1]) in _YEARS:
            return 12 * int(found[1]) + months * (int(found[2]) - 1)
    if _NUMBER.fullmatch(label) and int(float(label)) in _YEARS:
        month = 12 * float(label)  # 2020.25 is April
        return round(month) if abs(month - round(month)) < 0.01 else None
    return None
