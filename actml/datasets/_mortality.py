"""Simulated deaths by year and age."""

from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import number


def simulate_mortality(
    *, lives: float = 1e5, cohort_sd: float = 0.0, shock_cv: float = 0.0, random_state: Any = None
) -> pd.DataFrame:
    """Simulate deaths at ages 60 to 94 in the years 1981 to 2020, from a Lee-Carter model.

    The period effect is a random walk with a drift of -0.02 and a volatility of 0.02 a year. The
    response to it falls from 1.4 at age 60 to 0.4 at age 94.

    Parameters
    ----------
    lives : float, default=100000
        The exposure at age 60 in each year. It falls with age.
    cohort_sd : float, default=0.0
        The volatility of a random walk by year of birth, which is added to the log rate.
    shock_cv : float, default=0.0
        The spread of a gamma shock to each cell's mean, which makes the counts ``"nb2"``.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        ``year``, ``age``, ``exposure``, ``deaths`` and the ``true_rate``.

    Examples
    --------
    >>> simulate_mortality(random_state=0).shape
    (1400, 5)
    """
    random = np.random.default_rng(random_state)
    year, age = np.divmod(np.arange(40 * 35), 35)
    period = random.normal(-0.02, 0.02, 40).cumsum()
    cohort = random.normal(0, number("cohort_sd", cohort_sd, "not negative"), 74).cumsum()
    rate = np.exp(-4.2 + 0.09 * age + (1.4 - age / 34) * period[year] + cohort[year - age + 34])
    exposure = np.ceil(number("lives", lives, "positive") * np.exp(-((age / 22) ** 2.5)))
    variance = number("shock_cv", shock_cv, "not negative") ** 2
    shock = random.gamma(1 / variance, variance, len(age)) if variance else 1
    deaths = random.poisson(exposure * rate * shock)
    columns = {"year": 1981 + year, "age": 60 + age, "exposure": exposure, "deaths": deaths}
    return pd.DataFrame(columns | {"true_rate": rate})
