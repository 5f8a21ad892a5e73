"""Aggregate losses against gemact, many accounts against one, and the tower's simulated errors.

Run ``python -m benchmarks.layers``. All the data are simulated.
"""

import os
import platform
import warnings
from functools import partial
from importlib.metadata import version
from itertools import product

import gemact
import numpy as np
import pandas as pd
import twiggy
from gemact.calculators import LossModelCalculator
from scipy import stats

from actml.distributions import AggregateLoss, Lognormal, Pareto, Poisson
from actml.exceptions import DataWarning
from benchmarks import tower_simulation as tower
from benchmarks.timing import race

POINTS = 2**16


def panjer_cdf(claims: float, masses: np.ndarray) -> np.ndarray:
    """Return the compound Poisson's distribution function by recursion, which cannot wrap round."""
    weighted = (claims * np.arange(POINTS) * masses)[::-1].copy()
    total = np.zeros(POINTS)
    total[0] = np.exp(claims * (masses[0] - 1))
    for j in range(1, POINTS):
        total[j] = total[:j] @ weighted[-j - 1 : -1] / j
    return np.cumsum(total)


def compare_transforms(claims: float, sigma: float, step: float) -> None:
    """Time both libraries on one discretised lognormal, and print their largest errors."""
    below = stats.lognorm(sigma, scale=np.exp(9)).cdf(step * (np.arange(POINTS - 1) + 0.5))
    masses = np.diff(below, prepend=0, append=1)
    frequency = gemact.Frequency("poisson", {"mu": claims})

    def theirs(tilt: bool) -> np.ndarray:
        transform = LossModelCalculator.fast_fourier_transform
        return transform({"fj": masses}, frequency, POINTS, step, tilt, 0)["cdf"]

    def ours() -> AggregateLoss:
        return AggregateLoss.from_grid(Poisson(claims), masses, step=step)

    contenders = {
        "actml": ours,
        "gemact": partial(theirs, False),
        "gemact, tilted": partial(theirs, True),
    }
    seconds, exact = race(contenders, rounds=9), panjer_cdf(claims, masses)
    cdfs = [ours().cdf(step * np.arange(POINTS)), theirs(False), theirs(True)]
    for (name, time), cdf in zip(seconds.items(), cdfs, strict=True):
        case = f"{claims} claims, sigma {sigma}, {max(1 - exact[-1], 0):.0e} off the grid"
        ratio, error = time / seconds["actml"], np.abs(cdf - exact).max()
        print(f"| {case} | {name} | {1000 * time:.1f} | {ratio:.2f} | {error:.0e} |")


def compare_whole_models() -> None:
    """Time the whole job, from a curve to a layer's total, on one grid."""
    curve, step = Lognormal(9, 2), 500.0
    exact = 10 * curve.limited_moment(5e6)

    def theirs() -> float:
        return gemact.LossModel(
            frequency=gemact.Frequency("poisson", {"mu": 10}),
            severity=gemact.Severity("lognormal", {"shape": 2, "scale": np.exp(9)}),
            policystructure=gemact.PolicyStructure(gemact.Layer(cover=5e6)),
            aggr_loss_dist_method="fft",
            sev_discr_method="massdispersal",
            sev_discr_step=step,
            n_sev_discr_nodes=10_001,
            n_aggr_dist_nodes=POINTS,
        ).mean(use_dist=True)

    def ours() -> float:
        total = AggregateLoss(Poisson(10), curve, limit=5e6, step=step, n_points=POINTS)
        return total.stop_loss(0, limit=step * POINTS)

    contenders = {"actml": ours, "gemact": theirs}
    seconds = race(contenders, rounds=5)
    print("\n| From a curve | Milliseconds | Times actml's | Error in the grid's mean |")
    print("|---|--:|--:|--:|")
    for name, work in contenders.items():
        ratio, error = seconds[name] / seconds["actml"], abs(work() / exact - 1)
        print(f"| {name} | {1000 * seconds[name]:.1f} | {ratio:.2f} | {error:.0e} |")


def compare_accounts(n_accounts: int = 10_000, n_years: int = 10) -> None:
    """Time one fit of many accounts against a fit of one."""
    retentions, limits = np.append(tower.RETENTIONS, 1e7), np.append(tower.LIMITS, 1e7)
    random, n_rows = np.random.default_rng(0), n_accounts * n_years
    names = np.repeat([f"cedant {j}" for j in range(n_accounts)], n_years)
    X = pd.DataFrame({"account": names, "volume": random.uniform(1, 5, n_rows)})
    y = tower.simulate_losses(
        random.poisson(X["volume"]), np.full(n_rows, 1.5), retentions, limits, random
    )
    one, many = (tower.clarks_model(retentions, limits, account=a) for a in (None, "account"))

    def fit_singly() -> None:
        for _ in range(20):
            one.fit(X.iloc[:n_years], y[:n_years])

    work = {
        "One account": fit_singly,
        f"{n_accounts:,} accounts": lambda: many.fit(X, y),
        f"{n_accounts:,} accounts and their `rate_table`": lambda: many.fit(X, y).rate_table(),
    }
    seconds = race(work, rounds=5)
    seconds["One account"] /= 20
    print("\n| Five layers, ten years | Milliseconds | Single fits |\n|---|--:|--:|")
    for name, time in seconds.items():
        print(f"| {name} | {1000 * time:.1f} | {time / seconds['One account']:.0f} |")


def show_simulation() -> None:
    """Print each method's error, and the gap between the simulated and the stated covariance."""
    errors, coverage = tower.compare_methods(50_000)
    print(f"\n| Layer | {' | '.join(errors)} | Coverage |\n|---|{'--:|' * 5}")
    for j, row in errors.iterrows():
        layer = f"{tower.LIMITS[j] / 1e6:g}m xs {tower.RETENTIONS[j] / 1e6:g}m"
        print(f"| {layer} | {' | '.join(f'{share:.1%}' for share in [*row, coverage[j]])} |")
    print("\n| Years | Dispersion | Error | Stated over actual | Coverage | Top layer |")
    print(f"|{'--:|' * 6}")
    for n_years, dispersion in product((3, 5, 10), (1, 3, 10)):
        table = tower.compare_dispersions(10_000, n_years, dispersion)
        cells = [
            " / ".join(map(form.format, table[name]))
            for name, form in zip(table, ("{:.1%}", "{:.2f}", "{:.0%}", "{:.0%}"), strict=True)
        ]
        print(f"| {n_years} | {dispersion} | {' | '.join(cells)} |")
    print("\n| Variance of alpha | Gap, error along the tangent | Gap, error along the curve |")
    print("|--:|--:|--:|")
    for variance in (0.001, 0.01, 0.05):
        case = tower.RETENTIONS, tower.LIMITS, Pareto(1.5, tower.THRESHOLD, variance), np.ones(4)
        gaps = [tower.covariance_gap(*case, 200_000, linear) for linear in (True, False)]
        print(f"| {variance} | {gaps[0]:.1%} | {gaps[1]:.1%} |")


def main() -> None:
    """Print all the tables."""
    twiggy.emitters.clear()  # gemact's log
    warnings.filterwarnings("ignore", "the total is beyond", DataWarning)  # the table shows it
    libraries = ", ".join(f"{name} {version(name)}" for name in ["gemact", "scipy", "numpy"])
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")
    print("| Case | Library | Milliseconds | Times actml's | Largest error in the CDF |")
    print("|---|---|--:|--:|--:|")
    compare_transforms(claims=100, sigma=1, step=100)
    compare_transforms(claims=20, sigma=2, step=1000)
    compare_transforms(claims=20, sigma=2, step=100)
    compare_whole_models()
    compare_accounts()
    show_simulation()


if __name__ == "__main__":
    main()
