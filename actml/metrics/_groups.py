"""Group rows into bins, and take ratios of their totals."""

import numpy as np

from actml._design.messages import check_count
from actml._types import Floats, Integers
from actml.metrics._book import Ranking


def equal_bins(ranking: Ranking, size: Floats, n_bins: int) -> Integers:
    """Return each row's bin, numbered from 0, for bins of nearly equal total size.

    A group of ties goes whole to the bin that holds its middle, so there may be fewer bins.
    """
    check_count("n_bins", n_bins)
    # The nudge settles a middle that falls on a boundary the same way in any unit.
    bins = np.minimum((ranking.middles(size) * n_bins + 1e-9).astype(int), n_bins - 1)
    return ranking.spread(np.cumsum(np.diff(bins, prepend=bins[0]) > 0))


def ratio_by_group(groups: Integers, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """Return each group's ratio of totals, and its standard error by the delta method.

    The error is NaN for a group with one row or no loss, whose scatter says nothing.
    """
    rows, total = np.bincount(groups), np.bincount(groups, bottom)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.bincount(groups, top) / total
        squares = np.bincount(groups, (top - ratio[groups] * bottom) ** 2)
        std_error = np.sqrt(squares * rows / (rows - 1)) / np.abs(total)
    return ratio, np.where((rows > 1) & (ratio != 0), std_error, np.nan)
