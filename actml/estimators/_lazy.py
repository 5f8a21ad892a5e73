"""Predict a Dask frame partition by partition, when its result is asked for."""

import copy
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._parts import is_dask

_Method = TypeVar("_Method", bound=Callable[..., Any])


def by_partition(method: _Method) -> _Method:
    """Make a method of X return a lazy column for a Dask frame."""
    return _lazy(method, lambda model: pd.Series(name="prediction", dtype=float))


def by_partition_and_peril(method: _Method) -> _Method:
    """Make a method of X return a lazy frame for a Dask frame, with a column for each peril."""
    return _lazy(method, lambda model: pd.DataFrame(columns=model.perils_, dtype=float))


def _lazy(method: _Method, empty: Callable[[Any], Any]) -> _Method:
    @wraps(method)
    def either(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        check_is_fitted(self)
        # A copy, so that a later fit cannot change what has been promised.
        work = partial(_on_partition, copy.copy(self), method.__name__, empty(self))
        return X.map_partitions(work, meta=empty(self))

    return cast(_Method, either)


def _on_partition(model: Any, method: str, empty: Any, rows: pd.DataFrame) -> Any:
    if len(rows) == 0:
        return empty.set_axis(rows.index)
    values = getattr(model, method)(rows)
    if empty.ndim == 1:
        return pd.Series(values, rows.index, name=empty.name)
    return pd.DataFrame(values, rows.index, empty.columns)
