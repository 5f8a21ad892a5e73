"""Turn the text of an expression into a calculation, or refuse it.

The text never reaches Python's ``eval``. It is parsed, and each node must be one that is built
here from the vocabulary, so whatever is not on the allow-list has no way to run.
"""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design import vocabulary
from actml._design.transforms import Learned, Transform
from actml._design.typed_operations import adapt, whole_numbers_as_text
from actml._design.vocabulary import TRANSFORMS, Function
from actml._types import Floats

ACROSS_ROWS = (
    "depends on other rows, so a policy's price would too; use center() or scale(), which "
    "remember the training data"
)
_LONGEST_TEXT = 100_000
_DEEPEST = 100
QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`([^`]*)`"""  # text, or a name in backticks

_KEEPING_LEVELS = {"I", ".replace", ".fillna", ".where", ".mask", ".clip"}
_KEEPING_WHOLE = {
    *_KEEPING_LEVELS,
    *("Add", "Sub", "Mult", "FloorDiv", "Mod", "Pow", "USub", "UAdd", "abs", ".abs", ".round"),
    *(f"np.{name}" for name in ("abs", "minimum", "maximum", "clip", "mod")),
}


@dataclass(frozen=True)
class _Scope:
    columns: Mapping[str, pd.Series]
    learned: list[Learned]


@dataclass(frozen=True)
class _Constant:
    value: Any

    def __call__(self, rows: _Scope) -> Any:
        return self.value


_Step = Callable[[_Scope], Any]


class Operation(NamedTuple):
    """One operator, function or method in an expression."""

    name: str  # such as 'Add', 'np.log' or '.clip'
    node: ast.expr
    operands: Sequence[ast.expr]  # a method's owner is the first
    columns: set[str]  # those that the operands read


def parse(text: str) -> tuple[ast.expr, dict[str, str]]:
    """Parse an expression, with an identifier standing in for each name in backticks."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        identifier = f"_quoted_{len(quoted)}"
        quoted[identifier] = match[1]
        return identifier

    if len(text) > _LONGEST_TEXT:
        raise ValueError(
            f"an expression in the formula has over {_LONGEST_TEXT:,} characters; compute it as a "
            "column of X"
        )
    try:
        plain = re.sub(QUOTED, stand_in, text)
        return ast.parse(plain.strip(), mode="eval").body, quoted
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"cannot read {text!r:.200} in the formula; check its syntax") from None


def unparse(node: ast.expr, quoted: Mapping[str, str]) -> str:
    """Write some of what `parse` gave, with the names in backticks again."""
    for inner in ast.walk(node := deepcopy(node)) if quoted else ():
        if isinstance(inner, ast.Name) and inner.id in quoted:
            inner.id = f"`{quoted[inner.id]}`"
    return ast.unparse(node)


class Calculation:
    """An expression that has passed the allow-list, with its constants worked out.

    Without its columns' types, it takes each as text or as finite doubles.
    """

    def __init__(
        self, text: str, types: Mapping[str, str] | None = None, has_blanks: bool = False
    ) -> None:
        self.operations: dict[ast.expr, Operation] = {}  # inner ones first
        self._types, self._has_blanks = types, has_blanks
        self._reads: list[str] = []  # a column for each time that it is named
        self.transforms: list[Transform] = []  # in the order in which they run
        self._arguments: list[_Step] = []
        self.tree, self.quoted = parse(text)
        try:
            with np.errstate(all="ignore"):
                self._run = self._build(self.tree, depth=0)
        except (ValueError, TypeError, ArithmeticError, AttributeError) as error:
            cause = "a constant is too large" if isinstance(error, OverflowError) else error
            raise ValueError(f"cannot evaluate {text!r:.200} in the formula: {cause}") from None
        self.columns = list(dict.fromkeys(self._reads))

    def argument(self, columns: Mapping[str, pd.Series], learned: list[Learned]) -> Floats:
        """Return the column that the next transform takes, given what those before it learned."""
        return self._arguments[len(learned)](_Scope(columns, learned))

    def apply(self, columns: Mapping[str, pd.Series], learned: list[Learned]) -> Any:
        """Return the values of any rows."""
        self.check_learned(learned)
        return self._run(_Scope(columns, learned))

    def check_learned(self, learned: list[Learned]) -> None:
        """Refuse knots and the like that are missing, or are not this expression's."""
        pairs = zip(self.transforms, learned, strict=False)
        if len(learned) != len(self.transforms) or not all(t.could_learn(x) for t, x in pairs):
            raise ValueError("the knots or scales that it learned in training are not all there")

    @property
    def outermost(self) -> Transform | None:
        """The transform that gives the expression's values, if one does."""
        is_transform = (
            self.tree in self.operations and self.operations[self.tree].name in TRANSFORMS
        )
        return self.transforms[-1] if is_transform else None

    def relabelled_column(self) -> str | None:
        """Return the column whose levels the expression only merges or renames, if there is one."""
        node = self.tree
        while node in self.operations and self.operations[node].name in _KEEPING_LEVELS:
            node = self.operations[node].operands[0]
        return self.quoted.get(node.id, node.id) if isinstance(node, ast.Name) else None

    def _build(self, node: ast.expr, depth: int) -> _Step:
        if depth > _DEEPEST:
            raise ValueError(f"it is nested over {_DEEPEST} deep; compute it as a column of X")

        def combine(function: Function, *parts: ast.expr) -> _Step:
            return _combine(function, [self._build(part, depth + 1) for part in parts])

        def operate(sign: ast.AST, *parts: ast.expr) -> _Step:
            steps, operation = self._operands(type(sign).__name__, node, parts, depth)
            return _combine(self._adapted(operation, vocabulary.OPERATORS[type(sign)]), steps)

        longest = vocabulary.LARGEST_INTEGER if self._types is None else np.iinfo(np.int64).max
        match node:
            case ast.Constant(int() as value) if abs(value) > longest:
                return _Constant(float(value))
            case ast.Constant(None | int() | float() | str()):
                return _Constant(node.value)
            case ast.Name(name):
                return self._column(name)
            case ast.Attribute(ast.Name("np"), name) if f"np.{name}" in vocabulary.CONSTANTS:
                return _Constant(vocabulary.CONSTANTS[f"np.{name}"])
            case ast.List(items) | ast.Tuple(items):
                return _list([self._build(item, depth + 1) for item in items])
            case ast.Dict(keys, values) if all(keys):
                pairs = ast.List([*filter(None, keys)]), ast.List(values)
                return combine(lambda *lists: dict(zip(*lists, strict=True)), *pairs)
            case ast.UnaryOp(sign, operand) if type(sign) in vocabulary.OPERATORS:
                return operate(sign, operand)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in vocabulary.OPERATORS
            ):
                return operate(op, left, right)
            case ast.Subscript(ast.Attribute(text, "str"), ast.Slice(start, stop, None)):
                ends = (end or ast.Constant(None) for end in (start, stop))
                return combine(_on_series(vocabulary.METHODS["str.slice"]), text, *ends)
            case ast.Call():
                return self._call(node, depth)
        raise _not_allowed(node)

    def _operands(
        self, name: str, node: ast.expr, parts: Sequence[ast.expr], depth: int
    ) -> tuple[list[_Step], Operation]:
        first = len(self._reads)
        steps = [self._build(part, depth + 1) for part in parts]
        self.operations[node] = Operation(name, node, parts, set(self._reads[first:]))
        return steps, self.operations[node]

    def _adapted(self, operation: Operation, function: Function) -> Function:
        if self._types is None or not operation.columns:
            return function
        match operation:
            case (".astype", _, [owner, ast.Constant("str")], _) if self._is_whole(owner):
                return whole_numbers_as_text
        return adapt(operation.name, function, self._has_blanks)

    def _is_whole(self, node: ast.expr) -> bool:
        """Tell whether pandas would give integers, had no column a blank."""
        match node:
            case ast.Name(name):
                return (self._types or {}).get(self.quoted.get(name, name)) == "integer"
            case ast.Constant(value):
                return not isinstance(value, float)
            case ast.List(items) | ast.Tuple(items) | ast.Dict(_, items):
                return all(map(self._is_whole, items))
        match self.operations.get(node):
            case (".astype", _, [_, ast.Constant("int")], _):
                return True
            case ("np.where" | "np.select", _, [_, *parts], _):
                return all(map(self._is_whole, parts))
            case (".where" | ".mask", _, [owner, _, other], _):
                return self._is_whole(owner) and self._is_whole(other)
            case (str(name), _, parts, _) if name in _KEEPING_WHOLE:
                return all(map(self._is_whole, parts))
        return False

    def _column(self, identifier: str) -> _Step:
        if identifier.startswith("_") and identifier not in self.quoted:
            raise ValueError(f"{identifier} starts with an underscore; put a column in backticks")
        name = self.quoted.get(identifier, identifier)
        self._reads.append(name)
        return lambda rows: rows.columns[name]

    def _call(self, node: ast.Call, depth: int) -> _Step:
        name, owner = _callee(node)
        known = {*TRANSFORMS, *vocabulary.FUNCTIONS} if owner is None else vocabulary.METHODS
        if name not in known:
            if name == "shrunk":
                raise ValueError("shrunk() is a whole term, and cannot go inside another call")
            if name.removeprefix("np.") in vocabulary.ACROSS_ROWS:
                raise ValueError(f"{name} {ACROSS_ROWS}")
            raise _not_allowed(node.func)
        keywords = [keyword.arg or "**" for keyword in node.keywords]
        if hidden := [keyword for keyword in keywords if not keyword[0].isalpha()]:
            raise ValueError(f"the argument {hidden[0]} is not allowed; {vocabulary.ALLOWED}")

        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        if name == "astype":  # int names a type here, and no column
            arguments = [ast.Constant(a.id) if isinstance(a, ast.Name) else a for a in arguments]
        if owner is not None:
            steps, operation = self._operands(f".{name}", node, [owner, *arguments], depth)
            method = _on_series(self._adapted(operation, vocabulary.METHODS[name]))
            return _combine(_naming(method, name, keywords), steps)
        if name in vocabulary.FUNCTIONS:
            steps, operation = self._operands(name, node, arguments, depth)
            function = self._adapted(operation, vocabulary.FUNCTIONS[name])
            return _combine(_naming(function, name, keywords), steps)
        return self._transform_call(name, node, keywords, depth)

    def _transform_call(self, name: str, node: ast.Call, keywords: list[str], depth: int) -> _Step:
        count = getattr(TRANSFORMS[name], "n_arguments", 1)
        columns, _ = self._operands(name, node, node.args[:count], depth)
        given = [*node.args[count:], *(keyword.value for keyword in node.keywords)]
        options = [self._option(each, count > 1, depth + 1) for each in given]
        made = _combine(_naming(TRANSFORMS[name], name, keywords), options)
        if len(columns) < count or not isinstance(made, _Constant):
            wanted = "one column" if count == 1 else "two columns"
            other = {"s": "; te() takes two", "te": "; s() takes one"}.get(name, "")
            raise ValueError(f"{name} takes {wanted}, and then only constants{other}")
        if depth > 0 and not made.value.has_one_column:
            raise ValueError(f"{name} must be outermost; to multiply it, write {name}(...):x")
        return self._transform(made.value, columns)

    def _option(self, node: ast.expr, may_nest: bool, depth: int) -> _Step:
        """Build a transform's constant, which for two columns may be a list for each."""
        if may_nest and isinstance(node, ast.List | ast.Tuple):
            items = [self._build(item, depth + 1) for item in node.elts]
            return _combine(lambda *each: list(each), items)
        return self._build(node, depth)

    def _transform(self, transform: Transform, columns: Sequence[_Step]) -> _Step:
        position = len(self.transforms)
        self.transforms.append(transform)

        def argument(rows: _Scope) -> Floats:
            given = [np.asarray(vocabulary.as_numbers(column(rows))) for column in columns]
            if any(x.ndim != 1 for x in given):
                raise ValueError("a spline, a band or a scaling takes a column, not a constant")
            if transform.takes_blanks:  # it steps, so it keeps its column's precision
                return given[0]
            return np.asarray(given if len(given) > 1 else given[0], dtype=float)

        def apply(rows: _Scope) -> Floats:
            x = argument(rows)
            values = transform.apply(x, rows.learned[position])
            # A spline may be 0 at NaN, and flat as far as infinity.
            if self._has_blanks and not transform.takes_blanks:
                values[~np.isfinite(np.atleast_2d(x)).all(axis=0)] = np.nan
            return values

        self._arguments.append(argument)
        return apply


def _callee(node: ast.Call) -> tuple[str, ast.expr | None]:
    """Return the name that is called and, for a method, what it is called on."""
    match node.func:
        case ast.Name(name):
            return name, None
        case ast.Attribute(ast.Name("np"), name):
            return f"np.{name}", None
        case ast.Attribute(ast.Attribute(owner, "str"), name):
            return f"str.{name}", owner
        case ast.Attribute(owner, name):
            return name, owner
    raise _not_allowed(node.func)


def _combine(function: Function, steps: list[_Step]) -> _Step:
    constants = [step.value for step in steps if isinstance(step, _Constant)]
    if len(constants) == len(steps):
        return _Constant(function(*constants))
    return lambda rows: function(*(step(rows) for step in steps))


def _list(steps: list[_Step]) -> _Step:
    """Return a flat list. Lists within lists would broadcast to arrays of any size."""

    def flat(*items: Any) -> list[Any]:
        if any(isinstance(item, list | dict) or np.ndim(item) > 1 for item in items):
            raise ValueError("a list may not hold lists")
        return list(items)

    if any(
        isinstance(s, _Constant) and isinstance(s.value, np.ndarray) and s.value.ndim for s in steps
    ):
        raise ValueError("a list may not hold lists")
    return _combine(flat, steps)


def _naming(function: Function, name: str, keywords: list[str]) -> Function:
    """Return a function that passes on its last arguments by these keywords."""

    def call(*values: Any) -> Any:
        split = len(values) - len(keywords)
        try:
            return function(*values[:split], **dict(zip(keywords, values[split:], strict=True)))
        except TypeError as error:
            raise ValueError(re.sub(r"^\S+\(\)", f"{name}()", str(error))) from None

    return call


def _on_series(method: Function) -> Function:
    def call(column: Any, *values: Any, **options: Any) -> Any:
        if not isinstance(column, pd.Series | np.ndarray):
            raise ValueError("only a column has methods")
        return method(pd.Series(column), *values, **options)

    return call


def _not_allowed(node: ast.expr) -> ValueError:
    try:
        shown = f"{ast.unparse(node):.80}"
    except RecursionError:
        shown = "it"
    return ValueError(f"{shown} is not allowed; {vocabulary.ALLOWED}")
