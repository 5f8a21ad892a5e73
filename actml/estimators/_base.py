"""What every estimator shares: columns known by name, and one score."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning

from actml._design.fitted_columns import open_new_rows, remember_columns
from actml._design.observations import has_columns, read_target, read_total, read_weights
from actml._design.table import Table
from actml._parts import is_dask
from actml._pickles import Upgradable
from actml._types import Floats
from actml.estimators._conventions import OtherLibrariesConventions
from actml.exceptions import DataWarning
from actml.metrics import deviance_explained
from actml.metrics._columns import total_of

_is_part = ContextVar("is_part", default=False)


class TableRegressor(Upgradable, OtherLibrariesConventions, RegressorMixin, BaseEstimator):
    """A regressor that finds its columns in X by name and ignores the others."""

    _allows_negative_y = False
    warnings_: list[str]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of Poisson deviance explained, on the totals.

        The measure does not move with the family or the power, so a search can compare any two
        models. Where y can be negative it has no value, and R-squared takes its place: for the
        normal family, and for a quasi-Poisson model that has met a negative y.

        Parameters
        ----------
        X : table
            The rows to predict.
        y : array-like
            What happened, in the unit of `predict`.
        sample_weight : array-like, optional
            A weight for each row.

        Returns
        -------
        float
            1 for a perfect fit, and 0 for one as good as the mean of y.
        """
        predicted, given = self.predict(X), y
        if has_columns(predicted):
            y, predicted = total_of(y, predicted), total_of(predicted, predicted)
        if not is_dask(X):
            Table(X).check_row_order(y=given, sample_weight=sample_weight)
            y = read_total(y, len(predicted))
            sample_weight = read_weights(sample_weight, len(predicted))
        lowest = y.min().compute() if is_dask(y) else np.min(y)
        power = 0 if self._allows_negative_y or lowest < 0 else 1
        return deviance_explained(y, predicted, power=power, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def _column_name(self, column: Any) -> Any:
        """Return the name of a training column that may have been given by position."""
        if not isinstance(column, int) or str(column) in getattr(self, "feature_names_in_", ()):
            return str(column)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        return names[column] if -len(names) <= column < len(names) else column

    def _predict_observed(self, X: Any) -> Any:
        """Return the predictions to compare with y, which may be reported and not ultimate."""
        return self.predict(X)

    def _features_read(self) -> dict[str, bool]:
        """Return the rating variables, and whether the model takes each as a factor."""
        return {}

    def _announce(self) -> None:
        """Raise the warnings that fitting kept."""
        announce(self.warnings_, stacklevel=4)

    def _remember_columns(self, table: Table) -> None:
        remember_columns(self, table)

    def _table(self, X: Any) -> Table:
        return open_new_rows(self, X)


def announce(messages: Iterable[str], stacklevel: int = 3) -> None:
    """Raise a fit's notices as warnings, at the line that called `fit`."""
    if _is_part.get():
        return
    for message in messages:
        category = ConvergenceWarning if "has not converged" in message else DataWarning
        warnings.warn(message, category, stacklevel=stacklevel)


@contextmanager
def unannounced() -> Iterator[None]:
    """Fit a part of a larger model, which raises the part's `warnings_` as its own."""
    token = _is_part.set(True)
    try:
        yield
    finally:
        _is_part.reset(token)


def read_exposure(table: Table, name: str | None) -> Floats | None:
    """Return the exposure of rows to predict, if the model has one."""
    if name is not None and name not in table:
        raise ValueError(
            f"exposure column {name!r} is not in X; add it to predict totals, or call "
            "predict_rate for one unit of exposure"
        )
    return None if name is None else table.numbers(name, "exposure", signed=False)


def read_probabilities(q: Any) -> Floats:
    """Return the probabilities at which quantiles are wanted."""
    levels = np.asarray(q, dtype=float)
    if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"q must be strictly between 0 and 1, such as 0.99, not {q!r}")
    return levels


def read_amounts(y: Any, n_rows: int) -> Floats:
    """Return an amount for each row, given one for all or one for each."""
    return read_target(np.full(n_rows, y) if np.isscalar(y) else y, n_rows)
