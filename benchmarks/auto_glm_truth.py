"""Measure AutoGLM on simulated books: what it finds in noise, and how much of a planted truth."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from actml import AutoGLM
from actml.exceptions import DataWarning
from benchmarks.calibration import average, print_table

FEATURES = ["age", "value", "sex", "region", "car_age", "fuel", "noise", "colour"]
PAIRS = {"age, sex", "car_age, fuel"}
OUTCOMES = {"Poisson counts": None, "lognormal, sigma 1": 1.0, "lognormal, sigma 2": 2.0}


def policies(seed: int, n_rows: int) -> pd.DataFrame:
    """Return policies with thin levels, a long-tailed number and some tiny exposures."""
    random, shares = np.random.default_rng([seed, 0]), 1 / np.arange(2, 22)
    columns = {
        "age": np.round(18 + 70 * random.beta(1.5, 2.5, n_rows)),
        "value": random.lognormal(0, 1, n_rows),
        "sex": random.choice(["f", "m"], n_rows),
        "region": random.choice([f"r{j}" for j in range(20)], n_rows, p=shares / shares.sum()),
        "car_age": random.poisson(3, n_rows),
        "fuel": random.choice(["diesel", "petrol"], n_rows),
        "noise": random.normal(size=n_rows),
        "colour": random.choice(["red", "blue", "grey"], n_rows),
        "years": random.beta(0.9, 0.5, n_rows).clip(0.003),
    }
    return pd.DataFrame(columns)


def true_rate(X: pd.DataFrame) -> Any:
    """Return a frequency with two curves, a factor and two pairs. Two columns have no effect."""
    youth, region = np.exp((18 - X["age"]) / 10), X["region"].str[1:].astype(int)
    curves = 0.3 * np.sin(X["age"] / 7) + 0.3 * np.tanh(np.log(X["value"]) ** 2 - 1)
    pairs = youth * np.where(X["sex"] == "m", 1.4, 0.3)
    pairs += 0.9 * ((X["car_age"] == 0) & (X["fuel"] == "diesel"))
    return 0.3 * np.exp(curves + pairs + 0.25 * np.cos(5 * region)).to_numpy()


def outcomes(seed: int, X: pd.DataFrame, rate: Any, sigma: float) -> tuple[Any, Any]:
    """Return each policy's count, and its total of lognormal claims whose mean is 1."""
    random = np.random.default_rng([seed, 1])
    counts = random.poisson(rate * X["years"])
    claims = random.lognormal(-(sigma**2) / 2, sigma, counts.sum())
    return counts, np.bincount(np.repeat(np.arange(len(X)), counts), claims, len(X))


def search(seed: int, X: pd.DataFrame, rate: Any, sigma: float | None) -> AutoGLM:
    """Fit counts or, given a sigma, losses."""
    counts, loss = outcomes(seed, X, rate, sigma or 1)
    model = AutoGLM("tweedie" if sigma else "poisson", exposure="years")
    return model.fit(X, loss if sigma else counts)


def on_noise(seed: int, n_rows: int, sigma: float | None) -> pd.Series:
    """Tell whether the rate is flat, and the standard deviation of its log."""
    model = search(seed, X := policies(seed, n_rows), 0.2, sigma)
    return pd.Series([model.formula_ == "1", np.log(model.predict_rate(X)).std()], dtype=float)


def on_truth(seed: int, sigma: float | None) -> pd.Series:
    """Count what was kept, rightly and wrongly, and measure the rates against the truth."""
    truth = true_rate(X := policies(seed, 50_000))
    model = search(seed, X, truth, sigma)
    kept = set(model.search_.query("outcome == 'kept'")["columns"])
    tables, interval = {names for names in kept if "," in names}, model.predict_interval(X)
    missed = np.log(model.predict_rate(X) / truth).var() / np.log(truth).var()
    is_covered = (truth * X["years"]).between(interval["lower"], interval["upper"])
    counts = len(tables & PAIRS), len(tables - PAIRS), len(kept & {"noise", "colour"})
    return pd.Series([*counts, 1 - missed, is_covered.mean()])


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    noise = []
    for name, sigma in OUTCOMES.items():
        found = [average(partial(on_noise, n_rows=n, sigma=sigma), 50) for n in (400, 20_000)]
        noise.append([name, *(f"{flat:.0%} ({spread:.3f})" for flat, spread in found)])
    print_table("Outcome | 50 claims | 2,500 claims", 1, noise)
    truth = []
    for name, sigma in OUTCOMES.items():
        *counts, share, coverage = average(partial(on_truth, sigma=sigma), 20)
        truth.append([name, *(f"{x:.2f}" for x in counts), f"{share:.0%}", f"{coverage:.0%}"])
    header = (
        "Pairs found, of 2 | Other tables | Noise columns kept, of 2 | Truth explained | Coverage"
    )
    print_table(f"Outcome | {header}", 1, truth)
