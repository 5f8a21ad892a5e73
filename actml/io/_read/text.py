"""Decode a text file, gzipped or not, in blocks of whole lines."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import numpy as np

from actml.io._read.options import ReadOptions

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LONGEST_LINE = 2**24
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[^\0-\x7f\udc80-\udcff]")
_NOT_ASCII = re.compile("[^\0-\x7f]+")
# Western European text has a few accents inside words of ASCII letters, and some common signs.
# Any other script, read in its code page, comes out as runs of accents or as rare signs.
_SIGNS = "[€£°§©®µ²ºª]"
_STOPS = "[«»–—‘’“”„…\u00a0]*"  # noqa: RUF001
_ACCENTS = "[À-ÖØ-öø-ÿŠŒŽšœžŸ]"
_WESTERN = re.compile(f"{_STOPS}(?:{_SIGNS}|[àèéåÀ]|(?P<in_word>{_ACCENTS}{{1,3}}))?{_STOPS}")


class TextFile:
    """An open file that counts its lines, and names the one that cannot be decoded."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self.n_lines = 0
        self.guessed_word: str | None = None  # the first that was taken to be in cp1252
        self._has_utf8 = False
        with path.open("rb") as stream:
            opener: Callable = gzip.open if stream.read(2) == b"\x1f\x8b" else open
        with opener(path, "rb") as stream:
            try:
                start = stream.read(1024)
            except (OSError, EOFError, zlib.error) as error:
                self._refuse_damage(error)
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self.encoding = marked or options.encoding or _unmarked_utf16(start)
        if self.encoding is None and re.search(b"[\1-\x08]", start) and b"\0" in start:
            raise ValueError(f"{path} is not a table; save it as CSV, xlsx or Parquet")
        self._stream = io.TextIOWrapper(
            opener(path, "rb"), self.encoding or "utf-8", errors="surrogateescape", newline=""
        )

    def close(self) -> None:
        """Close the file."""
        self._stream.close()

    def read(self, size: int = 0) -> str:
        """Return `size` characters and the rest of their line, or '' at the end of the file."""
        try:
            text, rest = self._stream.read(size), self._stream.readline(_LONGEST_LINE)
        except UnicodeError as error:
            raise ValueError(
                f"{self._path} is cut short or is not in {self.encoding}; copy it again, or "
                f"correct {self._options.name('encoding')}"
            ) from error
        except (OSError, EOFError, zlib.error) as error:
            self._refuse_damage(error)
        if len(rest) == _LONGEST_LINE:
            raise ValueError(
                f"{self._path} has a line of over {_LONGEST_LINE:,} characters, so it is not a "
                "table; save it as CSV, xlsx or Parquet"
            )
        text += rest
        if not text.isascii():
            text = self._settle_encoding(text)
        self.n_lines += _count_line_ends(text)
        return text

    def _settle_encoding(self, text: str) -> str:
        undecoded = _UNDECODED.search(text)
        if self.encoding is not None:
            if undecoded:
                self._refuse_bytes(text, undecoded.start(), f"is not in {self.encoding}")
            return text
        decoded = _DECODED.search(text)
        self._has_utf8 |= decoded is not None
        if self._has_utf8 and (stray := undecoded or (decoded if self.guessed_word else None)):
            self._refuse_bytes(text, stray.start(), "is only partly in UTF-8")
        if undecoded is None:
            return text
        western = text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        for run in _NOT_ASCII.finditer(western):
            if not _is_western(run):
                self._refuse_bytes(text, run.start(), "is not in UTF-8")
        self.guessed_word = self.guessed_word or _word_at(western, undecoded.start())
        return western

    def _refuse_bytes(self, text: str, position: int, fault: str) -> NoReturn:
        word = _UNDECODED.sub("?", _word_at(text, position))
        raise ValueError(
            f"{self._path} {fault}: line {self.n_lines + _count_line_ends(text[:position]) + 1} "
            f"has {word!r}; save it as UTF-8, or name its code page, as in "
            f"{self._options.spell('encoding', 'cp1252')} (Western Europe and the Americas), "
            "cp1250 (Central Europe), cp1251 (Cyrillic), cp932 (Japanese) or gbk (Chinese)"
        )

    def _refuse_damage(self, error: Exception) -> NoReturn:
        raise ValueError(f"cannot read {self._path} ({error}); copy or export it again") from error


def _unmarked_utf16(start: bytes) -> str | None:
    """Recognise UTF-16 by the zero in every other byte of Latin letters and digits."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_western(run: re.Match[str]) -> bool:
    found = _WESTERN.fullmatch(run[0])
    beside = run.string[max(run.start() - 1, 0) : run.end() + 1]
    return found is not None and (not found["in_word"] or bool(re.search("[A-Za-z]", beside)))


def _word_at(text: str, position: int) -> str:
    before, after = text[max(position - 20, 0) : position], text[position : position + 20]
    breaks = re.compile(r'[,;|"\t\r\n]')
    return breaks.split(before)[-1] + breaks.split(after)[0]


def _count_line_ends(text: str) -> int:
    content = np.frombuffer(text.encode(errors="replace"), np.uint8)  # quicker than str.count
    lone_returns = text.count("\r") - text.count("\r\n") if "\r" in text else 0
    return int(np.count_nonzero(content == ord("\n"))) + lone_returns
