"""The dispersion that the rows' scores show, and whether the likelihood's agrees with it.

A row's score is s = w (y - mean) a, with a = mean' / V(mean), and its expected information is
I = w a mean'. If the variance function holds, then whatever the tail

    E s^2 = dispersion I (1 - h),

where h is the row's leverage. The score dispersion is the ratio of the two sums. The likelihood's
dispersion rests on the family's tail, and is several times too small for real losses; Pearson's
gives each row the same say, so a claim on a tiny exposure inflates it.
"""

from typing import NamedTuple

import numpy as np

from actml._solver.problem import Problem
from actml._solver.shard import Model, Rows
from actml._types import Floats

# The two dispersions disagree if they differ by this many standard errors and by this share.
_BEYOND_CHANCE = 3.0
_MATERIAL = 0.1


class ScoreDispersion(NamedTuple):
    """The score dispersion, with what it takes to compare it with the likelihood's."""

    value: float
    sums: "_ScoreSums"
    absorbed: float  # the share of the scores' variance that the fit has taken up

    def contradicts(self, assumed: float) -> bool:
        """Tell whether the rows scatter more, or less, than the family does at this dispersion.

        The variance of s^2 is k4 + 2 k2^2 in the cumulants of s. Fitting the intercept makes the
        scores add up to 0, which takes k3^2 / k2 off the variance of the sum. The ratio is judged
        by its cube root, which is nearly normal (Wilson and Hilferty). The leverages are right to
        first order only, so half of what they absorb is allowed for besides.
        """
        if not (assumed > 0 and self.value > 0):
            return False
        _, information, third, fourth, squared = self.sums
        variance = assumed * max(fourth - third**2 / information, 0) + 2 * squared.sum()
        error = np.sqrt(variance / (1 - self.absorbed)) / information
        gap = 3 * abs(np.cbrt(self.value / assumed) - 1)
        return bool(gap > max(_BEYOND_CHANCE * error, _MATERIAL) + self.absorbed / 2)


class _ScoreSums(NamedTuple):
    """Sums over the rows: the squared scores, and their cumulants at a dispersion of 1."""

    squares: float
    information: float
    third: float
    fourth: float
    squared_information: Floats  # by combination of levels; without groupings there is one


def score_dispersion(
    problem: Problem, model: Model, n_coefficients: float, level_variance: Floats | None = None
) -> ScoreDispersion:
    """Measure a model on the rows, even if it was fitted on cells.

    A row's leverage is its I times the variance of its linear predictor at a dispersion of 1. For
    the coefficients' part, that is taken as the same in all rows. `level_variance` is the
    groupings' part, by combination.
    """
    sums = _score_sums(problem, model)
    share = n_coefficients * sums.squared_information.sum() / sums.information**2
    absorbed = min(share, n_coefficients / (n_coefficients + 1))  # one row may have most weight
    if level_variance is not None:
        absorbed += (1 - absorbed) * (sums.squared_information @ level_variance) / sums.information
    has_scatter = absorbed < 1 and n_coefficients < problem.totals.n_rows
    value = sums.squares / (sums.information * (1 - absorbed)) if has_scatter else np.nan
    return ScoreDispersion(float(value), sums, float(absorbed))


def _score_sums(problem: Problem, model: Model) -> _ScoreSums:
    family, size = model.family, 1 if model.shift is None else len(model.shift)

    def measure(rows: Rows, eta: Floats) -> _ScoreSums:
        with np.errstate(all="ignore"):
            mean, slope, _ = model.link.over(rows.duration).slopes(eta)
            variance, rise = family.variance(mean), family.variance_slope(mean)
            # A level without claims can be fitted so closely that its variance underflows.
            a = np.where(variance > 0, slope / variance, 0)
            information, skew = rows.weight * a * slope, a * rise
            # In an exponential family each cumulant is V times the derivative of the one before.
            nudge = 1e-6 * np.where(mean == 0, 1, mean)
            bend = (family.variance_slope(mean + nudge) - rise) / nudge
            fourth = information * (skew**2 + a * slope * bend)
        own = np.zeros(len(eta), np.intp) if model.shift is None else rows.combination
        return _ScoreSums(
            float(np.sum((rows.weight * (rows.y - mean) * a) ** 2)),
            float(information.sum()),
            float(np.nansum(information * skew)),
            float(np.nansum(fourth)),
            np.bincount(own, information**2, size),
        )

    return problem.shards.sum(lambda shard: shard.sum_rows(model, measure))
