"""Maximum likelihood for log m = a[age] + b[age] h[year] + c[age] u[year - age].

All five terms lie in one vector. The rates do not change if h or u is shifted or rescaled, so
Newton's method moves only in a basis that leaves out those directions. Years and cohorts without
cells have places too, which stay at 0 until the projection fills them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from actml._design.messages import listing
from actml._solver import linalg, newton
from actml._solver.matrix import Derivatives
from actml._types import Floats, Integers, Mask
from actml.estimators.mortality._deaths import SETTLED, DeathCounts, fit_in_turn
from actml.estimators.mortality._table_model import DeathCells

TERMS = ("base", "period_response", "period", "cohort_response", "cohort")
_STEPS, _RESTARTS, _TRIAL_RESTARTS = 25, 8, 2
_SHARES = (0, 1.5, 3, 4.5, -4.5)  # of the period's trend, that the cohorts take at the start
_LEAST_YEARS, _MOST_YEARS = 5, 500
_VANISHED = 1e-9  # expected deaths


@dataclass(frozen=True)
class LexisGrid:
    """The ages and the run of years, and where each term lies in the vector."""

    ages: Integers
    years: Integers
    has_cohorts: bool

    @property
    def levels(self) -> list[Integers]:
        """Each term's ages, years or years of birth."""
        born = np.arange(self.years[0] - self.ages[-1], self.years[-1] - self.ages[0] + 1)
        return [self.ages, self.ages, self.years, self.ages, born][: 5 if self.has_cohorts else 3]

    @property
    def terms(self) -> list[Integers]:
        """Each term's places in the vector."""
        ends = np.cumsum([len(levels) for levels in self.levels])
        return np.split(np.arange(ends[-1]), ends[:-1])

    def positions(self, year: Integers, age: Integers) -> Integers:
        """Return each cell's level in each term. A later year lies past the end of its term."""
        row, column = np.searchsorted(self.ages, age), year - self.years[0]
        return np.array([row, row, column, row, column + self.ages[-1] - age][: len(self.levels)])


class SurfaceFit(NamedTuple):
    """The estimates, with the Hessian and the directions in which they are free."""

    coef: Floats
    hessian: Floats
    basis: Floats
    seen: Mask
    counts: DeathCounts
    converged: bool


class SurfaceLikelihood:
    """The likelihood of some cells. A flat cohort effect has c = 1, and no linear trend."""

    def __init__(self, grid: LexisGrid, cells: DeathCells, is_flat: bool) -> None:
        self.grid, self.cells, self.is_flat, self.terms = grid, cells, is_flat, grid.terms
        self.places = grid.positions(cells.year, cells.age) + [[term[0]] for term in self.terms]
        self.n_cells = np.bincount(self.places.ravel(), minlength=self.terms[-1][-1] + 1)
        self.pairs = (self.places[:, None] * len(self.n_cells) + self.places).ravel()

    def means(self, coef: Floats) -> Floats:
        """Return each cell's expected deaths."""
        values = coef[self.places]
        logs = values[0] + np.sum(values[1::2] * values[2::2], axis=0)
        return self.cells.exposure * np.exp(np.maximum(logs, -200))  # so that no mean is 0

    def derivatives(self, coef: Floats, counts: DeathCounts, observed: bool) -> Derivatives:
        """Return the negative log-likelihood, its gradient, and its Hessian or the expected one."""
        mu, size, n_terms = self.means(coef), len(coef), len(self.terms)
        objective, first, second = counts.derivatives(self.cells.deaths, mu)
        slopes = coef[self.places[[0, 2, 1, 4, 3][:n_terms]]]  # each factor's is its partner
        slopes[0] = 1
        products = slopes[:, None] * slopes * (second if observed else mu**2 / counts.variance(mu))
        for j in range(1, n_terms, 2) if observed else ():
            products[[j, j + 1], [j + 1, j]] += first
        hessian = np.bincount(self.pairs, products.ravel(), size**2).reshape(size, size)
        gradient = np.bincount(self.places.ravel(), (slopes * first).ravel(), size)
        return Derivatives(objective, np.asarray(gradient, float), np.asarray(hessian, float))

    def basis(self, coef: Floats) -> Floats:
        """Return the moves that keep each effect's mean and, at first, each response's size."""
        blocks = []
        for j, (term, levels) in enumerate(zip(self.terms, self.grid.levels, strict=True)):
            weight = self.n_cells[term]
            held = [0 * weight] if j == 0 else [coef[term]] if j % 2 else [weight]
            if self.is_flat and j > 2:
                held = [*np.eye(len(term))] if j == 3 else [weight, weight * (levels - levels[0])]
            blocks.append(
                np.eye(len(term))[:, weight > 0] @ null_space(np.array(held)[:, weight > 0])
            )
        return block_diag(*blocks)

    def standardised(self, coef: Floats) -> Floats:
        """Return the same rates, from effects of mean 0 and responses of mean square 1."""
        coef = coef.copy()
        for response, effect in zip(self.terms[1::2], self.terms[2::2], strict=True):
            scale = np.copysign(np.sqrt(np.mean(coef[response] ** 2)), coef[response].sum())
            centre = np.average(coef[effect], weights=self.n_cells[effect])
            coef[self.terms[0]] += coef[response] * centre
            coef[response], coef[effect] = coef[response] / scale, (coef[effect] - centre) * scale
        return coef * (self.n_cells > 0)

    def maximise(
        self, coef: Floats, counts: DeathCounts, n_restarts: int = _RESTARTS
    ) -> tuple[Floats, bool]:
        """Run Newton's method, renewing the basis now and then as the responses turn."""
        for _ in range(n_restarts):
            coef, converged = self._step_from(self.standardised(coef), counts)
            if converged:
                break
        return self.standardised(coef), converged

    def _step_from(self, coef: Floats, counts: DeathCounts) -> tuple[Floats, bool]:
        basis = self.basis(coef)

        def evaluate(move: Floats, observed: bool) -> Derivatives:
            objective, gradient, hessian = self.derivatives(coef + basis @ move, counts, observed)
            return Derivatives(objective, gradient @ basis, basis.T @ hessian @ basis)

        start, scale = np.zeros(basis.shape[1]), self.cells.deaths.sum() / 100
        found = newton.minimize(evaluate, start, lambda _, gain: gain < SETTLED, scale, _STEPS)
        return coef + basis @ found.coef, found.converged

    def starts(self) -> list[Floats]:
        """Return a guess, or the fit of the next simpler model in several guises."""
        cells, grid, (age, _, year) = self.cells, self.grid, self.places[:3]
        if not grid.has_cohorts:
            base = np.bincount(age, cells.deaths) / np.bincount(age, cells.exposure)
            expected = np.bincount(year, cells.exposure * base[age]) + 0.5
            period = np.log((np.bincount(year, cells.deaths) + 0.5) / expected)[self.terms[2]]
            return [np.r_[np.log(base), np.ones(len(base)), period + 1e-6 * np.arange(len(period))]]
        simpler = SurfaceLikelihood(LexisGrid(grid.ages, grid.years, not self.is_flat), cells, True)
        coef = simpler.maximise(simpler.starts()[0], DeathCounts())[0]
        if self.is_flat:
            return [np.r_[coef, np.ones(len(grid.ages)), np.zeros(len(self.terms[4]))]]
        # Peaks differ in how they split the trend. From the wrong side of one, the search climbs a
        # ridge on which the two trends grow for ever and cancel.
        seen = self.n_cells[self.terms[2]] > 0
        trend = np.polyfit(grid.years[seen], coef[self.terms[2]][seen], 1)[0]
        ages, _, years, _, born = (levels - levels.mean() for levels in grid.levels)
        move = trend * np.r_[ages, 0 * ages, -years, 0 * ages, born]
        return [coef + share * move for share in _SHARES]


def lay_out_surface(cells: DeathCells, cohort: bool | str) -> SurfaceLikelihood:
    """Return the likelihood of cells that can settle every parameter, or refuse them."""
    ages, years = np.unique(cells.age), np.unique(cells.year)
    if len(ages) < 2 or len(years) < _LEAST_YEARS or np.ptp(years) > _MOST_YEARS:
        raise ValueError(
            f"the model needs 2 ages and {_LEAST_YEARS} years, within {_MOST_YEARS} of each other, "
            f"but the rows have {len(ages)}, and {len(years)} from {years[0]} to {years[-1]}; "
            "check those columns, or use GeneralizedMakeham for a few years"
        )
    groups = {"age": cells.age, "year": cells.year, "year of birth": cells.year - cells.age}
    for name, level in list(groups.items())[: 3 if cohort else 2]:
        if len(empty := np.setdiff1d(level, level[cells.deaths > 0])):
            raise ValueError(
                f"there are no deaths for the {name} {listing(empty.tolist())}, whose rate then "
                "has no estimate above 0; leave those rows out"
            )
    grid = LexisGrid(ages, np.arange(years[0], years[-1] + 1), bool(cohort))
    likelihood = SurfaceLikelihood(grid, cells, cohort == "flat")
    # The rank at arbitrary values depends only on which cells there are.
    coef = np.random.default_rng(0).uniform(-1, 1, len(likelihood.n_cells))
    even = SurfaceLikelihood(
        grid, cells._replace(exposure=np.ones(len(cells.age))), cohort == "flat"
    )
    basis, hessian = even.basis(coef), even.derivatives(coef, DeathCounts(), False).hessian
    if (
        basis.shape[1] >= len(cells.age)
        or not linalg.independent_columns(basis.T @ hessian @ basis).all()
    ):
        raise ValueError(
            f"these {len(cells.age):,} cells cannot settle the model's {basis.shape[1]} "
            "parameters, as when an age is seen in only one year; add cells, or leave out such ages"
            + (" or the cohorts" if cohort else "")
        )
    return likelihood


def fit_surface(likelihood: SurfaceLikelihood, family: str) -> SurfaceFit:
    """Try the Poisson from each start, and go on from the best of those."""
    y, poisson = likelihood.cells.deaths, DeathCounts()
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        peaks = [likelihood.maximise(x, poisson, _TRIAL_RESTARTS) for x in likelihood.starts()]
        coef, converged = max(peaks, key=lambda x: poisson.log_pmf(y, likelihood.means(x[0])).sum())
        if not converged:
            coef, converged = likelihood.maximise(coef, poisson)

        def fit_means(counts: DeathCounts) -> Floats:
            nonlocal coef, converged
            coef, converged = likelihood.maximise(coef, counts)
            return likelihood.means(coef)

        counts, settled = fit_in_turn(family, y, likelihood.means(coef), fit_means)
    basis, hessian = likelihood.basis(coef), likelihood.derivatives(coef, counts, True).hessian
    if linalg.factorise(basis.T @ hessian @ basis) is None:
        hessian, converged = likelihood.derivatives(coef, counts, False).hessian, False
    # Where the likelihood rises for ever, it flattens as the means of some empty cells vanish.
    converged &= bool(likelihood.means(coef).min() > _VANISHED)
    hessian *= counts.information_kept(len(y), basis.shape[1])
    return SurfaceFit(coef, hessian, basis, likelihood.n_cells > 0, counts, converged and settled)
