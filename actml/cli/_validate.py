"""The steps of ``actml validate``."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from actml._design.observations import read_observations
from actml._design.table import Table
from actml.cli._split import Split
from actml.cli._terminal import Run
from actml.estimators import GLM, FrequencySeverity, GLMMCredibility, TweedieGLM
from actml.exceptions import DataWarning
from actml.io._read import read_policies
from actml.report import HoldoutReport, holdout_report
from actml.report._wording import amount, decimal


@dataclass(frozen=True)
class Columns:
    """The part that each column of the file plays."""

    target: str
    features: list[str]
    categorical: list[str]
    exposure: str | None
    premium: str | None
    cluster: str | None
    count: str | None
    group: str | None

    @classmethod
    def from_flags(cls, target: str, features: str, categorical: str, *others: str | None) -> Self:
        """Read the lists of names. A categorical column is a feature, listed there or not."""
        codes = _names(categorical)
        names = list(dict.fromkeys(_names(features) + codes))
        if not names:
            raise ValueError("--features names no column; give a list such as area,age")
        if target in names:
            raise ValueError(f"the target {target!r} cannot be a feature too; take it off the list")
        columns = cls(target, names, codes, *others)
        if columns.count in names:
            raise ValueError(
                f"the count {columns.count!r} cannot be a feature too; take it off the list"
            )
        return columns


def parse_power(text: str) -> float | str:
    """Read --power."""
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"--power must be a number such as 1.5, or auto, not {text!r}") from None


def run_validation(
    run: Run, file: Path, columns: Columns, power: float | str, split: Split
) -> None:
    """Read, split, fit, measure and report."""
    run.step(f"Reading {file.name}")
    numbers = [
        name for name in (columns.target, columns.exposure, columns.premium, columns.count) if name
    ]
    labels = [
        name for name in (columns.cluster, columns.group) if name and name not in columns.features
    ]
    others = columns.features + ([] if split.column is None else [split.column])
    with warnings.catch_warnings(record=True) as about_file:
        warnings.simplefilter("always", DataWarning)
        codes = columns.categorical + labels
        policies = read_policies(file, numbers=numbers, codes=codes, others=others)
    # Check the whole file, so that an error counts every faulty row and not one side's.
    table = Table(policies)
    losses = table.numbers(columns.target, "target", signed=power == 0 or power == 1)
    read_observations(table, losses, columns.exposure, None, None)
    held = split.choose(policies, columns.cluster)
    train, test = policies[~held], policies[held]

    models = _models(columns, power)
    for name, model in models.items():
        run.step(f"Fitting {name} to {len(train):,} rows")
        model.fit(train, train[columns.target])

    run.step(f"Measuring {len(test):,} holdout rows")
    how = f"{models['tweedie'].power_:.4g} ({'estimated' if power == 'auto' else 'fixed'})"
    report = holdout_report(
        models,
        test,
        test[columns.target],
        premium=columns.premium,
        cluster=columns.cluster,
        title=f"Holdout report: {file.name}",
        description=(f"A Tweedie GLM of {columns.target}, with power {how}. {split.describe()}"),
    )
    report.rows["train"] = len(train)
    report.warnings[:0] = [f"{w.message}." for w in about_file if w.category is DataWarning]
    run.deliver(report, score_rows(report))


def _models(columns: Columns, power: float | str) -> dict[str, Any]:
    """Return the plain Tweedie model, and the challengers that the flags ask for."""
    shared: dict[str, Any] = {
        "features": columns.features,
        "categorical": columns.categorical,
        "exposure": columns.exposure,
    }
    models: dict[str, Any] = {"tweedie": TweedieGLM(power, cluster=columns.cluster, **shared)}
    if columns.count is not None:
        halves = (GLM(family, cluster=columns.cluster) for family in ("poisson", "gamma"))
        models["frequency_severity"] = FrequencySeverity(*halves, count=columns.count, **shared)
    if columns.group is not None:
        for role in ("features", "categorical"):
            shared[role] = [name for name in shared[role] if name != columns.group]
        models["credibility"] = GLMMCredibility(
            [columns.group], power=power, balance=True, **shared
        )
    return models


def score_rows(report: HoldoutReport) -> list[list[str]]:
    """Return the terminal's table of a holdout report."""
    rows = [["Model", "Gini", "Std error", "Actual", "Expected", "A/E"]]
    for name, score in report.scores.iterrows():
        gini = decimal(score["gini"], 6), decimal(score["gini_std_error"], 4)
        level = amount(score["actual"]), amount(score["expected"]), decimal(score["ratio"], 2)
        rows.append([name, *gini, *level])
    return rows


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
