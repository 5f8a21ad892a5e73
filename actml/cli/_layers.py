"""The steps of ``actml layers``."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import number
from actml.cli._remedies import for_command
from actml.cli._terminal import Run, data_warnings
from actml.distributions import Pareto
from actml.io._read.options import ReadOptions
from actml.io._read.table import open_source, read_columns
from actml.reinsurance import Layer
from actml.reinsurance._layer import parse_amount
from actml.report._layers.history import read_years
from actml.report._layers.report import LayerReport, layer_report
from actml.report._wording import amount, percent, rough

_AMOUNTS = "threshold", "subject_premium", "fit_above", "market_above"
_ALPHA_ERROR = 0.15  # as a share of alpha, as in Clark's example


class PremiumOptions(ReadOptions):
    """How to read the premium history, whose flags are the listing's with a prefix."""

    def name(self, option: str) -> str:
        """Return '--premiums-header-row'."""
        return super().name(f"premiums_{option}")


def quote_settings(layers: list[str], flags: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `layer_report` that the flags give."""
    settings = {name: value for name, value in flags.items() if value is not None}
    settings["layers"] = [Layer.parse(text) for text in layers]
    for name in settings.keys() & _AMOUNTS:
        settings[name] = parse_amount(f"--{name}", settings[name])
    if "years" in settings:
        if not (span := re.fullmatch(r"(\d{1,4})\s*-\s*(\d{1,4})", settings["years"].strip())):
            raise ValueError(f"--years must look like 2015-2024, not {settings['years']!r}")
        settings["years"] = int(span[1]), int(span[2])
    if any(name.startswith("market_") for name in settings):
        if not {"market_alpha", "market_claims", "market_above"} <= settings.keys():
            raise ValueError("a market needs --market-alpha, --market-claims and --market-above")
        alpha = number("--market-alpha", settings.pop("market_alpha"), "positive")
        error = settings.pop("market_alpha_error", _ALPHA_ERROR * alpha)
        variance = number("--market-alpha-error", error, "not negative") ** 2
        start = number("--market-above", settings.pop("market_above"), "positive")
        settings["market_curve"] = Pareto(alpha, start, variance)
    return settings


def run_quote(
    run: Run,
    listing: tuple[Path, ReadOptions],
    premiums: tuple[Path | None, ReadOptions],
    columns: dict[str, str | None],
    settings: dict[str, Any],
) -> None:
    """Read, quote and report."""
    (path, options), (history, history_options) = listing, premiums
    loss, year = columns["target"] or "loss", columns["year"] or "year"
    premium, development = columns["premium"] or "premium", columns["development"]
    if history is None and (
        columns["premium"] or history_options != PremiumOptions(are_flags=True)
    ):
        raise ValueError("--premium and the --premiums- flags need --premiums FILE")

    run.step(f"Reading {path.name}")
    with data_warnings() as notices:
        when = columns["date"] or year
        claims = _read(path, options, when, [loss], "--target, and --year or --date")
        if when != year:
            claims[year] = read_years(claims[when], f"the listing's column {when!r}")
        book = None
        if history is not None:
            numbers = [premium, *filter(None, [development])]
            book = _read(
                history, history_options, year, numbers, "--year, --premium and --development"
            )

    run.step(f"Quoting from {len(claims):,} losses")
    report = layer_report(
        *(claims, book),
        loss=loss,
        year=year,
        premium=premium,
        development=development,
        title=f"Quote for a tower: {path.name}",
        description=f"Losses from column {loss}"
        + (f", and premiums from {history.name}." if history else "."),
        **settings,
    )
    report.warnings += notices
    run.restate(report)
    report.quote["note"] = [for_command(note, "layers") for note in report.quote["note"]]
    facts = {str(name): [note] for name, note in report.quote["note"].items() if note}
    if rest := [line for line in report.verdict[1:] if line.split(": ")[0] not in facts]:
        facts["Basis"] = rest
    run.deliver(report, _rows(report), facts)


def _read(
    path: Path, options: ReadOptions, when: str, numbers: list[str], flags: str
) -> pd.DataFrame:
    source = open_source(path, options, [when, *numbers])
    source.require([when, *numbers], flags)
    return read_columns(source, [when, *numbers], numbers=numbers)


def _rows(report: LayerReport) -> list[list[str]]:
    rows = [["Layer", "Upfront", "90% range", "On line"]]
    for name, x in report.quote.iterrows():
        ends = x["upfront_premium_lower"], x["upfront_premium_upper"]
        span = " to ".join(map(rough, ends)) if np.isfinite(ends[1]) else ""
        premium = amount(x["upfront_premium"]) or "not quoted"
        rows.append([str(name), premium, span, percent(x["rate_on_line"])])
    return rows
