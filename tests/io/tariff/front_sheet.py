"""Type policies into workbooks' front sheets, and read what LibreOffice makes of them."""

import numpy as np
import openpyxl
import pandas as pd

from tests.io.tariff.programs import recalculated

FRONT = "Rate a policy"


def cells_of(sheet):
    """Return the cell beside each name in the first column; the first, where a name repeats."""
    return {name.value: value for name, value, *_ in reversed(list(sheet.rows))}


def typed_in(book, policies):
    """Give each policy its own copy of the two sheets that calculate, so one launch rates all."""
    for number, policy in enumerate(policies.astype(object).to_dict("records")):
        titles = {FRONT: f"Policy {number}", "Workings": f"Workings {number}"}
        for old, new in titles.items():
            (copy := book.copy_worksheet(book[old])).title = new
            for x in (x for row in copy.rows for x in row if x.data_type == "f"):
                for before, after in titles.items():
                    x.value = x.value.replace(f"'{before}'!", f"'{after}'!")
        for name, x in cells_of(book[titles[FRONT]]).items():
            if name in policy and x.font.color and x.font.color.rgb == "000000FF":
                x.value = None if pd.isna(policy[name]) else policy[name]
                x.data_type = "s" if isinstance(x.value, str) else x.data_type
    return book


def opened(prices, folder):
    prices.to_excel(folder / "tariff.xlsx")
    return openpyxl.load_workbook(folder / "tariff.xlsx")


def worked_out(books, folder):
    """Return the workbooks' values, by name."""
    paths = {name: folder / f"{number}.xlsx" for number, name in enumerate(books)}
    for name, book in books.items():
        book.save(paths[name])
    done = recalculated(*paths.values()).parent
    return {n: openpyxl.load_workbook(done / p.name, data_only=True) for n, p in paths.items()}


def premiums(book):
    found = [cells_of(x)["Premium"].value for x in book if x.title.startswith("Policy ")]
    return np.array([np.nan if x == "#N/A" else x for x in found], float)
