"""Deviance and Pearson's statistic, which come from the rows even if the fit was made on cells."""

from typing import NamedTuple

import numpy as np

from actml._solver import kernels
from actml._solver.families import Family, PowerVariance
from actml._solver.links import Link
from actml._solver.problem import Problem
from actml._solver.shard import Model, Rows
from actml._types import Floats


class Misfit(NamedTuple):
    """How far rows lie from their means."""

    deviance: float
    pearson: float


def misfit(problem: Problem, model: Model) -> Misfit:
    """Measure a model on all the rows."""

    def measure(rows: Rows, eta: Floats) -> Misfit:
        return rows_misfit(rows, eta, model.family, model.link)

    return problem.shards.sum(lambda shard: shard.sum_rows(model, measure))


def rows_misfit(rows: Rows, eta: Floats, family: Family, link: Link) -> Misfit:
    """Measure some rows against a linear predictor."""
    deviance = pearson = 0.0
    if link.name == "log" and isinstance(family, PowerVariance) and 1 <= family.power < 2:
        # Most rows have no loss, and for those both measures are multiples of one exponential.
        claims, excess = np.flatnonzero(rows.y != 0), 2 - family.power
        sizes = kernels.weighted_exp(rows.weight, excess, eta)
        sizes[claims] = 0
        pearson = float(sizes.sum())
        deviance, rows, eta = 2 * pearson / excess, rows.take(claims), eta[claims]
    mean = link.over(rows.duration).mean(eta)
    return Misfit(
        deviance + float((rows.weight * family.unit_deviance(rows.y, mean)).sum()),
        pearson + float((pearson_residuals(rows.y, mean, rows.weight, family) ** 2).sum()),
    )


def pearson_residuals(y: Floats, mean: Floats, weight: Floats, family: Family) -> Floats:
    """Return errors over their standard deviation at unit dispersion."""
    variance = family.variance(mean)
    # A level without claims can be fitted so closely that its variance underflows.
    return (y - mean) * np.sqrt(weight) / np.sqrt(np.where(variance > 0, variance, 1))
