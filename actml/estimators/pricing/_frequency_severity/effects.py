"""The halves' effects and intervals, and those of their product."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from actml._design.observations import Sample
from actml._types import Floats
from actml.estimators._linear.cells import Effect, EffectCells
from actml.estimators._linear.effects import (
    EffectRows,
    EffectValues,
    estimates,
    find_effect,
    fresh_sums,
    has_effect,
    misfit,
    stored_sums,
)
from actml.estimators._linear.predictor import LinearPredictor


def product_effect(
    halves: Mapping[str, LinearPredictor],
    names: Sequence[str],
    samples: Mapping[str, Sample],
    spread: float,
) -> pd.DataFrame:
    """Return the table of `FrequencySeverity.effect`. Any samples are by half."""
    columns, found = {*find_effect([*halves.values()], names)[0].columns}, {}
    for role, predictor in halves.items():
        if has_effect(predictor, names, columns):
            effect, whole = find_effect([predictor], names)
            found[role] = effect, stored_sums(predictor, whole)
    rows = {role: EffectRows.of(halves[role], samples[role]) for role in found if samples}
    lead, merged = next(iter(found)), Effect([t for own, _ in found.values() for t in own.terms])
    if (first := found[lead][1]) and _is_alike(first[0], merged.cells({})):
        cells, weights = first
    else:
        cells, weights = fresh_sums(merged, rows.get(lead))
    is_by_level = not merged.numbers and all(own.is_by_level for own, _ in found.values())

    logs = dict.fromkeys(halves, np.zeros(weights.shape[1]))
    variance, gap = np.zeros((2, weights.shape[1]))
    for role, (effect, stored) in found.items():
        predictor = halves[role]
        logs[role], own = estimates(predictor, effect, cells, None if is_by_level else weights)
        totals = cells.tally(*rows[role]) if rows else _moved(stored, cells)
        # Without claims there is no severity, and the frequency alone makes the observed 0.
        gap += np.where((totals[0] == 0) & (role != lead), 0, misfit(totals, predictor.link))
        variance += own
    weight = (cells.tally(*rows[lead]) if rows else weights)[0]
    values = EffectValues(cells.index, np.sum([*logs.values()], axis=0), variance, weight, gap)
    return values.table(names, True, spread, **logs)


def product_interval(factors: Floats) -> Floats:
    """Return the interval of a product, given each independent factor's lower, middle and upper.

    On each side their margins add in squares, on the log scale (Zou and Donner, "Construction of
    Confidence Limits about Effect Measures", 2008).
    """
    means, ends = factors[:, 1], factors[:, ::2]
    with np.errstate(divide="ignore", over="ignore"):
        margins = np.sqrt(np.sum(np.log(ends / means[:, None]) ** 2, axis=0))
        return means.prod(axis=0) * np.exp(margins * np.array([[-1], [1]]))


def _is_alike(one: EffectCells, other: EffectCells) -> bool:
    first, second = ([(x.name, x.is_column) for x in own.axes] for own in (one, other))
    return sorted(first) == sorted(second)


def _moved(stored: tuple[EffectCells, Floats] | None, cells: EffectCells) -> Floats:
    """Return a half's training totals in other cells, each bucket's going where its value lies."""
    if stored is None or not _is_alike(stored[0], cells):
        return np.full((3, len(cells.index)), np.nan)
    index = stored[0].index
    places = [axis.places(index.get_level_values(axis.name)) for axis in cells.axes]
    return cells.add_up(places, stored[1])
