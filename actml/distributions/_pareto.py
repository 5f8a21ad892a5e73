"""The Pareto curves: three ways to write one family, whose excess over any point stays in it."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import exprel

from actml._arguments import number
from actml._types import Floats
from actml.distributions._severity import Severity


class _ParetoFamily(Severity):
    """A curve whose excess y over its threshold survives with (1 + xi y / sigma) ** (-1 / xi)."""

    @property
    @abstractmethod
    def _xi_sigma(self) -> tuple[float, float]:
        """The shape xi and the scale sigma."""

    def _logsf(self, x: Floats) -> Floats:
        xi, sigma = self._xi_sigma
        return -_hazard(xi, (x - self._start) / sigma)

    def _logpdf(self, x: Floats) -> Floats:
        xi, sigma = self._xi_sigma
        return (1 + xi) * self._logsf(x) - np.log(sigma)

    def _inverse(self, logsf: Floats) -> Floats:
        xi, sigma = self._xi_sigma
        return self._start + sigma * (np.expm1(-xi * logsf) / xi if xi else -logsf)

    def _closed_form(self, retention: Floats, limit: Floats, order: int) -> tuple[Floats, Floats]:
        xi, sigma = self._xi_sigma
        scale = sigma + xi * (retention - self._start)
        values, terms = _unit_limited_moment(xi, limit / scale, order)
        factor = np.exp(self._logsf(retention)) * scale**order
        return factor * values, factor * terms


def _hazard(xi: float, y: Floats) -> Floats:
    return np.log1p(np.maximum(xi * y, -1)) / xi if xi else y


def _unit_limited_moment(xi: float, limit: Floats, order: int) -> tuple[Floats, Floats]:
    """Return limited moments at scale 1, and the sizes of their terms.

    The textbook forms divide by zero at alpha = 1 / xi = 1 and 2. These, in exprel, do not.
    """
    hazard = _hazard(xi, limit)
    first = hazard * exprel((xi - 1) * hazard)
    if order == 1:
        added, taken = first, np.zeros_like(first)
    elif order > 2:
        added = taken = np.full_like(first, np.nan)
    elif abs(xi) < 0.25:
        edge = limit * np.exp((xi - 1) * hazard)
        added, taken = 2 * first / (1 - 2 * xi), 2 * edge / (1 - 2 * xi)
    else:
        added, taken = 2 * hazard * exprel((2 * xi - 1) * hazard) / xi, 2 * first / xi
    whole = math.factorial(order) / np.prod(1 - xi * np.arange(1, order + 1))
    unlimited = np.isinf(hazard)
    terms = np.abs(added) + np.abs(taken)
    return np.where(unlimited, whole, added - taken), np.where(unlimited, whole, terms)


@dataclass(frozen=True, eq=False, repr=False)
class Pareto(_ParetoFamily):
    r"""The single-parameter Pareto: :math:`S(x) = (\theta / x)^\alpha` above the threshold.

    The methods are those of `Severity`.

    Parameters
    ----------
    alpha : float
        The tail index. Moments of this order and above are infinite.
    threshold : float
        The smallest claim, :math:`\theta`.
    alpha_variance : float, default=0.0
        How uncertain alpha is. `LayerCredibility` reads it; the curve's own methods do not.

    References
    ----------
    Clark, "Credibility for a Tower of Excess Layers", CAS E-Forum, Winter 2011, section 3.1.

    Examples
    --------
    >>> Pareto(alpha=1.5, threshold=5e5).layer_moment([5e5, 1e6], [5e5, 1e6]).round()
    array([292893., 207107.])
    """

    alpha: float
    threshold: float
    alpha_variance: float = 0.0

    _ESTIMATED: ClassVar = {"alpha": "positive"}

    def __post_init__(self) -> None:
        number("threshold", self.threshold, "positive")
        number("alpha_variance", self.alpha_variance, "not negative")
        super().__post_init__()

    @property
    def _xi_sigma(self) -> tuple[float, float]:
        return 1 / float(self.alpha), float(self.threshold) / float(self.alpha)

    @property
    def _tail_index(self) -> float:
        return self.alpha

    def _raised(self, r: float) -> Severity:
        return Pareto(r * self.alpha, self.threshold)

    def _covariance(self) -> Floats | None:
        return np.array([[self.alpha_variance]], dtype=float) if self.alpha_variance else None

    def _with_covariance(self, covariance: Floats) -> Self:
        return self._replace(alpha_variance=covariance.item())


@dataclass(frozen=True, eq=False, repr=False)
class Lomax(_ParetoFamily):
    r"""The two-parameter Pareto: :math:`S(x) = (1 + x / \theta)^{-\alpha}`, from the ground up.

    It is ``scipy.stats.lomax(alpha, scale=scale)``. The methods are those of `Severity`.

    Parameters
    ----------
    alpha : float
        The tail index. Moments of this order and above are infinite.
    scale : float
        The scale, :math:`\theta`.
    covariance : 2 x 2 array-like, optional
        The covariance of alpha and scale, for `LayerCredibility`. Without it they count as known.

    Examples
    --------
    >>> Lomax(alpha=3, scale=2000).mean_excess([0, 1000]).round()
    array([1000., 1500.])
    """

    alpha: float
    scale: float
    covariance: Any = None

    _ESTIMATED: ClassVar = {"alpha": "positive", "scale": "positive"}

    @property
    def _xi_sigma(self) -> tuple[float, float]:
        return 1 / float(self.alpha), float(self.scale) / float(self.alpha)

    @property
    def _tail_index(self) -> float:
        return self.alpha

    def _raised(self, r: float) -> Severity:
        return Lomax(r * self.alpha, self.scale)


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedPareto(_ParetoFamily):
    r"""The curve of extreme-value theory: :math:`S(x) = (1 + \xi (x - u) / \sigma)^{-1/\xi}`.

    It is ``scipy.stats.genpareto(shape, threshold, scale)``. The methods are those of `Severity`.

    Parameters
    ----------
    shape : float
        :math:`\xi`: 1 / alpha for a Pareto tail, 0 for an exponential one, and below 0 for a curve
        with a largest claim.
    scale : float
        The scale, :math:`\sigma`.
    threshold : float, default=0.0
        The smallest claim, :math:`u`.
    covariance : 2 x 2 array-like, optional
        The covariance of shape and scale, for `LayerCredibility`. Without it they count as known.

    Examples
    --------
    >>> GeneralizedPareto(shape=0.5, scale=100, threshold=1000).mean()
    1200.0
    """

    shape: float
    scale: float
    threshold: float = 0.0
    covariance: Any = None

    _ESTIMATED: ClassVar = {"shape": "finite", "scale": "positive"}

    @property
    def _xi_sigma(self) -> tuple[float, float]:
        # So small a shape changes no digit, and a product with it could underflow.
        return float(self.shape) if abs(self.shape) > 1e-30 else 0.0, float(self.scale)

    @property
    def _end(self) -> float:
        xi, sigma = self._xi_sigma
        return self._start - sigma / xi if xi < 0 else np.inf

    @property
    def _tail_index(self) -> float:
        xi = self._xi_sigma[0]
        return 1 / xi if xi > 0 else np.inf

    def _raised(self, r: float) -> Severity:
        return GeneralizedPareto(self.shape / r, self.scale / r, self.threshold)
