"""Symmetric systems, scaled to a unit diagonal so that no column's unit matters."""

import numpy as np
from scipy import linalg

from actml._types import Floats, Mask

# The share of a column's sum of squares, left over by earlier columns, that counts as none.
_ALIAS_TOLERANCE = 1e-11


def solve(matrix: Floats, right: Floats) -> Floats | None:
    """Solve a system, or return None if its matrix is not positive definite."""
    scaled, scale = _unit_diagonal(matrix)
    if (factor := _cholesky(scaled)) is None:
        return None
    return scale * linalg.cho_solve((factor, True), scale * right, check_finite=False)


def inverse(matrix: Floats) -> Floats:
    """Invert a positive semi-definite matrix, nudged if rounding has left it singular."""
    scaled, scale = _unit_diagonal(matrix)
    for nudge in (0, 1e-14, 1e-12, 1e-10):
        if (factor := _cholesky(scaled + nudge * np.eye(len(scaled)))) is not None:
            # dpotri would wake BLAS's threads at any size, and they then spin on the rows' cores.
            root = linalg.lapack.dtrtri(factor, lower=True)[0] * scale
            with np.errstate(over="ignore", invalid="ignore"):
                return root.T @ root
    return np.full_like(matrix, np.nan)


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
