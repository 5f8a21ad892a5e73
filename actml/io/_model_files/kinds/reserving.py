"""The kinds of the reserving models."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.messages import check_choice
from actml.estimators import (
    GLM,
    BornhuetterFerguson,
    ChainLadder,
    OperationalTimeGLM,
    ReserveShiftRegressor,
    TrendDevelopmentGLM,
)
from actml.estimators.reserving._chain_ladder.pattern import SOURCES, Pattern
from actml.estimators.reserving._chain_ladder.stack import Stack
from actml.estimators.reserving._operational_time.settlements import Settlements
from actml.estimators.reserving._operational_time.severity_curve import (
    CURVES,
    MeanClaimCurve,
    MeanClaimFit,
)
from actml.estimators.reserving._reserve_shift.regression import FORMS, ShiftTerms
from actml.io._model_files.kinds.estimator import FITTED, agree, estimator
from actml.io._model_files.schema import Codes, Field, Kind, Matrix, Vector
from actml.triangles._cells import Calendar, Cells

_TRIANGLE = {"calendar": Field("_calendar", Calendar), **FITTED}


def _check_shift(model: Any) -> None:
    estimates, errors, terms = model.estimates, model.std_errors, model.terms
    agree("the coefficients", list(estimates.index), list(errors.index))
    agree("the coefficients", estimates.fillna(0).tolist(), [model.intercept_, *model.coef_])
    if terms.form is not None:
        check_choice("form", terms.form, FORMS)


def _check_operational(model: Any) -> None:
    width = len(model.coef_) + 1
    fit, curve, cells = model.severity, model.fitted_curve, model.settlements.cells
    agree("the coefficients", fit.coef.tolist(), [model.intercept_, *model.coef_])
    agree("the coefficients", (width, width), model.covariance_.shape, fit.covariance.shape)
    agree("the cells", len(cells), len(model.paid), len(model.count_error))
    agree("the bands", curve.n_bands, cells.valuation.max())
    agree("the roles", {"closed", "ultimate_claims"}, model.roles.keys() - {"open_claims"})
    check_choice("curve", curve.name, CURVES)
    agree("the link", curve.link, fit.link)


def _check_calendar(calendar: Calendar) -> None:
    steps = (calendar.origin_step, calendar.age_step, calendar.origin_stride, calendar.age_stride)
    agree("the length of a period", True, all(step > 0 for step in steps))


def _check_lengths(cells: Cells | Settlements) -> None:
    agree("the cells", *(len(column) for column in vars(cells).values() if column is not None))


def _check_trend(model: Any) -> None:
    check_is_fitted(model.glm)
    agree("the ages", True, len(model.emergence_) > 0)


def _check_stack(stack: Stack) -> None:
    n_segments = 1 if stack.segments is None else len(stack.segments)
    numbered = (n_segments, len(stack.origin_numbers), len(stack.valuations))
    labelled = (n_segments, len(stack.origins), len(stack.ages))
    agree("the cells", stack.values.shape, numbered, labelled)


def _check_ladder(model: Any) -> None:
    shape, pattern = model.stack.values.shape, model.pattern
    by_age = (pattern.factor, pattern.sigma2, pattern.variance, pattern.source)
    agree("the cells", shape, pattern.used.shape)
    agree("the ages", shape[::2], *(values.shape for values in by_age))
    agree("the factors", True, pattern.power in (0, 1))
    agree("the factors", True, set(pattern.source.flat) <= set(range(len(SOURCES))))


def _check_expected(model: Any) -> None:
    check_is_fitted(model.development_)
    agree("the segments", len(model.expected), len(model.ratios))
    agree("the iterations", True, model.steps > 0)


KINDS = [
    estimator(
        "ChainLadder",
        ChainLadder,
        "origin age segment average n_origins exclude exclude_extremes overrides tail",
        {
            "stack": Field("_stack", Stack),
            "pattern": Field("_pattern", Pattern),
            "segments_": pd.DataFrame | None,
            **FITTED,
        },
        _check_ladder,
        since=2,
    ),
    Kind(
        "triangle_stack",
        Stack,
        {
            "values": Annotated[np.ndarray, "f", 3],
            "calendar": Calendar,
            "origin_numbers": Codes,
            "valuations": Codes,
            "origins": pd.Index,
            "ages": pd.Index,
            "segments": pd.Index | None,
        },
        check=_check_stack,
        since=2,
    ),
    Kind(
        "development_pattern",
        Pattern,
        {
            "factor": Matrix,
            "sigma2": Matrix,
            "variance": Matrix,
            "source": Annotated[np.ndarray, "i", 2],
            "used": Annotated[np.ndarray, "b", 3],
            "power": int,
        },
        since=2,
    ),
    estimator(
        "BornhuetterFerguson",
        BornhuetterFerguson,
        "development exposure loss_ratio n_iterations",
        {
            "development_": ChainLadder,
            "loss_ratio_": float | pd.Series,
            "exposure_column": Field("_exposure", str),
            "ratio_column": Field("_ratio_column", str | None),
            "expected": Field("_expected", Matrix),
            "ratios": Field("_ratios", Vector),
            "steps": Field("_steps", int),
            **FITTED,
        },
        _check_expected,
        since=2,
    ),
    estimator(
        "ReserveShiftRegressor",
        ReserveShiftRegressor,
        "origin age exposure shift n_recent branch_age n_resamples random_state",
        {
            "intercept_": float,
            "coef_": Vector,
            "estimates": Field("_estimate", pd.Series),
            "std_errors": Field("_std_error", pd.Series),
            "terms": Field("_terms", ShiftTerms),
            "latest_diagonal": Field("_latest", int),
            "exposure_column": Field("_exposure", str | None),
            "trend_": float,
            "shift_factor_": float,
            "link_ratio_factor_": float | None,
            "f_statistic_": float | None,
            "shift_p_value_": float | None,
            "permutation_p_value_": float | None,
            "branch_age_": int,
            "n_recent_": int | None,
            "sigma_": float,
            "df_residual_": int,
            "r_squared_": float,
            "durbin_watson_": float,
            "smearing_factor_": float,
            **_TRIANGLE,
        },
        _check_shift,
    ),
    Kind(
        "shift_terms", ShiftTerms, {"form": str | None, "branch": float, "first_recent": int | None}
    ),
    estimator(
        "TrendDevelopmentGLM",
        TrendDevelopmentGLM,
        "origin age features categorical exposure base_levels",
        {
            "base_frequency_": float,
            "trend_": float,
            "emergence_": pd.Series,
            "glm": Field("_glm", GLM),
            "columns": Field("_columns", list[str | None]),
            **_TRIANGLE,
        },
        _check_trend,
    ),
    estimator(
        "OperationalTimeGLM",
        OperationalTimeGLM,
        "origin age closed ultimate_claims ultimate_claims_error curve power inflation "
        "partial_payments open_claims partial_prior",
        {
            "intercept_": float,
            "coef_": Vector,
            "covariance_": Matrix,
            "inflation_": float,
            "dispersion_": float,
            "deviance_": float,
            "df_residual_": float,
            "fitted_curve": Field("_curve", MeanClaimCurve),
            "severity": Field("_fit", MeanClaimFit),
            "estimates_force": Field("_estimates_force", bool),
            "known_force": Field("_known_force", float),
            "roles": Field("_roles", dict[str, str]),
            # The triangle itself, from which reserves are projected.
            "settlements": Field("_counts", Settlements),
            "paid": Field("_paid", Vector),
            "count_error": Field("_count_error", Vector),
            **_TRIANGLE,
        },
        _check_operational,
    ),
    Kind("operational_curve", MeanClaimCurve, {"name": str, "n_bands": int, "reach": float}),
    Kind(
        "operational_fit",
        MeanClaimFit,
        {
            "link": str,
            "coef": pd.Series,
            "covariance": Matrix,
            "aliased": list[str],
            "deviance": float,
            "df": int,
            "warnings": list[str],
        },
    ),
    Kind(
        "settlements",
        Settlements,
        {"cells": Cells, "closed": Vector, "ultimate": Vector, "still_open": Vector | None},
        check=_check_lengths,
    ),
    Kind(
        "cells",
        Cells,
        {
            "origin": Codes,
            "valuation": Codes,
            "diagonal": Codes,
            "origin_label": pd.Index,
            "age_label": pd.Index,
        },
        check=_check_lengths,
    ),
    Kind(
        "calendar",
        Calendar,
        {
            "origin": str,
            "age": str,
            "dated": bool,
            "fiscal": bool,
            "first_origin": int,
            "origin_step": int,
            "first_age": float,
            "age_step": float,
            "origin_stride": int,
            "age_stride": int,
        },
        check=_check_calendar,
    ),
]
