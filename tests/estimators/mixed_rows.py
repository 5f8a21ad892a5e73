"""Simulated rows with towns and makes, for the tests of mixed models."""

import numpy as np
import pandas as pd
from scipy import special

from actml import GLMMCredibility
from actml.distributions import Tweedie

FAMILIES = ["tweedie", "poisson", "negative_binomial", "gamma", "binomial", "normal"]


def simulate(n=1500, towns=30, seed=0, town_sd=0.5, make_sd=0.3):
    random = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "town": random.integers(towns, size=n),
            "make": random.integers(8, size=n),
            "x": random.normal(size=n),
            "w": random.integers(1, 4, n).astype(float),
        }
    )
    X["town_effect"] = random.normal(0, town_sd, towns)[X["town"]]
    eta = 0.3 * X["x"] + X["town_effect"] + random.normal(0, make_sd, 8)[X["make"]]
    mean, w = np.exp(eta), X["w"]
    return X.assign(
        tweedie=Tweedie(mean, 1.5, 2 / w).rvs(random_state=random),
        poisson=random.poisson(mean * w) / w,
        negative_binomial=random.negative_binomial(2 * w, 2 / (2 + mean)) / w,
        gamma=random.gamma(2 * w, mean / (2 * w)),
        binomial=random.binomial(w.astype(int), special.expit(eta)) / w,
        normal=random.normal(eta, 1 / np.sqrt(w)),
    )


ROWS = simulate()


def fit(family, X=ROWS, groups=("town",), **options):
    return GLMMCredibility(groups, family=family, features=["x"], **options).fit(
        X, X[family], X["w"]
    )
