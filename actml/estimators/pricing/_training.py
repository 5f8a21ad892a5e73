"""Training rows that have been read and encoded, ready for any number of fits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from actml._design.columns import read_groups
from actml._design.encoder import Encoder
from actml._design.observations import Observations
from actml._design.table import Table
from actml._solver.families import Family
from actml._solver.links import Link
from actml._solver.problem import Problem, Rows
from actml._types import Floats, Integers


@dataclass(frozen=True)
class Training:
    """What a GLM has made of X and y before it estimates anything."""

    table: Table
    roles: dict[str, str]  # the exposure, offset and cluster columns
    observations: Observations
    encoder: Encoder
    rows: Rows
    family: Family
    link: Link
    remarks: list[str]

    @cached_property
    def problem(self) -> Problem:
        """The rows, laid out for the solver."""
        return Problem(self.rows)

    def clusters(self) -> Integers | None:
        """Return each row's cluster, if the model has them."""
        if (name := self.roles.get("cluster")) is None:
            return None
        column = self.observations.table.column(name, "cluster")
        return read_groups(column, f"cluster column {name!r}")

    def with_numeric(self, columns: Mapping[str, Floats]) -> Self:
        """Add numeric features, given for every row of X, without encoding the others again."""
        encoder, design = self.encoder.with_numeric(list(columns)), self.rows.design
        kept = self.observations.positions
        added = {
            design.width + j: values if kept is None else values[kept]
            for j, values in enumerate(columns.values())
        }
        design = replace(design, labels=encoder.labels, numeric=design.numeric | added)
        if design.sparse is not None:
            design.sparse = design.sparse.copy()
            design.sparse.resize(design.n_rows, design.width)
        return replace(self, encoder=encoder, rows=replace(self.rows, design=design))
