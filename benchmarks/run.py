"""Time actml beside glum and scikit-learn on the French motor policies, and print the tables.

Run it with ``make bench``. It reads the folder that ACTML_DATA names, or else downloads the data.
Contenders take turns within each round, so that a busy machine slows them alike.
"""

import os
import platform
import statistics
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

from benchmarks.french_motor import FACTORS, FEATURES, NUMERIC, prepare

ROUNDS = 9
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
    """Fit scikit-learn's Newton solver on one-hot columns."""
    from sklearn.compose import make_column_transformer
    from sklearn.linear_model import TweedieRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder

    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), FACTORS), ("passthrough", NUMERIC)
    )
    glm = TweedieRegressor(power=power, link="log", alpha=0, solver="newton-cholesky", tol=1e-6)
    model, exposure = make_pipeline(columns, glm), policies["Exposure"]
    rates = policies[TARGETS[power]] / exposure
    model.fit(policies, rates, tweedieregressor__sample_weight=exposure)
    return partial(model.predict, policies)


FITS: dict[str, Fit] = {"actml": fit_actml, "glum": fit_glum, "scikit-learn": fit_sklearn}


def race(contenders: dict[str, Callable[[], Any]], rounds: int = ROUNDS) -> dict[str, float]:
    """Return each contender's median seconds, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            time.sleep(0.2)  # lets the last contender's BLAS and OpenMP threads stop spinning
            start = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(values[1:]) for name, values in seconds.items()}


def in_new_process(stored: Path, name: str, power: float, **environment: str) -> list[float]:
    """Return the seconds of a process's first fit, and the MB that a later fit adds at its peak."""
    command = [sys.executable, "-m", "benchmarks.run", str(stored), name, str(power)]
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return [float(word) for word in output.split()]


def measure_this_process(stored: str, name: str, power: float) -> None:
    """Print what `in_new_process` returns. Memory is the resident set, so it needs Linux."""
    import actml.estimators  # noqa: F401  (the first fit's time leaves out the imports)

    policies = pd.read_pickle(stored)
    start = time.perf_counter()
    FITS[name](policies.iloc[::10], power)
    first = time.perf_counter() - start
    if sys.platform != "linux":
        print(first, "nan")
        return
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before = _status("VmRSS")
    FITS[name](policies, power)
    print(first, (_status("VmHWM") - before) / 1024)


def _status(field: str) -> int:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def load_policies() -> pd.DataFrame:
    """Return the prepared French policies."""
    from actml.datasets import fetch_fremtpl2

    if folder := os.environ.get("ACTML_DATA"):
        files = "fremtpl2_freq.csv.gz", "fremtpl2_sev.csv"
        return prepare(*(pd.read_csv(Path(folder) / name) for name in files))
    return prepare(*fetch_fremtpl2())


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
