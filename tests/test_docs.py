"""The code in the docs and the examples runs."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_code_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(compile("\n".join(python_blocks(page)), str(page), "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_grid_search_example(public_file, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ACTML_DATA", str(public_file("lgpif_policy_bc.csv").resolve().parent))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples" / "grid_search.py")
    assert "beats the premium" in capsys.readouterr().out
    assert (tmp_path / "report.html").exists()


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_the_multi_peril_example(public_file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["", str(public_file("lgpif_policy_multiline.csv"))])
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples" / "multi_peril.py")
    assert "“independent Tweedie” beats the premium" in capsys.readouterr().out
