"""Spreadsheet formulas that find a policy's row as `predict` finds its level.

VLOOKUP and MATCH cannot: they ignore case, take * and ? for wildcards, and miss the text '3' when
given the number. So text is matched by EXACT, and anything else by the number that a spreadsheet
holds for it.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from openpyxl.utils import get_column_letter

from actml._design.columns import MISSING
from actml.io._tariff.levels import spelt_number


class Criterion(NamedTuple):
    """A column of a table that a lookup matches, by the addresses of its cells."""

    names: str
    levels: Collection[str] = ()  # of a factor
    values: str | None = None  # the cells that hold `as_value` of each level
    limits: tuple[str, str] | None = None  # the cells where bands start and stop, blank if open


def as_value(level: str) -> float | datetime | None:
    """Return the number or date that a spreadsheet makes of a level, with TRUE as 1."""
    if level.lower() in ("true", "false"):
        return float(level.lower() == "true")
    if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?", level):
        with suppress(ValueError):
            return datetime.fromisoformat(level)
    return spelt_number(level)


def input_cell(j: int) -> str:
    """Return where a lookup expects the value for its criterion number j."""
    return f"{get_column_letter(j + 1)}2"


def lookup_formula(criteria: Sequence[Criterion], figures: str, unlisted: int | str | None) -> str:
    """Return the formula for the figure in the one matching row. Two matches give #N/A."""
    matches, doubts = [f"ISNUMBER({figures})"], []
    for j, (names, levels, values, limits) in enumerate(criteria):
        x = input_cell(j)
        ways = [f"EXACT({names},{x})"]
        if MISSING in levels:
            ways.append(f'({x}="")*({names}="{MISSING}")')
        if values is not None:
            ways.append(f'ISNUMBER({values})*({values}=N({x}))*ISNONTEXT({x})*({x}<>"")')
        if limits is not None:
            start, stop = limits
            above, below = f'(({start}="")+({x}>={start})>0)', f'(({stop}="")+({x}<{stop})>0)'
            ways.append(f'ISNUMBER({x})*({names}<>"{MISSING}")*{above}*{below}')
            del ways[0]
            doubts.append(f'ISTEXT({x})*({x}<>""),ISLOGICAL({x})')
        matches.append(f"({'+'.join(ways)}>0)" if ways[1:] else ways[0])
        if limits is None and any(as_value(level) is None for level in levels if level != MISSING):
            # A spreadsheet turns the level '1-5' into a date, which is then no new level.
            doubts.append(f"ISNUMBER({x}),ISLOGICAL({x})")
    match, otherwise = "*".join(matches), "NA()" if unlisted is None else str(unlisted)
    if doubts and unlisted is not None:
        otherwise = f"IF(OR({','.join(doubts)}),NA(),{unlisted})"
    return f"=CHOOSE(1+MIN(2,SUMPRODUCT({match})),{otherwise},SUMPRODUCT({match}*{figures}),NA())"
