"""The frequency-severity model."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from actml._design.encoder import resolve_all
from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, faulty_rows
from actml._design.observations import Sample, open_samples
from actml._design.table import Table
from actml._parts import is_dask
from actml._types import Column, Floats, Integers
from actml.distributions._gamma_sums import NegativeBinomialSum, OneOrNone, poisson_sum
from actml.estimators._base import TableRegressor, read_amounts, read_exposure, read_probabilities
from actml.estimators._lazy import by_partition, interval_by_partition
from actml.estimators._linear.effects import given_rows
from actml.estimators._linear.model import predictor_of
from actml.estimators._linear.part_year import FORMS, PartYear
from actml.estimators._summary import number_text, page
from actml.estimators._tariffs import FrequencyTimesSeverity
from actml.estimators._wald import critical_value
from actml.estimators.pricing._frequency_severity.claims import (
    PolicyClaims,
    claim_shape,
    read_claims,
    survey_claims,
)
from actml.estimators.pricing._frequency_severity.components import Component
from actml.estimators.pricing._frequency_severity.effects import product_effect, product_interval
from actml.estimators.pricing._frequency_severity.relativities import lined_up_relativities
from actml.estimators.pricing._glm import GLM


class FrequencySeverity(TableRegressor):
    r"""Expected loss as the product of a frequency model and a severity model.

    With a `count` column, the halves model the count for each unit of exposure and the mean claim,
    weighted by the count. Without one it is the two-part model: the chance of any loss, times the
    total when there is one.

    .. math:: E[y] = e\, \lambda(x)\, m(x) \qquad \text{or} \qquad E[y] = P(q(x), e)\, m(x)

    The count is read only in `fit`, and neither half may take it as a feature.

    Parameters
    ----------
    frequency : estimator, optional
        Any regressor or, without `count`, any classifier or regressor. The default is a Poisson
        `GLM`, or a logistic one. Tune it as ``frequency__ridge`` and so on. Either half may be a
        `GLMMCredibility`, or an `AutoGLM` such as ``AutoGLM("poisson")``.
    severity : estimator, optional
        Any regressor. The default is a gamma `GLM`.
    count : column, optional
        Each row's number of claims. Those on a row with no loss count as none, with a warning.
    exposure : column, optional
        Each row's exposure. It is given here, not to the halves.
    features : list of columns, optional
        For both halves. The default is all but the count and the exposure.
    frequency_features, severity_features : list of columns, optional
        For one half, in place of `features`. A `GLM` or a `GLMMCredibility` with its own features
        or formula keeps them.
    categorical : list of columns, optional
        Numeric features to treat as factors. Other libraries get factors as pandas categoricals.
    part_year : {"balducci", "uniform", "constant_hazard"}, default="balducci"
        How exposure e turns the two-part model's full-year chance q into P: as
        e q / (1 - (1 - e) q), e q, or 1 - (1 - q)**e. Only the first holds in any unit of exposure,
        and only it works with a frequency that is no `GLM`.
    sampling_rates : pair of floats, optional
        For a two-part model on over-sampled rows: the shares of the rows with a loss and of those
        without that were kept. Predictions are then for the whole portfolio.

    Attributes
    ----------
    frequency_, severity_ : estimator
        The fitted halves. Predict through this model, which allows for exposure and sampling.
    claim_shape_ : float
        The gamma shape of one claim, or in a two-part model of a positive total, by maximum
        likelihood about the severity half's means.
    n_rows_ : int
        The rows with weight.
    warnings_ : list of str
        The warnings that fitting raised.

    References
    ----------
    Frees, "Frequency and Severity Models", sections 6.2.3, 6.3 and 6.6.2.

    Examples
    --------
    >>> policies = {"area": ["a", "a", "b", "b"], "claims": [1, 1, 0, 4], "years": [1, 1, 1, 1]}
    >>> model = FrequencySeverity(count="claims", exposure="years", severity_features=[])
    >>> model.fit(policies, [50, 150, 0, 400]).predict({"area": ["a", "b"], "years": [1, 0.5]})
    array([100., 100.])
    """

    _positive_only = True

    def __init__(
        self,
        frequency: Any = None,
        severity: Any = None,
        *,
        count: Column | None = None,
        exposure: Column | None = None,
        features: Iterable[Column] | None = None,
        frequency_features: Iterable[Column] | None = None,
        severity_features: Iterable[Column] | None = None,
        categorical: Iterable[Column] | None = None,
        part_year: str = "balducci",
        sampling_rates: tuple[float, float] | None = None,
    ) -> None:
        self.frequency = frequency
        self.severity = severity
        self.count = count
        self.exposure = exposure
        self.features = features
        self.frequency_features = frequency_features
        self.severity_features = severity_features
        self.categorical = categorical
        self.part_year = part_year
        self.sampling_rates = sampling_rates

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one, such as ``severity__ridge``, reaches a default half too."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        nested = {key: value for key, value in params.items() if "__" in key}
        for role in {key.split("__")[0] for key in nested} & {"frequency", "severity"}:
            setattr(self, role, self._estimator(role))
        return super().set_params(**nested)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit both halves.

        Parameters
        ----------
        X : table
            One row a policy, with the features and any count and exposure columns.
        y : array-like
            Each row's total loss.
        sample_weight : array-like, optional
            Multiplies each row's weight in both halves.

        Returns
        -------
        self
            The fitted model.
        """
        samples = open_samples(X, y, sample_weight)
        header, given = samples.header, {"count": self.count, "exposure": self.exposure}
        roles = {role: header.resolve(x, role) for role, x in given.items() if x is not None}
        frequency = self._half("frequency", header, roles)
        severity = self._half("severity", header, roles)
        part_year = self._part_year(roles, frequency)
        forbidden = [name for name in (roles.get("count"), samples.target) if name is not None]

        claims = samples.parts.map(partial(read_claims, roles))
        n_rows, remarks = survey_claims(claims, roles.get("count"))
        frequency.fit(samples.made_of(claims.map(PolicyClaims.frequency)), forbidden, part_year)
        # With the same base levels, knots and cuts, the halves' relativities multiply.
        encoder = predictor_of(frequency.model).encoder if frequency.is_linear else None
        sizes = claims.map(PolicyClaims.severity)
        severity.fit(samples.made_of(sizes), forbidden, sibling=encoder)

        self._remember_columns(header)
        self._roles, self._timing, self._halves = roles, part_year, (frequency, severity)
        self.frequency_, self.severity_ = frequency.estimator, severity.estimator
        self.claim_shape_, self.n_rows_ = claim_shape(severity, sizes), n_rows
        found = [Notice.of(text, half.role) for half in self._halves for text in half.warnings]
        self.warnings_ = remarks + found
        self._announce()
        return self

    @by_partition
    def predict(self, X: Any) -> Floats:
        """Return each row's expected loss, for its own exposure. X needs no count."""
        table = self._table(X)
        totals, (covered, frequency) = np.zeros(table.n_rows), self._frequency(table)
        if len(covered):
            totals[covered] = frequency * self._mean(1, table.take(covered))
        return totals

    @by_partition
    def predict_rate(self, X: Any) -> Floats:
        """Return each row's expected loss for one unit of exposure."""
        table = self._table(X)
        return self._mean(0, table) * self._mean(1, table)

    @by_partition
    def predict_frequency(self, X: Any) -> Floats:
        """Return each row's expected count or, in a two-part model, its chance of a loss."""
        table = self._table(X)
        frequencies, (covered, frequency) = np.zeros(table.n_rows), self._frequency(table)
        frequencies[covered] = frequency
        return frequencies

    @by_partition
    def predict_severity(self, X: Any) -> Floats:
        """Return each row's mean claim or, in a two-part model, its mean loss if it has one."""
        return self._mean(1, self._table(X))

    def predict_interval(self, X: Any, confidence: float = 0.95) -> pd.DataFrame:
        """Return an interval for each row's expected loss, as `GLM.predict_interval` does.

        Each half must be a `GLM`. Their errors are taken as independent, and their margins add in
        squares on the log scale.

        Examples
        --------
        >>> policies = {"claims": [1, 1, 2, 4]}
        >>> model = FrequencySeverity(count="claims").fit(policies, [50, 150, 300, 400])
        >>> model.predict_interval({"id": [7]}).round()
           lower  upper
        0  104.0  485.0
        """
        check_is_fitted(self)
        if not all(half.is_glm for half in self._halves):
            raise ValueError(
                "predict_interval needs a GLM for both halves; for credibility in one, write "
                "shrunk(column) in its formula"
            )
        spread = critical_value(confidence)
        if is_dask(X):
            return interval_by_partition(self, X, confidence)
        table = self._table(X)
        exposure = read_exposure(table, self._roles.get("exposure"))
        years = np.ones(table.n_rows) if exposure is None else exposure
        ends, covered = np.zeros((table.n_rows, 2)), np.flatnonzero(years)
        if len(covered):
            rows = table.take(covered)
            frequency, severity = (
                predictor_of(half.model).rate_interval(rows.read_by(half.role), spread)
                for half in self._halves
            )
            timing = self._timing
            frequency = timing.chance(frequency, rows) if timing else frequency * years[covered]
            ends[covered] = product_interval(np.array([frequency, severity])).T
        return pd.DataFrame(ends, table.index, ["lower", "upper"])

    def predict_quantile(self, X: Any, q: ArrayLike) -> Floats:
        """Return quantiles of each row's loss, as `GLM.predict_quantile` does.

        Claims are taken as gamma, with shape `claim_shape_`, whatever the severity half. Counts are
        negative binomial if the frequency half is, and otherwise Poisson, which makes the loss a
        Tweedie whose dispersion varies by row (Frees, equation 6.8).
        """
        levels, table = read_probabilities(q), self._table(X)
        quantiles, (rows, loss) = np.zeros((table.n_rows, *levels.shape)), self._distribution(table)
        quantiles[rows] = loss.ppf(levels[..., None]).T
        return quantiles

    def predict_cdf(self, X: Any, y: Any) -> Floats:
        """Return each row's probability of a loss of at most y, under that same distribution."""
        table = self._table(X)
        amounts, (rows, loss) = read_amounts(y, table.n_rows), self._distribution(table)
        probabilities = (amounts >= 0).astype(float)
        probabilities[rows] = loss.cdf(amounts[rows])
        return probabilities

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return each level's relativity in the two halves, and their product.

        Each half must be a `GLM` or a `GLMMCredibility`. The levels of the latter's groupings are
        listed too, with the note 'credibility'. In a two-part model the frequency's are odds
        ratios, which are close to relativities only while claims are rare.

        Parameters
        ----------
        confidence : float, default=0.95
            The intervals' coverage. They take the halves' errors as independent and normal.

        Returns
        -------
        DataFrame
            The columns of `GLM.relativities`, with `frequency` and `severity`. A half that lacks a
            term or a level has 1 for it. A term such as ``bs(age, df=4)``, whose knots each half
            took from its own rows, is listed for each, with "(frequency)" or "(severity)" added.
        """
        own = lined_up_relativities(*self._linear())

        table = pd.concat([part for part in own.values() if len(part)] or [own["frequency"]])
        notes = table["note"].groupby(level=0).max()
        table = table[~table.index.duplicated()].assign(note=notes)
        variance = 0.0
        for role, part in own.items():
            table[role] = part["relativity"].astype(float).reindex(table.index).fillna(1.0)
            variance += part["std_error"].astype(float).reindex(table.index, fill_value=0) ** 2
        product, spread = table["frequency"] * table["severity"], critical_value(confidence)
        with np.errstate(over="ignore"):
            margin = np.exp(spread * np.sqrt(variance))
        table = table.assign(relativity=product, lower=product / margin, upper=product * margin)
        names = ["term", "level", "frequency", "severity", "relativity", "lower", "upper"]
        return table[[*names, "weight", "note"]]

    def effect(
        self,
        *columns: Column,
        confidence: float = 0.95,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Return `GLM.effect` for the product of the halves, with `frequency` and `severity`.

        A half without the effect has 1 for it. The cells and weights are the frequency's, unless
        only the severity has the effect. Where one half has bands and the other a curve or other
        bands, the weights and `observed` are blank unless rows are given, with any count in X.

        Examples
        --------
        >>> policies = {"area": ["a", "a", "b", "b"], "claims": [1, 1, 2, 4]}
        >>> model = FrequencySeverity(count="claims").fit(policies, [50, 150, 500, 700])
        >>> model.effect("area").loc["b", ["frequency", "severity", "relativity"]].round(2).tolist()
        [3.0, 2.0, 6.0]
        """
        halves = {half.role: predictor_of(half.model) for half in self._linear()}
        if not all(predictor.link.multiplies for predictor in halves.values()):
            raise ValueError("the halves' effects do not multiply; read frequency_ and severity_")
        halves["frequency"] = replace(halves["frequency"], part_year=self._timing)
        samples = {}
        if sample := given_rows(self._table, X, y, sample_weight):
            if y is None:
                raise ValueError("the halves are measured on claims, so X goes with y; pass it too")
            sample.table.check_row_order(y=y, sample_weight=sample_weight)
            claims = read_claims(self._roles, sample)
            samples = {"frequency": claims.frequency(), "severity": claims.severity()}
        names = [str(self._column_name(column)) for column in columns]
        return product_effect(halves, names, samples, critical_value(confidence))

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return both halves' `GLM.coef_table`, indexed by half and label.

        Examples
        --------
        >>> policies = {"area": ["a", "a", "b", "b"], "claims": [1, 1, 2, 4]}
        >>> model = FrequencySeverity(count="claims").fit(policies, [50, 150, 300, 400])
        >>> print(model.coef_table().loc[("frequency", "area[b]"), "estimate"].round(3))
        1.099
        """
        tables = {h.role: h.model.coef_table(confidence=confidence) for h in self._linear()}
        return pd.concat(tables, names=["half", "label"])

    def drop_one(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Return both halves' `GLM.drop_one`, indexed by half and term.

        X, y and `sample_weight` are the rows that the model was fitted on, with any count.

        Examples
        --------
        >>> policies = {"area": ["a", "a", "b", "b"], "claims": [1, 1, 2, 4]}
        >>> losses = [50, 150, 300, 400]
        >>> model = FrequencySeverity(count="claims").fit(policies, losses)
        >>> print(model.drop_one(policies, losses).loc[("frequency", "area"), "p_value"].round(3))
        0.148
        """
        (frequency, severity), table = self._linear(), self._table(X)
        table.check_row_order(y=y, sample_weight=sample_weight)
        claims = read_claims(self._roles, Sample(table, y, sample_weight))
        tables = {
            "frequency": frequency.drop_one(claims.frequency(), self._timing),
            "severity": severity.drop_one(claims.severity(), None),
        }
        return pd.concat(tables, names=["half", "term"])

    def summary(self) -> str:
        """Return a page of text on the whole model, with each half's own page if it has one."""
        check_is_fitted(self)
        form = (
            "counts times mean claims"
            if self._timing is None
            else "chance of a loss times its size"
        )
        facts = {
            "Rows": f"{self.n_rows_:,} with weight",
            "Claim shape": number_text(self.claim_shape_),
        }
        facts |= {role.capitalize(): name for role, name in self._roles.items()}
        halves = [
            f"{h.role.capitalize()} half. {h.estimator.summary() if h.is_linear else h.estimator}"
            for h in self._halves
        ]
        shown = {Notice.of(x, h.role) for h in self._halves if h.is_linear for x in h.warnings}
        others = [text for text in self.warnings_ if text not in shown]
        return page(f"FrequencySeverity: {form}", facts, halves, others)

    def __actml_inputs__(self) -> Inputs:
        inputs = Inputs().include(*(half.inputs for half in self._halves))
        return inputs.with_exposure(self._roles.get("exposure"))

    def __actml_tariff__(self) -> FrequencyTimesSeverity:
        for half in self._halves:
            if not half.is_linear:
                raise ValueError(
                    f"the {half.role} model is a {type(half.estimator).__name__}, whose "
                    "predictions no tariff reproduces; use a GLM or a GLMMCredibility for each half"
                )
        frequency, severity = (predictor_of(half.model) for half in self._halves)
        exposure, odds = self._roles.get("exposure"), self._halves[0].odds
        return FrequencyTimesSeverity(frequency, severity, exposure, self._timing, odds)

    def _estimator(self, role: str) -> Any:
        if (given := getattr(self, role)) is not None:
            return given
        if role == "severity":
            return GLM("gamma")
        return GLM("binomial" if self.count is None else "poisson")

    def _half(self, role: str, table: Table, roles: dict[str, str]) -> Component:
        own = getattr(self, f"{role}_features")
        chosen = self.features if own is None else own
        columns = [name for name in table.names if name not in roles.values()]
        if chosen is not None:
            columns = resolve_all(table, chosen, "features", "feature")
        categorical = resolve_all(table, self.categorical, "categorical", "categorical")
        half = Component(role, self._estimator(role), columns, chosen is not None, categorical)
        if is_classifier(half.estimator) and (role == "severity" or "count" in roles):
            raise ValueError(
                f"the {role} model is a classifier, which can only give the chance of a claim; "
                "use a regressor, or for a two-part model leave out count"
            )
        return half

    def _part_year(self, roles: dict[str, str], frequency: Component) -> PartYear | None:
        """Return how a two-part model treats time and sampling; None if there are counts."""
        check_choice("part_year", self.part_year, FORMS)
        rates = np.asarray((1, 1) if self.sampling_rates is None else self.sampling_rates, float)
        if rates.shape != (2,) or not np.all((rates > 0) & (rates <= 1)):
            raise ValueError(
                "sampling_rates must be the shares kept of rows with and without a loss, such as "
                f"(1, 0.1), not {self.sampling_rates!r}"
            )
        if "count" in roles:
            if self.sampling_rates is not None or self.part_year != "balducci":
                raise ValueError("part_year and sampling_rates are for a model without count")
            return None
        if frequency.is_glm and frequency.estimator.family != "binomial":
            raise ValueError("without count, a frequency GLM must be binomial; or name the count")
        if not frequency.is_glm and self.part_year != "balducci":
            raise ValueError(
                f"part_year={self.part_year!r} needs a GLM as frequency; use 'balducci'"
            )
        return PartYear(roles.get("exposure"), self.part_year, rates[0] / rates[1])

    def _mean(self, which: int, table: Table) -> Floats:
        half = self._halves[which]
        mean, top = half.predict(table), 1 if which == 0 and self._timing else np.inf
        if (lost := ~np.isfinite(mean)).any():
            rows = faulty_rows(lost, table.index)
            raise ValueError(
                f"the {half.role} model's prediction is not finite in {rows}; check it"
            )
        if (outside := (mean < 0) | (mean > top)).any():
            Notice(
                f"the {half.role} model's prediction is impossible in ",
                faulty_rows(outside, table.index),
                ", and is moved to the nearest possible value; a Poisson or gamma loss, or a "
                "classifier, avoids this",
            ).warn(stacklevel=3)
        return mean.clip(0, top)

    def _frequency(self, table: Table) -> tuple[Integers, Floats]:
        """Return the rows with exposure, and their expected count or chance of a loss."""
        exposure = read_exposure(table, self._roles.get("exposure"))
        years = np.ones(table.n_rows) if exposure is None else exposure
        covered = np.flatnonzero(years)
        if len(covered) == 0:
            return covered, np.empty(0)
        table = table.take(covered)
        rate = self._mean(0, table)
        return covered, self._timing.chance(rate, table) if self._timing else rate * years[covered]

    def _distribution(self, table: Table) -> tuple[Integers, Any]:
        """Return the rows that can have a loss, and its distribution."""
        if not self.claim_shape_ < 1e10:
            raise ValueError(
                "the severity half fitted its claims exactly, or predicted some at 0 or less, so "
                "their spread is unknown; use a simpler severity model, or one with a gamma loss"
            )
        rows, frequency = self._frequency(table)
        claim = self._mean(1, table.take(rows)) if len(rows) else frequency
        possible = frequency * claim > 0
        rows, frequency, claim = rows[possible], frequency[possible], claim[possible]
        if self._timing is not None:
            return rows, OneOrNone(frequency, claim, self.claim_shape_)
        theta = getattr(self._halves[0].model, "theta_", None)
        if theta is None or theta == np.inf:
            return rows, poisson_sum(frequency, claim, self.claim_shape_)
        exposure = read_exposure(table, self._roles.get("exposure"))
        size = theta * (np.ones(len(rows)) if exposure is None else exposure[rows])
        return rows, NegativeBinomialSum(frequency, size, claim, self.claim_shape_)

    def _linear(self) -> tuple[Component, Component]:
        """Return the halves, if both have coefficients on the scale that this model uses."""
        check_is_fitted(self)
        if not all(half.is_linear and half.odds == 1 for half in self._halves):
            raise ValueError(
                "relativities need a GLM for both halves, or a GLMMCredibility, "
                "and without count a binomial frequency, as do coefficients; compare predictions"
            )
        return self._halves
