"""The verdict, in plain words."""

import pandas as pd

from actml.metrics import GiniComparison
from actml.report._holdout import PREMIUM
from actml.report._wording import NOISE, amount, decimal, interval, quoted


def judge(
    scores: pd.DataFrame, differences: pd.DataFrame, comparison: GiniComparison | None, base: str
) -> list[str]:
    """Return a headline and the sentences behind it. `scores` has the leader first."""
    leader, best = scores.index[0], scores.iloc[0]
    name, the_base = quoted(leader), "the premium" if base == PREMIUM else "a flat rate"
    gini, std_error = best["gini"], best["gini_std_error"]
    wins = gini > NOISE * std_error

    subject = f"{name} has" + (
        " the highest Gini index," if len(scores) > 1 else " a Gini index of"
    )
    evidence = f"{subject} {_estimate(gini, std_error)} against {the_base}. "
    if wins:
        headline = f"The model {name} beats {the_base}."
        evidence += f"That exceeds the noise: it finds risks that {the_base} misprices."
    else:
        headline = f"No model is shown to beat {the_base}."
        evidence += (
            f"That is below zero by more than the noise: it orders risks worse than {the_base}."
            if gini < -NOISE * std_error
            else "That is within the noise, so this holdout cannot tell them apart."
        )
    sentences = [evidence]

    # A positive Gini shows that the base can be improved, not that the model is the better price.
    if wins and comparison is not None and leader in comparison.gini.index:
        back, back_error = comparison.gini.loc[leader, base], comparison.std_error.loc[leader, base]
        if back > NOISE * back_error:
            sentences.append(
                f"The reverse holds too: {the_base} has a Gini index of "
                f"{_estimate(back, back_error)} against {name}. Each knows something that the "
                "other does not, so a blend may beat both."
            )
        if back >= gini:
            wins = False
            headline = f"The model {name} finds mispricing in {the_base}, but does not beat it."
            sentences.append(
                f"As a price, {name} would be easier to select against than {the_base} is: "
                f"{decimal(back)} against {decimal(gini)}."
            )

    if len(differences):
        gap = differences.iloc[0]
        clear, other = gap["gini"] > NOISE * gap["std_error"], quoted(gap["other"])
        sentences.append(
            f"It leads {other} by {_estimate(gap['gini'], gap['std_error'])}, which "
            + ("exceeds the noise." if clear else "is within the noise.")
        )
        if wins:
            ending = (
                f" and is ahead of {other}." if clear else f", but is not clearly ahead of {other}."
            )
            headline = headline.removesuffix(".") + ending
        if comparison is not None and comparison.minimax not in (leader, base):
            sentences.append(
                f"The minimax choice, hardest to select against, is {quoted(comparison.minimax)}."
            )
    return [headline, *sentences, _level(name, best)]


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
