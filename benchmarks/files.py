"""Time the reader, model files, tariffs and ``actml predict``, and print the table."""

import gzip
import os
import pickle
import subprocess
import sys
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

from actml import GLM, GLMMCredibility, load, save
from actml.cli import main as command
from actml.datasets import simulate_portfolio
from actml.exceptions import DataWarning
from actml.io import read_table, tariff
from benchmarks.timing import added_memory, race

PANDAS_SCRIPT = """
import actml, pandas
model, rows = actml.load("model.json"), pandas.read_csv("french.csv")
rows.assign(prediction=model.predict(rows)).to_csv("scored.csv", index=False)
"""


def row(
    work: str, ours: Callable[[], Any], peer: str = "", theirs: Any = None, rounds: int = 1
) -> None:
    """Print one piece of work, beside its peer if it has one."""
    memory = max(added_memory(ours), 0)
    seconds = race({"ours": ours} | ({"theirs": theirs} if peer else {}), rounds)
    beside = f"{peer} | {seconds['ours'] / seconds['theirs']:.2f}" if peer else " | "
    print(f"| {work} | {seconds['ours']:.2f} | {memory:.0f} | {beside} |")


def compare(book: str, file: str, model: Any) -> None:
    """Print the rows for reading a file, and for scoring it with a model saved as model.json."""

    def predict() -> None:
        with redirect_stdout(StringIO()):
            if command(["predict", "model.json", file, "--out", "scored.csv"]):
                raise SystemExit(1)

    def predict_in_pandas() -> None:
        rows = pd.read_csv(file)
        rows.assign(prediction=model.predict(rows)).to_csv("scored.csv", index=False)

    save(model, "model.json")
    read, by_pandas = (partial(reader, file) for reader in (read_table, pd.read_csv))
    row(f"`read_table`, {book}", read, "`pandas.read_csv`", by_pandas, rounds=15)
    row(f"`actml predict`, {book}", predict, "pandas and `predict`", predict_in_pandas)


def french(packed: Path) -> None:
    """Print the rows for the French policies, whose columns have few distinct values."""
    Path("french.csv").write_bytes(gzip.decompress(packed.read_bytes()))
    policies = pd.read_csv(packed)
    model = GLM("poisson", exposure="Exposure")
    model.fit(policies.drop(columns=["IDpol", "ClaimNb"]), policies["ClaimNb"])
    compare("French CSV", "french.csv", model)
    compare("French CSV, gzipped", str(packed), model)

    def in_new_python(*arguments: str) -> Callable[[], Any]:
        return partial(
            subprocess.run, [sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL
        )

    ours = in_new_python(
        "-m", "actml", "predict", "model.json", "french.csv", "--out", "scored.csv"
    )
    seconds = race({"ours": ours, "theirs": in_new_python("-c", PANDAS_SCRIPT)}, rounds=3)
    print(
        f"| `actml predict`, French CSV, as a new process | {seconds['ours']:.2f} | | "
        f"the same, as a script | {seconds['ours'] / seconds['theirs']:.2f} |"
    )


def simulated() -> None:
    """Print the rows for two million simulated policies in 50,000 towns, with floats in full."""
    policies, random = simulate_portfolio(2_000_000), np.random.default_rng(0)
    policies["town"] = random.integers(50_000, size=len(policies))
    policies["loss"] *= random.lognormal(0, 0.3, 50_000)[policies["town"]]
    model = GLMMCredibility(["town"], features=["area", "log_value"], exposure="exposure")
    model.fit(policies, policies["loss"]).predict(policies[:1])
    policies.to_csv("policies.csv", index=False)
    compare("simulated CSV", "policies.csv", model)
    size = Path("model.json").stat().st_size / 1e6
    row(
        f"`save` and `load`, {size:.1f} MB",
        lambda: (save(model, "model.json"), load("model.json")),
        "pickle",
        lambda: pickle.loads(pickle.dumps(model)),
    )
    row("Tariff as SQL", lambda: tariff(model).to_sql())
    row("Tariff as a workbook", lambda: tariff(model).to_excel("tariff.xlsx"))


def main() -> None:
    """Print the table. The French rows need the folder that ACTML_DATA names."""
    packed = Path(os.environ.get("ACTML_DATA", ""), "fremtpl2_freq.csv.gz").absolute()
    warnings.simplefilter("ignore", DataWarning)  # the losses contradict the likelihood
    print("| Work | Seconds | Peak MB added | Peer | Times the peer's |\n|---|--:|--:|---|--:|")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if packed.exists():
            french(packed)
        else:
            print(f"Skipping the French rows: there is no {packed}", file=sys.stderr)
        simulated()


if __name__ == "__main__":
    main()
