"""Symmetric systems, scaled to a unit diagonal so that no column's unit matters."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from actml._types import Floats, Mask

# The share of a column's sum of squares, left over by earlier columns, that counts as none.
_ALIAS_TOLERANCE = 1e-11


class Root(NamedTuple):
    """The Cholesky factor of a matrix scaled to a unit diagonal, and that scaling."""

    lower: Floats
    scale: Floats

    def solve(self, right: Floats) -> Floats:
        """Return the matrix's inverse times a vector."""
        scaled = self.scale * right
        return self.scale * linalg.cho_solve((self.lower, True), scaled, check_finite=False)

    def whitener(self) -> Floats:
        """Return W such that W' W is the matrix's inverse."""
        # dpotri would wake BLAS's threads at any size, and they then spin on the rows' cores.
        return linalg.lapack.dtrtri(self.lower, lower=True)[0] * self.scale


def factorise(matrix: Floats, nudge: bool = False) -> Root | None:
    """Return a matrix's root, or None if it is not positive definite, even when nudged."""
    scaled, scale = _unit_diagonal(matrix)
    for added in (0, 1e-14, 1e-12, 1e-10) if nudge else (0,):
        lower = _cholesky(scaled + added * np.eye(len(scaled)) if added else scaled)
        if lower is not None:
            return Root(lower, scale)
    return None


def inverse(matrix: Floats) -> Floats:
    """Invert a positive semi-definite matrix, nudged if rounding has left it singular."""
    if (root := factorise(matrix, nudge=True)) is None:
        return np.full_like(matrix, np.nan)
    half = root.whitener()
    with np.errstate(over="ignore", invalid="ignore"):
        return half.T @ half


def independent_columns(gram: Floats) -> Mask:
    """Tell which columns are not combinations of those before them."""
    scaled, _ = _unit_diagonal(gram)
    factor = _cholesky(scaled)
    if factor is not None and np.diag(factor).min() ** 2 > _ALIAS_TOLERANCE:
        return np.ones(len(gram), dtype=bool)

    factor = np.zeros_like(scaled)
    for j in range(len(gram)):
        residual = scaled[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > _ALIAS_TOLERANCE:
            factor[j:, j] = residual / np.sqrt(residual[0])
    return np.diag(factor) > 0


def _unit_diagonal(matrix: Floats) -> tuple[Floats, Floats]:
    diagonal = np.diag(matrix)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    return matrix * scale * scale[:, None], scale


def _cholesky(matrix: Floats) -> Floats | None:
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    return None if failed or not np.isfinite(np.diag(factor)).all() else factor
