"""The distribution of a year's total loss."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from actml._arguments import number, numbers, probabilities
from actml._types import Floats
from actml.distributions._counts import ClaimCount
from actml.distributions._grid import LayerClaim, choose_grid
from actml.distributions._severity import Severity, check_curve
from actml.distributions._total import TotalOnGrid, compound_cells, compound_points
from actml.distributions._tower import check_covered, read_reinstatements
from actml.exceptions import DataWarning

_MOST_POINTS_GIVEN = 2**24
_MOST_LOST = 1e-4
_MOST_MISPLACED = 1e-3
_FEWEST_STEPS_TO_A_CLAIM = 10


class AggregateLoss:
    r"""The total of a random number of independent claims, by the fast Fourier transform.

    The transform of the total is :math:`P_N(\hat f)`, with :math:`P_N` the count's generating
    function and :math:`\hat f` the transform of one claim on a grid. Claims go on the grid in the
    way that keeps their mean. The mean of the total is exact, so `stop_loss` and `tvar` count the
    tail beyond the grid too. A question that the grid cannot answer raises a ``ValueError``.

    Parameters
    ----------
    counts : Poisson, NegativeBinomial, Binomial, PoissonInverseGaussian, Sichel, TabulatedCount
        The number of the claims that `severity` describes, whether or not they reach the layer.
    severity : Severity
        The size of one claim.
    retention, limit : float, optional
        A layer that applies to each claim. The default is the whole claim.
    step : float, optional
        The distance between the grid's points. The default is at most a hundredth of a typical
        claim where the points allow. It divides the limit and an empirical curve's losses where it
        can, and a given step is lowered, by less than half, to do so.
    n_points : int, optional
        The default is from 2**16 to 2**20, as the tail needs. The most is 2**24.

    Attributes
    ----------
    step : float
        The distance between the grid's points, of which the first is 0.
    probabilities : ndarray
        The probability at each point.
    lost_mass : float
        The probability beyond the grid. More than 0.0001 raises a ``DataWarning``, as does a step
        of over a tenth of a typical claim, or one that leaves a likely amount between two points.

    References
    ----------
    Robertson, "The Computation of Aggregate Loss Distributions", PCAS LXXIX, 1992.

    Examples
    --------
    >>> from actml.distributions import Pareto, Poisson
    >>> year = AggregateLoss(Poisson(5), Pareto(1.5, threshold=5e5), retention=1e6, limit=1e6)
    >>> print(f"{year.mean():,.0f} {year.cdf(0):.3f} {round(year.ppf(0.99), -3):,.0f}")
    1,035,534 0.171 3,809,000
    >>> print(f"{year.stop_loss(5e5, limit=2e6):,.0f}")
    619,928
    """

    def __init__(
        self,
        counts: ClaimCount,
        severity: Severity,
        *,
        retention: float = 0.0,
        limit: float = np.inf,
        step: float | None = None,
        n_points: int | None = None,
    ) -> None:
        _check_counts(counts)
        claim = _read_claim(severity, retention, limit)
        counts = counts.thin(claim.chance)
        step, n_points = choose_grid(
            counts,
            claim,
            None if step is None else number("step", step, "positive"),
            None if n_points is None else _read_points(n_points),
        )
        masses = compound_points(counts, claim.masses(step, n_points), n_points)
        self._limit = claim.limit
        self._settle(counts, masses, step, (claim.moment(1), claim.moment(2)), no_loss=0.0)
        self._warn_of_blur(counts, claim)

    @classmethod
    def from_grid(
        cls,
        counts: ClaimCount,
        severity: ArrayLike,
        *,
        step: float,
        n_points: int | None = None,
        spread: bool = False,
    ) -> Self:
        """Build the total from claims that are on a grid already.

        Parameters
        ----------
        counts : Poisson, NegativeBinomial, Binomial, PoissonInverseGaussian, Sichel, TabulatedCount
            The number of claims.
        severity : array-like
            The probability of a claim of 0, 1, 2 and more steps. They add to 1 within 0.00001.
        step : float
            The distance between the grid's points.
        n_points : int, optional
            The length of the total's grid, up to 2**24. The default is that of `severity`.
        spread : bool, default=False
            Whether each probability is spread evenly from its point to the next, as in Robertson's
            method. So are those of the total then, and the time grows with the largest count.

        Examples
        --------
        >>> from actml.distributions import TabulatedCount
        >>> two = TabulatedCount([0, 0, 1])
        >>> AggregateLoss.from_grid(two, [0.5, 0.5], step=10, n_points=3).probabilities.round(9)
        array([0.25, 0.5 , 0.25])
        """
        _check_counts(counts)
        masses = probabilities("severity", severity, slack=1e-5)
        step = number("step", step, "positive")
        n_points = len(masses) if n_points is None else _read_points(n_points)
        sizes = step * (np.arange(len(masses)) + (0.5 if spread else 0.0))
        parts = masses * sizes
        moments = parts.sum(), (parts * sizes).sum() + (step**2 / 12 if spread else 0)
        total = (compound_cells if spread else compound_points)(counts, masses, n_points)
        self = cls.__new__(cls)
        self._limit = np.inf
        self._settle(counts, total, step, moments, 0.0 if spread else masses[0], spread)
        return self

    def __repr__(self) -> str:
        grid = f"{len(self._total.ends):,} points of {self.step:.6g}"
        return f"<AggregateLoss: mean {self.mean():,.7g}, {grid}, lost mass {self.lost_mass:.1g}>"

    @property
    def probabilities(self) -> Floats:
        """The probability at each point of the grid."""
        return np.diff(self._total.ends, prepend=0)

    def mean(self) -> float:
        """Return the mean, which does not depend on the grid."""
        return self._total.mean

    def var(self) -> float:
        """Return the variance, which does not depend on the grid."""
        return self._variance

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability that the total is at most x."""
        return self._total.cdf(numbers("x", x, "number"))[()]

    def sf(self, x: ArrayLike) -> Any:
        """Return the probability that the total exceeds x, such as the premium."""
        return 1 - self.cdf(x)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the value at risk: the smallest total whose `cdf` is at least q."""
        return self._total.quantile(numbers("q", q, "level"))[()]

    def tvar(self, q: ArrayLike) -> Any:
        """Return the tail value at risk: the mean of the worst 1 - q of years."""
        quantile = self.ppf(q)
        return quantile + self.stop_loss(quantile) / (1 - np.asarray(q))

    def stop_loss(self, deductible: ArrayLike = 0.0, limit: ArrayLike = np.inf) -> Any:
        """Return the mean of the total after an annual aggregate deductible and limit.

        That is E[min(max(S - deductible, 0), limit)]: with no limit, the stop-loss premium.
        """
        bottom = numbers("deductible", deductible, "not negative")
        top = bottom + numbers("limit", limit, "amount")
        return np.maximum(self._total.limited_mean(top) - self._total.limited_mean(bottom), 0)[()]

    def upfront_premium(self, reinstatements: ArrayLike, deductible: float = 0.0) -> float:
        r"""Return the premium that, with the reinstatement premiums, meets the expected loss.

        With :math:`d_i` the mean loss to the i-th use of the limit :math:`L`, counted from 0, it is
        :math:`\sum_{i=0}^n d_i / (1 + \sum_{i=1}^n c_i d_{i-1} / L)`.

        Parameters
        ----------
        reinstatements : array-like
            The price :math:`c_i` of each, as a share of the upfront premium and pro rata to the
            amount reinstated. ``[0, 1]`` is one free and one at 100%; ``[]`` is none. A price
            above 5 is refused, as a percentage that was meant as a share.
        deductible : float, default=0.0
            An annual aggregate deductible.
        """
        prices = read_reinstatements(reinstatements)
        if np.isinf(self._limit):
            raise ValueError("there is no limit to reinstate; build the total with limit=")
        first = number("deductible", deductible, "not negative")
        uses = self.stop_loss(first + self._limit * np.arange(len(prices) + 1), self._limit)
        return float(uses.sum() / (1 + prices @ uses[:-1] / self._limit))

    def _settle(
        self,
        counts: ClaimCount,
        masses: Floats,
        step: float,
        claim_moments: tuple[float, float],
        no_loss: float,
        spread: bool = False,
    ) -> None:
        """Keep the total's distribution. `no_loss` is the chance that a claim costs nothing."""
        first, second = map(float, claim_moments) if counts.mean() else (0.0, 0.0)
        self._variance = np.inf
        if np.isfinite(second):
            self._variance = counts.mean() * max(second - first**2, 0) + counts.var() * first**2
        at_zero = float(np.real(counts._pgf(no_loss)))
        self._total = TotalOnGrid(masses, step, counts.mean() * first, at_zero, spread)
        self.step, self.lost_mass = step, self._total.lost_mass
        if self.lost_mass > _MOST_LOST:
            warnings.warn(
                f"the total is beyond the grid's end at {self._total.top:,.6g} with probability "
                f"{self.lost_mass:.2g}; raise n_points or step to see that tail",
                DataWarning,
                stacklevel=3,
            )

    def _warn_of_blur(self, counts: ClaimCount, claim: LayerClaim) -> None:
        """Warn of a step that is coarse, or that splits a total with a probability of its own."""
        step, typical = self.step, claim.typical(counts.mean())
        amount, chance = claim.split_atom(step)
        # Many claims smooth the total, and then no point has much probability to misplace.
        largest = np.diff(self._total.ends, prepend=self._total.at_zero).max()
        misplaced = min(chance * counts.mean(), largest)
        if step * _FEWEST_STEPS_TO_A_CLAIM > typical and not claim.is_exact_on(step):
            message = (
                f"the grid's step of {step:,.4g} is coarse beside a typical claim of "
                f"{typical:,.4g}, which blurs the distribution; raise n_points, lower step or "
                "give a limit"
            )
        elif misplaced > _MOST_MISPLACED * min(counts.mean(), 1):
            message = (
                f"a loss of {amount:,.10g} has a probability of {chance:.2g} but falls between "
                f"the grid's points, which are {step:,.6g} apart, so cdf and sf are wrong near "
                "the totals that include it; round the losses, or give a step that divides them"
            )
        else:
            return
        warnings.warn(message, DataWarning, stacklevel=3)


def _check_counts(counts: object) -> None:
    if not isinstance(counts, ClaimCount):
        raise ValueError(
            "counts must be a Poisson, NegativeBinomial, Binomial or TabulatedCount from "
            "actml.distributions, or its PoissonInverseGaussian or Sichel, "
            f"such as Poisson(5), not {counts!r:.60}"
        )


def _read_points(n_points: Any) -> int:
    if not number("n_points", n_points, "positive").is_integer():
        raise ValueError(f"n_points must be a whole number, not {n_points!r}")
    if n_points > _MOST_POINTS_GIVEN:
        raise ValueError(
            f"n_points is {int(n_points):,}, and the limit is {_MOST_POINTS_GIVEN:,} (2**24); "
            "lower it, and for a longer grid raise step"
        )
    return int(n_points)


def _read_claim(severity: Severity, retention: float, limit: float) -> LayerClaim:
    check_curve("severity", severity)
    claim = LayerClaim(
        severity, number("retention", retention, "not negative"), number("limit", limit, "limit")
    )
    if claim.retention > 0:  # with none, the user wants the total of the curve's own claims
        check_covered(severity, claim.retention)
    if claim.chance < 1e-200:
        raise ValueError(f"no claim of {severity!r} exceeds the retention of {retention:g}")
    return claim
