"""Lift in bins: one model against the premium, or two against each other."""

from typing import Any

import numpy as np
import pandas as pd

from actml._design.messages import check_count
from actml._types import Integers
from actml.metrics._books import Part, open_books
from actml.metrics._groups import bins_of_groups, ratio_over_parts
from actml.metrics._ordering import Ordering, order_books


def lift_table(
    y_true: Any, y_pred: Any, premium: Any = None, sample_weight: Any = None, *, n_bins: int = 10
) -> pd.DataFrame:
    """Compare predicted and actual loss ratios in bins of equal premium, by rising relativity.

    On Dask columns the totals are exact for the rows in each bin. A boundary between bins moves by
    no more of the premium than the bound of `gini_index`.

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
    check_count("n_bins", n_bins)
    books = open_books(y_true, premium, sample_weight, {"y_pred": y_pred})
    return _tabulate(order_books(books), n_bins, {"": "y_pred"})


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
    relativity stays closer to the loss ratio there. Dask columns are binned as in `lift_table`.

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
    check_count("n_bins", n_bins)
    predictions = {"y_pred": y_pred, "y_other": y_other}
    books = open_books(y_true, premium, sample_weight, predictions)
    ordering = order_books(books, over="y_other")
    return _tabulate(ordering, n_bins, {"": "y_pred", "_other": "y_other"})


def _tabulate(ordering: Ordering, n_bins: int, names: dict[str, str]) -> pd.DataFrame:
    """Take the predictions' names by the suffix of their columns."""
    books = ordering.books
    through = books.sum(lambda part, ranking: ranking.cumulate(part.premium), ordering.rankings)
    bin_of_group = bins_of_groups(through, n_bins)
    n_filled = int(bin_of_group[-1]) + 1
    bins = ordering.rankings.map(lambda ranking: ranking.spread(bin_of_group))

    def add_up_bins(part: Part, own: Integers) -> tuple[Any, ...]:
        expected = (part.weigh(part.predicted(name)) for name in names.values())
        amounts = None, part.premium, part.loss, *expected
        return tuple(np.bincount(own, amount, n_filled) for amount in amounts)

    rows, premium, actual, *expected = books.sum(add_up_bins, bins)
    table = {"rows": rows, "premium": premium, "actual": actual}
    table |= {f"expected{suffix}": total for suffix, total in zip(names, expected, strict=True)}
    table |= {f"relativity{suffix}": table[f"expected{suffix}"] / premium for suffix in names}
    binned = books.parts.map(lambda part, own: (own, part.loss, part.premium), bins)
    table["loss_ratio"], table["std_error"] = ratio_over_parts(binned, rows, actual, premium)
    return pd.DataFrame(table, index=pd.RangeIndex(1, n_filled + 1, name="bin"))
