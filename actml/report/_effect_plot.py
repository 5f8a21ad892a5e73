"""Draw an effect: a curve, levels or bands, a table of two or three, or a map."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml._types import Column, Floats
from actml.estimators._linear.cells import east_and_north
from actml.metrics._estimators import transformed, unwrap
from actml.report._drawing import BAR, COLOURS, GREY, HALVES, INK, axes, finish, plain, weight_bars
from actml.report._wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED, _MOST_PANELS, _MOST_OBSERVED = 40, 6, 40
_BAND = re.compile(r"under \S+|(\S+) (?:to under \S+|and over)")


def plot_effect(
    model: Any,
    *columns: Column,
    ax: "Axes | None" = None,
    confidence: float = 0.95,
    X: Any = None,
    y: Any = None,
    sample_weight: Any = None,
    part: Any = None,
) -> "Axes":
    """Draw a model's `effect` for some columns.

    One column gives its relativity and interval, with the observed relativity and bars of weight,
    and each half's relativity for a `FrequencySeverity`.
    A number beside a factor of few levels gives a line for each level. Any other pair gives a heat
    map, which is blank where there is no weight, and is drawn to scale if the columns are named
    like 'long' and 'lat'. A third column gives a heat map for each of its levels.

    Parameters
    ----------
    model : estimator
        Fitted, with an `effect` method; or a pipeline or search that ends in one.
    *columns, confidence, X, y, sample_weight
        As in `GLM.effect`.
    ax : matplotlib axes, optional
        Where to draw; by default a new figure.
    part : str or pair of str, optional
        For a `MultiPerilIV`, the peril, or the peril and its part, as in ``("fire", "severity")``.

    Returns
    -------
    matplotlib axes
        The axes drawn on. Along a curve, thin neighbours' observed relativities are averaged.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml import GLM
    >>> model = GLM("poisson").fit({"age": [20, 30, 40]}, [9, 5, 2])
    >>> plot_effect(model, "age", ax=Figure().subplots()).get_title("left")
    'Effect of age'
    """
    inner, transformers = unwrap(model)
    if not hasattr(inner, "effect"):
        raise ValueError(f"a {type(inner).__name__} has no effects to draw; pass a fitted GLM")
    given = {"X": X if X is None else transformed(X, transformers), "y": y}
    given = {k: x for k, x in (given | {"sample_weight": sample_weight}).items() if x is not None}
    table = inner.effect(*columns, confidence=confidence, **given)
    if hasattr(inner, "perils_"):
        table, name = _one_part(table, part)
        return draw_effect(table, axes(ax), confidence, f" ({plain(name)})")
    if part is not None:
        raise ValueError("part chooses among the perils of a MultiPerilIV; leave it out")
    return draw_effect(table, axes(ax), confidence)


def draw_effect(
    table: pd.DataFrame, ax: "Axes", confidence: float = 0.95, remark: str = ""
) -> "Axes":
    """Draw a table like that of `GLM.effect`."""
    names = list(table.index.names)
    listed = [plain(str(name), 24) for name in names]
    title = "Effect of " + " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]])) + remark
    if "note" in table and table["note"].any():
        title += f"; {table['note'].iloc[0]}"
    label = f"Fitted, with {100 * confidence:g}% interval"
    if len(names) == 1:
        return _single(table, ax, title, label)
    if len(names) > 3:
        raise ValueError(f"an effect of {len(names)} columns has no picture; read effect()")
    by_size = sorted(names, key=lambda name: len(table.index.unique(name)))
    few, most = (table.index.unique(name) for name in (by_size[0], by_size[-1]))
    if len(names) == 2 and len(few) <= len(COLOURS) and _is_number(most) and len(most) > len(few):
        return _lines(table, by_size[0], ax, f"{title}, with {100 * confidence:g}% intervals")
    return _heat_maps(table, by_size[0] if len(names) == 3 else None, ax, title)


def _one_part(table: pd.DataFrame, part: Any) -> tuple[pd.DataFrame, str]:
    wanted = () if part is None else (part,) if isinstance(part, str) else tuple(part)
    parts = list(dict.fromkeys(key[:2] for key in table.index))
    if len(chosen := [own for own in parts if own[: len(wanted)] == wanted]) != 1:
        raise ValueError(f"say which to draw, with part= one of {parts}")
    return table.xs(chosen[0], level=[0, 1]), " ".join(chosen[0])


def _single(table: pd.DataFrame, ax: "Axes", title: str, label: str) -> "Axes":
    index, across, colour = table.index, plain(str(table.index.name)), COLOURS[0]
    is_curve = _is_number(index) and index.notna().sum() > 2
    is_ordered = _is_number(index) or isinstance(index, pd.CategoricalIndex)
    if is_curve:
        table, x, across = _along(table, ax, across)
    else:
        if not is_ordered and len(table) > _MOST_NAMED:
            table = table.sort_values("relativity")
            across = f"{across}: {len(table):,} levels, from the lowest relativity up"
        x = np.arange(len(table), dtype=float)
        if is_ordered or len(table) <= _MOST_NAMED:
            name_places(ax.xaxis, table.index)
        else:
            ax.set_xticks([])
    edges = _edges(x, ax.get_xscale() == "log")
    _bars(ax, edges, table["weight"].to_numpy())

    fitted, ends = table["relativity"], (table["lower"], table["upper"])
    band: dict[str, Any] = {"color": colour, "alpha": 0.2, "linewidth": 0}
    is_dense = len(table) > (12 if is_ordered else _MOST_NAMED)
    if is_curve:
        ax.fill_between(x, *ends, **band)
        ax.plot(x, fitted, color=colour, label=label)
    elif is_dense:
        steps = np.repeat(edges, 2)[1:-1]
        ax.fill_between(steps, np.repeat(ends[0], 2), np.repeat(ends[1], 2), **band)
        ax.plot(steps, np.repeat(fitted, 2), color=colour, label=label)
    else:
        ax.vlines(x, *ends, color=colour)
        ax.plot(x, fitted, "s", color=colour, markersize=6, label=label)
    for name, style in HALVES.items():
        if name in table:
            joined = {"marker": "", "linestyle": "--" if name == "frequency" else ":"}
            look: dict[str, Any] = style | (
                joined if is_curve or is_dense else {"linestyle": "", "mfc": "white"}
            )
            at = x if is_curve or is_dense else x - 0.15
            ax.plot(at, table[name], label=name.capitalize(), markersize=4, **look)
    seen = table.get("observed", np.nan * fitted).to_numpy()
    if len(table) > 2 * _MOST_OBSERVED or is_curve:
        x, seen = _pooled(x, seen, table["weight"].to_numpy())
    if np.isfinite(seen).any():
        beside = 0 if is_curve or is_dense else 0.15
        ax.plot(x + beside, seen, "o", color=INK, markersize=3.2, alpha=0.8, label="Observed")
    return _finish(ax, table, seen, title, across)


def _lines(table: pd.DataFrame, by: Any, ax: "Axes", title: str) -> "Axes":
    weight, shown, seen = 0.0, [], []
    across = plain(str(next(name for name in table.index.names if name != by)))
    for level, colour in zip(table.index.unique(by), COLOURS, strict=False):
        own, x, name = _along(table.xs(level, level=by), ax, across)
        weight += own["weight"].to_numpy()
        if len(covered := np.flatnonzero(own["weight"] != 0)):  # no line beyond a level's rows
            own, at = own.iloc[reach := slice(covered[0], covered[-1] + 1)], x[reach]
            ax.fill_between(at, own["lower"], own["upper"], color=colour, alpha=0.12, linewidth=0)
            ax.plot(at, own["relativity"], color=colour, label=plain(f"{by}: {_text(level)}"))
            observed = own.get("observed", np.nan * own["weight"]).to_numpy()
            at, observed = _pooled(at, observed, own["weight"].to_numpy(), _MOST_OBSERVED // 3)
            ax.plot(at, observed, "o", color=colour, markersize=3)
            shown.append(own)
            seen += list(observed)
    _bars(ax, _edges(x, ax.get_xscale() == "log"), np.asarray(weight))
    name += "; dots are observed" if np.isfinite(seen).any() else ""
    return _finish(ax, pd.concat(shown), np.array(seen), title, name)


def _heat_maps(table: pd.DataFrame, by: Any, ax: "Axes", title: str) -> "Axes":
    from matplotlib.colors import LogNorm, Normalize

    multiplies, weight = table.attrs.get("multiplies", True), table["weight"]
    values = table["relativity"].where(weight != 0)
    sizes = np.abs(np.log(values.clip(1e-300)) if multiplies else values).dropna().sort_values()
    # The wildest thin cells would wash out the rest.
    shares = weight[sizes.index].fillna(1).cumsum()
    reach = max(sizes[shares >= 0.995 * shares.max()].min(), 0.01 if multiplies else 1e-300)
    norm = LogNorm(np.exp(-reach), np.exp(reach)) if multiplies else Normalize(-reach, reach)

    panels, titles = [(ax, values)], []
    if by is not None:
        totals = weight.fillna(1).groupby(level=by, sort=False, observed=True).sum()
        levels = totals.index[totals.rank(ascending=False, method="first") <= _MOST_PANELS]
        title += f" (largest {len(levels)} of {len(totals)})" * (len(levels) < len(totals))
        n_rows, n_columns = (1, len(levels)) if len(levels) <= 3 else (2, (len(levels) + 1) // 2)
        ax.set_axis_off()
        panels, titles = [], [plain(f"{by}: {_text(level)}", 26) for level in levels]
        for j, level in enumerate(levels):
            row, column = divmod(j, n_columns)
            place = column / n_columns, 1 - (row + 1) / n_rows, 0.95 / n_columns, 1 / n_rows - 0.08
            panels.append((ax.inset_axes(place), values.xs(level, level=by)))
    for j, (panel, own) in enumerate(panels):
        most = _MOST_NAMED // 2 if by is None else 10
        mesh = _heat_map(own, panel, norm, table.attrs.get("outline"), most)
        if by is not None:
            panel.set_title(titles[j], loc="left", fontsize="small", pad=3)
            if j % n_columns:
                panel.set(ylabel="", yticks=[])
            if j + n_columns < len(panels):
                panel.set(xlabel="", xticks=[])
    extend = "both" if sizes.max() > reach else "neither"
    key = ax.figure.colorbar(mesh, ax=ax, label=_scale_name(table), extend=extend, shrink=0.85)
    key.minorticks_off()
    key.outline.set_visible(False)
    if multiplies:
        ticks, digits = np.exp(np.linspace(-reach, reach, 5)), 2 if reach > 0.05 else 3
        key.set_ticks(ticks.tolist(), labels=[f"{tick:.{digits}f}" for tick in ticks])
    ax.set_title(title, loc="left", fontweight="bold", fontsize="medium", pad=10)
    return ax


def _heat_map(values: pd.Series, ax: "Axes", norm: Any, outline: Any, most: int) -> Any:
    sides = [values.index.unique(j) for j in (0, 1)]
    cells = values.to_numpy().reshape(len(sides[0]), -1)
    spans, pair = [_band_edges(side) for side in sides], east_and_north(values.index.names)
    is_map = bool(pair) and all(own is not None for own in spans)
    # Names are easier to read up the side.
    if sides[0].name != pair[0] if is_map else spans[0] is None and spans[1] is not None:
        sides, spans, cells = sides[::-1], spans[::-1], cells.T
    edges: list[Any] = []
    for j, (side, span, axis) in enumerate(zip(sides, spans, (ax.xaxis, ax.yaxis), strict=True)):
        axis.set_label_text(plain(str(side.name)))
        if span is not None and (is_map or (_is_number(side) and side.notna().all())):
            cells = cells.take(np.arange(len(span) - 1), axis=j)
            if not is_map and _is_geometric(x := side.to_numpy()):
                _log_scale(ax, j)
                span = _edges(x, True)
            edges.append(span)
        else:
            name_places(axis, side, most + 10 * j)
            edges.append(np.arange(len(side) + 1) - 0.5)
    if is_map:  # a degree of longitude shrinks towards the poles
        is_degrees = re.search("lat", str(sides[1].name), re.I) and np.abs(edges[1]).max() < 85
        ax.set_aspect(1 / np.cos(np.radians(edges[1].mean())) if is_degrees else 1)
    ax.set_facecolor("white")
    ax.spines[["top", "right"]].set_visible(False)
    if is_map and outline:
        _blank_outside(pd.DataFrame(outline)[pair], edges, ax)
    return ax.pcolormesh(*edges, cells.T, cmap="coolwarm", norm=norm, rasterized=cells.size > 400)


def _blank_outside(places: pd.DataFrame, edges: list[Floats], ax: "Axes") -> None:
    """Cover a map of bands but where it has rows, and stretch its end bands to reach those."""
    from matplotlib.colors import ListedColormap

    counts = places.value_counts().unstack().sort_index().sort_index(axis=1)
    finer = [_edges(side.to_numpy(float), False) for side in (counts.index, counts.columns)]
    for own, fine in zip(edges, finer, strict=True):
        own[[0, -1]] = min(fine[0], own[1]), max(fine[-1], own[-2])
    blank, white = np.where(counts.isna(), 1, np.nan).T, ListedColormap(["white"])
    ax.pcolormesh(*finer, blank, cmap=white, zorder=2, rasterized=True)


def _along(table: pd.DataFrame, ax: "Axes", across: str) -> tuple[pd.DataFrame, Floats, str]:
    """Return a curve's rows and their values, on a log scale if that spreads them out."""
    for blank in table["relativity"][table.index.isna()]:
        across += f" (where missing: {blank:.3g})"
    table = table[table.index.notna()]
    if _is_geometric(x := table.index.to_numpy(float)):
        _log_scale(ax, 0)
        across += " (log scale)"
    return table, x, across


def _finish(ax: "Axes", table: pd.DataFrame, seen: Floats, title: str, across: str) -> "Axes":
    """Scale to the fit, so that a thin cell's interval or large claim does not flatten it."""
    multiplies = table.attrs.get("multiplies", True)
    fitted = table.filter(["relativity", *HALVES]).to_numpy(float)
    fitted = np.r_[fitted[~np.isnan(fitted)], float(multiplies)]
    low, high = fitted.min(), fitted.max()
    others = np.r_[table["lower"], table["upper"], seen]
    others, room = others[np.isfinite(others)], max(high - low, 0.6 * multiplies) / 2 or np.inf
    low = max(others.min(initial=low), low - room)
    high = min(others.max(initial=high), high + room)
    span = high - low or 1.0
    ax.set_ylim(low - 0.3 * span, high + 0.05 * span)
    ax.set_yticks([t for t in ax.get_yticks() if low - 0.1 * span <= t <= high + 0.05 * span])
    ax.axhline(float(multiplies), color=GREY, linewidth=0.8, zorder=1)
    return finish(ax, title, across, _scale_name(table))


def _bars(ax: "Axes", edges: Floats, weight: Floats) -> None:
    if np.isfinite(weight).all() and weight.any():
        bars = weight_bars(ax, weight.max(), "Weight (bars)", share=0.25)
        gap = 0.9 if len(weight) <= 100 else 1
        middles, widths = edges[:-1] + np.diff(edges) / 2, gap * np.diff(edges)
        if len(weight) <= 12:
            bars.bar(middles, weight, widths, color=BAR)
        else:  # as one outline, which is far quicker to draw and smaller to keep
            x = middles[:, None] + np.outer(widths, [-0.5, -0.5, 0.5, 0.5])
            bars.fill(x.ravel(), np.outer(weight, [0, 1, 1, 0]).ravel(), color=BAR, linewidth=0)


def _pooled(x: Floats, seen: Floats, weight: Floats, most: int = _MOST_OBSERVED) -> Any:
    """Average neighbours, into groups that are halfway between equal in weight and in number."""
    kept = np.isfinite(seen) & (weight > 0)
    x, seen, weight = x[kept], seen[kept], weight[kept]
    if len(x) <= most:
        return x, seen
    share = weight / weight.sum() + 0.5 / len(x)
    places = (share.cumsum() - share / 2) / 1.5 * most
    group = np.unique(places.astype(int), return_inverse=True)[1]
    return tuple(np.bincount(group, weight * own) / np.bincount(group, weight) for own in (x, seen))


def name_places(axis: Any, index: pd.Index, most: int = _MOST_NAMED) -> None:
    """Label levels. Many bands are marked at their cuts, and other long lists are thinned."""
    places, labels = np.arange(len(index), dtype=float), [_text(level) for level in index]
    if len(index) > 6 and (cuts := _cuts(index)):
        step = 1 + len(cuts) * (1 + max(map(len, cuts))) // (0.8 * most)
        kept = slice(None, None, int(step) if axis.axis_name == "x" else 1 + len(cuts) // most)
        missing = len(index) > len(cuts) + 1
        places = (places[1 : len(cuts) + 1] - 0.5)[kept][: -1 if missing else None]
        labels = cuts[kept][: len(places)] + ["missing"] * missing
        axis.set_ticks([*places, len(index) - 1][: len(labels)], labels)
        return
    kept = slice(None, None, 1 + (len(index) - 1) // most)
    labels = [plain(label, 22) for label in labels[kept]]
    is_crowded = axis.axis_name == "x" and len(labels) * max(map(len, labels)) > 1.4 * most
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    style = ({"rotation": 90} if len(labels) > 16 else slanted) if is_crowded else {}
    axis.set_ticks(places[kept], labels, **style)


def _cuts(index: pd.Index) -> list[str]:
    """Return the cuts between bands as they are written, or none if these are no bands."""
    if not isinstance(index, pd.CategoricalIndex):
        return []
    found = [_BAND.fullmatch(str(level)) for level in index if level != "(missing)"]
    cuts = [own[1] if own else None for own in found[1:]]
    is_sound = found[0] and all(own and re.fullmatch(r"[-+.\de]+", own) for own in cuts)
    return [str(cut) for cut in cuts] if is_sound else []


def _band_edges(index: pd.Index) -> Floats | None:
    """Return where each value's or band's cell starts and ends, if they are such."""
    if _is_number(index) and index.notna().sum() > 1:
        return _edges(index.dropna().to_numpy(float), False)
    if len(cuts := np.array(_cuts(index), float)) < 2:
        return None
    reach = 2 * np.diff(cuts).mean()
    return np.r_[cuts[0] - reach, cuts, cuts[-1] + reach]


def _edges(x: Floats, is_log: bool) -> Floats:
    if is_log:
        return np.exp(_edges(np.log(x), False))
    half = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    return np.r_[x[0] - half[0], x[:-1] + half[: len(x) - 1], x[-1] + half[-1]]


def _log_scale(ax: "Axes", which: int) -> None:
    from matplotlib.ticker import LogLocator

    (ax.set_xscale, ax.set_yscale)[which]("log")
    axis = (ax.xaxis, ax.yaxis)[which]
    axis.set_major_locator(LogLocator(numticks=6))
    axis.set_major_formatter(lambda value, _: amount(value))


def _is_geometric(x: Floats) -> bool:
    return bool(x[0] > 0 and np.median(x) < 0.15 * x[-1])


def _is_number(index: pd.Index) -> bool:
    return index.dtype.kind == "f"


def _text(level: Any) -> str:
    return f"{level:.6g}" if isinstance(level, float) else str(level)


def _scale_name(table: pd.DataFrame) -> str:
    return "Relativity" if table.attrs.get("multiplies", True) else "Added to the linear predictor"
