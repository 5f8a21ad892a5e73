"""The holdout's lift tables, with errors no less than the whole holdout's scatter implies.

A bin that has escaped large losses has a low ratio and too little scatter of its own, so that its
interval would accuse a model that is right.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from actml import metrics
from actml._types import Floats
from actml.metrics._experience import floored
from actml.report._holdout.rows import Holdout

_AMPLE_LOSSES = 5000  # rows with a loss that suit the paper's bandwidth


def lift(holdout: Holdout, name: str, n_bins: int) -> pd.DataFrame:
    """Return a model's lift, in bins of equal premium."""
    tabulate = partial(
        metrics.lift_table,
        y_pred=holdout.predictions[name],
        premium=holdout.base,
        sample_weight=holdout.weight,
        n_bins=n_bins,
    )
    return _by_bin(holdout, name, tabulate)


def double_lifts(
    holdout: Holdout, ranked: list[str], n_bins: int
) -> dict[tuple[str, str], pd.DataFrame]:
    """Set the leader against the base and against each other model, in bins of equal exposure."""
    leader, tables = ranked[0], {}
    rivals = {holdout.base_name: holdout.base, **{n: holdout.predictions[n] for n in ranked[1:]}}
    for name, rival in rivals.items():
        tabulate = partial(
            metrics.double_lift_table,
            y_pred=holdout.predictions[leader],
            y_other=np.maximum(rival, 0),
            premium=holdout.exposure,
            sample_weight=holdout.weight,
            n_bins=n_bins,
        )
        table = _by_bin(holdout, leader, tabulate)
        tables[leader, name] = table.rename(columns={"premium": "exposure"})
    return tables


def local_lift(holdout: Holdout, name: str) -> pd.DataFrame:
    """Widen the window from a tenth of the mean relativity to a half, as losses get fewer."""
    predicted, weight = holdout.predictions[name], holdout.weight
    has_loss, base = weight * holdout.y != 0, holdout.base.to_numpy(float)
    mean = np.sum(weight * np.abs(predicted)) / np.sum(weight * base)
    width = mean * np.clip(0.1 * np.sqrt(_AMPLE_LOSSES / has_loss.sum()), 0.1, 0.5)
    table = metrics.local_lift(
        holdout.y, predicted, holdout.base, weight, bandwidth=width, kernel="epanechnikov"
    )
    with np.errstate(all="ignore"):
        at_losses = np.sort(predicted[has_loss] / base[has_loss])
    first, last = (np.searchsorted(at_losses, table["relativity"] + x) for x in (-width, width))
    return _with_floor(holdout, name, table, last - first)


def _by_bin(
    holdout: Holdout, name: str, tabulate: Callable[[Floats], pd.DataFrame]
) -> pd.DataFrame:
    """The bins do not depend on the losses, so a second table counts the rows that have one."""
    weight = holdout.weight
    ones = np.divide(1, weight, out=np.zeros(len(weight)), where=weight * holdout.y != 0)
    return _with_floor(holdout, name, tabulate(holdout.y), tabulate(ones)["actual"].to_numpy())


def _with_floor(holdout: Holdout, name: str, table: pd.DataFrame, n_losses: Floats) -> pd.DataFrame:
    actual, expected = holdout.weight * holdout.y, holdout.weight * holdout.predictions[name]
    ratio, error = table["loss_ratio"].to_numpy(), table["std_error"].to_numpy()
    return table.assign(std_error=floored(ratio, error, n_losses, actual, expected))
