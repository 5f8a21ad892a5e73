"""Berquist and Sherman's adjustment of case reserves."""

from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import check_rate
from actml._design.table import Table
from actml._types import Column, Floats
from actml.triangles._cells import read_cells


def berquist_sherman(
    X: Any,
    y: Any,
    *,
    paid: Column,
    open_claims: Column,
    trend: float,
    origin: Column = "origin",
    age: Column = "age",
) -> Floats:
    r"""Restate reported losses with the average case reserves of the latest diagonal.

    At each age, the latest origin :math:`j` has the average case reserve
    :math:`a = (\text{reported} - \text{paid}) / \text{open}`. Origin :math:`i` is restated as

    .. math:: \text{paid}_i + \text{open}_i \, a / (1 + \text{trend})^{j - i}.

    Parameters
    ----------
    X, origin, age
        As in `to_wide`.
    y : array-like
        Cumulative reported losses: paid plus case reserves.
    paid : column
        Cumulative paid losses.
    open_claims : column
        The number of claims open at the valuation.
    trend : float
        The growth in the average claim from one origin period to the next: 0.15 for 15%. It is a
        judgment, usually made from the paid claims, and the result is sensitive to it.

    Returns
    -------
    ndarray
        The restated losses, in the order of the rows.

    References
    ----------
    Berquist and Sherman (1977), "Loss Reserve Adequacy Testing", PCAS LXIV, as described in
    section 1 of Duvall (1992).

    Examples
    --------
    >>> cells = {"origin": [2023, 2024], "age": [12, 12], "paid": [10, 20], "open": [4, 5]}
    >>> berquist_sherman(cells, [50, 130], paid="paid", open_claims="open", trend=0.1)
    array([ 90., 130.])
    """
    check_rate("trend", trend)
    table = Table(X)
    table.check_row_order(y=y)
    cells = read_cells(table, origin, age, diagonals=True)
    reported = cells.read_values(y)
    payments = table.numbers(paid, "paid")
    count = table.numbers(open_claims, "open_claims", signed=False)

    newest = pd.Series(cells.origin).groupby(cells.valuation).transform("idxmax").to_numpy()
    is_source = np.isin(np.arange(len(cells)), newest[count > 0])
    if (stale := is_source & (cells.diagonal < cells.diagonal.max())).any():
        raise ValueError(
            f"the latest diagonal has no cell to follow {cells.name(stale)}, so today's average "
            "case reserve at that age is unknown; complete the diagonal, or drop that age"
        )
    if (empty := is_source & (count == 0)).any():
        raise ValueError(
            f"no claims are open in {cells.name(empty)}, so there is no average case reserve "
            "for the earlier origins at that age; drop that age"
        )
    if (negative := is_source & (reported < payments)).any():
        raise ValueError(
            f"paid exceeds reported in {cells.name(negative)}, so the average case reserve is "
            "negative; check that both are cumulative and in the same unit"
        )
    average = (reported - payments)[newest] / np.where(count[newest] > 0, count[newest], 1)
    restated = payments + count * average / (1 + trend) ** (cells.origin[newest] - cells.origin)
    return np.where(cells.diagonal == cells.diagonal.max(), reported, restated)
