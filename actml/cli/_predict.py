"""The steps of ``actml predict``."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import pyarrow as pa

from actml._design.messages import Notice, count_of
from actml.cli import _cluster
from actml.cli._terminal import Run, as_sentence
from actml.io import load
from actml.io._read.options import ReadOptions
from actml.io._read.source import Source
from actml.io._scoring.output import check_ending, scored_file
from actml.io._scoring.scorer import FileScorer

_LISTENING = Lock()  # a worker's threads share one record of warnings


def run_prediction(
    run: Run, model_file: Path, file: Path, options: ReadOptions, out: Path, client: Any
) -> None:
    """Load the model, and then read, score and write one batch at a time."""
    check_ending(out)
    run.step(f"Loading {model_file.name}")
    scorer = FileScorer(load(model_file), file, options)
    notices: dict[tuple[str, ...], Notice] = {}
    n_rows, total = 0, 0.0
    batches = scorer.batches(scorer.source) if client is None else _from_workers(client, scorer)
    with scored_file(out, scorer.source, scorer.added) as write:
        while True:
            run.step(f"Scoring {file.name}: {n_rows:,} rows done")
            with _adding_up(notices):
                if (batch := next(batches, None)) is None:
                    break
                write(batch)
            n_rows, total = n_rows + len(batch), total + batch["prediction"].to_numpy().sum()
    run.warn([as_sentence(notice) for notice in notices.values()])
    run.say(f"Wrote {out}: {count_of(n_rows, 'row')}, predicted at {total:,.2f} in all")


@contextmanager
def _adding_up(notices: dict[tuple[str, ...], Notice]) -> Iterator[None]:
    """Add a batch's warnings to those of the same kind, so that each is given once for the file."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as raised:
        yield
    texts = (getattr(warning.message, "args", [warning.message])[0] for warning in raised)
    for notice in dict.fromkeys(Notice.of(x if isinstance(x, str) else str(x)) for x in texts):
        if notice.adds_up:
            earlier = notices.get(notice.kind)
            notices[notice.kind] = notice if earlier is None else earlier.plus(notice)


def _from_workers(client: Any, scorer: FileScorer) -> Iterator[pa.Table]:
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


def _score_file(scorer: FileScorer, file: Source, start: int) -> list[tuple[pa.Table, list[Any]]]:
    with _LISTENING, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        found = []
        for batch in scorer.batches(file, start):
            found.append((batch, [warning.message for warning in raised]))
            raised.clear()
        return found
