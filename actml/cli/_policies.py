"""Read the columns that a command names, and divide the rows for training and testing."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from actml._design.columns import holds_numbers, level_label, read_groups, read_levels
from actml._design.messages import listing, suggestion
from actml._design.observations import observe
from actml._design.table import Table
from actml._types import Integers, Mask
from actml.cli import _cluster
from actml.io._read.column import ColumnReader
from actml.io._read.header import name_key
from actml.io._read.parquet import ParquetFiles
from actml.io._read.source import Source
from actml.io._read.table import data_row_index, read_columns

# In a formula: a name in backticks or Q(), a text, or a word that is no function and no argument.
_WORD = re.compile(
    r"""`([^`]+)`|\bQ\(['"](.+?)['"]\)|'[^']*'|"[^"]*"|(?<![\w.])([^\W\d][\w.]*+)(\s*\(|\s*=(?!=))?"""
)


@dataclass(frozen=True)
class Split:
    """Rows with some values of a column or, without a column, a random share."""

    column: str | None
    values: tuple[str, ...]
    share: float
    seed: int

    @classmethod
    def from_flags(cls, holdout: str | None, test_size: float | None, seed: int | None) -> Self:
        """Read --holdout, --test-size and --seed."""
        if holdout is None:
            share = 0.2 if test_size is None else test_size
            if not 0 < share < 1:
                raise ValueError(f"--test-size must be between 0 and 1, such as 0.2, not {share:g}")
            return cls(None, (), share, seed or 0)
        if test_size is not None or seed is not None:
            raise ValueError(
                "--test-size and --seed are for a random split; drop them or --holdout"
            )
        column, _, values = holdout.partition("=")
        if not column or not values or column[-1] in "<>!":
            raise ValueError(
                f"--holdout must look like Year=2010 or Year=2009,2010, not {holdout!r}"
            )
        return cls(column.strip(), tuple(value.strip() for value in values.split(",")), 0.0, 0)

    def describe(self) -> str:
        """Say which rows were held out."""
        if self.column is None:
            return f"Tested on a random {self.share:.0%} (seed {self.seed})."
        return f"Tested on {self.column} = {', '.join(self.values)}."

    def choose(self, policies: pd.DataFrame, cluster: str | None) -> Mask:
        """Tell which rows are held out. A random split keeps each cluster on one side."""
        if self.column is not None:
            held = self._matching(policies[self.column])
        else:
            units: Integers = np.arange(len(policies))
            if cluster is not None:
                units = read_groups(policies[cluster], f"cluster column {cluster!r}")
            places = np.random.default_rng(self.seed).permutation(units.max() + 1)
            held = places[units] < round(self.share * len(places))
        if held.all() or not held.any():
            side = "train" if held.all() else "test"
            raise ValueError(
                f"the split leaves no rows to {side} on; change --holdout or --test-size"
            )
        return held

    def _matching(self, column: pd.Series) -> Mask:
        levels = read_levels(column)
        wanted = [self._as_label(value, column) for value in self.values]
        if absent := [value for value in wanted if value not in levels.labels]:
            raise ValueError(
                f"no row has {self.column}={absent[0]}; its values are {listing(levels.labels)}"
            )
        return np.isin(levels.codes, [levels.labels.index(value) for value in wanted])

    @staticmethod
    def _as_label(value: str, column: pd.Series) -> str:
        if column.dtype.kind == "b":
            return value.capitalize()
        try:
            return level_label(float(value)) if holds_numbers(column) else value
        except ValueError:
            return value


@dataclass(frozen=True)
class Columns:
    """The part that each column of the file plays."""

    target: str
    features: list[str]
    categorical: list[str]
    exposure: str | None
    premium: str | None
    cluster: str | None
    count: str | None
    group: str | None

    @classmethod
    def from_flags(
        cls, target: str, features: str | None, categorical: str, *others: str | None
    ) -> Self:
        """Read the lists of names. A categorical column is a feature, listed there or not.

        Without --features there are none yet: a formula or the file will give them.
        """
        codes = names_in(categorical)
        names = list(dict.fromkeys(names_in(features or "") + codes))
        if features is not None and not names:
            raise ValueError("--features names no column; give a list such as area,age")
        columns = cls(target, [] if features is None else names, codes, *others)
        for role, name in (("target", target), ("count", columns.count)):
            if name in names:
                raise ValueError(
                    f"the {role} {name!r} cannot be a feature too; take it off the list"
                )
        return columns


class PolicyReader:
    """The columns to read, and which of them must be numbers or must stay codes."""

    def __init__(self, columns: Columns, split: Split, signed: bool) -> None:
        self.columns, self.split = columns, split
        self.signed = signed  # the target may be negative
        amounts = columns.target, columns.exposure, columns.premium, columns.count
        self.numbers = [name for name in amounts if name]
        labels = [x for x in (columns.cluster, columns.group) if x and x not in columns.features]
        self.codes = columns.categorical + labels
        self.names = [*self.numbers, *labels, *columns.features, *filter(None, [split.column])]

    def divide(self, source: Source) -> tuple[pd.DataFrame, pd.DataFrame, int]:
        """Return the training rows, the holdout, and the number of the former."""
        policies = self._read(source)
        held = self.split.choose(policies, self.columns.cluster)
        return policies[~held], policies[held], int((~held).sum())

    def divide_on_cluster(self, source: Source) -> tuple[Any, pd.DataFrame, int]:
        """Return the same, with the training rows left on the workers."""
        files = _cluster.files_of(source)
        assert isinstance(source, ParquetFiles)
        self._add_folder_codes(source)
        read, key = self._read, self.split.column or self.columns.cluster
        keys = _cluster.gathered(files, lambda *file: read(*file)[[key] if key else []])
        held = self.split.choose(keys, self.columns.cluster)
        return *_cluster.divided(files, read, held), int((~held).sum())

    def _read(self, source: Source, start: int = 0) -> pd.DataFrame:
        policies = read_columns(
            source, self.names, numbers=self.numbers, codes=self.codes, start=start
        )
        # Checked before the split, so that an error counts the faulty rows of both sides.
        table = Table(policies)
        losses = table.numbers(self.columns.target, "target", self.signed)
        observe(table, losses, self.columns.exposure, None, None)
        return policies

    def _add_folder_codes(self, source: ParquetFiles) -> None:
        """Settle for all files whether a folder's name is a number: 12345 may lie beside 01234."""
        for name, position in source.locate(self.names).items():
            if not source.declares_type(position) and name not in self.numbers + self.codes:
                cells, reader = source.folder_values(position), ColumnReader(source, name, position)
                if not holds_numbers(reader.infer(cells, data_row_index(0, len(cells)))):
                    self.codes.append(name)


def formula_columns(formula: str | None, source: Source, columns: Columns) -> list[str]:
    """Return the columns of a file that a formula reads. The model judges the rest of it."""
    found = []
    for ticked, called, word, after in _WORD.findall(formula or ""):
        stem = word.rpartition(".")[0] if "(" in after else "" if after else word
        if source.has(name := ticked or called or stem) and name:
            found.append(name)
        elif ticked or called or (name and suggestion(name, source.names).endswith("?")):
            source.locate([name])
    for role, outcome in (("target", columns.target), ("count", columns.count)):
        if outcome and name_key(outcome) in map(name_key, found):
            raise ValueError(f"the {role} {outcome!r} cannot be in the formula; take it out")
    return list(dict.fromkeys(found))


def names_in(text: str) -> list[str]:
    """Split a flag's list at its commas."""
    return [name.strip() for name in text.split(",") if name.strip()]
