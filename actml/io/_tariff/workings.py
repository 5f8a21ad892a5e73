"""Write a tariff's formulas for a spreadsheet, in which an error value stands for NULL.

Only functions that Excel 2016 and LibreOffice share are used, and none that takes a wildcard or
ignores case. Users' text is kept in cells, and never enters a formula.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any, NamedTuple

from openpyxl.utils import get_column_letter

from actml.io._tariff.cells import Live, cell, header
from actml.io._tariff.formulas import (
    Checked,
    Formula,
    Level,
    Named,
    Number,
    SqlOperation,
    TableSum,
)
from actml.io._tariff.syntax import COMPARISONS, Call, Tree, tree_of

_FIRST_ROW, _FIRST_LIST = 5, 5
_LONGEST_INLINE = 150  # keeps a formula within Excel's 8,192 characters and 64 levels
_MOST_CHOICES = 6
_LARGEST = 9.9e307  # Excel reads no larger constant
_BINDING, _ATOM = {"||": 2, "+": 3, "-": 3, "*": 4, "/": 4} | dict.fromkeys(COMPARISONS, 1), 5
_TEMPLATES = {
    "AND": "IF(AND(IFERROR({0},TRUE),IFERROR({1},TRUE)),AND({0},{1}),FALSE)",
    "OR": "IF(OR(IFERROR({0},FALSE),IFERROR({1},FALSE)),TRUE,OR({0},{1}))",
    "IS NULL": "ISERROR({0})",
    "IS NOT NULL": "NOT(ISERROR({0}))",
    "IS TRUE": "IFERROR({0},FALSE)",
    "IS NOT TRUE": "NOT(IFERROR({0},FALSE))",
    "IS NOT FALSE": "IFERROR({0},TRUE)",
    "NULL": "NA()",
    "TRUE": "TRUE",
    "FALSE": "FALSE",
    "FLOOR": "INT({0})",
    "CEIL": "(-INT(-({0})))",
    "LOG2": "LOG({0},2)",
    "ROUND": "ROUND({0},0)",
}


class Written(NamedTuple):
    """Part of a spreadsheet formula."""

    text: str
    is_text: bool = False
    binding: int = _ATOM


class Workings:
    """A sheet of the steps that the front sheet does not show, and of lists of levels."""

    def __init__(self, sheet: Any, names: Mapping[Any, str]) -> None:
        self.sheet, self.names = sheet, names
        self.placed: dict[Formula, Written] = {}  # the formulas that have a cell
        self.checks: list[tuple[str, str]] = []  # conditions of a price, each with what fails it
        self._rows: list[tuple[str, Any]] = []
        self._lists: list[tuple[str, Sequence[Any]]] = []
        self._subject = "premium"

    def add(self, name: str, content: Any) -> str:
        """Put a value or a formula in a new row, and return its address."""
        self._rows.append((name, content))
        return f"'{self.sheet.title}'!$B${_FIRST_ROW + len(self._rows) - 1}"

    def add_all(self, rows: Iterable[tuple[str, Any]]) -> str:
        """Add one or more rows, and return the address of them all."""
        addresses = [self.add(*row) for row in list(rows)]
        return f"{addresses[0]}:{addresses[-1].rpartition('!')[2]}"

    def add_list(self, title: str, values: Sequence[Any]) -> str:
        """Put values in a new column, and return their address."""
        letter = get_column_letter(_FIRST_LIST + len(self._lists))
        self._lists.append((title, values))
        last = _FIRST_ROW + max(len(values), 1) - 1
        return f"'{self.sheet.title}'!${letter}${_FIRST_ROW}:${letter}${last}"

    def write(self, formula: Formula) -> Written:
        """Return a formula, giving each named one a row. Columns and parts must have a cell."""
        if isinstance(formula, float):
            digits = repr(max(-_LARGEST, min(float(formula), _LARGEST))).upper().removesuffix(".0")
            return Written(f"({digits})" if formula < 0 else digits)
        if formula not in self.placed:
            self.placed[formula] = self._write(formula)
        return self.placed[formula]

    def define(self, named: Named) -> Written:
        """Return what a name stands for."""
        outer, self._subject = self._subject, self.names[named]
        written = self.write(named.value)
        self._subject = outer
        return written

    def _write(self, formula: Formula) -> Written:
        match formula:
            case str():
                return Written(self.add("text", formula), is_text=True)
            case Named():
                inner = self.define(formula)
                return Written(self.add(self.names[formula], Live(inner.text)), inner.is_text)
            case Checked():
                fault = f"a value is out of range for {self._subject}"
                self.checks.append((self.write(formula.condition).text, fault))
                return self.write(formula.value)
            case SqlOperation():
                return self._tree(tree_of(formula), formula.operands)
            case Number() | Level() | TableSum():
                raise KeyError(formula.name)
        return self.write(float(formula))

    def _tree(self, tree: Tree, operands: tuple[Formula, ...]) -> Written:
        if not isinstance(tree, Call):
            return self.write(operands[tree] if isinstance(tree, int) else tree)
        if tree.name == "IN" and len(tree.arguments) > _MOST_CHOICES:
            x = self._tree(tree.arguments[0], operands)
            if all(isinstance(each, float | str) for each in operands[1:]):
                listed = self.add_list(self._subject, operands[1:])
                test = f"EXACT({listed},{x.text})" if x.is_text else f"({listed}=({x.text}))"
                return Written(f"(SUMPRODUCT(1*{test})>0)")
        return _call(tree.name, [self._short(self._tree(x, operands)) for x in tree.arguments])

    def _short(self, written: Written) -> Written:
        if len(written.text) <= _LONGEST_INLINE:
            return written
        return Written(self.add(f"part of {self._subject}", Live(written.text)), written.is_text)

    def finish(self) -> None:
        """Write the sheet."""
        sheet = self.sheet
        sheet.append([cell(sheet, "Workings", "title")])
        about = "Steps and lists that the front sheet reads. Change nothing here."
        sheet.append([cell(sheet, about, "soft")])
        sheet.append([])
        titles = header(sheet, [title for title, _ in self._lists])
        sheet.append([*header(sheet, ["Step", "Value"], [1]), None, None, *titles])
        for step, *listed in zip_longest(self._rows, *(values for _, values in self._lists)):
            sheet.append([cell(sheet, x) for x in (*(step or (None, None)), None, None, *listed)])


def _call(name: str, arguments: list[Written]) -> Written:
    texts, has_text = [x.text for x in arguments], any(x.is_text for x in arguments)
    if name in ("=", "<>") and has_text:
        same = f"EXACT({texts[0]},{texts[1]})"
        return Written(same if name == "=" else f"NOT({same})")
    if (binding := _BINDING.get(name)) is not None:
        left, right = arguments
        first = f"({left.text})" if left.binding < binding else left.text
        second = f"({right.text})" if right.binding <= binding else right.text
        return Written(first + name.replace("||", "&") + second, has_text, binding)
    match name:
        case "IN":
            tests = (_call("=", [arguments[0], each]).text for each in arguments[1:])
            return Written(f"OR({','.join(tests)})")
        case "COALESCE":
            return Written(reduce(lambda x, y: f"IFERROR({x},{y})", texts), has_text)
        case "SUBSTR":
            return Written(f"MID({','.join([*texts, '32767'][:3])})", is_text=True)
        case _ if name in _TEMPLATES:
            return Written(_TEMPLATES[name].format(*texts))
    return Written(f"{name}({','.join(texts)})", name == "IF" and has_text)


def level_formula(given: str, labels: str, values: str | None, blank: str, is_coded: bool) -> str:
    """Return the name of the level in a cell, or #N/A if a spreadsheet has made that unclear."""
    other = f'{given}&""' if is_coded else "NA()"
    if values is not None:
        match = f"ISNUMBER({values})*({values}=N({given}))"
        # A fraction that is a level only in single precision is no new level.
        near = f"({values}<>INT({values}))*(ABS({values}-N({given}))<ABS({values})*1.2E-7)"
        other = f"IF(SUMPRODUCT({near})>0,NA(),{other})"
        found = f"INDEX({labels},SUMPRODUCT({match}*ROW({values}))-{_FIRST_ROW - 1})"
        other = f"CHOOSE(1+MIN(2,SUMPRODUCT({match})),{other},{found},NA())"
    return f'IF({given}="","{blank}",IF(ISTEXT({given}),{given},{other}))'
