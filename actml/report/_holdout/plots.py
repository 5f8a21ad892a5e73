"""Draw a report's tables on matplotlib axes. Nothing is computed here but positions."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml._types import Floats
from actml.estimators._wald import ALIASED, UNBOUNDED
from actml.report._drawing import (
    BAR,
    COLOURS,
    GREY,
    HALVES,
    INK,
    MARKERS,
    REFERENCE,
    finish,
    plain,
    weight_bars,
)
from actml.report._holdout.rows import PREMIUM
from actml.report._wording import NOISE, decimal, interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from actml.report._holdout.report import HoldoutReport

_MOST_LEVELS, _MOST_RELATIVITIES = 24, 60


def lorenz(report: "HoldoutReport", ax: "Axes") -> "Axes":
    """Draw the ordered Lorenz curves."""
    ax.plot([0, 100], [0, 100], label="No improvement", **REFERENCE)
    for name, curve in report.lorenz.items():
        label = f"{plain(name)} (Gini {decimal(report.scores.loc[name, 'gini'])})"
        shares = 100 * curve["premium_share"], 100 * curve["loss_share"]
        ax.plot(*shares, color=_style(report, name)["color"], label=label)
    ax.margins(0)
    across = f"% of {_base_size(report)}, from the lowest relativity up"
    return finish(ax, "Ordered Lorenz curves", across, "% of losses")


def lift(report: "HoldoutReport", model: str, ax: "Axes") -> "Axes":
    """Draw predicted and actual loss ratios by bin."""
    table = report.lift[model]
    ax.plot(table.index, table["relativity"], label="Predicted", **_style(report, model))
    _actual(ax, table.index, table["loss_ratio"], table["std_error"])
    ax.set_xticks(table.index[:: 1 + len(table) // 21])
    across = f"Bins of equal {_base_size(report)}, from the lowest relativity up"
    return finish(ax, f"Lift: {plain(model)}", across, _loss_ratio(report))


def double_lift(report: "HoldoutReport", pair: tuple[str, str], ax: "Axes") -> "Axes":
    """Draw two sets of prices and the losses, each over its own average."""
    table, (model, other) = report.double_lift[pair], map(plain, pair)
    exposure = table["exposure"].sum()
    for name, suffix in zip(pair, ("", "_other"), strict=True):
        index = table[f"relativity{suffix}"] * exposure / table[f"expected{suffix}"].sum()
        ax.plot(table.index, index, label=plain(name), **_style(report, name))
    average = table["actual"].sum() / exposure
    _actual(ax, table.index, table["loss_ratio"] / average, table["std_error"] / average)
    ax.set_xticks(table.index[:: 1 + len(table) // 21])
    across = f"Bins, from where {model} is cheaper to where it is dearer"
    return finish(ax, f"Double lift: {model} and {other}", across, "Relative to own average")


def local_lift(report: "HoldoutReport", model: str, ax: "Axes") -> "Axes":
    """Draw the local loss ratio against the relativity."""
    table, colour = report.local_lift[model], _style(report, model)["color"]
    x, y = table["predicted"], table["loss_ratio"]
    ax.plot(x, x, label="Exactly as predicted", **REFERENCE)
    ax.plot(x, y, color=colour, marker=".", markersize=3, label="Actual, with 95% band")
    lower, upper = interval(y, table["std_error"])
    _frame_points(ax, upper)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
    up = _loss_ratio(report)
    return finish(ax, f"Local lift: {plain(model)}", f"Predicted {up.lower()}", up)


def actual_expected(report: "HoldoutReport", factor: str, ax: "Axes") -> "Axes":
    """Draw actual and expected loss for each unit of exposure, over bars of exposure."""
    whole = report.actual_expected[factor]
    first = whole.loc[report.scores.index[0]]
    shown, part = _levels(ax, first, "exposure", "Exposure" if report._has_exposure else "Rows")
    x, exposure = np.arange(shown.sum()), first["exposure"].where(first["exposure"] > 0)
    for model in report.scores.index:
        rate = whole.loc[model, "expected"] / exposure
        ax.plot(x, rate[shown], label=plain(model), **_style(report, model))
    if PREMIUM in first:  # at the losses' level, since it has expenses in it
        loss_ratio = first["actual"].sum() / first[PREMIUM].sum()
        rate, label = loss_ratio * first[PREMIUM] / exposure, f"Premium \u00d7 {loss_ratio:.3g}"
        ax.plot(x, rate[shown], label=label, **_style(report, PREMIUM))
    error = first["std_error"] * first["expected"].abs() / exposure
    _actual(ax, x, (first["actual"] / exposure)[shown], error[shown])
    return finish(ax, plain(factor) + part, "", _loss_rate(report))


def half(report: "HoldoutReport", factor: str, measure: str, ax: "Axes") -> "Axes":
    """Draw the actual and expected frequency or severity, over bars of what it divides by."""
    table, size = report.frequency_severity[factor], "Exposure" if report._has_exposure else "Rows"
    claims = "Claims" if report._claims_are_counted else "Rows with a loss"
    if measure == "frequency":
        shown, part = _levels(ax, table, "exposure", size)
        up = f"{claims} per {'unit of exposure' if report._has_exposure else 'row'}"
    else:
        shown, part = _levels(ax, table, "claims", claims)
        up = "Loss per claim" if report._claims_are_counted else "Loss, where there is one"
    x, table = np.arange(shown.sum()), table[shown]
    for model in report.scores.index:
        if (column := f"{measure}: {model}") in table:
            ax.plot(x, table[column], label=plain(model), **_style(report, model))
    _actual(ax, x, table[measure], table[f"{measure}_std_error"])
    return finish(ax, f"{measure.capitalize()} by {plain(factor)}{part}", "", up)


def _levels(ax: "Axes", table: pd.DataFrame, size: str, called: str) -> tuple[Any, str]:
    """Name the largest levels and draw their bars. Return which they are, and a title's remark."""
    shown = table.index.isin(table["exposure"].nlargest(_MOST_LEVELS).index)
    x, sizes = np.arange(shown.sum()), table[size][shown]
    weight_bars(ax, sizes.max() or 1, f"{called} (bars)").bar(x, sizes, color=BAR, width=0.75)
    labels = [plain(level, 22) for level in sizes.index]
    rounded = [re.sub(r"^(-?\d+\.\d{3})\d+$", r"\1…", label) for label in labels]
    labels = rounded if len(set(rounded)) == len(set(labels)) else labels
    style: dict[str, Any] = {}
    if len(labels) > 16:
        style = {"rotation": 90}
    elif len(labels) * max(map(len, labels)) > 56:
        style = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(x, labels, **style)
    return shown, "" if shown.all() else f" (largest {shown.sum()} of {len(shown):,} levels)"


def drawable_relativities(table: pd.DataFrame) -> pd.DataFrame:
    """Keep levels and plain slopes. A spline's basis says nothing alone, nor does a blank."""
    plain = table["weight"].notna() | (table["level"] == "")
    table = table[
        plain & ~table["note"].isin([ALIASED, UNBOUNDED]) & table["relativity"].between(1e-9, 1e9)
    ]
    rank = table["weight"].fillna(np.inf).rank(ascending=False, method="first")
    return table[rank <= _MOST_RELATIVITIES]


def relativities(report: "HoldoutReport", model: str, whole: pd.DataFrame, ax: "Axes") -> "Axes":
    """Draw relativities and their intervals on a log scale."""
    table, colour = drawable_relativities(whole), _style(report, model)["color"]
    y = np.arange(len(table)) + 0.6 * (table["term"] != table["term"].shift()).cumsum().to_numpy()
    base = (table["note"] == "base").to_numpy()
    ax.set_xscale("log")
    ax.axvline(1, color=GREY, linewidth=1)
    ax.hlines(y, table["lower"].clip(1e-9), table["upper"].clip(upper=1e9), color=colour)
    ax.plot(table["relativity"][~base], y[~base], "o", color=colour, label="With 95% interval")
    if base.any():
        ax.plot(
            table["relativity"][base], y[base], "o", color=colour, mfc="white", label="Base level"
        )
    for name, style in HALVES.items():
        if name in table:
            look: dict[str, Any] = {
                "linestyle": "",
                "markersize": 4,
                "mfc": "white",
                "zorder": 3,
            } | style
            ax.plot(table[name][~base], y[~base] + 0.3, label=name.capitalize(), **look)
    labels = [
        f"{plain(term)}: {plain(level)}" if level else f"{plain(term)}, per unit"
        for term, level in zip(table["term"], table["level"], strict=True)
    ]
    parts = [" ".join(key[:-1]) for key in table.index] if table.index.nlevels > 1 else []
    if len(set(parts)) > 1:
        labels = [f"{plain(own, 22)}, {label}" for own, label in zip(parts, labels, strict=True)]
    subject = plain(model) + (f", {plain(parts[0])}" if len(set(parts)) == 1 else "")
    ax.set_yticks(y, labels)
    ax.invert_yaxis()
    low, high = ax.get_xlim()
    if high / low < 1000:
        steps = [1, 2, 5] if high / low > 8 else [1, 1.1, 1.25, 1.5, 2, 3, 4, 5, 6, 7, 8, 9]
        ticks = np.outer(10.0 ** np.arange(-3, 4), steps).ravel()
        ax.set_xticks(ticks[(ticks >= low) & (ticks <= high)])
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.minorticks_off()
    part = "" if len(table) == len(whole) else f" ({len(table)} of the table's {len(whole):,} rows)"
    return finish(ax, f"Relativities: {subject}{part}", "Relativity (log scale)", "", grid="x")


def perils(report: "HoldoutReport", ax: "Axes") -> "Axes":
    """Draw each peril's Gini index, the models side by side."""
    names, models = (report.perils.index.unique(level) for level in ("peril", "model"))
    ax.axvline(0, color=GREY, linewidth=1)
    for shift, model in zip(np.linspace(-0.4, 0.4, len(models) + 2)[1:], models, strict=False):
        table, style = report.perils.xs(model, level="model"), _style(report, model)
        y, margin = names.get_indexer(table.index) + shift, NOISE * table["gini_std_error"]
        ax.hlines(
            y, table["gini"] - margin, table["gini"] + margin, color=style["color"], linewidth=1
        )
        ax.plot(table["gini"], y, linestyle="", label=plain(model), **style)
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.invert_yaxis()
    return finish(ax, "Gini index by peril", "Against a flat rate, with 95% interval", "", grid="x")


def exceedances(report: "HoldoutReport", model: str, ax: "Axes") -> "Axes":
    """Draw how often outcomes pass each quantile, over how often they should."""
    table = report.exceedances[model]
    x, share = np.arange(len(table)), table.div(table["expected"], axis=0)
    ax.fill_between(x, share["lower"], share["upper"], color=BAR, linewidth=0)
    ax.plot(x, share["expected"], label="As predicted, with 95% band", **REFERENCE)
    ax.plot(x, share["observed"], label="Actual", **_style(report, model))
    ax.set_xticks(x, [f"{100 * level:g}" for level in table.index])
    ax.set_ylim(bottom=0)
    return finish(
        ax, f"Tail check: {plain(model)}", "Predicted quantile, %", "Rows above it, over expected"
    )


def _actual(ax: "Axes", x: Any, value: pd.Series, std_error: pd.Series) -> None:
    ax.plot(x, value, "o", color=INK, markersize=5, label="Actual, with 95% interval")
    lower, upper = interval(value, std_error)
    _frame_points(ax, upper)
    ax.vlines(x, lower, upper, color=INK, linewidth=1, alpha=0.6)


def _frame_points(ax: "Axes", upper: Floats) -> None:
    """Scale to the points, so that one large claim's interval does not flatten all the others."""
    low, high = ax.dataLim.intervaly
    top = np.clip(np.nanmax(upper, initial=high), high, high + 0.3 * abs(high))
    ax.set_ylim(min(1.1 * low, 0), top + 0.04 * abs(top))


def _style(report: "HoldoutReport", name: str) -> dict[str, Any]:
    if name == report.base:
        return {"color": GREY, "marker": "x", "markersize": 5}
    rank = report.scores.index.get_loc(name)
    colour, marker = COLOURS[rank % len(COLOURS)], MARKERS[rank % len(MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4}


def _base_size(report: "HoldoutReport") -> str:
    if report.base == PREMIUM:
        return "premium"
    return "exposure" if report._has_exposure else "rows"


def _loss_ratio(report: "HoldoutReport") -> str:
    return "Loss ratio" if report.base == PREMIUM else _loss_rate(report)


def _loss_rate(report: "HoldoutReport") -> str:
    return "Loss per unit of exposure" if report._has_exposure else "Loss per row"
