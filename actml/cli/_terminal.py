"""One run of a command: its output files, its progress and what it prints."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from actml._files import check_writable, expand_home
from actml.cli._remedies import for_command
from actml.exceptions import DataWarning

if TYPE_CHECKING:
    from actml.report._base import Report

# For a terminal or pipe that lacks them. A minus that came out as ? would lose a figure's sign.
_STAND_INS = {"\u2212": "-", "\u2013": "-", "\u00d7": "x", "…": "...", "∞": "inf"}


class Run:
    """Checks the output paths before any work, and shows each step while it lasts."""

    def __init__(
        self,
        command: str,
        out: Path | None = None,
        json: Path | None = None,
        save: Path | None = None,
        inputs: Mapping[str, Path] | None = None,
    ) -> None:
        self._command, self._out, self._json, self.save = command, out, json, save
        check_outputs({"--out": out, "--json": json, "--save": save}, inputs or {})

        self._console = Console(markup=False, emoji=False, highlight=False)
        errors = Console(stderr=True)
        columns = (
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
        )
        self._progress = Progress(*columns, console=errors, transient=True, redirect_stdout=False)
        self._task = self._progress.add_task("Starting")
        self._stack, self._animated = ExitStack(), errors.is_terminal

    def __enter__(self) -> Self:
        if self._animated:
            self._stack.enter_context(self._progress)
        # The report has the warnings, and prints them once.
        self._stack.enter_context(warnings.catch_warnings(action="ignore", category=UserWarning))
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.close()

    def step(self, description: str) -> None:
        """Say what is happening now."""
        self._progress.update(self._task, description=description, refresh=self._animated)

    def deliver(
        self,
        report: "Report",
        rows: Sequence[Sequence[str]],
        facts: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """Write the files, and print the verdict with a short table, its head first."""
        self.step("Drawing the report")
        assert self._out is not None
        self.restate(report)
        report.to_html(self._out)
        if self._json is not None:
            report.to_json(self._json)
        self.show(report, rows, facts or {})
        self.say(f"Wrote {self._out}" + ("" if self._json is None else f" and {self._json}"))

    def restate(self, report: "Report") -> None:
        """Give a report's sentences the command's own remedies."""
        for texts in vars(report).values():
            if isinstance(texts, list) and all(isinstance(text, str) for text in texts):
                texts[:] = [for_command(text, self._command) for text in texts]

    def show(
        self, report: "Report", rows: Sequence[Sequence[str]], facts: Mapping[str, Sequence[str]]
    ) -> None:
        """Print a restated report's verdict, a short table, some facts and the warnings."""
        self.say(report.verdict[0], "bold")
        head, *body = ([*map(self._printable, row)] for row in rows)
        table = Table(head[0], box=box.SIMPLE_HEAD)
        for heading in head[1:]:
            table.add_column(heading, justify="right", no_wrap=True)
        for row in body:
            table.add_row(*row)
        self._console.print(table)
        for label, lines in facts.items():
            self.say(f"{label}: {' '.join(lines)}")
        for text in report.warnings:
            self.say(f"Warning: {text}", "yellow")

    def warn(self, messages: Sequence[str]) -> None:
        """Print warnings."""
        for text in messages:
            self.say(f"Warning: {for_command(text, self._command)}", "yellow")

    def say(self, text: str, style: str = "") -> None:
        """End the progress display, and print a line."""
        self._stack.close()
        self._console.print(self._printable(text), style=style)

    def _printable(self, text: str) -> str:
        """Give a terminal that cannot show a character a stand-in, not a crash."""
        text, encoding = text.replace("“", "'").replace("”", "'"), self._console.encoding
        for sign, stand_in in _STAND_INS.items():
            if not sign.encode(encoding, "ignore"):
                text = text.replace(sign, stand_in)
        return text.encode(encoding, "replace").decode(encoding)


@contextmanager
def data_warnings() -> Iterator[list[str]]:
    """Collect what a block warns of in the data, as sentences, each once."""
    sentences: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as raised:
        yield sentences
    messages = dict.fromkeys(str(w.message) for w in raised if w.category is DataWarning)
    sentences += map(as_sentence, messages)


def as_sentence(message: str) -> str:
    """Close a warning with a full stop, and open it with a capital unless it names a file."""
    word = message.split()[0]
    return f"{message[0].upper() if word.isalpha() else message[0]}{message[1:]}."


def check_outputs(outputs: Mapping[str, Path | None], inputs: Mapping[str, Path]) -> None:
    """Refuse files that cannot be written, or that would replace an input or one another."""
    taken = {expand_home(path).resolve(): role for role, path in inputs.items()}
    for flag, path in outputs.items():
        if path is None:
            continue
        place = expand_home(path).resolve()
        if place.is_dir():
            raise ValueError(f"{flag} {path} is a folder; give a file name")
        if place in taken:
            raise ValueError(f"{flag} would overwrite {taken[place]}; choose another")
        if any(folder in taken for folder in place.parents):
            raise ValueError(f"{flag} {path} is inside the folder that is read; choose another")
        check_writable(path)
        taken[place] = f"the file of {flag}"
