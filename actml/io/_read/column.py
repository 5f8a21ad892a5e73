"""Say what a column's cells mean: numbers, codes, dates or truth values."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from actml._design.columns import as_series, level_label
from actml._design.messages import Notice
from actml._types import Mask
from actml.io._read.dates import DATE, DateReader, find_dates
from actml.io._read.distinct import Distinct
from actml.io._read.numbers import Forms, NumberReader
from actml.io._read.source import Source
from actml.io._read.workbook import MERGED, UNCALCULATED

_TRUTH = "(?i:true|false)"
# Words for a missing number, which are no evidence that a column is text.
_NO_NUMBER = r"(?i:n/?a|nan|null|none|missing|unknown|[-.?]+)"
# A leading zero, or more digits than a float holds.
_CODE = r"0\d+|-?\d{16,}"
_FAULTS = {
    UNCALCULATED: "formulas that were never calculated; open the workbook in Excel and save it",
    MERGED: "cells merged with the one above; unmerge them and fill each",
    r"#(N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|##+)": (
        "spreadsheet errors; correct them, or if they stand for an empty cell give {missing}"
    ),
}


class ColumnReader:
    """Reads one column of a source, whole or batch by batch. Rows take the labels in `index`."""

    def __init__(
        self, source: Source, name: str, position: int, tell: Callable[[Notice], None] = Notice.warn
    ) -> None:
        self._name, self._options, self._tell = name, source.options, tell
        self.is_typed = source.declares_type(position)
        self._numbers = NumberReader(source.options, source.sample, source.delimiter)
        self._dates = DateReader(source.options)
        self._holds_truths: bool | None = None

    def numbers(self, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
        """Read cells that must be numbers. A column of true and false counts as 1 and 0."""
        if _are_numbers(cells):
            is_float = pa.types.is_floating(cells.type)  # the measures find ties by its precision
            return self._as_declared(cells if is_float else cells.cast("f8", safe=False), index)
        if not self._holds_truths and (bare := self._numbers.bare(cells)) is not None:
            self._holds_truths = False
            return bare.to_pandas().set_axis(index)
        found = self.distinct(cells, index)
        truths = found.match(_TRUTH)
        if self._holds_truths is None and len(truths):
            self._holds_truths = bool(truths.all())
        if self._holds_truths:
            self._refuse_strays(found, ~truths, "true and false")
            return found.expand(pa.array(found.match("(?i:true)").astype(float)))
        forms = Forms(found.texts)
        self._refuse_strays(found, ~forms.are_numbers, "numbers")
        return found.expand(self._numbers.plain(found, forms).cast(pa.float64()))

    def codes(self, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
        """Read the levels of a factor, as text."""
        if pa.types.is_dictionary(cells.type) or (self.is_typed and is_text(cells)):
            return self._as_declared(cells, index)
        found = self.distinct(cells, index)
        if not is_text(cells):
            return found.expand(found.texts)
        forms = Forms(found.texts)
        if forms.are_numbers.all() and "%" not in forms.units:
            self._warn_of_rounding(found)
            return found.expand(plain_labels(self._numbers.plain(found, forms)))
        if (dates := self.date_labels(found)) is not None:
            return found.expand(pa.array(dates))
        return self._words(found)

    def infer(self, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
        """Read a whole column as whatever its cells are, and refuse numbers mixed with words."""
        if self.is_typed or not is_text(cells):
            return self._as_declared(cells, index)
        if (bare := self._numbers.bare(cells, may_be_codes=True)) is not None:
            return bare.to_pandas().set_axis(index)
        found = self.distinct(cells, index)
        forms = Forms(found.texts)
        if forms.are_numbers.all():
            if found.match(_CODE).any() and found.match(r"-?\d+(\.0+)?").all():
                self._warn_of_stray_codes(found)
                return found.expand(plain_labels(found.texts))
            plain = self._numbers.plain(found, forms)
            are_whole = pc.all(pc.match_substring_regex(plain, r"^-?\d{1,18}$")).as_py()
            return found.expand(plain.cast(pa.int64() if are_whole else pa.float64()))
        if found.match(_TRUTH).all() and (found.codes >= 0).all():
            return found.expand(pa.array(found.match("(?i:true)")))

        words = ~forms.are_numbers & ~found.match(_NO_NUMBER)
        n_numbers, n_words = found.count(forms.are_numbers), found.count(words)
        if (dated := found.match(DATE)).any() and 2 * found.count(dated) > n_words + n_numbers:
            if (dates := self._dates.read(found)) is not None:
                return found.expand(pa.array(dates))
            self._warn_of_dates_as_text(found, n_words + n_numbers)
        if n_numbers > n_words and not (found.match(_CODE).any() and _have_one_width(found)):
            remedy = (
                f", or if they are codes give {self._options.spell('categorical', [self._name])}"
            )
            self._refuse_strays(found, ~forms.are_numbers, "numbers", remedy)
        return self._words(found)

    def distinct(self, cells: pa.ChunkedArray, index: pd.Index) -> Distinct:
        """Collect the cells as text, and refuse any that a spreadsheet failed to fill."""
        if not is_text(cells):
            codes, values = pd.factorize(as_series(self._without_missing(cells), self._name))
            values = values.to_numpy() if values.dtype.kind == "f" else values
            labels = pa.array([level_label(value) for value in values], pa.large_string())
            return Distinct(self._name, labels, labels, codes, index)
        found = Distinct.of(cells, self._name, index, self._options.missing or ())
        if pc.any(pc.starts_with(found.texts, "#")).as_py():
            for pattern, fault in _FAULTS.items():
                if (faulty := found.match(pattern)).any():
                    missing = self._options.spell("missing", [found.first(faulty)])
                    raise ValueError(
                        f"column {self._name!r} has {found.show(faulty)}, which are "
                        + fault.format(missing=missing)
                    )
        return found

    def number_labels(self, found: Distinct) -> list[str]:
        """Return texts that are all numbers, without their signs of currency and thousands."""
        return plain_labels(self._numbers.plain(found, Forms(found.texts))).to_pylist()

    def date_labels(self, found: Distinct) -> list[str] | None:
        """Return texts as 2024-01-31, or None unless all are dates."""
        dates = self._dates.read(found)
        return None if dates is None else [level_label(pd.Timestamp(date)) for date in dates]

    def _as_declared(self, cells: pa.ChunkedArray, index: pd.Index) -> pd.Series:
        cells = self._without_missing(cells)
        if pa.types.is_integer(cells.type) and cells.null_count:
            least, most = (end or 0 for end in pc.min_max(cells).as_py().values())
            if max(most, -least) > 2**53:  # beside a gap they would be floats, and be rounded
                cells = cells.cast(pa.string())
        return cells.to_pandas(date_as_object=False).set_axis(index)

    def _without_missing(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        """Empty the cells of a typed column that hold one of the user's words, such as -999."""
        if not self._options.missing or not (is_text(cells) or _are_numbers(cells)):
            return cells
        absent = pc.is_in(cells.cast(pa.string()), pa.array(self._options.missing))
        return pc.if_else(absent, None, cells)

    def _words(self, found: Distinct) -> pd.Series:
        labels = plain_labels(found.texts)
        self._warn_of_twins(labels.unique())
        return found.expand(labels)

    def _warn(self, text: str) -> None:
        self._tell(Notice(text))

    def _warn_of_twins(self, labels: pa.Array) -> None:
        keys = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(labels, "NFKD")), ". ")
        codes = keys.dictionary_encode().indices.to_numpy()
        if (twinned := np.bincount(codes)[codes] > 1).any():
            first, second = labels.filter(codes == codes[twinned.argmax()]).to_pylist()[:2]
            self._warn(
                f"column {self._name!r} has both {first!r} and {second!r}, which count as "
                "different levels; if they are one, spell them alike"
            )

    def _warn_of_stray_codes(self, found: Distinct) -> None:
        codes = found.match(_CODE)
        if found.rows(codes).mean() < 0.05 and not _have_one_width(found):
            self._warn(
                f"column {self._name!r} is read as codes only because of cells such as "
                f"{found.show(codes)}; if it holds numbers, correct those, and if not, give "
                f"{self._options.spell('categorical', [self._name])}"
            )

    def _warn_of_dates_as_text(self, found: Distinct, n_filled: int) -> None:
        resembling = find_dates(found, short_years=True)
        if 2 * found.count(resembling) <= n_filled:
            return
        stray, spell = ~find_dates(found), self._options.spell
        remedy = (
            f"correct it, or if it stands for no date give {spell('missing', [found.first(stray)])}"
        )
        if resembling[stray.argmax()]:
            remedy = "write years with four digits"
        self._warn(
            f"column {self._name!r} looks like dates, but is read as text because of cells such as "
            f"{found.show(stray)}; {remedy}; or for text give {spell('categorical', [self._name])}"
        )

    def _warn_of_rounding(self, found: Distinct) -> None:
        if (rounded := found.match(r"\d[.,]\d{1,5}E\+[1-9]\d")).any():
            self._warn(
                f"column {self._name!r} has codes such as {found.show(rounded)}, which a "
                "spreadsheet has rounded; export them again as text"
            )

    def _refuse_strays(self, found: Distinct, stray: Mask, kind: str, remedy: str = "") -> None:
        if not stray.any():
            return
        if found.match(_NO_NUMBER)[stray.argmax()]:
            missing = self._options.spell("missing", [found.first(stray)])
            remedy = f", or if it stands for an empty cell give {missing}{remedy}"
        if found.index[found.rows(stray)].tolist() == [1]:
            remedy = f"{remedy}; if that row holds units or more of the header, delete the row"
        raise ValueError(
            f"column {self._name!r} has text such as {found.show(stray)}, where {kind} are "
            f"expected; correct it{remedy}"
        )


def is_text(cells: pa.ChunkedArray) -> bool:
    """Tell whether a column is stored as text."""
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _are_numbers(cells: pa.ChunkedArray) -> bool:
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean
    return any(is_kind(cells.type) for is_kind in kinds)


def _have_one_width(found: Distinct) -> bool:
    """Tell whether the cells that are digits have the same number of them, as postcodes do."""
    return len(pc.utf8_length(found.texts.filter(found.match(r"\d+"))).unique()) == 1


def plain_labels(texts: pa.Array) -> pa.Array:
    """Spell levels as a model does: 3.0 as 3, and TRUE as True. 1.10 and 03 stay as they are."""
    scientific = pc.match_substring_regex(texts, r"^-?\d(\.\d+)?[eE][-+]0\d$")  # R writes 1e+05
    if pc.any(scientific).as_py():
        labels = [level_label(float(text)) for text in texts.filter(scientific).to_pylist()]
        texts = pc.replace_with_mask(texts, scientific, pa.array(labels, texts.type))
    texts = pc.replace_substring_regex(texts, r"^(-?\d+)\.0+$", r"\1")
    return pc.if_else(pc.match_substring_regex(texts, f"^{_TRUTH}$"), pc.ascii_title(texts), texts)
