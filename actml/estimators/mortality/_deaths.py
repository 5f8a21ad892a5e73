"""The distribution of a cell's deaths about their mean mu, and the search for its dispersion.

Each family is a Poisson whose mean is multiplied by a shock, with Venter's beta = mu^p / q and
r = mu / beta. The dispersion is nearly orthogonal to the means, so the two are fitted in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from actml._types import Floats
from actml.distributions._sichel import bessel_ratio, sichel_log_pmf

# What each family holds fixed. A shape nu of None is the gamma's shock.
FAMILIES: dict[str, dict[str, Any]] = {
    "poisson": {"q": np.inf, "p": 0.0, "nu": None},
    "nb1": {"p": 0.0, "nu": None},
    "nb2": {"p": 1.0, "nu": None},
    "nb3": {"p": 0.5, "nu": None},
    "nbp": {"nu": None},
    "pig": {"p": 0.0, "nu": -0.5},
    "sichel": {"p": 0.0},
}
SETTLED = 1e-7  # a gain in log-likelihood that is not worth another step
_STEP = 1e-4
_MOST_ROUNDS = 50


@dataclass(frozen=True)
class DeathCounts:
    """A family with its dispersion. The default is the Poisson."""

    q: float = np.inf
    p: float = 0.0
    nu: float | None = None

    def log_pmf(self, y: Floats, mu: Floats) -> Floats:
        """Return each cell's log-likelihood."""
        if self.q == np.inf:
            return special.xlogy(y, mu) - mu - special.gammaln(y + 1)
        beta = mu**self.p / self.q
        r = mu / beta
        if self.nu is not None:
            return sichel_log_pmf(y, r, beta, self.nu)
        # Stirling's series, where the difference of two log-gammas would lose its digits.
        series = (r - 0.5) * np.log1p(y / r) + y * (np.log(r + y) - 1 - 1 / (12 * r * (r + y)))
        rising = np.where(r > 1e3, series, special.gammaln(r + y) - special.gammaln(r))
        return rising - special.gammaln(y + 1) + y * np.log(beta) - (r + y) * np.log1p(beta)

    def variance(self, mu: Floats) -> Floats:
        """Return each cell's variance."""
        beta = mu**self.p / self.q
        if self.nu is None:
            return mu * (1 + beta)
        c = bessel_ratio(mu / beta, self.nu)
        return mu * (1 + 2 * beta * c * (self.nu + 1) + mu * (c**2 - 1))

    def derivatives(self, y: Floats, mu: Floats) -> tuple[float, Floats, Floats]:
        """Return the negative log-likelihood, and each cell's two derivatives of it by log mu."""
        here = self.log_pmf(y, mu)
        if self.q == np.inf:
            return -here.sum(), mu - y, mu
        up, down = self.log_pmf(y, np.exp([[_STEP], [-_STEP]]) * mu)
        return -here.sum(), (down - up) / (2 * _STEP), (2 * here - up - down) / _STEP**2

    def information_kept(self, n_cells: int, n_means: int) -> float:
        """Return the share of the information left, as fitted means hide some of the dispersion."""
        return 1.0 if self.q == np.inf else 1 - n_means / n_cells

    def shocks(self, mu: Floats, n_draws: int, random: np.random.Generator) -> Floats:
        """Draw each cell's shock, whose mean is 1."""
        if self.q == np.inf:
            return np.ones((n_draws, len(mu)))
        r = self.q * np.where(mu > 0, mu, 1) ** (1 - self.p)
        if self.nu is None:
            return random.gamma(r, 1 / r, (n_draws, len(r)))
        draws = [stats.geninvgauss.rvs(self.nu, x, size=n_draws, random_state=random) for x in r]
        return np.transpose(draws) * bessel_ratio(r, self.nu)

    @classmethod
    def most_likely(cls, family: str, y: Floats, mu: Floats) -> "DeathCounts":
        """Return a family's best dispersion for given means: the Poisson, if none beats it."""
        fixed, typical = FAMILIES[family], float(mu.mean())

        # A point is the log of a typical cell's beta, then p or asinh(nu).
        def at(point: Floats) -> "DeathCounts":
            counts = replace(cls(p=float(point[-1]), nu=float(np.sinh(point[-1]))), **fixed)
            return replace(counts, q=float(typical**counts.p * np.exp(-point[0])))

        def objective(point: Floats) -> float:
            return -at(point).log_pmf(y, mu).sum()

        # The Sichel's likelihood has a peak for each sign of nu, so each sign gets a search.
        log_beta = np.log(max(np.mean((y - mu) ** 2 / mu) - 1, 0.01))
        reach = np.arcsinh(typical / np.exp(log_beta) / 2)
        shapes, limits = ([-reach, reach], (-16, 16)) if family == "sichel" else ([0.5], (-3, 3))
        size = 3 - len(fixed)
        found = []
        for start in product([log_beta], shapes):
            bounds = np.array([(-12, 16), limits])[:size]
            simplex = (
                np.clip(start[:size], bounds[:, 0] + 1, bounds[:, 1] - 1)
                + np.eye(size + 1, size) / 2
            )
            options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": SETTLED}
            search = {"method": "Nelder-Mead", "bounds": bounds, "options": options}
            found.append(optimize.minimize(objective, simplex[0], **search))
        best = min(found, key=lambda result: result.fun)
        return at(best.x) if best.fun < -cls().log_pmf(y, mu).sum() - 1e-4 else cls()


def fit_in_turn(
    family: str, y: Floats, mu: Floats, fit_means: Callable[[DeathCounts], Floats]
) -> tuple[DeathCounts, bool]:
    """From the Poisson's means, return the last dispersion fitted, and whether it had settled."""
    counts = DeathCounts()
    if family == "poisson":
        return counts, True
    for _ in range(_MOST_ROUNDS):
        better = DeathCounts.most_likely(family, y, mu)
        if np.sum(better.log_pmf(y, mu) - counts.log_pmf(y, mu)) < 100 * SETTLED:
            return counts, True
        mu = fit_means(counts := better)
    return counts, False
