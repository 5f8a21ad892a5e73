"""The review of a triangle's reserve, and the function that makes it."""

from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.columns import level_label
from actml._design.messages import check_choice
from actml._design.table import Table
from actml._files import FilePath, write_atomically
from actml._types import Column, Floats
from actml.estimators import ChainLadder, ReserveShiftRegressor
from actml.report._base import Report, render, to_plain
from actml.report._drawing import axes
from actml.report._listening import keeps_own_warnings, listen
from actml.report._reserve import plots
from actml.report._reserve.diagnostics import calendar_effects, link_residuals
from actml.report._reserve.methods import METHODS, RANGES, Comparison, reserves_and_quantiles
from actml.report._reserve.shift import ShiftTest
from actml.report._reserve.verdict import (
    WRONG_WAY,
    as_sentence,
    cautions,
    is_significant,
    lead,
    money,
    on_shift,
    restates_wrongly,
)
from actml.triangles import berquist_sherman, link_ratios
from actml.triangles._cells import INCREMENTAL, Cells, read_triangle
from actml.triangles._chain_ladder import average_factors, develop

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False, kw_only=True)
class ReserveReport(Report):
    """What `reserve_report` found.

    Each ``plot_`` method draws on the matplotlib axes `ax`, or on new ones, and returns them.

    Attributes
    ----------
    title, description : str
        The head of the page.
    verdict : list of str
        A headline, and the sentences behind it.
    warnings : list of str
        What in the data or the fit qualifies the verdict.
    reserves : DataFrame
        The chain ladder's `reserves`, with the calibrated 90% range from `lower` to `upper`, and
        likewise `mack_lower`, `mack_upper`, `bootstrap_lower` and `bootstrap_upper`.
    quantiles : DataFrame
        Of the total reserve: one row a probability, and one column a kind of range.
    development, outliers : DataFrame
        The chain ladder's `factors` and `outliers`.
    methods : DataFrame
        The reserve by each method: one row an origin, and then 'total'.
    method_notes : dict
        By method, its loss ratio, or why it has no reserve.
    diagonals : DataFrame
        Each diagonal's `n_ratios`, how many are above their age's average, and `mean_residual`.
    statistics : dict
        The diagonals' `calendar_p_value`; the form of `shift` and the `average` that goes with
        it; and the regression's figures, such as `shift_factor` and `permutation_p_value`. Where
        it could not be fitted they are None, its tables are blank, and `refusal` says why.
    coefficients : DataFrame
        The regression's `coef_table`.
    ultimates : DataFrame
        The regression's `ultimates`, with `berquist_sherman` beside them if it was asked for.
    triangles : dict of DataFrame
        'actual', 'restated' and 'link_ratios', one row an origin.
    factors : DataFrame
        The average link ratio at each age, `before` and `after` restating.
    residuals : dict of DataFrame
        In standard deviations: of the regression 'with_shift' and 'without_shift', of the log
        'link_ratios' from the mean of their age, and Mack's of the 'chain_ladder'.

    Examples
    --------
    >>> from actml import ReserveShiftRegressor, reserve_report
    >>> from actml.datasets import load_medical_malpractice
    >>> cells = load_medical_malpractice()
    >>> model = ReserveShiftRegressor(exposure="claims").fit(cells, cells["reported"])
    >>> reserve_report(model, cells, cells["reported"]).ultimates.loc[1976].round().to_dict()
    {'latest': 15791.0, 'before': 176051.0, 'after': 117202.0}
    """

    statistics: dict[str, Any]
    coefficients: pd.DataFrame
    ultimates: pd.DataFrame
    triangles: dict[str, pd.DataFrame]
    factors: pd.DataFrame
    residuals: dict[str, pd.DataFrame]
    _recent: pd.DataFrame  # true for the cells after the shift
    reserves: pd.DataFrame = field(default_factory=pd.DataFrame)
    quantiles: pd.DataFrame = field(default_factory=pd.DataFrame)
    development: pd.DataFrame = field(default_factory=pd.DataFrame)
    methods: pd.DataFrame = field(default_factory=pd.DataFrame)
    method_notes: dict[str, str] = field(default_factory=dict)
    outliers: pd.DataFrame = field(default_factory=pd.DataFrame)
    diagonals: pd.DataFrame = field(default_factory=pd.DataFrame)
    _places: int = 0  # the decimals of every amount
    _lead: list[str] = field(default_factory=list)  # the verdict's two parts
    _on_shift: list[str] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle has only the shift, and its page then shows only that.
        empty = {x.name: x.default_factory() for x in fields(self) if callable(x.default_factory)}
        vars(self).update(empty | state)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data: each table by row and column, with None for a blank."""
        figures = {
            "verdict": self.verdict,
            "warnings": self.warnings,
            "reserves": _by_label(self.reserves),
            "quantiles": _by_label(self.quantiles),
            "development": _by_label(self.development),
            "methods": _by_label(self.methods),
            "method_notes": self.method_notes,
            "outliers": self.outliers.rename(index=level_label),
            "diagonals": _by_label(self.diagonals),
            "statistics": self.statistics,
            "coefficients": _by_label(self.coefficients),
            "ultimates": _by_label(self.ultimates),
            "factors": _by_label(self.factors),
            "triangles": {name: _by_label(table) for name, table in self.triangles.items()},
            "residuals": {name: _by_label(table) for name, table in self.residuals.items()},
        }
        return to_plain(figures)

    def to_excel(self, path: FilePath) -> None:
        """Write a workbook, with the findings and a sheet for each table."""
        from actml.report._reserve.workbook import write_workbook  # openpyxl is slow to import

        write_atomically(path, write_workbook(self))

    def plot_reserves(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each origin's reserve, with its three 90% ranges."""
        return plots.reserves(self, axes(ax))

    def plot_diagonals(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the mean residual of each diagonal."""
        return plots.diagonals(self, axes(ax))

    def plot_residuals(self, kind: str = "with_shift", *, ax: "Axes | None" = None) -> "Axes":
        """Draw a heat map of one kind of `residuals`."""
        check_choice("kind", kind, self.residuals)
        return plots.heat_map(self, kind, axes(ax))

    def plot_development(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each origin's losses by age, as they stand and as restated."""
        return plots.development(self, axes(ax))

    def plot_ultimates(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each origin's ultimate by each method."""
        return plots.ultimates(self, axes(ax))

    def _page(self) -> str:
        return render(
            "reserve.html",
            report=self,
            label=level_label,
            money=partial(money, self),
            methods=METHODS,
            ranges=RANGES,
        )


def _by_label(table: pd.DataFrame) -> dict[str, Any]:
    return table.rename(index=level_label, columns=level_label).to_dict("index")


@keeps_own_warnings
def reserve_report(
    model: ChainLadder | ReserveShiftRegressor,
    X: Any,
    y: Any,
    *,
    average: str = "simple",
    paid: Column | None = None,
    open_claims: Column | None = None,
    severity_trend: float | None = None,
    title: str = "Reserve report",
    description: str = "",
    exposure: Column | None = None,
    loss_ratio: float | None = None,
    shift: ReserveShiftRegressor | None = None,
) -> ReserveReport:
    """Review a triangle: its reserve and range, other methods, diagnostics and a test for a shift.

    The tests of calendar periods and of a shift are at the 5% level.

    Parameters
    ----------
    model : ChainLadder or ReserveShiftRegressor
        Fitted, on one triangle. Given the second, the reserve is the default chain ladder's, and
        `verdict` opens with the shift.
    X, y
        The triangle that it was fitted on.
    average : {"simple", "volume"}, default="simple"
        How link ratios are averaged for the shift's `ultimates` and `factors`. Duvall's are
        simple. The reserve has the chain ladder's own averages.
    paid, open_claims : column, optional
        With `severity_trend`, these add `actml.triangles.berquist_sherman`.
    severity_trend : float, optional
        That adjustment's trend: 0.15 for 15% an origin period.
    title, description : str
        The head of the page.
    exposure : column, optional
        Each origin's premium or exposure. It adds the Bornhuetter-Ferguson, Benktander and Cape
        Cod methods. The default is that of the model of the shift.
    loss_ratio : float, optional
        The expected loss for a unit of exposure, for the first two. The default is the chain
        ladder's on the older half of the origins.
    shift : ReserveShiftRegressor, optional
        Beside a chain ladder, the settings of the test for a shift; a copy is fitted on the same
        columns. Where it cannot be, as with a cell of zero, the report says why.

    Returns
    -------
    ReserveReport
        Its `to_html` writes the page, and `to_excel` a workbook.

    Examples
    --------
    >>> from actml import ChainLadder, ReserveShiftRegressor
    >>> from actml.datasets import load_medical_malpractice
    >>> cells = load_medical_malpractice()
    >>> reserve_report(ChainLadder().fit(cells, cells["paid"]), cells, cells["paid"]).verdict[0]
    'The reserve is ..., with a 90% range of ... to ...'
    >>> model = ReserveShiftRegressor(exposure="claims").fit(cells, cells["reported"])
    >>> reserve_report(model, cells, cells["reported"]).verdict[0]
    'Losses shifted up by an estimated 27.4% on the latest 2 diagonals.'
    """
    check_choice("average", average, ("simple", "volume"))
    ladder, tester = _models(model, shift, exposure, X, y)
    exposure = tester.exposure if exposure is None else exposure
    _check_arguments(X, exposure, loss_ratio, (paid, open_claims, severity_trend))
    columns = {"origin": model.origin, "age": model.age}

    with listen() as raised:
        cells, losses = read_triangle(X, y, **columns)
        test = (ShiftTest.of if tester is model else ShiftTest.attempt)(tester, X, cells, losses)
        reserves, quantiles = reserves_and_quantiles(ladder)
        outliers = ladder.outliers().rename_axis(["origin", "age"])
        ratios = link_ratios(X, y, **columns)
        versions = {"before": losses, "after": test.restated}
        comparison = Comparison(ladder, X, losses)
        comparison.add_averages(outliers)
        if is_significant(test.statistics):
            comparison.add_triangle("restated", test.restated)
        if paid is not None and open_claims is not None and severity_trend is not None:
            versions["berquist_sherman"] = berquist_sherman(
                X, y, paid=paid, open_claims=open_claims, trend=severity_trend, **columns
            )
            comparison.add_triangle("berquist_sherman", versions["berquist_sherman"])
        if exposure is not None:
            comparison.add_expected_losses(exposure, loss_ratio)
    ultimates, factors = _plain_ladders(cells, versions, average)
    diagonals, calendar_p_value = calendar_effects(cells, losses)
    residuals = {"chain_ladder": link_residuals(cells, losses), **test.residuals}

    notices = [*ladder.warnings_, *cells.check_cumulative(losses), *test.warnings]
    notices += [*comparison.warnings, *map(str, raised)]
    statistics = test.statistics | {"average": average, "severity_trend": severity_trend}
    recent = cells.diagonal > cells.diagonal.max() - (statistics["n_recent"] or 0)
    report = ReserveReport(
        title=title,
        description=description,
        verdict=[],
        warnings=[as_sentence(notice) for notice in dict.fromkeys(notices)],
        reserves=reserves,
        quantiles=quantiles,
        development=ladder.factors(),
        methods=comparison.reserves[[name for name in METHODS if name in comparison.reserves]],
        method_notes={name: as_sentence(note) for name, note in comparison.notes.items()},
        outliers=outliers,
        diagonals=diagonals,
        statistics=statistics | {"calendar_p_value": calendar_p_value},
        coefficients=test.coefficients,
        ultimates=ultimates,
        triangles={
            "actual": cells.pivot(losses),
            "restated": cells.pivot(test.restated),
            "link_ratios": ratios,
        },
        factors=factors,
        residuals={name: cells.pivot(values) for name, values in residuals.items()},
        _recent=cells.pivot(recent) == 1,
        _places=max(0, 3 - int(np.floor(np.log10(np.abs(losses).max())))),
    )
    if restates_wrongly(report) and "restated" in report.methods:
        report.method_notes["restated"] = WRONG_WAY
    report._lead = lead(report, ladder, INCREMENTAL in ladder.warnings_)
    report._on_shift = on_shift(report, searched=tester.n_recent == "auto")
    parts = report._lead, report._on_shift
    report.verdict = [text for part in parts[:: -1 if tester is model else 1] for text in part]
    report.warnings += cautions(report)
    return report


def _models(
    model: Any, shift: Any, exposure: Column | None, X: Any, y: Any
) -> tuple[ChainLadder, ReserveShiftRegressor]:
    """Return the fitted chain ladder, and the model of the shift."""
    is_ladder = isinstance(model, ChainLadder)
    if shift is not None and not is_ladder:
        raise ValueError("shift goes beside a ChainLadder; pass one as the model, or leave it out")
    tester = (shift or ReserveShiftRegressor(exposure=exposure)) if is_ladder else model
    if not isinstance(tester, ReserveShiftRegressor) or tester.shift is None:
        raise ValueError(
            "model must be a ChainLadder, or a ReserveShiftRegressor with a form of shift to "
            "test, such as shift='level'"
        )
    check_is_fitted(model)
    if is_ladder and model.segments_ is not None:
        raise ValueError("a report is of one triangle; fit the ChainLadder on one segment's rows")
    with listen():
        ladder = (clone(model) if is_ladder else ChainLadder(model.origin, model.age)).fit(X, y)
    if is_ladder:
        own, given = ladder.reserves(), model.reserves()
        is_same = own.shape == given.shape and np.allclose(own, given, equal_nan=True)
        tester = clone(tester).set_params(origin=model.origin, age=model.age)
    else:
        sigma = np.linalg.norm(model.residuals(X, y)) / np.sqrt(model.df_residual_)
        is_same = bool(np.isclose(sigma, model.sigma_, rtol=1e-6, atol=1e-9))
    if not is_same:
        raise ValueError("the model's figures are of another triangle; fit it on this X and y")
    return ladder, tester


def _check_arguments(
    X: Any, exposure: Column | None, loss_ratio: float | None, adjustment: tuple[Any, ...]
) -> None:
    if len({argument is None for argument in adjustment}) > 1:
        raise ValueError(
            "the Berquist-Sherman adjustment needs the paid losses, the open claims and a "
            "severity trend; give all three or none"
        )
    if exposure is not None:
        Table(X).resolve(exposure, "exposure")
    if loss_ratio is not None:
        number("loss_ratio", loss_ratio, "not negative")
        if exposure is None:
            raise ValueError("loss_ratio multiplies each origin's premium; name that as exposure")


def _plain_ladders(
    cells: Cells, versions: dict[str, Floats], average: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the ultimates and factors of each version of the triangle, or else blanks."""
    last = cells.latest()
    ultimates = pd.DataFrame({"latest": versions["before"][last]}, cells.origin_label[last])
    factors = pd.DataFrame(index=cells.ages[:-1])
    for name, values in versions.items():
        ultimates[name] = factors[name] = np.nan
        with listen(), suppress(ValueError):
            if not np.isnan(values).any():
                ultimates[name] = develop(cells, values, average)["ultimate"]
                factors[name] = average_factors(cells, values, average)["link_ratio"]
    return ultimates, factors[["before", "after"]]
