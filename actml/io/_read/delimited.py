"""CSV and its kin.

Arrow parses each block whose rows and quotation marks are regular. Python's slower parser takes
any other block, since it forgives stray spaces and knows the line of a fault.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from actml._design.messages import Notice, count_of
from actml.io._read.buffers import has_any
from actml.io._read.footer import data_rows, is_blank, without_filler
from actml.io._read.header import SAMPLE_ROWS, find_header, guess_header, is_data
from actml.io._read.options import ReadOptions
from actml.io._read.source import Source
from actml.io._read.text import TextFile
from actml.io._read.tidy import TextRows, tidy

BLOCK_CHARACTERS = 2**22
_SAMPLE_CHARACTERS = 2**18
_LEAST_HALVED = 2**20  # bytes
# In a tie the earlier wins: a comma is the likeliest to stand inside a cell.
_DELIMITERS = "\t;|,"
# R's write.table quotes the names, and numbers the rows in a first column that has no heading.
_R_TABLE = re.compile(r'".*"\r?\n"\d+"')
_SPACED_NAMES = re.compile(r'(?:"[^"\n]*" )+"[^"\n]*"\r?\n')
_ROW_NAMES = (
    "or, if the first column holds row names as R writes them, start the header with a delimiter "
    "or write the file with row.names=FALSE"
)


class DelimitedFile(Source):
    """A text file. With `short_rows`, a row may stop before its last cells, as a triangle's do."""

    delimiter: str

    def __init__(
        self, path: Path, options: ReadOptions, wanted: Collection[str], short_rows: bool
    ) -> None:
        super().__init__(path, options)
        options.refuse_unused("a text file", "sheet")
        with closing(TextFile(path, options)) as file:
            start = file.read(_SAMPLE_CHARACTERS)
        self.needs_byte_order_mark = bool(file.encoding or file.guessed_word)
        n_rows = SAMPLE_ROWS + (options.header_row or 0)

        declared = re.match(r'"?sep=(.)"?(?=[\r\n])', start, re.IGNORECASE)  # a hint for Excel
        start = start[declared.end() :] if declared else start
        self.delimiter = options.delimiter or (declared[1] if declared else "")
        self.delimiter = self.delimiter or _guess_delimiter(start, wanted, n_rows)
        rows, last_lines = _first_rows(start, self.delimiter, n_rows)
        self.lacks_a_name = _lacks_a_name(rows)
        try:
            position = find_header(rows, wanted, path, options)
        except ValueError as error:
            if not self.lacks_a_name:
                raise
            raise ValueError(f"{error}; {_ROW_NAMES}") from None
        self.header_row, self._lines_above = position + 1, last_lines[position]
        self.sample = [row for row in rows[position + 1 :] if row and row != rows[position]]
        self.header = _fit_header(
            rows[position], self.sample[: -(options.footer_rows or 0) or None]
        )
        self._short_rows = short_rows

    def _batches(self, positions: Sequence[int]) -> Iterator[pa.Table]:
        with closing(TextFile(self.path, self.options)) as file:
            for _ in range(self._lines_above):
                file.read()
            parser, n_rows = _BlockParser(self, file, self._short_rows), 0
            for batch in data_rows(parser.blocks(), self.path, self.options, self.rows_apart):
                n_rows += len(batch)
                if parser.ragged is not None and parser.ragged[0] < n_rows:  # not in the footer
                    raise ValueError(parser.ragged[1])
                yield batch
        if file.guessed_word is not None:
            self.needs_byte_order_mark = True
            Notice(
                f"{self.path.name} is not in UTF-8, and was read in the Western European code "
                f"page; if {file.guessed_word!r} is spelt right, confirm that with "
                f"{self.options.spell('encoding', 'cp1252')}, and otherwise name its own"
            ).warn()
        if parser.n_swallowed:
            Notice(
                f"{count_of(parser.n_swallowed, 'line')} of {self.path.name} lie inside quoted "
                "cells, and were not read as rows; if they are rows, look for a stray quotation "
                "mark"
            ).warn()


class _BlockParser:
    """One pass over the lines below the header."""

    def __init__(self, source: DelimitedFile, file: TextFile, short_rows: bool) -> None:
        self._source, self._file, self._short_rows = source, file, short_rows
        self._schema = pa.schema((str(j), pa.string()) for j in range(len(source.header)))
        self._n_rows = self.n_swallowed = 0
        self.ragged: tuple[int, str] | None = None  # the first such row's position, and its error

    def blocks(self) -> Iterator[pa.Table]:
        """Yield the rows that are not blank."""
        while True:
            lines_before = self._file.n_lines
            if not (text := self._file.read(BLOCK_CHARACTERS)):
                return
            block = self._parse_regular(text)
            if block is None:
                block = self._parse_irregular(text, lines_before)
            if '"' in text and self._file.n_lines - lines_before >= len(block):
                self._count_swallowed(block)
            self._n_rows += len(block)
            yield block

    def _parse_regular(self, text: str) -> pa.Table | None:
        delimiter = f"\\x{ord(self._source.delimiter):02x}"
        cell = f'(?:"(?:[^"]|"")*"|[^"{delimiter}\\r\\n]*)'
        regular = f"^{cell}(?:[{delimiter}\\r\\n]{cell})*$"
        # In Arrow's own memory, which its threads can free while Python is shutting down.
        content, has_quotes = pa.scalar(text), '"' in text
        if has_quotes and not pc.match_substring_regex(content, regular).as_py():
            return None
        # Each half gets a thread. With more parts, Arrow would refuse a line that spans three.
        size = content.as_buffer().size
        is_halved = size > _LEAST_HALVED and not has_quotes
        try:
            block = arrow_csv.read_csv(
                pa.BufferReader(content.as_buffer()),
                arrow_csv.ReadOptions(
                    column_names=self._schema.names,
                    block_size=(size // 2 if is_halved else size) + 1,
                    use_threads=is_halved,
                ),
                arrow_csv.ParseOptions(
                    delimiter=self._source.delimiter, newlines_in_values=has_quotes
                ),
                arrow_csv.ConvertOptions(column_types=self._schema, check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        return without_filler(block, self._source.header)

    def _parse_irregular(self, text: str, lines_before: int) -> pa.Table:
        rows: list[list[str]] = []
        width = len(self._schema)
        for line, row in self._records(text, lines_before):
            if is_blank(row) or (row == self._source.header and sum(map(bool, row)) > 1):
                continue
            if len(row) > width or (len(row) < width and not self._short_rows):
                self.ragged = self.ragged or (self._n_rows + len(rows), self._describe(line, row))
            rows.append(row if len(row) == width else (row + [""] * width)[:width])
        columns = list(zip(*rows, strict=True)) or [()] * width
        return pa.table(columns, schema=self._schema)

    def _records(self, text: str, lines_before: int) -> Iterator[tuple[int, list[str]]]:
        """Yield each row with its line, reading on if the block ends inside a quoted cell."""
        lines = io.StringIO(text, newline="").readlines()

        def feed() -> Iterator[str]:
            yield from lines
            yield from iter(self._file.read, "")
            raise csv.Error

        reader = _reader(feed(), text, self._source.delimiter)
        while (n_read := reader.line_num) < len(lines):
            try:
                yield lines_before + n_read + 1, next(reader)
            except csv.Error:
                raise ValueError(
                    f"line {lines_before + n_read + 1} of {self._source.path} opens a quotation "
                    "that is never closed; remove the stray quotation mark"
                ) from None

    def _describe(self, line: int, row: list[str]) -> str:
        source, width = self._source, len(self._schema)
        remedy = "add the missing cells, or check that the file is complete"
        if len(row) > width:
            remedy = f"put quotation marks round any cell that holds {source.delimiter!r}"
            remedy += f"; {_ROW_NAMES}" if source.lacks_a_name else ""
        return (
            f"line {line} of {source.path} has {count_of(len(row), 'cell')} where the header in "
            f"row {source.header_row} has {width}: {source.delimiter.join(row)[:80]!r}; {remedy}; "
            f"or, if it is a note under the table, count such rows in "
            f"{source.options.name('footer_rows')}"
        )

    def _count_swallowed(self, block: pa.Table) -> None:
        """Count the lines in cells that hold a whole row's delimiters, as stray quotes make."""
        for cells in block.columns:
            if not any(has_any(chunk, "\r\n") for chunk in cells.chunks):
                continue
            breaks = pc.count_substring_regex(cells, "\r\n|\r|\n")
            delimiters = pc.count_substring(cells, self._source.delimiter)
            rows = pc.greater_equal(delimiters, len(self._schema) - 1)
            self.n_swallowed += pc.sum(breaks.filter(rows), min_count=0).as_py()


def _reader(lines: Iterator[str], text: str, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=' "' in text)


def _first_rows(text: str, delimiter: str, n_rows: int) -> tuple[list[list[str]], list[int]]:
    """Return rows, of which blank ones have no cells, and the line on which each ends."""
    reader = _reader(io.StringIO(text, newline=""), text, delimiter)
    rows, last_lines = [], []
    with suppress(csv.Error):  # an endless cell, which the pass over the rows will name
        for row in islice(reader, n_rows):
            rows.append([] if is_blank(row) else row)
            last_lines.append(reader.line_num)
    if _lacks_a_name(rows) and _R_TABLE.match(text):
        numbers = [row[0] for row in rows[1:] if row]
        # With commas between fields, the cell too many could be the decimals of 12,5.
        may_be_split = delimiter == "," and all(row[-1].isdigit() for row in rows[1:] if row)
        if len(set(filter(str.isdigit, numbers))) == len(numbers) and not may_be_split:
            rows[0].insert(0, "")
    return rows, last_lines


def _lacks_a_name(rows: TextRows) -> bool:
    """Tell whether every row has one cell more than the first, and not just a last delimiter."""
    below = [row for row in rows[1:] if row]
    return any(row[-1] for row in below) and {len(row) - 1 for row in below} == {len(rows[0])}


def _guess_delimiter(text: str, wanted: Collection[str], n_rows: int) -> str:
    """Return the delimiter under which most rows fit a header."""
    if _SPACED_NAMES.match(text):
        return " "

    def fit(delimiter: str) -> tuple[int, int]:
        rows = _first_rows(text, delimiter, n_rows)[0]
        position = guess_header(rows, wanted)
        if position is None or len(rows[position]) < 2 or is_data(rows[position]):
            return 0, int(bool(rows) and len(rows[0]) > 1)
        width = len(rows[position])
        widths = [len(row) for row in rows[position:] if row]
        return max(sum(1 if n > 1 else -1 for n in widths), 1), widths.count(width)

    return max(_DELIMITERS, key=fit)


def _fit_header(header: list[str], rows: TextRows) -> list[str]:
    """Allow for a delimiter at the end of the header only, or of every row but the header.

    One row with a cell too many is no such case: an unquoted comma may have shifted its cells.
    """
    widths = {len(row) for row in rows}
    if len(widths) != 1:
        return header
    (width,) = widths
    spare = [*header[width:], *(cell for row in rows for cell in row[len(header) :])]
    return header if tidy("".join(spare)) else (header + [""] * width)[:width]
