"""Claims seen through deductibles and limits: their likelihood, and their own distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._types import Column, Floats, Mask
from actml.distributions import Severity
from actml.distributions._severity import log_survival
from actml.distributions._tower import falls_short


@dataclass(frozen=True)
class ClaimListing:
    """Losses from the ground up. Each is seen only above its floor, and may be cut off."""

    amounts: Floats
    floors: Floats
    censored: Mask

    @classmethod
    def read(
        cls,
        table: Table,
        loss: Column | None,
        deductible: Column | None,
        limit: Column | None,
        threshold: float,
    ) -> Self:
        """Read and check a listing."""
        if loss is None and len(table.names) > 1:
            raise ValueError(f"X has {len(table.names)} columns; name the losses' with loss=")
        amounts = table.numbers(table.names[0] if loss is None else loss, "loss", signed=False)
        retained = np.zeros(table.n_rows)
        if deductible is not None:
            retained = table.numbers(deductible, "deductible", signed=False)
        tops = retained + (np.inf if limit is None else _read_limits(table, limit))
        faults = {
            "is 0": (amounts == 0, "drop the claims that closed without a loss"),
            "is below its deductible": (
                falls_short(amounts, retained),
                "give losses from the ground up, as the payment plus the deductible",
            ),
            f"is below the threshold of {threshold:,.10g}": (
                falls_short(np.minimum(amounts, tops), threshold),
                "drop those claims, or lower the threshold",
            ),
        }
        for fault, (rows, remedy) in faults.items():
            if rows.any():
                raise ValueError(f"the loss {fault} in {faulty_rows(rows, table.index)}; {remedy}")
        censored = amounts >= tops * (1 - 1e-9)
        floors = np.maximum(retained, threshold)
        return cls(np.maximum(np.where(censored, tops, amounts), floors), floors, censored)

    @cached_property
    def exact(self) -> Floats:
        """The losses that no limit cut off."""
        return self.amounts[~self.censored]

    @cached_property
    def _edges(self) -> tuple[Floats, Any]:
        """The distinct limits and floors, and how often each enters the likelihood."""
        tops = self.amounts[self.censored]
        points, which = np.unique(np.append(tops, self.floors), return_inverse=True)
        return points, np.bincount(which, np.repeat([1.0, -1.0], [len(tops), len(self.floors)]))

    def log_likelihood(self, curve: Severity) -> float:
        """Return the sum of log f(loss), or log S(top) at a limit, less that of log S(floor)."""
        points, counts = self._edges
        with np.errstate(all="ignore"):
            total = curve.logpdf(self.exact).sum() + counts @ log_survival(curve, points)
        return float(total) if np.isfinite(total) else -np.inf

    @cached_property
    def product_limit(self) -> tuple[float, Floats, Floats]:
        """A floor, the distinct losses from there up, and Kaplan and Meier's survival at each.

        The floor is the lowest, unless all the claims seen from there end below the next floor.
        Nothing links those to the rest, so the curve then starts after that gap.
        """
        sizes, ended = np.unique(self.exact, return_counts=True)
        floors = np.sort(self.floors)
        entered = np.searchsorted(floors, sizes, side="right")
        at_risk = entered - np.searchsorted(np.sort(self.amounts), sizes)
        gaps = np.flatnonzero((ended == at_risk)[:-1])
        first, floor = (gaps[-1] + 1, floors[entered[gaps[-1]]]) if len(gaps) else (0, floors[0])
        return float(floor), sizes[first:], np.cumprod(1 - (ended / at_risk)[first:])

    def distances(self, curve: Severity) -> tuple[float, float]:
        """Return the Kolmogorov-Smirnov and Anderson-Darling distances from `product_limit`."""
        # KS = sup |Sn - S|, and AD = n * integral of (Sn - S)^2 / (S (1 - S)) dF, which has a
        # closed form on each step of the Kaplan-Meier curve Sn.
        floor, sizes, survival = self.product_limit
        end = self.amounts.max() if survival[-1] > 0 else np.inf
        log_fitted = log_survival(curve, np.hstack([floor, sizes, end]))
        log_fitted -= log_fitted[0]
        fitted, steps = np.exp(log_fitted), np.append(1, survival)
        largest_gap = max(np.abs(steps - fitted[:-1]).max(), np.abs(steps - fitted[1:]).max())
        if log_fitted[1] == 0:
            # A loss at the floor has F = 0, where the weight is infinite. It was rounded to the
            # floor, so it goes to the middle of its own step, or as far as the next loss.
            log_fitted[1] = max(np.log((1 + survival[0]) / 2), log_fitted[2])
        with np.errstate(all="ignore"):
            upper = steps**2 * -np.diff(log_fitted)
            lower = (1 - steps) ** 2 * np.diff(np.log(-np.expm1(log_fitted)))
        weighted = upper[steps > 0].sum() + lower[steps < 1].sum() - (1 - fitted[-1])
        return float(largest_gap), float(len(self.amounts) * weighted)


def open_listing(X: Any) -> Table:
    """Open a table of claims, or a bare list of losses."""
    bare = not isinstance(X, dict) and not hasattr(type(X), "columns") and np.asarray(X).ndim == 1
    return Table(np.asarray(X)[:, None] if bare else X)


def _read_limits(table: Table, limit: Column) -> Floats:
    column = table.column(limit, "limit")
    unlimited = column.isin([np.inf]).to_numpy()
    limits = np.full(table.n_rows, np.inf)
    limits[~unlimited] = table.take(np.flatnonzero(~unlimited)).numbers(limit, "limit", False)
    if (zero := limits == 0).any():
        rows = faulty_rows(zero, table.index)
        raise ValueError(f"limit column {limit!r} is 0 in {rows}; write inf for no limit")
    return limits
