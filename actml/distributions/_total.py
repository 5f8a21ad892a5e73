"""The total of a random number of claims on a grid: its Fourier transform, and its figures."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from actml._types import Floats, Integers
from actml.distributions._counts import ClaimCount

# A transform is circular: totals beyond its end come back at its start. So it is longer than the
# grid, and the claims are damped by exp(-10) over the grid, which makes rounding errors grow up to
# 22,000-fold. What wraps round is then 1.3e-5 of the mass off the grid. Where that mass is large,
# a transform of twice the grid's length makes the share 2e-9.
_DAMPING = 10.0
_SHORT, _LONG, _MOST_OFF_A_SHORT_ONE = 1.125, 2.0, 1e-4
_NEGLIGIBLE = 1e-15


def compound_points(counts: ClaimCount, masses: Floats, n_points: int) -> Floats:
    """Return P(total = j steps), for claims that are j steps with probability masses[j]."""
    # The total's transform is P(f), for P the count's generating function and f the claim's.
    return _transform(lambda claim, _: counts._pgf(claim), masses, n_points)


def compound_cells(counts: ClaimCount, masses: Floats, n_points: int) -> Floats:
    """Return P(total is in cell j), for claims spread evenly over their cells (Robertson).

    The total of i claims is that of their cells' lower ends plus that of i uniforms, and the cell
    that the latter falls in has the Eulerian numbers over i! as its probabilities.
    """
    most = int(np.argmax(counts._survivals(_NEGLIGIBLE) <= _NEGLIGIBLE))
    chances = counts.pmf(np.arange(most + 1))

    def mix(claim: Any, forward: Callable[[Floats], Any]) -> Any:
        total, power, uniforms = np.full_like(claim, chances[0]), np.ones_like(claim), np.ones(1)
        for i in range(1, most + 1):
            power *= claim
            if chances[i] > _NEGLIGIBLE / most:
                total += chances[i] * power * forward(uniforms)
            j = np.arange(i + 1)
            uniforms = (i + 1 - j) * np.append(0, uniforms) + (j + 1) * np.append(uniforms, 0)
            uniforms /= i + 1
        return total

    return _transform(mix, masses, n_points)


def _transform(combine: Callable[[Any, Any], Any], masses: Floats, n_points: int) -> Floats:
    damping = np.exp(np.arange(n_points) * (-_DAMPING / n_points))

    def at_length(length: float) -> Floats:
        size = fft.next_fast_len(math.ceil(length * n_points), real=True)

        def forward(values: Floats) -> Any:
            # A claim beyond the grid takes the total beyond it, so leaving it out changes no point.
            return fft.rfft(values[:n_points] * damping[: len(values)], size)

        return fft.irfft(combine(forward(masses), forward), size)[:n_points] / damping

    total = at_length(_SHORT)
    return total if 1 - total.sum() <= _MOST_OFF_A_SHORT_ONE else at_length(_LONG)


# An answer beyond the grid is given if it is known to within this share.
_TOLERANCE = 1e-8


class TotalOnGrid:
    """A distribution function that is straight, or flat, within each cell of a grid."""

    def __init__(
        self, masses: Floats, step: float, mean: float, at_zero: float, spread: bool
    ) -> None:
        # Rounding leaves some masses just below 0. Clipping them one by one would add up to a bias.
        self.ends = np.clip(np.maximum.accumulate(np.cumsum(masses)), 0, 1)
        self.starts = np.append(at_zero, self.ends[:-1]) if spread else self.ends
        self.step, self.mean, self.at_zero = step, mean, at_zero
        self.top = step * len(masses)
        self.lost_mass = float(1 - self.ends[-1])

    def cdf(self, x: Floats) -> Floats:
        """Return P(total <= x)."""
        if self.lost_mass > _TOLERANCE:
            self._refuse(x[np.isfinite(x) & (x > self.top)])
        cell, part = self._locate(x)
        inside = self.starts[cell] + part * (self.ends[cell] - self.starts[cell])
        # The grid's first point also holds a part of the smallest claims.
        return np.select([x < 0, x == 0, np.isinf(x)], [0.0, self.at_zero, 1.0], inside)

    def quantile(self, q: Floats) -> Floats:
        """Return the smallest total whose distribution function reaches q."""
        cell = np.searchsorted(self.ends, q - 1e-12)
        if (cell == len(self.ends)).any():
            raise ValueError(
                f"the quantile at {q.max():.12g} is beyond the grid, which leaves off a "
                f"probability of {self.lost_mass:.2g}; raise n_points or step"
            )
        rise = self.ends[cell] - self.starts[cell]
        part = np.where(rise > 0, q - self.starts[cell], 0) / np.where(rise > 0, rise, 1)
        return self.step * (np.clip(part, 0, 1) + cell.astype(float))

    def limited_mean(self, x: Floats) -> Floats:
        """Return E[min(total, x)], the area under the survival function."""
        beyond = x[np.isfinite(x) & (x > self.top)]
        at_top = self._areas[-1]
        doubt = np.minimum(self.mean - at_top, self.lost_mass * (beyond - self.top))
        self._refuse(beyond[doubt > _TOLERANCE * at_top + 1e-11 * self.top])
        cell, part = self._locate(x)
        height = 1 - self.starts[cell] - part * (self.ends[cell] - self.starts[cell]) / 2
        inside = np.minimum(self._areas[cell] + self.step * part * height, self.mean)
        return np.where(np.isinf(x), self.mean, inside)

    @cached_property
    def _areas(self) -> Floats:
        return np.append(0, self.step * np.cumsum(1 - (self.starts + self.ends) / 2))

    def _locate(self, x: Floats) -> tuple[Integers, Floats]:
        """Return the cell of each x and how far into it x lies. 0.3 is three steps of 0.1."""
        steps = np.clip(x, 0, self.top) / self.step
        cell = np.minimum(np.floor(steps * (1 + 1e-12)).astype(int), len(self.ends) - 1)
        return cell, steps - cell

    def _refuse(self, beyond: Floats) -> None:
        if beyond.size:
            raise ValueError(
                f"{beyond.max():,.6g} is beyond the grid, which ends at {self.top:,.6g} and leaves "
                f"off a probability of {self.lost_mass:.2g}; raise n_points or step"
            )
