"""The ordered Lorenz curve and its Gini index."""

from typing import Any

import numpy as np
import pandas as pd

from actml.metrics._books import open_books
from actml.metrics._curve import Curve
from actml.metrics._ordering import order_books, order_by_each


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
    ordering = order_books(open_books(y_true, premium, sample_weight, {"y_pred": y_pred}))
    ordering.books.require_losses("the Lorenz curve")
    premiums, losses = ordering.books.sum(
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
    return Curve(order_books(open_books(y_true, premium, sample_weight, {"y_pred": y_pred}))).gini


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
    books = open_books(y_true, premium, sample_weight, {"y_pred": y_pred})
    perfect, found = (Curve(each).gini for each in order_by_each(books, ["y_true", "y_pred"]))
    if perfect < 1e-14:
        raise ValueError("every row has the same loss ratio, so no ordering is better than another")
    return found / perfect
