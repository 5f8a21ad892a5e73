"""Read numbers as people write them: 1,234.50 or 1 234,50 € or (300) or 5%.

A million cells have only a few shapes, such as $9,999.99. Python reads the shapes, and Arrow then
converts the cells. A column that a program wrote, as -1234.5, goes to Arrow as it is.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from actml._types import Mask
from actml.io._read.buffers import bytes_of, offsets_of
from actml.io._read.distinct import Distinct
from actml.io._read.options import ReadOptions
from actml.io._read.tidy import TextRows, tidy

_MARK_NAMES = {".": "point", ",": "comma"}
_MINUS = "-−–"  # noqa: RUF001
_SPACERS = " '’"  # noqa: RUF001
# A lone letter is left out, since R82 is more often a region than an amount in rand.
_CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|S|R)?\$|[€£¥₹₩₽₺₪฿₦₱]|kr|zł|Kč"
    "|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|ZAR|BRL|MXN"
)
_PARTS = re.compile(rf"(\D*?)([.,]?\d(?:[\d.,{_SPACERS}]*\d)?\.?)([eE][-+]?\d+)?(\D*)")
# What may surround the digits, which stand as #, once spaces and the unit are gone.
_IS_NEGATIVE = {"#": False, "+#": False, "-#": True, "#-": True, "(#)": True}
_ACCOUNTING_ZERO = re.compile(f"({_CURRENCY}) *[{_MINUS}]|[{_MINUS}] +({_CURRENCY})")
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*{lakhs})(?:[{mark}]\d*)?"
    )
    for mark, other, lakhs in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}
# An engine size, a tariff class, a time or a month has a point even where commas mark decimals.
_LABEL = re.compile(r"(?:[1-9]\d?|0\d)\.(?:\d\d?|(?:19|20)\d\d)")
_TO_SHAPE = bytes.maketrans(b"012345678", b"9" * 9)
_FIRST_CELLS = 500  # in which a column of bare numbers must show its decimal point


class _Form(NamedTuple):
    """What a cell's shape says."""

    marks: str = ""  # the decimal marks under which it is a number
    has_mark: bool = False
    is_negative: bool = False
    unit: str = ""  # a currency or %
    is_bare: bool = False  # it has only digits, a minus in front, points and commas


@lru_cache(maxsize=2**12)
def _form_of(text: str) -> _Form:
    if zero := _ACCOUNTING_ZERO.fullmatch(text):
        return _Form(".,", unit=zero[1] or zero[2])
    if not (parts := _PARTS.fullmatch(text)) or re.search(r"(?![0-9])\d", text):
        return _Form()
    before, digits, exponent, after = parts.groups()
    around = re.sub(f"[{_MINUS}]", "-", f"{before}#{after}").replace(" ", "")
    units = re.findall(f"{_CURRENCY}|%$|%(?=\\)$)", around)
    sign = around.replace(units[0], "", 1) if units else around
    if sign not in _IS_NEGATIVE or (units and exponent):
        return _Form()
    return _Form(
        marks="".join(mark for mark, form in _DIGITS.items() if form.fullmatch(digits)),
        has_mark="." in digits or "," in digits,
        is_negative=_IS_NEGATIVE[sign],
        unit=units[0] if units else "",
        is_bare=before in ("", "-") and not after and not set(digits) & set(_SPACERS),
    )


def is_number(text: str) -> bool:
    """Tell whether a tidied cell is a number under either decimal mark."""
    return bool(_form_of(text).marks)


def marks_shown(rows: TextRows) -> set[str]:
    """Return the decimal marks that the columns of numbers prove."""
    return {mark for mark, _ in _proofs(rows)}


def _proofs(rows: TextRows) -> Iterator[tuple[str, str]]:
    """Yield a mark and a cell, for each that proves one in a column of numbers."""
    for column in zip_longest(*rows, fillvalue=""):
        marks = {text: _form_of(text).marks for text in map(tidy, set(column)) if text}
        if all(marks.values()):
            yield from ((mark, text) for text, mark in marks.items() if len(mark) == 1)


class Forms:
    """The form of each of some texts."""

    def __init__(self, texts: pa.Array) -> None:
        shapes = _shapes(texts).dictionary_encode()
        self._forms = [_form_of(shape) for shape in shapes.dictionary.to_pylist()]
        self._codes = shapes.indices.to_numpy()
        self.are_numbers = self.where(lambda form: form.marks)
        self.units = {form.unit for form in self._forms} - {""}

    def where(self, test: Callable[[_Form], object]) -> Mask:
        """Tell which texts have a form that passes a test."""
        return np.array([bool(test(form)) for form in self._forms], bool)[self._codes]

    def prove(self, mark: str) -> Mask:
        """Tell which texts are numbers under this decimal mark alone."""
        return self.where(lambda form: form.marks == mark)


def _shapes(texts: pa.Array) -> pa.Array:
    """Turn digits to 9, but keep a first 0, since 0,123 cannot be in thousands."""
    texts = pc.replace_substring_regex(texts, r"^(\D*)0", "\\1\1", max_replacements=1)
    *layout, content = texts.buffers()
    nines = content.to_pybytes().translate(_TO_SHAPE).replace(b"\1", b"0")
    return pa.Array.from_buffers(texts.type, len(texts), [*layout, pa.py_buffer(nines)])


def _has_fractions(numbers: pa.ChunkedArray) -> bool:
    return pc.any(pc.not_equal(numbers, pc.floor(numbers))).as_py()


def _has_codes(texts: pa.StringArray) -> bool:
    """Tell whether any bare number may be a code: it has 16 characters, or starts as 01 does."""
    content, offsets = bytes_of(texts), offsets_of(texts)
    lengths = np.diff(offsets)
    starts = offsets[:-1][lengths > 1] - offsets[0]
    zeros = starts[content.take(starts) == ord("0")]
    return bool(lengths.max(initial=0) >= 16 or (content[zeros + 1] != ord(".")).any())


class NumberReader:
    """Converts one column, and holds each batch to the decimal mark and unit of those before."""

    def __init__(self, options: ReadOptions, sample: TextRows, delimiter: str | None) -> None:
        self._options, self._sample, self._delimiter = options, sample, delimiter
        self._mark = options.decimal
        self._unit: str | None = None

    def bare(self, cells: pa.ChunkedArray, may_be_codes: bool = False) -> pa.ChunkedArray | None:
        """Convert cells such as 12, -0.5 and 1e-05 at once, or return None if any needs a look.

        The numbers are those of `plain`. They are floats, but where the cells `may_be_codes`, they
        are integers if all are written so.
        """
        if not pa.types.is_string(cells.type) or cells.null_count or self._unit == "%":
            return None
        if any(is_number(tidy(word)) for word in self._options.missing or ()):
            return None
        first = cells[:_FIRST_CELLS].combine_chunks()
        forms = Forms(first.filter(pc.not_equal(first, "")))
        if not forms.are_numbers.all():
            return None

        contents = [bytes_of(chunk) for chunk in cells.chunks]
        signs = b"".join(x.tobytes().translate(None, b"0123456789-") for x in contents)
        if signs.translate(None, b".eE+") or not any(map(len, contents)):
            return None
        if b"+" in signs and pc.any(pc.starts_with(cells, "+")).as_py():
            return None
        if b"." in signs and not self._has_decimal_point(forms):
            return None
        empty = pc.equal(pc.binary_length(cells), 0)
        texts = pc.if_else(empty, None, cells) if pc.any(empty).as_py() else cells
        try:
            numbers = texts.cast(pa.int64() if may_be_codes and not signs else pa.float64())
        except pa.ArrowInvalid:
            return None
        may_be_codes = may_be_codes and not (signs and _has_fractions(numbers))
        if may_be_codes and any(map(_has_codes, cells.chunks)):
            return None
        self._mark = "." if b"." in signs else self._mark
        return numbers

    def _has_decimal_point(self, forms: Forms) -> bool:
        """Tell whether the mark is known to be a point, or some cells and the file agree on it."""
        if self._mark is not None:
            return self._mark == "."
        # Only a comma, or a second point, can show that commas mark decimals.
        may_differ = any("," in x or x.count(".") > 1 for row in self._sample for x in row)
        if may_differ and "," in marks_shown(self._sample):
            return False
        return bool(forms.prove(".").any())

    def plain(self, cells: Distinct, forms: Forms) -> pa.Array:
        """Rewrite texts that are all numbers as 1234.50, with the digits that they have."""
        mark, texts = self._find_mark(cells, forms), cells.texts
        self._check_unit(cells, forms)
        if not forms.where(lambda form: form.is_bare).all():
            texts = pc.replace_substring_regex(texts, rf"^[^\d.,]+|\D+$|[{_SPACERS}]", "")
            texts = pc.if_else(pc.equal(texts, ""), "0", texts)
            signed = pc.utf8_replace_slice(texts, 0, 0, "-")
            texts = pc.if_else(forms.where(lambda form: form.is_negative), signed, texts)
        if forms.where(lambda form: form.has_mark).any():
            texts = pc.replace_substring(texts, "," if mark == "." else ".", "")
            texts = pc.replace_substring(texts, ",", ".")
        if "%" in forms.units:
            texts = pc.replace_substring_regex(texts, "$", "e-2")
        return texts

    def _find_mark(self, cells: Distinct, forms: Forms) -> str:
        proves = {mark: forms.prove(mark) for mark in _MARK_NAMES}
        shown = {mark for mark, texts in proves.items() if texts.any()}
        unclear = forms.where(lambda form: form.has_mark and len(form.marks) == 2)
        if self._mark is None and len(shown) == 2:
            self._mark = max(".,", key=lambda mark: cells.count(proves[mark]))
        elif self._mark is None and unclear.any():
            self._mark = self._settle(cells, unclear, shown)
        elif self._mark is None and shown:
            (self._mark,) = shown
        for other in shown - {self._mark}:
            raise ValueError(
                f"column {cells.name!r} is read with a decimal {_MARK_NAMES[self._mark or '.']}, "
                f"but has numbers such as {cells.show(proves[other])}; write them all one way, and "
                f"check {self._options.name('decimal')}"
            )
        return self._mark or "."

    def _settle(self, cells: Distinct, unclear: Mask, own: set[str]) -> str:
        """Choose the mark for numbers such as 1.234, if all the evidence agrees."""
        proofs = list(_proofs(self._sample))
        written = {mark for mark in _MARK_NAMES if (unclear & cells.match(f".*[{mark}].*")).any()}
        shown = own | {mark for mark, _ in proofs}
        if self._delimiter == ",":
            shown |= written & {"."}  # commas between fields go with decimal points
        if len(shown) == 1:
            (mark,) = shown
            are_labels = self._delimiter != "," and all(_LABEL.fullmatch(x) for _, x in proofs)
            seem_round = mark in written and self._seem_round(cells, unclear, mark)
            if own or not (are_labels or seem_round):  # other columns may be written another way
                return mark
        spell = self._options.spell
        raise ValueError(
            f"column {cells.name!r} has numbers such as {cells.show(unclear)}, and the file does "
            "not settle whether that mark separates thousands or decimals; give "
            f"{spell('decimal', '.')} or {spell('decimal', ',')}"
        )

    def _seem_round(self, cells: Distinct, unclear: Mask, mark: str) -> bool:
        """Tell whether 1.200 is likelier a round amount than 1.2 padded with zeros.

        Whatever pads 1.2 would pad 950 too, and semicolons between fields go with decimal commas.
        A single digit says nothing, since a base relativity is often typed as 1.
        """
        is_uneven = cells.match(r"[^.,]*[1-9]\d[^.,]*").any()
        ends_in_zero = (unclear & cells.match(r".*0\D*")).any()
        return bool(ends_in_zero and (is_uneven or (self._delimiter, mark) == (";", ".")))

    def _check_unit(self, cells: Distinct, forms: Forms) -> None:
        if self._unit is None and forms.units:
            self._unit = _form_of(cells.first(forms.where(lambda form: form.unit))).unit
        if self._unit is None:
            return
        other = forms.where(lambda form: form.unit not in ("", self._unit))
        if self._unit == "%":  # 5 beside 5% may be either 5% or 500%
            other |= forms.where(lambda form: not form.unit) & ~cells.match("[0.,]+")
        if other.any():
            raise ValueError(
                f"column {cells.name!r} has numbers in {self._unit} and others such as "
                f"{cells.show(other)}; write them all in one unit"
            )
