"""The groupings of a mixed model: their names, and each row's level."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import Levels, level_index, read_levels
from actml._design.table import Table
from actml._types import Floats
from actml.exceptions import DataWarning

_MANY_LEVELS = 10  # so many, all new, suggest a change of coding rather than new business


@dataclass(frozen=True)
class Grouping:
    """One column, or the combinations of several."""

    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        """The columns' names, joined by colons."""
        return ":".join(self.columns)

    def read(self, table: Table) -> Levels:
        """Return the levels that have rows."""
        parts = [read_levels(table.column(name, "groups")) for name in self.columns]
        shape = [len(part.labels) for part in parts]
        codes, present = pd.factorize(
            np.ravel_multi_index([p.codes for p in parts], shape), sort=True
        )
        own = zip(parts, np.unravel_index(present, shape), strict=True)
        labels = zip(
            *(np.array(part.labels, dtype=object)[places] for part, places in own), strict=True
        )
        # Colons within a level are doubled, so that ('a:b', 'c') and ('a', 'b:c') stay apart.
        mark = ":" if len(parts) == 1 else "::"
        return Levels(codes, [":".join(x.replace(":", mark) for x in each) for each in labels])

    def index(self, levels: Levels, table: Table) -> pd.Index:
        """Return the levels as a user would look them up."""
        labels = pd.Index(levels.labels, name=self.name)
        return (
            labels if self.columns[1:] else level_index(labels, table.column(self.name, "groups"))
        )

    def effects_for(self, table: Table, effects: pd.Series) -> Floats:
        """Return each row's effect, which for a level unseen in training is 0."""
        found = self.read(table)
        if len(found.labels) >= _MANY_LEVELS and not effects.index.isin(found.labels).any():
            warnings.warn(
                f"no level of {self.name!r} was seen in training, so none has credibility; if they "
                f"should, write {found.labels[0]!r} as training wrote {effects.index[0]!r}",
                DataWarning,
                stacklevel=2,
            )
        return effects.reindex(found.labels, fill_value=0.0).to_numpy()[found.codes]


def parse_groups(groups: Any, table: Table) -> list[Grouping]:
    """Read a list of columns, in which 'a:b' is a combination and 'a/b' is 'a' and 'a:b'."""
    if not isinstance(groups, list | tuple) or not groups:
        raise ValueError(f"groups must be a list of columns, such as ['town'], not {groups!r}")
    found = []
    for entry in groups:
        whole = not isinstance(entry, str) or entry in table
        steps = [[entry]] if whole else [step.split(":") for step in entry.split("/")]
        columns: tuple[str, ...] = ()
        for step in steps:
            columns += tuple(table.resolve(name, "groups") for name in step)
            found.append(Grouping(columns))
    return list(dict.fromkeys(found))
