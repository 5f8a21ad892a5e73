"""The two passes of hierarchical credibility: experience goes up, and estimates come down."""

from dataclasses import replace

import numpy as np
import pandas as pd

from actml._types import Integers
from actml.estimators.credibility._buhlmann_straub.hierarchy import (
    Estimates,
    Means,
    freedom,
    iterative_variance,
    unbiased_variance,
)
from actml.estimators.credibility._buhlmann_straub.nesting import Tier

METHODS = {"unbiased": unbiased_variance, "iterative": iterative_variance}


def go_up(
    rows: Means,
    codes: Integers,
    tiers: list[Tier],
    method: str,
    dispersion: float | None,
    known: dict[str, float],
) -> tuple[list[Means], dict[str, float]]:
    """Return the means of the whole book and then of each tier, and the tiers' variances."""
    if dispersion is None and freedom(codes) == 0:
        raise ValueError(
            f"every level of {tiers[-1].name!r} has 1 sample, so the variance within levels "
            "is unknown; give one row a period or policy, or set dispersion"
        )
    within = rows.squares(codes) / freedom(codes) if dispersion is None else dispersion
    means, variances = [replace(rows, scale=float(within)).pooled(codes, 0)], {}
    for tier in reversed(tiers):
        if tier.name in known:
            variances[tier.name] = float(known[tier.name])
        elif freedom(tier.parents) == 0:
            raise ValueError(
                f"no two levels of {tier.name!r} share a complement, so the variance between "
                "them is unknown; drop the grouping, or give its variance"
            )
        else:
            variances[tier.name] = METHODS[method](means[0], tier.parents)
        means.insert(0, means[0].pooled(tier.parents, variances[tier.name]))
    return means, dict(reversed(variances.items()))


def come_down(
    outer: Estimates, means: list[Means], tiers: list[Tier], variances: dict[str, float]
) -> dict[str, pd.DataFrame]:
    """Return each tier's credibilities and estimates, starting from the whole book's."""
    tables = {}
    for tier, own in zip(tiers, means, strict=True):
        estimates = outer.passed_down(own, tier.parents, variances[tier.name])
        columns = {
            "z": own.credibility(variances[tier.name]),
            "unshrunk": own.value,
            "complement": outer.value[tier.parents],
            "shrunk": estimates.value,
            "std_error": np.sqrt(estimates.error),
        }
        tables[tier.name], outer = pd.DataFrame(columns, index=tier.labels), estimates
    return tables
