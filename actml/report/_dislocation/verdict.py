"""Say in plain words how premiums move, and what qualifies that."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from actml._design.messages import faulty_rows
from actml._types import Floats
from actml.report._wording import amount, change, quoted, share

LARGE = 0.1  # a change that a policyholder notices
_LEAST_SHARE = 0.02  # of the old premium, for a level to be worth naming
_SUSPECT_RATIO = 1.5  # of the two totals


def describe(
    totals: Mapping[str, float],
    percentiles: pd.Series,
    by_factor: Mapping[str, pd.DataFrame],
    is_rebalanced: bool,
) -> list[str]:
    """Return a headline, and the sentences behind it."""
    old, new, far = totals["old"], totals["new"], totals["far_up"] + totals["far_down"]
    if is_rebalanced:
        moved = f"{share(far)} of policies move" if far else "no policy moves"
        sentences = [
            f"At the same total premium, {moved} by more than {LARGE:.0%}.",
            f"The new premiums are multiplied by {totals['scaling']:.4g} to keep the total at "
            f"{amount(old)}. As they stand, they would change it by "
            f"{change(1 / totals['scaling'] - 1)}.",
        ]
    else:
        sentences = [
            f"The total premium {_moves(totals['change'])}.",
            f"It goes from {amount(old)} to {amount(new)}.",
        ]
    if not totals["up"] + totals["down"]:
        return [*sentences, "No policy's premium changes."]
    sides = (
        f"{share(totals[way])} of policies pay {word}, by {amount(totals[total])} in all, and "
        f"{share(totals[f'far_{way}'])} pay over {LARGE:.0%} {word}."
        if totals[way]
        else f"No policy pays {word}."
        for way, word, total in (("up", "more", "increases"), ("down", "less", "decreases"))
    )
    spread = (
        f"Nine policies in ten move by between {change(percentiles[5])} and "
        f"{change(percentiles[95])}. The extremes are {change(percentiles[0])} and "
        f"{change(percentiles[100])}."
    )
    return [*sentences, " ".join(sides), spread, *_movers(by_factor, old)]


def _moves(by: float) -> str:
    if abs(by) < 0.0005:
        return "stays the same" if abs(by) < 1e-9 else "moves by less than 0.1%"
    return f"{'rises' if by > 0 else 'falls'} by {abs(by):,.1%}"


def _movers(by_factor: Mapping[str, pd.DataFrame], old: float) -> Iterator[str]:
    changes = {
        f"{factor} {quoted(level)}": by
        for factor, table in by_factor.items()
        for level, by in table.loc[table["old"] >= _LEAST_SHARE * old, "change"].items()
    }
    if changes and max(changes.values()) - min(changes.values()) >= 0.001:
        top, bottom = (pick(changes, key=changes.__getitem__) for pick in (max, min))
        yield (
            f"Of the levels with at least {_LEAST_SHARE:.0%} of the premium, the change is "
            f"highest for {top} ({change(changes[top])}) and lowest for {bottom} "
            f"({change(changes[bottom])})."
        )


def cautions(
    old: Floats, new: Floats, index: pd.Index, is_rebalanced: bool, by_exposure: Sequence[bool]
) -> Iterator[str]:
    """Name what suggests that the premiums are not comparable, and the rows without a change."""
    if len(set(by_exposure)) > 1:
        yield (
            "Only one of the models has an exposure column. If the other predicts a rate, a "
            "part-year policy is compared with a full year; pass its totals as a vector instead."
        )
    ratio = new.sum() / old.sum()
    if not is_rebalanced and not 1 / _SUSPECT_RATIO < ratio < _SUSPECT_RATIO:
        yield (
            f"The new total is {ratio:.3g} times the old. If one is a loss cost and the other "
            "includes expenses, or their units differ, compare them with rebalance=True."
        )
    if (unpriced := (old == 0) & (new > 0)).any():
        yield (
            f"The old premium is 0 in {faulty_rows(unpriced, index)}, so there is no percentage "
            "change. They count as large increases, but not in the percentiles."
        )
    if (empty := (old == 0) & (new == 0)).any():
        yield f"Both premiums are 0 in {faulty_rows(empty, index)}. They are left out."
