"""A simulated homeowners portfolio with nine dependent perils."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from actml._design.messages import check_count

# Frequency and median claim from Table 1 of Frees, Meyers and Cummings. The rest is invented: the
# perils whose hazard scores also drive this one, and the effect of the house's age.
_PERILS = {
    "fire": (0.00310, 4152, ("lightning", "theft"), 0.3),
    "lightning": (0.00527, 899, ("hail", "wind"), 0.0),
    "wind": (0.01226, 1315, ("hail", "water_weather"), 0.1),
    "hail": (0.00491, 4484, ("wind", "lightning"), -0.1),
    "water_weather": (0.00776, 1481, ("wind", "water_other"), 0.15),
    "water_other": (0.01332, 2167, ("water_weather", "other"), 0.3),
    "liability": (0.00187, 1000, ("theft", "other"), 0.0),
    "other": (0.00464, 875, ("fire", "liability"), 0.1),
    "theft": (0.00812, 1119, ("fire", "liability"), 0.05),
}
_OWN, _BORROWED, _COVER = 0.45, 0.2, 0.25
_DEDUCTIBLES = {"500": (0.5, 1.0), "1000": (0.35, 0.8), "2500": (0.15, 0.55)}  # share, relativity
_FRAILTY_VARIANCE = 0.4  # brings the typical dependence ratio to the paper's, about 1.5
_CLAIM_SHAPE = 0.9


class Homeowners(NamedTuple):
    """The policies, their losses by peril, and the features to give each peril."""

    policies: pd.DataFrame
    losses: pd.DataFrame
    features: dict[str, list[str]]


def simulate_homeowners(n_policies: int = 200_000, *, random_state: Any = 0) -> Homeowners:
    """Return a simulated homeowners portfolio, calibrated to a published one.

    Each peril's yearly frequency and median claim are those of the paper's Table 1. All else is
    invented. A peril's frequency follows its own hazard score, the deductible, the house's age and,
    more weakly, two other perils' scores, which its listed features leave out: that is what
    instruments can recover. An unobserved gamma factor, shared by a house's perils, makes them
    dependent given the features. Losses are gamma, and rise with the cover.

    Parameters
    ----------
    n_policies : int, default=200_000
        The number of rows.
    random_state : int, numpy generator or None, default=0
        The seed.

    Returns
    -------
    policies : DataFrame
        `year`, `exposure`, `deductible`, the standardised `log_cover`, `house_age` and
        ``<peril>_score``, a `premium` that rates on cover and deductible alone, and `true_mean`,
        the expected loss from all perils.
    losses : DataFrame
        One column a peril.
    features : dict
        Each peril's features, for `MultiPerilIV`.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, Tables 1 and 7.

    Examples
    --------
    >>> policies, losses, features = simulate_homeowners()
    >>> print(f"{(losses['wind'] > 0).sum() / policies['exposure'].sum():.3f}")
    0.012
    >>> features["wind"]
    ['deductible', 'log_cover', 'house_age', 'wind_score']
    """
    check_count("n_policies", n_policies)
    random = np.random.default_rng(random_state)
    shares, discounts = np.array(list(_DEDUCTIBLES.values())).T
    band = random.choice(len(shares), n_policies, p=shares)
    normals = ["log_cover", "house_age", *(f"{peril}_score" for peril in _PERILS)]
    policies = pd.DataFrame(
        {
            "year": random.integers(2021, 2026, n_policies),
            "exposure": np.minimum(random.uniform(0.1, 9, n_policies), 1).round(2),
            "deductible": pd.Categorical.from_codes(band, list(_DEDUCTIBLES), ordered=True),
            **{name: random.normal(size=n_policies).round(3) for name in normals},
        }
    )

    def effect(name: str, slope: float) -> Any:  # its mean is 1
        return np.exp(slope * policies[name].to_numpy() - slope**2 / 2)

    frailty = random.gamma(1 / _FRAILTY_VARIANCE, _FRAILTY_VARIANCE, n_policies)
    on_risk = policies["exposure"].to_numpy() * discounts[band] / (shares @ discounts)
    size = np.exp(_COVER * policies["log_cover"].to_numpy()) / _median_of_unit_claim()
    losses, true_mean, tariff = {}, 0.0, 0.0
    for peril, (frequency, median, lenders, ageing) in _PERILS.items():
        chance = frequency * on_risk * effect(f"{peril}_score", _OWN) * effect("house_age", ageing)
        chance *= np.prod([effect(f"{lender}_score", _BORROWED) for lender in lenders], axis=0)
        struck = np.flatnonzero(random.uniform(size=n_policies) < chance * frailty)
        losses[peril] = np.zeros(n_policies)
        losses[peril][struck] = random.gamma(_CLAIM_SHAPE, median * size[struck] / _CLAIM_SHAPE)
        true_mean += chance * median * size
        tariff += frequency * on_risk * median * size

    shared = ["deductible", "log_cover", "house_age"]
    return Homeowners(
        policies.assign(premium=np.round(tariff / 0.65, 2), true_mean=true_mean),
        pd.DataFrame(losses),
        {peril: [*shared, f"{peril}_score"] for peril in _PERILS},
    )


def _median_of_unit_claim() -> float:
    """Return the median over houses of a gamma claim whose mean is 1 at the average cover."""
    covers = np.exp(_COVER * stats.norm.ppf((np.arange(200) + 0.5) / 200))
    claims = stats.gamma.ppf((np.arange(200) + 0.5) / 200, _CLAIM_SHAPE) / _CLAIM_SHAPE
    return float(np.median(np.outer(covers, claims)))
