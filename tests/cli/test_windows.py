"""What Windows does differently, simulated."""

import errno
import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from actml import GLM, save
from actml.cli import main
from actml.cli._terminal import Run


@pytest.fixture(autouse=True)
def _work_beside_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    save(GLM(features=["x"]).fit({"x": ["a", "b"]}, [1, 2]), "model.json")
    Path("in.txt").write_text("x~note\na~*\nb~y\n")


def test_signs_in_arguments_stay_as_typed_and_a_home_folder_is_still_found(monkeypatch):
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    command = "actml predict ~/model.json ~/in.txt --delimiter ~ --missing * --out ~/out.csv"
    monkeypatch.setattr(sys, "argv", command.split())
    monkeypatch.setattr("actml._forks.is_allowed", False)  # to undo what `main` does to a process
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    assert main() == 0
    assert pd.read_csv("out.csv")["prediction"].tolist() == pytest.approx([1, 2])


def test_an_input_is_not_overwritten_under_another_spelling(capsys):
    assert main(["predict", "model.json", "~/in.csv", "--out", "in.csv"]) == 1
    assert "would overwrite the input file" in capsys.readouterr().err


def test_a_pipe_in_the_western_code_page_keeps_every_minus(monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    report = SimpleNamespace(verdict=["By \u22125%"], warnings=["Łódź, Zürich"], to_html=str)
    with Run("validate", Path("report.html")) as run:
        run.deliver(report, [["Model", "\u2212A/E"], ["glm", "\u22120.3"]])
    printed = pipe.buffer.getvalue().decode("cp1252")
    assert all(text in printed for text in ("By -5%", "-A/E", "-0.3", "Zürich"))


@pytest.mark.parametrize(
    "command",
    [
        "predict model.json absent.csv --out held.csv",
        "reserve absent.csv --json held.csv",
        "validate absent.csv --target y --features x --save held.csv",
    ],
)
def test_a_file_open_in_excel_is_named_before_anything_is_read(command, monkeypatch, capsys):
    def open_unless_held(path, flags, *rest, open=os.open, **options):
        if Path(path).name == "held.csv" and flags & os.O_WRONLY:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return open(path, flags, *rest, **options)

    Path("held.csv").write_text("old")
    monkeypatch.setattr(os, "open", open_unless_held)
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "close the file in Excel" in line
    assert line.endswith("'held.csv'")
    assert sorted(os.listdir()) == ["held.csv", "in.txt", "model.json"]
