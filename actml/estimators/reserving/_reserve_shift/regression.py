"""Duvall's regression: its columns, its fit, and his F-test with any search allowed for."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from actml._design.messages import count_of
from actml._types import Floats, Integers
from actml.estimators.reserving._gram_schmidt import orthonormalise
from actml.triangles._cells import Cells

# Each form's terms. A jump starts at a date; a drift grows with every diagonal.
JUMPS = {
    "level": ("shift",),
    "slope": ("shift:early_slope", "shift:late_slope"),
    "both": ("shift", "shift:early_slope", "shift:late_slope"),
}
DRIFTS = {"level_trend": ("drift",), "slope_trend": ("drift:early_slope", "drift:late_slope")}
FORMS = JUMPS | DRIFTS
_MOST_BRANCHES = 12


@dataclass(frozen=True)
class ShiftTerms:
    """One candidate model."""

    form: str | None
    branch: float  # the last valuation on the early branch; infinite if there is only one
    first_recent: int | None  # the first diagonal after a jump

    def curve(self, valuation: Integers) -> dict[str, Floats]:
        """Return the development curve: a power of the valuation number on each branch."""
        late, log_age = (valuation > self.branch).astype(float), np.log(valuation)
        columns = {"early_slope": (1 - late) * log_age}
        if np.isfinite(self.branch):
            columns |= {"late_level": late, "late_slope": late * log_age}
        return columns

    def shift(self, valuation: Integers, diagonal: Integers) -> dict[str, Floats]:
        """Return the terms by which the curve moves with the valuation date."""
        if self.form is None:
            return {}
        time = diagonal if self.first_recent is None else diagonal >= self.first_recent
        shapes = self.curve(valuation) | {"": np.ones(len(valuation))}
        wanted = {name: name.partition(":")[2] for name in FORMS[self.form]}
        return {name: time * shapes[shape] for name, shape in wanted.items() if shape in shapes}

    def columns(self, cells: Cells) -> dict[str, Floats]:
        """Return the curve's columns, and then the shift's."""
        return self.curve(cells.valuation) | self.shift(cells.valuation, cells.diagonal)


def stack(columns: dict[str, Floats], n_rows: int) -> Floats:
    """Return named columns as a matrix, which has no columns if there are none."""
    return np.column_stack([np.empty((n_rows, 0)), *columns.values()])


# Residual variances below these, absolute and relative, are rounding; so exact fits tie.
_LEAST_VARIANCE, _LEAST_SHARE = 1e-20, 1e-14


@dataclass(frozen=True)
class CandidateFit:
    """One candidate's fit to each of several triangles, and the F-test of its shift terms."""

    terms: ShiftTerms
    variance: Floats
    f_statistic: Floats
    df: tuple[int, int]


@dataclass(frozen=True)
class ShiftSearch:
    """Candidate regressions on one set of cells, listed branch by branch."""

    cells: Cells
    fixed: Floats  # the columns that every candidate has
    candidates: list[ShiftTerms]

    def fits(self, log_losses: Floats) -> Iterator[CandidateFit]:
        """Fit each column, which is one triangle; skip candidates that cannot be tested."""
        # F = (squares that the shift terms explain / their number) / residual variance.
        n_cells = len(self.cells)
        for branch, group in groupby(self.candidates, key=lambda terms: terms.branch):
            base = self._basis(branch)
            residuals = log_losses - base @ (base.T @ log_losses)
            total = (residuals**2).sum(axis=0)
            least = _LEAST_VARIANCE + _LEAST_SHARE * total
            for terms in group:
                shift = terms.shift(self.cells.valuation, self.cells.diagonal)
                added = orthonormalise(stack(shift, n_cells), base)[0]
                df_shift, df = added.shape[1], n_cells - base.shape[1] - added.shape[1]
                if df > 0 and (df_shift or not shift):
                    explained = ((added.T @ residuals) ** 2).sum(axis=0)
                    variance = np.maximum((total - explained) / df, least)
                    f_statistic = explained / max(df_shift, 1) / variance
                    yield CandidateFit(terms, variance, f_statistic, (df_shift, df))

    def p_value(
        self, chosen: CandidateFit, log_losses: Floats, n_resamples: int, rng: np.random.Generator
    ) -> float:
        """Return how often, in the paper's model with no shift, any date tests as strongly."""
        observed = float(stats.f.sf(chosen.f_statistic[0], *chosen.df))
        if len(self.candidates) == 1:
            return observed
        # A parametric bootstrap of the least p-value, with the observed triangle as one draw.
        base = self._basis(chosen.terms.branch)
        mean = base @ (base.T @ log_losses)
        variance = ((log_losses - mean) ** 2).sum() / (len(mean) - base.shape[1])
        spread = np.sqrt(variance + _LEAST_VARIANCE)
        # For each date, keep the test of the branch that fits best: rows of variance, F and df.
        kept: dict[int | None, Floats] = {}
        for fit in self.fits(rng.normal(mean[:, None], spread, (len(mean), n_resamples))):
            new = np.array(np.broadcast_arrays(fit.variance, fit.f_statistic, *fit.df))
            old = kept.get(fit.terms.first_recent, new)
            kept[fit.terms.first_recent] = np.where(new[0] < old[0], new, old)
        least = np.min([stats.f.sf(*test[1:]) for test in kept.values()], axis=0)
        return (1 + int((least <= observed).sum())) / (1 + n_resamples)

    def _basis(self, branch: float) -> Floats:
        curve = ShiftTerms(None, branch, None).curve(self.cells.valuation)
        return orthonormalise(np.column_stack([self.fixed, *curve.values()]))[0]


def candidate_terms(
    cells: Cells, form: str | None, n_recent: int | str, branch_age: int | str
) -> list[ShiftTerms]:
    """Return a model for each branch age and date of the shift that the arguments leave open."""
    dates = _dates(np.unique(cells.diagonal), n_recent) if form in JUMPS else [None]
    branches = _branches(np.unique(cells.valuation), branch_age)
    return [ShiftTerms(form, branch, date) for branch in branches for date in dates]


def _dates(diagonals: Integers, n_recent: int | str) -> list[int | None]:
    """Return the diagonals at which the shift may start, the latest first."""
    if isinstance(n_recent, str) and len(diagonals) > 1:
        return [int(diagonal) for diagonal in diagonals[:1:-1]] or [int(diagonals[-1])]
    if isinstance(n_recent, str) or diagonals[-1] - n_recent < diagonals[0]:
        raise ValueError(
            f"n_recent={n_recent!r} leaves none of the triangle's "
            f"{count_of(len(diagonals), 'diagonal')} before the shift; lower it, or add "
            "earlier valuations"
        )
    return [int(diagonals[-1]) - n_recent + 1]


def _branches(valuations: Integers, branch_age: int | str) -> list[float]:
    """Return the valuations at which the early branch may end."""
    if not isinstance(branch_age, str):
        return [branch_age if branch_age < valuations[-1] else np.inf]
    inner = valuations[1:-2]  # two ages on each branch
    if len(inner) > _MOST_BRANCHES:
        places = np.geomspace(1, len(inner), _MOST_BRANCHES).round().astype(int)
        inner = inner[np.unique(places) - 1]
    return [int(valuation) for valuation in inner] or [np.inf]


class LeastSquares(NamedTuple):
    """A regression's coefficients, NaN where they are not estimable, and its residuals."""

    estimate: pd.Series
    std_error: pd.Series
    residuals: Floats
    sigma: float
    df: int


def least_squares(columns: dict[str, Floats], target: Floats) -> LeastSquares:
    """Return b = P y, for P the pseudo-inverse of the columns; its covariance is sigma^2 P P'."""
    design = pd.DataFrame(columns)
    used = design.loc[:, orthonormalise(design.to_numpy())[1]]
    inverse = np.linalg.pinv(used.to_numpy())
    coef = inverse @ target
    df = len(target) - len(coef)
    sigma = float(np.linalg.norm(target - used @ coef) / np.sqrt(df))
    estimate = pd.Series(coef, used.columns).reindex(design.columns)
    errors = pd.Series(sigma * np.linalg.norm(inverse, axis=1), used.columns)
    residuals = target - linear_predictor(columns, estimate, len(target))
    return LeastSquares(estimate, errors.reindex(design.columns), residuals, sigma, df)


def linear_predictor(columns: dict[str, Floats], estimate: pd.Series, n_rows: int) -> Floats:
    """Add up named columns times their coefficients, taking one that is not estimable as 0."""
    return stack(columns, n_rows) @ np.nan_to_num([estimate[name] for name in columns])


def goodness_of_fit(residuals: Floats, log_losses: Floats) -> tuple[float, float, float]:
    """Return R-squared, Durbin and Watson's sum(diff(e)^2) / sum(e^2), and Duan's mean(exp(e))."""
    squares = max(float(residuals @ residuals), np.finfo(float).tiny)
    r_squared = 1 - squares / float(len(residuals) * log_losses.var())
    durbin_watson = float((np.diff(residuals) ** 2).sum()) / squares
    return r_squared, durbin_watson, float(np.exp(residuals).mean())
