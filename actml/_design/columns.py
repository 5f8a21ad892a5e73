"""Read one column, as finite numbers or as the levels of a factor."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype

from actml._design.messages import faulty_rows
from actml._parts import refuse_dask
from actml._types import Floats, Integers

MISSING = "(missing)"
_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
_DIGITS = re.compile(r"([0-9]+)")
_NUMBER_TYPES = (Real, Decimal, np.bool_)


@dataclass(frozen=True)
class Levels:
    """A factor: each row's position among labels, some of which may have no row."""

    codes: Integers
    labels: list[str]
    is_ordered: bool = False  # the column declared the order of its levels
    is_text: bool = True  # the labels are the column's own values, and not how they print
    usual_base: str | None = None  # where the type has one, whatever the weights

    def codes_among(self, labels: Sequence[str]) -> Integers:
        """Return each row's position among other labels, or -1."""
        if self.labels == labels[: len(self.labels)]:
            return self.codes
        position = {label: i for i, label in enumerate(labels)}
        return np.array([position.get(label, -1) for label in self.labels], np.int32).take(
            self.codes
        )


def is_text(column: pd.Series) -> bool:
    """Tell whether a column is a factor without being declared one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return infer_dtype(column, skipna=True) in ("string", "bytes", "interval")


def is_boolean(column: Any) -> bool:
    """Tell whether every value that is not missing is true or false."""
    return infer_dtype(column, skipna=True) == "boolean"


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether every value that is not missing is a number."""
    return infer_dtype(column, skipna=True) in _NUMERIC


def as_series(values: Any, what: str) -> pd.Series:
    """Take a list, an array or a column from any frame library."""
    if isinstance(values, pd.Series):
        if isinstance(values.dtype, pd.ArrowDtype):
            return _from_arrow(pa.array(values)).set_axis(values.index)
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return as_series(pd.Series(values), what)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_arrow(values)
    refuse_dask(values, what)
    foreign = nw.from_native(values, allow_series=True, pass_through=True)
    if isinstance(foreign, nw.Series):
        return _from_arrow(foreign.to_arrow())
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{what} must have one value a row, but its shape is {array.shape}")
    return pd.Series(array, copy=False)


def _from_arrow(values: pa.Array | pa.ChunkedArray) -> pd.Series:
    # narwhals' own to_pandas goes through numpy, where a null in a dictionary becomes some other
    # level, and long integer codes beside a null are rounded into one another.
    return values.to_pandas(integer_object_nulls=True)


def as_column(values: Any, what: str, n_rows: int | None) -> pd.Series:
    """Take a vector that must have a given length."""
    column = as_series(values, what)
    if n_rows is not None and len(column) != n_rows:
        raise ValueError(
            f"{what} has {len(column):,} values for {n_rows:,} rows; pass one value for each row"
        )
    return column


def read_vector(values: Any, what: str, n_rows: int | None = None, signed: bool = True) -> Floats:
    """Read a vector of any kind as finite numbers."""
    return read_numbers(as_column(values, what, n_rows), what, signed)


def as_floats(column: pd.Series, what: str) -> Floats:
    """Return a column as floats, with NaN for a blank, or say which rows are not numbers."""
    if column.dtype.kind not in "fiub":
        column = column.astype(object)
        if not holds_numbers(column):
            _refuse_non_numbers(column, what)
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy(dtype=float)
    return column.to_numpy(dtype=float, na_value=np.nan)


def read_numbers(column: pd.Series, what: str, signed: bool = True) -> Floats:
    """Return a column as floats, or say which rows are not finite numbers."""
    numbers = as_floats(column, what)
    if not np.isfinite(numbers).all():
        missing = np.isnan(numbers)
        state = "missing (NaN)" if missing.any() else "infinite"
        rows = missing if missing.any() else np.isinf(numbers)
        raise ValueError(
            f"{what} is {state} in {faulty_rows(rows, column.index)}; fill or drop them"
        )
    if not signed and (negative := numbers < 0).any():
        raise ValueError(
            f"{what} is negative in {faulty_rows(negative, column.index)}; correct or drop them"
        )
    return numbers


def _refuse_non_numbers(column: pd.Series, what: str) -> None:
    stray = column.notna().to_numpy() & [not isinstance(cell, _NUMBER_TYPES) for cell in column]
    if not stray.any():
        return
    # Among numbers stored as text, the cell worth showing is the one that is no number at all.
    wordy = stray & pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
    shown = wordy if wordy.any() else stray
    as_factor = ", or list the column as categorical" if what.startswith("feature") else ""
    raise ValueError(
        f"{what} must hold numbers, but has values such as {column[shown].iloc[0]!r} in "
        f"{faulty_rows(shown, column.index)}; convert them to numbers{as_factor}"
    )


def read_levels(column: pd.Series) -> Levels:
    """Return a column's codes and labels, with missing values as a last level of their own.

    An ordered categorical keeps its order. Anything else is sorted, so that neither the kind of
    frame nor the order of the rows shows in a result.
    """
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if categorical:
        codes, values = column.array.codes, column.array.categories
    else:
        codes, values = pd.factorize(column)
    # A list would widen single precision, whose digits would then show in the labels.
    listed = values.to_numpy() if values.dtype.kind == "f" else values.tolist()
    found = [value if type(value) is str else level_label(value) for value in listed]
    as_written = any(isinstance(value, str | bytes) for value in listed)
    if codes.min(initial=0) < 0:
        found.append(MISSING)  # where a code of -1 points

    labels = list(dict.fromkeys(found))
    if not (is_ordered := categorical and column.array.ordered):
        labels = _sorted(labels)
    if labels == found and MISSING not in labels:
        return Levels(codes, labels, is_ordered, as_written)
    position = {label: i for i, label in enumerate(labels)}
    codes = np.array([position[label] for label in found], np.int32).take(codes)
    return Levels(codes, labels, is_ordered, as_written)


def merge_labels(name: str, lists: Sequence[list[str]], is_ordered: bool) -> list[str]:
    """Return the labels of all partitions, as `read_levels` would give them for the whole."""
    labels = list(dict.fromkeys(label for each in lists for label in each))
    if not is_ordered:
        return labels if len(lists) == 1 else _sorted(labels)
    if len({tuple(label for label in each if label != MISSING) for each in lists}) > 1:
        raise ValueError(
            f"the ordered column {name!r} has different categories in different partitions; "
            "declare them for all, with cat.set_categories"
        )
    return labels


def read_groups(column: pd.Series, what: str) -> Integers:
    """Return each row's cluster, numbered from 0."""
    codes, groups = number_groups(column, what)
    check_group_count(len(groups), what)
    return codes


def number_groups(column: pd.Series, what: str) -> tuple[Integers, pd.Index]:
    """Return each row's place among a column's distinct values, and those values."""
    codes, groups = pd.factorize(column)
    if (missing := codes < 0).any():
        raise ValueError(
            f"{what} is missing in {faulty_rows(missing, column.index)}; fill or drop them"
        )
    return codes, groups


def check_group_count(count: int, what: str) -> None:
    """Refuse clusters too few for a standard error."""
    if count < 2:
        raise ValueError(f"{what} has one value, and a standard error needs many; choose another")


def holds_codes(column: pd.Series) -> bool:
    """Tell whether a factor's levels are numbers."""
    values = getattr(column.dtype, "categories", column)
    return infer_dtype(values, skipna=True) in ("integer", "floating")


def level_index(labels: pd.Index, as_numbers: bool) -> pd.Index:
    """Return levels for a user to look up: as numbers if the column had them, else as text."""
    return pd.to_numeric(labels) if as_numbers and MISSING not in labels else labels


def level_label(value: Any) -> str:
    """Name a level. 3, 3.0 and '3' are one level, since one missing value turns ints to floats."""
    if pd.isna(value) is True:
        return MISSING
    if isinstance(value, Decimal):
        value = int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _sorted(labels: list[str]) -> list[str]:
    """Sort labels in their natural order, which for many codes of digits alone is found quickly."""
    if (signs := "".join(labels)).isascii() and signs.isdecimal() and all(labels):
        return sorted(sorted(labels), key=float)
    return sorted(labels, key=_natural_order)


def _natural_order(label: str) -> tuple[Any, ...]:
    """Put numbers in order of size, 'B2' before 'B10', and the missing level last."""
    if _NUMBER.fullmatch(label):
        return (0, float(label), label)
    parts = _DIGITS.split(label)
    words = [float(part) if i % 2 else part for i, part in enumerate(parts)]
    return (2 if label == MISSING else 1, words, label)
