"""Find a family's most likely curve, and the covariance of its parameters."""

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
from actml.estimators.layers._severity_fitter.claims import Claims

FAMILIES = (
    *("pareto", "lomax", "generalized_pareto", "lognormal"),
    *("gamma", "weibull", "burr", "mixed_exponential"),
)
SMALLEST_SCALE = 1e-150


class Family(NamedTuple):
    """A curve for any point, and the points from which to search."""

    curve: Callable[[Floats], Severity]
    starts: Floats


def describe_family(name: str, claims: Claims, threshold: float, n_components: int) -> Family:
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
    return Family(curve, np.array(starts, dtype=float))


Cost = Callable[[Floats], float]

# A likelihood that rises for ever towards another family is flat by the time a search gives up.
# It shows as a standard error, in the log of a parameter, beyond any that a true maximum has.
_WIDEST_ERROR = 30.0
_FURTHEST = 60.0


class Fit(NamedTuple):
    """The best curve found. It is None if the likelihood has no maximum within the family."""

    curve: Severity | None
    log_likelihood: float
    n_parameters: int


def fit_family(family: Family, claims: Claims) -> Fit:
    """Search from each start, and polish the best point with Newton's method."""

    def cost(point: Floats) -> float:
        if not np.abs(point).max() < _FURTHEST:
            return np.inf
        try:
            return -claims.log_likelihood(family.curve(point))
        except ValueError:  # the search has stepped to where the family has no curve
            return np.inf

    with np.errstate(all="ignore"):
        found = [_search(cost, start, "BFGS", len(claims.amounts)) for start in family.starts]
        point, covariance = _polish(cost, min(found, key=cost))
        if covariance is None:
            point = _search(cost, point, "Nelder-Mead", len(claims.amounts))
            point, covariance = _polish(cost, point)
    curve = None
    if covariance is not None:
        jacobian = _slopes(lambda u: family.curve(u)._estimates(), point, 1e-6)
        curve = family.curve(point)._with_covariance(jacobian.T @ covariance @ jacobian)
    return Fit(curve, -cost(point), len(point))


def _search(cost: Cost, start: Floats, method: str, n_claims: int) -> Floats:
    """Minimise the cost for each claim, from a level of 0, so that no unit or size matters."""
    if np.isinf(level := cost(start)):
        return start
    found = optimize.minimize(
        lambda move: (cost(start + move) - level) / n_claims,
        np.zeros_like(start),
        method=method,
        tol=1e-6,
    )
    return min(start, start + found.x, key=cost)


def _polish(cost: Cost, point: Floats) -> tuple[Floats, Floats | None]:
    """Return the minimum and its inverse Hessian, or the last point and None."""
    for _ in range(12):
        gradient = _slopes(cost, point, 1e-5)
        hessian: Any = _slopes(lambda u: _slopes(cost, u, 2e-4), point, 2e-4)
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] < _WIDEST_ERROR**-2:
            break
        step = -np.linalg.solve(hessian, gradient)
        if -gradient @ step < 1e-7:
            return point + step, np.linalg.inv((hessian + hessian.T) / 2)
        point = min((point + step / 4**halving for halving in range(4)), key=cost)
    return point, None


def _slopes(function: Callable[[Floats], Any], point: Floats, step: float) -> Floats:
    """Return central differences, with a row for each coordinate."""
    moves = step * np.eye(len(point))
    differences = [function(point + move) - function(point - move) for move in moves]
    return np.array(differences) / (2 * step)
