"""Credibility through a generalised linear mixed model."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.design import NO_COLUMN
from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, listing
from actml._design.observations import open_samples
from actml._parts import Parts
from actml._solver.fit import Solver
from actml._solver.inference import residual_sums
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._solver.smoothing import Smoothing
from actml._types import Column
from actml.estimators._linear.fitting import fit_without
from actml.estimators._linear.model import GeneralizedLinearModel
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.tables import term_test_table
from actml.estimators._linear.training import Specification
from actml.estimators._wald import ALIASED, critical_value
from actml.estimators.credibility._glmm.experience import (
    infer_credibility,
)
from actml.estimators.credibility._glmm.fitting import MixedResult, encode_groupings, fit_mixed
from actml.estimators.credibility._glmm.groupings import Combinations
from actml.estimators.credibility._glmm.modes import joint_mode
from actml.estimators.credibility._glmm.problem import MixedProblem

_METHODS = {
    "laplace": "Laplace likelihood",
    "quasi": "quasi-likelihood, REML, with the dispersion of the rows' scores",
    "pql": "pseudo-likelihood, REML",
}
_UNSHRUNK = 1e7  # a typical level's variance ratio at which nothing is left of the shrinkage


class InferredCredibility(NamedTuple):
    """Credibility as read off two models' relativities, and the k that best fits it."""

    table: pd.DataFrame
    k: float


class GLMMCredibility(GeneralizedLinearModel):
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
        As in `GLM`. By default the groupings are not features. The strengths of a formula's
        smooth and shrunk terms are chosen together with the variances, by REML as under "quasi",
        and are then held for the method.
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
    intercept_, coef_, covariance_, aliased_, edf_
        Of the fixed part, as in `GLM`.
    dispersion_ : float
        The dispersion behind the credibilities and the standard errors.
    likelihood_dispersion_, power_, theta_
        The family's parameters. Under "quasi" they are the Laplace fit's.
    power_interval_ : tuple of two floats, or None
        A 95% Wald interval for an estimated power.
    log_likelihood_, aic_ : float
        Of the Laplace fit, under "quasi" too. Under "pql" the first is the restricted
        log-likelihood for the normal family without penalised terms, and otherwise both are NaN.
        The AIC counts a penalised term's `edf_`.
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
        samples = open_samples(X, y, sample_weight)
        self._adopt(fit_mixed(*encode_groupings(samples, Specification.of(self))))
        self._announce()
        return self

    @property
    def method_(self) -> str:
        """The method behind the estimates."""
        check_is_fitted(self)
        return "quasi" if self._is_quasi else "pql" if np.isnan(self.aic_) else "laplace"

    @property
    def edf_(self) -> pd.Series:
        """Each term's effective degrees of freedom, beside the groupings."""
        check_is_fitted(self)
        is_free = np.append(self._notes != ALIASED, False)  # NO_COLUMN reads the last
        edf = self._edf or {t.name: is_free[t.columns].sum() for t in self._encoder.terms}
        return pd.Series(edf, name="edf", dtype=float).clip(lower=0)

    @property
    def new_level_(self) -> dict[str, float]:
        """By grouping, the relativity of a level unseen in training."""
        check_is_fitted(self)
        effects = {name: self._new_level_effects.get(name, 0.0) for name in self.variance_}
        scale = np.exp if self._link.multiplies else np.positive
        return {name: float(scale(effect)) for name, effect in effects.items()}

    def credibility_table(
        self, grouping: str | None = None, *, confidence: float = 0.95
    ) -> pd.DataFrame:
        """Return each level's experience, credibility and relativity.

        Parameters
        ----------
        grouping : str, optional
            A key of `variance_`; the first by default.
        confidence : float, default=0.95
            The intervals' coverage. They allow for the errors in the fixed part and in the
            variance too.

        Returns
        -------
        DataFrame
            Indexed by level. `rows`, `weight` and `actual` are training totals, and `expected` is
            the model's total without the level's own effect. `z` is the credibility. `unshrunk` is
            the relativity that the level's rows would choose alone, and `shrunk` the one in use,
            with its `lower` and `upper`: odds ratios for the binomial, and amounts to add for the
            normal. `effect` and `std_error` are on the link scale.
        """
        name = self._grouping(grouping)
        table = self._level_tables[name].set_axis(self._level_indexes[name])
        margin = critical_value(confidence) * table["std_error"]
        scale = np.exp if self._link.multiplies else np.positive
        table = table.assign(
            unshrunk=scale(table["unshrunk"]),
            shrunk=scale(table["effect"]),
            lower=scale(table["effect"] - margin),
            upper=scale(table["effect"] + margin),
        )
        experience = ["rows", "weight", "actual", "expected", "z", "unshrunk"]
        return table[[*experience, "shrunk", "lower", "upper", "effect", "std_error"]]

    def inferred_credibility(
        self, X: Any, y: Any, sample_weight: Any = None, *, grouping: str | None = None
    ) -> InferredCredibility:
        """Compare the relativities with those of the model that takes a grouping unshrunk.

        Both sets are rebased to a weighted mean of 1, and the credibility is (mixed - 1) /
        (plain - 1). It is erratic for a level near 1 (Klinker, sections 5.4 and 5.5). Smooth and
        shrunk terms keep their fitted effects.

        Parameters
        ----------
        X, y, sample_weight
            The rows that the model was fitted on.
        grouping : str, optional
            As in `credibility_table`.

        Returns
        -------
        table : DataFrame
            Indexed by level, with `weight`, `plain`, `mixed` and `inferred`.
        k : float
            The slope of 1 / inferred - 1 on 1 / weight, through the origin; NaN if erratic
            levels leave it no positive slope.
        """
        name = self._grouping(grouping)
        own = self._level_tables[name]
        if self._link.name != "log":
            raise ValueError("inferred credibility needs relativities, and so a log link; read z")
        predictor = self._predictor()
        under = self._training_rows(predictor, X, y, sample_weight, "inferred_credibility")
        # Unshrunk levels would take over the whole effect of a term that is still penalised.
        held = _penalised_columns(predictor)
        mixed = under(Penalties(fixed={j: predictor.coef[j] for j in held}))
        plain, which = mixed.plain, list(self.variance_).index(name)
        ratios = np.array(list(self.variance_.values())) / self.dispersion_
        ratios[which] = _UNSHRUNK * len(own) / mixed.sums(plain.model, False).curvature.sum()
        start = np.zeros(mixed.levels.count)
        mode = joint_mode(mixed, self._family, plain.coef, np.sqrt(ratios), start)

        weight, free = own["weight"].to_numpy(), mode.effects[mixed.levels.spans[which]]
        *columns, k = infer_credibility(weight, np.exp(free), np.exp(own["effect"].to_numpy()))
        table = dict(zip(("weight", "plain", "mixed", "inferred"), (weight, *columns), strict=True))
        return InferredCredibility(
            pd.DataFrame(table, self._level_indexes[name]), k if k > 0 else np.nan
        )

    def drop_one(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Test each term of the fixed part by refitting without it.

        The variances, the power and theta keep their fitted values. The statistic is the rise in
        the penalised deviance, over `dispersion_`, and is referred to the chi-squared. For the
        normal family that is the Wald test of generalised least squares. Smooth and shrunk terms
        keep their strengths, and are left out of the table, with a warning.

        Parameters
        ----------
        X, y, sample_weight
            The rows that the model was fitted on.

        Returns
        -------
        DataFrame
            As from `GLM.drop_one`. `deviance` includes the penalty on the levels' effects.

        Examples
        --------
        >>> X, y = {"town": [1, 1, 2, 2, 3, 3], "x": [0, 1, 0, 1, 0, 1]}, [2, 5, 9, 17, 30, 61]
        >>> model = GLMMCredibility(["town"], family="poisson").fit(X, y)
        >>> bool(model.drop_one(X, y).loc["x", "p_value"] < 0.001)
        True
        """
        return mixed_term_tests(self, None, X, y, sample_weight)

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
        return self._page("GLMM", facts)

    def __actml_inputs__(self) -> Inputs:
        inputs = super().__actml_inputs__()
        for grouping in self._groupings:
            levels = map(grouping.split, self._level_tables[grouping.name].index)
            for name, labels in zip(grouping.columns, zip(*levels, strict=True), strict=True):
                inputs.with_group(name, labels)
        return inputs

    def _adopt(self, result: MixedResult) -> None:
        super()._adopt(result)
        self._is_quasi, self._groupings = result.is_quasi, result.groupings
        self._level_tables, self._level_indexes = result.level_tables, result.level_indexes
        self.variance_, self.variance_std_error_ = result.variances, result.variance_errors
        self.buhlmann_k_, self.off_balance_ = result.buhlmann_k, result.off_balance
        self._new_level_effects = result.new_level_effects
        self._edf, self._strengths = result.edf, result.strengths

    def _predictor(self) -> LinearPredictor:
        fixed, new = super()._predictor(), self._new_level_effects
        levels = [(g, self._level_tables[g.name], new.get(g.name, 0.0)) for g in self._groupings]
        return replace(fixed, groupings=levels)

    def _grouping(self, grouping: str | None) -> str:
        check_is_fitted(self)
        name = next(iter(self.variance_)) if grouping is None else self._column_name(grouping)
        check_choice("grouping", name, self.variance_)
        return name

    def _training_rows(
        self, predictor: LinearPredictor, X: Any, y: Any, sample_weight: Any, purpose: str
    ) -> Callable[[Penalties], MixedProblem]:
        """Read the training rows again. Return what lays them out, under some penalties."""
        rows = predictor.observe(self._table(X), y, sample_weight)
        found, encoded = Combinations(self._groupings, Parts(rows)), predictor.encode(rows)
        parts, structure = found.added_to(Parts(encoded)), found.algebra()
        for name, levels in found.levels.items():
            own, of_row = self._level_tables[name], levels.codes[parts.only.rows.combination]
            totals = np.bincount(of_row, rows.weight * rows.y)
            if levels.labels != list(own.index) or not np.allclose(totals, own["actual"]):
                raise ValueError(f"{purpose} needs the X, y and sample_weight that fit was given")

        def under(penalties: Penalties) -> MixedProblem:
            if predictor.encoder.penalised_terms:
                problem = Problem(parts)
                solver = Solver(problem, predictor.link, penalties, self.max_iter)
                plain = solver.fit(predictor.family)
            else:
                plain, problem = fit_without(predictor, parts.only, penalties.fixed, self.max_iter)
            is_held = plain.aliased | np.isin(np.arange(problem.width), list(penalties.fixed))
            return MixedProblem(problem, structure, replace(plain, aliased=is_held), penalties)

        return under


def mixed_term_tests(
    model: GLMMCredibility, part_year: PartYear | None, X: Any, y: Any, sample_weight: Any
) -> pd.DataFrame:
    """Return `GLMMCredibility.drop_one`, for a model that may have been fitted to part-years."""
    predictor = replace(model._predictor(), part_year=part_year)
    under = model._training_rows(predictor, X, y, sample_weight, "drop_one")
    ratios = np.sqrt(np.array(list(model.variance_.values())) / model.dispersion_)
    terms, penalised = predictor.encoder.penalised_terms, _penalised_columns(predictor)
    own = Penalties(
        blocks=[block for term in terms for block in term.penalty_blocks],
        term_orders=[
            (*x, 0.0) for t in terms for chain in t.rising_chains for x in pairwise(chain)
        ],
        smoothing=None if model._strengths is None else Smoothing(model._strengths),
    )

    def refit(dropped: Collection[int]) -> tuple[float, int]:
        mixed = under(replace(own, fixed=dict.fromkeys(dropped, 0.0)))
        start = np.zeros(mixed.levels.count)
        mode = joint_mode(mixed, predictor.family, mixed.plain.coef, ratios, start)
        deviance = residual_sums(mixed.problem, mode.model).deviance + np.sum(mode.spherical**2)
        deviance += 2 * mixed.penalty.cost(mode.coef, mode.family)[0]
        return float(deviance), int(np.sum(~mixed.plain.aliased))

    def without(columns: Collection[int]) -> tuple[float, int]:
        if penalised.intersection(columns):
            return 0.0, 0
        deviance, size = refit(columns)
        return deviance - least, full_size - size

    least, full_size = refit([])
    table = term_test_table(predictor.encoder, without, least, model.dispersion_, np.inf)
    if untested := [term.name for term in terms if term.name in table.index]:
        Notice(
            f"a mixed model has no test for the penalised {listing(untested)}, whose strengths "
            "were chosen on these rows; read edf_, or compare models on a holdout"
        ).warn(stacklevel=3)
    return table.drop(untested)


def _penalised_columns(predictor: LinearPredictor) -> set[int]:
    terms = predictor.encoder.penalised_terms
    return {j for term in terms for j in term.columns.tolist()} - {NO_COLUMN}
