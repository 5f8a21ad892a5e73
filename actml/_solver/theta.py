"""Estimate the negative binomial's theta by maximum likelihood."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from actml._parallel import sum_rows
from actml._solver.families import NegativeBinomial, Poisson
from actml._solver.fit import Fit, Solver
from actml._types import Floats

_TOLERANCE = 1e-8
_POISSON = 1e6  # theta over the mean beyond which the variance is the Poisson's


def fit_negative_binomial(solver: Solver) -> Fit:
    """Alternate between theta and the coefficients, which are nearly orthogonal.

    Counts that vary no more than a Poisson's have an infinite theta, and get the Poisson fit.
    """
    rows = solver.problem.rows
    fit = poisson = solver.fit(Poisson())
    log_theta, n_iter = np.inf, fit.n_iter
    for _ in range(solver.max_iter):
        mean = solver.link.mean(solver.problem.linear_predictor(fit.coef))
        previous, log_theta = log_theta, _best_log_theta(rows.y, mean, rows.weight, log_theta)
        if log_theta == np.inf:
            return poisson
        fit = solver.fit(NegativeBinomial(float(np.exp(log_theta))), near=fit)
        n_iter = max(n_iter, fit.n_iter)
        # A large theta is known only as well as it matters: through the variance that it adds.
        share = special.expit(np.log(solver.problem.mean_y) - log_theta)
        if abs(log_theta - previous) * share < _TOLERANCE:
            return replace(fit, n_iter=n_iter)
    return replace(fit, converged=False, n_iter=solver.max_iter)


def _best_log_theta(y: Floats, mean: Floats, weight: Floats, guess: float) -> float:
    claims = np.flatnonzero(y != 0)
    units, counts = weight[claims], weight[claims] * y[claims]

    def score(log_theta: float) -> float:
        theta = np.exp(log_theta)

        def by_row(y: Floats, mean: Floats, weight: Floats) -> Floats:
            return weight * ((mean - y) / (mean + theta) - np.log1p(mean / theta))

        def by_claim(units: Floats, counts: Floats) -> Floats:
            return units * _digamma_gap(units * theta, counts)

        return theta * (sum_rows(by_row, y, mean, weight) + sum_rows(by_claim, units, counts))

    typical = float(np.log(np.average(mean, weights=weight)))
    here, stride = (guess, 0.01) if np.isfinite(guess) else (typical, 1.0)
    direction = 1.0 if score(here) > 0 else -1.0
    while direction * score(there := here + direction * stride) > 0:
        if there > typical + np.log(_POISSON):
            return np.inf
        here, stride = there, min(3 * stride, 3.0)
    return optimize.brentq(score, here, there, xtol=_TOLERANCE / 100)


def _digamma_gap(x: Floats, gap: Floats) -> Floats:
    """Return digamma(x + gap) - digamma(x), without the cancellation that a large x brings."""
    top = x + gap
    series = np.log1p(gap / x) + gap / (2 * x * top) + gap * (x + top) / (12 * (x * top) ** 2)
    return np.where(x > 1e3, series, special.digamma(top) - special.digamma(x))
