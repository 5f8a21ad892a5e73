"""Read dates that have a day, a month and a year of four digits, and perhaps a time of day."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from actml._types import Integers, Mask
from actml.io._read.distinct import Distinct
from actml.io._read.options import ReadOptions

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_SHORT_MONTH = "|".join(name[:3] for name in _MONTHS.split())
_WORD = "[A-Za-z]{3,9}"
DATE = (
    rf"(?P<first>\d{{1,4}}|{_WORD})"
    rf"(?P<second>[-/. ](?:\d\d?|{_WORD})(?:[-/. ]|, )|(?i:{_SHORT_MONTH}))"  # SAS writes 19JUN2024
    r"(?P<third>\d{1,4})"
    r"(?:(?:[ T:]|, )(?P<hours>\d\d?):(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?)?"
)
_ORDERS = ("dmy", "mdy")
_NO_DATE = np.datetime64("NaT", "us")


class DateReader:
    """Converts one column, and holds each batch to the order of those before."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._orders = [options.date_order] if options.date_order else list(_ORDERS)

    def read(self, cells: Distinct) -> np.ndarray | None:
        """Return the date of each text, or None unless all are dates."""
        if len(cells.texts) == 0 or not cells.match(DATE).all():
            return None
        readings = _parse(cells.texts)
        if not _are_dates(readings).all():
            return None
        possible = [order for order in self._orders if not np.isnat(readings[order]).any()]
        if not possible:
            raise ValueError(
                f"column {cells.name!r} is read in the order {self._orders[0]}, but has dates such "
                f"as {cells.show(np.isnat(readings[self._orders[0]]))}; write them all one way, "
                f"and check {self._options.name('date_order')}"
            )
        self._orders = possible
        unclear = readings[possible[0]] != readings[possible[-1]]
        if unclear.any():
            spell = self._options.spell
            raise ValueError(
                f"column {cells.name!r} has dates such as {cells.show(unclear)}, and none shows "
                f"whether the day or the month comes first; give {spell('date_order', 'dmy')} or "
                f"{spell('date_order', 'mdy')}"
            )
        return readings[possible[0]]


def find_dates(cells: Distinct, short_years: bool = False) -> Mask:
    """Tell which texts are dates in either order, perhaps counting those such as 19/06/24."""
    found = cells.match(DATE)
    if found.any():
        found[found.copy()] = _are_dates(_parse(cells.texts.filter(found), short_years))
    return found


def _are_dates(readings: dict[str, np.ndarray]) -> Mask:
    """Take any year beside an ordinary one or an open end. Alone, 4711-10-12 is a code."""
    dates = np.fmin(*readings.values())
    years = dates.astype("M8[Y]").astype(int) + 1970
    is_ordinary = ((years >= 1800) & (years < 2200)) | (years == 9999)
    return ~np.isnat(dates) & (years > 0) & is_ordinary.any()


def _parse(texts: pa.Array, short_years: bool = False) -> dict[str, np.ndarray]:
    """Read texts of the form `DATE` in each order. A time is the clock's, whatever its zone."""
    with suppress(pa.ArrowInvalid):
        return dict.fromkeys(_ORDERS, texts.cast(pa.timestamp("us")).to_numpy())  # ISO 8601
    parts = pc.extract_regex(texts, f"^{DATE}$")

    def read(field: str, value: Callable[[str], float]) -> np.ndarray:
        found = parts.field(field).dictionary_encode()
        values = [value(text.strip("-/., ").lower()) for text in found.dictionary.to_pylist()]
        return np.array(values)[found.indices.to_numpy()]

    def year(text: str) -> int:
        if short_years and len(text) == 2:
            return 2000 + int(text)
        return int(text) if re.fullmatch(r"\d{4}", text) else 0

    def day(text: str) -> int:
        return int(text) if text.isdigit() and len(text) < 3 else 0

    def month(text: str) -> int:
        return _MONTH_NUMBERS.get(text) or day(text)

    hours, minutes, seconds = (
        read(field, lambda text: float(text[:9] or 0)) for field in ("hours", "minutes", "seconds")
    )
    half = read("half", ["", "am", "pm"].index)
    is_time = (hours < np.where(half, 13, 24)) & (minutes < 60) & (seconds < 60)
    hours = np.where(half, hours % 12 + 12 * (half - 1), hours)
    time = np.round(1e6 * (3600 * hours + 60 * minutes + seconds)).astype("m8[us]")

    years, middle = read("third", year), read("second", month)
    dmy = _date(years, middle, read("first", day))
    mdy = _date(years, read("first", month), read("second", day))
    ymd = _date(
        read("first", lambda text: year(text) if len(text) == 4 else 0), middle, read("third", day)
    )
    # The order matters only if the year is last and the month is a number.
    is_plain = (read("first", day) > 0) & (read("second", day) > 0)
    only = np.fmin(np.fmin(dmy, mdy), ymd)
    return {
        order: np.where(is_time, np.where(is_plain, dates, only) + time, _NO_DATE)
        for order, dates in zip(_ORDERS, (dmy, mdy), strict=True)
    }


def _date(year: Integers, month: Integers, day: Integers) -> np.ndarray:
    """Return the days that exist, and NaT for the rest."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    exists = (year > 0) & (month > 0) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(exists, days, _NO_DATE)
