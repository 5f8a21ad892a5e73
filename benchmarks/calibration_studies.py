"""Measure the claim studies' 95% intervals on simulated claims, and print the tables.

Name some of `TABLES` as arguments to print only those.
"""

import sys
import warnings

import numpy as np

from actml import DifferenceInDifferences, MatchedPairsRatio
from actml.exceptions import DataWarning
from benchmarks.simulated_claims import flagged, reform

PAIRS = MatchedPairsRatio("obese", exact=["state", "injury", "female"], nearest="age", n_draws=1)
# Flagged claims, controls and states: many tied controls, few, and each control used about 4 times.
BOOKS = [(300, 20_000, 2), (300, 20_000, 20), (1000, 300, 2)]


def row(*cells: object) -> None:
    """Print a row of a table."""
    texts = (f"{cell:.1%}" if isinstance(cell, np.floating) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def bootstrap(random: np.random.Generator, n_books: int = 400) -> None:
    """Print how often the effect's interval holds the truth, beside the draws' percentiles."""
    row("Treated before, after", "Sigma", "interval()", "Percentiles")
    for sizes in [(1000, 1000, 350, 284), (1000, 1000, 400, 60)]:
        for sigma in (1, 2):
            ends = []
            for _ in range(n_books):
                X = reform(random, sizes, 0.2, sigma)
                model = DifferenceInDifferences(n_resamples=399, random_state=random)
                model.fit(X, X["days"])
                ends.append([model.interval(), np.quantile(model.effect_draws_, [0.025, 0.975])])
            lower, upper = np.array(ends).T
            row(sizes[2:], sigma, *np.mean((lower < 0.2) & (upper > 0.2), axis=1))


def regressions(random: np.random.Generator, n_books: int = 300) -> None:
    """Print how often the cross-checks find no effect where there is none, in whole days."""
    row("Mean", "10%", "50%", "90%")
    found = []
    for _ in range(n_books):
        X = reform(random, (1000, 1000, 350, 284), 0, 1.2)
        y = np.ceil(X["days"])
        model = DifferenceInDifferences(n_resamples=99).fit(X, y)
        found.append(model.cross_check(X, y, "female + s(age, k=5)", q=[0.1, 0.5, 0.9])["p_value"])
    row(*np.mean(np.array(found) > 0.05, axis=0))


def ratios(random: np.random.Generator, n_books: int = 400) -> None:
    """Print how often the cost ratio's interval holds the truth."""
    row("Flagged, controls, states", "Sigma 1", "Sigma 2")
    for n_flagged, n_controls, n_states in BOOKS:
        held = np.zeros((2, n_books))
        for j, book in np.ndindex(held.shape):
            X = flagged(random, n_flagged, n_controls, 3, j + 1, n_states, 3)
            table = PAIRS.fit(X, X["paid"]).ratio_table().loc["all"]
            held[j, book] = table["lower"] < 3 < table["upper"]
        row((n_flagged, n_controls, n_states), *held.mean(axis=1))


def few_controls(random: np.random.Generator, n_books: int = 1000) -> None:
    """Print the same for studies that are just large enough to draw no warning."""
    row("Flagged, controls", "Sigma 1", "Sigma 2")
    for sizes in [(300, 31), (31, 31)]:
        flag, held = np.repeat([True, False], sizes), np.zeros((2, n_books))
        for j, book in np.ndindex(held.shape):
            y = 3.0**flag * random.lognormal(0, j + 1, len(flag))
            table = MatchedPairsRatio("flag", n_draws=1).fit({"flag": flag}, y).ratio_table()
            held[j, book] = table["lower"].item() < 3 < table["upper"].item()
        row(sizes, *held.mean(axis=1))


def drivers(random: np.random.Generator, n_books: int = 150) -> None:
    """Print how often the intervals of a claimant's driver and a state's hold the truth."""
    row("Flagged, controls, states", "Female", "Review")
    for n_flagged, n_controls, n_states in [(600, 20_000, 20), (600, 300, 20)]:
        held, truth = [], np.array([-0.2, -0.3])
        for _ in range(n_books):
            X = flagged(random, n_flagged, n_controls, 3, 1.5, n_states, 2)
            X["review"] = X["state"] % 2
            gap = X[["female", "review"]].astype(float) @ truth
            y = X["paid"] * np.exp(X["obese"] * (gap + random.normal(0, 0.2, n_states)[X["state"]]))
            model = PAIRS.fit(X, y).drivers(X, y, "female + review + age", groups=["state"])
            table = model.coef_table().iloc[1:3]
            held.append((table["lower"] < truth) & (truth < table["upper"]))
        row((n_flagged, n_controls, n_states), *np.mean(held, axis=0))


TABLES = {
    table.__name__: table for table in (bootstrap, regressions, ratios, few_controls, drivers)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    for name in sys.argv[1:] or TABLES:
        TABLES[name](np.random.default_rng(0))
        print()
