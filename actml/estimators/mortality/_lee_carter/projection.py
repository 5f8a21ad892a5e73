"""Carry the period and cohort effects forward as random walks with drift.

The effects are estimated with error, which differencing would mistake for volatility. So this is a
state-space model: the walk is the state, and the fit observes it with the fit's own covariance.

- With the drift left out, the estimated steps are normal with the covariance s^2 I + V, where V is
  their error. That gives the volatility s a posterior, under Jeffreys' prior. Without error, a
  forecast then has Student's t distribution.
- The walk's precision, at the median s, is added to the fit's. That smooths all the parameters as
  Kalman's smoother would, and fills years and cohorts that have no cells.
- A draw takes the smoothed parameters, then s, then the drift, then the future steps. Its log rate
  is linear in them: a product of two errors would leave the ridge on which a weak fit lies.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import null_space

from actml._solver import linalg
from actml._types import Floats, Integers, Mask
from actml.estimators.mortality._lee_carter.fitting import LexisGrid, SurfaceFit

_QUANTILES = (np.arange(201) + 0.5) / 201


@dataclass(frozen=True)
class MortalitySurface:
    """The estimates, for cells whose year and cohort were seen, and smoothed ones for others."""

    grid: LexisGrid
    seen: Mask
    coef: Floats
    covariance: Floats
    smoothed: Floats
    smoothed_covariance: Floats
    volatilities: Floats  # for each walk, equally likely values in order

    @classmethod
    def of(cls, grid: LexisGrid, fit: SurfaceFit) -> Self:
        """Return a fit with its walks."""
        covariance = fit.basis @ linalg.inverse(fit.basis.T @ fit.hessian @ fit.basis) @ fit.basis.T
        if not np.isfinite(covariance).all():
            raise ValueError(
                "the deaths are too few for the likelihood to have a peak; group the ages, or "
                "leave out those with few deaths"
            )
        precision, volatilities = np.zeros_like(covariance), []
        for term in grid.terms[2::2]:
            seen = term[fit.seen[term]]
            volatilities.append(_volatilities(seen, fit.coef[seen], covariance[np.ix_(seen, seen)]))
            steps = _steps_about_drift(term) / np.median(volatilities[-1])
            precision[np.ix_(term, term)] = steps.T @ steps
        basis = np.c_[fit.basis, np.eye(len(fit.coef))[:, ~fit.seen]]
        narrowed = basis @ linalg.inverse(basis.T @ (fit.hessian + precision) @ basis) @ basis.T
        smoothed = fit.coef - narrowed @ precision @ fit.coef
        return cls(grid, fit.seen, fit.coef, covariance, smoothed, narrowed, np.array(volatilities))

    def log_rates(self, year: Integers, age: Integers) -> Floats:
        """Return the central log rate of some cells."""
        positions, is_fitted, horizon = self._locate(year, age)
        own, smooth = (self._values(x, positions, horizon) for x in (self.coef, self.smoothed))
        values = np.where(is_fitted, own, smooth)
        return values[0] + np.sum(values[1::2] * values[2::2], axis=0)

    def draw_log_rates(
        self, year: Integers, age: Integers, n_draws: int, random: np.random.Generator, risky: bool
    ) -> Floats:
        """Return a row of log rates for each draw. Only if `risky` are the parameters drawn."""
        positions, is_fitted, horizon = self._locate(year, age)
        terms, n_walks = self.grid.terms, len(self.volatilities)
        normal = risky * random.standard_normal((len(self.coef), n_draws))
        chosen = random.integers(len(_QUANTILES), size=(n_walks, n_draws))
        volatility = np.take_along_axis(self.volatilities, chosen if risky else chosen * 0 + 100, 1)
        drift_error = risky * random.standard_normal((n_walks, n_draws))
        drift_error /= np.sqrt([[len(term) - 1] for term in terms[2::2]])
        # These come last and year by year, so a seed gives one future, however far it is followed.
        steps = random.standard_normal((horizon, n_walks, n_draws))
        wander = np.cumsum(volatility * (steps + drift_error), axis=0)

        draws = np.tile(self.log_rates(year, age)[:, None], n_draws)
        for cells, coef, covariance in (
            (is_fitted, self.coef, self.covariance),
            (~is_fitted, self.smoothed, self.smoothed_covariance),
        ):
            errors = self._extended(_root(covariance) @ normal, horizon)
            for walk in range(n_walks):
                errors[2 + 2 * walk][len(terms[2 + 2 * walk]) :] += wander[:, walk]
            slopes = self._values(coef, positions[:, cells], horizon)[[0, 2, 1, 4, 3][: len(terms)]]
            slopes[0] = 1
            for slope, error, position in zip(slopes, errors, positions[:, cells], strict=True):
                draws[cells] += slope[:, None] * error[position]
        return draws.T

    def _locate(self, year: Integers, age: Integers) -> tuple[Integers, Mask, int]:
        positions, horizon = (
            self.grid.positions(year, age),
            max(year.max() - self.grid.years[-1], 0),
        )
        seen = [np.r_[self.seen[term], np.zeros(horizon, bool)] for term in self.grid.terms]
        return positions, np.all(list(map(np.take, seen, positions)), axis=0), horizon

    def _values(self, coef: Floats, positions: Integers, horizon: int) -> Floats:
        return np.array(list(map(np.take, self._extended(coef, horizon), positions)))

    def _extended(self, coef: Floats, horizon: int) -> list[Floats]:
        """Return each term, the walks continued at their mean step."""
        terms = [coef[term] for term in self.grid.terms]
        for j in range(2, len(terms), 2):
            walk, ahead = terms[j], np.arange(1, horizon + 1)
            drift = (walk[-1] - walk[0]) / (len(walk) - 1)
            terms[j] = np.concatenate([walk, walk[-1] + np.multiply.outer(ahead, drift)])
        return terms


def _steps_about_drift(times: Integers) -> Floats:
    """Return the contrasts of a walk that are independent, of variance s^2, whatever its drift."""
    root_gaps = np.sqrt(np.diff(times))
    return null_space([root_gaps]).T @ (np.diff(np.eye(len(times)), axis=0) / root_gaps[:, None])


def _volatilities(times: Integers, walk: Floats, covariance: Floats) -> Floats:
    contrasts = _steps_about_drift(times)
    errors, axes = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    squares, tried = (axes.T @ contrasts @ walk) ** 2, np.geomspace(1e-5, 3, 2000)
    total = tried[:, None] ** 2 + np.maximum(errors, 0)
    log_density = np.log(np.sum((tried[:, None] ** 2 / total) ** 2, axis=1)) / 2
    log_density -= np.sum(np.log(total) + squares / total, axis=1) / 2
    cumulative = np.cumsum(np.exp(log_density - log_density.max()))
    return np.interp(_QUANTILES, cumulative / cumulative[-1], tried)


def _root(covariance: Floats) -> Floats:
    """Return the symmetric square root, which a singular covariance has too."""
    values, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(values, 0)) @ axes.T
