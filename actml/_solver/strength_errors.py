"""What not knowing a term's strengths adds to the covariance.

Where a term is weak, REML often smooths or shrinks it to nothing, and intervals that take the
strength as known then have no width. So each block's strengths are multiplied by tau, and the
errors are averaged over tau's posterior, with a prior that is flat in the effects' standard
deviation (Gelman, "Prior Distributions for Variance Parameters in Hierarchical Models", 2006).

Turn the block's coefficients so that their covariance is phi I and their penalty diag(s). With the
other blocks' strengths held, the estimates m then become m / p, of variance phi / p, where
p = 1 - s + tau s, and the log of the restricted likelihood is

    sum(m^2 / p) / (2 phi) - sum(log p) / 2 + rank log(tau) / 2.

The other coefficients follow by their regression on the block's.
"""

from collections.abc import Iterable

import numpy as np

from actml._design.penalty_blocks import PenaltyBlock
from actml._solver import linalg
from actml._types import Floats

_LOG_TAU = np.arange(-30, 6, 0.125)
_UNLIKELY = 4.0  # a fall in the log-likelihood at which the prior is cut off, to make it proper
_SHRUNK_AWAY, _LARGE_SQUARE = 1e-4, 10.0


def strength_errors(
    blocks: Iterable[tuple[PenaltyBlock, Floats]], coef: Floats, bread: Floats, dispersion: float
) -> Floats:
    """Return what some blocks, each with its strengths, add to the dispersion times the bread."""
    roots = [np.zeros((len(coef), 0))]
    for block, strengths in blocks:
        is_free = bread.diagonal()[block.columns] > 0
        own = linalg.square_at(columns := block.columns[is_free])
        if len(columns) == 0 or (cholesky := linalg.factorise(bread[own])) is None:
            continue
        whitener = cholesky.whitener()
        root = bread[own] @ whitener.T
        shrinkage, turn = np.linalg.eigh(
            root.T @ linalg.square_of(block.matrix(strengths), is_free) @ root
        )
        turned, rank = turn.T @ whitener, min(block.proper.sum(), len(columns))
        excess = _excess(turned @ coef[columns], shrinkage.clip(0, 1), rank, dispersion)
        roots.append(bread[:, columns] @ (turned.T @ excess))
    whole = np.hstack(roots)
    return whole @ whole.T


def _excess(m: Floats, s: Floats, rank: int, dispersion: float) -> Floats:
    """Return a root of the mean squared error of m over tau, less that at tau = 1."""
    # m^2 is (1 - s) phi times a squared z-score. A large one that is shrunk away is rounding.
    m = np.where((1 - s < _SHRUNK_AWAY) & (m**2 > _LARGE_SQUARE * (1 - s) * dispersion), 0.0, m)
    p = 1 - s + np.exp(_LOG_TAU)[:, None] * s
    likelihood = (m**2 / (p * dispersion) - np.log(p)).sum(axis=1) / 2 + rank * _LOG_TAU / 2
    likelihood -= likelihood.max()
    weight = np.exp(likelihood - _LOG_TAU / 2) * (likelihood > -_UNLIKELY)
    p, weight = p[weight > 0], weight[weight > 0] / weight.sum()
    wider = np.sqrt(dispersion * np.maximum(weight @ (1 / p) - 1, 0))
    moves = (m / p - m).T * np.sqrt(weight)
    directions, sizes, _ = np.linalg.svd(moves, full_matrices=False)
    kept = sizes > 1e-2 * np.sqrt(dispersion)
    return np.hstack(
        [np.diag(wider)[:, wider > 1e-2 * np.sqrt(dispersion)], directions[:, kept] * sizes[kept]]
    )
