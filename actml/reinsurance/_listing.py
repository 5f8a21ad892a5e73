"""Turn a listing of claims into losses by period and layer."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from actml._arguments import number
from actml._design.columns import read_levels
from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.distributions._tower import layer_labels, read_layers


def layer_losses(
    claims: Any,
    periods: Any,
    *,
    retentions: ArrayLike,
    limits: ArrayLike,
    loss: Column,
    period: Column,
    account: Column | None = None,
    trend: float = 0.0,
    to_period: float | None = None,
    threshold: float = 0.0,
) -> pd.DataFrame:
    r"""Return each period's trended losses to each layer: the y of `LayerCredibility`.

    A claim :math:`x` of period :math:`t` is trended to :math:`x (1 + i)^{T - t}` before the layers
    apply. The rows are those of `periods`, so a year without a loss is kept, as 0.

    Parameters
    ----------
    claims : table
        A row for each claim. It may have none.
    periods : table
        A row for each period, and each account: the X of the model. Its volumes should be at the
        level of `to_period` too.
    retentions, limits : array-like
        Each layer is `limit` xs `retention`.
    loss : column
        Each claim's amount, from the ground up.
    period, account : column
        The columns, in both tables, that say where a claim belongs. A claim that belongs to no row
        of `periods` is an error.
    trend : float, default=0.0
        The rise in claims' sizes for each period: 0.05 is 5%.
    to_period : float, optional
        The period to trend to, which a trend needs.
    threshold : float, default=0.0
        The size, before trend, below which claims were not listed. If trend carries it over a
        retention, that layer is missing claims, which is an error.

    Returns
    -------
    DataFrame
        The columns layer_1, layer_2, ..., with the index of `periods`.

    Examples
    --------
    >>> claims = {"year": [2021, 2021, 2023], "amount": [150, 400, 120]}
    >>> layer_losses(claims, {"year": [2021, 2022, 2023]}, retentions=[100, 200],
    ...              limits=[100, 300], loss="amount", period="year", trend=0.1, to_period=2023)
       layer_1  layer_2
    0    181.5    284.0
    1      0.0      0.0
    2     20.0      0.0
    """
    bottoms, widths = read_layers(retentions, limits)
    history = Table(periods)
    growth = _growth(history, period, trend, to_period)
    _check_complete(number("threshold", threshold, "not negative") * growth, bottoms.min(), history)

    rows, amounts = np.zeros(0, dtype=int), np.zeros(0)
    bare_and_empty = isinstance(claims, list | tuple | np.ndarray) and len(claims) == 0
    if not bare_and_empty and (listing := Table(claims, may_be_empty=True)).n_rows:
        keys = {"period": period} | ({} if account is None else {"account": account})
        rows = _match(listing, history, keys)
        amounts = listing.numbers(loss, "loss", signed=False) * growth[rows]
    totals = [
        np.bincount(rows, np.clip(amounts - bottom, 0, width), history.n_rows)
        for bottom, width in zip(bottoms, widths, strict=True)
    ]
    return pd.DataFrame(np.transpose(totals), history.index, layer_labels(len(totals)), dtype=float)


def _growth(history: Table, period: Column, trend: float, to_period: float | None) -> Floats:
    if number("trend", trend, "finite") == 0:
        return np.ones(history.n_rows)
    if not -1 < trend < 1:
        raise ValueError(f"trend is a fraction, such as 0.05 for 5% a period, not {trend!r}")
    if to_period is None:
        raise ValueError("a trend needs to_period, the period that is being priced")
    ages = number("to_period", to_period, "finite") - history.numbers(period, "period")
    return (1 + trend) ** ages


def _check_complete(thresholds: Floats, retention: float, history: Table) -> None:
    if (short := thresholds > retention * (1 + 1e-12)).any():
        raise ValueError(
            f"the threshold trends to as much as {thresholds.max():,.7g}, above the retention of "
            f"{retention:,.10g}, in {faulty_rows(short, history.index)} of periods, so claims that "
            "reach that layer are not listed; drop those periods or raise the retention"
        )


def _match(listing: Table, history: Table, keys: dict[str, Column]) -> Integers:
    """Return each claim's row of the history. Keys match as levels do, so 2021 is '2021'."""

    def labels(table: Table) -> pd.MultiIndex:
        found = [read_levels(table.column(column, role)) for role, column in keys.items()]
        return pd.MultiIndex([key.labels for key in found], [key.codes for key in found])

    known, what = labels(history), " and ".join(keys)
    if (repeated := known.duplicated()).any():
        raise ValueError(
            f"periods repeats the same {what} in {faulty_rows(repeated, history.index)}; "
            "keep one row for each, or tell them apart with account="
        )
    wanted = labels(listing)
    rows = known.get_indexer(wanted)
    if (stray := rows < 0).any():
        raise ValueError(
            f"claims has {faulty_rows(stray, listing.index)} whose {what} is not in periods, such "
            f"as {', '.join(wanted[stray][0])}; add that to periods, or drop those claims"
        )
    return rows
