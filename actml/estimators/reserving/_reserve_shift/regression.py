"""Duvall's regression: its columns, its fit, and his F-test with any search allowed for."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import stats

from actml._types import Floats, Integers
from actml.estimators.reserving._linear import orthonormalise
from actml.triangles._cells import Cells

# Each form's terms. A jump starts at a date; a drift grows with every diagonal.
JUMPS = {
    "level": ("shift",),
    "slope": ("shift:early_slope", "shift:late_slope"),
    "both": ("shift", "shift:early_slope", "shift:late_slope"),
}
DRIFTS = {"level_trend": ("drift",), "slope_trend": ("drift:early_slope", "drift:late_slope")}
FORMS = JUMPS | DRIFTS


@dataclass(frozen=True)
class Terms:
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


def stack(columns: dict[str, Floats], n_rows: int) -> Floats:
    """Return named columns as a matrix, which has no columns if there are none."""
    return np.column_stack([np.empty((n_rows, 0)), *columns.values()])


# Residual variances below these, absolute and relative, are rounding; so exact fits tie.
_LEAST_VARIANCE, _LEAST_SHARE = 1e-20, 1e-14


@dataclass(frozen=True)
class Trial:
    """One candidate's fit to each of several triangles, and the F-test of its shift terms."""

    terms: Terms
    variance: Floats
    f_statistic: Floats
    df: tuple[int, int]


@dataclass(frozen=True)
class Search:
    """Candidate regressions on one set of cells, listed branch by branch."""

    cells: Cells
    fixed: Floats  # the columns that every candidate has
    candidates: list[Terms]

    def trials(self, log_losses: Floats) -> Iterator[Trial]:
        """Fit each column, which is one triangle; skip candidates that cannot be tested."""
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
                    yield Trial(terms, variance, f_statistic, (df_shift, df))

    def p_value(
        self, chosen: Trial, log_losses: Floats, n_resamples: int, rng: np.random.Generator
    ) -> float:
        """Return how often, in the paper's model with no shift, any date tests as strongly."""
        observed = float(stats.f.sf(chosen.f_statistic[0], *chosen.df))
        if len(self.candidates) == 1:
            return observed
        base = self._basis(chosen.terms.branch)
        mean = base @ (base.T @ log_losses)
        variance = ((log_losses - mean) ** 2).sum() / (len(mean) - base.shape[1])
        spread = np.sqrt(variance + _LEAST_VARIANCE)
        # For each date, keep the test of the branch that fits best: rows of variance, F and df.
        kept: dict[int | None, Floats] = {}
        for trial in self.trials(rng.normal(mean[:, None], spread, (len(mean), n_resamples))):
            new = np.array(np.broadcast_arrays(trial.variance, trial.f_statistic, *trial.df))
            old = kept.get(trial.terms.first_recent, new)
            kept[trial.terms.first_recent] = np.where(new[0] < old[0], new, old)
        least = np.min([stats.f.sf(*test[1:]) for test in kept.values()], axis=0)
        return (1 + int((least <= observed).sum())) / (1 + n_resamples)

    def _basis(self, branch: float) -> Floats:
        curve = Terms(None, branch, None).curve(self.cells.valuation)
        return orthonormalise(np.column_stack([self.fixed, *curve.values()]))[0]
