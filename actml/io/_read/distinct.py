"""A column of text as its distinct cells, so that each is looked at once."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from actml._design.messages import faulty_rows
from actml._types import Integers, Mask
from actml.io._read.tidy import tidy, tidy_all


@dataclass(frozen=True)
class Distinct:
    """Tidied texts, none of them empty, and each row's position among them."""

    name: str
    texts: pa.Array
    written: pa.Array  # the same, before they were tidied
    codes: Integers  # -1 for a row that has none of the texts
    index: pd.Index

    @classmethod
    def of(
        cls, cells: pa.ChunkedArray, name: str, index: pd.Index, missing: Collection[str]
    ) -> Self:
        """Collect a column's texts, other than the words that stand for an empty cell."""
        cells = cells if pa.types.is_string(cells.type) else cells.cast(pa.large_string())
        encoded = cells.dictionary_encode().combine_chunks()
        written = encoded.dictionary.cast(pa.large_string())
        codes = encoded.indices.fill_null(-1).to_numpy()
        texts = tidy_all(written)
        if pc.any(pc.starts_with(texts, '="')).as_py():  # how exports keep Excel off 01234
            texts = pc.replace_substring_regex(texts, '^="([^"]*)"$', r"\1")
        found = cls(name, texts, written, codes, index)
        empty = pc.is_in(found.texts, pa.array(["", *map(tidy, missing)], pa.large_string()))
        return found.only(~empty.to_numpy(zero_copy_only=False))

    def only(self, kept: Mask) -> Self:
        """Keep some texts, and treat the rows of the others as empty."""
        if kept.all():
            return self
        codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[self.codes]
        texts, written = self.texts.filter(kept), self.written.filter(kept)
        return type(self)(self.name, texts, written, codes, self.index)

    def match(self, pattern: str) -> Mask:
        """Tell which texts have a pattern from end to end."""
        found = pc.match_substring_regex(self.texts, f"^(?:{pattern})$")
        return found.to_numpy(zero_copy_only=False)

    def rows(self, chosen: Mask) -> Mask:
        """Tell which rows have one of some texts."""
        return np.append(chosen, False)[self.codes]

    def count(self, chosen: Mask) -> int:
        """Count the rows that have one of some texts."""
        return int(np.count_nonzero(self.rows(chosen))) if chosen.any() else 0

    def first(self, chosen: Mask) -> str:
        """Return the earliest of some texts, cut to a length for messages."""
        return self.texts[int(chosen.argmax())].as_py()[:60]

    def show(self, chosen: Mask) -> str:
        """Return "'n/a' in 4 rows (first: data row 7)"."""
        return f"{self.first(chosen)!r} in {faulty_rows(self.rows(chosen), self.index)}"

    def expand(self, values: pa.Array) -> pd.Series:
        """Return the column, given a value for each text."""
        empty = self.codes < 0
        rows = values.take(pa.array(self.codes, mask=empty if empty.any() else None))
        return rows.to_pandas().set_axis(self.index)
