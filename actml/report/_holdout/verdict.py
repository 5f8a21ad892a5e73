"""The verdict, in plain words.

Who beats whom is decided by the paired test of deviance. The Gini index cannot decide it: of two
equally good prices, each has a positive Gini against the other.
"""

from collections.abc import Iterator

import pandas as pd

from actml.metrics import GiniComparison
from actml.report._holdout.deviances import Deviances
from actml.report._holdout.rows import FLAT_RATE, PREMIUM, Holdout, called
from actml.report._wording import LEVEL, NOISE, amount, decimal, interval, quoted, rough_share


def rank_models(models: list[str], deviances: Deviances) -> list[str]:
    """Put first the models that beat the base and a flat rate, and then go by deviance."""
    gains = {name: deviances.test(name, FLAT_RATE).difference for name in models}
    unit = max(map(abs, gains.values())) or 1.0  # so that rounding error breaks no tie
    return sorted(models, key=lambda x: (not deviances.wins(x), -round(gains[x] / unit, 9)))


def judge(
    holdout: Holdout,
    scores: pd.DataFrame,
    deviances: Deviances,
    comparison: GiniComparison,
    in_use: list[str],
) -> list[str]:
    """Return a headline and the sentences behind it. `scores` has the leader first.

    If the models in use do not include the leader, its result must not pass for theirs.
    """
    leader, best = scores.index[0], scores.iloc[0]
    finds = bool(best["gini"] > 0 and best["p_value"] < LEVEL / len(scores))
    gini = " ".join(_about_gini(leader, best, comparison, deviances.base, finds))
    headline, *tests = name_winner(list(scores.index), deviances, finds)
    for name in in_use if leader not in in_use else ():
        if deviances.wins(leader) and not deviances.wins(name):
            rival = FLAT_RATE if deviances.beats(name, deviances.base) else deviances.base
            headline += f" The model for use, {quoted(name)}, is not shown to beat {called(rival)}."
        own = _against(name, deviances.base, deviances)
        tests.append(f"The model for use is not {quoted(leader)}: {own}")
    return [headline, *tests, gini, _level(quoted(leader), best, holdout.level_noise(leader))]


def name_winner(ranked: list[str], deviances: Deviances, finds: bool = False) -> list[str]:
    """Return the headline and its tests. `finds` is whether the leader's Gini is significant."""
    leader, *others = ranked
    rivals = [other for other in others if not deviances.is_ahead(leader, other)]
    closest = min(rivals or others, key=lambda x: deviances.test(leader, x).difference, default="")

    headline = _headline(leader, deviances, finds)
    if others and deviances.wins(leader):
        if rivals:
            headline += f", but is not clearly ahead of {quoted(closest)}"
        else:
            behind = quoted(closest) if len(others) == 1 else "the other models"
            headline += f" and is ahead of {behind}"

    against = dict.fromkeys([deviances.base, FLAT_RATE, *([closest] if others else [])])
    sentences = [_against(leader, rival, deviances) for rival in against]
    sentences[0] = f"With every price scaled to the holdout's total loss, {sentences[0]}"
    return [f"{headline}.", *sentences]


def _headline(leader: str, deviances: Deviances, finds: bool) -> str:
    model, base = f"The model {quoted(leader)}", deviances.base
    if deviances.wins(leader):
        return f"{model} beats {called(base)}"
    if deviances.is_ahead(FLAT_RATE, leader):
        best = f"Even the best model, {quoted(leader)}," if deviances.n_models > 1 else model
        return f"{best} is worse than a flat rate"
    if deviances.beats(leader, base):
        return f"{model} does better than the premium, but is not shown to beat a flat rate"
    if finds:
        ahead = deviances.test(leader, base).difference > 0
        shortfall = "is not shown to" if ahead else "does not"
        return f"{model} finds mispricing in {called(base)}, but {shortfall} beat it"
    return f"No model is shown to beat {called(base)}"


def _against(leader: str, rival: str, deviances: Deviances) -> str:
    name, other, test = quoted(leader), called(rival), deviances.test(leader, rival)
    if deviances.are_alike(leader, rival):
        return f"{name} and {other} give the same relativities, to within 0.1% on average."
    n_tried = deviances.n_models if rival in (PREMIUM, FLAT_RATE) else 1
    if deviances.is_ahead(leader, rival, n_tried):
        finding = "That exceeds the noise"
    elif deviances.is_ahead(leader, rival):
        finding = f"That is within the noise for the best of {n_tried} models"
    elif deviances.is_ahead(rival, leader):
        finding = f"That exceeds the noise: {other} is closer to the losses"
    else:
        apart = rough_share(deviances.price_gap(leader, rival))
        finding = (
            f"This holdout cannot tell which is better: their prices differ by {apart} on average, "
            f"and a gap in deviance of under {deviances.size(NOISE * test.std_error, rival)} is "
            "noise"
        )
    return f"{name} has a deviance {deviances.gap(leader, rival)}. {finding}."


def _about_gini(
    leader: str, best: pd.Series, comparison: GiniComparison, base: str, finds: bool
) -> Iterator[str]:
    name, gini, std_error = quoted(leader), best["gini"], best["gini_std_error"]
    if finds:
        finding = f"exceeds the noise: it finds risks that {called(base)} misprices"
    elif gini < -NOISE * std_error:
        finding = "is below zero by more than the noise: it orders risks the wrong way round"
    elif gini > NOISE * std_error:
        finding = "is within the noise for the best of several models"
    else:
        finding = "is within the noise"
    estimate = _estimate(gini, std_error)
    yield f"{name} has a Gini index of {estimate} against {called(base)}. That {finding}."
    back, back_error = comparison.gini.loc[leader, base], comparison.std_error.loc[leader, base]
    if finds and base == PREMIUM and back > NOISE * back_error:
        yield (
            f"The reverse holds too: the premium has a Gini index of {_estimate(back, back_error)} "
            f"against {name}, so a blend of the two may be better than either."
        )


def _level(name: str, best: pd.Series, noise: float) -> str:
    lower, upper = map(float, interval(best["ratio"], best["ratio_std_error"]))
    least, most = interval(best["ratio"], best["ratio_std_error"], noise)
    finding = "more than noise explains"
    if lower <= 1 <= upper:
        finding = "within the noise"
    elif least <= 1 <= most:
        finding = "within the noise once that of the training rows is added"
    places = 3 if min(abs(lower - 1), abs(upper - 1)) < 0.005 else 2  # show which side of 1
    return (
        f"Actual losses were {amount(best['actual'])} where {name} expected "
        f"{amount(best['expected'])}: {decimal(best['ratio'], 2)} times as much (95% interval "
        f"{decimal(lower, places)} to {decimal(upper, places)}), a gap that is {finding}. "
        "The tests above do not see this overall level."
    )


def _estimate(value: float, std_error: float) -> str:
    return f"{decimal(value)} (standard error {decimal(std_error)})"
