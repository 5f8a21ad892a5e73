"""Jewell's hierarchical credibility, for nested groupings. With one tier it is Bühlmann-Straub.

Experience goes up the tree, each tier estimating its variance from the tier below. Estimates then
come down, each level's serving as the complement of credibility for its children.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize

from actml._design.columns import read_levels
from actml._design.messages import faulty_rows
from actml._design.spelling import as_in_training
from actml._design.table import Table
from actml._types import Floats, Integers, Mask


@dataclass(frozen=True)
class Tier:
    """A grouping's levels, and where each stands in the grouping outside it."""

    name: str
    labels: pd.Index
    parents: Integers


def learn_tiers(table: Table, names: list[str]) -> tuple[list[Tier], list[Integers]]:
    """Return the tiers, outermost first, and each row's level in each."""
    tiers = []
    codes: list[Integers] = [np.zeros(table.n_rows, dtype=np.intp)]
    for name in names:
        levels = read_levels(table.column(name, "groups"))
        present, first, own = np.unique(levels.codes, return_index=True, return_inverse=True)
        tier = Tier(name, pd.Index(levels.labels, name=name)[present], codes[-1][first])
        _refuse_strays(table, tier, own, tier.parents[own] != codes[-1])
        tiers.append(tier)
        codes.append(own)
    return tiers, codes[1:]


def locate(table: Table, tiers: list[Tier]) -> list[Integers]:
    """Return each row's level in each tier, or -1 where training did not see it."""
    codes: list[Integers] = [np.zeros(table.n_rows, dtype=np.intp)]
    for tier in tiers:
        levels = read_levels(table.column(tier.name, "groups"))
        levels = as_in_training(levels, tier.labels.tolist(), f"grouping {tier.name!r}")
        own = tier.labels.get_indexer(levels.labels)[levels.codes]
        _refuse_strays(table, tier, own, (own >= 0) & (tier.parents[own] != codes[-1]))
        codes.append(own)
    return codes[1:]


def _refuse_strays(table: Table, tier: Tier, codes: Integers, stray: Mask) -> None:
    if stray.any():
        raise ValueError(
            f"groups must nest, outermost first, but {tier.name!r} has levels such as "
            f"{tier.labels[codes[stray][0]]!r} under a second outer level in "
            f"{faulty_rows(stray, table.index)}; reorder groups, give each inner level a label of "
            "its own, or use GLMMCredibility for crossed groupings"
        )


# Means that agree to this share of their size differ by rounding alone.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class WeightedMeans:
    """Means whose errors have the variance `scale / weight`. The scale may be 0."""

    value: Floats
    weight: Floats
    scale: float

    def credibility(self, variance: float) -> Floats:
        """Return each Z = w / (w + scale / a), for the variance a between the true means."""
        if variance == 0:
            return np.zeros(len(self.value))
        return self.weight / (self.weight + self.scale / variance)

    def pooled(self, parents: Integers, variance: float) -> "WeightedMeans":
        """Return the parents' means: weighted by Z or, in the limit of no variance, by weight."""
        weight = self.credibility(variance) if variance else self.weight
        total = np.bincount(parents, weight).astype(float)
        return WeightedMeans(
            np.bincount(parents, weight * self.value) / total, total, variance or self.scale
        )

    def squares(self, parents: Integers, variance: float = 0.0) -> float:
        """Return the sum of squares about the parents' means, with the weights of `pooled`."""
        weight = self.credibility(variance) if variance else self.weight
        gaps = self.value - self.pooled(parents, variance).value[parents]
        return float(weight @ np.where(np.abs(gaps) > _ROUNDING * np.abs(self.value), gaps**2, 0))


def degrees_of_freedom(parents: Integers) -> int:
    """Return the degrees of freedom between children of the same parent."""
    return len(parents) - int(parents.max()) - 1


def unbiased_variance(means: WeightedMeans, parents: Integers) -> float:
    """Return the moment estimate of the variance between siblings, pooled and floored at 0."""
    # Bühlmann and Straub (1970): a = (sum w (x - mean)^2 - df s^2) / sum w (1 - w / W), with W the
    # siblings' total weight.
    total = np.bincount(parents, means.weight)[parents]
    spread = means.weight @ (1 - means.weight / total)
    return max(
        float((means.squares(parents) - degrees_of_freedom(parents) * means.scale) / spread), 0.0
    )


def iterative_variance(means: WeightedMeans, parents: Integers) -> float:
    """Return Bichsel and Straub's estimate: the a for which sum Z (x - mean)^2 = a * freedom.

    The left side over a falls as a rises, so there is at most one root, and one exactly when the
    unbiased estimate is positive. Bracketing finds it where plain iteration would crawl.
    """
    start = unbiased_variance(means, parents)
    if start == 0:
        return 0.0

    def surplus(log_ratio: float) -> float:
        variance = start * np.exp(log_ratio)
        return means.squares(parents, variance) / variance - degrees_of_freedom(parents)

    if surplus(-100) <= 0:  # the unbiased estimate was 0 but for rounding
        return 0.0
    return float(start * np.exp(optimize.brentq(surplus, -100, 100, xtol=1e-13)))


METHODS = {"unbiased": unbiased_variance, "iterative": iterative_variance}


def estimate_variances(
    rows: WeightedMeans,
    codes: Integers,
    tiers: list[Tier],
    method: str,
    dispersion: float | None,
    known: dict[str, float],
) -> tuple[list[WeightedMeans], dict[str, float]]:
    """Return the means of the whole book and then of each tier, and the tiers' variances."""
    if dispersion is None and degrees_of_freedom(codes) == 0:
        raise ValueError(
            f"every level of {tiers[-1].name!r} has 1 sample, so the variance within levels "
            "is unknown; give one row a period or policy, or set dispersion"
        )
    within = rows.squares(codes) / degrees_of_freedom(codes) if dispersion is None else dispersion
    means, variances = [replace(rows, scale=float(within)).pooled(codes, 0)], {}
    for tier in reversed(tiers):
        if tier.name in known:
            variances[tier.name] = float(known[tier.name])
        elif degrees_of_freedom(tier.parents) == 0:
            raise ValueError(
                f"no two levels of {tier.name!r} share a complement, so the variance between "
                "them is unknown; drop the grouping, or give its variance"
            )
        else:
            variances[tier.name] = METHODS[method](means[0], tier.parents)
        means.insert(0, means[0].pooled(tier.parents, variances[tier.name]))
    return means, dict(reversed(variances.items()))


def estimate_levels(
    value: Floats,
    error: Floats,
    means: list[WeightedMeans],
    tiers: list[Tier],
    variances: dict[str, float],
) -> dict[str, pd.DataFrame]:
    """Return each tier's credibilities and estimates, starting from the whole book's.

    `value` is the estimate of the book's mean, and `error` its mean squared error.
    """
    tables = {}
    for tier, own in zip(tiers, means, strict=True):
        # Z x + (1 - Z) m has the mean squared error (1 - Z) a + (1 - Z)^2 MSE(m), for m the
        # parent's estimate and a the variance between siblings.
        z, complement = own.credibility(variances[tier.name]), value[tier.parents]
        value = z * own.value + (1 - z) * complement
        error = (1 - z) * variances[tier.name] + (1 - z) ** 2 * error[tier.parents]
        columns = {
            "z": z,
            "unshrunk": own.value,
            "complement": complement,
            "shrunk": value,
            "std_error": np.sqrt(error),
        }
        tables[tier.name] = pd.DataFrame(columns, index=tier.labels)
    return tables
