"""One line of business on a steady rate of inflation, and its payments in each trial.

Arrays run by trial, origin and age. The last origin is next period's, and has no cell yet.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from actml._types import Floats, Integers

_LEAST_SHARE = 0.1  # of the long-run loss ratio, since momentum could take the forecast below 0


class Shocks(NamedTuple):
    """Standard normal draws: for each link ratio, each age's factor, and each loss ratio."""

    ratio: Floats
    factor: Floats
    loss_ratio: Floats


@dataclass(frozen=True)
class Links:
    """A triangle's latest values, and its factors with their variances. The last is the tail."""

    latest: Floats
    factor: Floats
    variance: Floats
    n_ratios: Floats

    def draw(self, shocks: Shocks) -> Floats:
        """Return link ratios. A factor's own error is drawn once, and all origins share it.

        The ratios' weighted sample variance is n times the variance of their average.
        """
        error = self.variance / self.factor**2
        shared = self.factor * lognormal(error, shocks.factor)
        return shared[:, None] * lognormal(self.n_ratios * error, shocks.ratio)

    def after_one_period(self, shocks: Shocks, due: Integers, credibility: float | None) -> Floats:
        """Return the next diagonal's ratios, and after them Z x new ratio + (1 - Z) x factor."""
        ratios, is_next = self.draw(shocks), due == 1
        n_new = is_next.sum(axis=0)
        new = (ratios * is_next).sum(axis=1) / np.maximum(n_new, 1)
        z = n_new / (self.n_ratios + n_new) if credibility is None else credibility * (n_new > 0)
        return np.where(is_next, ratios, (z * new + (1 - z) * self.factor)[:, None])


@dataclass(frozen=True)
class LossRatios:
    """The paper's equation 3.3, which is an autoregression on the two origins before."""

    long_run: float
    mean_reversion: float
    momentum: float
    variance: float  # of the error factor, whose mean is 1

    def expected(self, older: Floats, newer: Floats) -> Floats:
        """Return the next origin's expected loss ratio."""
        pull = self.mean_reversion * (self.long_run - newer) + self.momentum * (newer - older)
        return np.maximum(newer + pull, _LEAST_SHARE * self.long_run)


@dataclass(frozen=True)
class Line:
    """All that the simulation needs to know of one line."""

    paid: Links
    losses: Links  # those that give the ultimates: reported, or else the paid again
    last: Integers  # the position of each past origin's latest age
    premium: Floats
    methods: list[str]
    loss_ratios: LossRatios
    accident_index: Floats  # J at each past origin: the actual index over the steady one
    alpha: float
    inflation: float
    inflation_error: float

    @property
    def periods(self) -> Integers:
        """How many periods ahead each cell lies. After the last age comes one for the tail."""
        return np.arange(len(self.paid.factor) + 1) - np.r_[self.last, -1][:, None]

    def expected(self) -> Floats:
        """Return the payments with no noise of any kind."""
        shape = (1, *self.periods[:-1, 1:].shape)
        paid, losses = (np.broadcast_to(x.factor, shape) for x in (self.paid, self.losses))
        payments = self._project(paid, losses, losses, np.ones((1, len(self.premium))), known=0)
        return self.restore(payments, np.ones((1, self.periods.max())))[0]

    def run_off(self, shocks: Shocks, rates: Floats) -> Floats:
        """Return all future payments, given each future period's rate of inflation."""
        errors = lognormal(self.loss_ratios.variance, shocks.loss_ratio)
        paid, losses = self.paid.draw(shocks), self.losses.draw(shocks)
        payments = self._project(paid, losses, self.losses.factor[None, None], errors, known=0)
        return self.restore(payments, ((1 + rates) / (1 + self.inflation)).cumprod(axis=1))

    def one_period(
        self, shocks: Shocks, rates: Floats, beta: float, credibility: float | None
    ) -> Floats:
        """Return one period's payments, and then those expected at its end."""
        paid, losses = (
            links.after_one_period(shocks, self.periods[:-1, 1:], credibility)
            for links in (self.paid, self.losses)
        )
        payments = self._project(paid, losses, losses, np.ones_like(shocks.loss_ratio), known=1)
        revised = beta * self.inflation + (1 - beta) * rates[:, :1]
        rates = np.where(np.arange(rates.shape[1]) == 0, rates, revised)
        return self.restore(payments, ((1 + rates) / (1 + self.inflation)).cumprod(axis=1))

    def restore(self, payments: Floats, index: Floats) -> Floats:
        """Put inflation back, given J in each future period."""
        past = np.broadcast_to(self.accident_index, (len(index), len(self.last)))
        accident = np.c_[past, index[:, 0]][..., None]
        return payments * blend(accident, index[:, np.maximum(self.periods - 1, 0)], self.alpha)

    def _project(
        self, paid: Floats, losses: Floats, expected: Floats, errors: Floats, known: int
    ) -> Floats:
        """Select each origin's ultimate, the oldest first, and spread what is unpaid over time.

        The share emerged is that of the `expected` ratios, after `known` more periods.
        """
        due = self.periods[:-1, 1:]
        ultimate = np.zeros(errors.shape)
        ultimate[:, :-1] = self.losses.latest * np.where(due > 0, losses, 1).prod(axis=2)
        emerged = np.minimum(1 / np.where(due > known, expected, 1).prod(axis=2), 1)
        for a, method in enumerate(self.methods):
            if method != "chain_ladder":
                older, newer = (ultimate[:, a - 2 : a] / self.premium[a - 2 : a]).T
                prior = self.premium[a] * self.loss_ratios.expected(older, newer) * errors[:, a]
                z = emerged[:, a] if method == "bornhuetter_ferguson" else 0
                ultimate[:, a] = z * ultimate[:, a] + (1 - z) * prior

        payments = np.zeros((len(errors), *self.periods.shape))
        growth = np.where(due > 0, paid, 1).cumprod(axis=2)
        payments[:, :-1, 1:] = self.paid.latest[:, None] * np.diff(growth, prepend=1)
        # Simulated payments may add up to nearly 0, so the rest is spread by the expected pattern.
        rest = ultimate - np.r_[self.paid.latest, 0] - payments.sum(axis=2)
        pattern = np.maximum(np.diff(np.r_[0, 1, self.paid.factor.cumprod()]), 0)
        shares = pattern * (self.periods > 0) + 1e-12 * (self.periods == 1)
        return payments + rest[..., None] * shares / shares.sum(axis=1, keepdims=True)


def blend(accident: Floats, payment: Floats, alpha: float) -> Floats:
    """Return Butsic's index, between that of the accident's date and that of the payment's."""
    return accident**alpha * payment ** (1 - alpha)


def lognormal(variance: Floats | float, shock: Floats) -> Floats:
    """Turn standard normal draws into factors with a mean of 1 and this variance."""
    sigma2 = np.log1p(variance)
    return np.exp(np.sqrt(sigma2) * shock - sigma2 / 2)
