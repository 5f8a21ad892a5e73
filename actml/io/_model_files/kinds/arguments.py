"""The kinds that users hand to estimators: rules, curves, scorers, splitters and pipelines."""

from typing import Any

from sklearn import model_selection as splitters
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from actml import distributions, metrics, rules
from actml._design.messages import check_choice
from actml.credibility import CredibilityCurve, SplitPlan
from actml.distributions._derived import ProportionalHazards, Truncated
from actml.io._model_files.schema import Kind, added, anything
from actml.metrics._scorers import MEASURES, SCORER_CLASSES
from actml.model_selection import DiagonalSplit, OutOfTimeSplit

_SCORERS = {name: getattr(metrics, name) for name, _ in MEASURES.values()}


def _scorer_fields(scorer: Any) -> dict[str, Any]:
    name, choice = MEASURES[scorer.measure]
    base = {} if scorer.base is None else {scorer.base: scorer.column}
    later = base.pop("exposure", None) if name == "spearman_scorer" else None
    arguments = base | {"weight": scorer.weight} | choice | scorer.options
    return {"name": name, "arguments": arguments, "exposure": later}


def _scorer(name: str, arguments: dict[str, Any], exposure: Any) -> Any:
    check_choice("scorer", name, _SCORERS)
    return _SCORERS[name](**arguments, **({} if exposure is None else {"exposure": exposure}))


def _curve(name: str, parameters: str, private_class: type | None = None) -> Kind:
    cls = private_class or getattr(distributions, name)
    return Kind(name, cls, anything(parameters), is_shared=True)


def _borrowed(name: str, cls: type, fields: dict[str, Any]) -> Kind:
    """Return the kind of a scikit-learn class, whose other attributes are its own business."""

    def take_apart(value: Any) -> dict[str, Any]:
        inner = vars(value).get("cvargs", {})  # where a repeated splitter keeps n_splits
        return {
            field: inner[field] if field in inner else getattr(value, field) for field in fields
        }

    return Kind(name, cls, fields, take_apart=take_apart)


def _pipeline_fields(pipeline: Pipeline) -> dict[str, Any]:
    if pipeline.memory is not None:  # a refit would unpickle whatever it found in that folder
        raise ValueError("a model file holds no cache; call set_params(memory=None) first")
    return {
        "steps": [tuple(step) for step in pipeline.steps],
        "transform_input": pipeline.transform_input,
        "verbose": pipeline.verbose,
    }


_SPLITTERS = {
    "KFold GroupKFold StratifiedKFold StratifiedGroupKFold": "n_splits shuffle random_state",
    "RepeatedKFold RepeatedStratifiedKFold": "n_splits n_repeats random_state",
    "ShuffleSplit GroupShuffleSplit StratifiedShuffleSplit": (
        "n_splits test_size train_size random_state"
    ),
    "LeaveOneOut LeaveOneGroupOut": "",
    "LeavePOut": "p",
    "LeavePGroupsOut": "n_groups",
    "PredefinedSplit": "test_fold",
    "TimeSeriesSplit": "n_splits max_train_size test_size gap",
}

KINDS = [
    Kind("Shrink", rules.Shrink, anything("terms strength towards kind")),
    Kind("Restrict", rules.Restrict, anything("weights strength target")),
    Kind("Fuse", rules.Fuse, anything("factor strength order")),
    Kind("Monotone", rules.Monotone, anything("term increasing order")),
    Kind("Bounded", rules.Bounded, anything("terms lower upper")),
    Kind("Fixed", rules.Fixed, anything("relativities")),
    _curve("Pareto", "alpha threshold alpha_variance"),
    _curve("Lomax", "alpha scale covariance"),
    _curve("GeneralizedPareto", "shape scale threshold covariance"),
    _curve("Lognormal", "mu sigma covariance"),
    _curve("Gamma", "shape scale covariance"),
    _curve("Weibull", "shape scale covariance"),
    _curve("Burr", "alpha gamma scale covariance"),
    _curve("MixedExponential", "means weights threshold covariance"),
    _curve("Empirical", "losses weights threshold sample_size"),
    _curve("truncated", "curve threshold", Truncated),
    _curve("proportional_hazards", "curve r", ProportionalHazards),
    Kind("CredibilityCurve", CredibilityCurve, anything("c d f minimum")),
    Kind("SplitPlan", SplitPlan, anything("primary excess basis caps ballast_step")),
    Kind(
        "scorer",
        SCORER_CLASSES,
        {"name": str, "arguments": dict[str, Any], "exposure": added("exposure", Any, None)},
        take_apart=_scorer_fields,
        build=_scorer,
    ),
    Kind("OutOfTimeSplit", OutOfTimeSplit, anything("period n_splits gap")),
    Kind("DiagonalSplit", DiagonalSplit, anything("origin age n_splits n_diagonals")),
    *(
        _borrowed(name, getattr(splitters, name), anything(parameters))
        for names, parameters in _SPLITTERS.items()
        for name in names.split()
    ),
    _borrowed("FrozenEstimator", FrozenEstimator, {"estimator": BaseEstimator}),
    Kind(
        "Pipeline",
        Pipeline,
        {
            "steps": list[tuple[str, BaseEstimator | str | None]],
            **anything("transform_input verbose"),
        },
        take_apart=_pipeline_fields,
        is_shared=True,
    ),
]
