"""Phrases for errors and warnings about input."""

import difflib
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from actml._types import Mask

MOST_LISTED = 8


def count_of(n: int, noun: str) -> str:
    """Return '1 row' or '1,200 rows'."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def faulty_rows(faulty: Mask, index: pd.Index | None = None, detail: str = "") -> str:
    """Return '4 rows (first: row 3430)', by the frame's own row labels where it has them."""
    rows = count_of(int(faulty.sum()), "row")
    return f"{rows}{' ' if detail else ''}{detail} (first: {first_row(faulty, index)})"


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
