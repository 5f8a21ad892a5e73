"""Put a layer's claims on a grid, and choose the grid."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from actml._types import Floats
from actml.distributions._counts import ClaimCount
from actml.distributions._severity import Severity
from actml.distributions._total import compound_points

FEWEST_POINTS, MOST_POINTS = 2**16, 2**20
_TRIAL_POINTS = 2**11
# A grid leaves off the first of these probabilities at which it can still be fine enough.
_TAILS = (1e-10, 1e-8, 1e-6, 1e-5)
_STEPS_TO_A_CLAIM = 100
_LIGHT_YEARS = 0.1
_ROUNDING = 1e-12


@dataclass(frozen=True)
class LayerClaim:
    """One claim's loss to a layer, given that it reaches the layer."""

    curve: Severity
    retention: float
    limit: float

    @property
    def chance(self) -> float:
        """The share of the curve's claims that reach the layer."""
        return float(self.curve.sf(self.retention))

    def moment(self, order: int, cap: float = np.inf) -> float:
        """Return a moment of the loss, capped."""
        return self.curve.layer_moment(self.retention, min(self.limit, cap), order) / self.chance

    def exceeded_with(self, probability: float) -> float:
        """Return the loss that is exceeded with a probability."""
        with np.errstate(all="ignore"):
            amount = self.curve._inverse(np.log([probability]) + np.log(self.chance))[0]
        return min(float(amount) - self.retention, self.limit)

    def typical(self, n_claims: float) -> float:
        """Return the size of loss that a grid must resolve, given the number expected in a year.

        It is the root mean square, without the tail that may make it infinite. On a skewed curve
        most years lie far below that, so it is at most the largest loss of a light year.
        """
        root_mean_square = math.sqrt(self.moment(2, cap=self.exceeded_with(0.01)))
        if n_claims == 0:
            return root_mean_square
        # With Poisson claims, that share of the years with a loss have none above this quantile.
        exceeded = -math.log1p((1 - _LIGHT_YEARS) * math.expm1(-n_claims)) / n_claims
        return min(root_mean_square, self.exceeded_with(exceeded)) or root_mean_square

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The losses that have a probability of their own, rising, and those probabilities."""
        amounts, masses = self.curve._atoms
        losses = amounts - self.retention
        inside = (losses > 0) & (losses < self.limit)
        exhausts = masses[losses == self.limit].sum() + self.curve.sf(self.retention + self.limit)
        losses, masses = np.append(losses[inside], self.limit), np.append(masses[inside], exhausts)
        return losses[masses > 0], masses[masses > 0] / self.chance

    def units(self) -> list[float]:
        """Return the amounts that a step should divide: one for all the atoms, then the limit."""
        losses = self.atoms[0]
        shared = _common_divisor(losses) if len(losses) else None
        return ([shared] if shared else []) + ([self.limit] if self.limit in losses else [])

    def split_atom(self, step: float) -> tuple[float, float]:
        """Return the likeliest atom that falls between points, and its probability, or zeros."""
        losses, masses = self.atoms
        between = ~np.isclose(losses / step, np.round(losses / step), rtol=_ROUNDING, atol=0)
        if not between.any():
            return 0.0, 0.0
        return float(losses[between][masses[between].argmax()]), float(masses[between].max())

    def is_exact_on(self, step: float) -> bool:
        """Tell whether every loss falls on a point."""
        return math.isclose(self.atoms[1].sum(), 1) and not self.split_atom(step)[1]

    def masses(self, step: float, n_points: int) -> Floats:
        """Share each loss between the two points beside it, in the way that keeps its mean."""
        n_cells = int(min(n_points, np.ceil(self.limit / step) + 1))
        bottoms = step * np.arange(n_cells)
        widths = np.clip(self.limit - bottoms, 0, step)
        # In parts, since integration holds many numbers for each cell.
        parts = [slice(first, first + MOST_POINTS) for first in range(0, n_cells, MOST_POINTS)]
        means = [self.curve.layer_moment(self.retention + bottoms[j], widths[j]) for j in parts]
        return -np.diff(np.concatenate(means) / (step * self.chance), prepend=1)


def choose_grid(
    counts: ClaimCount, claim: LayerClaim, step: float | None, n_points: int | None
) -> tuple[float, int]:
    """Return the step and the number of points, with the claim's atoms on points if they can be.

    A given number of points is kept. A given step is lowered for the atoms, by less than half.
    """
    if step is not None:
        step = _lower_to_divide(step, claim.units())
        if n_points is not None:
            return step, n_points
    wanted = step or claim.typical(counts.mean()) / _STEPS_TO_A_CLAIM
    for tail in _TAILS:
        reach = _reach(counts, claim, tail)
        if reach <= wanted * (n_points or MOST_POINTS):
            break
    if step is not None:
        return step, n_points or _count_points(reach / step)
    finest = reach / (n_points or MOST_POINTS)
    unit = next((unit for unit in claim.units() if unit >= finest), None)
    n_points = n_points or _count_points(reach / min(wanted, unit or wanted))
    step = reach / n_points
    return (unit / max(math.floor(unit / step), 1) if unit else step), n_points


def _count_points(needed: float) -> int:
    return int(np.clip(2 ** np.ceil(np.log2(needed)), FEWEST_POINTS, MOST_POINTS))


def _lower_to_divide(step: float, units: list[float]) -> float:
    """Return the largest step, up to this one, that divides the first unit to exceed its half."""
    for unit in units:
        if math.isclose(unit / step, round(unit / step), rel_tol=_ROUNDING / 10):
            return step
        if unit > step / 2:
            return unit / math.ceil(unit / step)
    return step


def _common_divisor(amounts: Floats) -> float | None:
    """Return the largest amount that divides all of these, unless it is too small for any grid."""
    largest, parts = float(amounts.max()), 1
    for share in amounts / largest:
        fraction = Fraction(share).limit_denominator(MOST_POINTS)
        parts = math.lcm(parts, fraction.denominator)
        if parts > MOST_POINTS or not math.isclose(fraction, share, rel_tol=_ROUNDING):
            return None
    return largest / parts


def _reach(counts: ClaimCount, claim: LayerClaim, tail: float) -> float:
    """Return an amount that the total exceeds with less than a probability, from coarse trials."""
    # A remote layer has a loss so seldom that its tail is measured given that it has one.
    largest = claim.exceeded_with(tail / (2 * max(counts.mean(), 1)))
    allowed = max(tail * min(counts.mean(), 1), 1e-11)
    reach = 1.1 * (counts.mean() * claim.moment(1, cap=largest) + largest)
    while np.isfinite(reach):
        masses = claim.masses(reach / _TRIAL_POINTS, _TRIAL_POINTS)
        lost = 1 - compound_points(counts, masses, _TRIAL_POINTS).sum()
        if lost <= allowed + 1e-15 * counts.mean():
            return reach
        reach *= 1.5
    raise ValueError(f"the tail of {claim.curve!r} is too long for any grid; give a limit")
