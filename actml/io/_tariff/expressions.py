"""Restate the Python in a model's formula as SQL with the same value."""

import ast
import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from actml._design.calculation import Calculation
from actml._design.column_types import has_steps
from actml._design.columns import MISSING, level_label
from actml._design.formula import Expression
from actml._design.transforms import Scale
from actml._design.vocabulary import LARGEST_INTEGER, TRANSFORMS
from actml.io._tariff import blanks, functions, values
from actml.io._tariff.formulas import Checked, Choice, Formula, Level, Number, among, infix, single
from actml.io._tariff.values import CONDITION, NUMBER, TEXT, InexactError, Value, is_text, number


def _of_numbers(function: Callable[..., Formula]) -> Callable[..., Formula]:
    return lambda *arguments: function(*map(number, arguments))


def _arithmetic(symbol: str) -> Callable[..., Formula]:
    return lambda left, right: infix(number(left), symbol, number(right))


def _add(left: Any, right: Any) -> Any:
    return values.joined(left, right) if is_text(left) else _arithmetic("+")(left, right)


def _of_flags(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda *sides: function(*map(values.flag, sides))


def _astype(x: Value, dtype: str) -> Any:
    if dtype == "str":
        raise InexactError("astype(str)")
    if dtype == "bool":
        return Value(values.condition(x), CONDITION)
    return functions.unary("trunc", number(x)) if dtype == "int" else number(x)


_AND, _OR = partial(values.logical, "AND"), partial(values.logical, "OR")
_SYMBOLS = {"Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Eq": "=", "NotEq": "<>"}
_OPERATORS: dict[str, Callable[..., Any]] = {
    **{sign: partial(values.compare, symbol) for sign, symbol in _SYMBOLS.items()},
    "Add": _add,
    "Sub": _arithmetic("-"),
    "Mult": _arithmetic("*"),
    "Div": _arithmetic("/"),
    "FloorDiv": _of_numbers(functions.quotient),
    "Mod": _of_numbers(functions.remainder),
    "Pow": _of_numbers(functions.power),
    "USub": partial(_arithmetic("-"), 0),
    "UAdd": number,
    "BitAnd": _of_flags(_AND),
    "BitOr": _of_flags(_OR),
    "Invert": _of_flags(values.negated),
}
# These take their arguments under the names that they have in `_design.vocabulary`.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_numbers(partial(functions.unary, name)) for name in functions.UNARY},
    "I": lambda x: x,
    "add": _arithmetic("+"),
    "subtract": _arithmetic("-"),
    "multiply": _arithmetic("*"),
    "divide": _arithmetic("/"),
    "reciprocal": partial(_arithmetic("/"), 1),
    "mod": _OPERATORS["Mod"],
    "power": _OPERATORS["Pow"],
    "maximum": lambda x, y: functions.limited(x, lower=y),
    "minimum": lambda x, y: functions.limited(x, upper=y),
    "clip": lambda a, a_min, a_max: functions.limited(a, a_min, a_max),
    "rint": functions.rounded,
    "round": lambda a, decimals=0: functions.rounded(a, decimals),
    "digitize": functions.digitized,
    "interp": functions.interpolated,
    "logical_and": _AND,
    "logical_or": _OR,
    "logical_not": values.negated,
    "isin": lambda element, test_elements: values.isin(element, test_elements),
    "select": values.select,
    "where": lambda condition, x, y: values.select([condition], [x], y),
}
_METHODS: dict[str, Callable[..., Any]] = {
    "abs": _FUNCTIONS["abs"],
    "astype": _astype,
    "between": values.between,
    "clip": functions.limited,
    "round": functions.rounded,
    "isin": values.isin,
    "isna": values.is_missing,
    "notna": lambda x: values.negated(values.is_missing(x)),
    "fillna": lambda x, value: values.select([values.is_missing(x)], [value], x),
    "map": values.mapped,
    "replace": values.replaced,
    "mask": lambda x, cond, other: values.select([values.flag(cond)], [other], x),
    "where": lambda x, cond, other: values.select([values.flag(cond)], [x], other),
    "str.slice": values.sliced,
}


class Translator:
    """Reads one expression. What it has no exact SQL for raises `InexactError`."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        calculation = Calculation(expression.text)
        self.root, self._quoted = calculation.tree, calculation.quoted
        self._operations = calculation.operations
        self.has_blanks = bool(expression.incomplete)
        self._types = expression.types or {}
        self._is_stepped = bool(self._types) and has_steps(calculation)
        self._functions = _FUNCTIONS | (blanks.FUNCTIONS if self.has_blanks else {})
        self._methods = _METHODS | (blanks.METHODS if self.has_blanks else {})
        calls = [node for node, op in self._operations.items() if op.name in TRANSFORMS]
        learned = zip(calculation.transforms, expression.learned, strict=True)
        self.transforms = dict(zip(calls, learned, strict=True))

    def value(self, node: ast.expr) -> Any:
        """Return a `Value`, a constant, or a list or a dict of them."""
        if not _reads_a_column(node):
            constant = Calculation(ast.unparse(node)).apply({}, [])
            return _each_number(constant, _as_blank) if self.has_blanks else constant
        match node:
            case ast.Name(name):
                return self._column(self._quoted.get(name, name))
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item) for item in items]
            case ast.UnaryOp() | ast.BinOp() | ast.Compare():
                name, _, operands, _ = self._operations[node]
                return self._apply(_OPERATORS[name], operands)
            case ast.Subscript(ast.Attribute(owner, "str"), ast.Slice(start, stop)):
                ends = [end or ast.Constant(None) for end in (start, stop)]
                return self._apply(values.sliced, [owner, *ends])
            case ast.Call():
                return self._call(node)
        raise InexactError("a dict that holds columns")

    def _column(self, name: str) -> Value:
        if name not in self.expression.text_columns:
            return self._number(name)
        categories = self.expression.text_columns[name]
        known = [level_label(category) for category in categories]
        level: Formula = Level(name)
        if is_ordered := name in self.expression.ordered_columns:
            level = Checked(level, among(level, [*known, MISSING]))
        return Value(level, TEXT, categories, is_ordered)

    def _number(self, name: str) -> Value:
        column = Number(name, name in (self.expression.incomplete or ()), self._is_stepped)
        match self._types.get(name), self._is_stepped:
            case "boolean", _:
                return values.flag(Value(column))
            case "float32", True:
                return Value(single(column), is_single=True)
            case "integer", True:  # the model would keep digits that a double loses
                is_short = infix(functions.unary("abs", column), "<", float(LARGEST_INTEGER))
                return Value(Checked(column, values.unless_false(is_short)))
        return Value(column)

    def _call(self, call: ast.Call) -> Value:
        if call in self.transforms:
            transform, learned = self.transforms[call]
            if not isinstance(transform, Scale):
                raise InexactError("a spline within another call")
            x = infix(number(self.value(call.args[0])), "-", learned["center"][0])
            return Value(x if learned["scale"] == [1] else infix(x, "/", learned["scale"][0]))

        name, _, operands, _ = self._operations[call]
        match call.func:
            case ast.Attribute(ast.Call(ast.Attribute(owner, "map"), [pairs]), "fillna"):
                if not self.has_blanks:
                    return self._apply(values.mapped, [owner, pairs, *operands[1:]])
        known = self._methods if name.startswith(".") else self._functions
        name = name.removeprefix("np").removeprefix(".")
        if name not in known:
            raise InexactError(f"{name}()")
        return self._apply(known[name], operands, [str(k.arg) for k in call.keywords])

    def _apply(
        self, function: Callable[..., Any], nodes: Sequence[ast.expr], keywords: Sequence[str] = ()
    ) -> Value:
        """Call a function, which takes its last arguments by these keywords."""
        split = len(nodes) - len(keywords)
        named = dict(zip(keywords, map(self.value, nodes[split:]), strict=True))
        given = [*map(self.value, nodes[:split])]
        is_single = function is not _astype and _is_single(function, given, named)
        if is_single:
            given, named = _each_number(given, _as_single), _each_number(named, _as_single)
        result = function(*given, **named)
        result = result if isinstance(result, Value) else Value(result)
        if is_single and result.kind == NUMBER and not result.is_single:
            is_exact = isinstance(result.formula, Choice)
            return Value(result.formula if is_exact else single(result.formula), is_single=True)
        return result


def _is_single(function: Callable[..., Any], given: list[Any], named: dict[str, Any]) -> bool:
    """Tell whether numpy would work in single precision, as it does unless a column is double."""
    arguments = inspect.signature(function).bind(*given, **named).arguments
    items = [
        x
        for name, each in arguments.items()
        if name not in ("cond", "condition", "condlist")
        for x in (each if isinstance(each, list | tuple) else [each])
        if isinstance(x, Value) and x.kind == NUMBER and x != blanks.BLANK
    ]
    return bool(items) and all(x.is_single for x in items)


def _each_number(x: Any, change: Callable[[float], Any]) -> Any:
    """Change a constant that is a float, or each one in a list or a dict."""
    if isinstance(x, list):
        return [_each_number(item, change) for item in x]
    if isinstance(x, dict):
        return {_each_number(k, change): _each_number(v, change) for k, v in x.items()}
    return change(x) if isinstance(x, float) else x


def _as_blank(x: float) -> Any:
    return blanks.BLANK if math.isnan(x) else x


def _as_single(x: float) -> float:
    return float(np.float32(x))


def _reads_a_column(node: ast.expr) -> bool:
    called = {each.func for each in ast.walk(node) if isinstance(each, ast.Call)}
    names = (each for each in ast.walk(node) if isinstance(each, ast.Name))
    return any(name.id != "np" and name not in called for name in names)
