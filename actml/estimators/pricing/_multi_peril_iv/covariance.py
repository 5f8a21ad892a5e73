"""The covariance of a GLM's coefficients on columns that other GLMs estimated.

Both stages' score equations are stacked. A row then moves the second stage twice: through its own
score, and through its pull on each first stage, which shifts that stage's column for every row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from actml._design.table import Table
from actml._parts import Parts
from actml._solver import linalg
from actml._solver.fit import null_information
from actml._solver.matrix import ModelMatrix
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, row_terms
from actml._solver.smoothing import Priors
from actml._types import Floats, Integers
from actml.estimators._linear.model import predictor_of
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._multi_peril_iv.stages import PerilComponent


@dataclass(frozen=True)
class Equations:
    """A fitted GLM: its model matrix, and each row's two derivatives of the objective."""

    matrix: sparse.csr_array
    slope: Floats
    curvature: Floats
    penalty: Floats | None
    freedom: sparse.csr_array  # a column for each way in which the coefficients can move

    @cached_property
    def bread(self) -> Floats:
        """The inverse of the observed information."""
        hessian = (self.matrix.T @ (self.matrix * self.curvature[:, None])).toarray()
        if self.penalty is not None:
            hessian += self.penalty
        freedom = self.freedom
        return freedom @ linalg.inverse(freedom.T @ hessian @ freedom) @ freedom.T

    def are_solved_by(self, coef: Floats) -> bool:
        """Tell whether the gradient vanishes, as it does on the rows that were fitted."""
        gradient = self.slope @ self.matrix + (0 if self.penalty is None else self.penalty @ coef)
        return bool(gradient @ self.bread @ gradient < 1e-8 * self.curvature.sum())


class Instrument(NamedTuple):
    """One estimated column of the second stage."""

    source: Equations
    coefficient: float
    slope: Floats  # its derivative in the source's linear predictor


def two_stage_covariance(
    second: Equations, instruments: Sequence[Instrument], clusters: Integers | None
) -> Floats:
    """Return the sandwich covariance of the instruments' coefficients, which come last."""
    bread = second.bread[:, -len(instruments) :]
    reach = second.matrix @ bread
    influence = second.slope[:, None] * reach
    for (source, coefficient, slope), own in zip(
        instruments, bread[-len(instruments) :], strict=True
    ):
        response = coefficient * second.curvature[:, None] * reach + np.outer(second.slope, own)
        shift = source.bread @ (source.matrix.T @ (slope[:, None] * response))
        influence -= source.slope[:, None] * (source.matrix @ shift)
    influence -= influence.mean(axis=0)  # under a penalty the scores do not add up to 0
    if clusters is None:
        return influence.T @ influence
    totals = np.column_stack([np.bincount(clusters, column) for column in influence.T])
    return totals.T @ totals * len(totals) / (len(totals) - 1)


def log_rate_slope(source: PerilComponent, table: Table) -> Floats:
    """Return the derivative of an instrument in its own model's linear predictor."""
    if source.kind == "frequency":
        return -np.expm1(table.numbers(source.label, "instrument"))
    return np.ones(table.n_rows)


def score_equations(model: GLM, table: Table, y: Floats, weight: Floats) -> Equations:
    """Return a GLM's score equations on every row, those that it did not use having no weight."""
    predictor = predictor_of(model)
    seen, coef = predictor.observe(table, y, weight), predictor.coef
    own, rows, *_ = encoded = predictor.encode(seen, quiet=True)
    link = predictor.link.over(rows.duration)
    _, *terms = row_terms(rows.y, rows.weight, own.dot(coef), predictor.family, link, True)
    slope, curvature = np.zeros((2, table.n_rows))
    used = slice(None) if seen.positions is None else seen.positions
    slope[used], curvature[used] = terms

    design = predictor.encoder.encode(table, "quiet")
    matrix = ModelMatrix(design, design.centre()).to_sparse()
    equations = Equations(matrix, slope, curvature, _penalty(model, encoded), _freedom(predictor))
    if not equations.are_solved_by(coef):
        raise ValueError("instrument_table needs the X, y and sample_weight that fit was given")
    return equations


def _penalty(model: GLM, rows: Encoded) -> Floats | None:
    """Return the Hessian of the ridge and the terms' own penalties. A peril has no other."""
    if model._strengths is None:
        return None if model._ridge is None else np.diag(model._ridge)
    predictor, problem = predictor_of(model), Problem(Parts(rows))
    blocks = [block for term in predictor.encoder.terms for block in term.penalty_blocks]
    strengths = model._strengths * null_information(problem, predictor.family, predictor.link)
    penalty = Priors(blocks, problem.width).matrix(strengths).toarray()
    np.fill_diagonal(penalty, model._ridge)  # which is the whole penalty's diagonal
    return penalty


def _freedom(predictor: LinearPredictor) -> sparse.csr_array:
    """Return the free coefficients, those that a monotone order holds level moving as one."""
    group, coef = np.arange(len(predictor.coef) + 1), np.append(predictor.coef, 0.0)
    for chain in (chain for term in predictor.encoder.terms for chain in term.rising_chains):
        for low, high in pairwise(chain):  # NO_COLUMN reads the last, which never moves
            if abs(coef[low] - coef[high]) < 1e-12:
                group[group == group[high]] = group[low]
    free = np.flatnonzero((predictor.notes == "") & (group[:-1] != group[-1]))
    ways = np.unique(group[free], return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(free)), (free, ways)), (len(coef) - 1, ways.max() + 1))
