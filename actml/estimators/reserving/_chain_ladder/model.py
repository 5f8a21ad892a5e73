"""The chain ladder, for one triangle or many."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, check_count, count_of, faulty_rows
from actml._design.table import Table
from actml._types import Column, Floats, Integers, Mask
from actml.estimators._base import TableRegressor, read_probabilities
from actml.estimators._summary import number_text, page, table_text
from actml.estimators.reserving._chain_ladder import bootstrap, checks, mack
from actml.estimators.reserving._chain_ladder.calibrated import Spread
from actml.estimators.reserving._chain_ladder.pattern import (
    CURVES,
    SOURCES,
    choose_links,
    links_of,
    select,
)
from actml.estimators.reserving._chain_ladder.stack import Stack, with_total
from actml.estimators.reserving._reserves import TOTAL
from actml.triangles._cells import Calendar
from actml.triangles._chain_ladder import divide

_FEWEST_RATIOS = 10  # those of five origins


class ChainLadder(TableRegressor):
    r"""The chain ladder, with Mack's errors, a bootstrap and a calibrated range.

    Each origin's latest value is multiplied by the factors of the ages still to come,

    .. math:: f_k = \sum_i C_{i,k+1} / \sum_i C_{i,k}.

    Zeros and falls count like any other value. Where the values at a link's start and end are all
    zero, the factor is taken as 1, with a warning.

    Parameters
    ----------
    origin : column, default="origin"
        Years, fiscal years such as "2020/21", quarters, dates or period numbers.
    age : column, default="age"
        Months, periods or valuation dates, evenly spaced. X has one row for each origin and age.
    segment : column or list of columns, optional
        Fit a triangle for each value, such as each line of each company. A segment that can have
        no reserve is refused in `segments_`, with a warning, and the others are kept.
    average : {"volume", "simple"}, default="volume"
        How link ratios are averaged.
    n_origins : int, optional
        Average only the latest so many ratios at each age.
    exclude : list of (origin, age), optional
        Link ratios to leave out, each by the cell at which it starts. Put a segment's labels
        first to leave it out of that segment alone.
    exclude_extremes : bool, default=False
        Leave out the highest and the lowest ratio at each age that has three or more.
    overrides : dict, optional
        Factors of your own, by the age at which the link starts, or by (segment, age).
    tail : float or {"exponential", "inverse_power"}, optional
        The factor from the last age to ultimate; or a curve, fitted to the logarithms of the
        factors' excess over 1 and run on for 100 origin periods. By default there is none.

    Attributes
    ----------
    segments_ : DataFrame or None
        One row a segment, with the cause of any `refusal` and the names of its `cautions`.
    n_rows_ : int
        The number of cells.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Mack (1993), "Distribution-free Calculation of the Standard Error of Chain Ladder Reserve
    Estimates", ASTIN Bulletin 23(2). England and Verrall (1999), "Analytic and Bootstrap Estimates
    of Prediction Errors in Claims Reserving", Insurance: Mathematics and Economics 25.

    Examples
    --------
    >>> cells = {"origin": [1, 1, 1, 2, 2, 3], "age": [1, 2, 3, 1, 2, 1]}
    >>> model = ChainLadder().fit(cells, [40, 100, 110, 60, 100, 50])
    >>> model.reserves()[["latest", "ultimate", "reserve"]]
            latest  ultimate  reserve
    origin
    1        110.0     110.0      0.0
    2        100.0     110.0     10.0
    3         50.0     110.0     60.0
    total    260.0     330.0     70.0
    """

    _allows_negative_y = True  # triangles are scored by R-squared

    def __init__(
        self,
        origin: Column = "origin",
        age: Column = "age",
        *,
        segment: Column | Iterable[Column] | None = None,
        average: str = "volume",
        n_origins: int | None = None,
        exclude: Iterable[Any] | None = None,
        exclude_extremes: bool = False,
        overrides: Mapping[Any, float] | None = None,
        tail: float | str | None = None,
    ) -> None:
        self.origin = origin
        self.age = age
        self.segment = segment
        self.average = average
        self.n_origins = n_origins
        self.exclude = exclude
        self.exclude_extremes = exclude_extremes
        self.overrides = overrides
        self.tail = tail

    def fit(self, X: Any, y: Any) -> Self:
        """Select the factors.

        Parameters
        ----------
        X : table
            One row a cell, in any order.
        y : array-like
            Cumulative paid or reported losses, or counts.

        Returns
        -------
        self
            The fitted model.
        """
        self._check_arguments()
        table = Table(X)
        table.check_row_order(y=y)
        calendar = Calendar.learn(table, self.origin, self.age, diagonals=False)
        stack, unread = Stack.read(table, y, calendar, self._segment_columns(table, calendar))
        used = choose_links(stack, self.exclude, self.n_origins, self.exclude_extremes)
        pattern = select(stack, used, self.average, self.overrides, self.tail)

        refusals = dict(sorted((checks.refusals(stack, pattern) | unread).items()))
        if len(refusals) == len(stack.values):
            opening = "" if stack.segments is None else "every segment is refused; in the first, "
            raise ValueError(opening + refusals[0])
        pattern.factor[list(refusals)] = np.nan
        cautions = list(checks.cautions(stack, pattern, ~np.isnan(pattern.factor[:, 0])))

        self._remember_columns(table)
        self._stack, self._pattern, self.n_rows_ = stack, pattern, table.n_rows
        self.segments_ = _segment_table(stack, refusals, cautions)
        self.warnings_ = _notices(stack, refusals, cautions)
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return each cell's expected cumulative value.

        An origin's latest value is carried forward by the factors, or back for an earlier cell.

        Parameters
        ----------
        X : table
            Cells. An age beyond the last one counts as ultimate. A new origin has nothing to
            develop, and is given the newest fitted origin's values, with a warning.

        Returns
        -------
        ndarray of shape (rows,)
            In the unit of y, and NaN in a segment that was refused.
        """
        table, stack = self._table(X), self._stack
        segment, row, column = self._place(table)
        if (unseen := (row < 0) | ~stack.present[segment, row]).any():
            Notice(
                "the origin was not in the training rows in ",
                faulty_rows(unseen, table.index),
                ", so the newest one that was stands for it; BornhuetterFerguson uses exposure",
            ).warn(stacklevel=2)
        newest = stack.present.cumsum(axis=1).argmax(axis=1)
        return self._expected()[segment, np.where(unseen, newest[segment], row), column]

    def factors(self) -> pd.DataFrame:
        """Return the selected factors.

        Returns
        -------
        DataFrame
            One row for the age at which each link starts; the last is the tail. The columns are
            `link_ratio`, `to_ultimate`, Mack's `sigma`, the factor's `std_error`, `n_ratios`, and
            its `source`: 'average', 'given', 'fitted', 'assumed' or 'none'.
        """
        check_is_fitted(self)
        stack, pattern = self._stack, self._pattern
        shown = stack.known.any(axis=1) | (pattern.source > 0)
        columns = {
            "link_ratio": pattern.factor,
            "to_ultimate": pattern.to_ultimate,
            "sigma": np.sqrt(pattern.sigma2),
            "std_error": np.sqrt(pattern.variance),
            "n_ratios": pattern.used.sum(axis=1),
            "source": np.array(SOURCES)[pattern.source],
        }
        segment, k = np.nonzero(shown & ~np.isnan(pattern.factor))
        rows = {name: values[segment, k] for name, values in columns.items()}
        return pd.DataFrame(rows, stack.index(segment, stack.ages[k]))

    def reserves(self) -> pd.DataFrame:
        """Return each origin's ultimate and reserve, with Mack's error.

        Mack's error is too small for a range: use `reserve_quantile`.

        Returns
        -------
        DataFrame
            One row an origin, and then 'total', for each segment. The columns are `latest`,
            `ultimate`, their difference `reserve`, and `rmse`, with its parts `process_error`
            and `parameter_error`. The errors are blank if no age has two link ratios, and all
            but `latest` are in a segment that was refused.
        """
        check_is_fitted(self)
        stack = self._stack
        latest = with_total(stack.latest)
        ultimate = with_total(self._pattern.project(stack)[..., -1])
        process, parameter = mack.variances(stack, self._pattern)
        columns = {"latest": latest, "ultimate": ultimate, "reserve": ultimate - latest}
        errors = {"rmse": process + parameter, "process_error": process}
        errors["parameter_error"] = parameter
        return stack.by_origin(columns | {name: np.sqrt(x) for name, x in errors.items()})

    def reserve_quantile(
        self,
        q: Any,
        method: str = "calibrated",
        *,
        by_origin: bool = False,
        n_draws: int = 10_000,
        random_state: Any = 0,
    ) -> Any:
        """Return quantiles of what is still to come.

        Parameters
        ----------
        q : float or list of floats
            Probabilities, such as [0.05, 0.95] for a 90% range.
        method : {"calibrated", "mack", "bootstrap"}, default="calibrated"
            The calibrated range was fitted to how US Schedule P triangles ran off. Mack's is a
            lognormal with his error, or a normal if the reserve is not positive. It and the
            bootstrap's are far too narrow on those triangles.
        by_origin : bool, default=False
            Give each origin's quantiles as well as the total's. They do not add up.
        n_draws, random_state
            As in `bootstrap`, for that method.

        Returns
        -------
        float, ndarray or DataFrame
            The total's quantiles, in the shape of q. With `by_origin` or with segments, a table
            with one column for each probability. Each segment stands alone: the sum of their
            quantiles would suppose that they all go wrong together.
        """
        check_is_fitted(self)
        check_choice("method", method, ("calibrated", "mack", "bootstrap"))
        stack, pattern, levels = self._stack, self._pattern, np.atleast_1d(read_probabilities(q))
        if method == "calibrated":
            found = Spread.of(stack, pattern).quantiles(levels)
        elif method == "mack":
            reserve = with_total(pattern.project(stack)[..., -1] - stack.latest)
            found = mack.quantiles(
                reserve, np.sqrt(np.add(*mack.variances(stack, pattern))), levels
            )
        else:
            draws = self._draws(n_draws, random_state)
            found = np.array([np.quantile(x, levels, axis=1).T for x in draws])
        self._check_spread(found[:, -1, 0], method)
        self._warn_of(
            (links_of(stack)[0] != 0).sum(axis=(1, 2)) < _FEWEST_RATIOS,
            f"the range rests on fewer than {_FEWEST_RATIOS} link ratios, and such ranges have "
            "proved too narrow; widen it by judgement, or pool the triangle with others",
        )
        if by_origin:
            return stack.by_origin(dict(zip(levels, np.moveaxis(found, 2, 0), strict=True)))
        if stack.segments is not None:
            return pd.DataFrame(found[:, -1], stack.segments, levels)
        return found[0, -1] if np.ndim(q) else float(found[0, -1, 0])

    def bootstrap(self, n_draws: int = 10_000, *, random_state: Any = 0) -> pd.DataFrame:
        """Return draws of the reserve from the over-dispersed Poisson bootstrap.

        Pearson residuals, scaled for the degrees of freedom, are resampled to give the factors'
        error; the payments are then drawn from gamma distributions. The draws are centred near
        the selected factors, whatever those are. Segments are drawn independently.

        Parameters
        ----------
        n_draws : int, default=10_000
            The number of draws.
        random_state : int, Generator or None, default=0
            The seed.

        Returns
        -------
        DataFrame
            One row a draw, and one column for each row of `reserves`.
        """
        check_is_fitted(self)
        stack, draws = self._stack, list(self._draws(n_draws, random_state))
        self._check_spread(np.array([x[-1, 0] for x in draws]), "bootstrap")
        lower, upper = np.array([np.quantile(x[-1], [0.025, 0.975]) for x in draws]).T
        self._warn_of(
            np.array([x[-1].std() for x in draws]) > (upper - lower) * (1 + 1e-9) + 1e-9,
            "a few draws are huge, since resampled losses can add up to nearly zero at a link's "
            "start; use the draws' quantiles, and not their mean or standard deviation",
        )
        shown = [x[np.r_[own, True]] for x, own in zip(draws, stack.present, strict=True)]
        return pd.DataFrame(np.concatenate(shown).T, columns=stack.by_origin({}).index)

    def outliers(self, *, least_effect: float = 0.02) -> pd.DataFrame:
        """Return the link ratios that are far from the others of their age and move the reserve.

        Far is over 6 of the others' standard deviations. This is a list of cells to check, and no
        test: real development has such jumps.

        Parameters
        ----------
        least_effect : float, default=0.02
            The smallest effect to list, as a share of the origins' reserves, all taken as positive.
            A ratio over 5 times the others' mean is listed anyway, since it widens the range.

        Returns
        -------
        DataFrame
            By origin and starting age, the largest effect first: the `link_ratio`, the mean of
            the `others`, its `distance` from that in their standard deviations, and the `effect`
            on the total reserve of taking it alone out of its factor. Only ratios that were
            averaged are listed. Pass the index as `exclude` to drop them.
        """
        check_is_fitted(self)
        stack, least = self._stack, number("least_effect", least_effect, "probability")
        listed, columns = checks.outlying(stack, self._pattern, least)
        segment, row, k = np.nonzero(listed)
        index = stack.index(segment, stack.origins[row], stack.ages[k])
        table = pd.DataFrame({name: values[listed] for name, values in columns.items()}, index)
        return table.iloc[np.lexsort((-table["effect"].abs(), segment))]

    def summary(self) -> str:
        """Return a page of text with the reserve, its range and the factors.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.
        """
        reserves = self.reserves()[["latest", "ultimate", "reserve", "rmse"]]
        ranges = Spread.of(self._stack, self._pattern).quantiles(np.array([0.05, 0.95]))
        shown = self._stack.by_origin({"5%": ranges[..., 0], "95%": ranges[..., 1]})
        reserves[["5%", "95%"]] = shown.to_numpy()
        facts = {"Cells": f"{self.n_rows_:,}"}
        if self.segments_ is None:
            facts["Reserve"] = number_text(reserves.loc[TOTAL, "reserve"])
            tables = [table_text(reserves), table_text(self.factors())]
        else:
            refused = (self.segments_["refusal"] != "").sum()
            facts["Segments"] = f"{len(self.segments_):,}, of which {refused:,} refused"
            tables = [table_text(reserves.xs(TOTAL, level=-1))]
        title = f"ChainLadder: {'volume-weighted' if self._pattern.power else 'simple'} averages"
        note = "rmse is Mack's error. 5% and 95% are the ends of the calibrated range."
        return page(title, facts, tables, self.warnings_, note)

    def __actml_inputs__(self) -> Inputs:
        stack = self._stack
        names = [] if stack.segments is None else stack.segments.names
        levels = {name: {key[j] for key in stack.segment_keys()} for j, name in enumerate(names)}
        return Inputs(levels=levels, periods=stack.calendar.columns)

    def _check_arguments(self) -> None:
        check_choice("average", self.average, ("volume", "simple"))
        if self.n_origins is not None:
            check_count("n_origins", self.n_origins)
        if isinstance(self.tail, str):
            check_choice("tail", self.tail, CURVES)
        elif self.tail is not None:
            number("tail", self.tail, "positive")
        if not isinstance(self.overrides, Mapping | None):
            raise ValueError(
                f"overrides must map ages to factors, such as {{12: 1.8}}, "
                f"not {self.overrides!r:.60}"
            )

    def _segment_columns(self, table: Table, calendar: Calendar) -> list[str]:
        given = [self.segment] if isinstance(self.segment, str | int) else self.segment
        names = [table.resolve(column, "segment") for column in (() if given is None else given)]
        if len({*names, *calendar.columns}) < len(names) + 2:
            raise ValueError("segment repeats a column, or names the origin or age; take it out")
        return names

    def _place(self, table: Table) -> tuple[Integers, Integers, Integers]:
        """Return each row's segment, origin (-1 if new) and age (one past the last if later)."""
        stack = self._stack
        cells = stack.calendar.place(table)
        column = np.searchsorted(stack.valuations, cells.valuation)
        beyond = cells.valuation > stack.valuations[-1]
        if (unseen := ~beyond & ~np.isin(cells.valuation, stack.valuations)).any():
            raise ValueError(
                f"the training rows have no age like that of {cells.name(unseen)}; drop those rows"
            )
        row = pd.Index(stack.origin_numbers).get_indexer(cells.origin)
        return stack.find_segments(table), row, column

    def _expected(self) -> Floats:
        """Return every cell's expected value, and the ultimate after the last age."""
        stack, factor = self._stack, self._pattern.factor
        expected, last = self._pattern.project(stack), stack.last
        for k in reversed(range(len(stack.ages))):
            # Nothing can be carried back through a factor of 0, so the cell stands for itself.
            own, link = np.nan_to_num(stack.values[..., k]), factor[:, k, None]
            back = np.where(link == 0, own, divide(expected[..., k + 1], link))
            expected[..., k] = np.where(k < last, back, expected[..., k])
        return expected + 0 * factor[:, :1, None]

    def _draws(self, n_draws: int, random_state: Any) -> Iterable[Floats]:
        """Yield each segment's draws, for each origin and then the total."""
        check_count("n_draws", n_draws)
        rng = np.random.default_rng(random_state)
        for s, refused in enumerate(np.isnan(self._pattern.factor[:, 0])):
            if refused:
                yield np.full((len(self._stack.origins) + 1, n_draws), np.nan)
            else:
                draws = bootstrap.draw(self._stack.take([s]), self._pattern.take([s]), n_draws, rng)
                yield with_total(draws[None])[0]

    def _check_spread(self, totals: Floats, method: str) -> None:
        """Refuse a range that the triangle is too small to give, or warn of such segments."""
        fault = (
            f"there are too few link ratios to show their spread, so method={method!r} has no "
            "range; add origins, or pool the triangle with others"
        )
        if self._stack.segments is None and np.isnan(totals[0]):
            raise ValueError(fault)
        self._warn_of(np.isnan(totals), fault, stacklevel=4)

    def _warn_of(self, touches: Mask, text: str, stacklevel: int = 3) -> None:
        stack = self._stack
        if (touched := np.flatnonzero(touches & ~np.isnan(self._pattern.factor[:, 0]))).size:
            opening = "" if stack.segments is None else f"in {which_segments(stack, touched)}, "
            Notice(opening + text).warn(stacklevel)


def _segment_table(
    stack: Stack, refusals: dict[int, str], cautions: list[checks.Caution]
) -> pd.DataFrame | None:
    if stack.segments is None:
        return None
    rows = [
        (refusals.get(s, ""), ", ".join(each.name for each in cautions if each.touches[s]))
        for s in range(len(stack.values))
    ]
    return pd.DataFrame(rows, stack.segments, ["refusal", "cautions"])


def _notices(stack: Stack, refusals: dict[int, str], cautions: list[checks.Caution]) -> list[str]:
    """Return one notice for each kind of doubt, in the words of the first segment that has it."""
    if stack.segments is None:
        return [each.message(0) for each in cautions]
    notices = []
    if refusals:
        notices.append(
            f"no reserve for {which_segments(stack, list(refusals))}: "
            f"{refusals[min(refusals)]}; segments_ gives each cause"
        )
    for each in cautions:
        touched = np.flatnonzero(each.touches)
        notices.append(
            f"{each.name} in {which_segments(stack, touched)}: {each.message(touched[0])}"
        )
    return notices


def which_segments(stack: Stack, segments: Any) -> str:
    """Return '3 segments (first: motor)'."""
    first = ", ".join(stack.take(segments[:1]).segment_keys()[0])
    return f"{count_of(len(segments), 'segment')} (first: {first})"
