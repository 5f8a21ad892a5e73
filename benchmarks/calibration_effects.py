"""Measure whether penalised terms' intervals cover, and whether their tests hold their level."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from actml import GLM
from actml.exceptions import DataWarning
from benchmarks.calibration import average, print_table
from benchmarks.simulated_books import losses

COUNTS = "Poisson counts"
OUTCOMES = [COUNTS, "exponential", "lognormal, sigma 1.5"]
N_TOWNS = 40
HEADER = "`s` | `te` | `shrunk` | Shrunk bands"
TERMS = {
    "s": ("s(age)", ["age"]),
    "te": ("te(east, north, k=5)", ["east", "north"]),
    "shrunk": ("shrunk(town)", ["town"]),
    "bands": ("shrunk(band(value, n=24))", ["value"]),
}


def true_effects(X: pd.DataFrame) -> dict[str, pd.Series]:
    """Return each term's log relativity. The towns' are in the book, being drawn anew for each."""
    effects = {
        "s": lambda: 0.8 * np.exp((18 - X["age"]) / 8) + 0.15 * np.sin(X["age"] / 8),
        "te": lambda: 0.4 * np.sin(3 * X["east"]) * np.cos(3 * X["north"]),
        "shrunk": lambda: X["town_effect"],
        "bands": lambda: 0.3 * np.tanh(np.log(X["value"])),
    }
    return {name: effect() for name, effect in effects.items()}


def book(seed: int, outcome: str, n_rows: int, sizes: dict[str, float]) -> pd.DataFrame:
    """Return policies whose risk has these multiples of the true effects. Rows thin out at ends."""
    random = np.random.default_rng(seed)
    shares = 1 / np.arange(2, N_TOWNS + 2)
    town = random.choice(N_TOWNS, n_rows, p=shares / shares.sum())
    X = pd.DataFrame(
        {
            "age": np.round(18 + 70 * random.beta(2, 3, n_rows)),
            "east": random.beta(2, 2, n_rows),
            "north": random.beta(2, 2, n_rows),
            "town": pd.Categorical(town),
            "town_effect": random.normal(0, 0.25, N_TOWNS)[town],
            "value": random.lognormal(0, 1, n_rows),
            "years": np.sqrt(random.uniform(0.001, 1, n_rows)),
        }
    )
    effects, years = true_effects(X), X["years"].to_numpy()
    risk = np.exp(sum(size * effects[name].to_numpy() for name, size in sizes.items()))
    if outcome == COUNTS:
        return X.assign(mean=0.15 * years * risk, y=random.poisson(0.15 * years * risk))
    claim = 1000 * (1 if outcome == "exponential" else np.exp(1.5**2 / 2))
    return X.assign(mean=0.15 * claim * years * risk, y=losses(random, outcome, years, risk))


def fit(X: pd.DataFrame, outcome: str, formula: str) -> GLM:
    """Fit a Poisson model to counts, and a Tweedie of power 1.5 to losses."""
    family = "poisson" if outcome == COUNTS else "tweedie"
    return GLM(family, formula=formula, exposure="years").fit(X, X["y"])


def coverage(seed: int, outcome: str, n_rows: int = 30_000) -> pd.Series:
    """Return the shares of one book's weight at which 95% intervals hold the truth."""
    X = book(seed, outcome, n_rows, dict.fromkeys(TERMS, 1.0))
    model, found = fit(X, outcome, " + ".join(term for term, _ in TERMS.values())), {}
    for name, (_, columns) in TERMS.items():
        table = model.effect(*columns)
        if name in ("s", "te"):
            grid = table.index.to_frame(index=False)
            truth = true_effects(grid.reindex(columns=X.columns, fill_value=1))[name].to_numpy()
            truth = truth - np.average(truth, weights=table["weight"])
        else:  # a level's truth is its rows' mean, and a table's levels add up to 0
            rows = X if name == "shrunk" else X.sort_values("value")
            ends = table["weight"].cumsum().to_numpy() + 1e-6
            level = rows["town"] if name == "shrunk" else ends.searchsorted(rows["years"].cumsum())
            truth = true_effects(rows)[name].groupby(level, observed=True).mean().to_numpy()
            truth = truth - truth.mean()
        is_covered = (table["lower"] <= np.exp(truth)) & (np.exp(truth) <= table["upper"])
        found[name] = np.average(is_covered, weights=table["weight"])
    rows = X.head(2000)
    interval = model.predict_interval(rows)
    found["price"] = rows["mean"].between(interval["lower"], interval["upper"]).mean()
    return pd.Series(found)


def findings(seed: int, outcome: str, size: float, n_rows: int = 10_000) -> pd.Series:
    """Tell which terms, at a multiple of their true size, are significant beside a real one."""
    found = {}
    for name in TERMS:
        base = "shrunk" if name == "s" else "s"
        X = book(seed, outcome, n_rows, {base: 1.0, name: size})
        smaller = fit(X, outcome, TERMS[base][0])
        larger = fit(X, outcome, f"{TERMS[base][0]} + {TERMS[name][0]}")
        found[name] = larger.nested_test(smaller, X, X["y"])["p_value"] < 0.05
    return pd.Series(found, dtype=float)


def shares(figures: partial[pd.Series], n_books: int) -> list[str]:
    """Average some figures over books, as percentages."""
    return [f"{share:.0%}" for share in average(figures, n_books)]


def measure_coverage() -> None:
    """Print how often the intervals hold the truth."""
    rows = ([x, *shares(partial(coverage, outcome=x), 40)] for x in OUTCOMES)
    print_table(f"Outcome | {HEADER} | `predict_interval`", 1, rows)


def measure_findings() -> None:
    """Print how often noise, and a real term, are found significant."""
    rows = (
        [x, name, *shares(partial(findings, outcome=x, size=size), n_books)]
        for name, size, n_books in (("noise", 0.0, 100), ("real", 1.0, 20))
        for x in OUTCOMES[::2]
    )
    print_table(f"Outcome | Term | {HEADER}", 2, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    measure_coverage()
    measure_findings()
