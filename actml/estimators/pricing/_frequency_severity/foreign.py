"""What another library's estimator needs as a half: its training categories, and its weights."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.exceptions import UnsetMetadataPassedError

from actml._design.columns import MISSING, as_floats, is_text, read_levels
from actml._design.messages import Notice, faulty_rows, listing
from actml._design.spelling import respelt
from actml._design.table import Table
from actml._types import Floats


def with_own_categories(frame: pd.DataFrame, categorical: Collection[str]) -> pd.DataFrame:
    """Return a frame with its factors as pandas categoricals, which boosting reads as such."""
    factors = [name for name in frame if name in categorical or is_text(frame[name])]
    return frame.astype(dict.fromkeys(factors, "category"))


def as_in_training(table: Table, dtypes: Mapping[str, Any]) -> pd.DataFrame:
    """Return the training columns, with the training categories in their order.

    Some libraries read only a category's position, which must not depend on the other rows.
    """
    frame = table.to_pandas(list(dtypes))
    for name, dtype in dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            frame[name] = pd.Categorical.from_codes(_codes(table, name, dtype), dtype=dtype)
        elif dtype.kind in "fiub" and frame[name].dtype.kind not in "fiub":
            frame[name] = as_floats(frame[name], f"{table.subject}column {name!r}")
    return frame


def check_read_by_name(
    predict: Callable[[pd.DataFrame], Floats], frame: pd.DataFrame, table: Table, mean: Floats
) -> None:
    """Warn if prices depend on the positions of categories that were made from these rows.

    This is for an estimator whose training categories are unknown. Moving them shows if it cares.
    """
    factors = frame.select_dtypes("category")
    made = [name for name in factors if table.column(name, "feature").dtype != "category"]
    if not made:
        return
    moved = frame.copy()
    for name in made:
        own = frame[name].cat.categories
        spare = "\0" if own.dtype.kind not in "fiu" or own.empty else own.max() + 1
        moved[name] = frame[name].cat.set_categories([spare, *own[::-1]])
    try:
        is_same = np.allclose(predict(moved), mean, equal_nan=True)
    except Exception:  # to refuse the spare category, it must have read its name
        return
    if not is_same:
        Notice(
            f"{table.subject}the model reads the categories of {listing(made)} by position, and "
            "has no record of those in training, so its prices are wrong unless X has just the "
            "same levels; fit it again, or give X categoricals with the training categories"
        ).warn(stacklevel=2)


def fit_weighted(estimator: Any, X: Any, y: Any, argument: str, weight: Floats) -> None:
    """Fit with weights. Metadata routing would refuse a step's name, or a request left unset."""
    if argument == "sample_weight":
        with suppress(UnsetMetadataPassedError):  # which is raised before any work
            estimator.fit(X, y, sample_weight=weight)
            return
    with config_context(enable_metadata_routing=False):
        estimator.fit(X, y, **{argument: weight})


def _codes(table: Table, name: str, dtype: pd.CategoricalDtype) -> Any:
    """Return each row's place among the training categories, or -1 for a missing value."""
    known = read_levels(pd.Series(dtype.categories))
    labels = [known.labels[code] for code in known.codes]
    found = respelt(table.levels(name, "feature"), labels)
    codes = found.codes_among(labels)
    if (new := (codes < 0) & (np.array(found.labels) != MISSING)[found.codes]).any():
        levels = listing(found.labels[code] for code in np.unique(found.codes[new]))
        Notice(
            f"{table.subject}factor {name!r} has levels unseen in training, {levels}, in "
            f"{faulty_rows(new, table.index)}; the model gets them as missing values"
        ).warn(stacklevel=2)
    return codes
