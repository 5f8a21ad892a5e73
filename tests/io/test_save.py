"""A model comes back as it was saved, or is not saved."""

import inspect
import json
import os
import pickle
import signal
import subprocess
import sys
import tracemalloc
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn import clone, config_context
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import GammaRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from actml import (
    GLM,
    BuhlmannStraub,
    FrequencySeverity,
    PenaltyPathCV,
    TweedieGLM,
    load,
    rules,
    save,
)
from actml.io._model_files import faults
from tests.estimators.examples import EXAMPLES, VARIANTS, fitted, policies
from tests.io.stored import assert_same, nodes, odd_arguments, results, without_extras

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")

ALL = EXAMPLES | VARIANTS
OF_ANY_LENGTH = [name for name in ALL if "n_rows" in inspect.signature(ALL[name]).parameters]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def small(**options):
    return GLM(**options).fit({"x": [0, 1, 1]}, [1, 2, 4])


@pytest.mark.parametrize("name", ALL)
def test_a_model_comes_back_the_same_to_the_last_bit(name, path):
    model, X, y = fitted(name)
    save(model, path)
    first, loaded = path.read_bytes(), load(path)
    held = model if json.loads(first)["format"] > 1 else without_extras(model)
    assert_same(loaded, held)
    assert_same(results(loaded, X, y), results(held, X, y))
    for twin in (loaded, pickle.loads(pickle.dumps(model))):
        save(twin, path)
        assert path.read_bytes() == first


@pytest.mark.parametrize("name", ["GLM", "MultiPerilIV", "rules", "two_part", "prior"])
def test_a_loaded_model_refits_to_the_same_file(name, path):
    model, X, y = fitted(name)
    save(model, path)
    first = path.read_bytes()
    save(clone(load(path)).fit(X, y), path)
    assert path.read_bytes() == first


@pytest.mark.parametrize("group", odd_arguments())
def test_arguments_of_every_kind_come_back(group, path):
    save(small().set_params(rules=odd_arguments()[group]), path)
    assert_same(load(path).rules, odd_arguments()[group])


def test_a_file_is_strict_json_in_which_the_coefficients_can_be_read(path):
    model = fitted("rules").estimator
    save(model, path)
    stored = json.loads(path.read_bytes(), parse_constant=pytest.fail)["model"]
    values = [stored["intercept_"], *stored["coef_"]["values"]]
    found = dict(zip(stored["design"]["labels"], values, strict=True))
    assert found == model.coef_table()["estimate"].to_dict()


def test_a_set_is_written_in_order(path):
    save(small().set_params(features=set("hgfedcba")), path)
    assert json.loads(path.read_bytes())["model"]["features"]["items"] == list("abcdefgh")


def test_a_part_that_is_held_twice_is_still_one_object(path):
    save(fitted("FrequencySeverity").estimator, path)
    model = load(path)
    model.frequency_.set_params(unseen="error")
    with pytest.raises(ValueError, match="unseen in training"):
        model.predict({"area": ["new"], "age": [30], "exposure": [1]})


def test_a_model_of_an_array_stays_without_names(path):
    X = np.array([[0.0, 1], [1, 2], [1, 3]])
    model = TweedieGLM(exposure=np.int64(1)).fit(X, [1, 2, 4])
    save(model, path)
    assert_same(load(path), without_extras(model))


@pytest.mark.parametrize(
    ("options", "unknown"),
    [
        ({}, []),
        ({"ridge": 0.2}, []),
        ({"ridge": 0.2, "std_errors": "quasi"}, []),
        ({"ridge": 0.05, "lasso": 0.05}, []),
        ({"ridge": 0.2, "rules": [rules.Fuse("size", 0.02)]}, []),
        ({"rules": [rules.Monotone("size", increasing=False), rules.Fixed({"age": 1.0})]}, []),
        ({"rules": [rules.Shrink(["area"], 0.1)], "std_errors": "sandwich"}, ["area"]),
        ({"rules": [rules.Restrict({"area[urban]": 1, "age": 2}, 0.1)]}, ["area", "age"]),
    ],
)
def test_degrees_of_freedom_that_format_1_leaves_out_are_right_or_nan(options, unknown, path):
    rows = policies()
    model = TweedieGLM(formula="area + size + age + C(year)", **options).fit(rows, rows["loss"])
    save(model, path)
    assert json.loads(path.read_bytes())["format"] == 1
    expected = model.edf_.mask(model.edf_.index.isin(unknown))
    pd.testing.assert_series_equal(load(path).edf_, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "number"),
    [
        *((term, 2) for term in ("s(x)", "te(x, z)", "C(band(x, [1]))", "a + shrunk(a, b)")),
        *((term, 1) for term in ("s + band", "I(shrunk == 's(x)')", "`s(x)` + bs(te, df=4)")),
    ],
)
def test_a_formula_with_a_later_term_needs_format_2_even_if_unfitted(formula, number, path):
    halves = fitted("FrequencySeverity").estimator
    for model in (
        small().set_params(formula=formula),
        deepcopy(halves).set_params(severity=GLM("gamma", formula=formula)),
        deepcopy(fitted("MultiPerilIV").estimator).set_params(features={"fire": formula}),
    ):
        save(model, path)
        assert json.loads(path.read_bytes())["format"] == number


def test_a_wide_shrunk_model_stores_half_of_its_covariance(path):
    random = np.random.default_rng(0)
    X = pd.DataFrame({"x": random.normal(size=2000), "a": random.choice(list("abcdefghij"), 2000)})
    model = GLM(formula="shrunk(band(x, n=33), a)").fit(X, random.poisson(np.exp(X["x"])))
    save(model, path)
    assert_same(load(path), model)
    assert path.stat().st_size < 0.8 * model.covariance_.nbytes


def test_the_winner_of_a_search_saves(path):
    model, X, y = VARIANTS["pipeline"]()
    search = GridSearchCV(model, {"penaltypathcv__estimator__power": [1.3]}, cv=2).fit(X, y)
    save(search.best_estimator_, path)
    assert_array_equal(load(path).predict(X), search.predict(X))


def test_metadata_requests_come_back(path):
    with config_context(enable_metadata_routing=True):
        model = small().set_fit_request(sample_weight="years").set_score_request(sample_weight=True)
    save(model, path)
    routing = load(path).get_metadata_routing()
    assert routing.fit.requests == {"sample_weight": "years"}
    assert routing.score.requests == {"sample_weight": True}


@pytest.mark.parametrize("name", OF_ANY_LENGTH)
def test_a_file_does_not_grow_with_the_rows(name, path):
    def size(model):
        save(model, path)
        content = json.loads(path.read_bytes())
        return sum("warnings" not in str(place) for place, _ in nodes(content))

    few, X, _ = fitted(name)
    many = ALL[name](n_rows=len(X) + 300).fit()
    assert size(many) < size(few) + 150  # another curve may converge, or an instrument drop out


def test_fifty_thousand_levels(path):
    X = {"town": np.repeat(np.arange(50_000), 2)}
    random = np.random.default_rng(0)
    model = BuhlmannStraub(["town"]).fit(X, random.gamma(2, random.gamma(2, size=50_000).repeat(2)))
    save(model, path)
    assert_same(load(path).credibility_table(), model.credibility_table())
    assert path.stat().st_size < faults.MOST_BYTES / 100


class Subclass(GLM):
    pass


def _with_note():
    model = small()
    model.approved_by = "me"
    return model


def _without_notes():
    model = small()
    del model._notes
    return model


def _edited(**attributes):
    model = small()
    vars(model).update(attributes)
    return model


def _circular():
    rules = []
    rules.append(rules)
    return _edited(rules=rules)


X, Y = pd.DataFrame({"x": [0.0, 1, 2, 3], "n": [1, 1, 2, 1]}), [1, 2, 4, 5]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GridSearchCV(GLM(), {"ridge": [1]}, cv=2).fit(X, Y), "save its best_estimator_"),
        (
            lambda: make_pipeline(StandardScaler(), GLM()).fit(X, Y),
            r"model.steps\[0\].* is a StandardScaler.*skops",
        ),
        (
            lambda: FrequencySeverity(severity=GammaRegressor(), count="n").fit(X, Y),
            "model.severity is a GammaRegressor.*skops",
        ),
        (
            lambda: PenaltyPathCV(GLM(), strengths=[1], cv=2, scoring=lambda *_: 1).fit(X, Y),
            "model.scoring is a function.*pickle",
        ),
        (lambda: Subclass().fit(X, Y), "is a Subclass, which is not part of actml"),
        (lambda: make_pipeline(GLM(), memory="cache"), r"set_params\(memory=None\)"),
        (lambda: "model.json", r"not an estimator; call save\(model, path\)"),
        (lambda: _edited(features={"x": 1}.keys()), "model.features is a dict_keys.*lists"),
        (lambda: _edited(rules=np.array([1j])), "complex128 is not supported"),
        (_with_note, "no place for 'approved_by'"),
        (_without_notes, "lacks 'notes'"),
        (_circular, "does not contain itself"),
        (lambda: _edited(coef_=np.zeros(2)), "disagree about the coefficients"),
        (lambda: _edited(intercept_="1"), "'intercept_' of the GLM has the wrong type"),
        (lambda: _edited(formula="I(open('f'))"), "open is not allowed"),
    ],
)
def test_what_would_not_come_back_is_refused(make, message, path):
    with pytest.raises(ValueError, match=f"cannot save this model: .*{message}"):
        save(make(), path)
    assert not path.exists()


def test_an_unfitted_model_is_refused(path):
    with pytest.raises(NotFittedError):
        save(GLM(), path)


@pytest.mark.parametrize("shape", [(20_000, 20_000), (300, 10_000)], ids=["arrays", "text"])
def test_a_model_past_the_limit_is_refused_before_memory_is_taken(shape, path, monkeypatch):
    monkeypatch.setattr(faults, "MOST_BYTES", 30_000_000)
    model = _edited(coef_=np.zeros(200_000), covariance_=np.broadcast_to(1.0, shape))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"limit of 0.03 GB.*GLMMCredibility"):
            save(model, path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_a_save_that_fails_half_way_leaves_the_old_file(path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    save(small(), path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save(small(ridge=1), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_process_killed_half_way_leaves_the_old_file(path):
    # The system kills a process that writes past its limit, here in the middle of the file.
    code = """
import resource, signal, sys, actml
model = actml.load(sys.argv[1]).set_params(max_iter=7)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
actml.save(model, sys.argv[1])
"""
    save(small(), path)
    before = path.read_bytes()
    ended = subprocess.run([sys.executable, "-Bc", code, path], cwd=Path(__file__).parents[2])
    assert ended.returncode == -signal.SIGXFSZ
    assert sorted(file.stat().st_size for file in path.parent.iterdir()) == [1000, len(before)]
    assert path.read_bytes() == before


def _through_skops(model):
    stored = skops.io.dumps(model)
    return skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))


def _scaling():
    scaler = make_column_transformer(
        (StandardScaler(), ["age"]), remainder="passthrough", verbose_feature_names_out=False
    )
    return scaler.set_output(transform="pandas")


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(_scaling(), TweedieGLM(formula="bs(age, df=4) + I(size > 'S')")),
        FrequencySeverity(severity=GammaRegressor(), count="claims", features=["art"]),
    ],
)
def test_skops_and_pickle_hold_other_peoples_steps(model):
    X = policies()
    model = clone(model).fit(X, X["loss"])
    for twin in (_through_skops(model), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.predict(X), model.predict(X))


def test_a_pipeline_can_be_stored_in_two_parts(path):
    X = policies()
    model = make_pipeline(_scaling(), BuhlmannStraub(["town"]))
    save(model.fit(X, X["loss"])[-1], path)
    joined = make_pipeline(_through_skops(model[:-1]), load(path))
    assert_array_equal(joined.predict(X), model.predict(X))
