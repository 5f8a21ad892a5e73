"""A rating table, and where its figures lie on its sheet."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from openpyxl.utils import get_column_letter

from actml._design.messages import listing
from actml.io._tariff.formulas import Bands
from actml.io._tariff.listing import OTHER
from actml.io._tariff.lookups import Criterion, input_cell, lookup_formula

HEADING_ROWS = 4
FIGURES = {
    "relativity": ("Relativity", "0.0000"),
    "coefficient": ("Coefficient", "0.000000"),
    "one_unit": ("For one unit", "0.0000"),
    "frequency": ("Frequency", "0.0000"),
    "severity": ("Severity", "0.0000"),
    "weight": ("Weight", "#,##0.0"),
    "z": ("Credibility Z", "0.000"),
}


@dataclass(frozen=True)
class RatingTable:
    title: str
    factors: list[str]
    rows: pd.DataFrame
    closed: list[str]
    bands: dict[int, tuple[str, Bands]]  # by the factor's place, from 1

    @property
    def rule(self) -> str:
        """What becomes of a policy that matches no row."""
        if not self.factors:
            return "Every row applies to every policy."
        if self.closed:
            return f"A level of {listing(self.closed)} that is not listed cannot be rated."
        return f"A level that is not listed takes {f'the row {OTHER}' if self.n_others else 1}."

    @property
    def n_others(self) -> int:
        """How many of the last rows, one for each part, are for the levels that are not listed."""
        return int((self.rows["kind"] == "other").sum())


@dataclass(frozen=True)
class Sheet:
    name: str
    table: RatingTable
    columns: list[str]  # of the table's rows, in the sheet's order

    def lookups(self) -> Iterator[tuple[str, str]]:
        """Yield what each of the sheet's lookups gives and takes, and its formula."""
        table = self.table
        inputs = {"the Part": Criterion(self.cells("part"))} if "part" in self.columns else {}
        for j, factor in enumerate(table.factors, start=1):
            values = self.cells(f"value_{j}") if f"value_{j}" in self.columns else None
            levels = set(table.rows.loc[table.rows["kind"] != "other", f"level_{j}"])
            name, limits = repr(factor), None
            if j in table.bands:
                name = f"the number {table.bands[j][0]!r}"
                limits = self.cells(f"start_{j}"), self.cells(f"stop_{j}")
            name += " again" * (name in inputs)
            inputs[name] = Criterion(self.cells(f"level_{j}"), levels, values, limits)
        for figure, unlisted in (("relativity", 1), ("coefficient", 0)):
            if table.factors and figure in self.columns:
                if figure == "coefficient":
                    inputs["the name of the Per"] = Criterion(self.cells("per"))
                places = ", ".join(f"{name} in {input_cell(j)}" for j, name in enumerate(inputs))
                otherwise: int | str | None = None if table.closed else unlisted
                if figure == "relativity" and otherwise:
                    otherwise = self.unlisted(input_cell(0))
                formula = lookup_formula([*inputs.values()], self.cells(figure), otherwise)
                yield f"{FIGURES[figure][0]} on the sheet {self.name}, for {places}", formula

    def unlisted(self, part: str) -> str:
        """Return the relativity of a level that is not listed, given the cell of a part's name."""
        if not self.table.n_others:
            return "1"
        figures = self.cells("relativity", others=True)
        if "part" not in self.columns:
            return f"SUM({figures})"
        match = f"EXACT({self.cells('part', others=True)},{part})"
        return f"IF(SUMPRODUCT(1*{match})=0,1,SUMPRODUCT({match}*{figures}))"

    def cells(self, column: str, others: bool = False) -> str:
        """Return the address of a column's rows for the listed levels, or else for the others."""
        letter, end = get_column_letter(self.columns.index(column) + 1), len(self.table.rows)
        first, last = (end - self.table.n_others, end) if others else (0, end - self.table.n_others)
        return f"'{self.name}'!${letter}${HEADING_ROWS + first + 1}:${letter}${HEADING_ROWS + last}"
