"""One run of a command: its output files, its progress and what it prints."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol, Self

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from actml._files import check_folder


class Report(Protocol):
    """What a command hands back."""

    verdict: list[str]
    warnings: list[str]

    def to_html(self, path: Path) -> str:
        """Write the page."""

    def to_json(self, path: Path) -> str:
        """Write the figures."""


class Run:
    """Checks the output paths before any work, and shows each step while it lasts."""

    def __init__(self, out: Path, json: Path | None, source: Path | None = None) -> None:
        self._out, self._json = out, json
        taken = {} if source is None else {source.resolve(): "the input file"}
        for flag, path in (("--out", out), ("--json", json)):
            if path is None:
                continue
            check_folder(path)
            if path.is_dir():
                raise ValueError(f"{flag} {path} is a folder; give a file name")
            if path.resolve() in taken:
                raise ValueError(f"{flag} would overwrite {taken[path.resolve()]}; choose another")
            taken[path.resolve()] = f"the file of {flag}"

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
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", UserWarning)  # the report has them, and prints them once
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.close()

    def step(self, description: str) -> None:
        """Say what is happening now."""
        self._progress.update(self._task, description=description, refresh=self._animated)

    def deliver(self, report: Report, rows: Sequence[Sequence[str]]) -> None:
        """Write the files, and print the verdict with a short table, its head first."""
        self.step("Drawing the report")
        report.to_html(self._out)
        if self._json is not None:
            report.to_json(self._json)
        self._stack.close()

        console = Console(markup=False, emoji=False, highlight=False)

        def printable(text: str) -> str:
            # A terminal that cannot show a character gets a stand-in, not a crash.
            text = text.replace("“", "'").replace("”", "'")
            return text.encode(console.encoding, "replace").decode(console.encoding)

        def say(text: str, style: str = "") -> None:
            console.print(printable(text), style=style)

        say(report.verdict[0], "bold")
        table = Table(rows[0][0], box=box.SIMPLE_HEAD)
        for heading in rows[0][1:]:
            table.add_column(heading, justify="right", no_wrap=True)
        for row in rows[1:]:
            table.add_row(*map(printable, row))
        console.print(table)
        for text in report.warnings:
            say(f"Warning: {text}", "yellow")
        say(f"Wrote {self._out}" + ("" if self._json is None else f" and {self._json}"))
