"""The ordered Lorenz curve, its Gini index, and tests and comparisons of models by that index."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from actml._parallel import kernel
from actml._parts import Parts
from actml._types import Floats, Integers
from actml.metrics._book import Ranking, open_book
from actml.metrics._ordering import Ordering, order_book, order_by_each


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
        `premium_share` and `loss_share`. Dask columns with over 65,536 distinct relativities give
        at most 131,072 of the curve's points.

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
    ordering = order_book(open_book(y_true, premium, sample_weight, {"y_pred": y_pred}))
    ordering.book.require_losses("the Lorenz curve")
    premiums, losses = ordering.book.sum(
        lambda part, ranking: (ranking.cumulate(part.premium), ranking.cumulate(part.loss)),
        ordering.rankings,
    )
    columns = {
        "relativity": np.r_[np.nan, ordering.relativities()],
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

    The vectors may be columns of one Dask frame. The index is then exact for up to 65,536 distinct
    relativities. With more, in n partitions, it is within :math:`(2 + \log_2 n) / 65536`, times
    the sum of the absolute losses over their total if some are negative.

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
    book = open_book(y_true, premium, sample_weight, {"y_pred": y_pred})
    return LorenzCurve(order_book(book)).gini


def normalized_gini(
    y_true: Any, y_pred: Any, premium: Any = None, sample_weight: Any = None
) -> float:
    """Return the Gini index over that of the losses themselves, as competitions report it.

    On Dask columns, each of the two indices has the bound of `gini_index`.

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
    book = open_book(y_true, premium, sample_weight, {"y_pred": y_pred})
    perfect, found = (LorenzCurve(each).gini for each in order_by_each(book, ["y_true", "y_pred"]))
    if perfect < 1e-14:
        raise ValueError("every row has the same loss ratio, so no ordering is better than another")
    return found / perfect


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
    book = open_book(y_true, premium, sample_weight, {"y_pred": y_pred})
    clusters = book.clusters(cluster)
    return _test_curve(LorenzCurve(order_book(book)), clusters)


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
    book = open_book(y_true, premium, sample_weight, {"y_pred": y_pred, "y_other": y_other})
    clusters = book.clusters(cluster)
    first, second = map(LorenzCurve, order_by_each(book, ["y_pred", "y_other"]))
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
    book = open_book(y_true, premium, sample_weight, {label[n]: scores[n] for n in scores})
    clusters = book.clusters(cluster)
    book = book.keep()
    names = pd.Index(list(scores), name="base")
    gini = pd.DataFrame(0.0, index=names, columns=names.rename("challenger"))
    std_error, worst = gini.copy(), pd.Series(-np.inf, index=names, name="worst")
    for base in scores:
        rebased = book.against(label[base])
        for rival in (name for name in scores if name != base):
            test = _test_curve(LorenzCurve(order_book(rebased, label[rival])), clusters)
            gini.loc[base, rival], std_error.loc[base, rival] = test.gini, test.std_error
            worst[base] = max(worst[base], test.gini)
    return GiniComparison(gini, std_error, worst, worst.idxmin())


class _Shares(NamedTuple):
    """A part's rows in rising order of relativity, as shares of the whole book."""

    loss: Floats
    premium: Floats
    ends: Integers


class _Midpoints(NamedTuple):
    """The shares that lie below the middle of each group, and the area under their curve."""

    loss_middle: Floats
    premium_middle: Floats
    area: float


class LorenzCurve:
    """The Lorenz curve of one prediction, and its Gini index."""

    def __init__(self, ordering: Ordering) -> None:
        book, self.rankings = ordering.book, ordering.rankings
        book.require_losses("the Gini index")
        loss, premium = book.totals
        self._shares = book.parts.map(
            lambda part, ranking: _Shares(
                (part.loss / loss)[ranking.order],
                (part.premium / premium)[ranking.order],
                ranking.ends,
            ),
            self.rankings,
        )
        self._midpoints = _Midpoints(*_midpoints_and_area(*self._shares.sum(_group_shares)))
        self._is_flat = len(self._midpoints.loss_middle) == 1
        self.gini = 0.0 if self._is_flat else 1 - 2 * self._midpoints.area

    def influence(self) -> Parts[Floats]:
        """Return each row's contribution to the index's error, in its ranking's order.

        Let y and P be a row's shares of the loss and the premium, and FL and FP the shares that lie
        below the middle of its group. The index is 1 - 2 m, where the area is a sum over pairs,

            m = sum_i P_i FL_i = sum_ij P_i y_j [j ranks below i, a tie counting half].

        Give row i the weight 1 + e. As the first of a pair it adds e P_i FL_i, and as the second
        e y_i (1 - FP_i). The two totals grow too, which takes off e m (y_i + P_i). So the
        derivative of the index in e, the row's influence, is

            -2 (P_i FL_i + y_i (1 - FP_i) - m (y_i + P_i)).

        Frees, Meyers and Cummings show that the index is asymptotically normal, in "Summarizing
        Insurance Scores Using a Gini Index", JASA 106 (2011).
        """
        if self._is_flat:
            return self._shares.map(lambda rows: np.zeros(len(rows.loss)))
        return self._shares.map(partial(_row_influence, self._midpoints))


# Workers find these two by name. A kernel that was sent to them would be compiled again.
def _group_shares(rows: _Shares) -> tuple[Floats, Floats]:
    return _add_groups(rows.loss, rows.ends), _add_groups(rows.premium, rows.ends)


def _row_influence(midpoints: _Midpoints, rows: _Shares) -> Floats:
    return _influence(*rows, *midpoints)


@kernel
def _add_groups(values: Floats, ends: Integers) -> Floats:
    totals, start = np.zeros(len(ends)), 0
    for group, end in enumerate(ends):
        for i in range(start, end):
            totals[group] += values[i]
        start = end
    return totals


@kernel
def _midpoints_and_area(loss: Floats, premium: Floats) -> tuple[Floats, Floats, float]:
    loss_middle, premium_middle = np.empty(len(loss)), np.empty(len(loss))
    loss_below = premium_below = area = 0.0
    for group in range(len(loss)):
        loss_middle[group] = loss_below + loss[group] / 2
        premium_middle[group] = premium_below + premium[group] / 2
        area += premium[group] * loss_middle[group]
        loss_below += loss[group]
        premium_below += premium[group]
    return loss_middle, premium_middle, area


@kernel
def _influence(
    loss: Floats,
    premium: Floats,
    ends: Integers,
    loss_middle: Floats,
    premium_middle: Floats,
    area: float,
) -> Floats:
    influence, start = np.empty(len(loss)), 0
    for group, end in enumerate(ends):
        for i in range(start, end):
            own = premium[i] * loss_middle[group] + loss[i] * (1 - premium_middle[group])
            influence[i] = -2 * (own - area * (loss[i] + premium[i]))
        start = end
    return influence


def _test_curve(curve: LorenzCurve, clusters: Integers | None) -> GiniTest:
    ordered = None if clusters is None else clusters[curve.rankings.only.order]
    return _test(curve.gini, curve.influence(), ordered)


def _test(gini: float, influence: Parts[Floats], clusters: Integers | None) -> GiniTest:
    """Test an index, given the rows' influences, which add up to 0.

    Its variance is n / (n - 1) times the sum of the squared influences of n independent units. A
    cluster's influence is the sum of its rows', and a difference's is the difference of the two.
    """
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
