"""SQL that names a value's level as `level_label` does, whatever the type of its column.

A loader chooses a column's type, and may respell its values: Yes becomes true, 01234 becomes 1234,
and a blank becomes ''. Priced as a new level, such a value would take the base price in silence.
So a value is rated only if its type can hold the levels that the model knows.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from actml._design.columns import MISSING, level_label
from actml.io._tariff.dialects import Dialect
from actml.io._tariff.formulas import Formula, function, single

_WORDS = {"true": ("true", "t", "yes", "y", "on"), "false": ("false", "f", "no", "n", "off")}
_BITS = {"true": 1.0, "false": 0.0}
_BLANKS = ("NA", "N/A", "NaN", "nan", "NULL")
_DATE, _DATE_AND_TIME = "____-__-__", "____-__-__ __:__:__"
_TIMES = (_DATE, _DATE_AND_TIME, "__:__:__")  # what pandas and the databases spell alike


def names_a_number(label: str) -> bool:
    """Tell whether a label is what a number would be called: '3' and '0.5', but not '03'."""
    if re.fullmatch(r"0|-?[1-9][0-9]*", label):
        return True
    is_decimal = re.fullmatch(r"-?([0-9]+(\.[0-9]+)?(e-[0-9]+)?|inf)", label)
    return bool(is_decimal) and level_label(float(label)) == label


def spelt_number(label: str) -> float | None:
    """Return the finite number that a loader would make of some text, if any."""
    is_number = re.fullmatch(r" *[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)? *", label)
    return float(label) if is_number and math.isfinite(float(label)) else None


def snapped(x: Formula, labels: Iterable[str], is_single: bool) -> Formula:
    """Return a computed number as the level that it is, in single precision or in double."""
    exact, near = _fractions(labels, is_computed=True)
    if not (exact or near):
        return x
    operands: list[Formula] = [x, x if is_single else single(x)]
    template = "{0}"
    for subject, pairs in (("{1}", near), ("{0}", exact)):
        whens = ""
        for value, label in pairs.items():
            whens += f" WHEN {{{len(operands)}}} THEN {{{len(operands) + 1}}}"
            operands += [value, float(label)]
        template = f"CASE {subject}{whens} ELSE {template} END" if pairs else template
    return function(template if is_single else "{0}", *operands, guarded=template)


class LevelReader:
    """Reads one column as a factor, given the levels that the model knows of it."""

    def __init__(self, name: str, column: str, known: Collection[str], dialect: Dialect) -> None:
        self.name, self.column, self.known, self.dialect = name, column, set(known), dialect
        self.labels = sorted(self.known - {MISSING})  # none, if they were too many to keep
        self.numbers = [label for label in self.labels if names_a_number(label)]
        self.shapes = {re.sub("[0-9]", "_", label) for label in self.labels}
        self.text, self.number = dialect.text.format(column), dialect.number.format(column)
        self.is_number = f"({self._sql(dialect.is_integer)} OR {self._sql(dialect.is_real)})"

        self.truths = {
            truth: [x for x in self.labels if x.strip().lower() in words or spelt_number(x) == bit]
            for bit, (truth, words) in zip((1, 0), _WORDS.items(), strict=True)
        }
        self.has_truths = any(self.truths.values())
        self.takes_bits = not self.numbers and not self.known.isdisjoint({"True", "False"})

    def label(self) -> str:
        """Return the name of a row's level."""
        dialect, text, branches = self.dialect, self.text, []
        if self.has_truths:
            true, false = (
                dialect.literal((own or [truth.title()])[0]) for truth, own in self.truths.items()
            )
            names = f"CASE {text} WHEN 'true' THEN {true} WHEN 'false' THEN {false} END"
            branches.append((self._sql(dialect.is_boolean), names))
        if self.takes_bits:
            names = f"CASE {self.number} WHEN 1 THEN 'True' WHEN 0 THEN 'False' END"
            branches.append((self.is_number, names))
        elif self.numbers or not self.labels:
            branches.append((self._sql(dialect.is_real), self._real_label()))
        if _DATE in self.shapes and not any(x.endswith(" 00:00:00") for x in self.labels):
            at_midnight = f"{self._sql(dialect.is_time)} AND {text} LIKE '{_DATE} 00:00:00'"
            branches.append((at_midnight, f"SUBSTR({text}, 1, 10)"))
        return f"COALESCE({_case(branches, text)}, {dialect.literal(MISSING)})"

    def check(self) -> str:
        """Return the condition that a row's level can be told from its value."""
        dialect, text = self.dialect, self.text
        branches = [(self._sql(dialect.is_text), " AND ".join(self._text_checks()))]
        if self.has_truths or self.numbers:
            unclear = [truth for truth, own in self.truths.items() if own[1:]]
            branches.append((self._sql(dialect.is_boolean), self._none_of(text, unclear)))
        if self.takes_bits:
            branches.append((self.is_number, f"{self.number} IN (0, 1)"))
        elif self.numbers or not self.labels:
            respelt = {spelt_number(x) for x in self.known.difference(self.numbers)}
            respelt |= {_BITS.get(x.strip().lower()) for x in self.known}
            found = sorted(x for x in respelt if x is not None)
            x = f"COALESCE({self._sql(dialect.shortest)}, 1e308)"  # NaN is the missing level
            branches.append((self.is_number, self._none_of(x, found)))
        return f"({self.column} IS NULL OR {_case(branches, self._is_known_shape())})"

    def _text_checks(self) -> Iterator[str]:
        dialect, text, labels = self.dialect, self.text, set(self.labels)
        # SQLite takes a name that it cannot find for text, and a loader may keep the heading.
        doubtful, is_coded = {self.name}, labels <= {*self.numbers, "True", "False"}
        if MISSING in self.known:
            doubtful |= {"", *(_BLANKS if labels and is_coded else ())}
        yield self._none_of(text, sorted(doubtful - labels))
        if dialect.is_padded and (cut := {x.rstrip(" ") for x in labels if x.endswith(" ")}):
            yield f"(NOT {self._sql(dialect.is_padded)} OR {self._none_of(text, sorted(cut))})"
        if not labels:
            return
        if labels <= {"True", "False"} or labels <= {"0", "1"}:
            words = [word for own in _WORDS.values() for word in own]
            is_other = self._none_of(f"LOWER({text})", [*words, "0", "1"])
            yield f"({self._one_of(text, self.labels)} OR {is_other})"
        if self.numbers == self.labels:
            digits = "0123456789"
            is_word = f"TRIM({text}, ' +-.eE{digits}') <> ''"
            is_whole = f"TRIM({text}, '{digits}') IN ('', '-') AND LTRIM({text}, '-') NOT LIKE '0%'"
            others = ["0", *(x for x in self.numbers if not x.lstrip("-").isdigit())]
            yield f"({is_word} OR {is_whole} OR {self._one_of(text, others)})"
        if self.shapes <= set(_TIMES):
            yield self._is_known_shape()

    def _is_known_shape(self) -> str:
        """Return the condition that a value is a date or a time, spelt as some known level is."""
        shapes = [shape for shape in _TIMES if shape in self.shapes]
        if not shapes:
            return "NULL"
        label = self.label()
        return "(" + " OR ".join(f"{label} LIKE '{shape}'" for shape in shapes) + ")"

    def _real_label(self) -> str:
        """Return the label of a float or a decimal: 3.0 and 3.00 are '3', and NaN is missing."""
        dialect, text, x = self.dialect, self.text, self.number
        whole = f"CAST({self._sql(dialect.whole)} AS VARCHAR)"
        exact, near = _fractions(self.numbers)
        large = (float(label) for label in self.numbers if 9e18 <= abs(float(label)) < math.inf)
        exact |= {value: level_label(value) for value in large}
        scaled = f"{x} * {dialect.literal(2.0**29 + 1)}"  # as in `single`
        subjects = f"{scaled} - ({scaled} - {x})", self._sql(dialect.shortest)
        label = f"{text} || '...'"  # a new level
        for subject, pairs in zip(subjects, (near, exact), strict=True):
            whens = [(dialect.literal(k), dialect.literal(v)) for k, v in pairs.items()]
            label = _case(whens, label, f" {subject}")
        branches = [
            (f"{text} IN ('nan', '-nan', 'NaN')", "NULL"),
            (f"{x} = FLOOR({x}) AND ABS({x}) < 9e18", whole),
        ]
        if self.known & {"inf", "-inf"}:
            branches.append((f"LOWER({text}) LIKE '%inf%'", f"REPLACE(LOWER({text}), 'inity', '')"))
        return _case(branches, label)

    def _sql(self, template: str) -> str:
        return template.format(self.column)

    def _one_of(self, value: str, choices: Collection[str | float]) -> str:
        return f"{value} IN ({', '.join(map(self.dialect.literal, choices))})"

    def _none_of(self, value: str, choices: Collection[str | float]) -> str:
        return f"NOT {self._one_of(value, choices)}" if choices else "1 = 1"


def _fractions(
    labels: Iterable[str], is_computed: bool = False
) -> tuple[dict[float, str], dict[float, str]]:
    """Return the levels that are fractions: by a value, and by a value's single precision.

    As in `respelt`, two values that round alike are one level if either is the rounded one. A
    computed value may differ from numpy's in its last digit, so it need only round alike.
    """
    alike = defaultdict(list)
    for label in labels:
        if math.isfinite(x := float(label)) and not x.is_integer():
            alike[np.float32(x)].append(label)
    exact: dict[float, str] = {}
    near: dict[float, str] = {}
    for rounded, (label, *others) in alike.items():
        forms = float(rounded), float(str(rounded))
        if others or abs(float(label)) >= 2**23:
            exact |= {float(each): each for each in (label, *others)}
        elif is_computed or float(label) in forms:
            near[forms[0]] = label
        else:
            exact |= dict.fromkeys((float(label), *forms), label)
    return exact, near


def _case(branches: list[tuple[str, str]], default: str, subject: str = "") -> str:
    whens = " ".join(f"WHEN {condition} THEN {value}" for condition, value in branches)
    return f"CASE{subject} {whens} ELSE {default} END" if branches else default
