"""Curves from the ground up whose partial moments are special functions."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from actml._types import Floats
from actml.distributions._severity import Severity


class _GroundUp(Severity):
    """A curve that builds a layer's moments from E[X^k; X <= x] and E[X^k; X > x]."""

    @abstractmethod
    def _partial_moments(self, x: Floats, k: int) -> tuple[Floats, Floats]:
        """Return E[X^k; X <= x] and E[X^k; X > x]."""

    def _closed_form(self, retention: Floats, limit: Floats, order: int) -> tuple[Floats, Floats]:
        top = retention + limit
        values = np.where(np.isinf(limit), 0, np.exp(order * np.log(limit) + self._logsf(top)))
        terms = values.copy()
        for k in range(order + 1):
            below_bottom, above_bottom = self._partial_moments(retention, k)
            below_top, above_top = self._partial_moments(top, k)
            # Of two equal differences, the one between smaller numbers keeps more digits.
            within = np.where(
                below_top < above_bottom, below_top - below_bottom, above_bottom - above_top
            )
            factor = math.comb(order, k) * (-retention) ** (order - k)
            values += factor * within
            terms += np.abs(factor) * np.minimum(below_top, above_bottom)
        return values, terms


def _far_gamma_logsf(shape: float, y: Floats) -> Floats:
    """Return log Q(shape, y) by Legendre's continued fraction, which is quick far in the tail."""
    fraction = np.zeros_like(y)
    for j in range(12, 0, -1):
        fraction = j * (j - shape) / (y + 2 * j + 1 - shape - fraction)
    return shape * np.log(y) - y - special.gammaln(shape) - np.log(y + 1 - shape - fraction)


def _split_gamma(whole: float, shape: float, x: Floats) -> tuple[Floats, Floats]:
    return whole * special.gammainc(shape, x), whole * special.gammaincc(shape, x)


@dataclass(frozen=True, eq=False, repr=False)
class Lognormal(_GroundUp):
    r"""Claims whose log is normal: :math:`S(x) = \Phi((\mu - \ln x) / \sigma)`.

    It is ``scipy.stats.lognorm(sigma, scale=exp(mu))``. The methods are those of `Severity`.

    Parameters
    ----------
    mu, sigma : float
        The mean and the standard deviation of the log of a claim.
    covariance : 2 x 2 array-like, optional
        The covariance of mu and sigma, for `LayerCredibility`. Without it they count as known.

    Examples
    --------
    >>> Lognormal(mu=8.8123226, sigma=2.1482831).limited_moment([2.5e5, 2e6]).round()
    array([33205., 54764.])
    """

    mu: float
    sigma: float
    covariance: Any = None

    _ESTIMATED: ClassVar = {"mu": "finite", "sigma": "positive"}

    def _z(self, x: Floats) -> Floats:
        return (np.log(x) - self.mu) / self.sigma

    def _logsf(self, x: Floats) -> Floats:
        return special.log_ndtr(-self._z(x))

    def _logpdf(self, x: Floats) -> Floats:
        spread = np.log(x * self.sigma * np.sqrt(2 * np.pi))
        return np.where(x > 0, -(self._z(x) ** 2) / 2 - spread, -np.inf)

    def _inverse(self, logsf: Floats) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri_exp(logsf))

    def _partial_moments(self, x: Floats, k: int) -> tuple[Floats, Floats]:
        log_whole, z = k * self.mu + (k * self.sigma) ** 2 / 2, self._z(x) - k * self.sigma
        return np.exp(log_whole + special.log_ndtr(z)), np.exp(log_whole + special.log_ndtr(-z))


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(_GroundUp):
    r"""Claims with a density proportional to :math:`x^{a-1} e^{-x/\theta}`.

    It is ``scipy.stats.gamma(shape, scale=scale)``. The methods are those of `Severity`.

    Parameters
    ----------
    shape, scale : float
        :math:`a` and :math:`\theta`. The mean is their product.
    covariance : 2 x 2 array-like, optional
        The covariance of shape and scale, for `LayerCredibility`. Without it they count as known.

    Examples
    --------
    >>> print(Gamma(shape=2, scale=500).loss_elimination_ratio(250).round(3))
    0.242
    """

    shape: float
    scale: float
    covariance: Any = None

    _ESTIMATED: ClassVar = {"shape": "positive", "scale": "positive"}

    def _logsf(self, x: Floats) -> Floats:
        y = np.asarray(x / self.scale)
        logsf = np.asarray(np.log(special.gammaincc(self.shape, y)))
        # Near 1 the function's complement has more digits, and far out only its log exists.
        near, far = logsf > -0.01, (logsf < -600) & np.isfinite(y)
        logsf[near] = np.log1p(-special.gammainc(self.shape, y[near]))
        if far.any():
            logsf[far] = _far_gamma_logsf(self.shape, y[far])
        return logsf

    def _logpdf(self, x: Floats) -> Floats:
        y = x / self.scale
        constant = special.gammaln(self.shape) + np.log(self.scale)
        return special.xlogy(self.shape - 1, y) - y - constant

    def _inverse(self, logsf: Floats) -> Floats:
        low = special.gammaincinv(self.shape, -np.expm1(logsf))
        high = special.gammainccinv(self.shape, np.exp(logsf))
        return self.scale * np.where(logsf > -0.5, low, high)

    def _partial_moments(self, x: Floats, k: int) -> tuple[Floats, Floats]:
        whole = float(self.scale) ** k * special.poch(self.shape, k)
        return _split_gamma(whole, self.shape + k, x / self.scale)


@dataclass(frozen=True, eq=False, repr=False)
class Weibull(_GroundUp):
    r"""Claims with :math:`S(x) = \exp(-(x / \theta)^\tau)`.

    It is ``scipy.stats.weibull_min(shape, scale=scale)``. The methods are those of `Severity`.

    Parameters
    ----------
    shape, scale : float
        :math:`\tau` and :math:`\theta`. A shape below 1 has a longer tail than the exponential.
    covariance : 2 x 2 array-like, optional
        The covariance of shape and scale, for `LayerCredibility`. Without it they count as known.

    Examples
    --------
    >>> round(Weibull(shape=0.2537062505, scale=454.82609).mean())
    10000
    """

    shape: float
    scale: float
    covariance: Any = None

    _ESTIMATED: ClassVar = {"shape": "positive", "scale": "positive"}

    def _logsf(self, x: Floats) -> Floats:
        return -((x / self.scale) ** self.shape)

    def _logpdf(self, x: Floats) -> Floats:
        rise = special.xlogy(self.shape - 1, x / self.scale)
        return np.log(self.shape / self.scale) + rise + self._logsf(x)

    def _inverse(self, logsf: Floats) -> Floats:
        return self.scale * np.abs(logsf) ** (1 / self.shape)

    def _partial_moments(self, x: Floats, k: int) -> tuple[Floats, Floats]:
        shape = 1 + k / self.shape
        whole = np.exp(k * np.log(self.scale) + special.gammaln(shape))
        return _split_gamma(whole, shape, -self._logsf(x))

    def _raised(self, r: float) -> Severity:
        return Weibull(self.shape, self.scale * r ** (-1 / self.shape))


@dataclass(frozen=True, eq=False, repr=False)
class Burr(_GroundUp):
    r"""Claims with :math:`S(x) = (1 + (x / \theta)^\gamma)^{-\alpha}`.

    It is ``scipy.stats.burr12(gamma, alpha, scale=scale)``. The methods are those of `Severity`.

    Parameters
    ----------
    alpha, gamma, scale : float
        :math:`\alpha`, :math:`\gamma` and :math:`\theta`. The tail index is alpha times gamma.
    covariance : 3 x 3 array-like, optional
        The covariance of those three, for `LayerCredibility`. Without it they count as known.

    References
    ----------
    Ismail and Ahmad Anuar, "Deductibles, Policy Limits, and Reinsurance", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> curve = Burr(alpha=3.778263226, gamma=1.516886923, scale=86426.43339)
    >>> print(curve.ph_transform(0.95).layer_moment(1e5, 2e5).round(2))
    2033.77
    """

    alpha: float
    gamma: float
    scale: float
    covariance: Any = None

    _ESTIMATED: ClassVar = {"alpha": "positive", "gamma": "positive", "scale": "positive"}

    @property
    def _tail_index(self) -> float:
        return self.alpha * self.gamma

    def _log_odds(self, x: Floats) -> Floats:
        return self.gamma * np.log(x / self.scale)

    def _logsf(self, x: Floats) -> Floats:
        return self.alpha * special.log_expit(-self._log_odds(x))

    def _logpdf(self, x: Floats) -> Floats:
        rise = special.xlogy(self.gamma - 1, x / self.scale)
        return np.log(self._tail_index / self.scale) + rise + (1 + 1 / self.alpha) * self._logsf(x)

    def _inverse(self, logsf: Floats) -> Floats:
        fall = logsf / self.alpha
        return self.scale * np.exp((np.log(np.abs(np.expm1(fall))) - fall) / self.gamma)

    def _partial_moments(self, x: Floats, k: int) -> tuple[Floats, Floats]:
        a, b, log_odds = 1 + k / self.gamma, self.alpha - k / self.gamma, self._log_odds(x)
        whole = float(self.scale) ** k * self.alpha * special.beta(a, b) if b > 0 else np.nan
        # The incomplete beta is taken from its nearer end, whose distance is not rounded away.
        low, distance = log_odds < 0, special.expit(-np.abs(log_odds))
        distance[np.isfinite(log_odds) & (log_odds > 700)] = np.nan
        p, q = np.where(low, a, b), np.where(low, b, a)
        near = special.betainc(p, q, distance)
        far, most = 1 - near, near > 0.9
        far[most] = special.betaincc(p[most], q[most], distance[most])
        return whole * np.where(low, near, far), whole * np.where(low, far, near)

    def _raised(self, r: float) -> Severity:
        return Burr(r * self.alpha, self.gamma, self.scale)
