"""The holdout by factor: losses against prices, and claims against a model's two halves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._types import Column, Floats
from actml.estimators import FrequencySeverity
from actml.metrics._calibration import group_rows
from actml.metrics._estimators import transformed, unwrap
from actml.metrics._experience import floored, ratio_of_totals
from actml.metrics._groups import ratio_by_group
from actml.report._holdout.rows import PREMIUM, Holdout
from actml.report._listening import listen


@dataclass(frozen=True)
class Claims:
    """Each row's claims, and by model its expected number of them and their expected size."""

    number: Floats
    are_counted: bool  # if not, a row with any loss is one claim
    predictions: dict[str, tuple[Floats, Floats]]


def read_claims(
    holdout: Holdout, models: Mapping[str, Any], X: Any, count: Column | None
) -> Claims | None:
    """Take the named count, or else the first split model's, and the models that predict it."""
    table, predictions = holdout.table, {}
    bases = [] if count is None else [table.resolve(count, "count")]
    for name, model in models.items():
        inner, transformers = unwrap(model)
        if not isinstance(inner, FrequencySeverity):
            continue
        basis = "" if inner.count is None else str(inner.count)
        if (basis and basis not in table) or bases not in ([], [basis]):
            continue
        with listen():  # its predictions have raised the same warnings
            rows = transformed(X, transformers)
            number, size = inner.predict_frequency(rows), inner.predict_severity(rows)
        # A wrapper may have changed the target's scale.
        if np.allclose(number * size, holdout.predictions[name], atol=0):
            bases, predictions[name] = [basis], (number, size)
    if not bases:
        return None
    counts = table.numbers(bases[0], "count", signed=False) if bases[0] else np.ones(table.n_rows)
    return Claims(counts * (holdout.y != 0), bool(bases[0]), predictions)


def by_factor(
    holdout: Holdout, ranked: list[str], name: str, n_bins: int | None, claims: Claims | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return actual against expected by model and level, and the same for the claims."""
    kept = holdout.weight > 0
    y, weight = holdout.y[kept], holdout.weight[kept]
    exposure = weight * holdout.exposure.to_numpy(float)[kept]
    groups, levels = group_rows(holdout.table.column(name, "factor")[kept], exposure, n_bins)
    totals = {"rows": np.bincount(groups), "exposure": np.bincount(groups, exposure)}
    totals["actual"] = np.bincount(groups, weight * y)
    tables, n_losses = {}, np.bincount(groups, y != 0)
    for model in ranked:
        expected = weight * holdout.predictions[model][kept]
        ratio, std_error = ratio_by_group(groups, weight * y, expected)
        std_error = floored(ratio, std_error, n_losses, weight * y, expected)
        own = {"expected": np.bincount(groups, expected), "ratio": ratio, "std_error": std_error}
        if holdout.base_name == PREMIUM:
            own[PREMIUM] = np.bincount(groups, weight * holdout.base.to_numpy(float)[kept])
        tables[model] = pd.DataFrame(totals | own, levels)
    losses = pd.concat(tables, names=["model"])
    if claims is None:
        return losses, None

    number = weight * claims.number[kept]
    split: dict[str, Any] = {"exposure": totals["exposure"], "claims": np.bincount(groups, number)}
    for half, pair in {"frequency": (number, exposure), "severity": (weight * y, number)}.items():
        split[half], split[f"{half}_std_error"] = ratio_of_totals(groups, *pair)
    for model, (expected, size) in claims.predictions.items():
        split[f"frequency: {model}"] = ratio_of_totals(groups, weight * expected[kept], exposure)[0]
        # Over the claims that happened, as the actual severity is.
        split[f"severity: {model}"] = ratio_of_totals(groups, number * size[kept], number)[0]
    return losses, pd.DataFrame(split, levels)
