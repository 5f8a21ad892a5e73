import json
import os
import signal
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import actml
from actml.cli import main
from actml.datasets import load_medical_malpractice
from actml.distributions import Pareto
from actml.io._read import delimited, parquet
from actml.report import HoldoutReport

FEATURES = ["area", "bonus_level", "log_value"]


@pytest.fixture(autouse=True)
def _small_batches_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 20_000)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 300)
    monkeypatch.setenv("COLUMNS", "500")


@pytest.fixture
def X(portfolio):
    return portfolio[:1000].copy()


@pytest.fixture
def model(X):
    model = actml.TweedieGLM(features=FEATURES, exposure="exposure").fit(X, X["loss"])
    actml.save(model, "model.json")
    return model


def predict(file="in.csv", *flags, out="out.csv"):
    return main(["predict", "model.json", file, "--out", out, *flags])


def scored(X, model):
    actml.save(model, "model.json")
    X.to_csv("in.csv", index=False)
    assert predict() == 0
    return pd.read_csv("out.csv")


def fit_means(levels):
    """Save a model that predicts 1 for the first level, 2 for the second, and so on."""
    X = pd.DataFrame({"x": levels * 2})
    y = np.tile(np.arange(1.0, len(levels) + 1), 2)
    actml.save(actml.GLM("poisson", categorical=["x"]).fit(X, y), "model.json")


@pytest.mark.parametrize(
    ("file", "out"),
    [
        ("in.csv", "out.csv.gz"),
        ("in.csv", "out.parquet"),
        ("in.parquet", "out.csv"),
        ("folder", "out.parquet"),
        ("in.xlsx", "out.tsv"),
    ],
)
def test_each_format_gives_the_models_predictions(X, model, file, out):
    if file == "folder":
        X = X.sort_values("area", key=lambda area: area.astype(str), kind="stable")
        X.to_parquet(file, partition_cols=["area"], index=False)
    else:
        {"csv": X.to_csv, "parquet": X.to_parquet, "xlsx": X.to_excel}[file[3:]](file, index=False)
    assert predict(file, out=out) == 0
    delimiter = "\t" if "tsv" in out else ","
    result = pd.read_parquet(out) if "parquet" in out else pd.read_csv(out, sep=delimiter)
    assert set(result) == {*X, "prediction"}
    assert result["prediction"].to_numpy() == pytest.approx(model.predict(X), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("tweedie", ""),
        ("frequency_severity", "--count claims --save-model frequency_severity"),
        ("credibility", "--group driver_age --save-model credibility"),
    ],
)
def test_the_saved_model_is_the_one_in_the_report(portfolio, monkeypatch, name, flags):
    monkeypatch.setattr(HoldoutReport, "to_html", lambda *_: None)  # drawing is slow
    portfolio[:3000].to_csv("in.csv", index=False)
    flags += " --target loss --features area --categorical bonus_level --exposure exposure"
    flags += " --holdout year=2025 --json figures.json --save model.json"
    assert main(["validate", "in.csv", *flags.split()]) == 0
    assert predict() == 0
    expected = json.loads(Path("figures.json").read_text())["models"][name]["expected"]
    assert pd.read_csv("out.csv").query("year == 2025")["prediction"].sum() == pytest.approx(
        expected
    )


def test_cells_are_copied_as_written_but_none_becomes_a_formula():
    fit_means(["a", "b"])
    kept = ["007", " 1.50 ", "NA", "", "-5", "-$1.5", "+3", "-", '"b, ""c"""', "#REF!", "a=b"]
    formulas = ["=1+1", "@SUM(A1)", "-2+3", "+cmd|x", " =A1"]
    Path("in.csv").write_text("X,=note\n" + "".join(f"a,{cell}\n" for cell in kept + formulas))
    assert predict() == 0
    rows = [line.rsplit(",", 1)[0] for line in Path("out.csv").read_text().splitlines()]
    assert rows == ["X,'=note", *(f"a,{c}" for c in kept), *(f"a,'{c}" for c in formulas)]
    assert predict(out="out.parquet") == 0
    assert pd.read_parquet("out.parquet")["=note"].tolist()[-5:] == formulas


def test_a_semicolon_file_comes_back_in_its_own_style():
    fit_means(["Zürich", "Bern"])
    Path("in.csv").write_text("Title\nx;paid\nBern;1,50\nZürich;2\nTotal;3,50\n", encoding="cp1252")
    assert predict("in.csv", "--footer-rows", "1") == 0
    assert Path("out.csv").read_text("utf-8").startswith("\ufeffx;paid;prediction\nBern;1,50;")
    result = pd.read_csv("out.csv", sep=";", decimal=",")
    assert result["prediction"].tolist() == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("levels", "cells", "expected"),
    [
        ([1, 3], ["3", "3.0", "03", " 3", "3e0", "1"], [2, 2, 2, 2, 2, 1]),
        ([2.5, 1000.0], ["2,50", "1.000", "1.000 €"], [1, 2, 2]),
        ([2**53, 2**53 + 1], [str(2**53 + 1), str(2**53)], [2, 1]),
        (["1234", "01234"], ["01234", "1234"], [2, 1]),
        (["1.1", "1.10"], ["1,10", "1,1"], [2, 1]),
        (["3.0", "x"], ["3", "3.0", "x"], [1, 1, 2]),
        ([False, True], ["TRUE", "true", "False"], [2, 2, 1]),
        (["NA", None], ["NA", ""], [1, 2]),
        ([" a", "a", "b "], [" a", "a", "b"], [1, 2, 3]),
        (["2024-01-13", "2024-02-01"], ["13/01/2024", "01/02/2024"], [1, 2]),
    ],
)
def test_a_level_is_matched_to_its_spelling_in_training(levels, cells, expected, capsys):
    fit_means(levels)
    Path("in.csv").write_text("id\tx\n" + "".join(f"p\t{cell}\n" for cell in cells), "utf-8")
    assert predict() == 0
    assert "Warning" not in capsys.readouterr().out
    result = pd.read_csv("out.csv")["prediction"]
    assert result.tolist() == pytest.approx(expected)


def test_a_code_that_lost_its_zero_is_not_guessed(capsys):
    fit_means(["20095", "01234"])
    Path("in.csv").write_text("x\n1234\n")
    assert predict() == 0
    assert "unseen in training, '1234'" in capsys.readouterr().out


def test_warnings_are_added_up_over_the_batches(X, capsys):
    model = actml.GLMMCredibility(["driver_age"], features=["area"], exposure="exposure")
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, X["loss"])
    X = X.astype({"area": str, "driver_age": str})
    X.loc[[400, 401, 990], "area"] = ["moon", "it's new", "mars"]
    X.loc[[5, 999], "driver_age"] = "16"
    scored(X, model)
    group, factor, _ = capsys.readouterr().out.splitlines()
    assert "'16', in 2 rows (first: data row 6); they have no credibility" in group
    assert """"it's new", 'moon', 'mars', in 3 rows (first: data row 401); they are""" in factor


@pytest.mark.usefixtures("model")
@pytest.mark.parametrize("out", ["out.csv", "out.csv.gz", "out.parquet"])
@pytest.mark.parametrize(("cell", "message"), [("high", "'high'"), (None, "missing")])
def test_a_late_fault_is_placed_in_the_whole_file_and_leaves_no_output(
    X, out, cell, message, capsys
):
    X = X.astype({"log_value": object})
    X.loc[950, "log_value"] = cell
    X.to_csv("in.csv", index=False)
    Path(out).write_text("old")
    assert predict(out=out) == 1
    error = capsys.readouterr().err
    assert message in error
    assert "data row 951" in error
    assert Path(out).read_text() == "old"
    assert set(os.listdir()) == {"model.json", "in.csv", out}


@pytest.mark.usefixtures("model")
def test_a_later_batch_cannot_change_the_decimal_mark(X, capsys):
    X["log_value"] = ["0.5"] * 500 + ["1,500"] * 499 + ["1,5"]
    X.to_csv("in.csv", index=False)
    assert predict() == 1
    assert "'1,5' in 1 row (first: data row 1000)" in capsys.readouterr().err


@pytest.mark.usefixtures("model")
@pytest.mark.parametrize(
    ("change", "out", "message"),
    [
        (lambda X: X.drop(columns="exposure"), "out.csv", "column 'exposure' is not in in.csv"),
        (lambda X: X.assign(prediction=1), "out.csv", "has a column 'prediction' already"),
        (lambda X: X, "out.xlsx", "must end in .csv"),
        (lambda X: X, "in.csv", "would overwrite the input file"),
        (lambda X: X, "model.json", "would overwrite the model"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(X, change, out, message, capsys):
    change(X).to_csv("in.csv", index=False)
    assert predict(out=out) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert set(os.listdir()) == {"model.json", "in.csv"}


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize(
    "model",
    [
        actml.GLM("poisson", formula="I(area == 'urban') + bs(log_value, df=4)", offset="exposure"),
        actml.GLM("poisson", formula="C(bonus_level) + I(bonus_level > 3):log_value"),
        actml.GLMMCredibility(["area:year"], features=["log_value"], exposure="exposure"),
        actml.BuhlmannStraub(["bonus_level"], exposure="exposure", prior="premium"),
        actml.PenaltyPathCV(actml.GLM("poisson", features=FEATURES), strengths=[1.0], cv=2),
        actml.Tobit(features=FEATURES),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_model_from_python_finds_its_columns(X, model, capsys):
    model.fit(X, X["claims"])
    assert scored(X, model)["prediction"].to_numpy() == pytest.approx(model.predict(X))
    with warnings.catch_warnings(record=True, action="always") as raised:
        model.predict(X)
    assert capsys.readouterr().out.count("Warning") == len(raised)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_perils_and_layers_each_get_a_column_beside_their_sum(X):
    perils = pd.DataFrame({"fire": X["loss"], "theft": X["loss"].to_numpy()[::-1]})
    model = actml.MultiPerilIV({"fire": ["area"], "theft": ["log_value"]}, exposure="exposure")
    result = scored(X, model.fit(X, perils))
    assert result[["prediction_fire", "prediction_theft"]].to_numpy() == pytest.approx(
        model.predict(X)
    )
    assert result["prediction"].to_numpy() == pytest.approx(model.predict_total(X))

    curve = Pareto(alpha=1.5, threshold=5e5, alpha_variance=0.05)
    model = actml.LayerCredibility(
        retentions=[5e5, 1e6],
        limits=[5e5, 1e6],
        volume="premium",
        frequency=2.5e-6,
        frequency_cv=0.3,
        severity=curve,
        account="cedant",
    )
    years = pd.DataFrame({"cedant": [1, 2], "premium": [2e6, 3e6]})
    result = scored(years, model.fit(years, [[1e6, 0], [2e6, 1e6]]))
    assert result.filter(like="prediction_layer_").to_numpy() == pytest.approx(model.predict(years))


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("model", "target"),
    [
        (actml.ReserveShiftRegressor(exposure="claims", n_recent=2, branch_age=4), "reported"),
        (actml.OperationalTimeGLM(ultimate_claims="ultimate_claims"), "paid_in_period"),
        (actml.TrendDevelopmentGLM(exposure="claims"), "closed_in_period"),
    ],
)
def test_a_triangle_is_scored_whole(model, target, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100)
    cells = load_medical_malpractice()
    model.fit(cells, cells[target])
    assert scored(cells, model)["prediction"].to_numpy() == pytest.approx(model.predict(cells))


def test_a_model_without_names_is_refused(capsys):
    actml.save(actml.GLM("poisson").fit(np.array([[0], [1], [0], [1]]), [1, 2, 3, 5]), "model.json")
    assert predict() == 1
    assert "fitted on an array" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "trained", "written"),
    [
        ("I(x == 'TRUE')", ["TRUE", "FALSE"], None),
        ("I(x == 'True')", ["True", "False"], ["TRUE", "FALSE"]),
        ("I(x.isin(['true', 'yes']))", ["true", "unknown"], None),
        ("I(x.map({'1.0': 1, '2.0': 2}))", ["1.0", "2.0"], None),
        ("I(x == 'A ')", ["A ", "BB"], None),
        ("I(x == '1000')", ["1000", "01000"], None),
        ("I(x == '1000')", ["1000", "0.5"], ["1,000", "0.5"]),
        ("I(x > '2024-01-01')", ["2024-01-31", "2023-01-31"], ["31/01/2024", "31/01/2023"]),
    ],
)
def test_a_formula_finds_the_text_that_it_compares_with(formula, trained, written):
    X = pd.DataFrame({"x": trained * 2, "id": range(4)})
    model = actml.GLM("poisson", formula=formula).fit(X, [1, 2, 1, 2])
    result = scored(X.assign(x=(written or trained) * 2), model)
    assert result["prediction"].tolist() == pytest.approx([1, 2, 1, 2])


def test_a_formula_takes_parquets_text_as_it_is():
    X = pd.DataFrame({"x": [" A", "A "] * 2})
    model = actml.GLM("poisson", formula="I(x.str[:1] == 'A')").fit(X, [1, 2, 1, 2])
    actml.save(model, "model.json")
    X.to_parquet("in.parquet")
    assert predict("in.parquet") == 0
    assert pd.read_csv("out.csv")["prediction"].tolist() == pytest.approx([1, 2, 1, 2])


@pytest.mark.parametrize("file", ["in.csv", "in.parquet"])
@pytest.mark.parametrize("levels", [["NA", ""], ["a", " "], ["a", " ", None]])
def test_an_empty_cell_takes_the_level_that_it_had_in_training(levels, file, capsys):
    fit_means(levels)
    X = pd.DataFrame({"x": levels, "id": "P"})
    X.to_csv("in.csv", index=False)
    X.to_parquet("in.parquet")
    assert predict(file) == 0
    assert pd.read_csv("out.csv")["prediction"].tolist() == pytest.approx([1, 2, 3][: len(X)])
    assert "Warning" not in capsys.readouterr().out


def test_a_boolean_can_be_both_a_factor_and_a_number(X, capsys):
    X["urban"] = X["area"] == "urban"
    model = actml.GLM("poisson", formula="C(urban) + I(urban * log_value)").fit(X, X["claims"])
    assert scored(X, model)["prediction"].to_numpy() == pytest.approx(model.predict(X))
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_a_group_that_is_also_a_number_has_its_new_levels_counted(X, capsys):
    model = actml.GLMMCredibility(["bonus_level"], formula="I(bonus_level)").fit(X, X["claims"])
    scored(X.assign(bonus_level=99), model)
    assert "unseen in training, '99', in 1,000 rows" in capsys.readouterr().out


def test_sigterm_leaves_no_unfinished_file(X, model, monkeypatch, capsys):
    def terminate(*_):
        assert list(Path().glob(".*.part"))
        assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)

    X.to_csv("in.csv", index=False)
    Path("out.csv").write_text("earlier")
    monkeypatch.setattr("actml.io._scoring.scorer.FileScorer._predict", terminate)
    assert predict() == 143
    assert capsys.readouterr().err == "error: stopped by SIGTERM\n"
    assert sorted(os.listdir()) == ["in.csv", "model.json", "out.csv"]
    assert Path("out.csv").read_text() == "earlier"
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_text_that_a_formula_slices_is_spelt_as_in_training():
    Path("in.csv").write_text("day;k\n" + "31/01/2024;1\n31/01/2023;1\n" * 2)
    rows = actml.io.read_table("in.csv", categorical=["day"])
    actml.save(actml.GLM(formula="I(day.str[:4] == '2024')").fit(rows, [1.5, 2] * 2), "model.json")
    assert main(["predict", "model.json", "in.csv", "--out", "out.csv"]) == 0
    found = pd.read_csv("out.csv", sep=";", decimal=",")["prediction"]
    assert found.tolist() == pytest.approx([1.5, 2] * 2)


def test_unsupported_prices_are_counted_over_the_batches(X, capsys):
    X["a"], X["b"], X["c"] = X.index % 2, X.index // 2 % 2, X.index % 5
    seen = X[X["a"] * X["b"] == 0]
    with warnings.catch_warnings(action="ignore"):
        model = actml.GLM("poisson", formula="C(a) * C(b) + C(c)").fit(seen, 1.0 * (seen["c"] != 4))
    scored(X, model)
    pair, level, _ = capsys.readouterr().out.splitlines()
    assert "in 250 rows (first: data row 4) is arbitrary" in pair
    assert "in 200 rows (first: data row 5) takes it as certain" in level


@pytest.mark.parametrize("file", ["in.csv", "in.parquet"])
def test_bands_with_blanks_and_shrunk_codes(X, file, capsys):
    random = np.random.default_rng(0)
    X["code"] = random.choice(["01", "001", "1", "10"], len(X))
    X["rate"] = random.choice([0.1, 0.7, 0.9, np.nan], len(X)).astype("float32")
    y = random.poisson(X["code"].str.len() * (1 + X["rate"].fillna(3)) * (1 + X["bonus_level"]))
    formula = (
        "shrunk(code) + shrunk(band(rate, n=5)) + shrunk(code, band(rate, [0.7])) + "
        "shrunk(band(bonus_level, n=4)) + s(log_value, k=4)"
    )
    model = actml.GLM(formula=formula).fit(X, y)
    actml.save(model, "model.json")
    X.loc[X.index[::100], "code"] = "0001"
    X["bonus_level"] = X["bonus_level"].astype("Int64").mask(np.arange(len(X)) % 250 == 7)
    X.loc[X.index[:400], "rate"] = np.nan  # a whole batch
    (X.to_csv if file == "in.csv" else X.to_parquet)(file, index=False)
    assert predict(file) == 0
    with pytest.warns(actml.exceptions.DataWarning):
        expected = model.predict(X)
    np.testing.assert_allclose(pd.read_csv("out.csv")["prediction"], expected, rtol=1e-12)
    said = capsys.readouterr().out
    assert said.count("unseen in training") == 2
    assert "'0001', in 10 rows" in said
    assert "'(missing)', in 4 rows" in said
