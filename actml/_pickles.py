"""Bring a pickle from an earlier release up to date.

A pickle names each class by its module, so the names that have gone still resolve here. It restores
attributes without running a constructor, so it lacks those that were added since; they get the
values under which the object behaves as it did. A dataclass needs no entry for that, since its
defaults are attributes of the class.
"""

import sys
from copy import deepcopy
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PRICING, _CREDIBILITY = "estimators.pricing", "estimators.credibility"
_LAYERS, _RESERVING = "estimators.layers", "estimators.reserving"
_FAMILIES = (
    "Normal QuasiPoisson Poisson CompoundPoisson Gamma InverseGaussian Binomial NegativeBinomial"
)
# By module of an earlier release: where each of its stored classes is now.
MOVED: dict[str, dict[str, str]] = {
    "_solver.families": {name: f"_solver.families.{name}Family" for name in _FAMILIES.split()},
    "_solver.part_year": {"PartYearLink": "estimators._linear.part_year.PartYearLink"},
    "credibility._curve": {"CredibilityCurve": "credibility.CredibilityCurve"},
    f"{_CREDIBILITY}._glmm_groups": {"Grouping": f"{_CREDIBILITY}._glmm.groupings.Grouping"},
    f"{_CREDIBILITY}._nesting": {"Tier": f"{_CREDIBILITY}._buhlmann_straub.hierarchy.Tier"},
    f"{_LAYERS}._blend": {"Blend": f"{_LAYERS}._layer_credibility.blend.Blend"},
    f"{_PRICING}._halves": {"Half": f"{_PRICING}._frequency_severity.components.Component"},
    f"{_PRICING}._part_year": {"PartYear": "estimators._linear.part_year.PartYear"},
    f"{_PRICING}._peril_models": {"Part": f"{_PRICING}._multi_peril_iv.stages.PerilComponent"},
    f"{_RESERVING}._settlements": {
        "Settlements": f"{_RESERVING}._operational_time.settlements.Settlements"
    },
    f"{_RESERVING}._severity_curve": {
        "Curve": f"{_RESERVING}._operational_time.severity_curve.MeanClaimCurve",
        "SeverityFit": f"{_RESERVING}._operational_time.severity_curve.MeanClaimFit",
    },
    f"{_RESERVING}._shift_terms": {"Terms": f"{_RESERVING}._reserve_shift.regression.ShiftTerms"},
    "metrics._gini_inference": {name: f"metrics.{name}" for name in ("GiniComparison", "GiniTest")},
    "metrics._modification_scorers": {
        name: f"metrics._scorers.{name}" for name in ("_SizeGroupScorer", "_negative_quintiles")
    },
    "report._dislocation_report": {"DislocationReport": "report.DislocationReport"},
    "report._holdout_report": {"HoldoutReport": "report.HoldoutReport"},
    "report._reserve_report": {"ReserveReport": "report.ReserveReport"},
}

# By class: what every object gained, and what a fitted one gained. The values are those that the
# table of model-file kinds pins, and a test holds the two together.
ADDED_ARGUMENTS: dict[str, dict[str, Any]] = {
    "LayerCredibility": {"dispersion": 1.0},
}
ADDED_RESULTS: dict[str, dict[str, Any]] = {
    "GeneralizedLinearModel": {"_sums": None},
    "GLM": {"_null_vector": None, "_edf": None, "_strengths": None},
    "Tobit": {"_null_vector": None, "_sums": None},
    "GLMMCredibility": {
        "_null_vector": None,
        "_is_quasi": False,
        "_new_level_effects": {},
        "_edf": None,
        "_strengths": None,
    },
}


class Upgradable:
    """Fills in what an earlier release's pickle lacks. It goes before `BaseEstimator`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        added: dict[str, Any] = {}
        for cls in type(self).__mro__:
            added |= ADDED_ARGUMENTS.get(cls.__name__, {})
            if "n_features_in_" in state:
                added |= ADDED_RESULTS.get(cls.__name__, {})
        restore = getattr(super(), "__setstate__", vars(self).update)
        restore(deepcopy(added) | state)


def earlier_name(module: str, name: str) -> Any:
    """Return the class that a module once had under this name."""
    if (place := MOVED[module.removeprefix("actml.")].get(name)) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = place.rpartition(".")
    return getattr(import_module(f"actml.{home}"), new_name)


class _EarlierModules:
    """Makes a module that has gone importable. Python asks it last, when no file was found."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        is_ours = name.startswith("actml.") and name.removeprefix("actml.") in MOVED
        return ModuleSpec(name, loader) if is_ours else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(earlier_name, module.__name__)


def find_earlier_modules() -> None:
    """Let pickle import the modules of earlier releases."""
    sys.meta_path.append(_EarlierModules())
