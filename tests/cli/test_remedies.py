"""Every remedy that a command can offer is one that its user can follow."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

import actml
from actml.cli import main
from actml.cli._app import app
from actml.cli._remedies import REMEDIES, for_command

ROOT = Path(actml.__file__).parent
FITTING = ["_design", "_solver/families.py", "estimators/_linear/notices.py", "report/_holdout"]
SCORING = ["_design/variables.py", "estimators/_linear/predictor.py", "estimators/_base.py"]
# By command, the code whose messages it can show.
REACHED = {
    "validate": [*FITTING, *SCORING, "estimators/credibility/_glmm/fitting.py"],
    "price": [*FITTING, *SCORING, "estimators/pricing/_auto_glm", "io/_join.py", "io/_tariff"],
    "predict": [*SCORING, "io/_scoring"],
    "tariff": ["io/_tariff"],
    "reserve": [
        *("estimators/reserving/_reserve_shift", "estimators/reserving/_chain_ladder/checks.py"),
        *("report/_reserve", "triangles/_cells.py", "triangles/_listing.py"),
        *("triangles/_chain_ladder.py", "triangles/_convert.py"),
    ],
}
PYTHON = re.compile(
    r"(?<![-\w])(ridge|max_iter|base_levels|n_recent|branch_age|predict_rate|in keep"
    r"|(as|in) categorical|(unseen|std_errors|method|family|duplicates|includes_end|peril)="
    r"|(shrunk|fillna|band|to_csv|to_sql|credibility_table)\(\)|see \.\w+"
    r"|overrides|triangles\.cumulate|BornhuetterFerguson|age_grain)"
)
# Messages that need an argument which no flag sets, or that are about a formula's own text.
OUT_OF_REACH = re.compile(
    r"base_levels (names|must)|std_errors='auto' allows|method='auto' allows|^keep must"
    r"|a whole term|factor of a curve|as a factor|use band\(\)|^method='pql'"
)


def messages(places):
    for place in places:
        for path in [ROOT / place] if place.endswith(".py") else (ROOT / place).glob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            skipped = {id(x.value) for x in nodes if isinstance(x, ast.Expr)}
            skipped |= {id(y) for x in nodes if isinstance(x, ast.JoinedStr) for y in x.values}
            for node in nodes:
                if id(node) not in skipped and isinstance(node, ast.JoinedStr | ast.Constant):
                    parts = getattr(node, "values", [node])
                    text = "".join(str(x.value) if type(x) is ast.Constant else "2" for x in parts)
                    if len(text.split()) > 2:
                        yield text


@pytest.mark.parametrize("command", REACHED)
def test_no_message_leaves_a_remedy_in_python(command):
    said = [
        for_command(x, command) for x in messages(REACHED[command]) if not OUT_OF_REACH.search(x)
    ]
    assert len(said) > 10
    assert [text for text in said if PYTHON.search(text)] == []


@pytest.mark.parametrize("command", ["validate", "price", "predict", "tariff"])
def test_a_remedy_made_for_one_command_names_only_its_flags(command):
    flags = {flag for option in get_command(app).commands[command].params for flag in option.opts}
    for remedy in REMEDIES.values():
        if isinstance(remedy, dict) and "refit with" not in (
            text := remedy.get(command, remedy[""])
        ):
            assert set(re.findall(r"--[a-z-]+", text)) <= flags


def test_the_remedies_for_a_blank_and_for_a_level_without_claims_work(
    portfolio, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "1000")
    rows = portfolio[:3000].assign(score=np.where(np.arange(3000) % 50, np.arange(3000), np.nan))
    rows["make"] = np.where((rows["loss"] == 0) & (rows.index < 30), "rare", "common")
    rows.to_csv("book.csv", index=False)

    def said(*flags):
        main(["validate", "book.csv", "--target", "loss", *flags])
        return "".join(capsys.readouterr())

    assert "write band(column, n=10) in --formula" in said("--features", "score,make")
    formula = "--formula", "band(score, n=10) + make"
    assert "with --ridge 0.01" in said(*formula)
    assert "with --ridge 0.01" in Path("report.html").read_text(encoding="utf-8")
    assert "no claims" not in (text := said(*formula, "--ridge", "0.01"))
    assert "Wrote" in text
    assert "raise --max-iter" in said(*formula, "--max-iter", "1")
