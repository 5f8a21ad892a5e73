"""Sheets and cells in one style, in which users' text is never taken for anything else."""

import math
import re
import textwrap
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from actml.io._tariff.listing import FORMULA_SIGNS

_INK, _SOFT, _ACCENT = "1F2933", "56616E", "0072B2"
_WRAPPED = Alignment(wrap_text=True, vertical="top")
LONGEST_TEXT, _LONGEST_SHEET_NAME, _TALLEST_ROW = 32_767, 31, 409
# What XML cannot carry, and an underscore that would be read as the start of a code for it.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


class Live(NamedTuple):
    """A spreadsheet formula of our own, without its equals sign."""

    text: str


_LOOKS: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"font": Font("Calibri", 16, b=True, color=_INK)},
    "section": {"font": Font("Calibri", 12, b=True, color=_ACCENT)},
    "soft": {"font": Font("Calibri", 11, color=_SOFT)},
    "figure": {"font": Font("Calibri", 11, b=True), "alignment": Alignment("left", "top")},
    "link": {"font": Font("Calibri", 11, u="single", color=_ACCENT), "alignment": _WRAPPED},
    "top": {"alignment": Alignment(vertical="top")},
    "wrapped": {"alignment": _WRAPPED},
    "note": {"font": Font("Calibri", 11, color=_SOFT), "alignment": Alignment("left", indent=1)},
    "strong": {
        "font": Font("Calibri", 11, b=True),
        "border": Border(top=Side("thin", color=_SOFT)),
    },
    "answer": {"font": Font("Calibri", 14, b=True, color=_INK)},
    "input": {
        "font": Font("Calibri", 11, color="0000FF"),
        "fill": PatternFill("solid", fgColor="FFF8DC"),
        "alignment": Alignment("right"),
        "border": Border(bottom=Side("hair", color=_SOFT)),
    },
    "header": {
        "font": Font("Calibri", 11, b=True, color=_INK),
        "fill": PatternFill("solid", fgColor="DDE3EA"),
        "border": Border(bottom=Side("thin", color=_SOFT)),
    },
}


def cell(sheet: Any, value: Any, look: str = "plain", number_format: str | None = None) -> Any:
    """Return a cell in which text is never a formula, a number or an error code."""
    if look != "input" and not isinstance(value, str | Live) and pd.isna(value):
        return None
    content = coded(value) if isinstance(value, str) else value
    made = WriteOnlyCell(sheet, f"={value.text}" if isinstance(value, Live) else content)
    if isinstance(value, str):
        made.data_type = "s"
        if value.startswith((*FORMULA_SIGNS, "'")):
            made.quotePrefix = True  # it stays text when somebody edits it
    if number_format is not None:
        is_extreme = isinstance(value, float) and value and not 0.001 <= abs(value) < 1e10
        made.number_format = "0.0000E+00" if is_extreme else number_format
    for name, style in _LOOKS[look].items():
        setattr(made, name, style)
    return made


def header(sheet: Any, names: Sequence[str], numeric: Collection[int] = ()) -> list[Any]:
    """Return a row of headings, with those of numbers set to the right."""
    cells = [cell(sheet, name, "header") for name in names]
    for j in numeric:
        cells[j].alignment = Alignment(horizontal="right")
    return cells


def append_wrapped(sheet: Any, rows: Sequence[Sequence[Any]]) -> None:
    """Write a sheet's rows, each tall enough for its text: not every program fits them itself."""
    for number, row in enumerate(rows, start=1):
        lines = [
            len(textwrap.wrap(x.value, int(sheet.column_dimensions[letter].width * 0.92)))
            for letter, x in zip("AB", row, strict=False)
            if x.alignment.wrap_text
        ]
        if max(lines, default=1) > 1:
            sheet.row_dimensions[number].height = min(15 * max(lines), _TALLEST_ROW)
        sheet.append(row)


def add_sheet(book: Any, wanted: str, widths: Sequence[float]) -> Any:
    """Add a sheet that prints one page wide, under the nearest name that Excel allows."""
    stem = "".join(x if x.isprintable() and ord(x) < 0x10000 else " " for x in wanted)
    stem = re.sub(r"[\\/?*\[\]']|_(?=x[0-9A-Fa-f]{4})", " ", stem.replace(":", " x "))
    stem = stem.strip() or "Table"
    taken = {"history", *(name.lower() for name in book.sheetnames)}  # Excel reserves the first
    name, number = stem[:_LONGEST_SHEET_NAME].strip(), 1
    while name.lower() in taken:
        number += 1
        name = f"{stem[: _LONGEST_SHEET_NAME - len(str(number)) - 3]} ({number})"

    sheet = book.create_sheet(name)
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    for j, width in enumerate(widths):
        sheet.column_dimensions[get_column_letter(j + 1)].width = width
    return sheet


def coded(text: str) -> str:
    """Write a control character as the file format prescribes: _x0007_ for the bell."""
    return _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def money_format(amount: float) -> str:
    """Show six figures, or at least the cents."""
    places = max(2, 5 - math.floor(math.log10(amount)))
    return f"#,##0.{'0' * places}"
