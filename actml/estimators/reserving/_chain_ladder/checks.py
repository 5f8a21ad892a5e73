"""What refuses a triangle, what calls for a warning, and which link ratios stand out."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from actml._design.columns import level_label
from actml._types import Floats, Mask
from actml.estimators.reserving._chain_ladder.pattern import (
    ASSUMED,
    AVERAGE,
    FITTED,
    GIVEN,
    Pattern,
    links_of,
)
from actml.estimators.reserving._chain_ladder.stack import Stack
from actml.triangles._cells import INCREMENTAL, look_incremental
from actml.triangles._chain_ladder import (
    ASSUMED_FACTOR,
    COLLAPSING_FACTOR,
    EMPTY_ORIGIN,
    LEAST_FACTOR,
    NEGATIVE_START,
    NO_FACTOR,
    STALE_ORIGIN,
    SUPPLY,
    average_links,
    divide,
)

_THIN = 20  # a factor is thin if it develops this many times the amount that it was found from
_LONG_TAIL = 1.25
_SLIP = 20  # a given factor so many times the average may be a percentage
_LEAST_NOISE = 0.01  # or among equal ratios the least departure would stand out
_FAR = 6  # standard deviations of the other ratios of an age
_WILD = 5  # times their mean; by volume such a ratio hardly moves the reserve, but widens its range
_FEWEST_MOVES = 4
_FROZEN = (
    "no value moves on the latest diagonals, as if cells that are not yet observed repeated the "
    "one before; if so the reserve is too low, so leave them blank or drop their rows"
)


class Caution(NamedTuple):
    """One kind of doubt: its name, the segments that it touches, and its message for one."""

    name: str
    touches: Mask
    message: Callable[[int], str]


def refusals(stack: Stack, pattern: Pattern) -> dict[int, str]:
    """Return the cause for each segment that can have no reserve."""
    causes = {}
    for s in np.flatnonzero(np.isnan(pattern.factor).any(axis=1)).tolist():
        k = int(np.isnan(pattern.factor[s]).argmax())
        age = level_label(stack.ages[k])
        if pattern.source[s, k] == FITTED:
            causes[s] = "the factors do not die away, so no tail can be fitted; give it as a number"
        elif (stack.known[s, :, k] & stack.known[s, :, k + 1]).any():
            causes[s] = NO_FACTOR.format(link=stack.link_name(k), age=age)
        else:
            causes[s] = (
                f"no origin has both cells {stack.link_name(k)}, so there is no factor; fill the "
                f"hole, or {SUPPLY.format(age=age)}"
            )
    for s in causes.keys() & np.flatnonzero(look_incremental(stack.values)).tolist():
        causes[s] = f"{INCREMENTAL}; otherwise {causes[s]}"
    for s in np.flatnonzero(_ends_in_zeros(stack)).tolist():
        try:
            _check_zero_fill(stack, s)
        except ValueError as error:
            causes[s] = str(error)
    for s in np.flatnonzero(~np.nan_to_num(stack.values).any(axis=(1, 2))).tolist():
        causes[s] = "every value is zero, so there is nothing to develop; reserve from exposure"
    for s in np.flatnonzero(stack.known.any(axis=1).sum(axis=1) < 2).tolist():
        causes[s] = "the cells all have one age, so they show no development; add earlier ones"
    return causes


def cautions(stack: Stack, pattern: Pattern, accepted: Mask) -> Iterator[Caution]:
    """Yield the doubts about the accepted segments, the gravest first."""
    for caution in (*_of_cells(stack, pattern, accepted), *_of_factors(stack, pattern)):
        if (touches := caution.touches & accepted).any():
            yield caution._replace(touches=touches)


def outlying(stack: Stack, pattern: Pattern, least_effect: float) -> tuple[Mask, dict[str, Floats]]:
    """Return the link ratios that are far from their peers and move the reserve, and all's figures.

    The effect is the change in the ratio's own factor, times all that the factor develops.
    """
    before, after, _ = links_of(stack)
    valid, ratio = before != 0, divide(after, before)

    def others(values: Any) -> Floats:
        return values.sum(axis=1, keepdims=True) - values

    n = others(valid.astype(int))
    mean = divide(others(ratio), n)
    variance = divide(np.maximum(others(ratio**2) - n * mean**2, 0), np.maximum(n - 1, 0))
    distance = (ratio - mean) / np.sqrt(variance + _LEAST_NOISE**2)

    weight, amount = (before, after) if pattern.power else (1.0, ratio)
    rest = others(pattern.used * weight)
    change = divide(others(pattern.used * amount), rest) - pattern.factor[:, None]
    projected = pattern.project(stack)
    onward = np.c_[pattern.to_ultimate[:, 1:], np.ones(len(projected))]
    effect = change * (projected[..., :-1].sum(axis=1) * onward)[:, None]
    size = np.abs(projected[..., -1] - stack.latest).sum(axis=1)[:, None, None]
    averaged = pattern.used & (pattern.source == AVERAGE)[:, None] & (rest != 0)
    far = valid & (n > 2) & (np.abs(distance) > _FAR)
    matters = (np.abs(effect) >= least_effect * size) | (ratio > _WILD * np.abs(mean))
    listed = averaged & far & matters
    return listed, {"link_ratio": ratio, "others": mean, "distance": distance, "effect": effect}


def _of_cells(stack: Stack, pattern: Pattern, accepted: Mask) -> Iterator[Caution]:
    before, after, _ = links_of(stack)
    yield Caution("seems incremental", look_incremental(stack.values), lambda _: INCREMENTAL)
    filled = {
        s: _check_zero_fill(stack, s)
        for s in np.flatnonzero(_ends_in_zeros(stack) & accepted).tolist()
    }
    yield Caution(
        "zero diagonals",
        np.array([bool(filled.get(s)) for s in range(len(before))]),
        lambda s: filled[s][0],
    )
    yield Caution("frozen diagonals", _frozen(stack), lambda _: _FROZEN)
    last = stack.last
    ends = (last[..., None] == np.arange(len(stack.ages))) & (last < last.max(1)[:, None])[
        ..., None
    ]
    newest = np.where(stack.known, stack.diagonals, 0).max(axis=(1, 2))
    kinds = {
        "stale origin": (ends & (stack.diagonals < newest[:, None, None]), STALE_ORIGIN),
        "unfinished origin": (
            _unfinished(stack) & (stack.diagonals == newest[:, None, None]),
            "the origin period is not over at {}, if ages count from its start, so its ultimate "
            "includes claims that have yet to happen; for a reserve, take those off",
        ),
        "empty origin": (ends & (stack.values <= 0), EMPTY_ORIGIN),
        "negative value": (pattern.used & (before < 0), NEGATIVE_START),
        "growth from zero": (
            (before == 0) & (after != 0) & (pattern.power == 0),
            "a link ratio starts from zero in {}, and the simple average leaves it out; "
            "average='volume' counts it",
        ),
    }
    for name, (where, text) in kinds.items():
        yield Caution(name, where.any(axis=(1, 2)), _naming_cells(stack, where, text))


def _of_factors(stack: Stack, pattern: Pattern) -> Iterator[Caution]:
    factor, source = pattern.factor, pattern.source
    applied = np.abs(pattern.project(stack)[..., :-1]).sum(axis=1)
    volume = np.abs(np.where(pattern.used, stack.values, 0).sum(axis=1))
    averaged = (source == AVERAGE) & (applied > 0)
    huge = factor > _SLIP * np.fmax(average_links(*links_of(stack), "volume"), 1)
    kinds = {
        "odd given factor": (
            (source == GIVEN) & (applied > 0) & (huge | (factor < LEAST_FACTOR)),
            "the factor given at age {age} is {factor:.4g}; write 5% of growth as 1.05",
        ),
        "collapsing factor": (averaged & (factor < LEAST_FACTOR), COLLAPSING_FACTOR),
        "assumed factor": ((source == ASSUMED) & (applied > 0), ASSUMED_FACTOR),
        "thin factor": (
            averaged & (factor >= LEAST_FACTOR) & (applied > _THIN * volume * _origins(stack)),
            "the factor {link}, {factor:.3g}, comes from losses of {volume:,.6g} and develops "
            "{applied:,.6g}; check it, or " + SUPPLY,
        ),
        "long tail": (
            (source == FITTED) & (factor > _LONG_TAIL),
            "the fitted tail after age {age} is {factor:.3g}, and rests on the curve alone; "
            "compare it with a benchmark, and give tail as a number",
        ),
    }

    def naming_link(where: Mask, text: str) -> Callable[[int], str]:
        def message(s: int) -> str:
            k = int(where[s].argmax())
            link = stack.link_name(k) if k + 1 < len(stack.ages) else ""
            figures = {"factor": factor[s, k], "volume": volume[s, k], "applied": applied[s, k]}
            rest = f" (and likewise at {n} more)" if (n := where[s].sum() - 1) else ""
            return text.format(link=link + rest, age=level_label(stack.ages[k]), **figures)

        return message

    for name, (where, text) in kinds.items():
        yield Caution(name, where.any(axis=1), naming_link(where, text))


def _origins(stack: Stack) -> Floats:
    """Return how many origins have still to pass each age, or 1 if none has."""
    waiting = (stack.last[..., None] <= np.arange(len(stack.ages))) & stack.present[..., None]
    return np.maximum(waiting.sum(axis=1), 1.0)


def _naming_cells(stack: Stack, where: Mask, text: str) -> Callable[[int], str]:
    return lambda s: text.format(stack.name(where[s]))


def _frozen(stack: Stack) -> Mask:
    """Tell where nothing moves on the latest diagonals, though most cells moved on the last one."""
    before, after, exists = links_of(stack)
    moved = after != before
    newest = np.where(moved, stack.diagonals, 0).max(axis=(1, 2), keepdims=True)
    n_moved, n_links = (
        (x & (stack.diagonals == newest)).sum(axis=(1, 2)) for x in (moved, before != 0)
    )
    n_still = (exists & (before != 0) & (stack.diagonals > newest)).sum(axis=(1, 2))
    return (n_moved >= _FEWEST_MOVES) & (2 * n_moved > n_links) & (n_still >= n_moved)


def _unfinished(stack: Stack) -> Mask:
    """Return the latest cells that are younger than their origin period is long."""
    calendar = stack.calendar
    steps = stack.ages.to_numpy() / calendar.age_step if calendar.first_age else stack.valuations
    young = steps * calendar.age_stride < 0.9 * calendar.origin_stride
    return (stack.last[..., None] == np.arange(len(young))) & young


def _ends_in_zeros(stack: Stack) -> Mask:
    """Tell which segments have a value somewhere, but none on their latest diagonal."""
    newest, loaded = (
        np.where(x, stack.diagonals, 0).max(axis=(1, 2))
        for x in (stack.known, np.nan_to_num(stack.values) != 0)
    )
    return (loaded > 0) & (loaded < newest)


def _check_zero_fill(stack: Stack, s: int) -> list[str]:
    known = ~np.isnan(stack.values[s])
    return stack.cells(known).check_zero_fill(stack.values[s][known])
