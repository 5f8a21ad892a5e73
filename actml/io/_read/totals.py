"""Find totals by their arithmetic, whatever they say."""

from itertools import pairwise

import numpy as np
import pandas as pd

from actml._types import Floats
from actml.io._read.footer import refuse_footer, refuse_subtotal
from actml.io._read.source import Source

# How many rows must add up before that is no chance: of those that say 'total', or have a gap.
_FEWEST = {"total": 1, "blank": 2}
_LEAST_SHARE = 0.75
_MOST_COPIES = 5  # of a table's total, as a ROLLUP of five columns adds


class RunningTotals:
    """The sums of a file's numeric columns. Nobody types a total into Parquet, so it is exempt."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._is_exempt = source.header_row is None or source.options.footer_rows == 0
        self._names: list[str] = []
        self._n_rows, self._ends_with_gap = 0, False
        # By some numbers of rows: over that many, each column's sum and its count of amounts.
        self._running: dict[int, Floats] = {}

    @np.errstate(all="ignore")  # of a cell that holds infinity
    def add(self, rows: pd.DataFrame) -> None:
        """Take the next rows."""
        if self._is_exempt:
            return
        start, end = self._n_rows, self._n_rows + len(rows)
        if start == 0:
            self._names = list(rows.iloc[:0].select_dtypes("number"))
            self._running[0] = np.zeros((2, len(self._names)))
        apart = [row for found in self._source.rows_apart.values() for row in found]
        cuts = {row + side for row in [*apart, end - 1] for side in (0, 1)}
        starts = np.array(sorted({start, *(cut for cut in cuts if start < cut < end)}))
        sums = np.zeros((len(starts), 2, len(self._names)))
        for j, name in enumerate(self._names):
            values = rows[name].to_numpy(float, na_value=0)
            sums[:, 0, j] = np.add.reduceat(values, starts - start)
            sums[:, 1, j] = np.add.reduceat(values != 0, starts - start)
        running = self._running[start] + sums.cumsum(axis=0)
        self._running |= dict(zip([*starts[1:].tolist(), end], running, strict=True))
        self._n_rows, self._ends_with_gap = end, rows.iloc[-1:].isna().any(axis=None)

    @np.errstate(all="ignore")
    def check(self) -> None:
        """Refuse rows that add up others, unless that could well be chance."""
        if not self._names:
            return
        source, last = self._source, self._n_rows - 1
        evidence, counts = self._adds_up(last, 0, last)
        adds_up = (evidence > 0) & (counts > 2)
        if adds_up.any() and (self._ends_with_gap or (counts + 1)[adds_up].sum() > 10):
            sign = f"its {self._names[adds_up.argmax()]!r} is the sum of the rows above"
            refuse_footer(sign, self._n_rows, source.path, source.options)
        for (sign, _), rows in source.rows_apart.items():
            if rows:
                self._check_groups(rows, _FEWEST[sign])
                self._check_together(rows)

    def _check_groups(self, rows: list[int], fewest: int) -> None:
        """Refuse rows that stand apart, if most are the sum of the group above, or below, them."""
        groups = [(above + 1, below) for above, below in pairwise([-1, *rows, self._n_rows])]
        for side, own in ("above", groups[:-1]), ("below", groups[1:]):
            tests = [self._adds_up(row, *group) for row, group in zip(rows, own, strict=True)]
            evidence, counts = map(np.array, zip(*tests, strict=True))
            telling = counts > 1  # a lone amount may well recur
            is_usual = ((evidence > 0) & telling).sum(axis=0) >= _LEAST_SHARE * telling.sum(axis=0)
            if (found := is_usual & ((evidence * telling).sum(axis=0) >= fewest)).any():
                j = found.argmax()
                sign = f"its {self._names[j]!r} is the sum of the rows {side}"
                row = rows[(evidence[:, j] > 0).argmax()] + 1
                refuse_subtotal(sign, row, self._source.path, self._source.options)

    def _check_together(self, rows: list[int]) -> None:
        """Refuse large rows that together repeat the other rows' sum, wherever they stand.

        Each level of subtotals adds the table's total once more, so one of the two sums is a whole
        multiple of the other. A round sum, as of limits or counts, could be that by chance.
        """
        apart = np.sum([self._running[row + 1] - self._running[row] for row in rows], axis=0)
        (own, n_own), (rest, n_rest) = apart, self._running[self._n_rows] - apart
        copies = np.maximum(own / rest, rest / own)
        is_whole = (np.abs(copies / copies.round() - 1) < 1e-5) & (copies.round() <= _MOST_COPIES)
        are_large = (own / rest > 1.5 * n_own / n_rest) & (n_rest > 3)
        is_round = np.isclose(own, [float(f"{x:.3g}") for x in own], rtol=1e-9) | (own % 50 == 0)
        if (found := is_whole & are_large & ~is_round).any():
            sign = f"such rows repeat the sum of the others' {self._names[found.argmax()]!r}"
            refuse_subtotal(sign, rows[0] + 1, self._source.path, self._source.options)

    def _adds_up(self, row: int, start: int, stop: int) -> tuple[Floats, Floats]:
        """By column, weigh the evidence that a row is the sum of others, and count their amounts.

        It is 1 if the sum agrees, but a half if that is as easily done as 1 + 1 = 2.
        """
        own = (self._running[row + 1] - self._running[row])[0]
        sums, counts = self._running[stop] - self._running[start]
        agrees = np.abs(sums - own) < 1e-3 * np.abs(own)
        return agrees * np.where((np.abs(own) < 10) & (own % 1 == 0), 0.5, 1), counts
