"""Six public books, each cut into training rows and a holdout, with their columns as they come."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

LARGEST_LOSS = 50_000


class Book(NamedTuple):
    """Features with an `exposure` column, totals, and the Tweedie power that scores them."""

    name: str
    train: pd.DataFrame
    y: Any
    holdout: pd.DataFrame
    holdout_y: Any
    power: float


def real_books() -> Iterator[Book]:
    """Yield the books. Their files are in the folder that ACTML_DATA names."""
    yield from french()
    rows = read("belgian_motor.csv.gz")
    X = rows.drop(columns=["id", "nclaims", "amount", "postcode"])
    is_held = rows["id"] % 5 == 0
    yield split("Belgian counts", X, "expo", rows["nclaims"], is_held, 1)
    yield split("Belgian losses", X, "expo", rows["amount"].clip(upper=LARGEST_LOSS), is_held, 1.5)

    rows = read("swedish_motorcycle.csv.gz").query("duration > 0")
    X, is_held = (
        rows.drop(columns=["antskad", "skadkost"]),
        np.random.default_rng(0).random(len(rows)),
    )
    yield split("Motorcycle counts", X, "duration", rows["antskad"], is_held < 0.25, 1)

    rows = read("us_mines.csv.gz").query("EMP_HRS_TOTAL > 0")
    X = rows.drop(columns=["YEAR", "NUM_INJURIES"])
    yield split("Mine injuries", X, "EMP_HRS_TOTAL", rows["NUM_INJURIES"], rows["YEAR"] == 2016, 1)


def french() -> Iterator[Book]:
    """Yield the French counts and losses."""
    rows, claims = read("fremtpl2_freq.csv.gz"), read("fremtpl2_sev.csv")
    is_held = rows["IDpol"].isin(read("fremtpl2_nsw_test_ids.csv").iloc[:, 0])
    X = rows.drop(columns=["IDpol", "ClaimNb"]).assign(Exposure=rows["Exposure"].clip(upper=1))
    losses = claims["ClaimAmount"].clip(upper=LARGEST_LOSS).groupby(claims["IDpol"]).sum()
    yield split("French counts", X, "Exposure", rows["ClaimNb"].clip(upper=4), is_held, 1)
    yield split("French losses", X, "Exposure", rows["IDpol"].map(losses).fillna(0), is_held, 1.5)


def read(name: str) -> pd.DataFrame:
    """Return a file's rows, with text as categories."""
    rows = pd.read_csv(Path(os.environ["ACTML_DATA"]) / name)
    return rows.astype({x: "category" for x in rows if rows[x].dtype.kind not in "fiub"})


def split(name: str, X: pd.DataFrame, exposure: str, y: Any, is_held: Any, power: float) -> Book:
    """Return a book."""
    X, y, held = X.rename(columns={exposure: "exposure"}), np.asarray(y, float), np.asarray(is_held)
    return Book(name, X[~held], y[~held], X[held], y[held], power)
