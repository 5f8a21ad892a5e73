"""The metrics as scikit-learn scorers, which read their columns from each fold's X."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from actml._design.messages import check_choice, check_count
from actml._design.observations import has_columns, read_weights
from actml._design.table import Table
from actml._parts import is_dask
from actml._types import Column
from actml.metrics._book import Book, open_book
from actml.metrics._calibration import actual_expected
from actml.metrics._columns import amounts_in, total_of
from actml.metrics._deviance import mean_deviance
from actml.metrics._estimators import exposure_of, predict_observed
from actml.metrics._gini import gini_index, lorenz_curve, normalized_gini
from actml.metrics._lift import local_lift
from actml.metrics._modification import CENTERS, efficiency_test, quintiles_test
from actml.metrics._spearman import rank_correlation, spearman_correlation


@dataclass(frozen=True)
class _Scorer:
    """Calls `measure(y, prediction, sample_weight=..., **options)`; greater is better.

    If `base` names the measure's argument for a premium or an exposure, that comes from `column`
    or else from the estimator's own exposure column. Dask columns reach the measure still lazy.
    """

    measure: Callable[..., float]
    weight: Column | None
    base: str | None = None
    column: Column | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for argument, column in ((self.base, self.column), ("weight", self.weight)):
            if not isinstance(column, str | int | np.integer | None):
                raise ValueError(
                    f"{argument} must name a column of X, so that each fold has its own values; "
                    f"add the {type(column).__name__} to X and give that column's name"
                )

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        if is_dask(X) != is_dask(y):
            raise ValueError("only one of X and y is in Dask; take both from one frame")
        arguments = dict(self.options)
        if self.base is not None and self.column is not None:
            arguments[self.base] = amounts_in(X, self.column, self.base)
        elif self.base is not None:
            arguments[self.base] = exposure_of(estimator, X)
        if self.weight is not None:  # in place of the search's own, which would count twice
            sample_weight = amounts_in(X, self.weight, "weight")
        predicted = predict_observed(estimator, X)
        if is_dask(X) and not is_dask(predicted):
            raise ValueError(
                f"X is in Dask, but {type(estimator).__name__} does not predict a Dask column; "
                "call compute() on X and y, or predict with X.map_partitions and call the metric"
            )
        if has_columns(predicted):  # one column a peril: score their total
            y, predicted = total_of(y, predicted), total_of(predicted, predicted)
        if sample_weight is not None and not is_dask(X):
            sample_weight = read_weights(sample_weight, len(predicted))
        return self.measure(y, predicted, sample_weight=sample_weight, **arguments)

    def __repr__(self) -> str:
        shown = {str(self.base): self.column, "weight": self.weight, **self.options}
        listed = ", ".join(
            f"{name}={value!r}" for name, value in shown.items() if value is not None
        )
        return f"<scorer {self.measure.__name__.strip('_')}({listed})>"

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask a search that routes its metadata for the sample weights."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        """Answer a weighted search with several metrics, which asks this of every scorer."""
        return True


def gini_scorer(
    premium: Column | None = None, *, weight: Column | None = None, normalized: bool = False
) -> Callable[..., float]:
    """Return a scorer of the Gini index, for any regressor.

    The index sees the order of relativities, and neither their size nor the overall level. So let a
    search refit on `deviance_scorer`, and read the Gini beside it. X and y may be in Dask, if the
    estimator then predicts a Dask column.

    Parameters
    ----------
    premium : column, optional
        The column of X with the base premium, in the unit of y. The default is the estimator's
        exposure column or, if it has none, a constant. To compare with a regressor that has no
        exposure argument, name the exposure column here, so that both have the same base.
    weight : column, optional
        The column of X with sample weights, such as the exposure where y is a rate. The default
        is the ``sample_weight`` that the search passes on, if any.
    normalized : bool, default=False
        Whether to score `normalized_gini` instead.

    Returns
    -------
    callable
        For the ``scoring`` argument of a search or of ``cross_validate``.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from actml import TweedieGLM
    >>> from actml.datasets import simulate_portfolio
    >>> policies = simulate_portfolio(30_000, random_state=0)
    >>> model = TweedieGLM(features=["area", "driver_age", "bonus_level"], exposure="exposure")
    >>> scores = cross_val_score(model, policies, policies["loss"], scoring=gini_scorer(), cv=3)
    >>> bool(scores.min() > 0.1)
    True
    """
    return _Scorer(normalized_gini if normalized else gini_index, weight, "premium", premium)


def lift_scorer(
    premium: Column | None = None,
    *,
    weight: Column | None = None,
    kind: str = "spread",
    n_bins: int | None = None,
) -> Callable[..., float]:
    """Return a scorer of lift, for any regressor.

    Both kinds are divided by the overall loss ratio, so they have no unit. Both are 0 for a model
    that only scales the premium to the losses.

    Parameters
    ----------
    premium, weight
        As in `gini_scorer`.
    kind : {"spread", "local_error"}, default="spread"
        "spread" is the loss ratio of the top `n_bins`-th of the premium, by relativity, less that
        of the bottom one. Rows that tie across a boundary count in proportion. Like the Gini, it
        sees order alone. "local_error" is the error that the model removes: over the windows of
        `local_lift`, weighted by premium, the mean distance of their loss ratios from the overall
        one, less their mean absolute `error`.
    n_bins : int, optional
        The bins for "spread"; 10 by default.

    Returns
    -------
    callable
        For the ``scoring`` argument of a search or of ``cross_validate``.

    Examples
    --------
    >>> from actml import GLM
    >>> X, y = {"area": ["a", "a", "b", "b"]}, [0, 1, 1, 2]
    >>> round(lift_scorer()(GLM().fit(X, y), X, y), 6)
    1.0
    """
    check_choice("kind", kind, ("spread", "local_error"))
    if kind == "local_error":
        if n_bins is not None:
            raise ValueError("the local error has no bins; leave out n_bins")
        return _Scorer(_negative_local_error, weight, "premium", premium)
    n_bins = 10 if n_bins is None else n_bins
    check_count("n_bins", n_bins, least=2)
    return _Scorer(_lift_spread, weight, "premium", premium, {"n_bins": n_bins})


def deviance_scorer(
    *, power: float = 1.0, exposure: Column | None = None, weight: Column | None = None
) -> Callable[..., float]:
    """Return a scorer of minus `mean_deviance`, at one power for every candidate.

    Parameters
    ----------
    power : float, default=1.0
        The power of the deviance, whatever the estimator's own.
    exposure : column, optional
        The column of X with the exposure. The default is the estimator's.
    weight : column, optional
        As in `gini_scorer`.

    Returns
    -------
    callable
        For the ``scoring`` argument of a search or of ``cross_validate``.

    Examples
    --------
    >>> from actml import GLM
    >>> X, y = {"area": ["a", "a", "b", "b"]}, [0, 1, 1, 2]
    >>> round(deviance_scorer(power=0)(GLM().fit(X, y), X, y), 6)
    -0.25
    """
    return _Scorer(_negative_deviance, weight, "exposure", exposure, {"power": power})


def actual_expected_scorer(*, weight: Column | None = None) -> Callable[..., float]:
    """Return a scorer of the overall level: minus the distance of `actual_expected` from 1.

    A flat rate gets the level as right as the true model does, so watch this, and refit on another.

    Parameters
    ----------
    weight : column, optional
        As in `gini_scorer`.

    Returns
    -------
    callable
        For the ``scoring`` argument of a search or of ``cross_validate``.

    Examples
    --------
    >>> from actml import GLM
    >>> X = {"area": ["a", "a", "b", "b"]}
    >>> round(actual_expected_scorer()(GLM().fit(X, [0, 1, 1, 2]), X, [0, 1, 1, 3]), 6)
    -0.25
    """
    return _Scorer(_negative_imbalance, weight)


def spearman_scorer(
    *, weight: Column | None = None, exposure: Column | None = None
) -> Callable[..., float]:
    """Return a scorer of `spearman_correlation` between actual and predicted rates.

    Totals would credit a model for knowing the exposure. Where most rows have no loss, ranks see
    little but the chance of a claim, so do not choose a model of amounts by them.

    Parameters
    ----------
    weight : column, optional
        As in `gini_scorer`.
    exposure : column, optional
        As in `deviance_scorer`.

    Returns
    -------
    callable
        For the ``scoring`` argument of a search or of ``cross_validate``.

    Examples
    --------
    >>> from actml import GLM
    >>> X, y = {"area": ["a", "a", "b", "b"]}, [0, 1, 1, 2]
    >>> round(spearman_scorer()(GLM().fit(X, y), X, y), 3)
    0.707
    """
    return _Scorer(_spearman_of_rates, weight, "exposure", exposure)


def is_deviance_scorer(scorer: Any) -> bool:
    """Tell whether a scorer came from `deviance_scorer`."""
    return isinstance(scorer, _Scorer) and scorer.measure is _negative_deviance


def _spearman_of_rates(y: Any, predicted: Any, exposure: Any, sample_weight: Any) -> float:
    return rank_correlation(Book(y, exposure, sample_weight, "exposure"), y, predicted)


def _lift_spread(y: Any, predicted: Any, premium: Any, sample_weight: Any, n_bins: int) -> float:
    """Read the outer bins off the Lorenz curve, so that each has its full share of the premium."""
    curve = lorenz_curve(y, predicted, premium, sample_weight)
    bottom, below_top = np.interp(
        [1 / n_bins, 1 - 1 / n_bins], curve["premium_share"], curve["loss_share"]
    )
    return float(n_bins * (1 - below_top - bottom))


# Pickled scorers hold this function by its name.
def _negative_local_error(y: Any, predicted: Any, premium: Any, sample_weight: Any) -> float:
    """Return minus the local error, counted from that of the premium in the same windows."""
    lift = local_lift(y, predicted, premium, sample_weight)
    book = open_book(y, premium, sample_weight, {})
    book.require_losses("lift")
    overall = float(book.totals.loss / book.totals.premium)
    removed = (lift["loss_ratio"] - overall).abs() - lift["error"].abs()
    return float(np.average(removed, weights=lift["premium_share"])) / overall


def _negative_deviance(y: Any, predicted: Any, **options: Any) -> float:
    return -mean_deviance(y, predicted, **options)


def _negative_imbalance(y: Any, predicted: Any, sample_weight: Any) -> float:
    return -abs(actual_expected(y, predicted, sample_weight=sample_weight) - 1)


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


SCORER_CLASSES = _Scorer, _SizeGroupScorer
# Each measure that a scorer can hold, with the public function and the arguments that choose it.
MEASURES: dict[Any, tuple[str, dict[str, Any]]] = {
    gini_index: ("gini_scorer", {}),
    normalized_gini: ("gini_scorer", {"normalized": True}),
    _lift_spread: ("lift_scorer", {}),
    _negative_local_error: ("lift_scorer", {"kind": "local_error"}),
    _negative_deviance: ("deviance_scorer", {}),
    _negative_imbalance: ("actual_expected_scorer", {}),
    _spearman_of_rates: ("spearman_scorer", {}),
    spearman_correlation: ("spearman_scorer", {}),  # in pickles of the first release
    _negative_quintiles: ("quintiles_scorer", {}),
    efficiency_test: ("efficiency_scorer", {}),
}
