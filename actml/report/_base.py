"""What every report has: a verdict, and its forms as one HTML page and as JSON."""

import base64
import io
import json
import re
import secrets
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

import actml
from actml import _forks
from actml._files import FilePath, write_atomically
from actml.report import _wording
from actml.report._listening import listen

_MOST_FACTOR_PLOTS, _MOST_TABLE_ROWS = 24, 300
_FILTERS = (
    "amount",
    "change",
    "share",
    "five_figures",
    "percent",
    "decimal",
    "p_value",
    "rough",
    "fine_percent",
)
_DRAWING = threading.Lock()  # the style is the whole process's
_STYLE = {
    "font.size": 9.5,
    "font.sans-serif": ["Helvetica Neue", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.edgecolor": "#8a94a0",
    "svg.fonttype": "none",  # the browser has fonts for every script; matplotlib does not
    "svg.hashsalt": "actml",  # the same figures give the same file
}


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


def render(template: str, **values: Any) -> str:
    """Return the page. The template escapes every value."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("actml.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {name: getattr(_wording, name) for name in _FILTERS}
    pictures, mark = [], secrets.token_hex(16)  # which no user's text could hold

    def picture(*args: Any, **options: Any) -> str:
        pictures.append(partial(_picture, *args, **options))
        return f"{mark}{len(pictures) - 1}{mark}"

    page = templates.get_template(template).render(
        **values,
        picture=picture,
        noise=_wording.NOISE,
        interval=_wording.interval,
        most_plots=_MOST_FACTOR_PLOTS,
        most_rows=_MOST_TABLE_ROWS,
        version=actml.__version__,
    )
    import_module("matplotlib.backends.backend_svg")  # once, and not in each copy of the process
    import_module("matplotlib.figure")
    pieces, drawn = page.split(mark), _forks.run_all(pictures)
    pieces[1::2] = [drawn[int(number)] for number in pieces[1::2]]
    return "".join(pieces)


def _picture(plot: Callable[..., Any], *args: Any, alone: bool, height: float = 3.8) -> str:
    """Return a plot as the address of an image, in which no script could run."""
    from matplotlib import style
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

    drawing = io.BytesIO()
    # Matplotlib warns of glyphs that its fonts lack, but it is the browser that draws the text.
    with _DRAWING, style.context(_STYLE, after_reset=True), listen():
        figure = Figure(figsize=(8.2 if alone else 5.4, height), layout="constrained")
        plot(*args, ax=figure.subplots())
        # Left to `savefig`, the layout would cost a second drawing of everything. The tight one
        # measures the labels once and not twice, but cannot place a colour bar.
        FigureCanvasSVG(figure)
        figure.set_dpi(72)
        is_simple = all(ax.get_subplotspec() for ax in figure.axes)
        figure.set_layout_engine(
            layout := TightLayoutEngine(pad=0.5) if is_simple else ConstrainedLayoutEngine()
        )
        layout.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(drawing, dpi=100, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return "data:image/svg+xml;base64," + base64.b64encode(_compact(drawing.getvalue())).decode()


def _compact(svg: bytes) -> bytes:
    """Cut places to a hundredth of a point, and drop idle names and spaces. Text is untouched."""

    def shorter(tag: re.Match[bytes]) -> bytes:
        return re.sub(rb"\s+", b" ", re.sub(rb"(\.\d\d)\d+", rb"\1", tag[0]))

    svg = re.sub(rb"<(?:path|use|text) [^>]*>", shorter, svg)
    return re.sub(rb"\n *(?=<)", b"", re.sub(rb'<g id="[^"]*">', b"<g>", svg))


def to_plain(value: Any) -> Any:
    """Turn tables into lists of rows, and blanks into None."""
    if isinstance(value, pd.DataFrame):
        return to_plain(value.reset_index(drop=value.index.names == [None]).to_dict("records"))
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
