"""The steps from loss cost to premium, on arrays. `io/_tariff/plan.py` restates them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from actml._types import Floats, Mask
from actml.estimators._tariffs import NUDGE, Loadings

_WIDEST_BALANCE = 1e12


class Policies(NamedTuple):
    """What the steps need to know of each row."""

    loss_cost: Floats
    units: Floats  # how many times it bears the fixed expense and the minimum; 0 without cover
    current: Floats  # NaN or 0 if there is none


def premiums_by_step(plan: Loadings, policies: Policies) -> dict[str, Floats]:
    """Return the premiums after each step that the plan takes, so that the last are charged."""
    loaded = policies.loss_cost * plan.large_loss_factor
    trended, fixed = loaded * plan.trend_factor, plan.fixed_expense * policies.units
    left = 1 - plan.variable_expense - plan.profit
    premium = (trended * plan.balance + fixed) / left
    steps = {
        "loss cost": policies.loss_cost,
        "large losses": loaded,
        "trend": trended,
        "fixed expense": trended + fixed,
        "variable expense and profit": (trended + fixed) / left,
        "balance": premium,
    }
    if plan.rounding:
        steps["rounding"] = premium = _nearest(premium, plan.rounding)
    if plan.current is not None:
        low, high = _limits(plan, policies.current)
        held = np.where(low > high, policies.current, np.clip(premium, low, high))
        steps["cap"] = premium = np.where(_is_renewed(policies), held, premium)
    if plan.minimum:
        steps["minimum"] = np.maximum(premium, _up(plan.minimum * policies.units, plan.rounding))
    return steps


def premiums(plan: Loadings, policies: Policies) -> Floats:
    """Return the premiums that are charged."""
    return [*premiums_by_step(plan, policies).values()][-1]


def over_cap(plan: Loadings, policies: Policies) -> Mask:
    """Mark the policies that the minimum takes past the cap."""
    highest = policies.current * (1 + plan.max_increase) * (1 + 2 * NUDGE)
    return _is_renewed(policies) & (premiums(plan, policies) > highest)


def balance_to(target: float, plan: Loadings, policies: Policies, weight: Floats) -> float:
    """Return the balance whose total is nearest the target. The total never falls as it rises."""

    def total(balance: float) -> float:
        return float(weight @ premiums(replace(plan, balance=balance), policies))

    if abs(total(1.0) - target) <= NUDGE * target:
        return 1.0
    least, most = total(1 / _WIDEST_BALANCE), total(_WIDEST_BALANCE)
    if target < least * (1 - NUDGE):
        raise ValueError(
            f"the target of {target:,.2f} cannot be met: the fixed expense, the minimum and the "
            f"cap on decreases keep the total at {least:,.2f} or more; raise it, or ease those"
        )
    if target > most * (1 + NUDGE):
        raise ValueError(
            f"the target of {target:,.2f} cannot be met: with every policy at its highest the "
            f"total is {most:,.2f}; lower it, or allow a larger max_change"
        )
    low, high = _crossing(lambda balance: total(balance) >= min(target, most))
    nearest = min((high, low), key=lambda balance: abs(total(balance) - target))
    if not plan.rounding:
        return nearest
    # At either end of a stretch with one total, some policy is on the edge between two roundings,
    # where another program's last digit would decide. The middle is safe.
    reached = total(nearest)
    if nearest == high:
        end = _crossing(lambda balance: total(balance) > reached, high, 1.01 * high)[0]
    else:
        end = _crossing(lambda balance: total(balance) >= reached, low / 1.01, low)[1]
    return (nearest + end) / 2


def _crossing(
    is_past: Callable[[float], bool],
    low: float = 1 / _WIDEST_BALANCE,
    high: float = _WIDEST_BALANCE,
) -> tuple[float, float]:
    """Return two numbers on either side of the point where a test starts to hold, by bisection."""
    while high > low * (1 + 1e-14):
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return low, high


def _is_renewed(policies: Policies) -> Mask:
    return (policies.current > 0) & (policies.units > 0)


def _limits(plan: Loadings, current: Floats) -> tuple[Floats, Floats]:
    """Return the cap's limits, rounded inwards."""
    current = np.where(current > 0, current, 1.0)
    low, high = current * (1 - plan.max_decrease), current * (1 + plan.max_increase)
    return _up(low, plan.rounding), _down(high, plan.rounding)


def _nearest(x: Floats, step: float) -> Floats:
    return _times(np.floor(x / step * (1 + NUDGE) + 0.5), step)


def _up(x: Floats, step: float) -> Floats:
    return _times(np.ceil(x / step * (1 - NUDGE)), step) if step else x


def _down(x: Floats, step: float) -> Floats:
    return _times(np.floor(x / step * (1 + NUDGE)), step) if step else x


def _times(count: Floats, step: float) -> Floats:
    """Divide by 100 for cents, since 35 * 0.01 is not the float nearest 0.35."""
    return count / (1 / step) if (1 / step).is_integer() else count * step
