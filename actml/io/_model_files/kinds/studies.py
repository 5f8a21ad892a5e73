"""The kinds of the claim studies."""

from typing import Any

import pandas as pd

from actml.estimators import DifferenceInDifferences, MatchedPairsRatio
from actml.io._model_files.kinds.estimator import FITTED, FITTED_SIGNED, agree, estimator
from actml.io._model_files.schema import Field, Vector

_FIGURES = ["matched", "unmatched", "controls", "flagged_mean", "control_mean", "log_error", "df"]


def _check_reform(model: Any) -> None:
    agree("the groups", (4, 2), (len(model.groups_), len(model.columns)))
    agree("the groups' figures", ["claims", "mean"], list(model.groups_.select_dtypes("number")))
    agree("the resamples", len(model.margins), len(model.effect_draws_))


def _check_pairs(model: Any) -> None:
    agree("the maturities", len(model.ratio_), len(model.figures), model.ratio_draws_.shape[1])
    agree("the maturities' figures", _FIGURES, list(model.figures.select_dtypes("number")))


KINDS = [
    estimator(
        "DifferenceInDifferences",
        DifferenceInDifferences,
        "treated after scale n_resamples stratify random_state",
        {
            "effect_": float,
            "p_value_": float,
            "effect_draws_": Vector,
            "groups_": pd.DataFrame,
            "columns": Field("_columns", list[str]),
            "in_logs": Field("_in_logs", bool),
            "estimate": Field("_estimate", float),
            "margins": Field("_margins", Vector),
            **FITTED_SIGNED,
        },
        _check_reform,
        since=2,
    ),
    estimator(
        "MatchedPairsRatio",
        MatchedPairsRatio,
        "flag exact nearest sigmoid maturity n_draws random_state",
        {
            "ratio_": pd.Series,
            "ratio_draws_": pd.DataFrame,
            "unmatched_share_": float,
            "flag_column": Field("_flag", str),
            "maturity_column": Field("_maturity", str | None),
            "figures": Field("_figures", pd.DataFrame),
            **FITTED,
        },
        _check_pairs,
        since=2,
    ),
]
