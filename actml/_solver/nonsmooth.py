"""Proximal Newton steps under absolute-value penalties and inequalities.

Lasso, fusing, bounds and monotone orders are all sums of one kind of term,

    max(below t, above t),    t = x[first] - x[second] - gap.

An absolute value has below = -above, and the constraint t <= 0 has an infinite `above`. Write
t(x) = A x - gap for all the terms, and P(x) for their sum. The rows are already summed into a
gradient g and a Hessian H, so the step is a small problem:

    minimise over s    g' s + s' H s / 2 + P(x + s).

Each term is the greatest u t over the slopes below <= u <= above. For given slopes the best step is
s = -H^-1 (g + A' u). Putting that back, with W' W = H^-1, leaves the dual problem

    minimise over below <= u <= above    |W (g + A' u)|^2 / 2 - u' t(x).

It is a bounded lasso, which glum solves. The terms whose slopes lie strictly between their limits
have t = 0 after the step, and are called active. One linear system then meets those equations
exactly. Tibshirani and Taylor derive this dual for absolute values, in "The Solution Path of the
Generalized Lasso", Annals of Statistics 39 (2011).
"""

import warnings
from dataclasses import dataclass, field
from threading import Lock
from typing import Self

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

from actml._design.design import NO_COLUMN
from actml._solver import linalg
from actml._types import Floats, Integers, Mask

_SLACK = 1e-9  # how far past a constraint rounding may go
_MOST_GUESSES = 100
_CONTRADICTION = (
    "the rules contradict one another; compare the bounds with what is fixed, monotone or aliased"
)
_WARNING_FILTERS = Lock()  # they are shared by all threads


@dataclass(frozen=True)
class NonsmoothPenalty:
    """The terms of P, among n coefficients. NO_COLUMN in `first` or `second` stands for 0."""

    n: int
    first: Integers
    second: Integers
    gap: Floats
    below: Floats  # the slope where t < 0
    above: Floats
    _last_slopes: list[Floats] = field(default_factory=list)  # where the next dual starts

    @classmethod
    def among(
        cls, n: int, first: Integers, second: Integers, gap: Floats, below: Floats, above: Floats
    ) -> Self | None:
        """Keep the terms that depend on a free coefficient."""
        settled = first == second
        if (settled & np.isinf(above) & (-gap > _SLACK)).any():
            raise ValueError(_CONTRADICTION)
        kept = ~settled & (above > below)
        parts = first[kept], second[kept], gap[kept], below[kept], above[kept]
        return cls(n, *parts) if kept.any() else None

    def distances(self, x: Floats) -> Floats:
        """Return each term's t."""
        padded = np.append(x, 0.0)
        return padded[self.first] - padded[self.second] - self.gap

    def cost(self, x: Floats) -> float:
        """Return the penalty, which is infinite outside the constraints."""
        t, hard = self.distances(x), np.isinf(self.above)
        return np.inf if (t[hard] > _SLACK).any() else float(np.abs(t[~hard]) @ self.above[~hard])

    def nearest_allowed(self, x: Floats) -> Floats:
        """Move a starting point inside the constraints, by as little as will do."""
        if np.isfinite(self.cost(x)):
            return x
        hard = np.isinf(self.above)
        rows = self._matrix()[hard]
        move = optimize.linprog(np.ones(2 * self.n), np.c_[rows, -rows], -self.distances(x)[hard])
        if not move.success:
            raise ValueError(_CONTRADICTION)
        return x + move.x[: self.n] - move.x[self.n :]

    def step(
        self, x: Floats, gradient: Floats, cholesky: linalg.CholeskyFactor, hessian: Floats
    ) -> Floats:
        """Return the step to the least of the quadratic model plus P."""
        slopes = self._dual(x, gradient, cholesky)
        self._last_slopes[:] = [slopes]
        rough = x - cholesky.solve(gradient + self._matrix().T @ slopes)
        active = (self.below < slopes) & (slopes < self.above)

        def model(point: Floats) -> float:
            step = point - x
            return float(step @ (gradient + hessian @ step / 2)) + self.cost(point)

        # A term whose t the step carries past 0 is active too.
        for _ in range(len(slopes) + 1):
            exact = self._solve_active_set(
                x, gradient, hessian, active, np.where(active, 0, slopes)
            )
            t = self.distances(exact)
            crossed = ~active & np.where(slopes == self.below, t > 0, t < 0)
            if not crossed.any():
                break
            active |= crossed
        rounding = 1e-12 * (abs(model(exact)) + self.cost(x))
        return (rough if model(rough) < model(exact) - rounding else exact) - x

    def ties(self, x: Floats, tolerance: Floats) -> tuple[sparse.csr_array, Floats]:
        """Return the directions that keep the active terms at 0, and x with them exactly 0."""
        active = np.abs(self.distances(x)) <= tolerance[np.maximum(self.first, self.second)]
        basis, pinned = self._groups(active)
        return basis, pinned + basis @ (basis.T @ x / basis.sum(axis=0))

    def _matrix(self) -> Floats:
        rows, matrix = np.arange(len(self.gap)), np.zeros((len(self.gap), self.n + 1))
        matrix[rows, self.first], matrix[rows, self.second] = 1, -1
        return matrix[:, :-1]

    def _dual(self, x: Floats, gradient: Floats, cholesky: linalg.CholeskyFactor) -> Floats:
        """Return the slope u that each term takes at the optimum.

        Each is measured as a distance v >= 0 from the slope on x's side of t = 0. The dual's linear
        term is then |t|' v plus a constant, which is a lasso's.
        """
        t = self.distances(x)
        is_above = (t > 0) & np.isfinite(self.above)
        own, other = np.where(is_above, [self.above, self.below], [self.below, self.above])
        direction, matrix = np.where(is_above, -1.0, 1.0), self._matrix()
        whitener = cholesky.whitener()
        columns, target = whitener @ matrix.T * direction, -whitener @ (gradient + matrix.T @ own)
        lengths, size = np.linalg.norm(columns, axis=0), np.linalg.norm(target)
        if size == 0:
            return own
        limit = (self.above - self.below) * lengths / size
        last = self._last_slopes[0] if self._last_slopes else 0.0
        start = np.minimum(np.abs(last - own) * lengths / size, limit)
        moved = _bounded_lasso(
            columns / lengths, target / size, np.abs(t) / (lengths * size), limit, start
        )
        return np.where(
            moved >= limit * (1 - 1e-12), other, own + direction * moved * size / lengths
        )

    def _solve_active_set(
        self, x: Floats, gradient: Floats, hessian: Floats, active: Mask, slopes: Floats
    ) -> Floats:
        """Minimise the model with the active terms at 0, and the others' slopes held.

        From a point that meets those equations, this is Newton's step within a basis N of the
        directions that keep them: -N (N' H N)^-1 N' slope.
        """
        basis, pinned = self._groups(active)
        landed = pinned + basis @ (basis.T @ x / basis.sum(axis=0))
        slope = gradient + self._matrix().T @ slopes + hessian @ (landed - x)
        return landed - basis @ (linalg.inverse(basis.T @ hessian @ basis) @ (basis.T @ slope))

    def _groups(self, active: Mask) -> tuple[sparse.csr_array, Floats]:
        """Return a column for each tied group that is still free, and the rest's values."""
        first, second, gap = self.first[active], self.second[active], self.gap[active]
        paired = (first != NO_COLUMN) & (second != NO_COLUMN)
        links = (np.ones(paired.sum()), (first[paired], second[paired]))
        n_groups, group = connected_components(sparse.csr_array(links, (self.n, self.n)), False)
        value = np.full(n_groups, np.nan)
        value[group[np.maximum(first, second)[~paired]]] = np.where(first > second, gap, -gap)[
            ~paired
        ]
        members = sparse.csr_array((np.ones(self.n), (np.arange(self.n), group)))
        return members[:, np.flatnonzero(np.isnan(value))], np.nan_to_num(value[group]) + 0.0


def _bounded_lasso(
    columns: Floats, target: Floats, l1_weights: Floats, limits: Floats, start: Floats
) -> Floats:
    """Minimise |target - columns v|^2 / 2 + l1_weights' v over 0 <= v <= limits."""
    from glum import GeneralizedLinearRegressor  # slow to import

    start = _active_set_start(columns.T @ columns, target @ columns - l1_weights, limits, start)
    # A row of zeros keeps glum from refusing a target that is constant or has one value.
    columns, target = np.vstack([columns, np.zeros(len(l1_weights))]), np.append(target, 0.0)
    lasso = GeneralizedLinearRegressor(
        family="normal",
        alpha=1 / len(target),
        l1_ratio=1.0,
        P1=np.minimum(l1_weights, 1e6),
        fit_intercept=False,
        lower_bounds=np.zeros(len(l1_weights)),
        upper_bounds=limits,
        solver="irls-cd",
        gradient_tol=1e-12,
        max_iter=20,
        start_params=start,
    )
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the Newton iteration outside judges convergence
        return lasso.fit(columns, target).coef_


def _active_set_start(gram: Floats, linear: Floats, limits: Floats, start: Floats) -> Floats:
    """Guess which bounds hold, solve for the rest, and repeat until the guess does.

    This is the primal-dual active set method. Coordinate descent alone takes thousands of sweeps to
    carry a change along a long chain of bands.
    """

    def objective(v: Floats) -> float:
        return float(v @ (gram @ v / 2 - linear))

    best, v, seen = start, start, set()
    for _ in range(_MOST_GUESSES):
        trial = v - (gram @ v - linear)
        free, v = (trial > 0) & (trial < limits), np.where(trial >= limits, limits, 0)
        if (guess := (free.tobytes(), v.tobytes())) in seen:
            break
        seen.add(guess)
        if free.any():
            v[free] = linalg.inverse(linalg.square_of(gram, free)) @ (linear - gram @ v)[free]
        best = min(best, v.clip(0, limits), key=objective)
    return best
