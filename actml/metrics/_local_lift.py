"""Lift without bins: a kernel regression of loss ratio on relativity."""

from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import read_vector
from actml._design.messages import check_choice
from actml._types import Floats
from actml.metrics._book import Book

_TAIL = 0.01  # the share of premium at each end that the default grid does not reach
_MOST_POINTS = 20_000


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

    A model that prices each part of the book rightly has :math:`m(x) = x`.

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
        `std_error`, `error` (m less x), and the window's `rows` and `premium_share`. The standard
        error is blank for a window with one row or no loss.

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
    book = Book(y_true, premium, sample_weight)
    ranking = book.rank(y_pred)
    relativity, share = ranking.relativity, book.premium[ranking.order] / book.premium.sum()
    ratio = (book.loss / book.premium)[ranking.order]
    weight = share if weighting == "premium" else book.weigh(np.ones(len(share)))[ranking.order]

    if bandwidth is None:
        bandwidth = 0.1 * float(np.sum(share * np.abs(relativity)))
    if not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth must be positive, not {bandwidth}; are the predictions all 0?")
    points = (
        _default_grid(relativity, share, bandwidth) if grid is None else read_vector(grid, "grid")
    )

    # A row on the window's edge is in a flat window and out of a smooth one, whatever the rounding.
    reach = bandwidth * (1 + 1e-9 if kernel == "uniform" else 1 - 1e-9)
    starts = np.searchsorted(relativity, points - reach, side="left")
    stops = np.searchsorted(relativity, points + reach, side="right")
    estimates = []
    for point, start, stop in zip(points, starts, stops, strict=True):
        if stop > start:
            near, closeness = slice(start, stop), weight[start:stop]
            if kernel == "epanechnikov":
                closeness = closeness * (1 - ((relativity[near] - point) / bandwidth) ** 2)
            mean, std_error = _weighted_mean(ratio[near], closeness)
            estimates.append(
                (point, mean, std_error, mean - point, stop - start, share[near].sum())
            )
    names = ["relativity", "loss_ratio", "std_error", "error", "rows", "premium_share"]
    return pd.DataFrame(estimates, columns=names)


def _default_grid(relativity: Floats, share: Floats, bandwidth: float) -> Floats:
    step, mean = bandwidth / 2, float(np.sum(share * relativity))
    ends = relativity[np.searchsorted(np.cumsum(share), [_TAIL + 1e-9, 1 - _TAIL - 1e-9])]
    first, last = np.floor((ends - mean) / step + 0.5 + 1e-9)
    if last - first > _MOST_POINTS:
        raise ValueError(
            f"bandwidth {bandwidth:g} is too small for relativities that run from {ends[0]:g} to "
            f"{ends[1]:g}; widen it, or give a grid"
        )
    return mean + step * np.arange(first, last + 1)


def _weighted_mean(values: Floats, weight: Floats) -> tuple[float, float]:
    n, total = len(values), weight.sum()
    mean = np.sum(weight * values) / total
    if n == 1 or mean == 0:
        return mean, np.nan
    return mean, np.sqrt(np.sum((weight * (values - mean)) ** 2) * n / (n - 1)) / total
