"""Find how far apart a triangle's origins and ages are, or say why that cannot be known."""

import math

import numpy as np
import pandas as pd

from actml._design.columns import level_label
from actml.triangles._time import Times

LONGEST_GAP = 50  # years or numbered periods; origins further apart are codes for something else


def find_origin_step(origins: Times, column: pd.Series, what: str) -> int:
    """Return the length of an origin period, in months if the origins are dated."""
    ticks, rows = np.unique(origins.ticks, return_index=True)
    gaps = np.diff(ticks)
    step = math.gcd(*gaps, 12 if origins.dated else 0) or 1
    if not len(gaps):
        return step

    def neighbours(gap: np.integer) -> str:
        return " to ".join(repr(level_label(value)) for value in column.iloc[rows[gap : gap + 2]])

    if gaps.max() > LONGEST_GAP * (12 if origins.dated else 1) or _count_in_fours(origins):
        raise ValueError(
            f"{what} jumps from {neighbours(gaps.argmax())}, as if its years had two digits; "
            "write them in full (1999, 2000 or 2000Q1), or number the periods 1, 2, 3"
        )
    if origins.dated and step < min(gaps.min(), 12):
        raise ValueError(
            f"{what} is not evenly spaced in years, quarters or months: its shortest step, from "
            f"{neighbours(gaps.argmin())}, reads as {gaps.min()} months; write every origin in "
            "the same way, such as 2020, 2020/21, 2020Q1 or the period's first day"
        )
    return step


def _count_in_fours(origins: Times) -> bool:
    """Tell whether numbered origins run like 153, 154, 161: a year's digits and then a quarter."""
    years, quarters = map(set, np.divmod(np.unique(origins.ticks), 10))
    return not origins.dated and min(len(years), len(quarters)) > 1 and quarters <= {1, 2, 3, 4}
