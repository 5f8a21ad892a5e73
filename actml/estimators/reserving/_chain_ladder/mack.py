"""Mack's errors, by the recursion of Mack (1999), and the lognormal range that goes with them."""

import numpy as np
from scipy.special import ndtri

from actml._types import Floats
from actml.estimators.reserving._chain_ladder.pattern import Pattern
from actml.estimators.reserving._chain_ladder.stack import Stack, with_total
from actml.triangles._chain_ladder import divide


def variances(stack: Stack, pattern: Pattern) -> tuple[Floats, Floats]:
    """Return the process and the parameter variance of each origin's reserve, and the total's.

    A link adds sigma2 C^(2 - power) to the first, and C^2 times its factor's variance to the
    second; later factors then multiply both by their squares. Origins share only the second.
    """
    start = pattern.project(stack)[..., :-1]
    onward = np.c_[pattern.to_ultimate[:, 1:], np.ones(len(start))][:, None] ** 2
    process = np.abs(start) ** (2 - pattern.power) * pattern.sigma2[:, None] * onward
    process = np.where(start == 0, 0, process).sum(axis=2)
    start = with_total(start)
    parameter = np.where(start == 0, 0, start**2 * pattern.variance[:, None] * onward)
    return with_total(process), parameter.sum(axis=2)


def quantiles(reserve: Floats, rmse: Floats, levels: Floats) -> Floats:
    """Return a lognormal's quantiles along a new last axis; a normal's for no positive reserve."""
    reserve, rmse, z = reserve[..., None], rmse[..., None], ndtri(levels)
    spread = np.sqrt(np.log1p(divide(rmse, reserve) ** 2))
    return np.where(reserve > 0, reserve * np.exp(spread * z - spread**2 / 2), reserve + rmse * z)
