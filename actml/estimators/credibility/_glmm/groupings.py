"""The groupings of a mixed model: their names, and each row's level."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design.columns import Levels, holds_codes, level_index, merge_labels
from actml._design.messages import Notice
from actml._design.observations import Observations
from actml._design.spelling import as_in_training
from actml._design.table import Table
from actml._parts import Parts
from actml._solver.shard import Encoded
from actml._types import Floats, Integers
from actml.estimators.credibility._glmm import levels as algebra

_MANY_LEVELS = 10  # so many, all new, suggest a change of coding rather than new business


@dataclass(frozen=True)
class Grouping:
    """One column, or the combinations of several."""

    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        """The columns' names, joined by colons."""
        return ":".join(self.columns)

    def read(self, table: Table) -> Levels:
        """Return the levels that have rows."""
        return self.combine({name: table.levels(name, "groups") for name in self.columns})

    def combine(self, columns: Mapping[str, Levels]) -> Levels:
        """Return the levels that have rows, given those of each column."""
        parts = [columns[name] for name in self.columns]
        codes, example = _distinct([part.codes for part in parts], [len(p.labels) for p in parts])
        names = [[part.labels[code] for code in part.codes[example]] for part in parts]
        if len(parts) == 1:
            return Levels(codes, names[0])
        # A backslash marks a level's own colons, so that ('a:b', 'c') and ('a', 'b:c') stay apart.
        marked = ([re.sub(r"[:\\]", r"\\\g<0>", name) for name in each] for each in names)
        return Levels(codes, [":".join(each) for each in zip(*marked, strict=True)])

    def split(self, label: str) -> tuple[str, ...]:
        """Return each column's level in a label."""
        if len(self.columns) == 1:
            return (label,)
        marked = re.findall(r"((?:\\.|[^\\:])*):", f"{label}:", flags=re.DOTALL)
        return tuple(re.sub(r"\\(.)", r"\1", name) for name in marked)

    def effects_for(self, table: Table, effects: pd.Series, new: float) -> Floats:
        """Return each row's effect, which for a level unseen in training is `new`."""
        found = self.read(table)
        if ((places := effects.index.get_indexer(found.labels)) < 0).any():
            found = self._read_as(table, effects.index.tolist())
            places = effects.index.get_indexer(found.labels)
        if len(found.labels) >= _MANY_LEVELS and (places < 0).all():
            Notice(
                f"no level of {self.name!r} was seen in training, so none has credibility; if they "
                f"should, write {found.labels[0]!r} as training wrote {effects.index[0]!r}",
                adds_up=False,
            ).warn(stacklevel=2)
        return np.append(effects.to_numpy(), new)[places][found.codes]

    def _read_as(self, table: Table, labels: list[str]) -> Levels:
        """Return the levels that have rows, each column's spelt as it is in training's labels."""
        columns = {}
        for name, known in zip(
            self.columns, zip(*map(self.split, labels), strict=True), strict=True
        ):
            found, what = table.levels(name, "groups"), f"{table.subject}grouping {name!r}"
            columns[name] = as_in_training(found, dict.fromkeys(known), what)
        return self.combine(columns)


class Combinations:
    """The combinations of the groupings' levels that the training rows have."""

    def __init__(self, groupings: Sequence[Grouping], rows: Parts[Observations]) -> None:
        names = list(dict.fromkeys(name for grouping in groupings for name in grouping.columns))
        self.groupings = groupings
        self._found = rows.map(lambda own: _Found.among(own.table, names))
        found = self._found.gather(lambda own: own._replace(of_row=own.of_row[:0]))
        columns = {name: _merge(name, [own.columns[name] for own in found]) for name in names}
        sizes = [len(column.labels) for column in columns.values()]
        example = _distinct([column.codes for column in columns.values()], sizes)[1]
        self._columns = {name: replace(c, codes=c.codes[example]) for name, c in columns.items()}
        self._numeric = {name for name in names if all(name in own.numeric for own in found)}
        # By grouping, each combination's level.
        self.levels = {grouping.name: grouping.combine(self._columns) for grouping in groupings}

    def algebra(self) -> algebra.LevelStructure:
        """Return the levels as the solver takes them."""
        levels = self.levels.values()
        return algebra.LevelStructure(
            [own.codes for own in levels], [len(own.labels) for own in levels]
        )

    def added_to(self, encoded: Parts[Encoded]) -> Parts[Encoded]:
        """Give each row its combination."""
        columns = self._columns

        def add(part: Encoded, found: _Found) -> Encoded:
            own = [found.columns[name].codes_among(c.labels) for name, c in columns.items()]
            known = pd.MultiIndex.from_arrays([column.codes for column in columns.values()])
            places = known.get_indexer(pd.MultiIndex.from_arrays(own)).astype(np.uint32)
            return part._replace(rows=replace(part.rows, combination=places[found.of_row]))

        return encoded.map(add, self._found)

    def index(self, name: str) -> pd.Index:
        """Return a grouping's levels as a user would look them up."""
        return level_index(pd.Index(self.levels[name].labels, name=name), name in self._numeric)


class _Found(NamedTuple):
    """One part's combinations: each column's level in each, and each row's combination."""

    columns: dict[str, Levels]
    of_row: Integers
    numeric: set[str]

    @classmethod
    def among(cls, table: Table, names: Sequence[str]) -> "_Found":
        read = {name: table.levels(name, "groups") for name in names}
        sizes = [len(column.labels) for column in read.values()]
        of_row, example = _distinct([column.codes for column in read.values()], sizes)
        return cls(
            {name: replace(column, codes=column.codes[example]) for name, column in read.items()},
            of_row,
            {name for name in names if holds_codes(table.column(name, "groups"))},
        )


def _merge(name: str, parts: Sequence[Levels]) -> Levels:
    labels = merge_labels(name, [part.labels for part in parts], parts[0].is_ordered)
    return Levels(np.concatenate([part.codes_among(labels) for part in parts]), labels)


def _distinct(columns: Sequence[Integers], sizes: Sequence[int]) -> tuple[Integers, Integers]:
    """Number the rows' combinations of codes in order, and find a row that has each."""
    number = np.zeros(len(columns[0]), np.int64)
    for codes, size in zip(columns, sizes, strict=True):
        number, present = pd.factorize(number * size + codes, sort=True)
    example = np.empty(len(present), int)
    example[number] = np.arange(len(number))
    return number, example


def parse_groups(groups: Any, table: Table) -> list[Grouping]:
    """Read a list of columns, in which 'a:b' is a combination and 'a/b' is 'a' and 'a:b'."""
    if not isinstance(groups, list | tuple) or not groups:
        raise ValueError(f"groups must be a list of columns, such as ['town'], not {groups!r}")
    found = []
    for entry in groups:
        whole = not isinstance(entry, str) or entry in table
        steps = [[entry]] if whole else [step.split(":") for step in entry.split("/")]
        columns: tuple[str, ...] = ()
        for step in steps:
            columns += tuple(table.resolve(name, "groups") for name in step)
            found.append(Grouping(columns))
    return list(dict.fromkeys(found))
