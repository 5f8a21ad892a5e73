"""Write a premium as one SQL expression, for DuckDB and SQLite."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from actml._design.messages import listing
from actml.io._tariff.formulas import (
    Cell,
    Checked,
    Formula,
    Key,
    Level,
    Named,
    Number,
    Operation,
    Part,
    Row,
    is_finite,
    quote_name,
    quote_text,
    walk,
)
from actml.io._tariff.levels import label_checks, label_sql, number_sql
from actml.io._tariff.models import Cover

_MOST_BRANCHES = 100  # a CASE tries them in turn, so a longer table is joined instead
_MOST_OPERANDS = 50  # each adds one to an expression's depth, which databases limit to 1,000
_BREAK = "\0"  # stands for a line break until the end, so that none within a level is indented


def write_sql(covers: Sequence[Cover], table: str | None) -> str:
    """Return the total premium of some covers."""
    everything = [each for cover in covers for each in walk(cover.premium)]
    columns = {each.name for each in everything if isinstance(each, Number | Level)}
    _refuse_twins(columns)
    writer = _Writer(table, columns)
    return _chain("+", [writer.cover(cover) for cover in covers]).replace(_BREAK, "\n")


class _Writer:
    def __init__(self, table: str | None, columns: set[str]) -> None:
        self.prefix = "" if table is None else f"{quote_name(_clean(table))}."
        self.parts: dict[Part, str] = {}
        # The names within a lookup must not hide those of the policy.
        taken, self.lookup = [name.lower() for name in (*columns, table or "")], "tariff"
        while any(name.startswith(self.lookup) for name in taken):
            self.lookup += "_"

    def cover(self, cover: Cover) -> str:
        """Return a premium that is NULL wherever the model would refuse to predict."""
        branches = []
        if cover.exposure is not None:
            branches.append(f"WHEN {self.write(Number(cover.exposure))} = 0 THEN 0e0")
        premium = self.write(cover.premium)
        if checks := list(dict.fromkeys(self._checks(cover.premium))):
            branches += [f"WHEN {_indent(_chain('AND', checks))}", f"THEN {_indent(premium)}"]
        return _case("", branches) if branches else premium

    def write(self, formula: Formula) -> str:
        """Return the SQL for a formula."""
        match formula:
            case str():
                return quote_text(_clean(formula))
            case Number():
                return f"CAST({self._column(formula.name)} AS DOUBLE PRECISION)"
            case Level():
                return label_sql(formula, self._column(formula.name))
            case Checked() | Named():
                return self.write(formula.value)
            case Operation():
                template = formula.guarded or formula.template
                return template.format(*map(self.write, formula.operands))
            case Part():
                if formula not in self.parts:
                    self.parts[formula] = self._part(formula)
                return self.parts[formula]
        return number_sql(formula)

    def _column(self, name: str) -> str:
        return self.prefix + quote_name(_clean(name))

    def _checks(self, premium: Formula) -> Iterator[str]:
        for formula in walk(premium):
            match formula:
                case Number():
                    yield self.write(is_finite(formula))
                case Level():
                    yield from label_checks(formula, self._column(formula.name))
                case Checked():
                    yield self.write(formula.condition)
                case Part():
                    for key, levels in formula.allowed.items():
                        known = ", ".join(self._level(key, level) for level in sorted(levels))
                        yield f"{self.write(key.value)} IN ({known or 'NULL'})"

    def _level(self, key: Key, label: str) -> str:
        return self.write(float(label) if key.is_number else label)

    def _part(self, part: Part) -> str:
        terms: list[str] = []
        for heading, rows in part.tables.items():
            rows = {cell: row for cell, row in rows.items() if row.effect}
            if heading.keys and len({cell.levels for cell in rows}) > _MOST_BRANCHES:
                terms += self._lookups(heading.keys, rows)
            elif rows:
                terms.append(self._branches(heading.keys, rows))
        inside = _indent(_BREAK + _chain("+", terms or ["0e0"]))
        return f"{'EXP' if part.multiplies else ''}({inside}{_BREAK})"

    def _branches(self, keys: Sequence[Key], rows: dict[Cell, Row]) -> str:
        if not keys:
            return " + ".join(self._times(number_sql(r.effect), cell) for cell, r in rows.items())
        by_level: dict[str, dict[Cell, Row]] = defaultdict(dict)
        for cell, row in rows.items():
            by_level[cell.levels[0]][Cell(cell.levels[1:], cell.per)] = row
        branches = [
            f"WHEN {self._level(keys[0], level)} THEN {self._branches(keys[1:], own)}"
            for level, own in by_level.items()
        ]
        return _case(f" {self.write(keys[0].value)}", [*branches, "ELSE 0e0"])

    def _lookups(self, keys: Sequence[Key], rows: dict[Cell, Row]) -> Iterator[str]:
        values: dict[Cell, list[str]] = defaultdict(list)
        for cell, row in rows.items():
            levels = map(self._level, keys, cell.levels)
            values[Cell(per=cell.per)].append(f"({', '.join(levels)}, {number_sql(row.effect)})")
        table, effect = self.lookup, f"{self.lookup}_effect"
        names = {f"{table}_level_{j + 1}": key for j, key in enumerate(keys)}
        match = " AND ".join(f"{name} = {self.write(key.value)}" for name, key in names.items())
        for cell, own in values.items():
            lines = [
                f"WITH {table}({', '.join(names)}, {effect}) AS MATERIALIZED (VALUES",
                _indent("  " + f",{_BREAK}".join(own)),
                f") SELECT {effect} FROM {table} WHERE {match}",
            ]
            yield self._times(
                f"COALESCE(({_indent(_BREAK + _BREAK.join(lines))}{_BREAK}), 0e0)", cell
            )

    def _times(self, effect: str, cell: Cell) -> str:
        if cell.per is None:
            return effect
        number = self.write(cell.per)
        return f"{effect} * {number if isinstance(cell.per, Number) else f'({number})'}"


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


def _clean(text: str) -> str:
    if "\0" in text:
        raise ValueError(
            f"{text!r} has a NUL character, which SQL cannot hold; rename it and refit"
        )
    return text


def _refuse_twins(columns: set[str]) -> None:
    by_lower_case = defaultdict(list)
    for name in sorted(columns):
        by_lower_case[name.lower()].append(name)
    for names in by_lower_case.values():
        if names[1:]:
            raise ValueError(
                f"the columns {listing(names)} differ only in case, so SQL would take them for "
                "one; rename one and refit"
            )
