"""The holdout as arrays: losses, base, exposure and every model's predictions."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from actml._design.columns import read_vector
from actml._design.observations import read_target, read_weights
from actml._design.table import Table
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor
from actml.metrics._estimators import exposure_of

PREMIUM, FLAT_RATE = "premium", "flat rate"


@dataclass(frozen=True)
class Holdout:
    """Everything that the metrics need. Vectors carry the rows' labels, for error messages."""

    table: Table
    y: Floats
    weight: Floats
    exposure: pd.Series
    has_exposure: bool
    base: pd.Series
    base_name: str
    cluster: pd.Series | None
    predictions: dict[str, Floats]
    prediction_warnings: dict[str, list[str]]


def read_holdout(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    columns: Mapping[str, Column | None],
    sample_weight: Any,
) -> Holdout:
    """Check the rows and predict them. `columns` names the premium, exposure and cluster."""
    table = Table(X)
    actual, weight = read_target(y, table.n_rows), read_weights(sample_weight, table.n_rows)
    predictions, raised = {}, {}
    for name, model in models.items():
        if name in (PREMIUM, FLAT_RATE):
            raise ValueError(f"the report calls its base {name!r}; give the model another name")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            predicted = model.predict(_columns_for(model, X)) if _is_model(model) else model
        for warning in caught:
            warnings.warn(warning.message, stacklevel=3)
        raised[name] = [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
        predictions[name] = read_vector(predicted, f"the prediction of {name!r}", table.n_rows)

    if columns["exposure"] is not None:
        exposure: Floats | None = table.numbers(columns["exposure"], "exposure", signed=False)
    else:
        own = (exposure_of(m, _columns_for(m, X)) for m in models.values() if _is_model(m))
        exposure = next((values for values in own if values is not None), None)
    size = pd.Series(np.ones(table.n_rows) if exposure is None else exposure, index=table.index)
    base, premium, cluster = size, columns["premium"], columns["cluster"]
    if premium is not None:
        base = pd.Series(table.numbers(premium, "premium", signed=False), index=table.index)
    return Holdout(
        table=table,
        y=actual,
        weight=weight,
        exposure=size,
        has_exposure=exposure is not None or sample_weight is not None,
        base=base,
        base_name=FLAT_RATE if premium is None else PREMIUM,
        cluster=None if cluster is None else table.column(cluster, "cluster"),
        predictions=predictions,
        prediction_warnings=raised,
    )


def _is_model(candidate: Any) -> bool:
    return callable(getattr(type(candidate), "predict", None)) or (
        hasattr(candidate, "fit") and hasattr(candidate, "predict")
    )


def _columns_for(model: Any, X: Any) -> Any:
    """Give another library's regressor just the columns it was fitted on, as it insists."""
    names = getattr(model, "feature_names_in_", None)
    frame = nw.from_native(X, pass_through=True)
    if names is None or isinstance(model, TableRegressor) or not isinstance(frame, nw.DataFrame):
        return X
    return frame.select(list(names)).to_native() if set(names) <= set(frame.columns) else X
