"""numpy arrays as JSON data, to the last bit."""

import base64
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from actml.io._model_files.faults import Budget

# More floats than this are packed. Coefficients and credibility tables stay legible, while a wide
# covariance takes half the space, and no Python object for each number.
_MOST_LISTED = 100_000
_NOT_FINITE = ("nan", "inf", "-inf")
_DTYPES = re.compile(
    r"bool|u?int(8|16|32|64)|float(16|32|64)|str|object|(datetime|timedelta)64\[[a-zA-Z]{1,2}\]"
)
# The types of JSON value that each kind of dtype is written as.
_WRITTEN_AS: dict[str, set[type]] = {"b": {bool}, "U": {str}, "f": {float, str}}
_WRITTEN_AS |= {kind: {int} for kind in "iumM"}


def dtype_name(dtype: np.dtype[Any]) -> str:
    """Return a dtype's name in a file."""
    name = "str" if dtype.kind == "U" else dtype.name
    read_dtype(name)
    return name


def read_dtype(name: Any) -> np.dtype[Any]:
    """Return the dtype that a file names."""
    if not (isinstance(name, str) and _DTYPES.fullmatch(name)):
        raise ValueError(f"the dtype {name!s:.30} is not supported")
    return np.dtype(name)


def charge(array: np.ndarray, budget: Budget) -> None:
    """Count an array against the limits."""
    budget.spend(in_memory=array.nbytes)
    if _is_packed(array):
        n_bytes = sum(row[_span(row)].nbytes for row in array.reshape(_grid(array.shape)))
        budget.spend(in_file=n_bytes * 4 // 3)
    else:
        budget.spend(n_values=array.size)


def write_array(array: np.ndarray, write: Callable[[Any], Any], may_halve: bool) -> dict[str, Any]:
    """Return an array's entries. `write` encodes the items of an array of objects.

    From format 2, a large symmetric matrix is stored as its lower triangle.
    """
    entries: dict[str, Any] = {"dtype": dtype_name(array.dtype), "shape": list(array.shape)}
    if np.isfortran(array):  # the order of a sum, and so its last bit, can follow the layout
        entries["order"] = "F"
    rows = array.reshape(_grid(array.shape))
    if _is_packed(array):
        bits = array.view(np.uint64)
        if may_halve and array.ndim == 2 and np.array_equal(bits, bits.T):
            return entries | {"lower": [_pack(row[: j + 1]) for j, row in enumerate(rows)]}
        return entries | {"packed": [_pack(row) for row in rows]}
    listed = [_list(row, write) for row in rows]
    return entries | {"values": listed if array.ndim > 1 else listed[0]}


def read_array(entries: dict[str, Any], read: Callable[[Any], Any], budget: Budget) -> np.ndarray:
    """Return the array that `write_array` described."""
    form = next((key for key in ("packed", "lower") if key in entries), "values")
    if entries.keys() - {"order"} != {"dtype", "shape", form}:
        raise ValueError("an array needs a dtype, a shape and values")
    dtype, shape = read_dtype(entries["dtype"]), entries["shape"]
    if not (isinstance(shape, list) and all(type(n) is int and n >= 0 for n in shape)):
        raise ValueError("the shape is not a list of lengths")
    n_rows, width = _grid(shape)
    if form == "lower" and shape != [width, width]:
        raise ValueError("a symmetric matrix is not square")
    rows = [entries[form]] if form == "values" and len(shape) < 2 else entries[form]
    if not isinstance(rows, list) or len(rows) != n_rows:
        raise ValueError("the number of rows does not fit the shape")

    if form != "values":
        budget.spend(in_memory=8 * n_rows * width)
        array = np.zeros((n_rows, width))
        for j, (start, text) in enumerate(rows):
            _unpack(start, text, array[j, : j + 1] if form == "lower" else array[j])
            if form == "lower":
                array[:j, j] = array[j, :j]
        array = array.astype(dtype, casting="no", copy=False)
    elif all(isinstance(row, list) and len(row) == width for row in rows):
        array = _unlist([value for row in rows for value in row], dtype, read, budget)
    else:
        raise ValueError("the number of values does not fit the shape")
    return np.asarray(array.reshape(shape), order=entries.get("order", "C"))


def read_float(value: Any) -> float:
    """Return a float that is written as a number, or as a word where JSON has none."""
    if not (isinstance(value, float) or value in _NOT_FINITE):
        raise ValueError("a value is not a number")
    return float(value)


def _grid(shape: Any) -> tuple[int, int]:
    """Return the number and length of an array's rows, which run along its last axis."""
    if len(shape) > 8:
        raise ValueError("an array has too many axes")
    return math.prod(shape[:-1]), math.prod(shape[-1:])


def _is_packed(array: np.ndarray) -> bool:
    return array.dtype == float and array.size > _MOST_LISTED


def _list(row: np.ndarray, write: Callable[[Any], Any]) -> list[Any]:
    if row.dtype == object:
        return [item if type(item) is str else write(item) for item in row]
    if row.dtype.kind == "f":
        return [x if math.isfinite(x) else str(x) for x in row.tolist()]
    return (row.astype(np.int64) if row.dtype.kind in "mM" else row).tolist()


def _unlist(
    values: list[Any], dtype: np.dtype[Any], read: Callable[[Any], Any], budget: Budget
) -> np.ndarray:
    if dtype.kind == "O":
        budget.spend(in_memory=8 * len(values))
        return np.fromiter(map(read, values), object, len(values))
    if not set(map(type, values)) <= _WRITTEN_AS[dtype.kind]:
        raise ValueError(f"a value is not of type {dtype_name(dtype)}")
    size = 4 * max(map(len, values), default=0) if dtype.kind == "U" else dtype.itemsize
    budget.spend(in_memory=size * len(values))
    with np.errstate(over="raise"):
        return np.array([*map(read_float, values)] if dtype.kind == "f" else values, dtype)


def _span(row: np.ndarray) -> slice:
    """Leave out the zeros at each end, which are nearly all of a penalty matrix."""
    used = np.flatnonzero((row != 0) | np.signbit(row))
    return slice(int(used[0]), used[-1] + 1) if len(used) else slice(0, 0)


def _pack(row: np.ndarray) -> list[Any]:
    span = _span(row)
    return [span.start, base64.b64encode(row[span].astype("<f8").tobytes()).decode()]


def _unpack(start: Any, text: Any, row: np.ndarray) -> None:
    values = np.frombuffer(base64.b64decode(text, validate=True), "<f8")
    if type(start) is not int or not 0 <= start <= len(row) - len(values):
        raise ValueError("a packed row does not fit the shape")
    row[start : start + len(values)] = values
