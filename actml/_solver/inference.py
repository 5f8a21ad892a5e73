"""Deviance, dispersion and the covariance of the coefficients.

Let I = X' W X be the expected information at unit dispersion, and P the Hessian of any quadratic
penalty. The columns of N are the directions in which the coefficients are free. Then

    B = N (N' (I + P) N)^-1 N'

is the bread of the sandwich, and simply I^-1 in a plain fit. The model's covariance is the
dispersion times B, and the effective number of parameters is rank(N) - trace(B P).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from actml._design.observations import Rows
from actml._design.penalty_blocks import PenaltyBlock
from actml._solver import kernels, linalg
from actml._solver.dispersion import ScoreDispersion, score_dispersion
from actml._solver.families import Family, PowerVariance
from actml._solver.fit import Fit
from actml._solver.likelihood import Likelihood
from actml._solver.links import Link
from actml._solver.problem import Problem
from actml._solver.shard import Model, Shard, row_terms
from actml._solver.strength_errors import strength_errors
from actml._types import Floats, Integers, Mask

_NO_SCATTER = 1e-9  # of the scatter that the information leads one to expect


@dataclass(frozen=True)
class Goodness:
    """How well a fit matches the rows."""

    deviance: float
    null_deviance: float
    pearson_dispersion: float
    likelihood: Likelihood
    n_parameters: float  # of the mean; fewer than the coefficients under a ridge
    df_residual: float


class Inference:
    """What can be said of a fit. Covariances are those of the columns as given."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit = problem, fit
        self._information = self._hessian(observed=False)
        self._bread = self._invert(self._information)
        # The coefficients that rest on a single cluster, once a sandwich has been asked for.
        self.unmeasured = np.zeros(len(fit.coef), dtype=bool)
        self.n_clusters = 0

    @cached_property
    def edf(self) -> Floats:
        """Each coefficient's effective degrees of freedom. Those that are tied share one."""
        freedom, penalty = self.fit.freedom, self.fit.penalty
        shares = freedom @ (1 / freedom.sum(axis=0))
        if penalty is None:
            return shares
        rows, columns = np.nonzero(penalty)
        spent = self._bread[rows, columns] * penalty[rows, columns]
        return shares - np.bincount(rows, spent, len(shares))

    def goodness(self, of_levels: float = 0.0) -> Goodness:
        """Measure the fit on the rows, given the degrees of freedom of any large factor."""
        problem, fit = self.problem, self.fit
        model, intercept, is_flat = fit.model, fit.null_intercept, problem.has_one_null_mean

        def measure(rows: Rows, eta: Floats) -> tuple[float, ...]:
            own = block_residual_sums(rows, eta, model.family, model.link)
            if is_flat and 2 * len(claims := np.flatnonzero(rows.y != 0)) < len(eta):
                weight = rows.weight[claims]  # at one mean, the rows without a claim count as one
                rows = Rows(
                    np.append(rows.y[claims], 0),
                    np.append(weight, rows.weight.sum() - weight.sum()),
                )
            null = intercept + (np.zeros(len(rows.y)) if rows.offset is None else rows.offset)
            return *own, block_residual_sums(rows, null, model.family, model.link).deviance

        deviance, pearson, null_deviance = problem.shards.sum(lambda s: s.sum_rows(model, measure))
        n_parameters = float(fit.freedom.shape[1] if fit.penalty is None else self.edf.sum())
        n_parameters += of_levels
        df_residual = problem.totals.n_rows - n_parameters
        return Goodness(
            deviance=deviance,
            null_deviance=null_deviance,
            pearson_dispersion=pearson / df_residual if df_residual > 0 else np.nan,
            likelihood=fit.family.likelihood(problem.outcomes, deviance),
            n_parameters=n_parameters,
            df_residual=df_residual,
        )

    def score_dispersion(self) -> ScoreDispersion:
        """Return the dispersion that the rows' scores show."""
        return score_dispersion(self.problem, self.fit.model, self._bread)

    def model_covariance(
        self, dispersion: float, blocks: Sequence[tuple[PenaltyBlock, Floats]] = ()
    ) -> Floats:
        """Return the dispersion times the bread, and what some blocks' unknown strengths add."""
        with np.errstate(invalid="ignore", over="ignore"):
            covariance = dispersion * self._bread
            if blocks and dispersion > 0 and np.isfinite(covariance).all():
                covariance += strength_errors(blocks, self.fit.coef, self._bread, dispersion)
            return self._publish(covariance)

    def joint_covariance(self, dispersion: float, drift: Floats) -> Floats:
        """Return the coefficients' block of the inverse of the likelihood's full Hessian.

        By the inverse of a partitioned matrix, that is dispersion H^-1 + d d'. The first term is
        their covariance at a known power, from the observed Hessian H. The drift d is their
        derivative along the power's profile, times its standard error. The dispersion's own error
        adds nothing, since the coefficients do not depend on it.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            known = dispersion * self._invert(self._hessian(observed=True))
            return self._publish(known + np.outer(drift, drift))

    def sandwich_covariance(self, clustered: bool) -> Floats:
        """Return the HC0 estimate or, over G clusters, G / (G - 1) times its clustered form.

        Both are B (sum of u u') B. For HC0, u is a row's score: its slope times its row of X
        (White, Econometrica 48, 1980). For clusters, u is the sum of a cluster's scores (Liang and
        Zeger, Biometrika 73, 1986).
        """
        shards, model = self.problem.shards, self.fit.model
        if not clustered:
            meat = shards.sum(lambda s: s.matrix.gram(s.by_cell(_scores(s, model) ** 2)))
            squares = meat[0, 0]
        else:
            names, sums, own = zip(*shards.gather(partial(_by_cluster, model)), strict=True)
            totals, squares = _members(pd.factorize(np.concatenate(names))[0]), sum(own)
            totals = totals @ sparse.vstack(sums)  # a cluster may have rows in several parts
            self.n_clusters = n = totals.shape[0]
            meat = (totals.T @ totals).toarray() * n / max(n - 1, 1)
        if squares > 0:
            scaled = meat * self._information[0, 0] / squares
            self.unmeasured = self._rest_on_no_scatter(scaled)
            if clustered and self.unmeasured.any():  # few clusters alone make the meat singular too
                self.unmeasured = self._rest_on_no_scatter(scaled + self._between_clusters())
        with np.errstate(invalid="ignore", over="ignore"):
            return self._publish(self._bread @ meat @ self._bread)

    def _hessian(self, observed: bool) -> Floats:
        return self.problem.derivatives(self.fit.model, observed).hessian

    def _invert(self, information: Floats) -> Floats:
        freedom, penalty = self.fit.freedom, self.fit.penalty
        total = information if penalty is None else information + penalty
        if freedom.shape[1] == len(total) and (freedom.diagonal() == 1).all():
            return linalg.inverse(total)
        return freedom @ linalg.inverse(freedom.T @ total @ freedom) @ freedom.T

    def _rest_on_no_scatter(self, meat: Floats) -> Mask:
        """Find the coefficients whose error lies partly in a direction where the meat is 0.

        If X c is 0 outside one cluster, that cluster's score along c is 0 by the fit itself, and
        the sandwich sees none of its error. A base level's c moves the intercept and all the other
        levels of its factor. The meat comes scaled to be about the information elsewhere.
        """
        fit, unmeasured = self.fit, np.zeros(len(meat), dtype=bool)
        basis = fit.freedom[:, fit.freedom.T @ fit.unbounded == 0]
        total = self._information if fit.penalty is None else self._information + fit.penalty
        meat, total = (basis.T @ square @ basis for square in (meat, total))
        if fit.penalty is not None:  # where a penalty settles a coefficient, no rows need to
            meat += basis.T @ fit.penalty @ basis
        if not len(meat) or linalg.factorise(meat - _NO_SCATTER * total) is not None:
            return unmeasured
        if (cholesky := linalg.factorise(total, nudge=True)) is None:
            return unmeasured
        whitener = cholesky.whitener()
        shares, directions = np.linalg.eigh(whitener @ meat @ whitener.T)
        parts = self.problem.uncentre(basis @ (whitener.T @ directions)) ** 2
        return parts[:, shares < _NO_SCATTER].sum(axis=1) > 1e-6 * parts.sum(axis=1)

    def _between_clusters(self) -> Floats:
        """Return a matrix like the meat's expectation, which few clusters do not make singular.

        Give each cluster an arbitrary number r. Then r X c lies in the span of X only if X c is
        made of parts that each lie in one cluster. So these are the residual products of r X on X.
        """
        model = self.fit.model

        def products(shard: Shard) -> Floats:
            (codes, names), information = shard.clusters, _row_derivatives(shard, model)[1]
            hashes = pd.util.hash_array(np.asarray(names), categorize=False)
            r = (hashes / 2.0**63 - 1)[codes]
            return np.array([shard.matrix.gram(shard.by_cell(r**k * information)) for k in (1, 2)])

        once, twice = self.problem.shards.sum(products)
        return twice - once @ self._bread @ once

    def _publish(self, centred: Floats) -> Floats:
        """Undo the centring, and claim no precision for what was not freely estimated."""
        covariance = self.problem.uncentre(self.problem.uncentre(centred).T)
        unknown = (self.fit.freedom.sum(axis=1) == 0) | self.fit.unbounded | self.unmeasured
        covariance[unknown] = covariance[:, unknown] = np.nan
        return covariance


def _scores(shard: Shard, model: Model) -> Floats:
    return _row_derivatives(shard, model)[0]


def _row_derivatives(shard: Shard, model: Model) -> tuple[Floats, Floats]:
    """Return each row's slope and expected curvature in its linear predictor."""
    rows, eta = shard.rows, shard.for_rows(shard.predictor(model))
    link = model.link.over(rows.duration)
    return row_terms(rows.y, rows.weight, eta, model.family, link, False)[1:]


def _by_cluster(model: Model, shard: Shard) -> tuple[Any, Any, float]:
    """Return a part's clusters, the sums of their scores by column, and the scores' squares."""
    (codes, names), scores = shard.clusters, _scores(shard, model)
    cells = np.arange(len(scores)) if shard.cell_of_row is None else shard.cell_of_row
    sums = sparse.csr_array((scores, (codes, cells))) @ shard.matrix.to_sparse()
    return np.asarray(names), sums, float(np.sum(scores**2))


def _members(groups: Integers) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


class ResidualSums(NamedTuple):
    """How far rows lie from their means."""

    deviance: float
    pearson: float


def residual_sums(problem: Problem, model: Model) -> ResidualSums:
    """Measure a model on all the rows."""

    def measure(rows: Rows, eta: Floats) -> ResidualSums:
        return block_residual_sums(rows, eta, model.family, model.link)

    return problem.shards.sum(lambda shard: shard.sum_rows(model, measure))


def block_residual_sums(rows: Rows, eta: Floats, family: Family, link: Link) -> ResidualSums:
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
    return ResidualSums(
        deviance + float((rows.weight * family.unit_deviance(rows.y, mean)).sum()),
        pearson + float((pearson_residuals(rows.y, mean, rows.weight, family) ** 2).sum()),
    )


def pearson_residuals(y: Floats, mean: Floats, weight: Floats, family: Family) -> Floats:
    """Return errors over their standard deviation at unit dispersion."""
    variance = family.variance(mean)
    # A level without claims can be fitted so closely that its variance underflows.
    return (y - mean) * np.sqrt(weight) / np.sqrt(np.where(variance > 0, variance, 1))
