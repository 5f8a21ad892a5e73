"""Time Poisson fits and predictions beside glum, on the shapes of input that suit actml least."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor
from scipy import sparse
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV

from actml import GLM
from benchmarks.french_motor import FACTORS, FEATURES, NUMERIC, load_policies
from benchmarks.timing import race

# A contender does its work, and returns a function that gives the mean deviance that it reached.
Contender = Callable[[], Callable[[], float]]
Case = tuple[str, Contender, Contender]


def glum(**options: Any) -> GeneralizedLinearRegressor:
    """Return glum's Poisson model, with its default solver and tolerance."""
    return GeneralizedLinearRegressor(family="poisson", drop_first=True, **options)


def fit(model: Any, X: Any, y: Any) -> Callable[[], float]:
    """Fit a model."""
    model.fit(X, y)
    return lambda: mean_poisson_deviance(y, model.predict(X))


def predict(model: Any, X: Any, y: Any, times: int) -> Callable[[], float]:
    """Predict the same rows a number of times."""
    for _ in range(times):
        predicted = model.predict(X)
    return lambda: mean_poisson_deviance(y, predicted)


def fits(policies: pd.DataFrame) -> Iterator[Case]:
    """Yield the fits."""
    random, X, y = np.random.default_rng(0), policies[FEATURES], policies["ClaimNb"]
    text = X.astype(dict.fromkeys(FACTORS, str))

    def glum_on_text() -> Callable[[], float]:  # it takes no text, so the conversion counts
        return fit(glum(), text.astype(dict.fromkeys(FACTORS, "category")), y)

    yield "French factors as text", partial(fit, GLM(), text, y), glum_on_text
    wide = random.normal(size=(100_000, 200))
    one_hot = sparse.csr_matrix(pd.get_dummies(X, drop_first=True).to_numpy(float))
    towns = pd.Categorical(random.integers(0, 2000, len(X)))
    for name, data in {
        "200 dense columns, 100,000 simulated rows": (wide, random.poisson(np.exp(wide[:, 0] / 3))),
        "French model as a sparse one-hot matrix": (one_hot, y),
        "With a simulated 2,000-level factor": (X.assign(town=towns), y),
    }.items():
        yield name, partial(fit, GLM(), *data), partial(fit, glum(), *data)


def searches(policies: pd.DataFrame) -> Iterator[Case]:
    """Yield a search of the ridge, which is the same penalty in both on standardised numbers."""
    rows = policies.sample(5000, random_state=0)
    X, y = rows[FEATURES].copy(), rows["ClaimNb"]
    X[NUMERIC] /= X[NUMERIC].std(ddof=0)
    bases = {name: X[name].cat.categories[0] for name in FACTORS}
    grid, options = np.geomspace(1e-4, 1, 100), {"cv": 3, "scoring": "neg_mean_poisson_deviance"}
    ours = GridSearchCV(GLM(base_levels=bases), {"ridge": grid}, **options)
    theirs = GridSearchCV(glum(), {"alpha": grid * y.mean()}, **options)
    yield (
        "100-point search, 5,000 rows, 3 folds",
        partial(fit, ours, X, y),
        partial(fit, theirs, X, y),
    )


def predictions(policies: pd.DataFrame) -> Iterator[Case]:
    """Yield the predictions."""
    models = [model.fit(policies[FEATURES], policies["ClaimNb"]) for model in (GLM(), glum())]
    for name, size, times in (("one row, 100 times", 1, 100), ("a million rows", 1_000_000, 1)):
        rows = policies.sample(size, replace=True, random_state=0)
        ours, theirs = (partial(predict, m, rows[FEATURES], rows["ClaimNb"], times) for m in models)
        yield f"`predict` on {name}", ours, theirs


def main() -> None:
    """Print the table."""
    print("| Work | actml, seconds | glum, seconds | glum over actml | actml's deviance | glum's |")
    print("|---|--:|--:|--:|--:|--:|")
    policies = load_policies()
    for cases in (fits, searches, predictions):
        for name, ours, theirs in cases(policies):
            a, b = race({"actml": ours, "glum": theirs}, rounds=3).values()
            print(
                f"| {name} | {a:.3f} | {b:.3f} | {b / a:.1f} | {ours()():.7g} | {theirs()():.7g} |"
            )


if __name__ == "__main__":
    main()
