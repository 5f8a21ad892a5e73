"""The part of a reserve report that rests on Duvall's regression, which may not fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from actml._types import Floats
from actml.estimators.reserving._reserve_shift.model import ReserveShiftRegressor
from actml.estimators.reserving._reserve_shift.permutation import LinkScores
from actml.report._listening import listen
from actml.triangles._cells import Cells

_FITTED = (
    *("shift_factor", "link_ratio_factor", "permutation_p_value", "shift_p_value", "f_statistic"),
    *("n_recent", "branch_age", "trend", "r_squared", "sigma", "df_residual", "durbin_watson"),
)


@dataclass(frozen=True)
class ShiftTest:
    """What the regression found. If it was refused, every figure is blank."""

    statistics: dict[str, Any]
    coefficients: pd.DataFrame
    restated: Floats
    residuals: dict[str, Floats]
    warnings: list[str]

    @classmethod
    def attempt(cls, model: ReserveShiftRegressor, X: Any, cells: Cells, losses: Floats) -> Self:
        """Fit a copy of the model, or keep the cause of its refusal."""
        try:
            with listen():
                fitted = clone(model).fit(X, losses)
        except ValueError as refusal:
            figures = {"shift": model.shift, **dict.fromkeys(_FITTED), "refusal": str(refusal)}
            blank = np.full(len(cells), np.nan)
            residuals = dict.fromkeys(("with_shift", "without_shift", "link_ratios"), blank)
            return cls(figures, pd.DataFrame(), blank, residuals, [])
        return cls.of(fitted, X, cells, losses)

    @classmethod
    def of(cls, model: ReserveShiftRegressor, X: Any, cells: Cells, losses: Floats) -> Self:
        """Read a fitted model."""
        unshifted = clone(model).set_params(shift=None, branch_age=model.branch_age_)
        with listen():  # the model itself has raised the same
            unshifted.fit(X, losses)
        links, scores = LinkScores.of(cells, np.log(losses)), np.full(len(cells), np.nan)
        scores[links.end] = links.scores
        # One scale for both fits, so that the two maps can be compared; and none made of rounding.
        sigma = max(unshifted.sigma_, 1e-6)
        residuals = {
            "with_shift": model.residuals(X, losses) / sigma,
            "without_shift": unshifted.residuals(X, losses) / sigma,
            "link_ratios": scores,
        }
        figures = {name: getattr(model, f"{name}_") for name in _FITTED}
        figures = {"shift": model.shift, **figures, "refusal": None}
        restated = model.restate(X, losses)
        return cls(figures, model.coef_table(), restated, residuals, list(model.warnings_))
