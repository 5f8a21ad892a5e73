"""Read a file's columns as a model declares them, and predict one batch at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from actml._design.columns import read_levels
from actml._design.inputs import Inputs, inputs_of
from actml._design.messages import LevelList, Notice, faulty_rows
from actml._types import Floats
from actml.io._read.column import ColumnReader
from actml.io._read.options import ReadOptions
from actml.io._read.source import Source
from actml.io._read.table import data_row_index, open_source
from actml.io._read.totals import RunningTotals
from actml.io._scoring.levels import LevelMatcher
from actml.metrics._estimators import unwrap


class FileScorer:
    """A model, and a file whose columns are read as the model needs them."""

    def __init__(self, model: Any, file: Path, options: ReadOptions) -> None:
        self._model, self._inputs = model, _file_inputs(model)
        self.is_triangle = bool(self._inputs.periods)
        self.source = open_source(file, options, self._inputs.names)
        self._positions = self.source.locate(self._inputs.names)
        self._readers = {name: self._reader(name) for name in self._positions}
        self.added = ["prediction", *(f"prediction_{part}" for part in self._inputs.outputs)]
        if taken := [name for name in self.source.names if name in self.added]:
            raise ValueError(f"{file} has a column {taken[0]!r} already; rename or drop it")

    def batches(self, source: Source, start: int = 0) -> Iterator[pa.Table]:
        """Yield the file's rows as they are written, with the predictions beside them."""
        totals = RunningTotals(source)
        batches = source.batches(range(len(source.header)))
        # A triangle comes whole, since its cells depend on one another.
        for cells in [pa.concat_tables(batches)] if self.is_triangle else batches:
            index = data_row_index(start, len(cells))
            columns = {
                name: read(cells[str(self._positions[name])], index)
                for name, read in self._readers.items()
            }
            rows = pd.DataFrame(columns or {"(none)": 0}, index, copy=False)
            totals.add(rows)
            for name, values in zip(self.added, self._predict(rows), strict=True):
                cells = cells.append_column(name, pa.array(values))
            start += len(cells)
            yield cells
        totals.check()

    def _reader(self, name: str) -> Callable[[pa.ChunkedArray, pd.Index], pd.Series]:
        reader = ColumnReader(self.source, name, self._positions[name])
        levels = self._inputs.levels.get(name)
        if levels is not None and name not in self._inputs.numbers:
            return LevelMatcher(reader, levels, self._inputs.quoted.get(name, ())).read
        if levels and levels & {"True", "False"}:
            return partial(_read_truths, reader)
        return reader.codes if name in self._inputs.periods else reader.numbers

    def _predict(self, rows: pd.DataFrame) -> list[Floats]:
        """Return the prediction and, if it is a sum of perils or layers, each of those."""
        predicted = np.asarray(self._model.predict(rows))
        for name in self._inputs.levels:
            if name in self._inputs.groups:
                _warn_of_new_groups(rows[name], self._inputs.levels[name])
        return [predicted] if predicted.ndim == 1 else [predicted.sum(axis=1), *predicted.T]


def _file_inputs(estimator: Any) -> Inputs:
    """Return the columns to read, which leave out those that an earlier step computes."""
    model = unwrap(estimator)[0]
    if (inputs := inputs_of(model)) is None:
        raise ValueError(
            f"a {type(model).__name__} does not predict rows; use it in Python, with actml.load"
        )
    if not hasattr(model, "feature_names_in_"):
        raise ValueError(
            "the model was fitted on an array, so it cannot find its columns in a file; fit it "
            "on a table with named columns"
        )
    given = set(model.feature_names_in_)
    inputs.numbers = [name for name in inputs.numbers if name in given]
    inputs.levels = {name: own for name, own in inputs.levels.items() if name in given}
    return inputs


def _read_truths(reader: ColumnReader, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
    """Read booleans that a model takes both as 1 and 0 and as the levels True and False."""
    numbers = reader.numbers(cells, index)
    return numbers.astype(bool) if numbers.isin([0, 1]).all() else numbers


def _warn_of_new_groups(column: pd.Series, known: set[str]) -> None:
    if known.issuperset(column.unique().tolist()):
        return
    found = read_levels(column)
    if (is_new := found.codes_among(list(known)) < 0).any():
        new = [found.labels[code] for code in pd.unique(found.codes[is_new])]
        Notice(
            f"group {column.name!r} has levels unseen in training, ",
            LevelList(new),
            ", in ",
            faulty_rows(is_new, column.index),
            "; they have no credibility (Z = 0)",
        ).warn(stacklevel=2)
