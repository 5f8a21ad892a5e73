"""The variables of a model: what each learns from the training rows, and how it reads new ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design.columns import Levels, merge_labels, read_levels, read_numbers
from actml._design.messages import LevelList, Notice, faulty_rows, suggestion
from actml._design.observations import Observations
from actml._design.smooths import Band, Smooth
from actml._design.spelling import name_among, respelt, spelling_hint
from actml._design.table import Table
from actml._parallel import kernel, row_slices, sum_blocks
from actml._types import Floats, Integers

if TYPE_CHECKING:
    from actml._design.formula import Expression

NO_BASE = -1  # of a factor that is only ever shrunk: its unseen levels have no effect


@dataclass(frozen=True)
class Numeric:
    """A numeric column, or an expression that gives one or several, as a spline does."""

    name: str
    expression: "Expression | None" = None
    n_columns: int = 1

    @property
    def smooth(self) -> Smooth | None:
        """The penalised spline that gives the columns, if one does."""
        transform = self.expression and self.n_columns > 1 and self.expression.outermost
        return transform if isinstance(transform, Smooth) else None

    @property
    def levels(self) -> list[str]:
        """What tells the variable's columns apart."""
        return [""] if self.n_columns == 1 else [str(j + 1) for j in range(self.n_columns)]

    @property
    def labels(self) -> list[str]:
        """A label for each column."""
        return [f"{self.name}[{level}]" if level else self.name for level in self.levels]

    def read(self, table: Table) -> list[Floats]:
        """Return the variable's columns."""
        if self.expression is None:
            return [table.numbers(self.name, "feature")]
        return self.check(self.expression.evaluate(table), table)

    def check(self, values: pd.DataFrame, table: Table) -> list[Floats]:
        """Return an expression's result as finite numbers."""
        if self.expression is not None and self.expression.incomplete:
            self.expression.refuse_blanks(table, values.isna().any(axis=1).to_numpy())
        return [read_numbers(values[j], f"formula term {self.name!r}") for j in values]


@dataclass(frozen=True)
class Experience:
    """The training rows' total weight and total target, by level."""

    weight: Floats
    actual: Floats

    @classmethod
    def by_level(cls, codes: Integers, n_levels: int, rows: Observations) -> "Experience":
        """Add up the rows of each level."""

        def totals(block: slice) -> Floats:
            own = codes[block].astype(np.uint32)
            return _level_totals(own, n_levels, rows.weight[block], rows.y[block])

        return cls(*sum_blocks(totals, row_slices(len(codes))).sum(axis=1).T)


@dataclass(frozen=True)
class Factor:
    """A rating factor, with the levels that had weight in training or that a rule prices."""

    name: str
    expression: "Expression | None"
    levels: list[str]
    base: int
    experience: Experience
    is_ordered: bool  # the column declared the order of its levels

    @property
    def labels(self) -> list[str]:
        """A label for each level."""
        return [f"{self.name}[{level}]" for level in self.levels]

    def read(self, table: Table, unseen: str) -> Integers:
        """Return each row's level, which for a level unseen in training is `base`."""
        if self.expression is None:
            found = table.levels(self.name, "feature")
        else:
            found = read_levels(self.expression.evaluate(table).iloc[:, 0])
        found = respelt(found, self.levels)
        codes = found.codes_among(self.levels)
        if (new := codes < 0).any():
            if unseen != "quiet":
                self._report_unseen(found, new, table, unseen)
            codes[new] = self.base
        return codes

    def _report_unseen(self, found: Levels, new: Any, table: Table, unseen: str) -> None:
        hint = spelling_hint(found, self.levels)
        fault = (
            f"factor {self.name!r} has levels unseen in training, ",
            LevelList(found.labels[code] for code in np.unique(found.codes[new])),
            ", in ",
            faulty_rows(new, table.index),
            hint and f" ({hint})",
        )
        if unseen == "error":
            raise ValueError(f"{''.join(fault)}; map them to known levels, or set unseen='base'")
        outcome = f"; they are priced at the base level {self.levels[self.base]!r}"
        if self.base == NO_BASE:
            outcome = "; having no experience, they take the relativity 1 in its shrunk terms"
        Notice(table.subject, *fault, outcome).warn(stacklevel=2)


def follows_weight(variable: Numeric | Factor) -> bool:
    """Tell whether a variable is a smooth or a band, whose knots or cuts may follow the weight."""
    return isinstance(variable.expression and variable.expression.outermost, Smooth | Band)


class LevelTally(NamedTuple):
    """The levels that one part of the rows has, and their experience there."""

    labels: list[str]
    is_ordered: bool
    experience: Experience
    usual_base: str | None = None
    is_text: bool = True

    @classmethod
    def of(cls, found: Levels, rows: Observations) -> "LevelTally":
        """Add up a factor's rows."""
        experience = Experience.by_level(found.codes, len(found.labels), rows)
        return cls(found.labels, found.is_ordered, experience, found.usual_base, found.is_text)

    def spelt_as(self, known: Collection[str]) -> "LevelTally":
        """Give levels the names that they had elsewhere, in another storage, unless two merge."""
        labels = respelt(Levels(np.zeros(0, int), self.labels, is_text=self.is_text), known).labels
        return self._replace(labels=labels) if len({*labels}) == len(labels) else self


def learn_factor(
    name: str,
    expression: "Expression | None",
    tallies: Sequence[LevelTally],
    priced: Sequence[str],
    bases: Mapping[str, Any],
    preferred_bases: Mapping[str, str],
) -> Factor:
    """Find a factor's levels and its base.

    The `priced` levels get a column even without rows. A preferred base is taken if it is there
    and `bases` gives none.
    """
    is_ordered = tallies[0].is_ordered
    found = merge_labels(name, [tally.labels for tally in tallies], is_ordered)
    place = {level: i for i, level in enumerate(dict.fromkeys([*found, *priced]))}
    totals = np.zeros((2, len(place)))
    for labels, _, own, *_ in tallies:
        totals[:, [place[label] for label in labels]] += own.weight, own.actual
    seen = totals[0] > 0
    seen[[place[level] for level in priced]] = True
    levels, experience = list(compress(place, seen)), Experience(*totals[:, seen])

    if name not in bases:
        preferred = preferred_bases.get(name, tallies[0].usual_base)
        base = levels.index(preferred) if preferred in levels else _heaviest_level(experience)
    elif (wanted := name_among(bases[name], levels)) in levels:
        base = levels.index(wanted)
    else:
        raise ValueError(
            f"base level {wanted!r} of factor {name!r} has no weight in the training rows; "
            f"{suggestion(wanted, levels)}"
        )
    return Factor(name, expression, levels, base, experience, is_ordered)


def _heaviest_level(experience: Experience) -> int:
    # Against a base without claims, every other relativity would be infinite.
    weight = np.where(experience.actual != 0, experience.weight, 0)
    # The first of those that tie, whatever rounding the unit of exposure brings.
    return int(np.argmax(weight >= weight.max() * (1 - 1e-10)))


@kernel
def _level_totals(codes: Integers, n_levels: int, weight: Floats, y: Floats) -> Floats:
    # Neighbouring rows often share a level, and would each wait on the last if they shared a sum.
    totals = np.zeros((n_levels, 4, 2))
    for i in range(len(codes)):
        totals[codes[i], i & 3, 0] += weight[i]
        totals[codes[i], i & 3, 1] += weight[i] * y[i]
    return totals
