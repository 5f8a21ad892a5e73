"""Learn a model's levels, bases and knots from the training rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from actml._design.columns import MISSING, Levels, is_boolean, is_text, read_levels, read_numbers
from actml._design.design import NO_COLUMN, Design, LevelEffects
from actml._design.encoder import Encoder
from actml._design.formula import TermPlan, VariableSource, learn_expressions
from actml._design.limits import MOST_SHRUNK_COLUMNS, check_level_count, check_size, check_widths
from actml._design.messages import listing, suggestion
from actml._design.observations import NO_WEIGHT, Observations
from actml._design.penalty_blocks import priced_margins
from actml._design.spelling import respelt
from actml._design.table import Table
from actml._design.terms import Term, Variable, cell_count, has_margin, source_columns
from actml._design.variables import NO_BASE, Experience, LevelTally, Numeric, learn_factor
from actml._parts import Parts
from actml._types import Floats


class Inheritance(Protocol):
    """What a design takes from elsewhere than its rows. `terms` has each term's variables."""

    def learned(self, name: str, terms: Mapping[str, Sequence[str]]) -> list[Any] | None:
        """Return an expression's knots and scales."""

    def spellings(self, name: str, terms: Mapping[str, Sequence[str]]) -> list[str]:
        """Return the names that a factor's levels take if the rows have them in another storage."""

    def levels(self, name: str, terms: Mapping[str, Sequence[str]], found: LevelTally) -> list[str]:
        """Return the levels of a factor that get a column even without rows."""

    def shrunk_levels(self, name: str) -> list[str]:
        """Return those that get one besides, if the factor is only ever shrunk."""


class _Reading(NamedTuple):
    """One part's variables: a factor's own levels, a numeric's columns, or None if it is sparse."""

    rows: Observations
    values: dict[str, Levels | list[Floats] | None]

    def survey(self) -> dict[str, LevelTally | int]:
        """Return each factor's tally, and each numeric's number of columns."""
        return {
            name: LevelTally.of(own, self.rows)
            if isinstance(own, Levels)
            else len(own)
            if own
            else 1
            for name, own in self.values.items()
        }

    def coded(self, encoder: Encoder) -> dict[str, Any]:
        """Return the values, with levels numbered as the whole model has them."""
        values: dict[str, Any] = {name: own for name, own in self.values.items() if own is not None}
        for name, factor in encoder.factors.items():
            values[name] = respelt(values[name], factor.levels).codes_among(factor.levels)
        return values


def learn_encoder(
    header: Table,
    rows: Parts[Observations],
    plans: Sequence[TermPlan],
    categorical: Collection[str],
    base_levels: Mapping[Any, Any] | None,
    inherited: Inheritance,
    preferred_bases: Mapping[str, str] | None,
) -> tuple[Encoder, Parts[Design]]:
    """Return the encoder, with the training rows' design."""
    sources = [plan.sources for plan in plans]
    distinct = {source.name: source for term in sources for source in term}
    shrunk = {x.name for plan in plans if plan.is_shrunk for x in plan.sources}
    plain = {x.name for plan in plans if not plan.is_shrunk for x in plan.sources}
    declared = {name for term in sources for name, _, wrapped in term if wrapped} | {*categorical}
    unnamed = {*categorical} - distinct.keys()  # so listed for the sake of expressions alone
    declared |= {name for name, x, _ in distinct.values() if x and x.keeps_a_factor(unnamed)}
    _refuse_double_roles(sources, categorical)
    if wide := [name for name, x, _ in distinct.values() if name in shrunk and x and x.width > 1]:
        raise ValueError(f"shrunk takes factors and bands, not {wide[0]!r}; use s() for a curve")
    undeclared = {x for x in shrunk - declared if not _is_categorical(distinct[x], header)}
    declared |= shrunk
    # A factor that is only shrunk, and by itself, may have any number of levels.
    unlimited = shrunk - plain - {x.name for term in sources if term[1:] for x in term}
    bases = _resolve_bases(base_levels, header, distinct)
    names = [[x[0] for x in term] for term in sources]
    titled = {x.title or ":".join(term): term for term, x in zip(names, plans, strict=True)}
    check_widths(names, {name: x.width for name, x, _ in distinct.values() if x is not None})
    model = {frozenset(term) for term, x in zip(names, plans, strict=True) if not x.is_shrunk}
    in_full = {name for term in names for name in term if not has_margin(name, term, model)}
    is_lazy = rows.is_lazy  # so that a worker is not sent the other parts

    def read(own: Observations) -> _Reading:
        values = {
            name: _read_variable(
                x, own.table, name in declared, name in in_full, is_lazy, name in unlimited
            )
            for name, x in distinct.items()
        }
        return _Reading(own, values)

    def learn(source: VariableSource, found: list[Any]) -> Variable:
        name, expression, _ = source
        if len({type(each) for each in found}) > 1:
            raise ValueError(
                f"{name!r} holds numbers in some partitions, and text or nothing in others; "
                "convert it, or list it in categorical"
            )
        if not isinstance(found[0], LevelTally):
            return Numeric(name, expression, found[0])
        if known := inherited.spellings(name, titled):
            found = [tally.spelt_as(known) for tally in found]
        priced = inherited.levels(name, titled, found[0])
        if name not in plain:
            priced = [*priced, *inherited.shrunk_levels(name)]
        if name in shrunk and found[0].is_ordered:  # other levels would have no place
            priced = [level for level in priced if level in {*found[0].labels, MISSING}]
        elif name in by_value and priced:  # with a tally of their own, they are sorted in
            found = [*found, LevelTally(priced, False, Experience(*np.zeros((2, len(priced)))))]
        if name not in plain and found[0].is_ordered:  # an empty level learns from its neighbours
            priced = [*priced, *(level for level in found[0].labels if level != MISSING)]
        factor = learn_factor(name, expression, found, priced, bases, preferred_bases or {})
        return factor if name in plain or name in bases else replace(factor, base=NO_BASE)

    expressions = {name: x for name, x, _ in distinct.values() if x is not None}
    tables, weights = rows.map(lambda own: own.table), rows.map(lambda own: own.weight)
    learn_expressions([*expressions.values()], tables, weights)
    for name, expression in expressions.items():
        expression.learned = inherited.learned(name, titled) or expression.learned
    readings = rows.map(read)
    if not (gathered := readings.gather(lambda own: (own.survey(), own.rows.table.n_rows))):
        raise ValueError(NO_WEIGHT)
    surveys, sizes = zip(*gathered, strict=True)
    by_value = _numbers_among(undeclared, surveys, plain)
    variables = {name: learn(x, [s[name] for s in surveys]) for name, x in distinct.items()}
    if numeric := [name for name in bases if isinstance(variables[name], Numeric)]:
        raise ValueError(
            f"base_levels names the numeric {listing(numeric)}; list it in categorical too"
        )

    products = [[variables[name] for name in term] for term in names]
    alone = [own[0] for own, x in zip(products, plans, strict=True) if x.is_shrunk and not own[1:]]
    large = [x for x in alone if len(x.levels) > MOST_SHRUNK_COLUMNS]
    largest = max(large, key=lambda x: len(x.levels), default=None)
    products = [own for own in products if own[1:] or own[0] is not largest]
    check_size(products, model, sum(sizes))
    encoder = _lay_out(variables, plans, model, by_value, largest)
    _add_experience(encoder, readings)
    return encoder, readings.map(lambda own: encoder.assemble(own.rows.table, own.coded(encoder)))


def _read_variable(
    source: VariableSource,
    table: Table,
    declared: bool,
    in_full: bool,
    is_partition: bool,
    is_unlimited: bool,
) -> Levels | list[Floats] | None:
    def is_factor(column: pd.Series) -> bool:
        # A partition may have only the missing values of a column of text.
        is_blank = is_partition and column.dtype == object and column.isna().all()
        if (found := declared or is_text(column) or is_blank) and not is_unlimited:
            check_level_count(name, column)
        return found

    def as_numbers(column: pd.Series, numbers: list[Floats]) -> Levels | list[Floats]:
        # A boolean is a factor, as in R. One slope is the same, unless a term needs both levels.
        if in_full and is_boolean(column):
            return replace(read_levels(column.astype(bool)), usual_base="False")
        return numbers

    name, expression, _ = source
    if expression is not None:
        values = expression.evaluate(table)
        first = values.iloc[:, 0]
        read: Levels | list[Floats]
        if is_factor(first):
            read = read_levels(first)
        else:
            read = as_numbers(first, Numeric(name, expression).check(values, table))
        expression.check_is_row_wise(table, values)
        return read
    if table.is_sparse and not (declared or in_full):
        return None
    if is_factor(column := table.column(name, "feature")):
        return table.levels(name, "feature")
    return as_numbers(column, [read_numbers(column, f"feature column {name!r}")])


def _lay_out(
    variables: dict[str, Variable],
    plans: Sequence[TermPlan],
    model: Collection[frozenset[str]],
    by_value: Collection[str],
    without_columns: Variable | None,
) -> Encoder:
    terms, labels = [], ["Intercept"]
    for plan in plans:
        product = [variables[source.name] for source in plan.sources]
        if len(product) == 1 and product[0] is without_columns:
            unknown = LevelEffects.unknown(size := cell_count(product))
            term = Term(product, np.full(size, NO_COLUMN), level_effects=unknown)
            term.shrunk = [term.factors[0].is_ordered]
        elif plan.is_shrunk:
            term = Term(product, len(labels) + np.arange(cell_count(product)))
            term.shrunk = [f.is_ordered or f.name in by_value for f in term.factors]
        else:
            term = Term.lay_out(product, model, first_column=len(labels))
        term.title, term.monotone = plan.title, plan.monotone
        term.check()
        terms.append(term)
        labels += [x for x, j in zip(term.labels, term.columns, strict=True) if j != NO_COLUMN]
    flexible = [
        term for term in terms if term.is_penalised or len(term.factors) == len(term.variables)
    ]
    priced = {frozenset(term.source_columns) for term in flexible}
    for term in terms:
        if term.shrunk and (
            margins := priced_margins([*map(source_columns, term.factors)], priced)
        ):
            term.margins = [list(axes) for axes in margins]
    return Encoder(variables, terms, labels)


def _is_categorical(source: VariableSource, header: Table) -> bool:
    if source.expression is not None:
        return False
    return isinstance(header.column(source.name, "feature").dtype, pd.CategoricalDtype)


def _numbers_among(
    names: Collection[str], surveys: Sequence[Mapping[str, Any]], plain: Collection[str]
) -> set[str]:
    """Return the numbers that ``shrunk`` takes as factors, whose levels are in order of size."""

    def are_numbers(tally: LevelTally) -> bool:
        labels = pd.Series([x for x in tally.labels if x != MISSING], dtype=object)
        is_number = pd.to_numeric(labels, errors="coerce").notna()
        return labels.empty or (not tally.is_text and is_number.all())

    numbers = {name for name in names if all(are_numbers(own[name]) for own in surveys)}
    for name in sorted(numbers.intersection(plain)):
        raise ValueError(
            f"the formula has {name} both as a number and as a factor in shrunk(); write "
            f"I({name}) for the number, or band({name}, n=10) in shrunk()"
        )
    return numbers


def _add_experience(encoder: Encoder, readings: Parts[_Reading]) -> None:
    """Give each term of factors alone its totals by cell, in one pass."""
    terms = [term for term in encoder.terms if len(term.factors) == len(term.variables)]
    tables = [term for term in terms if len(term.factors) > 1]

    def totals(own: _Reading) -> tuple[Floats, ...]:
        values = own.coded(encoder)
        found = (Experience.by_level(t.cells(values), len(t.columns), own.rows) for t in tables)
        return tuple(np.array([each.weight, each.actual]) for each in found)

    for term in terms:
        term.experience = term.factors[0].experience
    for term, sums in zip(tables, readings.sum(totals) if tables else (), strict=True):
        term.experience = Experience(*sums)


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
    sources: Sequence[Sequence[VariableSource]], categorical: Collection[str]
) -> None:
    wrapped = {name for term in sources for name, _, in_c in term if in_c}
    for name, _, in_c in (source for term in sources for source in term):
        if name in wrapped and not in_c and name not in categorical:
            raise ValueError(
                f"the formula has both {name} and C({name}); write C({name}) each time for the "
                f"factor, or I({name}) for the number"
            )
