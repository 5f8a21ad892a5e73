"""What a user can say about a file, and how an error tells them to say it."""

import io
from dataclasses import dataclass

from actml._design.messages import check_count

_DELIMITERS = {"tab": "\t", "\\t": "\t"}


@dataclass
class ReadOptions:
    """The options of `read_table`. Whatever is None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: list[str] | None = None
    sheet: str | None = None
    header_row: int | None = None
    footer_rows: int | None = None
    are_flags: bool = False  # they were given on the command line

    def __post_init__(self) -> None:
        if self.encoding is not None and not _is_encoding(self.encoding):
            self._refuse("encoding", "the name of one, such as utf-8 or cp1252")
        if self.delimiter is not None:
            self.delimiter = _DELIMITERS.get(self.delimiter, self.delimiter)
            mark = self.delimiter
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                self._refuse("delimiter", "one punctuation mark such as ';', or the word tab")
        if self.decimal not in (None, ".", ","):
            self._refuse("decimal", "'.' or ','")
        if self.date_order not in (None, "dmy", "mdy"):
            self._refuse("date_order", "dmy or mdy")
        if self.header_row is not None:
            check_count(self.name("header_row"), self.header_row)
        if self.footer_rows is not None:
            check_count(self.name("footer_rows"), self.footer_rows, least=0)

    def name(self, option: str) -> str:
        """Return '--header-row' or 'header_row'."""
        return "--" + option.replace("_", "-") if self.are_flags else option

    def spell(self, option: str, value: str | int | list[str]) -> str:
        """Return '--header-row 3' or 'header_row=3'."""
        if not self.are_flags:
            return f"{option}={value!r}"
        word = ",".join(value) if isinstance(value, list) else str(value)
        return f"{self.name(option)} {word if word.replace('_', '').isalnum() else repr(word)}"

    def refuse_unused(self, kind: str, *options: str) -> None:
        """Refuse options that mean nothing for a kind of file."""
        for option in options:
            if getattr(self, option) is not None:
                raise ValueError(f"{self.name(option)} does not apply to {kind}; leave it out")

    def _refuse(self, option: str, expected: str) -> None:
        raise ValueError(f"{self.name(option)} must be {expected}, not {getattr(self, option)!r}")


def _is_encoding(name: str) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        return False
    return True
