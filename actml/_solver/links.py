"""Link functions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from actml._types import Floats


@dataclass(frozen=True)
class Link(ABC):
    """The map from a mean to the linear predictor."""

    name: str

    # Whether the linear predictor is a pure number, which runs to infinity as the mean nears 0.
    is_unit_free = True

    @property
    def multiplies(self) -> bool:
        """Whether a coefficient is the log of a factor, on the mean or on its odds."""
        return self.name in ("log", "logit")

    @abstractmethod
    def __call__(self, mean: Any) -> Any:
        """Return the linear predictor."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the mean, which is NaN where the link gives none."""

    @abstractmethod
    def slopes(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean, held just inside its range, and its first two derivatives."""

    def over(self, duration: Floats | None) -> "Link":
        """Return the link for rows that last so long, which for most links is no different."""
        return self


class _Log(Link):
    def __call__(self, mean: Any) -> Any:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def slopes(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(np.maximum(eta, -700))
        return mean, mean, mean


class _Logit(Link):
    def __call__(self, mean: Any) -> Any:
        return special.logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def slopes(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = special.expit(eta.clip(-700, 36))
        slope = mean * (1 - mean)
        return mean, slope, slope * (1 - 2 * mean)


class _Probit(Link):
    def __call__(self, mean: Any) -> Any:
        return special.ndtri(mean)

    def mean(self, eta: Floats) -> Floats:
        return special.ndtr(eta)

    def slopes(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        eta = eta.clip(-37, 8)
        slope = np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
        return special.ndtr(eta), slope, -eta * slope


class _ComplementaryLogLog(Link):
    def __call__(self, mean: Any) -> Any:
        return np.log(-np.log1p(-mean))

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-np.exp(eta))

    def slopes(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        hazard = np.exp(eta.clip(-700, 3.5))
        slope = hazard * np.exp(-hazard)
        return -np.expm1(-hazard), slope, slope * (1 - hazard)


@dataclass(frozen=True)
class _Power(Link):
    exponent: float
    is_unit_free = False

    def __call__(self, mean: Any) -> Any:
        return mean**self.exponent

    def mean(self, eta: Floats) -> Floats:
        if abs(self.exponent) == 1:
            return eta**self.exponent
        return np.where(eta > 0, eta, np.nan) ** (1 / self.exponent)

    def slopes(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        if self.exponent == 1:
            return eta, np.ones_like(eta), np.zeros_like(eta)
        mean = self.mean(eta)
        slope = mean / (self.exponent * eta)
        return mean, slope, slope * (1 / self.exponent - 1) / eta


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        _Log("log"),
        _Power("identity", 1.0),
        _Power("sqrt", 0.5),
        _Power("inverse", -1.0),
        _Power("inverse_squared", -2.0),
        _Logit("logit"),
        _Probit("probit"),
        _ComplementaryLogLog("cloglog"),
    )
}
