"""The chain ladder's residuals, and a test of whether they move with the calendar."""

import numpy as np
import pandas as pd
from scipy import stats

from actml._types import Floats
from actml.triangles._cells import Cells

_N_RESAMPLES = 1999


def link_residuals(cells: Cells, losses: Floats) -> Floats:
    """Return Mack's residual (ratio - f) sqrt(C) / sigma of the link into each cell.

    It is from the volume-weighted average of all the age's ratios, whatever was selected, and NaN
    where the link starts from no loss or its age has no spread.
    """
    previous, residuals = cells.previous(), np.full(len(cells), np.nan)
    linked = (previous >= 0) & (losses[previous] > 0)
    for valuation in np.unique(cells.valuation[linked]):
        ends = linked & (cells.valuation == valuation)
        before, after = losses[previous[ends]], losses[ends]
        if np.ptp(after / before) > 1e-9:
            excess = (after - before * after.sum() / before.sum()) / np.sqrt(before)
            residuals[ends] = excess / np.sqrt(excess @ excess / (len(excess) - 1))
    return residuals


def calendar_effects(cells: Cells, losses: Floats) -> tuple[pd.DataFrame, float | None]:
    """Return each diagonal's residuals, and a p-value for their differing from one another.

    As in Mack (1994), only a ratio's rank within its age counts, so that one wild ratio is no
    effect. The statistic is the sum over diagonals of (sum of centred ranks)^2 / their number, and
    its distribution comes from shuffling each age's ratios among the origins.
    """
    residuals = link_residuals(cells, losses)
    end = np.flatnonzero(~np.isnan(residuals))
    links = pd.DataFrame({"diagonal": cells.diagonal[end], "residual": residuals[end]})
    table = links.groupby("diagonal")["residual"].agg(
        n_ratios="size", n_above=lambda x: int((x > 0).sum()), mean_residual="mean"
    )
    if len(table) < 3:
        return table, None

    ratios, rng = (losses[end] / losses[cells.previous()[end]]).round(9), np.random.default_rng(0)
    sums = np.zeros((1 + _N_RESAMPLES, len(table)))  # the first row stays as it was observed
    for valuation in np.unique(cells.valuation[end]):
        own = cells.valuation[end] == valuation
        ranks = np.tile(stats.rankdata(ratios[own]) / (own.sum() + 1) - 0.5, (len(sums), 1))
        ranks[1:] = rng.permuted(ranks[1:], axis=1)
        sums[:, table.index.get_indexer(links["diagonal"][own])] += ranks
    statistic = (sums**2 / table["n_ratios"].to_numpy()).sum(axis=1)
    return table, float(np.mean(statistic >= statistic[0] - 1e-12))
