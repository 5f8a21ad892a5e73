"""Time the reader, model files, tariffs and ``actml predict``, and print the table."""

import pickle
import tempfile
import warnings
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from actml import GLMMCredibility, load, save
from actml.cli import main as command
from actml.datasets import simulate_portfolio
from actml.exceptions import DataWarning
from actml.io import read_table, tariff
from benchmarks.timing import added_memory, race


def row(work: str, ours: Callable[[], Any], peer: str = "", theirs: Any = None) -> None:
    """Print one piece of work, beside its peer if it has one."""
    memory = max(added_memory(ours), 0)
    seconds = race({"ours": ours} | ({"theirs": theirs} if peer else {}), rounds=1)
    beside = f"{peer} | {seconds['ours'] / seconds['theirs']:.1f}" if peer else " | "
    print(f"| {work} | {seconds['ours']:.2f} | {memory:.0f} | {beside} |")


def predict() -> None:
    """Score the file from the command line."""
    with redirect_stdout(StringIO()):
        if command(["predict", "model.json", "policies.csv", "--out", "scored.csv"]):
            raise SystemExit(1)


def main() -> None:
    """Print the table, for two million simulated policies in 50,000 towns."""
    policies, random = simulate_portfolio(2_000_000), np.random.default_rng(0)
    policies["town"] = random.integers(50_000, size=len(policies))
    policies["loss"] *= random.lognormal(0, 0.3, 50_000)[policies["town"]]
    model = GLMMCredibility(["town"], features=["area", "log_value"], exposure="exposure")
    warnings.simplefilter("ignore", DataWarning)  # the losses contradict the likelihood
    model.fit(policies, policies["loss"]).predict(policies[:1])
    policies.to_csv("policies.csv", index=False)
    save(model, "model.json")

    def predict_in_pandas() -> None:
        rows = pd.read_csv("policies.csv")
        rows.assign(prediction=model.predict(rows)).to_csv("scored.csv", index=False)

    print("| Work | Seconds | Peak MB added | Peer | Times the peer's |\n|---|--:|--:|---|--:|")
    row("`actml predict`, CSV to CSV", predict, "pandas and `predict`", predict_in_pandas)
    read, by_pandas = (partial(reader, "policies.csv") for reader in (read_table, pd.read_csv))
    row("`read_table`, CSV", read, "`pandas.read_csv`", by_pandas)
    size = Path("model.json").stat().st_size / 1e6
    row(
        f"`save` and `load`, {size:.1f} MB",
        lambda: (save(model, "model.json"), load("model.json")),
        "pickle",
        lambda: pickle.loads(pickle.dumps(model)),
    )
    row("Tariff as SQL", lambda: tariff(model).to_sql())
    row("Tariff as a workbook", lambda: tariff(model).to_excel("tariff.xlsx"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
