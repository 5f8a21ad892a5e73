"""What every severity curve can do, given its survival function."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from actml._arguments import covariance_matrix, number, numbers
from actml._types import Floats
from actml.distributions._draws import check_draws
from actml.distributions._parameters import Parameters
from actml.distributions._quadrature import integrate_layers
from actml.distributions._tower import cross_moments, read_layers

# A closed form whose terms are this many times their sum has lost too many digits.
_MOST_CANCELLATION = 1e4
_LEAST_LOG_SURVIVAL = -690.0


class Severity(Parameters, ABC):
    r"""The size of one claim: the base of every severity curve.

    A layer with retention :math:`R` and limit :math:`L` pays :math:`Y = \min(\max(X - R, 0), L)`,
    so a limit is always a width, and

    .. math:: E[Y^k] = \int_0^L k y^{k-1} S(R + y) \, dy.

    Moments are for each claim that the curve describes, whether or not it reaches the layer. One
    that does not exist is infinite. The methods broadcast their arguments.

    References
    ----------
    Ismail and Ahmad Anuar, "Deductibles, Policy Limits, and Reinsurance", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> from actml.distributions import Lomax
    >>> curve = Lomax(alpha=2, scale=1000)
    >>> curve.layer_moment([0, 1000, 3000], [1000, 2000, np.inf])
    array([500., 250., 250.])
    >>> curve.increased_limit_factor([1000, 3000], basic_limit=1000)
    array([1. , 1.5])
    """

    # The parameters that a covariance refers to, in its order, each with the rule that it obeys.
    _ESTIMATED: ClassVar[dict[str, str]] = {}

    def __post_init__(self) -> None:
        for name, rule in self._ESTIMATED.items():
            number(name, getattr(self, name), rule)
        self._check_shared()

    def __repr__(self) -> str:
        shown = self.get_params(deep=False).items()
        arguments = [f"{name}={_brief(value)}" for name, value in shown if value is not None]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def sf(self, x: ArrayLike) -> Any:
        """Return the probability that a claim exceeds x."""
        return np.exp(self._log_survival(numbers("x", x, "number")))[()]

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability that a claim is at most x."""
        return 0.0 - np.expm1(self._log_survival(numbers("x", x, "number")))[()]

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log of the density at x."""
        x = numbers("x", x, "number")
        with np.errstate(all="ignore"):
            inside = (x >= self._start) & (x < self._end)
            return np.where(inside, self._logpdf(np.maximum(x, self._start)), -np.inf)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return the smallest amount that a share q of the claims do not exceed."""
        with np.errstate(all="ignore"):
            return self._inverse(np.log1p(-numbers("q", q, "probability")))[()]

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw claims. `random_state` is a seed or a numpy Generator."""
        check_draws(size)
        return self.ppf(np.random.default_rng(random_state).random(size))

    def mean(self) -> float:
        """Return the mean."""
        return float(self.layer_moment(0, np.inf))

    def limited_moment(self, limit: ArrayLike, order: int = 1) -> Any:
        """Return E[min(X, limit) ** order]: at order 1, the limited expected value."""
        return self.layer_moment(0, limit, order)

    def layer_moment(self, retention: ArrayLike, limit: ArrayLike, order: int = 1) -> Any:
        """Return a moment, of order 1 to 4, of one claim's loss to `limit` xs `retention`."""
        if order not in (1, 2, 3, 4):
            raise ValueError(f"order must be 1, 2, 3 or 4, not {order!r}")
        bottom, width = np.broadcast_arrays(
            numbers("retention", retention, "not negative"), numbers("limit", limit, "amount")
        )
        with np.errstate(all="ignore"):
            return self._moment(bottom.ravel(), width.ravel(), int(order)).reshape(bottom.shape)[()]

    def layer_covariance(self, retentions: ArrayLike, limits: ArrayLike) -> Floats:
        """Return the covariance matrix of one claim's losses to layers, which may overlap."""
        layers = read_layers(retentions, limits)
        products, means = cross_moments(self, *layers), self.layer_moment(*layers)
        return products - np.outer(means, means)

    def mean_excess(self, x: ArrayLike) -> Any:
        """Return the mean amount by which the claims over x exceed it; NaN if there are none."""
        with np.errstate(invalid="ignore"):
            return self.layer_moment(x, np.inf) / self.sf(x)

    def loss_elimination_ratio(self, deductible: ArrayLike) -> Any:
        """Return the share of losses that a deductible removes. A limit there removes the rest."""
        if np.isinf(mean := self.mean()):
            raise ValueError(
                f"{self!r} has no finite mean; divide limited_moment(deductible) by "
                "limited_moment(policy_limit) instead"
            )
        return self.limited_moment(numbers("deductible", deductible, "amount")) / mean

    def increased_limit_factor(self, limit: ArrayLike, basic_limit: float) -> Any:
        """Return the limited expected value at `limit` over that at `basic_limit`."""
        basic = self.limited_moment(number("basic_limit", basic_limit, "positive"))
        return self.limited_moment(limit) / basic

    def above(self, threshold: float) -> "Severity":
        """Return the curve of the claims that exceed a threshold, measured from the ground."""
        from actml.distributions._derived import Truncated  # a subclass of this one

        if number("threshold", threshold, "not negative") <= self._start:
            return self._replace()
        return Truncated(self._replace(), threshold)

    def ph_transform(self, r: float) -> "Severity":
        """Return the curve with survival function S ** r: Wang's proportional-hazards risk load.

        The index r is above 0 and at most 1. The lower it is, the more a high layer is loaded.
        """
        from actml.distributions._derived import ProportionalHazards  # a subclass of this one

        return ProportionalHazards(self._replace(), r)

    # A family supplies the next three, and those of the following six that apply to it.

    @abstractmethod
    def _logsf(self, x: Floats) -> Floats:
        """Return the log survival function, for x at or above the threshold."""

    @abstractmethod
    def _logpdf(self, x: Floats) -> Floats:
        """Return the log density."""

    @abstractmethod
    def _inverse(self, logsf: Floats) -> Floats:
        """Return the claim size at which the log survival function has this value."""

    def _closed_form(self, retention: Floats, limit: Floats, order: int) -> tuple[Floats, Floats]:
        """Return layers' moments, or NaN, and the sizes of the terms that were netted to them."""
        return np.full_like(limit, np.nan), np.full_like(limit, np.nan)

    def _raised(self, r: float) -> "Severity | None":
        """Return S ** r as a curve with closed forms, if there is one."""
        return None

    @property
    def _atoms(self) -> tuple[Floats, Floats]:
        """The amounts that have a probability of their own, rising, and those probabilities."""
        return np.zeros(0), np.zeros(0)

    @property
    def _start(self) -> float:
        return float(getattr(self, "threshold", 0.0))

    @property
    def _end(self) -> float:
        return np.inf

    @property
    def _tail_index(self) -> float:
        """The order at which moments become infinite."""
        return np.inf

    def _log_survival(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(x < self._start, 0.0, self._logsf(np.maximum(x, self._start)))

    def _moment(self, retention: Floats, limit: Floats, order: int) -> Floats:
        """Add the part of each layer below the threshold, which every claim fills."""
        filled = np.clip(self._start - retention, 0, limit)
        retention, limit = np.maximum(retention, self._start), limit - filled
        moments = filled**order + self._moment_above_start(retention, limit, order)
        if (low := filled > 0).any():
            for k in range(1, order):
                rest = self._moment_above_start(retention[low], limit[low], k)
                moments[low] += math.comb(order, k) * filled[low] ** (order - k) * rest
        return moments

    def _moment_above_start(self, retention: Floats, limit: Floats, order: int) -> Floats:
        limit = np.minimum(limit, self._end - retention)
        infinite = np.isinf(limit) & (order >= self._tail_index)
        reached = (limit > 0) & ~infinite & (self._logsf(retention) > _LEAST_LOG_SURVIVAL)
        retention, limit = retention[reached], limit[reached]
        values, terms = self._closed_form(retention, limit, order)
        if (doubtful := ~(np.isfinite(values) & (terms <= _MOST_CANCELLATION * values))).any():
            values[doubtful] = integrate_layers(
                self._logsf, self._inverse, retention[doubtful], limit[doubtful], order
            )
        moments = np.where(infinite, np.inf, 0.0)
        moments[reached] = values
        return moments

    # The uncertainty of the parameters.

    def _estimates(self) -> Floats:
        return np.hstack([getattr(self, name) for name in self._ESTIMATED]).astype(float)

    def _with_estimates(self, values: Floats) -> Self:
        return self._replace(**dict(zip(self._ESTIMATED, values.tolist(), strict=True)))

    def _covariance(self) -> Floats | None:
        given = getattr(self, "covariance", None)
        return None if given is None else np.asarray(given, dtype=float)

    def _with_covariance(self, covariance: Floats) -> Self:
        return self._replace(covariance=covariance)

    def _difference_steps(self) -> Floats:
        """Return steps for differencing. A parameter that can be negative has no unit."""
        floors = [rule == "finite" for rule in self._ESTIMATED.values()]
        return 1e-5 * np.maximum(np.abs(self._estimates()), floors if any(floors) else 0)

    def _log_mean_covariance(self, retentions: Floats, limits: Floats) -> Floats:
        """Return the covariance of the logs of layers' means, by the delta method."""
        covariance = self._covariance()
        if covariance is None:
            return np.zeros((len(limits), len(limits)))

        def log_means(values: Floats) -> Floats:
            return np.log(self._with_estimates(values).layer_moment(retentions, limits))

        centre, steps = self._estimates(), self._difference_steps()
        rises = [log_means(centre + move) - log_means(centre - move) for move in np.diag(steps)]
        gradient = np.transpose(rises) / (2 * steps)
        return gradient @ covariance @ gradient.T

    def _check_shared(self) -> None:
        number("threshold", getattr(self, "threshold", 0.0), "not negative")
        if (given := getattr(self, "covariance", None)) is not None:
            size, names = len(self._estimates()), " and ".join(self._ESTIMATED)
            if len(covariance_matrix("covariance", given)) != size:
                raise ValueError(f"covariance must be {size} by {size}, for {names} in that order")


# For the rest of the library, which fits curves and prices layers: arguments go unchecked.


def threshold_of(curve: Severity) -> float:
    """Return the size below which a curve has no claims."""
    return curve._start


def log_survival(curve: Severity, x: Floats) -> Floats:
    """Return log S(x), which keeps its digits far into the tail."""
    return curve._log_survival(x)


def estimates_of(curve: Severity) -> Floats:
    """Return the parameters that a covariance refers to, in its order."""
    return curve._estimates()


def with_covariance(curve: Severity, covariance: Floats) -> Severity:
    """Return the curve with this covariance of its parameters."""
    return curve._with_covariance(covariance)


def log_mean_covariance(curve: Severity, retentions: Floats, limits: Floats) -> Floats:
    """Return the covariance of the logs of layers' means, from that of the parameters."""
    return curve._log_mean_covariance(retentions, limits)


def check_curve(name: str, curve: object) -> None:
    """Refuse anything but a severity curve."""
    if not isinstance(curve, Severity):
        raise ValueError(
            f"{name} must be a curve from actml.distributions, such as "
            f"Pareto(alpha=1.5, threshold=5e5) or a SeverityFitter's curve_, not {curve!r:.60}"
        )


def _brief(value: Any) -> str:
    if np.ndim(value) == 0:
        return f"{value:.7g}"
    if np.ndim(value) > 1 or len(value) > 8:
        return f"<{' x '.join(map(str, np.shape(value)))} values>"
    return f"[{', '.join(map(_brief, value))}]"
