"""A book of policies as the metrics see it: losses and premiums, ordered by a relativity.

A book is held in parts: one in memory, or one for each partition of Dask columns.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from actml._design.columns import as_column, read_groups, read_numbers, read_vector
from actml._design.messages import faulty_rows
from actml._parallel import kernel
from actml._parts import Parts, is_dask, partitions
from actml._types import Floats, Integers

# Relativities this close differ by rounding alone, in double and in single precision.
_DOUBLE_TIE, SINGLE_TIE = 1e-12, 5e-7
# Stands in for a prediction of 0 that serves as a base, so that any price is far above it.
_LEAST_BASE = 1e-290

_Sum = TypeVar("_Sum")


@dataclass(frozen=True)
class Ranking:
    """Rows in rising order of relativity, in groups that tie."""

    order: Integers
    relativity: Floats  # in that order, with the rows of a tie at one value
    ends: Integers  # one past each group's last row

    def cumulate(self, values: Floats) -> Floats:
        """Return the running total of a value at the end of each group."""
        # A partition may have no row in the first groups.
        return np.where(self.ends > 0, np.cumsum(values[self.order])[self.ends - 1], 0)

    def by_row(self, by_group: np.ndarray[Any, Any]) -> Any:
        """Give each row, in the book's own order, its group's value."""
        by_row = np.empty(len(self.order), by_group.dtype)
        by_row[self.order] = np.repeat(by_group, np.diff(self.ends, prepend=0))
        return by_row


class Book:
    """The rows that have both weight and premium; the others carry no information."""

    def __init__(
        self,
        y_true: Any,
        premium: Any,
        sample_weight: Any,
        base_name: str = "premium",
        may_be_empty: bool = False,
    ) -> None:
        column = as_column(y_true, "y_true", None)
        self._n_given, self._single = len(column), False
        y = read_numbers(column, "y_true")
        weight = base = None
        if sample_weight is not None:
            weight = read_vector(sample_weight, "sample_weight", len(y), signed=False)
        kept = np.ones(len(y), dtype=bool) if weight is None else weight > 0
        if premium is not None:
            given = as_column(premium, base_name, len(y))
            base, self._single = read_numbers(given, base_name, signed=False), _is_single(given)
            if not base.all():
                if (uncovered := kept & (base == 0) & (y != 0)).any():
                    rows = faulty_rows(uncovered, given.index, "with a loss")
                    raise ValueError(f"{base_name} is 0 in {rows}; correct or drop them")
                kept &= base > 0
        if not (may_be_empty or kept.any()):
            raise nothing_to_measure(base_name)

        self._kept = slice(None) if kept.all() else np.flatnonzero(kept)
        self.y = y[self._kept]
        self.weight = None if weight is None else weight[self._kept]
        self.base = None if base is None else base[self._kept]
        self.loss = self.weigh(self.y)
        self.premium = self.weigh(np.ones(len(self.y)) if self.base is None else self.base)

    def weigh(self, values: Floats) -> Floats:
        """Turn the kept rows' rates into totals."""
        return values if self.weight is None else values * self.weight

    def column(self, values: Any, what: str) -> pd.Series:
        """Return the kept rows of another vector, as it is."""
        return as_column(values, what, self._n_given).iloc[self._kept]

    def numbers(self, values: Any, what: str = "y_pred", signed: bool = True) -> Floats:
        """Return the kept rows of another vector, as finite numbers."""
        return read_numbers(self.column(values, what), what, signed)

    def relativity(self, y_pred: Any, what: str) -> tuple[Floats, float]:
        """Return prediction over premium, and the tolerance within which two such ratios tie."""
        column = self.column(y_pred, what)
        relativity = read_numbers(column, what)
        if self.base is None:
            return relativity, _DOUBLE_TIE
        with np.errstate(over="ignore"):
            relativity = relativity / self.base
        return relativity, SINGLE_TIE if self._single or _is_single(column) else _DOUBLE_TIE

    def rank(self, y_pred: Any, what: str = "y_pred") -> Ranking:
        """Order the rows by prediction over premium."""
        return rank_values(*self.relativity(y_pred, what))

    def require_losses(self, measure: str) -> None:
        """Refuse a book whose losses cannot be shared out."""
        check_total_loss(self.loss.sum(), measure)


def nothing_to_measure(base_name: str) -> ValueError:
    """Return the error for a book with no row that carries information."""
    return ValueError(f"no row has both weight and {base_name}; check what was passed")


def check_total_loss(total: float, measure: str) -> None:
    """Refuse a total loss that is not positive."""
    if not total > 0:
        raise ValueError(
            f"{measure} needs a positive total loss, but y_true adds up to {total:g}; "
            "use a larger holdout or fewer folds"
        )


def middle_shares(through: Floats) -> Floats:
    """Return the share of a running total that lies below the middle of each of its steps."""
    return (through - np.diff(through, prepend=0) / 2) / through[-1]


def rank_values(values: Floats, tolerance: float = _DOUBLE_TIE) -> Ranking:
    """Sort values, and pool those that agree to a relative tolerance."""
    order = np.argsort(values)
    ordered = values[order]
    return Ranking(order, ordered, pool_ties(ordered, tolerance))


@kernel
def pool_ties(ordered: Floats, tolerance: float) -> Integers:
    """Level each group to its first value, so that a dense run cannot chain into one group."""
    ends, n_groups = np.empty(len(ordered), np.int64), 0
    for i in range(1, len(ordered)):
        first = ordered[i - 1]
        if ordered[i] <= first + tolerance * abs(first):
            ordered[i] = first
        else:
            ends[n_groups] = i
            n_groups += 1
    ends[n_groups] = len(ordered)
    return ends[: n_groups + 1]


def _is_single(column: pd.Series) -> bool:
    return str(column.dtype).lower() in ("float32", "float[pyarrow]")


class BookPart(Book):
    """Some of a book's rows, with every vector that was given for them, by name."""

    def __init__(self, given: dict[str, Any], base_name: str, may_be_empty: bool = False) -> None:
        vectors = given["y_true"], given[base_name], given["sample_weight"]
        super().__init__(*vectors, base_name, may_be_empty)
        self.given = given

    def predicted(self, name: str = "y_pred") -> Floats:
        """Return the kept rows of a prediction."""
        return self.numbers(self.given[name], name)

    def against(self, name: str) -> Self:
        """Return the same rows with a prediction as their premium."""
        column, book = self.column(self.given[name], name), copy.copy(self)
        book.base = np.maximum(read_numbers(column, name, signed=False), _LEAST_BASE)
        book.premium, book._single = self.weigh(book.base), _is_single(column)
        return book


class BookTotals(NamedTuple):
    """The sums over a whole book."""

    loss: float
    premium: float


@dataclass(frozen=True)
class PartitionedBook:
    """The parts of a book, which stay where their rows are."""

    parts: Parts[BookPart]
    base_name: str

    def keep(self) -> Self:
        """Hold the parts in memory, so that a lazy prediction is made once for all the passes."""
        return replace(self, parts=self.parts.keep())

    def against(self, name: str) -> Self:
        """Return the same rows with a prediction as their premium."""
        return replace(self, parts=self.parts.map(lambda part: part.against(name)))

    def sum(self, work: Callable[..., _Sum], *others: Parts[Any]) -> _Sum:
        """Add up the work's results, and refuse a book in which no part has a row."""
        total = self.parts.sum(work, *others)
        if total is None:
            raise nothing_to_measure(self.base_name)
        return total

    @cached_property
    def totals(self) -> BookTotals:
        """The total loss and premium."""
        return self.sum(lambda part: BookTotals(part.loss.sum(), part.premium.sum()))

    def clusters(self, cluster: Any) -> Integers | None:
        """Return the rows' clusters, numbered from 0."""
        if cluster is None:
            return None
        if self.parts.is_lazy:
            raise ValueError(
                "cluster needs the rows in memory, since a cluster may span Dask partitions; call "
                "compute() on the columns, or leave cluster out if the rows are independent"
            )
        return read_groups(self.parts.only.column(cluster, "cluster"), "cluster")

    def require_losses(self, measure: str) -> None:
        """Refuse a book whose losses cannot be shared out."""
        check_total_loss(self.totals.loss, measure)


def open_book(
    y_true: Any,
    premium: Any,
    sample_weight: Any,
    predictions: dict[str, Any],
    base_name: str = "premium",
) -> PartitionedBook:
    """Take vectors that are all in memory or all in Dask. Errors call predictions by their keys."""
    given = {"y_true": y_true, base_name: premium, "sample_weight": sample_weight, **predictions}
    if not any(map(is_dask, given.values())):
        return PartitionedBook(Parts(BookPart(given, base_name)), base_name)
    read = partial(_read_partition, list(given), base_name)
    return PartitionedBook(partitions(**given).map(read), base_name)


def _read_partition(names: list[str], base_name: str, vectors: tuple[Any, ...]) -> BookPart | None:
    # A column that was a view would keep its whole frame in memory.
    copies = (each.copy() if isinstance(each, pd.Series) else each for each in vectors)
    part = BookPart(dict(zip(names, copies, strict=True)), base_name, may_be_empty=True)
    return part if len(part.y) else None
