"""What a scorer reads from X and y, which stays lazy if they are Dask frames."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from actml._design.observations import read_total
from actml._design.table import Table
from actml._parts import is_dask
from actml._types import Column


def amounts_in(
    X: Any, column: Column, role: str, open_table: Callable[[Any], Table] = Table
) -> Any:
    """Return a column of amounts. The measure checks a lazy one as it reads each partition."""
    if not is_dask(X):
        return open_table(X).amounts(column, role)
    header = open_table(pd.DataFrame(0.0, index=[0], columns=X.columns))
    return X[X.columns[header.names.index(header.resolve(column, role))]]


def total_of(values: Any, predicted: Any) -> Any:
    """Add up the perils of each row that was predicted."""
    if not is_dask(values):
        return read_total(values, len(predicted))
    return values.map_partitions(_partition_total, meta=(None, float))


def _partition_total(values: Any) -> pd.Series:
    # Dask's own sum would take a missing loss for 0.
    total = read_total(values, len(values)) if len(values) else None
    return pd.Series(total, index=values.index, dtype=float)
