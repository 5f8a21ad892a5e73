"""How often the dependence ratio's 95% interval holds a planted truth, on simulated books.

Run ``python -m benchmarks.dependence [case]``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from actml import DependenceRatioGLM

# Rows, perils, the log odds of a claim at the mean, the rows of one policyholder, and books.
CASES = {
    "rare": (3000, 2, -4.0, 1, 100),
    "four perils": (3000, 4, -3.0, 1, 100),
    "common": (1000, 2, -1.0, 1, 400),
    "five years each": (3000, 3, -2.0, 5, 300),
}


def simulate(case: str, ratio: float, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a book in which every pair of perils has the ratio, as far as its chances allow."""
    n, n_perils, level, years, _ = CASES[case]
    random = np.random.default_rng(seed)
    holder, x = np.arange(n) // years, random.uniform(-1, 1, n)
    chances = expit(level + np.outer(x, np.linspace(0.5, 1, n_perils)))
    draws = random.uniform(size=chances.shape)
    if n_perils > 2:  # a policyholder's chances are all scaled by one factor, of mean 1
        chances *= 1 + np.sqrt(ratio - 1) * random.choice([-1, 1], n)[holder, None]
    else:
        p, q = chances.T
        chances[:, 1] = np.where(draws[:, 0] < p, ratio * q, q * (1 - ratio * p) / (1 - p))
    losses = (draws < chances) * random.gamma(2, size=chances.shape)
    return pd.DataFrame({"x": x, "holder": holder}), losses


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {}
    for case in sys.argv[1:] or CASES:
        *_, years, n_books = CASES[case]
        model = DependenceRatioGLM(["x"], severity_features=[])
        model.set_params(cluster="holder" if years > 1 else None)
        for ratio in (1.0, 1.5):
            books = (simulate(case, ratio, seed) for seed in range(n_books))
            found = pd.concat(model.fit(*book).ratio_table() for book in books)
            rows[case, ratio] = {
                "joint claims": found["joint"].mean(),
                "mean": found["ratio"].mean(),
                "spread": found["ratio"].std(),
                "error": np.sqrt(np.mean(found["std_error"] ** 2)),
                "covered": np.mean((found["lower"] <= ratio) & (ratio <= found["upper"])),
            }
    print(pd.DataFrame(rows).T.round(3))
