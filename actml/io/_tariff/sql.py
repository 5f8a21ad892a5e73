"""Write a premium as one SQL expression."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

from actml._design.columns import MISSING
from actml._design.messages import listing
from actml.io._tariff.dialects import Dialect, storable
from actml.io._tariff.formulas import (
    BLANK_LEVEL,
    Bands,
    Cell,
    Checked,
    Formula,
    Key,
    Level,
    LossCost,
    Named,
    Number,
    Row,
    SqlOperation,
    TableSum,
    walk,
)
from actml.io._tariff.levels import LevelReader
from actml.io._tariff.models import Cover

_MOST_BRANCHES = 100  # a CASE tries them in turn, so a longer table is looked up instead
_MOST_OPERANDS = 50  # each adds one to an expression's depth, which databases limit to 1,000
_BREAK = "\0"  # stands for a line break until the end, so that none within a level is indented


def write_sql(covers: Sequence[Cover], table: str | None, dialect: Dialect) -> str:
    """Return the total premium of some covers."""
    writer = _SqlWriter([each for cover in covers for each in walk(cover.premium)], table, dialect)
    total = _chain("+", [writer.cover(cover) for cover in covers])
    return writer.with_inputs(total).replace(_BREAK, "\n")


class _SqlWriter:
    def __init__(self, formulas: list[Formula], table: str | None, dialect: Dialect) -> None:
        self.dialect, self.zero = dialect, dialect.literal(0.0)
        self.prefix = "" if table is None else f"{dialect.name(table)}."
        columns = {each.name for each in formulas if isinstance(each, Number | Level)}
        _refuse_twins(columns, dialect)
        known: dict[str, set[str]] = defaultdict(set)
        for part in (each for each in formulas if isinstance(each, TableSum)):
            for name, labels in part.known.items():
                known[name] |= labels
        self.readers = {
            name: LevelReader(name, self._column(name), labels, dialect)
            for name, labels in known.items()
        }
        self.written: dict[TableSum | Number | Level | LossCost, str] = {}
        self.inputs: list[str] = []
        # The names within a subquery must not hide those of the policy.
        taken, self.lookup = [name.lower() for name in (*columns, table or "")], "tariff"
        while any(name.startswith(self.lookup) for name in taken):
            self.lookup += "_"

    def cover(self, cover: Cover) -> str:
        """Return a premium that is NULL wherever the model would refuse to predict."""
        exposure = None if cover.exposure is None else Number(cover.exposure)
        cost = next((x for x in walk(cover.premium) if isinstance(x, LossCost)), None)
        if cost is None:
            return self._guarded(cover.premium, exposure)
        # A plan's steps read a subquery: written out, they would nest deeper than SQLite parses.
        # It holds its own checks, since DuckDB works a subquery out whatever CASE it is in.
        steps = list(walk(cover.premium, {cost}))
        numbers = [x for x in steps if isinstance(x, Number)]
        given: dict[LossCost | Number, str] = {cost: self._guarded(cost.value, exposure, numbers)}
        given |= {x: _provided([self._is_readable(x)], self.write(x)) for x in numbers}
        for j, x in enumerate(given, start=1):
            self.written[x] = self.dialect.name(f"{self.lookup}_plan_{j}_{x.name}")
        listed = f",{_BREAK}".join(f"{value} AS {self.written[x]}" for x, value in given.items())
        source = f"SELECT{_indent(_BREAK + listed)}{_BREAK}{'OFFSET 0' * self.dialect.reads_once}"
        premium = _provided(self._checks(steps), self.write(cover.premium))
        return f"(SELECT {premium}{_BREAK}FROM ({source}) AS {self.lookup}_plan)"

    def _guarded(
        self, value: Formula, exposure: Number | None, also_read: Iterable[Number] = ()
    ) -> str:
        formulas = [*walk(value), *also_read]
        columns = [x for x in formulas if isinstance(x, Number | Level) and x != exposure]
        # AND may try its operands in any order, so a column is checked before a CASE that casts it.
        premium = _provided(self._checks(formulas), self.write(value))
        if exposure is None:
            return _provided(map(self._is_readable, columns), premium)
        free = f"WHEN {self.write(exposure)} = 0 THEN {self.zero}"
        premium = _provided(map(self._is_readable, columns), premium, free)
        return _provided([self._is_readable(exposure)], premium)

    def with_inputs(self, premium: str) -> str:
        """Return the premium, over the subquery that reads the columns if there is one."""
        if not self.inputs:
            return premium
        inputs = _indent(_BREAK + f",{_BREAK}".join(self.inputs))
        # OFFSET keeps the planner from writing each input out again wherever it is used.
        source = f"FROM (SELECT{inputs}{_BREAK}OFFSET 0) AS {self.lookup}_inputs"
        return f"(SELECT {premium}{_BREAK}{source})"

    def write(self, formula: Formula) -> str:
        """Return the SQL for a formula."""
        match formula:
            case LossCost():
                return self.written[formula]
            case Checked() | Named():
                return self.write(formula.value)
            case SqlOperation("EXP({0})"):
                return self.dialect.exp.format(self.write(formula.operands[0]))
            case SqlOperation():
                template = formula.guarded or formula.template
                return template.format(*map(self.write, formula.operands))
            case TableSum() | Number() | Level():
                if formula not in self.written:
                    write: Any = self._part if isinstance(formula, TableSum) else self._input
                    self.written[formula] = write(formula)
                return self.written[formula]
        return self.dialect.literal(formula)

    def _column(self, name: str) -> str:
        return self.prefix + self.dialect.name(name)

    def _input(self, column: Number | Level) -> str:
        if isinstance(column, Level):
            value = self.readers[column.name].label()
        else:
            template = self.dialect.shortest if column.is_stepped else self.dialect.number
            if column.may_be_blank and self.dialect.is_finite is not None:
                template = f"CASE WHEN {self.dialect.is_finite} THEN {template} END"
            value = template.format(self._column(column.name))
        if not self.dialect.reads_once:
            return value
        alias = self.dialect.name(f"{self.lookup}_{len(self.inputs) + 1}_{column.name}")
        self.inputs.append(f"{value} AS {alias}")
        return alias

    def _is_readable(self, column: Number | Level) -> str:
        if isinstance(column, Level):
            return self.readers[column.name].check()
        name, template = self._column(column.name), self.dialect.is_finite
        is_finite = template.format(name) if template else f"{self.write(column)} IS NOT NULL"
        if not column.may_be_blank:
            return is_finite
        text = self.dialect.text.format(name)
        return f"({is_finite} OR COALESCE(LOWER({text}), '') IN ('', 'nan', '-nan'))"

    def _checks(self, formulas: list[Formula]) -> Iterator[str]:
        for formula in formulas:
            if isinstance(formula, Checked):
                yield self.write(formula.condition)
            elif isinstance(formula, TableSum):
                yield from map(self.write, formula.conditions)
                for key, levels in formula.allowed.items():
                    known = ", ".join(self._level(key, level) for level in sorted(levels))
                    yield f"{self.write(key.value)} IN ({known or 'NULL'})"

    def _level(self, key: Key, label: str) -> str:
        if not key.is_number:
            return self.write(label)
        return self.write(BLANK_LEVEL if label == MISSING else float(label))

    def _part(self, part: TableSum) -> str:
        terms: list[str] = []
        for heading, rows in part.tables.items():
            rows = {cell: row for cell, row in rows.items() if row.effect}
            n_lookups = len({cell.per for cell in rows})  # a curve would take one for each power
            is_bisected = len(heading.keys) == 1 and heading.keys[0].bands is not None
            if len({cell.levels for cell in rows}) > _MOST_BRANCHES * n_lookups and not is_bisected:
                terms += self._lookups(heading.keys, rows)
            elif rows:
                terms.append(self._branches(heading.keys, rows))
        inside = _indent(_BREAK + _chain("+", terms or [self.zero])) + _BREAK
        return self.dialect.exp.format(inside) if part.multiplies else f"({inside})"

    def _branches(self, keys: Sequence[Key], rows: dict[Cell, Row]) -> str:
        if not keys:
            return " + ".join(self._times(self.write(r.effect), cell) for cell, r in rows.items())
        by_level: dict[str, dict[Cell, Row]] = defaultdict(dict)
        for cell, row in rows.items():
            by_level[cell.levels[0]][Cell(cell.levels[1:], cell.per)] = row
        effects = {level: self._branches(keys[1:], own) for level, own in by_level.items()}
        if keys[0].bands is not None:
            return self._by_band(keys[0].bands, effects)
        branches = [f"WHEN {self._level(keys[0], level)} THEN {x}" for level, x in effects.items()]
        return _case(f" {self.write(keys[0].value)}", [*branches, f"ELSE {self.zero}"])

    def _by_band(self, bands: Bands, effects: dict[str, str]) -> str:
        """Bisect the cuts. A database would work the band's name out again for each WHEN."""
        x = f"({self.write(bands.value)})"

        def between(first: int, last: int) -> str:
            if first == last:
                return effects.get(bands.labels[first], self.zero)
            middle = (first + last) // 2
            below = f"WHEN {x} < {self.write(bands.cuts[middle])} THEN {between(first, middle)}"
            return _case("", [below, f"ELSE {between(middle + 1, last)}"])

        found = between(0, len(bands.cuts))
        blank = f"WHEN {x} IS NULL THEN {effects.get(MISSING, self.zero)}"
        return _case("", [blank, f"ELSE {found}"]) if bands.takes_blanks else found

    def _lookups(self, keys: Sequence[Key], rows: dict[Cell, Row]) -> Iterator[str]:
        effects: dict[Cell, dict[tuple[str, ...], float]] = defaultdict(dict)
        for cell, row in rows.items():
            effects[Cell(per=cell.per)][cell.levels] = row.effect
        by_name = self.dialect.has_jsonb and not any(key.is_number for key in keys)
        for cell, own in effects.items():
            found = (self._from_jsonb if by_name else self._from_values)(keys, own)
            yield self._times(f"COALESCE({found}, {self.zero})", cell)

    def _from_values(self, keys: Sequence[Key], effects: dict[tuple[str, ...], float]) -> str:
        values = [
            f"({', '.join(map(self._level, keys, levels))}, {self.write(effect)})"
            for levels, effect in effects.items()
        ]
        table, effect = self.lookup, f"{self.lookup}_effect"
        names = {f"{table}_level_{j + 1}": key for j, key in enumerate(keys)}
        match = " AND ".join(f"{name} = {self.write(key.value)}" for name, key in names.items())
        lines = [
            f"WITH {table}({', '.join(names)}, {effect}) AS MATERIALIZED (VALUES",
            _indent("  " + f",{_BREAK}".join(values)),
            f") SELECT {effect} FROM {table} WHERE {match}",
        ]
        return f"({_indent(_BREAK + _BREAK.join(lines))}{_BREAK})"

    def _from_jsonb(self, keys: Sequence[Key], effects: dict[tuple[str, ...], float]) -> str:
        """Look up by binary search, where PostgreSQL would scan a VALUES list for each policy."""
        tree: dict[str, Any] = {}
        for levels, effect in effects.items():
            *outer, last = map(storable, levels)
            reduce(lambda node, level: node.setdefault(level, {}), outer, tree)[last] = effect
        document = self.write(json.dumps(tree, ensure_ascii=False))
        path = "".join(f" -> {self.write(key.value)}" for key in keys)
        return f"({document}::jsonb{path})::float8"

    def _times(self, effect: str, cell: Cell) -> str:
        if cell.per is None:
            return effect
        number = self.write(cell.per)
        return f"{effect} * {number if isinstance(cell.per, Number) else f'({number})'}"


def _provided(conditions: Iterable[str], value: str, *earlier: str) -> str:
    """Return a value that is NULL unless all the conditions hold, or an earlier branch does."""
    if listed := list(dict.fromkeys(conditions)):
        last = [f"WHEN {_indent(_chain('AND', listed))}", f"THEN {_indent(value)}"]
        return _case("", [*earlier, *last])
    return _case("", [*earlier, f"ELSE {_indent(value)}"]) if earlier else value


def _case(subject: str, branches: Iterable[str]) -> str:
    return f"CASE{subject}{_indent(_BREAK + _BREAK.join(branches))}{_BREAK}END"


def _chain(operator: str, operands: Sequence[str]) -> str:
    """Join operands, in bracketed groups if they are many."""
    if len(operands) <= _MOST_OPERANDS:
        return f"{_BREAK}{operator} ".join(operands)
    starts = range(0, len(operands), _MOST_OPERANDS)
    return _chain(
        operator, [f"({_chain(operator, operands[j : j + _MOST_OPERANDS])})" for j in starts]
    )


def _indent(text: str) -> str:
    return text.replace(_BREAK, _BREAK + "  ")


def _refuse_twins(columns: set[str], dialect: Dialect) -> None:
    alike = defaultdict(list)
    for name in sorted(columns):
        alike[dialect.folded(name)].append(name)
    for names in alike.values():
        if names[1:]:
            how = "in case" if dialect.ignores_case else f"after {dialect.longest_name} bytes"
            raise ValueError(
                f"the columns {listing(names)} differ only {how}, so SQL would take them for "
                "one; rename one and refit"
            )
