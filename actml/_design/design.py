"""A model matrix that is never built: factor codes, numeric columns and a sparse block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from actml._types import Floats, Integers

NO_COLUMN = -1


@dataclass(frozen=True)
class LevelEffects:
    """The effects of a shrunk factor that has too many levels to be given columns."""

    effect: Floats
    variance: Floats  # of each one's error
    spread: float  # the variance between levels, which is that of an unseen one

    @classmethod
    def unknown(cls, n_levels: int) -> Self:
        """Return what stands for the effects until they are fitted."""
        return cls(np.zeros(n_levels), np.ones(n_levels), 1.0)

    @property
    def edf(self) -> float:
        """The sum of the levels' credibilities."""
        return float(np.sum(1 - self.variance / self.spread))


@dataclass(frozen=True)
class FactorCodes:
    """Indicator columns, held as each row's level."""

    codes: Integers
    columns: Integers  # each level's column of the model matrix; NO_COLUMN for a base level
    effects: LevelEffects | None = None  # in place of columns; a code past them is an unseen level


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

    @property
    def large_codes(self) -> Integers:
        """The rows' levels of the factor that has no columns."""
        return next(factor.codes for factor in self.factors if factor.effects is not None)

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

    def level_effects(self) -> tuple[Any, Any]:
        """Return what the factors without columns add to each row's predictor, and its variance."""
        own = [(factor.codes, factor.effects) for factor in self.factors if factor.effects]
        return (
            sum(np.append(x.effect, 0.0)[codes] for codes, x in own),
            sum(np.append(x.variance, x.spread)[codes] for codes, x in own),
        )

    def take(self, rows: Integers | slice) -> Self:
        """Return the design of some rows."""
        return type(self)(
            n_rows=len(range(self.n_rows)[rows] if isinstance(rows, slice) else rows),
            labels=self.labels,
            numeric={column: values[rows] for column, values in self.numeric.items()},
            factors=[replace(factor, codes=factor.codes[rows]) for factor in self.factors],
            sparse=None if self.sparse is None else self.sparse[rows],
        )

    def with_numeric(self, columns: Mapping[str, Floats]) -> Self:
        """Return the design with further numeric columns, which come last."""
        added = dict(enumerate(columns.values(), start=self.width))
        return replace(self._widened([*columns]), numeric=self.numeric | added)

    def with_tables(self, tables: Sequence[tuple[Integers, int]]) -> Self:
        """Return the design with a further, nameless column for each cell of some tables.

        Each is given as the rows' cells, and how many cells it has.
        """
        factors, width = list(self.factors), self.width
        for cells, size in tables:
            factors.append(FactorCodes(cells, np.arange(width, width := width + size)))
        return replace(self._widened([""] * (width - self.width)), factors=factors)

    def centre(self) -> Floats:
        """Return each numeric column's mean, and 0 for the others."""
        centre = np.zeros(self.width)
        centre[list(self.numeric)] = [values.mean() for values in self.numeric.values()]
        return centre

    def ranges(self) -> tuple[Floats, Floats]:
        """Return the least and greatest value of each numeric or sparse column; else 0."""
        low, high = np.zeros((2, self.width))
        for column, values in self.numeric.items():
            low[column], high[column] = values.min(), values.max()
        if self.sparse is not None:
            columns, values = self.sparse.indices, self.sparse.data
            is_full = np.bincount(columns, minlength=self.width) == self.n_rows  # has no zeros
            low[is_full], high[is_full] = np.inf, -np.inf
            np.minimum.at(low, columns, values)
            np.maximum.at(high, columns, values)
        return low, high

    def _widened(self, labels: list[str]) -> Self:
        wider = replace(self, labels=self.labels + labels)
        if (block := self.sparse) is not None:
            shape = self.n_rows, wider.width
            wider.sparse = csr_array((block.data, block.indices, block.indptr), shape=shape)
        return wider
