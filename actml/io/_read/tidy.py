"""Remove from text the differences that nobody can see."""

import re
import unicodedata
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

TextRows = Sequence[Sequence[str]]

_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\u2060\ufeff]")
_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f]")


def tidy(text: str) -> str:
    """Trim a cell, make its spaces plain, and join accents to their letters."""
    if text.isascii() and text.isprintable():
        return text.strip()
    visible = _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text))
    return unicodedata.normalize("NFC", visible.strip())


def tidy_all(texts: pa.Array) -> pa.Array:
    """Tidy many cells, leaving to Python only those that are not plain ASCII."""
    texts = pc.ascii_trim_whitespace(texts)
    odd = pc.invert(pc.ascii_is_printable(texts))
    if not pc.any(odd).as_py():
        return texts
    tidied = [tidy(text) for text in texts.filter(odd).to_pylist()]
    return pc.replace_with_mask(texts, odd, pa.array(tidied, texts.type))
