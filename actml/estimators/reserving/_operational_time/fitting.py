"""The steps by which an operational-time model is fitted."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from actml._arguments import check_rate, number
from actml._design.messages import check_choice, listing
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor, announce
from actml.estimators.reserving._operational_time.settlements import Settlements
from actml.estimators.reserving._operational_time.severity_curve import CURVES, Curve, SeverityFit
from actml.triangles._cells import Calendar

_STEPS_THAT_SHOW_A_TOTAL = 15  # increments that never fall in this many steps are suspect


class OperationalFitting(TableRegressor):
    """The part of `OperationalTimeGLM` that fits and predicts the cells."""

    origin: Column
    age: Column
    closed: Column
    ultimate_claims: Column
    ultimate_claims_error: Column | None
    curve: str
    power: float
    inflation: float | str
    partial_payments: str | None
    open_claims: Column | None
    partial_prior: float

    _allows_negative_y = True  # triangles are scored by R-squared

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

        # Fit a copy, so that a refusal half-way leaves the last fit whole.
        model = type(self)(**self.get_params(deep=False))
        model._calendar, model._roles, model._counts, model._paid = calendar, roles, counts, paid
        model._count_error = self._read_count_error(table, counts)
        model._estimate()
        self.__dict__.update(vars(model))
        self._remember_columns(table)
        notices += self._notices()
        self.warnings_ = [*self._fit.warnings, *notices]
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
            mean = self._fit.mean(self._columns(self._curve, counts))[0]
            expected[counts.active] = mean * counts.closed[counts.active] / self._deflator(counts)
        return expected[: table.n_rows]

    def _check_arguments(self) -> None:
        check_choice("curve", self.curve, CURVES)
        if not isinstance(self.power, Real) or not (self.power == 0 or 1 <= self.power < np.inf):
            raise ValueError(f"power must be 0, or a number of 1 or more, not {self.power!r}")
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

    def _estimate(self) -> None:
        counts = self._counts
        reach = float((counts.closed_to_date / counts.ultimate).max())
        self._curve = Curve(self.curve, int(counts.cells.valuation.max()), reach)
        self._estimates_force = isinstance(self.inflation, str)
        self._known_force = 0.0 if self._estimates_force else float(np.log1p(self.inflation))
        if self._estimates_force and self._curve.link != "log":
            # Inflation is a term only on the log scale, so the bands estimate it first.
            self._known_force = self._force_of(self._fit_curve(self._bands))
            self._estimates_force = False
        self._fit = fit = self._fit_curve(self._curve)

        force = self._force_of(fit) if self._estimates_force else self._known_force
        self.inflation_ = float(np.expm1(force))
        self.intercept_, self.coef_ = float(fit.coef.iloc[0]), fit.coef.to_numpy()[1:]
        self.covariance_, self.dispersion_ = fit.covariance, fit.dispersion
        self.deviance_, self.df_residual_ = fit.deviance, fit.df
        self.n_rows_ = int(counts.active.sum())

    @property
    def _bands(self) -> Curve:
        return replace(self._curve, name="bands")

    @staticmethod
    def _force_of(fit: SeverityFit) -> float:
        if "inflation" in fit.aliased:
            raise ValueError(
                "these cells cannot tell inflation from the growth of claims with operational "
                "time; add origins, or give inflation as a rate"
            )
        return float(fit.coef["inflation"])

    def _fit_curve(self, curve: Curve, extra: dict[str, Floats] | None = None) -> SeverityFit:
        severity, weight = self._severity(self._counts, self._paid)
        columns = self._columns(curve, self._counts) | (extra or {})
        return SeverityFit.estimate(columns, severity, weight, curve.link, self.power)

    def _severity(self, counts: Settlements, paid: Floats) -> tuple[Floats, Floats]:
        """Return the active cells' average payments, less any known inflation, and weights."""
        closed, ratio = counts.closed[counts.active], counts.open_ratio[counts.active]
        severity = paid[counts.active] / closed * self._deflator(counts)
        if self.partial_payments == "exponential":
            return severity, closed * np.exp(self.partial_prior * ratio)
        if self.partial_payments == "linear":
            return severity, closed * (1 + self.partial_prior * ratio)
        return severity, closed

    def _columns(self, curve: Curve, counts: Settlements) -> dict[str, Floats]:
        """Return the terms of the active cells."""
        columns = curve.columns(counts.operational_time[counts.active])
        if self._estimates_force:
            columns["inflation"] = self._time(counts)
        if self.partial_payments is not None:
            columns["open_ratio"] = counts.open_ratio[counts.active]
        return columns

    def _time(self, counts: Settlements) -> Floats:
        """Return the active cells' dates, in origin periods after the latest diagonal."""
        diagonals = counts.cells.diagonal[counts.active] - self._counts.cells.diagonal.max()
        return diagonals / self._calendar.origin_stride

    def _deflator(self, counts: Settlements) -> Floats:
        return np.exp(-self._known_force * self._time(counts))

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
