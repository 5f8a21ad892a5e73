"""Estimate the negative binomial's theta by maximum likelihood.

A row of weight w has the count w y, with the mean w mu and the size w theta. For given means, the
derivative of the log-likelihood in theta is the sum over rows of

    w (digamma(w theta + w y) - digamma(w theta) - log(1 + mu / theta) + (mu - y) / (mu + theta)).

The digammas cancel in a row without a claim, and the rest is linear in y, so it is summed by cell.
The root is bracketed in log theta and found by Brent's method. Alternating that with the
coefficients, as `glm.nb` does in R's MASS, ends at the peak of the profile likelihood.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from actml._design.observations import Rows
from actml._solver.families import NegativeBinomialFamily, PoissonFamily
from actml._solver.fit import Fit, Solver
from actml._solver.problem import Problem
from actml._solver.shard import Model
from actml._types import Floats

_TOLERANCE = 1e-8
_POISSON = 1e6  # theta over the mean beyond which the variance is the Poisson's


def fit_negative_binomial(solver: Solver) -> Fit:
    """Alternate between theta and the coefficients, which are nearly orthogonal.

    Counts that vary no more than a Poisson's have an infinite theta, and get the Poisson fit.
    """
    fit = poisson = solver.fit(PoissonFamily())
    log_theta, n_iter = np.inf, fit.n_iter
    for _ in range(solver.max_iter):
        previous, log_theta = log_theta, _best_log_theta(solver.problem, fit.model, log_theta)
        if log_theta == np.inf:
            return poisson
        fit = solver.fit(NegativeBinomialFamily(float(np.exp(log_theta))), near=fit)
        n_iter = max(n_iter, fit.n_iter)
        # A large theta is known only as well as it matters: through the variance that it adds.
        share = special.expit(np.log(solver.problem.mean_y) - log_theta)
        if abs(log_theta - previous) * share < _TOLERANCE:
            return replace(fit, n_iter=n_iter)
    return replace(fit, converged=False, n_iter=solver.max_iter)


def _best_log_theta(problem: Problem, model: Model, guess: float) -> float:
    fitted = problem.shards.map(lambda s: (s.cells, model.link.mean(s.predictor(model)))).keep()

    def score(log_theta: float) -> float:
        theta = np.exp(log_theta)

        def by_cell(part: tuple[Rows, Floats]) -> float:
            cells, mean = part
            error = (mean - cells.y) / (mean + theta)
            return np.sum(cells.weight * (error - np.log1p(mean / theta)))

        def by_claim(y: Floats, units: Floats) -> Floats:
            return units * _digamma_gap(units * theta, units * y)

        return theta * (fitted.sum(by_cell) + problem.outcomes.claims.sum(by_claim))

    typical = float(np.log(problem.mean_y))
    here, stride = (guess, 0.01) if np.isfinite(guess) else (typical, 1.0)
    direction = 1.0 if score(here) > 0 else -1.0
    while direction * score(there := here + direction * stride) > 0:
        if there > typical + np.log(_POISSON):
            return np.inf
        here, stride = there, min(3 * stride, 3.0)
    return optimize.brentq(score, here, there, xtol=_TOLERANCE / 100)


def _digamma_gap(x: Floats, gap: Floats) -> Floats:
    """Return digamma(x + gap) - digamma(x), without the cancellation that a large x brings.

    There it takes the difference of the series digamma(x) = log(x) - 1 / (2 x) - 1 / (12 x^2).
    """
    top = x + gap
    series = np.log1p(gap / x) + gap / (2 * x * top) + gap * (x + top) / (12 * (x * top) ** 2)
    return np.where(x > 1e3, series, special.digamma(top) - special.digamma(x))
