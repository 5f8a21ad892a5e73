"""The claims still to close, their inflation, and the errors of their total."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from actml._arguments import number
from actml._types import Floats
from actml.estimators.reserving._operational_time.severity_curve import (
    MeanClaimCurve,
    MeanClaimFit,
    MeanClaimModel,
)

OpenRatio = float | Callable[[Floats], Floats] | None

_LARGE_SHARE = 0.25  # of the reserve, resting on the curve beyond the data
_FAST_GROWTH = 0.8  # the reserve is infinite at 1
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
        # A product of independent i and H, with E[H] = 1, has variance Vi VH + i^2 VH + Vi.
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


@dataclass(frozen=True)
class RunOff:
    """The fitted curve, carried over the claims still to close (Wright, sections 5 to 7).

    With M claims in all, N of them closed, and H the wait until each future operational time,

        reserve = sum of m(tau) exp(i H(tau)),
        process variance = phi * sum of m(tau)^p / exp(c0 R), each term inflated as its claim is,
        count error = (tau0 m(tau0) + reserve / M) * standard error of M, where tau0 = N / M.
    """

    model: MeanClaimModel
    curve: MeanClaimCurve
    fit: MeanClaimFit
    future: FutureInflation
    open_ratio: OpenRatio

    def project(
        self, closed: float, ultimate: float, count_error: float
    ) -> tuple[dict[str, float], Floats]:
        """Return one origin's figures, and its reserve's derivative by each coefficient."""
        model, future = self.model, self.future
        tau, claims = future_times(closed, ultimate)
        reached = min(closed / ultimate, 1)
        mean, gradient, ratio = self._average_claim(tau)
        delay = future.delay(tau, reached)
        growth = np.exp(future.force * delay)
        cost = claims * growth * mean

        # A fit on deflated payments describes real amounts, which inflation only rescales.
        scaling = growth ** (model.power if model.estimates_force else 2)
        variance = claims * scaling * mean**model.power / np.exp(model.partial_prior * ratio)
        # One more ultimate claim adds to those open, and moves the closed ones to earlier times.
        edge = reached and reached * self._average_claim(np.array([reached]))[0][0]
        figures = {
            "reserve": cost.sum(),
            "inflation_error": future.error * (delay @ cost),
            "process_error": np.sqrt(self.fit.dispersion * variance.sum()),
            "count_error": (edge + cost.sum() / ultimate) * count_error,
            "beyond_the_data": cost[tau > self.curve.reach].sum(),
        }
        return figures, claims * growth @ gradient

    def _average_claim(self, tau: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the average claim in today's money, its derivatives, and the open ratio."""
        given = self.open_ratio(tau) if callable(self.open_ratio) else self.open_ratio or 0
        ratio = np.broadcast_to(np.asarray(given, dtype=float), tau.shape)
        if not (np.isfinite(ratio) & (ratio >= 0)).all():
            raise ValueError(
                "open_ratio is negative or not finite at some operational times; make it 0 or "
                "more from 0 to 1"
            )
        today = {"inflation": np.zeros(len(tau)), "open_ratio": ratio}
        return (*self.fit.mean(self.curve.columns(tau) | today), ratio)

    def cautions(self, by_origin: pd.DataFrame) -> list[str]:
        """Tell of a reserve that rests on little: the curve beyond the data, or a few claims."""
        cautions, reach = [], self.curve.reach
        beyond, reserve = by_origin[["beyond_the_data", "reserve"]].sum()
        if beyond > 0:
            curve_alone = replace(self, open_ratio=None)
            at_reach, at_end = curve_alone._average_claim(np.array([reach, 1]))[0]
            falls = at_end < at_reach and reach < 0.95
            if falls or beyond > _LARGE_SHARE * reserve:
                course = f", where the curve falls by {1 - at_end / at_reach:.0%}" if falls else ""
                cautions.append(
                    f"{beyond / reserve:.0%} of the reserve is for operational times beyond the "
                    f"data's {reach:.2f}{course}; the errors do not cover the curve's shape "
                    "there, so compare other curves"
                )
        if self.future.growth > _FAST_GROWTH:
            cautions.append(
                "inflation nearly outruns the closing of claims, so the last few claims dominate "
                "the reserve; check future_inflation and half_life"
            )
        return cautions


def future_times(closed: float, ultimate: float) -> tuple[Floats, float]:
    """Return the operational times of the claims still to close, and the claims at each."""
    remaining = max(ultimate - closed, 0)
    n_points = min(int(np.ceil(remaining - 1e-9)), _MOST_POINTS)
    claims = remaining / max(n_points, 1)
    return (closed + claims * (np.arange(n_points) + 0.5)) / ultimate, claims


def add_total(by_origin: pd.DataFrame, gradients: Floats, covariance: Floats) -> pd.DataFrame:
    """Add the parameter errors, the total of all origins, and the root mean square errors.

    Every origin shares the coefficients and the future's inflation; the other errors are its own.
    The parameter variance is g'Vg, by the delta method, for a gradient g and a covariance V.
    """
    total = by_origin.sum()
    for independent in ("process_error", "count_error"):
        total[independent] = np.linalg.norm(by_origin[independent])
    table = pd.concat([by_origin, total.to_frame("total").T]).rename_axis(by_origin.index.name)
    gradients = np.vstack([gradients, gradients.sum(axis=0)])
    variance = np.einsum("ij,jk,ik->i", gradients, covariance, gradients)
    table["parameter_error"] = np.sqrt(np.maximum(variance, 0))
    return table[["reserve", *ERRORS]].assign(rmse=np.linalg.norm(table[ERRORS], axis=1))
