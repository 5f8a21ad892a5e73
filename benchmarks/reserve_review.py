"""How many Schedule P squares get a reserve report, and the false alarms of its diagnostics.

python -m benchmarks.reserve_review reports
python -m benchmarks.reserve_review levels
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from actml import ChainLadder, reserve_report
from actml.report._reserve.diagnostics import calendar_effects
from actml.triangles._cells import read_triangle
from benchmarks.schedule_p import (
    KNOWN,
    is_positive,
    load_squares,
    shuffle_origins,
    simulate_triangle,
)


def reports() -> None:
    """Count the paid triangles by what they get."""
    counts: Counter[str] = Counter()
    for square in load_squares():
        cells, paid = square[KNOWN], square["paid"][KNOWN]
        if not paid.any():
            continue
        counts["with any paid loss"] += 1
        try:
            report = reserve_report(ChainLadder().fit(cells, paid), cells, paid, exposure="premium")
        except ValueError as refusal:
            counts[f"refused: {str(refusal)[:18]}"] += 1
            continue
        figures = report.to_dict()
        counts["reported on"] += 1
        counts["with a range"] += figures["reserves"]["total"]["lower"] is not None
        counts["with Cape Cod"] += "cape_cod" in report.methods
        counts["with a shift test"] += report.statistics["refusal"] is None
    for name, count in counts.items():
        print(f"{count:5} {name}")


def levels() -> None:
    """Print how often each diagnostic speaks, where no calendar effect was planted."""
    rng = np.random.default_rng(0)
    squares = [square for square in load_squares() if is_positive(square, "paid")]
    sources = {
        "simulated": [simulate_triangle(rng) for _ in range(1000)],
        "shuffled": [shuffle_origins(x, "paid", rng) for x in squares for _ in range(3)],
        "as they stand": [x.assign(loss=x["paid"])[KNOWN] for x in squares],
    }
    for name, triangles in sources.items():
        calendar = [
            calendar_effects(*read_triangle(x, x["loss"], "origin", "age"))[1] for x in triangles
        ]
        cells = pd.concat([x.assign(s=s) for s, x in enumerate(triangles)], ignore_index=True)
        listed = ChainLadder(segment="s").fit(cells, cells["loss"]).outliers()
        outlier = len(listed.index.unique("s")) / len(triangles)
        effect = np.mean([(p or 1) <= 0.05 for p in calendar])
        print(f"{name}: {len(triangles)} triangles, calendar {effect:.1%}, outlier {outlier:.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    {"reports": reports, "levels": levels}[sys.argv[1]]()
