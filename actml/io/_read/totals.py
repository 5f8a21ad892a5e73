"""Find a totals row that has no label."""

import pandas as pd

from actml.io._read.footer import refuse_footer
from actml.io._read.source import Source


class RunningTotals:
    """The sums of a file's numeric columns. Nobody types a total into Parquet, so it is exempt."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._sums = self._counts = pd.Series(dtype=float)
        self._n_rows = 0

    def add(self, rows: pd.DataFrame) -> None:
        """Take the next rows."""
        numbers = rows.select_dtypes("number")
        self._sums = self._sums.add(numbers.sum(), fill_value=0)
        self._counts = self._counts.add((numbers.abs() > 0).sum(), fill_value=0)
        self._last, self._n_rows = rows.iloc[-1:], self._n_rows + len(rows)

    def check(self) -> None:
        """Refuse a last row that adds up the others, unless that could well be chance."""
        source = self._source
        if source.header_row is None or source.options.footer_rows == 0 or self._sums.empty:
            return
        last = self._last[self._sums.index].iloc[0].astype(float)
        adds_up = ((self._sums - 2 * last).abs() < 1e-3 * last.abs()) & (self._counts > 3)
        has_gap = self._last.isna().any(axis=None)
        if adds_up.any() and (has_gap or self._counts[adds_up].sum() > 10):
            sign = f"its {adds_up.idxmax()!r} is the sum of the rows above"
            refuse_footer(sign, self._n_rows, source.path, source.options)
