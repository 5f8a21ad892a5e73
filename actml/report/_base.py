"""What every report has: a verdict, and the forms in which it is written."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from actml._files import FilePath, write_atomically


@dataclass(repr=False, eq=False, kw_only=True)
class Report(ABC):
    """A report, which prints as its verdict and its warnings."""

    title: str
    description: str
    verdict: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return "\n".join([*self.verdict, *(f"Warning: {text}" for text in self.warnings)])

    def to_html(self, path: FilePath | None = None) -> str:
        """Return one page that needs no other file, and write it if there is a path."""
        return _deliver(self._page(), path)

    def to_json(self, path: FilePath | None = None) -> str:
        """Return `to_dict` as JSON, and write it if there is a path."""
        return _deliver(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", path)

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data."""

    @abstractmethod
    def _page(self) -> str:
        """Return the HTML."""


def _deliver(text: str, path: FilePath | None) -> str:
    if path is not None:
        write_atomically(path, text.encode())
    return text
