"""Compare two GLMs and gradient boosting with the premium now charged, on the latest year.

Run ``python examples/holdout_report.py``. The policies are simulated. It writes report.html and
figures.json.
"""

from sklearn.ensemble import HistGradientBoostingRegressor

from actml import FrequencySeverity, TweedieGLM, holdout_report
from actml.datasets import simulate_portfolio

FEATURES = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]

policies = simulate_portfolio(60_000)
train, test = policies[policies["year"] < 2025], policies[policies["year"] == 2025]

shared = {"features": FEATURES, "exposure": "exposure"}
tweedie = TweedieGLM(**shared).fit(train, train["loss"])
two_halves = FrequencySeverity(count="claims", **shared).fit(train, train["loss"])

# Boosting knows nothing of exposure. So it fits rates, and the report is told so.
boosting = HistGradientBoostingRegressor(loss="poisson", max_depth=3, max_iter=50, random_state=0)
boosting.fit(train[FEATURES], train["loss"] / train["exposure"], sample_weight=train["exposure"])

report = holdout_report(
    {"tweedie": tweedie, "frequency-severity": two_halves, "boosting": boosting},
    test,
    test["loss"],
    premium="premium",
    rates=["boosting"],
    title="A simulated motor portfolio, 2025",
)
report.to_html("report.html")
report.to_json("figures.json")
print(report)
print(report.deviance.round(3))
print(report.scores[["gini", "gini_std_error", "ratio"]].round(3))
