"""Say where the deaths barely settle a fit, and where they contradict what its forecast assumes."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from actml._design.messages import listing
from actml._types import Integers
from actml.estimators.mortality._deaths import DeathCounts
from actml.estimators.mortality._lee_carter.fitting import TERMS
from actml.estimators.mortality._lee_carter.projection import MortalitySurface
from actml.estimators.mortality._table_model import DeathCells

_MOST_CORRELATED, _MOST_ERROR = 0.8, 0.25
_RARE = 1e-4  # the level of the tests, which are approximate
_LEAST_STEPS = 8


def loose_responses(surface: MortalitySurface) -> Iterator[str]:
    """Warn of responses by age that are little more than noise."""
    variance = np.abs(np.diag(surface.covariance))
    for name, term in zip(TERMS[2::2], surface.grid.terms[1::2], strict=False):
        if (typical := np.sqrt(variance[term].mean())) > _MOST_ERROR:
            yield (
                f"the fit is barely identified: each age's response to the {name} effect is "
                f"about 1 with an error of {typical:.2g}, so differences between the ages' "
                "forecasts may be noise; add years or lives"
                + (", or use cohort='flat'" if name == "cohort" else "")
            )


def rival_trends(surface: MortalitySurface, drift: dict[str, float]) -> Iterator[str]:
    """Warn of period and cohort effects that can stand in for each other."""
    h, u = (term[surface.seen[term]] for term in surface.grid.terms[2::2])
    error = np.sqrt(np.abs(np.diag(surface.covariance)))
    correlation = np.mean(np.abs(surface.covariance[np.ix_(h, u)]) / np.outer(error[h], error[u]))
    if correlation > _MOST_CORRELATED:
        yield (
            "the fit is barely identified: the estimates of the period and cohort effects are "
            f"{correlation:.0%} correlated on average, so their drifts "
            f"({drift['period']:+.3f} and {drift['cohort']:+.3f}) can offset each "
            "other and forecasts may be far out; use cohort='flat' or False"
        )


def thin_cohorts(born: Integers) -> Iterator[str]:
    """Warn of cohorts whose effects rest on a cell or two."""
    cohorts, n_cells = np.unique(born, return_counts=True)
    if len(thin := cohorts[n_cells < 3]):
        yield (
            f"the cohorts born in {listing(thin.tolist())} have fewer than 3 cells each, so "
            "their effects follow those cells' noise; leave their rows out, or give them a "
            "sample_weight of 0"
        )


def missed_cohorts(
    surface: MortalitySurface, cells: DeathCells, counts: DeathCounts
) -> Iterator[str]:
    """Warn of residuals that follow the year of birth, by a one-way analysis of variance."""
    mu = np.maximum(np.exp(surface.log_rates(cells.year, cells.age)) * cells.exposure, 1e-100)
    # Ranks, since one death where few were expected would otherwise pass for a cohort's effect.
    residuals = stats.rankdata((cells.deaths - mu) / np.sqrt(counts.variance(mu)))
    cohort = np.unique(cells.year - cells.age, return_inverse=True)[1]
    means = (np.bincount(cohort, residuals) / np.bincount(cohort))[cohort]
    between, within = np.var(means), np.var(residuals - means)
    n_between = cohort.max()
    n_within = len(mu) - n_between - 2 * len(surface.grid.ages) - len(np.unique(cells.year))
    is_exact = np.allclose(cells.deaths, mu, rtol=1e-4)
    if is_exact or n_within < 1:
        return
    if between / n_between > stats.f.isf(_RARE, n_between, n_within) * within / n_within:
        yield (
            f"the year of birth explains {between / (between + within):.0%} of the scatter about "
            "the fit, and forecasts and their intervals ignore it; compare cohort='flat'"
        )


def jumps(surface: MortalitySurface) -> Iterator[str]:
    """Warn of a step in the period effect that is far larger than the rest."""
    seen = surface.seen[term := surface.grid.terms[2]]
    years, steps = surface.grid.years[seen], np.diff(surface.coef[term][seen])
    if len(steps) < _LEAST_STEPS:
        return
    gaps, covariance = np.diff(years), surface.covariance[np.ix_(term[seen], term[seen])]
    sizes = np.abs(steps - gaps * np.median(steps / gaps))
    # A passing shock makes two large steps, so the two largest do not count as usual.
    usual = np.mean(np.sort(sizes**2 / gaps)[:-2]) * gaps
    errors = np.diag(np.diff(np.diff(covariance, axis=0), axis=1))
    sizes /= np.sqrt(np.maximum(usual, errors))
    if sizes.max() > stats.t.isf(_RARE / len(steps), len(steps) - 3):
        first = int(np.argmax(sizes > sizes.max() / 2))
        yield (
            f"the period effect moves by {sizes[first]:.0f} times its usual step from "
            f"{years[first]} to {years[first + 1]}, and the forecast takes every step as lasting; "
            "leave out the years of a pandemic, or with deaths still unreported"
        )
