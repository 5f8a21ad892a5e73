"""What a fitted multi-peril model predicts and shows."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.columns import read_groups
from actml._design.observations import read_targets
from actml._design.table import Table
from actml._solver.matrix import ModelMatrix
from actml._solver.shard import row_terms
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor, read_exposure
from actml.estimators._lazy import by_partition, by_partition_and_peril
from actml.estimators._wald import wald_table
from actml.estimators.pricing._frequency_severity.claims import read_losses
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._multi_peril_iv import stages as parts
from actml.estimators.pricing._multi_peril_iv.covariance import (
    Equations,
    Instrument,
    two_stage_covariance,
)
from actml.estimators.pricing._multi_peril_iv.stages import PerilComponent


class MultiPerilResults(TableRegressor):
    """The part of `MultiPerilIV` that works once it is fitted."""

    perils_: list[str]
    _exposures: dict[str, str | None]
    _first: dict[PerilComponent, GLM]
    _final: dict[PerilComponent, GLM]

    @by_partition_and_peril
    def predict(self, X: Any) -> Floats:
        """Return expected losses, one column for each of `perils_`; 0 where there is no cover."""
        return self._predict(X, ("loss", "frequency", "severity"), totals=True)

    @by_partition
    def predict_total(self, X: Any) -> Floats:
        """Return each row's expected loss from all perils."""
        return self.predict(X).sum(axis=1)

    @by_partition_and_peril
    def predict_rate(self, X: Any) -> Floats:
        """Return expected losses for one unit of each peril's exposure."""
        return self._predict(X, ("loss", "frequency", "severity"), totals=False)

    @by_partition_and_peril
    def predict_frequency(self, X: Any) -> Floats:
        """Return each peril's chance of a loss, for `actml.metrics.dependence_ratios`."""
        check_is_fitted(self)
        if any(part.kind == "loss" for part in self._final):
            raise ValueError("chances of a loss need method='frequency_severity'")
        return self._predict(X, ("frequency",), totals=True)

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return every coefficient, indexed by peril, part and label.

        The columns are those of `GLM.coef_table`. Where a part has instruments, its errors take
        them as known, and its notes say 'ignores stage 1'; `instrument_table` allows for it.
        """
        check_is_fitted(self)
        tables = {}
        for part, model in self._final.items():
            table = tables[tuple(part)] = model.coef_table(confidence=confidence)
            if self._sources(part):
                table["note"] = table["note"].replace("", "ignores stage 1")
        return pd.concat(tables, names=["peril", "part", "label"])

    def instrument_table(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        cluster: Column | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Return the instruments' elasticities, with standard errors that allow for stage 1.

        An estimate of 0.2 means that a 1% rise in the instrument's rate goes with a 0.2% rise in
        the peril's mean, or for a frequency in its odds. The errors are a sandwich over both
        stages' estimating equations together.

        Parameters
        ----------
        X, y, sample_weight
            The rows that the model was fitted on.
        cluster : column, optional
            A label, such as the policyholder, whose rows may be correlated.
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            Indexed by peril, part and instrument, with the columns of `GLM.coef_table`.
        """
        table = self._instrumented(X)
        table.check_row_order(y=y)
        given = read_targets(y, table.n_rows)
        names = self.perils_ if set(given) == set(self.perils_) else list(given)
        losses = dict(zip(self.perils_, (given[name] for name in names), strict=True))
        groups = (
            None if cluster is None else read_groups(table.column(cluster, "cluster"), "cluster")
        )

        def equations(part: PerilComponent, model: GLM) -> Equations:
            read = read_losses(
                table, losses[part.peril], self._exposures[part.peril], sample_weight
            )
            return _equations(model, *parts.response(part, table, *read))

        first = {part: equations(part, self._first[part]) for part in self._all_sources()}
        tables = {}
        for part, model in self._final.items():
            if sources := self._sources(part):
                estimates = model.coef_[-len(sources) :]
                instruments = [
                    Instrument(first[source], estimate, _log_rate_slope(source, table))
                    for source, estimate in zip(sources, estimates, strict=True)
                ]
                covariance = two_stage_covariance(equations(part, model), instruments, groups)
                labels, notes = [source.label for source in sources], [""] * len(sources)
                tables[tuple(part)] = wald_table(
                    labels, estimates, covariance, notes, np.inf, confidence
                )
        if not tables:
            raise ValueError("this is the independence model, which has no instruments")
        return pd.concat(tables, names=["peril", "part", "instrument"]).drop(columns="note")

    def _features_read(self) -> dict[str, bool]:
        return {k: v for model in self._first.values() for k, v in model._features_read().items()}

    def _sources(self, part: PerilComponent) -> list[PerilComponent]:
        """Return the parts whose log rates are this one's last columns, in their order."""
        by_label = {source.label: source for source in self._first}
        added = self._final[part]._encoder.labels[len(self._first[part]._encoder.labels) :]
        return [by_label[label] for label in added]

    def _all_sources(self) -> list[PerilComponent]:
        return list(dict.fromkeys(source for part in self._final for source in self._sources(part)))

    def _instrumented(self, X: Any) -> Table:
        """Open rows, and add stage 1's log rates to them."""
        table = self._table(X)
        sources = {source: self._first[source] for source in self._all_sources()}
        return table.with_numbers(parts.log_rates(sources, table))

    def _predict(self, X: Any, kinds: tuple[str, ...], totals: bool) -> Floats:
        table = self._instrumented(X)
        modelled = {part.peril for part in self._final}
        product = np.tile([float(peril in modelled) for peril in self.perils_], (table.n_rows, 1))
        for part, model in self._final.items():
            if part.kind not in kinds:
                continue
            years = read_exposure(table, self._exposures[part.peril]) if totals else None
            covered = np.arange(table.n_rows) if years is None else np.flatnonzero(years)
            values, rows = np.zeros(table.n_rows), table.take(covered).read_by(" ".join(part))
            if len(covered):
                with parts.naming(part):
                    values[covered] = model._rate(rows, self.unseen)
                    if totals and model._part_year is not None:
                        values[covered] = model._part_year.chance(values[covered], rows)
            if years is not None and part.kind == "loss":
                values *= years
            product[:, self.perils_.index(part.peril)] *= values
        return product


def _log_rate_slope(source: PerilComponent, table: Table) -> Floats:
    """Return the derivative of an instrument in its own model's linear predictor."""
    if source.kind == "frequency":
        return -np.expm1(table.numbers(source.label, "instrument"))
    return np.ones(table.n_rows)


def _equations(model: GLM, table: Table, y: Floats, weight: Floats) -> Equations:
    """Return a GLM's score equations on every row, those that it did not use having no weight."""
    seen = model._observations(table, y, weight)
    own, rows, *_ = model._encoded(seen, "quiet")
    coef, link = np.r_[model.intercept_, model.coef_], model._link.over(rows.duration)
    _, *terms = row_terms(rows.y, rows.weight, own.dot(coef), model._family, link, True)
    slope, curvature = np.zeros((2, table.n_rows))
    used = slice(None) if seen.positions is None else seen.positions
    slope[used], curvature[used] = terms

    design = model._encoder.encode(table, "quiet")
    matrix = ModelMatrix(design, design.centre()).to_sparse()
    penalty = None if model._ridge is None else np.diag(model._ridge)  # a peril has no other
    equations = Equations(matrix, slope, curvature, penalty, model._notes == "")
    if not equations.are_solved_by(coef):
        raise ValueError("instrument_table needs the X, y and sample_weight that fit was given")
    return equations
