"""A term of a model, which is a variable or a product of them, and the columns that it adds."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from actml._design.design import NO_COLUMN, Design, FactorCodes
from actml._design.table import Table
from actml._design.variables import Experience, Factor, Numeric
from actml._types import Floats, Integers

Variable = Numeric | Factor


class PenaltyBlock(NamedTuple):
    """The penalty b' matrix b / 2 on some columns' coefficients, for one unit of information."""

    columns: Integers
    matrix: Floats


@dataclass
class Term:
    """A product of variables.

    Its cells are all the combinations of its factors' levels and its numeric variables' columns,
    the last variable changing fastest.
    """

    variables: Sequence[Variable]
    columns: Integers  # each cell's column of the model matrix, or NO_COLUMN
    experience: Experience | None = None  # by cell, for a term of factors alone

    @classmethod
    def lay_out(
        cls, variables: Sequence[Variable], model: Collection[frozenset[str]], first_column: int
    ) -> "Term":
        """Give a column to each cell that other terms of the model do not cover."""
        names = [variable.name for variable in variables]
        free = np.ones([len(variable.levels) for variable in variables], dtype=bool)
        for axis, variable in enumerate(variables):
            if isinstance(variable, Factor) and has_margin(variable.name, names, model):
                np.moveaxis(free, axis, 0)[variable.base] = False
        bases = tuple(variable.base for variable in variables if isinstance(variable, Factor))
        if len(bases) == len(variables):
            free[bases] = False  # the intercept prices this cell
        return cls(variables, np.where(free.ravel(), first_column + free.cumsum() - 1, NO_COLUMN))

    @property
    def name(self) -> str:
        """The variables' names, joined by colons."""
        return ":".join(variable.name for variable in self.variables)

    @property
    def factors(self) -> list[Factor]:
        """The variables that are factors."""
        return [variable for variable in self.variables if isinstance(variable, Factor)]

    @property
    def labels(self) -> list[str]:
        """A label for each cell, such as 'area[B]:age'."""
        return [":".join(cell) for cell in itertools.product(*(v.labels for v in self.variables))]

    @property
    def levels(self) -> list[str]:
        """Each cell's levels alone, such as 'B'."""
        cells = itertools.product(*(variable.levels for variable in self.variables))
        return [":".join(filter(None, cell)) for cell in cells]

    @property
    def source_columns(self) -> set[str]:
        """The table's columns that the term reads."""
        return {name for variable in self.variables for name in source_columns(variable)}

    @property
    def penalty_blocks(self) -> list[PenaltyBlock]:
        """Each variable's penalties, applied within every cell of the other variables."""
        sizes, own = [len(v.levels) for v in self.variables], self.columns != NO_COLUMN
        blocks = []
        for axis, variable in enumerate(self.variables):
            for matrix in variable.penalties:
                sides = (matrix if k == axis else np.eye(n) for k, n in enumerate(sizes))
                whole = reduce(lambda a, b: np.kron(a, b).astype(float), sides)
                blocks.append(PenaltyBlock(self.columns[own], whole[np.ix_(own, own)]))
        return blocks

    def effect(self, coef: Floats, rows: Table) -> Floats:
        """Return what the term adds to the linear predictor of any rows, such as a grid."""
        values = {
            v.name: v.read(rows, "quiet") if isinstance(v, Factor) else v.read(rows)
            for v in self.variables
        }
        self.add_to(design := Design(rows.n_rows, [""] * len(coef)), values)
        return design.dot(np.r_[0.0, coef[1:]])

    def tariff_pieces(self, effects: Floats) -> Iterator[tuple[list[str], Floats]]:
        """Split the effects, with an axis for each variable, into tables for a tariff.

        Each comes with its variables' names, and is 0 wherever one of its factors is at its base.
        The model prices an unseen level as the base, so these tables need no row for it. An
        interaction that stands beside its main effects is such a table already.
        """
        for kept in itertools.product((False, True), repeat=len(self.factors)):
            dropped = {
                factor.name for factor, keep in zip(self.factors, kept, strict=True) if not keep
            }
            own = effects
            for axis, variable in enumerate(self.variables):
                if isinstance(variable, Factor):
                    at_base = own.take([variable.base], axis)
                    own = at_base if variable.name in dropped else own - at_base
            if own.any() or not dropped:
                yield [v.name for v in self.variables if v.name not in dropped], own

    def is_part_of(self, other: "Term") -> bool:
        """Tell whether another term is an interaction that holds this one."""
        return {v.name for v in self.variables} < {v.name for v in other.variables}

    def cells(self, values: Mapping[str, Any], basis: Mapping[str, int] | None = None) -> Any:
        """Return each row's cell, for one column of each numeric variable."""
        index = [(basis or {}).get(v.name, values[v.name]) for v in self.variables]
        if len(index) == 1:
            return index[0]
        return np.ravel_multi_index(index, [len(v.levels) for v in self.variables])

    def add_to(self, design: Design, values: Mapping[str, Any]) -> None:
        """Add the term's columns, given each factor's codes and each numeric's columns."""
        numerics = [v for v in self.variables if isinstance(v, Numeric)]
        if not numerics:
            design.factors.append(FactorCodes(self.cells(values), self.columns))
            return
        for choice in itertools.product(*(range(v.n_columns) for v in numerics)):
            basis = {v.name: j for v, j in zip(numerics, choice, strict=True)}
            product = reduce(np.multiply, (values[name][j] for name, j in basis.items()))
            columns = self.columns[self.cells(values, basis)]
            if not self.factors:
                design.numeric[int(columns)] = product
                continue
            rows = np.flatnonzero(columns != NO_COLUMN)
            shape = (design.n_rows, design.width)
            slopes = csr_array((product[rows], (rows, columns[rows])), shape=shape)
            design.sparse = slopes if design.sparse is None else design.sparse + slopes


def has_margin(name: str, term: Collection[str], model: Collection[frozenset[str]]) -> bool:
    """Tell whether a model has a term without one variable. As in R, that then loses its base."""
    rest = frozenset(term) - {name}
    return not rest or rest in model


def source_columns(variable: Variable) -> list[str]:
    """Return the table's columns that a variable reads."""
    return variable.expression.columns if variable.expression else [variable.name]


def cell_count(variables: Sequence[Variable]) -> int:
    """Return how many cells a term of these variables has."""
    return math.prod(len(variable.levels) for variable in variables)
