"""Test whether further terms add to a model, where some of them are penalised.

Strengths chosen by REML follow the noise, so a drop in deviance against the change in effective
degrees of freedom finds too much. This is a score test instead, which fits the smaller model alone
(Zhang and Lin, "Hypothesis Testing in Semiparametric Additive Mixed Models", 2003).

Let s be the further columns' scores there, and J their information, net of what the smaller model's
own coefficients would take up. With a penalty S, adding them would lower the penalised deviance by

    T = s' inverse(J + S) s.

The strength of S depends on the design and not on y. So T is a weighted sum of chi-squareds, whose
weights are the eigenvalues of inverse(J + S) times the variance of s. That variance is taken in two
ways, and the test that finds less is kept. The dispersion times J misses a large claim where rows
are thin, and the sum of the rows' squared scores misses the claims that a thin level has not had.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, stats

from actml._design.design import NO_COLUMN, Design, FactorCodes
from actml._design.encoder import Encoder
from actml._design.terms import Term
from actml._solver import linalg
from actml._solver.dispersion import sound_dispersion
from actml._solver.fit import Fit, Solver
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._solver.shard import Model, Shard, row_terms
from actml._types import Floats, Integers
from actml.estimators._linear.predictor import LinearPredictor

_NEGLIGIBLE = 1e-7  # of a column's sum of squares
_FAINT = 1e-4  # of the penalty on a table's sizes, beside those between its neighbours


class TermTest(NamedTuple):
    """A row of `GLM.drop_one`."""

    df: float
    deviance: float
    statistic: float
    p_value: float


def deviance_test(
    rise: float, df: int, deviance: float, dispersion: float, dispersion_df: float
) -> TermTest:
    """Refer a rise in deviance to the chi-squared or, over an estimated dispersion, to the F."""
    if df == 0:
        return TermTest(df, deviance, np.nan, np.nan)
    rise = max(rise, 0.0)
    statistic = rise / dispersion if dispersion else np.inf
    if dispersion_df == np.inf:
        return TermTest(df, deviance + rise, statistic, stats.chi2.sf(statistic, df))
    p_value = stats.f.sf(statistic / df, df, dispersion_df)
    return TermTest(df, deviance + rise, statistic / df, p_value)


def fit_terms(
    problem: Problem, predictor: LinearPredictor, terms: Sequence[Term], max_iter: int
) -> Fit:
    """Fit some terms with strengths of their own, and hold all other coefficients at 0."""
    held = np.setdiff1d(np.arange(1, problem.width), columns_of(terms)).tolist()
    blocks = [block for term in terms for block in term.penalty_blocks]
    penalties = Penalties(fixed=dict.fromkeys(held, 0.0), blocks=blocks)
    return Solver(problem, predictor.link, penalties, max_iter).fit(predictor.family)


def score_test(problem: Problem, null: Fit, added: Sequence[Term]) -> tuple[float, float, float]:
    """Return the degrees of freedom, statistic and p-value of terms that a fit leaves out.

    The fit may be of the problem's first columns alone.
    """
    model = Model(null.family, null.link, _padded(null.coef, problem.width))
    free = np.flatnonzero(null.freedom.sum(axis=1))
    tested, own = columns_of(added), np.ix_(free, free)
    _, gradient, hessian = problem.derivatives(model, observed=False)
    prior = np.zeros((len(free),) * 2) if null.penalty is None else null.penalty[own]
    bread = np.zeros_like(hessian)
    bread[own] = linalg.inverse(hessian[own] + prior)
    taken = bread[own] @ hessian[np.ix_(free, tested)]
    information = hessian[np.ix_(tested, tested)] - hessian[np.ix_(tested, free)] @ taken
    root = _weighting(information, hessian.diagonal()[tested], added)
    if not root.size:
        return 0.0, np.nan, np.nan

    dispersion = sound_dispersion(problem, model, lambda: bread)
    net = np.zeros((problem.width, root.shape[1]))
    net[tested], net[free] = root, -taken @ root
    squares = problem.shards.sum(lambda shard: _squared_scores(shard, model))
    variances = (
        dispersion * root.T @ information @ root,
        net.T @ squares @ net + dispersion * net[free].T @ prior @ net[free],
    )
    drop = float(np.sum((gradient[tested] @ root) ** 2))
    return max((_as_chi_squared(drop, each) for each in variances), key=lambda test: test[2])


def columns_of(terms: Sequence[Term]) -> Integers:
    """Return some terms' columns of the model matrix."""
    columns = np.concatenate([np.zeros(0, int), *(term.columns for term in terms)])
    return columns[columns != NO_COLUMN]


def side_by_side(first: Design, second: Design) -> Design:
    """Return two designs of the same rows as one, with the first's intercept."""
    shift, labels = first.width - 1, [*first.labels, *second.labels[1:]]
    numeric = first.numeric | {column + shift: x for column, x in second.numeric.items()}
    factors = [FactorCodes(f.codes, _shifted(f.columns, shift)) for f in second.factors]
    blocks = [
        sparse.csr_array((x.data, x.indices + by, x.indptr), (first.n_rows, len(labels)))
        for x, by in ((first.sparse, 0), (second.sparse, shift))
        if x is not None
    ]
    block = sum(blocks[1:], blocks[0]) if blocks else None
    return Design(first.n_rows, labels, numeric, first.factors + factors, block)


def terms_beside(first: Encoder, second: Encoder) -> list[Term]:
    """Return the terms that only the second model has, with their columns in `side_by_side`."""
    shift = len(first.labels) - 1
    return [
        replace(term, columns=_shifted(term.columns, shift))
        for term in second.terms
        if not any(term.name == own.name and term.labels == own.labels for own in first.terms)
    ]


def terms_outside(both: Problem, first: Encoder) -> list[str]:
    """Name the first model's terms that the second's columns cannot reproduce in these rows."""
    moments, size = both.moments, len(first.labels)
    scale = np.sqrt(np.where(moments.diagonal() > 0, moments.diagonal(), 1))
    moments, second = moments / scale / scale[:, None], np.r_[0, size : both.width]
    values, vectors = np.linalg.eigh(moments[np.ix_(second, second)])
    kept = values > 1e-14 * len(second)
    explained = (moments[:size, second] @ vectors[:, kept]) ** 2 @ (1 / values[kept])
    is_outside = moments.diagonal()[:size] - explained > _NEGLIGIBLE
    return [term.name for term in first.terms if is_outside[columns_of([term])].any()]


def _weighting(information: Floats, sizes: Floats, terms: Sequence[Term]) -> Floats:
    """Return R such that R R' is the inverse of J + S, among the directions that J can see.

    Of r penalised directions, S leaves the square root of r effective degrees of freedom.
    """
    columns, penalty = columns_of(terms), np.zeros_like(information)
    place = {column: j for j, column in enumerate(columns.tolist())}
    for term in terms:
        for block in term.penalty_blocks:
            own = [place[column] for column in block.columns.tolist()]
            strengths = sizes[own].sum() / np.array([root.power(2).sum() for root in block.roots])
            if term.shrunk is not None and len(strengths) > 1:
                strengths[0] *= _FAINT
            penalty[np.ix_(own, own)] += block.matrix(strengths)
    scale = 1 / np.sqrt(np.maximum(sizes + penalty.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh((information + penalty) * scale * scale[:, None])
    kept = values > _NEGLIGIBLE
    whitener = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    shares, vectors = np.linalg.eigh(whitener.T @ information @ whitener)
    shares, root = shares[shares > _NEGLIGIBLE], whitener @ vectors[:, shares > _NEGLIGIBLE]
    rest = np.where(shares < 1 - 1e-6, 1 - shares, 0)  # the penalty's share of each direction

    def excess(log_strength: float) -> float:
        edf = shares / (shares + np.exp(log_strength) * rest)
        return float(edf[rest > 0].sum() - np.sqrt(np.count_nonzero(rest)))

    strength = np.exp(optimize.brentq(excess, -50, 50)) if np.count_nonzero(rest) > 1 else 0.0
    return root / np.sqrt(shares + strength * rest)


def _as_chi_squared(total: float, variance: Floats) -> tuple[float, float, float]:
    """Match a sum of normals' squares to a chi-squared in three moments (Pearson, 1959)."""
    first, second = np.trace(variance), np.sum(variance**2)
    third = np.sum((variance @ variance) * variance)
    if not third > 0:
        return float(len(variance)), 0.0, 1.0
    scale = third / second
    df = second / scale**2
    statistic = max((total - first) / scale + df, 0.0)
    return float(df), float(statistic), float(stats.chi2.sf(statistic, df))


def _squared_scores(shard: Shard, model: Model) -> Floats:
    rows, eta = shard.rows, shard.for_rows(shard.predictor(model))
    link = model.link.over(rows.duration)
    scores = row_terms(rows.y, rows.weight, eta, model.family, link, False)[1]
    return shard.matrix.gram(shard.by_cell(scores**2))


def _shifted(columns: Integers, by: int) -> Integers:
    return np.where(columns == NO_COLUMN, NO_COLUMN, columns + by)


def _padded(coef: Floats, width: int) -> Floats:
    return np.r_[coef, np.zeros(width - len(coef))]
