"""An effect as a table: its relativity by value or level, an interval, and what was observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design.design import NO_COLUMN
from actml._design.messages import listing, suggestion
from actml._design.observations import Observations, Sample, read_observations
from actml._design.table import Table
from actml._parts import Parts
from actml._solver.links import Link
from actml._types import Floats
from actml.estimators._linear.cells import Effect, EffectCells, effects_of, learn_grids
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._wald import ALIASED, critical_value


class EffectRows(NamedTuple):
    """Rows on which to measure an effect."""

    table: Table
    amounts: Floats  # as in `CellSums.totals`, for each row

    @classmethod
    def of(cls, predictor: LinearPredictor, sample: Sample) -> "EffectRows":
        """Read some rows and price them. Without y they have only their weights."""
        table, y, weight = sample
        if y is None:
            given = np.zeros(table.n_rows), predictor.roles.get("exposure"), None, weight
            rows: Observations = read_observations(table, *given)
            return cls(rows.table, rows.weight * np.array([[1], [np.nan], [np.nan]]))
        rows = predictor.observe(table, y, weight)
        mean = predictor.observed_mean(rows.table)
        return cls(rows.table, rows.weight * np.array([np.ones(len(mean)), rows.y, mean]))


@dataclass(frozen=True)
class EffectValues:
    """An effect by cell, on the link scale."""

    index: pd.Index
    estimate: Floats
    variance: Floats
    weight: Floats
    misfit: Floats  # what would bring the expected to the actual

    def table(
        self, names: Sequence[str], multiplies: bool, spread: float, **others: Floats
    ) -> pd.DataFrame:
        """Return the table of `GLM.effect`, with the named axes first."""
        margin = spread * np.sqrt(self.variance)
        shifts = {
            "relativity": 0 * self.estimate,
            "lower": -margin,
            "upper": margin,
            "observed": self.misfit,
        }
        figures = others | {name: self.estimate + shift for name, shift in shifts.items()}
        with np.errstate(over="ignore"):
            figures = {name: np.exp(x) if multiplies else x for name, x in figures.items()}
        table = pd.DataFrame({"weight": self.weight} | figures, self.index)
        if isinstance(index := self.index, pd.MultiIndex):
            first = [index.names.index(name) for name in names if name in index.names]
            order = list(dict.fromkeys([*first, *range(index.nlevels)]))
            places = np.indices(shape := [len(index.unique(j)) for j in range(index.nlevels)])
            rows = np.ravel_multi_index(tuple(places), shape).transpose(order).ravel()
            table = table.iloc[rows].reorder_levels(order)
        table.attrs["multiplies"] = multiplies
        return table


def effect_table(
    predictor: LinearPredictor,
    names: Sequence[str],
    sample: Sample | None,
    confidence: float,
    df: float,
) -> pd.DataFrame:
    """Return the table of `GLM.effect`."""
    spread, link = critical_value(confidence, df), predictor.link
    rows = None if sample is None else EffectRows.of(predictor, sample)
    for grouping, levels, _ in predictor.groupings:
        if list(names) == [grouping.name]:
            return _of_grouping(grouping, levels, link, rows).table(names, link.multiplies, spread)
    effect, whole = find_effect([predictor], names)
    cells, totals = stored_sums(predictor, whole) or fresh_sums(whole, rows)
    estimate, variance = estimates(predictor, effect, cells, None if effect.is_by_level else totals)
    if rows is not None:
        totals = cells.tally(*rows)
    values = EffectValues(cells.index, estimate, variance, totals[0], misfit(totals, link))
    table = values.table(names, link.multiplies, spread)
    if effect.outline and (finer := stored_sums(predictor, effect.outline)):
        # The coordinates that have rows, as plain lists, since pandas compares attributes.
        table.attrs["outline"] = finer[0].index[finer[1][0] > 0].to_frame().dropna().to_dict("list")
    return table


def given_rows(open_rows: Any, X: Any, y: Any, sample_weight: Any) -> Sample | None:
    """Return the rows that `effect` was given, if any."""
    if X is None and not (y is None and sample_weight is None):
        raise ValueError("y and sample_weight go with X; pass X too")
    return None if X is None else Sample(open_rows(X), y, sample_weight)


def find_effect(
    predictors: Sequence[LinearPredictor], names: Sequence[str]
) -> tuple[Effect, Effect]:
    """Return the first model's effect that some names stand for, and that whose cells it has."""
    effects = [effect for own in predictors for effect in effects_of(own.encoder)]
    known = list(dict.fromkeys(name for effect in effects for name in effect.columns))
    if not names:
        raise ValueError(f"name a column of the model, such as one of {listing(known)}")
    for effect in effects:
        if {*effect.columns} == {*names}:
            return effect, effect
    for effect in effects:
        for term in effect.terms:
            if [term.name.replace(" ", "")] == [name.replace(" ", "") for name in names]:
                return (own := Effect([term])), own if own.is_by_level else effect
    for name in names:
        if name not in known:
            hint = suggestion(name, known) if known else "it has only an intercept"
            raise ValueError(f"the model has no term that reads {name!r}; {hint}")
    joint = [effect for effect in effects if {*effect.columns} > {*names}]
    if len(choices := dict.fromkeys(tuple(sorted(effect.columns)) for effect in joint)) == 1:
        return joint[0], joint[0]
    if not joint:
        raise ValueError(f"no term reads {listing(names)} together; ask for each column alone")
    raise ValueError(
        f"{listing(names)} acts only together with other columns; ask for one of {listing(choices)}"
    )


def has_effect(predictor: LinearPredictor, names: Sequence[str], columns: set[str]) -> bool:
    """Tell whether some names stand, in one part of a model, for an effect of these columns."""
    try:
        return {*find_effect([predictor], names)[0].columns} == columns
    except ValueError:
        return False


def stored_sums(predictor: LinearPredictor, effect: Effect) -> tuple[EffectCells, Floats] | None:
    """Return an effect's cells and their training totals, if the model has kept them."""
    if sums := (predictor.sums or {}).get(effect.name):
        return effect.cells(sums.grids), sums.totals
    if effect.is_by_level and (known := effect.terms[0].experience):
        return effect.cells({}), np.array([known.weight, known.actual, np.nan * known.weight])
    return None


def fresh_sums(effect: Effect, rows: EffectRows | None) -> tuple[EffectCells, Floats]:
    """Return cells that suit some rows or, without any, the knots; and their totals."""
    if not effect.bucket_count():
        raise ValueError(f"{effect.name!r} has too many cells to show; compare predictions")
    if rows is not None:
        cells = effect.cells(learn_grids([effect], Parts((rows.table, rows.amounts[0])))[0])
        return cells, cells.tally(*rows)
    grids = effect.grids_between_knots()
    if unknown := [name for name in effect.numbers if name not in grids]:
        raise ValueError(
            f"the model has not kept the values of {listing(unknown)}, as one that is very wide, "
            "sparse or read from a file may not; pass some rows as X, and their y"
        )
    cells = effect.cells(grids)
    return cells, np.full((3, len(cells.index)), np.nan)


def estimates(
    predictor: LinearPredictor, effect: Effect, cells: EffectCells, totals: Floats | None
) -> tuple[Floats, Floats]:
    """Return an effect and its variance by cell. Given totals, it averages 0 by their weight."""
    design, coef = cells.design(effect.terms, len(predictor.coef)), predictor.coef
    estimate, shares = design.dot(np.r_[0.0, coef[1:]]) + design.level_effects()[0], None
    if totals is not None:
        shares = np.nan_to_num(totals[0], nan=1.0) * np.isfinite(estimate)
        shares /= shares.sum()
        estimate -= shares @ np.nan_to_num(estimate)
    variance = predictor.variances(design, intercept=False, centre=shares)
    own = np.concatenate([term.columns for term in effect.terms])
    is_aliased = np.zeros(len(coef))
    is_aliased[own[own != NO_COLUMN]] = 1
    is_aliased *= predictor.notes == ALIASED
    if totals is None:  # as in the table of relativities
        estimate[design.dot(is_aliased) > 0] = np.nan
        variance[design.dot(np.r_[0.0, predictor.has_no_error[1:]]) > 0] = np.nan
    elif is_aliased.any():
        estimate[predictor.astray(design, shares)] = np.nan
    return estimate, np.where(np.isnan(estimate), np.nan, variance)


def misfit(totals: Floats, link: Link) -> Floats:
    """Return the link of the actual rate less that of the expected: under a log, their ratio's."""
    with np.errstate(all="ignore"):
        return link(totals[1] / totals[0]) - link(totals[2] / totals[0])


def _of_grouping(
    grouping: Any, levels: pd.DataFrame, link: Link, rows: EffectRows | None
) -> EffectValues:
    """Return a mixed model's effects by level."""
    estimate, variance = levels["effect"].to_numpy(), levels["std_error"].to_numpy() ** 2
    totals = levels[["weight", "actual", "expected"]].to_numpy().T
    values = EffectValues(levels.index, estimate, variance, totals[0], misfit(totals, link))
    if rows is None:  # that expected total leaves out the level's own effect
        return replace(values, misfit=values.misfit - estimate)
    places = pd.Series(np.arange(size := len(levels)), levels.index)
    codes = grouping.effects_for(rows.table, places, size)
    totals = np.array([np.bincount(codes, own, size + 1)[:size] for own in rows.amounts])
    return replace(values, weight=totals[0], misfit=misfit(totals, link))
