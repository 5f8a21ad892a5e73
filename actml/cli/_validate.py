"""The steps of ``actml validate``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from actml._design.messages import suggestion
from actml.cli._policies import Columns, PolicyReader, Split, formula_columns
from actml.cli._terminal import Run, data_warnings
from actml.estimators import GLM, FrequencySeverity, GLMMCredibility, TweedieGLM
from actml.io import save
from actml.io._read.options import ReadOptions
from actml.io._read.table import open_source
from actml.report import HoldoutReport, holdout_report
from actml.report._wording import amount, decimal, five_figures

Models = dict[str, Any]

_CHALLENGER_FLAGS = {"frequency_severity": "--count", "credibility": "--group"}


def choose_saved(path: Path | None, name: str | None, models: Models) -> str:
    """Return the name of the model for --save."""
    if name is None:
        return "tweedie"
    if path is None:
        raise ValueError("--save-model chooses the model for --save; add --save model.json")
    if name not in models:
        hint = suggestion(name, models)
        if name in _CHALLENGER_FLAGS:
            hint = f"add {_CHALLENGER_FLAGS[name]} to fit it"
        raise ValueError(f"--save-model {name} is not among the models; {hint}")
    return name


def run_validation(
    run: Run,
    file: Path,
    options: ReadOptions,
    columns: Columns,
    split: Split,
    models: Models,
    saved: str,
    on_cluster: bool,
) -> None:
    """Read, split, fit, measure and report."""
    run.step(f"Reading {file.name}")
    tweedie = models["tweedie"]
    reading = PolicyReader(columns, split, signed=tweedie.power in (0, 1))
    with data_warnings() as about_file:
        source = open_source(file, options, reading.names)
        if tweedie.formula is not None:
            read = formula_columns(tweedie.formula, source, columns) + columns.categorical
            reading = PolicyReader(replace(columns, features=read), split, reading.signed)
        divide = reading.divide_on_cluster if on_cluster else reading.divide
        train, test, n_train = divide(source)

    for name, model in models.items():
        run.step(f"Fitting {name} to {n_train:,} rows")
        model.fit(train, train[columns.target])

    run.step(f"Measuring {len(test):,} holdout rows")
    how = f"{tweedie.power_:.4g} ({'estimated' if tweedie.power == 'auto' else 'fixed'})"
    subject = f"A Tweedie GLM of {columns.target}, with"
    if len(models) > 1:
        subject = f"{len(models)} models of {columns.target}. The Tweedie GLM has"
    report = measure(
        models,
        test,
        columns,
        n_train,
        about_file,
        title=f"Holdout report: {file.name}",
        description=f"{subject} power {how}. {split.describe()}",
    )
    run.deliver(report, score_rows(report))
    if run.save is not None:
        save(models[saved], run.save)
        run.say(f"Saved {saved}, fitted to the {n_train:,} training rows, as {run.save}")


def measure(
    models: Models, test: Any, columns: Columns, n_train: int, notices: list[str], **page: Any
) -> HoldoutReport:
    """Return the report on a holdout, with what the reading warned of first."""
    report = holdout_report(
        models, test, test[columns.target], premium=columns.premium, cluster=columns.cluster, **page
    )
    report.rows["train"] = n_train
    report.warnings[:0] = notices
    return report


def choose_models(columns: Columns, power_flag: str, formula: str | None, **fitting: Any) -> Models:
    """Return the plain Tweedie model, and the challengers that the flags ask for."""
    power = parse_power(power_flag)
    fitting = {name: x for name, x in (fitting | {"formula": formula}).items() if x is not None}
    shared: dict[str, Any] = {
        "features": columns.features or None,
        "categorical": columns.categorical,
        "exposure": columns.exposure,
    }
    models: Models = {"tweedie": TweedieGLM(power, cluster=columns.cluster, **shared, **fitting)}
    if columns.count is not None:
        halves = (
            GLM(family, cluster=columns.cluster, **fitting) for family in ("poisson", "gamma")
        )
        models["frequency_severity"] = FrequencySeverity(*halves, count=columns.count, **shared)
    if columns.group is not None:
        for role in ("features", "categorical"):
            shared[role] = shared[role] and [x for x in shared[role] if x != columns.group]
        shared |= {name: fitting[name] for name in fitting.keys() & {"formula", "max_iter"}}
        models["credibility"] = GLMMCredibility(
            [columns.group], power=power, balance=True, **shared
        )
    return models


def score_rows(report: HoldoutReport) -> list[list[str]]:
    """Return the terminal's table of a holdout report."""
    rows = [["Model", "Deviance", "Gini", "Std error", "Expected", "A/E"]]
    deviance = report.deviance["deviance"].map(five_figures)
    for name, score in report.scores.iterrows():
        gini = decimal(score["gini"], 6), decimal(score["gini_std_error"], 4)
        level = amount(score["expected"]), decimal(score["ratio"], 2)
        rows.append([name, deviance[name], *gini, *level])
    rows += [[name, deviance[name], *[""] * 4] for name in deviance.index[len(report.scores) :]]
    return rows


def parse_power(text: str) -> float | str:
    """Read --power."""
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"--power must be a number such as 1.5, or auto, not {text!r}") from None
