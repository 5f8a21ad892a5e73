"""A range for the reserve that has been fitted to how real triangles ran off.

An outcome is the reserve, plus a scale times a skewed Student's t. The scale's square is

    noise^2 N^2 + drift^2 N G + (shock G)^2 + level^2 L^2 + (0.002 F)^2,

where N, G, the shock, L and F come from the triangle, as `Spread` says. The three weights and the
skew are `Constants`. Nothing depends on the unit of money.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from actml._types import Floats
from actml.estimators.reserving._chain_ladder.pattern import NONE, Pattern, links_of
from actml.estimators.reserving._chain_ladder.stack import Stack, with_total
from actml.triangles._chain_ladder import average_links, divide

_DEGREES = 4  # of the t distribution
_FLOOR = 0.002  # of the ultimate; the data cannot tell it from 0, but no open origin is certain
_PEER_YEARS = 3  # an origin's level is compared with that of so many years before it
_LEAST_FALL = 0.1  # what is left of the range below zero, in a triangle that has never fallen


class Constants(NamedTuple):
    """What benchmarks/reserve_ranges.py tunes, on half of the companies of Schedule P."""

    noise: float = 0.77
    drift: float = 0.45
    level: float = 0.47
    skew: float = 0.19


@dataclass(frozen=True)
class Spread:
    """What a triangle shows of its reserve's error, by segment, for each origin and the total."""

    reserve: Floats
    noise: Floats  # N: Mack's error, with variances pooled across ages
    gross: Floats  # G: the development to come, with falls counted as rises
    shock: Floats  # the share by which whole calendar years have strayed, beyond their noise
    level: Floats  # L: how far Benktander's step on the earlier origins' ultimate moves the reserve
    size: Floats  # F: the root sum of squares of the open origins' ultimates
    fall: Floats  # the share of the range below zero that is kept
    least: Floats  # the reserve at which the ultimate is zero

    @classmethod
    def of(cls, stack: Stack, pattern: Pattern) -> Self:
        """Measure it on every link ratio: leaving one out does not make the future calmer."""
        before, after, exists = links_of(stack)
        plain = np.nan_to_num(average_links(before, after, exists, "volume"), nan=1)[:, None]
        errors, live = after - before * plain, (before != 0) | (after != 0)
        # Growth from zero is given the weight of a usual start, since Mack's model has none for it.
        usual = divide(np.abs(before).sum(axis=1), live.sum(axis=1))[:, None]
        weight = exists * np.where(before != 0, np.abs(before), usual)
        df = np.maximum(live.sum(axis=1) - 1, 0)
        sigma2 = divide(divide(errors**2, weight).sum(axis=1), df)

        projected, latest = pattern.project(stack), stack.latest
        start, ultimate = np.abs(projected[..., :-1]), projected[..., -1]
        reserve, moves = with_total(ultimate - latest), np.abs(after - before)
        movement = divide(moves.sum(axis=1), np.abs(before).sum(axis=1))
        pooled = _pool(sigma2, df, np.maximum(movement, np.abs(pattern.factor - 1)), pattern)
        is_open = stack.last < (pattern.source != NONE).cumsum(axis=1).argmax(axis=1)[:, None] + 1
        squares = with_total((is_open * ultimate) ** 2)
        falls = divide(np.maximum(before - after, 0).sum(axis=(1, 2)), moves.sum(axis=(1, 2)))
        signed = (stack.values < 0).sum(axis=(1, 2))[:, None] > 0
        return cls(
            reserve,
            noise=_noise(stack, pattern, start, pooled),
            gross=with_total((start * np.abs(pattern.factor - 1)[:, None]).sum(axis=2)),
            shock=_shock(stack, errors, np.abs(before * (plain - 1)), weight * sigma2[:, None]),
            level=with_total(_level(stack, pattern, ultimate)),
            size=np.sqrt(squares),
            fall=np.minimum(_LEAST_FALL + np.sqrt(2 * falls), 1)[:, None],
            least=np.where(signed, -np.inf, np.minimum(-with_total(latest), reserve)),
        )

    def quantiles(self, levels: Floats, constants: Constants | None = None) -> Floats:
        """Return the quantiles along a new last axis. The median is the reserve."""
        c = constants or Constants()
        scale = np.sqrt(
            (c.noise * self.noise) ** 2
            + c.drift**2 * self.noise * self.gross
            + (self.shock * self.gross) ** 2
            + (c.level * self.level) ** 2
            + (_FLOOR * self.size) ** 2
        )
        t = stdtrit(_DEGREES, levels)
        found = self.reserve[..., None] + scale[..., None] * t * np.exp(c.skew * np.arcsinh(t))
        # Losses that have seldom fallen are unlikely to, and none falls below nothing.
        zero = np.minimum(self.reserve, 0)[..., None]
        found = np.where(found < zero, zero + (found - zero) * self.fall[..., None], found)
        return np.maximum(found, self.least[..., None])


def _pool(sigma2: Floats, df: Floats, movement: Floats, pattern: Pattern) -> Floats:
    """Give each age one more degree of freedom, from variances in proportion to movement.

    Movement is averaged with the age before's, since the last ages often show none by chance.
    """
    is_first = (pattern.source != NONE).cumsum(axis=1) <= 1
    movement = np.where(is_first, movement, (movement + np.roll(movement, 1, axis=1)) / 2)
    total = (df * divide(sigma2, movement)).sum(axis=1)
    ratio = divide(total, (df * (movement > 0)).sum(axis=1))
    ratio = np.where(df.any(axis=1), ratio, np.nan)[:, None]
    return (pattern.source != NONE) * (df * sigma2 + ratio * movement) / (df + 1)


def _noise(stack: Stack, pattern: Pattern, start: Floats, sigma2: Floats) -> Floats:
    """Return Mack's error. A factor that no ratio stands behind counts as found from one origin."""
    onward = np.c_[pattern.to_ultimate[:, 1:], np.ones(len(start))]
    volume = np.abs(np.where(pattern.used, stack.values, 0)).sum(axis=1)
    volume = np.where(volume > 0, volume, start.max(axis=1))[:, None]
    start = with_total(start)
    return np.sqrt(((start + divide(start**2, volume)) * (sigma2 * onward**2)[:, None]).sum(axis=2))


def _shock(stack: Stack, errors: Floats, expected: Floats, variances: Floats) -> Floats:
    """Estimate s by moments, where a calendar year's error has variance V + (s expected)^2."""
    diagonal = np.roll(stack.diagonals, -1, axis=1)  # on which each link ends
    newest = np.where(stack.known, stack.diagonals, 0).max(axis=(1, 2))[:, None, None]
    per_year = _origins_a_year(stack) * stack.calendar.origin_stride
    year = np.maximum(newest - diagonal, 0) // per_year
    shape = len(year), year.max() + 1
    place = (year + shape[1] * np.arange(shape[0])[:, None, None]).ravel()
    error, mean, variance = (
        np.bincount(place, x.ravel(), np.prod(shape)).reshape(shape)
        for x in (errors, expected, variances)
    )
    square = divide((error**2 - variance).sum(axis=1), (mean**2).sum(axis=1))
    return np.sqrt(np.clip(square, 0, 1))[:, None]


def _level(stack: Stack, pattern: Pattern, ultimate: Floats) -> Floats:
    """Return (1 - p)^2 times the gap to the earlier origins' ultimate, at a share p emerged.

    The chain ladder trusts a young origin's few losses wholly, and knows no error if it has none.
    """
    emerged = np.clip(divide(1.0, np.take_along_axis(pattern.to_ultimate, stack.last, 1)), 0, 1)
    lag = stack.origin_numbers[:, None] - stack.origin_numbers
    peers = (lag > 0) & (lag <= _PEER_YEARS * _origins_a_year(stack))
    weight = stack.present * emerged
    total, count = (weight * ultimate) @ peers.T, weight @ peers.T
    gap = np.where(stack.present & (count > 0), divide(total, count) - ultimate, 0)
    return (1 - emerged) ** 2 * gap


def _origins_a_year(stack: Stack) -> int:
    """Numbered origins are taken to be years."""
    return 12 // stack.calendar.origin_step if stack.calendar.dated else 1
