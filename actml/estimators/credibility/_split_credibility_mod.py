"""A split plan's experience modification, with its credibility curves fitted to data."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, count_of, faulty_rows
from actml._design.observations import Observations, read_observations
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.credibility import CredibilityCurve, SplitPlan
from actml.credibility._plan import SplitExperience, credibilities, modification, read_experience
from actml.estimators._base import TableRegressor, read_exposure
from actml.estimators._summary import number_text, page, table_text
from actml.metrics._book import Book
from actml.metrics._modification import (
    balanced_errors,
    bin_totals,
    bins_by_number,
    size_groups,
    variance_ratio,
)

# Each form frees one more constant of both curves than the form before it: d, then c, then f.
FORMS = ("constant", "linear", "rational")
# A point holds log d, c and f for the primary and the excess curve in turn, with d and f in units
# of the typical risk's size, so that the search is the same in any currency.
_LOWER = np.repeat([-14.0, 0.0, 0.0], 2)
_UPPER = np.repeat([14.0, 1e3, 1e3], 2)
_LEAST_MOD = 1e-9


@dataclass(frozen=True)
class Backtest:
    """Risks' experience, and the losses and premiums of the period that followed."""

    plan: SplitPlan
    risks: SplitExperience
    loss: Floats
    premium: Floats
    size_groups: list[Integers]

    @cached_property
    def _size(self) -> float:
        return float(np.median(self.risks.expected[self.risks.expected > 0]))

    def plan_at(self, point: Floats) -> SplitPlan:
        """Return the plan with the curves that a point describes."""
        log_d, c, f = np.pad(point, (0, 6 - len(point))).reshape(3, 2)
        primary, excess = (
            CredibilityCurve(
                float(c[i]), float(np.exp(log_d[i]) * self._size), float(f[i] * self._size), minimum
            )
            for i, minimum in enumerate((self.plan.primary.minimum, self.plan.excess.minimum))
        )
        return replace(self.plan, primary=primary, excess=excess)

    def maximise_efficiency(self, form: str) -> tuple[Floats, bool]:
        """Fit each form in turn from the one before. Return the last, and whether it converged."""
        # Below its minimum a curve is flat, and the search would have no slope to follow.
        minimums = np.array([self.plan.primary.minimum, self.plan.excess.minimum])
        start = np.clip(np.log(1 + 2 * minimums / self._size), _LOWER[:2], _UPPER[:2])
        point = start
        for n in range(2, 2 * FORMS.index(form) + 3, 2):
            starts = [np.pad(point, (0, n - len(point))), np.r_[start, np.full(n - 2, 0.3)]]
            fits = [
                optimize.least_squares(
                    self._errors, each, bounds=(_LOWER[:n], _UPPER[:n]), ftol=1e-9, gtol=1e-9
                )
                for each in starts[: 1 if n == 2 else 2]
            ]
            best = min(fits, key=lambda fit: fit.cost)
            point = best.x
        return point, bool(best.success)

    def minimise_quintiles(self, start: Floats) -> tuple[Floats, bool]:
        """Lower the quintiles statistic, which jumps as risks change bins and so has no slope."""
        n = len(start)
        steps = np.diag(np.where(start + 0.5 > _UPPER[:n], -0.5, 0.5))
        fit = optimize.minimize(
            self._quintiles,
            start,
            method="Nelder-Mead",
            bounds=optimize.Bounds(_LOWER[:n], _UPPER[:n]),
            options={
                "initial_simplex": np.vstack([start, start + steps]),
                "xatol": 1e-2,
                "fatol": 1e-4,
                "maxfev": 400 * n,
            },
        )
        return fit.x, bool(fit.success)

    def _mod(self, point: Floats) -> Floats:
        mod = modification(replace(self.plan_at(point), ballast_step=None), self.risks)
        return np.maximum(mod, _LEAST_MOD)

    def _errors(self, point: Floats) -> Floats:
        price = self._mod(point) * self.premium
        errors = [
            balanced_errors(self.loss[g], self.premium[g], price[g]) for g in self.size_groups
        ]
        return np.concatenate(errors) * np.sqrt(self.premium.sum()) / self.loss.sum()

    def _quintiles(self, point: Floats) -> float:
        mod, statistics = self._mod(point), []
        for rows in self.size_groups:
            bins, premium = bins_by_number(mod[rows], 5), self.premium[rows]
            loss, base, price = bin_totals(bins, self.loss[rows], premium, mod[rows] * premium)
            statistics.append(variance_ratio(loss, base, price, "pooled"))
        return float(np.mean(statistics))


_PLAIN = SplitPlan(CredibilityCurve(0, 0), CredibilityCurve(0, 0))
_NEGLIGIBLE_Z = 1e-3
_RISKS_PER_CONSTANT = 5


class SplitCredibilityMod(TableRegressor):
    r"""Choose a split plan's credibility curves by how well it predicts the next period.

    .. math:: M = 1 + \frac{A_p - E_p}{E + K_p} + \frac{A_x - E_x}{E + K_x}, \qquad
              K = E \frac{c E + d}{E + f}

    X has one row a risk, with its experience period in the columns `expected`, `expected_primary`,
    `actual_primary` and `actual_excess`, as `split_experience` gives them. y is the loss of the
    later period that the modification applies to. The fit ignores the overall level of y, and so
    do the predictions: correct that in the manual rates.

    Parameters
    ----------
    plan : SplitPlan, optional
        Supplies the basis, caps, rounding and minimum K, which fitting keeps. The default has none.
    exposure : column, optional
        The later period's expected losses before modification. Without it, y is that period's
        actual over expected losses, and `sample_weight` the expected.
    form : {"rational", "linear", "constant"} or None, default="rational"
        "linear" sets f to 0, and "constant" c too. None fits nothing and applies `plan` as it is.
    objective : {"efficiency", "quintiles"}, default="efficiency"
        The test to do best in. "quintiles" is Gillam's; its search starts from the most efficient
        curves and finds a local minimum. Five ratios cannot settle six constants, so use it with
        `size_group`.
    size_group : column, optional
        Each risk's band of size, within which the test is made.

    Attributes
    ----------
    plan_ : SplitPlan
        With the fitted curves. Very different constants can give nearly the same credibilities, so
        compare plans by those.
    off_balance_ : float
        The training risks' mean modification, weighted by their later expected losses.
    n_rows_ : int
        The rows with weight.
    warnings_ : list of str
        What fitting announced.

    References
    ----------
    Gillam, "Parametrizing the Workers Compensation Experience Rating Plan", PCAS LXXIX (1992).

    Examples
    --------
    >>> primary = np.arange(20.0, 80, 5)
    >>> X = {"expected": 100, "expected_primary": 40, "actual_primary": primary,
    ...      "actual_excess": np.tile([0, 120], 6)}
    >>> y = 1 + (primary - 40) / 200 + (X["actual_excess"] - 60) / 1000
    >>> plan = SplitCredibilityMod(form="constant").fit(X, y).plan_
    >>> round(plan.primary.d), round(plan.excess.d)
    (100, 900)
    """

    _positive_only = True

    def __init__(
        self,
        plan: SplitPlan | None = None,
        *,
        exposure: Column | None = None,
        form: str | None = "rational",
        objective: str = "efficiency",
        size_group: Column | None = None,
    ) -> None:
        self.plan = plan
        self.exposure = exposure
        self.form = form
        self.objective = objective
        self.size_group = size_group

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the curves."""
        self._check_settings()
        table = Table(X)
        exposure = None if self.exposure is None else table.resolve(self.exposure, "exposure")
        rows = read_observations(table, y, exposure, None, sample_weight)
        plan, notices = _PLAIN if self.plan is None else self.plan, list[str]()
        if self.form is not None:
            plan, notices = self._search(self._backtest(plan, rows, self.form), self.form)
        mod = modification(plan, read_experience(rows.table))

        self._remember_columns(table)
        self._exposure, self.plan_, self.n_rows_ = exposure, plan, rows.table.n_rows
        self.off_balance_, self.warnings_ = float(np.average(mod, weights=rows.weight)), notices
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return the modification times the exposure, if the model has one."""
        exposure = read_exposure(self._table(X), self._exposure)
        return self.predict_rate(X) * (1 if exposure is None else exposure)

    def predict_rate(self, X: Any) -> Floats:
        """Return the modification."""
        risks = read_experience(self._table(X))
        return modification(self.plan_, risks)

    def worksheet(self, X: Any) -> pd.DataFrame:
        """Return each risk's credibilities and modification, as `SplitPlan.worksheet` does."""
        table = self._table(X)
        return self.plan_.worksheet(table)

    def summary(self) -> str:
        """Return a page of text with the plan's curves and its off-balance.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> risks = {"expected": [100, 100], "expected_primary": 40,
        ...          "actual_primary": [20, 80], "actual_excess": 60}
        >>> plan = SplitPlan(CredibilityCurve(0, 100), CredibilityCurve(0, 900))
        >>> print(SplitCredibilityMod(plan, form=None).fit(risks, [1, 1]).summary())
        SplitCredibilityMod: the plan as given
        ...
        Off-balance      1.0500 (the mean modification, weighted by expected loss)
        ...
        """
        check_is_fitted(self)
        plan, mean = self.plan_, "the mean modification, weighted by expected loss"
        z = "E / (E + K)" if plan.basis == "total" else "P / (P + K), for P that part of E"
        facts = {
            "Risks": f"{self.n_rows_:,}",
            "Off-balance": f"{self.off_balance_:.4f} ({mean})",
            "Credibility": f"Z = {z}",
            "Curves": "K = max(minimum, E (c E + d) / (E + f))",
        }
        if len(plan.caps):
            facts["Caps"] = "; ".join(f"{cap:g} below {size:,.10g}" for size, cap in plan.caps)
        if plan.ballast_step is not None:
            facts["Ballast step"] = number_text(plan.ballast_step)
        curves = {"primary": asdict(plan.primary), "excess": asdict(plan.excess)}
        how = f"{self.form} curves, fitted by the {self.objective} test"
        title = f"SplitCredibilityMod: {'the plan as given' if self.form is None else how}"
        note = (
            "E is expected loss. Very different constants can give nearly the same credibilities, "
            "so compare plans by worksheet()."
        )
        tables = [table_text(pd.DataFrame(curves, dtype=float).T, col_space=9)]
        return page(title, facts, tables, self.warnings_, note)

    def __actml_inputs__(self) -> Inputs:
        return Inputs(numbers=list(SplitExperience._fields)).with_exposure(self._exposure)

    def _check_settings(self) -> None:
        if not isinstance(self.plan, SplitPlan | None):
            raise ValueError(f"plan must be a SplitPlan, not a {type(self.plan).__name__}")
        check_choice("objective", self.objective, ("efficiency", "quintiles"))
        if self.form is not None:
            check_choice("form", self.form, FORMS)
        elif self.plan is None or self.objective != "efficiency" or self.size_group is not None:
            raise ValueError(
                "form=None fits nothing; give a plan, and leave out objective and size_group"
            )

    def _backtest(self, plan: SplitPlan, rows: Observations, form: str) -> Backtest:
        if (negative := rows.y < 0).any():
            found = faulty_rows(negative, rows.table.index)
            raise ValueError(f"y is negative in {found}; net recoveries off their claims")
        risks, constants = read_experience(rows.table), 2 * FORMS.index(form) + 2
        if (n_risks := int(np.count_nonzero(risks.expected))) < _RISKS_PER_CONSTANT * constants:
            raise ValueError(
                f"{count_of(n_risks, 'risk')} with experience cannot settle {constants} constants; "
                "use more risks or a simpler form, or apply a given plan with form=None"
            )
        bands = None
        if self.size_group is not None:
            bands = rows.table.column(self.size_group, "size_group")
        book = Book(rows.y, None, rows.weight)
        groups = [members for _, members in size_groups(book, bands)]
        return Backtest(plan, risks, book.loss, book.premium, groups)

    def _search(self, backtest: Backtest, form: str) -> tuple[SplitPlan, list[str]]:
        point, converged = backtest.maximise_efficiency(form)
        if self.objective == "quintiles":
            point, converged = backtest.minimise_quintiles(point)
        plan, risks = backtest.plan_at(point), backtest.risks
        stalled = "the search has not converged; try a simpler form"
        notices: list[str] = [] if converged else [Notice(stalled, category=ConvergenceWarning)]
        for part, z in zip(("primary", "excess"), credibilities(plan, risks), strict=True):
            if z.max() < _NEGLIGIBLE_Z:
                notices.append(f"{part} losses do not predict y, so they get no credibility")
            elif not getattr(risks, f"actual_{part}").any():
                notices.append(f"no risk has {part} losses, so do not rely on their curve")
        return plan, notices
