"""Maximise the Laplace approximation to a mixed model's likelihood.

The model
---------
The linear predictor is eta = X beta + Z L b, plus any offset. Z marks each row's levels. The
diagonal matrix L holds, for each level, its grouping's relative standard deviation theta_k. The
spherical effects b are independent and normal, with the dispersion phi as their variance. This is
the form of Bates, Maechler, Bolker and Walker, "Fitting Linear Mixed-Effects Models Using lme4",
Journal of Statistical Software 67 (2015).

Write g, h and t for the first three derivatives in eta of half a row's weighted deviance (`slope`,
`curvature` and `third`), and H for diag(h). The mode of b minimises

    Q = (deviance + b' b) / 2,

so it solves L Z' g + b = 0. The Hessian of Q in b is M = I + L Z' H Z L; see `levels`.

The approximation
-----------------
The likelihood is the integral over q effects of exp(c(phi) - Q / phi) / (2 pi phi)^(q / 2), where
c is the log-likelihood of the saturated model. Laplace's method replaces Q by its quadratic at the
mode, and the integral becomes exp(c(phi) - Q / phi) / sqrt(det M). Neither the mode nor M depends
on phi, so phi can be profiled out. With D = 2 Q at the mode, the function to minimise is

    F(beta, theta) = -l(D) + log det(M) / 2,    l(D) = max over phi of c(phi) - D / (2 phi).

A family with a fixed dispersion has phi = 1. Either way l'(D) = -1 / (2 phi).

The gradient
------------
Move beta and theta, and let e = X dbeta + Z dL b be the change in eta while b is held. The whole
change is deta = e + Z L db, and

    dF = dQ / phi + trace(M^-1 dM) / 2.

1. Q is stationary in b, so dQ = g' e.

2. M moves with L and with h:

       dM = dL Z' H Z L + L Z' H Z dL + L Z' diag(t deta) Z L.

   For row i, whose row of Z is z_i, let s_ik be the entry of M^-1 L z_i at the row's level of
   grouping k (`shares`). Let v_i = z_i' L M^-1 L z_i = sum_k theta_k s_ik (`row_variance`). Then

       trace(M^-1 dM) / 2 = sum_k dtheta_k sum_i h_i s_ik + (v t / 2)' deta.

3. The last term needs db. Differentiating the mode's equation gives

       M db = -L Z' H e - dL Z' g.

   That would be a solve for each parameter. The adjoint a = M^-1 L Z' (v t / 2) is one for all:

       (v t / 2)' Z L db = a' M db = -(Z L a)' H e - a' dL Z' g.

4. Collect what multiplies e in each row, r = g / phi - (Z L a) h + v t / 2. Then

       dF / dbeta = X' r,
       dF / dtheta_k = sum over k's levels j of (b_j (Z' r)_j - a_j (Z' g)_j) + sum_i h_i s_ik.

The weights of g, h and t in r are the same for all rows with one combination of levels, so only
X' r needs a pass over the rows. The derivative in a family's shape is taken by differences.

Smooth and shrunk terms
-----------------------
Their strengths are held, and F gains beta' S beta / (2 phi) at the dispersion of the start. Their
penalised coefficients are random effects too, and maximising over them would understate the
groupings' variances. So F also gains the determinant that integrates them out (`_TermsIntegral`).

The coefficients that a monotone order holds level move together. If the search then breaks the
order elsewhere, it goes back to where it first did so, and holds that pair level too.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from actml._solver import linalg
from actml._solver.families import Family
from actml._solver.inference import residual_sums
from actml._types import Floats
from actml.estimators.credibility._glmm.levels import System
from actml.estimators.credibility._glmm.modes import (
    MixedFit,
    Mode,
    eliminate_effects,
    find_mode,
    initial_sds,
    joint_mode,
)
from actml.estimators.credibility._glmm.problem import MixedProblem, Products
from actml.estimators.credibility._glmm.search import STEP, is_minimum, minimize_bfgs
from actml.estimators.credibility._glmm.tangent import tangent_at

_NEAR = 1e-4  # relative change in deviance over which the dispersion follows a power law


class Shape(NamedTuple):
    """A family's own parameter: its starting value, its rough standard error, and the family."""

    start: float
    scale: float
    family: Callable[[float], Family]
    of_family: Callable[[Any], float]  # its inverse


class _ProfileLikelihood:
    """One family's l(D) and dispersion, computed from the rows only when D has moved far.

    Within `_NEAR` of an anchor D0, the dispersion follows phi = phi0 (1 + c)^e, where
    c = D / D0 - 1 and e is the elasticity. Integrating l' = -1 / (2 phi) to second order gives

        l(D) = l(D0) - D0 c (1 - e c / 2) / (2 phi0).
    """

    def __init__(self, mixed: MixedProblem, mode: Mode) -> None:
        self.outcomes, self.family = mixed.problem.outcomes, mode.family
        self.anchor = residual_sums(mixed.problem, mode.model).deviance
        self.constant = self.anchor - 2 * mode.sums.objective
        self.value, self.dispersion = self._exact(self.anchor)
        self.elasticity = np.nan if self.family.estimates_dispersion else 0.0

    def __call__(self, mode: Mode) -> tuple[float, float]:
        total = self.constant + 2 * mode.objective
        if not self.family.estimates_dispersion:
            return self.value - (total - self.anchor) / 2, 1.0
        if np.isnan(self.elasticity) or abs(total / self.anchor - 1) > _NEAR:
            self.anchor, (self.value, self.dispersion) = total, self._exact(total)
            self.elasticity = np.log(
                self._exact(total * (1 + _NEAR))[1] / self.dispersion
            ) / np.log1p(_NEAR)
        change = total / self.anchor - 1
        fall = self.anchor * change * (1 - self.elasticity * change / 2) / (2 * self.dispersion)
        return self.value - fall, self.dispersion * (1 + change) ** self.elasticity

    def log_dispersion_variance(self) -> float:
        """Return the variance of the log dispersion, were all else known.

        If J is the information for log phi, differentiating its score equation in D gives
        e = D / (2 phi J). So 1 / J = 2 e phi / D.
        """
        return self.elasticity and 2 * self.elasticity * self.dispersion / self.anchor

    def _exact(self, total: float) -> tuple[float, float]:
        return self.family.likelihood(self.outcomes, total)


class _TermsIntegral:
    """Half of log det(A + S) among the penalised coefficients, as a function of theta alone.

    A is the Schur complement of `eliminate_effects`, with the curvatures of the start. With U_k
    for the sensitivity of grouping k's effects, dA / dtheta_k = -2 U_k' U_k / theta_k^3. The
    intercept is eliminated first, so that it does not matter where the columns are centred.
    """

    def __init__(self, mixed: MixedProblem, start: Mode, products: Products) -> None:
        own = mixed.penalty.is_penalised
        own[0] = own.any()
        gram = linalg.square_of(mixed.penalty.added_to(products.gram, start.family), own)
        self._products = Products(products.gradient[own], gram, products.cross[:, own])
        self._levels, self._curvatures = mixed.levels, mixed.levels.curvatures(start.sums.curvature)
        self._last: tuple[Floats, float, Floats] | None = None

    def __call__(self, relative_sds: Floats) -> tuple[float, Floats]:
        """Return the value and its gradient."""
        if not len(self._products.gram):
            return 0.0, np.zeros(len(relative_sds))
        if self._last is None or not np.array_equal(relative_sds, self._last[0]):
            system = System(self._levels, self._curvatures, relative_sds)
            sensitivity, hessian = eliminate_effects(system, self._products)
            if (cholesky := linalg.factorise(hessian, nudge=True)) is None:
                return np.inf, np.zeros(len(relative_sds))
            squares = np.sum((sensitivity @ cholesky.whitener().T) ** 2, axis=1)
            squares -= sensitivity[:, 0] ** 2 / hessian[0, 0]
            traces = np.array([squares[span].sum() for span in self._levels.spans])
            gradient = -traces / np.where(traces != 0, relative_sds, 1) ** 3
            value = (cholesky.log_determinant() - np.log(hessian[0, 0])) / 2
            self._last = relative_sds, value, gradient
        return self._last[1:]


class _Objective:
    """F as a function of the coefficients, then theta, then any shape.

    Each variable is measured from the start, in units of about one standard error. The coefficients
    are whitened by their Hessian. The information for log theta_k is about twice the sum of its
    levels' squared credibilities.
    """

    def __init__(self, mixed: MixedProblem, start: Mode, shape: Shape | None) -> None:
        self.mixed, self.start, self.shape, self.latest = mixed, start, shape, start
        self.likelihood = _ProfileLikelihood(mixed, start)
        self._start_dispersion = dispersion = self.likelihood(start)[1]
        products = mixed.products(start.model)
        self.sensitivity, hessian = eliminate_effects(start.system, products)
        self._integral = _TermsIntegral(mixed, start, products)
        hessian, self.ties = (
            mixed.penalty.added_to(hessian, start.family),
            mixed.penalty.ties(start.coef),
        )
        if self.ties is not None:
            hessian = self.ties.T @ hessian @ self.ties
        cholesky = linalg.factorise(hessian / dispersion, nudge=True)
        if cholesky is None:
            raise ValueError("the features leave the levels nothing to explain; use fewer features")
        self.coef_scale = cholesky.whitener().T
        if self.ties is not None:
            self.coef_scale = self.ties @ self.coef_scale
        credibility = 1 - start.system.inverse_diagonal()
        information = [2 * np.sum(credibility[span] ** 2) for span in mixed.levels.spans]
        self.sd_scale = start.system.relative_sds / np.sqrt(np.maximum(information, 4))
        n_coef = len(hessian)
        self.sd_slots = slice(n_coef, n_coef + len(information))
        self.size = self.sd_slots.stop + (shape is not None)

    def coef(self, point: Floats) -> Floats:
        """Return the coefficients at a point."""
        coef, move = self.start.coef, self.coef_scale @ point[: self.sd_slots.start]
        return self.mixed.whole(coef, coef[self.mixed.free] + move)

    def mode(self, point: Floats) -> Mode | None:
        """Return the mode at a point, starting from where the last one suggests that it is."""
        mixed, start, family = self.mixed, self.start, self.start.family
        if self.shape is not None:
            family = self.shape.family(self.shape.start + self.shape.scale * point[-1])
        coef = self.coef(point)
        relative_sds = start.system.relative_sds + self.sd_scale * point[self.sd_slots]
        relative_sds *= self._rescale(family)
        guess = self.latest.effects + self.sensitivity @ (coef - self.latest.coef)[mixed.free]
        mode = find_mode(mixed, family, coef, relative_sds, guess)
        self.latest = mode or self.latest
        return mode

    def value(self, mode: Mode) -> tuple[float, float]:
        """Return minus the log-likelihood plus any penalty, and the dispersion."""
        if mode.family != self.likelihood.family:
            self.likelihood = _ProfileLikelihood(self.mixed, mode)
        value, dispersion = self.likelihood(mode)
        return mode.system.log_determinant / 2 - value + self.penalty(mode)[0], dispersion

    def penalty(self, mode: Mode) -> tuple[float, Floats, Floats]:
        """Return what the smooth and shrunk terms add to F, and its gradients in beta and theta."""
        cost, pull = self.mixed.penalty.cost(mode.coef, self.start.family)
        rescale = self._rescale(mode.family)
        integral, by_sd = self._integral(mode.system.relative_sds / rescale)
        dispersion = self._start_dispersion
        return cost / dispersion + integral, pull / dispersion, by_sd / rescale

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        if (mode := self.mode(point)) is None:
            return np.inf, np.zeros(self.size)
        value, dispersion = self.value(mode)
        gradient = self.gradient(mode, dispersion)
        if self.shape is not None:
            gradient = np.append(gradient, self.shape_slope(point))
        return value, gradient

    def shape_slope(self, point: Floats) -> float:
        """Return the derivative in the shape, which has no closed form."""
        above, below = self.values_around(point, 10 * STEP)
        return (above - below) / (20 * STEP)

    def values_around(self, point: Floats, step: float) -> list[float]:
        """Return the values a step each way in the shape."""
        modes = (self.mode(point + sign * step * np.eye(self.size)[-1]) for sign in (1, -1))
        return [np.inf if mode is None else self.value(mode)[0] for mode in modes]

    def gradient(self, mode: Mode, dispersion: float) -> Floats:
        """Return the derivatives in the scaled coefficients and theta, as derived above."""
        levels, system, sums = self.mixed.levels, mode.system, mode.sums
        shares = system.row_shares()
        row_variance = sum(
            sd * share for sd, share in zip(system.relative_sds, shares, strict=True)
        )
        adjoint = system.solve(system.level_sds * levels.add_up(row_variance * sums.third / 2))
        # The weights of g, h and t in r. `total` is r, summed by combination.
        ones = np.ones(levels.n_rows)
        weights = np.array(
            [ones / dispersion, -levels.by_row(system.level_sds * adjoint), row_variance / 2]
        )
        total = np.sum(weights * [sums.slope, sums.curvature, sums.third], axis=0)

        by_level = mode.spherical * levels.add_up(total) - adjoint * levels.add_up(sums.slope)
        by_sd = [
            by_level[span].sum() + np.sum(sums.curvature * share)
            for span, share in zip(levels.spans, shares, strict=True)
        ]
        _, pull, of_terms = self.penalty(mode)
        by_coef = (self.mixed.weighted_gradient(mode.model, weights) + pull) @ self.coef_scale
        return np.r_[by_coef, self.sd_scale * self._rescale(mode.family) * (by_sd + of_terms)]

    def _rescale(self, family: Family) -> float:
        """Keep the levels' credibility about the same while the shape changes the curvature."""
        mean = self.mixed.problem.mean_y
        return (
            (family.variance(mean) / self.start.family.variance(mean)) ** 0.5 if self.shape else 1
        )


def fit_laplace(
    mixed: MixedProblem,
    dispersion: float,
    shape: Shape | None,
    max_iter: int,
    near: Mode | None = None,
) -> MixedFit:
    """Estimate everything, starting near a mode, or else from the GLM without the groupings."""
    start = near or mixed.plain
    relative_sds = initial_sds(mixed, dispersion, start.family)
    if near is not None:  # a theta of 0 is always stationary
        relative_sds = np.maximum(near.system.relative_sds, relative_sds / 3)
    mode = joint_mode(mixed, start.family, start.coef, relative_sds, np.zeros(mixed.levels.count))
    n_iter = 0
    for _ in range(3):  # a search that ends far from its start, or on a saddle, is scaled afresh
        objective, point, steps = _search(mixed, mode, shape, max_iter - n_iter)
        n_iter += steps
        point = _snap_to_zero(objective, point)
        fit = _conclude(objective, point, n_iter)
        is_far = (np.abs(fit.mode.system.relative_sds) > 10 * mode.system.relative_sds).any()
        if (fit.converged and not is_far) or n_iter >= max_iter:
            break
        relative_sds = np.maximum(
            np.abs(fit.mode.system.relative_sds), mode.system.relative_sds / 10
        )
        mode = joint_mode(mixed, fit.mode.family, fit.mode.coef, relative_sds, fit.mode.effects)
        shape = shape and shape._replace(start=shape.start + shape.scale * point[-1])
    return fit


def _search(
    mixed: MixedProblem, start: Mode, shape: Shape | None, max_iter: int
) -> tuple[_Objective, Floats, int]:
    """Minimise F within any monotone orders. Each further round has one more tie."""
    while True:
        objective = _Objective(mixed, start, shape)
        point, steps = minimize_bfgs(objective, np.zeros(objective.size), max_iter)
        if (edge := mixed.penalty.first_breach(start.coef, objective.coef(point))) is None:
            return objective, point, steps
        mode = find_mode(mixed, start.family, edge, start.system.relative_sds, start.effects)
        assert mode is not None  # it lies between two points that have one
        start = mode


def _snap_to_zero(objective: _Objective, point: Floats) -> Floats:
    """Set to exactly 0 each theta that the search has all but taken there."""
    zeros = -objective.start.system.relative_sds / objective.sd_scale
    for k, zero in enumerate(zeros, objective.sd_slots.start):
        if abs(point[k] - zero) < 0.1 * abs(zero):
            trial = np.where(np.arange(len(point)) == k, zero, point)
            if objective(trial)[0] <= objective(point)[0] + 1e-7:
                point = trial
    return point


def _conclude(objective: _Objective, point: Floats, n_iter: int) -> MixedFit:
    """Take the full Hessian by differences of the gradient, for the errors and as a check.

    Its inverse C is the covariance of the variables. A grouping's variance is phi theta^2, and the
    delta method gives its squared error as J' C J + variance^2 var(log phi), where J holds its
    derivatives in the variables.
    """
    n_analytic, shape = objective.sd_slots.stop, objective.shape
    zeros = -objective.start.system.relative_sds / objective.sd_scale
    at_zero = point[objective.sd_slots] == zeros

    def evaluate(
        at: Floats, objective: _Objective = objective
    ) -> tuple[Mode, float, float, Floats]:
        mode = objective.mode(at)
        assert mode is not None  # it is next to a point that has one
        value, dispersion = objective.value(mode)
        variances = np.where(at_zero, 0, dispersion * mode.system.relative_sds**2)
        return mode, value, dispersion, np.r_[objective.gradient(mode, dispersion), variances]

    mode, value, dispersion, here = evaluate(point)
    log_dispersion_variance = objective.likelihood.log_dispersion_variance()
    nearby, moves = copy.copy(objective), STEP * np.eye(objective.size)
    nearby.mixed = tangent_at(objective.mixed, mode.model)
    found = [evaluate(point + move, nearby)[3] for move in moves[:n_analytic]]
    found += [evaluate(point + move)[3] for move in moves[n_analytic:]]  # the shape needs the rows
    slopes = (np.array(found) - here) / STEP
    gradient, variances = here[:n_analytic], here[n_analytic:]
    hessian, jacobian = np.zeros((objective.size, objective.size)), slopes[:, n_analytic:]
    hessian[:, :n_analytic] = slopes[:, :n_analytic]
    if shape is not None:
        gradient = np.append(gradient, objective.shape_slope(point))
        above, below = objective.values_around(
            point, 50 * STEP
        )  # a second difference needs a long step
        hessian[:, -1], hessian[-1, -1] = (
            hessian[-1],
            (above + below - 2 * value) / (50 * STEP) ** 2,
        )
        if hessian[-1, -1] < 1e-4:  # it has run to the edge of its range, where it stays
            hessian[-1], hessian[:, -1], gradient[-1], hessian[-1, -1] = 0, 0, 0, np.inf
    hessian = (hessian + hessian.T) / 2
    kept = np.isfinite(np.diag(hessian))
    covariance = np.zeros_like(hessian)
    covariance[np.ix_(kept, kept)] = linalg.inverse(hessian[np.ix_(kept, kept)])

    converged = is_minimum(gradient[kept], hessian[np.ix_(kept, kept)])
    if converged:  # a last Newton step makes the answer independent of the way there
        step = -covariance @ gradient
        step[objective.sd_slots][at_zero] = 0
        mode, value, dispersion, here = evaluate(point + step)
        variances = here[n_analytic:]

    n_coef = objective.sd_slots.start
    errors = np.sqrt(
        np.einsum("ik,ij,jk->k", jacobian, covariance, jacobian)
        + log_dispersion_variance * variances**2
    )
    if at_zero.any():  # the scaling leaves rounding where there should be a 0
        relative_sds = np.where(at_zero, 0, mode.system.relative_sds)
        mode = (
            find_mode(objective.mixed, mode.family, mode.coef, relative_sds, mode.effects) or mode
        )
    of_coef = objective.coef_scale @ covariance[:n_coef, :n_coef] @ objective.coef_scale.T
    if objective.ties is not None:  # which of them bind is itself uncertain, so they do not count
        mixed = objective.mixed
        profiled = eliminate_effects(mode.system, mixed.products(mode.model))[1]
        of_coef = dispersion * linalg.inverse(mixed.penalty.added_to(profiled, mode.family))
    return MixedFit(
        mode=mode,
        dispersion=dispersion,
        variances=variances,
        variance_errors=np.where(at_zero, np.nan, errors),
        covariance=of_coef,
        log_likelihood=objective.penalty(mode)[0] - value,
        shape_error=shape.scale * np.sqrt(covariance[-1, -1]) if shape and kept[-1] else np.nan,
        n_iter=n_iter,
        converged=converged,
    )
