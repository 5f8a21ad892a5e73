"""The Tweedie distribution with a power between 1 and 2."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from actml._types import Floats
from actml.distributions._deviance import power_deviance
from actml.distributions._draws import check_draws
from actml.distributions._tweedie_series import count_strides, log_series, poisson_mass


class Tweedie:
    r"""A Poisson number of gamma claims: a mass at zero and a density above it.

    With mean :math:`\mu`, power :math:`p` and dispersion :math:`\phi`, the variance is
    :math:`\phi \mu^p`. The claim count has mean :math:`\mu^{2-p} / (\phi (2-p))`, and each claim
    has shape :math:`(2-p)/(p-1)` and scale :math:`\phi (p-1) \mu^{p-1}`. The methods are named
    as in ``scipy.stats``, and broadcast their argument with `mu` and `dispersion`.

    Parameters
    ----------
    mu : array-like
        The mean. A mean of 0 puts all the mass at zero.
    power : float
        Strictly between 1 and 2.
    dispersion : array-like, default=1.0
        For a row with precision weight w, give the model's dispersion over w.

    References
    ----------
    Frees, "Frequency and Severity Models", section 6.3.3.

    Examples
    --------
    >>> losses = Tweedie(mu=300, power=1.5, dispersion=40)
    >>> print(f"{losses.cdf(0):.4f} {losses.logpdf(250):.4f}")
    0.4206 -7.2814
    >>> losses.ppf([0.25, 0.99]).round()
    array([   0., 2007.])
    """

    def __init__(self, mu: ArrayLike, power: float, dispersion: ArrayLike = 1.0) -> None:
        if np.ndim(power) != 0 or not 1 < power < 2:
            raise ValueError(
                f"power must be one number strictly between 1 and 2, not {power!r}; "
                "scipy.stats has the Poisson (power 1) and the gamma (power 2)"
            )
        self.mu = np.asarray(mu, dtype=float)
        self.power = float(power)
        self.dispersion = np.asarray(dispersion, dtype=float)
        if not np.all(np.isfinite(self.mu) & (self.mu >= 0)):
            raise ValueError("mu must be finite and not negative")
        if not np.all(np.isfinite(self.dispersion) & (self.dispersion > 0)):
            raise ValueError("dispersion must be finite and positive")

    def __repr__(self) -> str:
        return f"Tweedie(mu={self.mu}, power={self.power}, dispersion={self.dispersion})"

    def mean(self) -> Any:
        """Return the mean."""
        return self.mu * np.ones_like(self.dispersion)

    def var(self) -> Any:
        """Return the variance."""
        return self.dispersion * self.mu**self.power

    def logpdf(self, y: ArrayLike) -> Any:
        """Return the log density; at zero, the log of the probability of no loss."""
        shape, (x, mu, dispersion) = self._flatten(y)
        out = np.where(np.isnan(x), np.nan, -np.inf)
        rows = (x >= 0) & np.isfinite(x)
        out[rows] = -power_deviance(x[rows], mu[rows], self.power) / (2 * dispersion[rows])
        rows &= x > 0
        log_x = np.log(x[rows])
        log_peak = (2 - self.power) * log_x - np.log((2 - self.power) * dispersion[rows])
        out[rows] += log_series(log_peak, self._claim_shape)[0] - log_x
        return out.reshape(shape)[()]

    def pdf(self, y: ArrayLike) -> Any:
        """Return the density; at zero, the probability of no loss."""
        return np.exp(self.logpdf(y))

    def cdf(self, y: ArrayLike) -> Any:
        """Return the probability of a loss of at most y."""
        shape, columns = self._flatten(y)
        return self._tails(*columns)[0].reshape(shape)[()]

    def sf(self, y: ArrayLike) -> Any:
        """Return the probability of a loss above y, accurate far into the tail."""
        shape, columns = self._flatten(y)
        return self._tails(*columns)[1].reshape(shape)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return the smallest loss whose cumulative probability reaches q."""
        shape, (level, mu, dispersion) = self._flatten(q)
        if not np.all((level >= 0) & (level <= 1)):
            raise ValueError("q must be a probability between 0 and 1, such as 0.99 for 99%")
        out = np.where((level == 1) & (mu > 0), np.inf, 0.0)
        rows = (level > np.exp(-self._claim_count(mu, dispersion))) & (level < 1)
        out[rows] = self._positive_quantile(level[rows], mu[rows], dispersion[rows])
        return out.reshape(shape)[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw losses. `random_state` is a seed or a numpy generator."""
        check_draws(size)
        generator = np.random.default_rng(random_state)
        counts = generator.poisson(self._claim_count(self.mu, self.dispersion), size)
        scale = self._claim_scale(self.mu, self.dispersion)
        return generator.gamma(counts * self._claim_shape, scale)

    @property
    def _claim_shape(self) -> float:
        return (2 - self.power) / (self.power - 1)

    def _claim_count(self, mu: Floats, dispersion: Floats) -> Floats:
        return mu ** (2 - self.power) / (dispersion * (2 - self.power))

    def _claim_scale(self, mu: Floats, dispersion: Floats) -> Floats:
        return dispersion * (self.power - 1) * mu ** (self.power - 1)

    def _flatten(self, values: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
        arrays = np.broadcast_arrays(np.asarray(values, dtype=float), self.mu, self.dispersion)
        return arrays[0].shape, [array.ravel() for array in arrays]

    def _tails(self, y: Floats, mu: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        """Return P(Y <= y) and P(Y > y), summing whichever lies away from the mean."""
        count = self._claim_count(mu, dispersion)
        below = np.select([y < 0, np.isnan(y), y == np.inf], [0, np.nan, 1], np.exp(-count))
        above = np.where(y == 0, -np.expm1(-count), 1 - below)
        inside = (y > 0) & np.isfinite(y) & (mu > 0)

        rows = inside & (y < mu)
        below[rows] += self._mix(special.gammainc, y[rows], mu[rows], dispersion[rows])
        above[rows] = 1 - below[rows]
        rows = inside & (y >= mu)
        above[rows] = self._mix(special.gammaincc, y[rows], mu[rows], dispersion[rows])
        below[rows] = 1 - above[rows]
        return below.clip(0, 1), above.clip(0, 1)

    def _mix(self, gamma_tail: np.ufunc, y: Floats, mu: Floats, dispersion: Floats) -> Floats:
        """Weight a gamma tail by the chance of each claim count, outward from the likeliest."""
        mean_count = self._claim_count(mu, dispersion)
        scaled = y / self._claim_scale(mu, dispersion)
        peak = self._claim_count(y, dispersion)
        centre, stride = np.maximum(peak.round(), 1), count_strides(peak, self._claim_shape)
        total = np.zeros(len(y))
        for count, step in ((centre, stride), (centre - stride, -stride)):
            rows = np.flatnonzero(count >= 1)
            count = count[rows]
            while len(rows):
                term = poisson_mass(count, mean_count[rows])
                term *= gamma_tail(self._claim_shape * count, scaled[rows])
                total[rows] += term
                count = count + step[rows]
                # The centre can be a count so far from y that its term is 0 and the next is not.
                going = (term > 1e-17 * total[rows]) | (np.abs(count - centre[rows]) == 1)
                going &= count >= 1
                rows, count = rows[going], count[going]
        return total * stride

    def _positive_quantile(self, q: Floats, mu: Floats, dispersion: Floats) -> Floats:
        def excess(y: Floats, q: Floats, mu: Floats, dispersion: Floats) -> Floats:
            below, above = self._tails(y, mu, dispersion)
            return np.where(q < 0.5, below - q, (1 - q) - above)

        sd = np.sqrt(dispersion * mu**self.power)
        return positive_quantile(excess, q, mu, sd, (mu, dispersion))


def positive_quantile(
    excess: Callable[..., Floats], q: Floats, mean: Floats, sd: Floats, rest: tuple[Floats, ...]
) -> Floats:
    """Return where ``excess(y, q, *rest)``, the CDF less q, is 0, for q above the mass at zero."""
    if len(q) == 0:
        return q
    # Cantelli's inequality bounds any quantile by the mean and the standard deviation.
    odds = np.sqrt(q / (1 - q))
    low, high = np.log(np.maximum(mean - sd / odds, 1e-300)), np.log(mean + sd * odds)
    root = find_root(
        lambda log_y, *args: excess(np.exp(log_y), *args),
        (low, high),
        args=(q, *rest),
        tolerances={"xatol": 1e-13, "fatol": 0.0},
    )
    # Only a quantile too small for a double falls outside the bracket.
    return np.exp(np.where(root.status == -1, low, root.x))
