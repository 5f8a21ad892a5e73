"""Simulated claims with a planted truth, for the claim studies."""

import numpy as np
import pandas as pd

OREGON = (27_375, 22_442, 350, 284)  # Schmid's groups: control before and after, then treated


def reform(
    random: np.random.Generator, sizes: tuple[int, ...], effect: float, sigma: float
) -> pd.DataFrame:
    """Return lognormal durations, which the reform multiplies by 1 + effect."""
    group = np.repeat(np.arange(4), sizes)
    n, treated, after = len(group), group >= 2, group % 2 == 1
    age, female = random.integers(18, 66, n), random.random(n) < 0.3
    typical = 14 * 1.3**treated * 1.1**after * (1 + effect) ** (group == 3)
    days = typical * np.exp(0.3 * np.tanh((age - 40) / 15) + 0.1 * female)
    return pd.DataFrame({"treated": treated, "after": after, "age": age, "female": female}).assign(
        year=1999 + 3 * after + random.integers(3, size=n),
        days=days * random.lognormal(0, sigma, n),
    )


def flagged(
    random: np.random.Generator,
    n_flagged: int,
    n_controls: int,
    ratio: float,
    sigma: float,
    n_states: int = 20,
    n_injuries: int = 5,
) -> pd.DataFrame:
    """Return lognormal costs, which the flag multiplies by the ratio.

    Flagged claims are older, likelier to be women's and in dearer states, so plain means mislead.
    """
    n = n_flagged + n_controls
    obese = np.arange(n) < n_flagged
    state = (n_states * random.random(n) ** np.where(obese, 0.8, 1)).astype(int)
    age = 18 + (48 * random.random(n) ** np.where(obese, 0.8, 1)).astype(int)
    female, injury = random.random(n) < 0.3 + 0.1 * obese, random.integers(n_injuries, size=n)
    typical = 2000 * np.exp(state / n_states + 0.5 * np.sin(injury) + 0.01 * age + 0.2 * female)
    columns = {"obese": obese, "state": state, "injury": injury, "female": female, "age": age}
    return pd.DataFrame(columns).assign(paid=typical * ratio**obese * random.lognormal(0, sigma, n))
