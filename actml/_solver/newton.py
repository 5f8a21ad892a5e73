"""Newton's method with a line search.

To minimise f + P, where f is smooth with the gradient g and the Hessian H, each step s minimises

    g' s + s' H s / 2 + P(coef + s).

Without P that is s = -H^-1 g; with it, see `nonsmooth`. The decrement

    d = -g' s + P(coef) - P(coef + s)

is the fall that the step promises to first order, and is g' H^-1 g without P. A length t, at first
1, is accepted on Armijo's condition that f + P falls by at least 1e-4 t d, less an allowance for
rounding. Otherwise, if f + P rose by r, the parabola with the slope -d at 0 and the value r at t is
least at t^2 d / (2 (r + t d)). That is the next length, kept between t / 10 and t / 2.

See Nocedal and Wright, "Numerical Optimization" (2006), chapter 3, and for P, Lee, Sun and
Saunders, "Proximal Newton-Type Methods for Minimizing Composite Functions" (2014).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from actml._solver import linalg
from actml._solver.matrix import Derivatives
from actml._solver.nonsmooth import NonsmoothPenalty
from actml._types import Floats

_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-11  # relative error that a long sum may carry
_MOST_BACKTRACKS = 60


class NewtonResult(NamedTuple):
    """Where Newton's method stopped, and the last step that it proposed."""

    coef: Floats
    step: Floats
    n_iter: int
    converged: bool


def minimize(
    evaluate: Callable[[Floats, bool], Derivatives],
    start: Floats,
    is_settled: Callable[[Floats, float], bool],
    scale: float,
    max_iter: int,
    nonsmooth: NonsmoothPenalty | None = None,
    retune: Callable[[Floats], bool] = lambda coef: False,
) -> NewtonResult:
    """Step with the observed Hessian, or with the expected one where that is not convex.

    `evaluate(coef, observed)` makes a pass over the rows. `is_settled(step, decrement)` says
    whether a step is the last. `scale` is the size of the terms that make up the objective,
    to which `nonsmooth` adds what is not smooth. `retune(coef)` may change the objective before
    each step, and returns True for as long as it may do so again.
    """
    cost = nonsmooth.cost if nonsmooth else lambda coef: 0.0
    coef = nonsmooth.nearest_allowed(start) if nonsmooth else start
    here = evaluate(coef, True)
    if not _is_finite(here):
        raise ValueError(
            "the fit cannot start, because some rows' means overflow or are impossible for the "
            "family; check that the offset is on the link scale (a log, for the log link)"
        )
    for iteration in range(1, max_iter + 1):
        if is_provisional := retune(coef):
            here = evaluate(coef, True)
        hessian, cholesky = here.hessian, linalg.factorise(here.hessian)
        if cholesky is None:
            hessian = evaluate(coef, False).hessian
            if (cholesky := linalg.factorise(hessian, nudge=True)) is None:
                break
        step = (
            nonsmooth.step(coef, here.gradient, cholesky, hessian)
            if nonsmooth
            else -cholesky.solve(here.gradient)
        )
        decrement = cost(coef) - cost(coef + step) - float(here.gradient @ step)
        if not is_provisional and is_settled(step, decrement):
            return NewtonResult(coef + step, step, iteration, converged=True)

        slack, length = _ROUNDING * (abs(here.objective) + scale), 1.0
        for _ in range(_MOST_BACKTRACKS):
            trial = evaluate(coef + length * step, True)
            rise = trial.objective - here.objective if _is_finite(trial) else np.inf
            rise += cost(coef + length * step) - cost(coef)
            if rise <= slack - _SUFFICIENT_DECREASE * length * decrement:
                break
            # Towards the low point of the parabola through what is known.
            length *= np.clip(length * decrement / (2 * (rise + length * decrement)), 0.1, 0.5)
        else:
            break
        coef, here = coef + length * step, trial
    return NewtonResult(coef, np.zeros_like(coef), iteration, converged=False)


def _is_finite(point: Derivatives) -> bool:
    return all(np.isfinite(part).all() for part in point)
