"""What `fit` was given, whether it lies in memory or in the partitions of a Dask frame."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from actml._design.table import Table
from actml._parts import Parts, is_dask, partitions


class Sample(NamedTuple):
    """Some rows of X, with their y and their sample weights as given."""

    table: Table
    y: Any
    weight: Any


@dataclass(frozen=True)
class Samples:
    """All the rows, and what is known of them without reading any."""

    header: Table  # has the columns' names and types, and on Dask no rows
    parts: Parts[Sample]
    target: str | None  # the name of y

    def made_of(self, parts: Parts[Sample]) -> Self:
        """Return the same rows with another y and other weights, such as one peril's."""
        return replace(self, parts=parts, target=None)


def open_samples(X: Any, y: Any, sample_weight: Any = None) -> Samples:
    """Open the arguments of `fit`."""
    target = name_of(y)
    if not is_dask(X):
        table = Table(X)
        table.check_row_order(y=y, sample_weight=sample_weight)
        return Samples(table, Parts(Sample(table, y, sample_weight)), target)
    pieces = partitions(X=X, y=y, sample_weight=sample_weight)
    parts = pieces.map(lambda piece: Sample(Table(piece[0]), *piece[1:]))
    return Samples(header_of(X), parts, target)


def name_of(y: Any) -> str | None:
    """Return a column's name, if it has one."""
    return name if isinstance(name := getattr(y, "name", None), str) else None


def header_of(frame: Any) -> Table:
    """Return a table with a Dask frame's columns, and no rows."""
    return Table(empty_like(frame), may_be_empty=True)


def empty_like(frame: Any) -> pd.DataFrame:
    """Return a pandas frame with a Dask frame's columns and kind of index, and no rows."""
    from dask.dataframe.utils import make_meta

    if frame.ndim != 2:
        raise ValueError("a Dask column cannot stand for a table; call to_frame() on it")
    return make_meta(frame)
