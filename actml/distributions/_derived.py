"""Curves made from another, whose parameters and covariance they keep."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from actml._arguments import number
from actml._types import Floats
from actml.distributions._severity import Severity

_LEAST_SHARE = 1e-200


@dataclass(frozen=True, eq=False, repr=False)
class _Derived(Severity):
    curve: Severity

    @property
    def _end(self) -> float:
        return self.curve._end

    def _estimates(self) -> Floats:
        return self.curve._estimates()

    def _with_estimates(self, values: Floats) -> Self:
        return self._replace(curve=self.curve._with_estimates(values))

    def _covariance(self) -> Floats | None:
        return self.curve._covariance()

    def _with_covariance(self, covariance: Floats) -> Self:
        return self._replace(curve=self.curve._with_covariance(covariance))

    def _difference_steps(self) -> Floats:
        return self.curve._difference_steps()


@dataclass(frozen=True, eq=False, repr=False)
class Truncated(_Derived):
    """The claims of a curve that exceed a threshold."""

    threshold: float

    def __post_init__(self) -> None:
        number("threshold", self.threshold, "not negative")
        if not self._log_share > np.log(_LEAST_SHARE):
            raise ValueError(f"{self.curve!r} has no claims above {self.threshold:g}; lower it")

    def __repr__(self) -> str:
        return f"{self.curve!r}.above({self.threshold:.7g})"

    @property
    def _log_share(self) -> float:
        return float(self.curve._log_survival(np.asarray(self.threshold, dtype=float)))

    @property
    def _start(self) -> float:
        return max(float(self.threshold), self.curve._start)

    @property
    def _tail_index(self) -> float:
        return self.curve._tail_index

    def _logsf(self, x: Floats) -> Floats:
        return np.minimum(self.curve._logsf(x) - self._log_share, 0)

    def _logpdf(self, x: Floats) -> Floats:
        return self.curve._logpdf(x) - self._log_share

    def _inverse(self, logsf: Floats) -> Floats:
        return np.maximum(self.curve._inverse(logsf + self._log_share), self._start)

    def _moment_above_start(self, retention: Floats, limit: Floats, order: int) -> Floats:
        return self.curve._moment_above_start(retention, limit, order) / np.exp(self._log_share)

    def _raised(self, r: float) -> Severity | None:
        raised = self.curve._raised(r)
        return None if raised is None else Truncated(raised, self.threshold)


@dataclass(frozen=True, eq=False, repr=False)
class ProportionalHazards(_Derived):
    """A curve whose survival function is raised to the power r."""

    r: float

    def __post_init__(self) -> None:
        number("r", self.r, "share")

    def __repr__(self) -> str:
        return f"{self.curve!r}.ph_transform({self.r:.7g})"

    @property
    def _start(self) -> float:
        return self.curve._start

    @property
    def _tail_index(self) -> float:
        return self.r * self.curve._tail_index

    def _logsf(self, x: Floats) -> Floats:
        return self.r * self.curve._logsf(x)

    def _logpdf(self, x: Floats) -> Floats:
        return np.log(self.r) + (self.r - 1) * self.curve._logsf(x) + self.curve._logpdf(x)

    def _inverse(self, logsf: Floats) -> Floats:
        return self.curve._inverse(logsf / self.r)

    def _moment_above_start(self, retention: Floats, limit: Floats, order: int) -> Floats:
        if raised := self.curve._raised(self.r):
            return raised._moment_above_start(retention, limit, order)
        return super()._moment_above_start(retention, limit, order)

    def _raised(self, r: float) -> Severity | None:
        return self.curve._raised(self.r * r)
