"""The finished report on a reserve shift, and the forms that it takes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from actml._design.columns import level_label
from actml._design.messages import check_choice
from actml.report._base import Report
from actml.report._drawing import axes
from actml.report._output import render, to_plain
from actml.report._reserve import plots as _reserve_plots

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
        return _reserve_plots.heat_map(self, kind, axes(ax))

    def plot_development(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each origin's losses by age, as they stand and as restated."""
        return _reserve_plots.development(self, axes(ax))

    def plot_ultimates(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each origin's ultimate by each method."""
        return _reserve_plots.ultimates(self, axes(ax))

    def _page(self) -> str:
        return render("reserve.html", report=self, label=level_label)


def _by_label(table: pd.DataFrame) -> dict[str, Any]:
    return table.rename(index=level_label, columns=level_label).to_dict("index")
