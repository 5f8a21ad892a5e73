"""Measure how often the holdout report names a winner: between equals, and where one is true.

    python -m benchmarks.calibration_verdicts [books for each cell]

The books are simulated, with a claim frequency of 0.15 a year.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from actml.report._holdout.deviances import Deviances
from actml.report._holdout.rows import read_holdout
from actml.report._holdout.verdict import name_winner, rank_models

Random = np.random.Generator
# From the rows' true means and a maker of pricing errors: the premium, and the models' prices.
Prices = Callable[[np.ndarray, Callable[[float], np.ndarray]], tuple[np.ndarray, list[np.ndarray]]]

N_BOOKS, ERROR = 400, 0.3
TAILS: dict[str, Callable[[Random, int], np.ndarray]] = {
    "Gamma, shape 2": lambda rng, n: rng.gamma(2, size=n),
    "Lognormal, sigma 1.5": lambda rng, n: rng.lognormal(0, 1.5, n),
    "Lognormal, sigma 2.5": lambda rng, n: rng.lognormal(0, 2.5, n),
}


def equals(n_models: int, premium_error: float = ERROR) -> Prices:
    """Give each price its own errors, of the same size."""
    return lambda mean, error: (
        mean * error(premium_error),
        [mean * error(ERROR) for _ in range(n_models)],
    )


def truth(n_rivals: int) -> Prices:
    """Make the first model the true one."""
    return lambda mean, error: (
        mean * error(ERROR),
        [mean, *(mean * error(ERROR) for _ in range(n_rivals))],
    )


def one_segment(mean: np.ndarray, _: object) -> tuple[np.ndarray, list[np.ndarray]]:
    """Overcharge a twentieth of the rows in the premium, and undercharge them as badly."""
    segment = np.arange(len(mean)) % 20 == 0
    premium = mean * np.where(segment, 2, 1)
    return premium, [_as_good(mean, premium, lambda t: mean * np.where(segment, t, 1), 0.01, 1)]


def overdone(mean: np.ndarray, _: object) -> tuple[np.ndarray, list[np.ndarray]]:
    """Charge a flat premium, and stretch the true relativities until they are no better."""
    flat = np.ones(len(mean))
    return flat, [_as_good(mean, flat, lambda t: mean**t, 1, 4)]


def _as_good(
    mean: np.ndarray, price: np.ndarray, family: Callable[[float], np.ndarray], *bracket: float
) -> np.ndarray:
    """Return the member of a family that has the price's expected Poisson deviance."""

    def merit(each: np.ndarray) -> float:
        return mean @ np.log(each / each.sum())

    return family(optimize.brentq(lambda t: merit(family(t)) - merit(price), *bracket))


@dataclass(frozen=True)
class Case:
    """A kind of book, and the words of a verdict that count as naming a winner in it."""

    prices: Prices
    n_rows: int = 5000
    words: tuple[str, ...] = ("beats", "does better", "is worse", "is closer", "is ahead")
    short_terms: bool = False  # exposures spread evenly over the logarithms of 0.001 to 1
    cluster_size: int = 1  # rows that share their mean, their pricing errors and a hidden risk


_TRUE = ("“0” beats the premium.", "“0” beats the premium and is ahead")
EQUALS = {
    "Model and premium": Case(equals(1)),
    "The same, 500 rows": Case(equals(1), 500),
    "The same, exposures down to 0.001": Case(equals(1), short_terms=True),
    "The same, clusters of 10 rows": Case(equals(1), cluster_size=10),
    "They differ on 5% of the rows": Case(one_segment),
    "Too steep a model and a flat premium": Case(overdone),
    "Four models and the premium": Case(equals(4)),
    "Two models, both better than the premium": Case(equals(2, 1), words=("is ahead",)),
}
TRUE_MODELS = {
    "Against the premium, 5,000 rows": Case(truth(0), words=_TRUE),
    "Against the premium, 50,000 rows": Case(truth(0), 50_000, _TRUE),
    "And two other models, 50,000 rows": Case(truth(2), 50_000, _TRUE),
}


def verdict(case: Case, tail: str, rng: Random) -> str:
    """Simulate one book, and take the report's steps as far as naming a winner."""
    n, holder = case.n_rows, np.arange(case.n_rows) // case.cluster_size

    def error(sigma: float) -> np.ndarray:
        return rng.lognormal(-(sigma**2) / 2, sigma, n)[holder]

    years = 10 ** rng.uniform(-3, 0, n) if case.short_terms else np.ones(n)
    mean = 0.15 * years * error(0.5)
    premium, models = case.prices(mean, error)
    claims = np.repeat(np.arange(n), rng.poisson(mean * error(1 if case.cluster_size > 1 else 0)))
    holdout = read_holdout(
        {str(j): price for j, price in enumerate(models)},
        pd.DataFrame({"premium": premium, "years": years, "holder": holder}),
        np.bincount(claims, TAILS[tail](rng, len(claims)), n),
        {
            "premium": "premium",
            "exposure": "years",
            "cluster": "holder" if case.cluster_size > 1 else None,
        },
        sample_weight=None,
        rates=None,
    )
    deviances = Deviances.of(holdout, power=1)
    sentences = name_winner(rank_models(list(holdout.predictions), deviances), deviances)
    # Where prices are equals but better than a flat rate, it is right to say so.
    is_flat = np.ptp(premium) == 0
    return " ".join(x for x in sentences if is_flat or " that of a flat rate" not in x)


def share_named(case: Case, tail: str, n_books: int) -> float:
    """Return the share of books in which the verdict names a winner."""
    rng = np.random.default_rng(0)
    verdicts = (verdict(case, tail, rng) for _ in range(n_books))
    return float(np.mean([any(words in text for words in case.words) for text in verdicts]))


def main(n_books: int = N_BOOKS) -> None:
    """Print the table. The large books get half as many runs."""
    print("| | " + " | ".join(TAILS) + " |\n|---|" + "--:|" * len(TAILS))
    for title, cases in (("A winner among equals", EQUALS), ("The true model named", TRUE_MODELS)):
        print(f"| **{title}** |" + " |" * len(TAILS))
        for name, case in cases.items():
            runs = n_books // 2 if case.n_rows > Case.n_rows else n_books
            cells = (f"{share_named(case, tail, runs):.1%}" for tail in TAILS)
            print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
