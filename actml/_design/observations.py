"""Turn the target, exposure, offset and weights into what the solver fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import column_or_1d

from actml._design.columns import read_vector
from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._types import Column, Floats, Integers


@dataclass(frozen=True)
class Observations:
    """The rows that carry information, which are those with a positive weight."""

    table: Table
    y: Floats  # per unit of exposure
    weight: Floats  # exposure times sample weight
    exposure: Floats | None
    offset: Floats | None
    positions: Integers | None  # where these rows stand in X; None if they are all of it


def read_observations(
    table: Table, y: Any, exposure: Column | None, offset: Column | None, sample_weight: Any
) -> Observations:
    """Check the rows, and divide totals by their exposure."""
    rate = read_target(y, table.n_rows)
    weight = read_weights(sample_weight, table.n_rows)
    years = None
    if exposure is not None:
        years = table.numbers(exposure, "exposure", signed=False)
        if (uncovered := (years == 0) & (rate != 0)).any():
            rows = faulty_rows(uncovered, table.index, "with a loss")
            raise ValueError(f"exposure column {exposure!r} is 0 in {rows}; correct or drop them")
        weight = years if sample_weight is None else weight * years

    positions = None
    if not weight.all():
        positions = np.flatnonzero(weight)
        if len(positions) == 0:
            raise ValueError("every row has zero weight or exposure, so there is nothing to fit")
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
        raise ValueError("this requires y to be passed, but the target y is None")
    if isinstance(y, str):
        raise ValueError(f"y must hold the values, not a column's name; pass X[{y!r}]")
    if getattr(y, "ndim", 1) == 2 and y.shape[1] == 1:
        y = column_or_1d(y, warn=True)
    return read_vector(y, "y", n_rows)


def read_targets(y: Any, n_rows: int) -> dict[str, Floats]:
    """Read a y with one column for each peril or layer."""
    if y is None or isinstance(y, str) or not (has_columns(y) or len(np.shape(y)) == 2):
        raise ValueError("y must be a table with one column for each peril, such as X[perils]")
    table = Table(y)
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
