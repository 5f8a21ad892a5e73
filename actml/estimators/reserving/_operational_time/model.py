"""Wright's reserving model in operational time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from actml._design.observations import read_target
from actml._types import Column
from actml.estimators._wald import wald_table
from actml.estimators.reserving._operational_time.reserves import OperationalReserves
from actml.estimators.reserving._operational_time.settlements import Settlements
from actml.estimators.reserving._operational_time.severity_curve import SeverityFit


class OperationalTimeGLM(OperationalReserves):
    r"""Reserves from paid losses and closed claims, unmoved by a change in settlement speed.

    A cell's operational time :math:`\tau` is the share of its origin's claims that have closed.
    Its payments :math:`Y` and closed claims :math:`N` at calendar time :math:`t` have

    .. math::

        E[Y/N] = m = m(\tau) e^{i t + c R}, \qquad \operatorname{Var}(Y/N) = \phi m^p / N,

    where :math:`i` is the force of inflation, and :math:`R`, with partial payments only, is the
    number of open claims for each that closes.

    Parameters
    ----------
    origin, age : column
        As in `ReserveShiftRegressor`.
    closed : column, default="closed_in_period"
        The claims closed within each cell's period, nil claims left out.
    ultimate_claims : column, default="ultimate_claims"
        Each origin's ultimate number of claims, estimated elsewhere.
    ultimate_claims_error : column, optional
        That number's standard error. Without it the count error is 0.
    curve : str, default="full"
        :math:`\ln m` is linear in :math:`\tau` and :math:`\ln\tau` for "log", in :math:`\tau` and
        :math:`\tau^2` for "quadratic", in all three for "full", and in :math:`\tau` on each of as
        many bands as there are ages for "bands". For "sqrt", :math:`\sqrt m` is linear in
        :math:`\tau`; for "inverse", :math:`1/m` is linear in :math:`1/\tau`.
    power : float, default=2.0
        The power :math:`p`. Lower it if `residuals` narrow as :math:`\tau` grows.
    inflation : float or "auto", default="auto"
        Past inflation for each origin period: 0.15 is 15%. "auto" estimates it; "sqrt" and
        "inverse" take the estimate of "bands", and treat it as known.
    partial_payments : {None, "exponential", "linear"}, default=None
        Allows for payments on claims that are still open. Cells are weighted by
        :math:`N e^{c_0 R}`, as in the paper's text, or :math:`N (1 + c_0 R)`, as in its tables.
    open_claims : column, optional
        The claims open at each valuation, for :math:`R`. The default is ultimate less closed.
    partial_prior : float, default=0.1
        :math:`c_0`, a first guess at :math:`c`.

    Attributes
    ----------
    inflation_ : float
        The past rate of inflation.
    intercept_, coef_, covariance_ : float and ndarrays
        In the order of `coef_table`.
    deviance_, df_residual_, dispersion_ : float
        The dispersion :math:`\phi` is the deviance over its degrees of freedom.
    n_rows_ : int
        The cells in which a claim closed, which alone are fitted.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Wright (1992), "Stochastic Claims Reserving When Past Claim Numbers Are Known", PCAS LXXIX,
    pp. 255-361.

    Examples
    --------
    >>> from actml.datasets import load_medical_malpractice
    >>> cells = load_medical_malpractice()
    >>> model = OperationalTimeGLM(power=1.5).fit(cells, cells["paid_in_period"])
    >>> model.coef_table().loc["inflation", ["estimate", "std_error"]].astype(float).round(3)
    estimate     0.135
    std_error    0.034
    Name: inflation, dtype: float64
    """

    def __init__(
        self,
        origin: Column = "origin",
        age: Column = "age",
        *,
        closed: Column = "closed_in_period",
        ultimate_claims: Column = "ultimate_claims",
        ultimate_claims_error: Column | None = None,
        curve: str = "full",
        power: float = 2.0,
        inflation: float | str = "auto",
        partial_payments: str | None = None,
        open_claims: Column | None = None,
        partial_prior: float = 0.1,
    ) -> None:
        self.origin = origin
        self.age = age
        self.closed = closed
        self.ultimate_claims = ultimate_claims
        self.ultimate_claims_error = ultimate_claims_error
        self.curve = curve
        self.power = power
        self.inflation = inflation
        self.partial_payments = partial_payments
        self.open_claims = open_claims
        self.partial_prior = partial_prior

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the coefficients, with t-tests and intervals.

        Parameters
        ----------
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            With the columns of `GLM.coef_table`. The rows are 'Intercept', the curve's terms,
            'inflation' (its force) and 'open_ratio'.
        """
        check_is_fitted(self)
        labels, estimate = self._fit.coef.index, self._fit.coef.to_numpy()
        return wald_table(labels, estimate, self.covariance_, "", self.df_residual_, confidence)

    def residuals(self, X: Any, y: Any) -> pd.DataFrame:
        """Return each cell's operational time and standardised Pearson residual.

        Parameters
        ----------
        X, y
            Cells as in `predict`, and what was paid in them.

        Returns
        -------
        DataFrame
            `operational_time` and `residual`, which is blank where no claim closed.
        """
        table = self._table(X)
        table.check_row_order(y=y)
        counts = Settlements.read(table, self._calendar, self._roles).after(self._counts)
        counts.check()
        paid, residual = np.zeros(len(counts.cells)), np.full(len(counts.cells), np.nan)
        paid[: table.n_rows] = read_target(y, table.n_rows)
        severity, weight = self._severity(counts, paid)
        mean = self._fit.mean(self._columns(self._curve, counts))[0]
        spread = np.sqrt(self.dispersion_ * mean**self.power / weight)
        residual[counts.active] = (severity - mean) / spread
        columns = {"operational_time": counts.operational_time, "residual": residual}
        return pd.DataFrame(columns).head(table.n_rows).set_axis(table.index)

    def lack_of_fit_test(self) -> pd.Series:
        """Compare the curve with the flexible "bands" curve. An F near 1 accepts it.

        Returns
        -------
        Series
            `statistic`, `df`, `df_residual`, `p_value`, and the `deviance` of the bands. The
            curves are not nested, so the p-value is only a guide.
        """
        check_is_fitted(self)
        return _f_test(self._fit, self._fit_curve(self._bands))

    def origin_stability_test(self) -> pd.Series:
        """Test whether the later half of the origins, at each age, follow a curve of their own.

        Returns
        -------
        Series
            As `lack_of_fit_test`, for two "bands" curves against one.
        """
        check_is_fitted(self)
        counts = self._counts
        later = counts.cells.origin[counts.active] + self._time(counts) > 0
        bands = self._bands.columns(counts.operational_time[counts.active])
        own = {f"later:{name}": later * column for name, column in bands.items()}
        split = self._fit_curve(self._bands, {"later": later.astype(float)} | own)
        return _f_test(self._fit_curve(self._bands), split)


def _f_test(narrow: SeverityFit, wide: SeverityFit) -> pd.Series:
    if (df := narrow.df - wide.df) < 1:
        raise ValueError(
            "the model to compare with has no more coefficients than this one, so there is no "
            "test; use a simpler curve, or a larger triangle"
        )
    statistic = (narrow.deviance - wide.deviance) / df / wide.dispersion
    p_value = stats.f.sf(statistic, df, wide.df)
    names = ["statistic", "df", "df_residual", "p_value", "deviance"]
    return pd.Series([statistic, df, wide.df, p_value, wide.deviance], names)
