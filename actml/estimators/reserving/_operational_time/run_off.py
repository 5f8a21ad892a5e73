"""The claims still to close, their inflation, and the errors of their total."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from actml._arguments import number
from actml._types import Floats

_MOST_POINTS = 50_000
ERRORS = ["parameter_error", "inflation_error", "process_error", "count_error"]


@dataclass(frozen=True)
class FutureInflation:
    """A force of inflation, and the delay to settlement over which it acts."""

    force: float
    force_error: float
    half_life: float | None
    half_life_cv: float
    shape: float

    def __post_init__(self) -> None:
        number("future_inflation_error", self.force_error, "not negative")
        number("half_life_cv", self.half_life_cv, "not negative")
        number("delay_shape", self.shape, "positive")
        if self.half_life is not None:
            number("half_life", self.half_life, "positive")
        elif self.force or self.force_error:
            raise ValueError(
                "future inflation needs the time that claims take to close; give half_life, the "
                "origin periods in which half of them do"
            )
        if self.growth >= 1:
            raise ValueError(
                "inflation outruns the closing of claims, so the reserve has no finite value; "
                "lower future_inflation or half_life"
            )

    @property
    def growth(self) -> float:
        """The force of inflation over the rate at which the last claims close."""
        return self.force * self._scale

    @property
    def error(self) -> float:
        """The standard error of force times delay, for each unit of delay."""
        variance, stretch = self.force_error**2, self.half_life_cv**2
        return float(np.sqrt(variance * stretch + self.force**2 * stretch + variance))

    @property
    def _scale(self) -> float:
        return (self.half_life or 0) / stats.gamma.median(self.shape)

    def delay(self, tau: Floats, reached: float) -> Floats:
        """Return the time from now until each operational time."""
        if self.half_life is None:
            return np.zeros(len(tau))
        quantile = stats.gamma(self.shape, scale=self._scale).ppf
        return quantile(tau) - quantile(reached)


def future_times(closed: float, ultimate: float) -> tuple[Floats, float]:
    """Return the operational times of the claims still to close, and the claims at each."""
    remaining = max(ultimate - closed, 0)
    n_points = min(int(np.ceil(remaining - 1e-9)), _MOST_POINTS)
    claims = remaining / max(n_points, 1)
    return (closed + claims * (np.arange(n_points) + 0.5)) / ultimate, claims


def add_total(by_origin: pd.DataFrame, gradients: Floats, covariance: Floats) -> pd.DataFrame:
    """Add the parameter errors, the total of all origins, and the root mean square errors.

    Every origin shares the coefficients and the future's inflation; the other errors are its own.
    """
    total = by_origin.sum()
    for independent in ("process_error", "count_error"):
        total[independent] = np.linalg.norm(by_origin[independent])
    table = pd.concat([by_origin, total.to_frame("total").T]).rename_axis(by_origin.index.name)
    gradients = np.vstack([gradients, gradients.sum(axis=0)])
    variance = np.einsum("ij,jk,ik->i", gradients, covariance, gradients)
    table["parameter_error"] = np.sqrt(np.maximum(variance, 0))
    return table[["reserve", *ERRORS]].assign(rmse=np.linalg.norm(table[ERRORS], axis=1))
