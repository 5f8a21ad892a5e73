"""A fitted tower: every account's estimates and weights, as arrays."""

from dataclasses import dataclass

import numpy as np

from actml._design.columns import Levels
from actml._types import Floats, Integers
from actml.estimators.layers._dispersion import estimate_dispersion, widening
from actml.estimators.layers._experience import LayerExperience, total_by
from actml.estimators.layers._minimum_variance import rate_interval
from actml.estimators.layers._tower import (
    Tower,
    estimate_covariance,
    process_covariance,
    weigh_layer,
)


@dataclass(frozen=True)
class Blend:
    """Arrays by account, then layer. All but `exposure` are relative to the exposure rate."""

    tower: Tower
    frequency_cv: float
    exposure: Floats  # the exposure rate, at the account's mean frequency
    burn: Floats  # NaN for an account without volume
    process: Floats  # the covariance of the burn costs
    weights: Floats
    z: Floats
    variance: Floats
    dispersion: Floats | None = None  # by account; None if every account's counts are Poisson
    degrees: Floats | None = None  # of freedom, in each dispersion; None if none was estimated

    @property
    def modification(self) -> Floats:
        """The blended rate over the exposure rate."""
        estimates = np.column_stack([np.ones(len(self.burn)), np.nan_to_num(self.burn)])
        return np.einsum("ats,as->at", self.weights, estimates)

    def covariance(self, account: int, target: int) -> Floats:
        """Return the covariance of the estimates of one rate."""
        relative = estimate_covariance(
            self.tower, self.process[[account]], self.frequency_cv, target
        )[0]
        if np.isnan(self.burn[account, 0]):
            relative[1:] = relative[:, 1:] = np.nan
        return self.exposure[account, target] ** 2 * relative

    def columns(self, volume: float, confidence: float) -> dict[str, Floats]:
        """Return the columns of the table of rates."""
        tower, scale = self.tower, volume * self.exposure
        exposure_variance = [
            estimate_covariance(tower, self.process[:1], self.frequency_cv, target)[0, 0, 0]
            for target in range(len(tower.means))
        ]
        credibility = 1 - self.weights[:, :, 0]
        burn_spread, spread = np.diagonal(self.process, axis1=1, axis2=2), self.variance
        if self.degrees is not None:
            degrees, estimated = self.degrees[:, None], burn_spread[:, [tower.steadiest]]
            with np.errstate(invalid="ignore"):
                spread = spread * widening(degrees, credibility**2 * estimated / spread, confidence)
            burn_spread = burn_spread * widening(degrees, estimated / burn_spread, confidence)
        estimates = {
            "exposure": (np.ones_like(scale), np.array(exposure_variance), np.zeros(1)),
            "burn": (self.burn, burn_spread, np.ones(1)),
            "blended": (self.modification, spread, credibility),
        }
        columns = {"retention": tower.retentions, "limit": tower.limits}
        for name, (estimate, variance, weight) in estimates.items():
            lower, upper = rate_interval(estimate, variance, weight, confidence)
            columns[name] = scale * estimate
            columns |= {f"{name}_lower": scale * lower, f"{name}_upper": scale * upper}
        columns |= {"std_error": scale * np.sqrt(self.variance), "credibility": credibility}
        return {name: np.broadcast_to(c, scale.shape).flatten() for name, c in columns.items()}


def blend_tower(
    tower: Tower,
    experience: LayerExperience,
    frequency: Floats,
    accounts: Levels,
    frequency_cv: float,
    chosen_z: Floats,
    given_dispersion: float | None,
) -> Blend:
    """Add up each account's experience, and weigh it for each layer in turn."""
    codes, n_accounts = accounts.codes, len(accounts.labels)
    claims = experience.shared(frequency * experience.volume, codes, n_accounts)
    expected = np.diagonal(claims, axis1=1, axis2=2) * tower.means
    has_experience = expected[:, 0] > 0
    burn = total_by(codes, experience.losses, n_accounts)
    burn /= np.where(has_experience[:, None], expected, np.nan)

    if given_dispersion is None:
        dispersion, degrees = _dispersion_shown(tower, experience, frequency, codes)
    else:
        dispersion, degrees = np.full(n_accounts, given_dispersion), np.full(n_accounts, np.inf)
    process = process_covariance(tower, claims, dispersion)
    by_layer = []
    for layer in range(len(tower.means)):
        covariance = estimate_covariance(tower, process, frequency_cv, layer)
        by_layer.append(weigh_layer(tower, covariance, layer, chosen_z, has_experience))
    weights, z, variance = (np.stack(part, axis=1) for part in zip(*by_layer, strict=True))

    size = np.where(has_experience[codes], experience.volume, 1)
    mean_frequency = np.bincount(codes, size * frequency) / np.bincount(codes, size)
    exposure = mean_frequency[:, None] * tower.means
    return Blend(
        *(tower, frequency_cv, exposure, burn, process, weights, z, variance),
        dispersion=dispersion if (dispersion > 1).any() else None,
        degrees=degrees if np.isfinite(degrees).any() else None,
    )


def _dispersion_shown(
    tower: Tower, experience: LayerExperience, frequency: Floats, accounts: Integers
) -> tuple[Floats, Floats]:
    """Estimate the dispersion from the steadiest layer, since y has no counts."""
    layer, weight = tower.steadiest, np.where(experience.weight > 0, experience.weight, 1)
    actual = experience.losses[:, layer] / weight / tower.means[layer]
    expected = frequency * experience.volume / weight * experience.reported[:, layer]
    return estimate_dispersion(
        actual, expected, experience.weight, accounts, tower.products[layer, layer]
    )
