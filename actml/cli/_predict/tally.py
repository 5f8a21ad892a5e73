"""Add up the warnings of many batches, so that each is given once for the whole file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from actml._design.messages import MOST_LISTED, count_of
from actml.cli._terminal import as_sentence

# The phrases of `faulty_rows` and `listing`, which are all that differs from batch to batch.
_ROWS = re.compile(r"([\d,]+) rows?( [^()]*)? \(first: (data row \d+)\)")
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LEVELS = re.compile(
    rf"(?<=unseen in training, )((?:(?:{_QUOTED})(?:, (?=['\"]))?)+)( and \S+ more)?"
)
# These describe one batch. The command counts the new levels of a group itself.
_SUPERSEDED = re.compile("no level of .* was seen in training|had no rows in training")


@dataclass
class _Entry:
    message: str
    n_rows: int = 0
    levels: dict[str, None] = field(default_factory=dict)
    has_more: bool = False

    def add(self, message: str) -> None:
        if levels := _LEVELS.search(message):
            named = [*(self.levels | dict.fromkeys(re.findall(_QUOTED, levels[1])))]
            self.has_more |= bool(levels[2]) or len(named) > MOST_LISTED
            self.levels = dict.fromkeys(named[:MOST_LISTED])
        if rows := _ROWS.search(message):
            self.n_rows += int(rows[1].replace(",", ""))

    def total(self) -> str:
        levels = ", ".join(self.levels) + (" and others" if self.has_more else "")
        count = count_of(self.n_rows, "row")
        message = _ROWS.sub(lambda m: f"{count}{m[2] or ''} (first: {m[3]})", self.message, 1)
        return _LEVELS.sub(lambda _: levels, message, 1)


class Tally:
    """Warnings that differ only in their rows and levels count as one."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take in the warnings of a block."""
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", UserWarning)
            yield
        for message in dict.fromkeys(str(warning.message) for warning in raised):
            if not _SUPERSEDED.search(message):
                kind = _ROWS.sub("", _LEVELS.sub("", message))
                self._entries.setdefault(kind, _Entry(message)).add(message)

    def sentences(self) -> list[str]:
        """Return each warning, with its rows counted over all the batches."""
        return [as_sentence(entry.total()) for entry in self._entries.values()]
