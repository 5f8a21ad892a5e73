"""Groupings that lie one inside another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from actml._design.columns import read_levels
from actml._design.messages import faulty_rows
from actml._design.spelling import as_in_training
from actml._design.table import Table
from actml._types import Integers, Mask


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
