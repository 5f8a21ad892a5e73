"""SQL that names a value's level as `level_label` does, whatever the type of its column."""

import re
from collections.abc import Iterable

from actml._design.columns import MISSING, level_label
from actml.io._tariff.formulas import Level, quote_text

_NUMBER, _BOOLEAN, _TIME, _MIDNIGHT = "number", "boolean", "time", "midnight"
_FORMS = {_NUMBER, _BOOLEAN, _TIME, _MIDNIGHT}
_SQLITE_DIGITS = 15


def level_of(column: str, labels: Iterable[str]) -> Level:
    """Return a column as a factor, which is to be compared with some labels."""
    return Level(column, frozenset(form for label in labels for form in _forms(label)))


def names_a_number(label: str) -> bool:
    """Tell whether a label is what a number would be called: '3' and '0.5', but not '03'."""
    if re.fullmatch(r"0|-?[1-9][0-9]*", label):
        return True
    is_decimal = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e-[0-9]+)?", label)
    return bool(is_decimal) and level_label(float(label)) == label


def number_sql(value: float) -> str:
    """Return a literal with every digit. Without an exponent it would be a DECIMAL."""
    text = repr(float(value))
    return text if "e" in text else text.removesuffix(".0") + "e0"


def label_sql(level: Level, column: str) -> str:
    """Return the name of a row's level, given the SQL for its column."""
    text, kind, branches = f"CAST({column} AS VARCHAR)", f"TYPEOF({column})", []
    if _NUMBER in level.forms:
        is_inexact = f"{kind} IN ('DOUBLE', 'FLOAT', 'real') OR {kind} LIKE 'DECIMAL%'"
        branches.append(f"WHEN {is_inexact} THEN {_number_label(level, column)}")
    if _BOOLEAN in level.forms:
        # SQLite keeps a boolean as an integer.
        kinds = "'BOOLEAN'" if _NUMBER in level.forms else "'BOOLEAN', 'integer'"
        names = "WHEN 'true' THEN 'True' WHEN '1' THEN 'True' WHEN 'false' THEN 'False'"
        names += " WHEN '0' THEN 'False'"
        branches.append(f"WHEN {kind} IN ({kinds}) THEN CASE {text} {names} ELSE {text} END")
    if _TIME in level.forms and _MIDNIGHT not in level.forms:
        # SQLite keeps a time as text.
        is_time = f"{kind} LIKE 'TIMESTAMP%' OR {kind} = 'text'"
        at_midnight = f"{text} LIKE '____-__-__ 00:00:00'"
        branches.append(f"WHEN ({is_time}) AND {at_midnight} THEN SUBSTR({text}, 1, 10)")
    label = f"CASE {' '.join(branches)} ELSE {text} END" if branches else text
    return f"COALESCE({label}, {quote_text(MISSING)})"


def label_checks(level: Level, column: str) -> list[str]:
    """Return conditions that fail for times that a database writes otherwise than pandas."""
    if _TIME not in level.forms:
        return []
    kind, length = f"TYPEOF({column})", f"LENGTH(CAST({column} AS VARCHAR))"
    is_plain = f"{kind} NOT LIKE 'TIMESTAMP%' OR {length} = 19"  # no zone, and whole seconds
    return [f"({column} IS NULL OR {kind} <> 'INTERVAL' AND ({is_plain}))"]


def _forms(label: str) -> list[str]:
    if label in ("True", "False"):
        return [_BOOLEAN]
    if re.match(r"\d{4}-\d\d-\d\d|-?\d+ days ", label):
        return [_TIME, _MIDNIGHT] if label.endswith(" 00:00:00") else [_TIME]
    if not names_a_number(label):
        return []
    # A label that a database might spell otherwise is a form of its own, and is matched by value.
    is_float = level_label(float(label)) == label
    is_long = is_float and len(label.lstrip("-0.").replace(".", "")) > _SQLITE_DIGITS
    return [_NUMBER, label] if is_long or "e" in label else [_NUMBER]


def _number_label(level: Level, column: str) -> str:
    """Return the label of a float or a decimal: 3.0 and 3.00 are '3', and NaN is missing."""
    text, x = f"CAST({column} AS VARCHAR)", f"CAST({column} AS DOUBLE PRECISION)"
    branches = [
        f"WHEN {text} LIKE '%nan' THEN NULL",
        f"WHEN {x} = FLOOR({x}) AND ABS({x}) < 9e18 THEN CAST(CAST({column} AS BIGINT) AS VARCHAR)",
        *(f"WHEN {x} = {number_sql(float(n))} THEN '{n}'" for n in sorted(level.forms - _FORMS)),
        f"WHEN {text} NOT LIKE '%e%' THEN RTRIM({text}, '0')",
    ]
    return f"CASE {' '.join(branches)} ELSE {text} END"
