"""The best blend of unbiased estimates, and an interval for it."""

import numpy as np
from scipy import optimize, special

from actml._types import Floats


def minimum_variance_weights(covariance: Floats) -> Floats:
    """Return the row sums of each inverse covariance matrix, scaled to add to 1.

    That is w = C^-1 1 / (1' C^-1 1), which minimises w'Cw among weights that add to 1 (Clark).
    The matrices are on the last two axes. An estimate without variance takes all the weight.
    """
    deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    exact = deviation == 0
    unit = np.where(exact, 1, deviation)
    # Solving with correlations keeps variances of very different sizes from costing digits.
    correlation = covariance / (unit[..., :, None] * unit[..., None, :])
    correlation += exact[..., None] * np.eye(covariance.shape[-1])
    precision = np.where(exact, 1, deviation.min(axis=-1, keepdims=True) / unit)
    weights = precision * np.linalg.solve(correlation, precision[..., None])[..., 0]
    return weights / weights.sum(axis=-1, keepdims=True)


def non_negative_weights(covariances: Floats) -> Floats:
    """Return the weights of least variance among those from 0 to 1, for a stack of matrices.

    They are in proportion to the x >= 0 that minimises x'Cx / 2 - sum(x), a least-squares problem.
    """
    weights = minimum_variance_weights(covariances)
    for j in np.flatnonzero((weights < 0).any(axis=1)):
        deviation = np.sqrt(np.diag(covariances[j]))
        root = np.linalg.cholesky(covariances[j] / np.outer(deviation, deviation))
        precision = deviation.min() / deviation
        shares = precision * optimize.nnls(root.T, np.linalg.solve(root, precision))[0]
        weights[j] = shares / shares.sum()
    return weights


def blend_variance(weights: Floats, covariance: Floats) -> Floats:
    """Return w'Cw, the variance of a blend with any weights."""
    return np.einsum("...j,...jk,...k->...", weights, covariance, weights)


def rate_interval(
    rate: Floats, spread: Floats, experience_weight: Floats | float, confidence: float
) -> tuple[Floats, Floats]:
    """Return a gamma interval for a rate whose variance is `spread` times its mean.

    Losses that run above the exposure rate also vary more, hence the proportion. For experience
    alone this is the exact Poisson interval, whose upper end allows for one more claim, so that a
    layer without losses still has one. A blend allows for its share of that claim.

    A very skewed gamma has nearly all its probability below its mean, so its upper quantile falls
    as its variance grows. The upper end stays at the greatest multiple of the mean that it reached.
    """
    low, high = (1 - confidence) / 2, (1 + confidence) / 2
    shapes = np.geomspace(1e-9, 1, 200)
    widest = shapes[np.argmax(special.gammaincinv(shapes, high) / shapes)]
    with np.errstate(all="ignore"):
        claims = np.maximum(rate, 0) / spread
        allowed = claims + np.clip(experience_weight, 0, 1)
        shape = np.maximum(allowed, widest)
        lower = np.where(claims > 0, spread * special.gammaincinv(claims, low), 0)
        upper = spread * allowed * special.gammaincinv(shape, high) / shape
    as_it_is = (spread == 0) | np.isnan(rate)
    lower, upper = np.minimum(lower, rate), np.maximum(upper, rate)
    return np.where(as_it_is, rate, lower), np.where(as_it_is, rate, upper)
