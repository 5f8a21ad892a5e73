"""What a fitted mixed model says of each level."""

from typing import NamedTuple

import numpy as np

from actml._solver import linalg
from actml._solver.shard import Model
from actml._types import Floats, Integers
from actml.estimators.credibility._glmm.levels import System
from actml.estimators.credibility._glmm.modes import MixedFit, eliminate_effects
from actml.estimators.credibility._glmm.pql import WorkingFit, WorkingModel
from actml.estimators.credibility._glmm.problem import MixedProblem, Products

_MOST_STEPS = 200
_WELL_KNOWN = 0.1  # a variance's relative error, which then adds under 1% to a level's variance
_NEGLIGIBLE = 6.0  # the fall in log-likelihood at which an average over theta stops


class LevelResults(NamedTuple):
    """Vectors over the levels of all groupings."""

    rows: Integers
    weight: Floats
    actual: Floats
    expected: Floats  # without the level's own effect
    credibility: Floats
    unshrunk: Floats
    effect: Floats
    std_error: Floats


def level_results(mixed: MixedProblem, fit: MixedFit) -> LevelResults:
    """Measure each level against the rest of the model."""
    levels, mode = mixed.levels, fit.mode
    information = levels.add_up(mixed.sums(mode.model, observed=False).curvature)
    signal = information * mode.system.level_sds**2
    products = mixed.products(mode.model)
    variance = _error_variance(mode.system, products, fit.dispersion, fit.covariance)
    for k in np.flatnonzero(~(fit.variance_errors < _WELL_KNOWN * fit.variances)).tolist():
        span = levels.spans[k]
        variance[span] = np.fmax(variance[span], _averaged_error_variance(mixed, fit, k)[span])

    expected, unshrunk = np.zeros((2, levels.count))
    for level, span in zip(levels.of_row, levels.spans, strict=True):
        rest = mode.model.shifted(-mode.effects[level])
        expected += np.bincount(level, mixed.expected(rest), levels.count)
        unshrunk[span] = _own_effects(mixed, rest, level - span.start)
    rows, weight, actual = map(levels.add_up, mixed.experience)
    return LevelResults(
        rows=rows.astype(int),
        weight=weight,
        actual=actual,
        expected=expected,
        credibility=signal / (1 + signal),
        unshrunk=unshrunk,
        effect=mode.effects + 0.0,
        std_error=np.sqrt(variance),
    )


def new_level_effects(mixed: MixedProblem, fit: MixedFit) -> Floats:
    """Return, by grouping, the effect that prices a new level at the mean of all levels.

    Each level's mean is taken over what is still unknown of its effect, by Gauss-Hermite. That
    lifts the book's total above the modes' total. A balanced intercept has made the same lift
    already, so it is taken off again.
    """
    system, link = fit.mode.system, mixed.link
    nodes, masses = np.polynomial.hermite_e.hermegauss(15)
    typical = link(np.float64(mixed.problem.mean_y))
    unknown = np.sqrt(fit.dispersion * system.inverse_diagonal()) * np.abs(system.level_sds)
    at_mode = link.mean(typical + fit.mode.effects)
    means = link.mean((typical + fit.mode.effects)[:, None] + unknown[:, None] * nodes) @ masses
    means /= masses.sum()
    weight = mixed.levels.add_up(mixed.experience[1])
    rates = [
        means[span].mean() * (weight[span] @ at_mode[span]) / (weight[span] @ means[span])
        for span in mixed.levels.spans
    ]
    return np.where(fit.variances > 0, link(np.array(rates)) - typical, 0.0)


def _error_variance(
    system: System, products: Products, dispersion: float, covariance: Floats
) -> Floats:
    """Return the variance of each effect's error for a known theta, the fixed part's included.

    That is the diagonal of phi L M^-1 L + U cov(beta) U', with U from `eliminate_effects`.
    """
    sensitivity = eliminate_effects(system, products)[0]
    own = dispersion * system.level_sds**2 * system.inverse_diagonal()
    return own + np.einsum("lj,lj->l", sensitivity @ covariance, sensitivity)


def _averaged_error_variance(mixed: MixedProblem, fit: MixedFit, k: int) -> Floats:
    """Return the effects' mean squared errors, over all the values s that theta_k might have.

    That is E[variance(s) + (effect(s) - effect)^2], under the working model's restricted
    likelihood. The prior is Jeffreys's, flat in log(s0^2 + s^2), where a typical level has Z = 1/2
    at s0; in t = arcsinh(s / s0) its density is tanh(t). So an estimate of 0 is not taken as
    certain, and with few levels and Z near 1 the intervals are about as wide as Student's.
    """
    working, relative_sds = (
        WorkingModel(mixed, fit.mode, fit.dispersion),
        fit.mode.system.relative_sds,
    )
    information = mixed.levels.add_up(working.weight)[mixed.levels.spans[k]]
    half_credible = information.mean() ** -0.5

    def solve(t: float) -> WorkingFit:
        return working.solve(
            np.where(np.arange(len(relative_sds)) == k, half_credible * np.sinh(t), relative_sds)
        )

    # The step is about one standard error of t, from Fisher's information for s.
    s = max(abs(relative_sds[k]), np.sum(information**2 / 2) ** -0.25)
    precision = 2 * np.sum((s * information / (1 + s**2 * information)) ** 2)
    step = min(0.4, (precision * (half_credible**2 + s**2)) ** -0.5)
    middle, centre = (
        int(np.arcsinh(abs(relative_sds[k]) / half_credible) / step),
        working.solve(relative_sds),
    )
    total, mass, least = np.zeros(mixed.levels.count), 0.0, centre.value
    for places in (range(middle, middle + _MOST_STEPS), range(middle - 1, -1, -1)):
        for place in places:
            there = solve(t := (place + 0.5) * step)
            if there.value < least:  # the sums are kept relative to the likeliest point so far
                total, mass = (x * np.exp(there.value - least) for x in (total, mass))
                least = there.value
            if not there.value < least + _NEGLIGIBLE:
                break
            covariance = fit.dispersion * linalg.inverse(there.hessian)
            variance = _error_variance(there.system, working.products, fit.dispersion, covariance)
            density = np.exp(least - there.value) * np.tanh(t)
            total += density * (variance + (there.effects - centre.effects) ** 2)
            mass += density
    return total / mass if mass else total


def _own_effects(mixed: MixedProblem, rest: Model, level: Integers) -> Floats:
    """Return the effect that each level's rows would choose alone, the rest being held."""
    _, weight, actual = mixed.experience
    mean = np.bincount(level, actual) / np.bincount(level, weight)
    effects, (low, high) = np.zeros(len(mean)), rest.family.mean_range
    inside, step_limit = (mean > low) & (mean < high), np.ones(len(mean))
    previous = np.zeros(len(mean))
    for _ in range(_MOST_STEPS):
        sums = mixed.sums(rest.shifted(effects[level]))
        slope, curvature = np.bincount(level, sums.slope), np.bincount(level, sums.curvature)
        step = np.where(inside, -slope / np.maximum(curvature, 1e-300), 0)
        if mixed.link.is_unit_free:  # a bound on each step, halved whenever a level overshoots
            step_limit = np.where(step * previous < 0, step_limit / 2, step_limit)
            step = previous = step.clip(-2 * step_limit, 2 * step_limit)
        effects += step
        if np.abs(step).max() < 1e-7 * mixed.unit:
            break
    return np.where(inside, effects, np.where(mean <= low, -np.inf, np.inf))


def infer_credibility(
    weight: Floats, plain: Floats, mixed: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Rebase two sets of relativities to a mean of 1, and compare their distances from it.

    Also return the k that best fits 1 / Z - 1 = k / weight (Klinker, sections 5.4 and 5.5).
    """
    plain, mixed = (values / np.average(values, weights=weight) for values in (plain, mixed))
    with np.errstate(divide="ignore", invalid="ignore"):
        inferred = (mixed - 1) / (plain - 1)
        return (
            plain,
            mixed,
            inferred,
            float(np.sum((1 / inferred - 1) / weight) / np.sum(weight**-2.0)),
        )
