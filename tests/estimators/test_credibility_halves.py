import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import GLM, FrequencySeverity, GLMMCredibility, load, save


@pytest.fixture(scope="module")
def book():
    random, n = np.random.default_rng(0), 6000
    X = pd.DataFrame({"town": random.integers(30, size=n), "x": random.normal(size=n)})
    X["zone"] = random.choice(["a", "b", "c"], n, p=[0.45, 0.35, 0.2])
    X["years"] = random.uniform(0.1, 1, n) * (np.arange(n) > 4)
    rate = 0.3 * random.lognormal(0, 0.4, 30)[X["town"]] * np.where(X["zone"] == "c", 4, 1)
    X["claims"] = random.poisson(rate * X["years"])
    X["loss"] = random.gamma(2 * X["claims"], 500 * random.lognormal(0, 0.3, 30)[X["town"]])
    return X


@pytest.fixture(scope="module")
def both(book):
    halves = [GLMMCredibility(["town"], family=family) for family in ("poisson", "gamma")]
    model = FrequencySeverity(*halves, count="claims", exposure="years", features=["x", "zone"])
    return model.fit(book, book["loss"])


def test_each_half_is_the_mixed_model_fitted_alone(book, both):
    claimed, features = book[book["claims"] > 0], ["x", "zone"]
    counts = GLMMCredibility(["town"], family="poisson", features=features, exposure="years")
    sizes = GLMMCredibility(["town"], family="gamma", features=features, exposure="claims")
    counts.fit(book, book["claims"]), sizes.fit(claimed, claimed["loss"])
    expected = counts.predict(book) * sizes.predict_rate(book)
    assert_allclose(both.predict(book.drop(columns=["claims", "loss"])), expected, rtol=1e-5)


def test_relativities_multiply_to_the_price_and_list_the_towns(book, both):
    table = both.relativities()
    assert both.severity_.relativities().loc["zone[a]", "note"] == "base"  # c has most claims
    assert (table["note"] == "credibility").sum() == 30
    assert (table["lower"] < table["upper"]).sum() == len(table) - 1
    r, base = table["relativity"], np.exp(both.frequency_.intercept_ + both.severity_.intercept_)
    rates = [base * r[f"town[{t}]"] * r[f"zone[{z}]"] * r["x"] ** x for t, x, z, *_ in book.values]
    assert_allclose(both.predict_rate(book), rates)


@pytest.mark.parametrize("offset", [None, "x"])
def test_time_and_sampling_are_an_offset_on_a_mixed_models_logit(book, offset, tmp_path):
    options = {"family": "binomial", "features": ["zone"]}
    half = GLMMCredibility(["town"], offset=offset, **options)
    model = FrequencySeverity(half, exposure="years", features=[], sampling_rates=(1, 0.5))
    model.fit(book, book["loss"])
    X = book[book["years"] > 0]
    own = np.log(X["years"]) + (0 if offset is None else X[offset])
    alone = GLMMCredibility(["town"], offset="shift", **options)
    alone.fit(X.assign(shift=own + np.log(2)), X["loss"] > 0)
    assert_allclose(model.predict_frequency(X), alone.predict(X.assign(shift=own)), rtol=1e-6)
    save(model, tmp_path / "model.json")
    assert_allclose(load(tmp_path / "model.json").predict(book), model.predict(book), rtol=0)


def test_a_model_file_keeps_both_halves(book, both, tmp_path):
    save(both, tmp_path / "model.json")
    again = load(tmp_path / "model.json")
    assert_allclose(again.predict(book), both.predict(book), rtol=0)
    pd.testing.assert_frame_equal(again.relativities(), both.relativities())


def test_a_mixed_halfs_warning_is_raised_once_under_its_role():
    X = pd.DataFrame({"town": list("abcd") * 10, "claims": np.repeat([0, 1, 2, 1, 0], 8)})
    model = FrequencySeverity(
        GLMMCredibility(["town"], family="poisson"), GLM("gamma", features=[]), count="claims"
    )
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        model.fit(X, X["claims"] * np.arange(1.0, 41))
    assert [str(each.message) for each in raised] == model.warnings_
    assert model.warnings_[0].startswith("frequency: the levels of 'town'")


@pytest.mark.parametrize(
    ("half", "options", "message"),
    [
        ({"groups": ["claims"]}, {}, "reads 'claims', which is not known"),
        ({"formula": "I(claims > 2)"}, {}, "reads 'claims', which is not known"),
        ({"exposure": "years"}, {}, "has its own exposure"),
        ({"family": "binomial"}, {"count": None, "part_year": "uniform"}, "needs a GLM"),
    ],
)
def test_what_a_mixed_half_cannot_do_is_refused(book, half, options, message):
    half = GLMMCredibility(**{"groups": ["town"], "family": "poisson"} | half)
    model = FrequencySeverity(half, features=["x"], **{"count": "claims"} | options)
    with pytest.raises(ValueError, match=message):
        model.fit(book, book["loss"])
