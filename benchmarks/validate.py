"""Time ``actml validate`` on the French policies, against pandas and glum alone."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.french_motor import FACTORS, FEATURES, load_policies
from benchmarks.timing import race

SCRIPT = f"""
import glum, pandas
rows = pandas.read_csv("french.csv")
X = rows[{FEATURES}].astype(dict.fromkeys({FACTORS}, "category"))
model = glum.GeneralizedLinearRegressor(family=glum.TweedieDistribution(1.5), drop_first=True)
model.fit(X, rows["Loss"] / rows["Exposure"], sample_weight=rows["Exposure"])
"""
COMMAND = (
    "-m actml validate french.csv --target Loss --exposure Exposure --power 1.5 "
    f"--features {','.join(FEATURES)} --categorical VehPower --out report.html"
)


def main() -> None:
    """Print each one's seconds as a new process, once the kernels are compiled."""
    with tempfile.TemporaryDirectory() as folder:
        load_policies().to_csv(Path(folder) / "french.csv", index=False)
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        programs = {"actml": COMMAND.split(), "script": ["-c", SCRIPT]}
        seconds = race({x: partial(run, [sys.executable, *own]) for x, own in programs.items()}, 5)
    print(
        f"actml validate {seconds['actml']:.1f} s, pandas and glum {seconds['script']:.1f} s: "
        f"{seconds['actml'] / seconds['script']:.2f} times as long"
    )


if __name__ == "__main__":
    main()
