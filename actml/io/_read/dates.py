"""Read dates that have a day, a month and a year of four digits."""

import re
from datetime import datetime

import numpy as np

from actml.io._read.distinct import Distinct
from actml.io._read.options import ReadOptions

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = r"(?:[ T](\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)?)?"
DATE = rf"(\d{{1,4}}|[A-Za-z]{{3,9}})[-/. ](\d\d?|[A-Za-z]{{3,9}})(?:[-/. ]|, )(\d{{1,4}}){_TIME}"
_YEARS = range(1800, 2200)
_ORDERS = ("dmy", "mdy")


class DateReader:
    """Converts one column, and holds each batch to the order of those before."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._orders = [options.date_order] if options.date_order else list(_ORDERS)

    def read(self, cells: Distinct) -> list[datetime] | None:
        """Return the date of each text, or None unless all are dates."""
        if len(cells.texts) == 0 or not cells.match(DATE).all():
            return None
        texts = cells.texts.to_pylist()
        readings = {order: [_parse(text, order) for text in texts] for order in _ORDERS}
        if any(dates == (None, None) for dates in zip(*readings.values(), strict=True)):
            return None
        possible = [order for order in self._orders if None not in readings[order]]
        if not possible:
            unfit = np.array([date is None for date in readings[self._orders[0]]])
            raise ValueError(
                f"column {cells.name!r} is read in the order {self._orders[0]}, but has dates such "
                f"as {cells.show(unfit)}; write them all one way, and check "
                f"{self._options.name('date_order')}"
            )
        self._orders = possible
        unclear = np.array(readings[possible[0]]) != np.array(readings[possible[-1]])
        if unclear.any():
            spell = self._options.spell
            raise ValueError(
                f"column {cells.name!r} has dates such as {cells.show(unclear)}, and none shows "
                f"whether the day or the month comes first; give {spell('date_order', 'dmy')} or "
                f"{spell('date_order', 'mdy')}"
            )
        return [date for date in readings[possible[0]] if date is not None]


def _parse(text: str, order: str) -> datetime | None:
    """Read a date. The order matters only if the year is last and the month is a number."""
    first, second, third, *time = re.findall(DATE, text)[0]
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    try:
        hour, minute, seconds = (int(part or 0) for part in time)
        number = _MONTH_NUMBERS.get(month.lower()) or int(month)
        date = datetime(int(year), number, int(day), hour, minute, seconds)
    except ValueError:
        return None
    return date if date.year in _YEARS else None
