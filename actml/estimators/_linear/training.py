"""Training rows that have been read and encoded, ready for any number of fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from actml._design.columns import number_groups
from actml._design.design import Design
from actml._design.encoder import Encoder
from actml._design.observations import Observations
from actml._design.table import Table
from actml._parts import Parts
from actml._solver.conditioning import Residual, find_residuals
from actml._solver.families import Family
from actml._solver.links import Link
from actml._solver.problem import Problem
from actml._solver.shard import Encoded, Rows
from actml._types import Floats
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.settings import check_mean


@dataclass(frozen=True)
class Training:
    """What a GLM has made of X and y before it estimates anything."""

    header: Table
    roles: dict[str, str]  # the exposure, offset and cluster columns
    observations: Parts[Observations]
    encoder: Encoder
    encoded: Parts[Encoded]
    family: Family
    link: Link
    remarks: list[str]

    @cached_property
    def problem(self) -> Problem:
        """The rows, laid out for the solver."""
        return self._lay_out([])

    @cached_property
    def unpenalised_problem(self) -> Problem:
        """The same, in a better basis where a curve's columns are all but aliased."""
        residuals = find_residuals(self.encoded.map(lambda part: part.design), self.encoder.curves)
        return self._lay_out(residuals) if residuals else self.problem

    def _lay_out(self, residuals: Sequence[Residual]) -> Problem:
        problem = Problem(self.encoded, residuals=residuals)
        check_mean(problem, self.family, self.link, "exposure" in self.roles)
        return problem

    def with_numeric(self, names: Sequence[str], columns: Parts[Mapping[str, Floats]]) -> Self:
        """Add numeric features, given for every row of X, without encoding the others again."""
        encoder = self.encoder.with_numeric(names)

        def widen(part: Encoded, rows: Observations, given: Mapping[str, Floats]) -> Encoded:
            kept = slice(None) if rows.positions is None else rows.positions
            added = {name: given[name][kept] for name in names}
            return part._replace(design=part.design.with_numeric(added))

        encoded = self.encoded.map(widen, self.observations, columns)
        return replace(self, encoder=encoder, encoded=encoded)


def weights_count_rows(rows: Parts[Observations], family: Family) -> bool:
    """Tell whether each row of counts may stand for as many like rows as its sample weight.

    The likelihood is then that of the rows in full, but their scatter can no longer be measured.
    """

    def survey(own: Observations) -> tuple[int, int]:
        years = 1.0 if own.exposure is None else own.exposure
        weights, counts = own.weight / years, own.y * years
        fractions = sum(np.sum(np.abs(x - x.round()) > 1e-9) for x in (weights, counts))
        return fractions, np.sum(weights > 1.5)

    if not family.is_count:
        return False
    n_fractions, n_repeated = rows.sum(survey)
    return bool(n_repeated and not n_fractions)


def for_solver(
    design: Design,
    seen: Observations,
    family: Family,
    part_year: PartYear | None,
    cluster: str | None = None,
) -> Encoded:
    """Put a design beside its rows."""
    duration = None if part_year is None else part_year.durations(seen.table)
    jacobian = 0.0
    if seen.exposure is not None and not family.is_count:
        # A total of 0 is a mass, not a density, unless the family runs through 0.
        is_signed = family.supports(np.array([-1.0]))[0]
        continuous = slice(None) if is_signed else np.flatnonzero(seen.y != 0)
        jacobian = -float(np.log(seen.exposure[continuous]).sum())
    clusters = None
    if cluster is not None:
        clusters = number_groups(
            seen.table.column(cluster, "cluster"), f"cluster column {cluster!r}"
        )
    return Encoded(design, Rows(seen.y, seen.weight, seen.offset, duration), jacobian, clusters)
