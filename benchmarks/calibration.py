"""Measure how often the models find what is not there, and whether their intervals cover."""

import os
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from actml import GLM, GLMMCredibility, TweedieGLM
from actml.exceptions import DataWarning
from actml.metrics import mean_deviance
from benchmarks import simulated_books
from benchmarks.french_motor import FEATURES, load_policies
from benchmarks.simulated_books import TAILS


def town_figures(seed: int, tail: str, n_rows: int, n_towns: int, variance: float) -> pd.Series:
    """Return one book's variance by both methods, and the share of towns that intervals cover."""
    book = simulated_books.towns(seed, tail, n_rows, n_towns, variance)
    model = GLMMCredibility(["town"], features=[], exposure="years").fit(book, book["loss"])
    table, truth = model.credibility_table(), np.exp(book["effect"][:n_towns].to_numpy())
    figures = {
        "default": model.variance_["town"],
        "is_quasi": model.method_ == "quasi",
        "covered": ((table["lower"] <= truth) & (truth <= table["upper"])).mean(),
    }
    if model.method_ == "quasi":
        model.set_params(method="laplace").fit(book, book["loss"])
    return pd.Series(figures | {"laplace": model.variance_["town"]}, dtype=float)


def factor_figures(
    seed: int, tail: str, n_rows: int, n_factors: int, n_levels: int, **options: object
) -> pd.Series:
    """Return the shares of one book's noise factors, and of their levels, found significant."""
    book = simulated_books.factors(seed, tail, n_rows, n_factors, n_levels)
    X, y = book.drop(columns="loss"), book["loss"]
    model = TweedieGLM(**options).fit(X, y)
    tests = {"factors": model.drop_one(X, y), "levels": model.coef_table()[1:]}
    return pd.Series({name: (table["p_value"] < 0.05).mean() for name, table in tests.items()})


def finds_real_factor(seed: int, tail: str) -> pd.Series:
    """Tell whether the default test finds one level in five that costs half as much again."""
    book = simulated_books.factors(seed, tail, 30_000, 3, 5, relativity=1.5)
    X, y = book.drop(columns="loss"), book["loss"]
    return pd.Series({"found": TweedieGLM("auto").fit(X, y).drop_one(X, y)["p_value"]["f0"] < 0.05})


def average(figures: Callable[[int], pd.Series], n_books: int) -> pd.Series:
    """Average some figures over books."""
    return pd.DataFrame([figures(seed) for seed in range(n_books)]).mean()


def print_table(header: str, n_labels: int, rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table whose first columns are labels."""
    print(f"\n| {header} |\n|{'---|' * n_labels}{'--:|' * (header.count('|') + 1 - n_labels)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def measure_variances() -> None:
    """Print the variance found in noise and in real effects."""

    def row(tail: str, n_rows: int, n_towns: int) -> list[object]:
        figures = partial(town_figures, tail=tail, n_rows=n_rows, n_towns=n_towns)
        none, real = (average(partial(figures, variance=v), 200) for v in (0, 0.09))
        variances = [f"{x[method]:.3f}" for x in (none, real) for method in ("default", "laplace")]
        return [tail, n_towns, *variances, f"{real['is_quasi']:.0%}", f"{real['covered']:.0%}"]

    header = "Claim sizes | Towns | True 0 | Laplace | True 0.09 | Laplace | Quasi | Covered"
    sizes = [(100_000, 500), (10_000, 10)]
    print_table(header, 1, (row(tail, *size) for size in sizes for tail in TAILS))


def measure_tests() -> None:
    """Print how often noise is called significant at 5%."""
    settings = [{"power": "auto"}, {"power": "auto", "std_errors": "model"}, {"power": 1.5}]

    def row(tail: str, n_rows: int, n_factors: int, n_levels: int, n_books: int) -> list[object]:
        shape = {"tail": tail, "n_rows": n_rows, "n_factors": n_factors, "n_levels": n_levels}
        found = [average(partial(factor_figures, **shape, **each), n_books) for each in settings]
        shares = [f"{each[name]:.1%}" for name in ("factors", "levels") for each in found]
        return [tail, "large" if n_rows > 10_000 else "thin", *shares]

    header = "Claim sizes | Book | Factors | Likelihood | Fixed | Levels | Likelihood | Fixed"
    sizes = [(30_000, 10, 5, 60), (5_000, 4, 30, 100)]
    print_table(header, 2, (row(tail, *size) for size in sizes for tail in TAILS))
    shares = ((t, f"{average(partial(finds_real_factor, tail=t), 40)['found']:.0%}") for t in TAILS)
    print_table("Claim sizes | A real factor is found", 1, shares)


def measure_real_books() -> None:
    """Print each treatment's holdout deviance, against leaving the towns out."""
    french = load_policies()
    held = np.random.default_rng(0).uniform(size=len(french)) < 0.2
    by_density = french, held, FEATURES, "Density", "Exposure"
    books = {"French counts": (*by_density, "ClaimNb"), "French losses": (*by_density, "Loss")}
    if folder := os.environ.get("ACTML_DATA"):
        belgian = pd.read_csv(Path(folder) / "belgian_motor.csv.gz")
        features = ["coverage", "ageph", "bm", "power", "agec", "fuel"]
        by_postcode = belgian, belgian["id"] % 5 == 0, features, "postcode", "expo"
        books["Belgian counts"] = (*by_postcode, "nclaims")
        books["Belgian losses"] = (*by_postcode, "amount")

    def row(name: str) -> list[object]:
        book, held, features, town, exposure, target = books[name]
        family, power = ("poisson", 1) if name.endswith("counts") else ("tweedie", 1.5)
        options = {"family": family, "features": features, "exposure": exposure}
        methods = ("auto", "laplace", "pql")
        mixed = [GLMMCredibility([town], method=m, balance=True, **options) for m in methods]
        train, test = book[~held], book[held]
        prices = [m.fit(train, train[target]).predict(test) for m in (GLM(**options), *mixed)]
        plain, *others = (
            mean_deviance(test[target], each, power=power, exposure=test[exposure])
            for each in prices
        )
        changes = [f"{other / plain - 1:+.2%}" for other in others]
        return [name, mixed[0].method_, f"{plain:.5g}", *changes]

    header = "Book | Default chose | Towns left out | Default | Laplace | Pseudo-likelihood"
    print_table(header, 2, map(row, books))


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    measure_real_books()
    measure_variances()
    measure_tests()
