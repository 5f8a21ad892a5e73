"""Write the scored rows, as delimited text or as Parquet."""

import codecs
import gzip
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from actml._files import open_atomically
from actml.io._read.buffers import bytes_of, has_any
from actml.io._read.column import is_text
from actml.io._read.numbers import Forms, marks_shown
from actml.io._read.source import Source
from actml.io._read.tidy import tidy_all

Write = Callable[[pa.Table], None]

_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet")
# What a spreadsheet may run as a formula. Signs on their own stay text.
_FORMULA = r"^\s*([=@]|[-+]+\s*[^-+\s])"
_NEGATIVE = r"^-\d+(\.\d+)?$"  # the usual number, which is cleared without a look at its form


def check_ending(path: Path) -> None:
    """Refuse a name that does not say which format to write."""
    if path.suffix and not path.name.lower().endswith(_ENDINGS):
        raise ValueError(f"--out {path} must end in {', '.join(_ENDINGS[:-1])} or {_ENDINGS[-1]}")


@contextmanager
def scored_file(path: Path, source: Source, added: list[str]) -> Iterator[Write]:
    """Give a function that writes batches. The file appears only if the block ends well."""
    name = path.name.lower()
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(open_atomically(path))
        if name.endswith(".parquet"):
            source.locate(source.names)  # refuses a name that is there twice
            yield _ParquetOutput(stream, [*source.names, *added], stack).write
            return
        if name.endswith(".gz"):
            packer = gzip.GzipFile("", "wb", compresslevel=3, fileobj=stream, mtime=0)
            stack.enter_context(packer)
            stream = cast(IO[bytes], packer)
        is_tabbed = name.removesuffix(".gz").endswith(".tsv")
        delimiter = "\t" if is_tabbed else ";" if source.delimiter == ";" else ","
        yield _TextOutput(stream, source, added, delimiter).write


class _ParquetOutput:
    def __init__(self, stream: IO[bytes], names: list[str], stack: ExitStack) -> None:
        self._stream, self._names, self._stack = stream, names, stack
        self._writer: parquet.ParquetWriter | None = None

    def write(self, batch: pa.Table) -> None:
        batch = batch.rename_columns(self._names)
        if self._writer is None:
            self._writer = self._stack.enter_context(
                parquet.ParquetWriter(self._stream, batch.schema)
            )
        self._writer.write_table(batch)


class _TextOutput:
    """Arrow's own writer quotes every text or none, so it gets only the batches that need none."""

    def __init__(self, stream: IO[bytes], source: Source, added: list[str], delimiter: str) -> None:
        self._stream, self._delimiter = stream, delimiter
        self._signs = f'{delimiter}"\r\n'  # for which a cell is quoted
        self._names = [*source.header, *added]
        marks = {source.options.decimal} if source.options.decimal else marks_shown(source.sample)
        is_comma = marks == {","} or (not marks and delimiter == ";")  # why else the semicolons?
        self._decimal = "," if is_comma and delimiter != "," else "."
        if source.needs_byte_order_mark:
            stream.write(codecs.BOM_UTF8)
        self.write(pa.table([[name] for name in self._names], names=self._names))

    def write(self, batch: pa.Table) -> None:
        columns = zip(self._names, batch.columns, strict=True)
        fields = [self._as_text(name, cells) for name, cells in columns]
        if not any(has_any(texts, self._signs) for texts in fields):
            layout = csv.WriteOptions(
                include_header=False, delimiter=self._delimiter, quoting_style="none"
            )
            rows = pa.BufferOutputStream()
            csv.write_csv(pa.table(fields, names=self._names), rows, layout)
            self._stream.write(rows.getvalue())
            return
        fields = [self._quoted(texts) for texts in fields]
        fields[-1] = pc.binary_join_element_wise(fields[-1], "", "\n")
        self._stream.write(bytes_of(pc.binary_join_element_wise(*fields, self._delimiter)).data)

    def _as_text(self, name: str, cells: pa.ChunkedArray) -> pa.Array:
        try:
            texts = cells.cast(pa.string()).combine_chunks().fill_null("")
        except pa.ArrowException:
            raise ValueError(
                f"column {name!r} holds {cells.type}, which a text file cannot; give --out a name "
                "that ends in .parquet"
            ) from None
        if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
            return texts if self._decimal == "." else pc.replace_substring(texts, ".", ",")
        return _defused(texts) if is_text(cells) or pa.types.is_binary(cells.type) else texts

    def _quoted(self, texts: pa.Array) -> pa.Array:
        if not has_any(texts, self._signs):
            return texts
        special = pc.match_substring_regex(texts, f"[{self._signs}]")
        doubled = pc.replace_substring(texts, '"', '""')
        return pc.if_else(special, pc.binary_join_element_wise('"', doubled, '"', ""), texts)


def _defused(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before what a spreadsheet would take for a formula, but not a number."""
    if not has_any(texts, "=@+-"):
        return texts
    risky = np.array(pc.match_substring_regex(texts, _FORMULA))
    risky[risky.copy()] = ~np.array(pc.match_substring_regex(texts.filter(risky), _NEGATIVE))
    if not risky.any():
        return texts
    risky[risky.copy()] = ~Forms(tidy_all(texts.filter(risky))).are_numbers
    return pc.if_else(risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)
