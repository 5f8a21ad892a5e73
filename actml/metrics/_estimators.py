"""Find, inside pipelines and searches, the model that predicts and the columns that it sees."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from actml._design.inputs import inputs_of, is_ours, open_new_rows
from actml._design.table import Table
from actml._parts import is_dask
from actml.metrics._columns import amounts_in
from actml.metrics._foreign import trained_names, with_trained_columns


def unwrap(estimator: Any, until: Any = ()) -> tuple[Any, list[Any]]:
    """Return the innermost model, and the transformers that X passes on its way there.

    A model of the class `until` is not opened.
    """
    transformers = []
    while not isinstance(estimator, until):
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
            break
    return estimator, transformers


def transformed(X: Any, transformers: list[Any]) -> Any:
    """Return X as it reaches the innermost model."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X


def on_own_columns(estimator: Any, X: Any, work: Callable[[Any], Any]) -> Any:
    """Do some work on X as an estimator needs it: with the columns that it was fitted on."""
    model, transformers = unwrap(estimator)
    return with_trained_columns([*transformers, model][0], X, work)


def predict_observed(estimator: Any, X: Any) -> Any:
    """Return the predictions to compare with y: for a model of undeveloped losses, as reported."""
    return on_own_columns(estimator, X, partial(_predict_observed, estimator))


def _predict_observed(estimator: Any, X: Any) -> Any:
    """Stop at a wrapper that transforms the target, since only its own `predict` undoes that."""
    if not hasattr(unwrap(estimator)[0], "__actml_observed__"):
        return estimator.predict(X)
    if isinstance(estimator, FrozenEstimator):
        return _predict_observed(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        *steps, last = (step for _, step in estimator.steps)
        return _predict_observed(last, transformed(X, active_steps(steps)))
    if hasattr(estimator, "best_estimator_"):
        return _predict_observed(estimator.best_estimator_, X)
    return getattr(estimator, "__actml_observed__", estimator.predict)(X)


def exposure_of(estimator: Any, X: Any, peril: str | None = None) -> Any:
    """Return the exposure column as the model sees it, if it has one.

    A pipeline may rename the column or compute it, so X goes through the earlier steps first. An
    ensemble has the exposure of its members.
    """
    model, transformers = unwrap(estimator)
    if not (columns := exposures_named(model)):
        return None
    is_ensemble = getattr(model, "exposure", None) is None and hasattr(model, "estimators_")
    if transformers or is_ensemble:
        X = on_own_columns(estimator, X, lambda rows: transformed(rows, transformers))
    if is_ensemble:
        found = (exposure_of(member, rows, peril) for member, rows in _members(model, X))
    else:
        # By peril, the units need not add up.
        named = (each.get(peril) if isinstance(each, Mapping) else each for each in columns)
        open_table = partial(open_new_rows, model) if is_ours(model) else Table
        found = (amounts_in(X, each, "exposure", open_table) for each in named if each is not None)
    first, *rest = [each for each in found if each is not None] or [None]
    if not (is_dask(first) or all(np.allclose(first, each, rtol=1e-6, atol=0) for each in rest)):
        raise ValueError(
            f"the models inside {type(model).__name__} have different exposures; name the column "
            "to measure against, as exposure or as premium"
        )
    return first


def exposures_named(model: Any) -> list[Any]:
    """Return the exposure that a model declares; for another library's, those inside it."""
    if (declared := inputs_of(model)) is not None:
        return [] if declared.exposure is None else [declared.exposure]
    if (own := getattr(model, "exposure", None)) is not None:
        return [own]
    inside = model.get_params() if hasattr(model, "get_params") else {}
    return [x for key, x in inside.items() if key.endswith("__exposure") and x is not None]


def _members(ensemble: Any, X: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each fitted member with what it sees: bagging hands it some columns of an array."""
    subsets = getattr(ensemble, "estimators_features_", None)
    for j, member in enumerate(ensemble.estimators_):
        yield member, X if subsets is None else np.asarray(X)[:, subsets[j]]


def features_of(estimator: Any) -> dict[str, bool]:
    """Return the names of a model's features, if known, and whether it takes each as a factor."""
    model, transformers = unwrap(estimator)
    if (declared := inputs_of(model)) is not None:
        return declared.features
    names = trained_names(model) or []
    if not names and transformers and hasattr(transformers[0], "transformers_"):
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
