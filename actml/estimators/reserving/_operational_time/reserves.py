"""Reserves and their prediction errors, from a fitted operational-time model."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._arguments import check_rate
from actml._types import Floats
from actml.estimators.reserving._operational_time.fitting import OperationalFitting
from actml.estimators.reserving._operational_time.run_off import (
    FutureInflation,
    add_total,
    future_times,
)
from actml.exceptions import DataWarning

OpenRatio = float | Callable[[Floats], Floats] | None

_LARGE_SHARE = 0.25  # of the reserve, resting on the curve beyond the data
_FAST_GROWTH = 0.8  # the reserve is infinite at 1


class OperationalReserves(OperationalFitting):
    """The part of `OperationalTimeGLM` that projects the claims still to close."""

    def reserves(
        self,
        *,
        future_inflation: float = 0.0,
        future_inflation_error: float = 0.0,
        half_life: float | None = None,
        half_life_cv: float = 0.0,
        delay_shape: float = 1.0,
        open_ratio: OpenRatio = None,
    ) -> pd.DataFrame:
        r"""Return each origin's unpaid losses, with the four sources of error.

        The reserve is :math:`\sum m(\tau) e^{i H(\tau)}` over the claims still to close, with
        :math:`i` the force of future inflation and :math:`H` the wait until :math:`\tau`. A
        warning is raised if much of it lies beyond the operational times in the data.

        Parameters
        ----------
        future_inflation : float, default=0.0
            The rate for each origin period: 0.1 is 10%. At 0, reserves are in the money of the
            latest diagonal.
        future_inflation_error : float, default=0.0
            The standard error of its force, ``log(1 + future_inflation)``.
        half_life : float, optional
            The origin periods in which half of an origin's claims close. Inflation needs it.
        half_life_cv : float, default=0.0
            The half-life's coefficient of variation.
        delay_shape : float, default=1.0
            The shape of the gamma distribution of the time to close; 1 is the exponential.
        open_ratio : float or function, optional
            With partial payments, the future number of open claims for each that closes: a
            constant, or a function of an array of operational times.

        Returns
        -------
        DataFrame
            One row an origin, and a last one, 'total'. The columns are `reserve`,
            `parameter_error`, `inflation_error`, `process_error`, `count_error`, and `rmse`, the
            root of the sum of their squares. None covers the choice of the curve.
        """
        check_is_fitted(self)
        check_rate("future_inflation", future_inflation)
        if (open_ratio is None) != (self.partial_payments is None):
            raise ValueError(
                "open_ratio, the future number of open claims for each that closes, goes with "
                "partial_payments; give both or neither"
            )
        force = float(np.log1p(future_inflation))
        future = FutureInflation(
            force, future_inflation_error, half_life, half_life_cv, delay_shape
        )
        last = self._counts.cells.latest()
        with np.errstate(over="ignore", invalid="ignore"):
            projections = [self._project(cell, future, open_ratio) for cell in last]
            rows, gradients = zip(*projections, strict=True)
            by_origin = pd.DataFrame(rows, index=self._counts.cells.origin_label[last])
            table = add_total(by_origin, np.array(gradients), self.covariance_)
        if not np.isfinite(table).all(axis=None):
            raise ValueError(
                "the curve grows without bound beyond the data, so the reserve has no finite "
                "value; choose a simpler curve"
            )
        self._caution(by_origin, future)
        return table

    def _project(
        self, cell: int, future: FutureInflation, open_ratio: OpenRatio
    ) -> tuple[dict[str, float], Floats]:
        """Return one origin's figures, and its reserve's derivative by each coefficient."""
        closed, ultimate = self._counts.closed_to_date[cell], self._counts.ultimate[cell]
        tau, claims = future_times(closed, ultimate)
        reached = min(closed / ultimate, 1)
        mean, gradient, ratio = self._average_claim(tau, open_ratio)
        delay = future.delay(tau, reached)
        growth = np.exp(future.force * delay)
        cost = claims * growth * mean

        # A fit on deflated payments describes real amounts, which inflation only rescales.
        scaling = growth ** (self.power if self._estimates_force else 2)
        variance = claims * scaling * mean**self.power / np.exp(self.partial_prior * ratio)
        # One more ultimate claim adds to those open, and moves the closed ones to earlier times.
        edge = reached and reached * self._average_claim(np.array([reached]), open_ratio)[0][0]
        figures = {
            "reserve": cost.sum(),
            "inflation_error": future.error * (delay @ cost),
            "process_error": np.sqrt(self.dispersion_ * variance.sum()),
            "count_error": (edge + cost.sum() / ultimate) * self._count_error[cell],
            "beyond_the_data": cost[tau > self._curve.reach].sum(),
        }
        return figures, claims * growth @ gradient

    def _average_claim(self, tau: Floats, open_ratio: OpenRatio) -> tuple[Floats, Floats, Floats]:
        """Return the average claim in today's money, its derivatives, and the open ratio."""
        given = open_ratio(tau) if callable(open_ratio) else open_ratio or 0
        ratio = np.broadcast_to(np.asarray(given, dtype=float), tau.shape)
        if not (np.isfinite(ratio) & (ratio >= 0)).all():
            raise ValueError(
                "open_ratio is negative or not finite at some operational times; make it 0 or "
                "more from 0 to 1"
            )
        today = {"inflation": np.zeros(len(tau)), "open_ratio": ratio}
        return (*self._fit.mean(self._curve.columns(tau) | today), ratio)

    def _caution(self, by_origin: pd.DataFrame, future: FutureInflation) -> None:
        cautions, reach = [], self._curve.reach
        beyond, reserve = by_origin[["beyond_the_data", "reserve"]].sum()
        if beyond > 0:
            at_reach, at_end = self._average_claim(np.array([reach, 1]), None)[0]
            falls = at_end < at_reach and reach < 0.95
            if falls or beyond > _LARGE_SHARE * reserve:
                course = f", where the curve falls by {1 - at_end / at_reach:.0%}" if falls else ""
                cautions.append(
                    f"{beyond / reserve:.0%} of the reserve is for operational times beyond the "
                    f"data's {reach:.2f}{course}; the errors do not cover the curve's shape "
                    "there, so compare other curves"
                )
        if future.growth > _FAST_GROWTH:
            cautions.append(
                "inflation nearly outruns the closing of claims, so the last few claims dominate "
                "the reserve; check future_inflation and half_life"
            )
        for message in cautions:
            warnings.warn(message, DataWarning, stacklevel=3)
