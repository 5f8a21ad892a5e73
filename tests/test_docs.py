"""What the manual's build does not check. The build runs the pages' code."""

import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

import actml.estimators
from actml.cli import main

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture
def run_example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        runpy.run_path(ROOT / "examples" / name)
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_output_is_pasted_under_an_example(page):
    assert not re.search(r"^```\n+```text", page.read_text(encoding="utf-8"), flags=re.MULTILINE)


def test_every_estimator_answers_a_question():
    text = (ROOT / "docs" / "which-model.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"\| `(\w+)` \|", text)) == sorted(actml.estimators.__all__)


def test_the_readmes_commands_run(undrawn):
    text = README.read_text(encoding="utf-8").replace("\\\n", "")
    for command in re.findall(r"^actml [^#\n]*", text, flags=re.MULTILINE):
        assert main(shlex.split(command)[1:]) == 0
    scored = pd.read_csv("scored.csv")
    assert scored["prediction"].sum() == pytest.approx(scored["loss"].sum(), rel=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page_and_example():
    text = README.read_text(encoding="utf-8")
    for path in [*ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.py")]:
        assert f"]({path.relative_to(ROOT).as_posix()})" in text


def test_every_example_is_run_here():
    source = Path(__file__).read_text(encoding="utf-8")
    for path in ROOT.glob("examples/*.py"):
        assert f'run_example("{path.name}"' in source


def test_the_training_example(run_example):
    assert "loss_cost" in run_example("train.py")
    written = {path.name for path in Path().iterdir()}
    assert written == {"model.json", "tariff.xlsx", "tariff.csv", "tariff.sql"}


def test_the_holdout_example(run_example):
    assert "beats the premium" in run_example("holdout_report.py")
    assert Path("report.html").exists()


def test_the_grid_search_example(run_example, undrawn):
    assert "beats the premium" in run_example("grid_search.py")
    assert Path("report.html").exists()


def test_the_grid_search_example_on_real_policies(run_example, public_file, monkeypatch, undrawn):
    monkeypatch.setenv("ACTML_DATA", str(public_file("lgpif_policy_bc.csv").parent))
    assert "finds mispricing in the premium" in run_example("grid_search.py", "--wisconsin")


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_the_multi_peril_example(run_example, public_file, undrawn):
    printed = run_example("multi_peril.py", public_file("lgpif_policy_multiline.csv"))
    assert (
        "“independent Tweedie” finds mispricing in the premium, but is not shown to beat" in printed
    )


def test_the_tower_example(run_example, public_file):
    assert "upfront" in run_example("price_tower.py", public_file("secura_re.csv"))
    assert Path("tower.png").exists()
