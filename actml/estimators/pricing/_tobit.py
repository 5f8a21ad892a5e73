"""Tobit regression."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from actml._design.design import Design
from actml._design.inputs import Inputs
from actml._design.messages import Notice, faulty_rows, listing
from actml._design.observations import Rows, open_samples
from actml._design.table import Table
from actml._parts import Parts
from actml._solver import linalg, newton
from actml._solver.conditioning import find_projections
from actml._solver.families import NormalFamily
from actml._solver.fit import FLAT, TOLERANCE, still_running
from actml._solver.links import LINKS
from actml._solver.matrix import Derivatives
from actml._solver.problem import Problem
from actml._solver.shard import Encoded
from actml._types import Column, Floats, Mask
from actml.estimators._base import TableRegressor
from actml.estimators._linear.cell_sums import with_sums
from actml.estimators._linear.effects import effect_table, given_rows
from actml.estimators._linear.fitting import encode
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.tables import coefficient_table, linear_page, relativity_table
from actml.estimators._linear.training import Specification
from actml.estimators._summary import number_text
from actml.estimators._wald import ALIASED, UNBOUNDED


class Tobit(TableRegressor):
    r"""A linear model of a normal variable that is seen only above a limit.

    .. math:: y = \max(x'\beta + \sigma \varepsilon,\ d), \qquad \varepsilon \sim N(0, 1)

    One predictor drives both the chance of passing the limit and the amount, and the errors are
    normal; on skewed losses, `FrequencySeverity` and `TweedieGLM` usually do better.

    Parameters
    ----------
    limit : float or str, default=0.0
        The limit d, or the name of a column with each row's own, such as its deductible.
    features, categorical, formula, base_levels, unseen, max_iter
        As in `GLM`.

    Attributes
    ----------
    intercept_ : float
        The latent variable's intercept.
    coef_ : ndarray
        Its other coefficients.
    sigma_ : float
        Its standard deviation, by maximum likelihood.
    covariance_ : ndarray
        Of the intercept and the coefficients, from the observed information.
    log_likelihood_ : float
        At the maximum.
    n_rows_, converged_, n_iter_, warnings_
        As in `GLM`.

    References
    ----------
    Frees, "Frequency and Severity Models", section 6.3.1.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=20_000)
    >>> model = Tobit().fit({"x": x}, np.maximum(-1 + 2 * x + 3 * random.normal(size=20_000), 0))
    >>> print(f"{model.intercept_:.0f} {model.coef_[0]:.0f} {model.sigma_:.0f}")
    -1 2 3
    """

    _positive_only = True

    def __init__(
        self,
        limit: float | str = 0.0,
        *,
        features: Iterable[Column] | None = None,
        categorical: Iterable[Column] | None = None,
        formula: str | None = None,
        base_levels: Mapping[Any, Any] | None = None,
        unseen: str = "base",
        max_iter: int = 100,
    ) -> None:
        self.limit = limit
        self.features = features
        self.categorical = categorical
        self.formula = formula
        self.base_levels = base_levels
        self.unseen = unseen
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the model by maximum likelihood. A y equal to its limit is censored."""
        table, spec = Table(X), Specification.of(self, family="normal")
        training = encode(open_samples(table, y), spec, reserved=[str(self.limit)])
        y, limits = training.observations.only.y, _limits(table, self.limit)
        # A limit of 0.1 must match a y that was stored in single precision.
        censored = np.abs(y - limits) <= np.minimum(2e-7 * np.abs(limits), 1e-4 * y.std())
        if (below := (y < limits) & ~censored).any():
            raise ValueError(
                f"y is below its limit in {faulty_rows(below, table.index)}; a censored row must "
                "have the limit itself as y"
            )
        (encoder := training.encoder).refuse_penalised_terms("Tobit")
        fit = fit_tobit(training.encoded.only.design, encoder.curves, y, censored, self.max_iter)

        self._remember_columns(table)
        self._encoder, self._limit, self._allows_negative_y = encoder, self.limit, limits.min() < 0
        self.intercept_, self.coef_, self.sigma_ = float(fit.coef[0]), fit.coef[1:], fit.scale
        self.covariance_, self.log_likelihood_ = fit.covariance, fit.log_likelihood
        self.converged_, self.n_iter_, self.n_rows_ = fit.converged, fit.n_iter, table.n_rows
        self._notes, self._null_vector = fit.notes, fit.null_vector
        self._sums = None
        self._sums = with_sums(self._predictor(), training).sums
        self.warnings_ = list(training.notices)
        if not censored.any():
            self.warnings_.append("no y is at its limit, so this is least squares; check the limit")
        if not fit.converged:
            text = "the fit has not converged; raise max_iter, or use fewer features"
            self.warnings_.append(Notice(text, category=ConvergenceWarning))
        for note, remedy in (
            (ALIASED, "drop them"),
            (UNBOUNDED, "merge levels that are all censored"),
        ):
            if labels := list(compress(encoder.labels, self._notes == note)):
                self.warnings_.append(f"{note}: {listing(labels)}; {remedy}")
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        r"""Return the mean of y.

        With :math:`z = (x'\beta - d)/\sigma`, it is :math:`d + \sigma (z \Phi(z) + \phi(z))`.
        """
        limits = _limits(self._table(X), self._limit)
        z = (self.predict_latent(X) - limits) / self.sigma_
        return limits + self.sigma_ * np.maximum(z * stats.norm.cdf(z) + stats.norm.pdf(z), 0)

    def predict_latent(self, X: Any) -> Floats:
        """Return the mean of the latent variable, which ignores the limit."""
        return self._predictor().evaluate(self._table(X))

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the latent variable's coefficients, as `GLM.coef_table` does."""
        return coefficient_table(self._predictor(), np.inf, confidence)

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the table of `GLM.relativities`, but with amounts to add, not factors.

        A Tobit model's effects add up, on the latent variable, so a base level has 0. Their effect
        on the mean of y depends on the rest of the policy; compare predictions for that.

        Examples
        --------
        >>> model = Tobit().fit({"area": list("aaaabbb")}, [0, 1, 2, 3, 5, 6, 7])
        >>> model.relativities()["relativity"].round(1).tolist()
        [0.0, 4.6]
        """
        table = self.coef_table(confidence=confidence)
        return relativity_table(self._encoder, table, np.positive, confidence)

    def effect(self, *columns: Column, confidence: float = 0.95, X: Any = None) -> pd.DataFrame:
        """Return the table of `GLM.effect`, with amounts to add to the latent variable.

        That variable is never seen, so there is no `observed`, and any X gives only the weights.

        Examples
        --------
        >>> model = Tobit().fit({"area": list("aaaabbb")}, [0, 1, 2, 3, 5, 6, 7])
        >>> model.effect("area")["relativity"].round(1).tolist()
        [0.0, 4.6]
        """
        predictor, sample = self._predictor(), given_rows(self._table, X, None, None)
        names = [str(self._column_name(column)) for column in columns]
        return effect_table(predictor, names, sample, confidence, np.inf).drop(columns="observed")

    def summary(self) -> str:
        """Return a page of text with the fit's statistics, coefficients and warnings."""
        check_is_fitted(self)
        facts = {
            "Rows": f"{self.n_rows_:,}",
            "Limit": str(self._limit),
            "Sigma": number_text(self.sigma_),
            "Log-likelihood": f"{self.log_likelihood_:,.2f}",
        }
        return linear_page("Tobit: a censored normal", self, self._encoder, facts)

    def _predictor(self) -> LinearPredictor:
        check_is_fitted(self)
        coef, known = np.r_[self.intercept_, self.coef_], (self.covariance_, self._notes)
        latent = NormalFamily(), LINKS["identity"]
        return LinearPredictor(
            self._encoder,
            {},
            *latent,
            coef,
            *known,
            self._null_vector,
            self.unseen,
            sums=self._sums,
        )

    def __actml_inputs__(self) -> Inputs:
        limit = [self._limit] if isinstance(self._limit, str) else []
        return self._encoder.inputs.include(Inputs(numbers=limit))


def _limits(table: Table, limit: Any) -> Floats:
    if not isinstance(limit, Real):
        return table.numbers(limit, "limit")
    if not np.isfinite(float(limit)):
        raise ValueError(f"limit must be finite, not {limit}; without one, use GLM('normal')")
    return np.full(table.n_rows, float(limit))


@dataclass(frozen=True)
class TobitFit:
    """The latent variable's coefficients and scale."""

    coef: Floats
    scale: float
    covariance: Floats
    log_likelihood: float
    notes: Any  # for each coefficient, why it has no estimate, or ""
    null_vector: Floats | None  # see `Problem.null_vector`
    n_iter: int
    converged: bool


def fit_tobit(
    design: Design, curves: list[list[int]], y: Floats, censored: Mask, max_iter: int
) -> TobitFit:
    """Maximise the likelihood, in Olsen's parameters.

    Divided by sigma, the coefficients make the log-likelihood concave, and y becomes one more
    column: each row's predictor is x' beta / sigma - y / sigma, minus its standardised residual.
    """
    n_seen, last = int((~censored).sum()), design.width
    if n_seen == 0:
        raise ValueError("every y is at its limit, so there is nothing to fit; use more rows")
    wider = design.with_numeric({"y": -y})
    parts = Parts(Encoded(wider, Rows(y, np.ones(len(y)))))
    problem = Problem(parts, collapse=False, projections=find_projections(Parts(design), curves))
    free = problem.estimable(np.ones(last + 1, dtype=bool))
    if not free[last]:
        raise ValueError(
            f"the features fit y exactly (n_samples = {len(y)}), which leaves no scale to "
            "estimate; use fewer features or more rows"
        )

    def whole(part: Floats) -> Floats:
        coef = np.zeros(last + 1)
        coef[free] = part
        return coef

    def terms(rows: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        hidden, log_chance = censored[rows], special.log_ndtr(-eta)
        hazard = np.exp(-(eta**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
        objective = np.where(hidden, -log_chance, (eta**2 + np.log(2 * np.pi)) / 2).sum()
        return (
            objective,
            np.where(hidden, hazard, eta),
            np.where(hidden, hazard * (hazard - eta), 1),
        )

    def evaluate(part: Floats, observed: bool = True) -> Derivatives:
        objective, gradient, hessian = problem.shards.only.matrix.derivatives(whole(part), terms)
        gradient[last] -= n_seen / part[-1]
        hessian[last, last] += n_seen / part[-1] ** 2
        jacobian = n_seen * np.log(part[-1]) if part[-1] > 0 else -np.inf
        return Derivatives(objective - jacobian, gradient[free], hessian[np.ix_(free, free)])

    def is_settled(step: Floats, decrement: float) -> bool:
        small = np.abs(step * problem.column_sizes[free]).max() <= TOLERANCE
        return bool(small) or decrement <= FLAT * n_seen

    start = np.r_[np.zeros(free.sum() - 1), 1 / y.std()]
    found = newton.minimize(evaluate, start, is_settled, float(len(y)), max_iter)
    final, scale = evaluate(found.coef), 1 / found.coef[-1]
    coef = problem.uncentre(whole(found.coef))[:last] * scale

    # The delta method, from the centred and scaled coefficients to beta.
    change = problem.uncentre(np.eye(last + 1))[:last] * scale
    change[:, last] -= coef * scale
    covariance = change[:, free] @ linalg.inverse(final.hessian) @ change[:, free].T
    unbounded = still_running(problem, whole(found.step))[:last]
    unknown = ~free[:last] | unbounded
    covariance[unknown] = covariance[:, unknown] = np.nan
    return TobitFit(
        coef,
        float(scale),
        covariance,
        -final.objective,
        np.select([~free[:last], unbounded], [ALIASED, UNBOUNDED], default=""),
        None if free.all() else problem.null_vector(np.r_[free[:last], False], ~free)[:last],
        found.n_iter,
        found.converged,
    )
