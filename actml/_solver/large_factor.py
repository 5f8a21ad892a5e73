"""A problem with a shrunk factor of more levels than the solver's matrices could hold.

The levels' effects u get no columns. At any coefficients they are put at their best, under the
penalty k u' u / 2, so the solver sees a problem in the coefficients alone. No row has two levels.
So with h for the levels' curvatures and C for their products with the columns, its Hessian is the
Schur complement

    X' H X - C' diag(1 / (h + k)) C,

and the other terms' strengths and errors allow for the factor. Buhlmann's k is the dispersion over
the levels' variance. It maximises the restricted likelihood of u = (z - h m) / (h + k), where z is
a level's score at no effect and m the mean that the intercept takes.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize, sparse

from actml._design.design import LevelEffects
from actml._parallel import row_slices
from actml._parts import Parts
from actml._solver.families import Family
from actml._solver.fit import Fit, Solver, null_information
from actml._solver.links import Link
from actml._solver.matrix import Derivatives
from actml._solver.objective import dispersion_of
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, Model, Shard
from actml._solver.smoothing import Smoothing
from actml._types import Floats

_MOST_STEPS, _MOST_TURNS = 100, 30
_LAST_STEP = 1e-4  # which is taken, and leaves an error of about its square
_SETTLED = 0.02  # a change in log k
_NO_CREDIBILITY = 0.2  # of all the levels together, below which k no longer matters
_LOG_K = (-14.0, 14.0)  # against the levels' mean information
_DENSE_LEVELS = 4096


class LargeFactorProblem(Problem):
    """The design's factor that has no columns is the large one."""

    def __init__(self, parts: Parts[Encoded], n_levels: int) -> None:
        super().__init__(parts.map(_with_levels))
        self.effects = np.zeros(n_levels)  # at the last coefficients
        self.strength = 20 / n_levels  # k, for one unit of information; it starts at little effect
        self._scores = self._curvatures = self.effects
        self._information: dict[Family, float] = {}

    def completed(self, model: Model) -> Model:
        """Return the model with the levels' effects at their best, by Newton's method in each."""
        k, effects = self._k(model.family, model.link), self.effects
        unit = 1.0 if model.link.is_unit_free else float(np.ptp(self.y_range)) or 1.0
        for _ in range(_MOST_STEPS):
            slope, curvature = self.shards.sum(partial(_level_sums, model._replace(shift=effects)))
            step = -(slope + k * effects) / (curvature + k)
            if not np.isfinite(step).all():  # the line search rejects such coefficients
                return model._replace(shift=effects)
            self._scores, self._curvatures = curvature * effects - slope, curvature
            effects = effects + (step.clip(-1, 1) if model.link.is_unit_free else step)
            if np.abs(step).max() < _LAST_STEP * unit:
                break
        self.effects, self.level_variance = effects, 1 / (curvature + k)
        return model._replace(shift=effects)

    def derivatives(self, model: Model, observed: bool = True) -> Derivatives:
        """Return those of the objective with the levels' effects at their best."""
        model, k = self.completed(model), self._k(model.family, model.link)
        (value, gradient, hessian), cross = self.shards.sum(partial(_products, model, observed))
        shares = 1 / (np.maximum(cross[:, [0]].toarray()[:, 0], 0) + k)
        with np.errstate(all="ignore"):
            for levels in row_slices(len(shares), _DENSE_LEVELS):
                half = cross[levels].toarray() * np.sqrt(shares[levels, None])
                hessian -= half.T @ half
            return Derivatives(value + k * float(model.shift @ model.shift) / 2, gradient, hessian)

    def retune(self, fit: Fit, dispersion: float) -> bool:
        """Choose k at a fit's coefficients, and tell whether it has settled."""
        self.completed(fit.model)
        k, h = self._k(fit.family, fit.link), self._curvatures
        best = _best_k(self._scores, h, dispersion)
        is_idle = np.sum(h / (h + min(k, best))) < _NO_CREDIBILITY
        is_settled = bool(is_idle or abs(np.log(best / k)) < _SETTLED)
        self.strength *= 1 if is_settled else best / k
        return is_settled

    def level_effects(self, fit: Fit) -> LevelEffects:
        """Return the levels' effects at a fit, with their errors."""
        assert fit.smoothing is not None
        effects, k = self.completed(fit.model).shift, self._k(fit.family, fit.link)
        dispersion = fit.smoothing.dispersion
        return LevelEffects(effects, dispersion / (self._curvatures + k), float(dispersion / k))

    def _k(self, family: Family, link: Link) -> float:
        if family not in self._information:
            self._information[family] = null_information(self, family, link)
        return self.strength * self._information[family]


def fit_strengths(solver: Solver, family: Family, near: Fit | None = None) -> Fit:
    """Fit a family with all its strengths: any large factor's in turn with the other terms'."""
    problem, fit = solver.problem, solver.fit(family, near)
    if not isinstance(problem, LargeFactorProblem):
        return fit
    for turn in range(_MOST_TURNS):
        fit = solver.fit(family, replace(fit, converged=True)) if turn else fit
        dispersion = dispersion_of(problem, fit.model, solver.penalties, lambda: None)
        smoothing = fit.smoothing or Smoothing(np.zeros(0))
        if is_settled := problem.retune(fit, dispersion):
            break
    is_settled &= smoothing.is_settled
    return replace(fit, smoothing=smoothing._replace(dispersion=dispersion, is_settled=is_settled))


def _best_k(score: Floats, information: Floats, dispersion: float) -> float:
    def criterion(log_k: float) -> float:
        """Return minus twice the log of the restricted likelihood."""
        k = information.mean() * np.exp(log_k)
        rest = k / (information + k)  # 1 - Z
        mean = score @ rest / (information @ rest)
        gain = score @ ((score - information * mean) / (information + k)) + mean * score.sum()
        return np.log(information @ rest) - np.log(rest).sum() - gain / dispersion

    return information.mean() * np.exp(optimize.minimize_scalar(criterion, bounds=_LOG_K).x)


def _with_levels(part: Encoded) -> Encoded:
    codes = part.design.large_codes.astype(np.uint32)
    return part._replace(rows=replace(part.rows, combination=codes))


def _level_sums(model: Model, shard: Shard) -> Floats:
    """Return each level's slope and curvature: the observed, or the expected if it is negative."""

    def by_level(observed: bool) -> Floats:
        blocks = shard.matrix.by_block(model.coef, shard.row_terms(model, observed))
        terms = np.concatenate([own[1:] for _, own in blocks], axis=1)
        return np.array([np.bincount(shard.cells.combination, x, len(model.shift)) for x in terms])

    sums = by_level(observed=True)
    return sums if not (sums[1] < 0).any() else by_level(observed=False)


def _products(model: Model, observed: bool, shard: Shard) -> tuple[Derivatives, sparse.csr_array]:
    terms, curvature = shard.row_terms(model, observed), np.empty(len(shard.cells.y))

    def noting(block: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        curvature[block] = (found := terms(block, eta))[2]
        return found

    found, cells = shard.matrix.derivatives(model.coef, noting), np.arange(len(curvature))
    members = sparse.csr_array(
        (curvature, (shard.cells.combination, cells)), (len(model.shift), len(cells))
    )
    return found, members @ shard.matrix.to_sparse()
