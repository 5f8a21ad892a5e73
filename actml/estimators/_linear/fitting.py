"""Fitting a GLM, and predicting from it."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np

from actml._arguments import number
from actml._design.columns import check_group_count
from actml._design.encoder import Encoder, choose_terms, resolve_all
from actml._design.learning import Inheritance, learn_encoder
from actml._design.messages import check_choice, check_count, faulty_rows
from actml._design.observations import Observations, Sample, Samples, observe, open_samples
from actml._design.table import Table
from actml._solver.families import Family, NegativeBinomialFamily
from actml._solver.fit import Fit, Solver, sinks_on_negative_total
from actml._solver.inference import Goodness, Inference
from actml._solver.links import Link
from actml._solver.penalties import Penalties
from actml._solver.power import PowerEstimate, estimate_power
from actml._solver.problem import Problem
from actml._solver.theta import fit_negative_binomial
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor, read_exposure
from actml.estimators._lazy import by_partition
from actml.estimators._linear import notices
from actml.estimators._linear import training as settings
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.rules import (
    RuleInheritance,
    build_penalties,
    check_rules,
    rule_notices,
    warn_of_broken_order,
    with_gaps_priced,
)
from actml.estimators._linear.support import Support
from actml.estimators._linear.training import Training, for_solver
from actml.exceptions import DataWarning

# A level without claims can underflow to a rate of exactly 0, which no deviance can score.
_LEAST_RATE = 1e-250


class GLMFitting(TableRegressor):
    """The part of `GLM` that fits and predicts the mean."""

    family: str
    link: str | None
    power: float | str | None
    features: Any
    categorical: Any
    formula: str | None
    exposure: Column | None
    offset: Column | None
    base_levels: Any
    unseen: str
    ridge: float
    lasso: float
    rules: Any
    std_errors: str
    cluster: Column | None
    max_iter: int
    # A frequency-severity model sets these on its halves.
    _part_year: PartYear | None = None
    _preferred_bases: dict[str, str] | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : pandas, polars, Arrow or Dask table, array or sparse matrix
            One row a policy, with the features and any exposure, offset and cluster columns.
        y : array-like
            Each row's total if the model has an exposure column; otherwise the value to model.
        sample_weight : array-like, optional
            Precision weights: a row's variance is divided by its weight. They multiply exposure.

        Returns
        -------
        self
            The fitted model.
        """
        self._fit(self._prepare(open_samples(X, y, sample_weight)))
        self._announce()
        return self

    @by_partition
    def predict(self, X: Any) -> Floats:
        """Return each row's expected value, in the unit of y.

        Parameters
        ----------
        X : table
            Rows with the model's features, and its exposure and offset columns if it has them.

        Returns
        -------
        ndarray of shape (rows,)
            With an exposure column these are totals, and a row with no exposure gets 0.
        """
        table = self._table(X)
        exposure = read_exposure(table, self._roles.get("exposure"))
        if exposure is None:
            return self._rate(table)
        if exposure.all():
            return exposure * self._rate(table)
        totals, covered = np.zeros(table.n_rows), np.flatnonzero(exposure)
        if len(covered):
            totals[covered] = exposure[covered] * self._rate(table.take(covered))
        return totals

    @by_partition
    def predict_rate(self, X: Any) -> Floats:
        """Return each row's expected value for one unit of exposure.

        Parameters
        ----------
        X : table
            Rows with the model's features, and its offset column if it has one.

        Returns
        -------
        ndarray of shape (rows,)
            The rates, offset included.
        """
        return self._rate(self._table(X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        has_link = getattr(self, "link", None) is not None
        tags.target_tags.positive_only = self.family != "normal" or has_link
        return tags

    def _prepare(self, samples: Samples) -> Training:
        """Check the arguments that a mixed model lacks, and read the rows."""
        check_choice("std_errors", self.std_errors, ("auto", "model", "quasi", "sandwich"))
        rules = check_rules(self.rules)
        inherited = RuleInheritance(rules, self.unseen, self._preferred_bases)
        training = self._read_training(samples, self.link, self.cluster, inherited)
        training.remarks.extend(rule_notices(rules, training))
        return training

    def _read_training(
        self,
        samples: Samples,
        link_name: str | None = None,
        cluster: Column | None = None,
        inherited: Inheritance | None = None,
        reserved: Sequence[str] = (),
    ) -> Training:
        """Check the arguments that every generalised model has, and read and encode the rows."""
        family = settings.choose_family(self.family, self.power)
        link = settings.choose_link(link_name, self.family, family)
        check_choice("unseen", self.unseen, ("base", "error"))
        check_count("max_iter", self.max_iter)

        header = samples.header
        given = {"exposure": self.exposure, "offset": self.offset, "cluster": cluster}
        roles = {role: header.resolve(x, role) for role, x in given.items() if x is not None}
        rows = samples.parts.map(partial(_observe, roles, family))
        categorical = resolve_all(header, self.categorical, "categorical", "categorical")
        terms = choose_terms(header, self.features, self.formula, [*roles.values(), *reserved])
        encoder, designs = learn_encoder(
            header, rows, terms, categorical, self.base_levels, inherited, self._preferred_bases
        )
        options: dict[str, Any] = {
            "family": family,
            "part_year": self._part_year,
            "cluster": roles.get("cluster"),
        }
        encoded = designs.map(partial(for_solver, **options), rows)
        if self._part_year is not None:
            link = self._part_year.link(link)
        remarks = list(notices.column_notices(encoder, categorical, samples.target))
        return Training(header, roles, rows, encoder, encoded, family, link, remarks)

    def _penalties(self, encoder: Encoder, link: Link, rows: Training | None = None) -> Penalties:
        ridge = number("ridge", self.ridge, "not negative")
        lasso = number("lasso", self.lasso, "not negative")
        return build_penalties(encoder, link, ridge, lasso, check_rules(self.rules), rows)

    def _fit(self, training: Training, near: Fit | None = None) -> Fit:
        """Estimate and store everything, but raise no warning yet."""
        encoder = training.encoder
        penalties = self._penalties(encoder, training.link, training)
        problem = training.unpenalised_problem if penalties == Penalties() else training.problem
        solver = Solver(problem, training.link, penalties, self.max_iter)
        fit, power = self._solve(solver, training.family, near)
        if sinks_on_negative_total(problem, fit):
            raise ValueError(notices.negative_total_refusal(encoder, fit))
        fit = with_gaps_priced(fit, encoder, check_rules(self.rules))
        with np.errstate(all="warn" if fit.converged else "ignore", under="ignore"):
            inference = Inference(problem, fit)
            goodness = inference.goodness()

        self._remember_columns(training.header)
        self._encoder, self._roles = encoder, training.roles
        self._store_estimates(problem, fit, power, penalties)
        self._store_goodness(goodness, problem, power)
        is_quasi, remarks = self._choose_dispersion(inference, power)
        self._store_covariance(inference, power, is_quasi)
        self._null_vector = solver.null_vector(fit)
        self.warnings_ = [
            *([] if fit.converged else [notices.convergence_notice(fit, self.max_iter)]),
            *training.remarks,
            *notices.coefficient_notices(encoder, fit),
            *notices.sandwich_notices(encoder, inference.unmeasured, "cluster" in training.roles),
            *notices.curve_notices(self._support(), training),
            *notices.family_notices(self.family, fit, goodness, power, is_quasi),
            *remarks,
        ]
        return fit

    def _solve(
        self, solver: Solver, family: Family, near: Fit | None = None
    ) -> tuple[Fit, PowerEstimate | None]:
        if isinstance(family, NegativeBinomialFamily):
            return fit_negative_binomial(solver), None
        if self.power == "auto":
            return estimate_power(solver)
        return solver.fit(family, near), None

    def _store_estimates(
        self, problem: Problem, fit: Fit, power: PowerEstimate | None, penalties: Penalties
    ) -> None:
        coef = problem.uncentre(fit.coef)
        self.intercept_, self.coef_ = float(coef[0]), coef[1:]
        self.aliased_ = list(compress(self._encoder.labels, fit.aliased))
        self.n_iter_, self.converged_ = fit.n_iter, fit.converged
        self.power_: float | None = getattr(fit.family, "power", None)
        self.power_interval_ = None if power is None else power.interval
        self.theta_: float | None = None
        if self.family == "negative_binomial":
            self.theta_ = getattr(fit.family, "theta", np.inf)
        self._family, self._link = fit.family, fit.link
        self._ridge = None if fit.penalty is None else fit.penalty.diagonal().copy()
        self._notes = notices.coefficient_notes(fit, penalties)
        self._allows_negative_y = self.family == "normal" or problem.y_range[0] < 0

    def _store_goodness(
        self, goodness: Goodness, problem: Problem, power: PowerEstimate | None
    ) -> None:
        family = self._family
        self.n_rows_, self.df_residual_ = problem.totals.n_rows, goodness.df_residual
        self.deviance_, self.null_deviance_ = goodness.deviance, goodness.null_deviance
        self.pearson_dispersion_ = goodness.pearson_dispersion
        self.log_likelihood_, self.likelihood_dispersion_ = goodness.likelihood
        uses_pearson = family.estimates_dispersion and power is None
        self.dispersion_ = self.pearson_dispersion_ if uses_pearson else self.likelihood_dispersion_
        self._test_df = self.df_residual_ if uses_pearson else np.inf

        self.log_likelihood_ += problem.totals.jacobian
        others = family.estimates_dispersion + (power is not None) + (self.theta_ is not None)
        self.aic_ = 2 * (goodness.n_parameters + others - self.log_likelihood_)

    def _choose_dispersion(
        self, inference: Inference, power: PowerEstimate | None
    ) -> tuple[bool, list[str]]:
        """Take the score dispersion if asked, or if the rows contradict the likelihood's.

        Return whether it was taken, and what must be said.
        """
        if power is None and self.std_errors != "quasi":
            return False, []
        found = inference.score_dispersion()
        remarks = []
        if self.std_errors != "quasi":
            if not found.contradicts(self.dispersion_):
                return False, []
            if self.std_errors == "model" or (self.std_errors == "auto" and self.cluster is None):
                remarks = [
                    notices.dispersion_notice(
                        self.std_errors, self._family, found, self.dispersion_
                    )
                ]
            if self.std_errors == "model":
                return False, remarks
        self.dispersion_, self._test_df = found.for_tests, self.df_residual_
        return True, remarks

    def _store_covariance(
        self, inference: Inference, power: PowerEstimate | None, is_quasi: bool
    ) -> None:
        self._interval_df = self._test_df
        if "cluster" in self._roles:
            self.covariance_ = inference.sandwich_covariance(clustered=True)
            name, count = self._roles["cluster"], inference.n_clusters
            check_group_count(count, f"cluster column {name!r}")
            self._interval_df = count - 1.0
            self._errors = f"clustered by {name} ({count:,} clusters)"
        elif self.std_errors == "sandwich":
            self.covariance_ = inference.sandwich_covariance(clustered=False)
            self._errors = "sandwich (HC0)"
        elif is_quasi:
            self.covariance_ = inference.model_covariance(self.dispersion_)
            self._errors = "quasi-likelihood, with the dispersion of the rows' scores"
        elif power is not None:
            self.covariance_ = inference.joint_covariance(self.dispersion_, power.drift)
            self._errors = "from the full likelihood, power and dispersion included"
        else:
            self.covariance_ = inference.model_covariance(self.dispersion_)
            self._errors = "model-based"

    def _linear_predictor(self, table: Table, unseen: str) -> Floats:
        design = self._encoder.encode(table, unseen)
        if unseen != "quiet":
            self._support().check(design, table, unseen)
        offset = table.numbers(self._roles["offset"], "offset") if "offset" in self._roles else None
        return design.dot(np.r_[self.intercept_, self.coef_], offset)

    def _support(self) -> Support:
        coef, known = np.r_[self.intercept_, self.coef_], (self.covariance_, self._notes)
        return Support(self._encoder, self._link, coef, *known, self._null_vector)

    def _features_read(self) -> dict[str, bool]:
        return self._encoder.columns

    def _rate(self, table: Table, unseen: str | None = None) -> Floats:
        check_choice("unseen", unseen := unseen or self.unseen, ("base", "error"))
        with np.errstate(all="ignore"):
            rate = self._link.mean(self._linear_predictor(table, unseen))
        if unseen == "base":
            warn_of_broken_order(self._encoder, getattr(self, "rules", None), table)
        if (lost := ~np.isfinite(rate)).any():
            raise ValueError(
                f"the prediction is not finite in {faulty_rows(lost, table.index)}; look there "
                "for features far outside their range in training"
            )
        low, high = self._family.mean_range
        if (outside := (rate < low) | (rate > high)).any():
            warnings.warn(
                f"the {self._link.name} link gives a mean that is impossible for the family in "
                f"{faulty_rows(outside, table.index)}; link={self._family.links[0]!r} never does",
                DataWarning,
                stacklevel=3,
            )
        return np.maximum(rate, _LEAST_RATE) if self._link.name == "log" else rate


def _observe(roles: dict[str, str], family: Family, sample: Sample) -> Observations | None:
    table, y, weight = sample
    if rows := observe(table, y, roles.get("exposure"), roles.get("offset"), weight):
        settings.check_support(rows, family)
    return rows
