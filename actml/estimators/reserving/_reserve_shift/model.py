"""Duvall's test for a shift in reserve adequacy."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.inputs import Inputs
from actml._design.messages import check_choice, check_count, count_of, listing
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.estimators._base import TableRegressor
from actml.estimators._summary import coefficients_text, page
from actml.estimators._wald import ALIASED, wald_table
from actml.estimators.reserving._gram_schmidt import orthonormalise
from actml.estimators.reserving._reserve_shift.permutation import LinkScores, link_ratio_factor
from actml.estimators.reserving._reserve_shift.regression import (
    FORMS,
    CandidateFit,
    ShiftSearch,
    candidate_terms,
    goodness_of_fit,
    least_squares,
    linear_predictor,
    stack,
)
from actml.estimators.reserving._reserves import reserve_table
from actml.triangles._cells import Calendar, Cells
from actml.triangles._chain_ladder import develop


class ReserveShiftRegressor(TableRegressor):
    r"""Test whether case reserves were strengthened, and restate the triangle for it.

    The cumulative loss of origin :math:`n` at its :math:`k`-th valuation is fitted by least
    squares as

    .. math::

        \ln Y = c + b_0 \ln E + b_1 n + \text{curve}(k) + \text{shift terms},

    where :math:`E` is exposure, and the curve is a straight line in :math:`\ln k` up to
    `branch_age` and another one after it. On paid losses the shift is one in settlement speed.

    Parameters
    ----------
    origin : column, default="origin"
        Years, fiscal years such as "2020/21", quarters, dates or period numbers.
    age : column, default="age"
        Months, periods or valuation dates, evenly spaced. Periods are refused if the triangle's
        latest cells do not show how many of them make an origin period.
    exposure : column, optional
        One value for each origin, such as its claims or premium. Its power is estimated.
    shift : str or None, default="level"
        How the curve moves. "level" multiplies the recent diagonals by one factor, "slope" by a
        power of :math:`k` on each branch, and "both" does both. "level_trend" and "slope_trend"
        move it a little with every diagonal. None fits no shift.
    n_recent : int or "auto", default="auto"
        How many of the latest diagonals follow the shift; for "level", "slope" and "both".
        "auto" takes the date that best explains the link ratios.
    branch_age : int or "auto", default="auto"
        How many valuations are on the early branch, whatever the unit of age. "auto" takes
        the one with the least residual variance.
    n_resamples : int, default=1999
        The draws behind `permutation_p_value_`, and behind `shift_p_value_` after a search.
    random_state : int, Generator or None, default=0
        Seeds those draws.

    Attributes
    ----------
    shift_factor_ : float
        What `restate` multiplies the earlier diagonals by: 1.274 means reserves 27.4% stronger.
        Where it varies by cell, this is its average, weighted by loss.
    link_ratio_factor_ : float or None
        A check on that size, for the forms that have a date: the link ratios that cross it over
        the others of their age, as a geometric mean. Good and bad origins do not disturb it.
    permutation_p_value_ : float or None
        The test to rely on. It shuffles each age's link ratios among the origins, and allows for
        any search. None with no shift, and for "level_trend", which link ratios cannot show.
    shift_p_value_ : float or None
        The paper's F-test, with any search allowed for by simulation. It takes the cells to be
        independent and the curve to be exact, so on real triangles its level is not as stated.
    f_statistic_ : float or None
        The F statistic of the shift terms.
    trend_ : float
        The growth from one origin period to the next, beyond exposure: 0.185 means 18.5%.
    n_recent_ : int or None
        The diagonals after the shift, for the forms that have a date.
    branch_age_ : int
        The valuations on the early branch.
    intercept_, coef_ : float and ndarray
        In the order of `coef_table`. One that is not estimable is 0.
    r_squared_, sigma_, df_residual_ : float
        R-squared, the residual standard error and its degrees of freedom, on the log scale.
    durbin_watson_ : float
        With the cells in order of age, and then of origin.
    smearing_factor_ : float
        The mean of exp(residual), which turns `predict` from a median into a mean.
    n_rows_ : int
        The number of cells.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Duvall (1992), "Testing for Shifts in Reserve Adequacy", PCAS LXXIX, pp. 1-20.

    Examples
    --------
    >>> from actml.datasets import load_medical_malpractice
    >>> cells = load_medical_malpractice()
    >>> model = ReserveShiftRegressor(exposure="claims", n_recent=2, branch_age=4)
    >>> model = model.fit(cells, cells["reported"])
    >>> round(model.shift_factor_, 3), round(model.shift_p_value_, 4), round(model.trend_, 3)
    (1.274, 0.0087, 0.185)
    """

    _allows_negative_y = True  # triangles are scored by R-squared

    def __init__(
        self,
        origin: Column = "origin",
        age: Column = "age",
        *,
        exposure: Column | None = None,
        shift: str | None = "level",
        n_recent: int | str = "auto",
        branch_age: int | str = "auto",
        n_resamples: int = 1999,
        random_state: Any = 0,
    ) -> None:
        self.origin = origin
        self.age = age
        self.exposure = exposure
        self.shift = shift
        self.n_recent = n_recent
        self.branch_age = branch_age
        self.n_resamples = n_resamples
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the model, and test its shift.

        Parameters
        ----------
        X : table
            One row a cell of the triangle, in any order.
        y : array-like
            Cumulative reported or paid losses, all above zero.

        Returns
        -------
        self
            The fitted model.
        """
        self._check_arguments()
        table = Table(X)
        table.check_row_order(y=y)
        calendar = Calendar.learn(table, self.origin, self.age)
        exposure = None if self.exposure is None else table.resolve(self.exposure, "exposure")
        cells, fixed, offset, log_losses = _read_sorted(table, y, calendar, exposure)
        target = log_losses - offset

        candidates = candidate_terms(cells, self.shift, self.n_recent, self.branch_age)
        search = ShiftSearch(cells, stack(fixed, len(cells)), candidates)
        links = LinkScores.of(cells, log_losses)
        chosen = self._choose(search, links, target)
        fit = least_squares(fixed | chosen.terms.columns(cells), target)
        goodness = goodness_of_fit(fit.residuals, log_losses)
        tests = self._test_shift(search, chosen, links, target)

        self._remember_columns(table)
        self._calendar, self._exposure, self._terms = calendar, exposure, chosen.terms
        self._latest, first = int(cells.diagonal.max()), chosen.terms.first_recent
        self.branch_age_ = int(min(chosen.terms.branch, cells.valuation.max()))
        self.n_recent_ = None if first is None else self._latest - first + 1
        self._estimate, self._std_error, _, self.sigma_, self.df_residual_ = fit
        coef = fit.estimate.fillna(0).to_numpy()
        self.intercept_, self.coef_ = float(coef[0]), coef[1:]
        self.trend_ = float(np.expm1(fit.estimate["origin"]))
        self.r_squared_, self.durbin_watson_, self.smearing_factor_ = goodness
        self.f_statistic_, self.shift_p_value_, self.permutation_p_value_ = tests
        self.shift_factor_ = self._average_restatement(cells, log_losses)
        self.link_ratio_factor_ = link_ratio_factor(cells, log_losses, first) if first else None
        self.n_rows_, self.warnings_ = len(cells), self._notices(links, log_losses)
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return each cell's fitted cumulative loss.

        It is a median; multiply by `smearing_factor_` for a mean. Diagonals after the training
        data count as recent. The curve never levels off, so do not read a tail factor from it.

        Parameters
        ----------
        X : table
            Cells, with the origin, age and any exposure column.

        Returns
        -------
        ndarray of shape (rows,)
            In the unit of y.
        """
        table = self._table(X)
        cells = self._calendar.place(table)
        fixed = _fixed_columns(cells, _log_exposure(table, cells, self._exposure))
        offset = 0 if "log_exposure" in self._estimate else fixed.pop("log_exposure", 0)
        columns = fixed | self._terms.columns(cells)
        return np.exp(offset + linear_predictor(columns, self._estimate, len(cells)))

    def summary(self) -> str:
        """Return a page of text with the shift's size and tests, and the coefficients.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> from actml.datasets import load_medical_malpractice
        >>> cells = load_medical_malpractice()
        >>> model = ReserveShiftRegressor(exposure="claims", n_recent=2, branch_age=4)
        >>> print(model.fit(cells, cells["reported"]).summary())
        ReserveShiftRegressor: 'level' shift
        ...
        Shift factor     1.274 on the earlier diagonals
        ...
        """
        check_is_fitted(self)
        form, facts = self._terms.form, {"Cells": f"{self.n_rows_:,}"}
        if self.n_recent_ is not None:
            facts["After the shift"] = f"the latest {count_of(self.n_recent_, 'diagonal')}"
        if form is not None:
            facts["Shift factor"] = f"{self.shift_factor_:.3f} on the earlier diagonals"
        if self.link_ratio_factor_ is not None:
            facts["By link ratios"] = f"{self.link_ratio_factor_:.3f}"
        if self.permutation_p_value_ is not None:
            facts["Permutation test"] = f"p = {self.permutation_p_value_:.2g} (the test to rely on)"
        if self.shift_p_value_ is not None:
            facts["F-test"] = f"F = {self.f_statistic_:.2f}, p = {self.shift_p_value_:.2g}"
        facts |= {
            "Trend": f"{self.trend_:z.1%} an origin period",
            "Early branch": count_of(self.branch_age_, "valuation"),
            "Residual error": f"{self.sigma_:.4g} on {self.df_residual_} degrees of freedom",
            "R-squared": f"{self.r_squared_:.4f}",
            "Durbin-Watson": f"{self.durbin_watson_:.2f}",
        }
        title = f"ReserveShiftRegressor: {'no' if form is None else repr(form)} shift"
        note = (
            "The regression is on log losses. Its F-test and t-tests take the cells to be "
            "independent, which cumulative losses are not."
        )
        return page(title, facts, [coefficients_text(self.coef_table())], self.warnings_, note)

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the coefficients, with the paper's t-tests.

        The tests take the cells to be independent and allow for no search. The paper divides by
        the curve, so it prints the curve's and the shift's coefficients with the opposite sign.

        Parameters
        ----------
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            With the columns of `GLM.coef_table`. The rows are 'Intercept', 'log_exposure' (the
            paper's B0), 'origin' (B1), 'early_slope' (B2), 'late_level' (B4), 'late_slope' (B3),
            and the form's own: 'shift' (B5), 'shift:early_slope' (B6), 'shift:late_slope' (B7),
            'drift:early_slope' (B8), 'drift:late_slope' (B9) or 'drift'.
        """
        check_is_fitted(self)
        labels, estimate = self._estimate.index, self._estimate.to_numpy()
        notes, variances = np.where(np.isnan(estimate), ALIASED, ""), np.diag(self._std_error**2)
        return wald_table(labels, estimate, variances, notes, self.df_residual_, confidence)

    def restate(self, X: Any, y: Any) -> Floats:
        """Return the losses as they would have stood under the latest diagonal's reserving.

        Parameters
        ----------
        X : table
            Cells, with the origin and age columns.
        y : array-like
            Their cumulative losses. Zeros are welcome, so cells left out of `fit` can be restated.

        Returns
        -------
        ndarray of shape (rows,)
            In the order of the rows, whether or not the shift is significant.
        """
        cells, losses = self._read(X, y)
        return losses * self._restating_factors(cells)

    def ultimates(self, X: Any, y: Any, *, average: str = "simple") -> pd.DataFrame:
        """Return chain-ladder ultimates from the triangle as it stands and as restated.

        Parameters
        ----------
        X, y
            The triangle, as in `restate`.
        average : {"simple", "volume"}, default="simple"
            How link ratios are averaged. The paper's are simple.

        Returns
        -------
        DataFrame
            One row an origin, with its `latest` loss, and its ultimate `before` and `after`.
        """
        table = self._table(X)
        cells = self._calendar.place(table)
        cells.refuse_duplicates()
        losses = cells.read_values(y)
        before = develop(cells, losses, average)
        after = develop(cells, losses * self._restating_factors(cells), average)
        columns = before["latest"], before["ultimate"], after["ultimate"]
        return pd.DataFrame(np.column_stack(columns), before.index, ["latest", "before", "after"])

    def reserves(self, X: Any, y: Any, *, average: str = "volume") -> pd.DataFrame:
        """Return chain-ladder reserves from the restated triangle.

        Parameters
        ----------
        X, y
            The triangle, as in `restate`. The model does not keep it.
        average : {"volume", "simple"}, default="volume"
            How link ratios are averaged.

        Returns
        -------
        DataFrame
            One row an origin, and then 'total', with `latest`, `ultimate`, `reserve`, and a blank
            `rmse`. For a range, fit a `ChainLadder` to what `restate` gives.
        """
        cells, losses = self._read(X, y)
        cells.refuse_duplicates()
        restated = develop(cells, cells.read_values(y) * self._restating_factors(cells), average)
        latest = losses[cells.latest()]
        return reserve_table(restated.index, latest, restated["ultimate"].to_numpy())

    def residuals(self, X: Any, y: Any) -> Floats:
        """Return the logarithm of each cell's actual over its fitted loss.

        Parameters
        ----------
        X, y
            Cells, and their cumulative losses.

        Returns
        -------
        ndarray of shape (rows,)
            Divide by `sigma_` to standardise them.
        """
        cells, losses = self._read(X, y)
        return _logarithm(losses, cells, "y") - np.log(self.predict(X))

    def __actml_inputs__(self) -> Inputs:
        return Inputs(periods=self._calendar.columns).with_exposure(self._exposure)

    def _read(self, X: Any, y: Any) -> tuple[Cells, Floats]:
        table = self._table(X)
        table.check_row_order(y=y)
        return self._calendar.place(table), read_target(y, table.n_rows)

    def _check_arguments(self) -> None:
        if self.shift is not None:
            check_choice("shift", self.shift, FORMS)
        for argument, value in (("n_recent", self.n_recent), ("branch_age", self.branch_age)):
            if isinstance(value, str):
                check_choice(argument, value, ("auto",))
            else:
                check_count(argument, value)
        check_count("n_resamples", self.n_resamples, least=19)

    def _choose(self, search: ShiftSearch, links: LinkScores, target: Floats) -> CandidateFit:
        """Date the shift by the link ratios, which find it far more often than the fit does."""
        fits = list(search.fits(target[:, None]))
        if not fits:
            raise ValueError(
                f"{count_of(len(target), 'cell')} are too few to fit the development curve and "
                f"test shift={self.shift!r}; add origins or ages, or choose a simpler form"
            )
        date = links.likeliest_date([fit.terms for fit in fits])
        dated = [fit for fit in fits if fit.terms.first_recent == date]
        return min(dated, key=lambda fit: np.log(fit.variance[0]).round(9))

    def _test_shift(
        self, search: ShiftSearch, chosen: CandidateFit, links: LinkScores, target: Floats
    ) -> tuple[float | None, float | None, float | None]:
        """Return the F statistic, its p-value, and the permutation test's."""
        rng = np.random.default_rng(self.random_state)
        if self.shift is None:
            return None, None, None
        f_test = float(chosen.f_statistic[0]), search.p_value(chosen, target, self.n_resamples, rng)
        if self.shift == "level_trend":  # moves every link ratio of an age alike, so none shows it
            return *f_test, None
        return *f_test, links.p_value(search.candidates, self.n_resamples, rng)

    def _effect(self, valuation: Integers, diagonal: Integers) -> Floats:
        shift = self._terms.shift(valuation, diagonal)
        return linear_predictor(shift, self._estimate, len(valuation))

    def _restating_factors(self, cells: Cells) -> Floats:
        today = self._effect(cells.valuation, np.full(len(cells), self._latest))
        return np.exp(today - self._effect(cells.valuation, cells.diagonal))

    def _average_restatement(self, cells: Cells, log_losses: Floats) -> float:
        earlier = cells.diagonal < (self._terms.first_recent or self._latest)
        factors, losses = self._restating_factors(cells)[earlier], np.exp(log_losses[earlier])
        return float(np.average(factors, weights=losses))

    def _notices(self, links: LinkScores, log_losses: Floats) -> list[str]:
        notices = links.cells.check_cumulative(np.exp(log_losses))
        if self._exposure is not None and "log_exposure" not in self._estimate:
            notices.append(
                f"exposure column {self._exposure!r} is constant or grows at a constant rate, so "
                "its power cannot be told from the trend; losses are taken as proportional to it"
            )
        if aliased := list(self._estimate.index[self._estimate.isna()]):
            notices.append(
                f"not estimable from these cells, and taken as 0: {listing(aliased)}; another "
                "branch_age or n_recent may leave enough cells on each side"
            )
        effect = self._effect(links.cells.valuation, links.cells.diagonal)
        if (self.permutation_p_value_ or 1) > 0.05:
            return notices
        if links.contradict(effect):
            notices.append(
                "the link ratios show a shift in the opposite direction to the regression's, so "
                "do not rely on the restated losses; the curve may fit badly, so try another "
                "branch_age or form of shift"
            )
        elif self._restating_backfires(links.cells, np.exp(log_losses)):
            notices.append(
                "restating moves the ultimate the same way as the shift, when it should undo it, "
                "so do not rely on the restated losses; the shift has opposite signs at early and "
                "late ages, so try another branch_age or form of shift"
            )
        return notices

    def _restating_backfires(self, cells: Cells, losses: Floats) -> bool:
        """Tell whether a shift up, once taken out of the link ratios, raises the ultimate."""
        totals = []
        for values in (losses, losses * self._restating_factors(cells)):
            wide = cells.pivot(values)
            links = (wide.shift(-1, axis="columns") / wide).mean().fillna(1)
            factors = links.iloc[::-1].cumprod()[cells.age_label[cells.latest()]]
            totals.append(losses[cells.latest()] @ factors.to_numpy())
        return bool((totals[1] / totals[0] - 1) * np.sign(self.shift_factor_ - 1) > 1e-9)


def _logarithm(values: Floats, cells: Cells, what: str) -> Floats:
    """Return logarithms, or name the cells that have none."""
    if (faulty := values <= 0).any():
        raise ValueError(
            f"{what} is zero or negative in {cells.name(faulty)}, and a log model cannot take "
            "that; correct those cells or leave their rows out"
        )
    return np.log(values)


def _read_sorted(
    table: Table, y: Any, calendar: Calendar, exposure: str | None
) -> tuple[Cells, dict[str, Floats], Floats, Floats]:
    """Return the cells, their fixed columns, an offset and the log losses, in the paper's order."""
    cells = calendar.place(table)
    order = cells.by_age()
    cells, table, losses = cells.take(order), table.take(order), read_target(y, len(cells))[order]
    cells.refuse_duplicates()
    cells.check_zero_fill(losses)  # zeros that only earn a caution are refused next
    log_losses = _logarithm(losses, cells, "y")
    if min(len(set(cells.origin)), len(set(cells.valuation))) < 2 or np.ptp(losses) == 0:
        raise ValueError(
            "the triangle has one origin, one age or one value throughout, so there is no trend "
            "or no development to fit; add more cells"
        )
    log_exposure = _log_exposure(table, cells, exposure)
    fixed, offset = _fixed_columns(cells, log_exposure), np.zeros(len(cells))
    if log_exposure is not None:
        cells.refuse_variation(np.exp(log_exposure), f"exposure column {exposure!r}")
        if not orthonormalise(stack(fixed, len(cells)))[1].all():
            offset = fixed.pop("log_exposure")
    return cells, fixed, offset, log_losses


def _log_exposure(table: Table, cells: Cells, name: str | None) -> Floats | None:
    if name is None:
        return None
    return _logarithm(table.numbers(name, "exposure"), cells, f"exposure column {name!r}")


def _fixed_columns(cells: Cells, log_exposure: Floats | None) -> dict[str, Floats]:
    exposure = {} if log_exposure is None else {"log_exposure": log_exposure}
    return {"Intercept": np.ones(len(cells)), **exposure, "origin": cells.origin.astype(float)}
