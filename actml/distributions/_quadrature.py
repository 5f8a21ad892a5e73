"""A layer's moments by integration, for where a closed form is missing or has lost its digits.

The moment of order k is the integral of k y^(k-1) S(retention + y) over y from 0 to the limit.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import tanhsinh

from actml._types import Floats, Mask

Function = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# A wide layer is cut where the log of the survival function has fallen by these amounts, so that
# no piece can hide a steep fall between the points at which it is sampled.
_FALLS = np.array([1e-12, 1e-6, 1e-3, 0.05, 0.7, 3, 10, 30, 100, 300])
_MOST_AT_ONCE = 500


def integrate_layers(
    logsf: Function, inverse: Function, retention: Floats, limit: Floats, order: int
) -> Floats:
    """Return each layer's moment, given the log survival function and its inverse."""
    with np.errstate(all="ignore"):
        moments, settled = _thin_layers(logsf, retention, limit, order)
        wide = np.flatnonzero(~settled)
        for first in range(0, len(wide), _MOST_AT_ONCE):
            part = wide[first : first + _MOST_AT_ONCE]
            moments[part] = _wide_layers(logsf, inverse, retention[part], limit[part], order)
    return moments


def _thin_layers(
    logsf: Function, retention: Floats, limit: Floats, order: int
) -> tuple[Floats, Mask]:
    """Apply Gauss's five-point rule, and trust it where even Simpson's cruder one agrees."""
    survival = np.exp(logsf(retention + limit * _NODES[:, None]))
    ends = np.exp(logsf(retention)) + np.exp(logsf(retention + limit))
    gauss, simpson = _WEIGHTS @ survival, (ends + 4 * survival[2]) / 6
    moments = order * limit**order * ((_WEIGHTS * _NODES ** (order - 1)) @ survival)
    smooth = (np.abs(gauss - simpson) <= 1e-8 * gauss) & (np.ptp(survival, axis=0) <= gauss / 4)
    return moments, smooth & np.isfinite(limit)


def _wide_layers(
    logsf: Function, inverse: Function, retention: Floats, limit: Floats, order: int
) -> Floats:
    """Integrate over log y, in pieces."""

    def integrand(log_y: Floats, start: Floats) -> Floats:
        return order * np.exp(order * log_y + logsf(start + np.exp(log_y)))

    cuts = inverse(logsf(retention) - _FALLS[:, None]) - retention
    edges = np.log(np.vstack([np.zeros_like(limit), np.clip(cuts, 0, limit), limit]))
    lower, upper = edges[:-1], edges[1:]
    used = upper - lower > 1e-14
    layer = np.nonzero(used)[1]
    pieces = tanhsinh(
        integrand, lower[used], upper[used], args=(retention[layer],), minlevel=4, maxlevel=7
    )
    moments = np.bincount(layer, pieces.integral, len(limit)).astype(float)
    if not (np.bincount(layer, pieces.error, len(limit)) <= 1e-7 * moments + 1e-290).all():
        raise ValueError(
            "a layer's moment could not be integrated to seven digits on this curve; "
            "check its parameters, or give the layer a lower limit"
        )
    return moments
