"""Distributions of the number of claims."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from actml._arguments import number, numbers, probabilities
from actml._types import Floats
from actml.distributions._parameters import Parameters

_MOST_CLAIMS = 2**24


class ClaimCount(Parameters, ABC):
    """What every distribution of counts can do."""

    def mean(self) -> float:
        """Return the mean."""
        return self._moments()[0]

    def var(self) -> float:
        """Return the variance."""
        return self._moments()[1]

    @abstractmethod
    def pmf(self, k: ArrayLike) -> Any:
        """Return the probability of exactly k claims."""

    def thin(self, probability: float) -> Self:
        """Return the count of the claims that each pass a retention with this probability."""
        return self._thinned(number("probability", probability, "probability"))

    def ph_mean(self, r: float) -> float:
        """Return the mean under the proportional-hazards load: the sum over k of P(N > k) ** r."""
        r = number("r", r, "share")
        return float(np.sum(self._survivals(1e-16 ** (1 / r)) ** r))

    def _doubled(self, size: int) -> int:
        """Return twice as many claims to sum over, within the limit."""
        if 2 * size > _MOST_CLAIMS:
            raise ValueError(
                f"{self!r} would have to be summed over more than {_MOST_CLAIMS:,} claims, "
                "which is the limit; check its parameters, or count only the claims over a "
                "threshold with thin()"
            )
        return 2 * size

    @abstractmethod
    def _survivals(self, least: float) -> Floats:
        """Return P(N > k) from k = 0 until it is at most `least`."""

    @abstractmethod
    def _moments(self) -> tuple[float, float]:
        """Return the mean and the variance."""

    @abstractmethod
    def _thinned(self, probability: float) -> Self:
        """Do the work of `thin`, for a probability that has been checked."""

    @abstractmethod
    def _pgf(self, z: Any) -> Any:
        """Return E[z ** N], for complex z in the unit disc."""


def check_overdispersed(name: str, mu: float, variance: float) -> None:
    """Refuse a mean and a variance that no mixture of Poissons has."""
    mu = number("mu", mu, "not negative")
    if number("variance", variance, "not negative") < mu or mu == 0 < variance:
        raise ValueError(
            f"no {name} has mean {mu:g} and variance {variance:g}; "
            "for a variance below the mean, use Binomial"
        )


class _ScipyCount(ClaimCount):
    """A count whose probabilities SciPy computes."""

    def pmf(self, k: ArrayLike) -> Any:
        """Return the probability of exactly k claims."""
        return self._scipy().pmf(numbers("k", k, "finite"))

    def _survivals(self, least: float) -> Floats:
        size, sf = 64, self._scipy().sf
        while sf(size - 1) > least:
            size = self._doubled(size)
        return sf(np.arange(size))

    @abstractmethod
    def _scipy(self) -> Any:
        """Return SciPy's frozen distribution."""


@dataclass(frozen=True, eq=False)
class Poisson(_ScipyCount):
    """A Poisson number of claims, whose variance is its mean.

    Every count has the methods `mean`, `var`, `pmf`, `thin` and `ph_mean`.

    Parameters
    ----------
    mu : float
        The mean.

    Examples
    --------
    >>> Poisson(1000).thin(0.02)
    Poisson(mu=20.0)
    >>> round(Poisson(100).ph_mean(0.95), 2)
    100.47
    """

    mu: float

    def __post_init__(self) -> None:
        number("mu", self.mu, "not negative")

    def _moments(self) -> tuple[float, float]:
        return float(self.mu), float(self.mu)

    def _scipy(self) -> Any:
        return stats.poisson(self.mu)

    def _thinned(self, probability: float) -> Self:
        return self._replace(mu=self.mu * probability)

    def _pgf(self, z: Any) -> Any:
        return np.exp(self.mu * (z - 1))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(_ScipyCount):
    """A Poisson number of claims whose mean is itself gamma.

    Parameters
    ----------
    mu, variance : float
        The mean, and the variance, which is at least as large.

    Examples
    --------
    >>> NegativeBinomial(mu=10, variance=12).thin(0.5)
    NegativeBinomial(mu=5.0, variance=5.5)
    """

    mu: float
    variance: float

    def __post_init__(self) -> None:
        check_overdispersed("negative binomial", self.mu, self.variance)

    @classmethod
    def from_power(cls, mu: float, q: float, p: float) -> Self:
        """Return the count whose variance over its mean is ``1 + mu ** p / q``.

        These are Venter's forms ("Mortality Trend Models", 2011), for counts of different sizes
        that share a q: NB1 has p = 0, NB2 has p = 1 and NB3 has p = 0.5.

        Examples
        --------
        >>> NegativeBinomial.from_power(100, q=5, p=0.5)
        NegativeBinomial(mu=100.0, variance=300.0)
        """
        mu, q = number("mu", mu, "positive"), number("q", q, "positive")
        return cls(mu, mu * (1 + mu ** number("p", p, "finite") / q))

    @property
    def _beta(self) -> float:
        """The variance over the mean, less 1."""
        return (self.variance - self.mu) / self.mu if self.mu else 0.0

    def _moments(self) -> tuple[float, float]:
        return float(self.mu), float(self.variance)

    def _scipy(self) -> Any:
        if self._beta < 1e-8:  # where 1 / (1 + beta) is further out than the Poisson is
            return stats.poisson(self.mu)
        return stats.nbinom(self.mu / self._beta, 1 / (1 + self._beta))

    def _thinned(self, probability: float) -> Self:
        mu = self.mu * probability
        return self._replace(mu=mu, variance=mu * (1 + probability * self._beta))

    def _pgf(self, z: Any) -> Any:
        if self._beta == 0:
            return Poisson(self.mu)._pgf(z)
        return np.exp(-self.mu / self._beta * special.log1p(self._beta * (1 - z)))


@dataclass(frozen=True, eq=False)
class Binomial(_ScipyCount):
    """The number of claims from risks that each have at most one.

    Parameters
    ----------
    risks : int
        How many independent risks there are.
    probability : float
        Each one's chance of a claim.

    Examples
    --------
    >>> Binomial(risks=3000, probability=0.2).var()
    480.0
    """

    risks: int
    probability: float

    def __post_init__(self) -> None:
        if not number("risks", self.risks, "positive").is_integer():
            raise ValueError(f"risks must be a whole number, not {self.risks!r}")
        number("probability", self.probability, "probability")

    def _moments(self) -> tuple[float, float]:
        mean = float(self.risks * self.probability)
        return mean, mean * (1 - self.probability)

    def _scipy(self) -> Any:
        return stats.binom(int(self.risks), self.probability)

    def _thinned(self, probability: float) -> Self:
        return self._replace(probability=self.probability * probability)

    def _pgf(self, z: Any) -> Any:
        log = special.log1p(self.probability * (z - 1) + 0j)
        return np.exp(self.risks * log.real + 1j * (self.risks * log.imag))


@dataclass(frozen=True, eq=False)
class TabulatedCount(ClaimCount):
    """Any distribution of counts, such as a mixture of others.

    Parameters
    ----------
    probabilities : array-like
        The probabilities of 0, 1, 2 and more claims, which add to 1 within 0.00001.

    Examples
    --------
    >>> TabulatedCount([0.5, 0.25, 0.25]).mean()
    0.75
    """

    probabilities: Any

    def __post_init__(self) -> None:
        _ = self._table  # which checks it

    def pmf(self, k: ArrayLike) -> Any:
        """Return the probability of exactly k claims."""
        k, table = numbers("k", k, "finite"), self._table
        return np.where(k % 1 == 0, np.interp(k, np.arange(len(table)), table, 0, 0), 0)[()]

    @cached_property
    def _table(self) -> Floats:
        return probabilities("probabilities", self.probabilities, slack=1e-5)

    def _survivals(self, least: float) -> Floats:
        return np.append(np.cumsum(self._table[:0:-1])[::-1], 0)

    def _moments(self) -> tuple[float, float]:
        counts = np.arange(len(self._table))
        mean = float(self._table @ counts)
        return mean, float(self._table @ (counts - mean) ** 2)

    def _thinned(self, probability: float) -> Self:
        thinned = self._table[-1:].copy()
        for mass in self._table[-2::-1]:  # Horner's rule, on the polynomial 1 - p + p z
            thinned = np.convolve(thinned, [1 - probability, probability])
            thinned[0] += mass
        return self._replace(probabilities=thinned)

    def _pgf(self, z: Any) -> Any:
        return np.polynomial.polynomial.polyval(z, self._table)
