"""Read one column as dates."""

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from actml._design.messages import faulty_rows

_ISO = r"\d{4}-\d{2}-\d{2}(?:[T ]\d{2}:\d{2}(?::\d{2}(?:\.\d+)?)? ?(?:Z|[-+]\d{2}(?::?\d{2})?)?)?"
_ZONE = r":\d{2}(?:\.\d+)? ?(?:Z|[-+]\d{2}(?::?\d{2})?)$"


def read_dates(column: pd.Series, what: str) -> pd.Series:
    """Take dates, or text with the year first: 01/02/2024 is of two different months."""
    if infer_dtype(column, skipna=True) == "datetime64" and column.dtype != object:
        return column
    codes, values = pd.factorize(column)
    text = pd.Series([str(value).strip() for value in values], dtype=object)
    has_zone, is_blank = text.str.contains(_ZONE).astype(bool), text == ""
    if has_zone.any() and not (has_zone | is_blank).all():
        raise ValueError(f"{what} has a time zone in some rows only; give it in all or in none")
    is_mixed = text[has_zone].str[-6:].nunique() > 1
    well_formed = text.where(text.str.fullmatch(_ISO).astype(bool))
    dates = pd.to_datetime(well_formed, format="ISO8601", errors="coerce", utc=is_mixed)
    if (bad := np.r_[dates.isna() & ~is_blank, False][codes]).any():
        raise ValueError(
            f"{what} must hold dates, but has values such as {text[codes[bad][0]]!r} in "
            f"{faulty_rows(bad, column.index)}; write them with the year first, as in 2024-03-31"
        )
    return dates.reindex(codes).set_axis(column.index)
