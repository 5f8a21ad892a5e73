"""The variance of a sum over rows, when a few large losses carry most of it."""

from typing import NamedTuple

import numpy as np

from actml._parts import Parts
from actml._types import Floats, Integers


class Contributions(NamedTuple):
    """Each row's part in the error of a statistic that is linear in the losses."""

    influence: Floats  # adds up to 0
    score: Floats  # the row's residual, on a scale where its variance is dispersion x information
    information: Floats
    loading: Floats  # how far the statistic moves with the row's score


def guarded_variance(rows: Parts[Contributions], clusters: Integers | None) -> tuple[float, int]:
    """Return the larger of the sandwich and the pooled variance, and the number of units.

    The sandwich, sum(influence^2), knows only the losses that happened. Where the statistic turns
    on a small segment that has had no large loss yet, it is far too small. The pooled variance,
    dispersion x sum(information x loading^2), spreads the whole book's large losses over every
    segment, with dispersion = sum(score^2) / sum(information). It in turn is too small where a
    segment's losses are more volatile than the rest, which the sandwich sees.
    """
    n, sandwich, pooled = _variances(rows)
    if clusters is not None:
        n, sandwich, by_cluster = _variances(Parts(_by_cluster(rows.only, clusters)))
        pooled = max(pooled, by_cluster)
    if n < 2:
        unit = "rows" if clusters is None else "clusters"
        raise ValueError(f"a standard error needs at least two {unit} with weight")
    return float(max(sandwich * n / (n - 1), pooled)), n


def _variances(units: Parts[Contributions]) -> tuple[int, float, float]:
    n, sandwich, scores, information, loaded = units.sum(
        lambda each: (
            len(each.influence),
            np.sum(each.influence**2),
            np.sum(each.score**2),
            np.sum(each.information),
            np.sum(each.information * each.loading**2),
        )
    )
    return n, sandwich, scores / information * loaded


def _by_cluster(rows: Contributions, clusters: Integers) -> Contributions:
    amounts = rows.influence, rows.score, rows.information, rows.information * rows.loading
    influence, score, information, loaded = (np.bincount(clusters, x) for x in amounts)
    loading = np.divide(loaded, information, out=np.zeros(len(loaded)), where=information > 0)
    return Contributions(influence, score, information, loading)  # type: ignore[arg-type]
