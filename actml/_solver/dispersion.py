"""The dispersion that the rows' scores show, and whether another agrees with it.

A row's score is s = w (y - mean) a, with a = mean' / V(mean), and its expected information is
I = w a mean'. At the true mean E s^2 = dispersion I, whatever the tail, so the score dispersion is
the sum of s^2 over the sum of I. The likelihood's dispersion rests on the family's tail, and is
several times too small for real losses. Pearson's gives each row the same say, so a claim on a tiny
exposure inflates it.

A large claim draws the fit towards itself and so hides its own score, from Pearson's dispersion
too. Each score is therefore taken with the row's influence on the coefficients undone, at the
predictor less v s, where v = x' inverse(information) x. With the leverage h = I v, a linear model
then has

    E s^2 = dispersion I (1 - h) (1 + h)^2.

Under a log link a also moves with the predictor, as its power -k, and the predictor has the error
variance dispersion v. That raises the ratio by the share 1.5 k (1 + k) dispersion v.

The effects of a mixed model's levels are shrunk, and take up a further share of the scores'
variance: I times their own variance at a dispersion of 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from actml._design.observations import Rows
from actml._parallel import map_blocks, row_slices
from actml._parts import add_up
from actml._solver.families import Family
from actml._solver.problem import Problem
from actml._solver.shard import Model, Shard
from actml._types import Floats

# Two dispersions disagree if they differ by this many standard errors, and by this share.
_BEYOND_CHANCE = 3.0
_MATERIAL = 0.1


class _ScoreSums(NamedTuple):
    """Sums over the rows. The cumulants and expectations are those at a dispersion of 1."""

    squares: float
    largest: list[float]  # of the squares, in each block
    inflated: float  # s^2 times 1.5 k (1 + k) v
    expected_squares: float
    information: float
    leveraged: float  # I h
    third: float
    fourth: float
    squared_information: Floats  # by combination of levels; without groupings there is one


class ScoreDispersion(NamedTuple):
    """The score dispersion, with what it takes to compare it with another."""

    value: float
    # With the inflation left in. Tests in thin levels need that margin to hold their level.
    for_tests: float
    sums: _ScoreSums
    absorbed: float  # the share of the scores' variance that the fit has taken up

    @property
    def largest_share(self) -> float:
        """The share of the squared scores that one row holds."""
        return max(self.sums.largest) / self.sums.squares if self.sums.squares else 0.0

    def contradicts(self, assumed: float) -> bool:
        """Tell whether the rows scatter more, or less, than the family does at this dispersion.

        The variance of s^2 is k4 + 2 k2^2 in the cumulants of s. Fitting the intercept makes the
        scores add up to 0, which takes k3^2 / k2 off the variance of the sum. The ratio is judged
        by its cube root, which is nearly normal (Wilson and Hilferty). The leverages are right to
        first order only, so half of what they absorb is allowed for besides.
        """
        if not (assumed > 0 and self.value > 0):
            return False
        sums = self.sums
        excess = max(sums.fourth - sums.third**2 / sums.information, 0)
        variance = assumed * excess + 2 * sums.squared_information.sum()
        error = np.sqrt(variance / (1 - self.absorbed)) / sums.information
        gap = 3 * abs(np.cbrt(self.value / assumed) - 1)
        return bool(gap > max(_BEYOND_CHANCE * error, _MATERIAL) + self.absorbed / 2)


def can_mislead(problem: Problem, family: Family) -> bool:
    """Tell whether a family's own dispersion is worth checking against the scores'."""
    if family.name == "binomial":  # the mean of a 0 or 1 settles its variance
        return bool(problem.outcomes.claims.sum(lambda y, _: 1 - y))
    return family.name != "normal"  # which takes its dispersion from squared residuals anyway


def sound_dispersion(problem: Problem, model: Model, bread: Callable[[], Floats | None]) -> float:
    """Return the dispersion under which to tell signal from noise.

    That is the scores', but whole counts keep their family's 1 unless they clearly scatter more.
    """
    if model.family.is_count and not can_mislead(problem, model.family):
        return 1.0
    found = score_dispersion(problem, model, bread())
    if not model.family.is_count or (found.value > 1 and found.contradicts(1.0)):
        return found.value
    fractions = problem.outcomes.claims.sum(
        lambda y, w: 1.0 - np.isclose(y * w, np.round(y * w), atol=0)
    )
    return found.value if fractions and found.contradicts(1.0) else 1.0


def score_dispersion(
    problem: Problem, model: Model, bread: Floats | None, level_variance: Floats | None = None
) -> ScoreDispersion:
    """Measure a model on the rows, even if it was fitted on cells.

    `bread` is the inverse of the information; without it the leverages count as 0.
    `level_variance` is a mixed model's, by combination of levels.
    """
    of_levels = problem.level_variance  # a large factor's, whose leverages dwarf the bread's
    sums = problem.shards.sum(lambda shard: _shard_sums(shard, model, bread, of_levels))
    left = 1.0
    if level_variance is not None:
        left -= float(sums.squared_information @ level_variance) / sums.information
    absorbed = 1 - left * (1 - sums.leveraged / sums.information)
    ratio = sums.squares / (sums.expected_squares * left) if absorbed < 1 - 1e-9 else np.nan
    # Solve ratio = value (1 + value inflated / squares).
    value = 2 * ratio / (1 + np.sqrt(1 + 4 * ratio * sums.inflated / (sums.squares or 1)))
    return ScoreDispersion(float(value), float(ratio), sums, float(absorbed))


def _shard_sums(
    shard: Shard, model: Model, bread: Floats | None, of_levels: Floats | None
) -> _ScoreSums:
    claims = shard.rows.y != 0  # the other rows are most of a book, and have little influence
    v = np.zeros(len(claims))
    if of_levels is not None:
        v = claims * of_levels[shard.rows.combination]
    elif bread is not None:
        v = claims * shard.for_rows(shard.matrix.quadratic_forms(bread, shard.by_cell(claims) > 0))
    eta = shard.for_rows(shard.predictor(model))

    def measure(block: slice) -> _ScoreSums:
        return _block_sums(shard.rows.take(block), eta[block], v[block], model)

    return add_up(*map_blocks(measure, row_slices(len(eta))))


def _block_sums(rows: Rows, eta: Floats, v: Floats, model: Model) -> _ScoreSums:
    family, link = model.family, model.link.over(rows.duration)

    def terms(eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        mean, slope, _ = link.slopes(eta)
        variance = family.variance(mean)
        # A level without claims can be fitted so closely that its variance underflows.
        a = np.where(variance > 0, slope / variance, 0)
        return mean, a, a * slope, rows.weight * (rows.y - mean) * a

    with np.errstate(all="ignore"):
        mean, a, unit_information, score = terms(eta)
        information = rows.weight * unit_information
        h = np.minimum(information * v, 1)
        # Only a link that keeps every mean possible can be followed far.
        held_out = terms(eta - v * score)[3] if link.is_unit_free else score * (1 + h)
        # In an exponential family each cumulant is V times the derivative of the one before.
        rise, nudge = family.variance_slope(mean), 1e-6 * np.where(mean == 0, 1, mean)
        curvature = (family.variance_slope(mean + nudge) - rise) / nudge
        fourth = information * ((a * rise) ** 2 + unit_information * curvature)
        third = information * a * rise
        k = a * rise - 1 if link.name == "log" else 0.0
        squares = held_out**2
    own = np.zeros(len(eta), np.intp) if model.shift is None else rows.combination
    size = 1 if model.shift is None else len(model.shift)
    return _ScoreSums(
        squares=float(squares.sum()),
        largest=[float(squares.max())],
        inflated=float(np.nansum(squares * 1.5 * k * (1 + k) * v)),
        expected_squares=float(np.sum(information * (1 - h) * (1 + h) ** 2)),
        information=float(information.sum()),
        leveraged=float(np.sum(information * h)),
        third=float(np.nansum(third)),
        fourth=float(np.nansum(fourth)),
        squared_information=np.asarray(np.bincount(own, information**2, size), float),
    )
