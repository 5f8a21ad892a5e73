"""Simulate accounts whose true rates are known, and rate them with LayerCredibility."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from actml import LayerCredibility
from actml.distributions import Pareto

THRESHOLD, CLAIMS, FREQUENCY_CV = 5e5, 25, 0.3
RETENTIONS, LIMITS = np.array([5e5, 1e6, 2e6, 5e6]), np.array([5e5, 1e6, 3e6, 5e6])


def pareto_means(alpha: np.ndarray, retentions: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the textbook mean loss to each layer, with a row for each alpha."""
    power = alpha[:, None] - 1
    ends = [(THRESHOLD / point) ** power for point in (retentions, retentions + limits)]
    return THRESHOLD / power * (ends[0] - ends[1])


def simulate_losses(
    counts: np.ndarray,
    alpha: np.ndarray,
    retentions: np.ndarray,
    limits: np.ndarray,
    random: np.random.Generator,
    reported: float | np.ndarray = 1.0,
) -> np.ndarray:
    """Return each row's losses to each layer, of which a share of the claims is reported."""
    rows = np.repeat(np.arange(len(counts)), counts)
    claims = THRESHOLD * (1 + random.pareto(alpha[rows]))
    known = random.random((len(rows), 1)) < reported
    paid = known * np.clip(claims[:, None] - retentions, 0, limits)
    return np.column_stack([np.bincount(rows, layer, len(counts)) for layer in paid.T])


def clarks_model(retentions: np.ndarray, limits: np.ndarray, **changes: object) -> LayerCredibility:
    """Return a model with the market of Clark's example, and one claim for a unit of volume."""
    curve = Pareto(alpha=1.5, threshold=THRESHOLD, alpha_variance=0.05)
    arguments = {
        "volume": "volume",
        "frequency": 1,
        "frequency_cv": FREQUENCY_CV,
        "severity": curve,
    }
    return LayerCredibility(retentions, limits, **arguments | changes)


class Errors(NamedTuple):
    """For each layer, each method's root mean squared error, and the blend's coverage."""

    errors: pd.DataFrame
    coverage: np.ndarray


def compare_methods(n_accounts: int, seed: int = 0) -> Errors:
    """Give each account its own frequency and alpha, scattered about the market's."""
    random = np.random.default_rng(seed)
    frequency = random.gamma(FREQUENCY_CV**-2, FREQUENCY_CV**2, n_accounts)
    alpha = random.gamma(1.5**2 / 0.05, 0.05 / 1.5, n_accounts)
    y = simulate_losses(random.poisson(CLAIMS * frequency), alpha, RETENTIONS, LIMITS, random)
    truth = frequency[:, None] * pareto_means(alpha, RETENTIONS, LIMITS)

    X = pd.DataFrame({"account": range(n_accounts), "volume": CLAIMS})
    table = clarks_model(RETENTIONS, LIMITS, account="account").fit(X, y).rate_table()
    rates = {name: column.to_numpy().reshape(truth.shape) for name, column in table.items()}
    alone = [
        clarks_model(RETENTIONS[[j]], LIMITS[[j]], account="account").fit(X, y[:, j]).rates_
        for j in range(len(LIMITS))
    ]
    estimates = {
        "Exposure rate": rates["exposure"],
        "Burn cost": rates["burn"],
        "Two-way blend": np.column_stack(alone),
        "Tower blend": rates["blended"],
    }
    errors = {
        name: np.sqrt(((estimate - truth) ** 2).mean(axis=0)) / truth.mean(axis=0)
        for name, estimate in estimates.items()
    }
    covered = (rates["blended_lower"] <= truth) & (truth <= rates["blended_upper"])
    return Errors(pd.DataFrame(errors), covered.mean(axis=0))


def compare_dispersions(
    n_accounts: int, n_years: int, dispersion: float, seed: int = 0
) -> pd.DataFrame:
    """Rate accounts with 5 claims a year as Poisson, as estimated and with the true dispersion.

    The figures are for the lowest layer, where the count matters most, and then the highest.
    """
    random = np.random.default_rng(seed)
    frequency = random.gamma(FREQUENCY_CV**-2, FREQUENCY_CV**2, n_accounts)
    alpha = random.gamma(1.5**2 / 0.05, 0.05 / 1.5, n_accounts)
    counts = draw_counts(np.repeat(5 * frequency, n_years), dispersion, random)
    y = simulate_losses(counts, np.repeat(alpha, n_years), RETENTIONS, LIMITS, random)
    truth = frequency[:, None] * pareto_means(alpha, RETENTIONS, LIMITS)
    X = pd.DataFrame({"account": np.repeat(range(n_accounts), n_years), "volume": 5})
    rows = {}
    for name, setting in {"poisson": 1, "auto": "auto", "given": dispersion}.items():
        model = clarks_model(RETENTIONS, LIMITS, account="account", dispersion=setting)
        rates = {k: x.to_numpy().reshape(-1, 4) for k, x in model.fit(X, y).rate_table().items()}
        error = np.sqrt(((rates["blended"] - truth) ** 2).mean(axis=0))
        covered = ((rates["blended_lower"] <= truth) & (truth <= rates["blended_upper"])).mean(0)
        rows[name] = {
            "error": error[0] / truth[:, 0].mean(),
            "stated": np.sqrt((rates["std_error"][:, 0] ** 2).mean()) / error[0],
            "coverage": covered[0],
            "top_coverage": covered[-1],
        }
    return pd.DataFrame(rows).T


def draw_counts(means: np.ndarray, dispersion: float, random: np.random.Generator) -> np.ndarray:
    """Draw counts whose variance is `dispersion` times their mean."""
    extra = dispersion - 1
    return random.poisson(random.gamma(means / extra, extra) if extra else means)


def covariance_gap(
    retentions: np.ndarray,
    limits: np.ndarray,
    curve: Pareto,
    factors: np.ndarray,
    n_trials: int,
    linear: bool = False,
    seed: int = 0,
) -> float:
    """Return how far the simulated covariance of the top layer's estimates is from the model's.

    As in Clark's paper the truth is fixed, and each trial has its own error in the market's
    frequency and alpha. The gap is the largest, as a share of the two standard deviations' product.
    With `linear` the curve's error acts along its tangent, as the delta method supposes.
    """
    random = np.random.default_rng(seed)
    counts, alpha = random.poisson(CLAIMS, n_trials), np.full(n_trials, curve.alpha)
    losses = simulate_losses(counts, alpha, retentions, limits, random, reported=1 / factors)
    frequency = random.gamma(FREQUENCY_CV**-2, FREQUENCY_CV**2, n_trials)
    error = random.normal(0, np.sqrt(curve.alpha_variance), n_trials)

    def multipliers(alpha: np.ndarray) -> np.ndarray:
        """Return what the curve multiplies the frequency and each burn cost by."""
        means = pareto_means(alpha, retentions, limits)
        return means[:, -1:] / np.column_stack([np.ones(len(alpha)), means])

    below, centre, above = multipliers(curve.alpha + np.array([-1e-4, 0, 1e-4]))
    tangent = centre + error[:, None] * (above - below) / 2e-4
    observed = np.column_stack([frequency, losses * factors / CLAIMS])
    estimates = observed * (tangent if linear else multipliers(alpha + error))

    development = {f"factor_{j}": [factor] for j, factor in enumerate(factors)}
    model = clarks_model(retentions, limits, severity=curve, development=list(development))
    model.fit({"volume": [CLAIMS]} | development, losses.mean(axis=0, keepdims=True))
    covariance = model.covariance(f"layer_{len(limits)}").to_numpy()
    deviations = np.sqrt(np.diag(covariance))
    return np.abs((np.cov(estimates.T) - covariance) / np.outer(deviations, deviations)).max()
