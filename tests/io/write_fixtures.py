"""Write the files that the current format lacks: ``python -m tests.io.write_fixtures``.

They stand for what users have stored, so one that exists is never written again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from actml import GLM, save
from actml.io._model_files.document import FORMAT
from tests.estimators.examples import EXAMPLES, VARIANTS, fitted
from tests.io.stored import odd_arguments, results

FOLDER = Path(__file__).parent / f"format_{FORMAT}"
_ROWS = 8


def figures(model, X):
    """Return a model's numbers as plain lists, a table's by column."""
    found = {}
    for name, value in results(model, X).items():
        if isinstance(value, pd.DataFrame):
            found |= {f"{name}[{label}]": x for label, x in value.select_dtypes("number").items()}
        elif isinstance(value, dict):
            found |= {f"{name}[{key}]": x for key, x in value.items() if isinstance(x, float)}
        elif isinstance(value, float | int | pd.Series | np.ndarray):
            found[name] = value
    numeric = {name: x for name, x in found.items() if np.asarray(x).dtype.kind in "fiub"}
    return {name: np.ravel(x).astype(float).tolist() for name, x in numeric.items()}


def write_missing(folder=FOLDER):
    """Write each example that has no file yet, and return their names."""
    folder.mkdir(exist_ok=True)
    names = [n for n in (*EXAMPLES, *VARIANTS, "arguments") if not any(folder.glob(f"{n}.*"))]
    for name in names:
        if name == "arguments":
            save(_holder_of(odd_arguments()), folder / "arguments.json")
            continue
        model, X, _ = fitted(name)
        save(model, folder / f"{name}.json")
        inputs = X.head(_ROWS).to_dict("list")
        stored = {"X": inputs, **figures(model, pd.DataFrame(inputs))}
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items()]
        (folder / f"{name}.expected").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return names


def _holder_of(arguments):
    return GLM().fit({"x": [0, 1, 1]}, [1, 2, 4]).set_params(rules=arguments)


if __name__ == "__main__":
    print("written:", ", ".join(write_missing()) or "nothing; every example has its file")
