"""Draw a one-way or a two-way table of experience."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml._design.columns import MISSING
from actml._design.messages import check_choice
from actml.metrics._experience import FEWEST_CLAIMS, MEASURES
from actml.report._drawing import BAR, COLOURS, GREY, HALVES, INK, axes, finish, plain, weight_bars
from actml.report._effect_plot import name_places
from actml.report._wording import amount, interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOTALS = "exposure", "claims", "loss", "premium"
_STYLES: dict[str, dict[str, Any]] = {
    "pure_premium": {"color": INK, "marker": "o"},
    **HALVES,
    "loss_ratio": {"color": COLOURS[0], "marker": "D"},
}
_NUMBERS = re.compile(r"(under )?[-+.\de]*\d( to under \S+| and over)?")
_MOST_WRITTEN = 150  # cells


def plot_experience(
    table: pd.DataFrame, measure: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw an `experience_table`: a one-way over bars of exposure, and a two-way as a heat map.

    Thin levels have hollow markers. Thin cells have no colour, and their figures are in brackets.

    Parameters
    ----------
    table : DataFrame
        From `actml.metrics.experience_table`.
    measure : str, optional
        A total or a ratio of the table, such as 'claims' or 'frequency'. A one-way then shows a
        ratio in its own unit, with 95% intervals. By default it shows every ratio over that of the
        whole table, and a two-way shows the pure premium, or else the frequency or the exposure.
    ax : matplotlib axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib axes
        The axes drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml.metrics import experience_table
    >>> table = experience_table({"area": list("aab"), "n": [0, 2, 1]}, "area", count="n")
    >>> plot_experience(table, "frequency", ax=Figure().subplots()).get_title("left")
    'Frequency by area'
    """
    if not isinstance(table, pd.DataFrame) or "exposure" not in table:
        raise ValueError("table must come from actml.metrics.experience_table; make that first")
    known = [name for name in (*_STYLES, *_TOTALS) if name in table]
    if measure is not None:
        check_choice("measure", measure, known)
    if table.index.nlevels == 2:
        return _two_way(table, measure or known[0], axes(ax))
    ratios = [name for name in known if name in MEASURES]
    if measure is None and len(ratios) > 1:
        return _one_way(table, ratios, axes(ax))
    return _one_way(table, [measure or known[0]], axes(ax))


def _one_way(table: pd.DataFrame, measures: list[str], ax: "Axes") -> "Axes":
    x, is_alone = np.arange(len(table)), len(measures) == 1
    up = _called(measures[0]) if is_alone else "Relative to the whole book"
    title = f"{up} by {_sides(table)}" if is_alone else _sides(table)
    name_places(ax.xaxis, table.index)
    if measures[0] in _TOTALS:
        ax.bar(x, table[measures[0]], color=COLOURS[0], width=0.75)
        return finish(ax, title, "", up)

    bars = weight_bars(ax, table["exposure"].max(), "Exposure (bars)", share=0.25)
    bars.bar(x, table["exposure"], color=BAR, width=0.75)
    thin, framed = table["thin"].to_numpy(), []
    is_band = np.array([bool(_NUMBERS.fullmatch(str(level))) for level in table.index])
    if not (is_joined := bool(is_band.sum() >= max(3, np.sum(table.index != MISSING)))):
        is_band[:] = True
    for j, name in enumerate(measures):
        style, whole = _STYLES[name], _whole(table, name)
        at = x + (0 if is_joined else (j - (len(measures) - 1) / 2) * min(0.2, 0.04 * len(x)))
        unit = 1 if is_alone else whole
        values = table[name].to_numpy() / unit
        line = np.where(thin, np.nan, values)
        ax.plot(at[thin], values[thin], linestyle="", markersize=4, mfc="white", **style)
        look: dict[str, Any] = {
            "markersize": 4,
            "linewidth": 1.2,
            "linestyle": "-" * is_joined,
            "zorder": 3 - j / 9,
        }
        ax.plot(at[is_band], line[is_band], label=_called(name), **look, **style)
        ax.plot(at[~is_band], line[~is_band], **look, **style)
        framed += [*(values if thin.all() else line), whole / unit]
        if name == measures[0]:
            lower, upper = interval(values, table[f"{name}_std_error"] / unit)
            ax.vlines(at[~thin], lower[~thin], upper[~thin], color=style["color"], alpha=0.4)
            ax.axhline(whole / unit, color=GREY, linewidth=0.8, zorder=1)
    # Thin levels and long intervals may run off the top, so that they do not flatten the rest.
    seen = np.array(framed)[np.isfinite(framed)]
    low, high = (seen.min(), seen.max()) if len(seen) else (0.0, 0.0)
    room = 0.25 * max(high - low, 0.6 * abs(high)) or 1.0
    low, high = max(low - room, min(low, 0)), high + room
    ax.set_ylim(low - 0.3 * (high - low), high)
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    across = f"Upright lines: 95% intervals of the {_called(measures[0]).lower()}" * (
        not thin.all()
    )
    hollow = f"Hollow: under {FEWEST_CLAIMS} claims, and may be off the scale" * bool(thin.any())
    ax.xaxis.label.set(color=GREY, fontsize="small")
    return finish(ax, title, "\n".join(filter(None, [across, hollow])), up)


def _two_way(table: pd.DataFrame, measure: str, ax: "Axes") -> "Axes":
    from matplotlib.colors import Normalize

    values = table[measure].unstack()
    cells, title = values.to_numpy(float), f"{_called(measure)} by {_sides(table)}"
    thin = np.zeros(cells.shape, bool)
    if measure in MEASURES:
        thin = table["thin"].astype(float).unstack().to_numpy() == 1
        whole = _whole(table, measure)
        shades = np.log(np.clip(np.where(thin, np.nan, cells / whole), 1e-9, None))
        reach = 1.6 * np.clip(np.nanmax(np.abs(shades), initial=0), 0.3, 1.4)
        look: dict[str, Any] = {"cmap": "coolwarm", "norm": Normalize(-reach, reach)}
        shades = shades.clip(-reach / 1.6, reach / 1.6)  # dark cells would hide their figures
        key = f"Red is above the book's {_short(whole)}, and blue below"
        key += f". Uncoloured: under {FEWEST_CLAIMS} claims" * bool(thin.any())
    else:
        shades, key = cells, "Darker is more"
        look = {"cmap": "Blues", "norm": Normalize(0, 1.6 * np.nanmax(np.abs(cells)) or 1)}
    edges = (np.arange(n + 1) - 0.5 for n in cells.shape)
    ax.pcolormesh(*edges, shades.T, rasterized=cells.size > 400, **look)
    if cells.size <= _MOST_WRITTEN:
        for i, j in np.argwhere(np.isfinite(cells)):
            text = f"({_short(cells[i, j])})" if thin[i, j] else _short(cells[i, j])
            size, colour = min(8.5, 75 / len(cells)), "#56616e" if thin[i, j] else INK
            ax.text(i, j, text, ha="center", va="center", size=size, color=colour, in_layout=False)
    for axis, side in ((ax.xaxis, values.index), (ax.yaxis, values.columns)):
        name_places(axis, side)
        axis.set_label_text(plain(str(side.name)))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(title, loc="left", fontweight="bold", fontsize="medium", y=1, pad=20)
    ax.annotate(key, (0, 1), (0, 6), "axes fraction", "offset points", size="small")
    return ax


def _whole(table: pd.DataFrame, measure: str) -> float:
    top, bottom = table[list(MEASURES[measure])].sum()
    return top / bottom if top and bottom else np.nan


def _short(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= abs(value) < 1 else amount(value, 3)


def _sides(table: pd.DataFrame) -> str:
    return " and ".join(plain(str(name or "the whole book"), 24) for name in table.index.names)


def _called(measure: str) -> str:
    return measure.replace("_", " ").capitalize()
