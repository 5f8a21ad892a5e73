"""Wright's reserving model in operational time."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from actml._arguments import check_rate, number
from actml._design.inputs import Inputs
from actml._design.messages import check_choice, listing
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor, announce
from actml.estimators._summary import coefficients_text, number_text, page
from actml.estimators._wald import wald_table
from actml.estimators.reserving._operational_time.run_off import (
    FutureInflation,
    OpenRatio,
    RunOff,
    add_total,
)
from actml.estimators.reserving._operational_time.settlements import Settlements
from actml.estimators.reserving._operational_time.severity_curve import (
    CURVES,
    MeanClaimCurve,
    MeanClaimFit,
    MeanClaimModel,
)
from actml.metrics._deviance import check_power
from actml.triangles._cells import Calendar

_STEPS_THAT_SHOW_A_TOTAL = 15  # increments that never fall in this many steps are suspect


class OperationalTimeGLM(TableRegressor):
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

    _allows_negative_y = True  # triangles are scored by R-squared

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

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the average claim at each operational time.

        Parameters
        ----------
        X : table
            One row a cell of the triangle, in any order and with no holes.
        y : array-like
            The amount paid within each cell's period. `actml.triangles.increments` finds it from
            cumulative losses.

        Returns
        -------
        self
            The fitted model.
        """
        self._check_arguments()
        table = Table(X)
        table.check_row_order(y=y)
        calendar, roles = Calendar.learn(table, self.origin, self.age), self._resolve_roles(table)
        counts, paid = Settlements.read(table, calendar, roles), read_target(y, table.n_rows)
        notices = counts.cells.check_zero_fill(paid)
        counts.check()
        self._check_payments(counts, paid)
        count_error = self._read_count_error(table, counts)

        reach = float((counts.closed_to_date / counts.ultimate).max())
        curve = MeanClaimCurve(self.curve, int(counts.cells.valuation.max()), reach)
        estimates_force = isinstance(self.inflation, str)
        known_force = 0.0 if estimates_force else float(np.log1p(self.inflation))
        model = self._assume(calendar, counts, estimates_force, known_force)
        model = model.for_link(curve, counts, paid)
        fit = model.fit(curve, counts, paid)
        inflation = float(np.expm1(model.force(fit)))

        self._remember_columns(table)
        self._calendar, self._roles, self._curve, self._fit = calendar, roles, curve, fit
        self._counts, self._paid, self._count_error = counts, paid, count_error
        self._estimates_force, self._known_force = model.estimates_force, model.known_force
        self.intercept_, self.coef_ = float(fit.coef.iloc[0]), fit.coef.to_numpy()[1:]
        self.covariance_, self.dispersion_ = fit.covariance, fit.dispersion
        self.deviance_, self.df_residual_ = fit.deviance, fit.df
        self.inflation_, self.n_rows_ = inflation, int(counts.active.sum())
        notices += self._notices()
        self.warnings_ = [*fit.warnings, *notices]
        announce(notices)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the expected payments in each cell, given the claims that close in it.

        Parameters
        ----------
        X : table
            Cells with the model's count columns. An origin's earlier cells may be left out if
            they were in the training data.

        Returns
        -------
        ndarray of shape (rows,)
            In the money of each cell's own period; the past rate of inflation runs on.
        """
        table = self._table(X)
        counts = Settlements.read(table, self._calendar, self._roles).after(self._counts)
        counts.check()
        expected = np.zeros(len(counts.cells))
        if counts.active.any():
            mean = self._fit.mean(self._model.columns(self._curve, counts))[0]
            deflator = self._model.deflator(counts)
            expected[counts.active] = mean * counts.closed[counts.active] / deflator
        return expected[: table.n_rows]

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
            root of the sum of their squares. None covers the choice of the curve. Then come
            `latest`, the payments to date, and `ultimate`, those and the reserve together.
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
        run_off = RunOff(self._model, self._curve, self._fit, future, open_ratio)
        counts, last = self._counts, self._counts.cells.latest()
        origins = counts.closed_to_date[last], counts.ultimate[last], self._count_error[last]
        with np.errstate(over="ignore", invalid="ignore"):
            rows, gradients = zip(*map(run_off.project, *origins), strict=True)
            by_origin = pd.DataFrame(rows, index=counts.cells.origin_label[last])
            table = add_total(by_origin, np.array(gradients), self.covariance_)
        if not np.isfinite(table).all(axis=None):
            raise ValueError(
                "the curve grows without bound beyond the data, so the reserve has no finite "
                "value; choose a simpler curve"
            )
        announce(run_off.cautions(by_origin))
        origin = np.searchsorted(counts.cells.origin[last], counts.cells.origin)
        paid = np.r_[np.bincount(origin, self._paid), self._paid.sum()]
        return table.assign(latest=paid, ultimate=paid + table["reserve"])

    def summary(self) -> str:
        """Return a page of text with the curve, past inflation and the coefficients.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> from actml.datasets import load_medical_malpractice
        >>> cells = load_medical_malpractice()
        >>> print(OperationalTimeGLM(power=1.5).fit(cells, cells["paid_in_period"]).summary())
        OperationalTimeGLM: 'full' curve, log link, variance power 1.5
        ...
        Past inflation   14.4% an origin period (estimated)
        ...
        """
        check_is_fitted(self)
        source = "estimated" if isinstance(self.inflation, str) else "given"
        facts = {
            "Cells": f"{self.n_rows_:,} with closed claims",
            "Data reach": f"operational time {self._curve.reach:.2f}; the rest is extrapolated",
            "Past inflation": f"{self.inflation_:z.1%} an origin period ({source})",
            "Deviance": f"{number_text(self.deviance_)} on {self.df_residual_} degrees of freedom",
            "Dispersion": number_text(self.dispersion_),
        }
        title = (
            f"OperationalTimeGLM: {self._curve.name!r} curve, {self._curve.link} link, "
            f"variance power {self.power:g}"
        )
        note = "The coefficients describe the average claim. reserves() gives the unpaid losses."
        return page(title, facts, [coefficients_text(self.coef_table())], self.warnings_, note)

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
        severity, weight = self._model.average_payments(counts, paid)
        mean = self._fit.mean(self._model.columns(self._curve, counts))[0]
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
        return _f_test(self._fit, self._fit_bands())

    def origin_stability_test(self) -> pd.Series:
        """Test whether the later half of the origins, at each age, follow a curve of their own.

        Returns
        -------
        Series
            As `lack_of_fit_test`, for two "bands" curves against one.
        """
        check_is_fitted(self)
        counts = self._counts
        later = counts.cells.origin[counts.active] + self._model.time(counts) > 0
        bands = self._curve.bands.columns(counts.operational_time[counts.active])
        own = {f"later:{name}": later * column for name, column in bands.items()}
        split = self._fit_bands({"later": later.astype(float)} | own)
        return _f_test(self._fit_bands(), split)

    def __actml_inputs__(self) -> Inputs:
        return Inputs(numbers=list(self._roles.values()), periods=self._calendar.columns)

    def _check_arguments(self) -> None:
        check_choice("curve", self.curve, CURVES)
        check_power(self.power)
        if isinstance(self.inflation, str):
            check_choice("inflation", self.inflation, ("auto",))
        else:
            check_rate("inflation", self.inflation)
        number("partial_prior", self.partial_prior, "not negative")
        if self.partial_payments is not None:
            check_choice("partial_payments", self.partial_payments, ("exponential", "linear"))
            if CURVES[self.curve][0] != "log":
                raise ValueError(
                    f"partial payments need a log link, which curve={self.curve!r} lacks; "
                    "choose 'log', 'quadratic', 'full' or 'bands'"
                )
        elif self.open_claims is not None:
            raise ValueError("open_claims serves partial payments; set partial_payments too")

    def _resolve_roles(self, table: Table) -> dict[str, str]:
        roles = ["closed", "ultimate_claims"] + ["open_claims"] * (self.open_claims is not None)
        return {role: table.resolve(getattr(self, role), role) for role in roles}

    def _read_count_error(self, table: Table, counts: Settlements) -> Floats:
        if (name := self.ultimate_claims_error) is None:
            return np.zeros(table.n_rows)
        errors = table.numbers(name, "ultimate_claims_error", signed=False)
        counts.cells.refuse_variation(errors, f"ultimate_claims_error column {name!r}")
        return errors

    def _check_payments(self, counts: Settlements, paid: Floats) -> None:
        if not counts.active.any():
            raise ValueError(f"closed column {self.closed!r} is 0 throughout; check the column")
        if self.power and (negative := counts.active & (paid < 0)).any():
            raise ValueError(
                f"y is negative in {counts.cells.name(negative)}, where the deviance has no "
                "value; net the recovery against the payment that it reverses"
            )
        if self.power >= 2 and (nothing := counts.active & (paid == 0)).any():
            raise ValueError(
                f"claims closed but nothing was paid in {counts.cells.name(nothing)}; leave nil "
                "claims out of the counts, or use a power below 2"
            )

    def _assume(
        self, calendar: Calendar, counts: Settlements, estimates_force: bool, known_force: float
    ) -> MeanClaimModel:
        latest, stride = int(counts.cells.diagonal.max()), calendar.origin_stride
        variance = self.power, self.partial_payments, self.partial_prior
        return MeanClaimModel(latest, stride, *variance, estimates_force, known_force)

    @property
    def _model(self) -> MeanClaimModel:
        return self._assume(self._calendar, self._counts, self._estimates_force, self._known_force)

    def _fit_bands(self, extra: dict[str, Floats] | None = None) -> MeanClaimFit:
        return self._model.fit(self._curve.bands, self._counts, self._paid, extra)

    def _notices(self) -> list[str]:
        counts, paid, notices = self._counts, self._paid, []
        if (lost := ~counts.active & (paid != 0)).any():
            notices.append(
                f"no claim closed in {counts.cells.name(lost)}, so the {paid[lost].sum():,.6g} "
                "paid there is left out of the fit; move it to a period in which claims closed"
            )
        latest = counts.cells.take(counts.cells.latest())
        still_open = (counts.closed_to_date < counts.ultimate)[counts.cells.latest()]
        if (stale := still_open & (latest.diagonal < latest.diagonal.max())).any():
            notices.append(
                f"an origin stops short of the latest diagonal, at {latest.name(stale)}, so its "
                "reserve includes whatever it has paid since; add its later cells"
            )
        previous = counts.cells.previous()
        steps = (paid - paid[previous])[previous >= 0]
        if len(steps) >= _STEPS_THAT_SHOW_A_TOTAL and (steps >= 0).all():
            notices.append(
                "y never falls with age, as if it were cumulative; if it is, pass the amounts "
                "paid within each period, from actml.triangles.increments"
            )
        if self._fit.aliased:
            notices.append(
                f"not estimable from these cells, and left out: {listing(self._fit.aliased)}; "
                "choose a simpler curve"
            )
        if "open_ratio" in self._fit.coef:
            fitted, place = self._fit.coef["open_ratio"], self._fit.coef.index.get_loc("open_ratio")
            if abs(fitted - self.partial_prior) > 3 * np.sqrt(self.covariance_[place, place]):
                notices.append(
                    f"the coefficient of partial payments, {fitted:.3g}, is far from the "
                    f"partial_prior={self.partial_prior} that set the weights; refit with a "
                    "prior nearer to it"
                )
        return notices


def _f_test(narrow: MeanClaimFit, wide: MeanClaimFit) -> pd.Series:
    """Return F = (fall in deviance / coefficients added) / the wider fit's dispersion."""
    if (df := narrow.df - wide.df) < 1:
        raise ValueError(
            "the model to compare with has no more coefficients than this one, so there is no "
            "test; use a simpler curve, or a larger triangle"
        )
    statistic = (narrow.deviance - wide.deviance) / df / wide.dispersion
    p_value = stats.f.sf(statistic, df, wide.df)
    names = ["statistic", "df", "df_residual", "p_value", "deviance"]
    return pd.Series([statistic, df, wide.df, p_value, wide.deviance], names)
