"""Rank correlation."""

from typing import Any

import numpy as np

from actml._types import Floats
from actml.metrics._book import Book, Ranking, middle_shares


def spearman_correlation(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return the correlation between the ranks of the losses and those of the predictions.

    Ties share their middle rank. It is not moved by skewness, but the many zeros of a loss column
    keep it far below 1.

    Parameters
    ----------
    y_true, y_pred : array-like
        Losses and predictions, or the predictions of two models.
    sample_weight : array-like, optional
        A row of weight 2 counts as two rows.

    Returns
    -------
    float
        Between -1 and 1. It is 0 if either side is constant, and so orders nothing.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 4.1.

    Examples
    --------
    >>> round(spearman_correlation([0, 0, 5, 900], [1, 2, 4, 3]), 3)
    0.738
    """
    return rank_correlation(Book(y_true, None, sample_weight), y_true, y_pred)


def rank_correlation(book: Book, y_true: Any, y_pred: Any) -> float:
    """Return the correlation of the ranks of two vectors, each over the book's base."""
    rankings = book.rank(y_true, "y_true"), book.rank(y_pred)
    if any(len(ranking.ends) == 1 for ranking in rankings):
        return 0.0
    weight = book.weigh(np.ones(len(book.y)))
    actual, predicted = (_centred_ranks(ranking, weight) for ranking in rankings)
    spread = np.sqrt(np.sum(weight * actual**2) * np.sum(weight * predicted**2))
    return float(np.sum(weight * actual * predicted) / spread)


def _centred_ranks(ranking: Ranking, weight: Floats) -> Floats:
    return ranking.by_row(middle_shares(ranking.cumulate(weight)) - 0.5)
