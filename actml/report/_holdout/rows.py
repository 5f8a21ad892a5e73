"""The holdout as arrays: losses, base, exposure and every model's predictions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import as_column, read_numbers
from actml._design.messages import check_choice, listing
from actml._design.observations import has_columns, read_targets, read_total, read_weights
from actml._design.table import Table
from actml._types import Column, Floats
from actml.metrics._estimators import exposure_of, exposures_named, predict_observed, unwrap
from actml.metrics._groups import ratio_by_group
from actml.report._models import is_model, predict_noting
from actml.report._wording import NOISE, quoted

PREMIUM, FLAT_RATE = "premium", "flat rate"


@dataclass(frozen=True)
class Peril:
    """One peril's losses, its own exposure, and the predictions of the models that have it."""

    y: Floats
    base: pd.Series | None
    predictions: dict[str, Floats]
    premium: pd.Series | None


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
    rates: list[str]  # the models whose predictions were multiplied by the exposure
    n_train: dict[str, int]  # for the models that say

    def level_noise(self, model: str) -> float:
        """Return the standard errors that chance can move a model's actual over expected.

        Its level was estimated too. On n like rows, that adds (holdout rows / n) of the variance.
        """
        return NOISE * np.sqrt(1 + len(self.y) / self.n_train.get(model, np.inf))

    def ratio(self, y: Floats, predicted: Floats) -> tuple[float, float]:
        """Return actual over expected with its standard error, a cluster counting as one row."""
        kept = self.weight > 0
        units = np.arange(kept.sum()) if self.cluster is None else self.cluster[kept].factorize()[0]
        actual, expected = (
            np.bincount(units, (self.weight * x)[kept]).astype(float) for x in (y, predicted)
        )
        ratio, std_error = ratio_by_group(np.zeros(len(actual), int), actual, expected)
        return ratio[0], std_error[0]


def called(price: str) -> str:
    """Name a model, the premium or the flat rate within a sentence."""
    return {PREMIUM: "the premium", FLAT_RATE: "a flat rate"}.get(price, quoted(price))


def read_holdout(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    columns: Mapping[str, Any],
    sample_weight: Any,
    rates: Iterable[str] | None,
) -> Holdout:
    """Check the rows and predict them. `columns` names the premium, exposure and cluster."""
    table = Table(X)
    table.check_row_order(y=y, sample_weight=sample_weight)
    actual, weight = read_total(y, table.n_rows), read_weights(sample_weight, table.n_rows)
    outputs, raised = {}, {}
    for name, model in models.items():
        if name in (PREMIUM, FLAT_RATE):
            raise ValueError(f"the report calls its base {name!r}; give the model another name")
        outputs[name], raised[name] = predict_noting(model, X, predict_observed)

    def own_exposure(peril: str | None = None) -> pd.Series | None:
        return find_exposure(models, X, table, columns["exposure"], peril)

    exposure, premium, cluster = own_exposure(), columns["premium"], columns["cluster"]
    size = pd.Series(1.0, table.index) if exposure is None else exposure
    per_unit = _read_rates(rates, models, has_exposure=exposure is not None)

    def as_totals(name: str, predicted: Floats) -> Floats:
        return predicted * size.to_numpy(float) if name in per_unit else predicted

    perils, losses = {}, read_targets(y, table.n_rows) if has_columns(y) else {}
    premiums = _peril_premiums(table, premium, list(losses))
    if losses:
        split = {name: _by_peril(models[name], out, list(losses)) for name, out in outputs.items()}
        for peril, loss in losses.items():
            predicted = {n: as_totals(n, each[peril]) for n, each in split.items() if peril in each}
            perils[peril] = Peril(loss, own_exposure(peril), predicted, premiums.get(peril))

    return Holdout(
        table=table,
        y=actual,
        weight=weight,
        exposure=size,
        has_exposure=exposure is not None or sample_weight is not None,
        base=size if premium is None else total_premium(table, premium),
        base_name=FLAT_RATE if premium is None else PREMIUM,
        cluster=None if cluster is None else table.column(cluster, "cluster"),
        predictions={name: as_totals(name, _total(name, x, weight)) for name, x in outputs.items()},
        prediction_warnings=raised,
        perils=perils,
        rates=per_unit,
        n_train={n: x for n, m in models.items() if (x := getattr(unwrap(m)[0], "n_rows_", None))},
    )


def find_exposure(
    models: Mapping[str, Any], X: Any, table: Table, column: Column | None, peril: str | None = None
) -> pd.Series | None:
    """Return the named exposure, or else that of the first model that has one."""
    if column is not None:
        return table.amounts(column, "exposure")
    found = (exposure_of(m, X, peril) for m in models.values() if is_model(m))
    return next((each.set_axis(table.index) for each in found if each is not None), None)


def total_premium(table: Table, premium: Column | Mapping[str, Column]) -> pd.Series:
    """Return the premium, or the sum of the perils'."""
    columns = premium.values() if isinstance(premium, Mapping) else [premium]
    first, *rest = (table.amounts(column, "premium") for column in columns)
    return sum((each.to_numpy() for each in rest), first)


def _peril_premiums(table: Table, premium: Any, perils: list[str]) -> dict[str, pd.Series]:
    if not isinstance(premium, Mapping):
        return {}
    if not perils:
        raise ValueError("premium is by peril, but y is not; give y a column for each peril")
    if set(map(str, premium)) != set(perils):
        raise ValueError(
            f"premium has the perils {listing(premium)}, but y has {listing(perils)}; name a "
            "column for each peril of y, or one for the whole premium"
        )
    if len({table.resolve(column, "premium") for column in premium.values()}) < len(perils):
        raise ValueError("two perils have one premium column, which would count twice; split it")
    return {str(peril): table.amounts(column, "premium") for peril, column in premium.items()}


def _read_rates(
    rates: Iterable[str] | None, models: Mapping[str, Any], has_exposure: bool
) -> list[str]:
    if not isinstance(rates, Iterable | None):
        raise ValueError(f"rates must list the names of the models of rates, not {rates!r}")
    names = [rates] if isinstance(rates, str) else list(() if rates is None else rates)
    for name in names:
        check_choice("rates", name, models)
        if is_model(models[name]) and exposures_named(unwrap(models[name])[0]):
            raise ValueError(
                f"{name!r} has an exposure, so it predicts totals already; take it out of rates"
            )
    if names and not has_exposure:
        raise ValueError(
            "rates are multiplied by the exposure, but there is none; name its column in exposure "
            "or, if y is a rate too, leave rates out"
        )
    return names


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
