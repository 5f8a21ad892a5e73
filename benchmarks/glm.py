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
import warnings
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


def memory_of(stored: Path, name: str, power: float) -> float:
    """Return the MB that a fit adds at its peak, in a process of its own."""
    command = [sys.executable, "-m", "benchmarks.glm", str(stored), name, str(power)]
    return float(subprocess.check_output(command, text=True))


def measure_this_process(stored: str, name: str, power: float) -> None:
    """Print what `memory_of` returns."""
    policies = pd.read_pickle(stored)
    FITS[name](policies.iloc[:: len(policies) // 60_000], power)  # loads the library
    print(added_memory(partial(FITS[name], policies, power)))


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
            memory = memory_of(stored, name, power)
            print(
                f"| {NAMES[power]} | {name} | {seconds[name]:.3f} | "
                f"{seconds[name] / seconds['actml']:.1f} | {memory:.0f} | {deviance:.10g} |"
            )


def compare_others(policies: pd.DataFrame) -> None:
    """Print the cost of estimating the power, and of the Gini index."""
    from actml import TweedieGLM
    from actml.exceptions import DataWarning
    from actml.metrics import gini_test

    def row(work: str, ours: Callable[[], Any], unit: str, theirs: Callable[[], Any]) -> None:
        a, b = race({"ours": ours, "theirs": theirs}, rounds=5).values()
        print(f"| {work} | {a:.2f} | {unit} | {b:.2f} | {a / b:.1f} |")

    print("\n| Work | Seconds | Yardstick | Its seconds | Yardsticks |\n|---|--:|---|--:|--:|")
    warnings.simplefilter("ignore", DataWarning)  # the losses contradict the likelihood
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


def compare_at_scale(policies: pd.DataFrame, stored: Path) -> None:
    """Print time and memory on ten copies of the policies, each with its own densities."""
    larger = pd.concat([policies] * 10, ignore_index=True)
    larger["LogDensity"] += np.repeat(np.arange(10) / 1000, len(policies))  # or rows would collapse
    larger.to_pickle(stored)
    print("\n| Ten times the rows | Library | Seconds | Times actml's | Peak MB added |")
    print("|---|---|--:|--:|--:|")
    for power, model in NAMES.items():
        seconds = race({x: partial(FITS[x], larger, power) for x in ("actml", "glum")}, rounds=2)
        for name, own in seconds.items():
            memory = memory_of(stored, name, power)
            print(f"| {model} | {name} | {own:.2f} | {own / seconds['actml']:.1f} | {memory:.0f} |")


def measure_start(scratch: Path) -> None:
    """Print how long a new process takes over its first steps."""
    fit = "from actml import TweedieGLM; TweedieGLM().fit({'a': list('xyxy')}, [0, 1, 2, 3])"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "numba")}
    print("\n| A new process | Seconds |\n|---|--:|")
    for work, arguments in {
        "`import actml`": ["-c", "import actml"],
        "`actml --help`": ["-m", "actml", "--help"],
        "Importing scikit-learn and pandas, for scale": ["-c", "import sklearn.metrics, pandas"],
        "Import and first fit, compiling the kernels": ["-c", fit],
        "Import and first fit, thereafter": ["-c", fit],
    }.items():
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )
        print(f"| {work} | {time.perf_counter() - start:.2f} |")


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
        compare_at_scale(policies, stored)
        measure_start(Path(scratch))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure_this_process(sys.argv[1], sys.argv[2], float(sys.argv[3]))
    else:
        main()
