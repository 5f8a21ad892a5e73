"""Turn what the user asks of the search into terms that are given, and limits on the others."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from actml._design.columns import is_text
from actml._design.encoder import resolve_all
from actml._design.messages import suggestion
from actml._design.table import Table
from actml.estimators._linear.rule_targets import earlier_model
from actml.estimators._linear.rules import check_rules
from actml.estimators.pricing._auto_glm.candidates import quoted
from actml.rules import Fixed, Fuse, Monotone, Restrict

_MOST_TABLES = 12


@dataclass(frozen=True)
class Wishes:
    """What the search must respect."""

    given: list[str]  # terms, as a formula has them
    rules: list[Any]  # on those terms
    monotone: dict[str, str]  # by column, the direction of its own term
    most_tables: int  # that the search may find
    tables: list[list[str]]  # that it must have


def read_wishes(
    header: Table, keep: str | None, rules: Any, interactions: Any, categorical: Collection[str]
) -> Wishes:
    """Check the arguments. A column that a rule prices enters as it would in a plain GLM."""
    if not isinstance(keep, str | None):
        raise ValueError(f"keep must be a formula, such as 'area + s(age)', not {keep!r}")
    given, passed, monotone = [keep] if keep else [], [], {}
    for rule in check_rules(rules):
        if isinstance(rule, Monotone) and _has_own_order(rule, header, categorical):
            monotone[rule.term] = "increasing" if rule.increasing else "decreasing"
            continue
        passed.append(rule)
        if isinstance(rule, Fixed) and (model := earlier_model(rule.relativities)):
            given += [_written(term, header) for term in model.encoder.terms]
            continue
        for label in _labels(rule):
            if (name := _column_of(label, header)) is not None:
                given.append(f"C({quoted(name)})" if name in categorical else quoted(name))
            elif not keep:
                hint = suggestion(label.partition("[")[0], header.names)
                raise ValueError(f"a rule names {label!r}, not a column or its level; {hint}")
    return Wishes([*dict.fromkeys(given)], passed, monotone, *_tables(header, interactions))


def _has_own_order(rule: Monotone, header: Table, categorical: Collection[str]) -> bool:
    """Tell whether a rule orders a number or an ordered categorical, as ``shrunk`` can."""
    if rule.term not in header or rule.order is not None or rule.term in categorical:
        return False
    column = header.column(rule.term, "feature")
    is_number = column.dtype.kind in "fiu" and not is_text(column)
    is_plain = isinstance(rule.increasing, bool | np.bool_)
    return is_plain and (is_number or getattr(column.dtype, "ordered", False))


def _labels(rule: Any) -> Iterator[str]:
    match rule:
        case Monotone(term=label) | Fuse(factor=label):
            yield label
        case Fixed(relativities=table) | Restrict(weights=table):
            yield from map(str, getattr(table, "keys", tuple)())
        case _:
            yield from [rule.terms] if isinstance(rule.terms, str) else rule.terms


def _column_of(label: str, header: Table) -> str | None:
    found = [name for name in header.names if label == name or label.startswith(f"{name}[")]
    return max(found, key=len, default=None)


def _written(term: Any, header: Table) -> str:
    """Write an earlier model's term for a formula."""

    def variable(v: Any) -> str:
        text = quoted(v.name) if v.expression is None else f"{{{v.name}}}"
        if v not in term.factors or (v.expression and v.expression.outermost):
            return text
        is_evident = v.expression is None and is_text(header.column(v.name, "feature"))
        return text if is_evident else f"C({text.strip('{}')})"

    return term.title or ":".join(map(variable, term.variables))


def _tables(header: Table, interactions: Any) -> tuple[int, list[list[str]]]:
    if isinstance(interactions, str) and interactions == "auto":
        return _MOST_TABLES, []
    if interactions is None or isinstance(interactions, bool):
        return _MOST_TABLES if interactions else 0, []
    if isinstance(interactions, Integral) and int(interactions) >= 0:
        return int(interactions), []
    if isinstance(interactions, Sequence) and all(map(_is_list, [interactions, *interactions])):
        tables = [resolve_all(header, own, "interactions", "feature") for own in interactions]
        if all(len(own) in (2, 3) for own in tables):
            return 0, tables
    raise ValueError(
        "interactions must be 'auto', None, the most to find, or a list of pairs or triples of "
        f"columns such as [('age', 'sex')], not {interactions!r}"
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)
