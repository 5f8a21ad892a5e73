"""Solve systems in M = I + L Z' H Z L, the Hessian in the spherical effects (see `laplace`).

No row has two levels of one grouping, so the largest grouping's block A is diagonal. With that
block first, and S for its Schur complement,

    M = [[A, B], [B', C]],    S = C - B' A^-1 B,    det M = det A det S.

Block elimination solves M x = r in two steps:

    x2 = S^-1 (r2 - B' A^-1 r1),    x1 = A^-1 (r1 - B x2).

The inverse has the blocks

    M^-1 = [[A^-1 (I - P B'), P], [P', S^-1]],    P = -A^-1 B S^-1.

Only some of it is ever needed: the diagonal of the first block, S^-1, and P at the pairs of levels
that share a row, which are the entries that B has.

S is block diagonal. Each block is a set of levels that share rows, directly or through the largest
grouping, and is inverted alone. Nested groupings give small sets; crossed ones give one, as large
as the smaller groupings.

A row here is a combination of levels, and stands for all the policies that have it.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from actml._parallel import kernel
from actml._types import Floats, Integers

MAX_LINKED_LEVELS = 5000


class Curvatures(NamedTuple):
    """Z' H Z: the largest grouping's diagonal, its pairs with the other levels, and their sets."""

    diagonal: Floats
    pairs: Floats
    sets: Floats


class LevelStructure:
    """The levels of all groupings in one series, and where each row falls among them."""

    def __init__(self, codes: Sequence[Integers], sizes: Sequence[int]) -> None:
        self.sizes, starts = np.array(sizes), np.cumsum([0, *sizes])
        self.count, self.n_rows = int(starts[-1]), len(codes[0])
        self.spans = [slice(a, b) for a, b in pairwise(starts)]
        self.of_row = [
            own.astype(np.intp) + start for own, start in zip(codes, starts, strict=False)
        ]
        self.largest = int(np.argmax(sizes))
        self.others = [k for k in range(len(sizes)) if k != self.largest]
        self.rest = np.delete(np.arange(self.count), self.spans[self.largest])
        self.first_of_row = codes[self.largest].astype(np.intp)
        self.rest_of_row = [np.searchsorted(self.rest, self.of_row[k]) for k in self.others]
        self._find_pairs()
        self._find_sets()

    def add_up(self, values: Floats) -> Floats:
        """Return Z' values."""
        return np.asarray(
            sum(np.bincount(level, values, self.count) for level in self.of_row), float
        )

    def by_row(self, effects: Floats) -> Floats:
        """Return Z effects."""
        return sum((effects[level] for level in self.of_row[1:]), effects[self.of_row[0]])

    def curvatures(self, curvature: Floats) -> Curvatures:
        """Return Z' diag(curvature) Z."""
        pairs, sets = np.zeros(len(self.pair_rest)), np.zeros(self.set_size)
        for pair, level in zip(self.pair_of_row, self.rest_of_row, strict=True):
            pairs += np.bincount(pair, curvature, len(pairs))
            for other in self.rest_of_row:
                sets += np.bincount(self.cell(level, other), curvature, len(sets))
        diagonal = np.bincount(self.first_of_row, curvature, self.sizes[self.largest])
        return Curvatures(np.asarray(diagonal, float), pairs, sets)

    def cell(self, level: Integers, other: Integers) -> Integers:
        """Return where two levels of one set meet, in the sets' matrices laid end to end."""
        return self.row_start[level] + self.place[other]

    def stacks(self, cells: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Yield the sets of each size: their levels, and a view of their matrices."""
        for members, start in self._stacks:
            n_sets, size = members.shape
            yield members, cells[start : start + n_sets * size**2].reshape(n_sets, size, size)

    def _find_pairs(self) -> None:
        keys = [self.first_of_row * len(self.rest) + level for level in self.rest_of_row]
        distinct, pair = np.unique(np.concatenate([np.empty(0, int), *keys]), return_inverse=True)
        self.pair_of_row = pair.reshape(len(keys), len(self.first_of_row))
        self.pair_first, self.pair_rest = np.divmod(distinct, max(len(self.rest), 1))
        self.pair_starts = np.searchsorted(self.pair_first, np.arange(self.sizes[self.largest] + 1))

    def _find_sets(self) -> None:
        n_rest, n_all = len(self.rest), self.count
        links = (np.ones(len(self.pair_rest)), (self.pair_rest, n_rest + self.pair_first))
        label = connected_components(sparse.csr_array(links, (n_all, n_all)), False)[1][:n_rest]
        size = np.bincount(label)[label]
        if size.max(initial=0) > MAX_LINKED_LEVELS:
            raise ValueError(
                f"beside the largest grouping, {size.max():,} levels are crossed with one another, "
                f"and the limit is {MAX_LINKED_LEVELS:,}; merge levels, or drop a grouping"
            )
        order = np.lexsort((label, size))
        self.place, self.row_start = np.zeros((2, n_rest), np.intp)
        self.row_start[order] = np.cumsum(size[order]) - size[order]
        self.set_size, self._stacks = int(size.sum()), []
        for n in np.unique(size):
            members = order[size[order] == n].reshape(-1, n)
            self.place[members] = np.arange(n)
            self._stacks.append((members, int(self.row_start[members[0, 0]])))


class System:
    """M, factorised for some curvatures and relative standard deviations."""

    def __init__(self, levels: LevelStructure, sums: Curvatures, relative_sds: Floats) -> None:
        self.levels, self.relative_sds = levels, relative_sds
        self.level_sds = np.repeat(relative_sds, levels.sizes)  # by level
        first, rest = relative_sds[levels.largest], self.level_sds[levels.rest]
        self._diagonal = 1 + first**2 * sums.diagonal
        self.log_determinant = float(np.log(self._diagonal).sum())
        pairs = first * rest[levels.pair_rest] * sums.pairs
        layout = (pairs, levels.pair_rest, levels.pair_starts)
        self._pairs = sparse.csr_array(layout, (len(self._diagonal), len(rest)))

        self._inverse = sums.sets.copy()
        for members, matrices in levels.stacks(self._inverse):
            matrices *= rest[members][:, :, None] * rest[members][:, None, :]
            matrices += np.eye(members.shape[1])
        if len(rest):
            _eliminate(*layout, self._diagonal, levels.row_start, levels.place, self._inverse)
        for _, matrices in levels.stacks(self._inverse):
            self.log_determinant += float(np.linalg.slogdet(matrices)[1].sum())
            matrices[:] = np.linalg.inv(matrices)

    def solve(self, right: Floats) -> Floats:
        """Return M's inverse times a vector, or times a matrix with a row for each level."""
        levels, columns = self.levels, right.reshape(len(right), -1)
        span, out = levels.spans[levels.largest], np.empty_like(columns)
        out[span] = columns[span] / self._diagonal[:, None]
        if len(levels.rest):
            rest = columns[levels.rest] - self._pairs.T @ out[span]
            for members, matrices in levels.stacks(self._inverse):
                rest[members] = matrices @ rest[members]
            out[levels.rest] = rest
            out[span] -= self._pairs @ rest / self._diagonal[:, None]
        return out.reshape(right.shape)

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of M's inverse."""
        levels, diagonal = self.levels, np.empty(self.levels.count)
        every = np.arange(len(levels.rest))
        diagonal[levels.spans[levels.largest]] = self._inverse_at_pairs()[0]
        diagonal[levels.rest] = self._inverse[levels.cell(every, every)]
        return diagonal

    def row_shares(self) -> list[Floats]:
        """Return, for each grouping, the entry of M^-1 L z at each row's level of it."""
        levels, (diagonal, at_pairs) = self.levels, self._inverse_at_pairs()
        first = self.relative_sds[levels.largest]
        shares = {levels.largest: (first * diagonal)[levels.first_of_row]}
        others = list(zip(levels.others, levels.rest_of_row, levels.pair_of_row, strict=True))
        for k, level, pair in others:
            shares[levels.largest] += self.relative_sds[k] * at_pairs[pair]
            shares[k] = first * at_pairs[pair]
            for j, other, _ in others:
                shares[k] += self.relative_sds[j] * self._inverse[levels.cell(level, other)]
        return [shares[k] for k in range(len(shares))]

    def _inverse_at_pairs(self) -> tuple[Floats, Floats]:
        """Return the diagonal of the inverse's first block, and P at the pairs."""
        levels, pairs = self.levels, self._pairs.data
        if len(pairs) == 0:
            return 1 / self._diagonal, pairs
        layout = pairs, levels.pair_rest, levels.pair_starts
        at_pairs = -_through_sets(*layout, levels.row_start, levels.place, self._inverse)
        at_pairs /= self._diagonal[levels.pair_first]
        return (1 - np.bincount(levels.pair_first, pairs * at_pairs)) / self._diagonal, at_pairs


@kernel
def _eliminate(
    pairs: Floats,
    rest: Integers,
    starts: Integers,
    diagonal: Floats,
    row_start: Integers,
    place: Integers,
    sets: Floats,
) -> None:
    """Turn C into S = C - B' A^-1 B, in place."""
    for level in range(len(diagonal)):
        for a in range(starts[level], starts[level + 1]):
            share = pairs[a] / diagonal[level]
            for b in range(starts[level], starts[level + 1]):
                sets[row_start[rest[a]] + place[rest[b]]] -= share * pairs[b]


@kernel
def _through_sets(
    pairs: Floats,
    rest: Integers,
    starts: Integers,
    row_start: Integers,
    place: Integers,
    sets: Floats,
) -> Floats:
    """Return B S^-1, at the pairs alone."""
    product = np.zeros(len(pairs))
    for level in range(len(starts) - 1):
        for a in range(starts[level], starts[level + 1]):
            for b in range(starts[level], starts[level + 1]):
                product[a] += pairs[b] * sets[row_start[rest[a]] + place[rest[b]]]
    return product
