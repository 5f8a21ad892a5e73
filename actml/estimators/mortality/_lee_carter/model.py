"""The Lee-Carter estimator: its fit, its forecasts and the annuities that they price."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from actml._arguments import check_rate, vector
from actml._design.messages import check_count, listing
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.distributions._draws import check_draws
from actml.estimators._wald import check_confidence, wald_table
from actml.estimators.mortality._lee_carter import doubts
from actml.estimators.mortality._lee_carter.fitting import TERMS, fit_surface, lay_out_surface
from actml.estimators.mortality._lee_carter.projection import MortalitySurface
from actml.estimators.mortality._table_model import OLD_AGE, DeathCells, MortalityModel

_FURTHEST = 150  # years after the last
_LAST_AGE = 120
_DRAWS = 4000


class LeeCarter(MortalityModel):
    r"""Mortality by age and year, with or without cohorts, and its forecast.

    The log rate of death at age :math:`d` in year :math:`t` is

    .. math:: \log m = a_d + b_d h_t + c_d u_{t - d},

    where the last term is Renshaw and Haberman's, for cohorts. The effects :math:`h` and :math:`u`
    average 0 over the cells, and the responses :math:`b` and :math:`c` have a mean square of 1.
    For later years and cohorts, each effect is a random walk with drift, seen with the fit's error.

    Parameters
    ----------
    age, year : column
        Whole numbers. Rows of the same age and year are added up. Years may be left out.
    exposure : column or None
        The years lived (central exposure). With None, y is a rate, weighted by `sample_weight`.
    cohort : bool or "flat", default=False
        True adds the cohort term, which few tables can tell from the period's. ``"flat"`` fixes
        :math:`c = 1` and allows :math:`u` no linear trend, which settles that.
    family : {"poisson", "nb1", "nb2", "nb3", "nbp", "pig", "sichel"}, default="poisson"
        The distribution of a cell's deaths. A negative binomial's variance over its mean is
        :math:`1 + \mu^p / q`, where p is 0, 1, 0.5 or estimated. The Poisson-inverse Gaussian and
        the Sichel have :math:`\beta = 1 / q` in every cell.

    Attributes
    ----------
    drift_, volatility_ : dict
        The mean and the standard deviation of a yearly step in each effect.
    dispersion_ : dict
        Whichever of ``q``, ``p`` and ``nu`` the family estimates. It is empty for a Poisson fit.
    log_likelihood_, deviance_ : float
        The family's likelihood, and the Poisson deviance.
    criteria_ : Series
        See `actml.metrics.information_criteria`.
    n_rows_, n_cells_, n_parameters_ : int
        The rows with weight, the cells that they fill, and the free parameters.
    warnings_ : list of str
        The warnings that fitting raised, such as that the fit is barely identified.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Venter (2011), "Mortality Trend Models", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> from actml.datasets import simulate_mortality
    >>> cells = simulate_mortality(random_state=0)
    >>> model = LeeCarter().fit(cells, cells["deaths"])
    >>> model.n_parameters_, round(model.drift_["period"], 2)
    (108, -0.02)
    """

    _summary_notes = (
        "Forecasts and annuities assume that the drift lasts. Their intervals allow for the walk "
        "and the estimates, but not for a new trend or the wrong model, so over decades they can "
        "be far too narrow.",
    )

    def __init__(
        self,
        age: Column = "age",
        year: Column = "year",
        *,
        exposure: Column | None = "exposure",
        cohort: bool | Literal["flat"] = False,
        family: str = "poisson",
    ) -> None:
        self.age = age
        self.year = year
        self.exposure = exposure
        self.cohort = cohort
        self.family = family

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the model from deaths y. A weight multiplies a row's deaths and exposure."""
        if self.cohort not in (False, True, "flat"):
            raise ValueError(f"cohort must be False, True or 'flat', not {self.cohort!r}")
        cells = self._read_cells(table := Table(X), y, sample_weight)
        likelihood = lay_out_surface(cells, self.cohort)
        fit = fit_surface(likelihood, self.family)
        self._surface = surface = MortalitySurface.of(likelihood.grid, fit)

        grid = surface.grid
        self.drift_, self.volatility_ = {}, {}
        for name, term, s in zip(TERMS[2::2], grid.terms[2::2], surface.volatilities, strict=False):
            self.drift_[name] = float(np.diff(surface.smoothed[term]).mean())
            self.volatility_[name] = float(np.median(s))
        self._store_measures(table, cells, fit.counts, fit.basis.shape[1], fit.converged)
        self.warnings_ += self._doubts(cells)
        self._announce()
        return self

    def covariance(self) -> pd.DataFrame:
        """Return the covariance of the estimates: the inverse of the observed information.

        If a dispersion was estimated, it is multiplied by the cells over the degrees of freedom.
        """
        check_is_fitted(self)
        seen, levels = self._surface.seen, self._surface.grid.levels
        labels = [(term, x) for term, own in zip(TERMS, levels, strict=False) for x in own]
        index = pd.MultiIndex.from_tuples(labels, names=["term", "level"])[seen]
        return pd.DataFrame(self._surface.covariance[np.ix_(seen, seen)], index, index)

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the estimates with their errors and intervals, by term and level.

        The terms a, b, h, c and u are called ``base``, ``period_response``, ``period``,
        ``cohort_response`` and ``cohort``.
        """
        covariance = self.covariance()
        coef, index = self._surface.coef[self._surface.seen], covariance.index
        table = wald_table(index, coef, covariance.to_numpy(), "", np.inf, confidence)
        return table[["estimate", "std_error", "lower", "upper"]].set_axis(index)

    def predict_interval(self, X: Any, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return ``lower`` and ``upper`` for each row's expected deaths, past or future.

        They are quantiles of 4,000 seeded draws of `simulate_rates`. The deaths that happen vary
        more: for those, use `simulate`.
        """
        table = self._table(X)
        ends = self._rate_interval(*self._places(table), confidence) * self._exposures(table)
        return pd.DataFrame(ends.T, table.index, ["lower", "upper"])

    def forecast(self, horizon: int, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return each age's ``rate``, ``lower`` and ``upper`` for the next `horizon` years.

        The interval assumes that the model is right and that its drift lasts. A change of trend
        moves all ages together, and can take most of them outside it within twenty years.
        """
        check_is_fitted(self)
        check_count("horizon", horizon)
        grid = self._surface.grid
        self._check_cells(grid.years[-1:] + horizon, grid.ages)
        years = grid.years[-1] + 1 + np.arange(horizon)
        year, age = years.repeat(len(grid.ages)), np.tile(grid.ages, horizon)
        lower, upper = self._rate_interval(year, age, confidence)
        columns = {"rate": self._rates(year, age), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays([year, age], names=["year", "age"]))

    def simulate_rates(
        self, X: Any, n_draws: int = 1000, *, parameter_risk: bool = True, random_state: Any = None
    ) -> Floats:
        """Draw whole futures of the rate of death.

        Parameters
        ----------
        X : table
            Rows with a year and an age.
        n_draws : int, default=1000
            How many futures.
        parameter_risk : bool, default=True
            Whether to draw the fitted terms, the drifts and the volatilities, as well as the steps.
        random_state : int or Generator, optional
            The seed.

        Returns
        -------
        ndarray of shape (n_draws, rows)
            The rates.
        """
        places = self._places(self._table(X))
        rates, cell = self._draw(*places, n_draws, random_state, parameter_risk)
        check_draws((n_draws, len(cell)))
        return rates[:, cell]

    def simulate(
        self, X: Any, n_draws: int = 1000, *, parameter_risk: bool = True, random_state: Any = None
    ) -> Integers:
        """Draw each row's deaths from the family, at the rates of `simulate_rates`.

        X needs the exposure too. Rows of the same year and age share the family's shock.
        """
        table, random = self._table(X), np.random.default_rng(random_state)
        rates, cell = self._draw(*self._places(table), n_draws, random, parameter_risk)
        check_draws((n_draws, len(cell)))
        exposure = self._exposures(table)
        rates *= self._counts.shocks(rates.mean(0) * np.bincount(cell, exposure), n_draws, random)
        return random.poisson(rates[:, cell] * exposure)

    def annuity(
        self,
        age: ArrayLike,
        interest: float,
        *,
        growth: float = 0.0,
        year: int | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Return the value of an annuity for life, by age, from 4,000 seeded `simulate_annuity`.

        The columns are the mean ``value``, its ``std_error``, ``lower`` and ``upper``, and the
        share of it that is ``extrapolated`` beyond the oldest age fitted. The interval assumes what
        that of `forecast` does.
        """
        ages, values, share = self._annuities(age, interest, growth, year, _DRAWS, 0)
        lower, upper = _ends(values, confidence)
        columns = {"value": values.mean(0), "std_error": values.std(0), "lower": lower}
        return pd.DataFrame(columns | {"upper": upper, "extrapolated": share}, ages)

    def simulate_annuity(
        self,
        age: ArrayLike,
        interest: float,
        *,
        growth: float = 0.0,
        year: int | None = None,
        n_draws: int = 1000,
        random_state: Any = None,
    ) -> Floats:
        """Draw the expected present value of 1 a year for life, paid at the end of each year.

        A life survives each year with the chance exp(-m). Beyond the oldest age fitted, log m goes
        on at the slope of the last year's ten oldest ages, until m is 1; nobody passes 120. The
        draws hold the risk in the rates, which no size of book spreads, and not one life's luck.

        Parameters
        ----------
        age : int or list of int
            The ages at the start of the year.
        interest : float
            The yearly rate of discount, such as 0.03.
        growth : float, default=0.0
            The yearly rise in the payments after the first.
        year : int, optional
            The year in which the annuity starts. The default follows the last one fitted.
        n_draws : int, default=1000
            How many futures. All the ages share each.
        random_state : int or Generator, optional
            The seed.

        Returns
        -------
        ndarray of shape (n_draws, ages)
            The values.
        """
        return self._annuities(age, interest, growth, year, n_draws, random_state)[1]

    def _annuities(
        self, age: Any, interest: float, growth: float, year: int | None, n_draws: int, seed: Any
    ) -> tuple[pd.Index, Floats, Floats]:
        check_is_fitted(self)
        check_rate("interest", interest)
        check_rate("growth", growth)
        known, last = self._surface.grid.ages, self._surface.grid.years[-1]
        check_count("year", year := last + 1 if year is None else year)
        ages = vector("age", np.atleast_1d(age), "not negative")
        if (faulty := (ages % 1 != 0) | (ages >= _LAST_AGE)).any():
            raise ValueError(f"age must be whole and below {_LAST_AGE}, not {ages[faulty][0]:g}")
        if (np.diff(old := known[-10:]) > 1).all():
            raise ValueError(
                f"the ages are in groups ({listing(old[-3:].tolist())}), and an annuity needs the "
                "rate at every age; fit single years of age"
            )
        logs = self._surface.log_rates(np.full(len(old), last), old)
        slope = (line := np.polyfit(old, logs, 1))[0]
        if known[-1] < OLD_AGE or not slope > 0:
            raise ValueError(
                f"the fitted rates end at age {known[-1]}, and an annuity for life needs rates "
                f"that still rise at {OLD_AGE} or over; fit older ages"
            )
        # A quarter of a typical rate is below any healthy group's, and above a month's.
        least = min(0.06 * np.exp(0.1 * (known[-1] - OLD_AGE)), 0.4) / 4
        if not least < (highest := np.exp(np.polyval(line, known[-1]))) < 5:
            raise ValueError(
                f"the rate at age {known[-1]} is {highest:.3g}, which is no yearly rate of death; "
                "for an annuity, fit the number of deaths on exposure in years lived"
            )

        starts, which = np.unique(ages.astype(np.int64), return_inverse=True)
        life, elapsed = np.nonzero(starts[:, None] + np.arange(_LAST_AGE) < _LAST_AGE)
        beyond = np.maximum(starts[life] + elapsed - known[-1], 0)
        rates, cell = self._draw(year + elapsed, starts[life] + elapsed - beyond, n_draws, seed)
        values, shares = [], []
        for own in life == np.arange(len(starts))[:, None]:
            force = rates[:, cell[own]]
            force = np.minimum(force * np.exp(slope * beyond[own]), np.maximum(force, 1))
            worth = ((1 + growth) / (1 + interest)) ** elapsed[own] / (1 + interest)
            payments = np.exp(-force.cumsum(axis=1)) * worth
            values.append(payments.sum(axis=1))
            shares.append(payments[:, beyond[own] > 0].sum() / payments.sum())
        check_draws((n_draws, len(which)))
        index = pd.Index(starts[which], name="age")
        return index, np.transpose(values)[:, which], np.array(shares)[which]

    def _rates(self, year: Integers, age: Integers) -> Floats:
        self._check_cells(year, age)
        return np.exp(self._surface.log_rates(year, age))

    def _draw(
        self, year: Integers, age: Integers, n_draws: int, seed: Any, parameter_risk: bool = True
    ) -> tuple[Floats, Integers]:
        """Return draws of the rate in each distinct cell, and each row's cell."""
        self._check_cells(year, age)
        check_count("n_draws", n_draws)
        cells, cell = np.unique([year, age], axis=1, return_inverse=True)
        check_draws((n_draws, max(cells.shape[1], len(self._surface.coef))))
        random = np.random.default_rng(seed)
        logs = self._surface.draw_log_rates(cells[0], cells[1], n_draws, random, parameter_risk)
        return np.exp(logs.clip(max=300)), cell.ravel()  # a fit without a peak can overflow

    def _rate_interval(self, year: Integers, age: Integers, confidence: float) -> Floats:
        rates, cell = self._draw(year, age, _DRAWS, 0)
        return _ends(rates, confidence)[:, cell]

    def _check_cells(self, year: Integers, age: Integers) -> None:
        ages, (first, last) = self._surface.grid.ages, self._surface.grid.years[[0, -1]]
        if len(unseen := np.setdiff1d(age, ages)):
            raise ValueError(
                f"the model has no rate at age {listing(unseen.tolist())}, having been fitted on "
                f"{len(ages)} ages from {ages[0]} to {ages[-1]}; leave those out, or fit them too"
            )
        if (faulty := (year < first) | (year > last + _FURTHEST)).any():
            raise ValueError(
                f"the model has no rate for the year {year[faulty][0]}; ask for years from {first} "
                f"to {last + _FURTHEST}"
            )

    def _estimates(self) -> pd.DataFrame:
        return pd.DataFrame({"drift": self.drift_, "volatility": self.volatility_})

    def _doubts(self, cells: DeathCells) -> Iterator[str]:
        yield from doubts.loose_responses(self._surface)
        if not self.cohort:
            yield from doubts.missed_cohorts(self._surface, cells, self._counts)
        elif self.cohort != "flat":
            yield from doubts.rival_trends(self._surface, self.drift_)
        if self.cohort:
            yield from doubts.thin_cohorts(cells.year - cells.age)
        yield from doubts.jumps(self._surface)


def _ends(draws: Floats, confidence: float) -> Floats:
    check_confidence(confidence)
    return np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
