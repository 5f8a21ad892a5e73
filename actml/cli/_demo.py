"""The steps of ``actml demo``."""

from actml.cli._terminal import Run
from actml.cli._validate import score_rows
from actml.datasets import simulate_homeowners
from actml.estimators import MultiPerilIV, TweedieGLM
from actml.report import holdout_report


def run_demo(run: Run) -> None:
    """Compare single-peril, independence and instrument models, on two simulated years."""
    run.step("Simulating policies")
    homes, losses, features = simulate_homeowners(400_000)
    early, late = homes["year"] <= 2023, homes["year"] > 2023
    every_feature = list(dict.fromkeys(name for names in features.values() for name in names))

    models = {
        "tweedie": TweedieGLM(features=every_feature, exposure="exposure"),
        "independence": MultiPerilIV(features, instruments=None, exposure="exposure"),
        "instruments": MultiPerilIV(features, exposure="exposure"),
    }
    for name, model in models.items():
        run.step(f"Fitting {name}")
        y = losses[early] if isinstance(model, MultiPerilIV) else losses[early].sum(axis=1)
        model.fit(homes[early], y)

    run.step("Measuring the holdout")
    report = holdout_report(
        models,
        homes[late],
        losses[late],
        premium="premium",
        factors=["deductible", "log_cover", "house_age", "hail_score"],
        title="Holdout report: a simulated homeowners portfolio",
        description=(
            "All the data are simulated. “tweedie” models the total of nine perils, “independence” "
            "models each alone, and “instruments” lets each borrow from the others. Trained on "
            "2021 to 2023, and tested on 2024 and 2025."
        ),
    )
    run.deliver(report, score_rows(report))
