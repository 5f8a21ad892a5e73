"""Marcus's test of a manual rate against an account's own losses (section 3)."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

DISTRIBUTIONS = ("gamma", "lognormal")


@dataclass(frozen=True)
class ManualTest:
    """The working layer's total loss over the experience, for any supposed mean."""

    distribution: str
    spread: float  # the total's variance over its mean
    mean_claim: float  # among the claims that reach the layer
    actual: float

    def chance_at_most(self, mean: float) -> float:
        """Return the chance of a total no larger than the actual one."""
        # Neither curve has the mass at zero, and without it no clean record could be luck.
        return max(self._tails(mean)[0], float(np.exp(-mean / self.mean_claim)))

    def p_value(self, mean: float) -> float:
        """Return the chance of a total as far out as the actual one, on its side of the mean."""
        return self.chance_at_most(mean) if self.actual < mean else self._tails(mean)[1]

    def cautious_mean(self, percentile: float, most: float) -> float:
        """Return the mean, up to `most`, at which the actual total is that percentile."""
        if self.chance_at_most(most) >= percentile:
            return most
        least = max(self.actual, 1e-12 * most)
        return optimize.brentq(
            lambda mean: self.chance_at_most(mean) - percentile, least, most, xtol=1e-14 * most
        )

    def _tails(self, mean: float) -> tuple[float, float]:
        if self.actual == 0:
            return 0.0, 1.0
        if self.distribution == "gamma":
            shape, x = mean / self.spread, self.actual / self.spread
            return float(special.gammainc(shape, x)), float(special.gammaincc(shape, x))
        sigma = np.sqrt(np.log1p(self.spread / mean))
        z = np.log(self.actual / mean) / sigma + sigma / 2
        return float(special.ndtr(z)), float(special.ndtr(-z))
