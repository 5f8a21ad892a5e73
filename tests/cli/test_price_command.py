import json
import os
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

import actml
from actml import AutoGLM
from actml.cli import main
from actml.cli._price import _about_balance
from actml.report import HoldoutReport

FILES = ["figures.json", "model.json", "report.html", "tariff.xlsx"]
FLAGS = "--target loss --exposure exposure --premium premium"


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "1000")


@pytest.fixture
def book(portfolio):
    rows = portfolio[["year", "area", "bonus_level", "exposure", "premium", "loss"]][:8000]
    rows = rows.round({"loss": 2}).astype({"area": str})
    rows.to_csv("book.csv", index=False)
    return rows


def price(flags, out="out"):
    assert main(["price", *flags.split(), "--out", out]) == 0
    assert set(FILES) <= set(os.listdir(out))
    return json.loads(Path(out, "figures.json").read_text()), actml.load(Path(out, "model.json"))


def cells(path):
    return [list(sheet.values) for sheet in openpyxl.load_workbook(path)]


@pytest.mark.parametrize("refit", [True, False])
def test_the_saved_model_is_fitted_on_the_rows_that_it_says(book, capsys, refit):
    found, model = price(f"book.csv {FLAGS} --holdout year=2025" + " --no-refit" * (not refit))
    train, test = book[book["year"] < 2025], book[book["year"] == 2025]
    auto = AutoGLM(features=["area", "bonus_level"], exposure="exposure")
    tested = auto.fit(train, train["loss"]).predict(test)
    assert found["models"]["auto"]["expected"] == pytest.approx(tested.sum())
    assert set(found["deviance"]) == {"auto", "tweedie", "premium", "flat rate"}

    assert not any("says little" in text for text in found["warnings"])
    rows = book if refit else train
    np.testing.assert_allclose(model.predict(book), auto.fit(rows, rows["loss"]).predict(book))
    said = "refitted on all 8,000 rows" if refit else f"on the {len(train):,} training rows only"
    assert said in found["facts"]["Saved model"][0]
    assert said in capsys.readouterr().out
    assert said in Path("out/report.html").read_text(encoding="utf-8")


def test_a_refit_far_from_the_tested_model_is_warned_of(book):
    is_changed = (book["year"] == 2025) & (book["area"] == "rural")
    book.assign(loss=book["loss"].mask(is_changed, book["loss"] * 30)).to_csv("b.csv", index=False)
    warned, _ = price(f"b.csv {FLAGS} --holdout year=2025")
    assert "the test says little of them" in warned["warnings"][0]


def test_leaks_identifiers_and_excluded_columns_change_nothing(book):
    random, has = np.random.default_rng(0), book["loss"] > 0
    extra = pd.DataFrame(
        {
            "row": random.permutation(len(book)),
            "code": [f"P{j:x}" for j in range(len(book))],
            "n": has * 1,
            "ln": np.log1p(book["loss"]),
            "cause": np.where(has, "fire", None),
            "when": np.where(has, "2024-03-01", None),
            "Sex": np.where(book["area"] == "urban", "f", "3"),
        }
    )
    pd.concat([extra, book], axis=1).to_csv("more.csv", index=False)
    clean, _ = price(f"book.csv {FLAGS} --cap 9000", "clean")
    found, _ = price(f"more.csv {FLAGS} --cap 9000 --exclude sex")
    left_out = " ".join(found["facts"].pop("Left out"))
    for text in ("row, code (an identifier)", "n, ln, cause (known", "when (a date)", "Sex (excl"):
        assert text in left_out
    clean["facts"].pop("Left out", None)
    assert found == clean
    assert Path("out/model.json").read_bytes() == Path("clean/model.json").read_bytes()
    assert cells("out/tariff.xlsx") == cells("clean/tariff.xlsx")


def test_a_listing_is_matched_by_date_capped_by_claim_and_loaded_back(book, capsys):
    policies = book.drop(columns=["loss", "year"]).assign(policy=np.arange(len(book)) // 2)
    year = 2023 + np.arange(len(book)) % 2
    policies["from"], policies["to"] = [f"{x}-01-01" for x in year], [f"{x}-12-31" for x in year]
    half = policies.assign(paid=book["loss"] / 2, day=policies["to"]).query("paid > 0")
    stray = pd.DataFrame({"policy": [0], "day": ["2020-01-01"], "paid": [777.0]})
    claims = pd.concat([half, half, stray])[["policy", "day", "paid"]]
    policies.to_csv("policies.csv", index=False)
    claims.to_csv("claims.csv", index=False, sep=";", decimal=",")
    flags = "policies.csv --claims claims.csv --key policy --target paid --exposure exposure"
    flags += " --premium premium --cap 3000 --claims-decimal ,"

    assert main(["price", *flags.split(), "--out", "out"]) == 1
    assert "or give --claim-date and --period" in capsys.readouterr().err
    found, plan = price(f"{flags} --claim-date day --period from,to --includes-end")
    capped = np.minimum(book["loss"], 6000)
    assert plan.predict(book).sum() == pytest.approx(book["loss"].sum())
    auto = AutoGLM(features=["area", "bonus_level"], exposure="exposure").fit(book, capped)
    np.testing.assert_allclose(plan.predict(book), auto.predict(book) * plan.large_loss_factor_)
    over_the_cap = book["loss"].sum() / capped.sum()
    assert f"{over_the_cap:.4f} for the losses over the cap" in found["facts"]["Prices"][1]
    assert "worth 777.00" in found["warnings"][0]
    assert ".orphans" not in found["warnings"][0]


def test_the_plans_flags_reach_the_model_and_every_tariff(book):
    flags = "--monotone Bonus_Level=increasing --keep area --trend-factor 1.1 --fixed-expense 20"
    flags += " --variable-expense 0.1 --profit 0.05 --total premium --rounding 0.5 --minimum 50"
    flags += " --per policy --max-change -0.1,0.2 --base-policy area=urban --large-loss-factor 1.2"
    _, plan = price(f"book.csv {FLAGS} {flags}")
    given = {"trend_factor": 1.1, "fixed_expense": 20, "variable_expense": 0.1, "profit": 0.05}
    given |= {"minimum": 50, "per": "policy", "large_loss_factor": 1.2}
    assert given.items() <= plan.get_params(deep=False).items()
    assert plan.base_policy["area"] == "urban"
    premiums = plan.predict(book)
    assert premiums.sum() == pytest.approx(book["premium"].sum(), rel=1e-4)
    assert (premiums % 0.5 == 0).all()
    assert (premiums / book["premium"])[premiums > 50].between(0.9 - 1e-9, 1.2 + 1e-9).all()
    # The true effect falls, so only the wish can keep this from falling.
    ladder = book.iloc[[0] * 11].assign(bonus_level=range(11))
    assert (np.diff(plan.estimator_.predict(ladder)) > -1e-9).all()

    for out in ("t.xlsx", "t.csv", "t.sql --dialect duckdb --table p"):
        assert main(["tariff", "out/model.json", "--out", *out.split()]) == 0
    assert cells("t.xlsx") == cells("out/tariff.xlsx")
    assert "urban" in Path("t.csv").read_text(encoding="utf-8")
    query = f"SELECT {Path('t.sql').read_text()} FROM p ORDER BY p.place"
    rated = duckdb.query_df(book.assign(place=range(len(book))), "p", query).fetchall()
    np.testing.assert_allclose(np.ravel(rated), premiums)
    assert main(["predict", "out/model.json", "book.csv", "--out", "p.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("p.csv").iloc[:, -1], premiums)


def test_the_warning_of_a_gap_goes_once_its_remedy_is_followed():
    (warning,) = _about_balance(0.8, None)
    assert warning.endswith("pass --large-loss-factor 1.2500.")
    assert not list(_about_balance(0.8, 1.25))
    (warning,) = _about_balance(0.8, 1.08)  # 1.25 in its place would drop the user's own load
    assert warning.endswith("multiply --large-loss-factor by 1.2500.")


def test_a_total_out_of_reach_is_refused_before_the_search(book, monkeypatch, capsys):
    monkeypatch.setattr(AutoGLM, "fit", lambda *_: pytest.fail("the search began"))
    assert main(f"price book.csv {FLAGS} --minimum 100 --total 5 --out out".split()) == 1
    assert "cannot be met" in capsys.readouterr().err


def test_the_plain_glm_bears_blanks_thin_levels_and_thousands_of_levels(book):
    random, n = np.random.default_rng(0), len(book)
    awkward = {
        "the score": np.where(random.random(n) < 0.1, np.nan, random.normal(size=n)),
        "late": book["bonus_level"].mask((book["year"] == 2025) & (random.random(n) < 0.01)),
        "make": np.where(np.arange(n) < 3, "rare", "common"),
        "postcode": random.integers(1000, 3500, n),
    }
    book.drop(columns="bonus_level").assign(**awkward).to_csv("awkward.csv", index=False)
    found, _ = price(f"awkward.csv {FLAGS} --holdout year=2025")
    assert found["models"]["tweedie"]["ratio"] == pytest.approx(1, abs=0.3)
    assert "shrinks 'make', 'postcode'" in found["facts"]["Tested"][0]


def test_a_late_failure_leaves_the_folder_as_it_was(book, monkeypatch):
    def fail(report, path):
        raise OSError("the disk is full")

    monkeypatch.setattr(HoldoutReport, "to_json", fail)
    os.mkdir("out")
    before = {"model.json": "last month's", "notes.txt": "mine"}
    for name, text in before.items():
        Path("out", name).write_text(text)
    assert main(["price", "book.csv", *FLAGS.split(), "--no-refit", "--out", "out"]) == 1
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--exclude aera", "did you mean 'area'?"),
        ("--exclude area --features area", "choose one"),
        ("--exclude area --keep area", "choose one"),
        ("--exclude area,year,bonus_level", "no column to rate on"),
        ("--keep log1p(loss)", "cannot be in the formula"),
        ("--keep log1p(LOSS)", "cannot be in the formula"),
        ("--features LOSS", "cannot be a feature"),
        ("--categorical LOSS", "cannot be a feature"),
        ("--monotone area=increasing", "takes numeric features"),
        ("--monotone bonus_level", "as in power=increasing"),
        ("--cap 0", "--cap must be a positive"),
        ("--key year", "add --claims"),
        ("--claims book.csv", "needs --key"),
        ("--claims book.csv --key year --claim-date day", "--period START,END"),
        ("--claims book.csv --key year --claims-sheet A", "--claims-sheet does not apply"),
        ("--variable-expense 15", "--variable-expense "),
        ("--trend-factor 0.05", "--trend-factor "),
        ("--per year", "--per year is not known"),
        ("--max-change 2", "give --max-change -1,2.0"),
        ("--max-change 0.1 --total 1e12", "the --total of 1,000,000,000,000.00 cannot be met"),
        ("--total lots", "--total must look like"),
        ("--total -5", "--total must"),
        ("--base-policy area=moon", "choose from 'rural'"),
        ("--out book.csv", "is a file"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_folder(book, capsys, flags, message):
    assert main(["price", "book.csv", *FLAGS.split(), "--out", "new/out", *flags.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert os.listdir() == ["book.csv"]


def test_a_slope_is_written_as_a_lookup_table_with_its_error(capsys):
    actml.save(actml.GLM(features=["x"]).fit({"x": [0, 1]}, [1, 2]), "model.json")
    assert main(["tariff", "model.json", "--out", "t.sql", "--lookup", "x=0,1,2"]) == 0
    assert "within 41.43%" in capsys.readouterr().out  # the root of 2, rounded up
    query = f"SELECT {Path('t.sql').read_text()} FROM (SELECT 1.1 AS x)"
    assert duckdb.query(query).fetchall()[0][0] == pytest.approx(2**1.5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("t.csv --lookup 1,2", "must look like age="),
        ("t.txt", "must end in .xlsx, .csv or .sql"),
        ("t.csv --table p", "--table is for SQL"),
    ],
)
def test_a_tariffs_flags_must_suit_its_file(capsys, flags, message):
    assert main(["tariff", "model.json", "--out", *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_the_reports_effects_are_those_of_the_saved_model(book):
    found, saved = price(f"book.csv {FLAGS} --holdout year=2025")
    cells = next(x["cells"] for x in found["effects"] if x["columns"] == "area")
    shown = [cell["relativity"] for cell in cells]
    np.testing.assert_allclose(shown, saved.effect("area")["relativity"])
    assert found["refitted"] == ["auto"]
