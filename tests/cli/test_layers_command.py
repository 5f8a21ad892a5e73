"""`actml layers`, from files to figures."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from actml import layer_report
from actml.cli import main
from actml.cli._app import app
from actml.cli._remedies import for_command
from actml.distributions import Pareto
from tests.cli.test_remedies import messages
from tests.report.test_layer_report import PREMIUMS, simulate


@pytest.fixture
def said(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "1000")
    claims = simulate()
    dates = [f"{13 + j % 9}/0{1 + j % 7}/{year}" for j, year in enumerate(claims["year"])]
    pd.DataFrame({"Date": dates, "Paid": claims["loss"]}).to_csv("losses.csv", index=False)
    PREMIUMS.to_csv("premiums.csv", sep=";", index=False)

    def run(flags, layer="1m xs 1m 2@100%"):
        main(["layers", "losses.csv", "--layer", layer, "--json", "figures.json", *flags.split()])
        return "".join(capsys.readouterr())

    return run


FILES = "--target Paid --date Date --premiums premiums.csv"


def test_the_command_gives_the_figures_of_the_function(said):
    market = "--market-alpha 1.4 --market-claims 9 --market-above 0.5m --market-alpha-error 0.1"
    text = said(f"{FILES} {market} --market-cv 0.2 --years 2018-2025 --threshold 500k --load 0.2")
    report = layer_report(
        *(simulate(), PREMIUMS),
        layers=["1m xs 1m 2@100%"],
        years=(2018, 2025),
        threshold=5e5,
        load=0.2,
        market_curve=Pareto(1.4, 5e5, 0.01),
        market_claims=9,
        market_cv=0.2,
    )
    premium = report.quote["upfront_premium"].item()
    figures = json.loads(Path("figures.json").read_text())
    assert figures["quote"][0]["upfront_premium"] == pytest.approx(premium)
    assert f"{premium:,.0f}" in text


def test_errors_and_notes_name_the_flag_to_use(said):
    assert "with --target, and --year or --date" in said("")
    assert "--premiums-sheet" in said(f"{FILES} --premiums-sheet x")
    assert "--trend must be a fraction" in said(f"{FILES} --trend 5")
    assert "needs --market-alpha, --market-claims and" in said(f"{FILES} --market-alpha 2")
    assert "would overwrite the premium history" in said(f"{FILES} --out premiums.csv")
    assert "starts with --threshold." in said(FILES, "500k xs 500k")
    assert "with --threshold." in Path("report.html").read_text(encoding="utf-8")
    assert "with threshold=" not in Path("figures.json").read_text()
    assert "not quoted" not in said(f"{FILES} --threshold 500k", "500k xs 500k")


def test_every_remedy_is_a_flag_of_the_command():
    flags = {flag for option in get_command(app).commands["layers"].params for flag in option.opts}
    for message in messages(["report/_layers", "reinsurance/_layer.py", "cli/_layers.py"]):
        text = for_command(message, "layers")
        assert for_command(text, "layers") == text
        assert not re.search(r"\w=", text)
        assert set(re.findall(r"--[a-z-]+[a-z]", text)) <= flags
