"""Deviance, dispersion and the covariance of the coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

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
        self._link = fit.link.over(problem.rows.duration)
        self._information = self._hessian(observed=False)
        self._bread = self._invert(self._information)
        # The columns whose rows lie in one cluster, once a sandwich has been asked for.
        self.lonely = np.zeros(len(fit.coef), dtype=bool)

    def goodness(self) -> Goodness:
        """Measure the fit on the rows, even if it was made on cells."""
        rows, fit = self.problem.rows, self.fit
        family, mean = fit.family, self._link.mean(self._eta)
        null_eta = fit.null_intercept + (np.zeros(1) if rows.offset is None else rows.offset)
        null_mean = np.broadcast_to(self._link.mean(null_eta), mean.shape)
        total = deviance(rows, family, mean)

        n_parameters = float(fit.freedom.shape[1])
        if fit.penalty is not None:
            n_parameters -= float((self._bread * fit.penalty)[fit.penalty != 0].sum())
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
            known = dispersion * self._invert(self._hessian(observed=True))
            return self._publish(known + np.outer(drift, drift))

    def sandwich_covariance(self, clusters: Integers | None = None) -> Floats:
        """Return the HC0 estimate or, over G clusters, G / (G - 1) times its clustered form."""
        rows, fit = self.problem.rows, self.fit
        _, scores, _ = row_terms(rows.y, rows.weight, self._eta, fit.family, self._link, False)
        if clusters is None:
            meat = self.problem.gram(scores**2)
        else:
            members = sparse.csr_array((scores, (clusters, np.arange(len(scores)))))
            totals = members @ rows.design.to_sparse(self.problem.matrix.centre)
            meat = (totals.T @ totals).toarray() * totals.shape[0] / (totals.shape[0] - 1)
        # Such a column's scores add up to 0 by the fit itself, and leave no scatter to measure.
        typical = (
            np.sum(scores**2) / self._information[0, 0] * self._raw_diagonal(self._information)
        )
        self.lonely = (self._raw_diagonal(meat) < 1e-11 * typical) & ~fit.unbounded
        with np.errstate(invalid="ignore", over="ignore"):
            return self._publish(self._bread @ meat @ self._bread)

    def _hessian(self, observed: bool) -> Floats:
        fit = self.fit
        return self.problem.derivatives(fit.coef, fit.family, fit.link, observed).hessian

    def _invert(self, information: Floats) -> Floats:
        freedom, penalty = self.fit.freedom, self.fit.penalty
        total = information if penalty is None else information + penalty
        return freedom @ linalg.inverse(freedom.T @ total @ freedom) @ freedom.T

    def _raw_diagonal(self, sums: Floats) -> Floats:
        """Return sums of squares, with the centring of columns of 0 and 1 undone."""
        centre = self.problem.matrix.centre * (self.problem.ranges[0] == 0)
        return np.diag(sums) + 2 * centre * sums[0] + centre**2 * sums[0, 0]

    def _publish(self, centred: Floats) -> Floats:
        """Undo the centring, and claim no precision for what was not freely estimated."""
        covariance = self.problem.matrix.uncentre(self.problem.matrix.uncentre(centred).T)
        unknown = (self.fit.freedom.sum(axis=1) == 0) | self.fit.unbounded | self.lonely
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
