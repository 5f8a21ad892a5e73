"""Closed claims by cell, and the operational times that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from actml._design.table import Table
from actml._types import Floats, Mask
from actml.triangles._cells import Calendar, Cells
from actml.triangles._convert import running_total


@dataclass(frozen=True)
class Settlements:
    """The claim counts of a triangle with no holes."""

    cells: Cells
    closed: Floats  # within the period
    ultimate: Floats
    still_open: Floats | None  # at its end; None if only the ultimate number is known

    @classmethod
    def read(cls, table: Table, calendar: Calendar, columns: dict[str, str]) -> Self:
        """Read the counts, by their roles."""
        counts = {role: table.numbers(name, role, signed=False) for role, name in columns.items()}
        cells = calendar.place(table)
        cells.refuse_duplicates()
        what = f"ultimate_claims column {columns['ultimate_claims']!r}"
        cells.refuse_variation(counts["ultimate_claims"], what)
        if (empty := counts["ultimate_claims"] == 0).any():
            raise ValueError(f"{what} is 0 in {cells.name(empty)}; drop origins with no claims")
        return cls(cells, counts["closed"], counts["ultimate_claims"], counts.get("open_claims"))

    def after(self, history: Self) -> Self:
        """Return these cells, followed by those of an earlier triangle that they lack."""
        lacking = ~np.isin(history.cells.keys, self.cells.keys)

        def join(new: Floats, earlier: Floats) -> Floats:
            return np.r_[new, earlier[lacking]]

        still_open = None
        if self.still_open is not None and history.still_open is not None:
            still_open = join(self.still_open, history.still_open)
        return type(self)(
            self.cells.extend(history.cells.take(lacking)),
            join(self.closed, history.closed),
            join(self.ultimate, history.ultimate),
            still_open,
        )

    def check(self) -> None:
        """Refuse counts from which no operational time follows."""
        self.cells.refuse_gaps("operational time needs the claims closed in")
        if (excess := self.closed_to_date > self.ultimate * (1 + 1e-9)).any():
            raise ValueError(
                f"more claims have closed than the ultimate number in {self.cells.name(excess)}; "
                "give the claims closed within each period, not to date, or raise the ultimate"
            )

    @property
    def closed_to_date(self) -> Floats:
        """The claims closed by the end of each cell's period."""
        return running_total(self.cells, self.closed)

    @property
    def active(self) -> Mask:
        """The cells in which a claim closed, which alone have an average payment."""
        return self.closed > 0

    @property
    def operational_time(self) -> Floats:
        """The share of its origin's claims that had closed, half-way through each cell's."""
        return (self.closed_to_date - self.closed / 2) / self.ultimate

    @property
    def open_ratio(self) -> Floats:
        """The mean number of claims open in each period, for each claim that closed in it."""
        if self.still_open is None:
            mean_open = self.ultimate * (1 - self.operational_time)
        else:
            previous = self.cells.previous()
            opening = np.where(previous >= 0, self.still_open[previous], 0)
            mean_open = (opening + self.still_open) / 2
        return mean_open / np.where(self.active, self.closed, np.inf)
