"""What a user must be told about a fitted GLM."""

from collections.abc import Callable, Collection, Iterator
from itertools import chain, compress

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from actml._design.encoder import Encoder
from actml._design.messages import Notice, count_of, listing
from actml._solver.dispersion import ScoreDispersion, score_dispersion
from actml._solver.families import Family, PoissonFamily
from actml._solver.fit import Fit
from actml._solver.inference import Goodness
from actml._solver.penalties import Penalties
from actml._solver.power import POWER_RANGE, PowerEstimate
from actml._solver.problem import Problem
from actml._solver.shard import Shard
from actml._types import Floats, Mask
from actml.estimators._linear.predictor import CURVE_REMEDY, LinearPredictor
from actml.estimators._linear.training import Training
from actml.estimators._wald import ALIASED, UNBOUNDED

OFF_BALANCE = "the predictions add up to"
_IN_BALANCE = 0.95
_RAW_POWERS = "; powers of a large number can be aliased by rounding alone, and poly() avoids that"


def column_notices(
    encoder: Encoder, categorical: Collection[str], target: str | None
) -> Iterator[str]:
    """Name columns that do nothing, or that give the answer away."""
    if unused := [name for name in categorical if name not in encoder.columns]:
        yield (
            f"categorical lists {listing(unused)}, which the model does not use; "
            "add it to the features or the formula if it should"
        )
    factors = encoder.factors.values()
    if single := [factor.name for factor in factors if len(factor.levels) == 1]:
        yield f"only one level of {listing(single)} is in the training rows, so it has no effect"
    if target in encoder.columns:
        yield (
            f"the target {target!r} is also a feature, so the model can read the answer; "
            "name the features, or drop that column from X"
        )


def coefficient_notes(fit: Fit, penalties: Penalties) -> NDArray[np.str_]:
    """Say of each coefficient why it is not a plain estimate, if it is not."""
    reasons = {
        ALIASED: fit.aliased,
        UNBOUNDED: fit.unbounded,
        "fixed": np.isin(np.arange(len(fit.coef)), list(penalties.fixed)),
        "held": fit.freedom.sum(axis=1) == 0,
        "tied": fit.freedom @ fit.freedom.sum(axis=0) > 1,
    }
    return np.select(list(reasons.values()), list(reasons), default="")


def coefficient_notices(encoder: Encoder, fit: Fit) -> Iterator[str]:
    """Name the coefficients that the data cannot settle."""
    if aliased := list(compress(encoder.labels, fit.aliased)):
        single = {term.columns[0] for term in encoder.terms if len(term.columns) == 1}
        powers = single.intersection(chain(*encoder.curves))
        yield (
            f"not estimable, being constant or aliased with earlier columns: "
            f"{listing(aliased)}; predictions take these coefficients as 0, so drop the columns "
            "or merge the levels"
        ) + (_RAW_POWERS if any(fit.aliased[j] for j in powers) else "")
    plain = {f.name for term in encoder.terms if term.shrunk is None for f in term.factors}
    factors = [factor for factor in encoder.factors.values() if factor.name in plain]
    if absent := [x for f in factors for x in compress(f.labels, f.experience.weight == 0)]:
        yield (
            f"no training row has {listing(absent)}, so rules alone price it; if rows should, "
            "is it misspelt?"
        )
    if fit.converged and not fit.unbounded.any():
        return
    empty = _cells_where(encoder, lambda actual: actual <= 0)
    unbounded = list(compress(encoder.labels, fit.unbounded))
    # A rule may have given some such levels a finite price; a base level has no coefficient.
    if fit.converged:
        empty = [label for label in empty if label in unbounded or label not in encoder.labels]
    remedy = "merge such levels with others, or shrink them with ridge"
    if empty:
        is_net = not set(empty).isdisjoint(_cells_where(encoder, lambda actual: actual < 0))
        lack = "no positive total" if is_net else "no claims"
        yield (
            f"{lack} in {listing(empty)}: these levels are priced at almost nothing and "
            f"have no standard error; {remedy}"
        )
    if others := [label for label in unbounded if label not in empty]:
        cause = "no claims" if fit.family.name != "binomial" else "one outcome only"
        yield (
            f"no finite estimate or standard error for {listing(others)}: a group of rows with "
            f"{cause} is set apart, and is fitted as if that were certain; {remedy}"
        )


def negative_total_refusal(encoder: Encoder, fit: Fit) -> str:
    """Name the levels whose total no positive mean can match."""
    labels = _cells_where(encoder, lambda actual: actual < 0)
    where = listing(labels) if labels else "a group of rows that the features set apart"
    return (
        f"y adds up to less than 0 in {where}, and a {fit.family.name} model's means are positive; "
        "merge those rows' level with another, add a ridge, or use family='normal'"
    )


def curve_notices(predictor: LinearPredictor, training: Training) -> Iterator[str]:
    """Count the training rows that lie where a curve is all but unknown.

    A smooth goes straight where rows are thin, so it is left to `predict` to name such rows.
    """
    smooth = {j for term in training.encoder.penalised_terms for j in term.columns.tolist()}
    if smooth.issuperset(chain(*training.encoder.curves)):
        return
    if count := training.encoded.sum(lambda part: int(predictor.vague_rows(part.design).sum())):
        yield (
            f"the rows are too thin to settle {predictor.curve_names} throughout: the prices of "
            f"{count_of(count, 'row')} may be out many times over; {CURVE_REMEDY}"
        )


def sandwich_notices(encoder: Encoder, unmeasured: Mask, clustered: bool) -> Iterator[str]:
    """Name the coefficients that a sandwich can give no standard error."""
    if labels := list(compress(encoder.labels, unmeasured)):
        unit = "cluster" if clustered else "row"
        yield (
            f"no standard error for {listing(labels)}, since a sandwich needs more than one {unit} "
            f"in each level, the base included; merge the levels, or use model-based errors"
        )


def family_notices(
    family_name: str, fit: Fit, goodness: Goodness, power: PowerEstimate | None, is_quasi: bool
) -> Iterator[str]:
    """Say where the family's own parameters could not be estimated."""
    if family_name == "negative_binomial" and isinstance(fit.family, PoissonFamily):
        yield (
            "the counts vary no more than a Poisson's, so theta is infinite and this is the "
            "Poisson fit; use family='poisson'"
        )
    if power is not None and power.at_edge:
        other = "a poisson model of counts" if power.power < 1.5 else "a gamma model"
        yield (
            f"the likelihood is highest at power {power.power:.2f}, the edge of the range "
            f"{POWER_RANGE}; {other} may suit these data better"
        )
    if (fit.family.estimates_dispersion or is_quasi) and np.isnan(goodness.pearson_dispersion):
        yield (
            "there are as many coefficients as rows, so there is no dispersion and no standard "
            "error; use fewer features"
        )


def scatter_phrase(family: Family, ratio: float) -> str:
    """Say how the score dispersion compares with the likelihood's."""
    name = {"tweedie": "Tweedie", "poisson": "Poisson"}.get(family.name, family.name)
    return (
        f"the rows' variance is {ratio:.{3 if ratio > 1 else 2}g} times what the "
        f"{name.replace('_', ' ')} likelihood assumes"
    )


def capping_advice(found: ScoreDispersion) -> str:
    """Add that one row makes most of the score dispersion, if it does."""
    if not found.largest_share > 0.5:
        return ""
    return (
        f"; one row makes {found.largest_share:.0%} of that variance and may hide real effects, "
        "so consider capping large losses"
    )


def large_claim_notices(problem: Problem, fit: Fit) -> Iterator[str]:
    """Say that one claim among many sets the dispersion, against which all effects are judged."""
    if problem.totals.n_claims < 100 or fit.family.is_count:
        return
    if advice := capping_advice(score_dispersion(problem, fit.model, None)):
        yield f"effects are shrunk by the rows' variance{advice}"


def balance_notices(problem: Problem, fit: Fit) -> Iterator[str]:
    """Say that shrunk effects, which are each the likeliest and not the mean, lose the total."""
    if fit.link.name != "log" or problem.mean_y <= 0 or not fit.converged:
        return

    def total(shard: Shard) -> float:
        mean = fit.link.over(shard.cells.duration).mean(shard.predictor(fit.model))
        return float(shard.cells.weight @ mean)

    if (
        ratio := problem.shards.sum(total) / (problem.mean_y * problem.totals.weight)
    ) < _IN_BALANCE:
        yield (
            f"{OFF_BALANCE} {ratio:.0%} of the total that they were fitted to, which only a "
            f"Poisson fit holds exactly; before pricing, multiply them by {1 / ratio:.3f}"
        )


def dispersion_notice(
    std_errors: str, family: Family, found: ScoreDispersion, assumed: float
) -> str:
    """Say that the rows contradict the likelihood, and what became of that."""
    ratio = found.value / assumed
    cause = scatter_phrase(family, ratio)
    if std_errors == "auto":
        return (
            f"{cause}, so the standard errors and tests use the rows' own dispersion instead, as "
            "std_errors='quasi' does" + capping_advice(found)
        )
    fault = "find effects in noise" if ratio > 1 else "miss real effects"
    return (
        f"{cause}, so its standard errors and tests will {fault}; std_errors='auto' allows for that"
    )


def convergence_notice(fit: Fit, max_iter: int) -> Notice:
    """Say that a fit has not converged, and what may help."""
    remedy = "raise max_iter, or " if fit.n_iter >= max_iter else ""
    suspect = "look for extreme values in the features, the offset or y"
    usual = fit.family.links[0]
    if fit.link.name != usual:
        suspect = f"try link={usual!r}, since the best means may be at the edge of their range"
    return Notice(
        f"the fit has not converged after {count_of(fit.n_iter, 'iteration')}, so do not rely "
        f"on its numbers; {remedy}{suspect}",
        category=ConvergenceWarning,
    )


def smoothing_notices(fit: Fit) -> Iterator[str]:
    """Say that the strengths of the smooth and shrunk terms were still moving."""
    if fit.converged and fit.smoothing and not fit.smoothing.is_settled:
        yield Notice(
            "the strengths of the smooth and shrunk terms have not settled, so the curves may be "
            "too rough or too flat; drop a term that repeats another, or cap extreme values of y",
            category=ConvergenceWarning,
        )


def _cells_where(encoder: Encoder, holds: Callable[[Floats], Mask]) -> list[str]:
    """Return the labels of the levels with weight of whose total something holds."""
    return [
        label
        for term in encoder.terms
        if (totals := term.experience) is not None and term.shrunk is None
        for label in compress(term.labels, holds(totals.actual) & (totals.weight > 0))
    ]
