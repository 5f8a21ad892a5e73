"""Write a reserve report as a workbook: its findings, and a sheet for each table."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from openpyxl import Workbook

import actml
from actml._design.columns import level_label
from actml.io._tariff.workbook import add_sheet, append_wrapped, cell, header
from actml.report._reserve.methods import METHODS, RANGES

if TYPE_CHECKING:
    from actml.report._reserve.report import ReserveReport

_RATIO = "0.0000"
_RESERVES = {
    "latest": "Latest",
    "ultimate": "Ultimate",
    "reserve": "Reserve",
    "lower": "Calibrated 5%",
    "upper": "Calibrated 95%",
    "mack_lower": "Mack 5%",
    "mack_upper": "Mack 95%",
    "bootstrap_lower": "Bootstrap 5%",
    "bootstrap_upper": "Bootstrap 95%",
    "rmse": "Mack's error",
}
_FACTORS = {
    "link_ratio": "Factor",
    "to_ultimate": "To ultimate",
    "std_error": "Standard error",
    "sigma": "Mack's sigma",
    "n_ratios": "Ratios used",
    "source": "Source",
}
_OUTLIERS = {"link_ratio": "Ratio", "others": "The others", "effect": "Reserve's change without it"}
_DIAGONALS = {"n_ratios": "Ratios", "n_above": "Above average", "mean_residual": "Mean residual"}
_SHIFT = {"latest": "Latest", "before": "Plain", "after": "Restated"}


def write_workbook(report: "ReserveReport") -> bytes:
    """Return the file. Its cells hold values, and none holds a spreadsheet formula."""
    book = Workbook(write_only=True)
    book.properties.creator = f"actml {actml.__version__}"
    _write_findings(add_sheet(book, "Findings", [22, 100]), report)
    money = "#,##0" + ("." + "0" * report._places).rstrip(".")
    methods, triangles = {name: METHODS[name] for name in report.methods}, report.triangles
    residuals = report.residuals.get("chain_ladder", pd.DataFrame())
    by_start = "By the age at which the link starts."
    sheets: list[tuple[str, str, pd.DataFrame, Mapping[str, str] | None, str]] = [
        ("Reserves", "The ranges do not add up.", report.reserves, _RESERVES, money),
        ("Quantiles", "Of the total reserve.", report.quantiles, RANGES, money),
        ("Factors", f"{by_start} The last is the tail.", report.development, _FACTORS, _RATIO),
        ("Methods", "Each method's reserve.", report.methods, methods, money),
        ("Triangle", "Cumulative, by age.", triangles["actual"], None, money),
        ("Link ratios", by_start, triangles["link_ratios"], None, _RATIO),
        ("Residuals", "Of the link into each cell.", residuals, None, "0.00"),
        ("Outliers", by_start, report.outliers, _OUTLIERS, _RATIO),
        ("Diagonals", "Numbered from the oldest.", report.diagonals, _DIAGONALS, "0.00"),
    ]
    if report.statistics.get("refusal") is None:
        basis = f"Ultimates by {report.statistics['average']} averages of all ratios, with no tail."
        sheets.append(("Shift", basis, report.ultimates, _SHIFT, money))
        sheets.append(("Restated", "Cumulative, by age.", triangles["restated"], None, money))
    for name, note, table, headings, number_format in sheets:
        if len(table.columns):
            shown = table if headings is None else table[list(headings)].rename(columns=headings)
            _write_table(book, name, note, shown, number_format)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _write_findings(sheet: Any, report: "ReserveReport") -> None:
    rows = [[cell(sheet, report.title, "title")], [cell(sheet, report.description, "soft")], []]
    lines = [("Verdict" * (j == 0), text) for j, text in enumerate(report.verdict)]
    lines += [(f"Warning {j + 1}", text) for j, text in enumerate(report.warnings)]
    lines += [(METHODS[name], text) for name, text in report.method_notes.items()]
    rows += [[cell(sheet, text, "wrapped") for text in line] for line in lines]
    append_wrapped(sheet, rows)


def _write_table(book: Any, name: str, note: str, table: pd.DataFrame, number_format: str) -> None:
    depth = table.index.nlevels
    names = [*map(str, table.index.names), *map(level_label, table.columns)]
    longest = len(
        f"{np.nan_to_num(np.abs(table.select_dtypes(float)), posinf=0).max(initial=0):,.0f}"
    )
    widths = [max(len(text) + 2, longest + 6, 11) for text in names]
    sheet = add_sheet(book, name, [max(widths[0], 16), *widths[1:]])
    sheet.freeze_panes, sheet.print_title_rows = "B5", "4:4"
    sheet.page_setup.orientation = "landscape"
    for row in ([cell(sheet, name, "title")], [cell(sheet, note, "soft")], []):
        sheet.append(row)
    is_words = [not pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]
    names[depth:] = [
        "  " * words + name for name, words in zip(names[depth:], is_words, strict=True)
    ]
    sheet.append(header(sheet, names, [depth + j for j, x in enumerate(is_words) if not x]))
    for key, *values in table.replace([np.inf, -np.inf], np.nan).itertuples():
        labels = [cell(sheet, level_label(x)) for x in (key if depth > 1 else [key])]
        figures = [cell(sheet, x, "note" if isinstance(x, str) else "plain") for x in values]
        for made, value in zip(figures, values, strict=True):
            if made is not None and isinstance(value, float):
                made.number_format = number_format
        sheet.append(labels + figures)
