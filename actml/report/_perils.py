"""The holdout peril by peril, for the models that predict each."""

import numpy as np
import pandas as pd

from actml import metrics
from actml.report._holdout import Holdout

COLUMNS = ["claims", "actual", "expected", "ratio", "gini", "gini_std_error"]


def peril_scores(holdout: Holdout, ranked: list[str]) -> pd.DataFrame:
    """Measure each peril's predictions against a flat rate on that peril's exposure."""
    rows, weight = {}, holdout.weight
    for name, peril in holdout.perils.items():
        for model in (model for model in ranked if model in peril.predictions):
            predicted = peril.predictions[model]
            actual, expected = np.sum(weight * peril.y), np.sum(weight * predicted)
            gini = [np.nan, np.nan]
            if actual > 0:
                test = metrics.gini_test(
                    peril.y, predicted, peril.base, weight, cluster=holdout.cluster
                )
                gini = [test.gini, test.std_error]
            ratio = actual / expected if expected else np.nan
            rows[name, model] = [np.count_nonzero(weight * peril.y), actual, expected, ratio, *gini]
    index = pd.MultiIndex.from_tuples(list(rows), names=["peril", "model"])
    return pd.DataFrame(list(rows.values()), index, COLUMNS)
