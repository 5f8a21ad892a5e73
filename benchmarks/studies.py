"""Time the matching of a million simulated claims beside pandas, and print the table."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

from actml import MatchedPairsRatio
from actml.exceptions import DataWarning
from benchmarks.simulated_claims import flagged
from benchmarks.timing import race

EXACT = ["state", "injury", "female"]


def merge_asof(claims: pd.DataFrame) -> int:
    """Give each flagged claim one nearest control, and return how many have one."""
    claims = claims.sort_values("age")
    sides = claims[claims["obese"]], claims[~claims["obese"]]
    return int(pd.merge_asof(*sides, on="age", by=EXACT, direction="nearest")["paid_y"].count())


def main() -> None:
    """Print the table, for a rare flag and a common one."""
    warnings.simplefilter("ignore", DataWarning)
    print(
        "| Flagged | Seconds | Times pandas' | CPU seconds | Times pandas' | Matched | By pandas |"
    )
    for n_flagged in (2_000, 200_000):
        claims = flagged(np.random.default_rng(0), n_flagged, 10**6 - n_flagged, 3, 1.5, 36, 200)
        model = MatchedPairsRatio("obese", exact=EXACT, nearest="age")
        works = {"ours": partial(model.fit, claims, claims["paid"])}
        works["theirs"] = partial(merge_asof, claims)
        cells = []
        for clock in (time.perf_counter, time.process_time):
            ours, theirs = race(works, 3, clock).values()
            cells += [f"{ours:.2f}", f"{ours / theirs:.1f}"]
        counts = model.ratio_table()["matched"].sum(), merge_asof(claims)
        print(f"| {n_flagged:,} | {' | '.join(cells)} | {counts[0]:,} | {counts[1]:,} |")


if __name__ == "__main__":
    main()
