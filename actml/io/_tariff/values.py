"""The values within an expression, and the operations whose meaning depends on their kind.

An argument is a `Value` if it depends on the policy, and otherwise the constant itself.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from actml._design.columns import MISSING, level_label
from actml.io._tariff.formulas import (
    COMPARISON,
    NULL,
    Checked,
    Formula,
    SqlOperation,
    among,
    first_of,
    function,
    infix,
)

NUMBER, CONDITION, TEXT = "number", "condition", "text"
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class InexactError(Exception):
    """Names something that has no exact SQL."""


@dataclass(frozen=True)
class Value:
    """A formula and its kind. Text is the name of a level, so a blank is '(missing)'."""

    formula: Formula
    kind: str = NUMBER
    categories: Sequence[Any] = ()
    is_ordered: bool = False
    is_single: bool = False  # the model works with it in single precision


def is_text(x: Any) -> bool:
    """Tell whether an argument is text."""
    return x.kind == TEXT if isinstance(x, Value) else isinstance(x, str)


def is_condition(x: Any) -> bool:
    """Tell whether an argument is true or false."""
    return x.kind == CONDITION if isinstance(x, Value) else isinstance(x, bool)


def number(x: Any) -> Formula:
    """Return an argument as a number, taking a condition as 1 or 0."""
    if isinstance(x, Value) and x.kind != TEXT:
        return first_of([(x.formula, 1.0)], 0.0) if x.kind == CONDITION else x.formula
    if isinstance(x, Value | str | list | dict | None):
        raise InexactError("text or a list in the place of a number")
    if not math.isfinite(x):
        raise InexactError(f"the constant {x}")
    return float(x)


def condition(x: Any) -> Formula:
    """Return an argument as a condition, which for a number is that it is not 0."""
    if isinstance(x, bool):
        return SqlOperation(str(x).upper(), ())
    return x.formula if is_condition(x) else infix(number(x), "<>", 0.0)


def flag(x: Any) -> Value:
    """Return a condition, or a number as one. Any but 0 and 1 leaves the policy without a price."""
    if is_condition(x):
        return Value(condition(x), CONDITION)
    if not isinstance(x, Value):
        raise InexactError("& or | on the bits of whole numbers")
    return Value(Checked(condition(x), unless_false(among(number(x), [0.0, 1.0]))), CONDITION)


def unless_false(x: Formula) -> Formula:
    """Return a condition that a blank does not fail."""
    return SqlOperation("({}) IS NOT FALSE", (x,), COMPARISON)


def text(x: Any) -> Formula:
    """Return an argument as text."""
    if not is_text(x) or not all(isinstance(c, str) for c in getattr(x, "categories", ())):
        raise InexactError("a number in the place of text")
    return x.formula if isinstance(x, Value) else x


def negated(x: Any) -> Value:
    """Return the opposite of a condition."""
    return Value(SqlOperation("NOT ({})", (condition(x),), COMPARISON), CONDITION)


def logical(word: str, left: Any, right: Any) -> Value:
    """Return two conditions joined by AND or OR."""
    return Value(infix(condition(left), word, condition(right)), CONDITION)


def compare(symbol: str, left: Any, right: Any) -> Value:
    """Compare two numbers, or text with a constant."""
    if not isinstance(left, Value):
        return compare(_MIRRORED.get(symbol, symbol), right, left)
    if left.kind != TEXT:
        return Value(infix(number(left), symbol, number(right)), CONDITION)
    if isinstance(right, Value):
        raise InexactError("a comparison of two columns of text")
    if symbol not in _ORDERS:
        return isin(left, [right]) if symbol == "=" else negated(isin(left, [right]))
    if not left.is_ordered:
        raise InexactError("the alphabetical order of text")
    place = left.categories.index(right)
    return isin(left, [x for j, x in enumerate(left.categories) if _ORDERS[symbol](j, place)])


def isin(x: Value, values: Any) -> Value:
    """Return the condition that a value is one of a list."""
    if not isinstance(values, list) or any(isinstance(v, Value | None) for v in values):
        raise InexactError("a comparison with None, or with a list that is not of constants")
    if x.kind != TEXT:
        return Value(among(number(x), map(number, values)), CONDITION)
    # The model compares a declared category as itself, and any other level as text.
    known = {level_label(category): category for category in x.categories} | {MISSING: None}
    labels = dict.fromkeys([*known, *(value for value in values if isinstance(value, str))])
    return Value(among(x.formula, [n for n in labels if known.get(n, n) in values]), CONDITION)


def between(x: Value, left: Any, right: Any, inclusive: str = "both") -> Value:
    """Return ``x.between(left, right)``."""
    above = compare(">=" if inclusive in ("both", "left") else ">", x, left)
    return logical("AND", above, compare("<=" if inclusive in ("both", "right") else "<", x, right))


def select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Value:
    """Return the choice beside the first condition that holds."""
    conditions, options = [*map(condition, condlist)], [*choicelist, default]
    if any(isinstance(x, Value) and not all(map(is_text, x.categories)) for x in options):
        return _select_level(conditions, options)
    kind, read = (TEXT, text) if is_text(default) else (NUMBER, number)
    if all(map(is_condition, options)):
        kind, read = CONDITION, condition
    *choices, last = map(read, options)
    return Value(first_of(zip(conditions, choices, strict=True), last), kind)


def _select_level(conditions: list[Formula], options: list[Any]) -> Value:
    """Choose between a factor whose categories are numbers, and constants."""
    factor, *others = {x.formula: x for x in options if isinstance(x, Value)}.values()
    if others or factor.is_ordered or None in options:
        raise InexactError("a choice between numbered categories and anything but constants")
    added = [x for x in options if not isinstance(x, Value) and x not in factor.categories]
    *choices, last = (x.formula if isinstance(x, Value) else level_label(x) for x in options)
    chosen: Formula = first_of(zip(conditions, choices, strict=True), last)
    if numbers := [level_label(x) for x in added if not is_text(x)]:
        # The model reads a new level as text, which a later step would tell from the number.
        chosen = Checked(chosen, SqlOperation("NOT ({})", (among(factor.formula, numbers),)))
    return Value(chosen, TEXT, (*factor.categories, *added))


def mapped(
    x: Value, arg: Mapping[Any, Any], default: Any = None, isin: Callable[..., Value] = isin
) -> Value:
    """Return ``x.map(arg)``, with a default for the values that it does not list."""
    if default is None:
        default = MISSING if all(map(is_text, arg.values())) else Value(NULL)
    return select([isin(x, [key]) for key in arg], list(arg.values()), default)


def replaced(x: Value, to_replace: Any, *value: Any, isin: Callable[..., Value] = isin) -> Value:
    """Return ``x.replace(...)``."""
    if isinstance(to_replace, dict) and not value:
        return mapped(x, to_replace, x, isin)
    old = to_replace if isinstance(to_replace, list) else [to_replace]
    if len(value) != 1 or isinstance(to_replace, dict):
        raise InexactError("replace() with those arguments")
    if isinstance(value[0], list):
        return mapped(x, dict(zip(old, value[0], strict=True)), x, isin)
    return select([isin(x, old)], value, x)


def is_missing(x: Value) -> Value:
    """Return ``x.isna()``, for text; the model refuses a missing number."""
    if x.kind != TEXT:
        raise InexactError("a test for NaN")
    return Value(infix(x.formula, "=", MISSING), CONDITION)


def sliced(x: Value, start: int | None = None, stop: int | None = None) -> Value:
    """Return ``x.str[start:stop]``."""
    start = start or 0
    if min(start, stop or 0) < 0:
        raise InexactError("a slice that counts from the end")
    length = "" if stop is None else f", {max(stop - start, 0)}"
    piece = function(f"SUBSTR({{}}, {start + 1}{length})", text(x))
    return select([is_missing(x)], [MISSING], Value(piece, TEXT))


def joined(left: Any, right: Any) -> Value:
    """Return two pieces of text as one, which is missing if either is."""
    blanks = [is_missing(side) for side in (left, right) if isinstance(side, Value)]
    both = Value(function("({} || {})", text(left), text(right)), TEXT)
    return select(blanks, [MISSING] * len(blanks), both)
