"""Parse the right-hand side of a formula, and evaluate its expressions.

formulaic supplies the grammar. It builds no matrix here, so factors stay codes, and it evaluates no
text: an expression runs as a `Calculation`, which holds it to an allow-list.
"""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from actml._design.calculation import ACROSS_ROWS, Calculation, parse
from actml._design.columns import (
    MISSING,
    holds_numbers,
    is_text,
    level_label,
    read_levels,
    read_numbers,
)
from actml._design.messages import listing
from actml._design.table import Table
from actml._design.training_column import TrainingColumn
from actml._design.transforms import Learned
from actml._parts import Parts
from actml._types import Floats

_HIGHEST_ORDER = 5
_MOST_TEXTS = 10_000  # more are identifiers, which a model must not keep
_UNKNOWN_TO_DASK = ["__UNKNOWN_CATEGORIES__"]


@dataclass(eq=False)
class Expression:
    """A calculation on columns, such as ``bs(age, df=4)``, with the knots of its training."""

    text: str
    columns: list[str]
    text_columns: dict[str, list[Any]]  # with each one's categories, or its texts in training
    ordered_columns: list[str]
    learned: list[Learned] = field(default_factory=list)  # by transform

    @classmethod
    def on(cls, table: Table, text: str) -> Self:
        """Check an expression, and note what kind of thing each of its columns is."""
        given = {name: table.column(name, "feature") for name in Calculation(text).columns}
        types = {name: column.dtype for name, column in given.items() if is_text(column)}
        categories = {name: list(getattr(kind, "categories", [])) for name, kind in types.items()}
        if unknown := [name for name, found in categories.items() if found == _UNKNOWN_TO_DASK]:
            raise ValueError(
                f"{text!r} in the formula needs the categories of {listing(unknown)}, which Dask "
                "has not read; call categorize() on the frame"
            )
        ordered = [name for name, kind in types.items() if getattr(kind, "ordered", False)]
        return cls(text, list(given), categories, ordered)

    def learn(self, tables: Parts[Table]) -> None:
        """Find each transform's knots or scales, and the texts, from the training rows."""
        for name in [name for name, categories in self.text_columns.items() if not categories]:
            self.text_columns[name] = _texts_of(name, tables)
        self.learned = []
        for transform in Calculation(self.text).transforms:
            so_far = replace(self, learned=list(self.learned))
            arguments = tables.map(so_far._next_argument)
            with self._naming_errors():
                self.learned.append(transform.learn(TrainingColumn(arguments)))

    def evaluate(self, table: Table) -> pd.DataFrame:
        """Return the expression's columns."""
        calculation = Calculation(self.text)
        columns = {name: self._read(table, name) for name in self.columns}
        with self._naming_errors():
            result = calculation.apply(columns, self.learned)
            if not isinstance(result, pd.Series | np.ndarray) or len(result) != table.n_rows:
                raise ValueError("it does not give one value for each row")
            return pd.DataFrame(result).set_axis(table.index)

    def check_is_row_wise(self, table: Table, values: pd.DataFrame) -> None:
        """Refuse an expression whose value for one policy depends on the others in the table."""
        # A cap at a quantile, or a comparison with the mean, shows only at an extreme.
        probes = {0, table.n_rows // 2, table.n_rows - 1}
        first = values.iloc[:, 0]
        numeric = [self._read(table, x) for x in self.columns if x not in self.text_columns]
        for column in (*numeric, pd.factorize(first, sort=holds_numbers(first))[0]):
            probes |= {int(column.argmin()), int(column.argmax())}
        for row in probes:
            alone, among = self.evaluate(table.take(np.array([row]))).iloc[0], values.iloc[row]
            if not all(map(_is_same, alone, among)):
                raise ValueError(f"{self.text!r} in the formula {ACROSS_ROWS}")

    def _next_argument(self, table: Table) -> Floats:
        columns = {name: self._read(table, name) for name in self.columns}
        with self._naming_errors():
            return Calculation(self.text).argument(columns, self.learned)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):  # a value that is not finite is named by its reader
                yield
        except Exception as error:
            raise ValueError(f"cannot evaluate {self.text!r} in the formula: {error}") from error

    def _read(self, table: Table, name: str) -> pd.Series:
        """Return a column as the kind of thing that it was in training."""
        column = table.column(name, "feature")
        if name not in self.text_columns:
            return pd.Series(read_numbers(column, f"feature column {name!r}"))
        categories, found = self.text_columns[name], read_levels(column)
        known = {level_label(value): value for value in categories}
        known[MISSING] = None
        values = pd.Series([known.get(label, label) for label in found.labels], dtype=object)
        values = values.take(found.codes).reset_index(drop=True)
        if name not in self.ordered_columns:
            return values
        if new := [label for label in values.dropna().unique() if level_label(label) not in known]:
            raise ValueError(
                f"{name!r} has levels with no place in its order, {listing(new)}; map them"
            )
        return values.astype(pd.CategoricalDtype(categories, ordered=True))


# A variable's name, the expression that computes it (None for a column), and whether C() wraps it.
Source = tuple[str, Expression | None, bool]


def parse_formula(text: str, table: Table) -> list[list[Source]]:
    """Return the formula's terms, main effects first, each as the variables that it multiplies."""
    from formulaic import Formula, SimpleFormula  # formulaic is slow to import
    from formulaic.errors import FormulaicError

    check_formula(text)
    try:
        formula = Formula(str(text).strip().removeprefix("~"))
    except (FormulaicError, SyntaxError, RecursionError) as error:
        raise _unreadable(text, error) from error
    if not isinstance(formula, SimpleFormula):
        raise ValueError(f"formula {text!r} must be one right-hand side; pass the target as y")
    if "1" not in [str(term) for term in formula]:
        raise ValueError(
            f"formula {text!r} removes the intercept, which is the base rate of every model; "
            "take out the '0' or '- 1'"
        )
    terms = [term for term in formula if str(term) != "1"]
    return [[_source(factor, table) for factor in term.factors] for term in terms]


def check_formula(text: str) -> None:
    """Hold each expression of a formula to the allow-list. That needs no rows, and runs nothing."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    try:
        tokens = list(tokenize(str(text)))
    except FormulaicError as error:
        raise _unreadable(text, error) from error
    for token in tokens:
        if token.kind is token.Kind.PYTHON:
            Calculation(_unwrap(token.token)[0])
    for sign, order in pairwise(token.token for token in tokens if token.token != "("):
        if sign in ("**", "^") and order.isdecimal() and float(order) > _HIGHEST_ORDER:
            raise ValueError(
                f"the formula asks for interactions of order {order:.20}, and the limit is "
                f"{_HIGHEST_ORDER}; for a power of a number, write I(x**{order:.20})"
            )


def _texts_of(name: str, tables: Parts[Table]) -> list[str]:
    """Return how training spelt a column's values, so that a file's cells can be spelt alike."""

    def some(table: Table) -> list[Any]:
        return list(table.column(name, "feature").dropna().unique()[: _MOST_TEXTS + 1])

    texts = {level_label(text) for each in tables.gather(some) for text in each}
    return sorted(texts) if len(texts) <= _MOST_TEXTS else []


def _is_same(a: Any, b: Any) -> bool:
    if isinstance(a, float) and isinstance(b, float) and np.isclose(a, b, rtol=1e-9):
        return True
    return level_label(a) == level_label(b)


def _unreadable(text: str, error: Exception) -> ValueError:
    return ValueError(f"cannot read formula {text!r}: {str(error).splitlines()[0]}")


def _source(factor: Any, table: Table) -> Source:
    text, method = factor.expr, factor.eval_method.value
    if method == "literal":
        raise ValueError(f"the formula multiplies a term by {text}; write that inside I()")
    if method == "lookup":
        return table.resolve(text, "feature"), None, False

    inner, is_wrapped = _unwrap(text)
    tree, quoted = parse(inner)
    if is_wrapped and isinstance(tree, ast.Name):
        return table.resolve(quoted.get(tree.id, tree.id), "feature"), None, True
    return inner, Expression.on(table, inner), is_wrapped


def _unwrap(text: str) -> tuple[str, bool]:
    """Return an expression without the C() around it, and whether there was one."""
    match parse(text)[0]:
        case ast.Call(ast.Name("C"), [_], []):
            return text[text.index("(") + 1 : text.rindex(")")].strip().removesuffix(","), True
        case ast.Call(ast.Name("C")):
            raise ValueError(
                f"C() takes one column, unlike {text!r}; choose bases with base_levels"
            )
    return text, False
