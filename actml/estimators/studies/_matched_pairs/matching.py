"""Find each flagged claim's nearest controls, and the cost ratio that they give.

Controls with the same stratum and score are interchangeable, and form a cell. A flagged claim's
nearest controls are the cell just below it, the one just above, or both if they tie. So one sort
does all the matching, however many ties there are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from actml._types import Floats, Integers, Mask

_TIE = 1e-9  # two distances this close, in relative terms, differ by rounding


@dataclass(frozen=True)
class Matches:
    """The flagged claims that have a match, and their nearest controls."""

    flagged: Integers  # rows of the table
    controls: Integers  # rows of the table, cell by cell
    edges: Integers  # where each cell starts among the controls, and where the last one ends
    first: Integers  # each flagged claim's nearest cells, which are one or two neighbours
    last: Integers

    @property
    def n_tied(self) -> Integers:
        """The number of each flagged claim's nearest controls."""
        return self.edges[self.last + 1] - self.edges[self.first]

    @property
    def shares(self) -> sparse.csr_array:
        """The chance that each flagged claim's control is drawn from each cell."""
        sizes, rows = np.diff(self.edges), np.arange(len(self.flagged))
        own = sizes[self.first] / self.n_tied
        places = np.r_[rows, rows], np.r_[self.first, self.last]
        return sparse.csr_array((np.r_[own, 1 - own], places), (len(rows), len(sizes)))

    def cell_means(self, values: Floats) -> Floats:
        """Return the mean in each cell, of values that follow `controls`."""
        return np.add.reduceat(values, self.edges[:-1]) / np.diff(self.edges)

    def control_means(self, values: Floats) -> Floats:
        """Return the mean over each flagged claim's nearest controls, of a column of the table."""
        return self.shares @ self.cell_means(values[self.controls])

    def draw(self, random: np.random.Generator) -> Integers:
        """Return the row of one control for each flagged claim, with ties broken at random."""
        return self.controls[random.integers(self.edges[self.first], self.edges[self.last + 1])]


def match(rows: Integers, is_flagged: Mask, stratum: Integers, score: Floats, y: Floats) -> Matches:
    """Match among some rows of a table. They are sorted by y too, so their order plays no part."""
    rows = rows[np.isin(stratum[rows], stratum[rows[is_flagged[rows]]])]
    rows = rows[np.isin(stratum[rows], stratum[rows[~is_flagged[rows]]])]
    scores, rank = np.unique(score[rows], return_inverse=True)
    keys = stratum[rows] * len(scores) + rank
    order = np.lexsort((y[rows], keys))
    rows, keys, is_own = rows[order], keys[order], is_flagged[rows[order]]
    flagged, controls = rows[is_own], rows[~is_own]
    starts = np.flatnonzero(np.diff(keys[~is_own], prepend=-1))

    def distance(cell: Integers) -> Floats:
        other = controls[starts[cell]]
        gap = np.abs(score[other] - score[flagged])
        return np.where(stratum[other] == stratum[flagged], gap, np.inf)

    place = np.searchsorted(keys[~is_own][starts], keys[is_own])
    below, above = np.maximum(place - 1, 0), np.minimum(place, len(starts) - 1)
    down, up = distance(below), distance(above)
    first = np.where(down <= up * (1 + _TIE), below, above)
    last = np.where(up <= down * (1 + _TIE), above, below)
    return Matches(flagged, controls, np.r_[starts, len(controls)], first, last)


def cost_of_reuse(matches: Matches) -> float:
    """Return the share by which reuse adds to the variance of a mean gap, if all scatter alike."""
    shared = np.sum(matches.shares.sum(axis=0) ** 2 / np.diff(matches.edges))
    return float((len(matches.flagged) + shared) / np.sum(1 + 1 / matches.n_tied) - 1)


def log_ratio_error(matches: Matches, y: Floats) -> tuple[float, float]:
    """Return the standard error of the log of the cost ratio, and its degrees of freedom.

    Let each side's costs be shares of its total, and K the uses of a cell of m controls. If claims
    near the cell have variance v, the log ratio has sum((K + K^2 / m) v), as in Abadie and Imbens
    (2006), "Large Sample Properties of Matching Estimators". Under a long tail, a side that happens
    to lack a large claim looks both cheap and steady. So v is read once from the pairs' differences
    and once from the controls, and the larger sum is taken.
    """
    shares, sizes = matches.shares, np.diff(matches.edges)
    uses, own = shares.sum(axis=0), y[matches.flagged] / y[matches.flagged].sum()
    costs = y[matches.controls] / matches.control_means(y).sum()
    means = matches.cell_means(costs)
    in_pairs = (own - shares @ means) ** 2 / (1 + 1 / matches.n_tied)
    spread = matches.cell_means((costs - np.repeat(means, sizes)) ** 2)
    # A lone control's variance is read from its gap to the claims that it stands for.
    scale = np.where(uses > 0, uses**2 + shares.power(2).sum(axis=0), 1)
    gaps = (own @ shares - uses * means) ** 2 / scale
    in_cells = np.where(sizes > 1, spread * sizes / np.maximum(sizes - 1, 1), gaps)
    variance = max((1 + uses / sizes) @ v for v in (in_pairs @ shares, uses * in_cells))
    n_effective = min(len(own), len(own) ** 2 / np.sum(uses**2 / sizes))
    if n_effective < 2:
        return np.inf, 1.0
    return float(np.sqrt(variance * n_effective / (n_effective - 1))), n_effective - 1
