"""The steps of ``actml predict``."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from actml._design.columns import read_levels
from actml._design.messages import count_of, faulty_rows, listing
from actml._types import Floats
from actml.cli import _cluster
from actml.io._scoring.levels import LevelMatcher
from actml.cli._predict.needs import Needs
from actml.io._scoring.output import check_ending, scored_file
from actml.cli._predict.tally import Tally
from actml.cli._terminal import Run
from actml.estimators.layers._experience import ExperienceRater
from actml.exceptions import DataWarning
from actml.io import load
from actml.io._read.column import ColumnReader
from actml.io._read.options import ReadOptions
from actml.io._read.source import Source
from actml.io._read.table import data_row_index, open_source
from actml.io._read.totals import RunningTotals
from actml.metrics._estimators import unwrap

_LISTENING = Lock()  # a worker's threads share one record of warnings


def run_prediction(
    run: Run, model_file: Path, file: Path, options: ReadOptions, out: Path, client: Any
) -> None:
    """Load the model, and then read, score and write one batch at a time."""
    check_ending(out)
    run.step(f"Loading {model_file.name}")
    scorer = _Scorer(load(model_file), file, options)
    tally, n_rows, total = Tally(), 0, 0.0
    batches = scorer.batches(scorer.source) if client is None else _from_workers(client, scorer)
    with scored_file(out, scorer.source, scorer.added) as write:
        while True:
            run.step(f"Scoring {file.name}: {n_rows:,} rows done")
            with tally.listening():
                if (batch := next(batches, None)) is None:
                    break
                write(batch)
            n_rows, total = n_rows + len(batch), total + batch["prediction"].to_numpy().sum()
    run.warn(tally.sentences())
    run.say(f"Wrote {out}: {count_of(n_rows, 'row')}, predicted at {total:,.2f} in all")


class _Scorer:
    """A model, and a file whose columns are read as the model needs them."""

    def __init__(self, model: Any, file: Path, options: ReadOptions) -> None:
        self._model, self._needs = model, Needs.of(model)
        self.is_triangle = bool(self._needs.periods)
        self.source = open_source(file, options, self._needs.names)
        self._positions = self.source.locate(self._needs.names)
        self._readers = {name: self._reader(name) for name in self._positions}
        self.added = ["prediction", *(f"prediction_{part}" for part in _parts_of(model))]
        if taken := [name for name in self.source.names if name in self.added]:
            raise ValueError(f"{file} has a column {taken[0]!r} already; rename or drop it")

    def batches(self, source: Source, start: int = 0) -> Iterator[pa.Table]:
        """Yield the file's rows as they are written, with the predictions beside them."""
        totals = RunningTotals(source)
        for cells in _batches(source, whole=self.is_triangle):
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
        if name in self._needs.numbers and self._needs.levels.get(name, set()) & {"True", "False"}:
            return partial(_read_truths, reader)
        if name in self._needs.levels and name not in self._needs.numbers:
            quoted = self._needs.quoted.get(name, ())
            return LevelMatcher(reader, self._needs.levels[name], quoted).read
        return reader.codes if name in self._needs.periods else reader.numbers

    def _predict(self, rows: pd.DataFrame) -> list[Floats]:
        """Return the prediction and, if it is a sum of perils or layers, each of those."""
        predicted = np.asarray(self._model.predict(rows))
        for name in self._needs.levels:
            if name in self._needs.groups:
                _warn_of_new_groups(rows[name], self._needs.levels[name])
        return [predicted] if predicted.ndim == 1 else [predicted.sum(axis=1), *predicted.T]


def _read_truths(reader: ColumnReader, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
    """Read booleans that a model takes both as 1 and 0 and as the levels True and False."""
    numbers = reader.numbers(cells, index)
    return numbers.astype(bool) if numbers.isin([0, 1]).all() else numbers


def _from_workers(client: Any, scorer: _Scorer) -> Iterator[pa.Table]:
    """Yield the batches of each file as a worker has scored them, and repeat its warnings here."""
    if scorer.is_triangle:
        raise ValueError("a triangle is predicted whole; leave out --scheduler")
    for batches in _cluster.in_turn(
        client, partial(_score_file, scorer), _cluster.files_of(scorer.source)
    ):
        for batch, messages in batches:
            for message in messages:
                warnings.warn(message, stacklevel=1)
            yield batch


def _score_file(scorer: _Scorer, file: Source, start: int) -> list[tuple[pa.Table, list[Any]]]:
    with _LISTENING, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        found = []
        for batch in scorer.batches(file, start):
            found.append((batch, [warning.message for warning in raised]))
            raised.clear()
        return found


def _batches(source: Source, whole: bool) -> Iterator[pa.Table]:
    """Yield every column. A triangle comes whole, since its cells depend on one another."""
    batches = source.batches(range(len(source.header)))
    yield from [pa.concat_tables(batches)] if whole else batches


def _parts_of(estimator: Any) -> list[str]:
    """Return the perils or layers that a model predicts apart."""
    model = unwrap(estimator)[0]
    if isinstance(model, ExperienceRater):
        return list(model.rates_.index.unique("layer"))
    return list(getattr(model, "perils_", []))


def _warn_of_new_groups(column: pd.Series, known: set[str]) -> None:
    found = read_levels(column)
    if (is_new := found.codes_among(list(known)) < 0).any():
        new = [found.labels[code] for code in pd.unique(found.codes[is_new])]
        rows = faulty_rows(is_new, column.index)
        warnings.warn(
            f"group {column.name!r} has levels unseen in training, {listing(new)}, in {rows}; "
            "they have no credibility (Z = 0)",
            DataWarning,
            stacklevel=2,
        )
