"""The generalised linear model."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from actml._design.messages import Notice, listing
from actml._design.observations import Observations, open_samples
from actml._design.terms import Term
from actml._parts import Parts
from actml._solver.dispersion import can_mislead
from actml._solver.fit import Fit
from actml._solver.inference import Inference, block_residual_sums, residual_sums
from actml._solver.problem import Problem
from actml._solver.shard import Encoded
from actml._types import Column
from actml.estimators._linear.fitting import GLMResult, encode, fit_glm, fit_without, lay_out
from actml.estimators._linear.model import GeneralizedLinearModel
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.tables import each_term_tested, term_test_table
from actml.estimators._linear.term_tests import (
    TermTest,
    deviance_test,
    fit_terms,
    score_test,
    side_by_side,
    terms_beside,
    terms_outside,
)
from actml.estimators._linear.training import Specification, weights_count_rows
from actml.estimators._summary import number_text
from actml.estimators._wald import UNBOUNDED
from actml.rules import Restrict


class GLM(GeneralizedLinearModel):
    r"""A generalised linear model, fitted straight from a table of policies.

    A row with total :math:`y`, exposure :math:`e` and sample weight :math:`w` has

    .. math::

        g(\mu) = x'\beta + \text{offset}, \qquad
        E[y/e] = \mu, \qquad \operatorname{Var}(y/e) = \phi V(\mu) / (e w).

    Whatever varies by row is a column of X, named here, so it follows the rows through pipelines,
    searches and folds. A column is given by its name or its position.

    Parameters
    ----------
    family : str, default="poisson"
        "normal", "poisson", "quasi_poisson", "negative_binomial" (theta is estimated),
        "binomial", "gamma", "inverse_gaussian" or "tweedie".
    link : str, optional
        "log", "identity", "sqrt", "inverse", "inverse_squared", "logit", "probit" or "cloglog".
        The default is identity for the normal family, logit for the binomial and otherwise log.
    power : float or "auto", optional
        For the Tweedie family alone, where it defaults to 1.5. See `TweedieGLM`.
    features : list of columns, optional
        The columns to model. The default is all but the exposure, offset and cluster columns.
    categorical : list of columns, optional
        Numeric features to treat as factors. Text and categorical columns always are.
    formula : str, optional
        Instead of `features`, a right-hand side such as ``"C(zone) * gas + bs(age, df=5)"``.
    exposure : column, optional
        With it, y is each row's total and `predict` returns totals.
    offset : column, optional
        Added to the linear predictor.
    base_levels : dict, optional
        Each factor's base level. The default is the level with most weight among those with claims.
    unseen : {"base", "error"}, default="base"
        Whether a level unseen in training is priced at the base, with a warning, or refused. So
        too for a combination of levels whose price the training rows do not determine.
    ridge : float, default=0.0
        Shrinks every coefficient but the intercept towards 0. It has no unit: a level that holds
        the share `ridge` of the portfolio's information keeps about half of its effect.
    lasso : float, default=0.0
        Sets weak coefficients to exactly 0: a level goes if its share of the information, times its
        effect, is below `lasso`. With `ridge` it makes an elastic net.
    rules : list, optional
        Objects from `actml.rules`, which shrink, fuse, order, bound or fix chosen relativities.
    std_errors : {"auto", "model", "quasi", "sandwich"}, default="auto"
        "model" gives R's errors or, with an estimated power, glmmTMB's, which trust the Tweedie's
        tail. "quasi" trusts only the variance function: its dispersion is the sum of the rows'
        squared scores over the sum of their information. "sandwich" trusts only the mean. "auto" is
        "model", unless the power is estimated and the rows contradict the likelihood's dispersion;
        it is then "quasi", with a warning that says so.
    cluster : column, optional
        Makes the errors a sandwich that lets rows of one cluster, such as a policyholder's years,
        be correlated.
    max_iter : int, default=100
        The most Newton steps. A fit that needs more raises a ``ConvergenceWarning``.

    Attributes
    ----------
    intercept_ : float
        The intercept, on the link scale.
    coef_ : ndarray
        The other coefficients, in the order of `coef_table`. One that is not estimable is 0.
    covariance_ : ndarray
        The covariance of the intercept and the coefficients.
    aliased_ : list of str
        The coefficients that are not estimable.
    dispersion_ : float
        The dispersion behind the standard errors and tests: the scores' under "quasi"; otherwise 1
        for the count families, the likelihood's where the power was estimated, and else Pearson's.
    pearson_dispersion_ : float
        Pearson's chi-squared over `df_residual_`.
    likelihood_dispersion_ : float
        The maximum-likelihood dispersion, behind `log_likelihood_` and `predict_quantile`.
    power_ : float or None
        The power of the mean in the variance, for the families that have one.
    power_interval_ : tuple of two floats, or None
        The 95% profile-likelihood interval of an estimated power.
    theta_ : float or None
        The negative binomial's theta: a unit of exposure has variance mean + mean**2 / theta.
    deviance_, null_deviance_ : float
        The deviance of the model, and of the intercept and offset alone. NaN if y has negative
        values outside the normal family.
    log_likelihood_, aic_ : float
        Of y as it was given. NaN for a quasi-likelihood.
    n_rows_ : int
        The training rows that had weight.
    df_residual_ : float
        `n_rows_` less the coefficients, which under a ridge count for less than one each.
    converged_ : bool
        Whether the fit converged.
    n_iter_ : int
        The Newton steps; where a power or theta was estimated, those of the longest fit.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    See Also
    --------
    TweedieGLM : The same model, for losses.

    References
    ----------
    Frees, "Frequency and Severity Models", section 6.2.

    Examples
    --------
    >>> import pandas as pd
    >>> cars = pd.DataFrame({"area": ["town", "town", "country"], "years": [0.5, 1.5, 4.0]})
    >>> model = GLM(family="poisson", exposure="years").fit(cars, [1, 2, 2])
    >>> model.predict_rate(cars)
    array([1.5, 1.5, 0.5])
    >>> model.predict(cars)
    array([0.75, 2.25, 2.  ])
    """

    def __init__(
        self,
        family: str = "poisson",
        *,
        link: str | None = None,
        power: float | str | None = None,
        features: Iterable[Column] | None = None,
        categorical: Iterable[Column] | None = None,
        formula: str | None = None,
        exposure: Column | None = None,
        offset: Column | None = None,
        base_levels: Mapping[Any, Any] | None = None,
        unseen: str = "base",
        ridge: float = 0.0,
        lasso: float = 0.0,
        rules: Sequence[Any] | None = None,
        std_errors: str = "auto",
        cluster: Column | None = None,
        max_iter: int = 100,
    ) -> None:
        self.family = family
        self.link = link
        self.power = power
        self.features = features
        self.categorical = categorical
        self.formula = formula
        self.exposure = exposure
        self.offset = offset
        self.base_levels = base_levels
        self.unseen = unseen
        self.ridge = ridge
        self.lasso = lasso
        self.rules = rules
        self.std_errors = std_errors
        self.cluster = cluster
        self.max_iter = max_iter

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
        training = encode(open_samples(X, y, sample_weight), Specification.of(self))
        self._adopt(fit_glm(training, lay_out(training)))
        self._announce()
        return self

    @property
    def edf_(self) -> pd.Series:
        """Each term's effective degrees of freedom.

        A model file of format 1 does not hold them. They are then worked out from the covariance,
        and are NaN for a term under a ridge or a `Restrict` where that cannot be done exactly.
        """
        check_is_fitted(self)
        edf = self._recovered_edf() if self._edf is None else self._edf
        return pd.Series(edf, name="edf", dtype=float).clip(lower=0)

    def drop_one(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Test each term by refitting without it, as R's ``drop1`` does.

        The statistic is the rise in deviance over `dispersion_`, referred to the chi-squared. With
        Pearson's dispersion, or the scores', it is divided by its degrees of freedom and referred
        to the F. Power and theta keep their fitted values. The tests trust the variance function
        and take the rows as independent, even where the standard errors are a sandwich.

        Where the rows' scores show more dispersion than `dispersion_`, as large claims in thin
        levels make them, the tests use that, with a warning. ``std_errors="model"`` keeps R's.

        A model with smooth or shrunk terms gets a score test instead, at the fit without the term
        (Zhang and Lin, Biostatistics 4, 2003). The term's penalty is then set by the design alone,
        and the statistic is scaled to a chi-squared on `df`, which need not be whole or near
        `edf_`. The tests leave out any monotone order.

        Parameters
        ----------
        X, y, sample_weight
            The rows that the model was fitted on.

        Returns
        -------
        DataFrame
            One row for each term that is not part of an interaction, with the columns `df`,
            `deviance` (without the term), `statistic` and `p_value`. A term that others make
            redundant has a `df` of 0 and no test.

        Examples
        --------
        >>> from actml import GLM
        >>> X, y = {"x": [0, 0, 1, 1, 0, 1]}, [1, 2, 3, 5, 3, 4]
        >>> GLM("poisson").fit(X, y).drop_one(X, y).round(3)
           df  deviance  statistic  p_value
        x   1     3.591      2.039    0.153
        """
        predictor = self._predictor()
        rows, encoded = self._training_rows(X, y, sample_weight, "drop_one")
        if self._encoder.penalised_terms:
            problem = Problem(Parts(encoded))

            def test(term: Term) -> TermTest:
                others = [other for other in self._encoder.terms if other is not term]
                null = fit_terms(problem, predictor, others, self.max_iter)
                return _score_test(problem, problem, null, [term])

            return each_term_tested(self._encoder, test)

        def without(columns: Collection[int]) -> tuple[float, int]:
            fit, objective, _ = self._refit(predictor, encoded, columns)
            return objective - least, full.freedom.shape[1] - fit.freedom.shape[1]

        full, least, problem = self._refit(predictor, encoded, [])
        dispersion = self._test_dispersion(problem, full, rows)
        return term_test_table(self._encoder, without, self.deviance_, *dispersion)

    def nested_test(self, smaller: "GLM", X: Any, y: Any, sample_weight: Any = None) -> pd.Series:
        """Test whether this model adds anything to a smaller one, as R's ``anova`` does.

        The smaller model is nested if this one's columns can reproduce its own, as ``s(age)`` can
        ``age``, or fine bands coarse ones. It is refitted at this model's power or theta. The test
        is that of `drop_one`, for all the further terms together.

        Parameters
        ----------
        smaller : GLM
            Fitted on the same rows, with the same family, link, exposure and offset.
        X, y, sample_weight
            Those rows.

        Returns
        -------
        Series
            `df`, `deviance` (of the smaller model), `statistic` and `p_value`.

        Examples
        --------
        >>> X, y = {"x": [0, 0, 1, 1, 2, 2]}, [1, 3, 9, 7, 3, 1]
        >>> line, levels = GLM(formula="x").fit(X, y), GLM(formula="C(x)").fit(X, y)
        >>> print(levels.nested_test(line, X, y)[["df", "statistic"]].round(2).tolist())
        [1.0, 11.09]
        """
        if not isinstance(smaller, GLM):
            raise ValueError(f"smaller must be a fitted GLM, not a {type(smaller).__name__}")
        predictor, lesser = self._predictor(), smaller._predictor()
        _check_alike(self, smaller)
        rows, encoded = self._training_rows(X, y, sample_weight, "nested_test")
        fewer = smaller._training_rows(X, y, sample_weight, "nested_test")[1]
        lesser = replace(lesser, family=predictor.family)
        both = Problem(Parts(encoded._replace(design=side_by_side(fewer.design, encoded.design))))
        if outside := terms_outside(both, lesser.encoder):
            raise ValueError(
                f"the models are not nested, since this one cannot reproduce {listing(outside)}; "
                "call nested_test on the larger, or compare the two on a holdout"
            )
        if self._encoder.penalised_terms or lesser.encoder.penalised_terms:
            problem = Problem(Parts(fewer))
            null = fit_terms(problem, lesser, lesser.encoder.terms, self.max_iter)
            found = _score_test(both, problem, null, terms_beside(lesser.encoder, self._encoder))
        else:
            full, least, problem = self._refit(predictor, encoded, [])
            null, objective, _ = self._refit(lesser, fewer, [])
            df = full.freedom.shape[1] - null.freedom.shape[1]
            dispersion = self._test_dispersion(problem, full, rows)
            found = deviance_test(objective - least, df, self.deviance_, *dispersion)
        if found.df == 0:
            raise ValueError("this model has nothing that the smaller lacks, so there is no test")
        return pd.Series(found._asdict(), dtype=float)

    def summary(self) -> str:
        """Return a page of text with the fit's statistics, coefficients and warnings.

        Returns
        -------
        str
            The page, which says which dispersion and which standard errors it shows.

        Examples
        --------
        >>> print(GLM("gamma").fit({"x": [0, 0, 1, 1, 0, 1]}, [1, 2, 3, 5, 3, 4]).summary())
        GLM: gamma family, log link
        ...
        Dispersion       0.15625 (Pearson's)
        ...
        """
        check_is_fitted(self)
        return self._page("GLM", self._facts(), *self._dispersion_remarks())

    def _adopt(self, result: GLMResult) -> None:
        super()._adopt(result)
        goodness, penalty = result.goodness, result.fit.penalty
        self.deviance_, self.null_deviance_ = goodness.deviance, goodness.null_deviance
        self.pearson_dispersion_ = goodness.pearson_dispersion
        self.df_residual_, self._test_df = goodness.df_residual, result.test_df
        self._errors, self._part_year = result.error_method, result.predictor.part_year
        smoothing = result.fit.smoothing
        self._edf = result.edf
        self._strengths = None if smoothing is None else smoothing.strengths
        self._ridge = None if penalty is None else penalty.diagonal().copy()

    def _recovered_edf(self) -> dict[str, float]:
        """Count the free coefficients, less each one's ridge times its unscaled variance."""
        covariance, tied = self.covariance_, np.flatnonzero(self._notes == "tied")
        shares = np.isin(self._notes, ["", UNBOUNDED]).astype(float)
        if len(tied):  # those that share one value have the same row of the covariance
            rows = pd.Series([covariance[j].tobytes() for j in tied])
            shares[tied] = 1 / rows.map(rows.value_counts())
        if self._ridge is not None:
            is_diagonal = not any(isinstance(rule, Restrict) for rule in self.rules or ())
            is_exact = is_diagonal and self._errors.startswith(("model-based", "quasi"))
            spent = self._ridge * covariance.diagonal() / self.dispersion_ if is_exact else np.nan
            shares -= np.where((self._ridge > 0) & (shares > 0), spent, 0)
        return {t.name: np.append(shares, 0.0)[t.columns].sum() for t in self._encoder.terms}

    def _training_rows(
        self, X: Any, y: Any, sample_weight: Any, purpose: str
    ) -> tuple[Observations, Encoded]:
        """Read the training rows again for a test, and refuse any others."""
        predictor = self._predictor()
        rows = predictor.observe(self._table(X), y, sample_weight)
        if self.ridge or self.lasso or self.rules:
            raise ValueError(
                f"{purpose} tests unpenalised fits; refit without ridge, lasso and rules"
            )
        encoded = predictor.encode(rows)
        eta = encoded.design.dot(predictor.coef, encoded.rows.offset)
        with np.errstate(all="ignore"):
            found = block_residual_sums(encoded.rows, eta, predictor.family, predictor.link)
        gap, scale = found.deviance - self.deviance_, self.deviance_ + 1e-3 * self.null_deviance_
        if np.isnan(self.deviance_):
            gap = found.pearson - (scale := self.pearson_dispersion_ * self.df_residual_)
        if len(rows.y) != self.n_rows_ or not abs(gap) <= 1e-7 * scale + 1e-20:
            raise ValueError(f"{purpose} needs the X, y and sample_weight that fit was given")
        return rows, encoded

    def _refit(
        self, predictor: LinearPredictor, rows: Encoded, dropped: Collection[int]
    ) -> tuple[Fit, float, Problem]:
        """Return an unpenalised fit without some columns, and its deviance but for a constant."""
        fit, problem = fit_without(predictor, rows, dropped, self.max_iter)
        _check_converged(fit)
        return fit, 2 * problem.derivatives(fit.model).objective, problem

    def _test_dispersion(
        self, problem: Problem, fit: Fit, rows: Observations
    ) -> tuple[float, float]:
        """Return the dispersion for the tests, and its degrees of freedom."""
        if self.std_errors != "model" and fit.converged and can_mislead(problem, fit.family):
            found = Inference(problem, fit).score_dispersion()
            found = found._replace(value=found.for_tests)  # thin levels alone can need its margin
            is_larger = found.value > self.dispersion_ and found.contradicts(self.dispersion_)
            if is_larger and not weights_count_rows(Parts(rows), fit.family):
                Notice(
                    f"the rows' scores show {found.for_tests / self.dispersion_:.3g} times the "
                    "model's dispersion, so these tests use theirs; std_errors='quasi' gives "
                    "standard errors to match"
                ).warn(stacklevel=3)
                return found.for_tests, self.df_residual_
        return self.dispersion_, self._test_df

    def _facts(self) -> dict[str, str]:
        facts = {"Rows": f"{self.n_rows_:,} with weight"}
        facts |= {
            role.capitalize(): name for role, name in self._roles.items() if role != "cluster"
        }
        if self._family.name == "tweedie":
            facts["Power"] = f"{self.power_:g} (fixed)"
        if self.power_interval_ is not None:
            low, high = self.power_interval_
            facts["Power"] = f"{self.power_:.4f} (95% interval {low:.4f} to {high:.4f})"
        if self.theta_ is not None:
            facts["Theta"] = number_text(self.theta_)
        facts |= {name: f"{x:g}" for name, x in (("Ridge", self.ridge), ("Lasso", self.lasso)) if x}
        if self.rules:
            facts["Rules"] = ", ".join(type(rule).__name__ for rule in self.rules)

        pearson = number_text(self.pearson_dispersion_)
        source = "Pearson's"
        if (
            self._errors.startswith("quasi")
            or self.std_errors == "quasi"
            or (self.power_interval_ and self._test_df < np.inf)
        ):
            source = f"the scores'; Pearson's is {pearson}"
        elif not self._family.estimates_dispersion:
            source = f"fixed; Pearson's estimate is {pearson}"
        elif self.power_interval_ is not None:
            source = f"likelihood's; Pearson's is {pearson}"
        facts["Dispersion"] = f"{number_text(self.dispersion_)} ({source})"
        facts["Deviance"] = "not defined, since y has negative values"
        if np.isfinite(self.deviance_):
            facts["Deviance"] = (
                f"{number_text(self.deviance_)} on {self.df_residual_:,.0f} degrees of freedom "
                f"(intercept alone: {number_text(self.null_deviance_)})"
            )
        facts["Log-likelihood"] = "none: this is a quasi-likelihood"
        if not np.isnan(self.log_likelihood_):
            facts["Log-likelihood"] = f"{self.log_likelihood_:,.2f}"
            if self._family.estimates_dispersion:
                facts["Log-likelihood"] += (
                    f" (at dispersion {number_text(self.likelihood_dispersion_)})"
                )
            facts["AIC"] = f"{self.aic_:,.2f}"
        facts["Standard errors"] = self._errors
        if np.isin(self._notes, ("held", "tied")).any():
            facts["Standard errors"] += ", as if what is held or tied had been known in advance"
        return facts

    def _dispersion_remarks(self) -> list[str]:
        if self.std_errors in ("quasi", "sandwich") or self.cluster is not None:
            return []
        if self.power_interval_ is not None and self.std_errors == "auto":
            return []  # the fit has checked its dispersion against the rows
        if not self.dispersion_ or not (ratio := self.pearson_dispersion_ / self.dispersion_) > 1.5:
            return []
        return [
            "Note: the data scatter more than the family allows, so these standard errors may be "
            f"{np.sqrt(ratio):.1f} times too narrow. std_errors='quasi' or 'sandwich' allows for "
            "that."
        ]


def _score_test(whole: Problem, fitted: Problem, null: Fit, added: Sequence[Term]) -> TermTest:
    _check_converged(null)
    df, statistic, p_value = score_test(whole, null, added)
    return TermTest(df, residual_sums(fitted, null.model).deviance, statistic, p_value)


def _check_converged(fit: Fit) -> None:
    if not fit.converged:
        text = "a fit without a term has not converged, so its test is wrong; raise max_iter"
        Notice(text, category=ConvergenceWarning).warn(stacklevel=4)


def _check_alike(larger: GLM, smaller: GLM) -> None:
    """Refuse two models that differ in more than their terms."""

    def setting(model: GLM) -> dict[str, Any]:
        roles = {role: model._roles.get(role) for role in ("exposure", "offset")}
        power = model.power_ if larger.power_interval_ is smaller.power_interval_ is None else None
        return {"family": model.family, "power": power, "link": model._link.name} | roles

    for (name, own), other in zip(setting(larger).items(), setting(smaller).values(), strict=True):
        if own != other:
            raise ValueError(
                f"the models are not nested, since their {name} is {own!r} in one and {other!r} in "
                "the other; make them agree"
            )
