"""What a smooth or a shrunk term holds against its coefficients."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from actml._types import Floats, Integers, Mask

_MOST_DENSE = 150  # columns
_LEAST_CURVE = 10  # levels; fewer are as often codes as measures, and cannot show a straight line
_ON_MARGINS = 100.0
Axes = tuple[int, ...]


@dataclass(frozen=True)
class PenaltyBlock:
    """The penalties |R b|^2 / 2 on some columns' coefficients b, each with a strength of its own.

    A smooth's straight line is not penalised. Its ends would set that line, and with them left out
    the penalty is positive on the `proper` coefficients.
    """

    columns: Integers
    roots: Sequence[sparse.csr_array]
    proper: Mask

    @property
    def leanings(self) -> Floats:
        """What the strengths are multiplied by, where the search for them starts.

        A curve of levels starts smooth. Otherwise the penalty on its sizes can take on the work of
        the other two, and grow until a straight line is lost with the noise.
        """
        is_curve = [root.indptr[1] for root in self.roots] == [1, 2, 3]  # levels in each difference
        return np.array([0.01, 0.1, 100.0]) if is_curve else np.ones(len(self.roots))

    def matrix(self, strengths: Floats) -> Floats:
        """Return S, the sum of each strength times R' R."""
        return np.einsum("j,jab->ab", strengths, self._squares)

    def traces(self, strengths: Floats, square: Floats) -> tuple[Floats, Floats]:
        """Return trace(A S_j) and trace(A S_j A S_k), for a symmetric matrix A."""
        products = (self._stacked @ square).reshape(-1, *square.shape) * strengths[:, None, None]
        turned = products.transpose(0, 2, 1).reshape(len(strengths), -1)
        return np.einsum("jaa->j", products), products.reshape(turned.shape) @ turned.T

    @cached_property
    def _squares(self) -> Floats:
        return np.array([(root.T @ root).toarray() for root in self.roots])

    @cached_property
    def _stacked(self) -> Floats | sparse.csr_array:
        stacked = self._squares.reshape(-1, len(self.columns))
        return sparse.csr_array(stacked) if len(self.columns) > _MOST_DENSE else stacked


@lru_cache(maxsize=256)
def table_roots(
    sizes: tuple[int, ...], n_in_order: tuple[int, ...], margins: tuple[Axes, ...] = ()
) -> list[sparse.csr_array]:
    """Return a shrunk table's penalties, given each axis's levels and how many are in order.

    They are on the sizes of the effects, and on the differences between neighbours along each
    axis. A long table of one axis has its second differences too, so that it may be straight.

    Other terms price the `margins`, so each penalty also holds the table's means along them near 0.
    Otherwise a strong table would take over its columns' main effects, and leave them unreadable.
    """
    cells = np.arange(math.prod(sizes)).reshape(sizes)
    stencils = [(cells.reshape(-1, 1), np.ones(1))]  # the cells of each row, and their multiples
    for axis, count in enumerate(n_in_order):
        in_order = np.moveaxis(cells, axis, -1)[..., :count]
        is_curve = len(sizes) == 1 and count >= _LEAST_CURVE
        for order in (1, 2) if is_curve else (1,) if count > 2 else ():
            runs = sliding_window_view(in_order, order + 1, axis=-1).reshape(-1, order + 1)
            stencils.append((runs, np.diff(np.eye(order + 1), order)[:, 0]))
    members = (margin_members(sizes, axes) for axes in margins)
    means = [(x, np.full(x.shape[1], np.sqrt(_ON_MARGINS / x.shape[1]))) for x in members]
    return [_stacked_rows([own, *means], cells.size) for own in stencils]


def margin_members(sizes: tuple[int, ...], axes: Axes) -> Integers:
    """Return a row for each cell of a table's margin, with the table's cells that it holds."""
    cells = np.moveaxis(np.arange(math.prod(sizes)).reshape(sizes), axes, range(len(axes)))
    return cells.reshape(math.prod(cells.shape[: len(axes)]), -1)


def priced_margins(
    columns: Sequence[Collection[str]], model: Collection[frozenset[str]]
) -> tuple[Axes, ...]:
    """Return the sets of a table's axes whose columns have a term of their own in a model."""
    places, whole = range(len(columns)), frozenset().union(*columns)
    subsets = (own for count in places[1:] for own in combinations(places, count))
    read = {own: frozenset().union(*(columns[a] for a in own)) for own in subsets}
    return tuple(own for own, names in read.items() if names in model and names != whole)


def _stacked_rows(stencils: Sequence[tuple[Integers, Floats]], width: int) -> sparse.csr_array:
    values = np.concatenate([np.tile(multiples, len(rows)) for rows, multiples in stencils])
    columns = np.concatenate([rows.ravel() for rows, _ in stencils])
    lengths = np.concatenate([np.full(*rows.shape) for rows, _ in stencils])
    return sparse.csr_array((values, columns, np.r_[0, lengths.cumsum()]), (len(lengths), width))
