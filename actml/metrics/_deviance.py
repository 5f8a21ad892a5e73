"""Deviance on held-out rows, and the paired test of two sets of predictions by it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from actml._design.messages import faulty_rows
from actml._types import Floats, Mask
from actml.distributions._deviance import power_deviance
from actml.metrics._book import SINGLE_TIE, BookPart, PartitionedBook, open_book
from actml.metrics._variance import Contributions, guarded_variance

_NAMES = "y_pred", "y_other"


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
    book = open_book(y_true, exposure, sample_weight, {"y_pred": y_pred}, base_name="exposure")
    return _mean_deviance(book, BookPart.predicted, power)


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
    book = open_book(y_true, None, sample_weight, {"y_pred": y_pred}).keep()
    deviance = _mean_deviance(book, BookPart.predicted, power)
    if np.ptp(book.parts.gather(lambda part: (part.y.min(), part.y.max()))) == 0:
        return float(all(book.parts.gather(_is_perfect)))
    mean = book.totals.loss / book.totals.premium
    return 1 - deviance / _mean_deviance(book, lambda part: np.full(len(part.y), mean), power)


def check_power(power: float) -> None:
    """Refuse a power that no Tweedie distribution has."""
    if not (isinstance(power, Real) and (power == 0 or 1 <= power < np.inf)):
        raise ValueError(f"power must be 0, or a number of 1 or more, not {power!r}")


def _is_perfect(part: BookPart) -> bool:
    return np.allclose(part.predicted(), part.y, rtol=1e-9, atol=0)


def _mean_deviance(
    book: PartitionedBook, predict: Callable[[BookPart], Floats], power: float
) -> float:
    check_power(power)
    deviance, weight = book.sum(
        lambda part: (
            _total_deviance(part, predict(part), power),
            len(part.y) if part.weight is None else part.weight.sum(),
        )
    )
    return float(deviance / weight)


def _total_deviance(part: BookPart, predicted: Floats, power: float) -> float:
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


@dataclass(frozen=True)
class DevianceTest:
    """A difference of two mean deviances, with its sampling error.

    Attributes
    ----------
    difference : float
        The deviance of `y_other` less that of `y_pred`, so that above 0 favours `y_pred`.
    std_error : float
        Its standard error.
    p_value : float
        Two-sided, for predictions that are equally good.

    Examples
    --------
    >>> deviance_difference_test([0, 1, 3], [1, 1, 2], [2, 2, 4])
    DevianceTest(difference=0.0, std_error=0.0, p_value=1.0)
    """

    difference: float
    std_error: float
    p_value: float


def deviance_difference_test(
    y_true: Any,
    y_pred: Any,
    y_other: Any,
    power: float = 1.0,
    rebalance: bool = True,
    *,
    exposure: Any = None,
    sample_weight: Any = None,
    cluster: Any = None,
) -> DevianceTest:
    r"""Test whether one set of predictions is closer to the losses than another.

    Unlike the Gini index, the deviance sees the size of relativities as well as their order. With
    predictions a and b, a row adds

    .. math:: d(y, b) - d(y, a) = 2 \int_b^a (y - t) / t^p \, dt,

    which is linear in y, and so has a value for any loss, even a negative one.

    The standard error is the larger of two. One is the scatter of those terms, with the noise of
    the rebalancing. The other takes each row's variance as the book's dispersion times the mean of
    a and b to the power p. The first alone is far too small where the predictions differ on a
    segment that has had no large loss yet. The p-value is from Student's t, with one degree of
    freedom fewer than there are rows or clusters.

    Parameters
    ----------
    y_true, y_pred, y_other : array-like
        The losses and the two predictions, in one unit. They may be columns of one Dask frame.
    power : float, default=1.0
        As in `mean_deviance`. Unless it is 0, no prediction may be negative, nor 0 in a row with
        a loss.
    rebalance : bool, default=True
        Whether to scale each prediction to the total loss first, so that the test is of the
        relativities and not of the overall level.
    exposure, sample_weight : array-like, optional
        As in `mean_deviance`.
    cluster : array-like, optional
        As in `gini_test`.

    Returns
    -------
    DevianceTest
        With `difference`, `std_error` and `p_value`. A positive difference favours `y_pred`.
        Predictions that differ by rounding alone have a difference of 0.

    Examples
    --------
    >>> from actml.datasets import simulate_portfolio
    >>> policies = simulate_portfolio()
    >>> test = deviance_difference_test(*(policies[x] for x in ("loss", "true_mean", "premium")))
    >>> test.difference > 0, test.p_value < 0.05
    (True, True)
    """
    check_power(power)
    predictions = dict(zip(_NAMES, (y_pred, y_other), strict=True))
    book = open_book(y_true, exposure, sample_weight, predictions, base_name="exposure")
    clusters = book.clusters(cluster)
    book = book.keep()
    scales = _scales(book) if rebalance else np.ones(2)
    pairs = book.parts.map(partial(_read_pair, scales, power))
    gain, weight, n_unlike, by_scale = pairs.sum(partial(_totals, power))
    if not n_unlike:
        return DevianceTest(0.0, 0.0, 1.0)

    difference = gain / weight
    by_loss = by_scale / book.totals.loss if rebalance else np.zeros(2)
    rows = pairs.map(partial(_contributions, power, difference, by_loss))
    variance, n = guarded_variance(rows, clusters)
    std_error = np.sqrt(variance) / weight
    t = abs(difference) / std_error if std_error else np.inf if difference else 0
    return DevianceTest(float(difference), float(std_error), float(2 * stats.t.sf(t, n - 1)))


class _Pair(NamedTuple):
    """A part's losses and predictions, for each unit of exposure."""

    y: Floats
    rates: Floats  # a row for each prediction
    weight: Floats  # in the mean
    precision: Floats  # weight times exposure
    unit: Floats  # the mean of the two rates, or 1 where the variance does not follow it
    gain: Floats
    loading: Floats


def _scales(book: PartitionedBook) -> Floats:
    book.require_losses("rebalancing")
    totals = book.sum(lambda part: np.array([part.weigh(part.predicted(x)).sum() for x in _NAMES]))
    for name, total in zip(_NAMES, totals, strict=True):
        if not total > 0:
            raise ValueError(f"{name} adds up to {total:g}, so it cannot be rebalanced; check it")
    return book.totals.loss / totals


def _read_pair(scales: Floats, power: float, part: BookPart) -> _Pair:
    exposure = 1.0 if part.base is None else part.base
    y, rates = part.y / exposure, np.array([part.predicted(name) for name in _NAMES])
    rates *= scales[:, None] / exposure
    weight, precision, mean = part.weigh(np.ones(len(y))), part.premium, rates.mean(axis=0)
    if power == 0:
        loading = 2 * (rates[0] - rates[1])
        gain = precision * loading * (y - mean)
        return _Pair(y, rates, weight, precision, np.ones(len(y)), gain, loading)

    for name, rate in zip(_NAMES, rates, strict=True):
        _refuse(part, name, (rate < 0) | ((rate == 0) & ((y != 0) | (power >= 2))), power)
    # The integral, by Box-Cox transforms of each rate over their mean, which keep their digits.
    unit = np.where(mean > 0, mean, 1.0)
    relative = np.where(mean > 0, rates / unit, 1.0)
    loading, cost = (2 * np.subtract(*special.boxcox(relative, k - power)) for k in (1, 2))
    loading[np.isinf(loading)] = 0  # a prediction of 0, and no loss
    precision = np.where(mean > 0, precision, 0)
    gain = precision * unit ** (2 - power) * (y / unit * loading - cost)
    return _Pair(y, rates, weight, precision, unit, gain, loading)


def _refuse(part: BookPart, name: str, impossible: Mask, power: float) -> None:
    if impossible.any():
        rows = faulty_rows(impossible, part.column(part.given[name], name).index)
        raise ValueError(
            f"{name} is 0 or less in {rows}, where it has no finite deviance at power {power:g}; "
            "floor it above 0, or use power 0"
        )


def _totals(power: float, pair: _Pair) -> tuple[float, float, int, Floats]:
    """Return the gain, the weight, the rows priced unlike, and each deviance's slope in its scale.

    That slope, 2 sum(precision (rate - y) rate^(1 - p)), is 0 after rebalancing at power 1.
    """
    first, second = pair.rates
    n_unlike = int(np.count_nonzero(np.abs(first - second) > SINGLE_TIE * np.abs(first)))
    rates = np.where(pair.rates == 0, 1.0, pair.rates)
    slopes = 2 * pair.precision * (pair.rates - pair.y) * rates ** (1 - power) * (pair.rates != 0)
    return pair.gain.sum(), pair.weight.sum(), n_unlike, slopes.sum(axis=1)


def _contributions(power: float, difference: float, by_loss: Floats, pair: _Pair) -> Contributions:
    """Add the delta method's term: a row moves a log scale by its residual over the total loss."""
    first, second = by_loss[:, None] * pair.precision * (pair.y - pair.rates)
    return Contributions(
        influence=pair.gain - pair.weight * difference + second - first,
        score=pair.precision * (pair.y - pair.rates.mean(axis=0)) * pair.unit ** (1 - power),
        information=pair.precision * pair.unit ** (2 - power),
        loading=pair.loading + (by_loss[1] - by_loss[0]) * pair.unit ** (power - 1),
    )
