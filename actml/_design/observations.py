"""What `fit` was given, in memory or on Dask, and the rates and weights that it comes to."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from actml._design.columns import read_vector
from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._parts import Parts, is_dask, partitions
from actml._types import Column, Floats, Integers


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
    target = name if isinstance(name := getattr(y, "name", None), str) else None
    if not is_dask(X):
        table = Table(X)
        table.check_row_order(y=y, sample_weight=sample_weight)
        return Samples(table, Parts(Sample(table, y, sample_weight)), target)
    pieces = partitions(X=X, y=y, sample_weight=sample_weight)
    parts = pieces.map(lambda piece: Sample(Table(piece[0]), *piece[1:]))
    return Samples(header_of(X), parts, target)


def header_of(frame: Any) -> Table:
    """Return a table with a Dask frame's columns, and no rows."""
    return Table(empty_like(frame), may_be_empty=True)


def empty_like(frame: Any) -> pd.DataFrame:
    """Return a pandas frame with a Dask frame's columns and kind of index, and no rows."""
    from dask.dataframe.utils import make_meta

    if frame.ndim != 2:
        raise ValueError("a Dask column cannot stand for a table; call to_frame() on it")
    return make_meta(frame)


NO_WEIGHT = "every row has zero weight or exposure, so there is nothing to fit"

_NO_TARGET = "this requires y to be passed, but the target y is None"


@dataclass(frozen=True)
class Rows:
    """Responses per unit of weight, positive weights, and what else sets rows apart."""

    y: Floats  # per unit of exposure
    weight: Floats  # exposure times sample weight
    offset: Floats | None = None
    duration: Floats | None = None  # for a link that depends on each row's part of a year
    combination: Any = None  # in a mixed model, of the groupings' levels

    def take(self, rows: Integers | slice) -> Self:
        """Return some of the rows."""
        return replace(self, **{name: x[rows] for name, x in vars(self).items() if x is not None})


@dataclass(frozen=True, kw_only=True)
class Observations(Rows):
    """The rows that carry information, with the table that they came from."""

    table: Table
    exposure: Floats | None
    positions: Integers | None  # where these rows stand in X; None if they are all of it


def read_observations(
    table: Table, y: Any, exposure: Column | None, offset: Column | None, sample_weight: Any
) -> Observations:
    """Check the rows, and divide totals by their exposure."""
    table.check_row_order(y=y, sample_weight=sample_weight)
    if (rows := observe(table, y, exposure, offset, sample_weight)) is None:
        raise ValueError(NO_WEIGHT)
    return rows


def observe(
    table: Table, y: Any, exposure: Column | None, offset: Column | None, sample_weight: Any
) -> Observations | None:
    """Do the same for a partition, in which it is no fault if no row has weight."""
    rate, years = read_target(y, table.n_rows), None
    if exposure is None:
        weight = read_weights(sample_weight, table.n_rows)
    else:
        weight = years = table.numbers(exposure, "exposure", signed=False)
        if sample_weight is not None:
            weight = years * read_weights(sample_weight, table.n_rows)

    positions = None
    if weight.min() == 0:
        if years is not None and (uncovered := (years == 0) & (rate != 0)).any():
            rows = faulty_rows(uncovered, table.index, "with a loss")
            raise ValueError(f"exposure column {exposure!r} is 0 in {rows}; correct or drop them")
        positions = np.flatnonzero(weight)
        if len(positions) == 0:
            return None
        table, rate, weight = table.take(positions), rate[positions], weight[positions]
        years = None if years is None else years[positions]
    return Observations(
        table=table,
        y=_for_kernels(rate if years is None else rate / years),
        weight=_for_kernels(weight),
        exposure=years,
        offset=None if offset is None else table.numbers(offset, "offset"),
        positions=positions,
    )


def read_target(y: Any, n_rows: int) -> Floats:
    """Read y as finite numbers, one a row."""
    if y is None:
        raise ValueError(_NO_TARGET)
    if isinstance(y, str):
        raise ValueError(f"y must hold the values, not a column's name; pass X[{y!r}]")
    if getattr(y, "ndim", 1) == 2 and y.shape[1] == 1:
        y = column_or_1d(y, warn=True)
    return read_vector(y, "y", n_rows)


def open_targets(y: Any) -> Table:
    """Open a y with one column for each peril or layer, or the header of a Dask one."""
    if y is None:
        raise ValueError(_NO_TARGET)
    if not hasattr(y, "shape") and not isinstance(y, dict):
        y = np.asarray(y)
    if not (has_columns(y) or len(y.shape) == 2):
        raise ValueError("y must be a table with one column for each peril, such as X[perils]")
    return header_of(y) if is_dask(y) else Table(y)


def read_targets(y: Any, n_rows: int) -> dict[str, Floats]:
    """Read a y with one column for each peril or layer."""
    table = open_targets(y)
    if table.n_rows != n_rows:
        raise ValueError(f"y has {table.n_rows:,} rows for {n_rows:,} in X; pass one for each")
    return {name: table.numbers(name, "y") for name in table.names}


def has_columns(y: Any) -> bool:
    """Tell whether y is a table of several columns rather than a vector."""
    shape: Any = getattr(y, "shape", None) or (() if isinstance(y, dict) else np.shape(y))
    return isinstance(y, dict) or (len(shape) == 2 and shape[1] > 1)


def read_total(y: Any, n_rows: int) -> Floats:
    """Read a vector, or add up a table's columns."""
    if not has_columns(y):
        return read_vector(y, "y", n_rows)
    return np.sum(list(read_targets(y, n_rows).values()), axis=0)


def read_weights(sample_weight: Any, n_rows: int) -> Floats:
    """Read weights that are 1 if not given, and never negative."""
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    return read_vector(sample_weight, "sample_weight", n_rows, signed=False)


def _for_kernels(values: Floats) -> Floats:
    """Give arrays one layout, since numba compiles a kernel anew for each that it meets."""
    return np.require(values, requirements=["C", "W"])
