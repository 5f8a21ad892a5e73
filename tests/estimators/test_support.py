"""Prices and errors that the training rows do not support are flagged where they are given."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml import GLM, GLMMCredibility, Tobit, load, save
from actml.exceptions import DataWarning

quiet = pytest.mark.filterwarnings("ignore:not estimable")
CELLS = pd.DataFrame([(a, b) for a in "ABC" for b in "uvw"], columns=["a", "b"])


def flagged(model, rows):
    with warnings.catch_warnings(record=True, action="always") as raised:
        model.predict(rows)
    return any("is arbitrary" in str(each.message) for each in raised)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@given(st.sets(st.integers(0, 8), min_size=3), st.sampled_from(["a * b", "a + b", "a:b", "a / b"]))
def test_a_cell_is_flagged_exactly_if_it_lies_outside_the_span_of_training(seen, formula):
    rows = CELLS.iloc[sorted(seen)]
    model = GLM(formula=formula).fit(rows, 1 + np.arange(len(rows)))
    whole = pd.get_dummies(CELLS).to_numpy(float) if formula == "a + b" else np.eye(9)
    rank = np.linalg.matrix_rank(whole[sorted(seen)])
    for cell in CELLS.index[CELLS["a"].isin(rows["a"]) & CELLS["b"].isin(rows["b"])]:
        is_new = np.linalg.matrix_rank(whole[[*seen, cell]]) > rank
        assert flagged(model, CELLS.iloc[[cell]]) == is_new


@quiet
@pytest.mark.filterwarnings("ignore:the levels of 'g' differ no more")
@pytest.mark.parametrize("model", [GLM(), Tobit(), GLMMCredibility(["g"], family="poisson")])
def test_a_broken_aliasing_warns_or_is_refused_after_a_round_trip(model, tmp_path):
    random = np.random.default_rng(0)
    X = pd.DataFrame({"x": random.normal(size=200), "fee": 7.0, "g": np.arange(200) % 4})
    X["twice"] = 2 * X["x"]
    save(model.fit(X, random.poisson(2, 200)), tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    assert not flagged(model, X.assign(x=50 * X["x"], twice=100 * X["x"]))
    assert flagged(model, X.assign(twice=0.0))
    with pytest.raises(ValueError, match=r"the price in 200 rows .* is arbitrary"):
        model.set_params(unseen="error").predict(X.assign(fee=8.0))


def test_a_ridge_gives_an_unseen_pair_a_price():
    model = GLM(formula="a * b", ridge=0.01, unseen="error").fit(CELLS[:8], np.arange(1, 9))
    assert 1 < model.predict(CELLS[8:])[0] < 15


def test_the_thin_end_of_a_spline_is_flagged_at_the_fit_and_at_the_price():
    random = np.random.default_rng(0)
    age = np.r_[np.minimum(random.geometric(0.14, 30_000), 30), 31:45]
    claims = np.where(age <= 30, random.poisson(0.12, len(age)), 0)
    with pytest.warns(DataWarning, match=r"too thin to settle 'cr\(age, df=5\)'"):
        model = GLM(formula="cr(age, df=5)").fit({"age": age}, claims)
    assert_allclose(model.predict({"age": [4, 7, 10]}), 0.12, rtol=0.1)
    with pytest.warns(DataWarning, match=r"1 row \(first: row 1\) may be out many times over"):
        model.predict({"age": [7, 44]})


@pytest.mark.parametrize("formula", ["a * poly(age, 4)", "a + a:poly(age, 4)"])
def test_a_curve_is_judged_in_each_level(formula):
    random = np.random.default_rng(0)
    age = np.r_[random.uniform(0, 50, 20_000), random.uniform(0, 14, 5000)]
    X = pd.DataFrame({"a": np.repeat(["wide", "narrow"], [20_000, 5000]), "age": age})
    model = GLM(formula=formula).fit(X, random.poisson(0.2, len(X)))
    with pytest.warns(DataWarning, match=r"1 row \(first: row 2\) may be out many times over"):
        model.predict({"a": ["wide", "narrow", "narrow"], "age": [49, 7, 49]})


@pytest.mark.filterwarnings("ignore:no claims in", "ignore:no finite estimate")
@pytest.mark.parametrize("options", [{"base_levels": {"x": 0}, "categorical": ["x"]}, {}])
def test_a_claim_free_base_flags_its_own_rows_alone(options):
    X = pd.DataFrame({"x": [0, 0, 1, 1], "log_size": np.log(2000)})
    model = GLM("quasi_poisson", offset="log_size", **options).fit(X, [0, 0, 5e6, 7e6])
    with pytest.warns(DataWarning, match=r"2 rows \(first: row 0\) takes it as certain"):
        model.predict(X)


def test_a_raw_cubic_in_the_year_is_the_centred_cubic():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"year": random.integers(2015, 2025, 100_000), "g": np.arange(100_000) % 20})
    t = X["year"].to_numpy() - 2020.0
    y = random.poisson(np.exp(0.005 * t**3 + X["g"] / 50))
    formula, powers = "year + I(year**2) + I(year**3)", np.vander(t, 4, increasing=True)
    model, theirs = GLM(formula=formula).fit(X, y), sm.GLM(y, powers, sm.families.Poisson()).fit()
    assert_allclose(model.predict(X), theirs.mu, rtol=1e-6)
    cubic = model.coef_table().iloc[-1]
    assert_allclose(
        cubic[["estimate", "std_error"]].tolist(), [theirs.params[3], theirs.bse[3]], rtol=1e-5
    )
    rise = sm.GLM(y, powers[:, :3], sm.families.Poisson()).fit().deviance - theirs.deviance
    assert model.drop_one(X, y)["statistic"].iloc[-1] == pytest.approx(rise, rel=1e-5)
    for make in (Tobit, lambda **k: GLMMCredibility(["g"], family="poisson", **k)):
        raw, centred = (make(formula=f).fit(X, y) for f in (formula, "poly(year, 3)"))
        assert_allclose(raw.predict(X[:50]), centred.predict(X[:50]), rtol=1e-5)


@pytest.mark.parametrize("n_holders", [4, 200])
@pytest.mark.parametrize("base", ["fleet", "private"])
def test_errors_that_rest_on_one_cluster_are_withheld_whichever_level_is_the_base(base, n_holders):
    random = np.random.default_rng(0)
    holder = np.r_[np.zeros(600, int), 1 + np.arange(800) % n_holders]
    segment = np.select([holder == 0, holder % 2 == 0], ["fleet", "private"], "taxi")
    X = pd.DataFrame(
        {"holder": holder, "segment": segment, "make": random.choice([*"pqrst"], 1400)}
    )
    model = GLM(features=["segment", "make"], cluster="holder", base_levels={"segment": base})
    if base == "fleet":
        model.set_params(features=["segment"])
    with pytest.warns(DataWarning, match="more than one cluster"):
        errors = model.fit(X, random.poisson(1, 1400)).coef_table()["std_error"]
    withheld = ["Intercept", "segment[private]", "segment[taxi]"]
    assert list(errors.index[errors.isna()]) == (
        withheld if base == "fleet" else ["segment[fleet]"]
    )
