"""Duvall's test for a shift in reserve adequacy."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.observations import read_target
from actml._types import Column, Floats
from actml.estimators._wald import ALIASED, wald_table
from actml.estimators.reserving._reserve_shift.fitting import ShiftFitting, logarithm
from actml.triangles._cells import Cells
from actml.triangles._chain_ladder import develop


class ReserveShiftRegressor(ShiftFitting):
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
        return logarithm(losses, cells, "y") - np.log(self.predict(X))

    def _read(self, X: Any, y: Any) -> tuple[Cells, Floats]:
        table = self._table(X)
        table.check_row_order(y=y)
        return self._calendar.place(table), read_target(y, table.n_rows)
