"""The operations that give a value for a missing number, in an expression that may meet one.

There the model treats a missing number as SQL treats NULL. But the SQL also gives NULL for an
infinite result, which must not be taken for a blank; so these operations check that there is none.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from actml._design.columns import MISSING
from actml.io._tariff import functions, values
from actml.io._tariff.formulas import (
    COMPARISON,
    NULL,
    Checked,
    Choice,
    Formula,
    SqlOperation,
    function,
    walk,
)
from actml.io._tariff.values import CONDITION, TEXT, InexactError, Value, condition, number

BLANK = Value(NULL)


def null_if_blank(x: Formula) -> Formula:
    """Return a formula that is NULL only for a blank, since the premium is NULL at its poles."""
    for inner in list(walk(x)):
        if isinstance(inner, SqlOperation) and inner.pole is not None:
            x = Checked(x, SqlOperation(f"({inner.pole}) IS NOT TRUE", inner.operands, COMPARISON))
    return x


def spelt_out(x: Formula) -> Formula:
    """Return a formula in which people too see that a blank condition chooses nothing."""
    if isinstance(x, Checked):
        return replace(x, value=spelt_out(x.value))
    if not isinstance(x, SqlOperation):
        return x
    template = x.guarded if isinstance(x, Choice) and x.guarded else x.template
    return replace(x, template=template, operands=tuple(map(spelt_out, x.operands)))


def or_else(x: Formula, *others: Formula) -> Formula:
    """Return the first of some values that is not blank."""
    places = ", ".join(["{}"] * (1 + len(others)))
    return function(f"COALESCE({places})", *map(null_if_blank, (x, *others)))


def _is_missing(x: Value) -> Value:
    if x.kind == TEXT:
        return values.is_missing(x)
    return Value(SqlOperation("({}) IS NULL", (null_if_blank(x.formula),), COMPARISON), CONDITION)


def _is_there(x: Value) -> Value:
    return values.negated(_is_missing(x))


def _holds(x: Value) -> Value:
    return Value(
        SqlOperation("({}) IS TRUE", (null_if_blank(condition(x)),), COMPARISON), CONDITION
    )


def _filled(x: Value, value: Any) -> Any:
    if x.kind == TEXT:
        return _select([values.is_missing(x)], [value], x)
    if values.is_condition(x) and values.is_condition(value):
        return Value(or_else(condition(x), condition(value)), CONDITION)
    return or_else(number(x), number(value))


def _isin(x: Value, listed: Any) -> Value:
    if not isinstance(listed, list) or BLANK not in listed:
        return _holds(values.isin(x, listed))
    found = _holds(values.isin(x, [each for each in listed if each != BLANK]))
    return values.logical("OR", found, _is_missing(x))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Value:
    chosen = values.select(condlist, choicelist, default)
    return (
        replace(chosen, formula=or_else(chosen.formula, MISSING)) if chosen.kind == TEXT else chosen
    )


def _passing_blanks(extreme: str) -> Callable[[Any, Any], Formula]:
    return lambda x, y: or_else(functions.limited(x, **{extreme: y}), number(x), number(y))


def _with_fixed_limits(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(x: Value, *limits: Any, **options: Any) -> Any:
        if any(isinstance(limit, Value) for limit in (*limits, *options.values())):
            raise InexactError("limits that are columns, beside numbers that may be blank")
        return method(x, *limits, **options)

    return call


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "isnan": _is_missing,
    "isfinite": _is_there,
    "fmax": _passing_blanks("lower"),
    "fmin": _passing_blanks("upper"),
    "isin": lambda element, test_elements: _holds(values.isin(element, test_elements)),
    "select": _select,
    "where": lambda condition, x, y: _select([condition], [x], y),
}
METHODS: dict[str, Callable[..., Any]] = {
    "between": _with_fixed_limits(values.between),
    "clip": _with_fixed_limits(functions.limited),
    "isin": _isin,
    "isna": _is_missing,
    "notna": _is_there,
    "fillna": _filled,
    "map": lambda x, arg: values.mapped(x, arg, isin=_isin),
    "replace": lambda x, to_replace, *value: values.replaced(x, to_replace, *value, isin=_isin),
    "mask": lambda x, cond, other: _select([_holds(values.flag(cond))], [other], x),
    "where": lambda x, cond, other: _select([_holds(values.flag(cond))], [x], other),
}
