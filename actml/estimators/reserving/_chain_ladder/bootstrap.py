"""The over-dispersed Poisson bootstrap of England and Verrall (1999) and England (2002)."""

import numpy as np

from actml._types import Floats
from actml.estimators.reserving._chain_ladder.pattern import Pattern, links_of
from actml.estimators.reserving._chain_ladder.stack import Stack
from actml.triangles._chain_ladder import average_links, divide


def fit_increments(stack: Stack) -> tuple[Floats, Floats, Floats, float]:
    """Return one triangle's plain factors, fitted increments, residuals to draw, and dispersion.

    The fitted values are the latest ones, carried back by the volume-weighted factors. A cell's
    increment is since its origin's cell before, so a hole or a late start needs no special case.
    The dispersion is NaN if the triangle has no more cells than parameters.
    """
    known, last, latest = stack.known[0], stack.last[0], stack.latest[0]
    plain = np.nan_to_num(average_links(*links_of(stack), "volume")[0], nan=1)
    fitted = np.zeros((len(last), len(plain) + 1))
    for k in reversed(range(len(plain))):
        fitted[:, k] = np.where(last == k, latest, divide(fitted[:, k + 1], plain[k]))
    row, column = np.nonzero(known)
    follows = np.r_[False, np.diff(row) == 0]
    actual, mean = (
        x - follows * np.roll(x, 1) for x in (stack.values[0, row, column], fitted[row, column])
    )
    live = np.abs(mean) > 1e-12 * np.abs(mean).max()  # a mean of 0 has no variance
    residuals = (actual - mean)[live] / np.sqrt(np.abs(mean[live]))
    df = live.sum() - (len(set(row[live])) + len(set(column[live])) - 1)
    increments = np.zeros(known.shape)
    increments[row, column] = mean
    if df < 1 or not live.any():
        return plain, increments, residuals, np.nan
    pool = (residuals - residuals.mean()) * np.sqrt(live.sum() / df)
    return plain, increments, pool, float(residuals @ residuals / df)


def draw(stack: Stack, pattern: Pattern, n_draws: int, rng: np.random.Generator) -> Floats:
    """Return one triangle's reserves by origin and draw, or NaN if it has no dispersion.

    Each draw refits the factors, by volume, to a triangle of resampled residuals, and moves the
    selected ones by as much as the refitted ones moved.
    """
    plain, increments, pool, dispersion = fit_increments(stack)
    known, last, used = stack.known[0], stack.last[0], pattern.used[0]
    if np.isnan(dispersion):
        return np.full((len(last), n_draws), np.nan)
    cumulative, up, down = np.zeros((3, len(last), n_draws))
    for k in range(len(plain) + 1):
        before = cumulative[used[:, k - 1]].sum(axis=0) if k else np.zeros(n_draws)
        if k < len(plain):
            mean = increments[known[:, k], k, None]
            noise = pool[rng.integers(len(pool), size=(len(mean), n_draws))]
            cumulative[known[:, k]] += mean + np.sqrt(np.abs(mean)) * noise
        if k == 0:
            continue
        if k - 1 == last.max():  # the tail has no cells to resample
            moved = np.sqrt(np.nan_to_num(pattern.variance[0, k - 1])) * rng.normal(size=n_draws)
        else:
            after = cumulative[used[:, k - 1]].sum(axis=0)
            moved = np.where(before == 0, 0, divide(after, before) - plain[k - 1])
        future = last < k
        step = cumulative[future] * (pattern.factor[0, k - 1] + moved - 1)
        cumulative[future] += step
        up[future] += np.maximum(step, 0)
        down[future] -= np.minimum(step, 0)
    if dispersion == 0:
        return up - down
    # Gamma variables of one scale add up, so an origin needs one for its rises and one for falls.
    rises, falls = (rng.standard_gamma(x / dispersion) for x in (up, down))
    return dispersion * (rises - falls)
