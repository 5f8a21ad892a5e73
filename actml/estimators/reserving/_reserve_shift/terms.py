"""The columns of Duvall's regression, for one choice of shift date and branch age."""

from dataclasses import dataclass

import numpy as np

from actml._types import Floats, Integers

# Each form's terms. A jump starts at a date; a drift grows with every diagonal.
JUMPS = {
    "level": ("shift",),
    "slope": ("shift:early_slope", "shift:late_slope"),
    "both": ("shift", "shift:early_slope", "shift:late_slope"),
}
DRIFTS = {"level_trend": ("drift",), "slope_trend": ("drift:early_slope", "drift:late_slope")}
FORMS = JUMPS | DRIFTS


@dataclass(frozen=True)
class Terms:
    """One candidate model."""

    form: str | None
    branch: float  # the last valuation on the early branch; infinite if there is only one
    first_recent: int | None  # the first diagonal after a jump

    def curve(self, valuation: Integers) -> dict[str, Floats]:
        """Return the development curve: a power of the valuation number on each branch."""
        late, log_age = (valuation > self.branch).astype(float), np.log(valuation)
        columns = {"early_slope": (1 - late) * log_age}
        if np.isfinite(self.branch):
            columns |= {"late_level": late, "late_slope": late * log_age}
        return columns

    def shift(self, valuation: Integers, diagonal: Integers) -> dict[str, Floats]:
        """Return the terms by which the curve moves with the valuation date."""
        if self.form is None:
            return {}
        time = diagonal if self.first_recent is None else diagonal >= self.first_recent
        shapes = self.curve(valuation) | {"": np.ones(len(valuation))}
        wanted = {name: name.partition(":")[2] for name in FORMS[self.form]}
        return {name: time * shapes[shape] for name, shape in wanted.items() if shape in shapes}


def stack(columns: dict[str, Floats], n_rows: int) -> Floats:
    """Return named columns as a matrix, which has no columns if there are none."""
    return np.column_stack([np.empty((n_rows, 0)), *columns.values()])
