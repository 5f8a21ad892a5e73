"""What a shrunk table would add to a model, judged from sums by cell alone.

With g for the cells' scores and H for their information, both less what the table's margins take,
a prior of precision S / phi raises the log of the working model's restricted likelihood by

    gain = g' (H + S)^-1 g / (2 phi) - log det(I + S^-1 H) / 2.

That is the log of a Bayes factor, and its best over a grid of priors ranks the tables. Screening
pairs on the residuals' sums follows Lou, Caruana, Gehrke and Hooker, "Accurate Intelligible Models
with Pairwise Interactions", KDD 2013.

One large claim in a thin cell would pass for an effect under any one dispersion. So where the
scores s scatter more along the fitted effect f, the gain is scaled down by the ratio of
phi sum(I f^2) to sum(s^2 f^2), where I is a row's information. One row then gains at most a half.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from actml._design.penalty_blocks import margin_members, table_roots
from actml._parallel import kernel
from actml._solver import linalg
from actml._solver.smoothing import WorkingOptimum
from actml._types import Floats, Integers
from actml.estimators.pricing._auto_glm.candidates import Candidate

_SMOOTHNESS = (0.5, 10.0)  # the penalty on neighbours' differences, against that on sizes
_STRENGTHS = (0.3, 2.0, 12.0)  # against the mean information
_MOST_DENSE_CELLS = 256
_NOTHING = 1e-3  # a gain
_MERGING_LOSS = 0.05  # the share of a table's effect that merging its bands may cost


class TableSums(NamedTuple):
    """Sums over the rows of each cell."""

    score: Floats
    curvature: Floats
    squares: Floats  # of the scores
    information: Floats

    def discounted(self, gain: float, effect: Floats, dispersion: float) -> float:
        """Return a gain, less what the scores' scatter where its effect lies takes from it."""
        reach = (effect - np.average(effect, weights=self.information)) ** 2
        expected, found = dispersion * (self.information @ reach), self.squares @ reach
        return max(float(gain * expected / found if found > expected else gain), 0.0)


class Screened(NamedTuple):
    """A candidate's gain, and the effects by cell that it would have."""

    gain: float
    effect: Floats
    curvature: Floats


@kernel
def add_by_cell(cells: Integers, by_row: Floats, sums: Floats) -> None:
    """Add each row's four figures to its cell's."""
    for i in range(len(cells)):
        for j in range(4):
            sums[cells[i], j] += by_row[i, j]


def screen(
    candidate: Candidate, sums: TableSums, dispersion: float, model: Collection[frozenset[str]]
) -> Screened:
    """Return a candidate's best gain beside a model's terms."""
    h = np.where(sums.curvature > 0, sums.curvature, sums.information)
    if candidate.size > _MOST_DENSE_CELLS:
        return _screen_levels(sums, h, dispersion)
    margins = candidate.margins({*model, *(frozenset([name]) for name in candidate.names)})
    each = (margin_members(candidate.shape, axes) for axes in margins or ((),))
    members = np.hstack([np.eye(len(h))[:, own].sum(axis=2) for own in each])
    weighted = h[:, None] * members
    gram = members.T @ weighted + 1e-6 * h.mean() * np.eye(members.shape[1])
    regression = np.linalg.solve(gram, weighted.T)
    hessian, g = np.diag(h) - weighted @ regression, sums.score - sums.score @ members @ regression

    best, shape = Screened(0.0, np.zeros(len(h)), h), candidate.shape
    for prior, log_determinant, inverse in _priors(
        shape, tuple(x.n_in_order for x in candidate.axes)
    ):
        typical = max(np.vdot(hessian, inverse), 1e-9 * h.sum()) / len(h)
        for strength in typical * np.array(_STRENGTHS):
            lower, effect, failed = lapack.dposv(
                (hessian + strength * prior).T, g, overwrite_a=True
            )
            if failed:
                continue
            cost = 2 * np.log(lower.diagonal()).sum() - log_determinant - len(h) * np.log(strength)
            own = effect - members @ (regression @ effect)
            gain = sums.discounted((g @ effect / dispersion - cost) / 2, own, dispersion)
            best = Screened(gain, own, h) if gain > best.gain else best
    return best


class TermEvidence:
    """What each of a model's last terms adds to the others, given its sums by cell.

    That is the log of its prior density at 0 over its posterior's (Savage and Dickey).
    """

    def __init__(
        self, optimum: WorkingOptimum, sums: Sequence[TableSums], dispersion: float
    ) -> None:
        self._optimum, self._sums, self._dispersion = optimum, sums, dispersion
        self._columns = [block.columns for block in optimum.priors.blocks[-len(sums) :]]
        self._priors = optimum.prior_log_determinants()[-len(sums) :]
        coef, squares = optimum.solution[0], optimum.block_covariances[-len(sums) :]
        self.gains = [self._gain(k, coef[own], squares[k]) for k, own in enumerate(self._columns)]

    def gains_in_turn(self, bars: Sequence[float]) -> list[float]:
        """Take out the terms below their bars, the weakest first, and judge each without those.

        Two columns that stand in for each other each add little, and one of them must stay.
        """
        gains = list(self.gains)
        weak = sorted(
            (k for k, x in enumerate(gains) if _NOTHING < x < bars[k]), key=gains.__getitem__
        )
        columns = np.concatenate([self._columns[k] for k in weak] or [np.zeros(0, int)])
        effects = self._optimum.solution[0][columns]
        covariance = self._optimum.covariance_among(columns)
        for k in weak:
            own, rest = slice(size := len(self._columns[k])), slice(size, None)
            gains[k] = self._gain(k, effects[own], covariance[own, own])
            regression = covariance[rest, own] @ linalg.inverse(covariance[own, own])
            regression *= gains[k] < bars[k]  # a term that stays changes no other
            effects = effects[rest] - regression @ effects[own]
            covariance = covariance[rest, rest] - regression @ covariance[own, rest]
        return gains

    def _gain(self, k: int, effect: Floats, covariance: Floats) -> float:
        if (cholesky := linalg.factorise(covariance, nudge=True)) is None:
            return 0.0
        fit = float(effect @ cholesky.solve(effect)) / self._dispersion
        gain = (fit + cholesky.log_determinant() + self._priors[k]) / 2
        return self._sums[k].discounted(gain, effect, self._dispersion)


def with_bands_merged(candidate: Candidate, found: Screened) -> Candidate:
    """Merge the neighbouring bands whose effects are most alike, while that loses little."""
    effect, h = (x.reshape(candidate.shape) for x in (found.effect, found.curvature))
    h, axes = h + 1e-12 * h.mean(), list(candidate.axes)
    allowance = _MERGING_LOSS * np.sum(h * effect**2)

    def losses(a: int) -> Floats:
        f, w = (
            np.moveaxis(x, a, 0).reshape(x.shape[a], -1)[: axes[a].n_in_order] for x in (effect, h)
        )
        return np.sum(np.diff(f, axis=0) ** 2 / (1 / w[1:] + 1 / w[:-1]), axis=1)

    while options := [
        (loss, a, j)
        for a, axis in enumerate(axes)
        if axis.starts[1:]
        for j, loss in enumerate(losses(a))
    ]:
        loss, a, j = min(options)
        if (allowance := allowance - loss) < 0:
            break
        kept = np.delete(np.arange(h.shape[a]), j + 1)
        totals, h = np.add.reduceat(h * effect, kept, a), np.add.reduceat(h, kept, a)
        effect, starts = totals / h, axes[a].starts
        axes[a] = replace(axes[a], starts=starts[:j] + starts[j + 1 :])
    return Candidate(tuple(axes))


def _screen_levels(sums: TableSums, h: Floats, dispersion: float) -> Screened:
    """Screen a large table as unrelated levels, which needs no matrix."""

    def at(strength: float) -> Screened:
        effect = sums.score / (h + strength)
        gain = (sums.score @ effect / dispersion - np.log1p(h / strength).sum()) / 2
        return Screened(sums.discounted(gain, effect, dispersion), effect, h)

    return max(map(at, h.mean() * np.geomspace(0.03, 3000, 16)), key=lambda found: found.gain)


@lru_cache(maxsize=128)
def _priors(
    shape: tuple[int, ...], n_in_order: tuple[int, ...]
) -> list[tuple[Floats, float, Floats]]:
    """Return each shape of prior precision to try, with its log determinant and its inverse."""
    sizes, *others = ((root.T @ root).toarray() for root in table_roots(shape, n_in_order))
    priors = [sizes + weight * sum(others) for weight in _SMOOTHNESS] if others else [sizes]
    return [(x, float(np.linalg.slogdet(x)[1]), np.linalg.inv(x)) for x in priors]
