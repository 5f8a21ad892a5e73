"""Poisson counts whose mean is inverse Gaussian, or generalised inverse Gaussian."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special

from actml._arguments import number, numbers
from actml._types import Floats
from actml.distributions._counts import ClaimCount, Poisson, check_overdispersed

_LARGE = 50  # from here the expansion is as exact as a float


def _debye_polynomials(count: int) -> list[Any]:
    """Return u_k(p) / p^k as polynomials in p^2, by the recurrence of DLMF 10.41.9."""
    p, u, found = Polynomial([0, 1]), Polynomial([1]), []
    for k in range(count):
        found.append(u.coef[k::2])
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return found


_DEBYE = _debye_polynomials(9)


def log_bessel(order: Any, x: Any) -> Any:
    """Return log(K(x) e^x) for the modified Bessel function, at any order; x may be complex.

    K overflows at the orders that counts in the thousands need. There, and for a large x, this is
    Debye's expansion (DLMF 10.41.4) in powers of 1 / sqrt(order^2 + x^2).
    """
    order, x = np.broadcast_arrays(np.abs(order), x)
    radius, series = np.sqrt(order**2 + x**2), np.zeros(())
    with np.errstate(all="ignore"):
        for coef in _DEBYE[::-1]:
            series = np.polynomial.polynomial.polyval((order / radius) ** 2, coef) - series / radius
        excess = order**2 / (radius + x)
        log = np.log(np.sqrt(np.pi / 2 / radius) * series) - excess
        log = np.array(log + order * special.log1p((order + excess) / x))
        small = np.abs(radius) < _LARGE
        exact = np.log(special.kve(order[small], x[small]))
    log[small] = np.where(np.isfinite(exact), exact, log[small])
    return log[()]


def bessel_ratio(r: Any, nu: float) -> Any:
    """Return Venter's c, which is 1 over the mean of the generalised inverse Gaussian."""
    return 1.0 if nu == -0.5 else np.exp(log_bessel(nu, r) - log_bessel(nu + 1, r))


def sichel_log_pmf(k: Any, r: Any, beta: Any, nu: float) -> Any:
    """Return the log of the Sichel's probability of k, which need not be whole."""
    shift = 2 * beta * bessel_ratio(r, nu)
    s = np.sqrt(1 + shift)
    bessels = log_bessel(k + nu, r * s) - log_bessel(nu, r) - r * shift / (1 + s)
    powers = special.xlogy(k, r * shift / 2) - (k + nu) * np.log1p(shift) / 2
    return bessels + powers - special.gammaln(k + 1)


@dataclass(frozen=True, eq=False)
class Sichel(ClaimCount):
    r"""A Poisson number of claims whose mean is generalised inverse Gaussian.

    .. math:: p_j = \frac{(r \beta c)^j K_{j + \nu}(r s)}{s^{j + \nu} j! K_\nu(r)}, \quad
        c = K_\nu(r) / K_{\nu + 1}(r), \quad s^2 = 1 + 2 \beta c,

    with :math:`K` the modified Bessel function (Venter, "Mortality Trend Models", 2011).

    Parameters
    ----------
    r, beta : float
        Their product is the mean. A larger r is nearer the Poisson.
    nu : float
        The shape. -0.5 is the `PoissonInverseGaussian`, and higher values are less skewed.

    Examples
    --------
    >>> Sichel(r=4, beta=1.5, nu=2).pmf([0, 5, 10]).round(4).tolist()
    [0.0175, 0.1193, 0.0436]
    """

    r: float
    beta: float
    nu: float

    def __post_init__(self) -> None:
        number("r", self.r, "positive")
        number("beta", self.beta, "not negative")
        number("nu", self.nu, "finite")

    def pmf(self, k: ArrayLike) -> Any:
        """Return the probability of exactly k claims."""
        k = numbers("k", k, "finite")
        log = sichel_log_pmf(np.abs(k), self.r, self.beta, self.nu)
        return np.where((k >= 0) & (k % 1 == 0), np.exp(log), 0)[()]

    def _survivals(self, least: float) -> Floats:
        size = 64
        # This far out, the tail beyond `size` claims is of the order of `size` times its last term.
        while size < 2 * self.mean() or size * self.pmf(size) > 1e-3 * least:
            size = self._doubled(size)
        return np.append(np.cumsum(self.pmf(np.arange(size, 0, -1)))[::-1], 0)

    def _moments(self) -> tuple[float, float]:
        mu, c = self.r * self.beta, bessel_ratio(self.r, self.nu)
        return float(mu), float(mu * (1 + 2 * self.beta * c * (self.nu + 1) + mu * (c**2 - 1)))

    def _pgf(self, z: Any) -> Any:
        shift = 2 * self.beta * bessel_ratio(self.r, self.nu) * (1 - z)
        s = np.sqrt(1 + shift)
        bessels = log_bessel(self.nu, self.r * s) - log_bessel(self.nu, self.r)
        return np.exp(bessels - self.r * shift / (1 + s) - self.nu * special.log1p(shift) / 2)

    def _thinned(self, probability: float) -> Self:
        return self._replace(beta=self.beta * probability)


@dataclass(frozen=True, eq=False)
class PoissonInverseGaussian(ClaimCount):
    r"""A Poisson number of claims whose mean is inverse Gaussian.

    It is the `Sichel` at :math:`\nu = -1/2`, and is more skewed than the `NegativeBinomial` of the
    same mean and variance.

    Parameters
    ----------
    mu, variance : float
        The mean, and the variance, which is at least as large.

    Examples
    --------
    >>> PoissonInverseGaussian(mu=6, variance=15).pmf([0, 5, 10]).round(4).tolist()
    [0.0183, 0.1181, 0.0415]
    """

    mu: float
    variance: float

    def __post_init__(self) -> None:
        check_overdispersed("Poisson-inverse Gaussian", self.mu, self.variance)

    def pmf(self, k: ArrayLike) -> Any:
        """Return the probability of exactly k claims."""
        return self._same().pmf(k)

    def _same(self) -> ClaimCount:
        if self.variance == self.mu:
            return Poisson(self.mu)
        beta = (self.variance - self.mu) / self.mu
        return Sichel(self.mu / beta, beta, -0.5)

    def _survivals(self, least: float) -> Floats:
        return self._same()._survivals(least)

    def _moments(self) -> tuple[float, float]:
        return float(self.mu), float(self.variance)

    def _thinned(self, probability: float) -> Self:
        mu = self.mu * probability
        return self._replace(mu=mu, variance=mu + probability**2 * (self.variance - self.mu))

    def _pgf(self, z: Any) -> Any:
        return self._same()._pgf(z)
