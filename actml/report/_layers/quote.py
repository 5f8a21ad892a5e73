"""From a layer's expected loss to its premium, through the distribution of the year's total."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from actml._arguments import number
from actml.distributions import AggregateLoss, NegativeBinomial, Severity
from actml.reinsurance import Layer
from actml.reinsurance._layer import ceded_moments, reinstated_share

QUOTED, INDICATION, NOT_QUOTED = "quoted", "indication", "not quoted"
# A quote's range is within a factor of the blended loss both ways, and an indication's upwards.
_FIRM, _VAGUE = 3.0, 20.0


@dataclass(frozen=True)
class QuoteLoads:
    """What a premium covers beyond the expected loss."""

    load: float
    sd_load: float
    expenses: float
    minimum_rate_on_line: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            most = {"load": 5, "sd_load": 3}.get(name, 1)
            if number(name, value, "not negative") >= most:
                raise ValueError(
                    f"{name} must be a share below {most}, such as 0.15 for 15%, not {value:g}"
                )


def quote_layer(
    layer: Layer,
    rates: dict[str, Any],
    curve: Severity,
    contagion: float,
    loads: QuoteLoads,
) -> dict[str, Any]:
    """Return a layer's row of the quote. The figures that the data do not support are left out."""
    if "blended" not in rates:
        return {"status": NOT_QUOTED}

    def at(gross: float) -> dict[str, float]:
        return _price(layer, gross, curve, contagion, loads)

    central, lower, upper = (at(rates[f"blended{end}"]) for end in ("", "_lower", "_upper"))
    ends = {
        f"{name}_{end}": pick(x[name] for x in (lower, central, upper))
        for name in ("expected_loss", "upfront_premium")
        for end, pick in (("lower", min), ("upper", max))
    }
    reach = rates["blended_upper"] / rates["blended"]
    if layer.aggregate_deductible:  # which leverages the error, or leaves only rounding
        paid = central["expected_loss"]
        reach = max(reach, upper["expected_loss"] / paid) if paid > 1e-6 * layer.limit else np.inf
    if reach <= _VAGUE:
        # A price that leans on the exposure rate is not firm if the layer's own losses reject it.
        rejected = rates["burn_lower"] > rates["exposure"] and rates["credibility"] < 0.5
        narrow = reach <= _FIRM and rates["blended"] <= _FIRM * rates["blended_lower"]
        firm = narrow and rates["losses"] > 0 and not rejected
        return {"status": QUOTED if firm else INDICATION, **central, **ends}
    if upper["at_minimum"]:  # the minimum pays for any loss in the range
        premium = upper["upfront_premium"]
        return {"status": INDICATION, "upfront_premium": premium, "at_minimum": True, **ends}
    return {"status": NOT_QUOTED, **ends}


def _price(
    layer: Layer, gross: float, curve: Severity, contagion: float, loads: QuoteLoads
) -> dict[str, float]:
    """Price the year in which the curve's losses are as frequent as makes their mean `gross`."""
    chance = float(curve.sf(layer.retention))
    claims = max(gross, 0) * chance / float(curve.layer_moment(layer.retention, layer.limit))
    claims = claims if claims > 1e-12 else 0.0
    counts = NegativeBinomial(claims, claims * (1 + contagion * claims))
    year = AggregateLoss(
        counts, curve.above(layer.retention), retention=layer.retention, limit=layer.limit
    )
    expected, deviation = ceded_moments(layer, year)
    reinstated = reinstated_share(layer, year)
    cost = (expected * (1 + loads.load) + loads.sd_load * deviation) / (1 - loads.expenses)
    least = loads.minimum_rate_on_line * layer.limit
    upfront = max(cost / (1 + reinstated), least)
    premium = upfront * (1 + reinstated)
    top = layer.aggregate_deductible + layer.annual_cover
    return {
        "claims": claims,
        "claims_variance": counts.var(),
        "gross_loss": gross,
        "deductible_saving": gross - float(year.stop_loss(layer.aggregate_deductible))
        if layer.aggregate_deductible
        else 0.0,
        "limit_saving": float(year.stop_loss(top)) if np.isfinite(top) else 0.0,
        "expected_loss": expected,
        "std_dev": deviation,
        "load": premium * (1 - loads.expenses) - expected if any(vars(loads).values()) else 0.0,
        "expenses": premium * loads.expenses,
        "reinstatement_premium": upfront * reinstated,
        "upfront_premium": upfront,
        "at_minimum": least > 0 and upfront == least,
        "chance_of_loss": _exceeds(year, layer.aggregate_deductible),
        "chance_of_exhaustion": _exceeds(year, top - year.step / 2),
    }


def _exceeds(year: AggregateLoss, total: float) -> float:
    return float(year.sf(total)) if total < year.step * len(year.probabilities) else 0.0
