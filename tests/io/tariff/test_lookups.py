"""The workbook's lookups give the model's prices once a spreadsheet has worked them out."""

import re
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.formula.translate import Translator

from actml import GLM, FrequencySeverity
from actml.io import tariff
from tests.io.tariff.programs import recalculated

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
DAY, LATER = datetime(2024, 1, 31), datetime(2024, 2, 29, 12, 30)
# By factor: its levels, the base first; further cells to price; and cells that cannot be rated.
FACTORS = {
    "band": ([7, 0, 3, 2.5, 1e-5, None], ["3", 4], []),
    "it's": (["z", "a", "A", "a ", "a*", "*", "?", "~", "<b", "a.", None], ["ab", "Z"], [45_000]),
    "flag": ([False, True], [None], []),
    "day": ([LATER, DAY], [datetime(2025, 1, 1)], []),
    "code": (["x", "3", "03"], ["003"], [3, True]),
}


def rate(book, lookup, rows):
    """Add a sheet with a row for each policy, and the lookup filled down beside them."""
    sheet = book.create_sheet(f"Policies {len(book.sheetnames)}")
    sheet.append(["Policy"])
    for number, row in enumerate(rows, start=2):
        sheet.append(row)
        sheet[f"H{number}"] = Translator(lookup, "H2").translate_formula(f"H{number}")
    return sheet.title


def opened(model, path):
    """Return a model's workbook, and its lookups by figure and sheet."""
    tariff(model).to_excel(path)
    book = openpyxl.load_workbook(path)
    lines = [
        (re.match("(.*) on the sheet (.*?), for", a or ""), b) for a, b in book["Tariff"].values
    ]
    return book, {name.groups(): formula for name, formula in lines if name}


def results(book, path):
    book.save(path)
    done = openpyxl.load_workbook(recalculated(path), data_only=True)
    return {sheet.title: [x.value for x in sheet["H"][1:]] for sheet in done}


def test_a_lookup_finds_the_level_that_predict_does(tmp_path):
    random = np.random.default_rng(0)
    columns = {name: random.choice(np.array(own[0], object), 300) for name, own in FACTORS.items()}
    bases = {name: own[0][0] for name, own in FACTORS.items()}
    model = GLM(categorical=list(FACTORS), base_levels=bases)
    model.fit(pd.DataFrame(columns).astype({"day": "M8[s]"}), random.gamma(2, size=300))
    book, lookups = opened(model, path := tmp_path / "tariff.xlsx")
    sheets = {
        name: rate(
            book, lookups["Relativity", name.replace("'", " ")], [[x] for c in own for x in c]
        )
        for name, own in FACTORS.items()
    }
    found, base = results(book, path), tariff(model).base_rates["rate"]
    for name, (levels, others, unclear) in FACTORS.items():
        expected = [model.predict(pd.DataFrame([bases | {name: x}]))[0] for x in levels + others]
        own = found[sheets[name]]
        np.testing.assert_allclose(base * np.array(own[: len(expected)]), expected, err_msg=name)
        assert own[len(expected) :] == ["#N/A"] * len(unclear)


def test_a_lookup_by_band_takes_the_number(train, tmp_path):
    train = train.assign(x=train["x"].mask(train["cars"] == 1))
    formula = "shrunk(band(x, [-1, 0, 0.7])) + shrunk(band(age, n=3), fuel)"
    model = GLM(formula=formula).fit(
        train, train["claims"] + (train["age"] > 50) + (train["x"] > 0)
    )
    book, lookups = opened(model, path := tmp_path / "tariff.xlsx")
    policies = pd.DataFrame({"x": [-9, -1, -0.5, 0, 0.69, 0.7, 99, None], "fuel": "diesel"})
    policies["age"] = [0, 37, 38, None, 52, 53, 54, 120]
    cells = policies.astype(object).where(policies.notna(), None)
    first = rate(book, lookups["Relativity", "x"], [[x] for x in [*cells["x"], "0.5", "n/a"]])
    second = rate(book, lookups["Relativity", "age x fuel"], cells[["age", "fuel"]].values.tolist())
    found, base = results(book, path), tariff(model).base_rates["rate"]
    prices = base * np.array(found[first][:-2]) * found[second]
    np.testing.assert_allclose(prices, model.predict(policies), 1e-10)
    assert found[first][-2:] == ["#N/A"] * 2


def test_lookups_by_part_by_two_factors_and_for_a_slope(train, tmp_path):
    options = {"formula": "C(zone) * fuel + fuel * x", "base_levels": {"zone": 0, "fuel": "petrol"}}
    halves = GLM("binomial", **options), GLM("gamma", unseen="error", **options)
    model = FrequencySeverity(*halves).fit(train, train["loss"])
    book, lookups = opened(model, path := tmp_path / "tariff.xlsx")
    fuel = "diesel"
    asked = [
        ("Relativity", "zone x fuel", [["claim odds", 2, fuel], ["claim odds", 9, fuel]]),
        ("Relativity", "zone x fuel (2)", [["severity", 2, fuel], ["severity", 9, fuel]]),
        ("Coefficient", "fuel x x", [["claim odds", fuel, "x"], ["claim odds", "steam", "x"]]),
    ]
    sheets = [rate(book, lookups[figure, name], rows) for figure, name, rows in asked]
    found = results(book, path)
    odds, size = (half.coef_table()["estimate"] for half in (model.frequency_, model.severity_))
    pair = f"zone[2]:fuel[{fuel}]"
    assert found[sheets[0]] == pytest.approx([np.exp(odds[pair]), 1])
    assert found[sheets[1]] == [pytest.approx(np.exp(size[pair])), "#N/A"]
    assert found[sheets[2]] == pytest.approx([odds[f"fuel[{fuel}]:x"], 0])
    assert found[sheets[0]][0] != 1
