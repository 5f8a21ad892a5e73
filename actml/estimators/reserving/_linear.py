"""The linear algebra and the coefficient table that the reserving models share."""

import numpy as np
import pandas as pd
from scipy import stats

from actml._types import Floats, Mask

_ALIASED = 1e-8  # the share of a column's length that must be new


def orthonormalise(columns: Floats, known: Floats | None = None) -> tuple[Floats, Mask]:
    """Return a basis for what the columns add to a known basis, and which of them add anything."""
    basis = np.empty((len(columns), 0)) if known is None else known
    start, independent = basis.shape[1], np.zeros(columns.shape[1], dtype=bool)
    for j, column in enumerate(columns.T):
        new = column - basis @ (basis.T @ column)
        new -= basis @ (basis.T @ new)  # a second pass removes the first one's rounding
        if (length := np.linalg.norm(new)) > _ALIASED * np.linalg.norm(column):
            basis, independent[j] = np.column_stack([basis, new / length]), True
    return basis[:, start:], independent


def wald_table(
    estimate: pd.Series, std_error: pd.Series, df: float, confidence: float
) -> pd.DataFrame:
    """Return t-tests and intervals, laid out as a GLM's are. A blank estimate is not estimable."""
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}")
    margin = stats.t.ppf((1 + confidence) / 2, df) * std_error
    table = pd.DataFrame({"estimate": estimate, "std_error": std_error})
    return table.assign(
        statistic=estimate / std_error,
        p_value=2 * stats.t.sf(np.abs(estimate / std_error), df),
        lower=estimate - margin,
        upper=estimate + margin,
        note=np.where(estimate.isna(), "not estimable", ""),
    )
