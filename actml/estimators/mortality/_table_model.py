"""What the models of mortality share: cells by year and age, and the measures of a fit to them."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, faulty_rows
from actml._design.observations import read_observations
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.estimators._base import TableRegressor, read_exposure
from actml.estimators._summary import number_text, page, table_text
from actml.estimators.mortality._deaths import FAMILIES, DeathCounts
from actml.metrics import information_criteria

OLD_AGE, _OLDEST, _LAST_YEAR = 80, 130, 9999


class DeathCells(NamedTuple):
    """Deaths and exposure, added up by year and then age."""

    year: Integers
    age: Integers
    deaths: Floats
    exposure: Floats
    n_rows: int


class MortalityModel(TableRegressor):
    """A model of the rate of death by age and year."""

    age: Column
    year: Column
    exposure: Column | None
    family: str
    _positive_only = True
    _summary_notes: tuple[str, ...] = ()

    def predict(self, X: Any) -> Floats:
        """Return the expected deaths of rows that have a year, an age and an exposure."""
        table = self._table(X)
        return self._rates(*self._places(table)) * self._exposures(table)

    def predict_rate(self, X: Any) -> Floats:
        """Return the deaths for a unit of exposure, of rows that have a year and an age."""
        return self._rates(*self._places(self._table(X)))

    def summary(self) -> str:
        """Return a page of text with the fit's measures, its estimates and its warnings."""
        check_is_fitted(self)
        facts = {
            "Cells": f"{self.n_cells_:,}, with {self.n_parameters_} parameters",
            "Log-likelihood": number_text(self.log_likelihood_),
            "Criteria": ", ".join(f"{k} {number_text(x)}" for k, x in self.criteria_.items()),
            "Dispersion": ", ".join(f"{k} {x:.4g}" for k, x in self.dispersion_.items()) or "none",
        }
        title = f"{type(self).__name__}: {self.family} deaths"
        tables = [table_text(self._estimates())]
        return page(title, facts, tables, self.warnings_, *self._summary_notes)

    def __actml_inputs__(self) -> Inputs:
        year, age, exposure = self._columns
        return Inputs(numbers=[year, age]).with_exposure(exposure)

    @abstractmethod
    def _rates(self, year: Integers, age: Integers) -> Floats:
        """Return the rate in some cells."""

    @abstractmethod
    def _estimates(self) -> pd.DataFrame:
        """Return the summary's table."""

    def _resolve(self, table: Table) -> tuple[str, str, str | None]:
        exposure = None if self.exposure is None else table.resolve(self.exposure, "exposure")
        return table.resolve(self.year, "year"), table.resolve(self.age, "age"), exposure

    def _places(self, table: Table) -> tuple[Integers, Integers]:
        return _read_places(table, *self._columns[:2])

    def _exposures(self, table: Table) -> Floats:
        exposure = read_exposure(table, self._columns[2])
        return np.ones(table.n_rows) if exposure is None else exposure

    def _read_cells(self, table: Table, y: Any, sample_weight: Any) -> DeathCells:
        check_choice("family", self.family, FAMILIES)
        year, age, exposure = self._resolve(table)
        rows = read_observations(table, y, exposure, None, sample_weight)
        if (negative := rows.y < 0).any():
            where = faulty_rows(negative, rows.table.index)
            raise ValueError(f"y is negative in {where}; pass the number of deaths")
        places = np.array(_read_places(rows.table, year, age))
        places, cell = np.unique(places, axis=1, return_inverse=True)
        amounts = rows.y * rows.weight, rows.weight
        deaths, lives = np.array([np.bincount(cell.ravel(), x) for x in amounts], float)
        return DeathCells(places[0], places[1], deaths, lives, len(rows.y))

    def _store_measures(
        self, table: Table, cells: DeathCells, counts: DeathCounts, n_means: int, converged: bool
    ) -> None:
        """Record a finished fit, of which `n_means` parameters set the rates."""
        self._remember_columns(table)
        self._columns, self._counts = self._resolve(table), counts
        y, mu = cells.deaths, self._rates(cells.year, cells.age) * cells.exposure
        mu = np.maximum(mu, 1e-100)  # a fit without a peak may have driven a mean to 0
        free = [name for name in ("q", "p", "nu") if name not in FAMILIES[self.family]]
        self.dispersion_ = {name: getattr(counts, name) for name in free if counts.q < np.inf}
        self.n_rows_, self.n_cells_, self.n_parameters_ = cells.n_rows, len(y), n_means + len(free)
        self.log_likelihood_ = float(counts.log_pmf(y, mu).sum())
        self.deviance_ = float(2 * special.kl_div(y, mu).sum())
        self.criteria_ = information_criteria(self.log_likelihood_, self.n_parameters_, len(y))

        self.warnings_ = []
        pearson, df = np.sum((y - mu) ** 2 / mu), len(y) - n_means
        # Small cells add 1 / mu each to the variance of Pearson's statistic.
        if not free and pearson > max(
            1.2 * df, df + stats.norm.isf(1e-3) * np.sqrt(2 * df + np.sum(1 / mu))
        ):
            self.warnings_.append(
                f"deaths vary {pearson / df:.1f} times as much about the fit as a Poisson's do, so "
                "standard errors and simulated deaths are too narrow; try family='nb2'"
            )
        if free and counts.q == np.inf:
            self.warnings_.append(
                f"deaths vary no more than a Poisson's, so family={self.family!r} has given the "
                "Poisson fit"
            )
        if y.mean() < 1 and not np.allclose(y, y.round()):
            self.warnings_.append(
                "y is fractional and below 1 a cell, as if it held rates; pass the number of "
                "deaths, or rates with exposure=None and the exposure as sample_weight"
            )
        if _ends_in_open_group(cells):
            self.warnings_.append(
                f"age {cells.age.max()} has far more deaths than the age before, as if it held all "
                "older ages too, which overstates its rate and understates annuities; if so, leave "
                "its rows out"
            )
        if not converged:
            text = (
                "the fit has not converged, as when the deaths are too few or the model too rich "
                "to settle its parameters; do not rely on it, and pool cells or simplify the model"
            )
            self.warnings_.append(Notice(text, category=ConvergenceWarning))


def _ends_in_open_group(cells: DeathCells) -> bool:
    """Tell whether deaths leap at the oldest age. Past 80 they are level or falling."""
    before, last = np.unique(cells.age)[-2:]
    years = np.intersect1d(cells.year[cells.age == before], cells.year[cells.age == last])
    shared = cells.deaths * np.isin(cells.year, years)
    fewer, more = shared[cells.age == before].sum(), shared[cells.age == last].sum()
    return bool(last >= OLD_AGE and more > 1.5 * fewer + 3 * np.sqrt(more + fewer))


def _read_places(table: Table, year: str, age: str) -> tuple[Integers, Integers]:
    def read(name: str, role: str, most: int) -> Integers:
        values = table.numbers(name, role, signed=False)
        if (faulty := (values % 1 != 0) | (values > most)).any():
            raise ValueError(
                f"{role} column {name!r} is not a whole number up to {most} in "
                f"{faulty_rows(faulty, table.index)}; give the {role} in completed years"
            )
        return values.astype(np.int64)

    return read(year, "year", _LAST_YEAR), read(age, "age", _OLDEST)
