"""What every estimator shares: columns known by name, and one score."""

import sys
from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from actml._design.design import NO_COLUMN
from actml._design.inputs import Inputs, open_new_rows, remember_columns
from actml._design.messages import Notice
from actml._design.observations import has_columns, read_target, read_total, read_weights
from actml._design.table import Table
from actml._parts import is_dask
from actml._pickles import Upgradable
from actml._types import Floats
from actml.metrics import deviance_explained
from actml.metrics._columns import total_of


class OtherLibrariesConventions:
    """Two libraries reach into a fitted model, and offer it no way to say how it differs.

    scikit-learn's selectors take `coef_` to have one entry for each column of X, though a factor
    has several and an exposure none; so they, and no other reader, get a figure for each column.
    shap sets `feature_names_in_` to None on a copy, to say that it will pass arrays; the names are
    kept, since the model finds its columns by them.
    """

    _expects_arrays = False

    if not TYPE_CHECKING:  # or a type checker would allow any attribute

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            if name == "coef_":
                reader = sys._getframe(1).f_globals.get("__name__", "")
                if reader.startswith("sklearn.feature_selection."):
                    return _by_column(self, value)
            return value

        def __setattr__(self, name: str, value: Any) -> None:
            if name == "feature_names_in_" and value is None:
                name, value = "_expects_arrays", True
            super().__setattr__(name, value)


def _by_column(model: Any, coef: Floats) -> Floats:
    """Return the size of each column's largest coefficient, or 0 if it has none."""
    encoder, names = getattr(model, "_encoder", None), getattr(model, "feature_names_in_", None)
    if (
        encoder
        and len(encoder.labels) == len(coef) + 1
        and model.__actml_inputs__().features == encoder.columns
    ):
        if names is not None:
            sizes, padded = dict.fromkeys(names, 0.0), np.abs(np.r_[0.0, coef])
            for term in encoder.terms:
                largest = padded[term.columns[term.columns != NO_COLUMN]].max(initial=0)
                sizes |= {name: max(sizes[name], largest) for name in term.source_columns}
            return np.array(list(sizes.values()))
        # An array's columns move as others are dropped, so only the plainest model stays the same.
        if encoder.labels[1:] == [f"x{j}" for j in range(model.n_features_in_)]:
            return coef
    raise ValueError(
        f"the coefficients of this {type(model).__name__} cannot be matched with the columns of X, "
        "so a selector would keep the wrong ones; use SelectFromModel on a frame with a GLM, or "
        "give the selector an importance_getter function that returns a figure for each column"
    )


class TableRegressor(Upgradable, OtherLibrariesConventions, RegressorMixin, BaseEstimator):
    """A regressor that finds its columns in X by name and ignores the others."""

    _allows_negative_y = False
    _positive_only = False  # scikit-learn's tag: its checks then give no negative y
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
        tags.target_tags.positive_only = self._positive_only
        return tags

    @abstractmethod
    def __actml_inputs__(self) -> Inputs:
        """Declare the columns that `predict` reads. Scorers, reports and files go by this."""

    def __actml_observed__(self, X: Any) -> Any:
        """Return the predictions to compare with y, which may be reported and not ultimate."""
        return self.predict(X)

    def _column_name(self, column: Any) -> Any:
        """Return the name of a training column that may have been given by position."""
        if not isinstance(column, int) or str(column) in getattr(self, "feature_names_in_", ()):
            return str(column)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        return names[column] if -len(names) <= column < len(names) else column

    def _announce(self) -> None:
        """Raise the warnings that fitting kept."""
        self.warnings_ = [Notice.of(text) for text in self.warnings_]
        announce(self.warnings_, stacklevel=4)

    def _remember_columns(self, table: Table) -> None:
        remember_columns(self, table)

    def _table(self, X: Any) -> Table:
        return open_new_rows(self, X, self._expects_arrays)


def announce(messages: Iterable[str], stacklevel: int = 3) -> None:
    """Raise a fit's notices as warnings, at the line that called `fit`."""
    for message in messages:
        Notice.of(message).warn(stacklevel)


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
