"""The table of estimates, standard errors, tests and intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from actml._types import Floats

ALIASED, UNBOUNDED = "not estimable", "no finite estimate"


def check_confidence(confidence: float) -> None:
    """Refuse a coverage that is not a fraction."""
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}")


def critical_value(confidence: float, df: float = np.inf) -> float:
    """Return how many standard errors an interval reaches each way."""
    check_confidence(confidence)
    return float(_reference(df).ppf((1 + confidence) / 2))


def wald_table(
    labels: Sequence[str],
    estimate: Floats,
    covariance: Floats,
    notes: Any,
    df: float,
    confidence: float,
) -> pd.DataFrame:
    """Refer each estimate over its standard error to Student's t, or to the normal."""
    estimate = np.where(np.asarray(notes) == ALIASED, np.nan, estimate)
    std_error = np.sqrt(np.maximum(np.diag(covariance), 0))
    margin = critical_value(confidence, df) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimate / std_error
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "statistic": statistic,
        "p_value": 2 * _reference(df).sf(np.abs(statistic)),
        "lower": estimate - margin,
        "upper": estimate + margin,
        "note": notes,
    }
    return pd.DataFrame(columns, index=list(labels))


def _reference(df: float) -> Any:
    return stats.norm if df == np.inf else stats.t(df)
