"""Clark's covariances and weights for a tower of layers, for many accounts at once.

Every estimate is measured against the exposure rate of the layer that it prices, so it has mean 1
and no unit. The estimates are the exposure rate, and then each layer's burn cost in its order.
Clark's recursive form starts from the exposure rate and, a layer at a time from the lowest, gives
the next burn cost a credibility Z against the blend so far.

Clark (2011), "Credibility for a Tower of Excess Layers", whose equation numbers these are.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from actml._types import Floats, Integers
from actml.distributions._severity import Severity, check_curve, log_mean_covariance
from actml.distributions._tower import check_covered, cross_moments, describe_layer, read_layers
from actml.estimators.layers._minimum_variance import (
    blend_variance,
    minimum_variance_weights,
    non_negative_weights,
)


@dataclass(frozen=True)
class Tower:
    """The layers, and what the curve says of one claim's losses to them."""

    retentions: Floats
    limits: Floats
    means: Floats
    products: Floats  # E[L_j L_k] over the product of the means
    curve_error: Floats  # the covariance of the logs of the means

    @classmethod
    def build(cls, retentions: Any, limits: Any, curve: Severity) -> Self:
        """Check the layers against the curve, and take their moments."""
        bottoms, widths = read_layers(retentions, limits)
        check_curve("severity", curve)
        check_covered(curve, bottoms.min())
        products, means = cross_moments(curve, bottoms, widths), curve.layer_moment(bottoms, widths)
        if (unreached := curve.sf(bottoms) < 1e-100).any():
            layer = describe_layer(bottoms[unreached][0], widths[unreached][0])
            raise ValueError(
                f"no claim of {curve!r} reaches the layer {layer}, so it has no exposure rate; "
                "use a curve with a longer tail, or check that both are in one unit of money"
            )
        error = log_mean_covariance(curve, bottoms, widths)
        return cls(bottoms, widths, means, products / np.outer(means, means), error)

    @property
    def steadiest(self) -> int:
        """The layer whose losses vary least from claim to claim, and so follow the count best."""
        return int(np.argmin(np.diag(self.products)))

    def layers_up_to(self, target: int) -> Integers:
        """Return the layers from the lowest up to the target."""
        order = np.lexsort((self.limits, self.retentions))
        return order[: np.flatnonzero(order == target)[0] + 1]

    def sources(self, target: int, start: int | None = None) -> list[int]:
        """Return the layers of the recursion, but for any whose losses follow from the others.

        The lowest is the one left out. With a `start`, it begins at that layer and keeps it.
        """
        scale = np.sqrt(np.diag(self.products))
        correlation = self.products / np.outer(scale, scale)
        steps = self.layers_up_to(target).tolist()
        kept = [] if start is None else [start]
        for layer in reversed(steps if start is None else steps[steps.index(start) + 1 :]):
            trial = [layer, *kept]
            if np.linalg.eigvalsh(correlation[np.ix_(trial, trial)])[0] > 1e-10:
                kept = trial
        return [layer for layer in steps if layer in kept]


def process_covariance(tower: Tower, claims: Floats, dispersion: Any = 1.0) -> Floats:
    """Return the covariance of the burn costs, given each account's expected reported claims.

    `claims[a, j, k]` counts those that both layers have seen. A layer that has seen none is given
    the covariance of one claim, to keep the algebra finite, and must get no weight.
    """
    # Under Poisson claims, Cov(j, k) = n_jk E[L_j L_k] / (n_jj E[L_j] n_kk E[L_k]).
    # Counts whose variance is d times their mean add (d - 1) E[L_j] E[L_k] to E[L_j L_k].
    products = tower.products + (np.reshape(dispersion, (-1, 1, 1)) - 1)
    claims = np.where(claims[:, :1, :1] > 0, claims, 1)
    own = np.diagonal(claims, axis1=1, axis2=2)
    return products * claims / own[:, :, None] / own[:, None, :]


def estimate_covariance(tower: Tower, process: Floats, frequency_cv: float, target: int) -> Floats:
    """Return the covariance of all the estimates of one layer: equations 3.8 to 3.21."""
    error = tower.curve_error
    # A relativity is the target's mean over another layer's, so its log is a difference of logs.
    with_target = error[target, target] - error[target]
    relativities = with_target[:, None] + error - error[target][None, :]
    covariance = np.empty((len(process), len(error) + 1, len(error) + 1))
    covariance[:, 0, 0] = frequency_cv**2 + (1 + frequency_cv**2) * max(error[target, target], 0)
    covariance[:, 0, 1:] = covariance[:, 1:, 0] = with_target
    covariance[:, 1:, 1:] = process * (1 + relativities) + relativities
    return covariance


def weigh_layer(
    tower: Tower, covariance: Floats, target: int, chosen_z: Floats, has_experience: Any
) -> tuple[Floats, Floats, Floats]:
    """Return one layer's weights, its Z at each layer, and the variance of its blend.

    The chosen Zs cut the recursion into runs of free steps. Each run makes the best blend of its
    burn costs and the blend so far. It does not look past the next chosen Z, which it would then
    offset, and its Zs stay from 0 to 1, since any others could undo the last one.
    """
    steps = tower.layers_up_to(target)
    self_rated = steps[chosen_z[steps] == 1]
    sources = tower.sources(target, start=self_rated[-1] if len(self_rated) else None)
    z = np.full((len(covariance), len(tower.means)), np.nan)
    z[:, steps] = np.nan_to_num(chosen_z[steps])

    def weights_after(taken: Integers) -> Floats:
        weights = np.zeros(covariance.shape[:2])
        weights[:, np.append(0, taken + 1)] = to_weights(z[:, taken])
        return weights

    free = np.isnan(chosen_z[steps])
    weigh = minimum_variance_weights if free.all() else non_negative_weights
    for run in np.split(np.arange(len(steps)), np.flatnonzero(~free)):
        if layers := [layer for layer in steps[run[free[run]]] if layer in sources]:
            below = steps[: run[free[run]][0]]
            z[:, layers] = to_z(weigh(_run_covariance(covariance, weights_after(below), layers)))
    z[np.ix_(~has_experience, steps)] = 0
    weights = weights_after(steps)
    return weights, z, blend_variance(weights, covariance)


def _run_covariance(covariance: Floats, so_far: Floats, layers: list[int]) -> Floats:
    """Return the covariance of a blend, given by its weights, and some layers' burn costs."""
    parts = np.zeros((len(so_far), len(layers) + 1, so_far.shape[1]))
    parts[:, 0] = so_far
    parts[:, 1:] = np.eye(so_far.shape[1])[np.add(layers, 1)]
    return parts @ covariance @ parts.transpose(0, 2, 1)


def to_z(weights: Floats) -> Floats:
    """Return each step's Z: its weight over that of itself and all before it (equation 3.27)."""
    so_far = np.cumsum(weights, axis=1)[:, 1:]
    return np.divide(weights[:, 1:], so_far, out=np.zeros_like(so_far), where=so_far != 0)


def to_weights(z: Floats) -> Floats:
    """Undo `to_z`: a step keeps its Z, less what each later step takes."""
    ones = np.ones((len(z), 1))
    kept = np.cumprod(1 - z[:, ::-1], axis=1)[:, ::-1]
    return np.hstack([ones, z]) * np.hstack([kept, ones])
