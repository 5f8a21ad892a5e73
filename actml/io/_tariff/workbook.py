"""Write a tariff as a workbook: a sheet that rates, one on how to, each table, the formulas."""

import io
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.worksheet.hyperlink import Hyperlink

import actml
from actml._design.messages import count_of
from actml.io._tariff.calculator import write_calculator
from actml.io._tariff.cells import (
    LONGEST_TEXT,
    add_sheet,
    append_wrapped,
    cell,
    coded,
    header,
    money_format,
)
from actml.io._tariff.listing import Listing
from actml.io._tariff.lookups import as_value
from actml.io._tariff.sheets import FIGURES, HEADING_ROWS, RatingTable, Sheet

_MOST_ROWS = 1_048_576 - HEADING_ROWS
_NAME_WIDTH, _TEXT_WIDTH = 30, 90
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


def write_workbook(
    tariff: Listing,
    model: str,
    warnings: Sequence[str],
    notes: Sequence[str],
    policy: Mapping[str, Any],
) -> bytes:
    """Return the file. The sheet that rates shows the notes, and starts with this policy."""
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
    write_calculator(book, tariff, sheets, [model, *notes], policy)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _tables(tariff: Listing) -> list[RatingTable]:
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
            tables.append(
                RatingTable(
                    title,
                    factors,
                    own[alike].sort_values("kind", key=lambda x: x == "other", kind="stable"),
                    list(closed),
                    bands,
                )
            )
    return tables


def _check_size(tariff: Listing, tables: list[RatingTable]) -> None:
    for table in tables:
        if len(table.rows) > _MOST_ROWS:
            raise ValueError(
                f"the table {table.title!r} has {len(table.rows):,} rows, which is more than a "
                "sheet holds; use to_csv()"
            )
    for text in {*tariff.rows.to_numpy().ravel(), *tariff.formulas.values()}:
        if isinstance(text, str) and len(coded(text)) > LONGEST_TEXT:
            raise ValueError(
                f"{text[:40]!r}... is longer than the {LONGEST_TEXT:,} characters that a cell "
                "holds; use to_csv()"
            )


def _write_front(
    sheet: Any, tariff: Listing, model: str, sheets: list[Sheet], warnings: Sequence[str]
) -> None:
    rows = [[cell(sheet, "Tariff", "title")], [cell(sheet, model, "soft")]]

    def section(title: str) -> None:
        rows.extend([[], [cell(sheet, title, "section")]])

    def line(name: str, text: str) -> None:
        rows.append([cell(sheet, name, "wrapped"), cell(sheet, text, "wrapped")])

    bases = tariff.rows[tariff.rows["kind"] == "base"]
    section("Base rates" if len(bases) > 1 else "Base rate")
    for part, rate in zip(bases["part"], bases["relativity"], strict=True):
        figure = cell(sheet, rate, "figure", money_format(rate))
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


def _write_table(book: Any, table: RatingTable, has_parts: bool) -> Sheet:
    """Write one table, with only the columns that it uses."""
    words = {"part": "Part"} if has_parts else {}
    words |= {f"level_{j + 1}": factor for j, factor in enumerate(table.factors)}
    used = table.rows.columns[table.rows.notna().any()]
    words |= {"per": "Per"} if "per" in used else {}
    figures = {name: look for name, look in FIGURES.items() if name in used}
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
    return Sheet(sheet.title, table, shown)


def _write_formulas(sheet: Any, tariff: Listing) -> None:
    how = "In SQL. A name in double quotes is a formula above, a part's result or else a column."
    rows = [[cell(sheet, "Formulas", "title")], [cell(sheet, how, "soft")], []]
    rows.append(header(sheet, ["Name", "Formula"]))
    rows += [[cell(sheet, text, "wrapped") for text in pair] for pair in tariff.formulas.items()]
    append_wrapped(sheet, rows)


def _width(texts: Sequence[str]) -> float:
    return min(max(12, *map(len, texts)) + 3, 60)
