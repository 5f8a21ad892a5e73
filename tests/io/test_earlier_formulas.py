"""A stored model keeps its prices though its formula would now be read otherwise."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from actml import GLM, load, save
from tests.io.earlier_formulas.cases import FOLDER, FORMULAS, rows

PRICES = json.loads((FOLDER / "prices.expected").read_text())
X, Y = rows()


def format_of(model, path):
    save(model, path)
    return json.loads(path.read_text())["format"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", FORMULAS)
def test_files_and_pickles_of_the_first_release_price_as_they_did(name, tmp_path):
    pickled = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    assert format_of(pickled, tmp_path / "again.json") == 1
    for model in (load(FOLDER / f"{name}.json"), pickled, load(tmp_path / "again.json")):
        assert_allclose(model.predict(X), PRICES[name], rtol=1e-12)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("name", [name for name in FORMULAS if name != "level_names"])
def test_the_same_formula_fitted_today_prices_otherwise_and_keeps_that_in_its_file(name, tmp_path):
    model = GLM(formula=FORMULAS[name]).fit(X, Y)
    assert not np.allclose(model.predict(X), PRICES[name])
    save(model, tmp_path / "new.json")
    assert_allclose(load(tmp_path / "new.json").predict(X), model.predict(X), rtol=1e-12)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("np.log(discount) + bs(power, df=3) + C(`zone`)", 1),
        ("I(power > 2.3) + I(discount > 0.25) + C(power // 2)", 1),
        ("I((power > 1) & (area == 'coast')) + I(young * discount) + code.fillna('x')", 1),
        ("young:power + zone.replace({4: 3})", 1),
        ("area.isin(['coast', '[none] (yet)'])", 1),
        ("I(discount > 0.2)", 2),
        ("I(~young)", 2),
        ("power.fillna(0)", 2),
        ("power.clip(1, 2).abs()", 2),
        ("I(band.astype(str) == '(0.0, 2.5]')", 2),
    ],
)
def test_only_what_the_first_release_would_misread_or_refuse_needs_format_2(
    formula, expected, tmp_path
):
    assert format_of(GLM(formula=formula).fit(X, Y), tmp_path / "model.json") == expected
