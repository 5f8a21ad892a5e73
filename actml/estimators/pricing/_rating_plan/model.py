"""The estimator that turns a fitted model's loss costs into premiums."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from actml._arguments import check_rate, number
from actml._design.columns import read_numbers
from actml._design.inputs import Inputs
from actml._design.messages import check_choice, faulty_rows, listing
from actml._design.observations import read_total, read_weights
from actml._design.table import Table
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor
from actml.estimators._lazy import by_partition
from actml.estimators._summary import page
from actml.estimators._tariffs import Loaded, Loadings
from actml.estimators.pricing._rating_plan.steps import (
    Policies,
    balance_to,
    over_cap,
    premiums,
    premiums_by_step,
)
from actml.metrics._estimators import unwrap

_NEAR_TARGET = 1e-4
_LEAST_FACTOR = 0.5  # a smaller one is more likely a rate, 0.05 for 1.05


class RatingPlan(TableRegressor):
    r"""Turn a fitted model's loss costs into premiums.

    .. math:: P = \frac{L \times \text{large loss factor} \times \text{trend factor} \times b
        + F \times \text{exposure}}{1 - V - Q}

    L is the model's prediction, b the balance that meets a target, F the fixed expense, and V and
    Q the shares for variable expense and profit. P is then rounded, held within the cap, and
    raised to the minimum, in that order. A row with no exposure pays 0.

    Parameters
    ----------
    estimator : estimator
        A fitted model that has a tariff, or a fitted search over one. It is never refitted.
    large_loss_factor : float or "auto", default=1.0
        The load for losses that were capped before modelling, such as 1.08. With "auto" it is the
        total of y, the uncapped losses, over the model's total on the same rows.
    trend_factor : float, default=1.0
        The whole trend to the period being priced, such as ``1.04 ** 2.5``.
    fixed_expense : float, default=0.0
        An amount, charged as `per` says.
    variable_expense, profit : float, default=0.0
        Shares of the premium, such as 0.15.
    target : float or column, optional
        The total that the book is to pay after every step, or a column that adds up to it.
    rounding : float, optional
        Each row's premium is a multiple of this, such as 0.01 or 5. Halves go up. The cap's limits
        are rounded inwards and the minimum upwards, so that rounding breaks neither.
    minimum : float, default=0.0
        The least premium, charged as `per` says. It overrides the cap.
    per : {"exposure", "policy"}, default="exposure"
        Whether the fixed expense and the minimum are for one unit of exposure, so that half a year
        bears half, or for each row with any cover. For a model without exposure a row is one unit.
    current : column, optional
        The premium now charged for the row's exposure. A blank or 0 is new business, with no cap.
    max_change : float or pair, optional
        The cap on the change from `current`: 0.1 for 10% either way, or ``(-0.05, 0.2)``, with
        None for an open side. A policy whose limits hold no multiple of `rounding` stays as it is.
    base_policy : dict, optional
        A value for each rating column. In the tariff its relativities are all 1, and the base rate
        is its loss cost for one unit of exposure. No premium changes.

    Attributes
    ----------
    estimator_ : estimator
        The model as it was at `fit`.
    large_loss_factor_, balance_ : float
        The factors in use. Without a target the balance is 1.
    off_balance_ : float
        The share that the cap and the minimum add to the book's total; negative if they cost.
    steps_ : DataFrame
        By step: the book's `total` after it, its `change` as a share, and the `policies` it moves.
    n_rows_ : int
        The rows of the book.
    warnings_ : list of str
        What `fit` warned of.

    References
    ----------
    Werner and Modlin (2016), *Basic Ratemaking*, chapters 8 and 14.

    Examples
    --------
    >>> from actml import GLM
    >>> cars = {"area": ["town", "country"], "years": [1.0, 0.5]}
    >>> model = GLM(exposure="years").fit(cars, [300, 50])
    >>> plan = RatingPlan(model, fixed_expense=20, variable_expense=0.2, minimum=180, rounding=1)
    >>> plan.fit(cars).predict(cars)
    array([400.,  90.])
    """

    _positive_only = True

    def __init__(
        self,
        estimator: Any,
        *,
        large_loss_factor: float | str = 1.0,
        trend_factor: float = 1.0,
        fixed_expense: float = 0.0,
        variable_expense: float = 0.0,
        profit: float = 0.0,
        target: float | str | None = None,
        rounding: float | None = None,
        minimum: float = 0.0,
        per: str = "exposure",
        current: Column | None = None,
        max_change: float | tuple[float | None, float | None] | None = None,
        base_policy: Mapping[str, Any] | None = None,
    ) -> None:
        self.estimator = estimator
        self.large_loss_factor = large_loss_factor
        self.trend_factor = trend_factor
        self.fixed_expense = fixed_expense
        self.variable_expense = variable_expense
        self.profit = profit
        self.target = target
        self.rounding = rounding
        self.minimum = minimum
        self.per = per
        self.current = current
        self.max_change = max_change
        self.base_policy = base_policy

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Measure the plan on a book: any load for large losses, the balance, and each step.

        Parameters
        ----------
        X : table
            The book, one row a policy.
        y : array-like, optional
            Its uncapped losses. Only ``large_loss_factor="auto"`` uses them.
        sample_weight : array-like, optional
            How many policies each row stands for.

        Returns
        -------
        self
            The fitted plan.
        """
        model, table = _fitted_model(self.estimator), Table(X)
        table.check_row_order(y=y, sample_weight=sample_weight)
        plan, weight = self._read_settings(model, table), read_weights(sample_weight, table.n_rows)
        base = self._read_base_policy(model, plan)
        policies = _policies(model, plan, X, table)
        if not (expected := float(weight @ policies.loss_cost)) > 0:
            raise ValueError("the book's loss cost is 0; check its exposure and any sample_weight")
        if isinstance(self.large_loss_factor, str):
            plan = replace(plan, large_loss_factor=_total_losses(y, weight) / expected)
        if (target := self._read_target(table, weight)) is not None:
            plan = replace(plan, balance=balance_to(target, plan, policies, weight))

        self._remember_columns(table)
        self.estimator_, self._loadings, self._base_policy = model, plan, base
        self.large_loss_factor_, self.balance_ = plan.large_loss_factor, plan.balance
        self.steps_, self.n_rows_ = _steps(premiums_by_step(plan, policies), weight), table.n_rows
        totals = self.steps_["total"]
        free = totals.get("rounding", totals["balance"]) or totals["balance"]
        self.off_balance_ = float(totals.iloc[-1] / free - 1)
        self.warnings_ = list(self._notices(policies, target, table))
        self._announce()
        return self

    @by_partition
    def predict(self, X: Any) -> Floats:
        """Return each row's premium, for its own exposure."""
        table = self._table(X)
        return premiums(self._loadings, _policies(self.estimator_, self._loadings, X, table))

    def summary(self) -> str:
        """Return a page of text with the plan's figures, and the book's total after each step."""
        check_is_fitted(self)
        plan = self._loadings
        unit = f"for one unit of {plan.exposures[0]}" if plan.is_pro_rata else "a policy"
        facts = {
            "Book": f"{self.n_rows_:,} rows",
            "Large losses": f"x {plan.large_loss_factor:.4f}",
            "Trend": f"x {plan.trend_factor:.4f}",
            "Fixed expense": f"{plan.fixed_expense:,.2f} {unit}",
            "Variable expense": f"{plan.variable_expense:.1%} of premium",
            "Profit": f"{plan.profit:.1%} of premium",
            "Balance": f"x {plan.balance:.4f}, on the loss cost",
        }
        if plan.rounding:
            facts["Rounding"] = f"to {plan.rounding:g}"
        if plan.current is not None:
            rise = f"{plan.max_increase:+.1%}" if plan.max_increase < np.inf else "any rise"
            facts["Cap"] = f"{-plan.max_decrease:+.1%} to {rise}, on {plan.current}"
        if plan.minimum:
            facts["Minimum"] = f"{plan.minimum:,.2f} {unit}"
        if plan.minimum or plan.current is not None:
            facts["Off-balance"] = f"{self.off_balance_:+.2%}, from the cap and the minimum"
        formats: Any = {"total": "{:,.2f}", "change": "{:+.2%}", "policies": "{:,.0f}"}
        formats = {name: text.format for name, text in formats.items()}
        steps = self.steps_.to_string(formatters=formats, na_rep="", index_names=False)
        return page(
            f"RatingPlan on {type(self.estimator_).__name__}", facts, [steps], self.warnings_
        )

    def __sklearn_clone__(self) -> Self:
        """Keep the model fitted, as `fit` needs it."""
        arguments = self.get_params(deep=False)
        return type(self)(copy.copy(arguments.pop("estimator")), **copy.deepcopy(arguments))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.regressor_tags.poor_score = True  # it learns no price from y
        return tags

    def __actml_inputs__(self) -> Inputs:
        inputs, current = self.estimator_.__actml_inputs__(), self._loadings.current
        return replace(inputs, numbers=[*inputs.numbers, *filter(None, [current])], outputs=[])

    def __actml_tariff__(self) -> Loaded:
        return Loaded(self.estimator_, self._loadings, self._base_policy)

    def _read_settings(self, model: Any, table: Table) -> Loadings:
        check_choice("per", self.per, ("exposure", "policy"))
        if is_measured := isinstance(self.large_loss_factor, str):
            check_choice("large_loss_factor", self.large_loss_factor, ["auto"])
        check_rate("variable_expense", self.variable_expense)
        check_rate("profit", self.profit)
        if (taken := self.variable_expense + self.profit) >= 1:
            raise ValueError(
                f"variable_expense and profit take {taken:.0%} of the premium, which leaves "
                "nothing for losses; give shares that add to less than 1"
            )
        if (self.current is None) != (self.max_change is None):
            raise ValueError(
                "a cap needs both current, the column of premiums now charged, and max_change; "
                "give both or neither"
            )
        exposure = model.__actml_inputs__().exposure
        named = exposure.values() if isinstance(exposure, Mapping) else [exposure]
        exposures = list(dict.fromkeys(named))
        if exposures[1:] and self.per == "exposure" and (self.fixed_expense or self.minimum):
            raise ValueError(
                "the perils have different exposures, so the fixed expense and the minimum have "
                "no one unit; pass per='policy'"
            )
        decrease, increase = _read_cap(self.max_change)
        load = 1.0 if is_measured else _factor("large_loss_factor", self.large_loss_factor)
        return Loadings(
            large_loss_factor=load,
            trend_factor=_factor("trend_factor", self.trend_factor),
            balance=1.0,
            fixed_expense=number("fixed_expense", self.fixed_expense, "not negative"),
            variable_expense=number("variable_expense", self.variable_expense, "not negative"),
            profit=float(self.profit),
            rounding=0.0
            if self.rounding is None
            else number("rounding", self.rounding, "positive"),
            minimum=number("minimum", self.minimum, "not negative"),
            max_decrease=decrease,
            max_increase=increase,
            current=None if self.current is None else table.resolve(self.current, "current"),
            exposures=[] if None in exposures else exposures,
            is_pro_rata=self.per == "exposure" and len(exposures) == 1 and None not in exposures,
        )

    def _read_base_policy(self, model: Any, plan: Loadings) -> dict[str, Any] | None:
        if self.base_policy is None:
            return None
        if not isinstance(self.base_policy, Mapping | pd.Series):
            raise ValueError(
                "base_policy must be a dict with a value for each rating column, not a "
                f"{type(self.base_policy).__name__}; for a row of a frame, pass X.iloc[0]"
            )
        given = dict.fromkeys(plan.exposures, 1.0) | dict(self.base_policy)
        names = model.__actml_inputs__().names
        if absent := [name for name in names if name not in given]:
            raise ValueError(f"base_policy has no value for {listing(absent)}; give one for each")
        policy = {name: given[name] for name in names}
        model.predict(pd.DataFrame([policy or {"(none)": 0}]))  # refuses what cannot be rated
        return policy

    def _read_target(self, table: Table, weight: Floats) -> float | None:
        if not isinstance(self.target, str):
            return None if self.target is None else number("target", self.target, "positive")
        total = float(weight @ table.numbers(self.target, "target", signed=False))
        return number(f"the total of the target column {self.target!r}", total, "positive")

    def _notices(self, policies: Policies, target: float | None, table: Table) -> Iterator[str]:
        plan, total = self._loadings, self.steps_["total"].iloc[-1]
        if isinstance(self.large_loss_factor, str) and plan.large_loss_factor < 1 - _NEAR_TARGET:
            yield (
                f"y adds up to only {plan.large_loss_factor:.1%} of the model's loss cost, so the "
                "large loss factor lowers the premiums; check that y is the uncapped losses"
            )
        if target is not None and abs(total / target - 1) > _NEAR_TARGET:
            yield (
                f"rounding moves many policies at once, so the nearest total to the target of "
                f"{target:,.2f} is {total:,.2f}; for a nearer one, round more finely"
            )
        if plan.current is not None and (past := over_cap(plan, policies)).any():
            yield f"the minimum overrides the cap on increases in {faulty_rows(past, table.index)}"
        if (free := (premiums(plan, policies) == 0) & (policies.loss_cost > 0)).any():
            yield (
                f"the premium rounds to 0 in {faulty_rows(free, table.index)}; set a minimum, or "
                "round more finely"
            )


def _fitted_model(estimator: Any) -> Any:
    """Return a copy of the model that predicts, which no later fit of the original changes."""
    model, transformers = unwrap(estimator)
    try:
        if hasattr(model, "fit"):
            check_is_fitted(model)
    except NotFittedError:
        raise ValueError(
            f"the {type(model).__name__} is not fitted, and a RatingPlan never fits its model; "
            "fit it on the losses first"
        ) from None
    is_plain = not (
        transformers or hasattr(estimator, "regressor_") or isinstance(model, RatingPlan)
    )
    if not (is_plain and hasattr(model, "__actml_tariff__")):
        raise ValueError(
            f"a RatingPlan needs a model of losses with a tariff, not this "
            f"{type(estimator).__name__}; use GLM, AutoGLM, GLMMCredibility, FrequencySeverity, "
            "MultiPerilIV, BuhlmannStraub, or a search over one"
        )
    return copy.copy(estimator if hasattr(estimator, "formula_") else model)


def _factor(name: str, value: Any) -> float:
    if (factor := number(name, value, "positive")) < _LEAST_FACTOR:
        raise ValueError(
            f"{name} multiplies the loss cost, so {factor:g} would more than halve it; to add "
            f"{100 * factor:g}%, pass {1 + factor:g}"
        )
    return factor


def _read_cap(cap: Any) -> tuple[float, float]:
    """Return the largest decrease and increase, each as a positive share."""
    if cap is None:
        return 1.0, np.inf
    if not isinstance(cap, tuple | list):
        if (share := number("max_change", cap, "not negative")) > 1:
            raise ValueError(
                f"max_change is a share, such as 0.1 for 10%, not {cap!r}; if a rise of "
                f"{share:.0%} is meant, pass (None, {cap!r})"
            )
        return share, share
    if len(cap) == 2:
        low = -1.0 if cap[0] is None else number("max_change", cap[0], "number")
        high = np.inf if cap[1] is None else number("max_change", cap[1], "number")
        if -1 <= low <= 0 <= high:
            return abs(low), high
    raise ValueError(
        f"max_change must be a fall from -1 to 0 and then a rise, such as (-0.05, 0.2), not {cap!r}"
    )


def _total_losses(y: Any, weight: Floats) -> float:
    if y is None:
        raise ValueError("large_loss_factor='auto' measures uncapped losses; pass them to fit as y")
    return number("the total of y", float(weight @ read_total(y, len(weight))), "positive")


def _policies(model: Any, plan: Loadings, X: Any, table: Table) -> Policies:
    for name in plan.exposures:
        table.resolve(name, "exposure")
    loss_cost = np.asarray(getattr(model, "predict_total", model.predict)(X), float)
    if (negative := loss_cost < 0).any():
        raise ValueError(
            f"the model's loss cost is negative in {faulty_rows(negative, table.index)}, so there "
            "is no premium; fit it with the log link"
        )
    sizes = [table.numbers(name, "exposure", signed=False) for name in plan.exposures]
    size = np.sum(sizes, axis=0) if sizes else np.ones(table.n_rows)
    current = np.zeros(table.n_rows)
    if plan.current is not None:
        column, what = table.column(plan.current, "current"), f"current column {plan.current!r}"
        current = read_numbers(column.astype(object).where(column.notna(), 0.0), what, False)
    return Policies(loss_cost, size if plan.is_pro_rata else np.sign(size), current)


def _steps(by_step: dict[str, Floats], weight: Floats) -> pd.DataFrame:
    each = list(by_step.values())
    totals = pd.Series([weight @ x for x in each], pd.Index(list(by_step), name="step"))
    moved = [weight @ (after != before) for before, after in zip([0, *each], each, strict=False)]
    return pd.DataFrame({"total": totals, "change": totals / totals.shift() - 1, "policies": moved})
