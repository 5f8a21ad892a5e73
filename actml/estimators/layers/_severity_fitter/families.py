"""The families that can be fitted, each in coordinates that are free and have no unit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from actml._types import Floats
from actml.distributions import (
    Burr,
    Gamma,
    GeneralizedPareto,
    Lognormal,
    Lomax,
    MixedExponential,
    Pareto,
    Severity,
    Weibull,
)
from actml.estimators.layers._severity_fitter.claims import Claims

FAMILIES = (
    *("pareto", "lomax", "generalized_pareto", "lognormal"),
    *("gamma", "weibull", "burr", "mixed_exponential"),
)
SMALLEST_SCALE = 1e-150


class Family(NamedTuple):
    """A curve for any point, and the points from which to search."""

    curve: Callable[[Floats], Severity]
    starts: Floats


def describe_family(name: str, claims: Claims, threshold: float, n_components: int) -> Family:
    """Return a family whose curves describe the claims over the threshold."""
    logs, excess = np.log(claims.amounts), claims.amounts - claims.floors
    size, spread, mean_excess = np.exp(logs.mean()), np.log(logs.std()), excess.mean()

    def mixture(u: Floats) -> Severity:
        means, weights = mean_excess * np.exp(u[:n_components]), softmax([0, *u[n_components:]])
        order = np.argsort(means)
        return MixedExponential(means[order], weights[order], threshold)

    def generalized_pareto(u: Floats) -> Severity:
        # Below a shape of -0.5 the information is infinite, and gives no covariance.
        return GeneralizedPareto(np.exp(u[0]) - 0.5, mean_excess * np.exp(u[1]), threshold)

    def scaled(kind: Callable[..., Severity]) -> Callable[[Floats], Severity]:
        return lambda u: kind(*np.exp(u[:-1]), size * np.exp(u[-1])).above(threshold)

    # Above a threshold the next two tend to a Pareto, as mu or the log of the scale runs away. So
    # each has a coordinate that tends to that Pareto's index, and stays moderate near it.
    def lognormal(u: Floats) -> Severity:
        sigma = np.exp(u[1])
        return Lognormal(np.log(size) + u[0] * sigma * np.hypot(1, sigma), sigma).above(threshold)

    def weibull(u: Floats) -> Severity:
        shape = np.exp(u[0])
        if (scale := size * np.exp((u[0] - u[1]) / shape)) < SMALLEST_SCALE:
            raise ValueError(f"a scale of {scale:g} has a variance too small to represent")
        return Weibull(shape, scale).above(threshold)

    rungs = np.arange(n_components)
    ladders = [[*(gap * (rungs - 0.5)), *(-gap * rungs[1:])] for gap in (0.7, 1.5, 3)]
    curve, starts = {
        "pareto": (lambda u: Pareto(np.exp(u[0]), threshold), [[0.5]]),
        "lomax": (scaled(Lomax), [[1, 1]]),
        "generalized_pareto": (generalized_pareto, [[-0.3, -0.5]]),
        "lognormal": (lognormal, [[0, spread]]),
        "gamma": (scaled(Gamma), [[0, np.log(claims.amounts.mean() / size)]]),
        "weibull": (weibull, [[-spread - 0.5, -spread - 0.5]]),
        "burr": (scaled(Burr), [[0, 0.6 - spread, 0], [1.5, -spread, 1], [-1, 1.5 - spread, -0.3]]),
        "mixed_exponential": (mixture, ladders),
    }[name]
    return Family(curve, np.array(starts, dtype=float))
