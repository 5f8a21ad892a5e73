"""Give another library's model the columns that it was fitted on, in their order.

Some match columns by position and never look at the names, so any other table is priced wrongly
without an error.
"""

import re
from collections.abc import Callable
from typing import Any

import narwhals as nw
import pandas as pd

from actml._design.inputs import is_ours
from actml._design.messages import Notice, listing
from actml._parts import is_dask

# What LightGBM and glum call the columns of an array.
_PLACEHOLDER = re.compile(r"(Column|_col)_\d+")


def trained_names(reader: Any) -> list[str] | None:
    """Return the columns that a model or transformer was fitted on, if it says."""
    if hasattr(reader, "feature_names_in_"):
        names = reader.feature_names_in_
    elif hasattr(reader, "term_names_"):  # glum, with an entry for each level of a factor
        names = dict.fromkeys(reader.term_names_)
    elif callable(getattr(reader, "feature_name", None)):  # LightGBM's Booster
        names = reader.feature_name()
    elif hasattr(reader, "named_estimators_"):  # voting and stacking give each member all of X
        names = next(filter(None, map(trained_names, reader.estimators_)), None)
    elif isinstance(getattr(reader, "params", None), pd.Series):  # statsmodels
        names = reader.params.index
    else:  # LightGBM before 4.5, and CatBoost
        names = getattr(reader, "feature_name_", getattr(reader, "feature_names_", None))
    return None if names is None else [str(name) for name in names]


def with_trained_columns(reader: Any, X: Any, work: Callable[[Any], Any]) -> Any:
    """Do some work on those columns of X that `reader`, the first step to see X, was fitted on."""
    if is_dask(X) or _reads_by_name(reader):
        return work(X)
    if not isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
        return work(X)
    names = trained_names(reader) or []
    if all(_PLACEHOLDER.fullmatch(name) and name not in frame.columns for name in names):
        _check_by_position(reader, frame.columns)
        return work(X)

    places = _places(reader, names, [str(column) for column in frame.columns])
    found = [place for place in places if place is not None]
    if found != list(range(len(frame.columns))):
        X = frame[:, found].to_native()
    if len(found) == len(names):
        return work(X)
    # A step that picks its columns by name may not need the rest; any other finds too few.
    try:
        return work(X)
    except Exception as error:
        missing = listing(name for name, at in zip(names, places, strict=True) if at is None)
        raise ValueError(
            f"{type(reader).__name__} was fitted on {missing}, which X lacks; give X those "
            "columns under the same names"
        ) from error


def forgets_categories(model: Any) -> bool:
    """Tell whether a model takes categories by their codes alone, as XGBoost did before 3.1."""
    booster = model.get_booster() if hasattr(model, "get_booster") else None
    has_categories = "c" in (getattr(booster, "feature_types", None) or ())
    return has_categories and not hasattr(booster, "get_categories")


def _reads_by_name(reader: Any) -> bool:
    """Tell whether a model is actml's own, or has a formula, as glum's and statsmodels' may."""
    holders = reader, getattr(reader, "model", None)
    has_formula = any(getattr(each, "formula", None) is not None for each in holders)
    return has_formula or is_ours(reader)


def _places(reader: Any, names: list[str], columns: list[str]) -> list[int | None]:
    """Find each name among the columns. LightGBM keeps a name with underscores for its spaces."""
    exact = {column: place for place, column in enumerate(columns)}
    respelt: dict[str, list[str]] = {}
    for column in columns:
        respelt.setdefault(column.replace(" ", "_"), []).append(column)
    respells = hasattr(reader, "feature_name_") or hasattr(reader, "feature_name")
    places = []
    for name in names:
        alike = respelt.get(name, []) if respells or name not in exact else [name]
        if len(alike) > 1:
            raise ValueError(
                f"{type(reader).__name__} was fitted on a column that it calls {name!r}, which "
                f"could be any of {listing(alike)}; drop the others from X"
            )
        places.append(exact[alike[0]] if alike else None)
    return places


def _check_by_position(reader: Any, columns: list[Any]) -> None:
    """Refuse or warn where a model knows only the number of its columns, as scikit-learn's do."""
    n_fitted, name = getattr(reader, "n_features_in_", None), type(reader).__name__
    if n_fitted is None or type(reader).__module__.startswith("sklearn."):
        return
    if n_fitted != len(columns):
        raise ValueError(
            f"{name} was fitted on {n_fitted} columns without names, and X has {len(columns)}; "
            "fit it on a frame, or give its predictions in its place"
        )
    if n_fitted > 1 and all(isinstance(column, str) for column in columns):
        Notice(
            f"{name} was fitted on columns without names, so those of X are matched by position; "
            "fit it on a frame"
        ).warn(stacklevel=2)
