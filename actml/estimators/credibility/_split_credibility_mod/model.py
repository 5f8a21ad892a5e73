"""A split plan's experience modification, with its credibility curves fitted to data."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from actml._design.messages import Notice, check_choice, count_of, faulty_rows
from actml._design.observations import Observations, read_observations
from actml._design.table import Table
from actml._types import Column, Floats
from actml.credibility import CredibilityCurve, SplitPlan
from actml.credibility._plan import read_experience
from actml.estimators._base import TableRegressor, read_exposure
from actml.estimators.credibility._split_credibility_mod.curve_search import FORMS, Backtest
from actml.metrics._book import Book
from actml.metrics._modification import size_groups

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
        mod = plan._mod(read_experience(rows.table))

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
        return self.plan_._mod(risks)

    def worksheet(self, X: Any) -> pd.DataFrame:
        """Return each risk's credibilities and modification, as `SplitPlan.worksheet` does."""
        table = self._table(X)
        return self.plan_.worksheet(table)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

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
        point, converged = backtest.most_efficient(form)
        if self.objective == "quintiles":
            point, converged = backtest.most_level(point)
        plan, risks = backtest.plan_at(point), backtest.risks
        stalled = "the search has not converged; try a simpler form"
        notices: list[str] = [] if converged else [Notice(stalled, category=ConvergenceWarning)]
        for part, z in zip(("primary", "excess"), plan._credibilities(risks), strict=True):
            if z.max() < _NEGLIGIBLE_Z:
                notices.append(f"{part} losses do not predict y, so they get no credibility")
            elif not getattr(risks, f"actual_{part}").any():
                notices.append(f"no risk has {part} losses, so do not rely on their curve")
        return plan, notices
