"""Time actml beside glum and scikit-learn on the French motor policies, and print the tables.

Run it with ``make bench``. It reads the folder that ACTML_DATA names, or else downloads the data.
Contenders take turns within each round, so that a busy machine slows them alike.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.french_motor import FEATURES, load_policies
from benchmarks.timing import added_memory, race

TARGETS = {1.0: "ClaimNb", 1.5: "Loss"}
NAMES = {1.0: "Poisson", 1.5: "Tweedie 1.5"}

# A fit takes the frame to a fitted model, and returns a function that predicts the rates.
Fit = Callable[[pd.DataFrame, float], Callable[[], Any]]


def fit_actml(policies: pd.DataFrame, power: float) -> Callable[[], Any]:
    """Fit actml, which also computes standard errors, deviances and the likelihood."""
    from actml import GLM, TweedieGLM

    options: dict[str, Any] = {"features": FEATURES, "exposure": "Exposure"}
    model = GLM("poisson", **options) if power == 1 else TweedieGLM(power, **options)
    return partial(model.fit(policies, policies[TARGETS[power]]).predict_rate, policies)


def fit_glum(policies: pd.DataFrame, power: float) -> Callable[[], Any]:
    """Fit glum on categorical columns, with its default solver and tolerance."""
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    family = "poisson" if power == 1 else TweedieDistribution(power)
    X, exposure = policies[FEATURES], policies["Exposure"]
    model = GeneralizedLinearRegressor(family=family, link="log", alpha=0, drop_first=True)
    model.fit(X, policies[TARGETS[power]] / exposure, sample_weight=exposure)
    return partial(model.predict, X)


def fit_sklearn(policies: pd.DataFrame, power: float) -> Callable[[], Any]:
    """Fit scikit-learn's Newton solver on dense dummies, its fastest route."""
    from sklearn.linear_model import TweedieRegressor

    X, exposure = dummies(policies), policies["Exposure"]
    model = TweedieRegressor(power=power, link="log", alpha=0, solver="newton-cholesky", tol=1e-6)
    model.fit(X, policies[TARGETS[power]] / exposure, sample_weight=exposure)
    return partial(model.predict, X)


def dummies(policies: pd.DataFrame) -> np.ndarray:
    """Return the model matrix without its intercept."""
    return pd.get_dummies(policies[FEATURES], drop_first=True).to_numpy(float)


FITS: dict[str, Fit] = {"actml": fit_actml, "glum": fit_glum, "scikit-learn": fit_sklearn}


def in_new_process(stored: Path, name: str, power: float, **environment: str) -> list[float]:
    """Return the seconds of a process's first fit, and the MB that a later fit adds at its peak."""
    command = [sys.executable, "-m", "benchmarks.glm", str(stored), name, str(power)]
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return [float(word) for word in output.split()]


def measure_this_process(stored: str, name: str, power: float) -> None:
    """Print what `in_new_process` returns."""
    import actml.estimators  # noqa: F401  (the first fit's time leaves out the imports)

    policies = pd.read_pickle(stored)
    start = time.perf_counter()
    FITS[name](policies.iloc[::10], power)
    first = time.perf_counter() - start
    print(first, added_memory(partial(FITS[name], policies, power)))


def compare_fits(policies: pd.DataFrame, stored: Path) -> None:
    """Print time, memory and deviance for each model and library."""
    from sklearn.metrics import mean_tweedie_deviance

    print("| Model | Library | Seconds | Times actml's | Peak MB added | Mean deviance |")
    print("|---|---|--:|--:|--:|--:|")
    exposure = policies["Exposure"]
    for power, target in TARGETS.items():
        seconds = race({name: partial(fit, policies, power) for name, fit in FITS.items()})
        for name, fit in FITS.items():
            rates = policies[target] / exposure, fit(policies, power)()
            deviance = mean_tweedie_deviance(*rates, sample_weight=exposure, power=power)
            memory = in_new_process(stored, name, power)[1]
            print(
                f"| {NAMES[power]} | {name} | {seconds[name]:.3f} | "
                f"{seconds[name] / seconds['actml']:.1f} | {memory:.0f} | {deviance:.10g} |"
            )


def compare_others(policies: pd.DataFrame) -> None:
    """Print the cost of estimating the power, and of the Gini index."""
    from actml import TweedieGLM
    from actml.metrics import gini_test

    def row(work: str, ours: Callable[[], Any], unit: str, theirs: Callable[[], Any]) -> None:
        a, b = race({"ours": ours, "theirs": theirs}, rounds=5).values()
        print(f"| {work} | {a:.2f} | {unit} | {b:.2f} | {a / b:.1f} |")

    print("\n| Work | Seconds | Yardstick | Its seconds | Yardsticks |\n|---|--:|---|--:|--:|")
    auto = TweedieGLM("auto", features=FEATURES, exposure="Exposure")
    fit_auto = partial(auto.fit, policies, policies["Loss"])
    row('`power="auto"`, with interval', fit_auto, "one glum fit", partial(fit_glum, policies, 1.5))

    random = np.random.default_rng(0)
    premium, relativity = random.lognormal(0, 0.5, (2, 10_000_000))
    losses = random.gamma(random.poisson(0.1 * premium * relativity), 10)
    gini = partial(gini_test, losses, premium * relativity, premium)
    row(
        "`gini_test`, 10 million simulated rows", gini, "`argsort`", partial(np.argsort, relativity)
    )


def compare_shapes(policies: pd.DataFrame) -> None:
    """Print Poisson fits on other shapes of input, where the solver's layout helps less."""
    from glum import GeneralizedLinearRegressor
    from scipy import sparse

    from actml import GLM

    random, claims = np.random.default_rng(0), policies["ClaimNb"]
    wide = random.normal(size=(100_000, 200))
    towns = pd.Categorical(random.integers(0, 2000, len(policies)))
    shapes = {
        "The French model as a sparse one-hot matrix": (
            sparse.csr_matrix(dummies(policies)),
            claims,
        ),
        "With a simulated 2,000-level factor": (policies[FEATURES].assign(town=towns), claims),
        "100,000 simulated rows, 200 dense columns": (wide, random.poisson(np.exp(wide[:, 0] / 3))),
    }
    models = {"actml": GLM(), "glum": GeneralizedLinearRegressor(family="poisson", drop_first=True)}
    print("\n| Input | actml, seconds | glum, seconds | glum over actml |\n|---|--:|--:|--:|")
    for shape, data in shapes.items():
        a, b = race({name: partial(m.fit, *data) for name, m in models.items()}, rounds=3).values()
        print(f"| {shape} | {a:.2f} | {b:.2f} | {b / a:.1f} |")


def main() -> None:
    """Print all the tables."""
    policies = load_policies()
    libraries = ", ".join(f"{name} {version(name)}" for name in [*FITS, "numba", "numpy"])
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")
    with tempfile.TemporaryDirectory() as scratch:
        stored = Path(scratch) / "policies.pickle"
        policies.to_pickle(stored)
        compare_fits(policies, stored)
        compare_others(policies)
        compare_shapes(policies)
        print("\n| First Tweedie fit in a process, on a tenth of the rows | Seconds |\n|---|--:|")
        for state in (
            "compiling the kernels, once after installing",
            "loading them from the cache",
        ):
            seconds = in_new_process(stored, "actml", 1.5, NUMBA_CACHE_DIR=f"{scratch}/numba")[0]
            print(f"| {state} | {seconds:.1f} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure_this_process(sys.argv[1], sys.argv[2], float(sys.argv[3]))
    else:
        main()
