"""Measure the mixed model: its size, and its speed beside gpboost."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gpboost
import numpy as np
import pandas as pd

from actml import GLMMCredibility
from actml.datasets import simulate_portfolio
from actml.exceptions import DataWarning
from benchmarks.french_motor import FEATURES, load_policies
from benchmarks.timing import added_memory


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return one run's seconds and its result. These fits are too long to repeat."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def measure_scale() -> None:
    """Print time and memory for 50,000 levels on 2 million simulated rows."""
    policies, random = simulate_portfolio(2_000_000), np.random.default_rng(1)
    policies["town"] = random.integers(50_000, size=len(policies))
    effects = random.normal(0, 0.3, 50_000)[policies["town"]]
    claims = random.poisson(policies["true_mean"] / 3000 * np.exp(effects))
    features = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
    model = GLMMCredibility(["town"], family="poisson", features=features, exposure="exposure")
    seconds, memory = timed(partial(added_memory, partial(model.fit, policies, claims)))
    print(
        "| Simulated, Poisson | Seconds | Peak MB added | Variance (true: 0.09) |"
        "\n|---|--:|--:|--:|"
    )
    print(
        f"| 2 million rows, 50,000 levels | {seconds:.1f} | {memory:.0f} "
        f"| {model.variance_['town']:.4f} |"
    )


def compare_with_gpboost(policies: pd.DataFrame) -> None:
    """Print both libraries' times and likelihoods. gpboost takes exposure only as an offset."""
    X = policies.assign(log_years=np.log(policies["Exposure"]))

    def theirs(target: str, **options: Any) -> float:
        matrix = pd.get_dummies(X[FEATURES], drop_first=True).assign(one=1).to_numpy(float)
        model = gpboost.GPModel(group_data=X["Density"].to_numpy(), **options)
        model.fit(y=X[target].to_numpy(float), X=matrix, offset=X["log_years"].to_numpy())
        return -model.get_current_neg_log_likelihood()

    print(
        "\n| Model | actml, seconds | gpboost, seconds | gpboost over actml "
        "| actml's log-likelihood | gpboost's | actml's default, seconds |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    fixed_power = {"likelihood": "tweedie_fixed_p", "likelihood_additional_param": 1.5}
    for family, target, options in (
        ("poisson", "ClaimNb", {"likelihood": "poisson"}),
        ("tweedie", "Loss", fixed_power),
    ):
        model = GLMMCredibility(["Density"], family=family, features=FEATURES, offset="log_years")
        model.fit(X, X[target])  # loads the kernels
        default, _ = timed(partial(model.fit, X, X[target]))
        ours, _ = timed(partial(model.set_params(method="laplace").fit, X, X[target]))
        other, likelihood = timed(partial(theirs, target, **options))
        print(
            f"| {family.capitalize()} | {ours:.2f} | {other:.1f} | {other / ours:.1f} "
            f"| {model.log_likelihood_:,.2f} | {likelihood:,.2f} | {default:.2f} |"
        )


if __name__ == "__main__":
    measure_scale()  # first, while the process is small
    warnings.simplefilter("ignore", DataWarning)  # the losses contradict the likelihood
    compare_with_gpboost(load_policies())
