"""Keep scikit-learn's feature selectors from misreading `coef_`.

They take it to have one entry for each column of X, though a factor has several and an exposure
none. They offer an estimator no way to say otherwise, so `coef_` looks at who is reading it.
"""

import sys
from typing import Any

import numpy as np

from actml._design.design import NO_COLUMN
from actml._types import Floats


class Coefficients:
    """`coef_`: the array that was stored, or for a selector a figure for each column of X."""

    def __get__(self, model: Any, owner: Any = None) -> Any:
        if model is None:
            return self
        if "coef_" not in vars(model):
            raise AttributeError(f"this {type(model).__name__} has no coef_")
        coef, reader = vars(model)["coef_"], sys._getframe(1).f_globals.get("__name__", "")
        return _by_column(model, coef) if reader.startswith("sklearn.feature_selection.") else coef

    def __set__(self, model: Any, coef: Floats) -> None:
        vars(model)["coef_"] = coef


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
        if encoder.labels[1:] == [f"x{j}" for j in range(len(coef))]:
            return coef
    raise ValueError(
        f"the coefficients of this {type(model).__name__} cannot be matched with the columns of X, "
        "so a selector would keep the wrong ones; use SelectFromModel on a frame with a GLM, or "
        "give the selector an importance_getter function that returns a figure for each column"
    )
