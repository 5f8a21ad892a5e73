"""Measure a part's tables from a chosen policy. No price changes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from actml._design.table import Table
from actml.io._tariff.evaluation import Evaluator
from actml.io._tariff.formulas import BASE, Cell, Named, Number, Row, TableSum, infix


def rebase(parts: list[TableSum], policy: Mapping[str, Any]) -> None:
    """Note each table's effect for the policy, and measure plain slopes from its numbers."""
    value_of = Evaluator(Table(pd.DataFrame([dict(policy) or {"(none)": 0}])), parts)
    for part in parts:
        for heading, rows in list(part.tables.items()):
            if heading.keys:
                part.shifts[heading] = float(value_of.effect(heading.keys, rows)[0])
            elif heading != BASE:
                part.tables[heading] = {}
                for (_, per), row in rows.items():
                    if per is not None and (origin := float(value_of(per)[0])):
                        per = _measured_from(per, origin)
                        part.add(BASE, Cell(), Row(row.effect * origin))
                    part.add(heading, Cell(per=per), row)


def _measured_from(x: Number | Named, origin: float) -> Named:
    sign, stem = "-" if origin > 0 else "+", x.name if x.name.isidentifier() else f"({x.name})"
    return Named(f"{stem} {sign} {abs(origin):.6g}", infix(x, sign, abs(origin)))
