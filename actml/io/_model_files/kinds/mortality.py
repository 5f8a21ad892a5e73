"""The kinds of the models of mortality."""

from typing import Annotated, Any

import numpy as np
import pandas as pd

from actml.estimators import GeneralizedMakeham, LeeCarter
from actml.estimators.mortality._deaths import DeathCounts
from actml.estimators.mortality._lee_carter.fitting import LexisGrid
from actml.estimators.mortality._lee_carter.projection import MortalitySurface
from actml.io._model_files.kinds.estimator import FITTED, agree, estimator
from actml.io._model_files.schema import Codes, Cube, Field, Kind, Matrix, Vector

_MEASURES = {
    "columns": Field("_columns", tuple[str, str, str | None]),
    "counts": Field("_counts", DeathCounts),
    "dispersion_": dict[str, float],
    "n_cells_": int,
    "n_parameters_": int,
    "log_likelihood_": float,
    "deviance_": float,
    "criteria_": pd.Series,
    **FITTED,
}


def _check_grid(grid: LexisGrid) -> None:
    agree("the ages", grid.ages.tolist(), sorted(set(grid.ages.tolist()) & set(range(131))))
    agree("the years", {1}, set(np.diff(grid.years).tolist()))


def _check_surface(surface: MortalitySurface) -> None:
    sides = (*surface.covariance.shape, *surface.smoothed_covariance.shape)
    lengths = map(len, (surface.seen, surface.coef, surface.smoothed))
    agree("the terms", sum(map(len, surface.grid.levels)), *lengths, *sides)
    agree("the walks", len(surface.volatilities), 1 + surface.grid.has_cohorts)


def _check_curves(model: Any) -> None:
    agree("the years", (len(model.curves_), 4, 4), (*model.coef.shape, 4), model.covariance.shape)


KINDS = [
    estimator(
        "LeeCarter",
        LeeCarter,
        "age year exposure cohort family",
        {
            "surface": Field("_surface", MortalitySurface),
            "drift_": dict[str, float],
            "volatility_": dict[str, float],
            **_MEASURES,
        },
        since=2,
    ),
    estimator(
        "GeneralizedMakeham",
        GeneralizedMakeham,
        "age year exposure family",
        {
            "coef": Field("_coef", Matrix),
            "covariance": Field("_covariance", Cube),
            "curves_": pd.DataFrame,
            **_MEASURES,
        },
        _check_curves,
        since=2,
    ),
    Kind("death_counts", DeathCounts, {"q": float, "p": float, "nu": float | None}, since=2),
    Kind(
        "lexis_grid",
        LexisGrid,
        {"ages": Codes, "years": Codes, "has_cohorts": bool},
        check=_check_grid,
        since=2,
    ),
    Kind(
        "mortality_surface",
        MortalitySurface,
        {
            "grid": LexisGrid,
            "seen": Annotated[np.ndarray, "b", 1],
            "coef": Vector,
            "covariance": Matrix,
            "smoothed": Vector,
            "smoothed_covariance": Matrix,
            "volatilities": Matrix,
        },
        check=_check_surface,
        since=2,
    ),
]
