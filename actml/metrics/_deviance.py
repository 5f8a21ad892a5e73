"""Deviance on held-out rows."""

from typing import Any

import numpy as np

from actml._types import Floats
from actml.distributions._deviance import power_deviance
from actml.metrics._book import Book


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
    different scales, so compare models at one power.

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
    book = Book(y_true, exposure, sample_weight, base_name="exposure")
    return _mean_deviance(book, book.numbers(y_pred), power)


def deviance_explained(
    y_true: Any, y_pred: Any, *, power: float = 1.0, sample_weight: Any = None
) -> float:
    """Return 1 less the deviance of the predictions over that of the mean of `y_true`.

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
    book = Book(y_true, None, sample_weight)
    predicted = book.numbers(y_pred)
    deviance = _mean_deviance(book, predicted, power)
    if np.ptp(book.y) == 0:
        return float(np.allclose(predicted, book.y, rtol=1e-9, atol=0))
    mean = np.full(len(predicted), np.average(book.y, weights=book.weight))
    return 1 - deviance / _mean_deviance(book, mean, power)


def _mean_deviance(book: Book, predicted: Floats, power: float) -> float:
    if not (power == 0 or 1 <= power < np.inf):
        raise ValueError(f"power must be 0, or a number of 1 or more, not {power!r}")
    lowest = book.y.min()
    if (power >= 1 and lowest < 0) or (power >= 2 and lowest == 0):
        raise ValueError(
            f"y_true has values such as {lowest:g}, which have no deviance at power {power:g}; "
            f"use {'power 0' if lowest < 0 else 'a power below 2'}"
        )
    if power >= 1 and predicted.min() < 0:
        return np.inf
    exposure = 1.0 if book.base is None else book.base
    deviances = exposure * power_deviance(book.y / exposure, predicted / exposure, power)
    return float(np.average(deviances, weights=book.weight))
