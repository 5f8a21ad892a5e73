"""How much more than Poisson counts the periods vary, and what not knowing that costs."""

import numpy as np
from scipy import special

from actml._types import Floats, Integers

# Periods that are this likely under Poisson counts, or more, are taken to be Poisson. The level is
# generous, since a missed dispersion makes an error too small, and a false one costs little.
_LEVEL = 0.25


def estimate_dispersion(
    actual: Floats, expected: Floats, weight: Floats, accounts: Integers, poisson: float = 1.0
) -> tuple[Floats, Floats]:
    """Return each account's variance of counts over their mean, and its degrees of freedom.

    `actual` is each period's count, or its losses over the mean of one claim's. Under Poisson
    counts its variance is `poisson` times its mean, and a dispersion adds its excess over 1 to
    that. The estimate is Pearson's, about the account's own level. A row of weight 2 is two
    periods. Where the counts are taken to be Poisson, the degrees of freedom are infinite.
    """
    weight = np.where(expected > 0, weight, 0)
    periods, total, due = (np.bincount(accounts, weight * x) for x in (1, actual, expected))
    degrees = np.where(total > 0, periods - 1, 0)
    with np.errstate(all="ignore"):
        fitted = expected * (total / due)[accounts]
        squares = np.where(weight * fitted > 0, weight * (actual - fitted) ** 2 / fitted, 0)
        pearson = np.bincount(accounts, squares)
        shown = (degrees >= 1) & (special.chdtrc(degrees, pearson / poisson) < _LEVEL)
        dispersion = np.where(shown, 1 + pearson / degrees - poisson, 1)
    return dispersion, np.where(shown, degrees, np.inf)


def widening(degrees: Floats, share: Floats, confidence: float) -> Floats:
    """Return the factor on a variance that makes a normal interval as wide as Student's.

    Only a share of the variance is estimated. Satterthwaite would divide the degrees of freedom by
    its square, but the share and the weights rest on the same estimate; its root covers better.
    """
    level = (1 + confidence) / 2
    with np.errstate(all="ignore"):
        effective = degrees / np.sqrt(np.clip(share, 0, 1))
    factor = np.ones_like(effective)
    few = effective < 1e6
    factor[few] = (special.stdtrit(effective[few], level) / special.ndtri(level)) ** 2
    return factor
