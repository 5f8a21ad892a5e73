"""Read periods of experience, and score a model on them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import read_vector
from actml._design.inputs import Inputs
from actml._design.messages import count_of, faulty_rows
from actml._design.observations import read_weights
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.distributions._tower import layer_labels
from actml.estimators._base import TableRegressor
from actml.estimators.layers._tower import Tower
from actml.metrics import deviance_explained


@dataclass(frozen=True)
class LayerExperience:
    """One row a period, with volumes and losses already multiplied by the sample weights."""

    volume: Floats
    reported: Floats  # the share of each layer's ultimate loss that is known: 1 / its factor
    losses: Floats
    notices: list[str]
    weight: Floats

    @property
    def n_rows(self) -> int:
        """The periods with weight and volume."""
        return int(np.count_nonzero(self.volume))

    def shared(self, size: Floats, accounts: Integers, n_accounts: int) -> Floats:
        """Return each account's total size for each pair of layers, as far as both have seen it.

        A claim in the slower of two layers is taken to be in the faster one already.
        """
        seen = size[:, None] * self.reported
        pairs = [total_by(accounts, np.minimum(seen, own[:, None]), n_accounts) for own in seen.T]
        return np.stack(pairs, axis=1)


def total_by(accounts: Integers, values: Floats, n_accounts: int) -> Floats:
    """Add up each column for each account."""
    return np.column_stack([np.bincount(accounts, column, n_accounts) for column in values.T])


class ExperienceRater(TableRegressor, ABC):
    """A model of layers' losses, with a row for each period and a column of y for each layer."""

    volume: Column
    development: Any

    def predict_rate(self, X: Any) -> Floats:
        """Return each row's expected ultimate loss to each layer, for a unit of volume."""
        return self._rates(self._table(X))

    def predict(self, X: Any) -> Floats:
        """Return each row's expected ultimate loss to each layer, for its volume.

        Parameters
        ----------
        X : table
            The periods to price. Their development factors are not read.

        Returns
        -------
        ndarray of shape (rows, layers)
        """
        table = self._table(X)
        volume = table.numbers(self._column_name(self.volume), "volume", signed=False)
        return volume[:, None] * self._rates(table)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of Poisson deviance explained, over all the periods and layers.

        y is what has been reported, so predictions are divided by the development factors first.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
            1 for a perfect fit, and 0 for one as good as the mean of y.
        """
        predicted = self.__actml_observed__(X)
        Table(X).check_row_order(y=y, sample_weight=sample_weight)
        n_rows, n_layers = predicted.shape
        weight = np.repeat(read_weights(sample_weight, n_rows), n_layers)
        actual = _read_losses(y, n_rows, n_layers)
        return deviance_explained(actual.ravel(), predicted.ravel(), sample_weight=weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = tags.target_tags.positive_only = True
        tags.regressor_tags.poor_score = True  # it reads no feature
        return tags

    def __actml_inputs__(self) -> Inputs:
        layers = list(self.rates_.index.unique("layer"))
        return Inputs(numbers=[self._column_name(self.volume)], outputs=layers)

    def __actml_observed__(self, X: Any) -> Floats:
        ultimate, development = self.predict(X), self.development
        if isinstance(development, list | tuple):
            development = [self._column_name(column) for column in development]
        elif development is not None:
            development = self._column_name(development)
        return ultimate * _read_reported(self._table(X), development, ultimate.shape[1])

    @abstractmethod
    def _rates(self, table: Table) -> Floats:
        """Return each row's rate for each layer."""

    def _read_experience(
        self, table: Table, y: Any, sample_weight: Any, tower: Tower
    ) -> LayerExperience:
        table.check_row_order(y=y, sample_weight=sample_weight)
        n_layers = len(tower.means)
        losses = _read_losses(y, table.n_rows, n_layers)
        volume = table.numbers(self.volume, "volume", signed=False)
        weight = read_weights(sample_weight, table.n_rows)
        refuse_uncovered(volume, losses, f"volume column {self.volume!r}", table.index)
        if not (weight * volume).any():
            raise ValueError("every row has zero weight or volume, so there is nothing to fit")
        notices = _skipped_layer_notices(losses, tower, table.index)
        reported = _read_reported(table, self.development, n_layers)
        return LayerExperience(weight * volume, reported, weight[:, None] * losses, notices, weight)


def refuse_uncovered(size: Floats, losses: Floats, what: str, index: pd.Index) -> None:
    """Refuse losses in rows that could have had none."""
    if (uncovered := (size == 0) & losses.any(axis=1)).any():
        rows = faulty_rows(uncovered, index, "with a loss")
        raise ValueError(f"{what} is 0 in {rows}; correct or drop them")


def _read_losses(y: Any, n_rows: int, n_layers: int) -> Floats:
    if y is None:
        raise ValueError("this requires y to be passed, but the target y is None")
    if not isinstance(y, dict) and not hasattr(type(y), "columns") and np.asarray(y).ndim < 2:
        columns = {"y": y}
    else:
        table = Table(y)
        names = layer_labels(n_layers)
        names = names if set(names) == set(table.names) else table.names
        columns = {f"y's column {name!r}": table.column(name, "y") for name in names}
    if len(columns) != n_layers:
        raise ValueError(
            f"y has {count_of(len(columns), 'column')} for {count_of(n_layers, 'layer')}; give "
            "each period's losses to each layer, as actml.reinsurance.layer_losses makes them"
        )
    read = [read_vector(values, what, n_rows, signed=False) for what, values in columns.items()]
    return np.column_stack(read)


def _read_reported(table: Table, development: Any, n_layers: int) -> Floats:
    if development is None:
        return np.ones((table.n_rows, n_layers))
    columns = list(development) if isinstance(development, list | tuple) else [development]
    if isinstance(development, list | tuple) and len(columns) != n_layers:
        raise ValueError(
            f"development lists {count_of(len(columns), 'column')} for "
            f"{count_of(n_layers, 'layer')}; name one for each layer, or one for them all"
        )
    factors = np.column_stack([table.numbers(c, "development", signed=False) for c in columns])
    if (zero := (factors == 0).any(axis=1)).any():
        raise ValueError(
            f"a development factor is 0 in {faulty_rows(zero, table.index)}; "
            "give factors to ultimate, which are 1 for a period that is fully developed"
        )
    return np.broadcast_to(1 / factors, (table.n_rows, n_layers))


def _skipped_layer_notices(losses: Floats, tower: Tower, index: pd.Index) -> list[str]:
    """Tell of a loss that missed a layer on its way up, which suggests columns out of order."""
    labels = layer_labels(len(tower.means))
    for low, high in np.argwhere(tower.retentions[:, None] < tower.retentions):
        if (skipped := (losses[:, high] > 0) & (losses[:, low] == 0)).any():
            return [
                f"y has a loss to {labels[high]} but none to {labels[low]}, which attaches lower, "
                f"in {faulty_rows(skipped, index)}; check that its columns are in the order of "
                "retentions, and are before any aggregate deductible"
            ]
    return []
