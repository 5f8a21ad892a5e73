"""Files that earlier releases wrote still open, whole.

A failure here is mended in the table of kinds or by a migration, never by writing the files again.
"""

import dataclasses
import inspect
import json
import re
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import GLM, _pickles, distributions, load, metrics, model_selection, rules, save
from actml.io._model_files import codec, document
from actml.io._model_files.kinds import KINDS
from actml.io._model_files.schema import added
from actml.io._model_files.values import VALUES
from tests.estimators.examples import ESTIMATORS, EXAMPLES
from tests.io.stored import assert_same, nodes, odd_arguments
from tests.io.write_fixtures import ROOT, figures, write_missing

STORED = sorted(ROOT.glob("format_*/*.expected"))
FILES = sorted(ROOT.glob("format_*/*.json"))


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_gives_the_figures_that_it_gave_then(path):
    expected = json.loads(path.read_text())
    found = figures(load(path.with_suffix(".json")), pd.DataFrame(expected.pop("X")))
    assert expected
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_saved_again_needs_no_later_format(path, tmp_path):
    save(load(path), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes())["format"] <= int(path.parent.name[7:])


@pytest.fixture
def grown(monkeypatch):
    """A later release's table, in which a GLM has gained a fitted value with the default 1."""
    kind = codec._BY_NAME["GLM"]
    later = {"trend_": added("trend_", float, 1.0, since=document.FORMAT + 1)}
    kind = dataclasses.replace(kind, fitted={**kind.fitted, **later})
    monkeypatch.setitem(codec._BY_NAME, "GLM", kind)
    monkeypatch.setitem(codec._BY_CLASS, GLM, kind)
    monkeypatch.setattr(document, "FORMAT", document.FORMAT + 1)


def test_a_file_has_the_lowest_format_that_its_content_needs(grown, monkeypatch, tmp_path):
    model = load(ROOT / "format_1/GLM.json")
    assert model.trend_ == 1
    save(model, tmp_path / "plain.json")
    model.trend_ = 1.05
    save(model, tmp_path / "trended.json")
    assert load(tmp_path / "trended.json").trend_ == 1.05

    monkeypatch.undo()
    assert not hasattr(load(tmp_path / "plain.json"), "trend_")
    with pytest.raises(ValueError, match="upgrade actml"):
        load(tmp_path / "trended.json")


def test_an_earlier_pickle_gains_what_an_earlier_file_gains():
    for kind in (kind for kind in KINDS if kind.build is None):
        later = {f.attribute: f.default for f in kind.fields.values() if f.since > kind.since}
        earlier = object.__new__(kind.cls) if later and not hasattr(kind.cls, "_fields") else None
        if isinstance(earlier, _pickles.Upgradable):
            earlier.__setstate__({"n_features_in_": 1})
        for name, default in later.items():
            found = kind.cls._field_defaults[name] if earlier is None else getattr(earlier, name)
            assert found == default, (kind.name, name)


def test_stored_arguments_come_back():
    stored, expected = load(ROOT / "format_1/arguments.json").rules, odd_arguments()
    assert_same(stored, {name: expected[name] for name in stored})


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_has_an_example_and_a_stored_file(name):
    assert type(EXAMPLES[name]().estimator) is ESTIMATORS[name]
    assert name in [path.stem for path in STORED], "run python -m tests.io.write_fixtures"


def test_every_field_of_every_kind_is_in_a_stored_file():
    documents = [json.loads(path.read_bytes()) for path in FILES]
    objects = [x for _, x in nodes(documents) if isinstance(x, dict) and "$kind" in x]
    stored = {(x["$kind"], field) for x in objects for field in x}
    defined = {(k.name, field) for k in (*KINDS, *VALUES) for field in ("$kind", *k.fields)}
    assert defined - stored == set()


def test_the_files_name_nothing_in_the_code():
    for path in FILES:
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
    stored = "".join(path.read_text(encoding="utf-8") for path in FILES)
    assert [x for x in metrics.__all__ if x.endswith("_scorer") and x not in stored] == []


def test_stored_files_are_never_written_again(tmp_path):
    root = shutil.copytree(ROOT, tmp_path / "copy")
    folder = root / "format_1"
    (folder / "GLM.json").write_text("kept")
    for path in folder.glob("Tobit.*"):
        path.unlink()
    assert write_missing(root) == ["Tobit"]
    assert (folder / "GLM.json").read_text() == "kept"
