"""The types of an expression's columns: what they were in training, and whether that matters.

Most expressions give the same on any numbers once they are finite doubles. Those record no types,
so that their model files keep the first format.
"""

import ast
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from actml._design.calculation import Calculation, Operation
from actml._design.columns import as_floats, is_text, read_numbers
from actml._design.messages import faulty_rows
from actml._design.typed_operations import COMPARISONS, LOGIC, LOOKUPS
from actml._design.vocabulary import LARGEST_INTEGER

# Where partitions differ, the column has the last of these that any has.
TYPES = ("boolean", "integer", "float32", "float64", "text")
_INFERRED = {"boolean": "boolean", "integer": "integer"}

_TESTS_FOR_BLANKS = {".isna", ".notna", "np.isnan", "np.isfinite"}
_FOR_BLANKS = {*_TESTS_FOR_BLANKS, ".fillna", "np.fmin", "np.fmax", "band"}
_CHOICES = {"np.where", "np.select", ".where", ".mask"}
_CONDITIONS = {*COMPARISONS, *LOGIC, *_TESTS_FOR_BLANKS, ".isin", "np.isin"}
_THRESHOLDS = {*COMPARISONS, *LOOKUPS, "np.digitize", "band"}
_ROUNDINGS = {"FloorDiv", "Mod", ".round", ".astype"} | {
    f"np.{name}" for name in ("floor", "ceil", "trunc", "rint", "round", "mod", "sign")
}
_KEEPING_TYPE = {"I", ".astype", ".fillna", *LOOKUPS, *_CHOICES}


class Survey(NamedTuple):
    """What some training rows show of a column."""

    type: str | None  # None if they are all blank
    is_finite: bool
    is_long: bool  # it has integers that a float would round

    @classmethod
    def of(cls, column: pd.Series, name: str) -> "Survey":
        """Look at one part of a column."""
        if is_text(column):
            return cls("text", True, False)
        numbers = as_floats(column, f"feature column {name!r}")
        if np.isnan(numbers).all():
            return cls(None, False, False)
        inferred = _INFERRED.get(infer_dtype(column, skipna=True), "float64")
        is_long = inferred == "integer" and _is_long(numbers)
        kind = "float32" if _is_single(column) else inferred
        return cls(kind, bool(np.isfinite(numbers).all()), is_long)


def learn_types(
    calculation: Calculation, surveys: Mapping[str, list[Survey]]
) -> tuple[dict[str, str], list[str], bool]:
    """Return the columns' types, those that may be blank, and whether to record them.

    A number may be missing or infinite if it was in training, or the expression provides for it.
    """
    types = {
        name: max((s.type for s in own if s.type), key=TYPES.index, default="float64")
        for name, own in surveys.items()
    }
    by_node = calculation.operations
    provided = {name for op in by_node.values() if _is_for_blanks(op) for name in op.columns}
    incomplete = [
        name
        for name, own in surveys.items()
        if types[name] != "text" and (name in provided or not all(s.is_finite for s in own))
    ]
    is_long = any(survey.is_long for own in surveys.values() for survey in own)
    matters = any(_depends_on_types(op, types, by_node) for op in by_node.values())
    return types, incomplete, matters or bool(incomplete) or (is_long and has_steps(calculation))


def has_steps(calculation: Calculation) -> bool:
    """Tell whether an expression can jump, so that a number's last digit may decide its value."""
    return any(op.name in _THRESHOLDS | _ROUNDINGS for op in calculation.operations.values())


def read_typed(
    column: pd.Series, name: str, trained: str, may_be_blank: bool, is_stepped: bool
) -> pd.Series:
    """Return a column of numbers or booleans as the type that it had in training."""
    what = f"feature column {name!r}"
    numbers = pd.Series((as_floats if may_be_blank else read_numbers)(column, what), copy=False)
    if trained == "boolean":
        if (strays := (numbers.notna() & ~numbers.isin([0, 1])).to_numpy()).any():
            raise ValueError(
                f"{what} was true or false in training, but has values such as "
                f"{numbers[strays].iloc[0]:g} in {faulty_rows(strays, column.index)}; correct them"
            )
        return numbers.astype("boolean" if may_be_blank else bool)
    if trained == "integer":
        is_exact = _is_long(numbers) and infer_dtype(column, skipna=False) == "integer"
        return pd.Series(column.tolist()) if is_exact and numbers.notna().all() else numbers
    # 0.2 in single precision is above 0.2 in double, so a step is taken in the column's own.
    is_single = is_stepped and (trained == "float32" or _is_single(column))
    return numbers.astype(np.float32) if is_single else numbers


def _is_single(column: pd.Series) -> bool:
    return getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32


def _is_long(numbers: Any) -> bool:
    return bool((np.abs(numbers) >= LARGEST_INTEGER).any())


def _is_for_blanks(operation: Operation) -> bool:
    if operation.name not in LOOKUPS:
        return operation.name in _FOR_BLANKS
    given = [x.keys if isinstance(x, ast.Dict) else [x] for x in operation.operands[1:2]]
    sought = (node for parts in given for part in filter(None, parts) for node in ast.walk(part))
    return any(isinstance(node, ast.Attribute) and node.attr == "nan" for node in sought)


def _depends_on_types(
    operation: Operation, types: Mapping[str, str], by_node: Mapping[ast.expr, Operation]
) -> bool:
    """Tell whether an operation might give something else on doubles than on its own types."""
    name, node, operands, columns = operation
    kinds = {types[column] for column in columns}
    inner = [by_node[operand] for operand in operands if operand in by_node]

    def is_condition(part: ast.expr) -> bool:
        if isinstance(part, ast.List | ast.Tuple):
            return all(map(is_condition, part.elts))
        return part in by_node and by_node[part].name in _CONDITIONS

    if name in (".str.startswith", ".str.endswith"):
        return True
    if name in _CHOICES and any(k.arg != "default" for k in getattr(node, "keywords", ())):
        return True  # the condition may stand anywhere
    if name in (*LOGIC, *_CHOICES):
        conditions = operands if name in LOGIC else [operands[name.startswith(".")]]
        if not all(map(is_condition, conditions)):
            return True
    if name == ".astype" and kinds != {"text"} and "str" in ast.unparse(operands[-1]):
        return True
    if name in (*LOOKUPS, ".fillna", ".where", ".mask") and (
        is_condition(operands[0]) or _constants(operands[1:], bool)
    ):
        return True
    if name in _KEEPING_TYPE and "boolean" in kinds and ast.Name in map(type, operands):
        return True
    if not kinds & {"float32", "float64"}:
        return False
    if name in _ROUNDINGS:
        return not is_condition(operands[0])
    with np.errstate(over="ignore"):
        is_exact = all(float(np.float32(x)) == x for x in _constants(operands, int, float))
    is_direct = all(op.name == "USub" and not op.columns for op in inner) and len(columns) == 1
    return name in _THRESHOLDS and not (is_exact and is_direct)


def _constants(nodes: Collection[ast.expr], *kinds: type) -> list[Any]:
    found = (part for node in nodes for part in ast.walk(node) if isinstance(part, ast.Constant))
    return [part.value for part in found if type(part.value) in kinds]
