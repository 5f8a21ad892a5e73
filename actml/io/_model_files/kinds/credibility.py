"""The kinds of the credibility models."""

from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from actml.credibility import SplitPlan
from actml.estimators import BuhlmannStraub, GLMMCredibility, SplitCredibilityMod
from actml.estimators.credibility._buhlmann_straub.hierarchy import Tier
from actml.estimators.credibility._glmm.groupings import Grouping
from actml.io._model_files.kinds.estimator import FITTED, FITTED_SIGNED, agree, estimator
from actml.io._model_files.kinds.pricing import GENERALISED, check_penalised
from actml.io._model_files.schema import Codes, Field, Kind, Vector, added

_LEVEL_COLUMNS = {"rows", "weight", "actual", "expected", "z", "unshrunk", "effect", "std_error"}


def _check_mixed(model: Any) -> None:
    check_penalised(model)
    by_grouping = [model.level_tables, model.level_indexes, model.variance_]
    by_grouping += [model.variance_std_error_, model.buhlmann_k_]
    agree("the groupings", [g.name for g in model.groupings], *map(list, by_grouping))
    for name, table in model.level_tables.items():
        agree("the levels", len(table), table.index.nunique(), len(model.level_indexes[name]))
        agree("the levels' figures", _LEVEL_COLUMNS, set(table.select_dtypes("number")))


def _check_tiers(model: Any) -> None:
    agree(
        "the groupings",
        [t.name for t in model.tiers],
        *map(list, (model.level_tables, model.variance_)),
    )
    n_parents = 1
    for tier in model.tiers:
        table = model.level_tables[tier.name]
        agree("the levels", len(table), len(tier.labels), tier.labels.nunique(), len(tier.parents))
        agree("the nesting", set(range(n_parents)), set(tier.parents))
        agree("the levels' figures", True, "shrunk" in table.select_dtypes("number"))
        n_parents = len(table)


KINDS = [
    estimator(
        "GLMMCredibility",
        GLMMCredibility,
        "groups family power method balance features categorical formula exposure offset "
        "base_levels unseen max_iter",
        {
            **GENERALISED,
            "variance_": dict[str, float],
            "variance_std_error_": dict[str, float],
            "buhlmann_k_": dict[str, float],
            "off_balance_": float,
            "groupings": Field("_groupings", list[Grouping]),
            "level_tables": Field("_level_tables", dict[str, pd.DataFrame]),
            "level_indexes": Field("_level_indexes", dict[str, pd.Index]),
            "is_quasi": added("_is_quasi", bool, False),
            "new_level_effects": added("_new_level_effects", dict[str, float], {}),
            "edf": added("_edf", dict[str, float] | None, None),
            "strengths": added("_strengths", Vector | None, None),
        },
        _check_mixed,
    ),
    Kind("grouping", Grouping, {"columns": tuple[str, ...]}),
    estimator(
        "BuhlmannStraub",
        BuhlmannStraub,
        "groups exposure prior power method variance dispersion collective",
        {
            "collective_": float,
            "variance_": dict[str, float],
            "dispersion_": float,
            "level_tables": Field("_tables", dict[str, pd.DataFrame]),
            "tiers": Field("_tiers", list[Tier]),
            "prior_": BaseEstimator | str | None,
            "exposure_column": Field("_exposure", str | None),
            **FITTED_SIGNED,
        },
        _check_tiers,
    ),
    Kind("tier", Tier, {"name": str, "labels": pd.Index, "parents": Codes}),
    estimator(
        "SplitCredibilityMod",
        SplitCredibilityMod,
        "plan exposure form objective size_group",
        {
            "plan_": SplitPlan,
            "off_balance_": float,
            "exposure_column": Field("_exposure", str | None),
            **FITTED,
        },
    ),
]
