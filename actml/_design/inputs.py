"""The columns that a fitted model reads: how it declares them, and finds them in new rows."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from actml._design.messages import Notice
from actml._design.table import Table


@dataclass
class Inputs:
    """What `predict` reads from X, and as what. A model's ``__actml_inputs__`` returns it."""

    features: dict[str, bool] = field(default_factory=dict)  # whether each is taken as a factor
    exposure: Any = None  # a column, or one for each peril
    numbers: list[str] = field(default_factory=list)
    levels: dict[str, set[str]] = field(default_factory=dict)  # each factor's, as in training
    quoted: dict[str, set[str]] = field(default_factory=dict)  # what formulas compare each with
    groups: set[str] = field(default_factory=set)  # factors whose new levels get no credibility
    periods: list[str] = field(default_factory=list)  # a triangle's origin and age
    outputs: list[str] = field(default_factory=list)  # the perils or layers, if y has several

    @property
    def names(self) -> list[str]:
        """All the columns."""
        return list(dict.fromkeys([*self.periods, *self.levels, *self.numbers]))

    def include(self, *parts: "Inputs") -> "Inputs":
        """Read also what some inner models read."""
        for part in parts:
            self.features |= part.features
            self.numbers += part.numbers
            self.groups |= part.groups
            for own, theirs in ((self.levels, part.levels), (self.quoted, part.quoted)):
                for name, texts in theirs.items():
                    own.setdefault(name, set()).update(texts)
        return self

    def with_exposure(self, column: str | None) -> "Inputs":
        """Read also an exposure, if there is one."""
        self.exposure = column
        self.numbers += [] if column is None else [column]
        return self

    def with_group(self, name: str, labels: Iterable[str], is_feature: bool = True) -> "Inputs":
        """Read also a column whose levels have credibility."""
        features = {name: True} if is_feature else {}
        return self.include(Inputs(features, levels={name: set(labels)}, groups={name}))


def inputs_of(model: Any) -> Inputs | None:
    """Return what a fitted model declares, or None for another library's."""
    if not is_ours(model):
        return None
    check_is_fitted(model)
    return model.__actml_inputs__()


def is_ours(model: Any) -> bool:
    """Tell whether a model finds its own columns in X, and declares them."""
    return hasattr(model, "__actml_inputs__")


def remember_columns(estimator: BaseEstimator, table: Table) -> None:
    """Record the number of the training columns, and their names if they have any."""
    estimator.n_features_in_ = len(table.names)
    if table.has_names:
        estimator.feature_names_in_ = np.array(table.names, dtype=object)
    elif hasattr(estimator, "feature_names_in_"):
        del estimator.feature_names_in_


def open_new_rows(estimator: BaseEstimator, X: Any, expects_arrays: bool = False) -> Table:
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
    if table.has_names or (names is not None and not expects_arrays):
        Notice(
            f"only one of X and the table that {model} was fitted on has feature names, so "
            "columns are matched by position",
            category=UserWarning,
        ).warn(stacklevel=4)
    return table.renamed([f"x{j}" for j in range(len(table.names))] if names is None else names)
