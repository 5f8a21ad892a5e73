"""What a fitted mixed model says of each level."""

from typing import NamedTuple

import numpy as np

from actml._solver.mixed.modes import MixedFit, coupling
from actml._solver.mixed.problem import MixedProblem
from actml._solver.shard import Model
from actml._types import Floats, Integers

_MOST_STEPS = 200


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
    signal = information * mode.system.spread**2
    follow = coupling(mode.system, mixed.products(mode.model))[0]
    variance = fit.dispersion * mode.system.spread**2 * mode.system.inverse_diagonal()
    variance += np.einsum("lj,lj->l", follow @ fit.covariance, follow)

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


def _own_effects(mixed: MixedProblem, rest: Model, level: Integers) -> Floats:
    """Return the effect that each level's rows would choose alone, the rest being held."""
    _, weight, actual = mixed.experience
    mean = np.bincount(level, actual) / np.bincount(level, weight)
    effects, (low, high) = np.zeros(len(mean)), rest.family.mean_range
    inside, reach = (mean > low) & (mean < high), np.ones(len(mean))
    previous = np.zeros(len(mean))
    for _ in range(_MOST_STEPS):
        sums = mixed.sums(rest.shifted(effects[level]))
        slope, curvature = np.bincount(level, sums.slope), np.bincount(level, sums.curvature)
        step = np.where(inside, -slope / np.maximum(curvature, 1e-300), 0)
        if mixed.link.is_unit_free:  # a bound on each step, halved whenever a level overshoots
            reach = np.where(step * previous < 0, reach / 2, reach)
            step = previous = step.clip(-2 * reach, 2 * reach)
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
