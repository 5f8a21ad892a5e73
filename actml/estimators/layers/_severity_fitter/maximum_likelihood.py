"""Find a family's most likely curve, and the covariance of its parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from actml._types import Floats
from actml.distributions import Severity
from actml.estimators.layers._severity_fitter.claims import Claims
from actml.estimators.layers._severity_fitter.families import Family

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
