"""Check a contract's terms: its length, its shares and factors, and its amounts by period."""

from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import number, vector
from actml._types import Floats

LONGEST = 1200  # months; more is a date or a count of days


def months(term: Any) -> int:
    """Return a term as a whole number of months."""
    if not (1 <= number("term", term, "finite") <= LONGEST and term == int(term)):
        raise ValueError(f"term must be a whole number of months from 1 to {LONGEST}, not {term:g}")
    return int(term)


def by_period(name: str, values: Any, period: str, *runs: tuple[int, int]) -> Floats:
    """Read an amount for each period, by position.

    A Series whose index is numbers with a name, as after a groupby, says which periods it has.
    They must be one of `runs`, each a first label and a step.
    """
    amounts = vector(name, values, "not negative")
    if isinstance(values, pd.Series) and values.index.name and values.index.dtype.kind in "iuf":
        places, labels = np.arange(len(amounts)), values.index
        if not any(np.array_equal(labels, first + step * places) for first, step in runs):
            raise ValueError(
                f"{name} must have every {period} from {runs[0][0]} on, in order, but its index "
                f"{labels.name!r} is {labels.tolist()!r:.60}; reindex it, or if the positions are "
                "right pass its .to_numpy()"
            )
    return amounts


def fraction(name: str, value: Any, may_be_whole: bool = False) -> float:
    """Return a share, refusing a percentage."""
    share = number(name, value, "finite")
    if not (0 <= share < 1 or (may_be_whole and share == 1)):
        wanted = "from 0 to 1" if may_be_whole else "at least 0 and below 1"
        raise ValueError(f"{name} must be a fraction {wanted}, such as 0.05 for 5%, not {share:g}")
    return share


def factor(name: str, value: Any, low: float, high: float) -> float:
    """Return a multiplier, refusing a percentage or a bare loading."""
    if not low <= (found := number(name, value, "number")) <= high:
        raise ValueError(
            f"{name} must be a factor from {low:g} to {high:g}, such as 1.1 for 110%, not {found:g}"
        )
    return found
