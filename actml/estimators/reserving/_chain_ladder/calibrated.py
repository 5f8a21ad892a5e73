"""A range for the reserve that has been fitted to how real triangles ran off."""

import numpy as np
from scipy.special import stdtrit

from actml._types import Floats
from actml.estimators.reserving._chain_ladder import mack
from actml.estimators.reserving._chain_ladder.pattern import Pattern
from actml.estimators.reserving._chain_ladder.stack import Stack, with_total


def quantiles(stack: Stack, pattern: Pattern, levels: Floats) -> Floats:
    """Return quantiles by segment, by origin and then the total, and by level."""
    reserve = with_total(pattern.project(stack)[..., -1] - stack.latest)
    scale = np.sqrt(np.add(*mack.variances(stack, pattern)) + (0.12 * reserve) ** 2)
    return reserve[..., None] + scale[..., None] * stdtrit(4, levels)
