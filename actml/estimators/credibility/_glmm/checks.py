"""What a mixed model refuses, and what it must say about its variances."""

from collections.abc import Iterator
from itertools import combinations

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from actml._design.columns import Levels
from actml._design.messages import Notice
from actml._solver.dispersion import ScoreDispersion
from actml.estimators._linear.notices import capping_advice, scatter_phrase
from actml.estimators._linear.training import Training
from actml.estimators.credibility._glmm.choice import has_repeats, needs_likelihood
from actml.estimators.credibility._glmm.modes import MixedFit
from actml.estimators.credibility._glmm.problem import MixedProblem

_WILD_VARIANCE = 25  # on the log scale, a typical level would be 150 times the mean


def check_groupings(levels: dict[str, Levels], training: Training, method: str) -> None:
    """Refuse a grouping whose variance nothing could tell."""
    n_rows = training.problem.totals.n_rows
    for name, own in levels.items():
        if len(own.labels) < 2:
            raise ValueError(
                f"grouping {name!r} has one level (n_samples = {n_rows}), and a variance "
                "needs many; drop it"
            )
        if method == "quasi" and needs_likelihood(
            len(own.labels), training.problem, training.family
        ):
            raise ValueError(
                f"nearly every level of {name!r} has one row, so method='quasi' cannot tell its "
                "variance from the dispersion; use several years or policies for each level, or "
                "method='laplace'"
            )
        if name in training.encoder.factors:
            raise ValueError(
                f"{name!r} is both a grouping and a factor, which leaves its levels nothing to "
                "explain; take it out of the features"
            )
    for (name, own), (other, its) in combinations(levels.items(), 2):
        size = len(own.labels)
        if len(its.labels) == size == len(pd.unique(own.codes * size + its.codes)):
            raise ValueError(f"{name!r} and {other!r} group the rows in the same way; drop one")


def method_notice(method: str, laplace: MixedFit, found: ScoreDispersion) -> str:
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


def variance_notices(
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
