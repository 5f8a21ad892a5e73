"""What ties trials together: lines' past link ratios, calendar periods, and inflation."""

import numpy as np
from scipy import special, stats

from actml._types import Floats, Integers
from actml.estimators.reserving._structural.line import Shocks

_PERSISTENCE = 0.5  # of inflation; a triangle has too few periods to estimate it


def rank_correlation(values: Floats) -> Floats:
    """Correlate the lines' link ratios, as normal scores of their ranks within each age."""
    before, after = values[..., :-1], values[..., 1:]
    ratios = after / np.where(before > 0, before, np.nan)
    ranks = stats.rankdata(ratios.round(9), axis=1, nan_policy="omit")
    scores = special.ndtri(ranks / (np.isfinite(ratios).sum(axis=1, keepdims=True) + 1))
    scores = np.nan_to_num(scores).reshape(len(values), -1)
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-12)
    return np.where(np.eye(len(values)), 1, scores @ scores.T)


def draw_shocks(
    rng: np.random.Generator, n_draws: int, periods: Integers, between: Floats, calendar: float
) -> list[Shocks]:
    """Return each line's draws, correlated `between` lines and along each diagonal."""
    values, vectors = np.linalg.eigh(between)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    def normal(*shape: int) -> Floats:
        return np.tensordot(root, rng.normal(size=(len(root), n_draws, *shape)), 1)

    due = np.maximum(periods[:-1, 1:], 0)
    shared = normal(due.max() + 1)[..., due]
    ratio = np.sqrt(calendar) * shared + np.sqrt(1 - calendar) * normal(*due.shape)
    return list(map(Shocks, ratio, normal(due.shape[1]), normal(len(periods))))


def draw_surprises(rng: np.random.Generator, n_draws: int, n_periods: int) -> Floats:
    """Return a first-order autoregression from 0, whose long-run standard deviation is 1."""
    surprises = rng.normal(size=(n_draws, n_periods)) * np.sqrt(1 - _PERSISTENCE**2)
    for t in range(1, n_periods):
        surprises[:, t] += _PERSISTENCE * surprises[:, t - 1]
    return surprises
