"""How a two-part model allows for time on risk and for over-sampled claims."""

from dataclasses import dataclass

import numpy as np

from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._solver.links import Link
from actml._solver.part_year import PartYearLink, part_year_chance
from actml._types import Floats


@dataclass(frozen=True)
class PartYear:
    """An exposure column, the form in which it enters, and the odds of sampling a claim."""

    column: str | None
    form: str
    sampling_odds: float = 1.0

    def link(self, plain: Link) -> Link:
        """Return the link that fitting uses."""
        return PartYearLink(plain.name, plain, self.form, self.sampling_odds)

    def durations(self, table: Table) -> Floats:
        """Return each row's time on risk."""
        if self.column is None:
            return np.ones(table.n_rows)
        years = table.numbers(self.column, "exposure", signed=False)
        if self.form == "uniform" and (long := years > 1).any():
            raise ValueError(
                f"exposure column {self.column!r} is above 1 in {faulty_rows(long, table.index)}, "
                "where part_year='uniform' could give a probability above 1; cap it, or use "
                "'constant_hazard' or 'balducci'"
            )
        return years

    def chance(self, full_year: Floats, table: Table) -> Floats:
        """Return the chance of a claim in each row's own time on risk."""
        years = self.durations(table)
        with np.errstate(invalid="ignore"):
            return np.where(years > 0, part_year_chance(self.form, full_year, years), 0)
