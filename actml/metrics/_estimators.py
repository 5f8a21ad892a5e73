"""Find, inside pipelines and searches, the model that predicts and the columns that it sees."""

from collections.abc import Mapping
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from actml._design.table import Table
from actml.metrics._columns import amounts_in


def unwrap(estimator: Any) -> tuple[Any, list[Any]]:
    """Return the innermost model, and the transformers that X passes on its way there."""
    transformers = []
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            *steps, estimator = (step for _, step in estimator.steps)
            transformers += active_steps(steps)
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "regressor_"):  # TransformedTargetRegressor
            estimator = estimator.regressor_
        else:
            return estimator, transformers


def transformed(X: Any, transformers: list[Any]) -> Any:
    """Return X as it reaches the innermost model."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X


def predict_observed(estimator: Any, X: Any) -> Any:
    """Return the predictions to compare with y: for a model of undeveloped losses, as reported.

    This stops at a wrapper that transforms the target, since only its own `predict` undoes that.
    """
    if not hasattr(unwrap(estimator)[0], "_predict_observed"):
        return estimator.predict(X)
    if isinstance(estimator, FrozenEstimator):
        return predict_observed(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        *steps, last = (step for _, step in estimator.steps)
        return predict_observed(last, transformed(X, active_steps(steps)))
    if hasattr(estimator, "best_estimator_"):
        return predict_observed(estimator.best_estimator_, X)
    return getattr(estimator, "_predict_observed", estimator.predict)(X)


def exposure_of(estimator: Any, X: Any, peril: str | None = None) -> Any:
    """Return the exposure column as the model sees it, if it has one.

    A pipeline may rename the column or compute it, so X goes through the earlier steps first.
    """
    model, transformers = unwrap(estimator)
    column = getattr(model, "exposure", None)
    if column is None and hasattr(model, "get_params"):  # an ensemble of models that have one
        inside = {
            v
            for k, v in model.get_params().items()
            if k.endswith("__exposure") and isinstance(v, str)
        }
        column = inside.pop() if len(inside) == 1 else None
    if isinstance(column, Mapping):  # by peril, in units that need not add up
        column = column.get(peril)
    if column is None:
        return None
    open_table = getattr(model, "_table", Table)
    return amounts_in(transformed(X, transformers), column, "exposure", open_table)


def features_of(estimator: Any) -> dict[str, bool]:
    """Return the names of a model's features, if known, and whether it takes each as a factor."""
    model, transformers = unwrap(estimator)
    if hasattr(model, "_features_read"):
        return model._features_read()
    names = getattr(model, "feature_names_in_", [])
    if len(names) == 0 and transformers and hasattr(transformers[0], "transformers_"):
        steps = transformers[0].transformers_  # a ColumnTransformer
        names = [
            c for _, step, each in steps if step != "drop" and isinstance(each, list) for c in each
        ]
    return {name: False for name in names if isinstance(name, str)}


def weight_argument(estimator: Any) -> str | None:
    """Return the keyword by which an estimator, or a pipeline's last step, takes weights."""
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        inner = weight_argument(last)
        return inner and f"{step}__{inner}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    if isinstance(members := getattr(estimator, "estimators", None), list):  # voting or stacking
        accepted = all(
            each == "drop" or weight_argument(each) == "sample_weight" for _, each in members
        )
        return "sample_weight" if accepted else None
    wrapped = getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    return None if wrapped is None else weight_argument(wrapped)


def active_steps(steps: list[Any]) -> list[Any]:
    """Return the steps of a pipeline that do something."""
    return [step for step in steps if step is not None and step != "passthrough"]
