"""The steps of ``actml demo``."""

from actml.cli._terminal import Run
from actml.cli._validate import score_rows
from actml.datasets import simulate_portfolio
from actml.estimators import TweedieGLM
from actml.report import holdout_report

_FEATURES = {
    "tweedie": ["area", "driver_age", "vehicle", "bonus_level", "log_value"],
    "driver only": ["driver_age", "bonus_level"],
}


def run_demo(run: Run) -> None:
    """Compare a full and a small model with the tariff, on the latest simulated year."""
    run.step("Simulating policies")
    policies = simulate_portfolio(300_000)
    latest = policies["year"].max()
    train, test = policies[policies["year"] < latest], policies[policies["year"] == latest]

    models = {}
    for name, features in _FEATURES.items():
        run.step(f"Fitting {name}")
        model = TweedieGLM("auto", features=features, exposure="exposure")
        models[name] = model.fit(train, train["loss"])

    run.step("Measuring the holdout")
    report = holdout_report(
        models,
        test,
        test["loss"],
        premium="premium",
        title="Holdout report: a simulated motor portfolio",
        description=f"All the data are simulated. Tested on {latest}, trained on the years before.",
    )
    run.deliver(report, score_rows(report))
