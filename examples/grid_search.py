"""Tune a Tweedie GLM out of time by the Gini index, and report on the latest year.

Run ``python examples/grid_search.py``. It downloads the Wisconsin property fund's policies, unless
ACTML_DATA names a folder that has them, and writes report.html.
"""

import os

from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV

from actml import TweedieGLM, holdout_report
from actml.datasets import fetch_lgpif
from actml.metrics import actual_expected_scorer, gini_scorer
from actml.model_selection import OutOfTimeSplit

# NoClaimCredit is left out: it began in 2008, so the early folds could not estimate it.
FEATURES = ["LnCoverage", "lnDeduct", "Fire5"]
FEATURES += ["TypeCity", "TypeCounty", "TypeMisc", "TypeSchool", "TypeTown"]

policies = fetch_lgpif(cache=os.environ.get("ACTML_DATA"))
train, test = policies[policies["Year"] < 2010], policies[policies["Year"] == 2010]

search = GridSearchCV(
    TweedieGLM(features=FEATURES, cluster="PolicyNum"),
    {"power": [1.3, 1.5, 1.7], "ridge": [0, 0.01, 0.1]},
    scoring={"gini": gini_scorer(premium="Premium"), "level": actual_expected_scorer()},
    refit="gini",
    cv=OutOfTimeSplit("Year"),
    n_jobs=2,
).fit(train, train["y"])
print("Chosen:", search.best_params_)
print(search.best_estimator_.summary())

boosting = HistGradientBoostingRegressor(loss="poisson", max_depth=3, max_iter=50)
boosting.fit(train[FEATURES], train["y"])

models = {"tweedie": search, "boosting": boosting}
report = holdout_report(models, test, test["y"], premium="Premium", title="Property fund, 2010")
report.to_html("report.html")
print(report)
