"""Add up a random number of claims on a grid, by the fast Fourier transform."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from actml._types import Floats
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
