"""How often the 90% ranges of `layer_report` hold the truth, on simulated listings.

Run ``python -m benchmarks.quotes [TRIALS]``.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, stats

from actml import layer_report
from actml.distributions import Pareto
from actml.reinsurance import Layer
from benchmarks.tower_simulation import draw_counts

THRESHOLD, TREND, YEARS = 5e5, 0.04, np.arange(2016, 2026)
FACTORS = np.array([1.0] * 7 + [1.1, 1.3, 2.0])
TOWER = [Layer(limit=x, retention=x) for x in (1e6, 3e6, 1e7)]
# At the level of 2026: the curve, the yearly count over the threshold, and its dispersion.
CASES = {
    "Pareto 1.5, 3 a year": (stats.pareto(1.5, scale=THRESHOLD), 3, 1),
    "Pareto 1.5, 15 a year": (stats.pareto(1.5, scale=THRESHOLD), 15, 1),
    "Pareto 1.5, 15 a year, dispersion 5": (stats.pareto(1.5, scale=THRESHOLD), 15, 5),
    "Lognormal, sigma 1.2, 15 a year": (stats.lognorm(1.2, scale=3e5), 15, 1),
}


def measure(case: tuple[Any, float, float], market: bool, n_trials: int) -> list[str]:
    """Return each layer's coverage, median estimate over the truth, and share of firm quotes.

    With a market, each cedant's count and alpha are scattered about it by its stated errors.
    """
    (curve, claims, dispersion), random = case, np.random.default_rng(0)
    settings = {"threshold": THRESHOLD, "trend": TREND, "development": "factor"}
    if market:
        settings |= {"market_curve": Pareto(1.5, THRESHOLD, 0.225**2), "market_claims": claims}
    premiums = {"year": YEARS, "premium": np.full(len(YEARS), 1e8), "factor": FACTORS}
    trials = []
    for _ in range(n_trials):
        if market:
            curve = stats.pareto(random.normal(1.5, 0.225), scale=THRESHOLD)
            claims = case[1] * random.gamma(1 / 0.3**2, 0.3**2)
        share = curve.sf(THRESHOLD)
        areas = [integrate.quad(curve.sf, x.retention, x.retention + x.limit)[0] for x in TOWER]
        truth = claims / share * np.array(areas)
        years = np.repeat(YEARS, draw_counts(claims / FACTORS, dispersion, random))
        losses = curve.isf(share * random.random(len(years))) / (1 + TREND) ** (2026 - years)
        listing = pd.DataFrame({"year": years, "loss": losses}).query("loss > @THRESHOLD")
        quote = layer_report(listing, premiums, layers=TOWER, **settings).quote
        lower, upper = (quote[f"expected_loss_{end}"] for end in ("lower", "upper"))
        held = (lower <= truth) & (truth <= upper)
        trials.append([held, quote["expected_loss"] / truth, quote["status"] == "quoted"])
    held, ratio, firm = np.array(trials, dtype=float).transpose(1, 2, 0)
    return [
        f"{x.mean():.0%} / {np.nanmedian(y):.2f} / {z.mean():.0%}"
        for x, y, z in zip(held, ratio, firm, strict=True)
    ]


if __name__ == "__main__":
    print("| Losses over 0.5m | 1m xs 1m | 3m xs 3m | 10m xs 10m |\n|---|--:|--:|--:|")
    rows = [(name, case, False) for name, case in CASES.items()]
    rows += [(f"{name}, with a market", case, True) for name, case, _ in rows[:3]]
    for name, case, market in rows:
        cells = measure(case, market, int(sys.argv[1]) if len(sys.argv) > 1 else 100)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
