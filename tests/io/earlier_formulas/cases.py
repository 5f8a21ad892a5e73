"""Formulas that the first release read otherwise, with simulated rows to train and to price.

That release wrote the files beside this one, by running it. They are never written again.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent
FORMULAS = {
    "quoted_text": "np.isin(`area`, ['urban area', 'coast'])",
    "merged_levels": "zone.replace({4: 3})",
    "threshold": "I(discount > 0.2) + np.floor(discount * 10)",
    "booleans": "young:power + I(power > 1):discount",
    "boolean_lookup": "I(young.map({True: 2}).fillna(1) * power) + C(I(young))",
    "numbers_as_text": "I(power.astype(str) == '2.0') + C(power.astype(str).str[-2:] + area)",
    "blank_text": "C(code.str.startswith('0'))",
    "level_names": "band + C(discount) + code + C(young)",
}


def rows():
    """Return policies and their claims."""
    draw = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "area": draw.choice(["urban area", "coast", "rural"], 60),
            "zone": pd.Categorical(draw.integers(1, 5, 60)),
            "discount": draw.choice(np.float32([0.1, 0.2, 0.3, 0.7]), 60),
            "young": draw.random(60) < 0.5,
            "power": draw.integers(0, 4, 60),
            "code": draw.choice(np.array(["01", "20", None]), 60),
            "band": pd.cut(draw.integers(1, 9, 60), [0, 2.5, 7]),
        }
    )
    return X, draw.poisson(3, 60)


if __name__ == "__main__":
    from actml import GLM, save

    warnings.simplefilter("ignore")
    X, y = rows()
    prices = {}
    for name, formula in FORMULAS.items():
        model = GLM(formula=formula).fit(X, y)
        save(model, FOLDER / f"{name}.json")
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(model))
        prices[name] = model.predict(X).tolist()
    (FOLDER / "prices.expected").write_text(json.dumps(prices) + "\n")
