"""Learn a model's terms from the training rows, and encode any rows by them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from actml._design.columns import is_text, read_numbers
from actml._design.design import NO_COLUMN, Design
from actml._design.messages import listing, suggestion
from actml._design.observations import Observations
from actml._design.table import Table
from actml._design.terms import Term, Variable, cell_count, source_columns
from actml._design.variables import Experience, Factor, LevelWishes, Numeric, learn_factor
from actml._types import Column

if TYPE_CHECKING:
    from actml._design.formula import Source

# The solver holds a few square matrices of this size, at 800 MB each.
MAX_COLUMNS = 10_000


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
    def factors(self) -> dict[str, Factor]:
        """The variables that are factors."""
        return {name: v for name, v in self.variables.items() if isinstance(v, Factor)}

    @property
    def bases(self) -> dict[str, str]:
        """Each factor's base level."""
        return {name: factor.levels[factor.base] for name, factor in self.factors.items()}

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
        plain = [t for t in self.terms if len(t.variables) == 1 and t.name not in values]
        if plain:
            block = table.sparse_numbers([term.name for term in plain])
            columns = np.concatenate([term.columns for term in plain])[block.indices]
            shape = (design.n_rows, design.width)
            design.sparse = csr_array((block.data, columns, block.indptr), shape=shape)
        for term in self.terms:
            if len(term.variables) > 1 or term.name in values:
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
) -> list[list["Source"]]:
    """Return the terms that a formula or a list of features names, by default all not reserved."""
    if formula is not None:
        if features is not None:
            raise ValueError("give features or formula, not both")
        from actml._design.formula import parse_formula  # formulaic is slow to import

        return parse_formula(formula, table)
    if features is None:
        names = [name for name in table.names if name not in reserved]
    else:
        names = resolve_all(table, features, "features", "feature")
    return [[(name, None, False)] for name in names]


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


def learn_encoder(
    rows: Observations,
    sources: Sequence[Sequence["Source"]],
    categorical: Collection[str],
    base_levels: Mapping[Any, Any] | None,
    priced: Collection[str] = (),
    preferred_bases: Mapping[str, str] | None = None,
) -> tuple[Encoder, Design]:
    """Learn levels, bases and knots, and return the encoder with the training rows' design."""
    distinct = {source[0]: source for term in sources for source in term}
    declared = {name for term in sources for name, _, wrapped in term if wrapped} | {*categorical}
    _refuse_double_roles(sources, categorical)
    bases = _resolve_bases(base_levels, rows.table, distinct)
    wishes = LevelWishes(bases, priced, preferred_bases or {})

    variables: dict[str, Variable] = {}
    values: dict[str, Any] = {}
    for name, source in distinct.items():
        variables[name], read = _learn_variable(source, rows, name in declared, wishes)
        if read is not None:
            values[name] = read
    if numeric := [name for name in bases if isinstance(variables[name], Numeric)]:
        raise ValueError(
            f"base_levels names the numeric {listing(numeric)}; list it in categorical too"
        )

    products = [[variables[source[0]] for source in term] for term in sources]
    _refuse_excess_width(products)
    model = {frozenset(variable.name for variable in product) for product in products}
    terms, labels = [], ["Intercept"]
    for product in products:
        term = Term.lay_out(product, model, first_column=len(labels))
        term.experience = _experience(term, values, rows)
        labels += [x for x, j in zip(term.labels, term.columns, strict=True) if j != NO_COLUMN]
        terms.append(term)
    encoder = Encoder(variables, terms, labels)
    return encoder, encoder.assemble(rows.table, values)


def _learn_variable(
    source: "Source", rows: Observations, declared: bool, wishes: LevelWishes
) -> tuple[Variable, Any]:
    name, expression, _ = source
    if expression is not None:
        values = expression.evaluate(rows.table)
        if declared or is_text(values.iloc[:, 0]):
            expression.check_is_row_wise(rows.table, values)
            return learn_factor(name, expression, values.iloc[:, 0], rows, wishes)
        numeric = Numeric(name, expression, values.shape[1])
        columns = numeric.check(values)
        expression.check_is_row_wise(rows.table, values)
        return numeric, columns
    if rows.table.is_sparse and not declared:
        return Numeric(name), None
    column = rows.table.column(name, "feature")
    if declared or is_text(column):
        return learn_factor(name, None, column, rows, wishes)
    return Numeric(name), [read_numbers(column, f"feature column {name!r}")]


def _stays_sparse(variable: Variable, table: Table) -> bool:
    plain = isinstance(variable, Numeric) and variable.expression is None
    return table.is_sparse and plain and not table.is_added(variable.name)


def _experience(term: Term, values: dict[str, Any], rows: Observations) -> Experience | None:
    if len(term.factors) < len(term.variables):
        return None
    if len(term.factors) == 1:
        return term.factors[0].experience
    return Experience.by_level(term.cells(values).astype(np.int32), len(term.columns), rows)


def _resolve_bases(base_levels: Any, table: Table, names: Collection[str]) -> dict[str, Any]:
    if base_levels is None:
        return {}
    if not isinstance(base_levels, Mapping):
        raise ValueError(f"base_levels must map factors to levels, not be {base_levels!r}")
    bases = {}
    for key, level in base_levels.items():
        name = key if isinstance(key, str) else table.resolve(key, "base_levels")
        if name in names:
            bases[name] = level
        elif name not in table:  # a column that this model leaves out may be in the next one tried
            raise ValueError(f"base_levels names {key!r}, not a factor; {suggestion(name, names)}")
    return bases


def _refuse_double_roles(
    sources: Sequence[Sequence["Source"]], categorical: Collection[str]
) -> None:
    wrapped = {name for term in sources for name, _, in_c in term if in_c}
    for name, _, in_c in (source for term in sources for source in term):
        if name in wrapped and not in_c and name not in categorical:
            raise ValueError(
                f"the formula has both {name} and C({name}); write C({name}) each time for the "
                f"factor, or I({name}) for the number"
            )


def _refuse_excess_width(products: Sequence[Sequence[Variable]]) -> None:
    width = sum(cell_count(product) for product in products)
    if width > MAX_COLUMNS:
        widest = max(products, key=cell_count)
        raise ValueError(
            f"the model would have about {width:,} coefficients, and the limit is {MAX_COLUMNS:,}; "
            f"{':'.join(v.name for v in widest)!r} alone has {cell_count(widest):,}: group its "
            "levels, drop it if it is an identifier, or convert it if it is a number held as text"
        )
