"""The kinds of plain value: Python's containers and dates, numpy's scalars and pandas' tables.

A value takes the first kind that it is an instance of.
"""

import datetime
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from actml.io._model_files import arrays
from actml.io._model_files.faults import Budget
from actml.io._model_files.schema import Codes, Kind

_Column: TypeAlias = np.ndarray | ExtensionArray
_ZONE = r"UTC([+-]\d\d:\d\d)?|(?!dateutil)[A-Za-z]+(/[\w+-]+){0,2}"
_COLUMN_TYPES = re.compile(
    r"str|string|boolean|U?Int\d+|Float\d+|\w+\[pyarrow\]|period\[[\w-]+\]"
    rf"|interval\[(\w+|\w+\[\w+\]), \w+\]|datetime64\[\w+, ({_ZONE})\]"
)
_GENERATORS = {"PCG64": np.random.PCG64, "MT19937": np.random.MT19937}


def _value(name: str, cls: Any, build: Callable[..., Any], /, **fields: Any) -> Kind:
    """Define a kind by each field's type, and a function to read any that is no attribute."""
    pairs = {n: f if isinstance(f, tuple) else (f, attrgetter(n)) for n, f in fields.items()}
    types = {field: expected for field, (expected, _) in pairs.items()}

    def take_apart(value: Any) -> dict[str, Any]:
        return {field: get(value) for field, (_, get) in pairs.items()}

    return Kind(name, cls, types, take_apart=take_apart, build=build)


def _collection(cls: type) -> Kind:
    return _value(cls.__name__, cls, lambda items: cls(items), items=(list, list))


def _text(name: str, cls: type, write: Callable[[Any], str], read: Callable[[str], Any]) -> Kind:
    return _value(name, cls, lambda value: read(value), value=(str, write))


def _range(start: int, stop: int, step: int) -> range:
    Budget().spend(n_values=len(numbers := range(start, stop, step)))
    return numbers


def _scalar(dtype: str, value: Any) -> Any:
    with np.errstate(over="raise"):
        return np.array(value, arrays.read_dtype(dtype))[()]


def _timestamp(value: str, unit: str, zone: str | None) -> pd.Timestamp:
    if zone is not None and not re.fullmatch(_ZONE, zone):
        raise ValueError(f"the time zone {zone:.40} is not supported")
    moment = pd.Timestamp(value).as_unit(unit)
    return moment if zone is None else moment.tz_convert(zone)


def _values_of(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _column(dtype: str, values: list[Any]) -> Any:
    if not _COLUMN_TYPES.fullmatch(dtype):
        raise ValueError(f"the dtype {dtype:.40} is not supported")
    return _values_of(pd.Series(values, dtype=dtype))


def _series(name: Any, index: pd.Index, values: Any) -> pd.Series:
    if values.shape != index.shape:
        raise ValueError("a column is not as long as its index")
    return pd.Series(values, index, values.dtype, name)


def _frame(index: pd.Index, columns: pd.Index, values: list[Any]) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    frame = pd.DataFrame({j: _series(j, rows, column) for j, column in enumerate(values)}, rows)
    return frame.set_axis(index).set_axis(columns, axis=1)


def _bits(state: dict[str, Any]) -> Any:
    if state["bit_generator"] not in _GENERATORS:
        raise ValueError("this generator is not supported; give random_state as a whole number")
    if not 0 <= state["state"].get("pos", 0) <= 624:  # numpy would read outside its table
        raise ValueError("the generator's position is out of range")
    bits = _GENERATORS[state["bit_generator"]]()
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    random = np.random.RandomState(_bits(state))
    random.set_state(state)
    return random


VALUES = [
    *map(_collection, (tuple, set, frozenset)),
    _value(
        "mapping",
        Mapping,
        lambda items: dict(items),
        items=(list[list], lambda mapping: [list(item) for item in mapping.items()]),
    ),
    _value("range", range, _range, start=int, stop=int, step=int),
    _value(
        "scalar",
        (np.number, np.bool_, np.datetime64),
        _scalar,
        dtype=(str, lambda x: arrays.dtype_name(x.dtype)),
        value=(float | bool, lambda x: (x.astype(np.int64) if x.dtype.kind in "mM" else x).item()),
    ),
    _text("bytes", bytes, bytes.hex, bytes.fromhex),
    _text("decimal", Decimal, str, Decimal),
    _value("NA", type(pd.NA), lambda: pd.NA),
    _value("NaT", type(pd.NaT), lambda: pd.NaT),
    _value(
        "timestamp",
        pd.Timestamp,
        _timestamp,
        value=(str, lambda x: x.isoformat()),
        unit=str,
        zone=(str | None, lambda x: x.tz and str(x.tz)),
    ),
    _text("datetime", datetime.datetime, lambda x: x.isoformat(), datetime.datetime.fromisoformat),
    _text("date", datetime.date, lambda x: x.isoformat(), datetime.date.fromisoformat),
    _value(
        "period",
        pd.Period,
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
        ordinal=int,
        freq=(str, lambda x: x.freqstr),
    ),
    _value("interval", pd.Interval, pd.Interval, left=Any, right=Any, closed=str),
    _value(
        "categories",
        pd.CategoricalDtype,
        pd.CategoricalDtype,
        categories=pd.Index,
        ordered=(bool, lambda x: bool(x.ordered)),
    ),
    _value(
        "categorical",
        pd.Categorical,
        pd.Categorical.from_codes,
        dtype=pd.CategoricalDtype,
        codes=Codes,
    ),
    _value(
        "column",
        ExtensionArray,
        _column,
        dtype=(str, lambda x: str(x.dtype)),
        values=(list, lambda x: x.tolist()),
    ),
    _value(
        "multi_index",
        pd.MultiIndex,
        lambda levels, codes: pd.MultiIndex(levels, codes, names=[x.name for x in levels]),
        levels=(list[pd.Index], lambda x: list(x.levels)),
        codes=(list[Codes], lambda x: [np.asarray(codes) for codes in x.codes]),
    ),
    _value(
        "range_index",
        pd.RangeIndex,
        lambda name, values: pd.RangeIndex.from_range(values, name),
        name=Any,
        values=(range, lambda x: range(x.start, x.stop, x.step)),
    ),
    _value(
        "index",
        pd.Index,
        lambda name, values: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
        name=Any,
        values=(_Column, _values_of),
    ),
    _value("series", pd.Series, _series, name=Any, index=pd.Index, values=(_Column, _values_of)),
    _value(
        "table",
        pd.DataFrame,
        _frame,
        index=pd.Index,
        columns=pd.Index,
        values=(list[_Column], lambda x: [_values_of(column) for _, column in x.items()]),
    ),
    _value(
        "generator",
        np.random.Generator,
        lambda state: np.random.Generator(_bits(state)),
        state=(dict, lambda x: x.bit_generator.state),
    ),
    _value(
        "random_state",
        np.random.RandomState,
        _random_state,
        state=(dict, lambda x: x.get_state(legacy=False)),
    ),
]
