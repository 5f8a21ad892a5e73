"""Pickles that the released code wrote still open, whole.

A pickle also depends on the versions of pandas and scikit-learn, so none is kept in the project:
the released code is taken from the history, and writes them here.
"""

import inspect
import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import actml
from actml import _pickles
from tests.io.write_fixtures import figures

RELEASE = "70dd1df49666dd4a42cb205ffdfc75519cd6192f"
# The models of format 1 are read rather than fitted, which would compile the kernels again.
WRITER = """
import pathlib, pickle, sys
import actml
found = {path.stem: actml.load(path) for path in pathlib.Path("tests/io/format_1").glob("*.json")}
assert pathlib.Path(actml.__file__).resolve().is_relative_to(pathlib.Path.cwd().resolve())
sys.stdout.buffer.write(pickle.dumps({name: pickle.dumps(x) for name, x in found.items()}))
"""
FOLDER = Path(__file__).parent / "io" / "format_1"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    command = ["git", "archive", RELEASE, "actml", "tests/io/format_1"]
    try:
        archive = subprocess.check_output(command, cwd=FOLDER.parents[2], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the project's git history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    settings = os.environ | {"PYTHONPATH": str(folder)}
    return pickle.loads(
        subprocess.check_output([sys.executable, "-c", WRITER], cwd=folder, env=settings)
    )


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_released_pickles_give_their_figures_and_can_be_cloned_and_saved(released, tmp_path):
    assert pickle.loads(released.pop("arguments")).rules
    assert len(released) == 25
    for name, content in released.items():
        model = pickle.loads(content)
        expected = json.loads((FOLDER / f"{name}.expected").read_text())
        found = figures(model, pd.DataFrame(expected.pop("X")))
        for figure, values in expected.items():
            assert_allclose(found[figure], values, rtol=1e-9, err_msg=f"{name}: {figure}")
        clone(model)
        actml.save(model, tmp_path / "model.json")


def test_every_earlier_name_resolves_and_no_other():
    for module, names in _pickles.MOVED.items():
        for name in names:
            found = pickle.loads(f"cactml.{module}\n{name}\n.".encode())
            assert isinstance(found, type) or inspect.isfunction(found)  # a scorer holds one
        assert not hasattr(sys.modules[f"actml.{module}"], "Unknown")
