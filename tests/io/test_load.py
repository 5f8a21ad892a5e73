"""A file that is damaged, foreign or hostile gets a ValueError, and runs nothing."""

import json
import pickle
import tracemalloc
from functools import reduce
from operator import getitem

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from actml import load
from actml.io._model_files import faults
from tests.io.stored import assert_same, nodes, reseal
from tests.io.write_fixtures import ROOT

FOLDER = ROOT / "format_1"
NAMES = sorted(path.stem for path in FOLDER.glob("*.expected"))
TWEEDIE = (FOLDER / "TweedieGLM.json").read_bytes()
DROP = object()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("load") / "model.json"


def stored(name):
    return json.loads(next(ROOT.glob(f"format_*/{name}.json")).read_bytes())


def edit(content, place, value):
    parent = reduce(getitem, place[:-1], content)
    if value is DROP:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    return content


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "damaged, since it is empty; restore it"),
        (TWEEDIE[:2000], "damaged, since its JSON is cut short"),
        (TWEEDIE.replace(b'"intercept_": 7', b'"intercept_": 8'), "checksum does not match"),
        (TWEEDIE.replace(b'"ridge": 0.0', b'"ridge": NaN'), "number that JSON does not allow"),
        (TWEEDIE.replace(b'"ridge": 0.0', b'"ridge": 1, "ridge": 0.0'), "same name twice"),
        (TWEEDIE.replace(b'"format": 1', b'"format": "1"'), "no format number"),
        (TWEEDIE.replace(b'"checksum"', b'"sum"'), "entries are not"),
        (TWEEDIE.replace(b'"format": 1', b'"format": 99'), r"format 99, from actml 0\.1.*upgrade"),
        (b"[" * 100_000, "nested over"),
        (b"area,loss\nurban,1", "not JSON; choose a file that actml.save wrote"),
        (b'{"rows": 5}', "not an actml model"),
        (b"[]", "not an actml model"),
        (pickle.dumps([1]), "a pickle.*pickle.load"),
        (b"PK\x03\x04", "zip archive.*skops.io.load"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_its_cause_and_remedy(content, message, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"cannot load .*model.json: .*{message}"):
        load(path)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: json.dumps(json.loads(text), indent="\t").encode(),
        lambda text: json.dumps(json.loads(text), separators=(",", ":")).encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
)
def test_layout_line_ends_and_encoding_do_not_matter(rewrite, path):
    path.write_bytes(rewrite(TWEEDIE.decode()))
    assert_same(load(path), load(FOLDER / "TweedieGLM.json"))


SPLINE = ("design", "variables", "bs(cover, df=4)", "expression")
PACKED = {"$kind": "array", "dtype": "float64", "shape": [1, 10**12], "packed": [[0, ""]]}
BAND = ("design", "variables", "band(age, n=3)")
SMOOTH = ("design", "variables", "s(age, k=4)", "expression", "learned", 0)
TOWN, BANDS = ("design", "terms", 0), ("design", "terms", 1)
LOWER = {"$kind": "array", "dtype": "float64", "shape": [1, 2], "lower": [[0, ""]]}
ONE = {"$kind": "array", "dtype": "float64", "shape": [1], "values": [1.0]}


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("GLM", ("coef_", "values", 0), DROP, "model.coef_, the number of values"),
        ("GLM", ("coef_",), ONE, "disagree about the coefficients"),
        ("GLM", ("coef_", "values", 0), "0.5", "not a number"),
        ("GLM", ("coef_", "dtype"), "U999999999", "not supported"),
        ("GLM", ("intercept_",), True, "'intercept_' of the GLM has the wrong type"),
        ("GLM", ("roles",), DROP, "lacks 'roles'"),
        ("GLM", ("roles",), {"exposur": "exposure"}, "did you mean 'exposure'"),
        ("GLM", ("__class__",), 1, "no field '__class__'"),
        ("GLM", ("predict",), 1, "no field 'predict'"),
        ("GLM", ("$kind",), "os.system", "os.system is not known"),
        ("GLM", ("design", "variables", "area", "base"), -1, "the base level"),
        ("GLM", ("design", "terms", 0, "columns", "values", 0), 5, "labels"),
        ("GLM", ("design", "terms", 0, "variables", 0, "$id"), 99, "no earlier object"),
        ("GLM", ("rules",), json.loads("[" * 99 + "]" * 99), "nested over"),
        ("GLM", ("covariance_",), PACKED, "limit of 2 GB"),
        ("GLM", (*SPLINE, "learned"), None, "wrong type"),
        ("GLM", (*SPLINE, "learned"), [], "knots or scales"),
        ("GLM", (*SPLINE, "learned"), [{}], "knots or scales"),
        ("GLM", (*SPLINE, "learned", 0, "knots", 1), DROP, "knots or scales"),
        ("GLM", (*SPLINE, "text"), "cover.to_csv('f')", "to_csv is not allowed"),
        ("GLM", ("covariance_",), LOWER, "not square"),
        ("smooths", (*TOWN, "shrunk"), DROP, "the base level"),
        ("smooths", (*TOWN, "shrunk"), [True, True], "the shrunk factors"),
        ("smooths", (*BANDS, "shrunk"), [False], "the shrunk factors"),
        ("smooths", (*TOWN, "title"), DROP, "title"),
        ("smooths", (*TOWN, "title"), "town", "title"),
        ("smooths", (*TOWN, "title"), "shrunk(town, age)", "title"),
        ("smooths", (*BANDS, "monotone"), "decreasing", "direction"),
        ("smooths", (*BAND, "expression", "learned", 0, "cuts", 0), 1e3, "knots or scales"),
        ("smooths", (*BAND, "expression", "learned", 0, "cuts", 0), 1.0, "the bands"),
        ("smooths", (*BAND, "levels", 0), "young", "the bands"),
        ("smooths", ("strengths",), ONE, "the strengths"),
        ("smooths", ("strengths",), DROP, "the strengths"),
        ("smooths", ("strengths", "values", 0), "nan", "the strengths"),
        ("smooths", ("edf", "shrunk(town)"), DROP, "the terms"),
        ("smooth_counts", (*SMOOTH, "knots", 0), 1e3, "knots or scales"),
        ("smooth_counts", (*SMOOTH, "knots", 1), DROP, "knots or scales"),
        ("smooth_counts", (*SMOOTH, "means", 1), "nan", "wrong type"),
        ("GLM", ("formula",), "age + I(__import__('os'))", "__import__ is not allowed"),
        ("GLM", ("formula",), "I(age * 9**9**9)", "too large"),
        ("PenaltyPathCV", ("estimator", "formula"), "{np.load('f')}", "np.load is not allowed"),
        ("PenaltyPathCV", ("scoring", "name"), "gini_test", "not known"),
        ("MultiPerilIV", ("features", "theft"), "exec('1')", "exec is not allowed"),
        ("MultiPerilIV", ("severity_features",), "exec('1')", "exec is not allowed"),
        ("LayerCredibility", ("severity", "alpha"), -1.0, "alpha must be"),
        ("BuhlmannStraub", ("tiers", 1), DROP, "the groupings"),
        ("ReserveShiftRegressor", ("calendar", "age_stride"), 10**20, "wrong type"),
        ("ReserveShiftRegressor", ("calendar", "age_stride"), 0, "length of a period"),
        ("pipeline", ("memory",), "folder", "no field 'memory'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_edit_is_refused_even_with_a_new_checksum(name, place, value, message, path):
    reseal(path, edit(stored(name), ("model", *place), value))
    with pytest.raises(ValueError, match=message):
        load(path)


def test_a_file_must_hold_an_estimator(path):
    reseal(path, stored("GLM") | {"model": [1]})
    with pytest.raises(ValueError, match="no fitted estimator"):
        load(path)


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.json").open("wb") as stream:
        stream.truncate(faults.MOST_BYTES + 1)  # a hole, which takes no disk
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 2 GB"):
            load(tmp_path / "huge.json")
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_a_file_of_too_many_values_is_not_parsed(path, monkeypatch):
    monkeypatch.setattr(faults, "MOST_VALUES", 1000)
    path.write_bytes(b"[" + b"[]," * 1000)
    with pytest.raises(ValueError, match="1,000 listed values"):
        load(path)


@settings(max_examples=150)
@given(st.sampled_from(NAMES), st.randoms(use_true_random=True), st.binary(max_size=2))
def test_any_change_of_bytes_gives_a_refusal_or_the_same_model(path, name, random, patch):
    content = (FOLDER / f"{name}.json").read_bytes()
    start = random.randrange(len(content))
    stop = start + random.choice([0, 1, 1, 1, 20, len(content)])
    path.write_bytes(content[:start] + random.choice([patch, b"7", b" "]) + content[stop:])
    try:
        model = load(path)
    except ValueError:
        return
    assert_same(model, load(FOLDER / f"{name}.json"))


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=200)
@given(st.sampled_from([*NAMES, "smooths", "smooth_counts"]), st.randoms(use_true_random=True))
def test_any_change_of_structure_gives_a_refusal_or_a_working_model(path, name, random):
    """With a new checksum other numbers are another model, but it must not fall apart in use."""
    content = stored(name)
    parts = list(nodes(stored(name)["model"], ("model",)))
    strays = [DROP, DROP, None, True, -1, 10**20, 0.5, "text", [], {}, random.choice(parts)[1]]
    reseal(path, edit(content, random.choice(parts[1:])[0], random.choice(strays)))
    X = pd.DataFrame(json.loads(next(ROOT.glob(f"format_*/{name}.expected")).read_text())["X"])
    try:
        model = load(path)
        predicted = model.predict(X) if hasattr(model, "predict") else X
    except ValueError:
        return
    assert np.shape(predicted)[0] == len(X)
