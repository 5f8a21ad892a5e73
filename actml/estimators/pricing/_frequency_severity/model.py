"""The frequency-severity model."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier

from actml._design.encoder import resolve_all
from actml._design.messages import Notice, check_choice
from actml._design.observations import open_samples
from actml._design.table import Table
from actml._types import Column
from actml.estimators._linear.part_year import FORMS, PartYear
from actml.estimators.pricing._frequency_severity.claims import (
    PolicyClaims,
    claim_shape,
    read_claims,
    survey_claims,
)
from actml.estimators.pricing._frequency_severity.components import Component
from actml.estimators.pricing._frequency_severity.results import FrequencySeverityResults
from actml.estimators.pricing._glm import GLM


class FrequencySeverity(FrequencySeverityResults):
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
        `GLMMCredibility`.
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
        # With the same base levels, the halves' relativities multiply.
        bases = frequency.estimator._encoder.bases if frequency.is_linear else None
        sizes = claims.map(PolicyClaims.severity)
        severity.fit(samples.made_of(sizes), forbidden, bases=bases)

        self._remember_columns(header)
        self._roles, self._timing, self._halves = roles, part_year, (frequency, severity)
        self.frequency_, self.severity_ = frequency.estimator, severity.estimator
        self.claim_shape_, self.n_rows_ = claim_shape(severity, sizes), n_rows
        found = [Notice.of(text, half.role) for half in self._halves for text in half.warnings]
        self.warnings_ = remarks + found
        self._announce()
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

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
