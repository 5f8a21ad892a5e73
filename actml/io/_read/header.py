"""Find the header among a file's first rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NoReturn

from actml.io._read.dates import DATE
from actml.io._read.numbers import is_number
from actml.io._read.options import ReadOptions
from actml.io._read.tidy import TextRows, tidy

SAMPLE_ROWS = 200
_DEEPEST_HEADER = 50  # among the rows that are not blank


@lru_cache(maxsize=2**12)
def name_key(name: str) -> str:
    """Return what 'Driver Age', 'DRIVER_AGE' and 'DriverAge' have in common."""
    folded = unicodedata.normalize("NFKC", tidy(name)).casefold()
    return re.sub(r"[\s_]+|(?<=[a-z])-(?=[a-z])", "", folded)


def count_names(row: Sequence[str], wanted: Collection[str]) -> int:
    """Count the wanted names that a row holds."""
    return len(set(map(name_key, row)) & set(map(name_key, wanted)))


def guess_header(rows: TextRows, wanted: Collection[str]) -> int | None:
    """Return the position of the first row that is not a title, or None if all are blank."""
    filled = {i: {j for j, cell in enumerate(row) if cell.strip()} for i, row in enumerate(rows)}
    filled = {i: columns for i, columns in filled.items() if columns}
    if not filled:
        return None
    first = list(filled)[:_DEEPEST_HEADER]
    if len(set(wanted)) > 1:
        named = max(first, key=lambda i: count_names(rows[i], wanted))
        if count_names(rows[named], wanted) > max(1, len(set(wanted)) / 2):
            return named

    # A header names every column that is usually filled, except perhaps the rows' labels.
    uses = Counter(j for columns in filled.values() for j in columns)
    usual = sorted(j for j, count in uses.items() if count >= len(filled) / 2)
    must_name = set(usual[1:] or usual)
    most = max(len(filled[i]) for i in first)
    for i in first:
        if len(filled[i]) > max(2, most * 2 / 3):
            return i
        if must_name <= filled[i] and len(filled[i]) >= most / 2:
            return i
    return first[0]


def is_data(row: Sequence[str]) -> bool:
    """Tell whether a row is all numbers. A triangle's ages have a name or a blank beside them."""
    return bool(row and tidy(row[0])) and all(map(is_number, filter(None, map(tidy, row))))


def find_header(rows: TextRows, wanted: Collection[str], path: Path, options: ReadOptions) -> int:
    """Return the position of the header that the user gave, or else of the one that shows."""
    if options.header_row is not None:
        if options.header_row > len(rows) or not "".join(rows[options.header_row - 1]).strip():
            raise ValueError(
                f"row {options.header_row} of {path} is blank; correct "
                f"{options.name('header_row')}, which counts from 1 and counts blank rows too"
            )
        return options.header_row - 1
    position = guess_header(rows, wanted)
    if position is None:
        raise ValueError(f"{path} is empty; check how it was exported")
    row, has_title = rows[position], any("".join(above).strip() for above in rows[:position])
    if (is_data(row) or (has_title and _has_stray_numbers(row))) and not count_names(row, wanted):
        raise ValueError(
            f"{path} seems to have no header that names every column, as row {position + 1} holds "
            f"numbers; complete the header, or give its row in {options.name('header_row')}"
        )
    if has_title and not count_names(row, wanted) and _may_be_first_row(rows, position):
        spell = options.spell
        raise ValueError(
            f"row {position} of {path} is either a title or a header that does not name every "
            f"column; if it is a title give {spell('header_row', position + 1)}, and otherwise "
            "complete it"
        )
    if _is_continued(rows[position:]):
        keep = f", or if the second is data give {options.spell('header_row', position + 1)}"
        refuse_two_rows(position + 1, path, options, keep)
    return position


def refuse_two_rows(row: int, path: Path, options: ReadOptions, other: str = "") -> NoReturn:
    """Refuse a header whose second row would be read as data."""
    raise ValueError(
        f"rows {row} and {row + 1} of {path} look like one header; put each column's whole name "
        f"in one row, or take the names of the second alone with "
        f"{options.spell('header_row', row + 1)}{other}"
    )


def _is_continued(rows: TextRows) -> bool:
    """Tell whether the second row divides a name of the first, as 2023 and 2024 do under 'Paid'.

    It then has a cell under a name and under the gap or repeat beside it, and it alone leaves
    some named column empty.
    """
    filled = [[tidy(cell) for cell in row] for row in rows if tidy("".join(row))]
    if len(filled) < 3:
        return False
    columns = [column for column in zip_longest(*filled, fillvalue="") if any(column)]
    divides = any(
        name and beside in ("", name) and part and other and part != other and any(cells)
        for (name, part, *_), (beside, other, *cells) in pairwise(columns)
    )
    return divides and any(name and not part and all(cells) for name, part, *cells in columns)


def _may_be_first_row(rows: TextRows, position: int) -> bool:
    """Tell whether a row has several cells right above it, and nothing to set it off from data."""
    above, row, *below = ([tidy(cell) for cell in row] for row in rows[position - 1 :])
    below = [cells for cells in below if any(cells)]
    if sum(map(bool, above)) < 2:
        return False
    for name, *cells in zip_longest(row, *below, fillvalue=""):
        if name and not _is_value(name) and sum(map(_is_value, cells)) > len(cells) / 2:
            return False
    has_ages = sum(map(is_number, row)) > 2
    is_triangle = has_ages and bool(below) and sum(map(bool, below[-1])) < sum(map(bool, row)) - 1
    return not is_triangle


def _is_value(cell: str) -> bool:
    return is_number(cell) or re.fullmatch(DATE, cell) is not None


def _has_stray_numbers(row: Sequence[str]) -> bool:
    """Tell whether a row has numbers, other than a run of ages or years."""
    cells = [cell for cell in map(tidy, row) if is_number(cell)]
    steps = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)]
    return bool(cells) and not (len(cells) == len(steps) > 2 and steps == sorted(set(steps)))
