"""Compare severity curves with the claims that they describe."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from actml._design.messages import check_choice
from actml._types import Integers, Mask
from actml.distributions import Severity
from actml.distributions._severity import check_curve, threshold_of
from actml.estimators import SeverityFitter
from actml.estimators.layers._severity_fitter.claims import ClaimListing, open_listing
from actml.estimators.layers._severity_fitter.model import read_claims
from actml.report._drawing import COLOURS, INK, MARKERS, REFERENCE, axes, finish
from actml.report._wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 400
# A mean of fewer claims than this is noise, and would set the scale of the plot.
_FEWEST_ABOVE = 4


def plot_qq(
    model: SeverityFitter | Severity,
    X: Any,
    *,
    families: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw claims against the quantiles of curves, on log scales.

    Points above the diagonal are claims larger than the curve expects. Each claim's rank comes from
    the Kaplan-Meier curve, which allows for deductibles and limits.

    Parameters
    ----------
    model : SeverityFitter or Severity
        A fitted `SeverityFitter`, or one curve.
    X : table or array-like
        The claims as the fitter takes them; for one curve, the losses.
    families : list of str, optional
        Which of the fitter's curves to draw. The default is the best three.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml.distributions import Lognormal
    >>> curve = Lognormal(mu=9, sigma=1.5)
    >>> plot_qq(curve, curve.rvs(200, random_state=0), ax=Figure().subplots()).get_ylabel()
    'Claim'
    """
    (claims, curves), ax = _read(model, X, families), axes(ax)
    _, sizes, survival = claims.product_limit
    middle = 1 - (np.append(1, survival[:-1]) + survival) / 2
    shown = _thinned(middle < 1)
    ends = sizes[[0, -1]]
    ax.plot(ends, ends, label="Exact fit", **REFERENCE)
    for j, (name, curve) in enumerate(curves.items()):
        style = {"marker": MARKERS[j % len(MARKERS)], "color": COLOURS[j % len(COLOURS)]}
        points = curve.ppf(middle[shown]), sizes[shown]
        ax.loglog(*points, linestyle="", markersize=3.5, fillstyle="none", label=name, **style)
    finish(ax, "Claims against fitted quantiles", "The curve's quantile", "Claim")
    _label_log_axis(ax.xaxis)
    _label_log_axis(ax.yaxis)
    return ax


def plot_mean_excess(
    model: SeverityFitter | Severity,
    X: Any,
    *,
    families: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the mean amount by which claims exceed each threshold, beside that of curves.

    A Pareto tail rises in a straight line, and an exponential one is flat. If the largest claim was
    cut off by its limit, the claims and the curves are both capped there.

    Parameters
    ----------
    model, X, families, ax
        As in `plot_qq`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml.distributions import Pareto
    >>> curve = Pareto(alpha=3, threshold=1e5)
    >>> plot_mean_excess(curve, curve.rvs(200, random_state=0), ax=Figure().subplots()).get_xlabel()
    'Threshold'
    """
    (claims, curves), ax = _read(model, X, families), axes(ax)
    _, sizes, survival = claims.product_limit
    largest = claims.amounts.max()
    cap = largest if survival[-1] > 0 else np.inf
    areas = np.cumsum((survival * np.diff(sizes, append=largest))[::-1])[::-1]
    n_above = len(claims.amounts) - np.searchsorted(np.sort(claims.amounts), sizes, side="right")
    shown = _thinned((n_above >= _FEWEST_ABOVE) & (survival > 0))
    if len(shown) == 0:
        raise ValueError(f"a mean-excess plot needs more than {_FEWEST_ABOVE} claims; add some")
    ax.plot(sizes[shown], areas[shown] / survival[shown], ".", color=INK, ms=4, label="Claims")
    grid = np.linspace(sizes[0], sizes[shown].max(), 100)
    for j, (name, curve) in enumerate(curves.items()):
        with np.errstate(invalid="ignore"):
            excess = curve.layer_moment(grid, cap - grid) / curve.sf(grid)
        label = f"{name} (infinite)" if np.isinf(excess).any() else name
        dashes = ("-", "--", "-.", ":")[j % 4]
        ax.plot(grid, excess, dashes, color=COLOURS[j % len(COLOURS)], label=label)
    # A curve with hardly a mean would flatten the claims.
    ax.set_ylim(0, min(ax.get_ylim()[1], 4 * (areas[shown] / survival[shown]).max()))
    ax.xaxis.set_major_formatter(_short)
    up = "Mean excess" + ("" if np.isinf(cap) else f", claims capped at {amount(cap)}")
    finish(ax, "Mean excess over a threshold", "Threshold", up).yaxis.set_major_formatter(_short)
    return ax


def _short(value: float, _: Any) -> str:
    """Write a tick as 2.5m or 500k, so that large amounts do not run into one another."""
    for unit, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if value >= unit:
            return f"{value / unit:,.5g}{suffix}"
    return amount(value)


def _label_log_axis(axis: Any) -> None:
    """Write a log axis's ticks as amounts, with as many of them as its range has room for."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    subs = (1,) if decades > 2.2 else (1, 2, 5) if decades > 1.1 else (1, 2, 3, 5)
    wide = ticker.LogLocator(subs=subs, numticks=7)
    axis.set_major_locator(wide if decades > 0.7 else ticker.MaxNLocator(4))
    axis.set_major_formatter(_short)
    axis.set_minor_formatter(ticker.NullFormatter())


def _read(
    model: Any, X: Any, families: Sequence[str] | None
) -> tuple[ClaimListing, dict[str, Severity]]:
    """Return the claims, and the curves of claims over the floor of their Kaplan-Meier curve."""
    if isinstance(model, SeverityFitter):
        check_is_fitted(model)
        names = list(model.curves_)[:3] if families is None else families
        names = [names] if isinstance(names, str) else names
        for name in names:
            check_choice("family", name, model.curves_)
        claims, curves = read_claims(model, X), {name: model.curves_[name] for name in names}
    else:
        check_curve("model", model)
        if families is not None:
            raise ValueError("families chooses among a SeverityFitter's curves; leave it out")
        claims = ClaimListing.read(open_listing(X), None, None, None, threshold_of(model))
        curves = {"curve": model}
    floor = claims.product_limit[0]
    return claims, {n.replace("_", " ").title(): c.above(floor) for n, c in curves.items()}


def _thinned(keep: Mask) -> Integers:
    """Return the positions to draw: all those at either end, and fewer where claims crowd."""
    kept = np.flatnonzero(keep)
    if len(kept) <= _MOST_POINTS:
        return kept
    from_an_end = np.geomspace(1, len(kept), _MOST_POINTS // 2).astype(int)
    return kept[np.union1d(from_an_end - 1, len(kept) - from_an_end)]
