"""Deviance, dispersion and the covariance of the coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from actml._design.design import NO_COLUMN
from actml._parallel import sum_rows
from actml._solver import linalg
from actml._solver.families import Family
from actml._solver.fit import Fit
from actml._solver.likelihood import Likelihood
from actml._solver.problem import Problem, Rows, row_terms
from actml._types import Floats, Integers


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
        self._eta = problem.linear_predictor(fit.coef)
        self._bread = self._inverse_information(observed=False)

    def goodness(self) -> Goodness:
        """Measure the fit on the rows, even if it was made on cells."""
        rows, fit = self.problem.rows, self.fit
        family, mean = fit.family, fit.link.mean(self._eta)
        null_eta = fit.null_intercept + (np.zeros(1) if rows.offset is None else rows.offset)
        null_mean = np.broadcast_to(fit.link.mean(null_eta), mean.shape)
        total = deviance(rows, family, mean)

        shrunk = fit.penalty > 0
        n_parameters = fit.estimable.sum() - float(
            np.diag(self._bread)[shrunk] @ fit.penalty[shrunk]
        )
        df_residual = len(mean) - n_parameters
        pearson = sum_rows(
            lambda y, mean, weight: pearson_residuals(y, mean, weight, family) ** 2,
            *(rows.y, mean, rows.weight),
        )
        return Goodness(
            deviance=total,
            null_deviance=deviance(rows, family, null_mean),
            pearson_dispersion=pearson / df_residual if df_residual > 0 else np.nan,
            likelihood=family.likelihood(rows.y, mean, rows.weight, total),
            n_parameters=float(n_parameters),
            df_residual=float(df_residual),
        )

    def model_covariance(self, dispersion: float) -> Floats:
        """Return the dispersion times the inverse of the expected information."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self._publish(dispersion * self._bread)

    def joint_covariance(self, dispersion: float, drift: Floats) -> Floats:
        """Return the coefficients' block of the inverse of the likelihood's full Hessian.

        That is their covariance at a known power, plus what the power's own error adds.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            known = dispersion * self._inverse_information(observed=True)
            return self._publish(known + np.outer(drift, drift))

    def sandwich_covariance(self, clusters: Integers | None = None) -> Floats:
        """Return the HC0 estimate or, over G clusters, G / (G - 1) times its clustered form."""
        rows, fit = self.problem.rows, self.fit
        _, scores, _ = row_terms(rows.y, rows.weight, self._eta, fit.family, fit.link, False)
        if clusters is None:
            meat = self.problem.gram(scores**2)
        else:
            totals = self._cluster_scores(scores, clusters)
            meat = (totals.T @ totals).toarray() * totals.shape[0] / (totals.shape[0] - 1)
        with np.errstate(invalid="ignore", over="ignore"):
            return self._publish(self._bread @ meat @ self._bread)

    def _cluster_scores(self, scores: Floats, clusters: Integers) -> sparse.csr_array:
        design, centre = self.problem.rows.design, self.problem.matrix.centre
        shape = (int(clusters.max()) + 1, design.width)

        def totals(values: Floats, columns: Integers | int) -> sparse.csr_array:
            where = np.broadcast_to(columns, values.shape)
            used = where != NO_COLUMN
            return sparse.csr_array((values[used], (clusters[used], where[used])), shape)

        total = totals(scores, 0)
        for column, values in design.numeric.items():
            total += totals(scores * (values - centre[column]), column)
        for factor in design.factors:
            total += totals(scores, factor.columns[factor.codes])
        if design.sparse is not None:
            members = (scores, (clusters, np.arange(design.n_rows)))
            total += sparse.csr_array(members, (shape[0], design.n_rows)) @ design.sparse
        return total

    def _inverse_information(self, observed: bool) -> Floats:
        fit, free = self.fit, np.ix_(self.fit.estimable, self.fit.estimable)
        information = self.problem.derivatives(fit.coef, fit.family, fit.link, observed).hessian
        inverse = np.zeros_like(information)
        inverse[free] = linalg.inverse((information + np.diag(fit.penalty))[free])
        return inverse

    def _publish(self, centred: Floats) -> Floats:
        """Undo the centring, and claim no precision for what has no finite estimate."""
        covariance = self.problem.matrix.uncentre(self.problem.matrix.uncentre(centred).T)
        unknown = ~self.fit.estimable | self.fit.unbounded
        covariance[unknown] = covariance[:, unknown] = np.nan
        return covariance


def deviance(rows: Rows, family: Family, mean: Floats) -> float:
    """Return the weighted sum of unit deviances."""
    return sum_rows(lambda y, m, w: w * family.unit_deviance(y, m), rows.y, mean, rows.weight)


def pearson_residuals(y: Floats, mean: Floats, weight: Floats, family: Family) -> Floats:
    """Return errors over their standard deviation at unit dispersion."""
    variance = family.variance(mean)
    # A level without claims can be fitted so closely that its variance underflows.
    return (y - mean) * np.sqrt(weight) / np.sqrt(np.where(variance > 0, variance, 1))
