"""Write a file for each example that has none: ``python -m tests.io.write_fixtures``.

They stand for what users have stored, so one that exists is never written again.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from actml import save
from tests.estimators.examples import EXAMPLES, VARIANTS, fitted
from tests.io.stored import results

ROOT = Path(__file__).parent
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


def write_missing(root=ROOT):
    """Write each example that has no file yet in its format's folder, and return their names."""
    names = [n for n in (*EXAMPLES, *VARIANTS) if not any(root.glob(f"format_*/{n}.json"))]
    for name in names:
        model, X, _ = fitted(name)
        with tempfile.TemporaryDirectory() as scratch:
            save(model, Path(scratch, "model.json"))
            content = Path(scratch, "model.json").read_bytes()
        folder = root / f"format_{json.loads(content)['format']}"
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.json").write_bytes(content)
        inputs = X.head(_ROWS).to_dict("list")
        stored = {"X": inputs, **figures(model, pd.DataFrame(inputs))}
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items()]
        (folder / f"{name}.expected").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return names


if __name__ == "__main__":
    print("written:", ", ".join(write_missing()) or "nothing; every example has its file")
