"""A mixed model's sums near one point, to first order, with no further pass over the rows.

The Hessian of the Laplace likelihood takes two passes for each coefficient. Under a power variance
a row's third derivative is t = c1 g + c2 h (see `third_coefficients`). So when its predictor moves
by d = x' step + shift, where the shift is that of its combination of levels,

    (g, h) moves by d K (g, h),    K = [[0, 1], [c1, c2]],

and its objective by g d + h d^2 / 2. Summed over a combination, the change in (g, h) needs only the
sums of g x and h x, and one pass gives those for all the steps.
"""

import numpy as np

from actml._solver.families import PowerVariance
from actml._solver.shard import Model, Shard
from actml._types import Floats
from actml.estimators.credibility._glmm.problem import (
    CombinationSums,
    MixedProblem,
    third_coefficients,
    with_third,
)

_MOST_SUMS = 10_000_000


def tangent_at(mixed: MixedProblem, model: Model) -> MixedProblem:
    """Return a problem that agrees with this one near a model, and is cheaper if it can be."""
    n_combinations, problem = mixed.levels.n_rows, mixed.problem
    pays = (
        4 * n_combinations <= problem.totals.n_rows and n_combinations * problem.width < _MOST_SUMS
    )
    if pays and isinstance(model.family, PowerVariance):
        return _Tangent(mixed, model, model.family.power)
    return mixed


class _Tangent(MixedProblem):
    def __init__(self, mixed: MixedProblem, origin: Model, power: float) -> None:
        vars(self).update(vars(mixed))
        size, self._origin = mixed.levels.n_rows, origin
        self._third = np.array(third_coefficients(power))
        self._derivative = np.array([[0, 1], self._third])  # of a row's slope and curvature

        def sums(shard: Shard) -> tuple[float, Floats]:
            objective, *terms = _cell_terms(shard, origin)
            own = shard.cells.combination
            return objective, np.array([shard.matrix.sums_by(own, size, each) for each in terms])

        # By slope or curvature, combination and column. The intercept's are the plain sums.
        self._objective, self._sums = mixed.problem.shards.sum(sums)
        self._hessian = mixed.problem.derivatives(origin).hessian
        self._gram: Floats | None = None

    def sums(self, model: Model, observed: bool = True) -> CombinationSums:
        """Return the objective to second order, and its derivatives to first."""
        step, shift = self._moves(model)
        (slope, curvature), stepped = (plain := self._sums[:, :, 0]), self._sums @ step
        rise = stepped[0] + shift * (slope + stepped[1] + curvature * shift / 2)
        objective = self._objective + rise.sum() + step @ self._hessian @ step / 2
        slope, curvature = plain + self._derivative @ (stepped + plain * shift)
        return with_third(CombinationSums(objective, slope, curvature, slope), model.family)

    def weighted_gradient(self, model: Model, weights: Floats) -> Floats:
        """Return the sum of x (w + d K' w)' (g, h), with t's weight folded into w."""
        (step, shift), weights = self._moves(model), weights[:2] + np.outer(self._third, weights[2])
        rates = self._derivative.T @ weights
        if self._gram is None:  # it multiplies the step, so any nearby weights will do
            self._gram = self._weighted_gram(rates)
        moved = np.einsum("kc,kcj->j", weights + rates * shift, self._sums)
        return (moved + self._gram @ step)[self.free]

    def _moves(self, model: Model) -> tuple[Floats, Floats]:
        return model.coef - self._origin.coef, model.shift - self._origin.shift

    def _weighted_gram(self, weights: Floats) -> Floats:
        origin = self._origin

        def gram(shard: Shard) -> Floats:
            (_, slope, curvature), own = _cell_terms(shard, origin), shard.cells.combination
            return shard.matrix.gram(
                weights[0].take(own) * slope + weights[1].take(own) * curvature
            )

        return self.problem.shards.sum(gram)


def _cell_terms(shard: Shard, model: Model) -> tuple[float, Floats, Floats]:
    return shard.row_terms(model, True)(slice(None), shard.matrix.dot(model.coef))
