"""Draw a reserve report's tables on matplotlib axes. Nothing is computed here but positions."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from actml._design.columns import level_label
from actml.report._drawing import COLOURS, GREY, INK, MARKERS, REFERENCE, finish, plain
from actml.report._reserve.methods import RANGES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    from actml.report._reserve.report import ReserveReport

_MOST_TICKS, _MOST_WRITTEN = 12, 12
_LINE = 60  # characters that fit along an axis
_FULL_COLOUR = 2.5  # standard deviations
_TITLES = {
    "chain_ladder": "Residual of the link into each cell",
    "with_shift": "Residuals with the shift",
    "without_shift": "Residuals without a shift",
    "link_ratios": "Link ratios into each cell, against their age's mean",
}
_METHODS = {"before": "Plain", "after": "Restated", "berquist_sherman": "Berquist-Sherman"}


def reserves(report: "ReserveReport", ax: "Axes") -> "Axes":
    """Draw each origin's reserve across its three ranges."""
    table = report.reserves.iloc[:-1]
    at, width = np.arange(len(table)), min(3.5, 40 / len(table))
    for j, (method, name) in enumerate(RANGES.items()):
        prefix = "" if method == "calibrated" else f"{method}_"
        ends = table[f"{prefix}lower"], table[f"{prefix}upper"]
        ax.vlines(at + 0.2 * (j - 1), *ends, color=COLOURS[j], linewidth=width)
        ax.plot([], [], color=COLOURS[j], linewidth=3, label=name)
    ax.hlines(table["reserve"], at - 0.35, at + 0.35, color=INK, linewidth=1.5)
    ax.axhline(0, **REFERENCE)
    _label(ax.xaxis, table.index, 0)
    return finish(
        ax, "Each origin's reserve and 90% ranges", plain(str(table.index.name)), "Reserve"
    )


def diagonals(report: "ReserveReport", ax: "Axes") -> "Axes":
    """Draw each diagonal's mean residual, within the band that noise would mostly keep to."""
    table = report.diagonals
    noise = 2 / np.sqrt(table["n_ratios"])
    ax.plot(table["mean_residual"], color=COLOURS[0], marker="o", markersize=4, label="Mean")
    ax.plot(noise, label="Two standard errors", **REFERENCE)
    ax.plot(-noise, **REFERENCE)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xticks(table.index[:: 1 + len(table) // _MOST_TICKS])
    return finish(ax, "Residuals by calendar period", "Diagonal, from the oldest", "Residual")


def heat_map(report: "ReserveReport", kind: str, ax: "Axes") -> "Axes":
    """Colour each cell by its residual, with a line where the shift begins."""
    table = report.residuals[kind]
    values = np.ma.masked_invalid(table.to_numpy())
    mesh = ax.pcolormesh(values, cmap="RdBu_r", vmin=-_FULL_COLOUR, vmax=_FULL_COLOUR)
    ax.figure.colorbar(mesh, ax=ax, label="Standard deviations", extend="both", shrink=0.85)
    if max(table.shape) <= _MOST_WRITTEN:
        for (row, column), value in np.ma.ndenumerate(values):
            colour = "white" if abs(value) > 0.65 * _FULL_COLOUR else INK
            centre = column + 0.5, row + 0.5
            ax.text(*centre, f"{value:z.1f}", ha="center", va="center", color=colour, size="small")
    recent = report._recent.to_numpy() & (kind != "chain_ladder")
    earlier = report.triangles["actual"].notna().to_numpy() & ~recent
    rows, columns = np.nonzero(earlier[:, :-1] & recent[:, 1:])
    ax.vlines(columns + 1, rows, rows + 1, color=INK, linewidth=1.8)
    rows, columns = np.nonzero(earlier[:-1] & recent[1:])
    ax.hlines(rows + 1, columns, columns + 1, color=INK, linewidth=1.8)

    finish(ax, _TITLES[kind], plain(str(table.columns.name)), plain(str(table.index.name)), "x")
    ax.grid(visible=False)
    ax.set_ylim(len(table), 0)
    _label(ax.xaxis, table.columns, 0.5)
    _label(ax.yaxis, table.index, 0.5, side_by_side=False)
    return ax


def development(report: "ReserveReport", ax: "Axes") -> "Axes":
    """Draw the origins' losses by age, each in its own shade."""
    from matplotlib import cm, colormaps, colors

    actual, restated = report.triangles["actual"], report.triangles["restated"]
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(actual)))
    size = 3 if len(actual) <= _MOST_WRITTEN else 1
    for row, shade in enumerate(shades):
        ax.plot(actual.iloc[row].dropna(), color=shade, marker="o", markersize=size, linewidth=1.2)
        ax.plot(restated.iloc[row].dropna(), color=shade, linestyle="--", linewidth=0.8)
    key = cm.ScalarMappable(colors.Normalize(0, len(actual)), colors.ListedColormap(shades))
    _label(ax.figure.colorbar(key, ax=ax).ax.yaxis, actual.index, 0.5, side_by_side=False)
    if restated.notna().any(axis=None):
        ax.plot([], [], color=GREY, marker="o", markersize=3, label="As they stand")
        ax.plot([], [], color=GREY, linestyle="--", linewidth=1, label="Restated")
    ax.set_xticks(actual.columns[:: 1 + (actual.shape[1] - 1) // 10])
    ax.set_ylim(bottom=min(0, actual.min(axis=None)))
    return finish(ax, "Development of each origin", plain(str(actual.columns.name)), "Losses")


def ultimates(report: "ReserveReport", ax: "Axes") -> "Axes":
    """Draw the ultimates of each method, above the latest losses."""
    table = report.ultimates
    for method, colour, marker in zip(table.columns[1:], COLOURS, MARKERS, strict=False):
        ultimate = table[method].to_numpy()
        ax.plot(ultimate, label=_METHODS[method], color=colour, marker=marker, markersize=4)
    ax.plot(table["latest"].to_numpy(), color=GREY, linestyle=":", label="Latest losses")
    _label(ax.xaxis, table.index, 0)
    ax.set_ylim(bottom=0)
    return finish(ax, "Chain-ladder ultimates", plain(str(table.index.name)), "Losses")


def _label(axis: "Axis", labels: pd.Index, offset: float, side_by_side: bool = True) -> None:
    """Name as many of the positions as there is room for."""
    names = [plain(level_label(label)) for label in labels]
    room = _LINE // (1 + max(map(len, names)) * 5 // 4) if side_by_side else _MOST_TICKS
    step = 1 + (len(names) - 1) // min(room, _MOST_TICKS)
    axis.set_ticks(np.arange(len(names))[::step] + offset, names[::step])
