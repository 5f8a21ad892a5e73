"""Lay a premium out as rows and formulas, which are the CSV file and the workbook's content."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from actml.estimators._wald import UNBOUNDED
from actml.io._tariff.formulas import (
    BASE,
    Bands,
    Cell,
    Checked,
    Choice,
    Formula,
    Heading,
    Key,
    Level,
    Named,
    Number,
    Row,
    SqlOperation,
    TableSum,
    quote_name,
    quote_text,
    walk,
)

OTHER = "(other)"  # in a rebased table, the row for any level that is not listed
_FACTS = ("frequency", "severity", "weight", "z", "note")
_LARGEST_EFFECT = 300  # the product of two such relativities is still a float

# A spreadsheet takes the first four, and in some locales their full-width forms, for a formula.
FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


@dataclass(frozen=True)
class Listing:
    """A tariff's tables, with every part and formula under a name of its own."""

    rows: pd.DataFrame  # of the kinds 'base', 'level', 'slope' and 'other'
    closed: list[tuple[str, str]]  # parts, and the factors for which they refuse a new level
    formulas: dict[str, str]  # each after those that it reads, so the premium is last
    columns: dict[str, bool]  # those of the policy, and whether each is read as a factor
    bands: dict[str, tuple[str, Bands]]  # by factor, the name of the number that it cuts, and where
    premium: Named
    names: dict[Any, str]  # of the parts, the named formulas and the tables that have a title


def list_tariff(premium: Named) -> Listing:
    """Return the tables of a premium, or say why it has none."""
    everything = list(walk(premium))
    columns: dict[str, bool] = {}
    for each in everything:
        if isinstance(each, Number | Level):
            columns[each.name] = isinstance(each, Level) or columns.get(each.name, False)
    names = _unique_names(
        {x: x.name for x in everything if isinstance(x, Named | TableSum)}, columns
    )
    parts = [each for each in everything if isinstance(each, TableSum)]
    headings = [heading for part in parts for heading in part.tables]
    untitled = [heading.name for heading in headings if heading.title is None]
    names |= _unique_names({each: each.title for each in headings if each.title}, untitled)

    rows = pd.DataFrame([row for part in parts for row in _rows(part, names)])
    width = max(len(heading.keys) for heading in headings)
    levels = [f"{word}_{j + 1}" for j in range(max(width, 1)) for word in ("factor", "level")]
    figures = ["per", "relativity", "coefficient", *(fact for fact in _FACTS if fact in rows)]
    return Listing(
        rows=rows.reindex(columns=["kind", "part", "table", *levels, *figures]),
        closed=[(names[p], _name(key.value, names)) for p in parts for key in p.allowed],
        formulas={names[x]: _plain(x.value, names) for x in everything if isinstance(x, Named)},
        columns=columns,
        premium=premium,
        names=names,
        bands={
            names[key.value]: (_name(key.bands.of, names), key.bands)
            for heading in headings
            for key in heading.keys
            if key.bands is not None
        },
    )


def _unique_names(wanted: Mapping[Any, str], others: Iterable[str]) -> dict[Any, str]:
    """Number a name that is taken: two perils may centre or cut one column differently."""
    names, taken = {}, {name.lower() for name in others}
    for each, stem in wanted.items():
        name, number = stem, 1
        while name.lower() in taken:
            number += 1
            name = f"{stem} ({number})"
        names[each] = name
        taken.add(name.lower())
    return names


def _name(formula: Number | Level | Named | TableSum, names: dict[Any, str]) -> str:
    return formula.name if isinstance(formula, Number | Level) else names[formula]


def _plain(formula: Formula, names: dict[Any, str]) -> str:
    """Write a formula for people: as SQL, without the casts and the guards."""
    match formula:
        case str():
            return quote_text(formula)
        case Checked():
            return _plain(formula.value, names)
        case SqlOperation():
            return formula.template.format(*(_plain(each, names) for each in formula.operands))
        case Number() | Level() | Named() | TableSum():
            return quote_name(_name(formula, names))
    return repr(formula)


def _rows(part: TableSum, names: dict[Any, str]) -> Iterator[dict[str, Any]]:
    if not part.multiplies:
        raise ValueError(
            f"effects under the {part.link} link of the {part.name} do not multiply, so there are "
            "no relativities; fit a model with the log link, or use to_sql()"
        )
    for heading, rows in part.tables.items():
        factors = {f"factor_{j + 1}": _name(k.value, names) for j, k in enumerate(heading.keys)}
        shared = {"part": names[part], "table": names.get(heading, heading.name), **factors}
        limits = [part.allowed.get(key) for key in heading.keys]
        shift = -sum(part.shifts.values()) if heading == BASE else part.shifts.get(heading, 0.0)
        for cell, row in (_shifted(rows, shift) if shift else rows).items():
            if all(a is None or x in a for x, a in zip(cell.levels, limits, strict=True)):
                levels = {f"level_{j + 1}": level for j, level in enumerate(cell.levels)}
                yield shared | levels | _facts(row) | _figure(heading, cell, row, names)
        n_cells = math.prod(_count_levels(part, key) for key in heading.keys)
        if shift and len({cell.levels for cell in rows}) < n_cells:
            levels = {f"level_{j + 1}": OTHER for j in range(len(heading.keys))}
            yield shared | levels | _figure(heading, Cell(), Row(-shift), names) | {"kind": "other"}


def _shifted(rows: Mapping[Cell, Row], shift: float) -> dict[Cell, Row]:
    """Take an effect off every level's relativity. The halves' figures then do not give it."""
    moved: dict[Cell, Row] = {}
    for cell, row in rows.items():
        own = rows.get(constant := Cell(cell.levels), Row(0.0))
        facts = {name: x for name, x in own.facts.items() if name not in ("frequency", "severity")}
        moved |= {cell: row} | {constant: Row(own.effect - shift, facts)}
    return moved


def _count_levels(part: TableSum, key: Key) -> float:
    """Return how many levels of a key can be rated, which for an open factor is any number."""
    if key in part.allowed:
        return len(part.allowed[key])
    if key.bands is not None:
        return len(key.bands.labels) + key.bands.takes_blanks
    if isinstance(key.value, Named) and isinstance(choice := key.value.value, Choice):
        return len(choice.operands) // 2 + 1  # a spline's pieces
    return math.inf


def _facts(row: Row) -> dict[str, Any]:
    """Drop 'base' from a row that another peril, or the other half, has moved from 1."""
    moved = row.effect != 0 and row.facts.get("note") == "base"
    return {name: x for name, x in row.facts.items() if not (moved and name == "note")}


def _figure(heading: Heading, cell: Cell, row: Row, names: dict[Any, str]) -> dict[str, Any]:
    if cell.per is not None:
        # As a relativity for each unit, a slope on a sum insured would lose most of its digits.
        return {"kind": "slope", "per": _name(cell.per, names), "coefficient": row.effect}
    is_free = row.effect < 0 and row.facts.get("note") == UNBOUNDED
    if abs(row.effect) > _LARGEST_EFFECT and not is_free:
        raise ValueError(
            f"a figure of the table {heading.name!r} is exp({row.effect:.0f}), too extreme to "
            "multiply; centre the numeric features, such as a calendar year, or use to_sql()"
        )
    return {"kind": "level" if cell.levels else "base", "relativity": math.exp(row.effect)}


def write_csv(listing: Listing) -> bytes:
    """Return the tables' rows, then the closed factors, then the formulas."""
    *defined, (last, premium) = listing.formulas.items()
    rows = [
        *listing.rows.to_dict("records"),
        *({"kind": "closed", "part": part, "factor_1": name} for part, name in listing.closed),
        *({"kind": "formula", "name": name, "formula": text} for name, text in defined),
        {"kind": "premium", "name": last, "formula": premium},
    ]
    stream, columns = io.StringIO(), [*listing.rows.columns, "name", "formula"]
    # With all text in quotes, a semicolon within a level starts no cell in any locale.
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return stream.getvalue().encode()


def _cell(value: Any) -> Any:
    """Put an apostrophe before text that could run, or that would be misread without one."""
    if not isinstance(value, str):
        return "" if pd.isna(value) else value
    is_plain = value and not value[0].isspace() and not value.startswith((*FORMULA_SIGNS, "'"))
    return value if is_plain else f"'{value}"
