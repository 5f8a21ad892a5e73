"""The full Schedule P squares, and triangles simulated to be like them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FILE = "triangle_clrd2025.csv.gz"
SIZE = 10
ORIGIN, AGE = (index.ravel() + 1 for index in np.indices((SIZE, SIZE)))
DIAGONAL = ORIGIN + AGE - 1
KNOWN = DIAGONAL <= SIZE


def load_squares(path: Path | None = None) -> Iterator[pd.DataFrame]:
    """Yield each company's line that has all 100 cells, in order of origin and then of age.

    `reported` is paid losses plus case reserves, so it leaves out the bulk and IBNR reserves.
    """
    raw = pd.read_csv(path or Path(os.environ["ACTML_DATA"]) / FILE)
    raw = raw.sort_values(["AccidentYear", "DevelopmentLag"])
    cells = pd.DataFrame(
        {
            "origin": raw["AccidentYear"],
            "age": raw["DevelopmentLag"],
            "premium": raw["EarnedPremNet"],
            "reported": raw["IncurredLosses"] - raw["BulkLoss"],
            "paid": raw["CumPaidLoss"],
        }
    )
    for _, square in cells.groupby([raw["LOB"], raw["GRCODE"]]):
        if len(square) == SIZE**2:
            yield square.reset_index(drop=True)


def is_positive(square: pd.DataFrame, losses: str) -> bool:
    """Tell whether every premium and loss has a logarithm."""
    return bool((square[["premium", losses]] > 0).all(axis=None))


def shuffle_origins(square: pd.DataFrame, losses: str, rng: np.random.Generator) -> pd.DataFrame:
    """Deal a square's rows of loss ratios out to its origins anew, and cut it to a triangle.

    Each row keeps its real correlations, while anything that struck one diagonal is scattered.
    """
    ratios = (square[losses] / square["premium"]).to_numpy().reshape(SIZE, SIZE)
    return square.assign(loss=square["premium"] * rng.permutation(ratios).ravel())[KNOWN]


def simulate_triangle(rng: np.random.Generator, noise: Any = 1) -> pd.DataFrame:
    """Return a simulated triangle with no shift, in which each origin is a random walk.

    Its figures are the medians over the positive squares of: the mean and the spread of the log
    link ratios at each age, the spread of the first log loss ratio, and the correlation of each
    of these steps with the one before. `noise` scales the spreads: one number, or one an origin.
    """
    means = np.array([0, 0.25, 0.087, 0.036, 0.011, 0.004, 0.001, 0, 0, 0])
    spreads = np.array([0.349, 0.188, 0.111, 0.073, 0.041, 0.028, 0.017, 0.01, 0.007, 0.004])
    spreads = np.reshape(noise, (-1, 1)) * spreads
    steps = rng.normal(size=(SIZE, SIZE))
    for age, correlation in enumerate([-0.37, 0.07, 0.08, 0.07, 0, 0.02], start=1):
        steps[:, age] = (
            correlation * steps[:, age - 1] + np.sqrt(1 - correlation**2) * steps[:, age]
        )
    premium = np.repeat(1000 * np.exp(rng.normal(0.03, 0.17, SIZE).cumsum()), SIZE)
    loss = 0.5 * premium * np.exp((means + spreads * steps).cumsum(axis=1)).ravel()
    columns = {"origin": ORIGIN, "age": AGE, "premium": premium, "loss": loss}
    return pd.DataFrame(columns)[KNOWN]
