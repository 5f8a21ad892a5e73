"""One sheet of an Excel workbook, read whole."""

import datetime
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import pyarrow as pa

from actml._design.columns import level_label
from actml._design.messages import listing, suggestion
from actml.io._read.footer import data_rows, is_blank, without_filler
from actml.io._read.header import SAMPLE_ROWS, count_names, find_header, refuse_two_rows
from actml.io._read.options import ReadOptions
from actml.io._read.source import Source

# A full sheet of 20 columns unpacks to about 0.8 GB.
MAX_UNPACKED_BYTES = 10**9
MAX_CELLS = 25_000_000
# What stands in a cell that has no value. Like Excel's errors, they matter only if it is read.
UNCALCULATED, MERGED = "#UNCALCULATED!", "#MERGED!"

_TOO_LARGE = "save the sheet as CSV or Parquet, which have no limit"
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml/main"
_CONTROL = re.compile("_x(00[01][0-9A-Fa-f])_")  # how a workbook stores a carriage return
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


class Workbook(Source):
    """An xlsx file. A column of numbers or of dates keeps its type, and any other becomes text."""

    def __init__(self, path: Path, options: ReadOptions, wanted: Collection[str]) -> None:
        super().__init__(path, options)
        options.refuse_unused("a workbook", "encoding", "delimiter")
        awaits_calculation = _inspect(path)
        with _opened(path, formulas=True) as reader:
            sheet = self._choose_sheet(reader.wb, wanted)
            rows, formulas = self._read_cells(sheet)
            merges = list(_merged_ranges(reader, sheet.title))
        if formulas:
            with _opened(path, formulas=False) as reader:
                _fill_results(rows, formulas, reader.wb[sheet.title], awaits_calculation)

        start = rows[: SAMPLE_ROWS + (options.header_row or 0)]
        texts = [[_text(v) for v in row] for row in start]
        position = find_header([[] if is_blank(r) else r for r in texts], wanted, path, options)
        self._mark_merged(rows, merges, position + 1)
        columns = list(zip_longest(*rows[position:]))
        self.header_row, self.header = position + 1, [_text(column[0]) for column in columns]
        self.sample = [[v if isinstance(v, str) else "" for v in r] for r in start[position + 1 :]]
        arrays = {str(j): _as_array(c[1:], options.decimal) for j, c in enumerate(columns)}
        self._table = without_filler(pa.table(arrays), self.header)

    def _batches(self, positions: Sequence[int]) -> Iterator[pa.Table]:
        return data_rows([self._table], self.path, self.options, self.rows_apart)

    def _mark_merged(
        self, rows: list[list[Any]], merges: list[tuple[int, int, int, int]], header_row: int
    ) -> None:
        """Mark the cells under a merged one, which look filled on the screen but are empty."""
        for left, top, _, bottom in merges:
            covered = [row for row in rows[max(top, header_row) : bottom] if row]
            if not covered or not _has_cell(rows[top - 1], left):
                continue
            if top > header_row:
                for row in covered:
                    row += [None] * (left - len(row))
                    row[left - 1] = MERGED
            elif any(_has_cell(row, left) for row in rows[bottom:]):  # no note beside the table
                refuse_two_rows(bottom - 1, self.path, self.options)

    def _choose_sheet(self, book: Any, wanted: Collection[str]) -> Any:
        """Return the sheet that was named, or the only visible one that could be meant."""
        sheets, name = {sheet.title: sheet for sheet in book.worksheets}, self.options.sheet
        if name is not None:
            for title, sheet in sheets.items():
                if title.strip().casefold() == str(name).strip().casefold():
                    return sheet
            raise ValueError(f"{self.path} has no sheet {name!r}; {suggestion(str(name), sheets)}")

        def promise(sheet: Any) -> tuple[bool, bool, bool]:
            rows = islice(_rows_of(sheet), SAMPLE_ROWS)
            texts = [
                [_text(_value(cell)) for cell in row if cell.value is not None] for row in rows
            ]
            has_names = any(count_names(row, wanted) > len(set(wanted)) / 2 for row in texts)
            return has_names, sum(len(row) > 1 for row in texts) > 1, any(texts)

        visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
        promises = {sheet.title: promise(sheet) for sheet in visible or sheets.values()}
        best = [title for title, own in promises.items() if own == max(promises.values())]
        if len(best) > 1 and any(promises[best[0]]):
            raise ValueError(
                f"{self.path} has tables on the sheets {listing(best)}; choose one, as in "
                f"{self.options.spell('sheet', best[0])}"
            )
        return sheets[best[0]]

    def _read_cells(self, sheet: Any) -> tuple[list[list[Any]], set[tuple[int, int]]]:
        """Return the values, and the places of the formulas."""
        rows: list[list[Any]] = []
        formulas: set[tuple[int, int]] = set()
        width = 0
        for i, cells in enumerate(_rows_of(sheet)):
            row = [_value(cell) for cell in cells]
            formulas.update((i, j) for j, cell in enumerate(cells) if cell.data_type == "f")
            while row and row[-1] is None:
                row.pop()
            rows.append(row)
            width = max(width, len(row), 1)
            if len(rows) * width > MAX_CELLS:
                raise ValueError(
                    f"sheet {sheet.title!r} of {self.path} spans more than {MAX_CELLS:,} cells; "
                    f"delete any stray cells far from the table, or {_TOO_LARGE}"
                )
        return rows, formulas


def _inspect(path: Path) -> bool:
    """Refuse what is too large, and tell whether the writer left the formulas for Excel to do."""
    with _naming_damage(path), zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
        is_workbook = "xl/workbook.xml" in archive.namelist()
        if is_workbook and size <= MAX_UNPACKED_BYTES:
            settings = archive.read("xl/workbook.xml")
            if _STRICT in settings:
                raise ValueError(
                    f"{path} is a Strict Open XML workbook; in Excel, save it with the type "
                    "'Excel Workbook', or as CSV"
                )
            return bool(re.search(b'fullCalcOnLoad="(1|true)"', settings))
    if not is_workbook:
        raise ValueError(
            f"{path} is a zip archive, or a spreadsheet that is not xlsx; unpack it, or save it "
            "as xlsx or CSV"
        )
    raise ValueError(
        f"{path} unpacks to {size / 1e6:,.0f} MB, and the limit for a workbook is "
        f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB; {_TOO_LARGE}"
    )


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, SyntaxError, LookupError, TypeError) as error:
        raise ValueError(f"cannot read {path} ({error}); open it in Excel and save it") from error


@contextmanager
def _opened(path: Path, formulas: bool) -> Iterator[Any]:
    """Yield the reader behind `load_workbook`, which holds the archive as well as the book."""
    from openpyxl.reader.excel import ExcelReader  # slow to import

    # Given a name and not a stream, openpyxl judges by its ending.
    with _naming_damage(path), warnings.catch_warnings(), path.open("rb") as stream:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
        reader = ExcelReader(stream, read_only=True, data_only=not formulas, keep_links=False)
        with reader.archive:
            reader.read()
            yield reader


def _rows_of(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs understate them, which would lose rows
    return sheet.iter_rows()


def _value(cell: Any) -> Any:
    """Return a cell's value; or for a code formatted as 00000, the text that it shows."""
    value = cell.value
    if isinstance(value, str) and "_x00" in value:
        return _CONTROL.sub(lambda code: chr(int(code[1], 16)), value)
    if type(value) not in (int, float) or value < 0 or value % 1:
        return value
    layout = cell.number_format.replace("\\", "")
    if not layout.startswith("0") or not re.fullmatch("0[0 -]*0", layout):
        return value
    digits = list(str(int(value)).zfill(layout.count("0")))
    shown = [digits.pop() if place == "0" else place for place in reversed(layout)]
    return "".join([*digits, *reversed(shown)])


def _fill_results(
    rows: list[list[Any]], formulas: set[tuple[int, int]], sheet: Any, awaits_calculation: bool
) -> None:
    """Replace each formula by the result that was saved with it."""
    for i, cells in enumerate(_rows_of(sheet)):
        for j, cell in enumerate(cells):
            if (i, j) in formulas:
                is_unknown = cell.value is None and cell.data_type != "str"  # "" is a result
                rows[i][j] = UNCALCULATED if is_unknown else _value(cell)
    # XlsxWriter saves 0 as the result of every formula.
    if awaits_calculation and all(rows[i][j] == 0 for i, j in formulas):
        for i, j in formulas:
            rows[i][j] = UNCALCULATED


def _merged_ranges(reader: Any, title: str) -> Iterator[tuple[int, int, int, int]]:
    """Yield left, top, right and bottom, which openpyxl's streaming mode does not offer."""
    from openpyxl.utils import range_boundaries

    places = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    with reader.archive.open(places[title]) as stream:
        tail = b""
        while block := stream.read(2**20):
            for found in _MERGE.findall(tail + block):
                yield range_boundaries(found.decode())
            tail = block[-64:]


def _has_cell(row: list[Any], column: int) -> bool:
    return len(row) >= column and row[column - 1] not in (None, "")


def _as_array(values: Sequence[Any], decimal: str | None) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float} and all(abs(v) < 1e15 for v in values if v):
        return pa.array(values)
    if kinds == {datetime.datetime}:
        has_times = any(v.time() != datetime.time() for v in values if v)
        return pa.array(values) if has_times else pa.array(values).cast(pa.date32())
    # Beside numbers held as text, a true 1.234 gets a fourth decimal so as not to read as 1234.
    is_mixed = any(re.search(r"\d[.,]\d", v) for v in set(values) if isinstance(v, str))

    def write(value: Any) -> str:
        if not isinstance(value, float):
            return _text(value)
        text = re.sub(r"\.\d{3}$", r"\g<0>0", _text(value)) if is_mixed else _text(value)
        return text.replace(".", decimal or ".")

    return pa.array(map(write, values), pa.string())


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else level_label(value)
