"""The flags that say how to read a file: the arguments of `read_table`, by the same names."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from actml.io._read.options import ReadOptions

Encoding = Annotated[
    str | None, Option(metavar="NAME", help="A text file's code page, such as cp1250.")
]
Delimiter = Annotated[
    str | None, Option(metavar="MARK", help="What stands between fields, such as ';' or tab.")
]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy", help="How to read 01/02/2024.")]
Missing = Annotated[
    str | None, Option(metavar="A,B", help="Words that stand for an empty cell, such as NA.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet.")]
HeaderRow = Annotated[
    int | None, Option(metavar="N", help="The row of the columns' names, counted from 1.")
]
FooterRows = Annotated[
    int | None, Option(metavar="N", help="Rows of totals and notes to leave off the end.")
]


def options(
    encoding: Encoding,
    delimiter: Delimiter,
    decimal: Decimal,
    date_order: DateOrder,
    missing: Missing,
    sheet: Sheet,
    header_row: HeaderRow,
    footer_rows: FooterRows,
) -> "ReadOptions":
    """Gather the flags, so that an error names them as flags."""
    from actml.io._read.options import ReadOptions

    words = missing.split(",") if missing else None
    return ReadOptions(
        encoding, delimiter, decimal, date_order, words, sheet, header_row, footer_rows, True
    )
