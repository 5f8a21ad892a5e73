"""The ordered Lorenz curve, its Gini index, and tests on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from actml._parallel import kernel
from actml._types import Floats, Integers
from actml.metrics._book import Book, Ranking


@dataclass(frozen=True)
class GiniTest:
    """A Gini index, or a difference of two, with its sampling error.

    Attributes
    ----------
    gini : float
        The index or the difference, as a fraction.
    std_error : float
        Its asymptotic standard error.
    p_value : float
        Two-sided, for a true value of 0.

    Examples
    --------
    >>> round(gini_test([0, 0, 1, 3], [1, 2, 3, 4]).std_error, 3)
    0.222
    """

    gini: float
    std_error: float
    p_value: float

    @classmethod
    def _from_influence(cls, gini: float, influence: Floats, clusters: Integers | None) -> Self:
        """Take each row's contribution to the error, which add up to 0."""
        units = influence if clusters is None else np.bincount(clusters, influence)
        if len(units) < 2:
            raise ValueError("a standard error needs at least two rows with weight")
        std_error = float(np.sqrt(len(units)) * units.std(ddof=1))
        if abs(gini) < 1e-14:  # no ordering, or the same one twice
            return cls(gini, std_error, 1.0)
        z = abs(gini) / std_error if std_error else np.inf
        return cls(gini, std_error, float(2 * stats.norm.sf(z)))


@dataclass(frozen=True)
class GiniComparison:
    """Every model's Gini index with every other as the premium.

    Attributes
    ----------
    gini, std_error : DataFrame
        One row for each base, and one column for each challenger.
    worst : Series
        Each base's largest Gini: how far its strongest rival can select against it.
    minimax : str
        The model whose worst is smallest.

    Examples
    --------
    >>> compare_gini([0, 1, 3], {"flat": [1, 1, 1], "rated": [0.1, 1, 3]}).minimax
    'rated'
    """

    gini: pd.DataFrame
    std_error: pd.DataFrame
    worst: pd.Series
    minimax: str


def lorenz_curve(
    y_true: Any, y_pred: Any, premium: Any = None, sample_weight: Any = None
) -> pd.DataFrame:
    """Return the ordered Lorenz curve: shares of premium and of loss, by rising relativity.

    The relativity is the prediction over the premium. The curve sags below the diagonal when the
    policies that the model thinks overpriced do have less than their share of the losses.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight
        As in `gini_index`.

    Returns
    -------
    DataFrame
        The origin and then a row for each distinct relativity, with the columns `relativity`,
        `premium_share` and `loss_share`.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 5.

    Examples
    --------
    >>> lorenz_curve([0, 1, 0, 3], [1, 1, 2, 2])
       relativity  premium_share  loss_share
    0         NaN            0.0        0.00
    1         1.0            0.5        0.25
    2         2.0            1.0        1.00
    """
    book = Book(y_true, premium, sample_weight)
    book.require_losses("the Lorenz curve")
    ranking = book.rank(y_pred)
    premiums, losses = ranking.cumulate(book.premium), ranking.cumulate(book.loss)
    columns = {
        "relativity": np.r_[np.nan, ranking.relativity[ranking.ends - 1]],
        "premium_share": np.r_[0, premiums / premiums[-1]],
        "loss_share": np.r_[0, losses / losses[-1]],
    }
    return pd.DataFrame(columns)


def gini_index(y_true: Any, y_pred: Any, premium: Any = None, sample_weight: Any = None) -> float:
    r"""Return twice the area between the diagonal and the ordered Lorenz curve.

    With :math:`P_i` a row's share of premium and :math:`F_i` the share of loss at lower
    relativities, taken at the middle of its group of ties, it is :math:`1 - 2 \sum_i P_i F_i`.
    Relativities that differ only by rounding tie. The index measures order alone, so read it
    beside `actual_expected`.

    Parameters
    ----------
    y_true : array-like
        The losses.
    y_pred : array-like
        The predictions, in the same unit.
    premium : array-like, optional
        The base to improve on, in the same unit: the premium charged or, to measure against a flat
        rate, the exposure. The default is the same for every row.
    sample_weight : array-like, optional
        Multiplies each row's loss and premium; for rates, it is the exposure.

    Returns
    -------
    float
        A fraction. It is above 0 if the predictions find risks that the premium misprices.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 5.

    Examples
    --------
    >>> gini_index([0, 1], [1, 2], sample_weight=[3, 1])
    0.75
    """
    book = Book(y_true, premium, sample_weight)
    return _measure(book, book.rank(y_pred))[0]


def gini_test(
    y_true: Any,
    y_pred: Any,
    premium: Any = None,
    sample_weight: Any = None,
    *,
    cluster: Any = None,
) -> GiniTest:
    r"""Return the Gini index with its standard error, and test whether it is 0.

    Let :math:`y_i` and :math:`P_i` be shares of the totals, :math:`F^L_i` and :math:`F^P_i` the
    cumulative shares, and :math:`m = \sum_i P_i F^L_i`. Row i adds to the error

    .. math:: -2 \left(P_i F^L_i + y_i (1 - F^P_i) - m (y_i + P_i)\right).

    The result is asymptotic, and too hopeful when a few claims make up most of the loss.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight
        As in `gini_index`.
    cluster : array-like, optional
        A label for each row, such as the policyholder, whose rows may be correlated.

    Returns
    -------
    GiniTest
        With `gini`, `std_error` and `p_value`.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 5.

    Examples
    --------
    >>> gini_test([0, 0, 1, 3], [1, 2, 3, 4]).gini
    0.625
    """
    book = Book(y_true, premium, sample_weight)
    return _test(book, book.rank(y_pred), book.clusters(cluster))


def gini_difference_test(
    y_true: Any,
    y_pred: Any,
    y_other: Any,
    premium: Any = None,
    sample_weight: Any = None,
    *,
    cluster: Any = None,
) -> GiniTest:
    """Test whether two models' Gini indices on the same rows differ.

    The standard error comes from the row-by-row difference of the terms in `gini_test`. The noise
    that both models share cancels, so this is much sharper than comparing two intervals.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight, cluster
        As in `gini_test`.
    y_other : array-like
        The second model's predictions.

    Returns
    -------
    GiniTest
        Its `gini` is that of `y_pred` less that of `y_other`.

    Examples
    --------
    >>> gini_difference_test([0, 0, 1, 3], [1, 2, 3, 4], [1, 2, 4, 3]).gini
    0.25
    """
    book = Book(y_true, premium, sample_weight)
    difference, influence = 0.0, np.zeros(len(book.y))
    for sign, ranking in ((1, book.rank(y_pred)), (-1, book.rank(y_other, "y_other"))):
        gini, ordered_influence = _measure(book, ranking)
        difference += sign * gini
        influence[ranking.order] += sign * ordered_influence
    return GiniTest._from_influence(difference, influence, book.clusters(cluster))


def compare_gini(
    y_true: Any,
    predictions: Mapping[str, Any],
    premium: Any = None,
    sample_weight: Any = None,
    *,
    cluster: Any = None,
) -> GiniComparison:
    """Take each model in turn as the premium, and find the one that is hardest to improve on.

    Parameters
    ----------
    y_true, sample_weight, cluster
        As in `gini_test`.
    predictions : dict or DataFrame
        Each model's predictions, by name. None may be negative.
    premium : array-like, optional
        The premium charged, which joins the comparison under the name 'premium'.

    Returns
    -------
    GiniComparison
        The matrix of Gini indices, their standard errors, and the minimax choice.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 5.

    Examples
    --------
    >>> compare_gini([0, 1, 3], {"rated": [0.1, 1, 3]}, premium=[1, 1, 1]).gini.round(3)
    challenger  premium  rated
    base
    premium       0.000    0.5
    rated        -0.024    0.0
    """
    scores = {} if premium is None else {"premium": premium}
    if premium is not None and "premium" in predictions:
        raise ValueError("a model is named 'premium', as the premium is; rename the model")
    scores |= dict(predictions.items())
    if len(scores) < 2:
        raise ValueError("a comparison needs two models, or one and a premium")

    book = Book(y_true, premium, sample_weight)
    clusters = book.clusters(cluster)
    names = pd.Index(list(scores), name="base")
    gini = pd.DataFrame(0.0, index=names, columns=names.rename("challenger"))
    std_error, worst = gini.copy(), pd.Series(-np.inf, index=names, name="worst")
    for base in scores:
        rebased = book.rebased(scores[base], f"prediction {base!r}")
        for rival in (name for name in scores if name != base):
            test = _test(rebased, rebased.rank(scores[rival], f"prediction {rival!r}"), clusters)
            gini.loc[base, rival], std_error.loc[base, rival] = test.gini, test.std_error
            worst[base] = max(worst[base], test.gini)
    return GiniComparison(gini, std_error, worst, worst.idxmin())


def normalized_gini(
    y_true: Any, y_pred: Any, premium: Any = None, sample_weight: Any = None
) -> float:
    """Return the Gini index over that of the losses themselves, as competitions report it.

    Parameters
    ----------
    y_true, y_pred, premium, sample_weight
        As in `gini_index`.

    Returns
    -------
    float
        1 for a perfect ordering. For losses of 0 and 1 it is twice the area under the ROC curve,
        less 1.

    Examples
    --------
    >>> normalized_gini([0, 0, 1, 3], [1, 2, 4, 3])
    0.6
    """
    book = Book(y_true, premium, sample_weight)
    perfect = _measure(book, book.rank(y_true, "y_true"))[0]
    if perfect < 1e-14:
        raise ValueError("every row has the same loss ratio, so no ordering is better than another")
    return _measure(book, book.rank(y_pred))[0] / perfect


def _test(book: Book, ranking: Ranking, clusters: Integers | None) -> GiniTest:
    ordered = None if clusters is None else clusters[ranking.order]
    return GiniTest._from_influence(*_measure(book, ranking), ordered)


def _measure(book: Book, ranking: Ranking) -> tuple[float, Floats]:
    """Return the index, and each row's contribution to its error in the ranking's order."""
    book.require_losses("the Gini index")
    loss, premium = book.loss[ranking.order], book.premium[ranking.order]
    if len(ranking.ends) == 1:
        return 0.0, np.zeros(len(loss))
    loss /= loss.sum()
    premium /= premium.sum()
    return _walk_curve(loss, premium, ranking.ends)


@kernel
def _walk_curve(loss: Floats, premium: Floats, ends: Integers) -> tuple[float, Floats]:
    influence = np.empty(len(loss))
    loss_below = premium_below = area = 0.0
    start = 0
    for end in ends:
        group_loss = group_premium = 0.0
        for i in range(start, end):
            group_loss += loss[i]
            group_premium += premium[i]
        loss_middle, premium_middle = loss_below + group_loss / 2, premium_below + group_premium / 2
        for i in range(start, end):
            influence[i] = premium[i] * loss_middle + loss[i] * (1 - premium_middle)
        area += group_premium * loss_middle
        loss_below, premium_below, start = (
            loss_below + group_loss,
            premium_below + group_premium,
            end,
        )
    for i in range(len(loss)):
        influence[i] = -2 * (influence[i] - area * (loss[i] + premium[i]))
    return 1 - 2 * area, influence
