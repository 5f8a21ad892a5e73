"""Measure the false alarms and the power of the two tests for a reserve shift.

    python -m benchmarks.shift_tests simulated|steady|shrinking|reported|paid|forms

The last three need ACTML_DATA.
"""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from actml import ReserveShiftRegressor
from actml.exceptions import DataWarning
from benchmarks import schedule_p

LEVEL, N_RECENT, N_SIMULATED = 0.05, 2, 1000
GIVEN = {"n_recent": N_RECENT, "branch_age": 4}
NOISE = {"simulated": 1, "steady": 0.2, "shrinking": 1.15 ** (np.arange(schedule_p.SIZE) - 4.5)}


def make_triangles(source: str) -> list[pd.DataFrame]:
    """Return triangles that have no shift."""
    rng = np.random.default_rng(0)
    if source in NOISE:
        return [schedule_p.simulate_triangle(rng, NOISE[source]) for _ in range(N_SIMULATED)]
    squares = [s for s in schedule_p.load_squares() if schedule_p.is_positive(s, source)]
    return [schedule_p.shuffle_origins(square, source, rng) for square in squares * 3]


def measure(triangles: Sequence[pd.DataFrame], factor: float, **arguments: Any) -> dict[str, float]:
    """Multiply the latest diagonals by a factor, and see what the model makes of it."""
    recent = schedule_p.DIAGONAL[schedule_p.KNOWN] > schedule_p.SIZE - N_RECENT
    outcomes = []
    for seed, cells in enumerate(triangles):
        model = ReserveShiftRegressor(exposure="premium", n_resamples=199, random_state=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            model.set_params(**arguments).fit(cells, cells["loss"] * np.where(recent, factor, 1))
        outcomes.append(
            {
                "F-test": (model.shift_p_value_ or 0) <= LEVEL,
                "permutation": (model.permutation_p_value_ or 1) <= LEVEL,
                "date found": model.n_recent_ == N_RECENT,
                "error of factor": abs(model.shift_factor_ / factor - 1),
                "error of link ratios": abs((model.link_ratio_factor_ or np.nan) / factor - 1),
            }
        )
    return {"triangles": len(triangles)} | pd.DataFrame(outcomes).mean().to_dict()


def main(source: str) -> None:
    """Print the share of triangles on which each test rejects."""
    rows = {}
    if source == "forms":
        triangles = make_triangles("reported")
        for form in ("slope", "both", "slope_trend"):
            rows[form, "given"] = measure(triangles, 1, shift=form, **GIVEN)
    else:
        triangles = make_triangles(source)
        for factor, used in ((1, triangles), (1.1, triangles[:300])):
            rows[factor, "given"] = measure(used, factor, **GIVEN)
            rows[factor, "auto"] = measure(used, factor)
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1])
