import json
import os
import subprocess
import sys

import numpy as np
import pytest

from actml import TweedieGLM
from actml.cli import main
from actml.cli._policies import Split
from actml.metrics import gini_test

FLAGS = ["--target", "loss", "--features", "area,bonus_level", "--exposure", "exposure"]


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def policies(portfolio, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "policies.csv"
    portfolio.to_csv(path, index=False)
    return str(path)


def figures(*arguments):
    assert main([*arguments, "--json", "figures.json"]) == 0
    with open("figures.json") as stream:
        return json.load(stream)


@pytest.mark.drawn
def test_the_property_fund(public_file, capsys):
    features = (
        "LnCoverage,lnDeduct,Fire5,NoClaimCredit,TypeCity,TypeCounty,TypeMisc,TypeSchool,TypeTown"
    )
    flags = f"--target y --features {features} --premium Premium --power 1.5 --holdout Year=2010"
    result = figures("validate", str(public_file("lgpif_policy_bc.csv")), *flags.split())
    assert result["rows"] == {"train": 4529, "holdout": 1110}
    assert result["models"]["tweedie"]["gini"] == pytest.approx(0.359471, abs=5e-7)
    assert result["models"]["tweedie"]["gini_std_error"] == pytest.approx(0.0927, abs=5e-5)
    assert "35%" in result["warnings"][0]
    assert "0.359471" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["policies.csv", "policies.csv.gz", "policies.parquet"])
def test_each_format_gives_the_librarys_answer(portfolio, name):
    X = portfolio.assign(owner=np.arange(len(portfolio)) // 4)
    (X.to_parquet if name.endswith("parquet") else X.to_csv)(name, index=False)
    flags = "--categorical bonus_level --premium premium --power auto --cluster owner"
    flags += " --holdout year=2024,2025"
    result = figures("validate", name, *FLAGS, *flags.split())["models"]["tweedie"]

    train, test = X[X["year"] < 2024], X[X["year"] >= 2024]
    model = TweedieGLM("auto", formula="area + C(bonus_level)", exposure="exposure")
    predicted = model.fit(train, train["loss"]).predict(test)
    expected = gini_test(test["loss"], predicted, test["premium"], cluster=test["owner"])
    assert result["gini"] == pytest.approx(expected.gini)
    assert result["gini_std_error"] == pytest.approx(expected.std_error)
    assert result["expected"] == pytest.approx(predicted.sum())


@pytest.mark.drawn
def test_the_same_input_gives_the_same_files_and_the_seed_another_split(policies, tmp_path):
    def run(*flags):
        result = figures("validate", policies, *FLAGS, "--test-size", "0.3", *flags)
        assert result["rows"] == {"train": 14_000, "holdout": 6000}
        return [(tmp_path / name).read_bytes() for name in ("figures.json", "report.html")]

    assert run() == run() != run("--seed", "1")


def test_a_random_split_keeps_each_cluster_on_one_side(portfolio):
    X = portfolio.assign(owner=np.arange(len(portfolio)) % 500)
    held = Split.from_flags(None, None, None).choose(X, "owner")
    assert X["owner"][held].nunique() == 100
    assert not set(X["owner"][held]) & set(X["owner"][~held])


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--premium premum", 1, "did you mean 'premium'?"),
        ("--holdout year=1999", 1, "no row has year=1999; its values are '2021'"),
        ("--holdout year>=2024", 1, "must look like Year=2010"),
        ("--holdout year=2021,2022,2023,2024,2025", 1, "no rows to train on"),
        ("--holdout year=2025 --test-size 0.1", 1, "for a random split"),
        ("--test-size 20", 1, "such as 0.2"),
        ("--power high", 1, "--power must be a number"),
        ("--power 0.5", 1, "between 1 and 2"),
        ("--features loss", 1, "cannot be a feature"),
        ("--target log_value", 1, "'log_value' is negative"),
        ("--exposure bonus_level", 1, "with a loss (first: data row"),
        ("--out nowhere/report.html", 1, "create the folder nowhere"),
        ("--out .", 1, "is a folder"),
        ("--json report.html", 1, "would overwrite the file of --out"),
        ("--out {}", 1, "would overwrite the input file"),
        ("--save report.html", 1, "would overwrite the file of --out"),
        ("--save-model tweedie", 1, "add --save"),
        ("--save m.json --save-model credibility", 1, "add --group to fit it"),
        ("--features area,LOSS", 1, "'loss' and 'LOSS' are both column 'loss'"),
        ("--sheet Data", 1, "--sheet does not apply to a text file"),
        ("--decimal ,", 1, "check --decimal"),
        ("--header-row 2", 1, "if row 2 is not the header, give --header-row"),
        ("--formula area", 2, "either --features or --formula"),
        ("--ridge -1", 1, "--ridge must be"),
        ("--colour", 2, "--colour"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(policies, capsys, flags, status, message):
    assert main(["validate", policies, *FLAGS, *flags.format(policies).split()]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert os.listdir() == []


def test_the_demo_in_a_process_of_its_own_with_an_ascii_terminal(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "FORCE_COLOR": "1", "TERM": "xterm"}
    done = subprocess.run(
        [sys.executable, "-m", "actml", "demo"], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    assert "beats the premium" in done.stdout
    assert "Fitting the plain GLM" in done.stderr
    assert os.listdir() == ["report.html"]
    assert "simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_formula_and_shrinkage_give_the_librarys_answer(portfolio, policies):
    formula = (
        "area + band(`log_value`, n=4) + bonus_level.clip(1, 8) + I(vehicle.isin(['van', 'loss']))"
    )
    flags = "--target loss --exposure exposure --holdout year=2025 --ridge 0.05 --lasso 0.002"
    found = figures("validate", policies, *flags.split(), "--formula", formula, "--count", "claims")
    train, test = portfolio[portfolio["year"] < 2025], portfolio[portfolio["year"] == 2025]
    model = TweedieGLM(formula=formula, exposure="exposure", ridge=0.05, lasso=0.002)
    predicted = model.fit(train, train["loss"]).predict(test)
    assert found["models"]["tweedie"]["expected"] == pytest.approx(predicted.sum())


def test_a_count_adds_a_frequency_severity_challenger(policies):
    models = figures("validate", policies, *FLAGS, "--count", "claims")["models"]
    assert set(models) == {"tweedie", "frequency_severity"}
    assert models["frequency_severity"]["expected"] == pytest.approx(
        models["tweedie"]["expected"], rel=0.01
    )


def test_a_group_adds_a_credibility_challenger_and_its_plots(policies, tmp_path):
    result = figures("validate", policies, *FLAGS, "--group", "driver_age")
    assert list(result["models"]) == ["credibility", "tweedie"]
    assert result["credibility"][0]["levels"][0]["level"] == "18-24"
    assert result["variances"][0]["variance"] > 0
    assert 'alt="Shrinkage of driver_age"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_identifier_as_a_feature_is_refused(portfolio, capsys):
    portfolio.assign(id=[f"P{i}" for i in range(len(portfolio))]).to_csv("ids.csv", index=False)
    assert main(["validate", "ids.csv", *FLAGS, "--features", "area,id"]) == 1
    assert "'id' alone has 16,000" in capsys.readouterr().err
