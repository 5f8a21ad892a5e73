"""The report on a reserve shift, and the function that makes it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from actml._design.columns import level_label
from actml._design.messages import check_choice
from actml._types import Column, Floats
from actml.estimators.reserving._reserve_shift.model import ReserveShiftRegressor
from actml.estimators.reserving._reserve_shift.permutation import LinkScores
from actml.report._base import Report, render, to_plain
from actml.report._drawing import axes
from actml.report._listening import keeps_own_warnings, listen
from actml.report._reserve import plots
from actml.report._reserve.verdict import as_sentence, cautions, verdict
from actml.triangles import berquist_sherman, link_ratios
from actml.triangles._cells import Cells, read_triangle
from actml.triangles._chain_ladder import average_factors, develop

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FITTED = (
    *("shift_factor", "link_ratio_factor", "permutation_p_value", "shift_p_value", "f_statistic"),
    *("n_recent", "branch_age", "trend", "r_squared", "sigma", "df_residual", "durbin_watson"),
)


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
    statistics : dict
        The model's `shift`, the `average` of link ratios, and its fitted figures, such as
        `shift_factor` and `permutation_p_value`.
    coefficients : DataFrame
        The model's `coef_table`.
    ultimates : DataFrame
        The model's `ultimates`, with `berquist_sherman` beside them if it was asked for.
    triangles : dict of DataFrame
        'actual', 'restated' and 'link_ratios', one row an origin.
    factors : DataFrame
        The average link ratio at each age, `before` and `after` restating.
    residuals : dict of DataFrame
        In standard deviations: of the regression 'with_shift' and 'without_shift', and of the
        'link_ratios' from the mean of their age.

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

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data: each table by row and column, with None for a blank."""
        figures = {
            "verdict": self.verdict,
            "warnings": self.warnings,
            "statistics": self.statistics,
            "coefficients": _by_label(self.coefficients),
            "ultimates": _by_label(self.ultimates),
            "factors": _by_label(self.factors),
            "triangles": {name: _by_label(table) for name, table in self.triangles.items()},
            "residuals": {name: _by_label(table) for name, table in self.residuals.items()},
        }
        return to_plain(figures)

    def plot_residuals(self, kind: str = "with_shift", *, ax: "Axes | None" = None) -> "Axes":
        """Draw a heat map of the residuals 'with_shift', 'without_shift' or of 'link_ratios'."""
        check_choice("kind", kind, self.residuals)
        return plots.heat_map(self, kind, axes(ax))

    def plot_development(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each origin's losses by age, as they stand and as restated."""
        return plots.development(self, axes(ax))

    def plot_ultimates(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each origin's ultimate by each method."""
        return plots.ultimates(self, axes(ax))

    def _page(self) -> str:
        return render("reserve.html", report=self, label=level_label)


def _by_label(table: pd.DataFrame) -> dict[str, Any]:
    return table.rename(index=level_label, columns=level_label).to_dict("index")


@keeps_own_warnings
def reserve_report(
    model: ReserveShiftRegressor,
    X: Any,
    y: Any,
    *,
    average: str = "simple",
    paid: Column | None = None,
    open_claims: Column | None = None,
    severity_trend: float | None = None,
    title: str = "Reserve report",
    description: str = "",
) -> ReserveReport:
    """Say whether reserves shifted, by how much, and what that does to the ultimates.

    The verdict rests on the permutation test, at the 5% level.

    Parameters
    ----------
    model : ReserveShiftRegressor
        Fitted, with some form of shift.
    X, y
        The triangle that it was fitted on.
    average : {"simple", "volume"}, default="simple"
        How link ratios are averaged.
    paid, open_claims : column, optional
        With `severity_trend`, these add the ultimates of `actml.triangles.berquist_sherman`.
    severity_trend : float, optional
        That adjustment's trend: 0.15 for 15% an origin period.
    title, description : str
        The head of the page.

    Returns
    -------
    ReserveReport
        Its `to_html` writes the page.

    Examples
    --------
    >>> from actml import ReserveShiftRegressor
    >>> from actml.datasets import load_medical_malpractice
    >>> cells = load_medical_malpractice()
    >>> model = ReserveShiftRegressor(exposure="claims").fit(cells, cells["reported"])
    >>> reserve_report(model, cells, cells["reported"]).verdict[0]
    'Losses shifted up by an estimated 27.4% on the latest 2 diagonals.'
    """
    _check_arguments(model, X, y, (paid, open_claims, severity_trend))
    columns = {"origin": model.origin, "age": model.age}
    cells, losses = read_triangle(X, y, **columns)
    restated = model.restate(X, y)

    with listen() as raised:
        ultimates = model.ultimates(X, y, average=average)
        if paid is not None and open_claims is not None and severity_trend is not None:
            adjusted = berquist_sherman(
                X, y, paid=paid, open_claims=open_claims, trend=severity_trend, **columns
            )
            ultimates["berquist_sherman"] = develop(cells, adjusted, average)["ultimate"]
        factors = {
            name: average_factors(cells, values, average)["link_ratio"].iloc[:-1]
            for name, values in (("before", losses), ("after", restated))
        }
    notices = dict.fromkeys([*model.warnings_, *map(str, raised)])

    recent = cells.diagonal > cells.diagonal.max() - (model.n_recent_ or 0)
    statistics = {"shift": model.shift, "average": average, "severity_trend": severity_trend}
    statistics |= {name: getattr(model, f"{name}_") for name in _FITTED}
    report = ReserveReport(
        title=title,
        description=description,
        verdict=[],
        warnings=[as_sentence(notice) for notice in notices],
        statistics=statistics,
        coefficients=model.coef_table(),
        ultimates=ultimates,
        triangles={
            "actual": cells.pivot(losses),
            "restated": cells.pivot(restated),
            "link_ratios": link_ratios(X, y, **columns),
        },
        factors=pd.DataFrame(factors),
        residuals=_residuals(model, X, cells, losses),
        _recent=cells.pivot(recent) == 1,
    )
    report.verdict = verdict(report, searched=model.n_recent == "auto")
    report.warnings += cautions(report)
    return report


def _check_arguments(model: Any, X: Any, y: Any, comparison: tuple[Any, ...]) -> None:
    if not isinstance(model, ReserveShiftRegressor) or model.shift is None:
        raise ValueError(
            "model must be a ReserveShiftRegressor with a form of shift to test, such as "
            "shift='level'"
        )
    check_is_fitted(model)
    if len({argument is None for argument in comparison}) > 1:
        raise ValueError(
            "the Berquist-Sherman adjustment needs the paid losses, the open claims and a "
            "severity trend; give all three or none"
        )
    sigma = np.linalg.norm(model.residuals(X, y)) / np.sqrt(model.df_residual_)
    if not np.isclose(sigma, model.sigma_, rtol=1e-6, atol=1e-9):
        raise ValueError("the model's tests are of another triangle; fit it on this X and y")


def _residuals(
    model: ReserveShiftRegressor, X: Any, cells: Cells, losses: Floats
) -> dict[str, pd.DataFrame]:
    unshifted = clone(model).set_params(shift=None, branch_age=model.branch_age_)
    with listen():  # the model itself has raised the same
        unshifted.fit(X, losses)
    links, scores = LinkScores.of(cells, np.log(losses)), np.full(len(cells), np.nan)
    scores[links.end] = links.scores
    # One scale for both fits, so that the two maps can be compared; and none made of rounding.
    sigma = max(unshifted.sigma_, 1e-6)
    return {
        "with_shift": cells.pivot(model.residuals(X, losses) / sigma),
        "without_shift": cells.pivot(unshifted.residuals(X, losses) / sigma),
        "link_ratios": cells.pivot(scores),
    }
