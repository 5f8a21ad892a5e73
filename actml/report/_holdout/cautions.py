"""Warnings about the holdout and the fits, which qualify the verdict."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from actml._design.inputs import is_ours
from actml._design.messages import count_of, faulty_rows
from actml._types import Floats
from actml.metrics import gini_test
from actml.metrics._estimators import exposures_named
from actml.report._holdout.deviances import FLOOR, Deviances
from actml.report._holdout.rows import PREMIUM, Holdout
from actml.report._wording import NOISE, amount, decimal, interval, noise_among, quoted

_DOMINANT_SHARE = 0.1
_FEW_LOSSES = 100
LEVEL_GAP = 1.25  # a ratio or a slope within this factor of 1 is near enough
# Totals grow with exposure to a power of 0.4 to 1 on real books, and rates to one of about 0.
_LEAST_GROWTH = 0.2


def cautions(
    holdout: Holdout,
    scores: pd.DataFrame,
    deviances: Deviances,
    slopes: pd.DataFrame,
    models: Mapping[str, Any],
) -> tuple[list[str], list[str]]:
    """Return the warnings about the data, the winners and the leader, and then the others'."""
    found = [
        *_about_units(holdout, models),
        *_dominant_loss(holdout, scores.index[0], deviances.power),
        *_about_rows(holdout),
    ]
    if holdout.base_name != PREMIUM and not holdout.has_exposure:
        offsets = [name for name, m in models.items() if getattr(m, "offset", None) is not None]
        if offsets or any(peril.base is not None for peril in holdout.perils.values()):
            found.append(
                "The base is one flat amount for every row, so the tests give a model credit "
                "for its offset or its coverages. Name an exposure or a premium as the base."
            )
    judged = [name for name in scores.index if name == scores.index[0] or deviances.wins(name)]
    found += _about_slopes(slopes.loc[judged])
    about: dict[str, list[str]] = {}
    for name in scores.index:
        texts = [
            *getattr(models[name], "warnings_", []),
            *holdout.prediction_warnings[name],
            *_about_predictions(holdout, name, scores),
        ]
        for text in dict.fromkeys(texts):
            about.setdefault(text.rstrip("."), []).append(quoted(name))
    others: list[str] = []
    for text, names in about.items():
        sentence = f"Model{'s' if len(names) > 1 else ''} {', '.join(names)}: {text}."
        (found if names[0] == quoted(scores.index[0]) else others).append(sentence)
    return found, others


def factor_notes(models: Mapping[str, Any]) -> list[str]:
    """Say why no factor is shown, if it is because a model does not name its features."""
    if any(hasattr(m, "predict") and not is_ours(m) for m in models.values()):
        return ["The models' features are not known, so no factor is shown. Name some in factors."]
    return []


def _about_units(holdout: Holdout, models: Mapping[str, Any]) -> Iterator[str]:
    exposure = holdout.exposure.to_numpy(float)
    if np.ptp(exposure) > 0 and np.allclose(holdout.weight, exposure):
        yield (
            "The exposure counts twice: it is the sample_weight, which makes y a rate, and also "
            "an exposure, which makes y a total. Give totals as y, and leave out sample_weight."
        )
        return
    if holdout.base_name == PREMIUM and _ignores(exposure, holdout.base.to_numpy(float)):
        yield (
            "The premium looks like a rate, but is compared with total losses. It does not grow "
            "with the exposure, which makes it easy to beat; give the earned premium."
        )
    for name, predicted in holdout.predictions.items():
        declared = name in holdout.rates or exposures_named(models[name])
        if not declared and _ignores(exposure, predicted):
            yield (
                f"Model {quoted(name)} seems to predict rates, but is compared with total losses. "
                "Its predictions do not grow with the exposure. If they are rates, say so with "
                f"rates=[{name!r}]; if not, the model lacks the exposure."
            )


def _ignores(exposure: Floats, price: Floats) -> bool:
    """Tell whether a price hardly grows with exposure, by a regression of their logarithms."""
    kept = (exposure > 0) & (price > 0)
    x, y = np.log(exposure[kept]), np.log(price[kept], dtype=float)
    if len(x) < 3 or np.ptp(x) < 1e-6:
        return False
    x, y = x - x.mean(), y - y.mean()
    growth = x @ y / (x @ x)
    std_error = np.linalg.norm(x * (y - growth * x)) / (x @ x)
    return bool(growth < _LEAST_GROWTH and growth + 2 * NOISE * std_error < 1)


def _about_slopes(slopes: pd.DataFrame) -> Iterator[str]:
    for name, (slope, std_error) in slopes[["slope", "slope_std_error"]].iterrows():
        clear = abs(slope - 1) > noise_among(len(slopes)) * std_error
        if clear and not 1 / LEVEL_GAP < slope < LEVEL_GAP:
            fault, remedy = ("flat", "less") if slope > 1 else ("steep", "more")
            lower, upper = slope - NOISE * std_error, slope + NOISE * std_error
            yield (
                f"The relativities of {quoted(name)} are too {fault}. For each 1% more that it "
                f"charges, losses move by {decimal(slope, 2)}% (95% interval {decimal(lower, 2)} "
                f"to {decimal(upper, 2)}) where they should move by 1%. Shrink them {remedy}."
            )


def _dominant_loss(holdout: Holdout, leader: str, power: float) -> Iterator[str]:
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
    if share < 1 and _can_be_tested(holdout, others):
        predicted, base = holdout.predictions[leader], holdout.base_name
        test = gini_test(holdout.y, predicted, holdout.base, others, cluster=holdout.cluster)
        ratio = (others * holdout.y).sum() / (others * predicted).sum()
        rest = Deviances.of(replace(holdout, weight=others, predictions={leader: predicted}), power)
        text += (
            f"Without that row, {quoted(leader)} has a deviance "
            f"{rest.gap(leader, base)}, a Gini index of {decimal(test.gini)} "
            f"(standard error {decimal(test.std_error)}) and actual over expected of "
            f"{decimal(ratio, 2)}. "
        )
    yield text + "Consider capping large losses."


def _can_be_tested(holdout: Holdout, weight: Floats) -> bool:
    """Tell whether enough rows and clusters have weight for a standard error."""
    kept = (weight > 0) & (holdout.base.to_numpy() > 0) & (holdout.exposure.to_numpy() > 0)
    return kept.sum() > 2 and (holdout.cluster is None or holdout.cluster[kept].nunique() > 1)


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
            "part in the tests or the lift."
        )
    if (negative := weighted & (holdout.y < 0)).any():
        yield f"The loss is negative in {faulty_rows(negative, index)}, and counts as it stands."


def _about_predictions(holdout: Holdout, name: str, scores: pd.DataFrame) -> Iterator[str]:
    if (negative := holdout.predictions[name] < 0).any():
        yield (
            f"its prediction is negative in {faulty_rows(negative, holdout.table.index)}, so it "
            f"counts as 0 there when it stands as a base, and as {FLOOR:.0%} of its mean rate in "
            "the deviance"
        )
    if (free := (holdout.predictions[name] == 0) & (holdout.weight * holdout.y != 0)).any():
        yield (
            f"its prediction is 0 in {faulty_rows(free, holdout.table.index, 'with a loss')}, so "
            f"it counts as {FLOOR:.0%} of its mean rate there in the deviance"
        )
    ratio, leaders = scores.loc[name, "ratio"], scores["ratio"].iloc[0]
    lower, upper = interval(ratio, scores.loc[name, "ratio_std_error"], holdout.level_noise(name))
    if name != scores.index[0] and 1 / LEVEL_GAP < ratio / leaders < LEVEL_GAP:
        return  # the leader's level speaks for it
    if not 1 / LEVEL_GAP < ratio < LEVEL_GAP and not lower <= 1 <= upper:
        yield (
            f"actual losses are {decimal(ratio, 2)} times its predictions; look for large losses, "
            "trend or undeveloped claims, and check that y and the predictions are both totals "
            "or both rates"
        )
