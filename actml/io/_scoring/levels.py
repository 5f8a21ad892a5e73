"""Spell a file's levels as the model's training rows did."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa

from actml._design.columns import MISSING, level_label
from actml.io._read.column import ColumnReader, is_text, plain_labels
from actml.io._read.dates import DATE
from actml.io._read.numbers import Forms
from actml.io._read.tidy import tidy_all

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d*[1-9])?(e-\d+)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class LevelMatcher:
    """Gives a cell the level that it spells exactly, or else the only one that it can mean.

    03 means 3 only if every level is a plain number, as when training read the column as numbers.
    Among codes such as 01234, no cell gains or loses a zero.

    A model keeps no levels of a column that only its formulas read. The texts that they compare it
    with, `quoted`, are then all that shows how training spelt it.
    """

    def __init__(
        self, reader: ColumnReader, levels: Collection[str], quoted: Collection[str]
    ) -> None:
        self._reader, self._levels = reader, set(levels or quoted) - {MISSING}
        self._knows_missing = MISSING in levels
        self._is_verbatim = reader.is_typed and not levels
        self._blanks = [level for level in self._levels if not level.strip()]
        known = [level for level in self._levels if level.strip()]
        keys = _keys(pa.array(known, pa.large_string()))
        counts = Counter(keys)
        self._by_key = {k: level for k, level in zip(keys, known, strict=True) if counts[k] == 1}
        self._are_numbers = bool(keys) and Forms(pa.array(keys)).are_numbers.all()
        self._are_plain = bool(levels) and all(map(_PLAIN_NUMBER.fullmatch, keys))
        self._are_dates = bool(keys) and all(map(_ISO_DATE.match, keys))

    def read(self, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
        """Return each row's level. A cell that matches none keeps its text."""
        column = self._read_filled(cells, index)
        if not (self._blanks and is_text(cells)):
            return column
        # Training kept empty cells as text, which the reader takes for missing values.
        written = cells.cast(pa.string()).to_pandas().set_axis(index)
        if not self._reader.is_typed and not self._knows_missing and len(self._blanks) == 1:
            written = written.mask(written.fillna("").str.strip() == "", self._blanks[0])
        return column.astype(object).mask(written.isin(self._blanks), written)

    def _read_filled(self, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
        found = self._reader.distinct(cells, index)
        written = found.written.to_pylist()
        levels = [text if text in self._levels else None for text in written]
        if None not in levels or (self._is_verbatim and is_text(cells)):
            return found.expand(found.written)

        keys = np.array(_keys(found.texts), dtype=object)
        if self._are_numbers:
            numbers = Forms(found.texts).where(lambda form: form.marks and form.unit != "%")
            if is_text(cells) and numbers.any():
                keys[numbers] = self._reader.number_labels(found.only(numbers))
            if self._are_plain:
                keys[numbers] = [_by_value(key) for key in keys[numbers]]
        elif self._are_dates and not set(keys) <= self._by_key.keys():
            dates = found.match(DATE)
            if labels := self._reader.date_labels(found.only(dates)):
                keys[dates] = labels
        levels = [own or self._by_key.get(key, key) for own, key in zip(levels, keys, strict=True)]
        return found.expand(pa.array(levels))


def _keys(texts: pa.Array) -> list[str]:
    return plain_labels(tidy_all(texts)).to_pylist()


def _by_value(number: str) -> str:
    # A long whole number must not pass through a float.
    return str(int(number)) if number.lstrip("-").isdecimal() else level_label(float(number))
