"""The look that every plot shares."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from actml.report._wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The models' colours stay apart for colour-blind readers, and their markers do in grey print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = "sD^v<>P"
INK, GREY, BAR = "#1f2933", "#8a94a0", "#dde3ea"
HALVES: dict[str, dict[str, Any]] = {
    "frequency": {"color": COLOURS[2], "marker": "s"},
    "severity": {"color": COLOURS[1], "marker": "^"},
}
# A line to compare with, such as that of an exact fit.
REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}


def axes(ax: "Axes | None") -> "Axes":
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # slow to import, and it picks a backend

    return pyplot.subplots(layout="constrained")[1]


def finish(ax: "Axes", title: str, across: str, up: str, grid: Any = "y") -> "Axes":
    """Add the title, the axes' labels, a grid and a legend of the labelled lines."""
    ax.set(xlabel=across, ylabel=up, axisbelow=True)
    ax.grid(axis=grid, color=BAR, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    if grid == "y":
        ax.yaxis.set_major_formatter(lambda value, _: amount(value))
    lines = [line for line in ax.get_lines() if not str(line.get_label()).startswith("_child")]
    labels = [str(line.get_label()) for line in lines]
    # Above the axes, where its markers cannot be taken for data.
    columns = int(np.clip(80 // (max(map(len, labels), default=0) + 1), 1, 3))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    if lines:
        ax.legend(lines, labels, ncols=columns, fontsize="small", frameon=False, **place)
    pad = 10 + 13 * math.ceil(len(lines) / columns)
    ax.set_title(title, loc="left", fontweight="bold", fontsize="medium", y=1, pad=pad)
    return ax


def weight_bars(ax: "Axes", highest: float, label: str, share: float = 1 / 2.8) -> "Axes":
    """Return axes behind these, on which bars rise to a share of the height."""
    bars: Any = ax.twinx()
    bars.set_ylim(0, highest / share)
    bars.set_yticks([t for t in bars.get_yticks() if t <= 1.3 * highest])
    bars.yaxis.set_major_formatter(lambda value, _: amount(value))
    bars.set_ylabel(label, loc="bottom", color=GREY)
    bars.tick_params(colors=GREY, length=0)
    bars.spines[:].set_visible(False)
    ax.set_zorder(bars.get_zorder() + 1)
    ax.patch.set_visible(False)
    return bars


def plain(name: str, longest: int = 34) -> str:
    """Keep a user's words as words: matplotlib reads text between dollar signs as mathematics."""
    name = "".join(character if character.isprintable() else " " for character in name)
    if len(name) > longest:
        name = f"{name[: longest - 9]}…{name[-8:]}"
    return name.replace("$", r"\$")
