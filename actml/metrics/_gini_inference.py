"""Standard errors of the Gini index, and comparisons of models by it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from actml._parts import Parts
from actml._types import Floats, Integers
from actml.metrics._book import Ranking
from actml.metrics._books import open_books
from actml.metrics._curve import Curve
from actml.metrics._ordering import order_books, order_by_each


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
        A label for each row, such as the policyholder, whose rows may be correlated. It needs the
        rows in memory; the other vectors may otherwise be Dask columns, as in `gini_index`.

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
    books = open_books(y_true, premium, sample_weight, {"y_pred": y_pred})
    clusters = books.clusters(cluster)
    return _test_curve(Curve(order_books(books)), clusters)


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
    On Dask columns the difference is within twice the bound of `gini_index`.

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
    books = open_books(y_true, premium, sample_weight, {"y_pred": y_pred, "y_other": y_other})
    clusters = books.clusters(cluster)
    first, second = map(Curve, order_by_each(books, ["y_pred", "y_other"]))
    influence = first.influence().map(
        _subtract_by_row, first.rankings, second.influence(), second.rankings
    )
    return _test(first.gini - second.gini, influence, clusters)


def compare_gini(
    y_true: Any,
    predictions: Mapping[str, Any],
    premium: Any = None,
    sample_weight: Any = None,
    *,
    cluster: Any = None,
) -> GiniComparison:
    """Take each model in turn as the premium, and find the one that is hardest to improve on.

    On Dask columns, each index has the bound of `gini_index`.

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
    scores = dict(predictions.items())
    if premium is not None:
        if "premium" in scores:
            raise ValueError("a model is named 'premium', as the premium is; rename the model")
        scores = {"premium": premium} | scores
    if len(scores) < 2:
        raise ValueError("a comparison needs two models, or one and a premium")

    label = {name: f"prediction {name!r}" for name in scores}
    books = open_books(y_true, premium, sample_weight, {label[n]: scores[n] for n in scores})
    clusters = books.clusters(cluster)
    books = books.keep()
    names = pd.Index(list(scores), name="base")
    gini = pd.DataFrame(0.0, index=names, columns=names.rename("challenger"))
    std_error, worst = gini.copy(), pd.Series(-np.inf, index=names, name="worst")
    for base in scores:
        rebased = books.against(label[base])
        for rival in (name for name in scores if name != base):
            test = _test_curve(Curve(order_books(rebased, label[rival])), clusters)
            gini.loc[base, rival], std_error.loc[base, rival] = test.gini, test.std_error
            worst[base] = max(worst[base], test.gini)
    return GiniComparison(gini, std_error, worst, worst.idxmin())


def _test_curve(curve: Curve, clusters: Integers | None) -> GiniTest:
    ordered = None if clusters is None else clusters[curve.rankings.only.order]
    return _test(curve.gini, curve.influence(), ordered)


def _test(gini: float, influence: Parts[Floats], clusters: Integers | None) -> GiniTest:
    """Take each row's contribution to the error, which add up to 0."""
    if clusters is not None:
        influence = Parts(np.bincount(clusters, influence.only).astype(float))
    n, squares = influence.sum(lambda units: (len(units), np.sum(units**2)))
    if n < 2:
        raise ValueError("a standard error needs at least two rows with weight")
    std_error = float(np.sqrt(squares * n / (n - 1)))
    if abs(gini) < 1e-14:  # no ordering, or the same one twice
        return GiniTest(gini, std_error, 1.0)
    z = abs(gini) / std_error if std_error else np.inf
    return GiniTest(gini, std_error, float(2 * stats.norm.sf(z)))


def _subtract_by_row(first: Floats, ranking: Ranking, second: Floats, other: Ranking) -> Floats:
    difference = np.empty(len(first))
    difference[ranking.order] = first
    difference[other.order] -= second
    return difference
