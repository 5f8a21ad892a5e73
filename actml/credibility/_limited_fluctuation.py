"""Limited-fluctuation credibility."""

from typing import Any

import numpy as np
from scipy import stats

from actml._arguments import number
from actml.credibility._numbers import read_amounts


def full_credibility_standard(
    probability: float = 0.9,
    tolerance: float = 0.05,
    *,
    dispersion: float = 1.0,
    severity_cv: float = 0.0,
) -> float:
    r"""Return the expected number of claims that earns full credibility.

    .. math:: n = (z_{(1 + p)/2} / k)^2 (\phi + c^2)

    With so many claims, experience lies within a share k of its mean with probability p, by the
    normal approximation. The defaults give the standard for a Poisson frequency. Add `severity_cv`
    for the pure premium, and set ``dispersion=0`` as well for the severity alone.

    Parameters
    ----------
    probability : float, default=0.9
        The probability p.
    tolerance : float, default=0.05
        The share k.
    dispersion : float, default=1.0
        The claim count's variance over its mean.
    severity_cv : float, default=0.0
        A claim's standard deviation over its mean.

    Returns
    -------
    float
        A number of claims. Divide by the frequency for a standard in exposure.

    References
    ----------
    Mowbray's criterion (1914).

    Examples
    --------
    >>> round(full_credibility_standard()), round(full_credibility_standard(severity_cv=2))
    (1082, 5411)
    """
    for argument, share in (("probability", probability), ("tolerance", tolerance)):
        number(argument, share, "positive")
        if share >= 1:
            raise ValueError(f"{argument} must be a fraction, not {share}; write 5% as 0.05")
    number("dispersion", dispersion, "not negative")
    number("severity_cv", severity_cv, "not negative")
    if dispersion == severity_cv == 0:
        raise ValueError("dispersion and severity_cv are both 0, so nothing varies; set one")
    quantile = stats.norm.isf((1 - probability) / 2)
    return float((quantile / tolerance) ** 2 * (dispersion + severity_cv**2))


def partial_credibility(volume: Any, standard: float) -> Any:
    r"""Return credibility by the square-root rule, :math:`Z = \min(1, \sqrt{n / n_{full}})`.

    Z times the experience then fluctuates as much as fully credible experience does. The rule
    bounds noise; it does not minimise error, as `BuhlmannStraub` does.

    Parameters
    ----------
    volume : float or array-like
        Expected claims, or exposure.
    standard : float
        The volume for full credibility, in the same unit; see `full_credibility_standard`.

    Returns
    -------
    float or ndarray
        Z, in the shape of `volume`.

    Examples
    --------
    >>> partial_credibility([0, 250, 4000], standard=1000)
    array([0. , 0.5, 1. ])
    """
    number("standard", standard, "positive")
    return np.sqrt(np.minimum(read_amounts("volume", volume) / standard, 1))
