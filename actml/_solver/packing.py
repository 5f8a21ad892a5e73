"""Pack small factors into joint ones.

A Hessian costs each row one addition for every pair of factors. Six factors make fifteen pairs;
packed into two joint factors they make one, and the sums are unpacked once for all rows.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from actml._design.design import NO_COLUMN, FactorCodes
from actml._solver import kernels
from actml._types import Floats, Integers

_MOST_LEVELS = 256  # a table of two such factors still fits in a core's own cache


class Packing:
    """Which factors share a code, and which model columns each joint level switches on."""

    def __init__(self, factors: Sequence[FactorCodes], n_rows: int, width: int) -> None:
        self._sizes = [len(factor.columns) for factor in factors]
        self._groups = _group(self._sizes, min(_MOST_LEVELS, math.isqrt(n_rows) // 2))
        shapes = [[self._sizes[member] for member in group] for group in self._groups]
        self.starts = np.cumsum([0, *map(math.prod, shapes)])
        self.n_levels = int(self.starts[-1])

        levels, columns = [np.empty(0, int)], [np.empty(0, int)]
        for group, shape, start in zip(self._groups, shapes, self.starts, strict=False):
            joint = np.arange(math.prod(shape))
            for member, own in zip(group, np.unravel_index(joint, shape), strict=True):
                column = factors[member].columns[own]
                levels.append(start + joint[column != NO_COLUMN])
                columns.append(column[column != NO_COLUMN])
        entries = np.concatenate(levels), np.concatenate(columns)
        self.indicators = sparse.csr_array(
            (np.ones(len(entries[0])), entries), shape=(self.n_levels, width)
        )
        self.by_column = self.indicators.T.tocsr()

    def add_within(self, sums: Floats, by_level: Floats) -> None:
        """Unpack sums by joint level into sums by pair of columns."""
        kernels.unpack_levels(sums, by_level, self.indicators.indptr, self.indicators.indices)

    def add_between(self, sums: Floats, by_pair_of_levels: Floats) -> None:
        """Unpack `kernels.cross_sums` likewise."""
        starts, columns = self.indicators.indptr, self.indicators.indices
        kernels.unpack_pairs(sums, by_pair_of_levels, self.starts[1], starts, columns)

    def codes(self, factors: Sequence[FactorCodes], n_rows: int) -> Integers:
        """Return the rows' joint levels, numbered in one series."""
        codes = np.zeros((len(self._groups), n_rows), np.int32)
        for joint, group, start in zip(codes, self._groups, self.starts, strict=False):
            for member in group:
                joint *= self._sizes[member]
                joint += factors[member].codes
            joint += int(start)
        return codes.view(np.uint32)  # so that kernels need not allow for negative indices


def _group(sizes: Sequence[int], limit: int) -> list[list[int]]:
    """Put each factor, largest first, in the first group with room. The largest comes last."""
    groups: list[list[int]] = []

    def levels(group: list[int]) -> int:
        return math.prod(sizes[member] for member in group)

    for factor in sorted(range(len(sizes)), key=lambda i: -sizes[i]):
        home = next((group for group in groups if levels([*group, factor]) <= limit), None)
        if home is None:
            groups.append([factor])
        else:
            home.append(factor)
    return sorted(groups, key=levels)
