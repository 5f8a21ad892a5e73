"""Values that lie with the rows: one in memory, or one for each partition of a Dask frame.

Code that is written against `Parts` runs unchanged on both, and brings back only what its work
returns. Dask is imported only once a Dask frame has been met.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, Generic, TypeVar

import numpy as np

_Part = TypeVar("_Part", covariant=True)
_Result = TypeVar("_Result")

_FAN_IN = 8  # sums that one task adds up


class Parts(Generic[_Part]):
    """The one part of a table in memory.

    Work is given a part and its fellows from any `others`. It is not run on a part that is None,
    which stands for a partition with no rows. On Dask it is pickled, so it must hold no `Parts`.
    Fellows must stem from one source, and `keep` makes a new one: keep together what is to meet.
    """

    is_lazy = False

    def __init__(self, *items: _Part | None) -> None:
        self._items: Sequence[Any] = items

    def map(self, work: Callable[..., _Result | None], *others: "Parts[Any]") -> "Parts[_Result]":
        """Return the work's results, left where the rows are. Dask redoes them at each use."""
        beside = zip(self._items, *(other._items for other in others), strict=True)
        return Parts(*(_run(work, *each) for each in beside))

    def keep(self) -> "Parts[_Part]":
        """Return the same parts, held in memory for as long as the result is."""
        return self

    def gather(self, work: Callable[..., _Result | None], *others: "Parts[Any]") -> list[_Result]:
        """Bring back the work's results, in order."""
        return [result for result in self.map(work, *others)._fetch() if result is not None]

    def sum(self, work: Callable[..., _Result], *others: "Parts[Any]") -> _Result:
        """Add up the work's numbers, arrays or tuples of them, always in the same order."""
        return add_up(*self.gather(work, *others))

    def first(self, work: Callable[[_Part], _Result]) -> _Result:
        """Return the work's result on the first part that has rows."""
        return next(work(item) for item in self._items if item is not None)

    @property
    def only(self) -> _Part:
        """The part itself, for work that needs all the rows in memory."""
        return self._items[0]

    def _fetch(self) -> Sequence[Any]:
        return self._items


class _Step:
    """Work on a partition's source, or on what earlier steps made of it."""

    def __init__(self, work: Callable[..., Any], inputs: "Sequence[_Step | None]") -> None:
        self._work, self._inputs = work, inputs

    def run(self, done: "dict[_Step | None, Any]") -> Any:
        """Take the results so far, with the source under None, and do each step once."""
        if self not in done:
            values = (done[None] if step is None else step.run(done) for step in self._inputs)
            done[self] = _run(self._work, *values)
        return done[self]


class _DaskParts(Parts[_Part]):
    """Delayed sources, with the steps that lead from each to its part.

    The scheduler remakes what a lost worker held, and after a merge its rows come in a new order.
    So a partition's steps run as one task, and all see the same making of their source.
    """

    is_lazy = True

    def __init__(self, sources: Sequence[Any], step: _Step | None = None) -> None:
        self._items, self._step = sources, step

    def map(
        self, work: Callable[..., _Result | None], *others: Parts[Any]
    ) -> "_DaskParts[_Result]":
        steps = [self._step]
        for other in others:
            if not isinstance(other, _DaskParts) or other._items is not self._items:
                raise RuntimeError("parts of different sources may order their rows differently")
            steps.append(other._step)
        return _DaskParts(self._items, _Step(work, steps))

    def keep(self) -> Parts[_Part]:
        from dask import persist

        return _DaskParts(persist(*self._tasks()))

    def sum(self, work: Callable[..., _Result], *others: Parts[Any]) -> _Result:
        from dask import compute, delayed

        sums = self.map(work, *others)._tasks()
        while len(sums) > _FAN_IN:
            sums = [delayed(add_up)(*sums[i : i + _FAN_IN]) for i in range(0, len(sums), _FAN_IN)]
        return add_up(*compute(*sums))

    def first(self, work: Callable[[_Part], _Result]) -> _Result:
        results = (task.compute() for task in self.map(work)._tasks())
        return next(result for result in results if result is not None)

    @property
    def only(self) -> _Part:
        raise ValueError("this needs the rows in memory, not in a Dask frame; call compute() on it")

    def _fetch(self) -> Sequence[Any]:
        from dask import compute

        return compute(*self._tasks())

    def _tasks(self) -> Sequence[Any]:
        from dask import delayed

        if self._step is None:
            return self._items
        task = delayed(_run_on_partition)
        return [task(number, self._step, source) for number, source in enumerate(self._items)]


def is_dask(value: Any) -> bool:
    """Tell whether a value is a Dask frame or column."""
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(value, frames.DataFrame | frames.Series)


def refuse_dask(value: Any, what: str) -> None:
    """Stop a Dask collection from being gathered in silence, where rows are needed in memory."""
    if type(value).__module__.startswith("dask."):
        remedy = "" if is_dask(value) else ", or make it a Dask frame"
        raise ValueError(
            f"{what} is in Dask, but is needed in memory; call compute() on it{remedy}"
        )


def partitions(**given: Any) -> Parts[tuple[Any, ...]]:
    """Return Dask frames and columns side by side, as a tuple of pandas ones for each partition.

    None and single numbers are repeated in each tuple.
    """
    from dask import delayed

    lead, frame = next((name, value) for name, value in given.items() if is_dask(value))
    for name, value in given.items():
        if not (is_dask(value) or value is None or isinstance(value, int | float)):
            raise ValueError(
                f"{lead} is in Dask, but {name} is a {type(value).__name__}; make both of them "
                "columns of one Dask frame"
            )
        if is_dask(value) and value.npartitions != frame.npartitions:
            raise ValueError(_unlike(lead, name))
    # Dask's optimiser would read a frame and its column apart, each cut and ordered its own way.
    pieces = [
        value.to_delayed(optimize_graph=False) if is_dask(value) else [value] * frame.npartitions
        for value in given.values()
    ]
    join = delayed(partial(_side_by_side, list(given)))
    return _DaskParts([join(*each) for each in zip(*pieces, strict=True)])


def add_up(*terms: Any) -> Any:
    """Add numbers, arrays or like tuples of them, passing over None."""
    present = [term for term in terms if term is not None]
    with np.errstate(all="ignore"):  # a sum that overflows is for the caller to judge
        return reduce(_add, present) if present else None


def _add(left: Any, right: Any) -> Any:
    if not isinstance(left, tuple):
        return left + right
    return getattr(left, "_make", tuple)(map(_add, left, right))


def _run(work: Callable[..., Any], part: Any, *others: Any) -> Any:
    return None if part is None else work(part, *others)


def _run_on_partition(number: int, step: _Step, source: Any) -> Any:
    try:
        return step.run({None: source})
    except ValueError as error:  # its count of faulty rows is of this partition alone
        raise ValueError(f"in partition {number}, {error}") from error


def _side_by_side(names: Sequence[str], *values: Any) -> tuple[Any, ...] | None:
    indexes = {n: v.index for n, v in zip(names, values, strict=True) if hasattr(v, "index")}
    (lead, index), *rest = indexes.items()
    for name, other in rest:
        if not other.equals(index):
            raise ValueError(_unlike(lead, name))
    return values if len(index) else None


def _unlike(lead: str, name: str) -> str:
    return f"{lead} and {name} have different rows in their partitions; take both from one frame"
