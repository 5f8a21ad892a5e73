"""Keep blank rows, underlines, totals and notes out of the data."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from actml._types import Integers, Mask
from actml.io._read.buffers import bytes_of, offsets_of
from actml.io._read.options import ReadOptions
from actml.io._read.tidy import tidy

# The first rows that say 'total' or are blank in a column, by that sign and the column's position.
RowsApart = dict[tuple[str, int], list[int]]

_MOST_APART = 50

_ROWS_COMPARED = 10_000  # with the last, to see whether it stands out
_WORD = (
    "(?:grand |sub-? ?|zwischen|teil|gesamt)?"
    "(?:totals?|totale|totaal|totalt|sum|summe|gesamt|ergebnis)"
)
_TOTAL = rf"(?i)^\s*{_WORD}[\s:]*$"
_TOTAL_OF = rf"(?i)^\s*{_WORD}\b|\b{_WORD}[\s:]*$"  # 'Total 2024' or 'Urban Total'
_NO_GROUP = r"(?i)^\s*(?:null|all|\(all\))\s*$"  # what SQL and pivot tables write for a gap
_RULE_SIGNS, _RULE = "-=_+|:", "--|==|__"  # an underline has only those signs, and such a run
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
_PROSE = r"[^\W\d]{3}.*[ :]|[ :].*[^\W\d]{3}"


def is_blank(row: Sequence[str]) -> bool:
    """Tell whether a row is empty, or is only a line drawn in dashes."""
    text = tidy(" ".join(row))
    return not text or (not text.strip(_SPACES + _RULE_SIGNS) and bool(re.search(_RULE, text)))


def without_filler(batch: pa.Table, header: Sequence[str]) -> pa.Table:
    """Drop the rows that `is_blank` would, and the header where a new page repeats it."""

    def has_only_signs(cells: pa.ChunkedArray, _: int) -> Mask:
        if pa.types.is_string(cells.type) and not pc.all(pc.ascii_is_alnum(cells)).as_py():
            cells = pc.utf8_ltrim(cells, _SPACES + _RULE_SIGNS)
        return _are_empty(cells)

    def is_heading(cells: pa.ChunkedArray, j: int) -> Mask:
        if not pa.types.is_string(cells.type):
            return are_blank(cells) & (not header[j])
        return pc.equal(cells, header[j]).fill_null(False).to_numpy()

    dropped = np.zeros(len(batch), bool)
    if len(places := _rows_where_all(batch, has_only_signs)):
        columns = batch.take(places).columns
        dropped[places] = np.all([are_blank(cells) for cells in columns], axis=0)
        dropped[places] |= np.any([_match(cells, _RULE) for cells in columns], axis=0)
    if sum(map(bool, header)) > 1:
        dropped[_rows_where_all(batch, is_heading)] = True
    return batch.filter(~dropped) if dropped.any() else batch


def _rows_where_all(batch: pa.Table, test: Callable[[pa.ChunkedArray, int], Mask]) -> Integers:
    places = np.flatnonzero(test(batch.column(0), 0))
    for j in range(1, batch.num_columns):
        if len(places):
            places = places[test(batch.column(j).take(places), j)]
    return places


def data_rows(
    batches: Iterable[pa.Table], path: Path, options: ReadOptions, apart: RowsApart
) -> Iterator[pa.Table]:
    """Drop the footer that the user has counted, and refuse any total that its words give away.

    Rows that only their sums can give away are noted in `apart`, before their batch is yielded.
    """
    apart.clear()
    if options.footer_rows == 0:
        yield from batches
        return
    n_rows, end, batch = 0, None, None
    for following in _without_last(batches, options.footer_rows or 0):
        if batch is not None:  # a batch waits for the next, which shows that it is not the last
            _look_for_subtotals(batch, n_rows, path, options, apart)
            n_rows += len(batch)
            yield batch
        batch = following
        end = batch if end is None else pa.concat_tables([end, batch])
        end = end.slice(max(len(end) - _ROWS_COMPARED, 0))
    if batch is not None:
        if (sign := _sign_of_footer(end)) is not None:
            refuse_footer(sign, n_rows + len(batch), path, options)
        _look_for_subtotals(batch, n_rows, path, options, apart)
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


def _look_for_subtotals(
    batch: pa.Table, n_before: int, path: Path, options: ReadOptions, apart: RowsApart
) -> None:
    """Note the rows that stand apart, and refuse a total that shows without its sums."""
    blank = np.array([are_blank(cells) for cells in batch.columns])
    for j, cells in enumerate(batch.columns):
        labelled = np.flatnonzero(_search(cells, _TOTAL_OF, (b"tota", b"sum", b"gesamt", b"ergeb")))
        gaps = np.flatnonzero(blank[j] | _search(cells, _NO_GROUP, (b"null", b"all")))
        for sign, places in ("total", labelled), ("blank", gaps):
            rows = apart.setdefault((sign, j), [])
            rows += (n_before + places[: _MOST_APART - len(rows)]).tolist()
        if j and len(labelled):  # a total has no key of its own, as a claim for a total loss has
            labelled = labelled[~_are_unique(batch.column(0))[labelled] | blank[0, labelled]]
        if len(labelled) and (i := _plain_subtotal(cells, labelled, blank.T)) is not None:
            said = f"it says {cells[i].as_py().strip()[:60]!r}"
            refuse_subtotal(said, n_before + i + 1, path, options)


def _are_unique(cells: pa.ChunkedArray) -> Mask:
    return ~cells.to_pandas().duplicated(keep=False).to_numpy()


def _plain_subtotal(cells: pa.ChunkedArray, labelled: Integers, blank: Mask) -> int | None:
    """Find 'North Total' under 'North' with a gap more, or totals that alone have two gaps."""
    n_gaps = blank[:, ~blank.all(axis=0)].sum(axis=1)
    for i in labelled[(labelled > 0) & (n_gaps[labelled] > n_gaps[labelled - 1])][:_MOST_APART]:
        group = re.sub(_TOTAL_OF, "", cells[i].as_py()).strip(" :")
        if group and group == (cells[i - 1].as_py() or "").strip():
            return i
    sparse = labelled[n_gaps[labelled] > 1]
    others = np.delete(blank, sparse, axis=0)
    if len(sparse) and len(others) and (blank[sparse[0]] & ~others.any(axis=0)).sum() > 1:
        return sparse[0]
    return None


def _search(cells: pa.ChunkedArray, pattern: str, stems: Sequence[bytes]) -> Mask:
    """Match a pattern that needs one of some stems, whose absence clears most columns at once."""
    for content in _contents(cells):
        if content.max(initial=0) >= ord("A"):
            lower = (content | 32).tobytes()
            # A search for one letter is many times as quick as that for a stem.
            if any(all(letter in lower for letter in stem) and stem in lower for stem in stems):
                return _match(cells, pattern)
    return np.zeros(len(cells), bool)


def _contents(cells: pa.ChunkedArray) -> list[np.ndarray]:
    return [bytes_of(chunk) for chunk in cells.chunks] if pa.types.is_string(cells.type) else []


def refuse_subtotal(sign: str, row: int, path: Path, options: ReadOptions) -> NoReturn:
    """Say what gives a row away, and how to be rid of it or keep it."""
    raise ValueError(
        f"data row {row} of {path} looks like a total, as {sign}; delete such rows, or count "
        f"those under the table in {options.name('footer_rows')}; if every row is data, give "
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
    empty = _are_empty(cells)
    # As signed bytes, those of every kind of space are at most that of the plain one.
    if any(content.view(np.int8).min(initial=127) <= ord(" ") for content in _contents(cells)):
        empty = empty | pc.utf8_is_space(cells).fill_null(False).to_numpy()
    return empty


def _are_empty(cells: pa.ChunkedArray) -> Mask:
    if not pa.types.is_string(cells.type):
        return cells.is_null().to_numpy()
    if cells.null_count or len(cells) == 0:
        return pc.binary_length(cells).fill_null(0).to_numpy() == 0
    return np.concatenate([ends[1:] == ends[:-1] for ends in map(offsets_of, cells.chunks)])


def _match(cells: pa.ChunkedArray, pattern: str) -> Mask:
    if not pa.types.is_string(cells.type):
        return np.zeros(len(cells), bool)
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy()
