"""Each layer's burn, exposure and blended loss for the quoted year, before its annual terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from actml.distributions import Severity
from actml.distributions._severity import estimates_of, with_covariance
from actml.estimators import LayerCredibility
from actml.estimators.layers._dispersion import widening
from actml.estimators.layers._minimum_variance import rate_interval
from actml.reinsurance import Layer
from actml.report._layers.curve import OwnCurves, YearlyCounts
from actml.report._layers.history import CedantHistory

LEVEL = 0.9
# How far a curve fitted to all the losses may be from one layer's truth, beyond its sampling error.
MISFIT = 0.2
_OUT_OF_REACH = 1e-12
_TELLING = 3  # losses to a layer; fewer can be luck


@dataclass(frozen=True)
class ExposureBasis:
    """The curve and the frequency behind the exposure rates: the market's, or the listing's own."""

    curve: Severity
    claims: float  # in the quoted year, over the curve's threshold
    cv: float | None  # of the market's frequency; None if the basis is the listing's own

    def reaches(self, layer: Layer) -> bool:
        """Tell whether a loss to the layer is likely enough to be measured."""
        return bool(self.claims * self.curve.sf(layer.retention) > _OUT_OF_REACH)


def rate_with_market(
    layer: Layer,
    tower: list[Layer],
    history: CedantHistory,
    market: ExposureBasis,
    counts: YearlyCounts,
) -> dict[str, float]:
    """Blend by Clark's method, with the lower layers that are listed in all this one's years."""
    floor = history.floors[history.complete_above(layer.retention)].max()
    spans = {(x.retention, x.limit) for x in tower if floor <= x.retention < layer.retention}
    rates = _blend([*sorted(spans), (layer.retention, layer.limit)], history, market, counts)
    if rates["blended"] <= 0:  # a lower layer had a negative weight
        rates = _blend([(layer.retention, layer.limit)], history, market, counts)
    # The blend's range holds only if the cedant is one of the market, which its losses may deny.
    seen = history.counts_above(layer.retention)[history.complete_above(layer.retention)].sum()
    if seen >= _TELLING and rates["burn_lower"] > rates["blended_upper"]:
        rates["blended_upper"] = rates["burn_upper"]
    return rates


def rate_alone(
    layer: Layer, history: CedantHistory, own: OwnCurves, counts: YearlyCounts, ends: Any
) -> dict[str, float]:
    """Blend the burn cost with the listing's own curve, given the ends of that curve's range.

    Both rest on the same losses, so blending cannot shrink the error as it does with a market.
    The burn cost only corrects the curve's misfit, and the range blends the two ranges' ends.
    """
    rivals = [own.layer_loss(x, layer.retention, layer.limit) for x in (own.curve, *own.rivals)]
    lower, upper = min(ends[0], *rivals), max(ends[1], *rivals)
    certain = with_covariance(own.curve, np.zeros((len(estimates_of(own.curve)),) * 2))
    basis = ExposureBasis(certain, own.frequency(certain), MISFIT)
    rates = {"exposure": rivals[0], "exposure_lower": lower, "exposure_upper": upper}
    if not basis.reaches(layer):
        return rates | {"blended_lower": lower, "blended_upper": upper}
    rates = _blend([(layer.retention, layer.limit)], history, basis, counts) | rates
    for end in ("lower", "upper"):
        burn, curve = rates[f"burn_{end}"], rates[f"exposure_{end}"]
        rates[f"blended_{end}"] = curve + rates["credibility"] * (burn - curve)
    return rates


def _blend(
    spans: list[tuple[float, float]],
    history: CedantHistory,
    basis: ExposureBasis,
    counts: YearlyCounts,
) -> dict[str, float]:
    """Return the last layer's row of `LayerCredibility.rate_table`."""
    used = history.complete_above(spans[-1][0])
    volume = history.volume[used]
    excess = counts.contagion * basis.claims * volume.mean()
    model = LayerCredibility(
        *np.transpose(spans),
        volume="volume",
        frequency=basis.claims,
        frequency_cv=basis.cv or 0.0,
        severity=basis.curve,
        dispersion=1 + excess,
    )
    model.fit({"volume": volume}, np.transpose([history.totals(*span)[used] for span in spans]))
    rates = model.rate_table(confidence=LEVEL).iloc[-1].to_dict()
    # The model took the dispersion as known, but it is an estimate.
    variance = (rates["std_error"] / rates["exposure"]) ** 2
    if np.isfinite(counts.degrees) and variance > 0:
        share = rates["credibility"] ** 2 * (1 + excess) / (basis.claims * volume.sum()) / variance
        variance *= widening(np.array([counts.degrees]), np.array([share]), LEVEL)[0]
        blend = np.array(rates["blended"]), np.array(variance * rates["exposure"])
        ends = rate_interval(*blend, rates["credibility"], LEVEL)
        rates["blended_lower"], rates["blended_upper"] = map(float, ends)
    return {name: x for name, x in rates.items() if name not in ("retention", "limit", "std_error")}
