"""Put a layer's claims on a grid, and choose the grid."""

import math
from dataclasses import dataclass

import numpy as np

from actml._types import Floats
from actml.distributions._convolution import compound_points
from actml.distributions._counts import ClaimCount
from actml.distributions._severity import Severity

FEWEST_POINTS, MOST_POINTS = 2**16, 2**20
_TRIAL_POINTS = 2**11
# A grid leaves off the first of these probabilities at which it can still be fine enough.
_TAILS = (1e-10, 1e-8, 1e-6, 1e-5)
_STEPS_TO_A_CLAIM = 100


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

    def typical(self) -> float:
        """Return the root mean square of the loss, without the tail that may make it infinite."""
        return math.sqrt(self.moment(2, cap=self.exceeded_with(0.01)))

    def masses(self, step: float, n_points: int) -> Floats:
        """Share each loss between the two points beside it, in the way that keeps its mean."""
        n_cells = int(min(n_points, np.ceil(self.limit / step) + 1))
        bottoms = step * np.arange(n_cells)
        widths = np.clip(self.limit - bottoms, 0, step)
        filled = self.curve.layer_moment(self.retention + bottoms, widths) / (step * self.chance)
        return -np.diff(filled, prepend=1)


def choose_grid(
    counts: ClaimCount, claim: LayerClaim, step: float | None, n_points: int | None
) -> tuple[float, int]:
    """Return the step and the number of points, keeping whichever of them is given."""
    if step is not None and n_points is not None:
        return step, n_points
    wanted = step or claim.typical() / _STEPS_TO_A_CLAIM
    for tail in _TAILS:
        reach = _reach(counts, claim, tail)
        if reach <= wanted * (n_points or MOST_POINTS):
            break
    if n_points is None:
        n_points = int(np.clip(2 ** np.ceil(np.log2(reach / wanted)), FEWEST_POINTS, MOST_POINTS))
    if step is None:
        step = reach / n_points
        unit = claim.curve._common_divisor(claim.retention, claim.limit)
        if step < unit < np.inf:  # amounts that have a probability of their own then fall on points
            step = unit / math.floor(unit / step)
    return step, n_points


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
