"""Lift: loss ratio against relativity, in bins or by kernel regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design.columns import read_vector
from actml._design.messages import check_choice, check_count
from actml._parts import Parts
from actml._types import Floats, Integers
from actml.metrics._book import BookPart, Ranking, open_book
from actml.metrics._groups import bins_of_groups, ratio_over_parts
from actml.metrics._ordering import Ordering, order_book
from actml.metrics._sketch import Masses, quantiles

_TAIL = 0.01  # the share of premium at each end that the default grid does not reach
_MOST_POINTS = 20_000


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
    book = open_book(y_true, premium, sample_weight, {"y_pred": y_pred})
    return _tabulate(order_book(book), n_bins, {"": "y_pred"})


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
    book = open_book(y_true, premium, sample_weight, predictions)
    ordering = order_book(book, over="y_other")
    return _tabulate(ordering, n_bins, {"": "y_pred", "_other": "y_other"})


def _tabulate(ordering: Ordering, n_bins: int, names: dict[str, str]) -> pd.DataFrame:
    """Take the predictions' names by the suffix of their columns."""
    book = ordering.book
    through = book.sum(lambda part, ranking: ranking.cumulate(part.premium), ordering.rankings)
    bin_of_group = bins_of_groups(through, n_bins)
    n_filled = int(bin_of_group[-1]) + 1
    bins = ordering.rankings.map(lambda ranking: ranking.by_row(bin_of_group))

    def add_up_bins(part: BookPart, own: Integers) -> tuple[Any, ...]:
        expected = (part.weigh(part.predicted(name)) for name in names.values())
        amounts = None, part.premium, part.loss, *expected
        return tuple(np.bincount(own, amount, n_filled) for amount in amounts)

    rows, premium, actual, *expected = book.sum(add_up_bins, bins)
    table = {"rows": rows, "premium": premium, "actual": actual}
    table |= {f"expected{suffix}": total for suffix, total in zip(names, expected, strict=True)}
    table |= {f"relativity{suffix}": table[f"expected{suffix}"] / premium for suffix in names}
    binned = book.parts.map(lambda part, own: (own, part.loss, part.premium), bins)
    table["loss_ratio"], table["std_error"] = ratio_over_parts(binned, rows, actual, premium)
    return pd.DataFrame(table, index=pd.RangeIndex(1, n_filled + 1, name="bin"))


def local_lift(
    y_true: Any,
    y_pred: Any,
    premium: Any = None,
    sample_weight: Any = None,
    *,
    bandwidth: float | None = None,
    grid: Any = None,
    kernel: str = "uniform",
    weighting: str = "premium",
) -> pd.DataFrame:
    r"""Estimate the loss ratio of the policies near each relativity.

    With relativities :math:`R_i`, loss ratios :math:`L_i` and bandwidth :math:`b`,

    .. math:: m(x) = \frac{\sum_i v_i K((R_i - x)/b) L_i}{\sum_i v_i K((R_i - x)/b)}.

    For a model that prices each part of the book rightly, :math:`m(x)` is the same average of the
    relativities. That is near x, but not at it where they bunch or thin out. On Dask columns each
    window is added up from the rows themselves, as in memory.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight
        As in `gini_index`.
    bandwidth : float, optional
        Half the window's width. The default is a tenth of the mean relativity, which is the paper's
        0.1 when predictions and premiums have the same total.
    grid : array-like, optional
        The relativities at which to estimate. The default steps by half the bandwidth from the
        mean, across the middle 98% of the premium.
    kernel : {"uniform", "epanechnikov"}, default="uniform"
        The paper's flat window, or the smooth :math:`K(u) = 1 - u^2`.
    weighting : {"premium", "equal"}, default="premium"
        The weights :math:`v_i`. Premium is steadier; the paper's are equal, or `sample_weight`.

    Returns
    -------
    DataFrame
        One row for each point whose window holds a policy: `relativity` (x), `loss_ratio` (m),
        `std_error`, `error` (m less `predicted`), and the window's `rows`, `premium_share` and
        `predicted`, its mean relativity. The standard error is blank for a window with one row or
        no loss.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 6, equation 5.

    Examples
    --------
    >>> lift = local_lift([0, 1, 1, 2], [0.6, 0.7, 1.2, 1.3], bandwidth=0.1, grid=[0.65, 1.25])
    >>> lift[["relativity", "loss_ratio", "error"]]
       relativity  loss_ratio  error
    0        0.65         0.5  -0.15
    1        1.25         1.5   0.25
    """
    check_choice("kernel", kernel, ("uniform", "epanechnikov"))
    check_choice("weighting", weighting, ("premium", "equal"))
    ordering = order_book(open_book(y_true, premium, sample_weight, {"y_pred": y_pred}))
    arrange = partial(_arrange, ordering.book.totals.premium, weighting)
    parts = ordering.book.parts.map(arrange, ordering.rankings).keep()

    if bandwidth is None:
        bandwidth = 0.1 * float(parts.sum(lambda rows: np.sum(rows.share * abs(rows.relativity))))
    if not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth must be positive, not {bandwidth}; are the predictions all 0?")
    points = _default_grid(parts, bandwidth) if grid is None else read_vector(grid, "grid")

    windows = _Windows(points, bandwidth, kernel)
    n, share, weight, weighted_ratio, weighted_relativity = parts.sum(windows.totals)
    with np.errstate(divide="ignore", invalid="ignore"):  # in windows of one row or none
        mean, predicted = weighted_ratio / weight, weighted_relativity / weight
        std_error = np.sqrt(parts.sum(partial(windows.squares, mean)) * n / (n - 1)) / weight
    columns = {
        "relativity": points,
        "loss_ratio": mean,
        "std_error": np.where((n > 1) & (mean != 0), std_error, np.nan),
        "error": mean - predicted,
        "rows": n.astype(int),
        "premium_share": share,
        "predicted": predicted,
    }
    return pd.DataFrame(columns)[n > 0].reset_index(drop=True)


class _RankedRows(NamedTuple):
    """A part's rows in rising order of relativity."""

    relativity: Floats
    share: Floats  # of the whole book's premium
    ratio: Floats
    weight: Floats


def _arrange(total_premium: float, weighting: str, part: BookPart, ranking: Ranking) -> _RankedRows:
    share = part.premium[ranking.order] / total_premium
    weight = share if weighting == "premium" else part.weigh(np.ones(len(share)))[ranking.order]
    return _RankedRows(ranking.relativity, share, (part.loss / part.premium)[ranking.order], weight)


def _default_grid(parts: Parts[_RankedRows], bandwidth: float) -> Floats:
    step, mean = bandwidth / 2, float(parts.sum(lambda rows: np.sum(rows.share * rows.relativity)))
    # Rounded to whole steps first, the relativities are few enough for a sketch to hold them all.
    steps = parts.map(
        lambda rows: Masses(np.floor((rows.relativity - mean) / step + 0.5 + 1e-9), rows.share)
    )
    first, last = quantiles(steps, [_TAIL + 1e-9, 1 - _TAIL - 1e-9])
    if last - first > _MOST_POINTS:
        raise ValueError(
            f"bandwidth {bandwidth:g} is too small for relativities that run from "
            f"{mean + step * first:g} to {mean + step * last:g}; widen it, or give a grid"
        )
    return mean + step * np.arange(first, last + 1)


@dataclass(frozen=True)
class _Windows:
    """Takes sums over a part's rows near each point."""

    points: Floats
    bandwidth: float
    kernel: str

    def totals(self, rows: _RankedRows) -> Floats:
        """Return each window's rows, premium share, weight, and weighted ratio and relativity."""
        sums = np.zeros((5, len(self.points)))
        for i, near, weight in self._weights(rows):
            weighted = (np.sum(weight * each[near]) for each in (rows.ratio, rows.relativity))
            sums[:, i] = len(weight), rows.share[near].sum(), weight.sum(), *weighted
        return sums

    def squares(self, means: Floats, rows: _RankedRows) -> Floats:
        """Return each window's sum of squared, weighted deviations from its mean."""
        sums = np.zeros(len(self.points))
        for i, near, weight in self._weights(rows):
            sums[i] = np.sum((weight * (rows.ratio[near] - means[i])) ** 2)
        return sums

    def _weights(self, rows: _RankedRows) -> Iterator[tuple[int, slice, Floats]]:
        # A row on the edge is in a flat window and out of a smooth one, whatever the rounding.
        reach = self.bandwidth * (1 + 1e-9 if self.kernel == "uniform" else 1 - 1e-9)
        starts = np.searchsorted(rows.relativity, self.points - reach, side="left")
        stops = np.searchsorted(rows.relativity, self.points + reach, side="right")
        for i in np.flatnonzero(stops > starts).tolist():
            near = slice(starts[i], stops[i])
            weight = rows.weight[near]
            if self.kernel == "epanechnikov":
                distance = (rows.relativity[near] - self.points[i]) / self.bandwidth
                weight = weight * (1 - distance**2)
            yield i, near, weight
