"""The tests of a modification as scikit-learn scorers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from actml._design.messages import check_choice, check_count
from actml._design.table import Table
from actml._types import Column
from actml.metrics._modification import CENTERS, efficiency_test, quintiles_test
from actml.metrics._scorers import _Scorer


class _SizeGroupScorer(_Scorer):
    """A scorer whose option `size_group` names a column of X."""

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        options = dict(self.options)
        if options["size_group"] is not None:
            options["size_group"] = Table(X).column(options["size_group"], "size_group")
        return _Scorer.__call__(replace(self, options=options), estimator, X, y, sample_weight)


def quintiles_scorer(
    premium: Column | None = None,
    *,
    weight: Column | None = None,
    size_group: Column | None = None,
    n_bins: int = 5,
    center: str = "pooled",
) -> Callable[..., float]:
    """Return a scorer of minus the statistic of `quintiles_test`, for any regressor.

    Parameters
    ----------
    premium, weight
        As in `gini_scorer`.
    size_group : column, optional
        The column of X with each risk's band of size.
    n_bins, center
        As in `quintiles_test`.

    Returns
    -------
    callable
        For the ``scoring`` argument of a search or of ``cross_validate``.

    Examples
    --------
    >>> from actml import GLM
    >>> X = {"area": ["a", "b"]}
    >>> round(quintiles_scorer(n_bins=2)(GLM().fit(X, [3, 5]), X, [1, 3]), 4)
    -0.3022
    """
    check_count("n_bins", n_bins, least=2)
    check_choice("center", center, CENTERS)
    options = {"size_group": size_group, "n_bins": n_bins, "center": center}
    return _SizeGroupScorer(_negative_quintiles, weight, "premium", premium, options)


def efficiency_scorer(
    premium: Column | None = None, *, weight: Column | None = None, size_group: Column | None = None
) -> Callable[..., float]:
    """Return a scorer of `efficiency_test`, for any regressor.

    Parameters
    ----------
    premium, weight, size_group
        As in `quintiles_scorer`.

    Returns
    -------
    callable
        For the ``scoring`` argument of a search or of ``cross_validate``.

    Examples
    --------
    >>> from actml import GLM
    >>> X = {"area": ["a", "b"]}
    >>> round(efficiency_scorer()(GLM().fit(X, [3, 5]), X, [1, 3]), 4)
    0.75
    """
    return _SizeGroupScorer(efficiency_test, weight, "premium", premium, {"size_group": size_group})


def _negative_quintiles(y: Any, predicted: Any, **options: Any) -> float:
    return -quintiles_test(y, predicted, **options).statistic
