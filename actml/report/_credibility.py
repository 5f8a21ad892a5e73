"""Plots of a mixed model's credibility."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml.metrics._estimators import unwrap
from actml.report._drawing import COLOURS, GREY, INK, axes, finish, plain
from actml.report._wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1500
_WIDE_RANGE = 10


def plot_shrinkage(model: Any, grouping: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each level's own relativity, and the one that credibility leaves it, against its weight.

    Parameters
    ----------
    model : GLMMCredibility
        Fitted; or a pipeline or search that ends in one.
    grouping : str, optional
        As in `GLMMCredibility.credibility_table`.
    ax : matplotlib axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib axes
        Of over 1,500 levels, an even sample by weight is drawn.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml import GLMMCredibility
    >>> model = GLMMCredibility(["town"], family="poisson").fit({"town": [1, 2, 3]}, [2, 9, 30])
    >>> plot_shrinkage(model, ax=Figure().subplots()).get_title("left")
    'Shrinkage: town'
    """
    return shrinkage(unwrap(model)[0].credibility_table(grouping), axes(ax))


def plot_credibility(
    model: Any, grouping: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw each level's Z against its weight, with the Bühlmann curve w / (w + k).

    Levels lie off the curve where their features make claims more or less frequent than average.

    Parameters
    ----------
    model, grouping, ax
        As in `plot_shrinkage`.

    Returns
    -------
    matplotlib axes
        The axes drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml import GLMMCredibility
    >>> model = GLMMCredibility(["town"], family="poisson").fit({"town": [1, 2, 3]}, [2, 9, 30])
    >>> plot_credibility(model, ax=Figure().subplots()).get_title("left")
    'Credibility: town'
    """
    inner = unwrap(model)[0]
    table = inner.credibility_table(grouping)
    return credibility(table, inner.buhlmann_k_[table.index.name], axes(ax))


def shrinkage(table: pd.DataFrame, ax: "Axes") -> "Axes":
    """Draw a credibility table's relativities."""
    neutral, shown = float((table["shrunk"] != table["effect"]).any()), _sample(table)
    ax.axhline(neutral, color=INK, linewidth=0.8)
    _dots(ax, shown["weight"], shown["unshrunk"], GREY, "Own experience")
    _dots(ax, shown["weight"], shown["shrunk"], COLOURS[0], "After credibility")
    finite = table["unshrunk"][np.isfinite(table["unshrunk"])]
    if neutral and table["shrunk"].max() > _WIDE_RANGE:
        ax.set_yscale("symlog", linthresh=1)  # a level without claims lies at 0
        ax.set_ylim(bottom=-0.05)
        return _finish(ax, "Shrinkage", table, "Relativity (log scale above 1)")
    if len(finite) > 50:  # the wildest thin levels would flatten the rest
        ax.set_ylim(top=1.05 * max(finite.quantile(0.98), table["shrunk"].max()))
        if neutral:  # and their margin would reach far below 0
            ax.set_ylim(bottom=-0.05)
    return _finish(ax, "Shrinkage", table, "Relativity" if neutral else "Added to the mean")


def credibility(table: pd.DataFrame, k: float, ax: "Axes") -> "Axes":
    """Draw a credibility table's Z."""
    shown, weight = _sample(table), np.geomspace(table["weight"].min(), table["weight"].max())
    _dots(ax, shown["weight"], shown["z"], COLOURS[0], "Levels")
    ax.plot(
        weight, weight / (weight + k), color=INK, linewidth=1, label=f"w / (w + {amount(k) or '∞'})"
    )
    ax.set_ylim(-0.02, 1.02)
    return _finish(ax, "Credibility", table, "Z")


def _sample(table: pd.DataFrame) -> pd.DataFrame:
    places = np.linspace(0, len(table) - 1, min(len(table), _MOST_POINTS)).round().astype(int)
    return table.sort_values("weight").iloc[places]


def _dots(ax: "Axes", x: pd.Series, y: pd.Series, colour: str, label: str) -> None:
    size, alpha = (5, 0.9) if len(x) < 100 else (2.5, 0.6)
    ax.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, alpha=alpha, label=label)


def _finish(ax: "Axes", title: str, table: pd.DataFrame, up: str) -> "Axes":
    across = "Weight in training"
    if table["weight"].max() > 30 * table["weight"].min():
        ax.set_xscale("log")
        across += " (log scale)"
    ax.xaxis.set_major_formatter(lambda value, _: amount(value))
    return finish(ax, f"{title}: {plain(str(table.index.name))}", across, up)
