import json
import socket
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest

from actml import TweedieGLM, load, save
from actml.cli import main

FLAGS = "--target loss --features area,bonus_level,zone --exposure exposure --premium premium"


@pytest.fixture
def folder(portfolio, tmp_path, monkeypatch):
    """Simulated policies by year and zone. Only one zone's name shows that zones are codes."""
    monkeypatch.chdir(tmp_path)
    rows = portfolio[:6000].assign(owner=np.arange(6000) // 3, zone=["012", "34"] * 3000)
    rows[rows["year"] > 2022].to_parquet("book", partition_cols=["year", "zone"], index=False)
    return "book"


@pytest.mark.parametrize("split", ["--holdout year=2025 --count claims", "--cluster owner"])
def test_validate_gives_the_figures_that_it_does_alone(folder, cluster, split):
    for name, where in (("alone", ""), ("spread", f"--scheduler {cluster.scheduler_address}")):
        flags = f"{FLAGS} {split} {where} --json {name}.json --save {name}.model"
        assert main(["validate", folder, *flags.split()]) == 0
    alone, spread = (json.loads(Path(f"{name}.json").read_text()) for name in ("alone", "spread"))
    assert spread["rows"] == alone["rows"]
    for name, figures in alone["models"].items():
        assert spread["models"][name] == pytest.approx(figures, rel=1e-7)
    pd.testing.assert_frame_equal(*(load(f"{x}.model").coef_table() for x in ("alone", "spread")))


def test_predict_writes_the_file_that_it_does_alone(folder, cluster, portfolio, capsys):
    rows = portfolio[portfolio["area"] != "rural"]
    save(TweedieGLM(features=["area"], exposure="exposure").fit(rows, rows["loss"]), "model.json")
    results = []
    for where in ([], ["--scheduler", cluster.scheduler_address]):
        assert main(["predict", "model.json", folder, "--out", "scored.csv", *where]) == 0
        results.append((Path("scored.csv").read_bytes(), capsys.readouterr().out))
    assert results[0] == results[1]
    assert "unseen in training" in results[1][1]


def test_errors_are_one_line(folder, cluster, portfolio, capsys):
    def error(file, address):
        assert main(["validate", file, *FLAGS.split(), "--scheduler", address]) == 1
        return capsys.readouterr().err.splitlines()[-1]

    rows = portfolio[:100].assign(zone="a")
    rows.to_csv("book.csv", index=False)
    assert "--scheduler needs Parquet" in error("book.csv", cluster.scheduler_address)
    Path("faulty").mkdir()
    rows.to_parquet("faulty/0.parquet")
    rows.assign(loss=np.where(rows.index == 4, -1.0, 0)).to_parquet("faulty/1.parquet")
    assert "negative in 1 row (first: data row 105)" in error("faulty", cluster.scheduler_address)
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        assert "cannot reach" in error(folder, f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
