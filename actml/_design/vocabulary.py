"""The allow-list: the operators, functions and methods that a formula's expressions may use."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from actml._design.smooths import Band, SmoothCurve, SmoothSurface
from actml._design.transforms import BSpline, CyclicSpline, NaturalSpline, Polynomial, Scale

Function = Callable[..., Any]

LARGEST_INTEGER = 2**53
_MOST_DECIMALS = 20


def as_numbers(value: Any) -> Any:
    """Return floats, so that conditions add up, text cannot repeat and integers cannot explode."""
    if isinstance(value, pd.Series | np.ndarray):
        return value if value.dtype in (float, np.float32) else value.astype(float)
    if isinstance(value, str | list | dict):
        raise ValueError("arithmetic is for numbers, not for text or lists")
    return value


def _arithmetic(operation: Function) -> Function:
    def calculate(*sides: Any) -> Any:
        result = operation(*map(as_numbers, sides))
        return (
            float(result) if isinstance(result, int) and abs(result) > LARGEST_INTEGER else result
        )

    return calculate


def _add(left: Any, right: Any) -> Any:
    """Add numbers, or join text as in ``C(area + '/' + vehicle)``."""
    if {infer_dtype(np.ravel(side)) for side in (left, right)} <= {"string", "empty"}:
        return left + right
    return _arithmetic(operator.add)(left, right)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int | float) and isinstance(exponent, int | float):
        result = math.pow(base, exponent)  # overflows at once, where integers would take hours
        return int(result) if isinstance(base + exponent, int) and exponent >= 0 else result
    return base**exponent


def _numeric(function: Function, n_arguments: int) -> Function:
    """Wrap a numpy function, without the further arguments by which it would overwrite a column."""

    def call(*values: Any) -> Any:
        if len(values) != n_arguments:
            raise ValueError(f"np.{function.__name__} takes {n_arguments} here, not {len(values)}")
        return function(*map(_floats, values))

    return call


def _floats(value: Any) -> Any:
    """Return an array of floats or a plain one, which numpy does not let widen the other."""
    if isinstance(value, pd.Series | np.ndarray):
        return np.asarray(as_numbers(value))
    return np.asarray(value, dtype=float) if isinstance(value, list | None) else float(value)


def _round(a: Any, decimals: int = 0) -> Any:
    if abs(decimals) > _MOST_DECIMALS:
        raise ValueError(f"round takes at most {_MOST_DECIMALS} decimals")
    return np.round(as_numbers(a), decimals)


def _astype(column: pd.Series, dtype: str) -> pd.Series:
    if dtype not in TYPES:
        raise ValueError(f"astype takes one of {', '.join(TYPES)}")
    return column.astype(dtype)


OPERATORS: dict[type, Function] = {
    ast.Add: _add,
    ast.Sub: _arithmetic(operator.sub),
    ast.Mult: _arithmetic(operator.mul),
    ast.Div: _arithmetic(operator.truediv),
    ast.FloorDiv: _arithmetic(operator.floordiv),
    ast.Mod: _arithmetic(operator.mod),
    ast.Pow: _arithmetic(_power),
    ast.USub: _arithmetic(operator.neg),
    ast.UAdd: _arithmetic(operator.pos),
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

TRANSFORMS: dict[str, Any] = {
    "bs": BSpline,
    "cr": NaturalSpline,
    "cs": NaturalSpline,
    "cc": CyclicSpline,
    "s": SmoothCurve,
    "te": SmoothSurface,
    "band": Band,
    "poly": Polynomial,
    "scale": Scale,
    "center": lambda: Scale(scale=False),
    "standardize": lambda center=True, rescale=True, ddof=0: Scale(center, rescale, ddof),
}

CONSTANTS = {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "np.nan": np.nan}
TYPES = ("int", "float", "str", "bool")

_OF_ONE = (
    *("abs", "absolute", "sign", "floor", "ceil", "trunc", "rint", "sqrt", "cbrt", "square"),
    *("reciprocal", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh"),
    *("isnan", "isfinite", "logical_not"),
)
_OF_TWO = (
    *("minimum", "maximum", "fmin", "fmax", "power", "mod", "hypot"),
    *("add", "subtract", "multiply", "divide", "logical_and", "logical_or"),
)
_NUMPY: dict[str, Function] = {
    **{name: _numeric(getattr(np, name), 1) for name in _OF_ONE},
    **{name: _numeric(getattr(np, name), 2) for name in _OF_TWO},
    "interp": _numeric(np.interp, 3),
    "clip": lambda a, a_min, a_max: np.clip(a, a_min, a_max),
    "round": _round,
    "digitize": lambda x, bins, right=False: np.digitize(x, bins, right),
    "isin": lambda element, test_elements: np.isin(element, test_elements),
    "where": lambda condition, x, y: np.where(condition, x, y),
    "select": lambda condlist, choicelist, default=0: np.select(condlist, choicelist, default),
}
FUNCTIONS: dict[str, Function] = {
    "I": lambda x: x,
    **{name: _NUMPY[name] for name in ("abs", "exp", "exp2", "log", "log2", "log10")},
    **{f"np.{name}": function for name, function in _NUMPY.items()},
}

# Each is spelled out, so that none takes `inplace`, a regular expression or a function's name.
METHODS: dict[str, Function] = {
    "abs": lambda x: x.abs(),
    "astype": _astype,
    "between": lambda x, left, right, inclusive="both": x.between(left, right, inclusive),
    "clip": lambda x, lower=None, upper=None: x.clip(lower, upper),
    "fillna": lambda x, value: x.fillna(value),
    "isin": lambda x, values: x.isin(values),
    "isna": lambda x: x.isna(),
    "notna": lambda x: x.notna(),
    "map": lambda x, arg: x.map(dict(arg)),
    "mask": lambda x, cond, other: x.mask(cond, other),
    "where": lambda x, cond, other: x.where(cond, other),
    "replace": lambda x, to_replace, *value: x.replace(to_replace, *value[:1]),
    "round": _round,
    "str.startswith": lambda x, pat: x.str.startswith(pat),
    "str.endswith": lambda x, pat: x.str.endswith(pat),
    "str.lower": lambda x: x.str.lower(),
    "str.upper": lambda x: x.str.upper(),
    "str.strip": lambda x: x.str.strip(),
    "str.slice": lambda column, start=None, stop=None: column.str.slice(start, stop),
}

# These get a refusal of their own, since it is the idea that is wrong and not the spelling.
ACROSS_ROWS = {
    *("mean", "median", "std", "var", "sum", "min", "max", "quantile", "percentile"),
    *("rank", "cumsum", "diff", "shift", "lag"),
}

ALLOWED = (
    "a formula may use columns, constants, lists, + - * / // % **, single comparisons, & | ~, "
    f"the functions {', '.join([*TRANSFORMS, *(n for n in FUNCTIONS if '.' not in n)])}, "
    f"numpy's {', '.join(_NUMPY)}, and the methods {', '.join(METHODS)}; "
    "compute anything else as a column of X"
)
