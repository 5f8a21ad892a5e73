"""Tests of an experience modification, or of any other factor that multiplies a premium."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import read_levels
from actml._design.messages import check_choice, check_count
from actml._types import Floats, Integers
from actml.metrics._book import Book, rank_values
from actml.metrics._groups import equal_bins

CENTERS = ("pooled", "mean")
# Squared relative differences below this come from rounding alone.
_ROUNDING = 1e-24


@dataclass(frozen=True)
class QuintilesTest:
    """The result of `quintiles_test`.

    Attributes
    ----------
    statistic : float
        The mean of the size groups' statistics: 0 is ideal, and 1 is no gain.
    table : DataFrame
        Indexed by size group and bin. `rows`, `premium` and `actual` are totals, `mod` is the mean
        balanced modification, and `before` and `after` are the loss ratios without and with it.
    by_size : DataFrame
        For each size group, its `statistic`; its `off_balance`, the mean modification before
        balancing; and `spread_before` and `spread_after`, the distance between the outer bins.

    Examples
    --------
    >>> quintiles_test([1, 3], [1.5, 2.5], premium=[2, 2], n_bins=2).table[["before", "after"]]
                    before     after
    size_group bin
    all        1       0.5  0.666667
               2       1.5  1.200000
    """

    statistic: float
    table: pd.DataFrame
    by_size: pd.DataFrame


def quintiles_test(
    y_true: Any,
    y_pred: Any,
    premium: Any = None,
    sample_weight: Any = None,
    *,
    size_group: Any = None,
    n_bins: int = 5,
    center: str = "pooled",
) -> QuintilesTest:
    r"""Test whether a modification both finds the differences between risks and prices them.

    Risks are sorted by modification, `y_pred` over `premium`, into bins of equal number. With b a
    bin's loss ratio before the modification and a after it, the statistic is

    .. math:: \sum (a - \bar a)^2 / \sum (b - \bar b)^2

    An a that rises from bin to bin calls for more credibility, and one that falls for less. Each
    size group's modifications are first balanced to a mean of 1, or else raising them all would
    improve the statistic.

    Parameters
    ----------
    y_true : array-like
        Losses of the period that the modification applies to, not of the one it came from.
    y_pred : array-like
        That period's modified expected losses: the modification times `premium`.
    premium, sample_weight
        As in `gini_index`. The premium is the expected loss before modification.
    size_group : array-like, optional
        Each risk's band of size. The test is made within each band.
    n_bins : int, default=5
        The most bins; ties are never split. 2 gives the two-group test.
    center : {"pooled", "mean"}, default="pooled"
        Whether deviations are from the size group's loss ratio or from the mean of its bins'.

    Returns
    -------
    QuintilesTest
        A statistic is infinite if the bins differ only after the modification.

    References
    ----------
    Gillam, "Parametrizing the Workers Compensation Experience Rating Plan", PCAS LXXIX (1992).

    Examples
    --------
    >>> round(quintiles_test([1, 3], [1.5, 2.5], premium=[2, 2], n_bins=2).statistic, 4)
    0.3022
    """
    check_count("n_bins", n_bins, least=2)
    check_choice("center", center, CENTERS)
    book = Book(y_true, premium, sample_weight)
    modified = book.weigh(book.numbers(y_pred, signed=False))
    # Ranked as one book, which knows the precision that the numbers came in.
    ranking = book.rank(y_pred)
    places = ranking.by_row(np.arange(len(ranking.ends)))
    tables, summaries = {}, {}
    for label, rows in size_groups(book, size_group):
        bins = bins_by_number(places[rows], n_bins)
        loss, base, price = bin_totals(bins, book.loss[rows], book.premium[rows], modified[rows])
        if not price.all():
            raise ValueError(
                "y_pred is 0 in a whole bin, which has no loss ratio; floor it above 0"
            )
        off_balance = price.sum() / base.sum()
        before, after = loss / base, loss / price * off_balance
        columns: dict[str, Any] = {"rows": np.bincount(bins), "premium": base, "actual": loss}
        columns |= {"mod": price / base / off_balance, "before": before, "after": after}
        tables[label] = pd.DataFrame(columns, index=pd.RangeIndex(1, len(loss) + 1))
        summaries[label] = {
            "statistic": variance_ratio(loss, base, price, center),
            "off_balance": off_balance,
            "spread_before": abs(before[-1] - before[0]),
            "spread_after": abs(after[-1] - after[0]),
        }
    by_size = pd.DataFrame.from_dict(summaries, orient="index").rename_axis("size_group")
    table = pd.concat(tables, names=["size_group", "bin"])
    return QuintilesTest(float(by_size["statistic"].mean()), table, by_size)


def efficiency_test(
    y_true: Any,
    y_pred: Any,
    premium: Any = None,
    sample_weight: Any = None,
    *,
    size_group: Any = None,
) -> float:
    r"""Return the share of the variance of risks' loss ratios that a modification removes.

    .. math:: 1 - \sum P (r - \bar r M)^2 / \sum P (r - \bar r)^2

    P is a risk's premium, r its loss ratio, M its modification, balanced to a mean of 1 in its size
    group, and :math:`\bar r` that group's loss ratio. The variance includes the noise of the
    losses, so even the true modification stays far below 1; compare plans on the same risks.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight, size_group
        As in `quintiles_test`.

    Returns
    -------
    float
        Greater is better: 0 is no gain, and a modification that does harm is negative.

    References
    ----------
    Meyers's efficiency, as described by Gillam, "Parametrizing the Workers Compensation Experience
    Rating Plan", PCAS LXXIX (1992).

    Examples
    --------
    >>> round(efficiency_test([1, 3], [1.5, 2.5], premium=[2, 2]), 6)
    0.75
    """
    book = Book(y_true, premium, sample_weight)
    modified = book.weigh(book.numbers(y_pred, signed=False))
    before = after = 0.0
    for label, rows in size_groups(book, size_group):
        loss, base, price = book.loss[rows], book.premium[rows], modified[rows]
        if not price.any():
            raise ValueError(f"y_pred is 0 throughout size group {label!r}; floor it above 0")
        before += np.sum(balanced_errors(loss, base, base) ** 2)
        after += np.sum(balanced_errors(loss, base, price) ** 2)
    if before <= _ROUNDING * np.sum(book.loss**2 / book.premium):
        raise ValueError(
            "the loss ratios do not vary, so there is nothing to remove; use more rows"
        )
    return float(1 - after / before)


def size_groups(book: Book, size_group: Any) -> Iterator[tuple[str, Integers]]:
    """Yield each size group's label and rows."""
    if size_group is None:
        book.require_losses("a test of a modification")
        yield "all", np.arange(len(book.y))
        return
    levels = read_levels(book.column(size_group, "size_group"))
    for code in np.unique(levels.codes):
        label, rows = levels.labels[code], np.flatnonzero(levels.codes == code)
        if len(rows) < 2 or not book.loss[rows].sum() > 0:
            raise ValueError(
                f"size group {label!r} has one risk or no losses; size_group must hold a few wide "
                "bands, as from pandas.qcut"
            )
        yield label, rows


def bins_by_number(values: Any, n_bins: int) -> Integers:
    """Return bins with nearly equal numbers of rows, by rising value."""
    return equal_bins(rank_values(values.astype(float)), np.ones(len(values)), n_bins)


def bin_totals(bins: Integers, *amounts: Floats) -> list[Floats]:
    """Add up each amount by bin."""
    return [np.bincount(bins, amount).astype(float) for amount in amounts]


def variance_ratio(loss: Floats, base: Floats, price: Floats, center: str) -> float:
    """Return the quintiles statistic from the bins' totals."""
    before, after = (loss / each * each.sum() / loss.sum() for each in (base, price))
    scatter, left = (
        np.sum((ratios - (1 if center == "pooled" else ratios.mean())) ** 2)
        for ratios in (before, after)
    )
    if scatter <= _ROUNDING:
        return 1.0 if left <= _ROUNDING else np.inf
    return float(left / scatter)


def balanced_errors(loss: Floats, base: Floats, price: Floats) -> Floats:
    """Return the errors of prices scaled to the total loss, whose squares efficiency adds up."""
    return (loss - price * loss.sum() / price.sum()) / np.sqrt(base)
