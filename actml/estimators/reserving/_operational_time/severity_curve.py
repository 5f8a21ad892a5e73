"""The average claim as a function of operational time, fitted by the shared GLM."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from actml._types import Floats
from actml.estimators.pricing._glm import GLM
from actml.estimators.reserving._gram_schmidt import orthonormalise
from actml.estimators.reserving._operational_time.settlements import Settlements

# Each curve's link and terms; Wright's models 1 to 4, their union, and his model 0.
CURVES = {
    "log": ("log", ("tau", "log_tau")),
    "quadratic": ("log", ("tau", "tau_squared")),
    "sqrt": ("sqrt", ("tau",)),
    "inverse": ("inverse", ("inverse_tau",)),
    "full": ("log", ("tau", "tau_squared", "log_tau")),
    "bands": ("log", ()),
}
_TERMS: dict[str, Callable[[Floats], Floats]] = {
    "tau": np.array,
    "tau_squared": np.square,
    "log_tau": np.log,
    "inverse_tau": np.reciprocal,
}


@dataclass(frozen=True)
class MeanClaimCurve:
    """The shape of the curve, without its coefficients."""

    name: str
    n_bands: int
    reach: float  # the latest operational time that any origin has reached

    @property
    def link(self) -> str:
        """The scale on which the terms add up."""
        return CURVES[self.name][0]

    @property
    def bands(self) -> Self:
        """The flexible curve, against which this one is tested."""
        return replace(self, name="bands")

    def columns(self, tau: Floats) -> dict[str, Floats]:
        """Return the terms at these operational times. The last band runs on for ever."""
        if self.name != "bands":
            return {term: _TERMS[term](tau) for term in CURVES[self.name][1]}
        width = self.reach / self.n_bands
        widths = [width] * (self.n_bands - 1) + [np.inf]
        return {f"band_{j + 1}": np.clip(tau - j * width, 0, w) for j, w in enumerate(widths)}


@dataclass(frozen=True)
class MeanClaimFit:
    """The estimable coefficients, with the dispersion taken from the deviance as Wright does."""

    link: str
    coef: pd.Series
    covariance: Floats
    aliased: list[str]
    deviance: float
    df: int
    warnings: list[str]  # those that the GLM has raised

    @classmethod
    def estimate(
        cls, columns: dict[str, Floats], severity: Floats, weight: Floats, link: str, power: float
    ) -> Self:
        """Fit the average payments."""
        design = pd.DataFrame({"Intercept": 1.0} | columns)
        names = list(design.columns[orthonormalise(design.to_numpy())[1]])
        if (df := len(severity) - len(names)) < 1:
            raise ValueError(
                f"only {len(severity)} cells have closed claims, too few for "
                f"{design.shape[1]} coefficients; add origins, or choose a simpler curve"
            )
        glm = GLM("tweedie", power=power, link=link, features=names[1:])
        glm.fit(design, severity, sample_weight=weight)
        scale = glm.deviance_ / df / glm.dispersion_ if glm.dispersion_ else 0
        coef = pd.Series(np.r_[glm.intercept_, glm.coef_], names)
        aliased = [name for name in design if name not in names]
        return cls(link, coef, scale * glm.covariance_, aliased, glm.deviance_, df, glm.warnings_)

    @property
    def dispersion(self) -> float:
        """The deviance for each degree of freedom."""
        return self.deviance / self.df

    def mean(self, columns: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Return the average claim, and its derivative by each coefficient."""
        design = pd.DataFrame({"Intercept": 1.0} | columns)[self.coef.index].to_numpy()
        linear = design @ self.coef.to_numpy()
        with np.errstate(all="ignore"):
            mean, slope = {
                "log": (np.exp(linear), np.exp(linear)),
                "sqrt": (linear**2, 2 * linear),
                "inverse": (1 / linear, -1 / linear**2),
            }[self.link]
        if not np.isfinite(mean).all() or (self.link != "log" and (linear <= 0).any()):
            raise ValueError(
                "the curve gives no positive, finite average claim at some operational times "
                "beyond the data; choose another curve"
            )
        return mean, slope[:, None] * design


@dataclass(frozen=True)
class MeanClaimModel:
    """All that Wright's GLM assumes besides its curve: inflation, partial payments, variance.

    A cell's average payment S has mean m = m(tau) exp(i t + c R), and variance phi m^p / w, where
    the weight w is its closed claims, raised for partial payments (equations 3.2 and 4.1, and
    section 7). A known force of inflation i is taken out of S; otherwise t is a term.
    """

    latest_diagonal: int
    diagonals_per_period: int
    power: float
    partial_payments: str | None
    partial_prior: float
    estimates_force: bool
    known_force: float

    def fit(
        self,
        curve: MeanClaimCurve,
        counts: Settlements,
        paid: Floats,
        extra: dict[str, Floats] | None = None,
    ) -> MeanClaimFit:
        """Fit one curve, and any extra terms, to the active cells."""
        severity, weight = self.average_payments(counts, paid)
        columns = self.columns(curve, counts) | (extra or {})
        return MeanClaimFit.estimate(columns, severity, weight, curve.link, self.power)

    def average_payments(self, counts: Settlements, paid: Floats) -> tuple[Floats, Floats]:
        """Return the active cells' average payments, less any known inflation, and weights."""
        closed, ratio = counts.closed[counts.active], counts.open_ratio[counts.active]
        severity = paid[counts.active] / closed * self.deflator(counts)
        if self.partial_payments == "exponential":
            return severity, closed * np.exp(self.partial_prior * ratio)
        if self.partial_payments == "linear":
            return severity, closed * (1 + self.partial_prior * ratio)
        return severity, closed

    def columns(self, curve: MeanClaimCurve, counts: Settlements) -> dict[str, Floats]:
        """Return the terms of the active cells."""
        columns = curve.columns(counts.operational_time[counts.active])
        if self.estimates_force:
            columns["inflation"] = self.time(counts)
        if self.partial_payments is not None:
            columns["open_ratio"] = counts.open_ratio[counts.active]
        return columns

    def time(self, counts: Settlements) -> Floats:
        """Return the active cells' dates, in origin periods after the latest diagonal."""
        diagonals = counts.cells.diagonal[counts.active] - self.latest_diagonal
        return diagonals / self.diagonals_per_period

    def deflator(self, counts: Settlements) -> Floats:
        """Return the factors that bring the active cells to the latest diagonal's money."""
        return np.exp(-self.known_force * self.time(counts))

    def force(self, fit: MeanClaimFit) -> float:
        """Return the force of past inflation, estimated or known."""
        if not self.estimates_force:
            return self.known_force
        if "inflation" in fit.aliased:
            raise ValueError(
                "these cells cannot tell inflation from the growth of claims with operational "
                "time; add origins, or give inflation as a rate"
            )
        return float(fit.coef["inflation"])

    def for_link(self, curve: MeanClaimCurve, counts: Settlements, paid: Floats) -> Self:
        """Inflation is a term only on the log scale, so for other links the bands estimate it."""
        if curve.link == "log" or not self.estimates_force:
            return self
        force = self.force(self.fit(curve.bands, counts, paid))
        return replace(self, estimates_force=False, known_force=force)
