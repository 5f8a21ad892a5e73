"""``--scheduler``: a Parquet folder whose files are read by the workers of a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from actml._types import Mask
from actml.io._read.parquet import ParquetFiles
from actml.io._read.source import Source

# Given one file and the number of rows before it, the columns that are wanted.
ReadFile = Callable[[ParquetFiles, int], pd.DataFrame]


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Send Dask's work to a scheduler for the length of a block, and yield its client if any."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install actml with its 'dask' extra") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach --scheduler {address} ({error}); is it running?") from None
    with client:
        if not client.nthreads():
            raise ValueError(f"the scheduler at {address} has no workers; start some")
        yield client


def files_of(source: Source) -> list[tuple[ParquetFiles, int]]:
    """Return each file that has rows, with the number of rows before it."""
    if not isinstance(source, ParquetFiles):
        raise ValueError(
            f"--scheduler needs Parquet, which workers can read in parts; convert {source.path}, "
            "or leave out the flag"
        )
    if not (files := source.split()):
        raise ValueError(f"{source.path} has a header but no rows; check how it was exported")
    return files


def gathered(files: Sequence[tuple[ParquetFiles, int]], read: ReadFile) -> pd.DataFrame:
    """Bring back something small from each file, as one frame."""
    from dask import compute, delayed

    return pd.concat(compute(*(delayed(read)(*each) for each in files)))


def divided(
    files: Sequence[tuple[ParquetFiles, int]], read: ReadFile, held: Mask
) -> tuple[Any, pd.DataFrame]:
    """Return the other rows as a Dask frame, and the held ones in memory."""
    from dask import compute, delayed
    from dask.dataframe import from_delayed

    def side(chosen: Mask) -> list[Any]:
        masks = np.split(chosen, [start for _, start in files[1:]])
        pairs = zip(files, map(np.packbits, masks), strict=True)
        return [delayed(_rows_of)(read, *each, bits) for each, bits in pairs]

    test = pd.concat(compute(*side(held)))
    return from_delayed(side(~held), meta=test.iloc[:0], verify_meta=False), test


def in_turn(client: Any, work: Callable[..., Any], files: Sequence[Any]) -> Iterator[Any]:
    """Yield each file's result in order, with no more under way than the workers can take up."""
    ahead, pending = sum(client.nthreads().values()), deque[Any]()
    for each in files:
        pending.append(client.submit(work, *each, pure=False))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _rows_of(read: ReadFile, file: ParquetFiles, start: int, bits: Any) -> pd.DataFrame:
    rows = read(file, start)
    return rows[np.unpackbits(bits, count=len(rows)).astype(bool)]
