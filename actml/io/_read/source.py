"""What every kind of file offers: a header, and batches of cells as they are written."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from actml._design.messages import suggestion
from actml.io._read.footer import RowsApart, are_blank
from actml.io._read.header import name_key
from actml.io._read.options import ReadOptions
from actml.io._read.tidy import TextRows, tidy


class Source(ABC):
    """A table in a file. In a batch, a column's name is its position: '0', '1' and so on."""

    header: list[str]
    sample: TextRows = ()  # the text in the first rows of data
    delimiter: str | None = None
    needs_byte_order_mark = False  # whatever wrote the file may not take UTF-8 for granted
    header_row: int | None = None

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.rows_apart: RowsApart = {}  # filled as the batches are read

    @abstractmethod
    def _batches(self, positions: Sequence[int]) -> Iterator[pa.Table]:
        """Yield the rows of data, with at least these columns."""

    def batches(self, positions: Sequence[int]) -> Iterator[pa.Table]:
        """Yield some columns of the rows of data, in order. No batch is empty."""
        n_rows = 0
        for batch in filter(len, self._batches(positions)):
            n_rows += len(batch)
            yield batch.select([str(position) for position in dict.fromkeys(positions)])
        if n_rows == 0:
            raise ValueError(f"{self.path} has a header but no rows; check how it was exported")

    def declares_type(self, position: int) -> bool:
        """Tell whether the text in a column is known to be text, whatever it looks like."""
        return False

    @cached_property
    def names(self) -> list[str]:
        """The header without stray spaces. A column with no name is called 'column 3'."""
        return [tidy(name) or f"column {j + 1}" for j, name in enumerate(self.header)]

    def used_names(self) -> list[str]:
        """Return the names, but for those of columns that have neither a heading nor a cell."""
        empty = {j for j, name in enumerate(self.header) if not tidy(name)}
        if empty:
            with warnings.catch_warnings(action="ignore"):  # reading the cells raises them again
                for batch in self.batches(list(empty)):
                    empty = {j for j in empty if are_blank(batch[str(j)]).all()}
                    if not empty:
                        break
        return [name for j, name in enumerate(self.names) if j not in empty]

    def has(self, name: str) -> bool:
        """Tell whether a column goes by this name."""
        return bool(self._matches(name))

    def locate(self, names: Sequence[str]) -> dict[str, int]:
        """Find columns, whatever their letter case and whatever stands between their words."""
        found: dict[int, str] = {}
        for name in dict.fromkeys(names):
            matches = self._matches(name)
            if not matches:
                raise ValueError(f"column {name!r} is not in {self.path}; {self._hint(name)}")
            if len(matches) > 1:
                raise ValueError(f"{self.path} has more than one column named {name!r}; rename one")
            if found.setdefault(matches[0], name) != name:
                raise ValueError(
                    f"{found[matches[0]]!r} and {name!r} are both column "
                    f"{self.names[matches[0]]!r} of {self.path}; spell it one way, or add the other"
                )
        return {name: position for position, name in found.items()}

    def require(self, names: Sequence[str], flags: str) -> None:
        """Refuse a file that lacks a column, and say which of a command's flags name them."""
        try:
            self.locate([name for name in names if not self.has(name)])
        except ValueError as error:
            fault = str(error) if str(error).endswith("?") else f"{error}."
            raise ValueError(f"{fault} Name its columns with {flags}") from None

    def _matches(self, name: str) -> list[int]:
        exact = [j for j, own in enumerate(self.names) if own == tidy(name)]
        return exact or [j for j, own in enumerate(self.names) if name_key(own) == name_key(name)]

    def _hint(self, name: str) -> str:
        hint = suggestion(name, self.names)
        if self.header_row is None or hint.endswith("?"):
            return hint
        if len(self.names) == 1 and self.delimiter is not None:
            return (
                f"its header reads as the one column {self.names[0][:60]!r}, so say what stands "
                f"between fields with {self.options.name('delimiter')}"
            )
        return (
            f"{hint}; or, if row {self.header_row} is not the header, give "
            f"{self.options.name('header_row')}"
        )
