"""The probability-integral check, for the models that predict a distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from actml.metrics import probability_integral
from actml.metrics._estimators import unwrap
from actml.report._holdout.rows import Holdout
from actml.report._listening import listen
from actml.report._wording import quoted

_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999])
_LEAST_EXPECTED = 2


def exceedances(holdout: Holdout, models: Mapping[str, Any], X: Any) -> dict[str, pd.DataFrame]:
    """Count the outcomes above each predicted quantile, with the range that chance allows.

    Weights other than 1 would change each row's distribution in a way that only the model knows,
    so a weighted holdout is not checked; nor is a model of rates.
    """
    tables: dict[str, pd.DataFrame] = {}
    if (holdout.weight != 1).any():
        return tables
    for name, model in models.items():
        if name in holdout.rates or not hasattr(unwrap(model)[0], "predict_cdf"):
            continue
        try:
            with listen():  # predicting the means raised them
                u = probability_integral(model, X, holdout.y)[holdout.exposure.to_numpy() > 0]
        except ValueError:  # a quasi-likelihood has no distribution
            continue
        levels = _LEVELS[len(u) * (1 - _LEVELS) >= _LEAST_EXPECTED]
        lower, upper = stats.binom.interval(0.95, len(u), 1 - levels)
        columns = {
            "expected": len(u) * (1 - levels),
            "observed": (u[:, None] > levels).sum(axis=0),
            "lower": lower,
            "upper": upper,
        }
        if len(levels):
            tables[name] = pd.DataFrame(columns, pd.Index(levels, name="quantile"))
    return tables


def tail_notes(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Name each model whose high quantiles are passed over twice as often as chance allows."""
    found = []
    for name, table in tables.items():
        if len(failed := table[table["observed"] > 2 * table["upper"]]):
            level, row = failed.index[-1], failed.iloc[-1]
            found.append(
                f"Model {quoted(name)}: its tail is too light, with {row['observed']:,.0f} rows "
                f"above their {100 * level:g}% quantile where it expects {row['expected']:,.0f}; "
                "do not use its quantiles. The verdict is on its means."
            )
    return found
