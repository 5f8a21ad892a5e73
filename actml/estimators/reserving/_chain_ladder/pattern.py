"""Select each age's factor, and estimate Mack's variances beside it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from actml._arguments import number
from actml._design.columns import level_label
from actml._design.messages import suggestion
from actml._types import Floats, Integers, Mask
from actml.estimators.reserving._chain_ladder.stack import Stack
from actml.triangles._chain_ladder import average_links, divide

SOURCES = ("none", "average", "given", "assumed", "fitted")
NONE, AVERAGE, GIVEN, ASSUMED, FITTED = range(len(SOURCES))
CURVES = ("exponential", "inverse_power")
_TAIL_PERIODS = 100  # origin periods; an inverse power's product need not converge
_LEAST_GROWTH = 1e-5  # a factor nearer to 1 has no useful logarithm


@dataclass(frozen=True)
class Pattern:
    """Arrays by segment and by the age at which a link starts. The last age's link is the tail."""

    factor: Floats  # NaN where there is none, which refuses the segment
    sigma2: Floats  # a ratio's variance is sigma2 / start ** power
    variance: Floats  # of the factor
    source: Integers
    used: Mask  # by segment, origin and age: the link ratios that were averaged
    power: int  # 1 for an average by volume, 0 for a simple one

    @property
    def to_ultimate(self) -> Floats:
        """The product of the factors from each age on."""
        return self.factor[:, ::-1].cumprod(axis=1)[:, ::-1]

    def take(self, segments: Any) -> Self:
        """Return some of the segments."""
        arrays = {name: x[segments] for name, x in vars(self).items() if name != "power"}
        return type(self)(**arrays, power=self.power)

    def project(self, stack: Stack) -> Floats:
        """Return each origin's value from its latest age on, and 0 before; then its ultimate."""
        last, latest = stack.last, stack.latest
        projected = np.zeros((*last.shape, len(stack.ages) + 1))
        for k in range(len(stack.ages)):
            projected[..., k] = np.where(last == k, latest, projected[..., k])
            projected[..., k + 1] = projected[..., k] * self.factor[:, k, None]
        return projected


def links_of(stack: Stack) -> tuple[Floats, Floats, Mask]:
    """Return the values at the start and the end of each link, 0 if absent, and which exist."""
    after = np.concatenate([stack.values[..., 1:], stack.values[..., :1] * np.nan], axis=2)
    exists = stack.known & ~np.isnan(after)
    return np.where(exists, stack.values, 0), np.where(exists, after, 0), exists


def choose_links(
    stack: Stack, exclude: Iterable[Any] | None, n_origins: int | None, extremes: bool
) -> Mask:
    """Return the link ratios to average: the latest, less those excluded and the extremes."""
    before, after, exists = links_of(stack)
    used = exists.copy()
    if n_origins is not None:
        used &= exists[:, ::-1].cumsum(axis=1)[:, ::-1] <= n_origins
    for key in () if exclude is None else exclude:
        segments, (row, k) = _locate(stack, key, "exclude", ["origin", "age"])
        if not exists[segments, row, k].any():
            raise ValueError(
                f"exclude has {key!r}, where no link ratio starts; give the age at its start"
            )
        used[segments, row, k] = False
    if extremes:
        ranked = used & (before != 0)
        segment, age = np.nonzero(ranked.sum(axis=1) > 2)
        for sign in (1, -1):
            ratios = np.where(ranked & used, sign * divide(after, before), -np.inf)
            used[segment, ratios.argmax(axis=1)[segment, age], age] = False
    return used


def select(
    stack: Stack, used: Mask, average: str, overrides: Mapping[Any, float] | None, tail: Any
) -> Pattern:
    """Average the link ratios, put in the user's factors, and add the tail."""
    before, after, exists = links_of(stack)
    power, position = int(average == "volume"), np.arange(len(stack.ages))
    used = used if power else used & (before != 0)
    first, last = stack.known.any(axis=1).argmax(axis=1), stack.last.max(axis=1)
    inside = (first[:, None] <= position) & (position < last[:, None])

    factor = average_links(before, after, used, average)
    sigma2 = _sigma2(before, after, used, factor, power)
    # One ratio shows no spread, but the ratios that were left out of its average do.
    every = _sigma2(before, after, exists, average_links(before, after, exists, average), power)
    sigma2 = _fill_sigma2(np.where(np.isnan(sigma2), every, sigma2), inside)
    size = np.where(used, before**power, 0)
    variance = sigma2 * divide(np.abs(size).sum(axis=1), size.sum(axis=1) ** 2)

    source = np.where(inside, np.where(np.isnan(factor), ASSUMED, AVERAGE), NONE)
    grows = (used & (after != 0) if power else exists & (before == 0) & (after != 0)).any(axis=1)
    needed = ((stack.last[..., None] <= position) & (stack.latest != 0)[..., None]).any(axis=1)
    unknown = (source == ASSUMED) & needed & (grows | ~exists.any(axis=1))
    factor = np.where(source == AVERAGE, factor, np.where(unknown, np.nan, 1))
    for key, value in (overrides or {}).items():
        segments, (k,) = _locate(stack, key, "overrides", ["age"])
        if not (segments := segments & inside[:, k]).any():
            raise ValueError(
                f"overrides has {key!r}, where no link starts; give the age at a link's start, "
                "or set tail for the development after the last age"
            )
        factor[segments, k] = number(f"overrides[{key!r}]", value, "positive")
        source[segments, k] = GIVEN

    if tail is not None:
        end = np.arange(len(last)), last
        fitted = isinstance(tail, str)
        beyond = _fit_tail(stack, np.where(inside, factor, 1), tail) if fitted else tail
        # The tail has as much variance for each unit of development as the later links have.
        late = inside & (position >= (first + last)[:, None] // 2)
        growth = np.where(late, np.abs(factor - 1), 0).sum(axis=1)
        sigma2[end] = divide((late * sigma2).sum(axis=1), growth) * np.abs(beyond - 1)
        mature = np.where(stack.last == last[:, None], np.abs(stack.latest) ** power, 0)
        variance[end] = divide(sigma2[end], mature.max(axis=1))  # as if from one origin
        factor[end], source[end] = beyond, FITTED if fitted else GIVEN
    return Pattern(factor, sigma2, variance, source, used, power)


def _sigma2(before: Floats, after: Floats, used: Mask, factor: Floats, power: int) -> Floats:
    """Return Mack's sum of w (ratio - factor)^2 / (n - 1), over the links not from zero."""
    used = used & (before != 0)
    squares = np.abs(before) ** power * (divide(after, before) - factor[:, None]) ** 2
    n = used.sum(axis=1)
    return np.where(n > 1, divide(np.where(used, squares, 0).sum(axis=1), n - 1), np.nan)


def _fill_sigma2(sigma2: Floats, inside: Mask) -> Floats:
    """Give an age with too few ratios Mack's extrapolation, or else its neighbour's variance."""
    sigma2 = np.where(inside, sigma2, np.nan)
    for k in range(1, sigma2.shape[1]):
        guess = near = sigma2[:, k - 1]
        if k > 1:
            far = sigma2[:, k - 2]
            guess = np.fmin(np.fmin(near, far), np.where(far > 0, divide(near**2, far), np.nan))
        sigma2[:, k] = np.where(np.isnan(sigma2[:, k]), guess, sigma2[:, k])
    for k in reversed(range(sigma2.shape[1] - 1)):
        sigma2[:, k] = np.where(np.isnan(sigma2[:, k]), sigma2[:, k + 1], sigma2[:, k])
    return np.where(inside, sigma2, 0)


def _fit_tail(stack: Stack, factor: Floats, curve: str) -> Floats:
    """Regress log(factor - 1) on age or its logarithm, and multiply the factors that follow.

    The tail is 1 where development has ended, and NaN where the factors do not die away.
    """
    scale = np.log if curve == "inverse_power" else np.asarray
    grows = factor > 1 + _LEAST_GROWTH
    x, y = scale(stack.valuations), np.log(np.where(grows, factor - 1, 1))
    n = grows.sum(axis=1, keepdims=True)
    mean_x, mean_y = (divide((grows * v).sum(axis=1, keepdims=True), n) for v in (x, y))
    spread = grows * (x - mean_x)
    slope = divide((spread * y).sum(axis=1), (spread**2).sum(axis=1))[:, None]
    periods = _TAIL_PERIODS * stack.calendar.origin_stride // stack.calendar.age_stride
    last = stack.last.max(axis=1)
    later = scale(stack.valuations[last, None] + np.arange(periods))
    with np.errstate(over="ignore"):
        tail = np.prod(1 + np.exp(mean_y + np.minimum(slope, 0) * (later - mean_x)), axis=1)
    ended = (last > 0) & ~grows[np.arange(len(last)), last - 1]
    return np.where((slope[:, 0] < 0) & np.isfinite(tail), tail, np.where(ended, 1, np.nan))


def _locate(stack: Stack, key: Any, argument: str, parts: list[str]) -> tuple[Mask, list[int]]:
    """Return the segments that a key applies to, and the positions of its origin or age."""
    labels = tuple(map(level_label, key if isinstance(key, tuple | list) else [key]))
    keys = stack.segment_keys()
    if len(labels) - len(parts) not in (0, len(keys[0])):
        after = ", after any segment's labels" if keys[0] else ""
        raise ValueError(f"{argument} has {key!r}; give the {' and the '.join(parts)}{after}")
    segment, labels = labels[: -len(parts)], labels[-len(parts) :]
    segments = np.array([segment in ((), own) for own in keys])
    if not segments.any():
        raise ValueError(f"{argument} has {key!r}, but X has no such segment; correct it")
    positions = []
    for part, label in zip(parts, labels, strict=True):
        known = [level_label(x) for x in (stack.origins if part == "origin" else stack.ages)]
        if label not in known:
            raise ValueError(
                f"{argument} has {key!r}, but X has no {part} {label}; {suggestion(label, known)}"
            )
        positions.append(known.index(label))
    return segments, positions
