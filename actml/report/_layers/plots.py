"""The plots of a quote."""

from typing import TYPE_CHECKING

import numpy as np

from actml.distributions._severity import threshold_of
from actml.report._drawing import BAR, COLOURS, INK, finish
from actml.report._severity_plots import _label_log_axis, _thinned
from actml.report._wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from actml.report._layers.report import LayerReport


def tail(report: "LayerReport", ax: "Axes") -> "Axes":
    """Draw how many losses a year exceed each size, over the layers."""
    history, own, layers = report._history, report._own, report.layers
    curves = {}
    if report.basis["exposure"] == "market":
        curves["Market"] = report.curve, report.basis["claims"]
    for name, curve in own.fitter.curves_.items() if own else ():
        label = name.replace("_", " ").title() + " (used)" * (curve is report.curve)
        curves[label] = curve, own.frequency(curve)  # type: ignore[union-attr]
    start = min(threshold_of(curve) for curve, _ in curves.values()) or report._counts.size
    top = 1.15 * max(history.losses.max(initial=0), *(x.retention + x.limit for x in layers))

    for j, layer in enumerate(layers):
        ends = max(layer.retention, start), max(layer.retention + layer.limit, start)
        ax.axvspan(*ends, color=BAR, alpha=(0.7, 0.35)[j % 2], linewidth=0)
    # Each loss counts against the years that would have listed it.
    sizes = np.sort(history.losses[history.losses >= start])
    order = np.argsort(history.floors)
    listed = np.searchsorted(history.floors[order], sizes * (1 + 1e-9), side="right")
    yearly = np.cumsum(1 / np.cumsum(history.volume[order])[listed - 1][::-1])[::-1]
    shown = _thinned(np.ones(len(sizes), dtype=bool))
    ax.loglog(sizes[shown], yearly[shown], ".", color=INK, ms=4, label="Trended losses", zorder=3)

    lowest, highest = 0.1 / history.volume.sum(), yearly.max(initial=0)
    for j, (label, (curve, claims)) in enumerate(curves.items()):
        grid, used = np.geomspace(max(start, threshold_of(curve)), top, 200), curve is report.curve
        counts = claims * curve.sf(grid)
        style = {"color": COLOURS[j % len(COLOURS)], "linewidth": 2 if used else 1}
        ax.loglog(grid, counts, "-" if used else ("--", "-.", ":")[j % 3], label=label, **style)
        lowest, highest = min(lowest, counts[-1] if used else 1), max(highest, counts[0])
    ax.set(xlim=(start / 1.1, top), ylim=(max(lowest, 1e-4 * min(highest, 1)) / 1.5, 1.5 * highest))
    finish(ax, "The tail, with the layers shaded", "Size", "Losses a year above that size")
    _label_log_axis(ax.xaxis)
    _label_log_axis(ax.yaxis)
    return ax


def years(report: "LayerReport", ax: "Axes") -> "Axes":
    """Draw each year's count of losses beside the count that its premium implies."""
    from matplotlib.ticker import MaxNLocator

    table = report.years
    ax.bar(table.index, table["losses"], color=COLOURS[5], width=0.7)
    ax.plot([], [], "s", color=COLOURS[5], label="Listed")
    ax.plot(
        table.index,
        table["expected_losses"],
        "--o",
        color=INK,
        ms=3,
        lw=1,
        label="At the average frequency",
    )
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    return finish(ax, "Losses by year", "Year", f"Losses over {amount(report._counts.size)}")
