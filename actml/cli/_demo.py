"""The steps of ``actml demo``."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from actml._files import write_atomically
from actml.cli._book import Wanted, read_book
from actml.cli._folder import FILES, output_folder
from actml.cli._policies import Columns, Split
from actml.cli._price import run_pricing
from actml.cli._terminal import Run, check_outputs
from actml.datasets import simulate_portfolio
from actml.io._read.options import ReadOptions

_POLICIES = "simulated_policies.csv"
_AGES = np.array([18, 25, 35, 55, 70, 86])  # where the simulator's bands start and end
_FLAGS = "--target loss --exposure exposure --premium premium --holdout year=2025"


def run_demo(run: Run, out: Path | None, json: Path | None, folder: Path | None) -> None:
    """Run ``actml price`` on a simulated motor book, and keep the files that are asked for."""
    with ExitStack() as stack:
        targets = {"report.html": Path("report.html")}
        if folder is not None:
            targets = stack.enter_context(
                output_folder(folder, {}, (*FILES, _POLICIES), "--folder")
            )
        kept = targets.pop(_POLICIES, None)
        targets |= {x: path for x, path in (("report.html", out), ("figures.json", json)) if path}
        flags = {"report.html": "--out", "figures.json": "--json"}
        check_outputs(
            {flags.get(x, x): path for x, path in targets.items()} | {"--folder": kept}, {}
        )

        run.step("Simulating policies")
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), _POLICIES)
        _policies().to_csv(file)
        columns = Columns("loss", [], [], "exposure", "premium", None, None, None)
        split, wanted = Split.from_flags("year=2025", None, None), Wanted([], {}, None)
        book = read_book(file, ReadOptions(), columns, split, wanted, None, None, False)
        run_pricing(run, book, "Pricing report: a simulated motor book", [], targets)
        if kept is not None:
            write_atomically(kept, file.read_bytes())
    run.say(f"The data are simulated. This was: actml price {kept or 'FILE'} {_FLAGS} --out FOLDER")
    if folder is None:
        run.say("Add --folder demo to keep the policies, the model and the workbook too.")


def _policies() -> pd.DataFrame:
    """Return the simulated book as a system would export it: with a key, and ages in years."""
    policies = simulate_portfolio().drop(columns="true_mean").round({"loss": 2})
    band = policies["driver_age"].cat.codes.to_numpy()
    random = np.random.default_rng(1)  # the simulator's own seed would tie the ages to the years
    policies["driver_age"] = random.integers(_AGES[band], _AGES[band + 1])
    return policies.rename_axis("policy_id")
