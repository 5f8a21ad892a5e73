"""Lift in bins: one model against the premium, or two against each other."""

from typing import Any

import numpy as np
import pandas as pd

from actml._types import Floats, Integers
from actml.metrics._book import Book
from actml.metrics._groups import equal_bins, ratio_by_group


def lift_table(
    y_true: Any, y_pred: Any, premium: Any = None, sample_weight: Any = None, *, n_bins: int = 10
) -> pd.DataFrame:
    """Compare predicted and actual loss ratios in bins of equal premium, by rising relativity.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight
        As in `gini_index`.
    n_bins : int, default=10
        The most bins. Ties are never split, so there may be fewer.

    Returns
    -------
    DataFrame
        Indexed by bin from 1. `rows`, `premium`, `actual` and `expected` are totals; `relativity`
        is expected over premium; `loss_ratio` is actual over premium, and `std_error` is its
        standard error, blank for a bin with one row or no loss.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 6.

    Examples
    --------
    >>> lift_table([0, 2, 1, 5], [1, 1, 2, 4], n_bins=2)[["relativity", "loss_ratio", "std_error"]]
         relativity  loss_ratio  std_error
    bin
    1           1.0         1.0        1.0
    2           3.0         3.0        2.0
    """
    book = Book(y_true, premium, sample_weight)
    bins = equal_bins(book.rank(y_pred), book.premium, n_bins)
    return _tabulate(book, bins, {"": book.numbers(y_pred)})


def double_lift_table(
    y_true: Any,
    y_pred: Any,
    y_other: Any,
    premium: Any = None,
    sample_weight: Any = None,
    *,
    n_bins: int = 10,
) -> pd.DataFrame:
    """Compare two models in bins of equal premium, ordered by the ratio of their predictions.

    The outer bins hold the policies on which the models disagree most. The better model's
    relativity stays closer to the loss ratio there.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight, n_bins
        As in `lift_table`.
    y_other : array-like
        The second model's predictions, none negative.

    Returns
    -------
    DataFrame
        The columns of `lift_table`, with `expected_other` and `relativity_other` for `y_other`.

    Examples
    --------
    >>> table = double_lift_table([0, 2, 1, 5], [1, 1, 2, 4], [2, 2, 2, 2], n_bins=2)
    >>> table[["relativity", "relativity_other", "loss_ratio"]]
         relativity  relativity_other  loss_ratio
    bin
    1           1.0               2.0         1.0
    2           3.0               2.0         3.0
    """
    book = Book(y_true, premium, sample_weight)
    bins = equal_bins(book.rebased(y_other, "y_other").rank(y_pred), book.premium, n_bins)
    predictions = {"": book.numbers(y_pred), "_other": book.numbers(y_other, "y_other")}
    return _tabulate(book, bins, predictions)


def _tabulate(book: Book, bins: Integers, predictions: dict[str, Floats]) -> pd.DataFrame:
    premium = np.bincount(bins, book.premium)
    table: dict[str, Any] = {
        "rows": np.bincount(bins),
        "premium": premium,
        "actual": np.bincount(bins, book.loss),
    }
    for suffix, predicted in predictions.items():
        table[f"expected{suffix}"] = np.bincount(bins, book.weigh(predicted))
    for suffix in predictions:
        table[f"relativity{suffix}"] = table[f"expected{suffix}"] / premium
    table["loss_ratio"], table["std_error"] = ratio_by_group(bins, book.loss, book.premium)
    return pd.DataFrame(table, index=pd.RangeIndex(1, len(premium) + 1, name="bin"))
