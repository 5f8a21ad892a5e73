"""Warnings about the holdout and the fits, which qualify the verdict."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from actml._design.messages import count_of, faulty_rows
from actml.metrics import gini_test
from actml.report._holdout import PREMIUM, Holdout
from actml.report._wording import amount, decimal, interval, quoted

_DOMINANT_SHARE = 0.1
_FEW_LOSSES = 100
_LEVEL_GAP = 1.25


def cautions(
    holdout: Holdout, scores: pd.DataFrame, models: Mapping[str, Any], has_factors: bool
) -> list[str]:
    """Return the warnings about the data, and then those about each model."""
    found = [*_dominant_loss(holdout, scores.index[0]), *_about_rows(holdout)]
    if holdout.base_name != PREMIUM and not holdout.has_exposure:
        offsets = [name for name, m in models.items() if getattr(m, "offset", None) is not None]
        if offsets or any(peril.base is not None for peril in holdout.perils.values()):
            found.append(
                "The base is one flat amount for every row, so the Gini index gives a model credit "
                "for its offset or its coverages. Name an exposure or a premium as the base."
            )
    if not has_factors and any(
        hasattr(model, "predict") and not hasattr(model, "_features_read")
        for model in models.values()
    ):
        found.append(
            "The models' features are not known, so no factor is shown. Name some in factors."
        )
    about: dict[str, list[str]] = {}
    for name in scores.index:
        texts = [
            *getattr(models[name], "warnings_", []),
            *holdout.prediction_warnings[name],
            *_about_predictions(holdout, name, scores),
        ]
        for text in dict.fromkeys(texts):
            about.setdefault(text.rstrip("."), []).append(quoted(name))
    return found + [
        f"Model{'s' if len(names) > 1 else ''} {', '.join(names)}: {text}."
        for text, names in about.items()
    ]


def _dominant_loss(holdout: Holdout, leader: str) -> Iterator[str]:
    loss = holdout.weight * holdout.y
    row = int(loss.argmax())
    if (share := loss[row] / loss.sum()) < _DOMINANT_SHARE:
        return
    index = holdout.table.index
    text = (
        f"One loss dominates the holdout: {amount(loss[row])}, at {index.name or 'row'} "
        f"{index[row]}, is {share:.0%} of the total, and standard errors are then too hopeful. "
    )
    others = np.where(np.arange(len(loss)) == row, 0, holdout.weight)
    if share < 1 and np.count_nonzero(others * holdout.base) > 2:
        test = gini_test(holdout.y, holdout.predictions[leader], holdout.base, others)
        ratio = (others * holdout.y).sum() / (others * holdout.predictions[leader]).sum()
        text += (
            f"Without that row, {quoted(leader)} has a Gini index of {decimal(test.gini)} "
            f"(standard error {decimal(test.std_error)}) and actual over expected of "
            f"{decimal(ratio, 2)}. "
        )
    yield text + "Consider capping large losses."


def _about_rows(holdout: Holdout) -> Iterator[str]:
    weighted, index = holdout.weight > 0, holdout.table.index
    if (losses := int(np.sum(weighted & (holdout.y > 0)))) < _FEW_LOSSES:
        yield (
            f"The holdout has only {count_of(losses, 'row')} with a loss, too few for its standard "
            "errors to be trusted. Use a larger holdout, or cross-validate."
        )
    if (empty := ~weighted | (holdout.base.to_numpy() == 0)).any():
        size = "premium" if holdout.base_name == PREMIUM else "exposure"
        yield (
            f"There is no {size} or no weight in {faulty_rows(empty, index)}. Such rows take no "
            "part in the Gini index or the lift."
        )
    if (negative := weighted & (holdout.y < 0)).any():
        yield f"The loss is negative in {faulty_rows(negative, index)}, and counts as it stands."


def _about_predictions(holdout: Holdout, name: str, scores: pd.DataFrame) -> Iterator[str]:
    if (negative := holdout.predictions[name] < 0).any():
        yield (
            f"its prediction is negative in {faulty_rows(negative, holdout.table.index)}, so it "
            "counts as 0 there when it stands as a base for the others"
        )
    ratio, leaders = scores.loc[name, "ratio"], scores["ratio"].iloc[0]
    lower, upper = interval(ratio, scores.loc[name, "ratio_std_error"])
    if name != scores.index[0] and 1 / _LEVEL_GAP < ratio / leaders < _LEVEL_GAP:
        return  # the leader's level speaks for it
    if not 1 / _LEVEL_GAP < ratio < _LEVEL_GAP and not lower <= 1 <= upper:
        yield (
            f"actual losses are {decimal(ratio, 2)} times its predictions; look for large losses, "
            "trend or undeveloped claims, and check that y and the predictions are both totals "
            "or both rates"
        )
