"""The verdict, in plain words."""

from collections.abc import Iterator

import pandas as pd

from actml.metrics import GiniComparison
from actml.report._holdout import PREMIUM
from actml.report._wording import NOISE, amount, decimal, interval, quoted


def rank_models(scores: pd.DataFrame, comparison: GiniComparison, base: str) -> list[str]:
    """Put first the models that beat the base; then go by Gini, and ties by the minimax rule."""

    def merit(name: str) -> tuple[bool, bool, float, float]:
        score, worst = scores.loc[name], comparison.worst[name]
        return (
            _beats(name, score, comparison, base),
            _is_clear(score),
            round(score["gini"], 12),
            -worst,
        )

    return sorted(scores.index, key=merit, reverse=True)


def judge(
    scores: pd.DataFrame, differences: pd.DataFrame, comparison: GiniComparison, base: str
) -> list[str]:
    """Return a headline and the sentences behind it. `scores` has the leader first."""
    leader, best = scores.index[0], scores.iloc[0]
    name, the_base = quoted(leader), "the premium" if base == PREMIUM else "a flat rate"
    sentences = list(_against_base(leader, best, comparison, base, the_base))
    wins = _beats(leader, best, comparison, base)
    if wins:
        headline = f"The model {name} beats {the_base}"
    elif _is_clear(best):
        headline = f"The model {name} finds mispricing in {the_base}, but does not beat it"
    else:
        headline = f"No model is shown to beat {the_base}"

    if len(differences):
        own = differences[differences["model"] == leader]
        gap = own.loc[(own["gini"] - NOISE * own["std_error"]).idxmin()]  # the closest rival
        other, size = quoted(gap["other"]), _estimate(abs(gap["gini"]), gap["std_error"])
        clear = gap["gini"] > NOISE * gap["std_error"]
        if gap["gini"] < -1e-12:
            sentences.append(f"{other} has a Gini index higher by {size}, but fails these tests.")
        else:
            finding = "exceeds the noise" if clear else "is within the noise"
            sentences.append(f"It leads {other} by {size}, which {finding}.")
        if wins and clear:
            headline += f" and is ahead of {other if len(own) == 1 else 'the other models'}"
        elif wins and gap["gini"] >= -1e-12:
            headline += f", but is not clearly ahead of {other}"
        if comparison.minimax not in (leader, base):
            sentences.append(
                f"The minimax choice, hardest to select against, is {quoted(comparison.minimax)}."
            )
    return [f"{headline}.", *sentences, _level(name, best)]


def _is_clear(score: pd.Series) -> bool:
    return bool(score["gini"] > NOISE * score["gini_std_error"])


def _beats(name: str, score: pd.Series, comparison: GiniComparison, base: str) -> bool:
    """Ask the reverse too: a positive Gini alone shows only that the base can be improved."""
    return _is_clear(score) and bool(comparison.gini.loc[name, base] < score["gini"])


def _against_base(
    leader: str, best: pd.Series, comparison: GiniComparison, base: str, the_base: str
) -> Iterator[str]:
    name, gini, std_error = quoted(leader), best["gini"], best["gini_std_error"]
    if _is_clear(best):
        finding = f"exceeds the noise: it finds risks that {the_base} misprices"
    elif gini < -NOISE * std_error:
        finding = f"is below zero by more than the noise: it orders risks worse than {the_base}"
    else:
        finding = "is within the noise, so this holdout cannot tell them apart"
    estimate = _estimate(gini, std_error)
    yield f"{name} has a Gini index of {estimate} against {the_base}. That {finding}."
    if not _is_clear(best):
        return
    back, back_error = comparison.gini.loc[leader, base], comparison.std_error.loc[leader, base]
    if back > NOISE * back_error:
        yield (
            f"The reverse holds too: {the_base} has a Gini index of {_estimate(back, back_error)} "
            f"against {name}. Each knows something that the other does not, so a blend may do best."
        )
    if back >= gini:
        yield (
            f"As a price, {name} would be easier to select against than {the_base} is: "
            f"{decimal(back)} against {decimal(gini)}."
        )


def _level(name: str, best: pd.Series) -> str:
    lower, upper = map(float, interval(best["ratio"], best["ratio_std_error"]))
    finding = "within the noise" if lower <= 1 <= upper else "more than noise explains"
    return (
        f"Actual losses were {amount(best['actual'])} where {name} expected "
        f"{amount(best['expected'])}: {decimal(best['ratio'], 2)} times as much (95% interval "
        f"{decimal(lower, 2)} to {decimal(upper, 2)}), a gap that is {finding}. "
        "The Gini index does not see this overall level."
    )


def _estimate(value: float, std_error: float) -> str:
    return f"{decimal(value)} (standard error {decimal(std_error)})"
