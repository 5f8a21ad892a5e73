"""A simulated motor portfolio whose true model is known."""

from typing import Any

import numpy as np
import pandas as pd

from actml._design.messages import check_count

_BASE_RATE, _DISPERSION = 400.0, 300.0
# Each level's share of the policies, its true relativity, and its relativity in the tariff.
_FACTORS = {
    "area": {"rural": (0.25, 0.7, 0.9), "suburban": (0.45, 1.0, 1.0), "urban": (0.3, 1.4, 1.1)},
    "driver_age": {
        "18-24": (0.08, 2.2, 1.5),
        "25-34": (0.2, 1.3, 1.2),
        "35-54": (0.4, 1.0, 1.0),
        "55-69": (0.22, 0.8, 0.95),
        "70+": (0.1, 1.1, 0.9),
    },
    "vehicle": {
        "hatchback": (0.4, 1.0, 1.0),
        "saloon": (0.25, 0.85, 1.0),
        "sports": (0.06, 2.0, 1.2),
        "suv": (0.19, 1.2, 1.0),
        "van": (0.1, 1.5, 1.0),
    },
}


def simulate_portfolio(n_policies: int = 100_000, *, random_state: Any = 0) -> pd.DataFrame:
    r"""Return a simulated motor portfolio, with losses from a known Tweedie model.

    The power is 1.5 and the dispersion 300. The true loss for a year of exposure is

    .. math:: 400 \times \text{area} \times \text{driver age} \times \text{vehicle} \times
        0.93^{\text{bonus level}} \times e^{0.35\,\text{log value}}

    ============  ==================================================================
    `area`        rural 0.7, suburban 1, urban 1.4
    `driver_age`  18-24 2.2, 25-34 1.3, 35-54 1, 55-69 0.8, 70+ 1.1
    `vehicle`     hatchback 1, saloon 0.85, sports 2, suv 1.2, van 1.5
    ============  ==================================================================

    Parameters
    ----------
    n_policies : int, default=100_000
        The number of rows.
    random_state : int, numpy generator or None, default=0
        The seed.

    Returns
    -------
    DataFrame
        The five features; `year` (2021 to 2025, with no trend); `exposure` in years; `premium`,
        from a tariff that is too flat and ignores the value; the outcomes `claims` and `loss`;
        and `true_mean`, the expected loss.

    Examples
    --------
    >>> policies = simulate_portfolio(200_000)
    >>> print(f"{policies['loss'].sum() / policies['true_mean'].sum():.1f}")
    1.0
    """
    check_count("n_policies", n_policies)
    random = np.random.default_rng(random_state)
    columns: dict[str, Any] = {"year": random.integers(2021, 2026, n_policies)}
    rate, tariff = np.full(n_policies, _BASE_RATE), np.full(n_policies, 1.75 * _BASE_RATE)
    for name, levels in _FACTORS.items():
        shares, true, charged = np.array(list(levels.values())).T
        codes = random.choice(len(levels), n_policies, p=shares)
        columns[name] = pd.Categorical.from_codes(codes, list(levels))
        rate *= true[codes]
        tariff *= charged[codes]

    # The young have had less time to earn a bonus, so one-way averages mislead, as in real books.
    bonus = random.binomial(10, np.where(columns["driver_age"] == "18-24", 0.2, 0.55))
    log_value = random.normal(0, 0.5, n_policies).round(3)
    exposure = np.minimum(random.uniform(0.05, 2.0, n_policies), 1).round(3)
    rate *= 0.93**bonus * np.exp(0.35 * log_value)
    tariff *= 0.94**bonus

    # At power 1.5 claims are exponential, and both their number and their size go as the root.
    claims = random.poisson(exposure * 2 * np.sqrt(rate) / _DISPERSION)
    loss = random.gamma(claims, _DISPERSION * np.sqrt(rate) / 2)
    return pd.DataFrame(columns).assign(
        bonus_level=bonus,
        log_value=log_value,
        exposure=exposure,
        premium=(tariff * exposure).round(2),
        claims=claims,
        loss=loss,
        true_mean=rate * exposure,
    )
