"""Predict a Dask frame partition by partition, when its result is asked for."""

import copy
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.observations import empty_like
from actml._parts import is_dask

_Method = TypeVar("_Method", bound=Callable[..., Any])


def by_partition(method: _Method) -> _Method:
    """Make a method of X return a lazy column for a Dask frame."""
    return _lazy(method, by_peril=False)


def by_partition_and_peril(method: _Method) -> _Method:
    """Make a method of X return a lazy frame for a Dask frame, with a column for each peril."""
    return _lazy(method, by_peril=True)


def interval_by_partition(model: Any, X: Any, confidence: float) -> Any:
    """Return `predict_interval` of a Dask frame, as a lazy frame."""
    return _lazily(model, X, "predict_interval", ["lower", "upper"], confidence)


def _lazy(method: _Method, by_peril: bool) -> _Method:
    @wraps(method)
    def either(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        check_is_fitted(self)
        if by_peril:
            return _lazily(self, X, method.__name__, self.perils_)
        return _lazily(self, X, method.__name__, ["prediction"])["prediction"]

    return cast(_Method, either)


def _lazily(model: Any, X: Any, method: str, columns: list[str], *options: Any) -> Any:
    names = {f"\0{name}": name for name in columns}
    # A copy, so that a later fit cannot change what has been promised.
    work = partial(_with_predictions, copy.copy(model), method, options, list(names))
    # Every column passes through. Otherwise Dask computes the frame once for the predictions
    # and again for whatever they are set beside, and after a merge the orders would differ.
    scored = X.map_partitions(work, meta=work(empty_like(X)))
    return scored[list(names)].rename(columns=names)


def _with_predictions(
    model: Any, method: str, options: tuple[Any, ...], names: list[str], rows: pd.DataFrame
) -> Any:
    values = np.asarray(getattr(model, method)(rows, *options)) if len(rows) else np.empty(0)
    return rows.assign(**dict(zip(names, values.reshape(-1, len(names)).T, strict=True)))
