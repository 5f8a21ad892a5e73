"""Open a file of any kind, and read it into a frame."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from actml._design.messages import Notice
from actml._files import FilePath, expand_home
from actml._parallel import map_blocks
from actml.io._read.column import ColumnReader
from actml.io._read.delimited import DelimitedFile
from actml.io._read.options import ReadOptions
from actml.io._read.parquet import ParquetFiles
from actml.io._read.source import Source
from actml.io._read.totals import RunningTotals
from actml.io._read.workbook import Workbook

_OTHER_FORMATS: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    (b"<?xml", b"<html", b"<HTML", b"<!DOCTYPE", b"<table"): "a web page or XML",
    b"%PDF": "a PDF",
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "compressed, but not by gzip",
}


def read_table(
    path: FilePath,
    columns: Iterable[str] | None = None,
    *,
    categorical: Iterable[str] = (),
    numeric: Iterable[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    missing: Iterable[str] = (),
    sheet: str | None = None,
    header_row: int | None = None,
    footer_rows: int | None = None,
) -> pd.DataFrame:
    r"""Read a table as people save it: CSV or TSV (gzipped or not), xlsx, or Parquet.

    The format, the encoding, the delimiter, the header and the way numbers are written are found
    from the file. What the file leaves open is an error that names the argument to settle it.

    Parameters
    ----------
    path : str or path
        A file, or a folder of Parquet files.
    columns : list of str, optional
        The columns to read; by default, all. Letter case, spaces and underscores need not match
        the file's, and the frame has the names as given here.
    categorical : list of str, optional
        Columns of codes, to keep as text. One with leading zeros is kept so anyway.
    numeric : list of str, optional
        Columns that must be numbers, even with leading zeros.
    encoding : str, optional
        The code page of a text file that has no byte-order mark, such as 'cp1250'.
    delimiter : str, optional
        What stands between fields. A comma, semicolon, tab or bar is found without it.
    decimal : {'.', ','}, optional
        The decimal mark, which tells 1.234 from 1,234.
    date_order : {'dmy', 'mdy'}, optional
        Whether 01/02/2024 is in February or in January.
    missing : list of str, optional
        Words that stand for an empty cell. By default none does, so region 'NA' is a region.
    sheet : str, optional
        The name of a workbook's sheet.
    header_row : int, optional
        The row of the columns' names, counted from 1 as in a spreadsheet.
    footer_rows : int, optional
        How many rows of totals and notes to leave off the end, not counting blank ones. 0 says
        that every row is data, whatever it looks like.

    Returns
    -------
    DataFrame
        A row for each row of data that is not blank.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> lines = ["Motor 2024", "", "Postcode;Region;Paid", "01234;NA;1.234,50 €", "20095;EU;(80)"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "claims.csv")
    ...     _ = path.write_text("\n".join(lines), encoding="utf-16")
    ...     read_table(path, ["postcode", "region", "paid"])
      postcode region    paid
    0    01234     NA  1234.5
    1    20095     EU   -80.0
    """
    words = _as_list("missing", missing) or None
    options = ReadOptions(
        encoding, delimiter, decimal, date_order, words, sheet, header_row, footer_rows
    )
    codes, numbers = _as_list("categorical", categorical), _as_list("numeric", numeric)
    names = None if columns is None else _as_list("columns", columns)
    if names == []:
        raise ValueError("columns is empty; leave it out to read them all")
    source = open_source(Path(path), options, [*(names or ()), *codes, *numbers])
    if both := set(source.locate(codes).values()) & set(source.locate(numbers).values()):
        raise ValueError(f"{source.names[both.pop()]!r} is in categorical and numeric; choose one")
    names = names or source.used_names()
    return read_columns(source, names, numbers=numbers, codes=codes).reset_index(drop=True)


def open_source(
    path: Path, options: ReadOptions, wanted: Collection[str], short_rows: bool = False
) -> Source:
    """Open a file by its content. The wanted columns help to find its sheet and its header."""
    path = expand_home(path)
    if path.is_dir():
        return ParquetFiles(path, options)
    if not path.is_file():
        raise ValueError(f"there is no file {path}; check the name and the folder")
    with path.open("rb") as stream:
        start = stream.read(16)
    for signature, kind in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise ValueError(f"{path} is {kind}; save it as plain xlsx, CSV or Parquet")
    if start.startswith(b"PAR1"):
        return ParquetFiles(path, options)
    if start.startswith(b"PK\3\4"):
        return Workbook(path, options, wanted)
    return DelimitedFile(path, options, wanted, short_rows)


def read_columns(
    source: Source,
    names: Sequence[str],
    *,
    numbers: Sequence[str] = (),
    codes: Sequence[str] = (),
    start: int = 0,
) -> pd.DataFrame:
    """Read the named columns. Each that is not in `numbers` or `codes` is what its cells are."""
    positions = source.locate(names)
    as_numbers, as_codes = source.locate(numbers).values(), source.locate(codes).values()
    cells = pa.concat_tables(source.batches(list(positions.values())))
    index, frame = data_row_index(start, len(cells)), {}

    def read_column(name: str) -> tuple[pd.Series, list[Notice]]:
        position = positions[name]
        notices: list[Notice] = []  # held back, so that they come in the columns' order
        reader = ColumnReader(source, name, position, notices.append)
        read = reader.codes if position in as_codes else reader.infer
        read = reader.numbers if position in as_numbers else read
        return read(cells[str(position)], index).copy(), notices  # Arrow's memory is read-only

    columns = map_blocks(read_column, list(positions))
    for name, (column, notices) in zip(positions, columns, strict=True):
        frame[name] = column
        for notice in notices:
            notice.warn()

    table = pd.DataFrame(frame, copy=False)
    totals = RunningTotals(source)
    totals.add(table)
    totals.check()
    return table


def data_row_index(n_before: int, n_rows: int) -> pd.RangeIndex:
    """Label rows so that an error in a model gives their place in the file."""
    return pd.RangeIndex(n_before + 1, n_before + n_rows + 1, name="data row")


def _as_list(argument: str, names: Iterable[str]) -> list[str]:
    if isinstance(names, str):
        raise ValueError(f"{argument} must be a list; write {argument}=[{names!r}]")
    return [str(name) for name in names]
