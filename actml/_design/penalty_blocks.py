"""What a smooth or a shrunk term holds against its coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from actml._types import Floats, Integers, Mask


@dataclass(frozen=True)
class PenaltyBlock:
    """The penalties |R b|^2 / 2 on some columns' coefficients b, each with a strength of its own.

    A smooth's straight line is not penalised. Its ends would set that line, and with them left out
    the penalty is positive on the `proper` coefficients.
    """

    columns: Integers
    roots: Sequence[sparse.csr_array]
    proper: Mask

    def matrix(self, strengths: Floats) -> Floats:
        """Return S, the sum of each strength times R' R."""
        size, entries = len(self.columns), self._stacked.tocoo()
        owner, row = np.divmod(entries.row, size)
        totals = np.bincount(row * size + entries.col, strengths[owner] * entries.data, size**2)
        return np.asarray(totals, float).reshape(size, size)

    def traces(self, strengths: Floats, square: Floats) -> tuple[Floats, Floats]:
        """Return trace(A S_j) and trace(A S_j A S_k), for a symmetric matrix A."""
        products = (self._stacked @ square).reshape(-1, *square.shape) * strengths[:, None, None]
        return np.einsum("jaa->j", products), np.einsum("jab,kba->jk", products, products)

    @cached_property
    def _stacked(self) -> sparse.csr_array:
        return sparse.vstack([root.T @ root for root in self.roots], format="csr")


@cache
def table_roots(sizes: tuple[int, ...], n_in_order: tuple[int, ...]) -> list[sparse.csr_array]:
    """Return a shrunk table's penalties, given each axis's levels and how many are in order.

    They are on the sizes of the effects, and on the differences between neighbours along each
    axis. A table of one axis has its second differences too, so that it may be straight.
    """
    roots = [sparse.eye_array(math.prod(sizes), format="csr")]
    for axis, (size, count) in enumerate(zip(sizes, n_in_order, strict=True)):
        before, after = (sparse.eye_array(math.prod(x)) for x in (sizes[:axis], sizes[axis + 1 :]))
        for order in range(1, min(3 if len(sizes) == 1 else 2, count - 1)):
            differences = sparse.csr_array(np.diff(np.eye(count, size), order, axis=0))
            roots.append(sparse.kron(sparse.kron(before, differences, "csr"), after, "csr"))
    return roots
