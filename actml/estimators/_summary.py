"""A fitted model as one page of text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

_WIDTH, _MOST_ROWS = 96, 30


class _Page(str):
    """Text that shows as itself at a prompt or in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def page(
    title: str,
    facts: Mapping[str, str],
    tables: Sequence[str],
    warnings: Sequence[str],
    *notes: str,
) -> str:
    """Lay out a model's facts, its tables as text, and what qualifies them."""
    lines = [
        textwrap.fill(f"{name:<17}{value}", _WIDTH, subsequent_indent=" " * 17)
        for name, value in facts.items()
    ]
    remarks = [textwrap.fill(x, _WIDTH) for x in (*(f"Warning: {w}." for w in warnings), *notes)]
    return _Page("\n\n".join([title, "\n".join(lines), *tables, *remarks]))


def coefficients_text(table: pd.DataFrame) -> str:
    """Write a table like `GLM.coef_table`."""
    table = table.rename(columns={"lower": "2.5%", "upper": "97.5%"})
    if not table["note"].any():
        table = table.drop(columns="note")
    formats = {
        "statistic": "{:.2f}".format,
        "p_value": lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}",
    }
    return table.to_string(
        float_format="{:#.4g}".format, formatters=formats, na_rep="", col_space=9
    )


def table_text(table: pd.DataFrame, **options: Any) -> str:
    """Write any other table, or the two ends of a long one."""
    return table.to_string(float_format=number_text, na_rep="", max_rows=_MOST_ROWS, **options)


def number_text(value: float) -> str:
    """Write a number to about five figures, without an exponent where it is large."""
    return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.5g}"
