"""One view of a pandas, polars or Arrow frame, a dict of columns, an array or a sparse matrix."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from actml._design.columns import Levels, as_floats, as_series, read_levels, read_numbers
from actml._design.messages import Notice, listing, suggestion
from actml._parallel import map_blocks, row_slices
from actml._parts import refuse_dask
from actml._types import Column, Floats, Integers

_TURNED_ROWS = 512


class Table:
    """Columns by name, each converted only when it is asked for.

    The columns of an array are called x0, x1 and so on.
    """

    def __init__(self, X: Any, may_be_empty: bool = False) -> None:
        if isinstance(X, Table):
            vars(self).update(vars(X))
            return
        self._frame = _as_frame(X)
        self._added: dict[str, Floats] = {}
        self._levels: dict[int, Levels] = {}  # of whole columns, for all views and their readers
        self.subject = ""  # opens a warning, to say which part of a larger model reads the rows
        self._rows: Integers | None = None
        self.has_names = self._frame is not None
        given = X.values() if isinstance(X, dict) else [X]
        self.has_row_labels = any(isinstance(x, pd.Series | pd.DataFrame) for x in given)
        if self._frame is not None:
            self.n_rows, labels = len(self._frame), self._frame.columns
        else:
            self._matrix = _as_matrix(X)
            self.n_rows, n_columns = self._matrix.shape
            labels = [f"x{j}" for j in range(n_columns)]
        self.is_sparse = self._frame is None and sparse.issparse(self._matrix)
        self._labels = list(labels)
        self._positions = {str(label): j for j, label in enumerate(labels)}
        if len(self._positions) < len(labels):
            _refuse_repeats([str(label) for label in labels])
        if self.n_rows == 0 and not may_be_empty:
            raise ValueError("X has no rows; check the filter or split that produced it")

    @property
    def names(self) -> list[str]:
        """The columns' names, in order."""
        return list(self._positions)

    @property
    def index(self) -> pd.Index:
        """The rows' labels: a pandas frame's own, and positions for any other table."""
        index = None if self._frame is None else nw.maybe_get_index(self._frame)
        if self._rows is None:
            return pd.RangeIndex(self.n_rows) if index is None else index
        return pd.Index(self._rows) if index is None else index[self._rows]

    def __contains__(self, name: str) -> bool:
        return name in self._positions or name in self._added

    def resolve(self, column: Column, role: str) -> str:
        """Return the name of a column that was given by name or by position."""
        if not isinstance(column, str | int | np.integer) or isinstance(column, bool):
            raise ValueError(
                f"{role} must name a column of X, but is a {type(column).__name__}; add the "
                "values to X and give that column's name, so that they follow the rows into folds"
            )
        if str(column) in self:
            return str(column)
        if not isinstance(column, str) and -len(self._labels) <= column < len(self._labels):
            return self.names[column]
        hint = suggestion(str(column), self.names)
        if not self.has_names:
            hint = (
                "X is an array, so give the column's position, or keep the names through a "
                "Pipeline with set_output(transform='pandas')"
            )
        raise ValueError(f"{role} column {column!r} is not in X; {hint}")

    def column(self, column: Column, role: str) -> pd.Series:
        """Return a column as it is, with the rows' labels."""
        name = self.resolve(column, role)
        if name in self._added:
            return pd.Series(self._added[name], index=self.index, copy=False)
        position = self._positions[name]
        if self._frame is not None:
            values = as_series(self._frame.get_column(self._labels[position]).to_native(), role)
        elif self.is_sparse:
            values = pd.Series(self._matrix[:, [position]].toarray()[:, 0])
        else:
            values = pd.Series(self._matrix[:, position], copy=False)
        return values if self._rows is None else values.iloc[self._rows]

    def numbers(self, column: Column, role: str, signed: bool = True) -> Floats:
        """Return a column as finite floats."""
        return read_numbers(self.column(column, role), f"{role} column {column!r}", signed)

    def floats(self, column: Column, role: str) -> Floats:
        """Return a column as floats, with NaN where it is missing."""
        return as_floats(self.column(column, role), f"{role} column {column!r}")

    def levels(self, column: Column, role: str) -> Levels:
        """Return a column as a factor. Some of its labels may belong to rows outside this view."""
        position = self._positions[name := self.resolve(column, role)]
        if position not in self._levels:
            self._levels[position] = read_levels(self._view(_rows=None).column(name, role))
        found = self._levels[position]
        return found if self._rows is None else replace(found, codes=found.codes[self._rows])

    def amounts(self, column: Column, role: str) -> pd.Series:
        """Check that a column has no negative numbers, and return it in its own precision."""
        values = self.column(column, role)
        numbers = read_numbers(values, f"{role} column {column!r}", signed=False)
        return values if values.dtype.kind == "f" else pd.Series(numbers, values.index)

    def check_row_order(self, **given: Any) -> None:
        """Warn of values that carry the rows' own labels in another order.

        They are matched by position all the same, since the labels may be the ones that are wrong.
        """
        if not self.has_row_labels:
            return
        for what, values in given.items():
            columns = values.values() if isinstance(values, dict) else [values]
            labelled = (x for x in columns if isinstance(x, pd.Series | pd.DataFrame))
            if any(_is_reordered(x.index, self.index) for x in labelled):
                Notice(
                    f"{what} has the row labels of X in another order, and rows are matched by "
                    f"position; to match them by label pass {what}.loc[X.index], or if the "
                    f"positions are right pass {what}.to_numpy()"
                ).warn(stacklevel=2)

    def sparse_numbers(self, names: Sequence[str]) -> sparse.csr_array:
        """Return columns of a sparse table, still sparse."""
        positions = [self._positions[name] for name in names]
        is_whole = positions == list(range(len(self._labels)))
        block = sparse.csr_array(
            self._matrix if is_whole else self._matrix[:, positions], dtype=float
        )
        if not block.has_canonical_format:  # entries repeat, and X is not ours to change
            block = block.copy()
            block.sum_duplicates()
        if self._rows is not None:
            block = block[self._rows]
        for position in block.indices[~np.isfinite(block.data)]:
            self.numbers(names[position], "feature")  # raises, and names the rows
        return block

    def take(self, rows: Integers) -> Self:
        """Return a view of some rows, which keep their labels."""
        among_all = rows if self._rows is None else self._rows[rows]
        added = {name: values[rows] for name, values in self._added.items()}
        return self._view(n_rows=len(rows), _rows=among_all, _added=added)

    def with_numbers(self, columns: Mapping[str, Floats]) -> Self:
        """Return a view with further columns, which are read only when asked for by name."""
        return self._view(_added=self._added | dict(columns))

    def read_by(self, subject: str) -> Self:
        """Return a view whose warnings name their reader."""
        return self._view(subject=f"{subject}: ")

    def is_added(self, name: str) -> bool:
        """Tell whether a column came from `with_numbers`."""
        return name in self._added

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        """Return some columns as a pandas frame."""
        columns = {name: self.column(name, "feature").array for name in names}
        return pd.DataFrame(columns, index=self.index)

    def renamed(self, names: Sequence[str]) -> Self:
        """Return a view whose columns go by other names, in order."""
        return self._view(_positions={name: j for j, name in enumerate(names)})

    def _view(self, **changes: Any) -> Self:
        view = copy.copy(self)
        vars(view).update(changes)
        return view


def check_same_order(**given: Any) -> None:
    """Warn of two Series that carry the same labels in different orders."""
    (first, one), (second, other) = given.items()
    is_labelled = isinstance(one, pd.Series) and isinstance(other, pd.Series)
    if is_labelled and _is_reordered(other.index, one.index):
        Notice(
            f"{second} has the row labels of {first} in another order, and they are matched by "
            f"position; to match them by label pass {second}.loc[{first}.index]"
        ).warn(stacklevel=3)


def _is_reordered(labels: pd.Index, rows: pd.Index) -> bool:
    if len(labels) != len(rows) or labels.nlevels != rows.nlevels or labels.equals(rows):
        return False
    codes, found = labels.append(rows).factorize(use_na_sentinel=False)
    own, theirs = np.split(codes, 2)
    surplus = np.bincount(own, minlength=len(found)) - np.bincount(theirs, minlength=len(found))
    return not surplus.any() and not np.array_equal(own, theirs)


def _as_frame(X: Any) -> nw.DataFrame[Any] | None:
    if isinstance(X, dict) and not sparse.issparse(X):
        X = pd.DataFrame(X)
    if isinstance(X, pd.DataFrame) and X.columns.has_duplicates:
        _refuse_repeats(list(X.columns))
    refuse_dask(X, "X")
    if isinstance(frame := nw.from_native(X, pass_through=True), nw.LazyFrame):
        raise ValueError("X is a lazy frame; bring it into memory first, with collect()")
    return frame if isinstance(frame, nw.DataFrame) else None


def _as_matrix(X: Any) -> Any:
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # or numpy would turn the numbers beside a word into text
    matrix = check_array(X, accept_sparse=["csr", "csc"], dtype=None, ensure_all_finite=False)
    if sparse.issparse(matrix) or matrix.dtype == object or matrix.flags.f_contiguous:
        return matrix
    # Columns are read one at a time, and many times. Short runs of rows are turned in the cache.
    turned = np.empty_like(matrix, order="F")

    def turn(block: slice) -> None:
        for rows in row_slices(block.stop - block.start, _TURNED_ROWS):
            turned[block][rows] = matrix[block][rows]

    list(map_blocks(turn, row_slices(len(matrix), 32 * _TURNED_ROWS)))
    return turned


def _refuse_repeats(names: Sequence[object]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    raise ValueError(f"X has more than one column named {listing(repeated)}; rename or drop one")
