"""The finished report on a holdout, and the forms that it takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from actml._design.messages import check_choice
from actml.metrics import GiniComparison
from actml.report import _credibility
from actml.report._base import Report
from actml.report._drawing import axes
from actml.report._holdout import plots as _plots
from actml.report._output import render, to_plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False, kw_only=True)
class HoldoutReport(Report):
    """What `holdout_report` found. It holds totals and curves, and no policy rows.

    Each ``plot_`` method draws on the matplotlib axes `ax`, or on new ones, and returns them. Its
    `model` defaults to the leader: the one with the lowest deviance, of the winners if any.

    Attributes
    ----------
    title, description : str
        The head of the page.
    base : str
        What the models are measured against: 'premium' or 'flat rate'.
    rows : dict
        The numbers of 'holdout' and 'train' rows; the latter is None if the models do not say.
    verdict : list of str
        A headline, and the sentences behind it.
    warnings : list of str
        What in the data or the fits qualifies the verdict.
    notes : list of str
        Findings that do not bear on the verdict, such as a tail that is too light.
    power : float
        The power of the deviance.
    deviance : DataFrame
        By `price`, that is each model, the premium and a flat rate, scaled to the total loss: its
        mean `deviance`, the share of the flat rate's that is `explained`, and the `slope` of log
        loss rate on log price rate, with its `slope_std_error`. Above 1 the relativities are too
        flat, and below 1 too steep. The deviance is blank if a loss is outside the power's range.
    deviance_tests : DataFrame
        `deviance_difference_test` for each pair of those prices, as `model` and `other`.
    scores : DataFrame
        One row a model, the leader first: `gini`, `gini_std_error`, `p_value`, `normalized_gini`,
        `actual`, `expected`, their `ratio`, `ratio_std_error` and `spearman`.
    differences : DataFrame
        The paired test of the Gini index for each `model` and `other`.
    comparison : GiniComparison
        Each model and the base in turn as the premium.
    lorenz, lift, local_lift : dict of DataFrame
        By model, as the functions in `actml.metrics` give them. The curves are thinned.
    double_lift : dict of DataFrame
        By the pair of the leader and a rival, in bins of equal `exposure`.
    actual_expected : dict of DataFrame
        By factor, indexed by model and level.
    relativities : dict of DataFrame
        By model, for each that has them.
    variances : DataFrame
        By mixed model and grouping: `variance`, its `std_error`, `k` and `off_balance`. In a half
        of a frequency-severity model, a grouping is called as in 'town (frequency)'.
    credibility : dict of DataFrame
        By the same pair, the credibility table.
    perils : DataFrame
        By peril and model, if y has perils: `claims`, the number of rows with a loss; `actual`,
        `expected`, `ratio` and `ratio_std_error`; and the `gini` with its `gini_std_error` against
        a flat rate on that peril's exposure.
    exceedances : dict of DataFrame
        By model, for each that predicts a distribution: the rows `expected` and `observed` above
        each quantile of `probability_integral`, with the `lower` and `upper` that chance allows.

    Examples
    --------
    >>> from actml import holdout_report
    >>> from actml.datasets import simulate_portfolio
    >>> test = simulate_portfolio(20_000)
    >>> report = holdout_report({"truth": test["true_mean"]}, test, test["loss"], premium="premium")
    >>> report.to_dict()["rows"]
    {'train': None, 'holdout': 20000}
    """

    base: str
    rows: dict[str, int | None]
    scores: pd.DataFrame
    differences: pd.DataFrame
    comparison: GiniComparison
    lorenz: dict[str, pd.DataFrame]
    lift: dict[str, pd.DataFrame]
    double_lift: dict[tuple[str, str], pd.DataFrame]
    local_lift: dict[str, pd.DataFrame]
    actual_expected: dict[str, pd.DataFrame]
    relativities: dict[str, pd.DataFrame]
    variances: pd.DataFrame
    credibility: dict[tuple[str, str], pd.DataFrame]
    perils: pd.DataFrame
    exceedances: dict[str, pd.DataFrame]
    _has_exposure: bool
    notes: list[str] = field(default_factory=list)
    _about_rivals: list[str] = field(default_factory=list)  # warnings that the verdict only links
    power: float = 1.0
    deviance: pd.DataFrame = field(default_factory=pd.DataFrame)
    deviance_tests: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data, with None for a blank and no timings."""
        comparison = {
            "gini": self.comparison.gini.to_dict("index"),
            "std_error": self.comparison.std_error.to_dict("index"),
            "minimax": self.comparison.minimax,
        }
        figures = {
            "rows": self.rows,
            "base": self.base,
            "verdict": self.verdict,
            "warnings": self.warnings,
            "notes": self.notes,
            "power": self.power,
            "deviance": self.deviance.to_dict("index"),
            "deviance_tests": self.deviance_tests,
            "models": self.scores.to_dict("index"),
            "differences": self.differences,
            "comparison": comparison,
            "lift": self.lift,
            "double_lift": [
                {"model": model, "other": other, "bins": table}
                for (model, other), table in self.double_lift.items()
            ],
            "local_lift": self.local_lift,
            "actual_expected": self.actual_expected,
            "relativities": self.relativities,
            "variances": self.variances,
            "credibility": [
                {"model": model, "grouping": grouping, "levels": table.rename_axis("level")}
                for (model, grouping), table in self.credibility.items()
            ],
            "perils": self.perils,
            "exceedances": self.exceedances,
        }
        return to_plain(figures)

    def plot_lorenz(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw every model's ordered Lorenz curve."""
        return _plots.lorenz(self, axes(ax))

    def plot_lift(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one model's predicted and actual loss ratios, by bin."""
        return _plots.lift(self, _pick("model", model, self.lift), axes(ax))

    def plot_double_lift(self, other: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the leader against another model or, by default, against the base."""
        pairs = {pair[1]: pair for pair in self.double_lift}
        return _plots.double_lift(self, pairs[_pick("other", other, pairs)], axes(ax))

    def plot_local_lift(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one model's local loss ratio against its relativity."""
        return _plots.local_lift(self, _pick("model", model, self.local_lift), axes(ax))

    def plot_actual_expected(self, factor: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw actual and expected loss by one factor, over bars of exposure."""
        factor = _pick("factor", factor, self.actual_expected)
        return _plots.actual_expected(self, factor, axes(ax))

    def plot_relativities(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one GLM's relativities with their intervals."""
        return _plots.relativities(self, _pick("model", model, self.relativities), axes(ax))

    def plot_perils(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each peril's Gini index under each model that predicts it."""
        _pick("peril", None, dict.fromkeys(self.perils.index.get_level_values("peril")))
        return _plots.perils(self, axes(ax))

    def plot_exceedances(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one model's probability-integral check."""
        return _plots.exceedances(self, _pick("model", model, self.exceedances), axes(ax))

    def _page(self) -> str:
        return render(
            "holdout.html",
            report=self,
            asides=self._about_rivals,
            relativities={name: table for name, table in self.relativities.items() if len(table)},
            drawable=_plots.drawable_relativities,
            draw=_credibility,
        )


def _pick(argument: str, name: str | None, choices: Mapping[str, Any]) -> str:
    if not choices:
        raise ValueError(
            f"no {argument} in this report has that table, so there is nothing to draw"
        )
    name = next(iter(choices)) if name is None else name
    check_choice(argument, name, choices)
    return name
