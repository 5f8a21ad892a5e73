"""Ask anybody's model for its predictions and its features."""

import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any

import narwhals as nw

from actml._design.encoder import resolve_all
from actml._design.table import Table
from actml._types import Column
from actml.estimators._base import TableRegressor
from actml.metrics._estimators import features_of


def predict_noting(model: Any, X: Any, predict: Callable[[Any, Any], Any]) -> tuple[Any, list[str]]:
    """Return a model's predictions, or a vector as it is, with the warnings that were raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        predicted = predict(model, columns_for(model, X)) if is_model(model) else model
    for warning in caught:
        warnings.warn(warning.message, stacklevel=4)
    return predicted, [str(w.message) for w in caught if issubclass(w.category, UserWarning)]


def factors_to_show(
    table: Table,
    models: Iterable[Any],
    chosen: Iterable[Column] | None,
    roles: Collection[Column | None],
) -> dict[str, bool]:
    """Return the columns to show, and whether a model takes each one's numbers as codes."""
    read: dict[str, bool] = {}
    for model in models:
        for name, coded in features_of(model).items():
            # A ColumnTransformer puts its step's name in front.
            name = name if name in table else name.rpartition("__")[2]
            read[name] = coded or read.get(name, False)
    if chosen is not None:
        names = resolve_all(table, chosen, "factors", "factor")
    else:
        names = [name for name in read if name in table and name not in roles]
    return {name: read.get(name, False) for name in names}


def is_model(candidate: Any) -> bool:
    """Tell a model from a vector of predictions."""
    return callable(getattr(type(candidate), "predict", None)) or (
        hasattr(candidate, "fit") and hasattr(candidate, "predict")
    )


def columns_for(model: Any, X: Any) -> Any:
    """Give another library's regressor just the columns it was fitted on, as it insists."""
    names = getattr(model, "feature_names_in_", None)
    frame = nw.from_native(X, pass_through=True)
    if names is None or isinstance(model, TableRegressor) or not isinstance(frame, nw.DataFrame):
        return X
    return frame.select(list(names)).to_native() if set(names) <= set(frame.columns) else X
