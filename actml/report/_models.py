"""Ask anybody's model for its predictions and its features."""

import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any

from actml._design.encoder import resolve_all
from actml._design.table import Table
from actml._types import Column
from actml.exceptions import DataWarning
from actml.metrics._estimators import features_of, unwrap
from actml.metrics._foreign import forgets_categories
from actml.report._listening import listen

_BY_CODE = (
    "it reads a categorical column by its codes and keeps no record of the categories, so its "
    "prices are wrong unless they are those of training, in order; use XGBoost 3.1 or later"
)


def predict_noting(model: Any, X: Any, predict: Callable[[Any, Any], Any]) -> tuple[Any, list[str]]:
    """Return a model's predictions, or a vector as it is, with the warnings that were raised."""
    with listen() as heard:
        predicted = predict(model, X) if is_model(model) else model
    if is_model(model) and forgets_categories(unwrap(model)[0]):
        heard.append(DataWarning(_BY_CODE))
    for warning in heard:
        warnings.warn(warning, stacklevel=6)
    return predicted, [str(warning) for warning in heard]


def factors_to_show(
    table: Table,
    models: Iterable[Any],
    chosen: Iterable[Column] | None,
    roles: Collection[Column | None],
) -> dict[str, bool]:
    """Return the columns to show, and whether a model takes each one's numbers as codes."""
    read: dict[str, bool] = {}
    respelt = {name.replace(" ", "_"): name for name in table.names}  # as LightGBM keeps them
    for model in models:
        for name, coded in features_of(model).items():
            # A ColumnTransformer puts its step's name in front.
            name = name if name in table else respelt.get(name, name.rpartition("__")[2])
            read[name] = coded or read.get(name, False)
    if chosen is not None:
        names = resolve_all(table, chosen, "factors", "factor")
    else:
        names = [name for name in read if name in table and name not in roles]
    return {name: read.get(name, False) for name in names}


def is_model(candidate: Any) -> bool:
    """Tell a model from a vector of predictions."""
    return callable(getattr(candidate, "predict", None))
