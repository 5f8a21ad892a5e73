"""Write a tariff as a workbook: a front sheet, a sheet for each table, and the formulas."""

import io
import math
import re
import textwrap
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.hyperlink import Hyperlink

import actml
from actml._design.messages import count_of, listing
from actml.io._tariff.formulas import Bands
from actml.io._tariff.listing import FORMULA_SIGNS, Listing
from actml.io._tariff.lookups import Criterion, as_value, input_cell, lookup_formula

_HEADING_ROWS = 4
_MOST_ROWS = 1_048_576 - _HEADING_ROWS
_NAME_WIDTH, _TEXT_WIDTH = 30, 90
_FIGURES = {
    "relativity": ("Relativity", "0.0000"),
    "coefficient": ("Coefficient", "0.000000"),
    "one_unit": ("For one unit", "0.0000"),
    "frequency": ("Frequency", "0.0000"),
    "severity": ("Severity", "0.0000"),
    "weight": ("Weight", "#,##0.0"),
    "z": ("Credibility Z", "0.000"),
}
_STEPS = (
    "Start from the base rate.",
    "On each table's sheet, find the rows with the policy's levels, and multiply by each "
    "Relativity. A blank in the data is the level (missing). Where no row matches, multiply by 1, "
    "unless the sheet says otherwise.",
    "Where such a row has a Coefficient instead, multiply by EXP(Coefficient \u00d7 Per). Per is a "
    "column of the policy, or is defined on the Formulas sheet.",
    "The result takes the place of the base rate's name in the formula for the premium. Use the "
    "cells' own values, which have more digits than they show.",
)
_ON_LOOKUPS = (
    "Do not use VLOOKUP or MATCH on the tables. They take a for A, read * and ? as wildcards, and "
    "miss the level 3 when given the number. Copy a formula's text from below into a sheet of "
    "your own, and point it at the policy's cells. It gives #N/A for what cannot be rated."
)

_INK, _SOFT, _ACCENT = "1F2933", "56616E", "0072B2"
_WRAPPED = Alignment(wrap_text=True, vertical="top")
_LONGEST_TEXT, _LONGEST_SHEET_NAME, _TALLEST_ROW = 32_767, 31, 409
# What XML cannot carry, and an underscore that would be read as the start of a code for it.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


@dataclass(frozen=True)
class _RatingTable:
    title: str
    factors: list[str]
    rows: pd.DataFrame
    closed: list[str]
    bands: dict[int, tuple[str, Bands]]  # by the factor's place, from 1

    @property
    def rule(self) -> str:
        """What becomes of a policy that matches no row."""
        if not self.factors:
            return "Every row applies to every policy."
        if self.closed:
            return f"A level of {listing(self.closed)} that is not listed cannot be rated."
        return "A level that is not listed takes 1."


@dataclass(frozen=True)
class _Sheet:
    name: str
    table: _RatingTable
    columns: list[str]  # of the table's rows, in the sheet's order

    def lookups(self) -> Iterator[tuple[str, str]]:
        """Yield what each of the sheet's lookups gives and takes, and its formula."""
        table = self.table
        inputs = {"the Part": Criterion(self._cells("part"))} if "part" in self.columns else {}
        for j, factor in enumerate(table.factors, start=1):
            values = self._cells(f"value_{j}") if f"value_{j}" in self.columns else None
            levels = set(table.rows[f"level_{j}"])
            name, limits = repr(factor), None
            if j in table.bands:
                name = f"the number {table.bands[j][0]!r}"
                limits = self._cells(f"start_{j}"), self._cells(f"stop_{j}")
            name += " again" * (name in inputs)
            inputs[name] = Criterion(self._cells(f"level_{j}"), levels, values, limits)
        for figure, unlisted in (("relativity", 1), ("coefficient", 0)):
            if table.factors and figure in self.columns:
                if figure == "coefficient":
                    inputs["the name of the Per"] = Criterion(self._cells("per"))
                places = ", ".join(f"{name} in {input_cell(j)}" for j, name in enumerate(inputs))
                otherwise = None if table.closed else unlisted
                formula = lookup_formula([*inputs.values()], self._cells(figure), otherwise)
                yield f"{_FIGURES[figure][0]} on the sheet {self.name}, for {places}", formula

    def _cells(self, column: str) -> str:
        letter, last = get_column_letter(self.columns.index(column) + 1), len(self.table.rows)
        return f"'{self.name}'!${letter}${_HEADING_ROWS + 1}:${letter}${_HEADING_ROWS + last}"


def write_workbook(tariff: Listing, model: str, warnings: Sequence[str]) -> bytes:
    """Return the file. Its cells hold values, and none holds a spreadsheet formula."""
    tables = _tables(tariff)
    _check_size(tariff, tables)
    book = Workbook(write_only=True)
    book.properties.creator = f"actml {actml.__version__}"
    front = add_sheet(book, "Tariff", [_NAME_WIDTH, _TEXT_WIDTH])
    _write_formulas(add_sheet(book, "Formulas", [_NAME_WIDTH, _TEXT_WIDTH]), tariff)
    has_parts = tariff.rows["part"].nunique() > 1
    sheets = [_write_table(book, table, has_parts) for table in tables]
    _write_front(front, tariff, model, sheets, warnings)
    book.move_sheet("Formulas", len(tables))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _tables(tariff: Listing) -> list[_RatingTable]:
    """Gather the parts' tables of one name, and all the slopes that depend on no level."""
    columns = [name for name in tariff.rows if name.startswith("factor_")]
    rows, tables = tariff.rows[tariff.rows["kind"] != "base"], []
    is_plain = ~rows["table"].isin(rows.loc[rows["kind"] == "level", "table"])
    rows = rows.assign(one_unit=np.exp(rows["coefficient"].where(is_plain).clip(upper=700)))
    titled = rows.assign(table=rows["table"].where(rows["factor_1"].notna(), "Slopes"))
    for (title, *names), own in titled.groupby(["table", *columns], sort=False, dropna=False):
        factors = [name for name in names if isinstance(name, str)]
        bands = {j + 1: tariff.bands[x] for j, x in enumerate(factors) if x in tariff.bands}
        rules = {
            part: tuple(name for name in factors if (part, name) in tariff.closed)
            for part in own["part"].unique()
        }
        for closed in dict.fromkeys(rules.values()):
            alike = own["part"].isin([part for part in rules if rules[part] == closed])
            tables.append(_RatingTable(title, factors, own[alike], list(closed), bands))
    return tables


def _check_size(tariff: Listing, tables: list[_RatingTable]) -> None:
    for table in tables:
        if len(table.rows) > _MOST_ROWS:
            raise ValueError(
                f"the table {table.title!r} has {len(table.rows):,} rows, which is more than a "
                "sheet holds; use to_csv()"
            )
    for text in {*tariff.rows.to_numpy().ravel(), *tariff.formulas.values()}:
        if isinstance(text, str) and len(_coded(text)) > _LONGEST_TEXT:
            raise ValueError(
                f"{text[:40]!r}... is longer than the {_LONGEST_TEXT:,} characters that a cell "
                "holds; use to_csv()"
            )


def _write_front(
    sheet: Any, tariff: Listing, model: str, sheets: list[_Sheet], warnings: Sequence[str]
) -> None:
    rows = [[cell(sheet, "Tariff", "title")], [cell(sheet, model, "soft")]]

    def section(title: str) -> None:
        rows.extend([[], [cell(sheet, title, "section")]])

    def line(name: str, text: str) -> None:
        rows.append([cell(sheet, name, "wrapped"), cell(sheet, text, "wrapped")])

    bases = tariff.rows[tariff.rows["kind"] == "base"]
    section("Base rates" if len(bases) > 1 else "Base rate")
    for part, rate in zip(bases["part"], bases["relativity"], strict=True):
        figure = cell(sheet, rate, "figure", _money_format(rate))
        rows.append([cell(sheet, part, "wrapped"), figure])
    section("Premium")
    line(*list(tariff.formulas.items())[-1])
    section("How to rate a policy")
    for number, step in enumerate(_STEPS):
        each = " Take each part in turn, with its own rows." * (number == 0 and len(bases) > 1)
        line(f"Step {number + 1}", step + each)
    section("Tables")
    for own in sheets:
        table, link = own.table, cell(sheet, own.table.title, "link")
        link.hyperlink = Hyperlink("", location=f"'{own.name}'!A1")
        rows.append([link, cell(sheet, f"{count_of(len(table.rows), 'row')}. {table.rule}", "top")])
    section("Columns of the policy")
    for name, is_factor in tariff.columns.items():
        line(name, "A factor" if is_factor else "A number")
    if warnings:
        section("Warnings from fitting")
        for number, warning in enumerate(warnings):
            line(f"Warning {number + 1}", warning)
    if lookups := [pair for own in sheets for pair in own.lookups()]:
        section("Lookups")
        for pair in [("How to look up a level", _ON_LOOKUPS), *lookups]:
            line(*pair)
    append_wrapped(sheet, rows)


def _write_table(book: Any, table: _RatingTable, has_parts: bool) -> _Sheet:
    """Write one table, with only the columns that it uses."""
    words = {"part": "Part"} if has_parts else {}
    words |= {f"level_{j + 1}": factor for j, factor in enumerate(table.factors)}
    used = table.rows.columns[table.rows.notna().any()]
    words |= {"per": "Per"} if "per" in used else {}
    figures = {name: look for name, look in _FIGURES.items() if name in used}
    names = [*words.values(), *(title for title, _ in figures.values())]
    widths = [_width([title, *table.rows[name].dropna()]) for name, title in words.items()]
    widths += [14] * len(figures)
    columns: list[tuple[str, str, str | None]] = [(name, "plain", "@") for name in words]
    columns += [(name, "plain", number_format) for name, (_, number_format) in figures.items()]
    if "note" in used:
        names, widths = [*names, "  Note"], [*widths, 20]
        columns.append(("note", "note", "@"))
    rows = table.rows
    for j, factor in enumerate(table.factors, start=1):
        if j in table.bands:
            number, (_, _, labels, cuts, _) = table.bands[j]
            for end, word, own in (("start", "from", labels[1:]), ("stop", "under", labels[:-1])):
                limits = rows[f"level_{j}"].map(dict(zip(own, cuts, strict=True)))
                rows, title = rows.assign(**{f"{end}_{j}": limits}), f"  {number} {word}"
                names, widths = [*names, title], [*widths, _width([title])]
                columns.append((f"{end}_{j}", "note", None))
        values = [as_value(level) for level in rows[f"level_{j}"]]
        if any(value is not None for value in values):
            rows = rows.assign(**{f"value_{j}": pd.Series(values, rows.index, object)})
            names, widths = [*names, f"{factor} as a value"], [*widths, _width([factor]) + 10]
            has_dates = any(isinstance(value, datetime) for value in values)
            columns.append((f"value_{j}", "note", "yyyy-mm-dd" if has_dates else None))

    sheet = add_sheet(book, table.title, widths)
    sheet.freeze_panes, sheet.print_title_rows = "A5", "4:4"
    sheet.append([cell(sheet, table.title, "title")])
    sheet.append([cell(sheet, table.rule, "soft")])
    sheet.append([])
    sheet.append(header(sheet, names, range(len(words), len(words) + len(figures))))
    shown = [name for name, *_ in columns]
    for row in rows[shown].itertuples(index=False):
        sheet.append([cell(sheet, x, *own[1:]) for x, own in zip(row, columns, strict=True)])
    return _Sheet(sheet.title, table, shown)


def _write_formulas(sheet: Any, tariff: Listing) -> None:
    how = "In SQL. A name in double quotes is a formula above, a part's result or else a column."
    rows = [[cell(sheet, "Formulas", "title")], [cell(sheet, how, "soft")], []]
    rows.append(header(sheet, ["Name", "Formula"]))
    rows += [[cell(sheet, text, "wrapped") for text in pair] for pair in tariff.formulas.items()]
    append_wrapped(sheet, rows)


def _width(texts: Sequence[str]) -> float:
    return min(max(12, *map(len, texts)) + 3, 60)


def _money_format(amount: float) -> str:
    """Show six figures, or at least the cents."""
    places = max(2, 5 - math.floor(math.log10(amount)))
    return f"#,##0.{'0' * places}"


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
    "header": {
        "font": Font("Calibri", 11, b=True, color=_INK),
        "fill": PatternFill("solid", fgColor="DDE3EA"),
        "border": Border(bottom=Side("thin", color=_SOFT)),
    },
}


def cell(sheet: Any, value: Any, look: str = "plain", number_format: str | None = None) -> Any:
    """Return a cell in which text is never a formula, a number or an error code."""
    if not isinstance(value, str) and pd.isna(value):
        return None
    made = WriteOnlyCell(sheet, _coded(value) if isinstance(value, str) else value)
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


def _coded(text: str) -> str:
    """Write a control character as the file format prescribes: _x0007_ for the bell."""
    return _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
