"""The mixed exponential curve."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special
from scipy.optimize.elementwise import find_root

from actml._arguments import probabilities, vector
from actml._types import Floats
from actml.distributions._severity import Severity


@dataclass(frozen=True, eq=False, repr=False)
class MixedExponential(Severity):
    r"""A mixture of exponentials: :math:`S(x) = \sum_i w_i \exp(-(x - u) / m_i)`.

    The methods are those of `Severity`.

    Parameters
    ----------
    means, weights : array-like
        Each component's mean :math:`m_i` and probability :math:`w_i`. The weights add to 1, to
        within the 0.001 that a printed table may be out.
    threshold : float, default=0.0
        The smallest claim, :math:`u`, from which the means are measured.
    covariance : array-like, optional
        The covariance of the means and then the weights, for `LayerCredibility`. Without it they
        count as known.

    Examples
    --------
    >>> round(MixedExponential(means=[1000, 50_000], weights=[0.9, 0.1]).mean())
    5900
    """

    means: Any
    weights: Any
    threshold: float = 0.0
    covariance: Any = None

    _ESTIMATED: ClassVar = {"means": "positive", "weights": "positive"}

    def __post_init__(self) -> None:
        means = vector("means", self.means, "positive")
        weights = probabilities("weights", vector("weights", self.weights, "positive"), 1e-3)
        if len(means) != len(weights):
            raise ValueError(f"there are {len(means)} means and {len(weights)} weights; match them")
        self._check_shared()

    @property
    def _components(self) -> tuple[Floats, Floats]:
        means, weights = np.split(self._estimates(), 2)
        return means, weights / weights.sum()

    def _log_terms(self, x: Floats) -> Floats:
        """Return the log of each component's part of the survival function, on a first axis."""
        parts = zip(*self._components, strict=True)
        return np.array([np.log(weight) - (x - self._start) / mean for mean, weight in parts])

    def _logsf(self, x: Floats) -> Floats:
        parts = zip(*self._components, strict=True)
        fallen = sum(weight * np.expm1((self._start - x) / mean) for mean, weight in parts)
        return np.where(fallen > -0.5, np.log1p(fallen), np.logaddexp.reduce(self._log_terms(x)))

    def _logpdf(self, x: Floats) -> Floats:
        return np.logaddexp.reduce((self._log_terms(x).T - np.log(self._components[0])).T)

    def _inverse(self, logsf: Floats) -> Floats:
        means = self._components[0]
        # The root is the mean of the one exponential that survives as long.
        found = find_root(
            lambda mean, target: self._logsf(self._start - mean * target) - target,
            (means.min() / 2, means.max() * 2),
            args=(logsf,),
        )
        return self._start - logsf * np.where(found.success, found.x, means.max())

    def _closed_form(self, retention: Floats, limit: Floats, order: int) -> tuple[Floats, Floats]:
        means = self._components[0][:, None]
        limited = math.factorial(order) * means**order * special.gammainc(order, limit / means)
        values = (np.exp(self._log_terms(retention)) * limited).sum(axis=0)
        return values, values

    def _with_estimates(self, values: Floats) -> Self:
        means, weights = np.split(values, 2)
        return self._replace(means=means, weights=weights / weights.sum())
