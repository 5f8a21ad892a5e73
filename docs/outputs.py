"""Run the manual's examples as the site is built, and show what they give.

A page's blocks run from top to bottom, in an empty folder. Each statement that prints, draws or has
a value is followed by its result, as in a notebook. CONTRIBUTING.md has the rules for a page.
"""

import ast
import contextlib
import functools
import html
import io
import math
import os
import pprint
import re
import shlex
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from actml.exceptions import DataWarning

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$|^<!-- (check): (.*?) -->$", re.M | re.DOTALL)
MAX_ROWS, MAX_COLUMNS, MAX_LINES = 14, 14, 60
# These calls are made for what they do, and their values say nothing.
QUIET_CALLS = {"fit", "set_params", "to_html", "to_json", "write_text"}


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Replace each block by the block with its results."""
    name = page.file.src_uri
    blocks = tuple((m[1] or m[3], m[2] or m[4] or "") for m in BLOCK.finditer(markdown))
    if not blocks or name.startswith("examples/"):  # the tests run those, on public data
        return markdown
    shown, made = _run_page(name, blocks)
    for link, content in made.items():
        files.append(File.generated(config, (Path(name).parent / link).as_posix(), content=content))
    replacements = iter(shown)
    return BLOCK.sub(lambda _: next(replacements), markdown)


@functools.cache  # so that `mkdocs serve` runs a page again only when its code changes
def _run_page(name: str, blocks: tuple[tuple[str, str], ...]) -> tuple[list[str], dict[str, bytes]]:
    started, session = time.perf_counter(), Session(name)
    plt.switch_backend("agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context("display.width", 120, "display.max_columns", MAX_COLUMNS),
    ):
        shown = [getattr(session, kind)(source) for kind, source in blocks]
    get_plugin_logger("outputs").debug(f"{name} ran in {time.perf_counter() - started:.1f} s")
    return shown, session.made


class Session:
    """One page's variables, and the pictures and reports that its examples have made."""

    def __init__(self, page: str) -> None:
        self.page = page
        self.variables: dict[str, Any] = {}
        self.made: dict[str, bytes] = {}
        self._written: set[tuple[Path, int]] = set()

    def python(self, source: str) -> str:
        """Run a block, and cut it after each statement that has a result."""
        lines, parts, start = source.splitlines(), [], 0
        for statement in ast.parse(source).body:
            code = "\n".join(lines[statement.lineno - 1 : statement.end_lineno])
            if results := self._execute(statement, code):
                parts += [_fence("python", lines[start : statement.end_lineno]), _box(results)]
                start = statement.end_lineno or 0
        if any(lines[start:]):
            parts.append(_fence("python", lines[start:]))
        return "\n\n".join(parts)

    def sh(self, source: str) -> str:
        """Run a tutorial's commands. Those of other pages name files that do not exist."""
        fence = _fence("sh", source.splitlines())
        if not self.page.startswith("tutorials/"):
            return fence
        printed = ""
        for command in source.replace("\\\n", "").splitlines():
            done = subprocess.run(
                [sys.executable, "-m", *shlex.split(command, comments=True)],
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                env={**os.environ, "COLUMNS": "100", "NO_COLOR": "1", "PYTHONUTF8": "1"},
            )
            if done.returncode:
                raise PluginError(f"{self.page}: `{command}` failed:\n{done.stdout}")
            printed += done.stdout
        return f"{fence}\n\n{_box([_text(printed), *self._downloads()])}"

    def check(self, claim: str) -> str:
        """Test what the prose says of a result."""
        if not eval(claim, {"Path": Path, **self.variables}):
            raise PluginError(f"{self.page}: `{claim}` no longer holds; rewrite the text beside it")
        return ""

    def _execute(self, statement: ast.stmt, code: str) -> list[str]:
        value, printed = None, io.StringIO()
        with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            if "# warns" in code:
                warnings.simplefilter("always", DataWarning)
            try:
                if isinstance(statement, ast.Expr):
                    expression = compile(ast.Expression(statement.value), self.page, "eval")
                    value = eval(expression, self.variables)
                else:
                    exec(compile(ast.Module([statement], []), self.page, "exec"), self.variables)
            except Exception as error:
                raise PluginError(f"{self.page}:\n{code}\n{traceback.format_exc()}") from error
        if "# warns" in code and not caught:
            raise PluginError(f"{self.page}: this no longer warns:\n{code}")

        results = [f'<p class="warns">{html.escape(f"Warning: {w.message}")}</p>' for w in caught]
        if printed.getvalue():
            results.append(_text(printed.getvalue()))
        if isinstance(statement, ast.Expr):
            results += self._values(statement.value, value)
        return [*results, *self._downloads()]

    def _values(self, node: ast.expr, value: Any) -> Iterator[str]:
        called = getattr(node.func, "attr", None) if isinstance(node, ast.Call) else None
        if isinstance(node, ast.Tuple):
            for part, each in zip(node.elts, value, strict=True):
                yield f'<p class="label">{html.escape(ast.unparse(part))}</p>'
                yield from self._values(part, each)
        elif value is None or called in QUIET_CALLS:
            return
        elif isinstance(value, pd.DataFrame | pd.Series):
            yield _table(value)
        elif figure := _figure(value):
            yield self._picture(figure, ast.unparse(node))
        else:
            yield _text(_plain(value))

    def _picture(self, figure: Figure, code: str) -> str:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=140, bbox_inches="tight")
        plt.close(figure)
        link = self._keep(f"{len(self.made) + 1}.png", image.getvalue())
        title = figure.axes[0].get_title("left") or figure.axes[0].get_title()
        alt, width = html.escape(title or f"The plot of {code}"), 90 * figure.get_figwidth()
        return f'<a href="{link}"><img src="{link}" alt="{alt}" width="{width:.0f}"></a>'

    def _downloads(self) -> list[str]:
        """Link the reports and workbooks that have been written since the last call."""
        paths = sorted(path for path in Path().rglob("*") if path.suffix in (".html", ".xlsx"))
        links = []
        for path in paths:
            if (version := (path, path.stat().st_mtime_ns)) not in self._written:
                self._written.add(version)
                link = self._keep(f"{len(self.made) + 1}-{path.name}", path.read_bytes())
                links.append(f'<a href="{link}">{path.as_posix()}</a>')
        return [f"<p>Open {' or '.join(links)}</p>"] if links else []

    def _keep(self, name: str, content: bytes) -> str:
        link = f"outputs/{Path(self.page).stem}-{name}"
        self.made[link] = content
        return link


def _fence(language: str, lines: list[str]) -> str:
    code = "\n".join(lines).strip("\n")
    return f"```{language}\n{code}\n```"


def _box(results: list[str]) -> str:
    return f'<div class="output" data-search-exclude>{"".join(results)}</div>'


def _figure(value: Any) -> Figure | None:
    if isinstance(value, np.ndarray | list | tuple) and len(value):
        return _figure(value[0])
    if isinstance(value, Axes):
        return value.figure
    return value if isinstance(value, Figure) else None


def _plain(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, dict):
        return pprint.pformat(value, width=100, sort_dicts=False)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim == 1:
        more = [f"… {len(value):,} in all"] if len(value) > MAX_ROWS else []
        return "[" + "  ".join(_numbers(pd.Series(value[:MAX_ROWS])) + more) + "]"
    with np.printoptions(precision=4, threshold=60, linewidth=100):
        return str(value)


def _text(text: str) -> str:
    lines = [line.rstrip() for line in text.strip("\n").splitlines()]
    if len(lines) > MAX_LINES:
        kept = MAX_LINES - 10
        lines = [*lines[:kept], f"… and {len(lines) - kept} more lines"]
    if len(lines) > 1 and all(line.endswith(".") and "  " not in line for line in lines):
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines)  # sentences, which may wrap
    return "<pre>" + html.escape("\n".join(lines)) + "</pre>"


def _table(table: pd.DataFrame | pd.Series) -> str:
    frame = table.to_frame(table.name or "") if isinstance(table, pd.Series) else table
    if frame.empty:
        return "<p>No rows</p>"
    text = frame.apply(_cells).to_html(
        border=0,
        max_rows=MAX_ROWS,
        max_cols=MAX_COLUMNS,
        show_dimensions="truncate",
        header=list(frame) != [""],
        index=not (frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))),
    )
    return re.sub(r">\s+<", "><", text)


def _cells(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        return pd.Series(_numbers(column), column.index)
    if column.dtype.kind in "iu" and not column.between(1900, 2100).all():  # a year has no comma
        return column.map("{:,}".format)
    return column.astype(str).where(column.notna(), "")


def _numbers(column: pd.Series) -> list[str]:
    """Give the typical number four digits, and the rest as many decimals if that shows them."""
    finite = column[np.isfinite(column)]
    typical = finite[finite != 0].abs().median() if finite.any() else 1
    most = min(max(3 - math.floor(math.log10(typical)), 0), 3)
    decimals = next((n for n in range(most) if finite.round(n).equals(finite)), most)

    def written(number: float) -> str:
        if math.isnan(number):
            return ""
        hidden = abs(number) < 10**-decimals and number != 0
        return f"{number:.2g}" if hidden else f"{number:z,.{decimals}f}"

    return [written(number) for number in column]
