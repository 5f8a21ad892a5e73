"""Find, inside pipelines and searches, the model that predicts and the columns that it sees."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from actml._design.table import Table
from actml._types import Floats


def unwrap(estimator: Any) -> tuple[Any, list[Any]]:
    """Return the innermost model, and the transformers that X passes on its way there."""
    transformers = []
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            *steps, estimator = (step for _, step in estimator.steps)
            transformers += [step for step in steps if step is not None and step != "passthrough"]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "regressor_"):  # TransformedTargetRegressor
            estimator = estimator.regressor_
        else:
            return estimator, transformers


def exposure_of(estimator: Any, X: Any) -> Floats | None:
    """Return the exposure column as the model sees it, if it has one.

    A pipeline may rename the column or compute it, so X goes through the earlier steps first.
    """
    model, transformers = unwrap(estimator)
    if getattr(model, "exposure", None) is None:
        return None
    for transformer in transformers:
        X = transformer.transform(X)
    table = model._table(X) if hasattr(model, "_table") else Table(X)
    return table.numbers(model.exposure, "exposure", signed=False)
