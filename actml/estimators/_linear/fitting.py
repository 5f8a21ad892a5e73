"""The steps of a GLM's fit, as functions that return results.

    training = encode(samples, spec)     # read the rows, and learn levels, bases and knots
    problem = lay_out(training)          # put them in blocks for the solver
    result = fit_glm(training, problem)  # iterate, and infer

`GLM`, the halves of `FrequencySeverity`, the perils and the penalty path all take these steps. The
mixed model takes the first two, and Tobit the first.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from actml._design.columns import check_group_count
from actml._design.encoder import Encoder, choose_terms, resolve_all
from actml._design.learning import learn_encoder
from actml._design.messages import check_choice, check_count
from actml._design.observations import Observations, Sample, Samples, observe
from actml._design.penalty_blocks import PenaltyBlock
from actml._design.table import Table
from actml._parallel import one_blas_thread
from actml._parts import Parts
from actml._solver.conditioning import find_projections
from actml._solver.families import Family, NegativeBinomialFamily, PoissonFamily
from actml._solver.fit import Fit, Solver, null_information, sinks_on_negative_total
from actml._solver.inference import Goodness, Inference
from actml._solver.large_factor import LargeFactorProblem, fit_strengths
from actml._solver.penalties import Penalties
from actml._solver.power import PowerEstimate, estimate_power
from actml._solver.problem import Problem
from actml._solver.shard import Encoded
from actml._solver.theta import fit_negative_binomial
from actml._types import Floats
from actml.estimators._linear import notices
from actml.estimators._linear.cell_sums import with_sums
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.rules import (
    RuleInheritance,
    build_penalties,
    check_rules,
    with_gaps_priced,
)
from actml.estimators._linear.training import (
    Specification,
    Training,
    check_mean,
    check_support,
    choose_family,
    choose_link,
    for_solver,
)

_THREADED_WIDTH = 1000  # coefficients, from which a factorisation gains by BLAS's threads


@dataclass(frozen=True)
class Estimates:
    """What every generalised model learns. The names are those of `GLM`'s attributes."""

    header: Table
    predictor: LinearPredictor
    dispersion: float
    interval_df: float
    likelihood_dispersion: float
    log_likelihood: float
    aic: float
    power_interval: tuple[float, float] | None
    theta: float | None
    n_rows: int
    n_iter: int
    converged: bool
    allows_negative_y: bool
    notices: list[str]


@dataclass(frozen=True)
class GLMResult(Estimates):
    """What a GLM learns besides."""

    fit: Fit
    goodness: Goodness
    test_df: float
    error_method: str
    edf: dict[str, float]


class _Dispersion(NamedTuple):
    """The dispersion behind the errors and tests."""

    value: float
    df: float
    is_quasi: bool = False
    notices: Sequence[str] = ()


def encode(samples: Samples, spec: Specification, reserved: Sequence[str] = ()) -> Training:
    """Check the arguments, and read and encode the rows. `reserved` columns are no features."""
    check_choice("std_errors", spec.std_errors, ("auto", "model", "quasi", "sandwich"))
    inherited = RuleInheritance(check_rules(spec.rules), spec.unseen, spec.sibling)
    family = choose_family(spec.family, spec.power)
    link = choose_link(spec.link, spec.family, family)
    if spec.part_year is not None and spec.groups is None:  # a mixed model takes it as an offset
        link = spec.part_year.link(link)
    check_choice("unseen", spec.unseen, ("base", "error"))
    check_count("max_iter", spec.max_iter)

    header = samples.header
    given = {"exposure": spec.exposure, "offset": spec.offset, "cluster": spec.cluster}
    roles = {role: header.resolve(x, role) for role, x in given.items() if x is not None}
    rows = samples.parts.map(partial(_observe, roles, family))
    categorical = resolve_all(header, spec.categorical, "categorical", "categorical")
    terms = choose_terms(header, spec.features, spec.formula, [*roles.values(), *reserved])
    encoder, designs = learn_encoder(
        header, rows, terms, categorical, spec.base_levels, inherited, spec.preferred_bases
    )
    options: dict[str, Any] = {"part_year": spec.part_year, "cluster": roles.get("cluster")}
    encoded = designs.map(partial(for_solver, family=family, link=link, **options), rows)
    remarks = list(notices.column_notices(encoder, categorical, samples.target))
    return Training(spec, header, roles, rows, encoder, encoded, family, link, remarks)


def lay_out(training: Training) -> Problem:
    """Return the rows as the solver takes them, for any number of fits."""
    spec, encoder = training.spec, training.encoder
    # A penalty is on the columns as they are, so only a fit without one can have a better basis.
    is_penalised = spec.ridge or spec.lasso or spec.rules or encoder.penalised_terms
    curves = [] if is_penalised else encoder.curves
    projections = find_projections(training.encoded.map(lambda part: part.design), curves)
    if encoder.large_terms:
        if spec.std_errors == "sandwich" or spec.cluster is not None:
            encoder.refuse_large_terms("sandwich errors", "use the default, which allows for them")
        problem: Problem = LargeFactorProblem(training.encoded, len(encoder.large_terms[0].columns))
    else:
        problem = Problem(training.encoded, projections=projections)
    check_mean(problem, training.family, training.link, "exposure" in training.roles)
    return problem


def solve(
    training: Training, solver: Solver, near: Fit | None = None
) -> tuple[Fit, PowerEstimate | None]:
    """Find the coefficients and the terms' strengths, within a search for any power or theta.

    That search holds the strengths, which are then chosen again for the family that it found.
    """
    has_theta = isinstance(training.family, NegativeBinomialFamily)
    if not (has_theta or training.spec.power == "auto"):
        return fit_strengths(solver, training.family, near), None

    def with_shape(solver: Solver) -> tuple[Fit, PowerEstimate | None]:
        return (fit_negative_binomial(solver), None) if has_theta else estimate_power(solver)

    if not training.encoder.penalised_terms:
        return with_shape(solver)
    first = fit_strengths(solver, PoissonFamily() if has_theta else training.family, near)
    rough = with_shape(solver.holding(first))[0]
    return with_shape(solver.holding(fit_strengths(solver, rough.family, rough)))


def fit_glm(training: Training, problem: Problem, near: Fit | None = None) -> GLMResult:
    """Estimate a GLM, starting from any fit of the same or the first few columns."""
    # BLAS's threads spin after each small product between passes, and slow the pass that follows.
    has_large_products = problem.width > _THREADED_WIDTH and not training.encoder.penalised_terms
    with nullcontext() if has_large_products else one_blas_thread:
        return _estimate(training, problem, near)


def _estimate(training: Training, problem: Problem, near: Fit | None) -> GLMResult:
    spec, encoder = training.spec, training.encoder
    penalties, rule_notices = build_penalties(training, problem)
    solver = Solver(problem, training.link, penalties, spec.max_iter)
    fit, power = solve(training, solver, near)
    if sinks_on_negative_total(problem, fit):
        raise ValueError(notices.negative_total_refusal(encoder, fit))
    if isinstance(problem, LargeFactorProblem):
        training = training.with_level_effects(problem.level_effects(fit))
        encoder = training.encoder
    fit = with_gaps_priced(fit, encoder, check_rules(spec.rules))

    own_edf = {term.name: term.level_effects.edf for term in encoder.terms if term.level_effects}
    with np.errstate(all="warn" if fit.converged else "ignore", under="ignore"):
        inference = Inference(problem, fit)
        goodness = inference.goodness(sum(own_edf.values()))
    dispersion = _choose_dispersion(spec, inference, goodness, power)
    covariance, interval_df, error_method = _covariance(training, inference, dispersion, power)
    coef = problem.uncentre(fit.coef)
    predictor = LinearPredictor(
        encoder,
        training.roles,
        fit.family,
        fit.link,
        coef,
        about_table_means(covariance, coef, encoder),
        notices.coefficient_notes(fit, penalties),
        solver.null_vector(fit),
        part_year=spec.part_year,
    )

    theta = getattr(fit.family, "theta", np.inf) if spec.family == "negative_binomial" else None
    log_likelihood = goodness.likelihood.log_likelihood + problem.totals.jacobian
    n_others = fit.family.estimates_dispersion + (power is not None) + (theta is not None)
    return GLMResult(
        header=training.header,
        predictor=with_sums(predictor, training, (problem, fit.model)),
        dispersion=dispersion.value,
        interval_df=interval_df,
        likelihood_dispersion=goodness.likelihood.dispersion,
        log_likelihood=log_likelihood,
        aic=2 * (goodness.n_parameters + n_others - log_likelihood),
        power_interval=None if power is None else power.interval,
        theta=theta,
        n_rows=problem.totals.n_rows,
        n_iter=fit.n_iter,
        converged=fit.converged,
        allows_negative_y=spec.family == "normal" or problem.y_range[0] < 0,
        notices=[
            *([] if fit.converged else [notices.convergence_notice(fit, spec.max_iter)]),
            *notices.smoothing_notices(fit),
            *(notices.large_claim_notices(problem, fit) if fit.smoothing else ()),
            *(notices.balance_notices(problem, fit) if fit.smoothing else ()),
            *training.notices,
            *rule_notices,
            *notices.coefficient_notices(encoder, fit),
            *notices.sandwich_notices(encoder, inference.unmeasured, "cluster" in training.roles),
            *notices.curve_notices(predictor, training),
            *notices.family_notices(spec.family, fit, goodness, power, dispersion.is_quasi),
            *dispersion.notices,
        ],
        fit=fit,
        goodness=goodness,
        test_df=dispersion.df,
        error_method=error_method,
        edf={t.name: float(np.append(inference.edf, 0.0)[t.columns].sum()) for t in encoder.terms}
        | own_edf,
    )


def fit_without(
    predictor: LinearPredictor, rows: Encoded, dropped: Collection[int], max_iter: int
) -> tuple[Fit, Problem]:
    """Refit a model's family without penalties, with some coefficients held at 0."""
    curves = [[j for j in curve if j not in dropped] for curve in predictor.encoder.curves]
    problem = Problem(Parts(rows), projections=find_projections(Parts(rows.design), curves))
    solver = Solver(problem, predictor.link, Penalties(fixed=dict.fromkeys(dropped, 0.0)), max_iter)
    return solver.fit(predictor.family), problem


def about_table_means(covariance: Floats, coef: Floats, encoder: Encoder) -> Floats:
    """Give the intercept the doubt about each shrunk table's mean, in place.

    A table's effects add up to 0, and the rows cannot tell their mean from the intercept. Its prior
    variance would widen every level's interval, and cancel in every price.
    """
    for term in encoder.terms:
        own = term.columns
        if (
            not term.shrunk
            or term.level_effects
            or not np.isfinite(covariance.diagonal()[[0, *own]]).all()
        ):
            continue
        if abs(coef[own].sum()) <= 1e-4 * np.abs(coef[own]).sum():  # unless a rule has moved them
            for side in (covariance, covariance.T):
                side[own] -= (mean := side[own].mean(axis=0))
                side[0] += mean
    # A model file holds half of a matrix that is symmetric to the last bit.
    return (covariance + covariance.T) / 2 if encoder.penalised_terms else covariance


def _observe(roles: dict[str, str], family: Family, sample: Sample) -> Observations | None:
    table, y, weight = sample
    if rows := observe(table, y, roles.get("exposure"), roles.get("offset"), weight):
        check_support(rows, family)
    return rows


def _choose_dispersion(
    spec: Specification, inference: Inference, goodness: Goodness, power: PowerEstimate | None
) -> _Dispersion:
    """Take R's or glmmTMB's, unless the scores' is asked for or contradicts the likelihood's."""
    family, likeliest = inference.fit.family, _Dispersion(goodness.likelihood.dispersion, np.inf)
    if (smoothing := inference.fit.smoothing) and spec.std_errors in ("auto", "sandwich"):
        if family.is_count and smoothing.dispersion == 1:
            return likeliest
        return _Dispersion(smoothing.dispersion, goodness.df_residual, is_quasi=True)
    if power is None and spec.std_errors != "quasi":
        pearson = _Dispersion(goodness.pearson_dispersion, goodness.df_residual)
        return pearson if family.estimates_dispersion else likeliest
    found = inference.score_dispersion()
    quasi = _Dispersion(found.for_tests, goodness.df_residual, is_quasi=True)
    if spec.std_errors == "quasi":
        return quasi
    if not found.contradicts(likeliest.value):
        return likeliest
    remark = [notices.dispersion_notice(spec.std_errors, family, found, likeliest.value)]
    if spec.std_errors == "model":
        return likeliest._replace(notices=remark)
    is_sandwich = spec.std_errors == "sandwich" or spec.cluster is not None
    return quasi if is_sandwich else quasi._replace(notices=remark)


def _covariance(
    training: Training, inference: Inference, dispersion: _Dispersion, power: PowerEstimate | None
) -> tuple[Floats, float, str]:
    """Return the covariance, the degrees of freedom of its intervals, and its method."""
    if (name := training.roles.get("cluster")) is not None:
        covariance, count = inference.sandwich_covariance(clustered=True), inference.n_clusters
        check_group_count(count, f"cluster column {name!r}")
        return covariance, count - 1.0, f"clustered by {name} ({count:,} clusters)"
    if training.spec.std_errors == "sandwich":
        return inference.sandwich_covariance(clustered=False), dispersion.df, "sandwich (HC0)"
    if power is not None and not dispersion.is_quasi:
        covariance = inference.joint_covariance(dispersion.value, power.drift)
        return covariance, dispersion.df, "from the full likelihood, power and dispersion included"
    quasi = "quasi-likelihood, with the dispersion of the rows' scores"
    method = quasi if dispersion.is_quasi else "model-based"
    blocks = list(_uncertain_blocks(training.encoder, inference, dispersion.is_quasi))
    return inference.model_covariance(dispersion.value, blocks), dispersion.df, method


def _uncertain_blocks(
    encoder: Encoder, inference: Inference, is_quasi: bool
) -> Iterator[tuple[PenaltyBlock, Floats]]:
    """Yield the blocks whose errors allow for not knowing their strengths, with those strengths.

    Smooths at the family's own dispersion keep the errors of R's mgcv, which hold there.
    """
    if (fit := inference.fit).smoothing is None:
        return
    strengths = fit.smoothing.strengths * null_information(inference.problem, fit.family, fit.link)
    for term in encoder.terms:
        for block in term.penalty_blocks:
            own, strengths = np.split(strengths, [len(block.roots)])
            if is_quasi or term.shrunk:
                yield block, own
