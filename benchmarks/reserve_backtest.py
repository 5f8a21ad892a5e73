"""Compare restated and plain chain-ladder ultimates with what Schedule P later showed.

ACTML_DATA=... python -m benchmarks.reserve_backtest reported|paid [level|slope]
"""

import re
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

from actml import ReserveShiftRegressor
from actml.exceptions import DataWarning
from benchmarks import schedule_p


def backtest(square: pd.DataFrame, losses: str, **arguments: Any) -> dict[str, Any]:
    """Project one square's upper triangle to its last age; or return why that was refused."""
    cells = square[schedule_p.KNOWN]
    model = ReserveShiftRegressor(exposure="premium", **arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            model.fit(cells, cells[losses])
        except ValueError as error:
            return {"refusal": re.split(r" in \d", str(error))[0]}
        outcome = {
            "factor": model.shift_factor_,
            "f_test": model.shift_p_value_,
            "permutation": model.permutation_p_value_,
            "actual": square.loc[square["age"] == schedule_p.SIZE, losses].sum(),
        }
        for average in ("simple", "volume"):
            total = model.ultimates(cells, cells[losses], average=average).sum(skipna=False)
            outcome |= {f"plain {average}": total["before"], f"restated {average}": total["after"]}
    return outcome


def compare(results: pd.DataFrame, average: str) -> dict[str, float]:
    """Return the errors of the total ultimate, as percentages of what happened."""
    plain, restated = (
        100 * (results[f"{method} {average}"] / results["actual"] - 1)
        for method in ("plain", "restated")
    )
    return {
        "squares": len(results),
        "plain: median |error|": plain.abs().median(),
        "restated: median |error|": restated.abs().median(),
        "plain: median error": plain.median(),
        "restated: median error": restated.median(),
        "% restated closer": 100 * np.mean(restated.abs() < plain.abs()),
    }


def main(losses: str, shift: str = "level") -> None:
    """Print the refusals, and the errors of the rest."""
    squares = schedule_p.load_squares()
    results = pd.DataFrame([backtest(square, losses, shift=shift) for square in squares])
    print(results["refusal"].fillna("answered").value_counts().to_string(), end="\n\n")
    answered = results[results["refusal"].isna()]
    groups = {
        "all": answered,
        "permutation p <= 0.05": answered[answered["permutation"] <= 0.05],
        "F-test p <= 0.05": answered[answered["f_test"] <= 0.05],
    }
    rows = {
        (name, average): compare(group, average)
        for name, group in groups.items()
        for average in ("simple", "volume")
    }
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
