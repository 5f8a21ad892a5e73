"""Actual against expected, overall and by factor."""

from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import MISSING, Levels, holds_numbers, read_levels, read_vector
from actml._design.messages import check_count
from actml._types import Floats, Integers
from actml.metrics._book import Book, open_book, rank_values
from actml.metrics._groups import equal_bins, ratio_by_group


def actual_expected(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return total actual loss over total expected loss, of vectors or of Dask columns.

    Parameters
    ----------
    y_true, y_pred, sample_weight
        As in `gini_index`.

    Returns
    -------
    float
        1 if the overall level is right, and more if the predictions are too low.

    Examples
    --------
    >>> actual_expected([0, 300], [100, 150])
    1.2
    """
    book = open_book(y_true, None, sample_weight, {"y_pred": y_pred})
    actual, expected = book.sum(lambda part: (part.loss.sum(), part.weigh(part.predicted()).sum()))
    if expected == 0:
        raise ValueError("y_pred adds up to 0, so there is no ratio; check the predictions")
    return float(actual / expected)


def actual_expected_table(
    y_true: Any,
    y_pred: Any,
    by: Any,
    *,
    exposure: Any = None,
    sample_weight: Any = None,
    n_bins: int | None = 10,
) -> pd.DataFrame:
    """Compare actual and expected loss at each level of a factor, or in bands of a number.

    Parameters
    ----------
    y_true, y_pred, sample_weight
        As in `gini_index`.
    by : array-like
        Each row's level or number. Missing values are a level of their own.
    exposure : array-like, optional
        Each row's exposure, where the losses are totals. The default is 1.
    n_bins : int or None, default=10
        A number with more distinct values than this is cut into as many bands of about equal
        exposure. None keeps every value as a level, as suits numeric codes.

    Returns
    -------
    DataFrame
        Indexed by level. `rows`, `exposure`, `actual` and `expected` are totals; `ratio` is actual
        over expected, and `std_error` is its standard error, blank for a level with one row or no
        loss.

    Examples
    --------
    >>> actual_expected_table([0, 3, 1, 1], [1, 1, 2, 2], ["a", "a", "b", "b"])
           rows  exposure  actual  expected  ratio  std_error
    level
    a         2       2.0     3.0       2.0    1.5        1.5
    b         2       2.0     2.0       4.0    0.5        0.0
    """
    book = Book(y_true, None, sample_weight)
    expected, size = book.weigh(book.numbers(y_pred)), book.premium
    if exposure is not None:
        size = book.weigh(book.numbers(exposure, "exposure", signed=False))
    column = book.column(by, "by")
    if n_bins is not None:
        check_count("n_bins", n_bins)

    groups, levels = group_rows(column, size, n_bins)
    table: dict[str, Any] = {
        "rows": np.bincount(groups),
        "exposure": np.bincount(groups, size),
        "actual": np.bincount(groups, book.loss),
        "expected": np.bincount(groups, expected),
    }
    table["ratio"], table["std_error"] = ratio_by_group(groups, book.loss, expected)
    return pd.DataFrame(table, index=levels)


def group_rows(column: pd.Series, size: Floats, n_bins: int | None) -> tuple[Integers, pd.Index]:
    """Return each row's group, and the groups' names: bands of a number, or else its levels."""
    if n_bins is not None and holds_numbers(column) and column.nunique() > n_bins:
        levels = _bands(column, size, n_bins)
    else:
        levels = read_levels(column)
    present, groups = np.unique(levels.codes, return_inverse=True)
    return groups, pd.Index([levels.labels[i] for i in present], name="level")


def _bands(column: pd.Series, size: Floats, n_bins: int) -> Levels:
    known = column.notna().to_numpy()
    values = read_vector(column[known], "by")
    bins = equal_bins(rank_values(values), size[known], n_bins)
    ends = pd.Series(values).groupby(bins).agg(["min", "max"]).to_numpy()
    codes = np.full(len(column), len(ends))
    codes[known] = bins
    return Levels(codes, [*_band_labels(ends), MISSING])


def _band_labels(ends: Floats) -> list[str]:
    """Write each band's range with the fewest digits that tell the bands apart."""
    whole = bool(np.all(ends == ends.round()))
    for digits in range(3, 18):
        texts = [[_short(end, None if whole else digits) for end in band] for band in ends]
        if len({low for low, _ in texts}) == len(texts):
            break
    return [low if low == high else f"{low} to {high}" for low, high in texts]


def _short(value: float, digits: int | None) -> str:
    return np.format_float_positional(value + 0.0, precision=digits, fractional=False, trim="-")
