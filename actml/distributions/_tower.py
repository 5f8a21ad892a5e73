"""Several layers on one claim."""

from typing import TYPE_CHECKING, Any

import numpy as np

from actml._arguments import numbers, vector
from actml._types import Floats

if TYPE_CHECKING:
    from actml.distributions._severity import Severity

_MOST_LAYERS = 4000  # the work holds several square tables of twice that side
_DEAREST_REINSTATEMENT = 5.0


def falls_short(amount: Any, floor: Any) -> Any:
    """Tell whether an amount is below a floor by more than rounding: 0.3 reaches 0.1 + 0.2."""
    return amount < floor * (1 - 1e-12)


def read_layers(retentions: Any, limits: Any) -> tuple[Floats, Floats]:
    """Return the layers' retentions and their limits, which are widths."""
    bottoms = vector("retentions", retentions, "not negative")
    widths = vector("limits", limits, "limit")
    if len(bottoms) != len(widths):
        raise ValueError(
            f"retentions has {len(bottoms)} values and limits has {len(widths)}; "
            "give one of each for every layer"
        )
    return bottoms, widths


def read_reinstatements(reinstatements: Any) -> Floats:
    """Return each reinstatement's price, as a share of the upfront premium."""
    prices = numbers("reinstatements", reinstatements, "not negative")
    if prices.ndim != 1:
        raise ValueError("reinstatements must list each one's price: [1, 1] is two at 100%")
    if (dearest := prices.max(initial=0)) > _DEAREST_REINSTATEMENT:
        raise ValueError(
            f"a reinstatement at {dearest:g} would cost {dearest:,.0%} of the premium; give each "
            f"price as a share, such as {dearest / 100:g} for {dearest:g}%"
        )
    return prices


def layer_labels(n_layers: int) -> list[str]:
    """Return the names that layers go by in every table."""
    return [f"layer_{j + 1}" for j in range(n_layers)]


def describe_layer(retention: float, limit: float) -> str:
    """Return '1,000,000 xs 500,000'."""
    return f"{'unlimited' if np.isinf(limit) else f'{limit:,.10g}'} xs {retention:,.10g}"


def describe_tower(retentions: Any, limits: Any) -> str:
    """Return 'layer_1 is 100 xs 0; layer_2 is 400 xs 100'."""
    layers = list(map(describe_layer, *read_layers(retentions, limits)))
    return "; ".join(map("{} is {}".format, layer_labels(len(layers)), layers))


def check_covered(curve: "Severity", retention: float) -> None:
    """Refuse a layer that claims too small for the curve would reach."""
    if falls_short(retention, curve._start):
        raise ValueError(
            f"a retention of {retention:,.10g} is below the curve's threshold of "
            f"{curve._start:,.10g}, so the curve leaves out claims that reach the layer; "
            "use a curve that starts at or below the retention"
        )


def cross_moments(curve: "Severity", retentions: Floats, limits: Floats) -> Floats:
    """Return E[L_j L_k] for one claim's losses to each pair of layers.

    The layers are cut into slices that do not overlap. A claim that reaches a slice has filled
    those below, so the product of two slices has the lower one's width times the upper one's mean.
    """
    if len(limits) > _MOST_LAYERS:
        raise ValueError(
            f"there are {len(limits):,} layers, and the limit for their covariance is "
            f"{_MOST_LAYERS:,}; use fewer, wider layers"
        )
    tops = retentions + limits
    cuts = np.unique([retentions, tops])
    bottoms, widths = cuts[:-1], np.diff(cuts)
    squares = curve.layer_moment(bottoms, widths, order=2)
    if np.isinf(squares).any():
        raise ValueError(
            f"an unlimited layer has no finite variance on {curve!r}; give the layer a limit"
        )
    means = curve.layer_moment(bottoms, widths)
    pairs = np.triu(np.outer(np.where(np.isinf(widths), 0, widths), means), 1)
    holds = (retentions[:, None] <= bottoms) & (bottoms < tops[:, None])
    return holds @ (pairs + pairs.T + np.diag(squares)) @ holds.T
