"""The steps by which a reserve shift is fitted and tested."""

from typing import Any, Self

import numpy as np
import pandas as pd

from actml._design.messages import check_choice, check_count, count_of, listing
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.estimators._base import TableRegressor
from actml.estimators.reserving._linear import orthonormalise
from actml.estimators.reserving._reserve_shift.permutation import LinkScores, link_ratio_factor
from actml.estimators.reserving._reserve_shift.regression import (
    FORMS,
    JUMPS,
    Search,
    Terms,
    Trial,
    stack,
)
from actml.triangles._cells import Calendar, Cells

_MOST_BRANCHES = 12
_LEAST_USUAL_LINK = 0.8


class ShiftFitting(TableRegressor):
    """The part of `ReserveShiftRegressor` that fits, tests and predicts."""

    origin: Column
    age: Column
    exposure: Column | None
    shift: str | None
    n_recent: int | str
    branch_age: int | str
    n_resamples: int
    random_state: Any

    _allows_negative_y = True  # triangles are scored by R-squared

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the model, and test its shift.

        Parameters
        ----------
        X : table
            One row a cell of the triangle, in any order.
        y : array-like
            Cumulative reported or paid losses, all above zero.

        Returns
        -------
        self
            The fitted model.
        """
        self._check_arguments()
        table = Table(X)
        table.check_row_order(y=y)
        calendar = Calendar.learn(table, self.origin, self.age)
        exposure = None if self.exposure is None else table.resolve(self.exposure, "exposure")
        cells, fixed, offset, log_losses = _read_sorted(table, y, calendar, exposure)

        search = Search(cells, stack(fixed, len(cells)), self._candidates(cells))
        links = LinkScores.of(cells, log_losses)
        chosen = self._choose(search, links, log_losses - offset)

        self._remember_columns(table)
        self._calendar, self._exposure = calendar, exposure
        self._terms = chosen.terms
        self._store_choices(cells)
        self._store_estimates(cells, fixed, log_losses - offset)
        self._store_goodness(cells, fixed, offset, log_losses)
        self._store_size(cells, log_losses)
        self._store_tests(search, chosen, links, log_losses - offset)
        self.n_rows_, self.warnings_ = len(cells), self._notices(links, log_losses)
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return each cell's fitted cumulative loss.

        It is a median; multiply by `smearing_factor_` for a mean. Diagonals after the training
        data count as recent. The curve never levels off, so do not read a tail factor from it.

        Parameters
        ----------
        X : table
            Cells, with the origin, age and any exposure column.

        Returns
        -------
        ndarray of shape (rows,)
            In the unit of y.
        """
        table = self._table(X)
        cells = self._calendar.place(table)
        fixed = _fixed_columns(cells, _log_exposure(table, cells, self._exposure))
        offset = 0 if "log_exposure" in self._estimate else fixed.pop("log_exposure", 0)
        return np.exp(offset + self._combine(self._columns(cells, fixed), len(cells)))

    def _check_arguments(self) -> None:
        if self.shift is not None:
            check_choice("shift", self.shift, FORMS)
        for argument, value in (("n_recent", self.n_recent), ("branch_age", self.branch_age)):
            if isinstance(value, str):
                check_choice(argument, value, ("auto",))
            else:
                check_count(argument, value)
        check_count("n_resamples", self.n_resamples, least=19)

    def _candidates(self, cells: Cells) -> list[Terms]:
        dates = self._dates(np.unique(cells.diagonal)) if self.shift in JUMPS else [None]
        branches = self._branches(np.unique(cells.valuation))
        return [Terms(self.shift, branch, date) for branch in branches for date in dates]

    def _dates(self, diagonals: Integers) -> list[int | None]:
        """Return the diagonals at which the shift may start, the latest first."""
        if isinstance(self.n_recent, str) and len(diagonals) > 1:
            return [int(diagonal) for diagonal in diagonals[:1:-1]] or [int(diagonals[-1])]
        if isinstance(self.n_recent, str) or diagonals[-1] - self.n_recent < diagonals[0]:
            raise ValueError(
                f"n_recent={self.n_recent!r} leaves none of the triangle's "
                f"{count_of(len(diagonals), 'diagonal')} before the shift; lower it, or add "
                "earlier valuations"
            )
        return [int(diagonals[-1]) - self.n_recent + 1]

    def _branches(self, valuations: Integers) -> list[float]:
        """Return the valuations at which the early branch may end."""
        if not isinstance(self.branch_age, str):
            return [self.branch_age if self.branch_age < valuations[-1] else np.inf]
        inner = valuations[1:-2]  # two ages on each branch
        if len(inner) > _MOST_BRANCHES:
            places = np.geomspace(1, len(inner), _MOST_BRANCHES).round().astype(int)
            inner = inner[np.unique(places) - 1]
        return [int(valuation) for valuation in inner] or [np.inf]

    def _choose(self, search: Search, links: LinkScores, target: Floats) -> Trial:
        """Date the shift by the link ratios, which find it far more often than the fit does."""
        trials = list(search.trials(target[:, None]))
        if not trials:
            raise ValueError(
                f"{count_of(len(target), 'cell')} are too few to fit the development curve and "
                f"test shift={self.shift!r}; add origins or ages, or choose a simpler form"
            )
        date = links.likeliest_date([trial.terms for trial in trials])
        dated = [trial for trial in trials if trial.terms.first_recent == date]
        return min(dated, key=lambda trial: np.log(trial.variance[0]).round(9))

    def _store_choices(self, cells: Cells) -> None:
        terms, self._latest = self._terms, int(cells.diagonal.max())
        self.branch_age_ = int(min(terms.branch, cells.valuation.max()))
        first = terms.first_recent
        self.n_recent_ = None if first is None else self._latest - first + 1

    def _store_estimates(self, cells: Cells, fixed: dict[str, Floats], target: Floats) -> None:
        columns = pd.DataFrame(self._columns(cells, fixed))
        used = columns.loc[:, orthonormalise(columns.to_numpy())[1]]
        inverse = np.linalg.pinv(used.to_numpy())
        coef = inverse @ target
        self.df_residual_ = len(cells) - len(coef)
        self.sigma_ = float(np.linalg.norm(target - used @ coef) / np.sqrt(self.df_residual_))
        errors = self.sigma_ * np.linalg.norm(inverse, axis=1)
        self._estimate = pd.Series(coef, used.columns).reindex(columns.columns)
        self._std_error = pd.Series(errors, used.columns).reindex(columns.columns)
        self.intercept_, self.coef_ = float(coef[0]), self._estimate.fillna(0).to_numpy()[1:]
        self.trend_ = float(np.expm1(self._estimate["origin"]))

    def _store_goodness(
        self, cells: Cells, fixed: dict[str, Floats], offset: Floats, log_losses: Floats
    ) -> None:
        residuals = log_losses - offset - self._combine(self._columns(cells, fixed), len(cells))
        squares = max(float(residuals @ residuals), np.finfo(float).tiny)
        self.r_squared_ = 1 - squares / float(len(cells) * log_losses.var())
        self.durbin_watson_ = float((np.diff(residuals) ** 2).sum()) / squares
        self.smearing_factor_ = float(np.exp(residuals).mean())

    def _store_size(self, cells: Cells, log_losses: Floats) -> None:
        first = self._terms.first_recent
        self.link_ratio_factor_ = link_ratio_factor(cells, log_losses, first) if first else None
        earlier = cells.diagonal < (first or self._latest)
        factors, losses = self._restating_factors(cells)[earlier], np.exp(log_losses[earlier])
        self.shift_factor_ = float(np.average(factors, weights=losses))

    def _store_tests(
        self, search: Search, chosen: Trial, links: LinkScores, target: Floats
    ) -> None:
        self.f_statistic_: float | None = None
        self.shift_p_value_: float | None = None
        self.permutation_p_value_: float | None = None
        rng = np.random.default_rng(self.random_state)
        if self.shift is not None:
            self.f_statistic_ = float(chosen.f_statistic[0])
            self.shift_p_value_ = search.p_value(chosen, target, self.n_resamples, rng)
        # A drift in level moves every link ratio of an age alike, so they cannot show it.
        if self.shift not in (None, "level_trend"):
            self.permutation_p_value_ = links.p_value(search.candidates, self.n_resamples, rng)

    def _notices(self, links: LinkScores, log_losses: Floats) -> list[str]:
        notices = []
        steps = log_losses[links.end] - log_losses[links.start]
        if len(steps) and np.median(steps) < np.log(_LEAST_USUAL_LINK):
            notices.append(
                "losses mostly fall steeply with age, as if y were incremental; if it is, add it "
                "up with actml.triangles.cumulate, or --incremental"
            )
        if self._exposure is not None and "log_exposure" not in self._estimate:
            notices.append(
                f"exposure column {self._exposure!r} is constant or grows at a constant rate, so "
                "its power cannot be told from the trend; losses are taken as proportional to it"
            )
        if aliased := list(self._estimate.index[self._estimate.isna()]):
            notices.append(
                f"not estimable from these cells, and taken as 0: {listing(aliased)}; another "
                "branch_age or n_recent may leave enough cells on each side"
            )
        effect = self._effect(links.cells.valuation, links.cells.diagonal)
        if (self.permutation_p_value_ or 1) <= 0.05 and links.contradict(effect):
            notices.append(
                "the link ratios show a shift in the opposite direction to the regression's, so "
                "do not rely on the restated losses; the curve may fit badly, so try another "
                "branch_age or form of shift"
            )
        return notices

    def _columns(self, cells: Cells, fixed: dict[str, Floats]) -> dict[str, Floats]:
        shift = self._terms.shift(cells.valuation, cells.diagonal)
        return fixed | self._terms.curve(cells.valuation) | shift

    def _combine(self, columns: dict[str, Floats], n_rows: int) -> Floats:
        return stack(columns, n_rows) @ np.nan_to_num([self._estimate[name] for name in columns])

    def _effect(self, valuation: Integers, diagonal: Integers) -> Floats:
        return self._combine(self._terms.shift(valuation, diagonal), len(valuation))

    def _restating_factors(self, cells: Cells) -> Floats:
        today = self._effect(cells.valuation, np.full(len(cells), self._latest))
        return np.exp(today - self._effect(cells.valuation, cells.diagonal))


def logarithm(values: Floats, cells: Cells, what: str) -> Floats:
    """Return logarithms, or name the cells that have none."""
    if (faulty := values <= 0).any():
        raise ValueError(
            f"{what} is zero or negative in {cells.name(faulty)}, and a log model cannot take "
            "that; correct those cells or leave their rows out"
        )
    return np.log(values)


def _read_sorted(
    table: Table, y: Any, calendar: Calendar, exposure: str | None
) -> tuple[Cells, dict[str, Floats], Floats, Floats]:
    """Return the cells, their fixed columns, an offset and the log losses, in the paper's order."""
    cells = calendar.place(table)
    order = cells.by_age()
    cells, table, losses = cells.take(order), table.take(order), read_target(y, len(cells))[order]
    cells.refuse_duplicates()
    cells.check_zero_fill(losses)  # zeros that only earn a caution are refused next
    log_losses = logarithm(losses, cells, "y")
    if min(len(set(cells.origin)), len(set(cells.valuation))) < 2 or np.ptp(losses) == 0:
        raise ValueError(
            "the triangle has one origin, one age or one value throughout, so there is no trend "
            "or no development to fit; add more cells"
        )
    log_exposure = _log_exposure(table, cells, exposure)
    fixed, offset = _fixed_columns(cells, log_exposure), np.zeros(len(cells))
    if log_exposure is not None:
        cells.refuse_variation(np.exp(log_exposure), f"exposure column {exposure!r}")
        if not orthonormalise(stack(fixed, len(cells)))[1].all():
            offset = fixed.pop("log_exposure")
    return cells, fixed, offset, log_losses


def _log_exposure(table: Table, cells: Cells, name: str | None) -> Floats | None:
    if name is None:
        return None
    return logarithm(table.numbers(name, "exposure"), cells, f"exposure column {name!r}")


def _fixed_columns(cells: Cells, log_exposure: Floats | None) -> dict[str, Floats]:
    exposure = {} if log_exposure is None else {"log_exposure": log_exposure}
    return {"Intercept": np.ones(len(cells)), **exposure, "origin": cells.origin.astype(float)}
