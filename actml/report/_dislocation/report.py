"""The report on a change of prices, and the function that makes it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml._design.columns import read_vector
from actml._design.messages import check_choice, check_count, faulty_rows
from actml._design.observations import has_columns, read_total, read_weights
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.metrics._calibration import group_rows
from actml.metrics._estimators import exposure_of, exposures_named, on_own_columns, unwrap
from actml.report._base import Report, render, to_plain
from actml.report._dislocation import plots
from actml.report._dislocation.verdict import LARGE, cautions, describe
from actml.report._drawing import axes
from actml.report._listening import keeps_own_warnings
from actml.report._models import factors_to_show, is_model, predict_noting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERCENTILES = (0, 1, 5, 25, 50, 75, 95, 99, 100)
_PLACES = 6  # so that 110 / 100 - 1 is 10%, and not just over it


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


@keeps_own_warnings
def dislocation_report(
    old: Any,
    new: Any,
    X: Any,
    *,
    rebalance: bool = False,
    bands: Sequence[float] = (-0.3, -0.2, -0.1, -0.05, 0.05, 0.1, 0.2, 0.3),
    exposure: Column | None = None,
    sample_weight: Any = None,
    factors: Iterable[Column] | None = None,
    n_bins: int = 10,
    title: str = "Dislocation report",
    description: str = "",
) -> DislocationReport:
    r"""Show how each policy's premium would move, overall and by factor.

    .. math:: \text{change} = k \sum \text{new} \Big/ \sum \text{old} - 1

    The sums are over one policy, or over those in a band or at a level. k is 1, or with `rebalance`
    the factor that makes the whole change 0.

    Parameters
    ----------
    old, new : model, column name or array-like
        The two sets of premiums, in one unit. Any fitted regressor, pipeline or search gives its
        predictions, and a multi-peril model their total.
    X : table
        One row a policy.
    rebalance : bool, default=False
        Whether to scale the new premiums to the old total, which leaves only the redistribution.
        Use it to set a model of losses against premiums that include expenses.
    bands : sequence of float
        The edges of the bands of change, as fractions. A change on an edge counts in the band
        nearer 0, and an edge at 0 gives the unchanged policies a band of their own.
    exposure : column, optional
        The rows' exposure. The default is that of the new model, or else of the old.
    sample_weight : array-like, optional
        Multiplies each row's premiums and exposure; where premiums are rates, it is the exposure.
    factors : list of columns, optional
        Those by which to show the change. The default is the models' features.
    n_bins : int, default=10
        The most bands for a numeric factor.
    title, description : str
        Plain text for the head of the page.

    Returns
    -------
    DislocationReport
        The findings, tables and plots, with `to_html` and `to_json`.

    Examples
    --------
    >>> report = dislocation_report("now", [90, 130], {"now": [100, 100]}, bands=[-0.2, 0.2])
    >>> report.verdict[0]
    'The total premium rises by 10.0%.'
    >>> report.bands["policies"].to_dict()
    {'Down over 20%': 0, 'Within 20%': 1, 'Up over 20%': 1}
    """
    check_count("n_bins", n_bins)
    table, edges = Table(X), _read_edges(bands)
    table.check_row_order(sample_weight=sample_weight)
    weight, models = read_weights(sample_weight, table.n_rows), [*filter(is_model, (new, old))]
    before, raised_by_old = _read_premiums("old", old, X, table, weight)
    after, raised_by_new = _read_premiums("new", new, X, table, weight)
    own = [bool(exposures_named(unwrap(model)[0])) for model in models]
    if exposure is None:
        size = next((each for m in models if (each := exposure_of(m, X)) is not None), None)
    else:
        size = table.amounts(exposure, "exposure")

    scaling = before.sum() / after.sum() if rebalance else 1.0
    charged = np.flatnonzero(before + after)
    years = weight * (1.0 if size is None else size.to_numpy(float))
    every_row = pd.DataFrame({"exposure": years, "old": before, "new": scaling * after})
    policies = every_row.take(charged)
    policies["change"] = (policies["new"] / policies["old"] - 1).round(_PLACES)

    totals = _totals(policies) | {"scaling": float(scaling)}
    shown = factors_to_show(table, models, factors, [exposure])
    by_factor = {
        name: _by_factor(policies, table.take(charged).column(name, "factor"), coded, n_bins)
        for name, coded in shown.items()
    }
    finite = policies["change"][policies["old"] > 0]
    percentiles = pd.Series(np.percentile(finite, _PERCENTILES), _PERCENTILES, name="change")
    return DislocationReport(
        title=title,
        description=description,
        verdict=describe(totals, percentiles, by_factor, rebalance),
        warnings=[
            *cautions(before, after, table.index, rebalance, own),
            *raised_by_old,
            *raised_by_new,
        ],
        totals=totals,
        bands=_by_band(policies, edges),
        percentiles=percentiles.rename_axis("percentile"),
        by_factor=by_factor,
        _has_exposure=size is not None or sample_weight is not None,
    )


def _read_edges(bands: Any) -> Floats:
    edges = read_vector(np.ravel(bands), "bands")
    if len(edges) == 0 or edges[0] <= -1 or (np.diff(edges) <= 0).any():
        raise ValueError(
            f"bands must be rising fractions above -1, such as [-0.1, 0.1], not {bands!r}"
        )
    return np.sort(np.r_[edges, edges[edges == 0]]).round(_PLACES)


def _read_premiums(
    role: str, source: Any, X: Any, table: Table, weight: Floats
) -> tuple[Floats, list[str]]:
    """Return each row's premium times its weight, and the warnings that predicting raised."""
    if isinstance(source, str | int):
        source = table.column(source, role)
    elif isinstance(source, pd.Series) and isinstance(X, pd.DataFrame) and _is_shuffled(source, X):
        raise ValueError(
            f"{role} has the row labels of X in another order, and is matched by position; pass "
            f"{role}.loc[X.index]"
        )
    output, raised = predict_noting(source, X, lambda m, rows: on_own_columns(m, rows, m.predict))
    output = read_total(output, table.n_rows) if has_columns(output) else output
    premiums = weight * read_vector(output, f"the {role} premium", table.n_rows)
    if (negative := premiums < 0).any():
        raise ValueError(
            f"the {role} premium is negative in {faulty_rows(negative, table.index)}, where a "
            "percentage change has no meaning; floor it, or drop them"
        )
    if not premiums.any():
        raise ValueError(f"the {role} premium is 0 in every row; check it, and any sample_weight")
    return premiums, [f"The {role} model: {text}" for text in raised]


def _is_shuffled(values: pd.Series, X: pd.DataFrame) -> bool:
    return not values.index.equals(X.index) and set(values.index) == set(X.index)


def _totals(policies: pd.DataFrame) -> dict[str, float]:
    sums, change = policies[["exposure", "old", "new"]].sum(), policies["change"]
    moves = policies["new"] - policies["old"]
    return {
        "policies": len(policies),
        **{name: float(total) for name, total in sums.items()},
        "change": float(sums["new"] / sums["old"] - 1),
        "increases": float(moves[change > 0].sum()),
        "decreases": float(moves[change < 0].abs().sum()),
        "up": float((change > 0).mean()),
        "down": float((change < 0).mean()),
        "far_up": float((change > LARGE).mean()),
        "far_down": float((change < -LARGE).mean()),
    }


def _sums(policies: pd.DataFrame, groups: Integers, n_groups: int) -> pd.DataFrame:
    table = pd.DataFrame({"policies": np.bincount(groups, minlength=n_groups)})
    for name in ("exposure", "old", "new"):
        table[name] = np.bincount(groups, policies[name], n_groups)
    return table.assign(change=table["new"] / table["old"].where(table["old"] > 0) - 1)


def _by_band(policies: pd.DataFrame, edges: Floats) -> pd.DataFrame:
    change = policies["change"].to_numpy()
    below, up_to = (np.searchsorted(edges, change, side) for side in ("left", "right"))
    bands = np.where(change > 0, below, np.where(change < 0, up_to, (below + up_to) // 2))
    ends = [*pairwise([-np.inf, *edges, np.inf])]
    labels = [_band_label(*each) for each in ends]
    if (from_nothing := np.isinf(change)).any():
        bands[from_nothing] = len(ends)
        ends, labels = [*ends, (np.inf, np.inf)], [*labels, "No old premium"]

    table = _sums(policies, bands, len(ends))
    table[["lower", "upper"]] = ends
    for share, total in (("policy", "policies"), ("exposure", "exposure"), ("premium", "old")):
        table[f"{share}_share"] = table[total] / table[total].sum()
    return table.set_axis(pd.Index(labels, name="band"))


def _band_label(lower: float, upper: float) -> str:
    low, high = (f"{100 * abs(edge):g}%" for edge in (lower, upper))
    if lower == upper:
        return "No change"
    if upper <= 0:
        return "Down" + _span(high, low, upper == 0, np.isinf(lower))
    if lower >= 0:
        return "Up" + _span(low, high, lower == 0, np.isinf(upper))
    if np.isinf(lower) or np.isinf(upper):
        return f"Down, or up {high} or less" if np.isinf(lower) else f"Up, or down {low} or less"
    return f"Within {high}" if low == high else f"Down {low} to up {high}"


def _span(near: str, far: str, from_zero: bool, is_open: bool) -> str:
    if from_zero:
        return "" if is_open else f" {far} or less"
    return f" over {near}" if is_open else f" {near} to {far}"


def _by_factor(policies: pd.DataFrame, column: pd.Series, coded: bool, n_bins: int) -> pd.DataFrame:
    groups, levels = group_rows(column, policies["exposure"].to_numpy(), None if coded else n_bins)
    table = _sums(policies, groups, len(levels))
    changes = policies["change"].where(policies["old"] > 0).groupby(groups)
    table["p5"], table["p95"] = changes.quantile(0.05), changes.quantile(0.95)
    table["far_down"] = (policies["change"] < -LARGE).groupby(groups).mean()
    table["far_up"] = (policies["change"] > LARGE).groupby(groups).mean()
    return table.set_axis(levels)
