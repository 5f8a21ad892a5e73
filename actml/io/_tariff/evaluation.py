"""Work a tariff's formulas out in numpy. NaN stands for NULL, and 1 and 0 for a condition."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import MISSING, as_floats, level_label
from actml._design.spelling import respelt
from actml._design.table import Table
from actml._types import Floats
from actml.io._tariff.formulas import (
    BLANK_LEVEL,
    Cell,
    Checked,
    Formula,
    Key,
    Level,
    Named,
    Number,
    Row,
    SqlOperation,
    TableSum,
)
from actml.io._tariff.syntax import COMPARISONS, Call, Tree, tree_of


class Evaluator:
    """Gives any formula's value for some policies, and notes those that cannot be rated."""

    def __init__(self, table: Table, parts: Iterable[TableSum] = ()) -> None:
        self._known: dict[str, set[str]] = defaultdict(set)
        for part in parts:
            for name, labels in part.known.items():
                self._known[name] |= labels
        self.table, self.is_sound = table, np.ones(table.n_rows, bool)
        self._values: dict[int, tuple[Formula, Any]] = {}  # by id: a formula is slow to hash

    def __call__(self, formula: Formula) -> Any:
        if id(formula) not in self._values:
            with np.errstate(all="ignore"):
                self._values[id(formula)] = formula, self._spread(self._work_out(formula))
        return self._values[id(formula)][1]

    def effect(self, keys: tuple[Key, ...], rows: Mapping[Cell, Row]) -> Floats:
        """Return the sum of the effects of a table's rows that apply to each policy."""
        places = {x: j for j, x in enumerate(dict.fromkeys(cell.levels for cell in rows))}
        found = np.zeros(self.table.n_rows, int)
        if keys:
            found[:] = [places.get(x, -1) for x in zip(*map(self._labels, keys), strict=True)]
        effects: dict[Any, Floats] = defaultdict(lambda: np.zeros(len(places) + 1))
        for cell, row in rows.items():
            effects[cell.per][places[cell.levels]] = row.effect
        terms = (x[found] * (1.0 if per is None else self(per)) for per, x in effects.items())
        return sum(terms, np.zeros(self.table.n_rows))

    def _labels(self, key: Key) -> Any:
        if key.bands is not None:
            x = self(key.bands.value)
            labels = np.array(key.bands.labels, object)[np.searchsorted(key.bands.cuts, x, "right")]
            return np.where(np.isnan(x), MISSING, labels)
        if key.is_number:
            return [MISSING if x == BLANK_LEVEL else level_label(x) for x in self(key.value)]
        return self(key.value)

    def _work_out(self, formula: Formula) -> Any:
        match formula:
            case Number(name):
                column = self.table.column(name, "feature")
                if formula.is_stepped and column.dtype == np.float32:
                    column = column.astype(str).astype(float)
                x = as_floats(column, f"feature column {name!r}")
                self.is_sound &= np.isfinite(x) | (np.isnan(x) & formula.may_be_blank)
                return x
            case Level(name):
                levels = respelt(self.table.levels(name, "feature"), self._known[name])
                return np.array(levels.labels, object)[levels.codes]
            case Checked():
                self.is_sound &= self(formula.condition) == 1
                return self(formula.value)
            case Named():
                return self(formula.value)
            case SqlOperation():
                return self._tree(tree_of(formula), formula.operands)
            case TableSum():
                for key, allowed in formula.allowed.items():
                    self.is_sound &= pd.Series(self._labels(key)).isin(allowed).to_numpy()
                total = sum(self.effect(h.keys, rows) for h, rows in formula.tables.items())
                return np.exp(total) if formula.multiplies else total
        return formula

    def _tree(self, tree: Tree, operands: tuple[Formula, ...]) -> Any:
        if not isinstance(tree, Call):
            return self(operands[tree]) if isinstance(tree, int) else self._spread(tree)
        arguments = [self._tree(each, operands) for each in tree.arguments]
        return self._spread(_FUNCTIONS[tree.name](*arguments))

    def _spread(self, value: Any) -> Any:
        """Return text as objects and anything else as finite floats, one for each policy."""
        x = np.asarray(value, object if isinstance(value, str) else None)
        if x.dtype != object:
            x = np.where(np.isfinite(x), x, np.nan)
        return np.broadcast_to(x, self.table.n_rows)


def _strict(function: Callable[..., Any], *arguments: Any) -> Any:
    is_null = reduce(operator.or_, map(pd.isna, arguments))
    return np.where(is_null, np.nan, function(*arguments))


def _logical(decisive: float, x: Any, y: Any) -> Any:
    """Return AND, for which 0 is decisive, or OR. Otherwise a NULL leaves it open."""
    return np.where((x == decisive) | (y == decisive), decisive, x * y)


def _piece(x: Any, start: Any, length: Any = None) -> Any:
    first = int(start[0]) - 1
    stop = None if length is None else first + int(length[0])
    return np.array([text[first:stop] if isinstance(text, str) else text for text in x], object)


_ORDERS = operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge
_NAMESAKES = "ABS CEIL COS EXP FLOOR LOG10 LOG2 SIGN SIN SQRT TANH TRUNC"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name.lower()) for name in _NAMESAKES.split()},
    **{sign: partial(_strict, test) for sign, test in zip(COMPARISONS, _ORDERS, strict=True)},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "||": lambda x, y: (pd.Series(x, dtype=object) + pd.Series(y, dtype=object)).to_numpy(),
    "AND": partial(_logical, 0.0),
    "OR": partial(_logical, 1.0),
    "NOT": lambda x: 1 - x,
    "IN": partial(_strict, lambda x, *listed: reduce(operator.or_, (x == y for y in listed))),
    "IF": lambda test, x, y: np.where(np.isnan(test), np.nan, np.where(test == 1, x, y)),
    "COALESCE": lambda *each: reduce(lambda x, y: np.where(pd.isna(x), y, x), each),
    "IS NULL": pd.isna,
    "IS NOT NULL": pd.notna,
    "IS TRUE": lambda x: x == 1,
    "IS NOT TRUE": lambda x: x != 1,
    "IS NOT FALSE": lambda x: x != 0,
    "NULL": lambda: np.nan,
    "TRUE": lambda: 1.0,
    "FALSE": lambda: 0.0,
    "ATAN": np.arctan,
    "LN": np.log,
    "POWER": partial(_strict, np.power),
    "ROUND": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "SUBSTR": _piece,
}
