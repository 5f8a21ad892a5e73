"""Price a tower of four layers from the Secura Re motor losses, from listing to table.

Run ``python examples/price_tower.py secura_re.csv``, or leave out the path if ACTML_DATA names a
folder with that file. It has the columns Year and Loss, for the 371 claims over 1.2 million euros
that the R package CASdatasets publishes. The script writes tower.png.

The data have no premiums and come with no market curve. So each year is one unit of volume, the
early years stand in for the market, and the later ones are the experience. The last two years are
left out, since the latest claims are incomplete. No trend or development is applied.
"""

import os
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from actml import LayerCredibility, SeverityFitter
from actml.distributions import AggregateLoss, Poisson
from actml.reinsurance import layer_losses
from actml.report import plot_mean_excess, plot_qq, plot_tower

THRESHOLD = 1.2e6
TOWER = {"retentions": [1.5e6, 2e6, 3e6, 5e6], "limits": [0.5e6, 1e6, 2e6, 5e6]}

default = Path(os.environ.get("ACTML_DATA", ".")) / "secura_re.csv"
path = Path(sys.argv[1]) if len(sys.argv) > 1 else default
if not path.is_file():
    sys.exit(f"{path} is not there; give the path of the Secura losses, or set ACTML_DATA")
claims = pd.read_csv(path)

# The market's curve and frequency must not come from the claims that they are weighed against.
market = claims[claims["Year"].between(1988, 1993)]
fitter = SeverityFitter(loss="Loss", threshold=THRESHOLD).fit(market)
print(fitter.ranking_.round(3).to_string(), f"\nChosen: {fitter.curve_}\n", sep="\n")

years = pd.DataFrame({"Year": range(1994, 2000), "volume": 1.0})
listing = claims[claims["Year"].between(1994, 1999)]
losses = layer_losses(listing, years, loss="Loss", period="Year", threshold=THRESHOLD, **TOWER)

model = LayerCredibility(
    volume="volume", frequency=len(market) / 6, frequency_cv=0.3, severity=fitter.curve_, **TOWER
).fit(years, losses)
print(model.weights_.round(3), end="\n\n")


def upfront_premium(layer: pd.Series) -> float:
    """Price one reinstatement at 100%, with the frequency at which the curve gives the blend."""
    counts = Poisson(model.frequency * layer["blended"] / layer["exposure"])
    year = AggregateLoss(counts, fitter.curve_, retention=layer["retention"], limit=layer["limit"])
    return year.upfront_premium([1.0])


table = model.rate_table()
shown = ["retention", "limit", "exposure", "burn", "blended", "blended_lower", "blended_upper"]
print(table[shown].to_string(float_format="{:,.0f}".format))
print(f"\nTop layer, one reinstatement at 100%: {upfront_premium(table.iloc[-1]):,.0f} upfront")

figure = Figure(figsize=(17, 5), layout="constrained")
left, middle, right = figure.subplots(1, 3, width_ratios=[1, 1, 1.1])
plot_qq(fitter, market, ax=left)
plot_mean_excess(fitter, market, ax=middle)
plot_tower(model, ax=right)
figure.savefig("tower.png")
