"""Deviance on held-out rows."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from actml._types import Floats
from actml.distributions._deviance import power_deviance
from actml.metrics._books import Books, Part, open_books


def mean_deviance(
    y_true: Any,
    y_pred: Any,
    *,
    power: float = 1.0,
    exposure: Any = None,
    sample_weight: Any = None,
) -> float:
    r"""Return the Tweedie deviance for each row, on average.

    The unit deviance is :math:`d(y, \mu) = 2 \int_\mu^y (y - t) / t^p \, dt`. A row with exposure
    :math:`e` has :math:`e \, d(y/e, \mu/e)`, as in fitting. Deviances of different powers are on
    different scales, so compare models at one power. The vectors may be Dask columns.

    Parameters
    ----------
    y_true, y_pred : array-like
        Actual and predicted values.
    power : float, default=1.0
        0 for squared error, 1 for Poisson, between 1 and 2 for Tweedie, 2 for gamma, 3 for inverse
        Gaussian.
    exposure : array-like, optional
        Each row's exposure, where the values are totals. At power 1 it changes no row's deviance.
    sample_weight : array-like, optional
        Each row's weight in the average.

    Returns
    -------
    float
        0 for a perfect fit. It is infinite if a row with a loss was predicted at 0 or less.

    References
    ----------
    Frees, "Frequency and Severity Models", section 6.3.3.

    Examples
    --------
    >>> mean_deviance([0, 4], [1, 4], power=1.5)
    2.0
    """
    books = open_books(y_true, exposure, sample_weight, {"y_pred": y_pred}, base_name="exposure")
    return _mean_deviance(books, Part.predicted, power)


def deviance_explained(
    y_true: Any, y_pred: Any, *, power: float = 1.0, sample_weight: Any = None
) -> float:
    """Return 1 less the deviance of the predictions over that of the mean of `y_true`.

    The vectors may be Dask columns.

    Parameters
    ----------
    y_true, y_pred, power, sample_weight
        As in `mean_deviance`.

    Returns
    -------
    float
        1 for a perfect fit, and below 0 for one worse than the mean. At power 0 it is R-squared.
        Where `y_true` is constant it is 1 for a perfect fit and otherwise 0, as in scikit-learn.

    Examples
    --------
    >>> deviance_explained([1, 3], [1.5, 2.5], power=0)
    0.75
    """
    books = open_books(y_true, None, sample_weight, {"y_pred": y_pred}).keep()
    deviance = _mean_deviance(books, Part.predicted, power)
    if np.ptp(books.parts.gather(lambda part: (part.y.min(), part.y.max()))) == 0:
        return float(all(books.parts.gather(_is_perfect)))
    mean = books.totals.loss / books.totals.premium
    return 1 - deviance / _mean_deviance(books, lambda part: np.full(len(part.y), mean), power)


def check_power(power: float) -> None:
    """Refuse a power that no Tweedie distribution has."""
    if not (isinstance(power, Real) and (power == 0 or 1 <= power < np.inf)):
        raise ValueError(f"power must be 0, or a number of 1 or more, not {power!r}")


def _is_perfect(part: Part) -> bool:
    return np.allclose(part.predicted(), part.y, rtol=1e-9, atol=0)


def _mean_deviance(books: Books, predict: Callable[[Part], Floats], power: float) -> float:
    check_power(power)
    deviance, weight = books.sum(
        lambda part: (
            _total_deviance(part, predict(part), power),
            len(part.y) if part.weight is None else part.weight.sum(),
        )
    )
    return float(deviance / weight)


def _total_deviance(part: Part, predicted: Floats, power: float) -> float:
    lowest = part.y.min()
    if (power >= 1 and lowest < 0) or (power >= 2 and lowest == 0):
        raise ValueError(
            f"y_true has values such as {lowest:g}, which have no deviance at power {power:g}; "
            f"use {'power 0' if lowest < 0 else 'a power below 2'}"
        )
    if power >= 1 and predicted.min() < 0:
        return np.inf
    exposure = 1.0 if part.base is None else part.base
    deviances = exposure * power_deviance(part.y / exposure, predicted / exposure, power)
    return part.weigh(deviances).sum()
