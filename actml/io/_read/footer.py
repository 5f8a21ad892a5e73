"""Keep blank rows, totals and notes out of the data."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from actml._types import Mask
from actml.io._read.options import ReadOptions

_ROWS_COMPARED = 10_000  # with the last, to see whether it stands out
_WORD = "(?:grand |sub-? ?)?(?:totals?|totale|totaal|totalt|sum|summe|gesamt|gesamtergebnis)"
_TOTAL = rf"(?i)^\s*{_WORD}[\s:]*$"
_TOTAL_OF = rf"(?i)^\s*{_WORD}\b|\b{_WORD}[\s:]*$"  # 'Total 2024' or 'Urban Total'
_PROSE = r"[^\W\d]{3}.*[ :]|[ :].*[^\W\d]{3}"


def without_blank_rows(batch: pa.Table) -> pa.Table:
    """Drop the rows in which every cell is empty."""
    blank = np.ones(len(batch), bool)
    for cells in batch.columns:
        blank &= are_blank(cells)
        if not blank.any():
            return batch
    return batch.filter(~blank)


def data_rows(batches: Iterable[pa.Table], path: Path, options: ReadOptions) -> Iterator[pa.Table]:
    """Drop the footer that the user has counted, and refuse any that is left."""
    if options.footer_rows == 0:
        yield from batches
        return
    n_rows, end, batch = 0, None, None
    for following in _without_last(batches, options.footer_rows or 0):
        if batch is not None:  # a batch waits for the next, which shows that it is not the last
            _refuse_subtotals(batch, n_rows, path, options)
            n_rows += len(batch)
            yield batch
        batch = following
        end = batch if end is None else pa.concat_tables([end, batch])
        end = end.slice(max(len(end) - _ROWS_COMPARED, 0))
    if batch is not None:
        if (sign := _sign_of_footer(end)) is not None:
            refuse_footer(sign, n_rows + len(batch), path, options)
        _refuse_subtotals(batch, n_rows, path, options)
        yield batch


def _without_last(batches: Iterable[pa.Table], n_rows: int) -> Iterator[pa.Table]:
    held = None
    for batch in batches:
        held = batch if held is None else pa.concat_tables([held, batch])
        if (n_free := len(held) - n_rows) > 0:
            yield held.slice(0, n_free)
            held = held.slice(n_free)


def _sign_of_footer(rows: pa.Table) -> str | None:
    """Say what shows that the last row is not data, if anything does."""
    above, last = rows.slice(0, len(rows) - 1), rows.slice(len(rows) - 1)
    filled = [name for name in rows.column_names if not are_blank(last[name])[0]]
    gaps = [name for name in rows.column_names if name not in filled]
    n_new_gaps = sum(not are_blank(above[name]).any() for name in gaps) if len(above) else 0
    for name in filled:
        cell = last[name][0].as_py()
        if not isinstance(cell, str):
            continue
        label = _TOTAL_OF if n_new_gaps else _TOTAL
        is_total = (
            re.search(label, cell) and len(above) > 1 and not _match(above[name], _TOTAL).any()
        )
        is_note = len(filled) == 1 and n_new_gaps > 1 and re.search(_PROSE, cell)
        if is_total or is_note:
            return f"it says {cell.strip()[:60]!r}"
    return None


def _refuse_subtotals(batch: pa.Table, n_before: int, path: Path, options: ReadOptions) -> None:
    """Refuse rows that say 'total' and alone leave some columns empty."""
    blank = np.column_stack([are_blank(cells) for cells in batch.columns])
    blank = blank[:, ~blank.all(axis=0)]
    places = np.flatnonzero(blank.sum(axis=1) > 1)
    if len(places) == 0:
        return
    for cells in batch.take(places).columns:
        labelled = _match(cells, _TOTAL_OF)
        if not labelled.any():
            continue
        others = np.delete(blank, places[labelled], axis=0)
        first = int(labelled.argmax())
        if len(others) and (blank[places[first]] & ~others.any(axis=0)).sum() > 1:
            raise ValueError(
                f"data row {n_before + places[first] + 1} of {path} looks like a total, as it says "
                f"{cells[first].as_py().strip()[:60]!r}; delete such rows, or count those under "
                f"the table in {options.name('footer_rows')}; if every row is data, give "
                f"{options.spell('footer_rows', 0)}"
            )


def refuse_footer(sign: str, row: int, path: Path, options: ReadOptions) -> NoReturn:
    """Say what gives the last row away, and how to leave it out or keep it."""
    raise ValueError(
        f"the last row of {path} (data row {row}) looks like a total or a note, as {sign}; leave "
        f"it out with {options.spell('footer_rows', (options.footer_rows or 0) + 1)}, or if every "
        f"row is data give {options.spell('footer_rows', 0)}"
    )


def are_blank(cells: pa.ChunkedArray) -> Mask:
    """Tell which cells are empty or hold only spaces."""
    if not pa.types.is_string(cells.type):
        return cells.is_null().to_numpy()
    empty = pc.or_(pc.equal(pc.binary_length(cells), 0), pc.utf8_is_space(cells))
    return empty.fill_null(True).to_numpy()


def _match(cells: pa.ChunkedArray, pattern: str) -> Mask:
    if not pa.types.is_string(cells.type):
        return np.zeros(len(cells), bool)
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy()
