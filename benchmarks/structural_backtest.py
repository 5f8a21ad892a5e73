"""Back-test the structural model's range for the reserve: python -m benchmarks.structural_backtest.

The squares are those whose known paid losses, premiums and chain-ladder reserve are all positive.
The outcome is what was paid to the tenth year. The index is US consumer prices, from statsmodels.
"""

import warnings

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from actml import ChainLadder, StructuralRiskModel
from benchmarks.schedule_p import DIAGONAL, KNOWN, SIZE, is_positive, load_squares

LEVELS = [0.01, 0.05, 0.25, 0.75, 0.95, 0.99]
N_DRAWS = 2000


def ranges(cells: pd.DataFrame, ladder: ChainLadder) -> dict[str, np.ndarray]:
    """Return each method's quantiles of the reserve."""
    model = StructuralRiskModel(index="index").fit(cells, cells["paid"])
    blended = StructuralRiskModel(index="index", methods=["bornhuetter_ferguson"] * 3)
    draws = {
        "Structural": model.simulate(N_DRAWS),
        "No inflation risk": model.simulate(N_DRAWS, noise="development"),
        "Calendar correlation of 0.5": model.simulate(N_DRAWS, calendar_correlation=0.5),
        "Bornhuetter-Ferguson on 3": blended.fit(cells, cells["paid"]).simulate(N_DRAWS),
    }
    found = {name: np.quantile(x["reserve"], LEVELS) for name, x in draws.items()}
    return found | {"Mack": ladder.reserve_quantile(LEVELS, "mack")}


def main() -> None:
    """Print each range's coverage and its interval score at 90%."""
    prices, rows = macrodata.load_pandas().data.groupby("year")["cpi"].mean(), []
    for square in load_squares():
        cells = square[KNOWN]
        if not is_positive(cells, "paid"):
            continue
        ladder = ChainLadder().fit(cells, cells["paid"])
        if (total := ladder.reserves().iloc[-1])["reserve"] <= 0:
            continue
        paid = square["paid"][square["age"] == SIZE].sum() - square["paid"][DIAGONAL == SIZE].sum()
        cells = cells.assign(index=prices[cells["origin"] + cells["age"] - 1].to_numpy())
        for name, q in ranges(cells, ladder).items():
            covers = [q[j] <= paid <= q[-1 - j] for j in (2, 1, 0)]
            score = q[4] - q[1] + 20 * max(q[1] - paid, paid - q[4], 0)
            rows.append([name, *covers, paid < q[1], paid > q[4], score / total["ultimate"]])
    table = pd.DataFrame(rows, columns=["range", "50%", "90%", "98%", "below", "above", "score"])
    print(table.groupby("range", sort=False).mean().round(3))
    print(len(table) // table["range"].nunique(), "squares")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main()
