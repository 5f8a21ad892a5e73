"""Files that earlier releases wrote still open, whole.

A failure here is mended in the table of kinds or by a migration, never by writing the files again.
"""

import inspect
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import distributions, load, metrics, model_selection, rules
from actml.io._model_files.kinds import KINDS
from actml.io._model_files.values import VALUES
from tests.estimators.examples import ESTIMATORS, EXAMPLES
from tests.io.stored import assert_same, nodes, odd_arguments
from tests.io.write_fixtures import FOLDER, figures, write_missing

STORED = sorted(Path(__file__).parent.glob("format_*/*.expected"))


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_gives_the_figures_that_it_gave_then(path):
    expected = json.loads(path.read_text())
    found = figures(load(path.with_suffix(".json")), pd.DataFrame(expected.pop("X")))
    assert expected
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-9, err_msg=name)


def test_stored_arguments_come_back():
    stored, expected = load(FOLDER / "arguments.json").rules, odd_arguments()
    assert_same(stored, {name: expected[name] for name in stored})


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_has_an_example_and_a_stored_file(name):
    assert type(EXAMPLES[name]().estimator) is ESTIMATORS[name]
    assert FOLDER / f"{name}.expected" in STORED, "run python -m tests.io.write_fixtures"


def test_every_field_of_every_kind_is_in_a_stored_file():
    documents = [json.loads(path.read_bytes()) for path in FOLDER.glob("*.json")]
    objects = [x for _, x in nodes(documents) if isinstance(x, dict) and "$kind" in x]
    stored = {(x["$kind"], field) for x in objects for field in x}
    defined = {(k.name, field) for k in (*KINDS, *VALUES) for field in ("$kind", *k.fields)}
    assert defined - stored == set()


def test_the_files_name_nothing_in_the_code():
    for path in FOLDER.glob("*.json"):
        assert not re.findall(r'"_\w+"|actml\.|sklearn', path.read_text(encoding="utf-8")), path


def test_names_are_distinct():
    names = [kind.name for kind in (*KINDS, *VALUES)] + ["array", "float", "same"]
    assert len(set(names)) == len(names)
    for kind in KINDS:
        assert len(kind.fields) == len(kind.arguments) + len(kind.fitted) + len(kind.marks)


def test_a_kind_stores_every_argument_of_its_constructor():
    for kind in (kind for kind in KINDS if kind.build is None):
        unstored = {"memory"} if kind.name == "Pipeline" else set()
        stored = {kind.fields[name].attribute for name in kind.arguments}
        assert stored | unstored == set(inspect.signature(kind.cls).parameters), kind.name


def test_every_public_rule_curve_splitter_and_scorer_has_a_kind():
    public = [getattr(m, name) for m in (rules, model_selection) for name in m.__all__]
    for curve in (getattr(distributions, name) for name in distributions.__all__):
        if distributions.Severity in curve.__mro__[1:]:
            public.append(curve)
    assert set(public) <= {kind.cls for kind in KINDS}
    stored = (FOLDER / "arguments.json").read_text(encoding="utf-8")
    assert [x for x in metrics.__all__ if x.endswith("_scorer") and x not in stored] == []


def test_stored_files_are_never_written_again(tmp_path):
    folder = Path(shutil.copytree(FOLDER, tmp_path / "copy"))
    (folder / "GLM.json").write_text("kept")
    for path in folder.glob("Tobit.*"):
        path.unlink()
    assert write_missing(folder) == ["Tobit"]
    assert (folder / "GLM.json").read_text() == "kept"
