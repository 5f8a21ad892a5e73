"""Find a family's most likely curve, and the covariance of its parameters.

Each family is searched in coordinates u that are free and have no unit. With H the Hessian of the
negative log-likelihood in u, and J the parameters' derivatives by u, the covariance is J' H^-1 J:
the inverse of the observed information, by the delta method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import softmax

from actml._types import Floats
from actml.distributions import (
    Burr,
    Gamma,
    GeneralizedPareto,
    Lognormal,
    Lomax,
    MixedExponential,
    Pareto,
    Severity,
    Weibull,
)
from actml.distributions._severity import estimates_of, with_covariance
from actml.estimators.layers._severity_fitter.claims import ClaimListing

FAMILIES = (
    *("pareto", "lomax", "generalized_pareto", "lognormal"),
    *("gamma", "weibull", "burr", "mixed_exponential"),
)
SMALLEST_SCALE = 1e-150


class CurveFamily(NamedTuple):
    """A curve for any point, and the points from which to search."""

    curve: Callable[[Floats], Severity]
    starts: Floats


def describe_family(
    name: str, claims: ClaimListing, threshold: float, n_components: int
) -> CurveFamily:
    """Return a family whose curves describe the claims over the threshold."""
    logs, excess = np.log(claims.amounts), claims.amounts - claims.floors
    size, spread, mean_excess = np.exp(logs.mean()), np.log(logs.std()), excess.mean()

    def mixture(u: Floats) -> Severity:
        means, weights = mean_excess * np.exp(u[:n_components]), softmax([0, *u[n_components:]])
        order = np.argsort(means)
        return MixedExponential(means[order], weights[order], threshold)

    def generalized_pareto(u: Floats) -> Severity:
        # Below a shape of -0.5 the information is infinite, and gives no covariance.
        return GeneralizedPareto(np.exp(u[0]) - 0.5, mean_excess * np.exp(u[1]), threshold)

    def scaled(kind: Callable[..., Severity]) -> Callable[[Floats], Severity]:
        return lambda u: kind(*np.exp(u[:-1]), size * np.exp(u[-1])).above(threshold)

    # Above a threshold the next two tend to a Pareto, as mu or the log of the scale runs away. So
    # each has a coordinate that tends to that Pareto's index, and stays moderate near it.
    def lognormal(u: Floats) -> Severity:
        sigma = np.exp(u[1])
        return Lognormal(np.log(size) + u[0] * sigma * np.hypot(1, sigma), sigma).above(threshold)

    def weibull(u: Floats) -> Severity:
        shape = np.exp(u[0])
        if (scale := size * np.exp((u[0] - u[1]) / shape)) < SMALLEST_SCALE:
            raise ValueError(f"a scale of {scale:g} has a variance too small to represent")
        return Weibull(shape, scale).above(threshold)

    rungs = np.arange(n_components)
    ladders = [[*(gap * (rungs - 0.5)), *(-gap * rungs[1:])] for gap in (0.7, 1.5, 3)]
    curve, starts = {
        "pareto": (lambda u: Pareto(np.exp(u[0]), threshold), [[0.5]]),
        "lomax": (scaled(Lomax), [[1, 1]]),
        "generalized_pareto": (generalized_pareto, [[-0.3, -0.5]]),
        "lognormal": (lognormal, [[0, spread]]),
        "gamma": (scaled(Gamma), [[0, np.log(claims.amounts.mean() / size)]]),
        "weibull": (weibull, [[-spread - 0.5, -spread - 0.5]]),
        "burr": (scaled(Burr), [[0, 0.6 - spread, 0], [1.5, -spread, 1], [-1, 1.5 - spread, -0.3]]),
        "mixed_exponential": (mixture, ladders),
    }[name]
    return CurveFamily(curve, np.array(starts, dtype=float))


Objective = Callable[[Floats], float]

# A likelihood that rises for ever towards another family is flat by the time a search gives up.
# It shows as a standard error, in the log of a parameter, beyond any that a true maximum has.
_WIDEST_ERROR = 30.0
_FURTHEST = 60.0


class CurveFit(NamedTuple):
    """The best curve found. It is None if the likelihood has no maximum within the family."""

    curve: Severity | None
    log_likelihood: float
    n_parameters: int


def fit_family(family: CurveFamily, claims: ClaimListing) -> CurveFit:
    """Search from each start, and refine the best point with Newton's method."""

    def objective(point: Floats) -> float:
        if not np.abs(point).max() < _FURTHEST:
            return np.inf
        try:
            return -claims.log_likelihood(family.curve(point))
        except ValueError:  # the search has stepped to where the family has no curve
            return np.inf

    with np.errstate(all="ignore"):
        found = [_search(objective, start, "BFGS", len(claims.amounts)) for start in family.starts]
        point, covariance = _newton(objective, min(found, key=objective))
        if covariance is None:
            point = _search(objective, point, "Nelder-Mead", len(claims.amounts))
            point, covariance = _newton(objective, point)
    curve = None
    if covariance is not None:
        jacobian = _central_differences(lambda u: estimates_of(family.curve(u)), point, 1e-6)
        curve = with_covariance(family.curve(point), jacobian.T @ covariance @ jacobian)
    return CurveFit(curve, -objective(point), len(point))


def _search(objective: Objective, start: Floats, method: str, n_claims: int) -> Floats:
    """Minimise the objective for each claim, from a level of 0, so that no unit or size matters."""
    if np.isinf(level := objective(start)):
        return start
    found = optimize.minimize(
        lambda move: (objective(start + move) - level) / n_claims,
        np.zeros_like(start),
        method=method,
        tol=1e-6,
    )
    return min(start, start + found.x, key=objective)


def _newton(objective: Objective, point: Floats) -> tuple[Floats, Floats | None]:
    """Return the minimum and its inverse Hessian, or the last point and None."""
    for _ in range(12):
        gradient = _central_differences(objective, point, 1e-5)
        hessian: Any = _central_differences(
            lambda u: _central_differences(objective, u, 2e-4), point, 2e-4
        )
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] < _WIDEST_ERROR**-2:
            break
        step = -np.linalg.solve(hessian, gradient)
        if -gradient @ step < 1e-7:
            return point + step, np.linalg.inv((hessian + hessian.T) / 2)
        point = min((point + step / 4**halving for halving in range(4)), key=objective)
    return point, None


def _central_differences(function: Callable[[Floats], Any], point: Floats, step: float) -> Floats:
    """Return central differences, with a row for each coordinate."""
    moves = step * np.eye(len(point))
    differences = [function(point + move) - function(point - move) for move in moves]
    return np.array(differences) / (2 * step)
