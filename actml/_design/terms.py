"""A term of a model, which is a variable or a product of them, and the columns that it adds."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from actml._design.columns import MISSING
from actml._design.design import NO_COLUMN, Design, FactorCodes, LevelEffects
from actml._design.penalty_blocks import PenaltyBlock, table_roots
from actml._design.table import Table
from actml._design.variables import NO_BASE, Experience, Factor, Numeric
from actml._types import Floats, Integers

Variable = Numeric | Factor


@dataclass
class Term:
    """A product of variables.

    Its cells are all the combinations of its factors' levels and its numeric variables' columns,
    the last variable changing fastest.
    """

    variables: Sequence[Variable]
    columns: Integers  # each cell's column of the model matrix, or NO_COLUMN
    experience: Experience | None = None  # by cell, for a term of factors alone
    title: str | None = None  # how the formula has it, unless as a product
    shrunk: list[bool] | None = None  # for a shrunk table, whether each factor is in order
    monotone: str | None = None  # for a shrunk table; a smooth has its own
    margins: list[list[int]] | None = None  # the sets of its axes that other terms price
    level_effects: LevelEffects | None = None  # of a large shrunk factor, which has no columns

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
        """The title, or else the variables' names joined by colons."""
        return self.title or ":".join(variable.name for variable in self.variables)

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
    def is_penalised(self) -> bool:
        """Whether the term is shrunk, or holds a smooth."""
        return self.shrunk is not None or self._smooth is not None

    @property
    def penalty_blocks(self) -> list[PenaltyBlock]:
        """A shrunk table's penalties, or a smooth's within each cell of the other variables."""
        if self.level_effects is not None:
            return []
        if self.shrunk is not None:
            sizes = tuple(len(factor.levels) for factor in self.factors)
            n_in_order = tuple(
                x * _n_in_order(f) for x, f in zip(self.shrunk, self.factors, strict=True)
            )
            roots = table_roots(sizes, n_in_order, tuple(map(tuple, self.margins or ())))
            return [PenaltyBlock(self.columns, roots, np.ones(len(self.columns), dtype=bool))]
        if (variable := self._smooth) is None:
            return []
        penalties = variable.smooth.penalties(variable.expression.learned[-1])
        return [PenaltyBlock(columns, *penalties) for columns in self._curves_of(variable)]

    @property
    def rising_chains(self) -> list[list[int]]:
        """Each run of columns along which a monotone term's effect may not fall."""
        direction, chains = self.monotone, [self.columns[: _n_in_order(self.variables[0])].tolist()]
        if (variable := self._smooth) is not None:  # the B-spline that was left out comes first
            direction = getattr(variable.smooth, "monotone", None)
            chains = [[NO_COLUMN, *columns.tolist()] for columns in self._curves_of(variable)]
        return [chain[:: 1 if direction == "increasing" else -1] for chain in chains if direction]

    def check(self) -> None:
        """Refuse what no penalty or order is defined for."""
        if self.monotone and self.shrunk != [True]:
            raise ValueError(
                f"{self.name!r} can be monotone only in one factor whose levels are in order; use "
                "band(), or an ordered categorical"
            )
        if self.monotone and self.level_effects:
            raise ValueError(f"{self.name!r} has too many levels to keep in order; use band()")
        if sum(isinstance(v, Numeric) and v.smooth is not None for v in self.variables) > 1:
            raise ValueError(f"{self.name!r} multiplies two smooths; write te(x, z) for a surface")

    def effect(self, coef: Floats, rows: Table) -> Floats:
        """Return what the term adds to the linear predictor of any rows, such as a grid."""
        values = {
            v.name: v.read(rows, "quiet") if isinstance(v, Factor) else v.read(rows)
            for v in self.variables
        }
        self.add_to(design := Design(rows.n_rows, [""] * len(coef)), values)
        return design.dot(np.r_[0.0, coef[1:]]) + design.level_effects()[0]

    def tariff_pieces(self, effects: Floats) -> Iterator[tuple[list[str], Floats]]:
        """Split the effects, with an axis for each variable, into tables for a tariff.

        Each comes with its variables' names, and is 0 wherever one of its factors is at its base.
        The model prices an unseen level as the base, so these tables need no row for it. An
        interaction that stands beside its main effects is such a table already.
        """
        based = [factor.name for factor in self.factors if factor.base != NO_BASE]
        for kept in itertools.product((False, True), repeat=len(based)):
            dropped = {name for name, keep in zip(based, kept, strict=True) if not keep}
            own = effects
            for axis, variable in enumerate(self.variables):
                if isinstance(variable, Factor) and variable.name in based:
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
        cells = np.int32(0)
        for codes, variable in zip(index, self.variables, strict=True):
            cells = cells * np.int32(len(variable.levels)) + codes
        return cells

    def add_to(self, design: Design, values: Mapping[str, Any]) -> None:
        """Add the term's columns, given each factor's codes and each numeric's columns."""
        numerics = [v for v in self.variables if isinstance(v, Numeric)]
        if not numerics:
            design.factors.append(self._factor_codes(values))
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

    @property
    def _smooth(self) -> Any:
        return next((v for v in self.variables if isinstance(v, Numeric) and v.smooth), None)

    def _curves_of(self, variable: Numeric) -> list[Integers]:
        """Return a variable's columns within each cell of the others that has any."""
        axis = [v.name for v in self.variables].index(variable.name)
        by_cell = self.columns.reshape([len(v.levels) for v in self.variables])
        curves = np.moveaxis(by_cell, axis, -1).reshape(-1, variable.n_columns)
        return [columns for columns in curves if columns[0] != NO_COLUMN]

    def _factor_codes(self, values: Mapping[str, Any]) -> FactorCodes:
        """Give rows with an unseen level of a factor that has no base a cell without a column."""
        new = [values[f.name] == NO_BASE for f in self.factors if f.base == NO_BASE]
        if not any(rows.any() for rows in new):
            return FactorCodes(self.cells(values), self.columns, self.level_effects)
        cells = self.cells({f.name: np.maximum(values[f.name], 0) for f in self.factors})
        codes = np.where(np.any(new, axis=0), len(self.columns), cells.astype(np.int32))
        return FactorCodes(codes, np.append(self.columns, NO_COLUMN), self.level_effects)


def _n_in_order(variable: Variable) -> int:
    """Count the levels but for the missing one, which comes last and has no neighbour."""
    return len(variable.levels) - (variable.levels[-1] == MISSING)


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
