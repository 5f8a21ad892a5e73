"""Products with the model matrix, a block of rows at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from actml._design.design import Design
from actml._parallel import map_blocks, row_slices, sum_blocks
from actml._solver import kernels
from actml._solver.packing import Packing
from actml._types import Floats, Integers

_BLAS_WIDTH = 16  # numeric columns from which BLAS beats the kernel
_BLAS_ROWS = 4096

# Given a block's rows and their linear predictor: the objective, and each row's two derivatives.
RowTerms = Callable[[slice, Floats], tuple[float, Floats, Floats]]


class Derivatives(NamedTuple):
    """An objective with its gradient and Hessian."""

    objective: float
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True)
class _Block:
    rows: slice
    numeric: Floats
    codes: Integers
    sparse: sparse.csr_array | None


class _Sums(dict[str, Any]):
    """One block's named sums, which add to another's."""

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums({name: value + other[name] for name, value in self.items()})


class ModelMatrix:
    """A design laid out for the kernels, with its numeric columns centred.

    Coefficients given to it and sums taken from it are those of the centred columns.
    """

    def __init__(self, design: Design) -> None:
        self.width = design.width
        self.centre = np.zeros(design.width)
        for column, values in design.numeric.items():
            self.centre[column] = values.mean()
        self._dense = np.array([0, *design.numeric])
        self._packing = Packing(design.factors, design.n_rows, design.width)
        slices = row_slices(design.n_rows)
        self._blocks = list(map_blocks(lambda rows: self._lay_out(design, rows), slices))

    def derivatives(self, coef: Floats, row_terms: RowTerms) -> Derivatives:
        """Make one pass over the rows, finishing each block while it is in the cache."""
        predictor = self._predictor(coef)

        def block_sums(block: _Block) -> _Sums:
            with np.errstate(all="ignore"):  # the line search rejects a step that overflows
                objective, slope, curvature = row_terms(block.rows, predictor(block))
                return _Sums(self._sums(block, slope, curvature), objective=objective)

        with np.errstate(all="ignore"):
            sums = sum_blocks(block_sums, self._blocks)
            return Derivatives(sums["objective"], *self._assemble(sums))

    def gram(self, weight: Floats) -> Floats:
        """Return X' diag(weight) X."""
        sums = sum_blocks(lambda b: self._sums(b, weight[b.rows], weight[b.rows]), self._blocks)
        return self._assemble(sums)[1]

    def dot(self, coef: Floats) -> Floats:
        """Return X coef."""
        return np.concatenate(list(map_blocks(self._predictor(coef), self._blocks)))

    def transpose_dot(self, values: Floats) -> Floats:
        """Return X' values."""
        packing = self._packing

        def block_product(block: _Block) -> Floats:
            own = values[block.rows]
            product = packing.by_column @ kernels.totals_by_level(
                block.codes, own, packing.n_levels
            )
            product[self._dense] = np.r_[own.sum(), np.einsum("ji,i->j", block.numeric, own)]
            return product if block.sparse is None else product + own @ block.sparse

        return sum_blocks(block_product, self._blocks)

    def uncentre(self, values: Floats) -> Floats:
        """Turn centred coefficients, along the first axis, into those of the columns as given."""
        values = values.copy()
        values[0] -= self.centre[self._dense] @ values[self._dense]
        return values

    def _lay_out(self, design: Design, rows: slice) -> _Block:
        part = design.take(rows)
        numeric = np.empty((len(part.numeric), part.n_rows))
        for centred, (column, values) in zip(numeric, part.numeric.items(), strict=True):
            np.subtract(values, self.centre[column], out=centred)
        return _Block(rows, numeric, self._packing.codes(part.factors, part.n_rows), part.sparse)

    def _predictor(self, coef: Floats) -> Callable[[_Block], Floats]:
        slopes, effects = coef[self._dense[1:]], self._packing.indicators @ coef

        def predictor(block: _Block) -> Floats:
            eta = kernels.linear_predictor(coef[0], block.numeric, slopes, block.codes, effects)
            return eta if block.sparse is None else eta + block.sparse @ coef

        return predictor

    def _sums(self, block: _Block, slope: Floats, curvature: Floats) -> _Sums:
        numeric, codes, n_levels = block.numeric, block.codes, self._packing.n_levels
        dense = kernels.numeric_sums if len(numeric) < _BLAS_WIDTH else _numeric_sums_by_blas
        sums = _Sums(numeric=dense(numeric, slope, curvature))
        if len(codes):
            sums["level"] = kernels.level_sums(numeric, codes, slope, curvature, n_levels)
        if len(codes) > 1:
            sums["cross"] = kernels.cross_sums(codes, curvature, self._packing.starts)
        if block.sparse is not None:
            weighted = (sparse.diags_array(curvature) @ block.sparse).T.tocsr()
            sums["sparse_gradient"] = slope @ block.sparse
            sums["sparse"] = weighted @ block.sparse
            sums["sparse_numeric"] = np.column_stack([weighted.sum(axis=1), weighted @ numeric.T])
            if len(codes):
                starts = np.arange(0, codes.size + 1, len(codes))
                levels = (np.ones(codes.size), codes.T.ravel(), starts)
                sums["sparse_level"] = weighted @ sparse.csr_array(levels, (len(slope), n_levels))
        return sums

    def _assemble(self, sums: _Sums) -> tuple[Floats, Floats]:
        """Return the gradient and the Hessian. `half` takes each off-diagonal block once."""
        dense, packing = self._dense, self._packing
        gradient, half = np.zeros(self.width), np.zeros((self.width, self.width))
        gradient[dense] = sums["numeric"][0]
        half[np.ix_(dense, dense)] = sums["numeric"][1:] / 2
        if "level" in sums:
            by_column = packing.by_column @ sums["level"].T
            gradient += by_column[:, 0]
            half[:, dense] += by_column[:, 1:]
            half += packing.within(sums["level"][1] / 2)
        if "cross" in sums:
            half += packing.between(sums["cross"])
        if "sparse" in sums:
            gradient += sums["sparse_gradient"]
            half += sums["sparse"].toarray() / 2
            half[:, dense] += sums["sparse_numeric"]
        if "sparse_level" in sums:
            half += (sums["sparse_level"] @ packing.indicators).toarray()
        return gradient, half + half.T


def _numeric_sums_by_blas(numeric: Floats, slope: Floats, curvature: Floats) -> Floats:
    sums = np.zeros((len(numeric) + 2, len(numeric) + 1))
    sums[0, 0], sums[0, 1:] = slope.sum(), numeric @ slope
    sums[1, 0], sums[1, 1:] = curvature.sum(), numeric @ curvature
    sums[2:, 0] = sums[1, 1:]
    for rows in row_slices(len(slope), _BLAS_ROWS):
        x, h = numeric[:, rows], curvature[rows]
        if h.min() >= 0:  # a matrix times its own transpose takes half the work
            rooted = x * np.sqrt(h)
            sums[2:, 1:] += rooted @ rooted.T
        else:
            sums[2:, 1:] += (x * h) @ x.T
    return sums
