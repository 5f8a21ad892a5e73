"""The holdout as arrays: losses, base, exposure and every model's predictions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import as_column, read_numbers
from actml._design.messages import listing
from actml._design.observations import has_columns, read_targets, read_total, read_weights
from actml._design.table import Table
from actml._types import Column, Floats
from actml.metrics._estimators import exposure_of, predict_observed, unwrap
from actml.report._models import columns_for, is_model, predict_noting

PREMIUM, FLAT_RATE = "premium", "flat rate"


@dataclass(frozen=True)
class Peril:
    """One peril's losses, its own exposure, and the predictions of the models that have it."""

    y: Floats
    base: pd.Series | None
    predictions: dict[str, Floats]


@dataclass(frozen=True)
class Holdout:
    """Everything that the metrics need.

    Series carry the rows' labels, for error messages. Premiums and predictions keep their own
    precision, by which ties are judged.
    """

    table: Table
    y: Floats
    weight: Floats
    exposure: pd.Series
    has_exposure: bool
    base: pd.Series
    base_name: str
    cluster: pd.Series | None
    predictions: dict[str, Floats]
    prediction_warnings: dict[str, list[str]]
    perils: dict[str, Peril]


def read_holdout(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    columns: Mapping[str, Column | None],
    sample_weight: Any,
) -> Holdout:
    """Check the rows and predict them. `columns` names the premium, exposure and cluster."""
    table = Table(X)
    actual, weight = read_total(y, table.n_rows), read_weights(sample_weight, table.n_rows)
    outputs, raised = {}, {}
    for name, model in models.items():
        if name in (PREMIUM, FLAT_RATE):
            raise ValueError(f"the report calls its base {name!r}; give the model another name")
        outputs[name], raised[name] = predict_noting(model, X, predict_observed)

    def own_exposure(peril: str | None = None) -> pd.Series | None:
        if columns["exposure"] is not None:
            return table.amounts(columns["exposure"], "exposure")
        found = (exposure_of(m, columns_for(m, X), peril) for m in models.values() if is_model(m))
        return next((each.set_axis(table.index) for each in found if each is not None), None)

    perils = {}
    if has_columns(y):
        losses = read_targets(y, table.n_rows)
        split = {name: _by_peril(models[name], out, list(losses)) for name, out in outputs.items()}
        for peril, loss in losses.items():
            predicted = {name: each[peril] for name, each in split.items() if peril in each}
            perils[peril] = Peril(loss, own_exposure(peril), predicted)

    exposure, premium, cluster = own_exposure(), columns["premium"], columns["cluster"]
    size = pd.Series(1.0, table.index) if exposure is None else exposure
    return Holdout(
        table=table,
        y=actual,
        weight=weight,
        exposure=size,
        has_exposure=exposure is not None or sample_weight is not None,
        base=size if premium is None else table.amounts(premium, "premium"),
        base_name=FLAT_RATE if premium is None else PREMIUM,
        cluster=None if cluster is None else table.column(cluster, "cluster"),
        predictions={name: _total(name, output, weight) for name, output in outputs.items()},
        prediction_warnings=raised,
        perils=perils,
    )


def _total(name: str, output: Any, weight: Floats) -> Floats:
    what = f"the prediction of {name!r}"
    column = as_column(
        read_total(output, len(weight)) if has_columns(output) else output, what, len(weight)
    )
    total = read_numbers(column, what)
    if not np.sum(weight * total) > 0:
        raise ValueError(f"{what} does not add up to a positive amount; check that model")
    return column.to_numpy() if column.dtype == np.float32 else total


def _by_peril(model: Any, output: Any, perils: list[str]) -> dict[str, Floats]:
    """Name a prediction's columns: by the model, by themselves, or else as those of y."""
    if not has_columns(output):
        return {}
    table = Table(output)
    columns = [table.numbers(name, "prediction") for name in table.names]
    inner = unwrap(model)[0] if is_model(model) else None
    names = getattr(inner, "perils_", table.names if table.has_names else perils)
    if set(names) != set(perils) and perils == [f"x{j}" for j in range(len(names))]:
        names = perils
    if set(names) != set(perils) or len(columns) != len(perils):
        raise ValueError(
            f"y has the perils {listing(perils)}, unlike one of the models; make them agree"
        )
    return dict(zip(names, columns, strict=True))
