"""Minimise a smooth function of a few variables, and measure its curvature at the end.

The variables are scaled so that each has a standard error of about 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from actml._solver import linalg
from actml._types import Floats

STEP = 1e-3  # for differences
_SETTLED = 1e-3  # standard errors that the last Newton step may cover


class Minimum(NamedTuple):
    """Where the search ended."""

    point: Floats
    n_iter: int


def minimize_bfgs(
    function: Callable[[Floats], tuple[float, Floats]], start: Floats, max_iter: int
) -> Minimum:
    """Run BFGS on a function that returns its value and gradient."""
    with np.errstate(invalid="ignore"):  # an overflowing trial point has an infinite value
        options = {"gtol": 1e-5, "maxiter": max_iter}
        found = optimize.minimize(function, start, jac=True, method="BFGS", options=options)
    return Minimum(found.x, int(found.nit))


def is_minimum(gradient: Floats, hessian: Floats) -> bool:
    """Tell whether a point lies within a small part of a standard error of a minimum."""
    cholesky = linalg.factorise(hessian)
    return cholesky is not None and bool(gradient @ cholesky.solve(gradient) < _SETTLED**2)


def central_differences(
    function: Callable[[Floats], Floats | float], point: Floats, step: float
) -> Floats:
    """Return the derivative in each variable, as rows."""
    moves = step * np.eye(len(point))
    return np.array([np.subtract(function(point + m), function(point - m)) for m in moves]) / (
        2 * step
    )
