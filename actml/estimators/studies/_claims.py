"""Read the claims of a study: their outcomes, and the columns that divide them."""

from typing import Any

from actml._design.messages import Notice, faulty_rows
from actml._design.observations import read_target
from actml._design.table import Table
from actml._types import Column, Floats, Mask

FEW_CLAIMS = 30  # in a group, for an interval


def read_outcomes(table: Table, y: Any, signed: bool = False) -> Floats:
    """Return each claim's cost or duration."""
    table.check_row_order(y=y)
    outcome = read_target(y, table.n_rows)
    if not signed and (negative := outcome < 0).any():
        raise ValueError(
            f"y is negative in {faulty_rows(negative, table.index)}, and a ratio needs costs or "
            "durations of 0 or more; correct or drop them"
        )
    return outcome


def read_flag(table: Table, column: Column, role: str) -> Mask:
    """Return a column that is true or false, or 1 or 0."""
    values = table.numbers(column, role)
    if (other := (values != 0) & (values != 1)).any():
        raise ValueError(
            f"{role} column {column!r} must be 1 or 0, or true or false, but has values such as "
            f"{values[other][0]:g} in {faulty_rows(other, table.index)}; recode or drop them"
        )
    return values == 1


def with_logarithm(table: Table, outcome: Floats) -> Mask:
    """Tell which claims a regression on logarithms can take, and warn of the others."""
    if (zero := outcome == 0).any():
        Notice(
            "y is 0 in ",
            faulty_rows(zero, table.index),
            ", which have no logarithm and are left out; the result is for claims above 0",
        ).warn(stacklevel=3)
    return ~zero
