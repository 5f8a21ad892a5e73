"""What a fitted frequency-severity model predicts and shows."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from actml._design.columns import level_label
from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._types import Floats, Integers
from actml.distributions._gamma_sums import NegativeBinomialSum, OneOrNone, poisson_sum
from actml.estimators._base import TableRegressor, read_amounts, read_exposure, read_probabilities
from actml.estimators._lazy import by_partition
from actml.estimators._linear.part_year import PartYear
from actml.estimators._wald import critical_value
from actml.estimators.pricing._frequency_severity.components import Component
from actml.exceptions import DataWarning


class FrequencySeverityResults(TableRegressor):
    """The part of `FrequencySeverity` that works once it is fitted."""

    frequency_: Any
    severity_: Any
    claim_shape_: float
    _halves: tuple[Component, Component]
    _roles: dict[str, str]
    _timing: PartYear | None  # None where there are counts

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
            term or a level has 1 for it.
        """
        check_is_fitted(self)
        own = {half.role: _relativities(half) for half in self._halves}
        _refuse_unlike_bases(self.frequency_._encoder.bases, self.severity_._encoder.bases)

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

    def _features_read(self) -> dict[str, bool]:
        return self._halves[0].features_read() | self._halves[1].features_read()

    def _mean(self, which: int, table: Table) -> Floats:
        half = self._halves[which]
        mean, top = half.predict(table), 1 if which == 0 and self._timing else np.inf
        if (lost := ~np.isfinite(mean)).any():
            rows = faulty_rows(lost, table.index)
            raise ValueError(
                f"the {half.role} model's prediction is not finite in {rows}; check it"
            )
        if (outside := (mean < 0) | (mean > top)).any():
            warnings.warn(
                f"the {half.role} model's prediction is impossible in "
                f"{faulty_rows(outside, table.index)}, and is moved to the nearest possible value; "
                "a Poisson or gamma loss, or a classifier, avoids this",
                DataWarning,
                stacklevel=3,
            )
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
        theta = getattr(self.frequency_, "theta_", None)
        if theta is None or theta == np.inf:
            return rows, poisson_sum(frequency, claim, self.claim_shape_)
        exposure = read_exposure(table, self._roles.get("exposure"))
        size = theta * (np.ones(len(rows)) if exposure is None else exposure[rows])
        return rows, NegativeBinomialSum(frequency, size, claim, self.claim_shape_)


def _relativities(half: Component) -> pd.DataFrame:
    """Return a half's relativities, those of any groupings too, with the errors of their logs."""
    if not half.is_linear or half.odds != 1:
        raise ValueError(
            "relativities need a GLM for both halves, or a GLMMCredibility, and without count a "
            "binomial frequency; compare predictions instead"
        )
    model = half.estimator
    fixed = model.relativities()
    errors = model.coef_table()["std_error"].reindex(fixed.index, fill_value=0)
    parts = [fixed.assign(std_error=errors)]
    for name in model.variance_ if half.is_mixed else ():
        levels = model.credibility_table(name).rename(columns={"shrunk": "relativity"})
        labels = [level_label(level) for level in levels.index]
        levels = levels.assign(term=name, level=labels, note="credibility")
        parts.append(levels.set_axis([f"{name}[{label}]" for label in labels])[list(parts[0])])
    return pd.concat([part for part in parts if len(part)] or parts)


def _refuse_unlike_bases(first: dict[str, str], second: dict[str, str]) -> None:
    for name in first.keys() & second.keys():
        if first[name] != second[name]:
            raise ValueError(
                f"the halves have different base levels for {name!r}; give both the same "
                "base_levels, choosing levels that have claims"
            )
