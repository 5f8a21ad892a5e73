"""Restate the Python in a model's formula as SQL with the same value."""

import ast
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from actml._design.calculation import Calculation, parse
from actml._design.columns import MISSING, level_label
from actml._design.formula import Expression
from actml._design.transforms import TRANSFORMS, Learned, Scale, Transform
from actml.io._tariff import functions, values
from actml.io._tariff.formulas import Checked, Formula, Level, Number, among, infix
from actml.io._tariff.values import CONDITION, TEXT, InexactError, Value, is_text, number


def _of_numbers(function: Callable[..., Formula]) -> Callable[..., Formula]:
    return lambda *arguments: function(*map(number, arguments))


def _arithmetic(symbol: str) -> Callable[..., Formula]:
    return lambda left, right: infix(number(left), symbol, number(right))


def _add(left: Any, right: Any) -> Any:
    return values.joined(left, right) if is_text(left) else _arithmetic("+")(left, right)


def _bitwise(function: Callable[..., Value]) -> Callable[..., Value]:
    """Wrap & | or ~, which on whole numbers would work bit by bit."""

    def call(*sides: Any) -> Value:
        if not all(isinstance(side, Value) and side.kind == CONDITION for side in sides):
            raise InexactError("& | or ~ on anything but conditions")
        return function(*sides)

    return call


def _astype(x: Value, dtype: str) -> Any:
    if dtype == "str":
        raise InexactError("astype(str)")
    if dtype == "bool":
        return Value(values.condition(x), CONDITION)
    return functions.unary("trunc", number(x)) if dtype == "int" else number(x)


_AND, _OR = partial(values.logical, "AND"), partial(values.logical, "OR")
_SYMBOLS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=", ast.NotEq: "<>"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{sign: partial(values.compare, symbol) for sign, symbol in _SYMBOLS.items()},
    ast.Add: _add,
    ast.Sub: _arithmetic("-"),
    ast.Mult: _arithmetic("*"),
    ast.Div: _arithmetic("/"),
    ast.FloorDiv: _of_numbers(functions.quotient),
    ast.Mod: _of_numbers(functions.remainder),
    ast.Pow: _of_numbers(functions.power),
    ast.USub: partial(_arithmetic("-"), 0),
    ast.UAdd: number,
    ast.BitAnd: _bitwise(_AND),
    ast.BitOr: _bitwise(_OR),
    ast.Invert: _bitwise(values.negated),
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
    "mod": _OPERATORS[ast.Mod],
    "power": _OPERATORS[ast.Pow],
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
    "mask": lambda x, cond, other: values.select([cond], [other], x),
    "where": lambda x, cond, other: values.select([cond], [x], other),
    "str.slice": values.sliced,
}


class Translator:
    """Reads one expression. What it has no exact SQL for raises `InexactError`."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.root, self._quoted = parse(expression.text)
        calls = [node for node in _in_running_order(self.root) if _callee(node) in TRANSFORMS]
        learned = zip(Calculation(expression.text).transforms, expression.learned, strict=True)
        self.transforms: dict[ast.AST, tuple[Transform, Learned]] = dict(
            zip(calls, learned, strict=True)
        )

    def value(self, node: ast.expr) -> Any:
        """Return a `Value`, a constant, or a list or a dict of them."""
        if not _reads_a_column(node):
            return Calculation(ast.unparse(node)).apply({}, [])
        match node:
            case ast.Name(name):
                return self._column(self._quoted.get(name, name))
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item) for item in items]
            case ast.UnaryOp(sign, operand):
                return self._apply(_OPERATORS[type(sign)], [operand])
            case ast.BinOp(left, sign, right):
                return self._apply(_OPERATORS[type(sign)], [left, right])
            case ast.Compare(left, [comparison], [right]):
                return self._apply(_OPERATORS[type(comparison)], [left, right])
            case ast.Subscript(ast.Attribute(owner, "str"), ast.Slice(start, stop)):
                ends = [end or ast.Constant(None) for end in (start, stop)]
                return self._apply(values.sliced, [owner, *ends])
            case ast.Call():
                return self._call(node)
        raise InexactError("a dict that holds columns")

    def _column(self, name: str) -> Value:
        if name not in self.expression.text_columns:
            return Value(Number(name))
        categories = self.expression.text_columns[name]
        known = [level_label(category) for category in categories]
        level: Formula = Level(name)
        if is_ordered := name in self.expression.ordered_columns:
            level = Checked(level, among(level, [*known, MISSING]))
        return Value(level, TEXT, categories, is_ordered)

    def _call(self, call: ast.Call) -> Value:
        if call in self.transforms:
            transform, learned = self.transforms[call]
            if not isinstance(transform, Scale):
                raise InexactError("a spline within another call")
            x = infix(number(self.value(call.args[0])), "-", learned["center"][0])
            return Value(x if learned["scale"] == [1] else infix(x, "/", learned["scale"][0]))

        arguments, options = call.args, {str(k.arg): k.value for k in call.keywords}
        match call.func:
            case ast.Attribute(ast.Call(ast.Attribute(owner, "map"), [pairs]), "fillna"):
                return self._apply(values.mapped, [owner, pairs, *arguments, *options.values()])
            case ast.Name(name) | ast.Attribute(ast.Name("np"), name):
                known = _FUNCTIONS
            case ast.Attribute(ast.Attribute(owner, "str"), name):
                known, name, arguments = _METHODS, f"str.{name}", [owner, *arguments]
            case ast.Attribute(owner, "astype" as name):  # int names a type here, and no column
                (kind,) = (*arguments, *options.values())
                dtype = ast.Constant(kind.id) if isinstance(kind, ast.Name) else kind
                known, arguments, options = _METHODS, [owner, dtype], {}
            case ast.Attribute(owner, name):
                known, arguments = _METHODS, [owner, *arguments]
        if name not in known:
            raise InexactError(f"{name}()")
        return self._apply(known[name], arguments, options)

    def _apply(
        self,
        function: Callable[..., Any],
        arguments: list[ast.expr],
        options: dict[str, ast.expr] | None = None,
    ) -> Value:
        named = {name: self.value(node) for name, node in (options or {}).items()}
        result = function(*map(self.value, arguments), **named)
        return result if isinstance(result, Value) else Value(result)


def _callee(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _in_running_order(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        yield from _in_running_order(child)
    yield node


def _reads_a_column(node: ast.expr) -> bool:
    called = {each.func for each in ast.walk(node) if isinstance(each, ast.Call)}
    names = (each for each in ast.walk(node) if isinstance(each, ast.Name))
    return any(name.id != "np" and name not in called for name in names)
