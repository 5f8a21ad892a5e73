"""Find how far apart a triangle's origins and ages are, or say why that cannot be known."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import stats

from actml._design.columns import level_label
from actml._design.messages import faulty_rows
from actml._types import Floats, Integers
from actml.triangles._time import Times

LONGEST_GAP = 50  # years or numbered periods; origins further apart are codes for something else
STEPS_IN_MONTHS = (3, 6, 12)  # ages that rise by one of these are taken to be in months
_PERIODS = (1, *STEPS_IN_MONTHS)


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


def find_age_step(origins: Times, ages: Floats, rows: pd.Index, what: str) -> float:
    """Return the step between ages, a few of which may be missing altogether."""
    gaps = np.diff(np.unique(ages.round(6)))
    if not len(gaps):
        return float(ages[0].round(6) or 1)
    common = np.gcd.reduce(gaps.astype(int))
    # Ages in days have a tiny common step, which is no valuation period.
    step = float(common if not (gaps % 1).any() and 4 * common >= gaps.min() else gaps.min())

    steps = ((ages - ages.min()) / step).round().astype(int)
    if (usual := _usual_link(origins.ticks, steps)) > 1:
        phase = steps % usual
        stray = phase != stats.mode(phase).mode
        raise ValueError(
            f"{what} is not evenly spaced: ages mostly rise by {usual * step:g}, but "
            f"are out of step in {faulty_rows(stray, rows)}; use whole months or "
            "periods, not days, and leave out a valuation made part-way through a period"
        )
    return step


def possible_ratios(origin_months: int | None, age_months: int | None) -> list[Fraction]:
    """Return how many periods of age an origin period may hold, given any known lengths."""
    origins = [origin_months] if origin_months else _PERIODS
    ages = [age_months] if age_months else {*_PERIODS, *origins}
    return sorted({Fraction(origin, age) for origin in origins for age in ages})


def ratio_at_edge(origin: Integers, valuation: Integers, ratios: list[Fraction]) -> Fraction | None:
    """Return the ratio that the triangle's latest cells show, or None if they leave it open.

    Each ratio draws a latest diagonal, and the best leaves the fewest cells missing before it.
    It counts as shown only if two origins end on that diagonal.
    """
    ends = pd.Series(valuation).groupby(origin).max()
    origin, last = ends.index.to_numpy(), ends.to_numpy()

    def shortfall(ratio: Fraction) -> Integers:
        diagonal = origin * ratio.numerator + last * ratio.denominator
        return diagonal.max() - diagonal

    missing = {
        r: np.minimum(shortfall(r) // r.denominator, last.max() - last).sum() for r in ratios
    }
    best = [ratio for ratio in ratios if missing[ratio] == min(missing.values())]
    # Valuations rarer than origins are unusual, so such a reading has to win outright.
    best = [ratio for ratio in best if ratio >= 1] or best
    if best == [1] and max(ratios) == 1:
        return best[0]
    if len(best) > 1:
        # A trapezoid stops after whole origin periods, and its newest origin is in its first.
        best = [ratio for ratio in best if int(last.max()) % ratio == 0 and int(last[-1]) <= ratio]
    return best[0] if len(best) == 1 and (shortfall(best[0]) == 0).sum() > 1 else None


def _usual_link(origin: Integers, steps: Integers) -> int:
    """Return the steps between an origin's valuations: 1, unless stray ages shrank the step."""
    ages, column = np.unique(steps, return_inverse=True)
    origin, column = np.divmod(np.unique(origin * len(ages) + column), len(ages))
    linked, lengths = np.diff(origin) == 0, np.diff(ages[column])
    if (np.diff(column)[linked] == 1).all() and (lengths[linked] == 1).sum() > 1:
        return 1  # the origins share their ages, and the step is a real one
    # A part-way valuation shortens every origin's last link, which may be half of all the links.
    earlier = linked & np.r_[linked[1:], False]
    for links in (earlier, linked):
        if links.any():
            length, count = stats.mode(lengths[links])  # the least of any that tie
            if length > 1 and count > 1:
                return int(length)
    return 1


def _count_in_fours(origins: Times) -> bool:
    """Tell whether numbered origins run like 153, 154, 161: a year's digits and then a quarter."""
    years, quarters = map(set, np.divmod(np.unique(origins.ticks), 10))
    return not origins.dated and min(len(years), len(quarters)) > 1 and quarters <= {1, 2, 3, 4}
