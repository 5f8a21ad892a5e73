"""Render a report as one HTML page, with its plots inside it."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import actml
from actml.report import _plots, _wording

if TYPE_CHECKING:
    from actml.report._report import HoldoutReport

_MOST_FACTOR_PLOTS, _MOST_TABLE_ROWS = 24, 300
_STYLE = {
    "font.size": 9.5,
    "font.sans-serif": ["Helvetica Neue", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.edgecolor": "#8a94a0",
    "svg.fonttype": "none",  # the browser has fonts for every script; matplotlib does not
    "svg.hashsalt": "actml",  # the same figures give the same file
}


def render(report: "HoldoutReport") -> str:
    """Return the page. The template escapes every value."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("actml.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "amount": _wording.amount,
        "decimal": _wording.decimal,
        "p_value": _wording.p_value,
    }
    return templates.get_template("holdout.html").render(
        report=report,
        relativities={name: table for name, table in report.relativities.items() if len(table)},
        picture=_picture,
        drawable=_plots.drawable_relativities,
        noise=_wording.NOISE,
        most_plots=_MOST_FACTOR_PLOTS,
        most_rows=_MOST_TABLE_ROWS,
        version=actml.__version__,
    )


def _picture(plot: Callable[..., Any], *args: Any, alone: bool, height: float = 3.8) -> str:
    """Return a plot as the address of an image, in which no script could run."""
    from matplotlib import style
    from matplotlib.figure import Figure

    drawing = io.BytesIO()
    with style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(8.2 if alone else 5.4, height), layout="constrained")
        plot(*args, ax=figure.subplots())
        figure.savefig(drawing, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
