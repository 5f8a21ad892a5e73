"""Read the order of a factor's levels from the numbers in them, where that leaves no doubt."""

import math
import re
from collections.abc import Collection
from itertools import pairwise

_PLAIN = r"[-+]?(?:\d*\.?\d+(?:e[-+]?\d+)?|inf)"
_INTERVAL = re.compile(rf"[\[(]({_PLAIN}), ?({_PLAIN})[\])]", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{4}-(0[1-9]|1[0-2])")
# Digits with any marks among them. A dash is a sign unless it follows a word or a unit.
_NUMBER = re.compile(
    r"((?:(?<![^\s(\[<>=≤≥-])-|(?<=^\W)-)?(?:(?<![\w.])\.)?\d+(?:[.,'\u2019]\d+|\s\d{3}(?!\d))*"
    r"(?:e[-+]?\d+)?)"
)
# What makes a band of one or two numbers. Any other word or sign is a unit or a name.
_BAND_MARKS = {"to", "and", "or", "over", "plus", "more", "inf", *"-\N{EN DASH}\N{EM DASH}+<>=≤≥."}


def in_order_of_size(levels: Collection[str]) -> list[str] | None:
    """Sort levels such as '18-24', '25-34' and '70+', or return None if their order is in doubt.

    The order is evident if the levels share their units, and every way of reading them gives it:
    with either decimal mark, and going by any of a level's numbers. So it is not for '500k' and
    '1m', for '500' and '1.000', or for 'Q4 2023' and 'Q1 2024'.
    """
    if all(map(_ISO_DATE.fullmatch, levels)):
        return sorted(levels)
    if all(map(_is_plain_number, levels)):
        return _ascending({level: [float(level)] for level in levels})
    if len({_units(level) for level in levels if level != "0"}) > 1:  # 0 is 0 in any unit
        return None
    readings = [{level: _numbers(level, point) for level in levels} for point in ".,"]
    readings.append({level: _fraction(level) for level in levels})
    orders = [_ascending(reading) for reading in readings if all(reading.values())]
    return orders[0] if orders and all(order == orders[0] for order in orders) else None


def _is_plain_number(level: str) -> bool:
    """Tell whether a level is spelt as one from a numeric column is."""
    return bool(re.fullmatch(r"-?(\d+(\.\d*[1-9])?(e[-+]\d+)?|inf)", level))


def _units(level: str) -> frozenset[str]:
    if _interval(level):
        return frozenset()
    return frozenset(re.findall(r"[^\W\d]+|\S", _NUMBER.sub(" ", _signed(level)))) - _BAND_MARKS


def _signed(level: str) -> str:
    """Write any minus as a dash before the digits, so '-$5' as '$-5'."""
    return re.sub(r"^-([^\w\s.]) ?", r"\1-", level.replace("\N{MINUS SIGN}", "-"))


def _interval(level: str) -> list[float]:
    """Return the ends of an interval as pandas and R write it."""
    ends = [float(end) for end in found.groups()] if (found := _INTERVAL.fullmatch(level)) else []
    return ends if ends == sorted(ends) else []


def _numbers(level: str, point: str) -> list[float]:
    """Return a level's numbers under one decimal mark, or none if that cannot be its mark."""
    if ends := _interval(level):
        return ends
    group = rf"[^\d{point}e+-]"
    form = rf"-?(\d*|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})([{point}]\d+)?(e[-+]?\d+)?"
    texts = _NUMBER.findall(_signed(level))
    if not all(re.fullmatch(form, text) for text in texts):
        return []
    return [float(re.sub(group, "", text).replace(point, ".")) for text in texts]


def _fraction(level: str) -> list[float]:
    """Return the value of a proper fraction in its lowest terms, unlike the limits '25/50'."""
    found = re.fullmatch(r"\D*(\d+)/(\d+)\D*", level)
    top, bottom = map(int, found.groups()) if found else (0, 0)
    return [top / bottom] if top < bottom and math.gcd(top, bottom) == 1 else []


def _ascending(numbers: dict[str, list[float]]) -> list[str] | None:
    """Sort by the first number, unless two levels tie there or another number goes down."""
    levels = sorted(numbers, key=numbers.__getitem__)
    for low, high in pairwise(numbers[level] for level in levels):
        pairs = [*zip(low, high, strict=False), (low[-1], high[-1])]
        if low[0] == high[0] or any(a > b for a, b in pairs):
            return None
    return levels
