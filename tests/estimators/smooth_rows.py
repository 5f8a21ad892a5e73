"""Simulated policies with a known curve, surface and levels, for the tests of penalised terms."""

import numpy as np
import pandas as pd


def simulate(n=6000, towns=60, seed=0, town_sd=0.3, surface=0.6, rate=0.5):
    random = np.random.default_rng(seed)
    town, (long, lat) = random.integers(towns, size=n), random.uniform(size=(2, towns))
    make = random.integers(12, size=n)
    X = pd.DataFrame(
        {
            "town": town,
            "long": long[town],
            "lat": lat[town],
            "age": random.uniform(18, 80, n).round(1),
            "make": np.array(list("abcdefghijkl"))[make],
            "sex": random.choice(["f", "m"], n),
            "power": random.integers(1, 13, n),
            "years": random.uniform(0.5, 1, n),
        }
    )
    X["surface"] = surface * np.sin(5 * X["long"]) * np.cos(4 * X["lat"])
    eta = X["surface"] + random.normal(0, town_sd, towns)[town] + np.exp((18 - X["age"]) / 10)
    X["rate"] = rate * np.exp(eta + 0.25 * np.cos(3 * make) + 0.04 * X["power"] - 0.4)
    X["claims"] = random.poisson(X["rate"] * X["years"])
    size = 1000 * np.exp(0.3 * np.sin(X["age"] / 10) + 0.2 * np.sin(make))
    X["loss"] = random.gamma(2 * X["claims"], size / 2)
    X["score"] = eta + random.normal(0, 1, n)
    return X
