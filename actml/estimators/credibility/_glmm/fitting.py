"""The steps of a mixed model's fit: what it refuses, what it estimates, and what it must say."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import optimize, special
from sklearn.exceptions import ConvergenceWarning

from actml._design.columns import Levels
from actml._design.messages import Notice, check_choice
from actml._design.observations import Samples
from actml._solver.dispersion import ScoreDispersion
from actml._solver.families import CompoundPoissonFamily, NegativeBinomialFamily
from actml._solver.fit import Fit, Solver
from actml._solver.inference import Inference
from actml._solver.penalties import Penalties
from actml._solver.power import POWER_RANGE
from actml._solver.problem import Problem
from actml._types import Floats
from actml.estimators._linear import notices
from actml.estimators._linear.cell_sums import with_sums
from actml.estimators._linear.fitting import Estimates, about_table_means, encode, lay_out
from actml.estimators._linear.notices import capping_advice, scatter_phrase
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.rules import build_penalties
from actml.estimators._linear.training import Specification, Training, weights_count_rows
from actml.estimators._wald import critical_value
from actml.estimators.credibility._glmm.choice import MethodChoice, has_repeats, needs_likelihood
from actml.estimators.credibility._glmm.experience import level_results, new_level_effects
from actml.estimators.credibility._glmm.groupings import Combinations, Grouping, parse_groups
from actml.estimators.credibility._glmm.laplace import Shape, fit_laplace
from actml.estimators.credibility._glmm.modes import MixedFit, dispersion_at, effective_parameters
from actml.estimators.credibility._glmm.pql import fit_pql
from actml.estimators.credibility._glmm.problem import MixedProblem
from actml.estimators.credibility._glmm.strengths import choose_strengths

_FAMILIES = ("tweedie", "poisson", "negative_binomial", "gamma", "binomial", "normal")
_GLM_ITERATIONS = 100
_WILD_VARIANCE = 25  # on the log scale, a typical level would be 150 times the mean


@dataclass(frozen=True)
class MixedResult(Estimates):
    """What a mixed model learns beyond its fixed part. The dicts are by grouping."""

    is_quasi: bool
    groupings: list[Grouping]
    level_tables: dict[str, pd.DataFrame]
    level_indexes: dict[str, pd.Index]
    variances: dict[str, float]
    variance_errors: dict[str, float]
    buhlmann_k: dict[str, float]
    off_balance: float
    new_level_effects: dict[str, float]  # empty unless the model is balanced
    edf: dict[str, float] | None  # by term, if any is penalised
    strengths: Floats | None


def encode_groupings(samples: Samples, spec: Specification) -> tuple[Training, Combinations]:
    """Check the arguments, and read and encode the rows with their levels."""
    _check_method(spec)
    groupings = parse_groups(spec.groups, samples.header)
    training = encode(samples, spec, [name for each in groupings for name in each.columns])
    found = Combinations(groupings, training.observations)
    return replace(training, encoded=found.added_to(training.encoded)), found


def fit_mixed(training: Training, found: Combinations) -> MixedResult:
    """Estimate a mixed model, starting from the GLM without the groupings."""
    spec, encoder, problem = training.spec, training.encoder, lay_out(training)
    _check_groupings(found.levels, training, problem)
    penalties = build_penalties(training, problem)[0]
    plain, dispersion = _fit_plain(training, problem, penalties)
    mixed = MixedProblem(problem, found.algebra(), plain, penalties)
    mixed, likeliest = _estimate(spec, mixed, dispersion)
    fit, remarks = _choose_method(training, mixed, likeliest)
    smoothing = mixed.penalty.penalties.smoothing

    off_balance, shift = _balance(mixed, fit, spec.balance)
    predictor, family = _fixed_part(training, mixed, fit, shift), fit.mode.family
    theta = getattr(family, "theta", None)
    log_likelihood = likeliest.log_likelihood + problem.totals.jacobian
    n_others = family.estimates_dispersion + (spec.power == "auto") + (theta is not None)
    size = effective_parameters(mixed, likeliest.mode).sum() + len(fit.variances) + n_others
    edf = np.append(effective_parameters(mixed, fit.mode), 0.0)  # NO_COLUMN reads the zero
    by_term = {term.name: float(edf[term.columns].sum()) for term in encoder.terms}
    is_mean_priced = spec.balance and training.link.is_unit_free

    def by_grouping(values: Floats) -> dict[str, float]:
        return dict(zip(found.levels, map(float, values), strict=True))

    tables = _level_tables(found.levels, mixed, fit)
    effects = [(grouping, tables[grouping.name], 0.0) for grouping in found.groupings]
    return MixedResult(
        header=training.header,
        predictor=with_sums(replace(predictor, groupings=effects), training),
        dispersion=fit.dispersion,
        interval_df=np.inf,
        likelihood_dispersion=likeliest.dispersion,
        log_likelihood=log_likelihood,
        aic=np.nan if spec.method == "pql" else 2 * (size - log_likelihood),
        power_interval=_power_interval(likeliest) if spec.power == "auto" else None,
        theta=theta,
        n_rows=problem.totals.n_rows,
        n_iter=fit.n_iter,
        converged=fit.converged and plain.converged,
        allows_negative_y=spec.family == "normal",
        notices=[
            *notices.smoothing_notices(replace(plain, smoothing=smoothing)),
            *training.notices,
            *notices.coefficient_notices(encoder, plain),
            *notices.curve_notices(predictor, training),
            *_variance_notices(found.levels, mixed, fit),
            *remarks,
        ],
        is_quasi=fit is not likeliest,
        groupings=list(found.groupings),
        level_tables=tables,
        level_indexes={name: found.index(name) for name in found.levels},
        variances=by_grouping(fit.variances),
        variance_errors=by_grouping(fit.variance_errors),
        buhlmann_k=by_grouping(_buhlmann_k(mixed, fit)),
        off_balance=off_balance,
        new_level_effects=by_grouping(new_level_effects(mixed, fit)) if is_mean_priced else {},
        edf=None if smoothing is None else by_term,
        strengths=None if smoothing is None else smoothing.strengths,
    )


def _check_method(spec: Specification) -> None:
    check_choice("family", spec.family, _FAMILIES)
    check_choice("method", spec.method, ("auto", "laplace", "quasi", "pql"))
    if spec.method == "pql" and (spec.power == "auto" or spec.family == "negative_binomial"):
        raise ValueError(
            "method='pql' has no likelihood by which to estimate a power or theta; use "
            "method='laplace' or 'auto', a fixed power, or the poisson family with its free "
            "dispersion"
        )
    if isinstance(spec.power, int | float) and not 1 < spec.power < 2:
        raise ValueError(f"power must be between 1 and 2, not {spec.power}; or name the family")


def _check_groupings(levels: dict[str, Levels], training: Training, problem: Problem) -> None:
    """Refuse a grouping whose variance nothing could tell."""
    n_rows, method = problem.totals.n_rows, training.spec.method
    training.encoder.refuse_large_terms("a mixed model's formula", "make it one of the groups")
    # A shrunk table of pairs leaves each level's own effect to the grouping.
    terms = [t for t in training.encoder.terms if t.shrunk is None or len(t.variables) == 1]
    factors = {factor.name for term in terms for factor in term.factors}
    for name, own in levels.items():
        if len(own.labels) < 2:
            raise ValueError(
                f"grouping {name!r} has one level (n_samples = {n_rows}), and a variance "
                "needs many; drop it"
            )
        if method == "quasi" and needs_likelihood(len(own.labels), problem, training.family):
            raise ValueError(
                f"nearly every level of {name!r} has one row, so method='quasi' cannot tell its "
                "variance from the dispersion; use several years or policies for each level, or "
                "method='laplace'"
            )
        if name in factors:
            raise ValueError(
                f"{name!r} is both a grouping and a factor, which leaves its levels nothing to "
                "explain; take it out of the features"
            )
    for (name, own), (other, its) in combinations(levels.items(), 2):
        size = len(own.labels)
        if len(its.labels) == size == len(pd.unique(own.codes * size + its.codes)):
            raise ValueError(f"{name!r} and {other!r} group the rows in the same way; drop one")


def _fit_plain(training: Training, problem: Problem, penalties: Penalties) -> tuple[Fit, float]:
    """Fit the GLM without the groupings, as a start, and return it with its dispersion."""
    family, method = training.family, training.spec.method
    if isinstance(family, NegativeBinomialFamily):
        family = _negative_binomial(problem.mean_y, 0.0)
    plain = Solver(problem, training.link, penalties, _GLM_ITERATIONS).fit(family)
    goodness = Inference(problem, plain).goodness()
    is_exact = not goodness.deviance > 1e-12 * goodness.null_deviance or goodness.df_residual < 1
    if is_exact and (family.estimates_dispersion or method in ("pql", "quasi")):
        raise ValueError(
            f"the features fit y exactly (n_samples = {problem.totals.n_rows}), which leaves "
            "the levels nothing to explain; use fewer features or more rows"
        )
    return plain, goodness.likelihood.dispersion


def _estimate(
    spec: Specification, mixed: MixedProblem, dispersion: float
) -> tuple[MixedProblem, MixedFit]:
    """Return the problem with any terms' strengths held, and the fit whose likelihood to report.

    A search for a power or theta holds the strengths, which are chosen again for what it found.
    """
    is_penalised, near = mixed.penalty.priors is not None, None
    if is_penalised:
        mixed, near = choose_strengths(mixed, mixed.plain.family)
    if spec.method == "pql":
        return mixed, fit_pql(mixed, dispersion, spec.max_iter)
    shape = _shape(spec, mixed)
    laplace = fit_laplace(mixed, dispersion, shape, spec.max_iter, near)
    if is_penalised and shape is not None:
        mixed, near = choose_strengths(mixed, family := laplace.mode.family)
        shape = shape._replace(start=shape.of_family(family))
        laplace = fit_laplace(mixed, laplace.dispersion, shape, spec.max_iter, near)
    return mixed, laplace


def _choose_method(
    training: Training, mixed: MixedProblem, laplace: MixedFit
) -> tuple[MixedFit, list[str]]:
    """Return the fit to use, and what to say of the choice."""
    if (spec := training.spec).method == "pql":
        return laplace, []
    choice, remarks = MethodChoice(mixed, laplace, spec.max_iter), []
    found = None if spec.method == "quasi" else choice.contradiction()
    if found and not weights_count_rows(training.observations, training.family):
        if spec.method == "auto":
            found = dispersion_at(mixed, choice.quasi.mode)
        remarks = [_method_notice(spec.method, laplace, found)]
    if spec.method == "laplace" or (spec.method == "auto" and not remarks):
        return laplace, remarks
    converged = choice.quasi.converged and (laplace.converged or _shape(spec, mixed) is None)
    return replace(choice.quasi, converged=converged), remarks


def _shape(spec: Specification, mixed: MixedProblem) -> Shape | None:
    """Return the power or theta as a variable with no bounds, if either is to be estimated."""
    scale = 3 / np.sqrt(mixed.problem.totals.n_claims + 36)
    if spec.power == "auto":
        low, high = POWER_RANGE
        return Shape(
            0.0,
            scale,
            lambda t: CompoundPoissonFamily(low + (high - low) * special.expit(t)),
            lambda family: special.logit(
                np.clip((family.power - low) / (high - low), 1e-12, 1 - 1e-12)
            ),
        )
    if spec.family == "negative_binomial":
        mean = mixed.problem.mean_y
        return Shape(
            0.0,
            2 * scale,
            partial(_negative_binomial, mean),
            lambda family: max(2 * mean / family.theta - 1e-7, 0) ** 0.5 - 1,
        )
    return None


def _negative_binomial(mean: float, shape: float) -> NegativeBinomialFamily:
    """Add half the Poisson's variance at a shape of 0, and next to none at -1, a smooth minimum."""
    return NegativeBinomialFamily(2 * mean / (1e-7 + (1 + shape) ** 2))


def _balance(mixed: MixedProblem, fit: MixedFit, is_wanted: bool) -> tuple[float, float]:
    """Return actual over predicted, and what to add to the intercept."""
    model, actual, link = fit.mode.model, mixed.problem.totals.actual, mixed.link

    def gap(shift: float) -> float:
        return mixed.expected(model.shifted(shift)).sum() - actual

    off_balance = float(actual / (actual + gap(0))) if actual else 1.0
    if not (is_wanted and link.is_unit_free):  # the normal's modes balance by themselves
        return off_balance, 0.0
    if link.name == "log":
        return off_balance, float(np.log(off_balance))
    return off_balance, optimize.brentq(gap, -30, 30, xtol=1e-14)


def _fixed_part(
    training: Training, mixed: MixedProblem, fit: MixedFit, shift: float
) -> LinearPredictor:
    problem, plain, penalties = mixed.problem, mixed.plain, mixed.penalty.penalties
    coef, centred = problem.uncentre(fit.mode.coef), np.zeros((problem.width, problem.width))
    coef[0] += shift
    centred[np.ix_(mixed.free, mixed.free)] = fit.covariance
    covariance, unknown = (
        problem.uncentre(problem.uncentre(centred).T),
        plain.aliased | plain.unbounded,
    )
    covariance[unknown] = covariance[:, unknown] = np.nan
    return LinearPredictor(
        training.encoder,
        training.roles,
        fit.mode.family,
        plain.link,
        coef,
        about_table_means(covariance, coef, training.encoder),
        notices.coefficient_notes(plain, penalties),
        Solver(problem, plain.link, penalties, 0).null_vector(plain),
    )


def _power_interval(fit: MixedFit) -> tuple[float, float]:
    """Return a 95% Wald interval, taken on the logit scale of the power's range."""
    (low, high), power = POWER_RANGE, getattr(fit.mode.family, "power", np.nan)
    margins = critical_value(0.95) * fit.shape_error * np.array([-1, 1])
    ends = special.logit((power - low) / (high - low)) + margins
    lower, upper = low + (high - low) * special.expit(ends)
    return float(lower), float(upper)


def _level_tables(
    levels: dict[str, Levels], mixed: MixedProblem, fit: MixedFit
) -> dict[str, pd.DataFrame]:
    whole = pd.DataFrame(level_results(mixed, fit)._asdict()).rename(columns={"credibility": "z"})
    return {
        name: whole[span].set_axis(pd.Index(own.labels, name=name))
        for (name, own), span in zip(levels.items(), mixed.levels.spans, strict=True)
    }


def _buhlmann_k(mixed: MixedProblem, fit: MixedFit) -> Floats:
    """Return the weight whose information, at the overall mean, is one over the variance."""
    link, mean = mixed.link, mixed.problem.mean_y
    slope = link.slopes(link(np.array([mean])))[1][0]
    with np.errstate(divide="ignore"):
        return fit.dispersion * fit.mode.family.variance(mean) / (slope**2 * fit.variances)


def _method_notice(method: str, laplace: MixedFit, found: ScoreDispersion) -> str:
    """Say that the rows contradict the likelihood, and what became of that."""
    ratio = found.value / laplace.dispersion
    fault = "mistake chance for differences" if ratio > 1 else "miss real differences"
    cause = scatter_phrase(laplace.mode.family, ratio)
    if method == "auto":
        return (
            f"{cause}, which would {fault} between levels; the credibilities and errors use the "
            "rows' own dispersion instead, as method='quasi' does" + capping_advice(found)
        )
    return (
        f"{cause}, so the Laplace fit will {fault} between levels and misstate its errors; "
        "method='auto' allows for that"
    )


def _variance_notices(
    levels: dict[str, Levels], mixed: MixedProblem, fit: MixedFit
) -> Iterator[str]:
    """Say where a variance is 0, or cannot be trusted."""
    family, n_rows = fit.mode.family, mixed.problem.totals.n_rows
    if not fit.converged:
        yield Notice(
            "the fit has not converged, so do not rely on its numbers; raise max_iter, or drop a "
            "grouping that the features or another grouping repeat",
            category=ConvergenceWarning,
        )
    for (name, own), variance in zip(levels.items(), fit.variances, strict=True):
        if variance == 0:
            yield (
                f"the levels of {name!r} differ no more than chance would make them, so their "
                "variance is 0 and each has Z = 0"
            )
        elif mixed.link.is_unit_free and variance > _WILD_VARIANCE:
            yield (
                f"the variance of {name!r} is {variance:,.0f}, too large for the approximation to "
                "hold; look for levels with only one outcome, or for a missing exposure"
            )
        elif family.estimates_dispersion and not has_repeats(len(own.labels), n_rows):
            yield (
                f"nearly every level of {name!r} has one row, so its variance is hard to tell "
                "from the dispersion; use several years or policies for each level"
            )
    if getattr(family, "theta", 0) > 1e5 * abs(mixed.problem.mean_y):
        yield "given the levels, the counts vary no more than a Poisson's; use family='poisson'"
