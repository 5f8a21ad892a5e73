"""Tune a Tweedie GLM out of time by its deviance, and report on the latest year.

Run ``python examples/grid_search.py`` for simulated policies, or add ``--wisconsin`` for those of
the Wisconsin property fund. These are downloaded, unless ACTML_DATA names a folder that has them.
It writes report.html.
"""

import os
import sys

from sklearn.model_selection import GridSearchCV

from actml import TweedieGLM, holdout_report
from actml.datasets import fetch_lgpif, simulate_portfolio
from actml.metrics import actual_expected_scorer, deviance_scorer, gini_scorer
from actml.model_selection import OutOfTimeSplit

if "--wisconsin" in sys.argv[1:]:
    policies = fetch_lgpif(cache=os.environ.get("ACTML_DATA"))
    policies = policies.rename(columns={"Year": "year", "Premium": "premium", "y": "loss"})
    # NoClaimCredit is left out: it began in 2008, so the early folds could not estimate it.
    features = ["LnCoverage", "lnDeduct", "Fire5"]
    features += ["TypeCity", "TypeCounty", "TypeMisc", "TypeSchool", "TypeTown"]
    model = TweedieGLM(features=features, cluster="PolicyNum")
else:
    policies = simulate_portfolio(30_000)
    features = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
    model = TweedieGLM(features=features, exposure="exposure")

latest = policies["year"] == policies["year"].max()
train, test = policies[~latest], policies[latest]

# The deviance sees the size of relativities, so it chooses. The Gini and the level go beside it.
search = GridSearchCV(
    model,
    {"power": [1.3, 1.5, 1.7], "ridge": [0, 0.01, 0.1]},
    scoring={
        "deviance": deviance_scorer(),
        "gini": gini_scorer(premium="premium"),
        "level": actual_expected_scorer(),
    },
    refit="deviance",
    cv=OutOfTimeSplit("year"),
    n_jobs=2,
).fit(train, train["loss"])
print("Chosen:", search.best_params_)
print(f"Its Gini: {search.cv_results_['mean_test_gini'][search.best_index_]:.3f}")
print(search.best_estimator_.summary())

report = holdout_report({"tweedie": search}, test, test["loss"], premium="premium")
report.to_html("report.html")
print(report)
