"""A book in parts: one in memory, or one for each partition of Dask columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeVar

import pandas as pd

from actml._parts import Parts, is_dask, partitions
from actml._types import Floats, Integers
from actml.metrics._book import Book, check_total_loss, nothing_to_measure

_Sum = TypeVar("_Sum")


class Part(Book):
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
        return self.rebased(self.given[name], name)


class Totals(NamedTuple):
    """The sums over a whole book."""

    loss: float
    premium: float


@dataclass(frozen=True)
class Books:
    """The parts of a book, which stay where their rows are."""

    parts: Parts[Part]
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
    def totals(self) -> Totals:
        """The total loss and premium."""
        return self.sum(lambda part: Totals(part.loss.sum(), part.premium.sum()))

    def clusters(self, cluster: Any) -> Integers | None:
        """Return the rows' clusters, numbered from 0."""
        if cluster is None:
            return None
        if self.parts.is_lazy:
            raise ValueError(
                "cluster needs the rows in memory, since a cluster may span Dask partitions; call "
                "compute() on the columns, or leave cluster out if the rows are independent"
            )
        return self.parts.only.clusters(cluster)

    def require_losses(self, measure: str) -> None:
        """Refuse a book whose losses cannot be shared out."""
        check_total_loss(self.totals.loss, measure)


def open_books(
    y_true: Any,
    premium: Any,
    sample_weight: Any,
    predictions: dict[str, Any],
    base_name: str = "premium",
) -> Books:
    """Take vectors that are all in memory or all in Dask. Errors call predictions by their keys."""
    given = {"y_true": y_true, base_name: premium, "sample_weight": sample_weight, **predictions}
    if not any(map(is_dask, given.values())):
        return Books(Parts(Part(given, base_name)), base_name)
    read = partial(_read_partition, list(given), base_name)
    return Books(partitions(**given).map(read), base_name)


def _read_partition(names: list[str], base_name: str, vectors: tuple[Any, ...]) -> Part | None:
    # A column that was a view would keep its whole frame in memory.
    copies = (each.copy() if isinstance(each, pd.Series) else each for each in vectors)
    part = Part(dict(zip(names, copies, strict=True)), base_name, may_be_empty=True)
    return part if len(part.y) else None
