"""Name a model's terms, and encode any rows by them."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from actml._design.columns import level_label
from actml._design.design import NO_COLUMN, Design
from actml._design.formula import TermPlan, VariableSource, parse_formula, write_out_dot
from actml._design.inputs import Inputs
from actml._design.messages import listing
from actml._design.table import Table
from actml._design.terms import Term, Variable, source_columns
from actml._design.variables import NO_BASE, Factor, Numeric
from actml._types import Column


@dataclass(frozen=True)
class Encoder:
    """A model's variables and terms, with no trace of the rows that they were learned from."""

    variables: dict[str, Variable]
    terms: list[Term]
    labels: list[str]

    @property
    def columns(self) -> dict[str, bool]:
        """The table's columns that the model reads, and whether it takes each as a factor."""
        factors = self.factors
        return {
            name: name in factors for v in self.variables.values() for name in source_columns(v)
        }

    @property
    def inputs(self) -> Inputs:
        """The same columns, with all that is known of how training spelt them."""
        return Inputs(self.columns).include(*map(_inputs_of, self.variables.values()))

    @property
    def factors(self) -> dict[str, Factor]:
        """The variables that are factors."""
        return {name: v for name, v in self.variables.items() if isinstance(v, Factor)}

    @property
    def bases(self) -> dict[str, str]:
        """The base level of each factor that has one."""
        return {name: f.levels[f.base] for name, f in self.factors.items() if f.base != NO_BASE}

    @property
    def curves(self) -> list[list[int]]:
        """Each set of columns that together draw a curve, as a spline's or a polynomial's do."""
        columns: dict[frozenset[str], list[int]] = {}
        shapes: dict[frozenset[str], set[str]] = {}
        for term in self.terms:
            numerics = [v for v in term.variables if isinstance(v, Numeric)]
            source = frozenset(name for v in numerics for name in source_columns(v))
            columns.setdefault(source, []).extend(term.columns[term.columns != NO_COLUMN].tolist())
            shapes.setdefault(source, set()).update(
                map(str, product(*(v.labels for v in numerics)))
            )
        return [own for source, own in columns.items() if len(shapes[source]) > 1]

    @property
    def penalised_terms(self) -> list[Term]:
        """The smooth and the shrunk terms."""
        return [term for term in self.terms if term.is_penalised]

    def refuse_penalised_terms(self, model: str) -> None:
        """Refuse, for a model that would ignore it, a term that brings a penalty."""
        if names := [term.name for term in self.penalised_terms]:
            raise ValueError(f"{model} cannot fit the penalised {listing(names)}; use a GLM")

    @property
    def large_terms(self) -> list[Term]:
        """The shrunk factors that have too many levels to be given columns."""
        return [term for term in self.terms if term.level_effects is not None]

    def refuse_large_terms(self, work: str, remedy: str = "group its levels") -> None:
        """Refuse, for work that needs every effect to be a coefficient, such a factor."""
        for term in self.large_terms:
            raise ValueError(
                f"{work} cannot take {term.name!r}, whose {len(term.columns):,} levels are too "
                f"many to be coefficients; {remedy}"
            )

    def with_numeric(self, names: Sequence[str]) -> "Encoder":
        """Return the encoder with further numeric columns, which come last."""
        added = {name: Numeric(name) for name in names}
        first = len(self.labels)
        terms = [Term([v], np.array([first + j])) for j, v in enumerate(added.values())]
        return Encoder(self.variables | added, self.terms + terms, [*self.labels, *names])

    def encode(self, table: Table, unseen: str) -> Design:
        """Return the design of a table's rows."""
        values = {
            name: v.read(table, unseen) if isinstance(v, Factor) else v.read(table)
            for name, v in self.variables.items()
            if not _stays_sparse(v, table)
        }
        return self.assemble(table, values)

    def assemble(self, table: Table, values: dict[str, Any]) -> Design:
        """Return the design, given the values of all variables that do not stay sparse."""
        design = Design(table.n_rows, self.labels)
        plain = [
            t for t in self.terms if not t.title and len(t.variables) == 1 and t.name not in values
        ]
        if plain:
            block = table.sparse_numbers([term.name for term in plain])
            places = np.concatenate([term.columns for term in plain], dtype=block.indices.dtype)
            columns = places.take(block.indices)
            shape = (design.n_rows, design.width)
            design.sparse = csr_array((block.data, columns, block.indptr), shape=shape)
        for term in self.terms:
            if term.title or len(term.variables) > 1 or term.name in values:
                unread = [
                    v for v in term.variables if isinstance(v, Numeric) and v.name not in values
                ]
                term.add_to(design, values | {v.name: v.read(table) for v in unread})
        return design


def choose_terms(
    table: Table,
    features: Iterable[Column] | None,
    formula: str | None,
    reserved: Collection[str],
) -> list[TermPlan]:
    """Return the terms that a formula or a list of features names, by default all not reserved."""
    names = [name for name in table.names if name not in reserved]
    if formula is not None:
        if features is not None:
            raise ValueError("give features or formula, not both")
        return parse_formula(write_out_dot(formula, table, names), table)
    if features is not None:
        names = resolve_all(table, features, "features", "feature")
    return [TermPlan([VariableSource(name)]) for name in names]


def resolve_all(table: Table, columns: Any, argument: str, role: str) -> list[str]:
    """Return the names of a list of columns."""
    if columns is None:
        return []
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        raise ValueError(f"{argument} must be a list of columns; write {argument}=[{columns!r}]")
    if isinstance(columns, Iterator):  # it would be empty at the next fit
        raise ValueError(
            f"{argument} must be a list of columns, not an iterator; wrap it in list()"
        )
    names = [table.resolve(column, role) for column in columns]
    if isinstance(columns, set | frozenset):  # a set's order changes from run to run
        names.sort(key=table.names.index)
    return list(dict.fromkeys(names))


def _inputs_of(variable: Variable) -> Inputs:
    if (expression := variable.expression) is None:
        if isinstance(variable, Factor):
            return Inputs(levels={variable.name: set(variable.levels)})
        return Inputs(numbers=[variable.name])
    texts = expression.text_columns
    return Inputs(
        numbers=[name for name in expression.columns if name not in texts],
        levels={name: set(map(level_label, known or ())) for name, known in texts.items()},
        quoted={name: set(expression.texts_compared_with(name)) for name in texts},
    )


def _stays_sparse(variable: Variable, table: Table) -> bool:
    plain = isinstance(variable, Numeric) and variable.expression is None
    return table.is_sparse and plain and not table.is_added(variable.name)
