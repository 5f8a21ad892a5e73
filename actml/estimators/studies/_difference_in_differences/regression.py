"""The effect on the mean and on quantiles of a logarithm, with other columns held equal."""

import numpy as np
from scipy import linalg, optimize, sparse, stats

from actml._design.observations import open_samples
from actml._design.table import Table
from actml._types import Floats
from actml.estimators._base import announce
from actml.estimators._linear.fitting import encode, fit_glm, lay_out
from actml.estimators._linear.model import predictor_of, with_result
from actml.estimators._linear.predictor import ASTRAY
from actml.estimators._linear.training import Specification
from actml.estimators.pricing._glm import GLM

TERMS = TREATED, AFTER, EFFECT = "treated_group", "after_reform", "treated_after_reform"
_DEPENDENT = 1e-9  # of the largest eigenvalue, below which a direction repeats the others
_CONFOUNDED = (
    "the formula already singles out the treated claims after the reform, so the effect cannot be "
    "told from it; take out the terms that do"
)


def fit_mean(table: Table, logs: Floats, formula: str | None) -> GLM:
    """Fit the mean, on a table that has the columns of `TERMS`."""

    def fit(*terms: str) -> GLM:
        text = " + ".join(filter(None, [formula, *terms]))
        glm = GLM("normal", formula=text, std_errors="sandwich")
        training = encode(open_samples(table, logs), Specification.of(glm))
        return with_result(glm, fit_glm(training, lay_out(training)))

    glm = fit(*TERMS)
    predictor = predictor_of(glm)
    null = predictor.null_vector
    if null is not None and abs(null[predictor.encoder.labels.index(EFFECT)]) > ASTRAY:
        raise ValueError(_CONFOUNDED)
    if not {TREATED, AFTER}.isdisjoint(glm.aliased_):  # as a factor of years says who came after
        glm = fit(*(term for term in TERMS if term not in glm.aliased_))
    announce(glm.warnings_, stacklevel=4)
    return glm


def model_matrix(glm: GLM, table: Table) -> Floats:
    """Return the GLM's columns, standardised but for the effect's, which comes last."""
    encoder = predictor_of(glm).encoder
    encoder.refuse_large_terms("a quantile regression")
    design = encoder.encode(table, "quiet")
    units = dict(zip(encoder.labels, np.eye(design.width), strict=True))
    effect = design.dot(units.pop(EFFECT))
    others = np.column_stack([design.dot(unit) for unit in units.values()])
    others[:, 1:] -= np.median(others[:, 1:], axis=0)  # leaves indicators sparse
    others /= np.maximum(np.sqrt(np.mean(others**2, axis=0)), np.finfo(float).tiny)
    shared = effect @ others  # a penalty can hide such terms from the GLM
    explained = shared @ linalg.pinvh(others.T @ others, rtol=_DEPENDENT) @ shared
    if explained > (1 - 1e-6) * effect.sum():
        raise ValueError(_CONFOUNDED)
    return np.column_stack([others, effect])


def spread_ties(logs: Floats, random: np.random.Generator) -> Floats:
    """Spread each tied value evenly, as far as halfway to its neighbours.

    Quantiles of whole days move in jumps, which would pass for effects. See Machado and Santos
    Silva (2005), "Quantiles for Counts".
    """
    values, place, counts = np.unique(logs, return_inverse=True, return_counts=True)
    padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return np.where(counts[place] > 1, random.uniform(edges[place], edges[place + 1]), logs)


def fit_quantile(matrix: Floats, y: Floats, q: float, n_fewest: int) -> tuple[float, float]:
    """Return the last column's coefficient at a quantile, and its standard error.

    HiGHS solves the dual programme, max y'a with X'a = (1 - q) X'1 and 0 <= a <= 1, whose
    multipliers are the coefficients. The error is Powell's sandwich. Its window is Hall and
    Sheather's for the smallest group, since that group's density decides the error.
    """
    totals, columns = (1 - q) * matrix.sum(axis=0), sparse.csr_array(matrix.T)
    options = {"presolve": False}  # it finds nothing, and takes longer than the solution
    found = optimize.linprog(-y, A_eq=columns, b_eq=totals, bounds=(0, 1), options=options)
    if not found.success:
        raise ValueError(
            f"the quantile {q:g} was not found ({found.message}); simplify the formula"
        )
    coef = -found.eqlin.marginals
    residuals, z = y - matrix @ coef, stats.norm.ppf(q)
    reach = (1.96**2 * 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / n_fewest) ** (1 / 3)
    reach = min(reach, 0.9 * q, 0.9 * (1 - q))
    low, high = np.quantile(residuals, [q - reach, q + reach])
    # The rows that the fit passes through would otherwise overstate the density.
    near = matrix[(residuals >= low) & (residuals <= high) & (np.abs(residuals) > 1e-9)]
    if not near[:, -1].any():
        return coef[-1], np.inf
    row = linalg.pinvh(near.T @ near / (high - low), rtol=_DEPENDENT)[-1]
    return coef[-1], np.sqrt(q * (1 - q) * np.sum((matrix @ row) ** 2))
