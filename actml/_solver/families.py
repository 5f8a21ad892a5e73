"""Error families. Throughout, y has variance ``dispersion * variance(mean) / weight``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import special, stats

from actml._pickles import earlier_name
from actml._solver.likelihood import Likelihood, Outcomes, gamma_likelihood, tweedie_likelihood
from actml._types import Floats, Mask
from actml.distributions import Tweedie
from actml.distributions._deviance import power_deviance


class Family(ABC):
    """A variance function and, unless it is a quasi-likelihood, a distribution."""

    name: ClassVar[str]
    support: ClassVar[str] = "a number"
    # The first is the default.
    links: ClassVar[tuple[str, ...]] = ("log", "identity", "sqrt", "inverse", "inverse_squared")
    estimates_dispersion: ClassVar[bool] = True
    is_count: ClassVar[bool] = False  # weight times y is a whole number
    mean_range: ClassVar[tuple[float, float]] = (0.0, np.inf)

    @abstractmethod
    def variance(self, mean: Any) -> Any:
        """Return the variance function."""

    @abstractmethod
    def variance_slope(self, mean: Floats) -> Floats:
        """Return the variance function's derivative."""

    @abstractmethod
    def loss(self, y: Floats, mean: Floats) -> Floats:
        """Return half the unit deviance, up to terms in y alone."""

    def unit_deviance(self, y: Floats, mean: Floats) -> Floats:
        """Return each row's deviance at unit weight."""
        return np.maximum(2 * (self.loss(y, mean) - self.loss(y, y)), 0)

    def supports(self, y: Floats) -> Mask:
        """Tell which values the family can produce."""
        return y >= 0

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood at the dispersion that maximises it, if there is one."""
        return Likelihood(np.nan, np.nan)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of y or, for a count family, of weight times y."""
        raise ValueError(
            f"this {self.name} model states a mean and a variance but no distribution; fit a "
            "poisson, negative_binomial or gamma model, or a tweedie with a power between 1 and 2"
        )


@dataclass(frozen=True)
class PowerVariance(Family):
    """The quasi-likelihood with variance ``mean**power``."""

    power: float
    name = "tweedie"

    def variance(self, mean: Any) -> Any:
        """Return the mean to the power."""
        return mean**self.power

    def variance_slope(self, mean: Floats) -> Floats:
        """Return the variance function's derivative."""
        return self.power * mean ** (self.power - 1) if self.power else np.zeros_like(mean)

    def loss(self, y: Floats, mean: Floats) -> Floats:
        """Return half the unit deviance, up to terms in y alone."""
        p = self.power
        if p == 0:
            return (y - mean) ** 2 / 2
        if p == 1:
            return mean - special.xlogy(y, mean)
        if p == 2:
            return np.log(mean) + y / mean
        return mean ** (1 - p) * (mean / (2 - p) - y / (1 - p))

    def unit_deviance(self, y: Floats, mean: Floats) -> Floats:
        """Return each row's deviance at unit weight."""
        return power_deviance(y, mean, self.power)


@dataclass(frozen=True)
class NormalFamily(PowerVariance):
    """Constant variance."""

    power: float = 0.0
    name = "normal"
    links = ("identity", "log", "sqrt", "inverse")
    mean_range = (-np.inf, np.inf)

    def supports(self, y: Floats) -> Mask:
        """Allow every number."""
        return np.isfinite(y)

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood, which peaks at a dispersion of the mean deviance."""
        return _saddle_point_likelihood(self, outcomes, deviance)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of y."""
        return stats.norm(mean, np.sqrt(dispersion / weight))


@dataclass(frozen=True)
class QuasiPoissonFamily(PowerVariance):
    """Variance in proportion to the mean. Only the mean need be positive."""

    power: float = 1.0
    name = "quasi_poisson"

    def supports(self, y: Floats) -> Mask:
        """Allow every number."""
        return np.isfinite(y)


@dataclass(frozen=True)
class PoissonFamily(PowerVariance):
    """Claim counts."""

    power: float = 1.0
    name = "poisson"
    support = "0 or more (family='quasi_poisson' allows negative values)"
    estimates_dispersion = False
    is_count = True

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood of the counts."""

        def saturated(y: Floats, weight: Floats) -> Floats:
            count = y * weight
            return count * np.log(count) - count - special.gammaln(count + 1)

        return _count_likelihood(saturated, outcomes, deviance)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of the count."""
        return stats.poisson(mean * weight)


@dataclass(frozen=True)
class CompoundPoissonFamily(PowerVariance):
    """The Tweedie with a power between 1 and 2."""

    support = "0 or more (net recoveries off their claims, or floor them at 0)"

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood, the mass at zero included."""
        return tweedie_likelihood(outcomes.claims, self.power, deviance)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of y."""
        return Tweedie(mean, self.power, dispersion / weight)


@dataclass(frozen=True)
class PositivePower(PowerVariance):
    """A power of 2 or more, which leaves no mass at zero."""

    support = "above 0 (keep the rows with a claim, or use a Tweedie power between 1 and 2)"

    def supports(self, y: Floats) -> Mask:
        """Allow positive numbers."""
        return y > 0


@dataclass(frozen=True)
class GammaFamily(PositivePower):
    """Claim sizes with a constant coefficient of variation."""

    power: float = 2.0
    name = "gamma"

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood at the best shape."""
        return gamma_likelihood(outcomes.claims, deviance)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of y."""
        return stats.gamma(weight / dispersion, scale=mean * dispersion / weight)


@dataclass(frozen=True)
class InverseGaussianFamily(PositivePower):
    """Claim sizes with a longer tail than the gamma's."""

    power: float = 3.0
    name = "inverse_gaussian"

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood, which peaks at a dispersion of the mean deviance."""
        return _saddle_point_likelihood(self, outcomes, deviance)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of y."""
        return stats.invgauss(mean * dispersion / weight, scale=weight / dispersion)


@dataclass(frozen=True)
class BinomialFamily(Family):
    """The share of successes in `weight` trials."""

    name = "binomial"
    support = "between 0 and 1 (for counts of successes, give the trials as exposure)"
    links = ("logit", "probit", "cloglog", "log", "identity")
    estimates_dispersion = False
    is_count = True
    mean_range = (0.0, 1.0)

    def variance(self, mean: Any) -> Any:
        """Return the variance of one trial."""
        return mean * (1 - mean)

    def variance_slope(self, mean: Floats) -> Floats:
        """Return the variance function's derivative."""
        return 1 - 2 * mean

    def loss(self, y: Floats, mean: Floats) -> Floats:
        """Return the cross-entropy."""
        return -special.xlogy(y, mean) - special.xlog1py(1 - y, -mean)

    def supports(self, y: Floats) -> Mask:
        """Allow shares."""
        return (y >= 0) & (y <= 1)

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood of the successes."""

        def saturated(y: Floats, trials: Floats) -> Floats:
            ways = -np.log1p(trials) - special.betaln(trials * y + 1, trials * (1 - y) + 1)
            return ways - trials * self.loss(y, y)

        return _count_likelihood(saturated, outcomes, deviance)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of the number of successes."""
        if not np.allclose(weight, weight.round(), rtol=1e-9, atol=0):
            raise ValueError("a binomial distribution needs whole numbers as exposure and weights")
        return stats.binom(weight.round(), mean)


@dataclass(frozen=True)
class NegativeBinomialFamily(Family):
    """Counts of variance ``mean + mean**2 / theta``, summed over `weight` independent units."""

    theta: float
    name = "negative_binomial"
    support = "0 or more"
    estimates_dispersion = False
    is_count = True

    def variance(self, mean: Any) -> Any:
        """Return the variance of one unit."""
        return mean * (1 + mean / self.theta)

    def variance_slope(self, mean: Floats) -> Floats:
        """Return the variance function's derivative."""
        return 1 + 2 * mean / self.theta

    def loss(self, y: Floats, mean: Floats) -> Floats:
        """Return half the unit deviance, up to terms in y alone."""
        return (y + self.theta) * np.log1p(mean / self.theta) - special.xlogy(y, mean / self.theta)

    def likelihood(self, outcomes: Outcomes, deviance: float) -> Likelihood:
        """Return the log-likelihood of the counts."""

        def saturated(y: Floats, weight: Floats) -> Floats:
            count, size = weight * y, weight * self.theta
            ways = -np.log(count + size) - special.betaln(size, count + 1)
            return ways - weight * self.loss(y, y)

        return _count_likelihood(saturated, outcomes, deviance)

    def distribution(self, mean: Floats, weight: Floats, dispersion: float) -> Any:
        """Return the distribution of the count."""
        return stats.nbinom(weight * self.theta, self.theta / (self.theta + mean))


def tweedie_family(power: float) -> PowerVariance:
    """Return the family with a power of 0, or of 1 or more."""
    if power in (0, 2, 3):
        return {0: NormalFamily(), 2: GammaFamily(), 3: InverseGaussianFamily()}[int(power)]
    if power == 1:
        return QuasiPoissonFamily()
    return CompoundPoissonFamily(power) if power < 2 else PositivePower(power)


def _count_likelihood(saturated: Any, outcomes: Outcomes, deviance: float) -> Likelihood:
    """Go from the log mass that a count has at its own mean, which for a count of 0 is 0."""
    return Likelihood(float(outcomes.claims.sum(saturated)) - deviance / 2, 1.0)


def _saddle_point_likelihood(family: Family, outcomes: Outcomes, deviance: float) -> Likelihood:
    """Return the likelihood of the two families whose saddle-point density is exact."""
    if deviance == 0:
        return Likelihood(np.inf, 0.0)
    dispersion = deviance / outcomes.n_rows
    logs = outcomes.sum(lambda y, w: np.log(2 * np.pi * dispersion * family.variance(y) / w))
    return Likelihood(-(logs + outcomes.n_rows) / 2, dispersion)


if not TYPE_CHECKING:  # or a type checker would allow any name
    __getattr__ = partial(earlier_name, __name__)
