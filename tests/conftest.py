import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_file():
    def find(name):
        folder = os.environ.get("ACTML_DATA")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"needs {name} in the folder that ACTML_DATA names")
        return Path(folder) / name

    return find


@pytest.fixture(scope="session")
def lgpif(public_file):
    return pd.read_csv(public_file("lgpif_policy_bc.csv"))


@pytest.fixture(scope="session")
def datacar(public_file):
    return pd.read_csv(public_file("datacar.csv.gz"))
