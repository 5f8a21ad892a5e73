"""The holdout peril by peril, for the models that predict each."""

import numpy as np
import pandas as pd

from actml import metrics
from actml._types import Floats
from actml.report._holdout.cautions import LEVEL_GAP
from actml.report._holdout.rows import PREMIUM, Holdout
from actml.report._wording import amount, decimal, interval, noise_among, quoted

COLUMNS = ["claims", "actual", "expected", "ratio", "gini", "gini_std_error", "ratio_std_error"]
_ON_PREMIUM = ["premium_gini", "premium_gini_std_error"]


def peril_scores(holdout: Holdout, ranked: list[str]) -> pd.DataFrame:
    """Measure each peril's predictions against a flat rate on that peril's exposure."""
    rows, weight = {}, holdout.weight
    for name, peril in holdout.perils.items():
        prices = {model: peril.predictions[model] for model in ranked if model in peril.predictions}
        if peril.premium is not None:
            prices[PREMIUM] = peril.premium.to_numpy()
        for model, predicted in prices.items():
            actual, expected = np.sum(weight * peril.y), np.sum(weight * predicted)
            gini = _gini(holdout, peril.y, predicted, peril.base)
            ratio = actual / expected if expected else np.nan
            n_losses = np.count_nonzero(weight * peril.y)
            error = holdout.ratio(peril.y, predicted)[1]
            rows[name, model] = [n_losses, actual, expected, ratio, *gini, error]
            if peril.premium is not None:
                is_model = model != PREMIUM
                rows[name, model] += (
                    _gini(holdout, peril.y, predicted, peril.premium) if is_model else [np.nan] * 2
                )
    index = pd.MultiIndex.from_tuples(list(rows), names=["peril", "model"])
    has_premiums = any(model == PREMIUM for _, model in rows)
    return pd.DataFrame(list(rows.values()), index, COLUMNS + _ON_PREMIUM * has_premiums)


def _gini(holdout: Holdout, y: Floats, predicted: Floats, base: pd.Series | None) -> list[float]:
    if not np.sum(holdout.weight * y) > 0:
        return [np.nan, np.nan]
    test = metrics.gini_test(y, predicted, base, holdout.weight, cluster=holdout.cluster)
    return [test.gini, test.std_error]


def peril_cautions(scores: pd.DataFrame) -> list[str]:
    """Warn of each peril whose level is far off, for the best model that is wrong about it."""
    found: dict[str, str] = {}
    n_perils = len(scores.index.unique("peril"))
    for (peril, model), score in scores.iterrows():
        if model == PREMIUM:  # which has expenses in it
            continue
        ratio = score["ratio"]
        lower, upper = interval(ratio, score["ratio_std_error"], noise_among(n_perils))
        if score["claims"] == 0 and score["expected"] > 0:
            finding = "has no loss in the holdout, so its price is not tested"
        elif score["actual"] > 0 and score["expected"] <= 0:
            finding = "has losses, but no price"
        elif (lower > 1 or upper < 1) and not 1 / LEVEL_GAP < ratio < LEVEL_GAP:
            finding = f"cost {decimal(ratio, 2)} times its price, which is more than noise explains"
        else:
            continue
        found.setdefault(
            peril,
            f"The peril {quoted(peril)} {finding}. Its losses were {amount(score['actual'])} "
            f"where {quoted(model)} expected {amount(score['expected'])}.",
        )
    return list(found.values())
