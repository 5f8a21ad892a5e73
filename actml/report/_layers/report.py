"""The quote for a tower, and the function that makes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml._arguments import number
from actml._design.messages import check_choice
from actml._types import Column
from actml.distributions import Severity
from actml.distributions._severity import check_curve
from actml.distributions._tower import check_covered, describe_layer, falls_short
from actml.estimators import SeverityFitter
from actml.estimators.layers._layer_credibility.model import read_dispersion
from actml.estimators.layers._severity_fitter.maximum_likelihood import FAMILIES
from actml.reinsurance import Layer
from actml.reinsurance._layer import write_prices
from actml.report._base import Report, render, to_plain
from actml.report._drawing import axes
from actml.report._layers import plots
from actml.report._layers.curve import FEWEST_LOSSES, OwnCurves, YearlyCounts, fitting_start
from actml.report._layers.history import CedantHistory
from actml.report._layers.quote import INDICATION, QuoteLoads, quote_layer
from actml.report._layers.rates import LEVEL, ExposureBasis, rate_alone, rate_with_market
from actml.report._layers.verdict import (
    about_inputs,
    about_rates,
    about_threshold,
    about_years,
    note_on,
    on_rivals,
    verdict,
)
from actml.report._listening import keeps_own_warnings, listen
from actml.report._severity_plots import plot_mean_excess, plot_qq
from actml.report._wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATES = [
    *("years", "losses"),
    *(f"{x}{end}" for x in ("burn", "exposure", "blended") for end in ("", "_lower", "_upper")),
    "credibility",
]
_QUOTE = [
    *("limit", "retention", "aggregate_deductible", "aggregate_limit", "reinstatements"),
    *("status", "note", "claims", "claims_variance", "gross_loss", "deductible_saving"),
    *("limit_saving", "expected_loss", "expected_loss_lower", "expected_loss_upper", "std_dev"),
    *("load", "expenses", "reinstatement_premium", "upfront_premium", "upfront_premium_lower"),
    *("upfront_premium_upper", "at_minimum", "rate_on_line", "rate_on_premium", "chance_of_loss"),
    "chance_of_exhaustion",
]
_MOST_LAYERS = 30


@dataclass(repr=False, eq=False, kw_only=True)
class LayerReport(Report):
    """What `layer_report` found. Amounts are for the quoted year, and ranges are at 90%.

    Each ``plot_`` method draws on the matplotlib axes `ax`, or on new ones, and returns them.

    Attributes
    ----------
    title, description : str
        The head of the page.
    verdict : list of str
        A headline, and the sentences behind it.
    warnings : list of str
        What in the data qualifies the quote.
    layers : list of Layer
        The tower, from the bottom up.
    quote : DataFrame
        A row for each layer: its terms; its `status`, which is "quoted", "indication" or "not
        quoted", and a `note` of why; the steps from `gross_loss` to `upfront_premium`; and
        `rate_on_line` and `rate_on_premium`. A figure that the data do not support is NaN.
    rates : DataFrame
        Each layer's `burn`, `exposure` and `blended` loss before its annual terms, with ranges,
        the `years` and `losses` behind them, and the `credibility` of the experience.
    years : DataFrame
        Each year's on-level premium, factor, trended threshold, count, and loss to each layer.
    families : DataFrame
        The `ranking_` of the curves fitted to the listing, with each one's loss to each layer.
    basis : dict
        The assumptions, as given or as found.
    curve : Severity
        The curve of the exposure rates and of the year's total: the market's, or the chosen fit.
    fitter : SeverityFitter or None
        The curves fitted to the listing, if it has enough losses.

    Examples
    --------
    >>> from actml.distributions import Pareto
    >>> simulated = {"year": [2021, 2022, 2023, 2024] * 25, "loss": Pareto(1.5, 5e5).rvs(100, 0)}
    >>> report = layer_report(simulated, layers=["1m xs 1m", "1bn xs 1bn"], threshold=5e5)
    >>> report.quote["status"].tolist()
    ['quoted', 'not quoted']
    """

    layers: list[Layer]
    quote: pd.DataFrame
    rates: pd.DataFrame
    years: pd.DataFrame
    families: pd.DataFrame
    basis: dict[str, Any]
    curve: Severity
    fitter: SeverityFitter | None
    _history: CedantHistory
    _counts: YearlyCounts
    _own: OwnCurves | None

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data: each table as a list of rows, with None for a blank."""
        names = "verdict", "warnings", "basis", "quote", "rates", "years", "families"
        return to_plain({name: getattr(self, name) for name in names})

    def plot_tail(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the yearly number of losses above each size, as listed and by each curve."""
        return plots.tail(self, axes(ax))

    def plot_years(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each year's count of losses, and the count at the average frequency."""
        return plots.years(self, axes(ax))

    def _page(self) -> str:
        fits = {"plot_qq": plot_qq, "plot_mean_excess": plot_mean_excess}
        return render("layers.html", report=self, isfinite=np.isfinite, **fits)


@keeps_own_warnings
def layer_report(
    claims: Any,
    premiums: Any = None,
    *,
    layers: Sequence[Layer | str],
    loss: Column = "loss",
    year: Column = "year",
    premium: Column = "premium",
    development: Column | None = None,
    years: tuple[int, int] | None = None,
    quote_year: int | None = None,
    subject_premium: float | None = None,
    threshold: float | None = None,
    trend: float = 0.0,
    premium_trend: float | None = None,
    family: str | None = None,
    fit_above: float | None = None,
    dispersion: float | str = "auto",
    market_curve: Severity | None = None,
    market_claims: float | None = None,
    market_cv: float = 0.3,
    load: float = 0.0,
    sd_load: float = 0.0,
    expenses: float = 0.0,
    minimum_rate_on_line: float = 0.0,
    title: str = "Quote for a tower",
    description: str = "",
) -> LayerReport:
    r"""Quote each layer of a tower, from a listing of large losses and a premium history.

    Each layer's burn cost is blended with an exposure rate, from the market or from a curve fitted
    to the listing. With :math:`Y` what the layer pays in a year, and :math:`r` the expected
    reinstatement premiums as a share of the upfront premium, that premium is

    .. math:: P = \frac{(1 + load) E[Y] + sd\_load \, SD[Y]}{(1 - expenses)(1 + r)}.

    Parameters
    ----------
    claims : table
        A row for each loss, from the ground up.
    premiums : table, optional
        A row for each year, including those without a loss. Without it, the years from the
        listing's first to its last count as equal in size.
    layers : list of Layer or str
        The tower, such as ``["1m xs 1m 2@100%", "3m xs 2m"]``: see `actml.reinsurance.Layer`.
    loss, year, premium : column
        `year` is in both tables. It may hold dates, which count in their calendar year.
    development : column, optional
        Each year's factor to ultimate, in `premiums`. It applies to counts and to every layer.
    years : (int, int), optional
        The first and the last year of experience to use.
    quote_year : int, optional
        The year to price. The default follows the last in `premiums`. Only earlier years are used.
    subject_premium : float, optional
        That year's premium. The default is its row of `premiums`, or else the latest, on level.
    threshold : float, optional
        The size, before trend, from which losses are listed. The default is the smallest.
    trend, premium_trend : float, optional
        The yearly rise in losses' sizes, and the one that brings past premiums to the quoted
        year's level: 0.05 is 5%. The default is none.
    family : str, optional
        The curve to price with, as in `SeverityFitter`. The default is the best by BIC of "pareto",
        "generalized_pareto", "lognormal" and "weibull".
    fit_above : float, optional
        The trended size above which curves are fitted. The default is half the lowest retention,
        or the oldest year's trended threshold up to that retention, or less if that leaves under
        30 losses.
    dispersion : float or "auto", default="auto"
        The variance over the mean of the yearly count of losses, above the size from which every
        year is listed and fitted. 1 is Poisson.
    market_curve : Severity, optional
        A curve that does not come from this listing, with the uncertainty of its parameters.
    market_claims, market_cv : float
        The market's expected count over that curve's threshold in the quoted year, and how far a
        cedant may be from it.
    load, sd_load, expenses : float, default=0.0
        Shares of the expected loss, of its standard deviation and of all premiums.
    minimum_rate_on_line : float, default=0.0
        The least upfront premium, as a share of the limit.
    title, description : str
        The head of the page.

    Returns
    -------
    LayerReport
        Its `to_html` writes the page.

    References
    ----------
    Clark, "Credibility for a Tower of Excess Layers", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> from actml.distributions import Pareto
    >>> simulated = {"year": [2021, 2022, 2023, 2024] * 25, "loss": Pareto(1.5, 5e5).rvs(100, 0)}
    >>> premiums = {"year": [2021, 2022, 2023, 2024], "premium": [9e7, 1e8, 1e8, 1.1e8]}
    >>> report = layer_report(simulated, premiums, layers=["5m xs 5m 2@100%"], threshold=5e5)
    >>> report.verdict[0]
    'The layer costs about ... upfront for 2025.'
    """
    tower, loads = _read_tower(layers), QuoteLoads(load, sd_load, expenses, minimum_rate_on_line)
    history = CedantHistory.read(
        *(claims, premiums),
        loss=loss,
        year=year,
        premium=premium,
        development=development,
        years=years,
        quote_year=quote_year,
        subject_premium=subject_premium,
        threshold=threshold,
        trend=trend,
        premium_trend=premium_trend or 0.0,
    )
    listed = [x for x in tower if x.retention > 0 and history.complete_above(x.retention).any()]
    market = _read_market(market_curve, market_claims, market_cv, listed, family)
    start = _read_start(fit_above, history, listed)
    counts = YearlyCounts.read(history, start, read_dispersion(dispersion))

    with listen():  # a family without a maximum shows in the table of families
        own = OwnCurves.fit(history, start, family, max(x.retention + x.limit for x in tower))
    exposure = market or _own_basis(own, counts)
    with listen():
        rates = _rate_tower(tower, listed, history, exposure, own, counts)
        quotes = [
            _quote(layer, row, history, exposure, counts, loads)
            for layer, row in zip(tower, rates, strict=True)
        ]

    names = pd.Index(_names(tower), name="layer")
    quote = pd.DataFrame(quotes, names).reindex(columns=_QUOTE)
    if own and not market:
        for name, layer in zip(names, tower, strict=True):
            if quote.loc[name, "status"] == INDICATION:
                quote.loc[name, "note"] += on_rivals(own, layer)
    quote["rate_on_line"] = quote["upfront_premium"] / quote["limit"]
    subject = np.nan if premiums is None else history.subject_premium
    quote["rate_on_premium"] = quote["upfront_premium"] / subject
    rate_table = pd.DataFrame(rates, names).reindex(columns=_RATES)
    rate_table.loc[quote["expected_loss"].isna(), ["blended", "credibility"]] = np.nan
    if not market:
        rate_table.loc[quote["expected_loss"].isna(), "exposure"] = np.nan
    report = LayerReport(
        title=title,
        description=description,
        verdict=[],
        warnings=[],
        layers=tower,
        quote=quote,
        rates=rate_table,
        years=_year_table(history, counts, dict(zip(names, tower, strict=True)), subject),
        families=_family_table(
            own, {x: y for x, y in zip(names, tower, strict=True) if y in listed}
        ),
        basis={
            "quote_year": history.quote_year,
            "subject_premium": None if premiums is None else subject,
            "threshold": history.threshold,
            "threshold_given": threshold is not None,
            "trend": float(trend),
            "premium_trend": float(premium_trend or 0),
            "developed": development is not None,
            "exposure": "market" if market else "listing",
            "curve": repr(exposure.curve),
            "claims": exposure.claims,
            "market_cv": exposure.cv,
            "family": own.family if own and not market else None,
            "fit_above": own and float(own.floors.min()),
            "losses_fitted": own and len(own.claims),
            "counted_above": float(counts.size),
            "dispersion": counts.dispersion,
            "dispersion_given": not isinstance(dispersion, str),
            **{name: float(value) for name, value in vars(loads).items()},
        },
        curve=exposure.curve,
        fitter=own.fitter if own else None,
        _history=history,
        _counts=counts,
        _own=own,
    )
    report.verdict = verdict(report)
    report.warnings += [*about_inputs(history), *about_threshold(history)]
    report.warnings += about_years(history, counts, development is not None)
    if trend and premiums is not None and premium_trend is None:
        report.warnings.append(
            "The losses are trended and the premiums are not, which overstates the rates unless "
            "the premiums are at the quoted year's level. Give premium_trend=, as 0 if they are."
        )
    report.warnings += [*about_rates(report, history), *history.notices]
    return report


def _read_tower(layers: Any) -> list[Layer]:
    given = [layers] if isinstance(layers, str | Layer) else list(layers)
    if not 0 < len(given) <= _MOST_LAYERS or not all(isinstance(x, str | Layer) for x in given):
        raise ValueError(
            f"give from 1 to {_MOST_LAYERS} layers, each a Layer or a text such as '3m xs 2m'"
        )
    tower = [Layer.parse(x) if isinstance(x, str) else x for x in given]
    if len(set(tower)) < len(tower):
        raise ValueError(f"the layer {max(tower, key=tower.count)} is given twice; give it once")
    if free := [x for x in tower if x.retention == 0]:
        raise ValueError(f"the layer {free[0]} is not an excess layer; give a retention above 0")
    return sorted(tower, key=lambda x: (x.retention, x.limit))


def _names(tower: list[Layer]) -> list[str]:
    """Name layers by their cover, and by their terms too where they are options for one cover."""
    covers = [describe_layer(x.retention, x.limit) for x in tower]
    return [y if covers.count(y) == 1 else str(x) for x, y in zip(tower, covers, strict=True)]


def _read_market(
    curve: Severity | None, claims: float | None, cv: float, tower: list[Layer], family: str | None
) -> ExposureBasis | None:
    if family is not None:
        check_choice("family", family, FAMILIES)
    if curve is None and claims is None:
        return None
    if curve is None or claims is None:
        raise ValueError("a market needs both market_curve= and market_claims=")
    if family is not None:
        raise ValueError("the market's curve is the one to price with; leave out family=")
    check_curve("market_curve", curve)
    for layer in tower:
        check_covered(curve, layer.retention)
    return ExposureBasis(
        curve, number("market_claims", claims, "positive"), number("market_cv", cv, "positive")
    )


def _read_start(fit_above: float | None, history: CedantHistory, tower: list[Layer]) -> float:
    retention = min((x.retention for x in tower), default=np.inf)
    if fit_above is None:
        return fitting_start(history, retention)
    if falls_short(retention, number("fit_above", fit_above, "positive")):
        raise ValueError(
            f"fit_above is over the retention of {retention:,.10g}, so the curve would miss losses "
            "that reach that layer; lower it, or quote that layer apart"
        )
    return float(fit_above)


def _own_basis(own: OwnCurves | None, counts: YearlyCounts) -> ExposureBasis:
    if own is None:
        raise ValueError(
            f"a curve needs at least {FEWEST_LOSSES} different losses, and there are "
            f"{counts.counts.sum():.0f} over {amount(counts.size)}; list smaller losses or more "
            "years, or give market_curve= and market_claims="
        )
    return ExposureBasis(own.curve, own.frequency(own.curve), None)


def _rate_tower(
    tower: list[Layer],
    listed: list[Layer],
    history: CedantHistory,
    exposure: ExposureBasis,
    own: OwnCurves | None,
    counts: YearlyCounts,
) -> list[dict[str, float]]:
    found: dict[Layer, dict[str, float]] = {}
    if exposure.cv is not None:
        reached = list(filter(exposure.reaches, listed))
        found = {x: rate_with_market(x, reached, history, exposure, counts) for x in reached}
    elif own and listed:
        spans = np.transpose([(x.retention, x.limit) for x in listed])
        ranges = zip(listed, own.ranges(spans[0], spans[1], counts, LEVEL), strict=True)
        found = {x: rate_alone(x, history, own, counts, ends) for x, ends in ranges}
    rows = []
    for layer in tower:
        used = history.complete_above(layer.retention)
        seen = history.counts_above(layer.retention)[used].sum()
        rows.append(
            {
                "years": int(used.sum()),
                "losses": seen if used.any() else np.nan,
                **found.get(layer, {}),
            }
        )
    return rows


def _quote(
    layer: Layer,
    rates: dict[str, float],
    history: CedantHistory,
    exposure: ExposureBasis,
    counts: YearlyCounts,
    loads: QuoteLoads,
) -> dict[str, Any]:
    row = {"at_minimum": False} | quote_layer(layer, rates, exposure.curve, counts.contagion, loads)
    return row | {
        "limit": float(layer.limit),
        "retention": float(layer.retention),
        "aggregate_deductible": float(layer.aggregate_deductible),
        "aggregate_limit": layer.annual_cover,
        "reinstatements": "free" if layer.reinstatements is None else write_prices(layer),
        "note": note_on(row, rates, history, layer.retention, exposure.cv is not None),
    }


def _year_table(
    history: CedantHistory, counts: YearlyCounts, layers: dict[str, Layer], subject: float
) -> pd.DataFrame:
    columns = {
        "premium": history.premium if np.isfinite(subject) else np.nan,
        "factor": history.factors,
        "threshold": history.floors,
        "losses": counts.counts.astype(int),
        "expected_losses": history.volume * counts.counts.sum() / history.volume.sum(),
    }
    for name, x in layers.items():
        totals = history.totals(x.retention, x.limit)
        columns[name] = np.where(history.complete_above(x.retention), totals, np.nan)
    return pd.DataFrame(columns, pd.Index(history.years, name="year"))


def _family_table(own: OwnCurves | None, layers: dict[str, Layer]) -> pd.DataFrame:
    if own is None:
        return pd.DataFrame(index=pd.Index([], name="family"))
    table, curves = own.fitter.ranking_.copy(), own.fitter.curves_
    table["curve"] = pd.Series({family: repr(curve) for family, curve in curves.items()})
    for name, x in layers.items():
        table[name] = pd.Series(
            {f: own.layer_loss(c, x.retention, x.limit) for f, c in curves.items()}
        )
    return table
