"""Draw a dislocation report's tables on matplotlib axes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from actml.report._drawing import COLOURS, GREY, INK, REFERENCE, finish, plain
from actml.report._wording import change, share

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = {"policies": "policy_share", "exposure": "exposure_share", "premium": "premium_share"}
MOST_LEVELS = 20
_DOWN, _UP = COLOURS[:2]


def bands(table: pd.DataFrame, by: str, ax: "Axes") -> "Axes":
    """Draw the share of the book in each band of change."""
    x, shares = np.arange(len(table)), table[MEASURES[by]]
    is_down, is_up = (table["upper"] <= 0).to_numpy(), (table["lower"] >= 0).to_numpy()
    colours = np.where(is_down == is_up, GREY, np.where(is_up, _UP, _DOWN))
    bars = ax.bar(x, 100 * shares, color=colours, width=0.8)
    ax.bar_label(bars, [share(value) for value in shares], padding=2, fontsize="small")
    if len(table) > 1.3 * ax.bbox.width / ax.figure.dpi + 2:  # more than fit side by side
        ax.set_xticks(x, table.index, rotation=40, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(x, [label.replace(" ", "\n", 1) for label in table.index], fontsize="small")
    ax.margins(x=0.01, y=0.1)
    what = "old premium" if by == "premium" else by
    return finish(ax, f"{what.capitalize()} by size of change", "", f"% of {what}")


def factor(whole: pd.DataFrame, name: str, overall: float, ax: "Axes") -> "Axes":
    """Draw each level's change, with the spread of its policies' own."""
    table = whole[whole["old"].rank(ascending=False, method="first") <= MOST_LEVELS]
    y, colours = np.arange(len(table)), np.where(table["change"] > 0, _UP, _DOWN)
    ax.axvline(0, color=INK, linewidth=0.8)
    if abs(overall) >= 0.0005:
        label = f"All policies, {change(overall)}"
        ax.axvline(overall, label=label, **REFERENCE)
    ax.barh(y, table["change"], color=colours, height=0.65)
    ax.hlines(y, table["p5"], table["p95"], color=INK, linewidth=1, alpha=0.6)
    ax.plot([], [], color=INK, linewidth=1, label="Nine policies in ten")

    shares = table["old"] / whole["old"].sum()
    ax.set_yticks(y, [f"{plain(level, 22)} ({share(part)})" for level, part in shares.items()])
    ax.set_ylim(len(table) - 0.4, -0.6)
    for place, by in enumerate(table["change"]):
        ax.text(
            1.16, place, change(by), transform=ax.get_yaxis_transform(), ha="right", va="center"
        )
    ax.use_sticky_edges = False
    ax.locator_params("x", nbins=5)
    ax.xaxis.set_major_formatter(
        lambda value, _: f"{round(100 * value, 6):+zg}%".replace("+0%", "0")
    )
    part = "" if len(table) == len(whole) else f" (largest {len(table)} of {len(whole):,} levels)"
    return finish(ax, plain(name) + part, "Change in premium", "", grid="x")
