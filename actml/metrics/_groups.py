"""Group rows into bins, and take ratios of their totals."""

from functools import partial
from typing import Any

import numpy as np

from actml._parts import Parts
from actml._types import Floats, Integers
from actml.metrics._book import Ranking, middle_shares


def equal_bins(ranking: Ranking, size: Floats, n_bins: int) -> Integers:
    """Return each row's bin, numbered from 0, for bins of nearly equal total size.

    A group of ties goes whole to the bin that holds its middle, so there may be fewer bins.
    """
    return ranking.by_row(bins_of_groups(ranking.cumulate(size), n_bins))


def bins_of_groups(through: Floats, n_bins: int) -> Integers:
    """Return each group's bin, given the running total of size at the end of each group."""
    # The nudge settles a middle that falls on a boundary the same way in any unit.
    bins = np.minimum((middle_shares(through) * n_bins + 1e-9).astype(int), n_bins - 1)
    return np.cumsum(np.diff(bins, prepend=bins[0]) > 0)


def ratio_by_group(groups: Integers, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """Return each group's ratio of totals, and its standard error by the delta method.

    The error is NaN for a group with one row or no loss, whose scatter says nothing.
    """
    totals = np.bincount(groups), np.bincount(groups, top), np.bincount(groups, bottom)
    return ratio_over_parts(Parts((groups, top, bottom)), *totals)


def ratio_over_parts(
    parts: Parts[tuple[Integers, Floats, Floats]], rows: Any, top: Any, bottom: Any
) -> tuple[Floats, Floats]:
    """Return `ratio_by_group` of its arguments in parts, given each group's count and totals."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = top / bottom
        squares = parts.sum(partial(_squared_residuals, ratio))
        std_error = np.sqrt(squares * rows / (rows - 1)) / np.abs(bottom)
    return ratio, np.where((rows > 1) & (ratio != 0), std_error, np.nan)


def _squared_residuals(ratio: Floats, part: tuple[Integers, Floats, Floats]) -> Any:
    groups, top, bottom = part
    with np.errstate(invalid="ignore", over="ignore"):
        return np.bincount(groups, (top - ratio[groups] * bottom) ** 2, len(ratio))
