"""How a two-part model allows for time on risk and for over-sampled claims."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._solver.links import Link
from actml._types import Floats

FORMS = ("balducci", "uniform", "constant_hazard")


@dataclass(frozen=True)
class PartYearLink(Link):
    """A link for the full-year chance q, seen through a row's duration and the sampling.

    Until `over` gives it durations it is the plain link, which is what prediction wants.
    """

    plain: Link
    form: str
    sampling_odds: float  # how many times likelier a row with a claim was to be sampled
    duration: Floats | None = None

    def __call__(self, mean: Any) -> Any:
        """Return the linear predictor of a sampled chance, as if every row lasted a year."""
        return self.plain(_scale_odds(mean, 1 / self.sampling_odds)[0])

    def over(self, duration: Floats | None) -> Link:
        """Return the link for rows that last so long."""
        return replace(self, duration=duration)

    def mean(self, eta: Floats) -> Floats:
        """Return the chance that a sampled row has a claim."""
        return self.plain.mean(eta) if self.duration is None else self.slopes(eta)[0]

    def slopes(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return that chance and its derivatives, by the chain rule."""
        mean, slope, curvature = self.plain.slopes(eta)
        if self.duration is None:
            return mean, slope, curvature
        for change, by in ((_FORMS[self.form], self.duration), (_scale_odds, self.sampling_odds)):
            mean, first, second = change(mean, by)
            slope, curvature = first * slope, second * slope**2 + first * curvature
        return np.minimum(mean, 1 - 2e-16), slope, curvature


def _scale_odds(q: Floats, factor: Any) -> tuple[Floats, Floats, Floats]:
    """Multiply the odds. Balducci's E q / (1 - (1 - E) q) is this, and so is over-sampling."""
    total = 1 - q + factor * q
    return factor * q / total, factor / total**2, 2 * factor * (1 - factor) / total**3


def _uniform(q: Floats, duration: Any) -> tuple[Floats, Floats, Floats]:
    return duration * q, duration, 0 * q


def _constant_hazard(q: Floats, duration: Any) -> tuple[Floats, Floats, Floats]:
    q = np.minimum(q, 1 - 2e-16)
    log_none = duration * np.log1p(-q)
    first = duration * np.exp(log_none) / (1 - q)
    return -np.expm1(log_none), first, first * (1 - duration) / (1 - q)


_FORMS = {"balducci": _scale_odds, "uniform": _uniform, "constant_hazard": _constant_hazard}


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
            return np.where(years > 0, _FORMS[self.form](full_year, years)[0], 0)
