"""Choose the holdout rows from the flags."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from actml._design.columns import holds_numbers, level_label, read_groups, read_levels
from actml._design.messages import listing
from actml._types import Integers, Mask


@dataclass(frozen=True)
class Split:
    """Rows with some values of a column or, without a column, a random share."""

    column: str | None
    values: tuple[str, ...]
    share: float
    seed: int

    @classmethod
    def from_flags(cls, holdout: str | None, test_size: float | None, seed: int | None) -> Self:
        """Read --holdout, --test-size and --seed."""
        if holdout is None:
            share = 0.2 if test_size is None else test_size
            if not 0 < share < 1:
                raise ValueError(f"--test-size must be between 0 and 1, such as 0.2, not {share:g}")
            return cls(None, (), share, seed or 0)
        if test_size is not None or seed is not None:
            raise ValueError(
                "--test-size and --seed are for a random split; drop them or --holdout"
            )
        column, _, values = holdout.partition("=")
        if not column or not values or column[-1] in "<>!":
            raise ValueError(
                f"--holdout must look like Year=2010 or Year=2009,2010, not {holdout!r}"
            )
        return cls(column.strip(), tuple(value.strip() for value in values.split(",")), 0.0, 0)

    def describe(self) -> str:
        """Say which rows were held out."""
        if self.column is None:
            return f"Tested on a random {self.share:.0%} (seed {self.seed})."
        return f"Tested on {self.column} = {', '.join(self.values)}."

    def choose(self, policies: pd.DataFrame, cluster: str | None) -> Mask:
        """Tell which rows are held out. A random split keeps each cluster on one side."""
        if self.column is not None:
            held = self._matching(policies[self.column])
        else:
            units: Integers = np.arange(len(policies))
            if cluster is not None:
                units = read_groups(policies[cluster], f"cluster column {cluster!r}")
            places = np.random.default_rng(self.seed).permutation(units.max() + 1)
            held = places[units] < round(self.share * len(places))
        if held.all() or not held.any():
            side = "train" if held.all() else "test"
            raise ValueError(
                f"the split leaves no rows to {side} on; change --holdout or --test-size"
            )
        return held

    def _matching(self, column: pd.Series) -> Mask:
        levels = read_levels(column)
        wanted = [self._as_label(value, column) for value in self.values]
        if absent := [value for value in wanted if value not in levels.labels]:
            raise ValueError(
                f"no row has {self.column}={absent[0]}; its values are {listing(levels.labels)}"
            )
        return np.isin(levels.codes, [levels.labels.index(value) for value in wanted])

    @staticmethod
    def _as_label(value: str, column: pd.Series) -> str:
        if column.dtype.kind == "b":
            return value.capitalize()
        try:
            return level_label(float(value)) if holds_numbers(column) else value
        except ValueError:
            return value
