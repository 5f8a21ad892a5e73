"""Meet what other libraries assume of `coef_` and `feature_names_in_`."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from actml._design.design import NO_COLUMN
from actml._types import Floats


class OtherLibrariesConventions:
    """Two libraries reach into a fitted model, and offer it no way to say how it differs.

    scikit-learn's selectors take `coef_` to have one entry for each column of X, though a factor
    has several and an exposure none; so they, and no other reader, get a figure for each column.
    shap sets `feature_names_in_` to None on a copy, to say that it will pass arrays; the names are
    kept, since the model finds its columns by them.
    """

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
        and model._features_read() == encoder.columns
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
