"""Write a tariff as one CSV file that a spreadsheet can open without running anything."""

import csv
import io
from typing import Any

import pandas as pd

from actml.io._tariff.listing import Listing

# A spreadsheet takes the first four, and in some locales their full-width forms, for a formula.
FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def write_csv(listing: Listing) -> bytes:
    """Return the tables' rows, then the closed factors, then the formulas."""
    *defined, (last, premium) = listing.formulas.items()
    rows = [
        *listing.rows.to_dict("records"),
        *({"kind": "closed", "part": part, "factor_1": name} for part, name in listing.closed),
        *({"kind": "formula", "name": name, "formula": text} for name, text in defined),
        {"kind": "premium", "name": last, "formula": premium},
    ]
    stream, columns = io.StringIO(), [*listing.rows.columns, "name", "formula"]
    # With all text in quotes, a semicolon within a level starts no cell in any locale.
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return stream.getvalue().encode()


def _cell(value: Any) -> Any:
    """Put an apostrophe before text that could run, or that would be misread without one."""
    if not isinstance(value, str):
        return "" if pd.isna(value) else value
    is_plain = value and not value[0].isspace() and not value.startswith((*FORMULA_SIGNS, "'"))
    return value if is_plain else f"'{value}"
