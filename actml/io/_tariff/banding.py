"""Replace curves and slopes by lookup tables, and measure how far each lies from its curve."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from actml._arguments import vector
from actml._design.columns import MISSING
from actml._design.messages import listing
from actml._design.smooths import band_labels
from actml._design.table import Table
from actml._types import Floats
from actml.io._tariff.bands import band_key
from actml.io._tariff.evaluation import Evaluator
from actml.io._tariff.formulas import (
    Bands,
    Cell,
    Checked,
    Formula,
    Heading,
    Key,
    Level,
    Named,
    Number,
    Row,
    SqlOperation,
    TableSum,
)

_POINTS, _LEAST_POINTS = 20_000, 5  # in a first search of all the bands, and along a side of one
_CLOSER_BANDS, _CLOSER_LOOKS = 20, 8
_MOST_CELLS = 20_000

_Piece = tuple[tuple[Key, ...], dict[Cell, Row]]


class LookupTable(NamedTuple):
    """A table that stands in for a curve."""

    part: str
    table: str
    rows: int
    largest_error: float


def tabulate(parts: list[TableSum], lookup: Mapping[str, Any]) -> list[LookupTable]:
    """Turn the parts' curves in some columns into tables by the bands between these edges."""
    if not isinstance(lookup, Mapping):
        raise ValueError(
            f"lookup must give edges by column, such as {{'age': [18, 25, 99]}}, not {lookup!r}"
        )
    edges = {name: _read_edges(name, given) for name, given in lookup.items()}
    curved = {name for p in parts for rows in p.tables.values() for name in _curved(rows)}
    if strays := [name for name in edges if name not in curved]:
        known = f"its curves are in {listing(sorted(curved))}" if curved else "it has none"
        raise ValueError(f"the model has no curve or slope in {listing(strays)}; {known}")
    made = []
    for part in parts:
        for (names, kept), curves in _take_curves(part, edges).items():
            made.append(_add_table(part, kept, {name: edges[name] for name in names}, curves))
        # A spline that refuses values beyond its knots has now been checked on every band.
        in_use = {key for heading in part.tables for key in heading.keys}
        part.allowed = {key: levels for key, levels in part.allowed.items() if key in in_use}
    return made


def _read_edges(name: str, given: Any) -> Floats:
    edges = vector(f"the edges of {name!r}", given, "finite")
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise ValueError(
            f"the edges of {name!r} must be two or more rising numbers, not {given!r:.60}"
        )
    return edges


def _columns(formula: Formula) -> Iterator[Number | Level]:
    """Yield the columns that a formula reads, but for those that it reads through another part."""
    if isinstance(formula, Number | Level):
        yield formula
    elif isinstance(formula, Named | Checked):
        yield from _columns(formula.value)
    elif isinstance(formula, SqlOperation):
        for operand in formula.operands:
            yield from _columns(operand)


def _curved(rows: Mapping[Cell, Row]) -> set[str]:
    pers = {cell.per for cell in rows if cell.per}
    return {x.name for per in pers for x in _columns(per) if isinstance(x, Number)}


def _take_curves(
    part: TableSum, edges: Mapping[str, Floats]
) -> dict[tuple[tuple[str, ...], tuple[Key, ...]], dict[tuple[str, ...], list[_Piece]]]:
    """Remove the tables of curves. Return them by columns and factors, and then by levels."""
    found: Any = defaultdict(lambda: defaultdict(list))
    for heading, rows in list(part.tables.items()):
        if not (banded := _curved(rows) & set(edges)):
            continue
        if not part.multiplies:
            raise ValueError(f"under the {part.link} link there are no relativities to look up")
        is_moved = [
            any(isinstance(x, Number) and x.name in banded for x in _columns(key.value))
            for key in heading.keys
        ]
        moved, kept = (_where(heading.keys, is_moved, side) for side in (True, False))
        formulas = [*{cell.per for cell in rows if cell.per}, *(key.value for key in moved)]
        read = {x for formula in formulas for x in _columns(formula)}
        if others := sorted({x.name for x in read if isinstance(x, Level) or x.name not in edges}):
            raise ValueError(
                f"the term {heading.name!r} also reads {listing(others)}; give a number its edges "
                "in lookup too, or write a factor as an interaction"
            )
        own: dict[tuple[str, ...], dict[Cell, Row]] = defaultdict(dict)
        for (levels, per), row in part.tables.pop(heading).items():
            own[_where(levels, is_moved, False)][Cell(_where(levels, is_moved, True), per)] = row
        names = tuple(name for name in edges if name in {x.name for x in read})
        for levels, piece in own.items():
            found[names, kept][levels].append((moved, piece))
    return found


def _where(items: tuple[Any, ...], marks: list[bool], side: bool) -> tuple[Any, ...]:
    return tuple(item for item, mark in zip(items, marks, strict=True) if mark == side)


def _add_table(
    part: TableSum,
    kept: tuple[Key, ...],
    edges: Mapping[str, Floats],
    curves: Mapping[tuple[str, ...], list[_Piece]],
) -> LookupTable:
    pieces = [piece for own in curves.values() for piece in own]
    pers = {cell.per for _, rows in pieces for cell in rows if cell.per}
    read = {x for per in pers for x in _columns(per) if isinstance(x, Number)}
    keys, axes = [], []
    for name, cuts in edges.items():
        x, labels = Number(name, may_be_blank=True, is_stepped=True), band_labels(cuts.tolist())
        axis = [*zip(labels[1:-1], cuts[:-1], cuts[1:], strict=True)]
        if all(each.may_be_blank for each in read if each.name == name):
            axis.append((MISSING, np.nan, np.nan))
        keys.append(band_key(Bands(x, x, tuple(labels), tuple(cuts.tolist()), takes_blanks=True)))
        allowed = frozenset(label for label, *_ in axis)
        part.allowed[keys[-1]] = part.allowed.get(keys[-1], allowed) & allowed
        axes.append(axis)
    name = " x ".join([*edges, *(key.value.name for key in kept)])
    if (n_rows := len(curves) * math.prod(map(len, axes))) > _MOST_CELLS:
        raise ValueError(f"the lookup table {name!r} would have {n_rows:,} rows; give fewer edges")
    cells = list(product(*axes))
    low, high = (np.array([[band[j] for band in cell] for cell in cells]) for j in (1, 2))
    closed = {k: part.allowed[k] for moved, _ in pieces for k in moved if k in part.allowed}

    effects, error = {}, 0.0
    for levels, own in curves.items():
        curve = _curve(list(edges), own, closed)
        effects[levels] = curve((low + high) / 2)
        error = max(error, _largest_error(curve, effects[levels], low, high))
    heading = Heading(f"{name} (lookup)", (*keys, *kept))
    note = {"note": f"within {percent_up(error)} of the curve"}
    for (j, cell), (levels, figures) in product(enumerate(cells), effects.items()):
        part.add(
            heading, Cell((*(band[0] for band in cell), *levels)), Row(float(figures[j]), note)
        )
    return LookupTable(part.name, heading.name, n_rows, error)


def _curve(
    names: list[str], pieces: list[_Piece], closed: Mapping[Key, frozenset[str]]
) -> Callable[[Floats], Floats]:
    def at(points: Floats) -> Floats:
        flat = points.reshape(-1, len(names))
        value_of = Evaluator(Table(dict(zip(names, flat.T, strict=True))))
        effect = sum(value_of.effect(*piece) for piece in pieces)
        value_of(TableSum("", allowed=dict(closed)))
        if (faulty := ~(value_of.is_sound & np.isfinite(effect))).any():
            place = ", ".join(f"{n} = {x:g}" for n, x in zip(names, flat[faulty][0], strict=True))
            raise ValueError(f"the model has no price at {place}; move the edges to where it has")
        return np.reshape(effect, points.shape[:-1])

    return at


def _largest_error(
    curve: Callable[[Floats], Floats], figures: Floats, low: Floats, high: Floats
) -> float:
    """Search a grid in every band, ends included, and then ever closer around the worst points."""
    n_sides, high = low.shape[1], np.nextafter(high, low)
    n = max(_LEAST_POINTS, int((_POINTS / len(low)) ** (1 / n_sides)))
    largest = 0.0
    for _ in range(_CLOSER_LOOKS):
        grid = np.array(list(product(np.linspace(0, 1, n), repeat=n_sides)))
        points = np.minimum(low[:, None] + grid * (high - low)[:, None], high[:, None])
        errors = np.abs(np.expm1(figures[:, None] - curve(points)))
        largest = max(largest, float(errors.max()))
        worst = np.argsort(-errors.max(axis=1))[:_CLOSER_BANDS]
        at, step = points[worst, errors[worst].argmax(axis=1)], (high - low)[worst] / (n - 1)
        low, high = np.maximum(at - step, low[worst]), np.minimum(at + step, high[worst])
        figures, n = figures[worst], 2 * _LEAST_POINTS - 1
    return largest


def percent_up(share: float) -> str:
    """Write a bound as a percentage, rounded up so that it still holds."""
    return f"{math.ceil(share * 1e4) / 100:.2f}%"
