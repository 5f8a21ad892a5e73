"""Turn a formula's operands into variables, and evaluate its expressions on a table.

No text is ever run: an expression becomes a `Calculation`, which holds it to an allow-list.
"""

import ast
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from actml._design.calculation import ACROSS_ROWS, QUOTED, Calculation, parse, unparse
from actml._design.column_types import Survey, has_steps, learn_types, read_typed
from actml._design.columns import (
    MISSING,
    holds_numbers,
    is_text,
    level_label,
    read_levels,
)
from actml._design.compound_terms import spell_out, without_repeats
from actml._design.grammar import Operand, Token, check_orders, expand, tokenize
from actml._design.messages import faulty_rows, listing
from actml._design.smooths import Band, Smooth
from actml._design.spelling import as_in_training
from actml._design.table import Table
from actml._design.training_column import TrainingColumn
from actml._design.transforms import Learned, Transform
from actml._design.vocabulary import TRANSFORMS
from actml._parts import Parts
from actml._types import Floats, Mask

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
    # Each column's type in training. Without them, numbers and booleans are read as finite doubles.
    types: dict[str, str] | None = None
    incomplete: list[str] | None = None  # the columns of numbers or booleans that may be blank

    @classmethod
    def on(cls, table: Table, text: str) -> Self:
        """Check an expression, and note what kind of thing each of its columns is."""
        given = {name: table.column(name, "feature") for name in Calculation(text).columns}
        types = {name: column.dtype for name, column in given.items() if is_text(column)}
        categories = {name: _categories(kind) for name, kind in types.items()}
        if unknown := [name for name, found in categories.items() if found == _UNKNOWN_TO_DASK]:
            raise ValueError(
                f"{text!r} in the formula needs the categories of {listing(unknown)}, which Dask "
                "has not read; call categorize() on the frame"
            )
        ordered = [name for name, kind in types.items() if getattr(kind, "ordered", False)]
        return cls(text, list(given), categories, ordered)

    @property
    def width(self) -> int:
        """The number of columns that the expression gives, or before it has learned the most."""
        transform = self.outermost
        return 1 if transform is None else transform.width(*self.learned[-1:])

    @property
    def outermost(self) -> Transform | None:
        """The transform that gives the values, if one does. What it learned comes last."""
        return Calculation(self.text).outermost

    @property
    def inputs(self) -> list[str]:
        """The columns or expressions that a band or a smooth takes, if the expression is one."""
        if not isinstance(transform := self.outermost, Band | Smooth):
            return []
        call: Any
        call, quoted = parse(self.text)
        return [
            quoted.get(node.id, node.id) if isinstance(node, ast.Name) else unparse(node, quoted)
            for node in call.args[: transform.n_arguments]
        ]

    def keeps_a_factor(self, categorical: Collection[str]) -> bool:
        """Tell whether the expression only merges or renames the numbered levels of a factor."""
        calculation = Calculation(self.text)
        if {op.name for op in calculation.operations.values()} == {"I"}:
            return False  # that is the way to ask for the number
        if (name := calculation.relabelled_column()) not in self.text_columns:
            return name in categorical and bool(calculation.operations)
        return not all(isinstance(level, str) for level in self.text_columns[name])

    def texts_compared_with(self, column: str) -> Iterator[str]:
        """Yield the texts that it looks for in a column, as in ``area == 'urban'``."""
        tree, aliases = parse(self.text)

        def is_column(node: ast.AST) -> bool:
            match node:
                case ast.Call(ast.Attribute(inner, "fillna" | "astype")):
                    return is_column(inner)
            return isinstance(node, ast.Name) and aliases.get(node.id, node.id) == column

        for node in ast.walk(tree):
            sought: list[Any]
            match node:
                case ast.Compare(left, _, right) if any(map(is_column, [left, *right])):
                    sought = [left, *right]
                case ast.Call(ast.Attribute(owner, "map" | "replace"), [ast.Dict(keys), *_]):
                    sought = keys if is_column(owner) else []
                case ast.Call(ast.Attribute(owner, "isin"), [first, *rest]):
                    is_method = is_column(owner)
                    sought = [first] if is_method else rest if is_column(first) else []
                case _:
                    continue
            for part in (part for each in sought for part in getattr(each, "elts", [each])):
                if isinstance(part, ast.Constant) and isinstance(part.value, str):
                    yield part.value

    def evaluate(self, table: Table) -> pd.DataFrame:
        """Return the expression's columns."""
        calculation = self._calculation()
        columns = self._columns(table, calculation)
        with self._naming_errors():
            result = calculation.apply(columns, self.learned)
            if not isinstance(result, pd.Series | np.ndarray) or len(result) != table.n_rows:
                raise ValueError("it does not give one value for each row")
            return pd.DataFrame(result, copy=False).set_axis(table.index)

    def check_is_row_wise(self, table: Table, values: pd.DataFrame) -> None:
        """Refuse an expression whose value for one policy depends on the others in the table."""
        if all(op.name in TRANSFORMS for op in Calculation(self.text).operations.values()):
            return
        # A cap at a quantile, or a comparison with the mean, shows only at an extreme.
        probes = {0, table.n_rows // 2, table.n_rows - 1}
        first = values.iloc[:, 0]
        numeric = [table.floats(x, "feature") for x in self.columns if x not in self.text_columns]
        for column in (*numeric, pd.factorize(first, sort=holds_numbers(first))[0]):
            ranked = np.nan_to_num(column, nan=0)
            probes |= {int(ranked.argmin()), int(ranked.argmax())}
        for row in probes:
            alone, among = self.evaluate(table.take(np.array([row]))).iloc[0], values.iloc[row]
            if not all(map(_is_same, alone, among)):
                raise ValueError(f"{self.text!r} in the formula {ACROSS_ROWS}")

    def refuse_blanks(self, table: Table, is_missing: Mask) -> None:
        """Name the column whose blanks leave some rows without a value, if one does."""
        for name in self.incomplete or ():
            if (rows := is_missing & np.isnan(table.floats(name, "feature"))).any():
                raise ValueError(
                    f"feature column {name!r} is missing (NaN) in {faulty_rows(rows, table.index)}"
                    f", so {self.text!r} has no value there; fill or drop them, or say what they "
                    "count as with fillna()"
                )

    def _learn_types(self, found: list[dict[str, Survey]], tables: Parts[Table]) -> None:
        numeric = [name for name in self.columns if name not in self.text_columns]
        surveys = {name: [Survey("text", True, False)] for name in self.columns}
        surveys |= {name: [part[name] for part in found] for name in numeric}
        types, incomplete, matter = learn_types(Calculation(self.text), surveys)
        # Dask's header does not show that a column of objects holds text.
        self.text_columns |= {name: [] for name in numeric if types[name] == "text"}
        self.types = types if matter or self.types is not None else None
        self.incomplete = incomplete or None
        if texts := [name for name in self.inputs if name in self.text_columns]:
            raise ValueError(
                f"{self.text!r} needs numbers, but {texts[0]!r} is text or categorical; convert "
                "it to numbers, or put it in shrunk() as a factor"
            )
        for name in [name for name, categories in self.text_columns.items() if not categories]:
            self.text_columns[name] = _texts_of(name, tables)

    def _arguments(self, tables: Parts[Table]) -> Parts[Floats]:
        """Return what the first transform that has yet to learn takes."""
        return tables.map(replace(self, learned=list(self.learned))._next_argument)

    def _calculation(self) -> Calculation:
        return Calculation(self.text, self.types, has_blanks=bool(self.incomplete))

    def _next_argument(self, table: Table) -> Floats:
        calculation = self._calculation()
        columns = self._columns(table, calculation)
        with self._naming_errors():
            return calculation.argument(columns, self.learned)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):  # a value that is not finite is named by its reader
                yield
        except Exception as error:
            raise ValueError(f"cannot evaluate {self.text!r} in the formula: {error}") from error

    def _columns(self, table: Table, calculation: Calculation) -> dict[str, pd.Series]:
        """Return each column as the kind of thing that it was in training."""

        def read(name: str) -> pd.Series:
            if name in self.text_columns:
                return self._texts(table, name)
            if self.types is None:
                return pd.Series(table.numbers(name, "feature"))
            column, may_be_blank = table.column(name, "feature"), name in (self.incomplete or ())
            return read_typed(column, name, self.types[name], may_be_blank, has_steps(calculation))

        return {name: read(name) for name in self.columns}

    def _texts(self, table: Table, name: str) -> pd.Series:
        categories = self.text_columns[name]
        known = {level_label(value): value for value in categories}
        known[MISSING] = None
        what = f"{table.subject}column {name!r} of {self.text!r}"
        found = as_in_training(read_levels(table.column(name, "feature")), known, what)
        values = pd.Series([known.get(label, label) for label in found.labels], dtype=object)
        values = values.take(found.codes).reset_index(drop=True)
        if name not in self.ordered_columns:
            return values
        if new := [label for label in values.dropna().unique() if level_label(label) not in known]:
            raise ValueError(
                f"{name!r} has levels with no place in its order, {listing(new)}; map them"
            )
        return values.astype(pd.CategoricalDtype(categories, ordered=True))


def learn_expressions(
    expressions: Sequence[Expression], tables: Parts[Table], weights: Parts[Floats] | None = None
) -> None:
    """Find the columns' types and texts, and each transform's knots or scales.

    Dask reads its source again at each pass, so the expressions share what passes they can.
    """

    def survey(table: Table) -> dict[str, Survey]:
        return {name: Survey.of(table.column(name, "feature"), name) for name in numeric}

    numeric = dict.fromkeys(x for e in expressions for x in e.columns if x not in e.text_columns)
    surveys = tables.gather(survey) if numeric else []
    for expression in expressions:
        expression._learn_types(surveys, tables)
        expression.learned = []

    # Bands of one column share its histogram. So do smooths, which read it in double precision.
    keys = {
        e: (type(e.outermost), *e.inputs)
        for e in expressions
        if e.inputs and len(Calculation(e.text).transforms) == 1 and not _has_cuts(e)
    }
    readers = {key: expression for expression, key in keys.items()}
    weights = weights or tables.map(lambda table: np.ones(table.n_rows))
    arguments = [expression._arguments(tables) for expression in readers.values()]
    found = TrainingColumn.together(arguments, weights) if arguments else []
    shared = dict(zip(readers, found, strict=True))
    for expression in expressions:
        for transform in Calculation(expression.text).transforms:
            if expression in keys:
                column = shared[keys[expression]]
            else:
                column = TrainingColumn(expression._arguments(tables), weights)
            with expression._naming_errors():
                expression.learned.append(transform.learn(column))


def _has_cuts(expression: Expression) -> bool:
    return getattr(expression.outermost, "cuts", None) is not None


class VariableSource(NamedTuple):
    """Where a variable comes from."""

    name: str
    expression: Expression | None = None  # None for a column
    is_wrapped: bool = False  # in C()


class TermPlan(NamedTuple):
    """A term as the formula has it: the variables that it multiplies, and what it asks of them."""

    sources: list[VariableSource]
    title: str | None = None  # how it was written, unless as a product
    is_shrunk: bool = False
    monotone: str | None = None


def parse_formula(text: str, table: Table) -> list[TermPlan]:
    """Return the formula's terms, main effects first."""
    tokens = [_in_standard_form(token) for token in check_formula(text)]
    if any(token.kind == "dot" for token in tokens):
        raise ValueError("this model cannot tell which columns '.' stands for; write them out")
    terms = expand(str(text), tokens)
    later = {token.text for token in tokens if _is_beyond_format_1(token)}

    @cache
    def source(operand: Operand) -> VariableSource:
        return _source(*operand, table, operand[1] in later)

    written = [own for term in terms for own in spell_out(term)]
    return [TermPlan([*map(source, own.operands)], *own[1:-1]) for own in without_repeats(written)]


def check_formula(text: str) -> list[Token]:
    """Return the tokens, each held to the allow-list. That needs no rows, and runs nothing."""
    tokens = tokenize(str(text))
    for code in dict.fromkeys(token.text for token in tokens if token.kind == "code"):
        for kind, inner in spell_out([("code", code)])[-1].operands:
            if kind == "code":
                Calculation(_unwrap(inner)[0])
    check_orders(tokens)
    return tokens


def needs_format_2(text: str) -> bool:
    """Tell whether a reader of the first file format would refuse a formula."""
    tokens = [token for token in check_formula(text) if token.kind == "code"]
    calls = (x for t in tokens for x in ast.walk(parse(t.text)[0]) if isinstance(x, ast.Call))
    is_new = any(getattr(call.func, "id", None) in ("s", "te", "band", "shrunk") for call in calls)
    return is_new or any(map(_is_beyond_format_1, tokens))


def has_dot(text: str) -> bool:
    """Tell whether a formula has a '.' for the remaining columns."""
    return any(token.kind == "dot" for token in tokenize(text))


def write_out_dot(text: str, table: Table, remaining: Sequence[str]) -> str:
    """Return a formula with the remaining columns in the place of each '.'."""
    tokens = check_formula(text := str(text))
    if not (dots := [token.start for token in tokens if token.kind == "dot"]):
        return text
    if odd := [name for name in remaining if "`" in name]:
        raise ValueError(f"'.' cannot stand for {listing(odd)}; take the backtick out of its name")
    # A misspelt name after a minus would leave its column in the model.
    named = {table.resolve(token.text, "feature") for token in tokens if token.kind == "name"}
    factors = {_column_in_c(token.text) for token in tokens if token.kind == "code"} - named
    columns = " + ".join(f"C(`{x}`)" if x in factors else f"`{x}`" for x in remaining) or "1"
    cuts = zip([-1, *dots], [*dots, len(text)], strict=True)
    return f"({columns})".join(text[start + 1 : end] for start, end in cuts)


def _in_standard_form(token: Token) -> Token:
    """Spell an expression one way, so that its spaces and quotes do not make two terms of one."""
    if token.kind != "code":
        return token
    if (column := _column_in_c(token.text)) is not None:
        return token._replace(text=f"C(`{column}`)")
    return token._replace(text=unparse(*parse(token.text)))


def _is_beyond_format_1(token: Token) -> bool:
    """Tell whether a reader of the first file format would not find where this expression ends."""
    texts = [match[0] for match in re.finditer(QUOTED, token.text) if match[1] is None]
    is_open = any(
        x.count("(") != x.count(")") or x.count("[") > x.count("]") or x.count("`") % 2
        for x in texts
    )
    return token.kind == "code" and (token.is_chained or is_open)


def _categories(dtype: Any) -> list[Any]:
    """Return a type's categories, those in single precision as they print."""
    categories = getattr(dtype, "categories", pd.Index([]))
    if categories.dtype == np.float32:
        return [float(str(value)) for value in categories.to_numpy()]
    return list(categories)


def _texts_of(name: str, tables: Parts[Table]) -> list[str]:
    """Return how training spelt a column's values, so that a file's cells can be spelt alike."""

    def some(table: Table) -> list[Any]:
        return list(table.column(name, "feature").dropna().unique()[: _MOST_TEXTS + 1])

    texts = {level_label(text) for each in tables.gather(some) for text in each}
    return sorted(texts) if len(texts) <= _MOST_TEXTS else []


def _is_same(a: Any, b: Any) -> bool:
    if all(isinstance(x, int | float | np.number | np.bool_) for x in (a, b)):
        rtol = 1e-5 if isinstance(a, np.float32) else 1e-9
        return bool(np.isclose(float(a), float(b), rtol, equal_nan=True))
    return level_label(a) == level_label(b)


def _source(kind: str, text: str, table: Table, records_types: bool) -> VariableSource:
    if kind == "name":
        return VariableSource(table.resolve(text, "feature"))
    if (column := _column_in_c(text)) is not None:
        return VariableSource(table.resolve(column, "feature"), None, True)
    inner, is_wrapped = _unwrap(text)
    expression = Expression.on(table, inner)
    is_smooth = isinstance(expression.outermost, Smooth)
    if is_smooth and is_wrapped:
        raise ValueError(f"{text!r} would make a factor of a curve; drop C(), or use band()")
    if len({*expression.inputs}) < len(expression.inputs):
        raise ValueError(f"{text!r} has the same column twice; write s() for a curve in one")
    if records_types or is_smooth:
        expression.types = {}
    return VariableSource(inner, expression, is_wrapped)


def _column_in_c(text: str) -> str | None:
    """Return the column of ``C(column)``, and None for any other expression."""
    tree, quoted = parse(text)
    match tree:
        case ast.Call(ast.Name("C"), [ast.Name(name)], []):
            return quoted.get(name, name)
    return None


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
