"""Choose the strengths of the terms' penalties by restricted maximum likelihood (REML).

A penalty b' S b / 2, with S the sum of lambda_j S_j, is a normal prior on the coefficients with the
precision S / phi. Near the current coefficients half the deviance is a quadratic with the Hessian
H, which makes a working linear model. With Q its least penalised value, at b, minus the log of its
restricted likelihood is

    F = Q / phi + log det(H + S) / 2 - log det(S) / 2,

where the last determinant leaves out the null space of S. Write V for the inverse of H + S, and let
S_j include its strength. In rho_j = log(lambda_j),

    dF / drho_j = (b' S_j b / phi + trace(V S_j) - trace(S^- S_j)) / 2,

    d2F / drho_j drho_k = [j = k] dF / drho_j - b' S_j V S_k b / phi
                          - trace(V S_j V S_k) / 2 + trace(S^- S_j S^- S_k) / 2.

Between two blocks the first trace is replaced by minus the quadratic form before it, which is its
expectation and needs only the blocks on V's diagonal. Newton's method then takes a few steps where
the Fellner-Schall update takes dozens, and ends at the same point. No step needs the rows; the
working model is renewed at each of the solver's passes, as in Wood, Goude and Shaw, "Generalized
Additive Models for Large Data Sets", Applied Statistics 64 (2015).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from actml._design.penalty_blocks import PenaltyBlock
from actml._solver import linalg
from actml._solver.matrix import Derivatives
from actml._types import Floats, Integers, Mask

# A strength lies within these logs of the one that matches its block's information.
_WEAKEST, _STRONGEST = -14.0, 20.0
_LONGEST_STEP = 3.0
SETTLED = 2e-3  # the gain in log-likelihood that another step may still promise
_STEPS_A_ROUND = 3
_MOST_ROUNDS = 40
_STEADY = 0.02  # a dispersion that moves by less is not measured again
_NEAR = 25.0  # a gain in log-likelihood from which the coefficients will move it no more


class Smoothing(NamedTuple):
    """The strengths, for one unit of information, and the dispersion that chose them."""

    strengths: Floats  # as a start, NaN for each that is still unknown
    dispersion: float = np.nan
    is_settled: bool = True
    optimum: "WorkingOptimum | None" = None  # of the last working model


class Priors:
    """The penalty blocks of a model, whose strengths make one vector."""

    def __init__(self, blocks: Sequence[PenaltyBlock], width: int) -> None:
        self.blocks, self.width = blocks, width
        ends = np.cumsum([0, *(len(block.roots) for block in blocks)])
        self.slots = list(map(slice, ends[:-1], ends[1:]))  # each block's strengths
        roots = [_widened(root, block, width) for block in blocks for root in block.roots]
        self._roots = sparse.vstack(roots, format="csr")
        self._owner = np.repeat(np.arange(len(roots)), [root.shape[0] for root in roots])

    def matrix(self, strengths: Floats) -> sparse.csr_array:
        """Return S."""
        return (self._roots.T @ (self._roots * strengths[self._owner, None])).tocsr()

    def added_to(self, square: Floats, strengths: Floats) -> Floats:
        """Return a matrix plus S."""
        total = square.copy()
        for block, slots in zip(self.blocks, self.slots, strict=True):
            total[linalg.square_at(block.columns)] += block.matrix(strengths[slots])
        return total

    def cost(self, coef: Floats, strengths: Floats) -> tuple[float, Floats]:
        """Return b' S b / 2 and S b. Through the roots, a great strength loses no digits."""
        weighted = strengths[self._owner] * (values := self._roots @ coef)
        return float(weighted @ values) / 2, weighted @ self._roots

    def pulls(self, coef: Floats, strengths: Floats) -> Floats:
        """Return each S_j b, as a row."""
        values = strengths[self._owner] * (self._roots @ coef)
        by_owner = sparse.csr_array((values, (self._owner, np.arange(len(values)))))
        return (by_owner @ self._roots).toarray()

    def matching(self, information: Floats) -> Floats:
        """Return the strengths at which each penalty is as large as its block's information."""
        least = 1e-8 * information[0]  # the intercept's; a block may have no rows
        totals = [information[x.columns].sum() + least for x in self.blocks for _ in x.roots]
        return np.array(totals) / np.bincount(self._owner, self._roots.power(2).sum(axis=1))


@dataclass(frozen=True)
class WorkingOptimum:
    """The working model's solution at some strengths. Its pieces are worked out when asked for."""

    priors: Priors
    free: Mask
    coef: Floats  # where the derivatives were taken
    derivatives: Derivatives  # of all but the priors
    strengths: Floats

    @cached_property
    def cholesky(self) -> linalg.CholeskyFactor | None:
        """The factor of H + S among the free coefficients, unless that is not positive."""
        total = self.priors.added_to(self.derivatives.hessian, self.strengths)
        return linalg.factorise(linalg.square_of(total, self.free), nudge=True)

    @cached_property
    def solution(self) -> tuple[Floats, float]:
        """The coefficients b, and Q but for a constant."""
        cost, pull = self.priors.cost(self.coef, self.strengths)
        step = -self.solve(gradient := self.derivatives.gradient + pull)
        return self.coef + step, cost + float(gradient @ step) / 2

    def is_near(self, dispersion: float) -> bool:
        """Tell whether the solution gains little on the coefficients that the model was made at."""
        cost = self.priors.cost(self.coef, self.strengths)[0]
        return cost - self.solution[1] < _NEAR * dispersion

    def solve(self, right: Floats) -> Floats:
        """Return V times a vector, or times each column of a matrix."""
        assert self.cholesky is not None
        product = np.zeros_like(right)
        product[self.free] = self.cholesky.solve(right[self.free])
        return product

    def criterion(self, dispersion: float) -> float:
        """Return F."""
        if self.cholesky is None:
            return np.inf
        of_priors = sum(self.prior_log_determinants())
        return self.solution[1] / dispersion + (self.cholesky.log_determinant() - of_priors) / 2

    def slopes(self, dispersion: float) -> tuple[Floats, Floats]:
        """Return the gradient and the Hessian of F in the logs of the strengths."""
        pulls = self.priors.pulls(coef := self.solution[0], self.strengths)
        forms = pulls @ self.solve(pulls.T) / dispersion
        gradient, hessian = pulls @ coef / (2 * dispersion), -forms / 2
        for slots, (once, twice) in zip(self.priors.slots, self._traces, strict=True):
            gradient[slots] += once / 2
            hessian[slots, slots] = -forms[slots, slots] - twice / 2
        return gradient, hessian + np.diag(gradient)

    def covariance(self) -> Floats:
        """Return V, which is 0 for the coefficients that are not free."""
        return self.covariance_among(np.arange(self.priors.width))

    def covariance_among(self, columns: Integers) -> Floats:
        """Return some rows of V, and the same columns."""
        assert self.cholesky is not None
        own = self.free[columns]
        found = self.cholesky.inverse_among((np.cumsum(self.free) - 1)[columns[own]])
        if own.all():
            return found
        square = np.zeros((len(columns),) * 2)
        square[np.ix_(own, own)] = found
        return square

    @cached_property
    def block_covariances(self) -> list[Floats]:
        """The blocks on V's diagonal."""
        return [self.covariance_among(block.columns) for block in self.priors.blocks]

    def prior_log_determinants(self) -> list[float]:
        """Return each block's log det(S), but for a constant if it has a null space."""
        return [own.log_determinant() if own else -np.inf for own in self._prior_factors]

    @cached_property
    def _prior_factors(self) -> list[linalg.CholeskyFactor | None]:
        """Each block's S, without the coefficients that its null space would set."""
        return [
            linalg.factorise(linalg.square_of(x.matrix(self.strengths[slots]), x.proper), True)
            for x, slots in zip(self.priors.blocks, self.priors.slots, strict=True)
        ]

    @cached_property
    def _traces(self) -> list[tuple[Floats, Floats]]:
        """For each block, the traces with V less those with S^-."""
        found = []
        each = self.priors.blocks, self.priors.slots, self.block_covariances, self._prior_factors
        for block, slots, posterior, cholesky in zip(*each, strict=True):
            assert cholesky is not None
            prior = np.zeros_like(posterior)
            prior[linalg.square_at(np.flatnonzero(block.proper))] = cholesky.inverse()
            after, before = (block.traces(self.strengths[slots], x) for x in (posterior, prior))
            found.append((after[0] - before[0], after[1] - before[1]))
        return found


class StrengthSearch:
    """Improves the strengths on each working model that it is given, until they settle.

    `measure` takes the coefficients and V, and returns the dispersion that the rows show there.
    """

    def __init__(
        self,
        priors: Priors,
        free: Mask,
        information: Floats,
        start: Floats,
        measure: Callable[[Floats, Callable[[], Floats | None]], float],
    ) -> None:
        self.priors, self.free, self._measure = priors, free, measure
        matching = priors.matching(information)
        self._bounds = np.log(matching) + _WEAKEST, np.log(matching) + _STRONGEST
        leanings = np.concatenate([block.leanings for block in priors.blocks])
        self.strengths = np.where(np.isnan(start), matching * leanings, start)
        self.dispersion, self.is_settled, self.tolerance = np.nan, False, SETTLED
        self.optimum: WorkingOptimum | None = None
        self._n_rounds, self._is_steady, self._least = 0, False, 0.0

    @property
    def is_open(self) -> bool:
        """Whether the strengths may still change."""
        return not self.is_settled and self._n_rounds < _MOST_ROUNDS

    def renew(self, coef: Floats, derivatives: Derivatives) -> bool:
        """Take some Newton steps on a new working model; False if its Hessian will not do."""
        here = WorkingOptimum(self.priors, self.free, coef, derivatives, self.strengths)
        if here.cholesky is None:
            return False
        self._n_rounds += 1
        if not self._is_steady:
            self._renew_dispersion(here)
        first = here
        for _ in range(_STEPS_A_ROUND):
            if (better := self._improved(here)) is None:
                break
            here = better
        self.strengths, self.optimum = here.strengths, here
        self.is_settled = here is first and self._is_steady and self._n_rounds > 1
        return True

    def _renew_dispersion(self, here: WorkingOptimum) -> None:
        # The first is measured far from the end, where the rows' leverages are not worth having.
        is_first = np.isnan(last := self.dispersion)
        found = self._measure(here.coef, (lambda: None) if is_first else here.covariance)
        # Where the model fits y exactly, any small dispersion will do.
        self._least = self._least or 1e-12 * np.nan_to_num(np.fmax(found, last)) or 1e-100
        self.dispersion = float(np.fmax(found if np.isfinite(found) else last, self._least))
        is_close = abs(self.dispersion / last - 1) < _STEADY and here.is_near(self.dispersion)
        self._is_steady = is_close or self._n_rounds >= _MOST_ROUNDS - 10

    def _improved(self, here: WorkingOptimum) -> WorkingOptimum | None:
        """Return a better point, or None if none would gain enough."""
        if not np.isfinite(value := here.criterion(self.dispersion)):
            return None
        (gradient, hessian), logs = here.slopes(self.dispersion), np.log(here.strengths)
        low, high = self._bounds
        is_held = np.where(gradient > 0, logs <= low + 1e-9, logs >= high - 1e-9)
        moving, step = ~is_held, np.zeros(len(logs))
        step[moving] = _descent(gradient[moving], linalg.square_of(hessian, moving))
        while -gradient @ step > 2 * self.tolerance:
            strengths = np.exp(np.clip(logs + step, low, high))
            trial = WorkingOptimum(self.priors, self.free, here.coef, here.derivatives, strengths)
            if trial.criterion(self.dispersion) < value:
                return trial
            step /= 3
        return None


def _descent(gradient: Floats, hessian: Floats) -> Floats:
    """Return Newton's step, with each curvature made positive and each direction's step limited."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = gradient @ directions
    least = np.maximum(np.abs(slopes) / _LONGEST_STEP, 1e-4)
    return -directions @ (slopes / np.maximum(np.abs(curvatures), least))


def _widened(root: sparse.csr_array, block: PenaltyBlock, width: int) -> sparse.csr_array:
    entries = root.data, block.columns[root.indices], root.indptr
    return sparse.csr_array(entries, (root.shape[0], width))
