"""One distribution for unpaid claims and next period's losses."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from actml._arguments import check_rate, number, numbers
from actml._design.inputs import Inputs
from actml._design.messages import check_choice, check_count
from actml._design.table import Table
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor
from actml.estimators._summary import page, table_text
from actml.estimators.reserving._bornhuetter_ferguson import doubt_loss_ratios
from actml.estimators.reserving._chain_ladder import ChainLadder
from actml.estimators.reserving._chain_ladder.stack import TOTAL, Stack, with_total
from actml.estimators.reserving._structural import dependence
from actml.estimators.reserving._structural.line import Line, Links, LossRatios, blend
from actml.exceptions import DataWarning

_METHODS = "chain_ladder", "bornhuetter_ferguson", "loss_ratio"
_PARTS = "reserve", "pricing", TOTAL
_BATCH = 500  # trials at a time


class StructuralRiskModel(TableRegressor):
    r"""Reserve and pricing risk together, with inflation taken out and put back.

    Each past payment is divided by :math:`J_{accident}^\alpha J_{payment}^{1 - \alpha}`, where
    :math:`J` is the price index over one that grows steadily, and is 1 at the valuation. What is
    left develops by lognormal link ratios. The next origin's loss ratio follows from the two
    before it in the same trial,

    .. math:: L_a = [L_{a-1} + m (L - L_{a-1}) + b (L_{a-1} - L_{a-2})] \, \varepsilon,

    and future payments are multiplied by the trial's own :math:`J`.

    **Its range for the reserve is too narrow on real triangles.** Use it for how risks compare and
    combine, and `ChainLadder.reserve_quantile` for their size.

    Parameters
    ----------
    development : ChainLadder, optional
        Names the origin and age, and selects the factors. Its segments are the lines of business.
        Origins and ages must be periods of one length, and every rate is for one such period.
    premium : column, default="premium"
        The origin's premium, repeated at every age.
    reported : column, optional
        Cumulative reported losses, from which the ultimates are then projected. The overrides and
        tail of `development` apply to them, and payments only set the timing.
    index : column, optional
        The price index of the period in which the cell was paid. Without it nothing is taken out,
        and there is no inflation risk unless `simulate` is given paths.
    expected_inflation : float or dict, optional
        The steady rate, such as 0.025, or one for each line. The default is the index's average.
    alpha : float, default=0.5
        How far costs are fixed at the accident's date (1) rather than the payment's (0).
    methods : list of str, optional
        For the latest origins, oldest first: "chain_ladder", "bornhuetter_ferguson" or
        "loss_ratio". Earlier ones take the chain ladder, and there must be three of them.
    mean_reversion, momentum : float, default=0.3 and 0.2
        :math:`m` and :math:`b`. Like `alpha`, they are judgments, and the paper gives no values.
    loss_ratio : float or dict, optional
        The long-run :math:`L`. The default is that of the chain ladder's origins together.
    next_premium : float or dict, optional
        The premium of the next origin. The default is the latest one's.

    Attributes
    ----------
    development_ : ChainLadder
        Fitted on the triangle at steady inflation.
    expected_inflation_ : Series
        By line; blank where neither it nor an index was given.
    correlation_ : DataFrame
        Of the ranks of the lines' past link ratios, which ties their draws together.
    n_rows_ : int
        The number of cells.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Gault, Llaguno and Lowe (2010), "A Structural Simulation Model for Measuring General Insurance
    Risk", CAS E-Forum, Summer.

    Examples
    --------
    >>> cells = {"origin": [1, 1, 1, 2, 2, 3], "age": [1, 2, 3, 1, 2, 1], "premium": [200] * 6}
    >>> model = StructuralRiskModel().fit(cells, [40, 100, 110, 60, 100, 60])
    >>> model.estimate().round(1).to_dict()
    {'reserve': 82.0, 'pricing': 132.0, 'total': 214.0}
    """

    _allows_negative_y = True  # triangles are scored by R-squared

    def __init__(
        self,
        development: ChainLadder | None = None,
        *,
        premium: Column = "premium",
        reported: Column | None = None,
        index: Column | None = None,
        expected_inflation: float | Mapping[Any, float] | None = None,
        alpha: float = 0.5,
        methods: Sequence[str] | None = None,
        mean_reversion: float = 0.3,
        momentum: float = 0.2,
        loss_ratio: float | Mapping[Any, float] | None = None,
        next_premium: float | Mapping[Any, float] | None = None,
    ) -> None:
        self.development = development
        self.premium = premium
        self.reported = reported
        self.index = index
        self.expected_inflation = expected_inflation
        self.alpha = alpha
        self.methods = methods
        self.mean_reversion = mean_reversion
        self.momentum = momentum
        self.loss_ratio = loss_ratio
        self.next_premium = next_premium

    def fit(self, X: Any, y: Any) -> Self:
        """Take inflation out, and fit the link ratios and the loss ratios.

        Parameters
        ----------
        X : table
            One row a cell, in any order. Each line has the same cells, with no holes.
        y : array-like
            Cumulative paid losses.

        Returns
        -------
        self
            The fitted model.
        """
        self._check_arguments()
        table, template = Table(X), self.development or ChainLadder()
        table.check_row_order(y=y)
        plain = clone(template).set_params(overrides=None, tail=None)
        actual = _fit(clone(plain if self.reported is not None else template), table, y)
        stack, place = actual._stack, actual._place(table)
        _check_shape(stack)

        rates, errors, index = self._read_inflation(table, stack, place)
        excess = blend(index[..., :1], index, self.alpha)
        steady = (np.diff(stack.values, prepend=0) / excess).cumsum(axis=2)[place]
        paid = losses = _fit(clone(actual), table, steady)
        fitted = np.zeros(excess.shape)
        fitted[place] = paid.predict(table)
        fitted = (np.diff(fitted, prepend=0) * excess).cumsum(axis=2)
        if self.reported is not None:
            case = table.numbers(self.reported, "reported") - stack.values[place]
            losses = _fit(clone(template), table, steady + case)
        premium = self._read_premium(table, stack, place)
        lines = [
            self._line(s, paid, losses, premium[s], index[s, :, 0], rates[s], errors[s])
            for s in range(len(premium))
        ]

        self._remember_columns(table)
        self.development_, self._lines, self._paid = losses, lines, stack
        self._fitted = fitted
        names = pd.Index(_line_names(stack), name="line")
        self.expected_inflation_ = pd.Series(rates, names)
        self.correlation_ = pd.DataFrame(
            dependence.rank_correlation(losses._stack.values), names, names
        )
        self.n_rows_ = table.n_rows
        self.warnings_ = [*self._doubts(table, place, premium), *losses.warnings_]
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return each cell's expected cumulative payments.

        An origin's latest value is carried forward. An earlier cell has its fitted value, with the
        inflation of the time.

        Parameters
        ----------
        X : table
            Cells. Any later origin is taken to be like the next one, and an age beyond the last one
            counts as ultimate.

        Returns
        -------
        ndarray of shape (rows,)
            In the unit of y.
        """
        table, stack = self._table(X), self._paid
        segment, row, column = self.development_._place(table)
        cells = stack.calendar.place(table)
        if (before := cells.origin < stack.origin_numbers[0]).any():
            raise ValueError(f"the triangle starts after {cells.name(before)}; drop those rows")
        # A new origin's row is -1, which is where each line keeps the next origin.
        future = np.array([line.expected() for line in self._lines]).cumsum(axis=2)
        later = (row >= 0) * stack.latest[segment, row] + future[segment, row, column]
        last = stack.last[segment, row]
        earlier = self._fitted[segment, row, np.minimum(column, last)]
        return np.where((row >= 0) & (column < last), earlier, later)

    def reserves(self) -> pd.DataFrame:
        """Return each origin's ultimate and unpaid amount, undiscounted.

        Returns
        -------
        DataFrame
            One row an origin, and then 'total', for each line. The columns are the `latest` paid,
            `ultimate`, `reserve`, and `rmse` from 5,000 trials of the run-off.
        """
        check_is_fitted(self)
        latest = with_total(self._paid.latest)
        reserve = with_total(np.array([x.expected()[:-1].sum(axis=1) for x in self._lines]))
        trials = [x[:, :, :-1].sum(axis=3).swapaxes(1, 2) for x in self._trials(5000)]
        rmse = np.sqrt(((with_total(np.dstack(trials)) - reserve[..., None]) ** 2).mean(axis=2))
        columns = {"latest": latest, "ultimate": latest + reserve, "reserve": reserve, "rmse": rmse}
        return self._paid.by_origin(columns)

    def estimate(self, *, discount: float = 0) -> pd.Series:
        """Return today's estimate of each figure that `simulate` draws.

        Parameters
        ----------
        discount : float, default=0
            As in `simulate`.

        Returns
        -------
        Series
            Labelled like the columns of `simulate`. A draw above it is adverse.
        """
        check_is_fitted(self)
        payments = np.array([line.expected() for line in self._lines])[:, None]
        return self._values(payments, discount).iloc[0].rename(None)

    def simulate(
        self,
        n_draws: int = 10_000,
        *,
        horizon: str = "runoff",
        noise: str = "both",
        inflation_paths: Any = None,
        discount: float = 0,
        calendar_correlation: float = 0,
        beta: float = 0.8,
        credibility: float | None = None,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Return draws of the unpaid claims, of the next origin's losses, and of their sum.

        Parameters
        ----------
        n_draws : int, default=10_000
            The number of trials.
        horizon : {"runoff", "one_year"}, default="runoff"
            What is finally paid; or one year's payments and the estimate at its end. The second
            needs annual origins.
        noise : {"both", "development", "inflation"}, default="both"
            The sources of risk to include. Development includes that of the loss ratios.
        inflation_paths : array or dict of arrays, optional
            Future rates, for all lines or for each: a row for each trial or one for all, and a
            column for each period, the last of which carries on. By default they are an
            autoregression about the expected rate, with a persistence of 0.5 and the index's own
            standard deviation. The lines share its shocks.
        discount : float, default=0
            The rate of interest. Payments fall in the middle of their periods.
        calendar_correlation : float, default=0
            Of the link ratios on one future diagonal.
        beta : float, default=0.8
            Over one year, the weight that expected inflation keeps against the year's own.
        credibility : float, optional
            Over one year, the weight of a new link ratio in its factor. The default is 1 / (n + 1),
            where the factor has n ratios now.
        random_state : int, Generator or None, default=0
            The seed.

        Returns
        -------
        DataFrame
            One row a trial, with `reserve`, `pricing` and `total`. With several lines, the columns
            have those under each line and under 'total'.
        """
        check_is_fitted(self)
        check_count("n_draws", n_draws)
        check_choice("horizon", horizon, ("runoff", "one_year"))
        check_choice("noise", noise, ("both", "development", "inflation"))
        number("calendar_correlation", calendar_correlation, "probability")
        number("beta", beta, "probability")
        number("credibility", credibility or 0, "probability")
        calendar = self._paid.calendar
        if horizon == "one_year" and calendar.dated and calendar.origin_step != 12:
            raise ValueError("horizon='one_year' draws one diagonal; fit on annual origins")
        if noise == "development" and inflation_paths is not None:
            raise ValueError("noise='development' holds inflation steady; leave out the paths")
        update = (beta, credibility) if horizon == "one_year" else None
        trials = self._trials(
            n_draws, noise, inflation_paths, calendar_correlation, update, random_state
        )
        return pd.concat([self._values(x, discount) for x in trials], ignore_index=True)

    def summary(self) -> str:
        """Return a page of text with the estimates, and the 99th percentiles by source of risk.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.
        """
        table, both = self.estimate().to_frame("estimate"), self.simulate(5000)
        table["99%"] = both.quantile(0.99)
        facts = {"Cells": f"{self.n_rows_:,}", "Inflation": "no index, so no risk from it"}
        if any(line.inflation_error for line in self._lines):
            facts["Inflation"] = (
                ", ".join(f"{x:.1%}" for x in self.expected_inflation_) + " expected"
            )
            for noise in ("development", "inflation"):
                table[f"99%, {noise} alone"] = self.simulate(5000, noise=noise).quantile(0.99)
        if (whole := both.iloc[:, -3:-1]).std().all():
            facts["Correlation"] = f"{whole.corr().iloc[0, 1]:.2f} of reserve and pricing risk"
        note = (
            "This range is too narrow: on US Schedule P, far more reserves fell outside it than it "
            "claims. Size the reserve's risk with ChainLadder's calibrated range."
        )
        title = "StructuralRiskModel: run-off, undiscounted"
        return page(title, facts, [table_text(table)], self.warnings_, note)

    def __actml_inputs__(self) -> Inputs:
        return self.development_.__actml_inputs__()

    def _check_arguments(self) -> None:
        if not isinstance(self.development, ChainLadder | None):
            raise ValueError(f"development must be a ChainLadder, not {self.development!r:.60}")
        for name in ("alpha", "mean_reversion", "momentum"):
            number(name, getattr(self, name), "probability")
        if isinstance(self.methods, str):
            raise ValueError(f"methods must be a list, one for each origin: [{self.methods!r}]")
        for method in self.methods or ():
            check_choice("methods", method, _METHODS)

    def _doubts(self, table: Table, place: Any, premium: Floats) -> list[str]:
        """Return notices of inputs that seem to be in another unit, or to be something else."""
        stack, notices = self._paid, []
        if self.reported is not None:
            latest = place[2] == stack.last[place[:2]]
            reported = np.bincount(place[0], latest * table.numbers(self.reported, "reported"))
            if (reported < 0.9 * stack.latest.sum(axis=1)).any():
                notices.append(
                    f"reported column {self.reported!r} is below the paid losses; it must hold "
                    "them and the case reserves together, in the unit of y"
                )
        if self.index is not None:
            index = np.zeros((len(premium), stack.diagonals[place[1:]].max()))
            index[place[0], stack.diagonals[place[1:]] - 1] = table.numbers(self.index, "index")
            if ((index.max(axis=1) < 20) & ((np.diff(index) < 0).mean(axis=1) > 0.25)).any():
                notices.append(
                    f"index column {self.index!r} often falls, as if it held each period's rate; "
                    "if so, give the level of prices, which is the product of 1 + those rates"
                )
        if self.loss_ratio is not None:
            given = np.array([line.loss_ratios.long_run for line in self._lines])
            ultimate = self.development_._pattern.project(self.development_._stack)[..., -1]
            notices += doubt_loss_ratios(stack, given, ultimate.sum(1) / premium[:, :-1].sum(1))
        return notices

    def _read_inflation(self, table: Table, stack: Stack, place: Any) -> tuple[Any, Floats, Floats]:
        """Return each line's expected rate and its spread, and each cell's J."""
        given = _by_line("expected_inflation", self.expected_inflation, stack)
        for rate in filter(None, given):
            check_rate("expected_inflation", rate)
        rates = np.array(given, float)
        if self.index is None:
            return rates, np.zeros(len(rates)), np.ones(stack.values.shape)
        what = f"index column {self.index!r}"
        values = numbers(what, table.numbers(self.index, "index"), "positive")
        segment, period = place[0], stack.diagonals[place[1:]] - 1
        index = np.ones((len(rates), period.max() + 1))
        index[segment, period] = values
        if not np.allclose(index[segment, period], values, rtol=1e-6, atol=0):
            raise ValueError(
                f"{what} differs within a diagonal; give each cell the index of the period in "
                "which it was paid, as a level such as 104.2"
            )
        growth = index[:, 1:] / index[:, :-1]
        if (np.abs(np.log(growth)) > np.log(2)).any():
            raise ValueError(f"{what} halves or doubles in a period; give levels, and not rates")
        rates = np.where(np.isnan(rates), np.exp(np.log(growth).mean(axis=1)) - 1, rates)
        excess = index / index[:, -1:] * (1 + rates[:, None]) ** np.arange(index.shape[1])[::-1]
        by_cell = excess[:, np.minimum(stack.diagonals, index.shape[1]) - 1]
        return rates, growth.std(axis=1, ddof=1), by_cell

    def _read_premium(self, table: Table, stack: Stack, place: Any) -> Floats:
        """Return each line's premium by origin, with the next origin's."""
        values, what = table.numbers(self.premium, "premium"), f"premium column {self.premium!r}"
        premium = np.zeros(stack.latest.shape)
        premium[place[:2]] = values
        if (faulty := (values <= 0) | ~np.isclose(premium[place[:2]], values, 1e-9, 0)).any():
            raise ValueError(
                f"{what} is not above 0, or changes with age, in "
                f"{stack.calendar.place(table).name(faulty)}; give each origin one premium"
            )
        given = zip(_by_line("next_premium", self.next_premium, stack), premium[:, -1], strict=True)
        following = [
            own if x is None else number("next_premium", x, "not negative") for x, own in given
        ]
        return np.c_[premium, following]

    def _line(
        self,
        s: int,
        paid: ChainLadder,
        losses: ChainLadder,
        premium: Floats,
        accident_index: Floats,
        inflation: float,
        inflation_error: float,
    ) -> Line:
        """Gather one line. The loss ratios' error is that of the chain ladder's origins alone."""
        stack, chosen = losses._stack, list(self.methods or ())
        if len(stack.origins) - len(chosen) < 3:
            raise ValueError(
                "the three oldest origins must take the chain ladder, to show how far loss ratios "
                "stray; shorten methods, or add origins"
            )
        methods = ["chain_ladder"] * (len(stack.origins) - len(chosen)) + chosen
        own = np.array(methods) == "chain_ladder"
        ultimate = stack.latest[s] * losses._pattern.to_ultimate[s, stack.last[s]]
        long_run = _by_line("loss_ratio", self.loss_ratio, stack)[s]
        if long_run is None:
            long_run = ultimate[own].sum() / premium[:-1][own].sum()
        judged = float(self.mean_reversion), float(self.momentum)
        rule = LossRatios(number("loss_ratio", long_run, "positive"), *judged, 0.0)
        ratio = ultimate / premium[:-1]
        misses = (ratio[2:] / rule.expected(ratio[:-2], ratio[1:-1]) - 1)[
            own[2:] & own[1:-1] & own[:-2]
        ]
        return Line(
            _links(paid, s),
            _links(losses, s),
            stack.last[s],
            premium,
            [*methods, "loss_ratio"],
            replace(rule, variance=float(np.mean(misses**2))),
            accident_index,
            float(self.alpha),
            float(np.nan_to_num(inflation)),
            float(inflation_error),
        )

    def _trials(
        self,
        n_draws: int,
        noise: str = "both",
        paths: Any = None,
        calendar_correlation: float = 0,
        update: tuple[float, float | None] | None = None,
        random_state: Any = 0,
    ) -> Iterator[Floats]:
        """Yield batches of payments, by line, trial, origin and age."""
        rng, periods = np.random.default_rng(random_state), self._lines[0].periods
        surprises = dependence.draw_surprises(rng, n_draws, periods.max()) * (
            noise != "development"
        )
        rates = [line.inflation + line.inflation_error * surprises for line in self._lines]
        if paths is not None:
            if self.expected_inflation_.isna().any():
                raise ValueError(
                    "inflation_paths count from the inflation that the triangle already has; fit "
                    "with an index, or with that rate as expected_inflation"
                )
            given = _by_line("inflation_paths", paths, self._paid)
            rates = [_read_paths(own, surprises.shape) for own in given]
        lines = self._lines if noise != "inflation" else [_without_noise(x) for x in self._lines]
        for start in range(0, n_draws, _BATCH):
            size, between = min(_BATCH, n_draws - start), self.correlation_.to_numpy()
            shocks = dependence.draw_shocks(rng, size, periods, between, calendar_correlation)
            batch = zip(lines, shocks, (x[start : start + size] for x in rates), strict=True)
            if update is None:
                yield np.array([line.run_off(drawn, path) for line, drawn, path in batch])
            else:
                yield np.array(
                    [line.one_period(drawn, path, *update) for line, drawn, path in batch]
                )

    def _values(self, payments: Floats, discount: float) -> pd.DataFrame:
        check_rate("discount", discount)
        value = (payments * (1.0 + discount) ** (0.5 - self._lines[0].periods)).sum(axis=3)
        parts = np.dstack([value[..., :-1].sum(axis=2), value[..., -1], value.sum(axis=2)])
        if self._paid.segments is None:
            return pd.DataFrame(parts[0], columns=_PARTS)
        columns = pd.MultiIndex.from_product([[*self.correlation_.index, TOTAL], _PARTS])
        return pd.DataFrame(np.hstack([*parts, parts.sum(axis=0)]), columns=columns)


def _fit(ladder: ChainLadder, table: Table, y: Any) -> ChainLadder:
    """Fit quietly. Lines are drawn together, so one that is refused refuses all."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        ladder.fit(table, y)
    if ladder.segments_ is not None:
        for name, cause in zip(
            _line_names(ladder._stack), ladder.segments_["refusal"], strict=True
        ):
            if cause:
                raise ValueError(f"in line {name!r}, {cause}")
    return ladder


def _check_shape(stack: Stack) -> None:
    if stack.calendar.origin_stride != stack.calendar.age_stride:
        raise ValueError("origins and ages are periods of different lengths; make them the same")
    whole = stack.diagonals <= stack.diagonals[stack.known.any(axis=0)].max()
    is_unbroken = (
        np.ptp(stack.origin_numbers) < len(whole) and stack.valuations[-1] == whole.shape[1]
    )
    if (missing := (whole & ~stack.known).any(axis=0)).any() or not is_unbroken:
        what = stack.name(missing) if missing.any() else "a whole origin or age"
        raise ValueError(
            f"a triangle lacks {what}, and taking inflation out needs every payment; add what is "
            "missing, or drop the origins up to there from every line"
        )
    if stack.last[0, -1] > 0:
        raise ValueError(
            "the latest origin is past its first age, so the next one has begun; add the origins "
            "up to the valuation"
        )


def _links(ladder: ChainLadder, s: int) -> Links:
    pattern = ladder._pattern
    factor, variance = pattern.factor[s], pattern.variance[s]
    if (faulty := (factor <= 0) | np.isnan(variance)).any():
        raise ValueError(
            f"the factor from age {ladder._stack.ages[faulty.argmax()]} is not above 0, or has no "
            "variance, so it cannot be lognormal; supply it with overrides, or add origins"
        )
    return Links(ladder._stack.latest[s], factor, variance, np.maximum(pattern.used[s].sum(0), 1.0))


def _without_noise(line: Line) -> Line:
    paid, losses = (replace(x, variance=0 * x.variance) for x in (line.paid, line.losses))
    return replace(
        line, paid=paid, losses=losses, loss_ratios=replace(line.loss_ratios, variance=0)
    )


def _line_names(stack: Stack) -> list[str]:
    return [", ".join(key) or "all" for key in stack.segment_keys()]


def _by_line(argument: str, value: Any, stack: Stack) -> list[Any]:
    """Return each line's value, given one for all or a mapping from their labels."""
    if not isinstance(value, Mapping):
        return [value] * len(stack.values)
    labels = [] if stack.segments is None else list(stack.segments)
    if set(value) != set(labels) or not labels:
        raise ValueError(f"{argument} must have one entry for each line, {labels}, or be one value")
    return [value[label] for label in labels]


def _read_paths(paths: Any, shape: tuple[int, ...]) -> Floats:
    rates = np.atleast_2d(numbers("inflation_paths", paths, "finite"))
    if (
        rates.ndim > 2
        or len(rates) not in (1, shape[0])
        or not rates.size
        or np.abs(rates).max() >= 1
    ):
        raise ValueError(
            f"inflation_paths must be rates such as 0.03, in one row or in n_draws={shape[0]} rows"
        )
    return np.broadcast_to(rates[:, np.minimum(np.arange(shape[1]), rates.shape[1] - 1)], shape)
