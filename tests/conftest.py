import gc
import os
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import settings

from actml.datasets import simulate_portfolio

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)


def pytest_collection_finish():
    """Keep the search for cycles off the imported modules and the tests, which all stay alive."""
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests in one process, and the cluster's, so that fixtures are made once."""
    for item in items:
        on_cluster = "cluster" in item.fixturenames
        item.add_marker(pytest.mark.xdist_group("cluster" if on_cluster else item.path.stem))
        if on_cluster:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def undrawn(monkeypatch):
    """Leave out a page's pictures, which take most of its time. tests/report looks at them."""
    monkeypatch.setattr("actml.report._base._picture", lambda *args, **options: "")


@pytest.fixture(scope="session")
def public_file(request):
    def find(name):
        folder = os.environ.get("ACTML_DATA")
        folder = folder and request.config.invocation_params.dir / folder  # tests change folder
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"needs {name} in the folder that ACTML_DATA names")
        return (Path(folder) / name).resolve()

    return find


@pytest.fixture(scope="session")
def lgpif(public_file):
    return pd.read_csv(public_file("lgpif_policy_bc.csv"))


@pytest.fixture(scope="session")
def datacar(public_file):
    return pd.read_csv(public_file("datacar.csv.gz"))


@pytest.fixture(scope="session")
def portfolio():
    """Simulated policies. Tests share the frame, so they must not change it."""
    return simulate_portfolio(20_000, random_state=1)


@pytest.fixture(params=["pandas", "polars", "arrow"])
def frame(request):
    """Make a table of each kind from a dict of columns."""
    return {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}[request.param]


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on loopback. A test that wants them uses `client`."""
    import dask
    from distributed import LocalCluster

    # Left to watch itself, an idle cluster takes a fifth of a core from the other tests.
    quiet = {
        "admin.system-monitor.interval": "1h",
        "admin.tick.interval": "2s",
        "worker.memory.monitor-interval": "1h",
        "worker.profile.enabled": False,
        "scheduler.work-stealing": False,
        "scheduler.active-memory-manager.start": False,
    }
    with dask.config.set({f"distributed.{name}": value for name, value in quiet.items()}):
        workers = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            # Dask serves HTTP even without a dashboard, by default on every interface.
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=50,
        )
    with workers:
        yield workers


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as connected:
        yield connected
