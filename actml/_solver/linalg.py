"""Symmetric systems, scaled to a unit diagonal so that no column's unit matters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from actml._types import Floats, Integers, Mask

# The share of a column's sum of squares, left over by earlier columns, that counts as none.
_ALIAS_TOLERANCE = 1e-11
_CLEARLY_MORE = 1e-6  # a share that leaves no doubt, in whatever order the columns are taken
_LARGE_FACTOR = 200


@dataclass(frozen=True)
class CholeskyFactor:
    """The Cholesky factor of a matrix scaled to a unit diagonal, and that scaling.

    No row has two levels of one factor, so a large factor's block is diagonal. Taken first, it
    needs no work: the factor is [[I, 0], [beside, lower]].
    """

    scale: Floats
    plain: slice  # that block, which may be empty
    rest: Integers
    beside: Floats
    lower: Floats

    def solve(self, right: Floats) -> Floats:
        """Return the matrix's inverse times a vector, or times each column of a matrix."""
        x = (self.scale * right.T).T
        reduced = x[self.rest] - self.beside @ x[self.plain]
        x[self.rest] = linalg.cho_solve((self.lower, True), reduced, check_finite=False)
        x[self.plain] -= (x[self.rest].T @ self.beside).T
        return (self.scale * x.T).T

    def whitener(self) -> Floats:
        """Return W such that W' W is the matrix's inverse."""
        whole = np.diag(self.scale)
        whole[self.rest] = self._rest_of_whitener
        return whole

    def inverse(self) -> Floats:
        """Return the matrix's inverse."""
        half, plain = self._rest_of_whitener, np.arange(len(self.scale))[self.plain]
        if not len(plain) and len(half) > _LARGE_FACTOR:  # a triangle takes a third of the work
            lower = linalg.lapack.dlauum(half, lower=True)[0]
            return lower + lower.T - np.diag(lower.diagonal())
        inverse = half.T @ half
        inverse[plain, plain] += self.scale[plain] ** 2
        return inverse

    def inverse_among(self, places: Integers) -> Floats:
        """Return some rows of the inverse, and the same columns."""
        if len(places) == len(self.scale) and (np.diff(places) == 1).all():
            return self.inverse()
        half = self._rest_of_whitener[:, places]
        if len(self.rest) == len(self.scale):  # it is a triangle
            half = half[places.min(initial=len(half)) :]
            return half.T @ half
        return half.T @ half + np.diag(~np.isin(places, self.rest) * self.scale[places] ** 2)

    def log_determinant(self) -> float:
        """Return the log of the matrix's determinant."""
        return 2 * float(np.log(np.diag(self.lower)).sum() - np.log(self.scale).sum())

    @cached_property
    def _rest_of_whitener(self) -> Floats:
        # dpotri would wake BLAS's threads at any size, and they then spin on the rows' cores.
        inverse = linalg.lapack.dtrtri(self.lower, lower=True)[0]
        if len(self.rest) == len(self.scale):
            return np.multiply(inverse, self.scale, out=inverse)
        rows = np.empty((len(self.rest), len(self.scale)))
        rows[:, self.rest], rows[:, self.plain] = inverse, -inverse @ self.beside
        return rows * self.scale


def factorise(matrix: Floats, nudge: bool = False) -> CholeskyFactor | None:
    """Return a matrix's Cholesky factor, or None if even nudged it is not positive definite."""
    scale, plain = _unit_scale(matrix), _diagonal_block(matrix)
    rest = np.delete(np.arange(len(matrix)), plain)
    rows = (matrix[rest] if len(rest) < len(matrix) else matrix) * scale
    rows *= scale[rest, None]
    beside = rows[:, plain]
    reduced = np.delete(rows, plain, axis=1) - beside @ beside.T if beside.size else rows
    for added in (0, 1e-14, 1e-12, 1e-10) if nudge else (0,):
        lower = _cholesky(reduced + added * np.eye(len(rest)) if added else reduced)
        if lower is not None:
            return CholeskyFactor(scale, plain, rest, beside, lower)
    return None


def inverse(matrix: Floats) -> Floats:
    """Invert a positive semi-definite matrix, nudged if rounding has left it singular."""
    if (cholesky := factorise(matrix, nudge=True)) is None:
        return np.full_like(matrix, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        return cholesky.inverse()


def is_clearly_regular(matrix: Floats) -> bool:
    """Tell whether a matrix is positive definite, with room to spare."""
    cholesky = factorise(matrix) if np.isfinite(np.diag(matrix)).all() else None
    return cholesky is not None and bool(np.diag(cholesky.lower).min() ** 2 > _CLEARLY_MORE)


def independent_columns(gram: Floats) -> Mask:
    """Tell which columns are not combinations of those before them."""
    if len(gram) > _LARGE_FACTOR and is_clearly_regular(gram):
        return np.ones(len(gram), dtype=bool)
    scale = _unit_scale(gram)
    scaled = gram * scale * scale[:, None]
    factor = _cholesky(scaled)
    if factor is not None and np.diag(factor).min() ** 2 > _ALIAS_TOLERANCE:
        return np.ones(len(gram), dtype=bool)

    factor = np.zeros_like(scaled)
    for j in range(len(gram)):
        residual = scaled[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > _ALIAS_TOLERANCE:
            factor[j:, j] = residual / np.sqrt(residual[0])
    return np.diag(factor) > 0


def square_of(matrix: Floats, kept: Mask) -> Floats:
    """Return some rows and the same columns, without a copy if that is all of them."""
    return matrix if kept.all() else matrix[np.ix_(kept, kept)]


def square_at(places: Integers) -> Any:
    """Return the index of some rows and the same columns, which for a run of them is a view's."""
    if len(places) and (np.diff(places) == 1).all():
        return (slice(places[0], places[-1] + 1),) * 2
    return np.ix_(places, places)


def _unit_scale(matrix: Floats) -> Floats:
    diagonal = np.diag(matrix)
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))


def _diagonal_block(matrix: Floats) -> slice:
    """Find a long run of columns, after the first, whose block is diagonal and positive."""
    if len(matrix) > _LARGE_FACTOR:
        breaks = np.r_[0, np.flatnonzero(np.diag(matrix, 1)), len(matrix) - 1]
        longest = np.argmax(np.diff(breaks))
        # A run's end may belong to a neighbouring term that happens to share no row with it.
        run = slice(breaks[longest] + 2, breaks[longest + 1])
        diagonal = np.diag(matrix)[run]
        is_sound = len(diagonal) >= _LARGE_FACTOR and np.all((diagonal > 0) & (diagonal < np.inf))
        if is_sound and np.count_nonzero(matrix[run, run]) == len(diagonal):
            return run
    return slice(0, 0)


def _cholesky(matrix: Floats) -> Floats | None:
    # The matrix is symmetric, and its transpose lies in LAPACK's order.
    factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True)
    return None if failed or not np.isfinite(np.diag(factor)).all() else factor
