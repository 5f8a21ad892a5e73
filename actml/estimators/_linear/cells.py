"""The cells in which an effect is shown: levels of factors, and buckets of the columns' values."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design.calculation import Calculation
from actml._design.columns import MISSING, level_label
from actml._design.design import Design
from actml._design.encoder import Encoder
from actml._design.histogram import Histogram, bucket_of, histograms
from actml._design.smooths import Band
from actml._design.table import Table
from actml._design.terms import Term, Variable, source_columns
from actml._design.variables import NO_BASE, Experience, Factor
from actml._parts import Parts
from actml._types import Floats, Integers

_BUCKETS = {1: 100, 2: 32}  # along each axis, by the number of axes that are numbers
_CELLS, _MOST_CELLS = 2000, 200_000
_CROWDED = 8  # times an even share of the weight
_EAST, _NORTH = {"lon", "long", "lng", "longitude", "easting"}, {"lat", "latitude", "northing"}


@dataclass(frozen=True)
class CellSums:
    """What some rows add up to in an effect's cells."""

    # By column, two rows: where each bucket starts, and a value in it. A last NaN is for blanks.
    grids: dict[str, Floats]
    totals: Floats  # three rows: the weight, the actual and the expected


class Axis(NamedTuple):
    """One side of an effect's table: a factor, a column of text, or a column of numbers."""

    name: str
    factor: Factor | None = None
    grid: Floats | None = None
    is_column: bool = True  # its values are the column's own, from which variables can be read

    @property
    def index(self) -> pd.Index:
        """The values or levels. Levels that are in order make an ordered categorical."""
        if self.factor is None:
            return pd.Index(np.asarray(self.grid)[1], name=self.name)
        levels = self.factor.levels
        if self.factor.is_ordered:
            return pd.CategoricalIndex(levels, levels, ordered=True, name=self.name)
        return pd.Index(levels, name=self.name)

    def locate(self, table: Table) -> Integers:
        """Return each row's place, or -1. An unseen level lies where it is priced."""
        if self.factor is not None:
            return self.factor.read(table, "quiet")
        return self.places(table.floats(self.name, "feature"))

    def places(self, values: Any) -> Integers:
        """Return the places of some values or levels, or -1."""
        if self.grid is None:
            return self.index.astype(str).get_indexer(list(values))
        starts, x = self.grid[0], np.asarray(values, float)
        found = bucket_of(x, starts[~np.isnan(starts)][1:])
        return np.where(found < 0, len(starts) - 1, found) if np.isnan(starts[-1]) else found


@dataclass(frozen=True)
class EffectCells:
    """Every combination of some axes' places, the last axis changing fastest."""

    axes: Sequence[Axis]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(axis.index) for axis in self.axes)

    @property
    def grids(self) -> dict[str, Floats]:
        """The buckets of the axes that are numbers."""
        return {axis.name: axis.grid for axis in self.axes if axis.grid is not None}

    @property
    def index(self) -> pd.Index:
        """A label for each cell."""
        sides = [axis.index for axis in self.axes]
        return sides[0] if len(sides) == 1 else pd.MultiIndex.from_product(sides)

    def add_up(self, places: Sequence[Integers], amounts: Iterable[Floats]) -> Floats:
        """Add up some amounts by cell, given their places on each axis."""
        size = math.prod(self.shape)
        cells = np.ravel_multi_index(tuple(places), self.shape, mode="clip")
        for own in places:
            cells[own < 0] = size
        return np.array([np.bincount(cells, own, size + 1)[:size] for own in amounts])

    def tally(self, table: Table, amounts: Iterable[Floats]) -> Floats:
        """Add up some amounts of a table's rows by cell."""
        return self.add_up([axis.locate(table) for axis in self.axes], amounts)

    def design(self, terms: Sequence[Term], width: int) -> Design:
        """Return some terms' columns, with a row for each cell. Where they have no value, NaN."""
        codes = np.indices(self.shape, np.int32).reshape(len(self.axes), -1)
        columns, values = {}, {}
        for axis, own in zip(self.axes, codes, strict=True):
            if axis.is_column:
                listed = [None if x == MISSING else x for x in axis.index]
                columns[axis.name] = pd.Series(listed).to_numpy()[own]
            elif axis.factor is not None:
                values[axis.factor.name] = (axis.factor, own)
        table = Table(columns) if columns else None

        def read(variable: Any) -> Any:
            if variable.name in values:
                factor, own = values[variable.name]
                places = pd.Index(variable.levels).get_indexer(factor.levels)
                return np.where(places < 0, variable.base, places).astype(np.int32)[own]
            if isinstance(variable, Factor):
                return variable.read(table, "quiet")  # type: ignore[arg-type]
            if variable.expression is None:
                return [columns[variable.name]]
            found = variable.expression.evaluate(table).to_numpy(float, na_value=np.nan)
            return list(np.where(np.isfinite(found), found, np.nan).T)

        design = Design(codes.shape[1], [""] * width)
        for term in terms:
            term.add_to(design, {variable.name: read(variable) for variable in term.variables})
        return design


@dataclass(frozen=True)
class Effect:
    """Terms that read the same columns, and so are shown as one."""

    terms: Sequence[Term]
    is_outline: bool = False  # its cells are the columns' own values, though its terms are bands

    @property
    def name(self) -> str:
        """The terms' names."""
        return " + ".join(term.name for term in self.terms) + " by value" * self.is_outline

    @property
    def outline(self) -> "Effect | None":
        """For bands of two coordinates, the finer cells that show a map where the rows lie."""
        bands = [v.expression and v.expression.outermost for v in self._variables]
        is_banded = self.is_by_level and all(isinstance(own, Band) for own in bands)
        return Effect(self.terms, True) if is_banded and east_and_north(self.columns) else None

    @property
    def columns(self) -> list[str]:
        """The table's columns that the terms read."""
        return list(dict.fromkeys(x for v in self._variables for x in source_columns(v)))

    @property
    def is_by_level(self) -> bool:
        """Whether it is one term of factors alone."""
        return len(self.terms) == 1 and bool(self.terms[0].experience) and not self.is_outline

    @property
    def numbers(self) -> list[str]:
        """The columns that need a grid."""
        return [axis.name for axis in self.cells({}).axes if axis.factor is None]

    def cells(self, grids: Mapping[str, Floats]) -> EffectCells:
        """Return the cells. A factor is an axis unless something else reads its columns too."""
        axes: dict[str, Axis] = {}
        variables = self._variables
        for variable in variables:
            own = source_columns(variable)
            others = [v for v in variables if not {*own}.isdisjoint(source_columns(v))]
            is_alone = all(_is_same_factor(variable, other) for other in others)
            if (
                isinstance(variable, Factor)
                and (is_alone or self.is_by_level)
                and not self.is_outline
            ):
                name = own[0] if is_alone and len(own) == 1 else variable.name
                axes.setdefault(name, Axis(name, variable, is_column=False))
            else:
                axes |= {x: Axis(x, _text_column(x, variables), grids.get(x)) for x in own}
        return EffectCells(list(axes.values()))

    def bucket_count(self) -> int:
        """Return how many buckets each number may have; 0 if the cells would be too many."""
        count = max(len(self.numbers), 1)
        levels = math.prod(len(axis.factor.levels) for axis in self.cells({}).axes if axis.factor)
        room = _CELLS / levels
        size = min(_BUCKETS.get(count, 12), max(int(room ** (1 / count)), 24 // count**2, 2))
        return size if levels * size**count <= _MOST_CELLS else 0

    def grids_between_knots(self) -> dict[str, Floats]:
        """Return even grids for the columns that a spline or a band takes as they are."""
        knots: dict[str, list[float]] = {}
        for variable in self._variables:
            if (own := variable.expression) and len(Calculation(own.text).operations) == 1:
                learned = own.learned[0] if own.learned else {}
                found = [learned[x] for x in ("cuts", "knots", "second knots") if learned.get(x)]
                if "cuts" in learned and found:  # the end bands reach beyond their cuts
                    low, high = found[0][0], found[0][-1]
                    found = [[low - (high - low or 1) / 10, high + (high - low or 1) / 10]]
                for name, values in zip(own.columns, found, strict=False):
                    knots.setdefault(name, []).extend(values)
        return {
            name: np.tile(
                np.linspace(min(knots[name]), max(knots[name]), self.bucket_count()), (2, 1)
            )
            for name in self.numbers
            if name in knots
        }

    @property
    def _variables(self) -> list[Variable]:
        return [variable for term in self.terms for variable in term.variables]


def effects_of(encoder: Encoder) -> list[Effect]:
    """Return the effects that make up a model's prices."""
    found: dict[frozenset[str], list[Term]] = {}
    for term in encoder.terms:
        found.setdefault(frozenset(term.source_columns), []).append(term)
    return [Effect(terms) for terms in found.values()]


def effects_to_sum(encoder: Encoder) -> list[Effect]:
    """Return those effects, each term of factors that is a part of one, and any maps' outlines."""
    whole = effects_of(encoder)
    parts = [term for effect in whole if len(effect.terms) > 1 for term in effect.terms]
    outlines = [own for x in whole if east_and_north(x.columns) and (own := x.outline)]
    return whole + [Effect([term]) for term in parts if term.experience is not None] + outlines


def east_and_north(names: Sequence[Any]) -> list[Any]:
    """Return two columns in that order if their names say that they are coordinates; else none."""
    words = {name: {*re.findall("[a-z]+", str(name).lower())} for name in names}
    found = [[name for name in names if words[name] & own] for own in (_EAST, _NORTH)]
    pair = [own[0] for own in found if own]
    return pair if len({*pair}) == len(names) == 2 else []


def check_sums(encoder: Encoder, sums: Mapping[str, CellSums]) -> None:
    """Refuse sums that are not those of a model's effects."""
    effects = {effect.name: effect for effect in effects_to_sum(encoder)}
    for name, own in sums.items():
        rows = {column: len(grid) for column, grid in own.grids.items()}
        is_known = name in effects and rows == dict.fromkeys(effects[name].numbers, 2)
        if not is_known or own.totals.shape != (3, math.prod(effects[name].cells(own.grids).shape)):
            raise ValueError(f"the sums of {name!r} do not match the model's terms")


def learn_grids(
    effects: Sequence[Effect], rows: Parts[tuple[Table, Floats]]
) -> list[dict[str, Floats]]:
    """Return each effect's grids, for some tables and their rows' weights."""
    if not (names := list(dict.fromkeys(x for effect in effects for x in effect.numbers))):
        return [{} for _ in effects]
    columns = rows.map(partial(_columns, names)).keep()
    found = dict(zip(names, histograms(columns), strict=True))
    blanks = columns.sum(lambda own: np.array([np.isnan(x).any() for x in own[0]], int))

    def grid(name: str, size: int) -> Floats:
        own = grid_of(found[name], size)
        return np.c_[own, [np.nan, np.nan]] if blanks[names.index(name)] else own

    return [{x: grid(x, effect.bucket_count()) for x in effect.numbers} for effect in effects]


def grid_of(fine: Histogram, size: int) -> Floats:
    """Merge a histogram's buckets into at most `size`, each shown by a value that the rows have.

    They are of even width. If that crowds the weight into one, they are even in the logarithm, and
    failing that in the weight.
    """
    x, total = fine.low, fine.weight.sum()
    if len(x) <= size:
        return np.array([x, x])
    scales: list[Floats] = [x]
    if x[0] >= 0:
        scales.append(np.log(np.maximum(x, x[1] / 2)))
    for scale in (*scales, np.cumsum(fine.weight) - fine.weight / 2):
        # The margin keeps evenly spaced values off the edges, where rounding would decide.
        place = (scale - scale[0]) / (scale[-1] - scale[0]) * (size - 1e-3) + 0.618e-3
        first = np.flatnonzero(np.diff(bucket := place.astype(int), prepend=-1))
        spread = np.add.reduceat(fine.weight, first) - np.maximum.reduceat(fine.weight, first)
        if spread.max() <= _CROWDED * total / size:
            break
    central = np.lexsort((np.abs(place - bucket - 0.5), bucket))[first]
    return np.array([x[first], x[central]])


def _columns(names: Collection[str], rows: tuple[Table, Floats]) -> tuple[list[Floats], Floats]:
    return [rows[0].floats(name, "feature") for name in names], rows[1]


def _is_same_factor(one: Variable, other: Variable) -> bool:
    learned = [v.expression and v.expression.learned for v in (one, other)]
    return isinstance(other, Factor) and one.name == other.name and learned[0] == learned[1]


def _text_column(name: str, variables: Sequence[Variable]) -> Factor | None:
    """Return a column as a factor, if an expression takes it as text."""
    for variable in variables:
        if variable.expression and name in variable.expression.text_columns:
            levels = [*map(level_label, variable.expression.text_columns[name]), MISSING]
            levels = list(dict.fromkeys(levels))
            is_ordered = name in variable.expression.ordered_columns
            return Factor(name, None, levels, NO_BASE, Experience(*np.zeros((2, 0))), is_ordered)
    return None
