"""The workbook's front sheet, which rates a policy by live formulas over the tables' cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from openpyxl.worksheet.datavalidation import DataValidation

from actml._design.columns import MISSING, level_label
from actml.io._tariff.cells import Live, add_sheet, cell, money_format
from actml.io._tariff.formulas import (
    BLANK_LEVEL,
    Key,
    Level,
    Named,
    Number,
    Setting,
    TableSum,
    walk,
)
from actml.io._tariff.levels import names_a_number
from actml.io._tariff.listing import Listing
from actml.io._tariff.lookups import as_value
from actml.io._tariff.sheets import HEADING_ROWS, Sheet
from actml.io._tariff.workings import Workings, Written, level_formula

_MOST_CHOICES = 200  # in a drop-down list
_FIRST_BASE_ROW = 5  # on the sheet Tariff
_HOW = "Type in the yellow cells. If no figures show, enable editing."


def write_calculator(
    book: Any, tariff: Listing, sheets: list[Sheet], notes: Sequence[str], policy: Mapping[str, Any]
) -> None:
    """Add the sheet at the front of a workbook, and its workings at the back."""
    widths = [min(max([32, *map(len, tariff.columns)]) + 2, 60), 22, 58]
    front = add_sheet(book, "Rate a policy", widths)
    work = Workings(add_sheet(book, "Workings", [44, 18, 3, 3]), tariff.names)
    _Calculator(front, work, tariff, sheets).write(notes, policy)
    work.finish()
    book.move_sheet(front.title, -book.sheetnames.index(front.title))


class _Calculator:
    def __init__(self, sheet: Any, work: Workings, tariff: Listing, sheets: list[Sheet]) -> None:
        self.sheet, self.work, self.tariff, self.sheets = sheet, work, tariff, sheets
        self.formulas = list(walk(tariff.premium))
        self.parts = [x for x in self.formulas if isinstance(x, TableSum)]
        keys = [key for part in self.parts for heading in part.tables for key in heading.keys]
        self.keys = {tariff.names.get(key.value, key.value.name): key for key in keys}
        self.rows: list[list[Any]] = []

    def write(self, notes: Sequence[str], policy: Mapping[str, Any]) -> None:
        """Lay out the policy, each part, the plan's figures and the steps, under the premium."""
        self.rows += [[self._cell("Rate a policy", "title")]]
        self.rows += [[self._cell(text, "soft")] for text in (*notes, _HOW)]
        self.rows += [[], top := []]
        self._section("Policy")
        for name in self.tariff.columns:
            self._input(name, policy[name] if name in policy else self._typical(name))
        for number, part in enumerate(self.parts):
            self._part(part, f"Tariff!$B${_FIRST_BASE_ROW + number}")

        inner = {x for part in self.parts for x in walk(part)}
        *steps, last = (x for x in self.formulas if isinstance(x, Named) and x not in inner)
        if settings := [x for x in steps if isinstance(x, Setting)]:
            self._section("Plan")
        for setting in settings:
            name = self.tariff.names[setting]
            look = "0.0000" if "factor" in name else "General"
            look = "0.0%" if name.endswith(("share", "crease")) else look
            line = self._line(name[0].upper() + name[1:], setting.value, "input", look)
            self.work.placed[setting] = Written(line)
        self._section("Steps")
        for step in (x for x in steps if x not in settings):
            name, text = self.tariff.names[step], self.work.define(step).text
            look = "0.0000" if "chance" in name else "#,##0.00"
            self.work.placed[step] = Written(
                self._line(name[0].upper() + name[1:], Live(text), "plain", look)
            )
        premium, status = self._checked(self.work.define(last).text)
        total = self._line("Premium", Live(premium), "strong", self._premium_format())
        top += [
            self._cell("Premium", "answer"),
            self._cell(Live(total), "answer", self._premium_format()),
        ]
        top.append(self._cell(Live(status), "note"))
        for row in self.rows:
            self.sheet.append(row)

    def _premium_format(self) -> str:
        """Show cents, or more where the prices are frequencies or rates on a sum insured."""
        bases = self.tariff.rows.loc[self.tariff.rows["kind"] == "base", "relativity"]
        return "#,##0.00" if bases.max() >= 10 else "#,##0.00####"

    def _cell(self, value: Any, look: str, number_format: str | None = None) -> Any:
        if isinstance(value, Live):  # a sheet's own cells need no prefix
            value = Live(value.text.replace(f"'{self.sheet.title}'!", ""))
        return cell(self.sheet, value, look, number_format)

    def _section(self, title: str) -> None:
        self.rows += [[], [self._cell(title, "section")]]

    def _line(self, name: str, value: Any, look: str, number_format: str, note: Any = None) -> str:
        """Add a row, and return the address of its value."""
        label = self._cell(name, "strong" if look == "strong" else "plain")
        self.rows.append([label, self._cell(value, look, number_format), self._cell(note, "note")])
        return f"'{self.sheet.title}'!$B${len(self.rows)}"

    def _levels(self, column: str) -> list[str]:
        """Return a column's known levels, in the order of the tables."""
        known = {x for part in self.parts for x in part.known.get(column, ())}
        return list(dict.fromkeys([*self._weights(column), *sorted(known)]))

    def _weights(self, factor: str) -> dict[str, float]:
        weights: dict[str, float] = defaultdict(float)
        for table in (x.table for x in self.sheets if factor in x.table.factors):
            rows = table.rows[table.rows["kind"] != "other"]
            own = rows["weight"].fillna(0) if "weight" in rows else [0.0] * len(rows)
            for level, weight in zip(
                rows[f"level_{table.factors.index(factor) + 1}"], own, strict=True
            ):
                weights[level] += weight
        return weights

    def _typical(self, column: str) -> Any:
        """Return the level with most weight, or a number from the middle of the training rows."""
        if self.tariff.columns[column]:
            weights = self._weights(column)
            return max(self._levels(column), key=lambda x: weights.get(x, 0), default=None)
        own = [(n, b) for n, (of, b) in self.tariff.bands.items() if of == column and b.cuts]
        x = next((p.typical[column] for p in self.parts if column in p.typical), None)
        for factor, bands in own:
            if x is None:
                weights = self._weights(factor)
                place = max(range(len(bands.labels)), key=lambda j: weights.get(bands.labels[j], 0))
                x = bands.cuts[place - 1] if place else bands.cuts[0] - 1
            if any(factor == name for _, name in self.tariff.closed):
                x = x if bands.cuts[0] <= x < bands.cuts[-1] else bands.cuts[0]
        return 1.0 if x is None else x

    def _input(self, name: str, value: Any) -> None:
        work, given = self.work, f"'{self.sheet.title}'!$B${len(self.rows) + 1}"
        numbers = [x for x in self.formulas if isinstance(x, Number) and x.name == name]
        if numbers:
            read = f"IF(OR(ISNUMBER({given}),ISLOGICAL({given})),N({given}),NA())"
            address = work.add(name, Live(read))
            work.placed |= dict.fromkeys(numbers, Written(address))
            blank = f'{given}=""' if all(x.may_be_blank for x in numbers) else "FALSE"
            work.checks.append((f"OR(ISNUMBER({address}),{blank})", f"{name} must be a number"))
        if not self.tariff.columns[name]:
            hint = "A number, or blank" if all(x.may_be_blank for x in numbers) else "A number"
            self._line(name, None if pd.isna(value) else float(value), "input", "General", hint)
            return

        levels = self._levels(name)
        named = [level for level in levels if level != MISSING]
        values = [as_value(level) for level in levels]
        labels = work.add_list(name, levels)
        by_value = (
            None if values.count(None) == len(values) else work.add_list("as a value", values)
        )
        blank = "" if "" in levels and MISSING not in levels else MISSING
        is_coded = all(as_value(x) is not None for x in named)
        level = work.add(name, Live(level_formula(given, labels, by_value, blank, is_coded)))
        work.placed[Level(name)] = Written(level, is_text=True)
        work.checks.append((f"ISTEXT({level})", f"{name} is unclear; type its level as text"))
        is_known = f"SUMPRODUCT(1*EXACT({labels},{level}))>0"
        note = Live(f'IF(IFERROR({is_known},TRUE),"","Not a known level: check its spelling")')
        label = level_label(value) if not pd.isna(value) else MISSING
        # A cell in the text format keeps 01234, 1-5 and =1+1 as they are typed.
        is_number = bool(numbers) or all(names_a_number(x) and len(x) < 16 for x in named)
        shown = None if label == MISSING else as_value(label) if is_number else label
        self._line(name, shown, "input", "General" if is_number else "@", note)
        if len(levels) <= _MOST_CHOICES:
            choices = DataValidation("list", formula1=labels, allow_blank=True)
            choices.add(f"B{len(self.rows)}")
            self.sheet.data_validations.append(choices)

    def _part(self, part: TableSum, base: str) -> None:
        name, work = self.tariff.names[part], self.work
        self._section("Factors" if len(self.parts) == 1 else f"Factors of the {name}")
        rate = self.tariff.rows.query("kind == 'base'").set_index("part")["relativity"][name]
        self._line("Base rate", Live(base), "plain", money_format(rate))
        first, own_name = len(self.rows), work.write(name).text
        pers = {c.per for rows in part.tables.values() for c in rows if c.per}
        numbers = {self.tariff.names.get(x, x.name): x for x in pers}
        for sheet in self.sheets:
            rows = sheet.table.rows[sheet.table.rows["part"] == name]
            if len(rows):
                self._table(sheet, rows, own_name, numbers)
        for key, levels in part.allowed.items():
            factor, x = self.tariff.names.get(key.value, key.value.name), work.write(key.value).text
            if key.is_number:
                codes = [BLANK_LEVEL if each == MISSING else float(each) for each in levels]
                test = f"({work.add_list(factor, sorted(codes))}={x})"
            else:
                test = f"EXACT({work.add_list(factor, sorted(levels))},{x})"
            work.checks.append((f"SUMPRODUCT(1*{test})>0", f"{factor} is not in its table"))
        product = Live(f"PRODUCT($B${first}:$B${len(self.rows)})")
        line = self._line(name[0].upper() + name[1:], product, "strong", money_format(rate))
        work.placed[part] = Written(line)

    def _table(self, sheet: Sheet, rows: pd.DataFrame, part: str, numbers: dict[str, Any]) -> None:
        """Add a line for a table's factor, or one for each slope that depends on no level."""
        work, table = self.work, sheet.table
        tests = [f"EXACT({sheet.cells('part')},{part})"] if "part" in sheet.columns else []
        found = [self._match(sheet, j, self.keys[x]) for j, x in enumerate(table.factors, start=1)]
        tests += [test for test, _ in found]
        slopes = {}
        for per in rows["per"].dropna().unique():
            match = "*".join([*tests, f"EXACT({sheet.cells('per')},{work.write(per).text})"])
            coefficient = f"SUMPRODUCT({match}*{sheet.cells('coefficient')})"
            slopes[per] = f"{coefficient}*{work.write(numbers[per]).text}"
        if not table.factors:
            for per, effect in slopes.items():
                self._line(per, Live(f"EXP({effect})"), "plain", "0.0000")
            return
        factors = []
        if rows["relativity"].notna().any():
            match = "*".join(
                [*tests, f'({sheet.cells("per")}="")' if "per" in sheet.columns else "1"]
            )
            count = work.add(f"rows that apply in {table.title}", Live(f"SUMPRODUCT({match})"))
            figure = f"SUMPRODUCT({match.removesuffix('*1')}*{sheet.cells('relativity')})"
            factors.append(f"CHOOSE(1+MIN(2,{count}),{sheet.unlisted(part)},{figure},NA())")
        if slopes:
            effects = work.add_all((f"{table.title}: {per}", Live(x)) for per, x in slopes.items())
            factors.append(f"EXP(SUM({effects}))")
        levels = Live('&", "&'.join(label for _, label in found))
        self._line(table.title, Live("*".join(factors)), "plain", "0.0000", levels)

    def _match(self, sheet: Sheet, j: int, key: Key) -> tuple[str, str]:
        """Return the test of which rows have the policy's level of a key, and the level's name."""
        names = sheet.cells(f"level_{j}")
        is_blank = f'({names}="{MISSING}")'
        if key.bands is not None:
            x = self.work.write(key.bands.value).text
            x = self.work.add(f"number for {key.value.name}", Live(f'IFERROR({x},"")'))
            start, stop = sheet.cells(f"start_{j}"), sheet.cells(f"stop_{j}")
            inside = f'(({start}="")+({x}>={start})>0)*(({stop}="")+({x}<{stop})>0)'
            test = f'(ISNUMBER({x})*(1-{is_blank})*{inside}+({x}="")*{is_blank})'
            row = self.work.add("its row", Live(f"SUMPRODUCT(MAX({test}*ROW({names})))"))
            return test, f'IF({row}=0,"not listed",INDEX({names},{row}-{HEADING_ROWS}))'
        x = self.work.write(key.value).text
        if not key.is_number:
            return f"EXACT({names},{x})", x
        blank = f"({x}={self.work.write(BLANK_LEVEL).text})"
        test = f"{blank}*{is_blank}"
        if f"value_{j}" in sheet.columns:
            values = sheet.cells(f"value_{j}")
            test += f"+ISNUMBER({values})*({values}={x})"
        return f"({test})", f'IF({blank},"{MISSING}",{x})'

    def _checked(self, premium: str) -> tuple[str, str]:
        """Return the premium, which is #N/A if a check fails, and the words for the first."""
        pairs = list(dict.fromkeys(self.work.checks)) or [("TRUE", "")]
        passed = self.work.add_all(
            (f"1 unless {x}", Live(f"1*IFERROR({c},FALSE)")) for c, x in pairs
        )
        faults = self.work.add_list("Faults", [fault for _, fault in pairs])
        status = f'IF(MIN({passed})=1,"","Cannot be rated: "&INDEX({faults},MATCH(0,{passed},0)))'
        return f"IF(MIN({passed})=1,{premium},NA())", status
