"""Credibility through a generalised linear mixed model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np
from scipy import optimize, special
from sklearn.utils.validation import check_is_fitted

from actml._design.messages import check_choice
from actml._design.observations import open_samples
from actml._solver.families import CompoundPoissonFamily, NegativeBinomialFamily
from actml._solver.fit import Fit, Solver
from actml._solver.inference import Inference
from actml._solver.penalties import Penalties
from actml._solver.power import POWER_RANGE
from actml._types import Column
from actml.estimators._linear import notices
from actml.estimators._linear.summary import linear_page
from actml.estimators._linear.training import Training, weights_count_rows
from actml.estimators._wald import critical_value
from actml.estimators.credibility._glmm.checks import (
    check_groupings,
    method_notice,
    variance_notices,
)
from actml.estimators.credibility._glmm.choice import MethodChoice
from actml.estimators.credibility._glmm.experience import level_results, new_level_effects
from actml.estimators.credibility._glmm.groupings import Combinations, parse_groups
from actml.estimators.credibility._glmm.laplace import Shape, fit_laplace
from actml.estimators.credibility._glmm.modes import MixedFit, dispersion_at
from actml.estimators.credibility._glmm.pql import fit_pql
from actml.estimators.credibility._glmm.problem import MixedProblem
from actml.estimators.credibility._glmm.results import GLMMResults

_FAMILIES = ("tweedie", "poisson", "negative_binomial", "gamma", "binomial", "normal")
_METHODS = {
    "laplace": "Laplace likelihood",
    "quasi": "quasi-likelihood, REML, with the dispersion of the rows' scores",
    "pql": "pseudo-likelihood, REML",
}
_GLM_ITERATIONS = 100


class GLMMCredibility(GLMMResults):
    r"""A GLM in which the levels of large factors get credibility.

    .. math:: g(\mu) = x'\beta + \sum_k u_{k,\text{level}}, \qquad u_k \sim N(0, \sigma_k^2)

    A level with information :math:`I` has credibility :math:`Z = I / (I + 1/\sigma_k^2)`, so thin
    levels stay near the rate that the features give. A level unseen in training has Z = 0. The link
    is the log; for the binomial the logit, and for the normal the identity.

    Parameters
    ----------
    groups : list of columns
        The groupings, crossed or nested as the data have them. Where towns share names across
        regions, write "region/town", which stands for "region" and "region:town".
    family : str, default="tweedie"
        "tweedie", "poisson", "negative_binomial", "gamma", "binomial" or "normal".
    power : float or "auto", optional
        For the Tweedie family, where it defaults to 1.5.
    method : {"auto", "laplace", "quasi", "pql"}, default="auto"
        "laplace" is maximum likelihood by the Laplace approximation, as in glmmTMB. It trusts the
        family's tail, and so takes large claims for differences between levels. "quasi" trusts only
        the variance function: it is REML on the linearised model, with the sum of the rows' squared
        scores over the sum of their information as dispersion. "auto" is "laplace" where the two
        dispersions agree, and otherwise "quasi", with a warning that says so. "pql" is Klinker's
        pseudo-likelihood, with Pearson's dispersion and no estimate of a power or theta; for the
        normal family it is exact REML.
    balance : bool, default=False
        Whether to move the intercept so that the training rows' predictions add up to their total,
        and to price a new level at the mean of the levels rather than at their median.
    features, categorical, formula, exposure, offset, base_levels, unseen
        As in `GLM`. By default the groupings are not features.
    max_iter : int, default=200
        The most steps of the outer search.

    Attributes
    ----------
    method_ : {"laplace", "quasi", "pql"}
        The method behind the estimates.
    variance_, variance_std_error_ : dict
        By grouping, :math:`\sigma_k^2` and its standard error. A variance may be exactly 0, and
        then has none.
    buhlmann_k_ : dict
        By grouping, the weight at which a level with the overall mean has Z = 1/2.
    off_balance_ : float
        The training rows' total over that of their predictions, before any `balance`.
    new_level_ : dict
        By grouping, the relativity of a level unseen in training, like `shrunk` in
        `credibility_table`. Without `balance` it has no effect.
    intercept_, coef_, covariance_, aliased_
        Of the fixed part, as in `GLM`.
    dispersion_ : float
        The dispersion behind the credibilities and the standard errors.
    likelihood_dispersion_, power_, theta_
        The family's parameters. Under "quasi" they are the Laplace fit's.
    power_interval_ : tuple of two floats, or None
        A 95% Wald interval for an estimated power.
    log_likelihood_, aic_ : float
        Of the Laplace fit, under "quasi" too. Under "pql" the first is the restricted
        log-likelihood for the normal family, and otherwise both are NaN.
    n_rows_, n_iter_, converged_, warnings_
        As in `GLM`.

    References
    ----------
    Klinker, "Generalized Linear Mixed Models for Ratemaking", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> town, years = random.integers(300, size=30_000), random.uniform(0.5, 1, 30_000)
    >>> claims = random.poisson(0.2 * years * np.exp(random.normal(0, 0.3, 300))[town])
    >>> model = GLMMCredibility(["town"], family="poisson", exposure="years")
    >>> model = model.fit({"town": town, "years": years}, claims)
    >>> print(f"{model.variance_['town'] ** 0.5:.1f}")
    0.3
    >>> print(f"{model.credibility_table('town')['z'].mean():.1f}")
    0.6
    """

    def __init__(
        self,
        groups: Sequence[Column],
        *,
        family: str = "tweedie",
        power: float | str | None = None,
        method: str = "auto",
        balance: bool = False,
        features: Iterable[Column] | None = None,
        categorical: Iterable[Column] | None = None,
        formula: str | None = None,
        exposure: Column | None = None,
        offset: Column | None = None,
        base_levels: Mapping[Any, Any] | None = None,
        unseen: str = "base",
        max_iter: int = 200,
    ) -> None:
        self.groups = groups
        self.family = family
        self.power = power
        self.method = method
        self.balance = balance
        self.features = features
        self.categorical = categorical
        self.formula = formula
        self.exposure = exposure
        self.offset = offset
        self.base_levels = base_levels
        self.unseen = unseen
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the model. The arguments are those of `GLM.fit`."""
        self._check_method()
        samples = open_samples(X, y, sample_weight)
        groupings = parse_groups(self.groups, samples.header)
        reserved = [name for grouping in groupings for name in grouping.columns]
        training = self._read_training(samples, reserved=reserved)
        found = Combinations(groupings, training.observations)
        training = replace(training, encoded=found.added_to(training.encoded))
        check_groupings(found.levels, training, self.method)

        plain, dispersion = self._fit_plain(training)
        mixed = MixedProblem(training.unpenalised_problem, found.algebra(), plain)
        fit, likeliest, remarks = self._estimate(mixed, dispersion, training)

        self._remember_columns(samples.header)
        self._encoder, self._roles, self._groupings = training.encoder, training.roles, groupings
        self._store_fixed_part(mixed, fit)
        self._store_likelihood(mixed, likeliest)
        self._is_quasi = fit is not likeliest
        self._store_levels(found.levels, level_results(mixed, fit), fit, mixed.problem.mean_y)
        self._level_indexes = {name: found.index(name) for name in found.levels}
        self._store_balance(mixed, fit)
        self.warnings_ = [
            *training.remarks,
            *notices.coefficient_notices(training.encoder, plain),
            *notices.curve_notices(self._support(), training),
            *variance_notices(found.levels, mixed, fit),
            *remarks,
        ]
        self._announce()
        return self

    @property
    def method_(self) -> str:
        """The method behind the estimates."""
        check_is_fitted(self)
        return "quasi" if self._is_quasi else "pql" if np.isnan(self.aic_) else "laplace"

    def summary(self) -> str:
        """Return a page of text with the variances, the coefficients and the warnings."""
        method = _METHODS[self.method_]
        facts = {"Rows": f"{self.n_rows_:,} with weight", "Method": method}
        for name, variance in self.variance_.items():
            error = self.variance_std_error_[name]
            line = f"{len(self._level_tables[name]):,} levels, variance {variance:.5g}"
            if variance:
                line += f" (standard error {error:.3g}), k {self.buhlmann_k_[name]:.5g}"
            facts[f"{name} "] = line
        numbers = {
            "Power": self.power_ if self.family == "tweedie" else None,
            "Theta": self.theta_,
            "Dispersion": self.dispersion_,
            "Log-likelihood": None if self._is_quasi else self.log_likelihood_,
            "Off-balance": self.off_balance_,
        }
        facts |= {
            name: f"{x:,.8g}" for name, x in numbers.items() if x is not None and np.isfinite(x)
        }
        return linear_page("GLMM", self, facts)

    def _check_method(self) -> None:
        check_choice("family", self.family, _FAMILIES)
        check_choice("method", self.method, ("auto", *_METHODS))
        if self.method == "pql" and (self.power == "auto" or self.family == "negative_binomial"):
            raise ValueError(
                "method='pql' has no likelihood by which to estimate a power or theta; use "
                "method='laplace' or 'auto', a fixed power, or the poisson family with its free "
                "dispersion"
            )
        if isinstance(self.power, int | float) and not 1 < self.power < 2:
            raise ValueError(f"power must be between 1 and 2, not {self.power}; or name the family")

    def _fit_plain(self, training: Training) -> tuple[Fit, float]:
        """Fit the GLM without the groupings, as a start, and return it with its dispersion."""
        family, problem = training.family, training.unpenalised_problem
        if isinstance(family, NegativeBinomialFamily):
            family = _negative_binomial(problem.mean_y, 0.0)
        plain = Solver(problem, training.link, Penalties(), _GLM_ITERATIONS).fit(family)
        goodness = Inference(problem, plain).goodness()
        is_exact = (
            not goodness.deviance > 1e-12 * goodness.null_deviance or goodness.df_residual < 1
        )
        if is_exact and (family.estimates_dispersion or self.method in ("pql", "quasi")):
            raise ValueError(
                f"the features fit y exactly (n_samples = {problem.totals.n_rows}), which leaves "
                "the levels nothing to explain; use fewer features or more rows"
            )
        return plain, goodness.likelihood.dispersion

    def _estimate(
        self, mixed: MixedProblem, dispersion: float, training: Training
    ) -> tuple[MixedFit, MixedFit, list[str]]:
        """Return the fit to use, the one whose likelihood to report, and what to say of them."""
        if self.method == "pql":
            fit = fit_pql(mixed, dispersion, self.max_iter)
            return fit, fit, []
        shape = self._shape(mixed)
        laplace = fit_laplace(mixed, dispersion, shape, self.max_iter)
        choice, remarks = MethodChoice(mixed, laplace, self.max_iter), []
        found = None if self.method == "quasi" else choice.contradiction()
        if found and not weights_count_rows(training.observations, training.family):
            if self.method == "auto":
                found = dispersion_at(mixed, choice.quasi.mode)
            remarks = [method_notice(self.method, laplace, found)]
        if self.method == "laplace" or (self.method == "auto" and not remarks):
            return laplace, laplace, remarks
        converged = choice.quasi.converged and (laplace.converged or shape is None)
        return replace(choice.quasi, converged=converged), laplace, remarks

    def _shape(self, mixed: MixedProblem) -> Shape | None:
        """Return the power or theta as a variable with no bounds, if either is to be estimated."""
        scale = 3 / np.sqrt(mixed.problem.totals.n_claims + 36)
        if self.power == "auto":
            low, high = POWER_RANGE
            return Shape(
                0.0, scale, lambda t: CompoundPoissonFamily(low + (high - low) * special.expit(t))
            )
        if self.family == "negative_binomial":
            return Shape(0.0, 2 * scale, partial(_negative_binomial, mixed.problem.mean_y))
        return None

    def _store_fixed_part(self, mixed: MixedProblem, fit: MixedFit) -> None:
        problem, plain, family = mixed.problem, mixed.plain, fit.mode.family
        coef, centred = problem.uncentre(fit.mode.coef), np.zeros((problem.width, problem.width))
        centred[np.ix_(mixed.free, mixed.free)] = fit.covariance
        self.intercept_, self.coef_ = float(coef[0]), coef[1:]
        self.covariance_ = problem.uncentre(problem.uncentre(centred).T)
        unknown = plain.aliased | plain.unbounded
        self.covariance_[unknown] = self.covariance_[:, unknown] = np.nan
        self.aliased_ = list(compress(self._encoder.labels, plain.aliased))
        self._null_vector = Solver(problem, plain.link, Penalties(), 0).null_vector(plain)
        self._notes, self._interval_df = notices.coefficient_notes(plain, Penalties()), np.inf
        self._family, self._link = family, plain.link
        self._allows_negative_y = self.family == "normal"
        self.dispersion_ = fit.dispersion
        self.n_rows_, self.n_iter_ = problem.totals.n_rows, fit.n_iter
        self.converged_ = fit.converged and plain.converged

    def _store_likelihood(self, mixed: MixedProblem, fit: MixedFit) -> None:
        problem, plain, family = mixed.problem, mixed.plain, fit.mode.family
        self.likelihood_dispersion_ = fit.dispersion
        self.power_, self.theta_ = getattr(family, "power", None), getattr(family, "theta", None)
        self.power_interval_ = None
        if self.power == "auto":
            (low, high), power = POWER_RANGE, getattr(family, "power", np.nan)
            margins = critical_value(0.95) * fit.shape_error * np.array([-1, 1])
            ends = special.logit((power - low) / (high - low)) + margins
            lower, upper = low + (high - low) * special.expit(ends)
            self.power_interval_ = (float(lower), float(upper))
        self.log_likelihood_ = fit.log_likelihood + problem.totals.jacobian
        others = family.estimates_dispersion + (self.power == "auto") + (self.theta_ is not None)
        size = (~plain.aliased).sum() + len(fit.variances) + others
        self.aic_ = 2 * (size - self.log_likelihood_) if self.method != "pql" else np.nan

    def _store_balance(self, mixed: MixedProblem, fit: MixedFit) -> None:
        model, actual = fit.mode.model, mixed.problem.totals.actual

        def gap(shift: float) -> float:
            return mixed.expected(model.shifted(shift)).sum() - actual

        self.off_balance_ = float(actual / (actual + gap(0))) if actual else 1.0
        if self.balance and self._link.name == "log":
            self.intercept_ += float(np.log(self.off_balance_))
        elif self.balance and self._link.is_unit_free:  # the normal's modes balance by themselves
            self.intercept_ += optimize.brentq(gap, -30, 30, xtol=1e-14)
        self._new_level_effects = {}
        if self.balance and self._link.is_unit_free:
            effects = map(float, new_level_effects(mixed, fit))
            self._new_level_effects = dict(zip(self.variance_, effects, strict=True))


def _negative_binomial(mean: float, shape: float) -> NegativeBinomialFamily:
    """Add half the Poisson's variance at a shape of 0, and next to none at -1, a smooth minimum."""
    return NegativeBinomialFamily(2 * mean / (1e-7 + (1 + shape) ** 2))
