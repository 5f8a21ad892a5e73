"""Actuarial models as scikit-learn estimators, with Gini and lift validation."""

import typing as _typing
from importlib import import_module as _import_module

from actml import _pickles

if _typing.TYPE_CHECKING:
    from actml.estimators import (
        GLM,
        AutoGLM,
        BuhlmannStraub,
        DependenceRatioGLM,
        DifferenceInDifferences,
        FrequencySeverity,
        GeneralizedMakeham,
        GLMMCredibility,
        LargeAccountCredibility,
        LayerCredibility,
        LeeCarter,
        MatchedPairsRatio,
        MultiPerilIV,
        OperationalTimeGLM,
        PenaltyPathCV,
        RatingPlan,
        ReserveShiftRegressor,
        SeverityFitter,
        SplitCredibilityMod,
        StructuralRiskModel,
        Tobit,
        TrendDevelopmentGLM,
        TweedieGLM,
    )
    from actml.io import load, save, tariff
    from actml.report import dislocation_report, holdout_report, layer_report, reserve_report

__version__ = "0.1.0"
__all__ = [
    "GLM",
    "AutoGLM",
    "BornhuetterFerguson",
    "BuhlmannStraub",
    "ChainLadder",
    "DependenceRatioGLM",
    "DifferenceInDifferences",
    "FrequencySeverity",
    "GLMMCredibility",
    "GeneralizedMakeham",
    "LargeAccountCredibility",
    "LayerCredibility",
    "LeeCarter",
    "MatchedPairsRatio",
    "MultiPerilIV",
    "OperationalTimeGLM",
    "PenaltyPathCV",
    "RatingPlan",
    "ReserveShiftRegressor",
    "SeverityFitter",
    "SplitCredibilityMod",
    "StructuralRiskModel",
    "Tobit",
    "TrendDevelopmentGLM",
    "TweedieGLM",
    "dislocation_report",
    "holdout_report",
    "layer_report",
    "load",
    "reserve_report",
    "save",
    "tariff",
]

# Names load on first use, so that `actml --help` does not wait for scikit-learn and numba.
_HOMES = {
    **dict.fromkeys(__all__, "estimators"),
    **dict.fromkeys(
        ("dislocation_report", "holdout_report", "layer_report", "reserve_report"), "report"
    ),
    **dict.fromkeys(("load", "save", "tariff"), "io"),
}

_pickles.find_earlier_modules()


def _modules() -> list[str]:
    from pkgutil import iter_modules  # listing loads `inspect`, so start-up does without it

    return [x.name for x in iter_modules(__path__) if x.name[0] != "_" and x.name != "cli"]


def __getattr__(name: str) -> _typing.Any:
    if name in _HOMES:
        return getattr(_import_module(f"actml.{_HOMES[name]}"), name)
    if name in _modules():
        return _import_module(f"actml.{name}")
    raise AttributeError(f"module 'actml' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_modules(), "__version__"])
