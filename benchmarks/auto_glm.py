"""Measure AutoGLM beside LightGBM and glum: accuracy on six real books, and speed on one."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor, TweedieDistribution
from sklearn.metrics import mean_tweedie_deviance

from actml import AutoGLM
from actml.exceptions import DataWarning
from benchmarks.real_books import Book, french, real_books
from benchmarks.timing import added_memory, race

LEAVES = (4, 10, 31)
N_TREES = 470  # about where early stopping ends on the French counts


def explained(book: Book, rate: Any) -> float:
    """Return the percentage of the holdout's deviance, about the training mean, that rates save."""
    exposure = book.holdout["exposure"].to_numpy(float)
    flat = np.full(len(exposure), book.y.sum() / book.train["exposure"].sum())
    own, null = (
        mean_tweedie_deviance(
            book.holdout_y / exposure, x, sample_weight=exposure, power=book.power
        )
        for x in (rate, flat)
    )
    return 100 * (1 - own / null)


def boost(book: Book, rows: Any = slice(None), stop_on: Any = None, **options: Any) -> Any:
    """Fit LightGBM to some training rows' rates, stopping early on some others."""
    X, exposure = book.train.drop(columns="exposure"), book.train["exposure"].to_numpy(float)
    unit = book.y.sum() / exposure.sum()  # its least Hessian in a leaf suits rates near 1
    rate, weight, stopping = book.y / exposure / unit, exposure / exposure.mean(), {}
    if stop_on is not None:
        stopping = {
            "eval_X": X[stop_on],
            "eval_y": rate[stop_on],
            "eval_sample_weight": [weight[stop_on]],
            "callbacks": [lightgbm.early_stopping(50, verbose=False)],
        }
    loss: dict[str, Any] = {"objective": "poisson"}
    if book.power != 1:
        loss = {"objective": "tweedie", "tweedie_variance_power": book.power}
    model = lightgbm.LGBMRegressor(learning_rate=0.05, verbose=-1, **loss, **options)
    return model.fit(X[rows], rate[rows], sample_weight=weight[rows], **stopping), unit


def best_trees(book: Book) -> dict[str, int]:
    """Return the leaves and the number of trees that do best on a fifth of the training rows."""
    is_held = np.random.default_rng(0).random(len(book.y)) < 0.2
    fits = [boost(book, ~is_held, is_held, num_leaves=n, n_estimators=3000) for n in LEAVES]
    best = min((fit for fit, _ in fits), key=lambda fit: min(fit.best_score_["valid_0"].values()))
    return {"num_leaves": best.num_leaves, "n_estimators": best.best_iteration_}


def plain_glum(book: Book) -> Any:
    """Fit a line for each number and a relativity for each level, with a trace of ridge."""
    exposure = book.train["exposure"].to_numpy(float)
    model = GeneralizedLinearRegressor(
        family=TweedieDistribution(book.power),
        link="log",
        alpha=1e-12,
        drop_first=True,
        cat_missing_method="convert",
    )
    unit = book.y.sum() / exposure.sum()  # its tolerance suits rates near 1
    X, rate = book.train.drop(columns="exposure"), book.y / exposure / unit
    return model.fit(X, rate, sample_weight=exposure), unit


def auto(book: Book) -> AutoGLM:
    """Fit with the defaults."""
    family = {"family": "poisson"} if book.power == 1 else {"power": book.power}
    return AutoGLM(exposure="exposure", **family).fit(book.train, book.y)


def timed(work: Callable[..., Any], book: Book, **options: Any) -> tuple[Any, float]:
    """Return some work's result, and its seconds."""
    start = time.perf_counter()
    return work(book, **options), time.perf_counter() - start


def measure_accuracy() -> None:
    """Print the share of each holdout's deviance that each model explains, and its seconds."""
    print("| Book | Training rows | `AutoGLM` | LightGBM, tuned | glum |\n|---|--:|--:|--:|--:|")
    for book in real_books():
        X = book.holdout.drop(columns="exposure")
        found, searching = timed(auto, book)
        trees, tuning = timed(best_trees, book)
        (boosted, unit), boosting = timed(boost, book, **trees)
        (plain, rate), fitting = timed(plain_glum, book)
        cells = [
            f"{explained(book, found.predict_rate(book.holdout)):.2f}% in {searching:.1f} s",
            f"{explained(book, unit * boosted.predict(X)):.2f}% in {boosting:.1f} + {tuning:.0f} s",
            f"{explained(book, rate * plain.predict(X)):.2f}% in {fitting:.1f} s",
        ]
        print(f"| {book.name} | {len(book.y):,} | {' | '.join(cells)} |", flush=True)


def measure_speed() -> None:
    """Print the search's time against one fit of LightGBM's, its memory, and how it scales."""
    book = next(french())
    megabytes = added_memory(lambda: auto(book))
    seconds = race(
        {"auto": lambda: auto(book), "boost": lambda: boost(book, n_estimators=N_TREES)}, rounds=3
    )
    print(
        f"AutoGLM {seconds['auto']:.1f} s, LightGBM {seconds['boost']:.1f} s: "
        f"{seconds['auto'] / seconds['boost']:.2f} of its time, with {megabytes:.0f} MB added"
    )
    # Ten copies of the policies, with counts simulated from the fit.
    rows, random = pd.concat([book.train] * 10, ignore_index=True), np.random.default_rng(0)
    large = book._replace(train=rows, y=random.poisson(auto(book).predict(rows)))
    ratio = race({"auto": lambda: auto(large)}, rounds=1)["auto"] / seconds["auto"]
    print(f"Ten times the rows: {ratio:.1f} times as long")


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    measure_speed()
    measure_accuracy()
