"""The kinds of the pricing models."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from actml._design.encoder import Encoder
from actml._design.messages import check_choice
from actml._solver.families import Family
from actml._solver.links import Link
from actml.endorsements import CoverageRatio
from actml.estimators import (
    GLM,
    AutoGLM,
    DependenceRatioGLM,
    FrequencySeverity,
    MultiPerilIV,
    PenaltyPathCV,
    RatingPlan,
    Tobit,
    TweedieGLM,
)
from actml.estimators._linear.cells import CellSums, check_sums
from actml.estimators._linear.model import predictor_of
from actml.estimators._linear.part_year import PartYear
from actml.estimators._tariffs import Loadings
from actml.estimators.pricing._frequency_severity.components import Component
from actml.estimators.pricing._multi_peril_iv.stages import PerilComponent
from actml.io._model_files.kinds.estimator import COLUMNS, FITTED, FITTED_SIGNED, agree, estimator
from actml.io._model_files.schema import Field, Kind, Matrix, Vector, Words, added, extra

_LINEAR = {
    "intercept_": float,
    "coef_": Vector,
    "design": Field("_encoder", Encoder),
    "notes": Field("_notes", Words),
    "null_vector": added("_null_vector", Vector | None, None),
    "sums": extra("_sums", dict[str, CellSums]),
    "covariance_": Matrix,
    "log_likelihood_": float,
    "converged_": bool,
    "n_iter_": int,
    **FITTED_SIGNED,
}
GENERALISED = {
    **_LINEAR,
    "fitted_family": Field("_family", Family),
    "fitted_link": Field("_link", Link),
    "roles": Field("_roles", dict[str, str]),
    "power_": float | None,
    "power_interval_": tuple[float, float] | None,
    "theta_": float | None,
    "dispersion_": float,
    "likelihood_dispersion_": float,
    "aic_": float,
    "aliased_": list[str],
    "interval_df": Field("_interval_df", float),
}
_GLM = {
    **GENERALISED,
    "deviance_": float,
    "null_deviance_": float,
    "pearson_dispersion_": float,
    "df_residual_": float,
    "test_df": Field("_test_df", float),
    "std_error_method": Field("_errors", str),
    "ridge_diagonal": Field("_ridge", Vector | None),
    "edf": extra("_edf", dict[str, float]),
    "strengths": added("_strengths", Vector | None, None),
}
_GLM_PARAMETERS = (
    "power link features categorical formula exposure offset base_levels unseen ridge lasso rules "
    "std_errors cluster max_iter"
)
# Of a GLM that is a part of a larger model. The second is only ever read, from earlier files.
_GLM_MARKS = {
    "part_year": Field("_part_year", PartYear | None),
    "preferred_bases": Field("_preferred_bases", dict[str, str] | None),
}


def check_linear(model: Any) -> None:
    """Refuse a model that has not one coefficient, note and variance for each label."""
    width = len(model.design.labels)
    agree("the coefficients", width, len(model.coef_) + 1, len(model.notes))
    agree("the coefficients", (width, width), model.covariance_.shape)
    check_sums(model.design, model.sums or {})
    _check_roles(getattr(model, "roles", {}), ("exposure", "offset", "cluster"))
    for vector in (getattr(model, "ridge_diagonal", None), model.null_vector):
        if vector is not None:
            agree("the coefficients", width, len(vector))


def check_penalised(model: Any) -> None:
    """Check a linear model that may have smooth and shrunk terms."""
    check_linear(model)
    terms = model.design.terms
    n_penalties = sum(len(block.roots) for term in terms for block in term.penalty_blocks)
    strengths = np.zeros(0) if model.strengths is None else model.strengths
    agree("the strengths", n_penalties, len(strengths), np.sum(strengths >= 0))
    if model.edf is not None:
        agree("the terms", list(model.edf), [term.name for term in terms])


def _check_roles(roles: dict[str, str], known: tuple[str, ...]) -> None:
    for role in roles:
        check_choice("role", role, known)


def _check_halves(model: Any) -> None:
    agree("the halves", [h.role for h in model.halves], ["frequency", "severity"])
    agree("the halves", [h.estimator for h in model.halves], [model.frequency_, model.severity_])
    _check_roles(model.roles, ("count", "exposure"))
    agree("the kind of frequency", "count" in model.roles, model.timing is None)


def _check_perils(model: Any) -> None:
    agree("the perils", model.perils_, list(model.exposures), list(model.instruments_))
    agree("the parts", list(model.first_stage), list(model.final_stage))
    for peril in {part.peril for part in model.final_stage}:
        kinds = sorted(part.kind for part in model.final_stage if part.peril == peril)
        agree("the parts", True, kinds in (["loss"], ["frequency", "severity"]))
        agree("the perils", True, peril in model.perils_)
    for part in (*model.first_stage.values(), *model.final_stage.values()):
        check_is_fitted(part)
    labels = {part.label for part in model.first_stage}
    for part, final in model.final_stage.items():
        added = predictor_of(final).encoder.labels[len(model.first_stage[part].coef_) + 1 :]
        agree("the instruments", True, labels.issuperset(added))


def _check_ratios(model: Any) -> None:
    check_is_fitted(model.marginals_)
    agree("the perils", model.perils_, model.marginals_.perils_)
    pairs = list(model.estimates.index)
    agree("the pairs", True, len(pairs) == 1 or pairs == list(combinations(model.perils_, 2)))
    agree("the ratios", " ".join(model.estimates), "ratio step joint expected fitted held")
    agree("the ratios", False, (model.estimates < 0).any(axis=None))


def _check_path(path: Any) -> None:
    agree("the strengths", len(path.scores_), len(path.coef_path_))
    agree(
        "the coefficients", list(path.coef_path_), predictor_of(path.best_estimator_).encoder.labels
    )


def _check_search(auto: Any) -> None:
    check_is_fitted(auto.best_estimator_)
    agree("the formula", auto.formula_, auto.best_estimator_.formula)
    agree("the search", list(auto.search_), ["term", "columns", "gain", "outcome"])


def _check_plan(plan: Any) -> None:
    check_is_fitted(plan.estimator_)
    own = plan.loadings
    agree(
        "the factors",
        (plan.large_loss_factor_, plan.balance_),
        (own.large_loss_factor, own.balance),
    )
    agree("the exposure", True, len(own.exposures) == 1 or not own.is_pro_rata)


_LOADINGS = (
    "large_loss_factor trend_factor balance fixed_expense variable_expense profit rounding minimum "
    "max_decrease max_increase"
)

KINDS = [
    estimator("GLM", GLM, f"family {_GLM_PARAMETERS}", _GLM, check_penalised, _GLM_MARKS),
    estimator("TweedieGLM", TweedieGLM, _GLM_PARAMETERS, _GLM, check_penalised, _GLM_MARKS),
    estimator(
        "Tobit",
        Tobit,
        "limit features categorical formula base_levels unseen max_iter",
        {**_LINEAR, "sigma_": float, "fitted_limit": Field("_limit", float | str)},
        check_linear,
    ),
    estimator(
        "PenaltyPathCV",
        PenaltyPathCV,
        "estimator strengths cv scoring",
        {
            "best_estimator_": GLM,
            "best_strength_": float,
            "best_score_": float,
            "scores_": pd.DataFrame,
            "coef_path_": pd.DataFrame,
            **FITTED,
        },
        _check_path,
    ),
    estimator(
        "AutoGLM",
        AutoGLM,
        "family power features categorical exposure offset interactions keep rules unseen verbose",
        {"formula_": str, "search_": pd.DataFrame, "best_estimator_": GLM, **FITTED_SIGNED},
        _check_search,
        since=2,
    ),
    estimator(
        "FrequencySeverity",
        FrequencySeverity,
        "frequency severity count exposure features frequency_features severity_features "
        "categorical part_year sampling_rates",
        {
            "frequency_": BaseEstimator,
            "severity_": BaseEstimator,
            "claim_shape_": float,
            "halves": Field("_halves", tuple[Component, Component]),
            "roles": Field("_roles", dict[str, str]),
            "timing": Field("_timing", PartYear | None),
            **FITTED,
        },
        _check_halves,
    ),
    Kind(
        "half",
        Component,
        {"role": str, "columns": list[str], "is_chosen": bool, "categorical": list[str]},
        {"estimator": BaseEstimator, "warnings": list[str], "odds": float},
        check=lambda half: check_is_fitted(half.estimator),
        # The constructor clones its estimator, so the fitted one is put in afterwards.
        build=lambda **arguments: Component(estimator=GLM(), **arguments),
    ),
    estimator(
        "MultiPerilIV",
        MultiPerilIV,
        "features method instruments power exposure severity_features part_year categorical "
        "base_levels unseen ridge",
        {
            "perils_": list[str],
            "final_stage": Field("_final", dict[PerilComponent, GLM]),
            "first_stage": Field("_first", dict[PerilComponent, GLM]),
            "exposures": Field("_exposures", dict[str, str | None]),
            "instruments_": dict[str, list[str]],
            "powers_": dict[str, float],
            **FITTED,
        },
        _check_perils,
    ),
    estimator(
        "DependenceRatioGLM",
        DependenceRatioGLM,
        "features ratios exposure severity_features part_year categorical base_levels unseen ridge "
        "cluster",
        {
            "perils_": list[str],
            "marginals_": MultiPerilIV,
            "estimates": Field("_estimates", pd.DataFrame),
            **FITTED,
        },
        _check_ratios,
        since=2,
    ),
    estimator(
        "RatingPlan",
        RatingPlan,
        "estimator large_loss_factor trend_factor fixed_expense variable_expense profit target "
        "rounding minimum per current max_change base_policy",
        {
            "estimator_": BaseEstimator,
            "loadings": Field("_loadings", Loadings),
            "fitted_base_policy": Field("_base_policy", dict[str, Any] | None),
            "large_loss_factor_": float,
            "balance_": float,
            "off_balance_": float,
            "steps_": pd.DataFrame,
            **FITTED,
        },
        _check_plan,
        since=2,
    ),
    Kind(
        "loadings",
        Loadings,
        {
            **dict.fromkeys(_LOADINGS.split(), float),
            "current": str | None,
            "exposures": list[str],
            "is_pro_rata": bool,
        },
        since=2,
    ),
    Kind("cell_sums", CellSums, {"grids": dict[str, Matrix], "totals": Matrix}, since=2),
    Kind("peril_part", PerilComponent, {"peril": str, "part": Field("kind", str)}),
    estimator(
        "CoverageRatio",
        CoverageRatio,
        "base endorsements",
        {
            "base_column": Field("_base", str),
            "renamed": Field("_renamed", dict[str, str]),
            "columns": Field("_names", list[str]),
            **COLUMNS,
        },
        lambda step: agree("the features", step.n_features_in_, len(step.columns)),
        marks={"output": Field("_sklearn_output_config", dict[str, str])},
    ),
]
