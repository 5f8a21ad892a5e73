"""A model matrix that is never built: factor codes, numeric columns and a sparse block."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from actml._types import Floats, Integers

NO_COLUMN = -1


@dataclass(frozen=True)
class FactorCodes:
    """Indicator columns, held as each row's level."""

    codes: Integers
    columns: Integers  # each level's column of the model matrix; NO_COLUMN for a base level


@dataclass
class Design:
    """The columns of a model matrix, each in the form that suits it. Column 0 is the intercept."""

    n_rows: int
    labels: list[str]
    numeric: dict[int, Floats] = field(default_factory=dict)  # by column
    factors: list[FactorCodes] = field(default_factory=list)
    sparse: csr_array | None = None  # as wide as the whole matrix, and empty in other columns

    @property
    def width(self) -> int:
        """The number of columns, the intercept included."""
        return len(self.labels)

    def dot(self, coef: Floats, offset: Floats | None = None) -> Floats:
        """Return the linear predictor."""
        eta = np.full(self.n_rows, coef[0]) if offset is None else offset + coef[0]
        for column, values in self.numeric.items():
            eta += coef[column] * values
        padded = np.append(coef, 0.0)  # NO_COLUMN reads the zero
        for factor in self.factors:
            eta += padded[factor.columns].take(factor.codes)
        if self.sparse is not None:
            eta += self.sparse @ coef
        return eta

    def take(self, rows: Integers | slice) -> Self:
        """Return the design of some rows."""
        return type(self)(
            n_rows=len(range(self.n_rows)[rows] if isinstance(rows, slice) else rows),
            labels=self.labels,
            numeric={column: values[rows] for column, values in self.numeric.items()},
            factors=[FactorCodes(factor.codes[rows], factor.columns) for factor in self.factors],
            sparse=None if self.sparse is None else self.sparse[rows],
        )

    def to_sparse(self, centre: Floats) -> csr_array:
        """Build the matrix after all, for work that needs each row's own score."""
        rows, shape = np.arange(self.n_rows), (self.n_rows, self.width)
        entries: list[tuple[Any, Any, Any]] = [(np.ones(self.n_rows), rows, np.zeros_like(rows))]
        entries += [(x - centre[j], rows, np.full_like(rows, j)) for j, x in self.numeric.items()]
        for factor in self.factors:
            columns = factor.columns[factor.codes]
            used = np.flatnonzero(columns != NO_COLUMN)
            entries.append((np.ones(len(used)), used, columns[used]))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        matrix = csr_array((values, tuple(places)), shape=shape)
        return matrix if self.sparse is None else matrix + self.sparse

    def sums_by(self, groups: Integers, n_groups: int, values: Floats, centre: Floats) -> Floats:
        """Return, for each group, the sum of the values times each centred column."""
        sums = np.zeros((n_groups, self.width + 1))  # NO_COLUMN writes to the last
        sums[:, 0] = np.bincount(groups, values, n_groups)
        for column, x in self.numeric.items():
            sums[:, column] = np.bincount(groups, values * (x - centre[column]), n_groups)
        for factor in self.factors:
            size = len(factor.columns)
            joint = np.bincount(groups * size + factor.codes, values, n_groups * size)
            sums[:, factor.columns] = joint.reshape(n_groups, size)
        if self.sparse is not None:
            members = csr_array((values, (groups, np.arange(self.n_rows))), (n_groups, self.n_rows))
            sums[:, :-1] += (members @ self.sparse).toarray()
        return sums[:, :-1]

    def ranges(self) -> tuple[Floats, Floats]:
        """Return each column's least and greatest value, taking an indicator's as 0 and 1."""
        low, high = np.zeros(self.width), np.ones(self.width)
        for column, values in self.numeric.items():
            low[column], high[column] = values.min(), values.max()
        if self.sparse is not None:
            used = np.unique(self.sparse.indices)
            low[used] = self.sparse.min(axis=0).toarray().ravel()[used]
            high[used] = self.sparse.max(axis=0).toarray().ravel()[used]
        return low, high
