"""Choose the strengths of the smooth and shrunk terms, together with the groupings' variances.

Both are variances of the working linear model (see `pql`), and maximise one restricted likelihood.
For a given theta, eliminating the levels' effects leaves a quadratic in the coefficients, whose
Hessian is the Schur complement. That is a working model such as `StrengthSearch` takes. So theta
and the strengths are improved in turn, and a surface gets only what the levels cannot explain as
chance, and the reverse.
"""

from collections.abc import Callable

import numpy as np

from actml._solver.dispersion import can_mislead
from actml._solver.families import Family
from actml._solver.matrix import Derivatives
from actml._solver.smoothing import Smoothing, StrengthSearch
from actml._types import Floats
from actml.estimators.credibility._glmm.choice import needs_likelihood
from actml.estimators.credibility._glmm.modes import Mode, dispersion_at, initial_sds, joint_mode
from actml.estimators.credibility._glmm.pql import WorkingModel
from actml.estimators.credibility._glmm.problem import MixedProblem

_MOST_ROUNDS = 40
_TURNS_A_ROUND = 3  # which need no pass over the rows
_TOLERANCE = 2e-3  # relative, on each level's 1 - Z


def choose_strengths(mixed: MixedProblem, family: Family) -> tuple[MixedProblem, Mode]:
    """Return the problem with its strengths held at the best for a family, and the mode there."""
    priors, unit = mixed.penalty.priors, mixed.penalty.information(family)
    assert priors is not None
    model = mixed.plain.model._replace(family=family)
    rough = mixed.score_dispersion(model).value if family.estimates_dispersion else 1.0
    first = initial_sds(mixed, rough, family)
    mode = joint_mode(mixed, family, model.coef, first, np.zeros(mixed.levels.count))

    def measure(coef: Floats, bread: Callable[[], Floats | None]) -> float:
        return dispersion

    # The GLM's own strengths are a poor start: one that has run off to infinity would stay there.
    information = mixed.problem.derivatives(mode.model, observed=False).hessian.diagonal()
    unknown = np.full(priors.slots[-1].stop, np.nan)
    dispersion, start, is_settled = np.nan, unknown, False
    for _ in range(_MOST_ROUNDS):
        last, dispersion = dispersion, max(_sound_dispersion(mixed, mode), 1e-10 * rough)
        working, before = WorkingModel(mixed, mode, dispersion), mode.system.inverse_diagonal()
        search = StrengthSearch(priors, mixed.free, information, start, measure)
        relative_sds = mode.system.relative_sds
        for _ in range(_TURNS_A_ROUND):
            held = search.strengths
            search.renew(mode.coef, _among_all(mixed, *working.profiled(relative_sds)))
            mixed = mixed.holding(Smoothing(search.strengths / unit, dispersion))
            working.penalty = mixed.penalty
            sds = np.where(relative_sds > 0, relative_sds, first)
            relative_sds = working.best_sds(sds, first / 3)
            if search.strengths is held:
                break
        is_still, start = np.array_equal(search.strengths, start), search.strengths
        mode = joint_mode(mixed, family, mode.coef, relative_sds, mode.effects)
        moves = np.r_[mode.system.inverse_diagonal() / before, dispersion / last] - 1
        if is_settled := is_still and bool(np.abs(moves).max() < _TOLERANCE):
            break
    return mixed.holding(Smoothing(start / unit, dispersion, is_settled)), mode


def _sound_dispersion(mixed: MixedProblem, mode: Mode) -> float:
    """Return `sound_dispersion`, unless the rows cannot tell it from the levels' variance."""
    problem, family = mixed.problem, mode.family
    is_hidden = needs_likelihood(mixed.levels.sizes.max(), problem, family)
    if not family.is_count:
        if is_hidden:
            return WorkingModel(mixed, mode).solve(mode.system.relative_sds).dispersion
        return dispersion_at(mixed, mode).value
    if is_hidden or not can_mislead(problem, family):
        return 1.0
    found, tolerated = dispersion_at(mixed, mode), mixed.penalty.penalties.tolerated_dispersion
    return found.value if found.value > tolerated and found.contradicts(1.0) else 1.0


def _among_all(mixed: MixedProblem, gradient: Floats, hessian: Floats) -> Derivatives:
    """Give the derivatives in the free coefficients a 0 for each of the others."""
    whole = np.zeros((mixed.problem.width,) * 2)
    whole[np.ix_(mixed.free, mixed.free)] = hessian
    return Derivatives(0.0, mixed.whole(np.zeros(len(whole)), gradient), whole)
