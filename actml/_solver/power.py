"""Estimate the Tweedie power by maximum likelihood.

The deviance cannot choose a power, since each power measures it on another scale. The likelihood
can: each trial power gets its own coefficients and dispersion, and the best profile wins.

    profile(p) = max over coefficients and dispersion of the log-likelihood at the power p.

The coefficients that maximise it are the GLM's at p, whatever the dispersion. The standard error is
(-profile'')^(-1/2) at the peak, by a second difference. The 95% interval holds the powers that the
likelihood-ratio test accepts: 2 (profile(best) - profile(p)) <= 1.96^2. See Dunn and Smyth, "Series
Evaluation of Tweedie Exponential Dispersion Model Densities", Statistics and Computing 15 (2005).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from actml._solver.families import CompoundPoissonFamily
from actml._solver.fit import Fit, Solver
from actml._solver.inference import residual_sums
from actml._solver.likelihood import tweedie_likelihood
from actml._types import Floats

POWER_RANGE = (1.01, 1.99)
_STEP = 1e-3  # for differences along the profile
_CRITICAL = float(stats.norm.ppf(0.975))


@dataclass(frozen=True)
class PowerEstimate:
    """The best power, with its 95% profile-likelihood interval."""

    power: float
    interval: tuple[float, float]
    at_edge: bool
    # How far the coefficients move for one standard error of the power. Its outer product is
    # what not knowing the power adds to their covariance.
    drift: Floats


class _Profile:
    """The log-likelihood by power, each fit starting from the nearest one before it."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.fits: dict[float, Fit] = {}
        self.values: dict[float, float] = {}

    def __call__(self, power: float) -> float:
        if power not in self.values:
            problem, family = self.solver.problem, CompoundPoissonFamily(float(power))
            nearest = min(self.fits, key=lambda tried: abs(tried - power), default=power)
            fit = self.fits[power] = self.solver.fit(family, near=self.fits.get(nearest))
            deviance = residual_sums(problem, fit.model).deviance
            self.values[power] = tweedie_likelihood(problem.outcomes.claims, power, deviance)[0]
        return self.values[power]


def estimate_power(solver: Solver) -> tuple[Fit, PowerEstimate]:
    """Maximise the profile likelihood, and measure how sharp its peak is."""
    profile = _Profile(solver)
    low, high = POWER_RANGE
    _refuse_exact_fit(solver, profile)
    search = optimize.minimize_scalar(
        lambda power: -profile(power), bounds=POWER_RANGE, options={"xatol": 1e-7}
    )
    best = float(search.x)
    at_edge = not low + 1e-4 < best < high - 1e-4

    curvature = (2 * profile(best) - profile(best - _STEP) - profile(best + _STEP)) / _STEP**2
    std_error = curvature**-0.5 if curvature > 0 and not at_edge else 0.0
    slope = (profile.fits[best + _STEP].coef - profile.fits[best - _STEP].coef) / (2 * _STEP)
    estimate = PowerEstimate(
        power=best,
        interval=(_limit(profile, best, low, std_error), _limit(profile, best, high, std_error)),
        at_edge=at_edge,
        drift=slope * std_error,
    )
    converged = bool(search.success) and all(fit.converged for fit in profile.fits.values())
    n_iter = max(fit.n_iter for fit in profile.fits.values())
    return replace(profile.fits[best], converged=converged, n_iter=n_iter), estimate


def _limit(profile: _Profile, best: float, edge: float, std_error: float) -> float:
    """Find where the likelihood-ratio test first rejects, between the best power and an edge."""

    def excess(power: float) -> float:  # nearly a straight line, so few fits are needed
        return np.sqrt(2 * max(profile(best) - profile(power), 0)) - _CRITICAL

    distance = min(1.2 * _CRITICAL * std_error, abs(edge - best))
    for outer in (best + np.sign(edge - best) * distance, edge):
        if excess(outer) > 0:
            return optimize.brentq(excess, best, outer, xtol=1e-5)
    return edge


def _refuse_exact_fit(solver: Solver, profile: _Profile) -> None:
    problem, power = solver.problem, 1.5
    profile(power)
    size = problem.totals.weight * problem.mean_y ** (2 - power)
    if residual_sums(problem, profile.fits[power].model).deviance < 1e-9 * size:
        raise ValueError(
            "the model fits y exactly, which leaves no scatter from which to estimate the power; "
            "give a fixed power, or more rows"
        )
