"""Pack a design's factors into a few joint ones, so that a pass has fewer pairs to add up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from actml._design.design import NO_COLUMN, FactorCodes
from actml._solver import kernels
from actml._types import Floats, Integers

_MOST_LEVELS = 256  # a table of two such factors still fits in a core's own cache
_FEW_GROUPS = 6
_SAMPLE_ROWS = 4096


class _Joint(NamedTuple):
    """Each row's level, and by level the column of each factor that went into it."""

    codes: Integers
    columns: Integers


class Packing:
    """Which factors share a code, and which model columns each joint level switches on.

    A Hessian costs each row one addition for every pair of factors. Six factors make fifteen pairs;
    packed into two joint factors they make one, and the sums are unpacked once for all rows.
    """

    def __init__(self, factors: Sequence[FactorCodes], n_rows: int, width: int) -> None:
        joints = [_Joint(x.codes, x.columns[:, None]) for x in factors if x.effects is None]
        limit = min(_MOST_LEVELS, math.isqrt(n_rows) // 2)
        if len(_group([len(own.columns) for own in joints], limit)) > _FEW_GROUPS:
            joints = _with_related_joined(joints, limit)
        self._codes, self._sizes = [x.codes for x in joints], [len(x.columns) for x in joints]
        self._groups = _group(self._sizes, limit)
        shapes = [[self._sizes[member] for member in group] for group in self._groups]
        self.starts = np.cumsum([0, *map(math.prod, shapes)])
        self.n_levels = int(self.starts[-1])

        levels, columns = [np.empty(0, int)], [np.empty(0, int)]
        for group, shape, start in zip(self._groups, shapes, self.starts, strict=False):
            joint = np.arange(math.prod(shape))
            for member, own in zip(group, np.unravel_index(joint, shape), strict=True):
                for column in joints[member].columns[own].T:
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

    def codes(self, rows: slice) -> Integers:
        """Return some rows' joint levels, numbered in one series."""
        codes = np.zeros((len(self._groups), rows.stop - rows.start), np.int32)
        for joint, group, start in zip(codes, self._groups, self.starts, strict=False):
            for member in group:
                joint *= self._sizes[member]
                joint += self._codes[member][rows]
            joint += int(start)
        return codes.view(np.uint32)  # so that kernels need not allow for negative indices

    def forget_rows(self) -> None:
        """Let go of the rows' levels, once they are laid out."""
        self._codes = []


def _with_related_joined(joints: Sequence[_Joint], limit: int) -> list[_Joint]:
    """Join the factors that have few of their pairs of levels, as tables that share a column do.

    A sample of the rows shows which, and each goes where it adds the fewest levels.
    """
    every = max(len(joints[0].codes) // _SAMPLE_ROWS, 1)

    def pairs(a: _Joint, b: _Joint, rows: slice) -> tuple[Integers, Integers]:
        codes = a.codes[rows].astype(np.intp) * len(b.columns) + b.codes[rows]
        return codes, np.flatnonzero(np.bincount(codes))

    def growth(a: _Joint, b: _Joint) -> float:
        if max(len(a.columns), len(b.columns)) > limit:
            return np.inf
        count = len(pairs(a, b, slice(None, None, every))[1])
        is_worthwhile = count <= min(limit, len(a.columns) * len(b.columns) / 2)
        return count / len(a.columns) if is_worthwhile else np.inf

    found: list[_Joint] = []
    for own in sorted(joints, key=lambda own: -len(own.columns)):
        growths = [growth(home, own) for home in found]
        if min(growths, default=np.inf) == np.inf:
            found.append(own)
            continue
        home = found[place := int(np.argmin(growths))]
        codes, present = pairs(home, own, slice(None))
        if len(present) > 1.5 * limit:  # the sample missed many thin cells
            found.append(own)
            continue
        numbers = np.zeros(present[-1] + 1, np.uint16)
        numbers[present] = np.arange(len(present))
        first, second = np.divmod(present, len(own.columns))
        found[place] = _Joint(numbers.take(codes), np.c_[home.columns[first], own.columns[second]])
    return found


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
