"""A generalised Makeham curve for each year."""

from typing import Any, Self

import numpy as np
import pandas as pd

from actml._design.messages import listing
from actml._design.table import Table
from actml._solver import linalg, newton
from actml._solver.matrix import Derivatives
from actml._types import Column, Floats, Integers
from actml.estimators._wald import critical_value
from actml.estimators.mortality._deaths import SETTLED, DeathCounts, fit_in_turn
from actml.estimators.mortality._table_model import MortalityModel

_CENTRE = 70  # the age at which the level is estimated
_ADULT = 20
_FREE = ([0, 1, 2, 3], [0, 1, 2], [0, 1, 3], [0, 1])  # the last two parameters may stay at 0


class GeneralizedMakeham(MortalityModel):
    r"""A smooth curve of mortality by adult age, fitted to each year on its own.

    The rate at age :math:`d` is Perks's curve, which Venter writes with
    :math:`\kappa = e^\theta` and :math:`\lambda = \alpha e^\theta`:

    .. math:: m = (\kappa + \lambda \beta^d) / (1 + \gamma \beta^d).

    Neither :math:`\kappa` nor :math:`\gamma` may be negative. It is Makeham's curve at
    :math:`\gamma = 0`, and Gompertz's if :math:`\kappa = 0` too. It gives no new year.
    It gives any age, but outside those fitted its intervals take the curve's shape on trust.

    Parameters
    ----------
    age, year, exposure, family
        As in `LeeCarter`. The years share one dispersion.

    Attributes
    ----------
    curves_ : DataFrame
        Each year's ``kappa``, ``lambda``, ``beta`` and ``gamma``.
    dispersion_, log_likelihood_, deviance_, criteria_, n_rows_, n_cells_, n_parameters_, warnings_
        As in `LeeCarter`, so the two can be compared.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Venter (2011), "Mortality Trend Models", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> from actml.datasets import simulate_mortality
    >>> cells = simulate_mortality(random_state=0).query("year == 2020")
    >>> GeneralizedMakeham().fit(cells, cells["deaths"]).curves_["beta"].round(1).to_dict()
    {2020: 1.1}
    """

    def __init__(
        self,
        age: Column = "age",
        year: Column = "year",
        *,
        exposure: Column | None = "exposure",
        family: str = "poisson",
    ) -> None:
        self.age = age
        self.year = year
        self.exposure = exposure
        self.family = family

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the curves from deaths y. A weight multiplies a row's deaths and exposure."""
        cells = self._read_cells(table := Table(X), y, sample_weight)
        years, year = np.unique(cells.year, return_inverse=True)
        if len(few := years[np.bincount(year, cells.deaths > 0) < 5]):
            raise ValueError(
                f"a curve needs deaths at 5 ages or more, which the year {listing(few.tolist())} "
                "lacks; leave it out, or give several years one number"
            )
        each = [[x[year == j] for x in cells[1:4]] for j in range(len(years))]
        fits: list[Any] = []

        def fit_means(counts: DeathCounts) -> Floats:
            fits[:] = zip(*(_fit_curve(counts, *own) for own in each), strict=True)
            return _curve(np.array(fits[0])[year].T, cells.age)[0] * cells.exposure

        with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
            counts, settled = fit_in_turn(
                self.family, cells.deaths, fit_means(DeathCounts()), fit_means
            )
        self._coef, self._covariance, converged = map(np.array, fits)
        self._covariance /= counts.information_kept(len(year), 4 * len(years))
        level, slope, kappa, gamma = self._coef.T
        shift = np.exp(-_CENTRE * slope)
        columns = {"kappa": kappa, "lambda": np.exp(level) * shift, "beta": np.exp(slope)}
        self.curves_ = pd.DataFrame(
            columns | {"gamma": gamma * shift}, pd.Index(years, name="year")
        )
        self._store_measures(table, cells, counts, 4 * len(years), settled and all(converged))
        if cells.age.min() < _ADULT:
            self.warnings_.append(
                f"the rows start at age {cells.age.min()}, and the curve cannot follow the rates "
                f"of infants and the young; leave out the ages below {_ADULT}"
            )
        self._announce()
        return self

    def predict_interval(self, X: Any, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return ``lower`` and ``upper`` for each row's expected deaths, by the delta method."""
        year, age = self._places(table := self._table(X))
        rate, slopes = _curve(self._coef[rows := self._rows(year)].T, age)
        error = np.sqrt(np.einsum("in,nij,jn->n", slopes, self._covariance[rows], slopes))
        ends = (
            rate
            * self._exposures(table)
            * np.exp(np.outer([-1, 1], critical_value(confidence) * error))
        )
        return pd.DataFrame(ends.T, table.index, ["lower", "upper"])

    def _rates(self, year: Integers, age: Integers) -> Floats:
        return _curve(self._coef[self._rows(year)].T, age)[0]

    def _rows(self, year: Integers) -> Integers:
        if ((rows := self.curves_.index.get_indexer(year)) < 0).any():
            raise ValueError(
                f"no curve was fitted to the year {year[rows < 0][0]}; to forecast, use LeeCarter"
            )
        return rows

    def _estimates(self) -> pd.DataFrame:
        return self.curves_


def _curve(coef: Floats, age: Integers) -> tuple[Floats, Floats]:
    """Return the rates, and their logs' derivatives by the level, the slope, kappa and gamma."""
    level, slope, kappa, gamma = coef
    rise = np.exp(slope * (x := age - _CENTRE))
    top, bottom = kappa + np.exp(level) * rise, 1 + gamma * rise
    share = 1 - kappa / top
    return top / bottom, np.array([share, x * (share - 1 + 1 / bottom), 1 / top, -rise / bottom])


def _fit_curve(
    counts: DeathCounts, age: Integers, deaths: Floats, exposure: Floats
) -> tuple[Floats, Floats, bool]:
    """Return the best curve that keeps its bounds, its covariance and whether it has converged."""

    def derivatives(coef: Floats) -> Derivatives:
        rate, slopes = _curve(coef, age)
        objective, first, _ = counts.derivatives(deaths, mu := rate * exposure)
        return Derivatives(
            objective, slopes @ first, slopes * mu**2 / counts.variance(mu) @ slopes.T
        )

    def search(free: list[int]) -> tuple[Floats, bool]:
        def evaluate(coef: Floats, _: bool) -> Derivatives:
            objective, gradient, hessian = derivatives(coef @ basis)
            return Derivatives(objective, basis @ gradient, basis @ hessian @ basis.T)

        basis = np.eye(4)[free]
        found = newton.minimize(evaluate, basis @ start, lambda _, gain: gain < SETTLED, 1, 100)
        return found.coef @ basis, found.converged

    crude = np.log((deaths + 0.5) / exposure)
    start = np.r_[np.polyfit(age - _CENTRE, crude, 1, w=np.sqrt(deaths))[::-1], 0, 0]
    allowed = [fit for fit in map(search, _FREE) if fit[0][2:].min() >= 0]
    coef, converged = min(allowed, key=lambda fit: derivatives(fit[0]).objective)
    return coef, linalg.inverse(derivatives(coef).hessian), converged
