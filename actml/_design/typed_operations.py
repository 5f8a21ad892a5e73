"""What the vocabulary's operations do with booleans, single precision and missing numbers.

The vocabulary itself is written for finite doubles and text. An expression that records its
columns' types runs each operation through `adapt`; one that records none runs it as it is.
"""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import is_boolean, level_label
from actml._design.vocabulary import LARGEST_INTEGER, Function, as_numbers

COMPARISONS = {"Eq", "NotEq", "Lt", "LtE", "Gt", "GtE", ".between"}
LOOKUPS = {".isin", "np.isin", ".map", ".replace"}
_LOGIC = ("BitAnd", "BitOr", "Invert")
_NUMPY_LOGIC: dict[str, Function] = {
    "np.logical_and": operator.and_,
    "np.logical_or": operator.or_,
    "np.logical_not": operator.invert,
}
LOGIC = {*_LOGIC, *_NUMPY_LOGIC}


def adapt(name: str, function: Function, has_blanks: bool) -> Function:
    """Return an operation for typed columns.

    Where the columns may be blank, NaN is pandas' ``NA``: whatever it decides is missing too.
    """
    if name in _NUMPY_LOGIC:
        return lambda *sides: _NUMPY_LOGIC[name](*map(_condition, sides))
    if name in _OWN:
        return partial(_OWN[name], function)
    if name in ("I", ".isna", ".notna"):
        return function
    if name == "np.digitize":
        function = partial(_digitize, function)
    elif name in ("FloorDiv", "Mod"):
        function = partial(_divide, function, operator.mod if name == "Mod" else operator.floordiv)
    if has_blanks and name in (*COMPARISONS, "np.digitize"):
        function = partial(_unknown_where_blank, function)
    return partial(_on_numbers, function)


def whole_numbers_as_text(x: pd.Series, dtype: str) -> pd.Series:
    """Return ``x.astype(str)`` as for integers, which one blank would have turned into floats."""
    return x.map(level_label, na_action="ignore").astype(object)


def _is_column(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray) and value.ndim == 1


def _is_boolean(value: Any) -> bool:
    if _is_column(value):
        return is_boolean(value)
    return isinstance(value, bool | np.bool_)


def _is_float(value: Any) -> bool:
    return _is_column(value) and value.dtype.kind == "f"


def _on_numbers(function: Function, *values: Any, **options: Any) -> Any:
    """Take booleans as 1 and 0, which leave a calculation in the precision that it has."""
    given = (*values, *options.values())
    dtype = np.float32 if any(_is_float(v) and v.dtype == np.float32 for v in given) else float

    def number(value: Any) -> Any:
        return value.astype(dtype) if _is_column(value) and _is_boolean(value) else value

    return function(*map(number, values), **{key: number(v) for key, v in options.items()})


def _unknown_where_blank(function: Function, *values: Any, **options: Any) -> Any:
    result = function(*values, **options)
    blanks = [np.isnan(np.asarray(v)) for v in (*values, *options.values()) if _is_float(v)]
    if not blanks:
        return result
    result = pd.Series(result, dtype="boolean" if _is_boolean(result) else float)
    return result.mask(reduce(operator.or_, blanks))


def _condition(value: Any, is_flag: bool = False) -> Any:
    """Return true, false or missing. A flag must be 0 or 1; any other number is true unless 0."""
    if not _is_column(value):
        if is_flag and not _is_boolean(value):
            raise _no_condition(value)
        return np.bool_(value)
    if value.dtype.kind == "b":
        return pd.Series(value)
    numbers = pd.Series(as_numbers(value))
    if is_flag and len(strays := numbers[numbers.notna() & ~numbers.isin([0, 1])]):
        raise _no_condition(f"{strays.iloc[0]:g}")
    return (numbers != 0).astype("boolean").mask(numbers.isna())


def _no_condition(value: object) -> ValueError:
    return ValueError(
        f"{value} is neither true nor false; put each comparison in brackets: (x > 0)"
    )


def _logic(operation: Function, *sides: Any) -> Any:
    """Combine conditions, among them flags of 0 and 1, or take the bits of integers.

    Other numbers are refused, since ``age > 25 & garage`` means ``age > (25 & garage)``.
    """
    match sides:
        case (left, int() as mask) if not any(map(_is_boolean, sides)):
            return as_numbers(operation(pd.Series(left).astype("Int64"), mask))
        case (_, _) if all(_is_column(side) and side.dtype.kind in "iu" for side in sides):
            return operation(*sides)
    result = operation(*(_condition(side, is_flag=True) for side in sides))
    return result if len(sides) == 1 or any(map(_is_boolean, sides)) else as_numbers(result)


def _select(function: Function, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    """Choose as numpy does. The choice is missing if a condition is, before any has held."""
    held, is_open, unknown = [], np.True_, np.False_
    for condition in map(_condition, condlist):
        is_blank = np.asarray(pd.isna(condition))
        held.append(condition.to_numpy(bool, na_value=False) if is_blank.ndim else condition)
        unknown, is_open = unknown | (is_open & is_blank), is_open & ~held[-1]
    *choices, default = (
        as_numbers(x) if isinstance(getattr(x, "dtype", None), pd.BooleanDtype) else x
        for x in (*choicelist, default)
    )
    result = function(held, choices, default)
    return pd.Series(result).mask(unknown) if unknown.any() else result


def _where(function: Function, condition: Any, x: Any, y: Any) -> Any:
    return _select(lambda held, choices, y: function(held[0], choices[0], y), [condition], [x], y)


def _alike(x: pd.Series, others: list[Any]) -> tuple[pd.Series, list[Any]]:
    """Give a column and the values that are to go into it one type, where pandas would mix two."""
    if _is_boolean(x):
        if all(map(_is_boolean, others)):
            return x.astype("boolean"), others
        if any(isinstance(other, str) for other in others):
            return x.astype(object), others
        x = as_numbers(x)
    if not _is_float(x):
        return x, others
    return x, [
        (other.astype(x.dtype) if _is_column(other) else float(other))
        if _is_boolean(other)
        else other
        for other in others
    ]


def _fillna(function: Function, x: pd.Series, value: Any) -> Any:
    x, (value,) = _alike(x, [value])
    return function(x, value)


def _keep_or_swap(function: Function, x: pd.Series, cond: Any, other: Any) -> Any:
    x, (other,) = _alike(x, [other])
    if not _is_column(cond):
        raise ValueError("the condition must depend on a column")
    return function(x, _condition(cond, is_flag=True).to_numpy(bool, na_value=False), other)


def _as_held(x: Any, sought: Any) -> Any:
    """Return constants as a column would hold them: 0.2 in single precision, or True as 1."""
    if isinstance(sought, list):
        return [_as_held(x, each) for each in sought]
    if isinstance(sought, dict):
        return {_as_held(x, key): value for key, value in sought.items()}
    if _is_float(x) and isinstance(sought, int | float):
        return x.dtype.type(sought)
    if _is_column(x) and x.dtype.kind == "b" and isinstance(sought, int | float):
        return bool(sought) if sought in (0, 1) else sought
    return sought


def _digitize(function: Function, x: Any, bins: Any, right: bool = False) -> Any:
    return function(x, _as_held(x, bins), right)


def _isin(function: Function, x: pd.Series, values: Any) -> Any:
    return function(x, _as_held(x, values))


def _numpy_isin(function: Function, element: Any, test_elements: Any) -> Any:
    return _on_numbers(function, element, _as_held(element, test_elements))


def _map(function: Function, x: pd.Series, arg: Any) -> Any:
    x = as_numbers(x) if _is_boolean(x) else x
    return function(x, _as_held(x, arg))


def _replace(function: Function, x: pd.Series, to_replace: Any, *value: Any) -> Any:
    if isinstance(to_replace, dict) and not value:
        to_replace, value = list(to_replace), (list(to_replace.values()),)
    if len(value) != 1:
        raise ValueError("replace takes a dict, or what to replace and what to put in its place")
    is_list = isinstance(value[0], list)
    x, new = _alike(x, value[0] if is_list else [value[0]])
    return function(x, _as_held(x, to_replace), new if is_list else new[0])


def _astype(function: Function, x: pd.Series, dtype: str) -> Any:
    if dtype == "bool" and (x.dtype.kind in "fb" or _is_boolean(x)):
        return _condition(x)
    if dtype == "int" and x.isna().any():
        return np.trunc(as_numbers(x))
    return function(x, dtype).mask(x.isna()) if dtype == "str" else function(x, dtype)


def _divide(function: Function, exact: Function, left: Any, right: Any) -> Any:
    """Divide integers that are too long for a float as integers."""
    is_whole = _is_column(left) and left.dtype.kind in "iu" and type(right) is int
    return exact(left, right) if is_whole and 0 < right < LARGEST_INTEGER else function(left, right)


def _false_where_blank(function: Function, x: pd.Series, pat: Any) -> Any:
    return function(x, tuple(pat) if isinstance(pat, list) else pat).eq(True)


_OWN: dict[str, Function] = {
    **dict.fromkeys(_LOGIC, _logic),
    "np.select": _select,
    "np.where": _where,
    "np.isin": _numpy_isin,
    ".astype": _astype,
    ".fillna": _fillna,
    ".where": _keep_or_swap,
    ".mask": _keep_or_swap,
    ".isin": _isin,
    ".map": _map,
    ".replace": _replace,
    ".str.startswith": _false_where_blank,
    ".str.endswith": _false_where_blank,
}
