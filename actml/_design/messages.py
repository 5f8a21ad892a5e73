"""Notices, and the phrases that they share with errors."""

import difflib
import warnings
from collections.abc import Collection, Iterable
from typing import Any, Self

import numpy as np
import pandas as pd

from actml._types import Mask
from actml.exceptions import DataWarning

MOST_LISTED = 8


class RowCount(str):
    """'4 rows (first: row 3430)', which remembers what it says."""

    n_rows: int
    first: str
    detail: str

    def __new__(cls, n_rows: int, first: str, detail: str = "") -> Self:
        rows = " ".join(filter(None, [count_of(n_rows, "row"), detail]))
        text = super().__new__(cls, f"{rows} (first: {first})")
        text.n_rows, text.first, text.detail = n_rows, first, detail
        return text

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.n_rows, self.first, self.detail

    def plus(self, other: "RowCount") -> "RowCount":
        """Count later rows too."""
        return RowCount(self.n_rows + other.n_rows, self.first, self.detail)


class LevelList(str):
    """The first few of some levels, which remembers them."""

    levels: list[str]
    has_more: bool

    def __new__(cls, levels: Iterable[str], text: str | None = None) -> Self:
        every = list(levels)
        made = super().__new__(cls, text or listing(every))
        made.levels, made.has_more = every[:MOST_LISTED], bool(text) or len(every) > MOST_LISTED
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.levels, str(self)

    def plus(self, other: "LevelList") -> "LevelList":
        """Name later levels too. Only a few were kept, so the rest can no longer be counted."""
        levels = list(dict.fromkeys([*self.levels, *other.levels]))
        if self.has_more or other.has_more or len(levels) > MOST_LISTED:
            return LevelList(levels, f"{listing(levels[:MOST_LISTED])} and others")
        return LevelList(levels)


class Notice(str):
    """The text of a warning, with its category and the rows and levels that it is about.

    It is made of pieces: plain text, and any `RowCount` or `LevelList`. So code can add up the
    notices of many batches without reading English.
    """

    pieces: tuple[str, ...]
    category: type[Warning]
    adds_up: bool  # if not, it is true only of the rows that were given together

    def __new__(
        cls, *pieces: str, category: type[Warning] = DataWarning, adds_up: bool = True
    ) -> Self:
        notice = super().__new__(cls, "".join(pieces))
        notice.pieces, notice.category, notice.adds_up = pieces, category, adds_up
        return notice

    @classmethod
    def of(cls, text: str, subject: str = "") -> "Notice":
        """Return any text as a notice, opened by the part of a larger model that it concerns."""
        own = text if isinstance(text, Notice) else Notice(text)
        return Notice(f"{subject}: ", *own.pieces, category=own.category) if subject else own

    @property
    def n_rows(self) -> int | None:
        """The rows that it counts, if any."""
        return next((x.n_rows for x in self.pieces if isinstance(x, RowCount)), None)

    @property
    def levels(self) -> list[str]:
        """The first few of the levels that it names."""
        return [level for x in self.pieces if isinstance(x, LevelList) for level in x.levels]

    @property
    def kind(self) -> tuple[str, ...]:
        """What it shares with the notices that differ only in their rows and levels."""
        return tuple(x for x in self.pieces if not isinstance(x, RowCount | LevelList))

    def plus(self, other: "Notice") -> "Notice":
        """Return one notice for this and a later one of the same kind."""
        pairs: Any = zip(self.pieces, other.pieces, strict=True)
        pieces = (a.plus(b) if isinstance(a, RowCount | LevelList) else a for a, b in pairs)
        return Notice(*pieces, category=self.category)

    def warn(self, stacklevel: int = 1) -> None:
        """Raise it. The warning's first argument is the notice itself."""
        warnings.warn(self, self.category, stacklevel=stacklevel + 1)


def count_of(n: int, noun: str) -> str:
    """Return '1 row' or '1,200 rows'."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def faulty_rows(faulty: Mask, index: pd.Index | None = None, detail: str = "") -> RowCount:
    """Return '4 rows (first: row 3430)', by the frame's own row labels where it has them."""
    return RowCount(int(faulty.sum()), first_row(faulty, index), detail)


def first_row(faulty: Mask, index: pd.Index | None = None) -> str:
    """Return 'row 3430'."""
    first = int(np.argmax(faulty))
    noun = index.name if index is not None and isinstance(index.name, str) else "row"
    return f"{noun} {first if index is None else index[first]}"


def listing(names: Iterable[object]) -> str:
    """Quote the first few names and count the rest."""
    quoted = [repr(name) for name in names]
    rest = len(quoted) - MOST_LISTED
    return ", ".join(quoted[:MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def suggestion(wanted: str, known: Collection[str]) -> str:
    """Offer the nearest known name, or failing that list them."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(wanted.lower(), by_lower_case, n=1, cutoff=0.7)
    return (
        f"did you mean {by_lower_case[close[0]]!r}?" if close else f"choose from {listing(known)}"
    )


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument}={value!r} is not known; {suggestion(str(value), choices)}")


def check_count(argument: str, value: object, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{argument} must be a whole number of at least {least}, not {value!r}")
