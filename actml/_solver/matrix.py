"""Products with the model matrix, a block of rows at a time."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from actml._design.design import Design
from actml._parallel import BLOCK_ROWS, map_blocks, one_blas_thread, row_slices, sum_blocks
from actml._solver import kernels
from actml._solver.packing import Packing
from actml._types import Floats, Integers, Mask

_BLAS_WIDTH = 16  # numeric columns from which BLAS beats the kernel
_BLAS_ROWS = 4096
_WIDE_BLOCK_ROWS = 16_384
_DENSE_SUMS_WIDTH = 1024  # up to which each block of sparse rows may have a dense Hessian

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


class _BlockSums(dict[str, Any]):
    """One block's named sums, which add to another's."""

    def __add__(self, other: "_BlockSums") -> "_BlockSums":
        for name, value in other.items():  # in place, since a large table is dear to allocate
            self[name] += value
        return self


class ModelMatrix:
    """A design laid out for the kernels, with its numeric columns centred.

    Coefficients given to it and sums taken from it are those of the centred columns.
    """

    def __init__(self, design: Design, centre: Floats) -> None:
        self.width, self._centre = design.width, centre
        self._dense = np.array([0, *design.numeric])
        self._packing = Packing(design.factors, design.n_rows, design.width)
        self._is_wide = len(design.numeric) >= _BLAS_WIDTH
        slices = row_slices(design.n_rows, _WIDE_BLOCK_ROWS if self._is_wide else BLOCK_ROWS)
        self._blocks = list(map_blocks(lambda rows: self._lay_out(design, rows), slices))
        self._packing.forget_rows()

    def derivatives(self, coef: Floats, row_terms: RowTerms) -> Derivatives:
        """Make one pass over the rows, finishing each block while it is in the cache."""
        predictor = self._predictor(coef)

        def block_sums(block: _Block) -> _BlockSums:
            with np.errstate(all="ignore"):  # the line search rejects a step that overflows
                objective, slope, curvature = row_terms(block.rows, predictor(block))
                return _BlockSums(self._sums(block, slope, curvature), objective=objective)

        with np.errstate(all="ignore"):
            sums = self._add_up(block_sums)
            return Derivatives(sums["objective"], *self._assemble(sums))

    def gram(self, weight: Floats) -> Floats:
        """Return X' diag(weight) X."""
        sums = self._add_up(lambda b: self._sums(b, weight[b.rows], weight[b.rows]))
        return self._assemble(sums)[1]

    def dot(self, coef: Floats) -> Floats:
        """Return X coef."""
        return np.concatenate(list(map_blocks(self._predictor(coef), self._blocks)))

    def by_block(self, coef: Floats, row_terms: Callable[..., Any]) -> Iterator[tuple[slice, Any]]:
        """Yield each block's rows and their terms, in order."""
        predictor = self._predictor(coef)

        def terms(block: _Block) -> tuple[slice, Any]:
            with np.errstate(all="ignore"):
                return block.rows, row_terms(block.rows, predictor(block))

        return map_blocks(terms, self._blocks)

    def transpose_dot(self, coef: Floats, values: Callable[[slice, Floats], Floats]) -> Floats:
        """Return X' v, for values that depend on a block's rows and their linear predictor."""
        packing, predictor = self._packing, self._predictor(coef)

        def block_product(block: _Block) -> _BlockSums:
            own = values(block.rows, predictor(block))
            return _BlockSums(
                level=kernels.totals_by_level(block.codes, own, packing.n_levels),
                numeric=kernels.numeric_totals(block.numeric, own),
                sparse=0.0 if block.sparse is None else own @ block.sparse,
            )

        sums = sum_blocks(block_product, self._blocks)
        product = packing.by_column @ sums["level"] + sums["sparse"]
        product[self._dense] = sums["numeric"]
        return product

    def numeric_column(self, column: int, rows: slice) -> Floats:
        """Return a centred numeric column, in one block's rows."""
        block = self._blocks[rows.start // self._blocks[0].rows.stop]
        return block.numeric[list(self._dense[1:]).index(column)]

    def sums_by(self, groups: Integers, n_groups: int, values: Floats) -> Floats:
        """Return, for each group, the sum of the values times each column."""
        sums, ones = np.zeros((n_groups, self.width)), self._packing.indicators
        for block in self._blocks:
            own, weight = groups[block.rows], values[block.rows]
            layout = block.numeric, self._dense, block.codes, ones.indptr, ones.indices
            kernels.add_by_group(sums, own, weight, *layout)
            if block.sparse is not None:
                members = (weight, (own, np.arange(len(own))))
                sums += (sparse.csr_array(members, (n_groups, len(own))) @ block.sparse).toarray()
        return sums

    def to_sparse(self) -> sparse.csr_array:
        """Build the matrix after all, for work that needs each row's own score."""
        return sparse.vstack(list(map_blocks(self._build, self._blocks)), format="csr")

    def quadratic_forms(self, square: Floats, wanted: Mask) -> Floats:
        """Return x' square x for the wanted rows, and 0 for the others."""

        def forms(block: _Block) -> Floats:
            found, own = np.zeros(len(wanted[block.rows])), np.flatnonzero(wanted[block.rows])
            if len(own):
                part = None if block.sparse is None else block.sparse[own]
                x = self._build(
                    _Block(block.rows, block.numeric[:, own], block.codes[:, own], part)
                )
                found[own] = kernels.quadratic_forms(x.indptr, x.indices, x.data, square)
            return found

        return np.concatenate(list(map_blocks(forms, self._blocks)))

    @property
    def n_bytes(self) -> int:
        """The memory that the blocks take."""
        return sum(
            b.numeric.nbytes + b.codes.nbytes + (0 if b.sparse is None else 12 * b.sparse.nnz)
            for b in self._blocks
        )

    def _add_up(self, work: Callable[[_Block], _BlockSums]) -> _BlockSums:
        with one_blas_thread if self._is_wide else nullcontext():
            return sum_blocks(work, self._blocks)

    def _build(self, block: _Block) -> sparse.csr_array:
        spread = sparse.eye_array(self.width, format="csr")[self._dense]
        dense = sparse.csr_array(np.c_[np.ones(block.numeric.shape[1]), block.numeric.T])
        whole = dense @ spread + self._levels(block) @ self._packing.indicators
        return whole if block.sparse is None else whole + block.sparse

    def _levels(self, block: _Block) -> sparse.csr_array:
        """Return the indicators of the rows' joint levels."""
        n_factors, n_rows = block.codes.shape
        entries = (
            np.ones(block.codes.size),
            block.codes.T.ravel(),
            np.arange(n_rows + 1) * n_factors,
        )
        return sparse.csr_array(entries, (n_rows, self._packing.n_levels))

    def _lay_out(self, design: Design, rows: slice) -> _Block:
        part = design.take(rows)
        numeric = np.empty((len(part.numeric), part.n_rows))
        for centred, (column, values) in zip(numeric, part.numeric.items(), strict=True):
            np.subtract(values, self._centre[column], out=centred)
        return _Block(rows, numeric, self._packing.codes(rows), part.sparse)

    def _predictor(self, coef: Floats) -> Callable[[_Block], Floats]:
        slopes, effects = coef[self._dense[1:]], self._packing.indicators @ coef

        def predictor(block: _Block) -> Floats:
            eta = kernels.linear_predictor(coef[0], block.numeric, slopes, block.codes, effects)
            return eta if block.sparse is None else eta + block.sparse @ coef

        return predictor

    def _sums(self, block: _Block, slope: Floats, curvature: Floats) -> _BlockSums:
        numeric, codes, n_levels = block.numeric, block.codes, self._packing.n_levels
        dense = _numeric_sums_by_blas if self._is_wide else kernels.numeric_sums
        sums = _BlockSums(numeric=dense(numeric, slope, curvature))
        if len(codes):
            sums["level"] = kernels.level_sums(numeric, codes, slope, curvature, n_levels)
        if len(codes) > 1:
            sums["cross"] = kernels.cross_sums(codes, curvature, self._packing.starts)
        if block.sparse is not None:
            sums.update(self._sparse_sums(block, slope, curvature))
        return sums

    def _sparse_sums(self, block: _Block, slope: Floats, curvature: Floats) -> dict[str, Any]:
        """Return the sparse columns' gradient, and their products with all three kinds."""
        x: Any = block.sparse
        is_narrow = self.width <= _DENSE_SUMS_WIDTH
        if is_narrow:
            own = kernels.sparse_sums(x.indptr, x.indices, x.data, slope, curvature, self.width)
            sums = {"sparse_gradient": own[0], "sparse": own[2:], "sparse_numeric": own[1, :, None]}
            if not (len(block.numeric) or len(block.codes)):
                return sums
        weighted = (x * curvature[:, None]).T.tocsr()
        if not is_narrow:
            sums = {"sparse_gradient": slope @ x, "sparse": weighted @ x / 2}
        sums["sparse_numeric"] = np.column_stack([weighted.sum(axis=1), weighted @ block.numeric.T])
        if len(block.codes):
            sums["sparse_level"] = weighted @ self._levels(block)
        return sums

    def _assemble(self, sums: _BlockSums) -> tuple[Floats, Floats]:
        """Return the gradient and the Hessian. `half` takes each off-diagonal block once."""
        dense, packing = self._dense, self._packing
        gradient, half = np.zeros(self.width), np.zeros((self.width, self.width))
        gradient[dense] = sums["numeric"][0]
        half[np.ix_(dense, dense)] = sums["numeric"][1:] / 2
        if "level" in sums:
            by_column = packing.by_column @ sums["level"].T
            gradient += by_column[:, 0]
            half[:, dense] += by_column[:, 1:]
            packing.add_within(half, sums["level"][1] / 2)
        if "cross" in sums:
            packing.add_between(half, sums["cross"])
        if "sparse" in sums:
            gradient += sums["sparse_gradient"]
            half += sums["sparse"].toarray() if sparse.issparse(sums["sparse"]) else sums["sparse"]
            half[:, dense] += sums["sparse_numeric"]
        if "sparse_level" in sums:
            half += (sums["sparse_level"] @ packing.indicators).toarray()
        kernels.add_transpose(half)
        return gradient, half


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
