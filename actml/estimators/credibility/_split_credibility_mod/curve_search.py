"""Search for the credibility curves with which a split plan predicts best."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from actml._types import Floats, Integers
from actml.credibility import CredibilityCurve, SplitPlan
from actml.credibility._plan import Experience
from actml.metrics._modification import balanced_errors, bin_totals, bins_by_number, variance_ratio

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
    risks: Experience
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

    def most_efficient(self, form: str) -> tuple[Floats, bool]:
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

    def most_level(self, start: Floats) -> tuple[Floats, bool]:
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
        mod = replace(self.plan_at(point), ballast_step=None)._mod(self.risks)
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
