"""A schedule of weekly benefits, and Schmid's costing of a change to it."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import number, numbers, vector
from actml._design.columns import read_vector
from actml._design.messages import Notice
from actml._design.table import check_same_order
from actml._types import Floats

_ROUNDING = 9  # decimals, so that a wage or a duration on a threshold falls on its stated side
_FEW = 10  # claims, whose median wage says nothing of the unit


@dataclass(frozen=True)
class BenefitSchedule:
    r"""What a law pays for temporary total disability.

    .. math:: b(w) = \min(\text{cap}, \max(\text{rate} \cdot w,
        \min(\text{floor}, \text{floor rate} \cdot w)))

    Parameters
    ----------
    cap : float
        The most that is paid for a week.
    rate : float, default=2/3
        The share of the weekly wage that is replaced.
    floor : float, default=0
        The least that is paid for a week, unless that is over `floor_rate` of the wage.
    floor_rate : float, default=1
        The share of the wage that the lowest earners get.
    waiting_days : float, default=0
        The first calendar days off work, which are not paid.
    retro_days : float, default=inf
        The days off work from which the waiting days are paid after all.

    References
    ----------
    Schmid (2011), "Indemnity Benefit Duration, Maximum Weekly Benefits, and Claim Attributes", CAS
    E-Forum, Winter 2011.

    Examples
    --------
    >>> oregon = BenefitSchedule(645, floor=50, floor_rate=0.9, waiting_days=3, retro_days=14)
    >>> oregon.weekly([40, 60, 600, 2000])
    array([ 36.,  50., 400., 645.])
    >>> oregon.cost(600, [2, 10, 14])
    array([  0., 400., 800.])
    """

    cap: float
    _: KW_ONLY
    rate: float = 2 / 3
    floor: float = 0.0
    floor_rate: float = 1.0
    waiting_days: float = 0.0
    retro_days: float = np.inf

    def __post_init__(self) -> None:
        rules = {"cap": "positive", "rate": "share", "floor": "not negative", "floor_rate": "share"}
        for name, rule in (
            rules | {"waiting_days": "not negative", "retro_days": "amount"}
        ).items():
            number(name, getattr(self, name), rule)
        for low, high in (("floor", "cap"), ("waiting_days", "retro_days")):
            if getattr(self, low) > getattr(self, high):
                raise ValueError(
                    f"{low}={getattr(self, low):g} is above {high}={getattr(self, high):g}; "
                    "check whether they are swapped"
                )

    def weekly(self, wage: Any) -> Floats:
        """Return the weekly benefit for each weekly wage before the injury."""
        wage = numbers("wage", wage, "not negative")
        least = np.minimum(self.floor, self.floor_rate * wage)
        return np.minimum(self.cap, np.maximum(self.rate * wage, least))

    def paid_days(self, days: Any) -> Floats:
        """Return the days that are paid, of each claim's calendar days off work."""
        days = numbers("days", days, "not negative")
        waits = days.round(_ROUNDING) < self.retro_days
        return np.maximum(days - self.waiting_days * waits, 0)

    def cost(self, wage: Any, days: Any) -> Floats:
        """Return each claim's benefit: `weekly` times `paid_days` over 7."""
        check_same_order(wage=wage, days=days)
        return self.weekly(wage) * self.paid_days(days) / 7


@dataclass(frozen=True)
class BenefitChange:
    r"""A reform of a benefit schedule, and what it adds to the cost of claims.

    A higher cap pays more for the same time off work, which is the direct effect. Claimants who are
    paid more also stay off longer, which is utilisation. With :math:`w_0` and :math:`w_1` the wages
    that reach the old and the new cap, a duration effect :math:`e` multiplies a claim's days by

    .. math:: 1 + e \operatorname{clip}\left(\frac{w - w_0}{w_1 - w_0}, 0, 1\right).

    Any two schedules have a direct effect. All else needs two that differ in the cap alone.

    Parameters
    ----------
    old, new : BenefitSchedule
        The schedules before and after, at the wage level of the reform's date.

    References
    ----------
    Schmid (2011), as for `BenefitSchedule`, section 4.2.

    Examples
    --------
    >>> change = BenefitChange(BenefitSchedule(600), BenefitSchedule(750))
    >>> change.groups([500, 1000, 2000]).tolist()
    ['control', 'between', 'treated']
    >>> change.cost([600, 2000], [21, 14], 0.1)[["direct", "utilisation", "total"]].round(4)
       direct  utilisation   total
    0   0.125         0.05  0.1875
    """

    old: BenefitSchedule
    new: BenefitSchedule

    def __post_init__(self) -> None:
        if not all(isinstance(each, BenefitSchedule) for each in (self.old, self.new)):
            raise ValueError("old and new must be schedules, such as BenefitSchedule(cap=645)")

    def wages_at_cap(self) -> tuple[float, float]:
        """Return the weekly wages that just reach the old cap and the new."""
        old, new = self.old, self.new
        if old.cap == new.cap or replace(old, cap=new.cap) != new:
            raise ValueError(
                "the groups and the duration effect are those of a change in the cap alone; give "
                "schedules that differ only in cap, or call cost without a duration_effect"
            )
        return round(old.cap / old.rate, _ROUNDING), round(new.cap / new.rate, _ROUNDING)

    def groups(self, wage: Any) -> Any:
        """Return each weekly wage's group, as an array of text.

        "treated" is over both caps, and "control" under both and above the floor. A study leaves
        out the rest, which are "between" or "floor". Index the wages to the reform's date first.
        """
        wage, (low, high) = numbers("wage", wage, "not negative"), sorted(self.wages_at_cap())
        on_floor = wage <= round(self.old.floor / self.old.rate, _ROUNDING)
        tests = [on_floor, wage < low, wage > high]
        return np.select(tests, ["floor", "control", "treated"], "between")

    def cost(self, wage: Any, days: Any, duration_effect: Any = 0.0) -> pd.DataFrame:
        """Return the rise in the cost of some claims, as shares of their cost before.

        Parameters
        ----------
        wage, days : array-like
            Each claim's weekly wage and calendar days off work, waiting days included. Give all the
            claims from before the reform, of every group.
        duration_effect : float or list of floats, default=0
            The relative rise in the treated claims' days off work: 0.1 means 10%. The ends of its
            interval give an interval for the cost of these claims.

        Returns
        -------
        DataFrame
            A row for each `duration_effect`. `elasticity` is that over the relative rise in the
            cap. `direct` has the old durations and the new schedule, `utilisation` the reverse, and
            `total` both new, so the first two do not add up to it. `indirect_share` is
            1 - direct / total, which `shortcut` takes.
        """
        check_same_order(wage=wage, days=days)
        wage = read_vector(wage, "wage", signed=False)
        days = read_vector(days, "days", len(wage), signed=False)
        effects = vector("duration_effect", np.atleast_1d(duration_effect), "finite")
        if effects.min() < -1:
            raise ValueError(
                f"duration_effect is {effects.min():g}, which leaves negative durations; give a "
                "relative change, as from DifferenceInDifferences(scale='ratio')"
            )
        if (before := self.old.cost(wage, days).sum()) == 0:
            raise ValueError("the old schedule pays nothing on these claims; check wage and days")
        self._doubt_units(wage, effects)
        reach, elasticity = np.zeros(len(wage)), effects
        if effects.any():
            first, last = self.wages_at_cap()
            # Under a cut, the claims that lose in full are also those over both caps.
            reach = np.clip((wage - min(first, last)) / abs(last - first), 0, 1)
            elasticity = effects / (self.new.cap / self.old.cap - 1)

        def rise(schedule: BenefitSchedule, effect: float) -> float:
            return schedule.cost(wage, days * (1 + effect * reach)).sum() / before - 1

        table = pd.DataFrame({"duration_effect": effects, "elasticity": elasticity}).assign(
            direct=rise(self.new, 0),
            utilisation=[rise(self.old, effect) for effect in effects],
            total=[rise(self.new, effect) for effect in effects],
        )
        return table.assign(indirect_share=1 - table["direct"] / table["total"])

    def shortcut(self, wage: Any, days: Any, indirect_share: float) -> float:
        """Return direct / (1 - indirect_share): the total rise, by an earlier reform's share."""
        if number("indirect_share", indirect_share, "finite") >= 1:
            raise ValueError(f"indirect_share must be below 1, such as 0.38, not {indirect_share}")
        return float(self.cost(wage, days)["direct"].iloc[0] / (1 - indirect_share))

    def _doubt_units(self, wage: Floats, effects: Floats) -> None:
        typical, at_cap = np.median(wage), self.old.cap / self.old.rate
        if len(wage) >= _FEW and not at_cap / 15 < typical < 3 * at_cap:
            Notice(
                f"the median wage is {typical:,.5g}, and {at_cap:,.5g} a week reaches the old cap; "
                "check that the wages are weekly and in the cap's unit, and are those of all claims"
            ).warn(stacklevel=3)
        if effects.max() > 1:
            Notice(
                f"a duration_effect of {effects.max():g} is a rise of {effects.max():.0%}; it must "
                "be relative, such as 0.15 for 15%, and not in days"
            ).warn(stacklevel=3)
