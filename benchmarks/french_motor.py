"""The French motor model "GLM1" of Noll, Salzmann and Wüthrich, for tests and benchmarks."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

NUMERIC = ["Area", "BonusMalus", "LogDensity"]
FACTORS = ["VehPower", "VehAge", "DrivAge", "VehBrand", "VehGas", "Region"]
FEATURES = NUMERIC + FACTORS


def load_policies() -> pd.DataFrame:
    """Return the prepared French policies."""
    from actml.datasets import fetch_fremtpl2

    if folder := os.environ.get("ACTML_DATA"):
        files = "fremtpl2_freq.csv.gz", "fremtpl2_sev.csv"
        return prepare(*(pd.read_csv(Path(folder) / name) for name in files))
    return prepare(*fetch_fremtpl2())


def prepare(policies: pd.DataFrame, claims: pd.DataFrame) -> pd.DataFrame:
    """Return the features (49 coefficients), with Exposure, ClaimNb and the capped Loss."""

    def bands(column: str, starts: list[float]) -> pd.Series:
        labels = [f"from {start}" for start in starts]
        return pd.cut(policies[column], [*starts, np.inf], right=False, labels=labels)

    losses = claims["ClaimAmount"].clip(upper=100_000).groupby(claims["IDpol"]).sum()
    columns = {
        "IDpol": policies["IDpol"],
        "Area": policies["Area"].astype(str).map("ABCDEF".index) + 1.0,
        "BonusMalus": policies["BonusMalus"].clip(upper=150).astype(float),
        "LogDensity": np.log(policies["Density"]),
        "Density": policies["Density"],
        "VehPower": policies["VehPower"].clip(upper=9),
        "VehAge": bands("VehAge", [0, 1, 11]),
        "DrivAge": bands("DrivAge", [18, 21, 26, 31, 41, 51, 71]),
        "VehBrand": policies["VehBrand"],
        "VehGas": policies["VehGas"],
        "Region": policies["Region"],
        "Exposure": policies["Exposure"].clip(upper=1),
        "ClaimNb": policies["ClaimNb"].clip(upper=4),
        "Loss": policies["IDpol"].map(losses).fillna(0),
    }
    return pd.DataFrame(columns).astype(dict.fromkeys(FACTORS, "category"))
