"""Compare single-peril, independence, instrument and ratio models on six coverages, out of time.

Run ``python examples/multi_peril.py lgpif_policy_multiline.csv``. The file is the Wisconsin Local
Government Property Insurance Fund's, from the R package assessor. It writes report.html.
"""

import sys

import numpy as np
import pandas as pd

from actml import DependenceRatioGLM, FrequencySeverity, MultiPerilIV, TweedieGLM, holdout_report
from actml.metrics import dependence_ratios

# Buildings and contents, inland marine, and comprehensive and collision on new and old vehicles.
COVERAGES = ["BC", "IM", "PN", "PO", "CN", "CO"]

policies = pd.read_csv(sys.argv[1])
policies["Type"] = policies.filter(regex="^Type").idxmax(axis=1).str.removeprefix("Type")
losses = policies[[f"Claim{name}" for name in COVERAGES]].set_axis(COVERAGES, axis=1)
for name in COVERAGES:
    cover = policies[f"Coverage{name}"]
    policies[f"Bought{name}"] = (cover > 0) * 1.0
    # A coverage that was not bought still needs a finite feature, for its instrument.
    policies[f"LogCover{name}"] = np.log(cover.where(cover > 0, cover[cover > 0].min()))

uncovered = ((losses > 0) & (policies.filter(regex="^Bought").to_numpy() == 0)).any(axis=1)
print(f"Left out: {uncovered.sum()} policy years with a claim on a coverage that they did not buy")
policies, losses = policies[~uncovered], losses[~uncovered]
early, late = policies["Year"] < 2010, policies["Year"] == 2010

features = {name: [f"LogCover{name}", f"NoClaimCredit{name}", "Type"] for name in COVERAGES}
features["BC"].append("lnDeductBC")
features["IM"].append("lnDeductIM")
every_feature = list(dict.fromkeys(column for each in features.values() for column in each))
# A light ridge keeps entity types with no claims on some coverage at a finite price.
shared = {"exposure": {name: f"Bought{name}" for name in COVERAGES}, "ridge": 0.001}


def frequency_severity(instruments: str | None) -> MultiPerilIV:
    """Return one of the paper's frequency-severity variants."""
    return MultiPerilIV(features, method="frequency_severity", instruments=instruments, **shared)


single_peril = {
    "single Tweedie": TweedieGLM(features=every_feature),
    "single two-part": FrequencySeverity(features=every_feature),
}
multi_peril = {
    "independent Tweedie": MultiPerilIV(features, instruments=None, **shared),
    "instrumented Tweedie": MultiPerilIV(features, **shared),
    "independent two-part": frequency_severity(None),
    "two-part A": frequency_severity("frequency"),
    "two-part B": frequency_severity("severity"),
    "two-part C": frequency_severity("all"),
    "dependence ratio": (joined := DependenceRatioGLM(features, cluster="PolicyNum", **shared)),
}
for model in single_peril.values():
    model.fit(policies[early], losses[early].sum(axis=1))
for model in multi_peril.values():
    model.fit(policies[early], losses[early])

chances = multi_peril["independent two-part"].predict_frequency(policies[early])
print("\nThe most dependent pairs, given the features:")
print(dependence_ratios(losses[early], chances).nlargest(3, "statistic").round(3))
print("\nOne ratio for all pairs:", joined.ratio_table().round(3).to_string(), sep="\n")
print(f"Any claim in 2010: {joined.predict_any_claim(policies[late]).mean():.1%} expected")

# The file has no premium so, as in the paper, a single-peril model stands in for it.
test = policies[late].assign(Base=single_peril.pop("single two-part").predict(policies[late]))
report = holdout_report(
    single_peril | multi_peril,
    test,
    losses[late],
    premium="Base",
    factors=["Type", "LogCoverBC"],
    title="Property fund, six coverages, 2010",
    description="The premium here is a single-peril two-part model.",
)
report.to_html("report.html")
print("\n", report.scores[["gini", "gini_std_error", "ratio"]].round(3), "\n", sep="")
print(report)
