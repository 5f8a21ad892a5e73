"""Restate a rating plan's steps as formulas, which do the arithmetic in the order of `predict`."""

import math
from functools import reduce

from actml.estimators._tariffs import NUDGE, Loadings
from actml.io._tariff.formulas import (
    Checked,
    Formula,
    LossCost,
    Named,
    Number,
    Setting,
    first_of,
    function,
    infix,
)
from actml.io._tariff.functions import unary


def charged(loss_cost: Formula, plan: Loadings) -> Formula:
    """Return the premium. Each step has a name, and so has each of the plan's figures."""
    cost: Formula = Checked(named := LossCost("loss cost", loss_cost), infix(named, ">=", 0.0))
    for name, factor in (
        ("large loss factor", plan.large_loss_factor),
        ("trend factor", plan.trend_factor),
        ("balance factor", plan.balance),
    ):
        cost = infix(cost, "*", Setting(name, factor))
    exposures: list[Formula] = [Number(name) for name in plan.exposures]
    size = reduce(lambda a, b: infix(a, "+", b), exposures) if exposures else 1.0
    units = size if plan.is_pro_rata or not exposures else _either(infix(size, ">", 0.0), 1.0, 0.0)
    unit = f"per unit of {plan.exposures[0]}" if plan.is_pro_rata else "per policy"

    fixed = infix(Setting(f"fixed expense {unit}", plan.fixed_expense), "*", units)
    left = infix(1.0, "-", Setting("variable expense share", plan.variable_expense))
    left = infix(left, "-", Setting("profit share", plan.profit))
    costs = infix(Named("loaded loss cost", cost), "+", fixed)
    premium: Formula = Named("premium before limits", infix(costs, "/", left))
    step = Setting("rounding step", plan.rounding) if plan.rounding else None
    if step:
        count = infix(infix(infix(premium, "/", step), "*", 1 + NUDGE), "+", 0.5)
        premium = Named("rounded premium", _times(unary("floor", count), step))
    if plan.current is not None:
        premium = Named("capped premium", _capped(premium, plan, plan.current, units, step))
    if plan.minimum:
        least = infix(Setting(f"minimum {unit}", plan.minimum), "*", units)
        premium = _larger(premium, Named("minimum premium", _inwards(least, "ceil", step)))
    return premium


def _capped(
    premium: Formula, plan: Loadings, column: str, units: Formula, step: Setting | None
) -> Formula:
    given = function("COALESCE({}, {})", Number(column, may_be_blank=True), 0.0)
    current = Checked(given, infix(given, ">=", 0.0))
    low: Formula = infix(
        current, "*", infix(1.0, "-", Setting("largest decrease", plan.max_decrease))
    )
    low = Named("lowest premium under the cap", _inwards(low, "ceil", step))
    held = _larger(premium, low)
    if math.isfinite(plan.max_increase):
        high: Formula = infix(
            current, "*", infix(1.0, "+", Setting("largest increase", plan.max_increase))
        )
        high = Named("highest premium under the cap", _inwards(high, "floor", step))
        held = _either(infix(held, ">", high), high, held)
        if step:
            held = _either(infix(low, ">", high), current, held)
    capped = _either(infix(infix(current, "*", units), ">", 0.0), held, premium)
    return function("{1}", premium, capped)  # so that the steps are listed in their order


def _either(condition: Formula, value: Formula, otherwise: Formula) -> Formula:
    return first_of([(condition, value)], otherwise)


def _larger(x: Formula, least: Formula) -> Formula:
    return _either(infix(x, "<", least), least, x)


def _inwards(x: Formula, way: str, step: Setting | None) -> Formula:
    if step is None:
        return x
    nudge = 1 - NUDGE if way == "ceil" else 1 + NUDGE
    return _times(unary(way, infix(infix(x, "/", step), "*", nudge)), step)


def _times(count: Formula, step: Setting) -> Formula:
    if isinstance(step.value, float) and step.value < 1 and (1 / step.value).is_integer():
        return infix(count, "/", infix(1.0, "/", step))
    return infix(count, "*", step)
