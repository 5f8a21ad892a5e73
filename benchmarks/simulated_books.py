"""Simulated books with known effects and a chosen tail, for tests and benchmarks."""

import numpy as np
import pandas as pd

# Claim sizes. The exponential makes the losses a Tweedie's of power 1.5.
TAILS = {
    "gamma, shape 4": lambda random, n: random.gamma(4, 1, n),
    "exponential": lambda random, n: random.exponential(1, n),
    "lognormal, sigma 1.5": lambda random, n: random.lognormal(0, 1.5, n),
    "lognormal, sigma 2": lambda random, n: random.lognormal(0, 2, n),
}


def losses(
    random: np.random.Generator, tail: str, years: np.ndarray, risk: np.ndarray
) -> np.ndarray:
    """Return each policy's loss. Its risk is shared evenly between frequency and severity."""
    counts = random.poisson(0.15 * years * np.sqrt(risk))
    claims = TAILS[tail](random, counts.sum())
    totals = np.bincount(np.repeat(np.arange(len(years)), counts), claims, len(years))
    return 1000 * totals * np.sqrt(risk)


def towns(seed: int, tail: str, n_rows: int, n_towns: int, variance: float) -> pd.DataFrame:
    """Return policies in towns whose log relativities, in `effect`, have this variance."""
    random = np.random.default_rng(seed)
    town, years = np.arange(n_rows) % n_towns, np.sqrt(random.uniform(0.001, 1, n_rows))
    effect = random.normal(0, np.sqrt(variance), n_towns)[town]
    loss = losses(random, tail, years, np.exp(effect))
    return pd.DataFrame({"town": town, "years": years, "effect": effect, "loss": loss})


def factors(
    seed: int, tail: str, n_rows: int, n_factors: int, n_levels: int, relativity: float = 1.0
) -> pd.DataFrame:
    """Return policies with factors of pure noise, but for the relativity of f0's level 0."""
    random = np.random.default_rng(seed)
    codes = random.integers(n_levels, size=(n_rows, n_factors))
    years = np.ones(n_rows)
    loss = losses(random, tail, years, np.where(codes[:, 0] == 0, relativity, 1.0))
    return pd.DataFrame(codes).add_prefix("f").astype("category").assign(loss=loss)
