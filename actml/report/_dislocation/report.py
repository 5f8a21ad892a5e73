"""The finished report on a change of prices, and the forms that it takes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from actml._design.messages import check_choice
from actml.report._base import Report
from actml.report._dislocation import plots
from actml.report._drawing import axes
from actml.report._output import render, to_plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False, kw_only=True)
class DislocationReport(Report):
    """What `dislocation_report` found. It holds totals, and no policy rows.

    Changes and shares are fractions, and new premiums are after any rebalancing. Each ``plot_``
    method draws on the matplotlib axes `ax`, or on new ones, and returns them.

    Attributes
    ----------
    title, description : str
        The head of the page.
    verdict : list of str
        A headline, and the sentences behind it.
    warnings : list of str
        What in the data or the predictions qualifies it.
    totals : dict
        `policies`, `exposure`, the `old` and `new` premium and its `change`; the sums of the
        `increases` and `decreases`; the shares of policies that go `up` and `down`, and `far_up`
        and `far_down`, by more than 10%; and the `scaling` that rebalanced the new premiums.
    bands : DataFrame
        By band of change: `policies`, `exposure`, `old`, `new` and `change`; its edges, `lower` and
        `upper`; and its `policy_share`, `exposure_share` and `premium_share`, of the old premium.
    percentiles : Series
        The policies' changes, from the least, at 0, to the greatest, at 100.
    by_factor : dict of DataFrame
        By factor, indexed by level: `policies`, `exposure`, `old`, `new` and `change`; `p5` and
        `p95`, the percentiles of its policies' changes; `far_down` and `far_up`.

    Examples
    --------
    >>> from actml.report import dislocation_report
    >>> cars = {"area": ["town", "country"], "now": [100, 300]}
    >>> report = dislocation_report("now", [300, 500], cars, rebalance=True, factors=["area"])
    >>> report.by_factor["area"][["old", "new"]]
               old    new
    level
    country  300.0  250.0
    town     100.0  150.0
    """

    totals: dict[str, float]
    bands: pd.DataFrame
    percentiles: pd.Series
    by_factor: dict[str, pd.DataFrame]
    _has_exposure: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data, with None for a blank or an open edge."""
        figures = {
            "verdict": self.verdict,
            "warnings": self.warnings,
            "totals": self.totals,
            "bands": self.bands,
            "percentiles": self.percentiles.to_frame(),
            "by_factor": self.by_factor,
        }
        return to_plain(figures)

    def plot_bands(self, by: str = "policies", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the share of 'policies', 'exposure' or old 'premium' in each band of change."""
        check_choice("by", by, plots.MEASURES)
        return plots.bands(self.bands, by, axes(ax))

    def plot_factor(self, factor: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the change at each level of a factor, beside its share of the old premium."""
        if not self.by_factor:
            raise ValueError("this report has no factors; name them with factors=[...]")
        check_choice("factor", factor, self.by_factor)
        return plots.factor(self.by_factor[factor], factor, self.totals["change"], axes(ax))

    def _page(self) -> str:
        return render("dislocation.html", report=self, most_levels=plots.MOST_LEVELS)
