"""The sentences of the quote: its verdict, and what in the data speaks against it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from actml._design.messages import count_of, listing
from actml.distributions._severity import log_mean_covariance
from actml.reinsurance import Layer
from actml.report._layers.curve import OwnCurves, YearlyCounts
from actml.report._layers.history import CedantHistory
from actml.report._layers.quote import INDICATION, NOT_QUOTED
from actml.report._wording import amount, rough

if TYPE_CHECKING:
    from actml.report._layers.report import LayerReport

# Several checks run on every listing, so each has a strict level.
_LEVEL = 0.01
_FEWEST_YEARS, _CROWD = 3, 8
_APART, _OTHER_UNIT = 1.5, 30


def verdict(report: "LayerReport") -> list[str]:
    """Return the headline, and the sentences behind it."""
    quote, basis = report.quote, report.basis
    priced = quote[quote["status"] != NOT_QUOTED]
    stacked = all(
        x.retention + x.limit <= y.retention * (1 + 1e-9) for x, y in pairwise(report.layers)
    )
    lines = [_headline(priced, len(quote), basis["quote_year"], stacked)]
    if len(priced):
        lower, upper = (rough(priced[f"upfront_premium_{x}"].sum()) for x in ("lower", "upper"))
        if stacked and (share := priced["rate_on_premium"].sum()):
            lines.append(
                f"The upfront premium is {share:.2%} of a subject premium of "
                f"{amount(basis['subject_premium'])}."
            )
        ranges = "The 90% ranges allow"
        if stacked and len(priced) > 1:
            ranges = f"The layers' 90% ranges add up to between {lower} and {upper}. They allow"
        elif stacked:
            ranges = f"Its 90% range is {lower} to {upper}, which allows"
        lines.append(
            f"{ranges} for the luck of the listing, but not for a wrong trend or development."
        )
        if not priced["load"].any():
            covers = "loss and expenses" if basis["expenses"] else "loss"
            lines.append(f"There is no load: the premiums only meet the expected {covers}.")
    lines += [f"{name}: {row['note']}" for name, row in quote.iterrows() if row["note"]]
    unadjusted = ["trended"] * (not basis["trend"]) + ["developed"] * (not basis["developed"])
    return lines + [f"The losses are not {' or '.join(unadjusted)}."] * bool(unadjusted)


def _headline(priced: Any, n_layers: int, year: int, stacked: bool) -> str:
    if priced.empty:
        return f"The data support no quote for {'this layer' if n_layers == 1 else 'any layer'}."
    if not stacked:
        return f"Priced for {year}: {len(priced)} of {n_layers} layers, which overlap."
    what = "The layer costs" if n_layers == 1 else f"The {n_layers} layers cost"
    if len(priced) < n_layers:
        what = f"{len(priced)} of the {n_layers} layers cost{'s' * (len(priced) == 1)}"
    premium = priced["upfront_premium"]
    vague = premium[priced["status"] == INDICATION].sum() > premium.sum() / 2
    return (
        f"{what} about {rough(premium.sum())} upfront for {year}"
        f"{', as an indication only' * bool(vague)}."
    )


def note_on(
    row: Any, rates: dict[str, Any], history: CedantHistory, retention: float, has_market: bool
) -> str:
    """Say why a layer's quote is not firm."""
    if row["status"] not in (INDICATION, NOT_QUOTED):
        return ""
    if not rates["years"]:
        return (
            f"not quoted. The listing starts at {amount(history.threshold)}"
            + f", or {amount(history.floors.min())} and up after trend"
            * bool(history.floors.min() != history.threshold)
            + ", so losses that reach the layer are missing. List smaller losses, raise the "
            "retention or, if none is missing, say where the listing starts with threshold=."
        )
    n_losses, largest = int(rates["losses"]), history.losses.max(initial=0)
    span = count_of(int(rates["years"]), "year")
    reason = f"It rests on {n_losses:,} loss{'es' * (n_losses > 1)} in {span}"
    if n_losses == 0:
        reason = "No loss has reached it" + f" (the largest is {amount(largest)})" * bool(largest)
    upper = row.get("expected_loss_upper", rates.get("blended_upper"))
    if upper and row["status"] == INDICATION:
        lower = rough(row["expected_loss_lower"])
        reason += f", and its expected loss may be anywhere from {lower} to {rough(upper)}"
    elif upper:
        reason += f", and all that the data show is an expected loss below about {rough(upper)}"
    if row["status"] == INDICATION:
        return f"an indication only{', at the minimum rate' * bool(row['at_minimum'])}. {reason}."
    if retention > 100 * largest > 0:
        return f"not quoted. {reason}. Check that layers and losses are in one unit of money."
    market = "" if has_market else "from a market curve, or "
    return f"not quoted. {reason}. Price it {market}with minimum_rate_on_line=."


def on_rivals(own: OwnCurves, layer: Layer) -> str:
    """Say so where a curve that fits as well as the chosen one gives a layer another loss."""
    losses = {
        name: own.layer_loss(curve, layer.retention, layer.limit)
        for name, curve in own.fitter.curves_.items()
        if name == own.family or any(curve is rival for rival in own.rivals)
    }
    chosen = losses.pop(own.family)
    apart = {name: x for name, x in losses.items() if max(x, chosen) > _APART * min(x, chosen)}
    if not apart:
        return ""
    others = " and ".join(f"{rough(x)} by the {_family(name)}" for name, x in apart.items())
    return (
        f" The choice of curve decides it: its loss before annual terms is {rough(chosen)} by the "
        f"{_family(own.family)} that is used, but {others}, which "
        f"{'fits' if len(apart) == 1 else 'fit'} the listing about as well."
    )


def _family(name: str) -> str:
    return f"{name.replace('_', ' ').replace('pareto', 'Pareto').replace('weib', 'Weib')} curve"


def about_inputs(history: CedantHistory) -> Iterator[str]:
    """Doubt premiums in different units, factors the wrong way round, and repeated losses."""
    usual = np.median(history.premium)
    if (odd := np.abs(np.log(history.premium / usual)) > np.log(_OTHER_UNIT)).any():
        yield (
            f"The premium of {listing(history.years[odd].tolist())} is over {_OTHER_UNIT} times "
            "above or below the usual year's. If it is in another unit, no figure here holds."
        )
    elif abs(np.log(history.subject_premium / usual)) > np.log(_OTHER_UNIT):
        yield (
            f"The subject premium, {amount(history.subject_premium)}, is far from a usual year's "
            f"{amount(usual)}. If it is in another unit, no price here holds."
        )
    if history.factors[-1] < 0.9 * history.factors[0]:
        yield (
            "The latest year's development factor is below the oldest's. If these are shares "
            "reported, or run the wrong way, the quote is too low; give factors to ultimate, "
            "such as 1.25 for a year that is 80% reported."
        )
    # Round amounts recur by themselves, but then across years too.
    amounts = pd.DataFrame({"row": history.rows, "loss": history.listed})
    in_one_year = amounts.groupby("loss")["row"].transform("nunique") == 1
    if (n := (amounts.duplicated() & in_one_year).sum()) >= max(3, len(amounts) / 10):
        yield (
            f"{n:,} of the {len(amounts):,} losses repeat another's year and amount. If a claim "
            "is listed more than once, the quote is too high; keep one row for each."
        )


def about_threshold(history: CedantHistory) -> Iterator[str]:
    """Doubt a threshold that lies far below the smallest losses, where they crowd together."""
    smallest = np.sort(history.listed)[:_CROWD]
    if len(smallest) < _CROWD:
        return
    # For a Pareto tail the gaps between the logs of the smallest losses are alike, and exponential.
    # A listing from the ground up has no crowd at its start.
    gap = np.log(smallest[0] / max(history.threshold, smallest[0] / np.e))
    if gap > max(2 * np.log(smallest[-1] / smallest[0]), 0.1):
        yield (
            f"The smallest loss is {amount(smallest[0])}, well above the threshold of "
            f"{amount(history.threshold)}. If smaller ones were not listed, the curve and any "
            "layer below that are wrong; give the size at which the listing starts as threshold=."
        )


def about_years(history: CedantHistory, counts: YearlyCounts, developed: bool) -> Iterator[str]:
    """Doubt a history whose years are not alike."""
    n_years, seen, volume = len(history.years), counts.counts, history.volume
    if n_years < _FEWEST_YEARS:
        yield (
            f"There {'is' if n_years == 1 else 'are'} only {count_of(n_years, 'year')} of "
            "experience, which cannot show how much years vary, so the ranges may be too narrow. "
            "Add years, or give dispersion=."
        )
        return
    late = "Unless they are complete, the quote is too low; " + (
        "check the development factors" if developed else "give factors with development="
    )
    late += ", or leave them out with years=. If the last is the year to quote, give quote_year=."
    early = "If the listing starts later than the premiums, choose the years with years=."
    ends = [(slice(-n, None), late) for n in (1, 2, 3) if 2 * n < n_years]
    ends += [(slice(n), early) for n in range(1, (n_years + 1) // 2) if not seen[:n].any()]
    found = [(_shortfall(seen, volume, part), part, remedy) for part, remedy in ends]
    (chance, due), part, remedy = min(found, key=lambda x: x[0][0])
    # Late reporting is the rule, so without factors it takes less to suspect it.
    if chance < (5 * _LEVEL if remedy is late and not developed else _LEVEL):
        span = " to ".join(dict.fromkeys(map(str, history.years[part][[0, -1]])))
        yield (
            f"The losses of {span} are too few for the other years: {seen[part].sum():,.0f} over "
            f"{amount(counts.size)}, where about {due:,.0f} would be expected. {remedy}"
        )
    elif (slope := _drift(seen, volume, history.years)) is not None:
        yield (
            f"The frequency of losses over {amount(counts.size)} "
            f"{'rises' if slope > 0 else 'falls'} by about {abs(slope):.0%} a year, but the quote "
            f"takes the years' average, and so may be too {'low' if slope > 0 else 'high'}. Check "
            "trend= and the premiums' level, or use only recent years with years=."
        )


def _shortfall(seen: Any, volume: Any, part: slice) -> tuple[float, float]:
    """Return the chance of so few losses in some years, and the number that the others imply."""
    rest = np.ones(len(seen), dtype=bool)
    rest[part] = False
    rate = seen[rest].sum() / volume[rest].sum()
    if rate == 0:
        return 1.0, 0.0
    fitted = rate * volume[rest]
    dispersion = max(((seen[rest] - fitted) ** 2 / fitted).sum() / (rest.sum() - 1), 1)
    # Given the total, Poisson counts are binomial. Dispersed ones count in clusters of that size.
    few, many = seen[part].sum() / dispersion, seen[rest].sum() / dispersion
    chance = stats.beta.sf(volume[part].sum() / volume.sum(), few + 1, many)
    return float(chance), float(rate * volume[part].sum())


def _drift(seen: Any, volume: Any, years: Any) -> float | None:
    """Return the frequency's yearly change, over its mean, if a score test finds one."""
    if len(years) < 5 or not seen.any():
        return None
    fitted, time = volume * seen.sum() / volume.sum(), years - np.average(years, weights=volume)
    information = fitted @ time**2
    slope = seen @ time / information
    residual = ((seen - fitted * (1 + slope * time)) ** 2 / fitted).sum() / (len(years) - 2)
    statistic = abs(slope) * np.sqrt(information / max(residual, 1))
    return float(slope) if 2 * stats.t.sf(statistic, len(years) - 2) < 2 * _LEVEL else None


def about_rates(report: "LayerReport", history: CedantHistory) -> Iterator[str]:
    """Doubt a curve that misses the losses, and amounts that cannot be in one unit."""
    source = "the market" if report.basis["exposure"] == "market" else "the fitted curve"
    for name, row in report.rates.iterrows():
        ends = ("exposure_lower", "exposure_upper") if source == "the market" else ("exposure",) * 2
        low, high = (row[end] for end in ends)
        if row["burn_lower"] > high or row["burn_upper"] < low * (0.8 if low == high else 1):
            remedy = "Check the market's frequency and curve."
            if source != "the market":
                remedy = "See the tail's plot, and try another family= or fit_above=."
            yield (
                f"The burn cost of {name}, {rough(row['burn'])}, is far from the "
                f"{rough(row['exposure'])} of {source}. {remedy}"
            )
    spans = report.quote.dropna(subset="expected_loss")[["retention", "limit"]].to_numpy().T
    if (
        source == "the market"
        and spans.size
        and not log_mean_covariance(report.curve, *spans).any()
    ):
        yield (
            "The market's curve is taken as exact, so the ranges of the high layers are too "
            "narrow. Give the error of its parameters, such as a Pareto's alpha."
        )
    for name, chance in report.quote["chance_of_exhaustion"].items():
        if chance > 0.5:
            yield (
                f"The cover of {name} runs out in {chance:.0%} of years, so its terms set its "
                "price more than its losses do. Check its reinstatements and aggregate limit."
            )
    if (ties := (history.listed == history.listed.max(initial=0)).sum()) >= 3:
        yield (
            f"The {ties} largest losses are equal, as if a policy limit cut them off. The curve "
            "knows of no such limit, so it misprices any layer that goes above it."
        )
    if (report.quote["expected_loss"] > (report.basis["subject_premium"] or np.inf)).any():
        yield (
            "A layer's expected loss exceeds the whole subject premium. If that column is an "
            "exposure or is in another unit, the premiums hold but the rates on premium do not."
        )
    for name, row in report.rates.iterrows():
        if 0 < row["years"] < len(history.years):
            yield (
                f"The burn cost of {name} uses only {row['years']:.0f} of the {len(history.years)} "
                "years. In the others, trend takes the listing's threshold above the retention."
            )
