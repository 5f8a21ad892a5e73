"""Check a table of increased-limit factors."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from actml._arguments import vector


def check_ilf_consistency(limits: ArrayLike, factors: ArrayLike) -> pd.DataFrame:
    r"""Return the price of each layer of a table of factors, and whether it is consistent.

    A unit of cover must not cost more than one lower down, nor less than nothing. So
    :math:`(F_{i+1} - F_i) / (l_{i+1} - l_i)` must not rise with the limit, or fall below 0.
    Factors from a curve pass, with or without a proportional-hazards load; a variance load may not.

    Parameters
    ----------
    limits : array-like
        The limits, rising.
    factors : array-like
        The factor, or the premium, at each.

    Returns
    -------
    DataFrame
        A row for each limit: its factor; the layer_cost and the marginal_rate for a unit of cover,
        from the limit before it or from 0; and whether that layer is consistent with all below.

    References
    ----------
    Robbin, discussion of "The Competitive Market Equilibrium Risk Load Formula for Increased Limits
    Ratemaking", PCAS LXXIX, 1992.

    Examples
    --------
    >>> check_ilf_consistency([1, 2, 3], [2.5, 3.0, 3.75])
           factor  layer_cost  marginal_rate  consistent
    limit
    1.0      2.50        2.50           2.50        True
    2.0      3.00        0.50           0.50        True
    3.0      3.75        0.75           0.75       False
    """
    tops, prices = vector("limits", limits, "positive"), vector("factors", factors, "positive")
    if len(tops) != len(prices):
        raise ValueError(f"there are {len(tops)} limits and {len(prices)} factors; match them")
    widths, costs = np.diff(tops, prepend=0), np.diff(prices, prepend=0)
    if (widths <= 0).any():
        raise ValueError("limits must rise from each to the next; sort them, and drop repeats")
    rates, rounding = costs / widths, 1e-11 * prices / widths
    ceiling = np.minimum.accumulate(np.where(rates < -rounding, np.inf, rates + rounding))
    consistent = (rates >= -rounding) & (rates - rounding <= ceiling)
    return pd.DataFrame(
        {"factor": prices, "layer_cost": costs, "marginal_rate": rates, "consistent": consistent},
        pd.Index(tops, name="limit"),
    )
