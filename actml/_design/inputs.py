"""Note the columns that an estimator was fitted on, and find them again in new rows."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from actml._design.table import Table


def remember_columns(estimator: BaseEstimator, table: Table) -> None:
    """Record the number of the training columns, and their names if they have any."""
    estimator.n_features_in_ = len(table.names)
    if table.has_names:
        estimator.feature_names_in_ = np.array(table.names, dtype=object)
    elif hasattr(estimator, "feature_names_in_"):
        del estimator.feature_names_in_


def open_new_rows(estimator: BaseEstimator, X: Any) -> Table:
    """Open new rows. Unless they and the training rows both have names, go by position."""
    check_is_fitted(estimator)
    table, names = Table(X), getattr(estimator, "feature_names_in_", None)
    if table.has_names and names is not None:
        return table
    model = type(estimator).__name__
    if len(table.names) != estimator.n_features_in_:
        raise ValueError(
            f"X has {len(table.names)} features, but {model} is expecting "
            f"{estimator.n_features_in_} features as input; without names on both sides, it needs "
            "all the columns that it was fitted on, in their order"
        )
    if table.has_names or (names is not None and not getattr(estimator, "_expects_arrays", False)):
        warnings.warn(
            f"only one of X and the table that {model} was fitted on has feature names, so "
            "columns are matched by position",
            UserWarning,
            stacklevel=4,
        )
    return table.renamed([f"x{j}" for j in range(len(table.names))] if names is None else names)
