"""Tune the chain ladder's calibrated range on Schedule P, and measure it beside the other two.

    python -m benchmarks.reserve_ranges tune      # the constants, from even company codes
    python -m benchmarks.reserve_ranges           # coverage, on odd company codes
    python -m benchmarks.reserve_ranges tuned     # the same on the even ones

The valuations of the 1990s need chainladder, which carries that edition of the data.
"""

import os
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import ndtri

from actml import ChainLadder
from actml.estimators.reserving._chain_ladder.calibrated import Constants, Spread
from actml.exceptions import DataWarning
from benchmarks.schedule_p import FILE

SEGMENT = ["LOB", "GRCODE"]
LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
LEVEL_WEIGHTS = np.array([1, 3, 1, 0.5, 1, 3, 1])
# Losses, size, first origin, and the weight in tuning.
TUNING = [
    ("paid", 10, 1998, 3),
    ("reported", 10, 1998, 1.5),
    ("paid", 7, 1998, 1),
    ("reported", 7, 1998, 0.5),
    ("paid", 7, 2001, 1),
]


def read(path: Path, parity: int | None) -> pd.DataFrame:
    """Return the lines of the companies with even (0) or odd (1) codes, or of all (None)."""
    raw = pd.read_csv(path).rename(columns={"IncurLoss": "IncurredLosses"})
    raw = raw.assign(paid=raw["CumPaidLoss"], reported=raw["IncurredLosses"] - raw["BulkLoss"])
    rows = raw.groupby(SEGMENT)["paid"].transform("size")
    raw = raw[(rows == rows.max()) & (parity is None or raw["GRCODE"] % 2 == parity)]
    return raw.sort_values([*SEGMENT, "AccidentYear", "DevelopmentLag"])


class Backtest:
    """Squares cut back to triangles. Arrays are by segment, and by origin and then the total."""

    def __init__(self, raw: pd.DataFrame, losses: str, size: int, first: int) -> None:
        years = raw["AccidentYear"].between(first, first + size - 1)
        squares = raw[years & (raw["DevelopmentLag"] <= size)]
        known = squares[squares["DevelopmentYear"] < first + size]
        self.name = f"{losses}, {size} x {size}, at {first + size - 1}"
        self.model = ChainLadder("AccidentYear", "DevelopmentLag", segment=SEGMENT)
        table = self.model.fit(known, known[losses]).reserves()
        latest, self.ultimate, self.reserve, self.rmse = (
            table[name].to_numpy().reshape(-1, size + 1)
            for name in ("latest", "ultimate", "reserve", "rmse")
        )
        final = squares[losses].to_numpy().reshape(-1, size, size)[..., -1]
        self.outcome = np.c_[final, final.sum(axis=1)] - latest
        self.accepted = ~np.isnan(self.reserve[:, -1])
        least = known.groupby(SEGMENT)[[losses, "EarnedPremNet"]].min().min(axis=1)
        self.positive = self.accepted & (least.to_numpy() > 0)
        self.usual = self.positive & ((self.reserve[:, -1] > 0) | (losses == "reported"))

    def quantiles(self, method: str) -> np.ndarray:
        """Return the quantiles at LEVELS, along a last axis."""
        table = self.model.reserve_quantile(LEVELS, method, by_origin=True, n_draws=2000)
        return table.to_numpy().reshape(*self.reserve.shape, -1)

    def measure(self, quantiles: np.ndarray, chosen: np.ndarray, column: int = -1) -> dict:
        """Return the coverages, and the 90% range's width plus 20 misses, over the ultimate."""
        chosen = chosen & ~np.isnan(quantiles[:, column, 0])
        q, y = quantiles[chosen, column].T, self.outcome[chosen, column]
        under, over = y < q - 1e-9, y > q + 1e-9
        inside = [np.mean(~under[j] & ~over[-1 - j]) for j in (2, 1, 0)]
        score = q[5] - q[1] + 20 * (np.maximum(q[1] - y, 0) + np.maximum(y - q[5], 0))
        size = np.abs(self.ultimate[chosen, column])
        figures = dict(zip(["50%", "90%", "98%"], inside, strict=True))
        figures |= {"below": under[1].mean(), "above": over[5].mean()}
        return {"n": len(y), **figures, "score": np.mean(score[size > 0] / size[size > 0])}


def tune(raw: pd.DataFrame) -> Constants:
    """Minimise the quantile loss, of totals (three parts) and of origins (one part).

    Each loss is over a yardstick that is known beforehand, and an outcome counts as at most 20 of
    those away. Triangles with zeros or negatives have 0.3 of the others' weight.
    """
    books = []
    for *shape, weight in TUNING:
        test = Backtest(raw, *shape)
        keep = test.accepted & ~np.isnan(test.rmse[:, -1])
        spread = Spread.of(test.model._stack.take(keep), test.model._pattern.take(keep))
        reserve, size = test.reserve[keep], np.abs(test.ultimate[keep])
        squares = size**2 + size[:, :-1].mean(axis=1, keepdims=True) ** 2
        yardstick = np.sqrt(test.rmse[keep] ** 2 + (0.12 * reserve) ** 2 + 0.02**2 * squares)
        outcome = np.clip(test.outcome[keep], reserve - 20 * yardstick, reserve + 20 * yardstick)
        rows = np.where(test.positive[keep], 1, 0.3) * (yardstick[:, -1] > 0)
        columns = np.r_[0, np.full(shape[1] - 1, 0.25 / (shape[1] - 1)), 0.75]
        weights = weight * np.outer(rows / rows.sum(), columns)
        books.append((spread, outcome, weights / np.where(yardstick > 0, yardstick, 1)))

    def loss(multiples: np.ndarray) -> float:
        total = 0
        for spread, outcome, weights in books:
            error = outcome[..., None] - spread.quantiles(LEVELS, Constants(*start * multiples))
            total += np.nansum(weights * (error * (LEVELS - (error < 0)) @ LEVEL_WEIGHTS))
        return total

    start = np.array([1, 0.3, 0.3, 0.1])
    found = minimize(loss, np.ones(4), method="Powell", bounds=[(0, 4)] * 4, tol=1e-7)
    return Constants(*(float(f"{x:.2g}") for x in start * found.x))


def show(title: str, rows: dict) -> None:
    """Print one table."""
    print(f"\n{title}\n{pd.DataFrame(rows).T.astype({'n': int}).round(3).to_string()}")


def compare(test: Backtest) -> None:
    """Print the three methods, and the calibrated range by line and by origin."""
    found = {method: test.quantiles(method) for method in ("calibrated", "mack", "bootstrap")}
    rows = {method: test.measure(q, test.usual) for method, q in found.items()}
    lines = test.model.segments_.index.get_level_values("LOB")
    parts = {line: (test.usual & (lines == line), -1) for line in lines.unique()}
    parts["the other triangles"] = test.accepted & ~test.usual, -1
    cv = test.rmse[:, -1] / np.maximum(np.abs(test.reserve[:, -1]), 1e-9)
    parts["steadiest quarter"] = test.usual & (cv <= np.quantile(cv[test.usual], 0.25)), -1
    parts |= {f"origin {j + 1}": (test.usual, j) for j in (1, 3, 5, 7, 9)}
    for name, part in parts.items():
        rows[name] = test.measure(found["calibrated"], *part) | {
            f"Mack's {key}": test.measure(found["mack"], *part)[key] for key in ("90%", "score")
        }
    show(test.name, rows)


def other_valuations(raw: pd.DataFrame, shapes: list[tuple[int, int]]) -> None:
    """Print the calibrated range beside Mack's, on smaller squares."""
    rows = {}
    for losses in ("paid", "reported"):
        for test in (Backtest(raw, losses, *shape) for shape in shapes):
            own, mack = (
                test.measure(test.quantiles(m), test.usual) for m in ("calibrated", "mack")
            )
            rows[test.name] = own | {f"Mack's {key}": mack[key] for key in ("90%", "score")}
    show("Other valuations", rows)


def correlation_between_lines(test: Backtest) -> None:
    """Print the correlation of the outcomes' normal scores, over pairs of one company's lines."""
    grid = np.linspace(0.005, 0.995, 100)
    table = test.model.reserve_quantile(grid)[test.usual]
    rank = (table.to_numpy() < test.outcome[test.usual, -1:]).sum(axis=1)
    scores = pd.Series(ndtri((rank + 0.5) / 101), table.index, name="z").reset_index()
    pairs = scores.merge(scores, on="GRCODE").query("LOB_x < LOB_y")
    print(f"\n{len(pairs)} pairs of lines: correlation {pairs['z_x'].corr(pairs['z_y']):.2f}")


def crossed(path: Path) -> None:
    """Print the figures for all companies, each half under the constants tuned on the other."""
    halves, rows = [read(path, parity) for parity in (0, 1)], {}
    tuned = [tune(half) for half in reversed(halves)]
    for losses in ("paid", "reported"):
        found = []
        for half, constants in zip(halves, tuned, strict=True):
            test = Backtest(half, losses, 10, 1998)
            quantiles = Spread.of(test.model._stack, test.model._pattern).quantiles(
                LEVELS, constants
            )
            mack = test.measure(test.quantiles("mack"), test.usual)["score"]
            found.append(test.measure(quantiles, test.usual) | {"Mack's score": mack})
        both = pd.DataFrame(found)
        rows[losses] = dict(both.mul(both["n"], axis=0).sum() / both["n"].sum(), n=both["n"].sum())
    show(f"Crossed, with {tuned[0]} on even codes", rows)


def main(task: str = "measure") -> None:
    """Tune, or print every table."""
    warnings.simplefilter("ignore", DataWarning)
    raw = read(Path(os.environ["ACTML_DATA"]) / FILE, parity=int(task == "measure"))
    if task == "tune":
        print(tune(raw))
        return
    compare(paid := Backtest(raw, "paid", 10, 1998))
    correlation_between_lines(paid)
    compare(Backtest(raw, "reported", 10, 1998))
    other_valuations(raw, [(9, 1998), (8, 1998), (6, 1998), (5, 2003), (4, 1998), (3, 2001)])
    if task == "measure":
        crossed(Path(os.environ["ACTML_DATA"]) / FILE)
    if task == "measure" and (package := find_spec("chainladder")):
        older = read(Path(package.origin).parent / "utils/data/clrd.csv", parity=None)
        other_valuations(older, [(5, 1988), (5, 1989)])


if __name__ == "__main__":
    main(*sys.argv[1:])
