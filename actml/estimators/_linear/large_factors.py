"""Shrink a factor of thousands of levels, which would not fit in the solver's matrices.

Its levels get no columns. They are fitted in turn with the other terms, each taking the other as an
offset, as in Ohlsson, "Combining Generalized Linear Models and Credibility Models in Practice",
Scandinavian Actuarial Journal (2008). No row has two levels, so with z for a level's score at no
effect and h for its information, its effect is

    u = (z - h m) / (h + k),

about the mean m that the intercept takes. Buhlmann's k is the dispersion over the levels' variance,
and maximises the restricted likelihood. The other terms keep the strengths, and the family keeps
the power or theta, that they have without the factor.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from actml._design.design import LevelEffects
from actml._solver.dispersion import sound_dispersion
from actml._solver.fit import Fit, Solver
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, Model, row_terms
from actml._solver.smoothing import Smoothing
from actml._types import Floats
from actml.estimators._linear.training import Training, weights_count_rows

_MOST_TURNS = 8
_SETTLED = 0.05  # the root mean square of the effects' moves, in their own standard errors
_LOG_K = (-14.0, 14.0)  # against the levels' mean information


def fit_large_factors(training: Training, solver: Solver, fit: Fit) -> tuple[Training, Solver, Fit]:
    """Go from a fit without the large factors to one with their effects as an offset."""
    by_level = [term for term in training.encoder.terms if term.experience is not None]
    found = {k: own for k, term in enumerate(by_level) if (own := term.level_effects) is not None}
    parts, family = training.encoded.keep(), fit.family
    if (smoothing := fit.smoothing) is None:
        is_known = weights_count_rows(training.observations, family)
        smoothing = Smoothing(
            np.zeros(0),
            1.0 if is_known else sound_dispersion(solver.problem, fit.model, lambda: None),
        )
    penalties, dispersion = replace(solver.penalties, smoothing=smoothing), smoothing.dispersion

    for _ in range(_MOST_TURNS):
        model, moves = fit.model._replace(coef=solver.problem.uncentre(fit.coef)), []
        for k, last in found.items():
            sums = parts.sum(partial(_level_sums, model, dict(found), k))
            # The scatter that was measured without the levels holds their variance too.
            share = sums[3].sum() / sums[2].sum()
            least = 1.0 if family.is_count else 0.01 * smoothing.dispersion
            for _ in range(3):
                found[k] = _shrunk(sums[0] + sums[1] * last.effect, sums[1], dispersion)
                dispersion = max(smoothing.dispersion - share * found[k].spread, least)
            moves.append(np.mean((found[k].effect - last.effect) ** 2 / found[k].variance))
        problem = Problem(
            parts.map(partial(_with_offset, dict(found))), projections=solver.problem.projections
        )
        solver = replace(solver, problem=problem, penalties=penalties)
        fit = solver.fit(family, near=fit)
        if max(moves) < _SETTLED**2:
            break

    named = {by_level[k].name: effects for k, effects in found.items()}
    terms = [replace(term, level_effects=named.get(term.name)) for term in training.encoder.terms]
    encoder, encoded = (
        replace(training.encoder, terms=terms),
        training.encoded.map(partial(_with_offset, found)),
    )
    return replace(training, encoder=encoder, encoded=encoded), solver, fit


def _shrunk(score: Floats, information: Floats, dispersion: float) -> LevelEffects:
    typical = information.mean()

    def solve(log_k: float) -> tuple[float, Floats, float]:
        """Return minus twice the log of the restricted likelihood, the effects, and k."""
        k = typical * np.exp(log_k)
        rest = k / (information + k)  # 1 - Z
        mean = score @ rest / (information @ rest)
        effect = (score - information * mean) / (information + k)
        gain = (score @ effect + mean * score.sum()) / dispersion
        return np.log(information @ rest) - np.log(rest).sum() - gain, effect, k

    _, effect, k = solve(optimize.minimize_scalar(lambda x: solve(x)[0], bounds=_LOG_K).x)
    return LevelEffects(effect, dispersion / (information + k), float(dispersion / k))


def _with_offset(found: dict[int, LevelEffects], part: Encoded) -> Encoded:
    added = np.sum([x.effect[part.design.factors[k].codes] for k, x in found.items()], axis=0)
    offset = added if part.rows.offset is None else part.rows.offset + added
    return part._replace(rows=replace(part.rows, offset=offset))


def _level_sums(model: Model, found: dict[int, LevelEffects], k: int, part: Encoded) -> Floats:
    """Return each level's score, its curvature, its information, and that of its rows squared."""
    rows, codes = _with_offset(found, part).rows, part.design.factors[k].codes
    eta, link = part.design.dot(model.coef, rows.offset), model.link.over(rows.duration)
    _, slope, curvature = row_terms(rows.y, rows.weight, eta, model.family, link, True)
    information = row_terms(rows.y, rows.weight, eta, model.family, link, False)[2]
    terms = -slope, np.where(curvature > 0, curvature, information), information, information**2
    return np.array([np.bincount(codes, own, len(found[k].effect)) for own in terms])
