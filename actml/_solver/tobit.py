"""The Tobit likelihood, on the one solver.

Divided by sigma, the coefficients make the log-likelihood concave, and y becomes one more column:
each row's predictor is x' beta / sigma - y / sigma, minus its standardised residual.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from actml._design.design import Design
from actml._parts import Parts
from actml._solver import linalg, newton
from actml._solver.conditioning import find_residuals
from actml._solver.fit import FLAT, TOLERANCE, still_running
from actml._solver.matrix import Derivatives
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, Rows
from actml._types import Floats, Mask


@dataclass(frozen=True)
class TobitFit:
    """The latent variable's coefficients and scale."""

    coef: Floats
    scale: float
    covariance: Floats
    log_likelihood: float
    aliased: Mask
    unbounded: Mask
    null_vector: Floats | None  # see `Problem.null_vector`
    n_iter: int
    converged: bool


def fit_tobit(
    design: Design, curves: list[list[int]], y: Floats, censored: Mask, max_iter: int
) -> TobitFit:
    """Maximise the likelihood."""
    n_seen, last = int((~censored).sum()), design.width
    if n_seen == 0:
        raise ValueError("every y is at its limit, so there is nothing to fit; use more rows")
    wider = design.with_numeric({"y": -y})
    parts = Parts(Encoded(wider, Rows(y, np.ones(len(y)))))
    problem = Problem(parts, collapse=False, residuals=find_residuals(Parts(design), curves))
    free = problem.estimable(np.ones(last + 1, dtype=bool))
    if not free[last]:
        raise ValueError(
            f"the features fit y exactly (n_samples = {len(y)}), which leaves no scale to "
            "estimate; use fewer features or more rows"
        )

    def whole(part: Floats) -> Floats:
        coef = np.zeros(last + 1)
        coef[free] = part
        return coef

    def terms(rows: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        hidden, log_chance = censored[rows], special.log_ndtr(-eta)
        hazard = np.exp(-(eta**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
        objective = np.where(hidden, -log_chance, (eta**2 + np.log(2 * np.pi)) / 2).sum()
        return (
            objective,
            np.where(hidden, hazard, eta),
            np.where(hidden, hazard * (hazard - eta), 1),
        )

    def evaluate(part: Floats, observed: bool = True) -> Derivatives:
        objective, gradient, hessian = problem.shards.only.matrix.derivatives(whole(part), terms)
        gradient[last] -= n_seen / part[-1]
        hessian[last, last] += n_seen / part[-1] ** 2
        jacobian = n_seen * np.log(part[-1]) if part[-1] > 0 else -np.inf
        return Derivatives(objective - jacobian, gradient[free], hessian[np.ix_(free, free)])

    def is_settled(step: Floats, decrement: float) -> bool:
        small = np.abs(step * problem.column_sizes[free]).max() <= TOLERANCE
        return bool(small) or decrement <= FLAT * n_seen

    start = np.r_[np.zeros(free.sum() - 1), 1 / y.std()]
    walk = newton.minimize(evaluate, start, is_settled, float(len(y)), max_iter)
    final, scale = evaluate(walk.coef), 1 / walk.coef[-1]
    coef = problem.uncentre(whole(walk.coef))[:last] * scale

    # The delta method, from the centred and scaled coefficients to beta.
    change = problem.uncentre(np.eye(last + 1))[:last] * scale
    change[:, last] -= coef * scale
    covariance = change[:, free] @ linalg.inverse(final.hessian) @ change[:, free].T
    unbounded = still_running(problem, whole(walk.step))[:last]
    unknown = ~free[:last] | unbounded
    covariance[unknown] = covariance[:, unknown] = np.nan
    return TobitFit(
        coef,
        float(scale),
        covariance,
        -final.objective,
        ~free[:last],
        unbounded,
        None if free.all() else problem.null_vector(np.r_[free[:last], False], ~free)[:last],
        walk.n_iter,
        walk.converged,
    )
