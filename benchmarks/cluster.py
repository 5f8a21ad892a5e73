"""Fit simulated policies from Parquet on two capped Dask workers, and print the table."""

import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
from distributed import Client, LocalCluster

from actml import TweedieGLM
from actml.datasets import simulate_portfolio
from actml.metrics import gini_test

FEATURES = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
COLUMNS = [*FEATURES, "exposure", "premium", "loss"]
FILE_ROWS = 1_000_000


def write(path: Path, seed: int) -> None:
    """Write one file of simulated policies."""
    simulate_portfolio(FILE_ROWS, random_state=seed)[COLUMNS].to_parquet(path)


def peak_gigabytes() -> float:
    """Return the most memory that this process has held, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def measure(client: Client, files: list[Path]) -> str:
    """Return the table's row for some files."""
    policies, millions = dd.read_parquet(files), len(files) * FILE_ROWS / 1e6
    start = time.perf_counter()
    model = TweedieGLM(features=FEATURES, exposure="exposure").fit(policies, policies["loss"])
    fitted, peak = time.perf_counter(), max(client.run(peak_gigabytes).values())
    gini_test(policies["loss"], model.predict(policies), policies["premium"])
    seconds, scoring = fitted - start, time.perf_counter() - fitted
    return (
        f"| {millions:.0f} | {seconds:.1f} | {seconds / millions:.2f} | {peak:.2f} "
        f"| {model.n_iter_} | {scoring:.1f} |"
    )


def main() -> None:
    """Print the table."""
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        files = [Path(folder) / f"{seed:02}.parquet" for seed in range(50)]
        for seed, path in enumerate(files):
            write(path, seed)
        measure(client, files[:2])  # loads the kernels
        print(
            "| Million policies | Fit, seconds | For each million | A worker's peak, GB "
            "| Newton steps | Predict and Gini, seconds |\n|--:|--:|--:|--:|--:|--:|"
        )
        for count in (5, 15, 50):
            print(measure(client, files[:count]), flush=True)


if __name__ == "__main__":
    main()
