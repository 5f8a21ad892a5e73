"""What a tariff is made of: formulas on a policy's columns, and parts that add up table rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

Formula: TypeAlias = "float | str | Number | Level | SqlOperation | Checked | Named | TableSum"

# How tightly each operator holds its operands. Any other is a comparison.
_BINDING = {"OR": 1, "AND": 2, "+": 4, "-": 4, "*": 5, "/": 5}
COMPARISON, _ATOM = 3, 6


@dataclass(frozen=True)
class Number:
    """A column, read as a number."""

    name: str
    may_be_blank: bool = False  # a blank is then NULL, and does not stop the policy being rated
    is_stepped: bool = False  # it meets a threshold, so 0.2 in single precision must be 0.2


@dataclass(frozen=True)
class Level:
    """A column, read as the name of a level."""

    name: str


@dataclass(frozen=True)
class SqlOperation:
    """A piece of SQL with places for its operands."""

    template: str
    operands: tuple[Formula, ...]
    binding: int = _ATOM
    guarded: str | None = None  # a longer template, which a database cannot get wrong
    pole: str | None = None  # the condition under which `guarded` is NULL, and numpy gives no NaN


@dataclass(frozen=True)
class Choice(SqlOperation):
    """A CASE, whose `guarded` form is NULL if a condition is."""


@dataclass(frozen=True)
class Checked:
    """A value that the model refuses to work out unless a condition holds."""

    value: Formula
    condition: Formula


@dataclass(frozen=True)
class Named:
    """A formula that the tables define once, and then call by its name."""

    name: str
    value: Formula


@dataclass(frozen=True)
class Setting(Named):
    """One of a plan's figures, which a reader may change."""


@dataclass(frozen=True)
class LossCost(Named):
    """What a plan starts from. Its steps use it many times, so SQL too works it out once."""


class Bands(NamedTuple):
    """The bands of a number. Each holds its lower cut, and not its upper."""

    of: Number | Named
    value: Formula  # the same number, with any checks on it
    labels: tuple[str, ...]
    cuts: tuple[float, ...]
    takes_blanks: bool = False  # as the missing level


class Key(NamedTuple):
    """What picks a table's rows."""

    value: Level | Named
    is_number: bool = False
    bands: Bands | None = None  # if its levels are such


class Cell(NamedTuple):
    """Whom a row applies to, and the number by which its effect is multiplied, if any."""

    levels: tuple[str, ...] = ()
    per: Number | Named | None = None


class Heading(NamedTuple):
    """What tells one table of a part from another."""

    name: str
    keys: tuple[Key, ...] = ()
    title: str | None = None  # shown in place of a name that is code


class Row(NamedTuple):
    """An effect on the link scale, and facts about it that no price depends on."""

    effect: float
    facts: Mapping[str, Any] = {}


BASE = Heading("base rate")
NULL = SqlOperation("NULL", ())
BLANK_LEVEL = 9e307  # stands for the missing level among levels that are numbers


@dataclass(eq=False)
class TableSum:
    """A part of a tariff: the sum of the effects of all the rows that apply to a policy.

    As a formula it stands for the exponential of that sum, or for the sum itself if its link does
    not multiply.
    """

    name: str
    link: str = "log"
    tables: dict[Heading, dict[Cell, Row]] = field(default_factory=dict)
    allowed: dict[Key, frozenset[str]] = field(default_factory=dict)  # others cannot be rated
    known: dict[str, set[str]] = field(default_factory=dict)  # by column, its levels in training
    conditions: list[Formula] = field(default_factory=list)  # of a price; only SQL can test them
    doubts: list[str] = field(default_factory=list)  # what `predict` says of some policies
    typical: dict[str, float] = field(default_factory=dict)  # by column, a middling number
    shifts: dict[Heading, float] = field(default_factory=dict)  # shown as part of the base rate

    @property
    def multiplies(self) -> bool:
        """Whether the effects are the logs of relativities."""
        return self.link in ("log", "logit")

    def add(self, heading: Heading, cell: Cell, row: Row) -> None:
        """Add an effect to a cell. Where the cell has facts already, those stand."""
        rows = self.tables.setdefault(heading, {})
        if (old := rows.get(cell)) is not None:
            row = Row(old.effect + row.effect, {**row.facts, **old.facts})
        rows[cell] = row

    def know(self, column: str, labels: Iterable[str]) -> None:
        """Note some of a column's levels, which tell SQL how to read it."""
        self.known.setdefault(column, set()).update(labels)

    def absorb(self, other: "TableSum", change: Callable[[Cell, Row], Row] | None = None) -> None:
        """Add all the rows of another part, perhaps after changing each."""
        for heading, rows in other.tables.items():
            for cell, row in rows.items():
                self.add(heading, cell, row if change is None else change(cell, row))
        for key, levels in other.allowed.items():
            self.allowed[key] = self.allowed.get(key, levels) & levels
        for column, labels in other.known.items():
            self.know(column, labels)
        self.conditions += other.conditions
        self.doubts += other.doubts
        self.typical |= other.typical


def function(
    template: str, *operands: Formula, guarded: str | None = None, pole: str | None = None
) -> SqlOperation:
    """Return a call or a CASE, which never needs brackets."""
    return SqlOperation(template, operands, guarded=guarded, pole=pole)


def infix(left: Formula, operator: str, right: Formula) -> SqlOperation:
    """Return two operands joined by an operator, with the brackets that keep their order."""
    binding = _BINDING.get(operator, COMPARISON)
    first = "({0})" if _binding(left) < binding else "{0}"
    second = "({1})" if _binding(right) <= binding else "{1}"
    joined = SqlOperation(f"{first} {operator} {second}", (left, right), binding)
    if operator == "/" and not (isinstance(right, float) and right):
        return replace(joined, guarded=f"{first} / NULLIF({{1}}, 0)", pole="{1} = 0 AND {0} <> 0")
    return joined


def among(value: Formula, choices: Iterable[Formula]) -> SqlOperation:
    """Return the condition that a value is one of some choices."""
    if not (listed := tuple(choices)):
        return infix(0.0, "=", 1.0)
    places = ", ".join(f"{{{j + 1}}}" for j in range(len(listed)))
    return SqlOperation(f"{{0}} IN ({places})", (value, *listed), COMPARISON)


def first_of(branches: Iterable[tuple[Formula, Formula]], default: Formula) -> SqlOperation:
    """Return the value beside the first condition that holds."""
    operands = [formula for branch in branches for formula in branch]
    pairs = [(f"{{{j}}}", f"{{{j + 1}}}") for j in range(0, len(operands), 2)]
    whens, last = " ".join(f"WHEN {c} THEN {v}" for c, v in pairs), f"{{{len(operands)}}}"
    # ELSE would turn a NULL condition, from the log of 0 perhaps, into a price.
    strict = " ".join(f"WHEN {c} THEN {v} WHEN ({c}) IS NULL THEN NULL" for c, v in pairs)
    plain, guarded = (f"CASE {each} ELSE {last} END" for each in (whens, strict))
    if len(pairs) == 1:  # names its condition once, which keeps nested choices short
        guarded = "CASE ({0}) WHEN TRUE THEN {1} WHEN FALSE THEN {2} END"
    return Choice(plain, (*operands, default), guarded=guarded)


def clipped(value: Formula, low: "Formula | None", high: "Formula | None") -> Formula:
    """Return a value held between limits. GREATEST and LEAST would pass over a NULL."""
    if low is not None:
        value = first_of([(infix(value, "<", low), low)], value)
    return value if high is None else first_of([(infix(value, ">", high), high)], value)


def single(value: Formula) -> SqlOperation:
    """Return a double rounded to single precision, by Veltkamp's splitting at 2**29 + 1."""
    scaled = infix(value, "*", 2.0**29 + 1)
    return infix(scaled, "-", infix(scaled, "-", value))


def is_finite(value: Formula) -> SqlOperation:
    """Return a condition that fails for NULL, NaN and infinity alike."""
    return infix(function("ABS({})", value), "<", 1e308)


def named_number(name: str, value: Formula) -> Named:
    """Return a computed number, which the model refuses unless it is finite."""
    return Named(name, Checked(value, is_finite(value)))


def walk(formula: Formula, seen: "set[Any] | None" = None) -> Iterator[Formula]:
    """Yield each formula within one, once, after those that it depends on."""
    seen = set() if seen is None else seen
    if isinstance(formula, float | str) or formula in seen:
        return
    seen.add(formula)
    for inner in _operands(formula):
        yield from walk(inner, seen)
    yield formula


def quote_name(name: str) -> str:
    """Return a name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def quote_text(text: str) -> str:
    """Return text as an SQL literal."""
    return "'" + text.replace("'", "''") + "'"


def _binding(formula: Formula) -> int:
    if isinstance(formula, Checked | Named):  # SQL writes out what a name stands for
        return _binding(formula.value)
    return formula.binding if isinstance(formula, SqlOperation) else _ATOM


def _operands(formula: Formula) -> Iterable[Formula]:
    match formula:
        case SqlOperation():
            return formula.operands
        case Checked():
            return formula.value, formula.condition
        case Named():
            return (formula.value,)
        case TableSum():
            keys = [key.value for heading in formula.tables for key in heading.keys]
            numbers = [cell.per for rows in formula.tables.values() for cell in rows if cell.per]
            return [*keys, *numbers]
    return ()
