"""Draw the rates of a tower of layers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from actml.distributions._tower import describe_layer
from actml.estimators import LayerCredibility
from actml.estimators.layers._layer_credibility.model import find_account
from actml.report._drawing import COLOURS, GREY, INK, axes, finish, plain
from actml.report._wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATES: dict[str, dict[str, Any]] = {
    "exposure": {"label": "Exposure rate", "color": GREY, "marker": "s"},
    "burn": {"label": "Burn cost", "color": COLOURS[1], "marker": "D"},
    "blended": {"label": "Blended", "color": COLOURS[0], "marker": "o"},
}


def plot_tower(
    model: LayerCredibility, volume: float = 1.0, *, account: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw each layer's exposure, burn and blended rates, with their 95% intervals.

    Layers' rates differ many times over, so each is drawn against its own exposure rate, and the
    blended rate is written beside it.

    Parameters
    ----------
    model : LayerCredibility
        A fitted model.
    volume : float, default=1.0
        The volume to price. The default writes rates.
    account : optional
        Which account, if the model has them.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml.distributions import Pareto
    >>> model = LayerCredibility([1, 2], [1, 3], volume="years", frequency=4, frequency_cv=0.3,
    ...                          severity=Pareto(1.5, 1)).fit({"years": [5]}, [[10, 7]])
    >>> [tick.get_text() for tick in plot_tower(model, ax=Figure().subplots()).get_yticklabels()]
    ['1 xs 1', '3 xs 2']
    """
    if not isinstance(model, LayerCredibility):
        raise ValueError(f"model must be a fitted LayerCredibility, not a {type(model).__name__}")
    table, n_layers = model.rate_table(volume), len(model.z_.columns)
    first = find_account(model, account) * n_layers
    table = table.iloc[first : first + n_layers].sort_values(["retention", "limit"])
    ax, heights = axes(ax), np.arange(n_layers)

    # A remote layer's burn cost can have an interval so wide that it would flatten the rest.
    relative = table.div(table["exposure"], axis=0)
    widest = relative[["burn", "blended_upper", "exposure_upper"]].max(axis=None)
    edge = min(1.05 * relative.filter(like="_upper").max(axis=None), 1.5 * widest)

    ax.axvline(1, color=GREY, linestyle="--", linewidth=0.8)
    for shift, (name, style) in zip((0.2, 0, -0.2), _ESTIMATES.items(), strict=True):
        rate, lower, upper = (relative[name + end] for end in ("", "_lower", "_upper"))
        row, colour = heights + shift, style["color"]
        ax.hlines(row, lower, upper, color=colour, linewidth=1.3)
        ax.plot(rate, row, linestyle="", markersize=5, clip_on=False, **style)
        cut = row[upper > edge]
        ax.scatter(np.full(len(cut), edge), cut, 16, colour, marker=">", clip_on=False)
    ax.set_xlim(min(0, 1.05 * relative["blended"].min()), edge)
    ax.set_ylim(-0.6, n_layers - 0.4)
    ax.set_yticks(heights, list(map(describe_layer, table["retention"], table["limit"])))

    prices = ax.secondary_yaxis("right")
    prices.set_ticks(heights - 0.2, [amount(rate) for rate in table["blended"]])
    prices.tick_params(length=0, labelcolor=COLOURS[0])
    prices.spines[:].set_visible(False)
    prices.set_ylabel("Blended " + ("rate" if volume == 1 else "expected loss"), color=INK)
    title = "Rates by layer" + ("" if account is None else f": {plain(str(account))}")
    return finish(ax, title, "Times the exposure rate, with 95% intervals", "", grid="x")
