"""Add up the training rows in each effect's cells, so that a model can show them and keep none."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from actml._design.design import NO_COLUMN
from actml._design.histogram import Histogram
from actml._design.observations import Observations
from actml._design.terms import Term
from actml._parallel import kernel
from actml._parts import add_up
from actml._solver import kernels
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, Model, Shard
from actml._types import Floats
from actml.estimators._linear.cells import (
    CellSums,
    Effect,
    EffectCells,
    effects_to_sum,
    grid_of,
    learn_grids,
)
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.training import Training

_FINE = 1024  # even buckets, in which a plain number is added up; a power of 2
_MOST_PLAIN = 16  # with more plain numbers than this, their sums would slow the fit


def with_sums(
    predictor: LinearPredictor, training: Training, solved: tuple[Problem, Model] | None = None
) -> LinearPredictor:
    """Return the predictor with its training rows' sums.

    Given the solver's problem, plain numbers and factors take one pass over its blocks. Other
    effects need the table's own columns, and so on Dask read it again.
    """
    effects = effects_to_sum(encoder := predictor.encoder)
    plain = {effect.name for effect in effects if _is_plain(effect)}
    if len(plain) > _MOST_PLAIN or training.header.is_sparse:
        effects = [effect for effect in effects if effect.name not in plain]
    sums: dict[str, CellSums] = {}
    if solved is not None:
        curved = {column for curve in encoder.curves for column in curve}  # the solver rebases them
        numbers = [e for e in effects if e.name in plain and e.terms[0].columns[0] not in curved]
        factors = [e.terms[0] for e in effects if e.is_by_level]
        factors = [term for term in factors if np.sum(term.columns == NO_COLUMN) <= 1]
        sums = _from_blocks(*solved, numbers, factors)
    rest = [e for e in effects if e.name not in sums and (e.is_by_level or e.bucket_count())]
    if rest:
        grids = learn_grids(rest, training.observations.map(lambda own: (own.table, own.weight)))
        cells = [effect.cells(own) for effect, own in zip(rest, grids, strict=True)]
        light = replace(predictor, covariance=np.empty(0))  # it goes to each worker
        totals = training.encoded.sum(partial(_tally, light, cells), training.observations)
        sums |= {e.name: own for e, own in zip(rest, map(CellSums, grids, totals), strict=True)}
    return replace(predictor, sums=sums)


def _is_plain(effect: Effect) -> bool:
    """Tell whether an effect is one slope on a column as it is."""
    first, *others = (variable for term in effect.terms for variable in term.variables)
    return not (others or effect.is_by_level or first.expression)


def _tally(
    predictor: LinearPredictor, cells: Sequence[EffectCells], part: Encoded, seen: Observations
) -> tuple[Floats, ...]:
    rows = part.rows
    eta = part.design.dot(predictor.coef, rows.offset) + predictor.grouping_effects(seen.table)
    with np.errstate(all="ignore"):
        expected = rows.weight * predictor.link.over(rows.duration).mean(eta)
    amounts = rows.weight, rows.weight * rows.y, expected
    return tuple(own.tally(seen.table, amounts) for own in cells)


def _from_blocks(
    problem: Problem, model: Model, numbers: Sequence[Effect], factors: Sequence[Term]
) -> dict[str, CellSums]:
    if not (numbers or factors):
        return {}
    columns = [int(effect.terms[0].columns[0]) for effect in numbers]
    low, high = (ends[columns] for ends in problem.ranges)
    scales = (_FINE - 1) / np.where(high > low, high - low, 1)
    layout = list(zip(columns, low - problem.centre[columns], scales, strict=True))
    by_column, by_bucket = problem.shards.sum(partial(_shard_sums, model, layout))

    sums = {}
    for term in factors:
        assert term.experience is not None
        expected = np.append(by_column, 0.0)[term.columns]
        expected[term.columns == NO_COLUMN] = by_column[0] - expected.sum()  # the base's
        totals = term.experience.weight, term.experience.actual, expected
        sums[term.name] = CellSums({}, np.array(totals))
    for effect, fine, least, scale in zip(numbers, by_bucket, low, scales, strict=True):
        places = np.flatnonzero(fine[:, 0])
        fine = fine[places]
        # A bucket's mean is its one value if it has only one, but for rounding.
        digits = 8 - int(np.log10(_FINE / scale))
        x = np.round(least + fine[:, 3] / fine[:, 0], digits) + 0.0
        grid = grid_of(Histogram(x, x, fine[:, 0]), effect.bucket_count())
        first = np.searchsorted(x, grid[0])
        grid[0] = least + (places[first] - 0.5) / scale
        sums[effect.name] = CellSums({effect.name: grid}, np.add.reduceat(fine[:, :3], first).T)
    return sums


def _shard_sums(model: Model, layout: Sequence[Any], shard: Shard) -> tuple[Floats, Floats]:
    """Return the expected by column of the model matrix, and each number's sums by bucket."""
    by_block: dict[int, Floats] = {}

    def expected(block: slice, eta: Floats) -> Floats:
        rows = shard.cells.take(block)
        eta = eta if rows.offset is None else eta + rows.offset
        eta = eta if model.shift is None else eta + model.shift[rows.combination]
        with np.errstate(all="ignore"):
            if model.link.name == "log" and rows.duration is None:
                found = kernels.weighted_exp(rows.weight, 1.0, eta)
            else:
                found = rows.weight * model.link.over(rows.duration).mean(eta)
        by_block[block.start] = sums = np.zeros((len(layout), _FINE, 4))
        for own, (column, least, scale) in zip(sums, layout, strict=True):
            x = shard.matrix.numeric_column(column, block)
            _add_by_value(own, x, least, scale, rows.weight, rows.y, found)
        return found

    by_column = shard.matrix.transpose_dot(model.coef, expected)
    return by_column, add_up(*(by_block[start] for start in sorted(by_block)))


@kernel
def _add_by_value(
    sums: Floats, x: Floats, least: float, scale: float, weight: Floats, y: Floats, expected: Floats
) -> None:
    buckets = np.empty(len(x), np.uint16)
    for i in range(len(x)):  # apart from the sums, this loop takes several rows at a time
        buckets[i] = np.int32((x[i] - least) * scale + 0.5) & (_FINE - 1)
    for i in range(len(x)):
        j, w, e = buckets[i], weight[i], expected[i]
        actual, above = w * y[i], w * (x[i] - least)
        sums[j, 0] += w
        sums[j, 1] += actual
        sums[j, 2] += e
        sums[j, 3] += above
