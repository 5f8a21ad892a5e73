"""Time ChainLadder beside the chainladder package, from the same long table of Schedule P."""

import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import chainladder as cl
import numpy as np
import pandas as pd

from actml import ChainLadder
from benchmarks.schedule_p import FILE
from benchmarks.timing import race

SEGMENT, LOSSES, DRAWS = ["LOB", "GRCODE"], "CumPaidLoss", 10_000


def triangle(cells: pd.DataFrame) -> cl.Triangle:
    """Return chainladder's container."""
    periods = {"origin": "AccidentYear", "development": "DevelopmentYear"}
    return cl.Triangle(cells, **periods, index=SEGMENT, columns=LOSSES, cumulative=True)


def our_mack(cells: pd.DataFrame) -> pd.DataFrame:
    """Return each segment's total reserve and Mack's error."""
    model = ChainLadder("AccidentYear", "DevelopmentYear", segment=SEGMENT)
    return model.fit(cells, cells[LOSSES]).reserves().xs("total", level=-1)[["reserve", "rmse"]]


def their_mack(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the same from chainladder."""
    developed = cl.Development(sigma_interpolation="mack").fit_transform(triangle(cells))
    model = cl.MackChainladder().fit(developed)
    reserve = model.ibnr_.sum("origin").to_frame()
    return pd.DataFrame({"reserve": reserve, "rmse": model.total_mack_std_err_.iloc[:, 0]})


def our_draws(cells: pd.DataFrame) -> np.ndarray:
    """Return bootstrap draws of the total reserve."""
    model = ChainLadder("AccidentYear", "DevelopmentYear").fit(cells, cells[LOSSES])
    return model.bootstrap(DRAWS)["total"].to_numpy()


def their_draws(cells: pd.DataFrame) -> np.ndarray:
    """Return the same from chainladder."""
    samples = cl.BootstrapODPSample(n_sims=DRAWS, random_state=0).fit_transform(triangle(cells))
    return cl.Chainladder().fit(samples).ibnr_.sum("origin").values.ravel()


def compare(name: str, ours: Callable, theirs: Callable, cells: pd.DataFrame) -> None:
    """Print a row of the table, by the clock and by the processor's time."""
    contenders = {"ours": lambda: ours(cells), "theirs": lambda: theirs(cells)}
    wall, cpu = race(contenders, 5), race(contenders, 3, time.process_time)
    ratios = (f"{x['theirs'] / x['ours']:.1f}" for x in (wall, cpu))
    print(f"| {name} | {wall['ours']:.3f} | {wall['theirs']:.3f} | {' | '.join(ratios)} |")


def main() -> None:
    """Print the times, and how far the results agree."""
    warnings.simplefilter("ignore")
    raw = pd.read_csv(Path(os.environ["ACTML_DATA"]) / FILE)
    full = raw.groupby(SEGMENT)[LOSSES].transform("size") == 100
    cells = raw[full & (raw["DevelopmentYear"] <= 2007)]
    one = cells.query("LOB == 'wkcomp' and GRCODE == 1767")
    print("| Work | actml, seconds | chainladder, seconds | Ratio | Ratio of processor time |")
    print("|---|--:|--:|--:|--:|")
    compare("Mack on 665 triangles", our_mack, their_mack, cells)
    compare(f"{DRAWS:,} bootstrap draws of one", our_draws, their_draws, one)

    positive = cells.groupby(SEGMENT)[LOSSES].min().loc[lambda least: least > 0].index
    ours, theirs = (mack(cells).reindex(positive).fillna(0) for mack in (our_mack, their_mack))
    same = pd.DataFrame(np.isclose(ours, theirs, rtol=1e-8, atol=1e-6), columns=ours.columns)
    print(f"\nOf {len(positive)} triangles with no zero or negative, equal: {same.sum().to_dict()}")
    for name, draws in (("actml", our_draws(one)), ("chainladder", their_draws(one))):
        print(f"{name}'s draws: mean {draws.mean():,.0f}, standard deviation {draws.std():,.0f}")


if __name__ == "__main__":
    main()
