"""Smooth, banded and shrunk terms in halves, perils, penalty paths, Tobit and priors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from actml import (
    GLM,
    BuhlmannStraub,
    FrequencySeverity,
    GLMMCredibility,
    MultiPerilIV,
    PenaltyPathCV,
    Tobit,
)
from tests.estimators.smooth_rows import simulate

X = simulate()
RANDOM = np.random.default_rng(1)
PERILS = pd.DataFrame({"fire": X["loss"], "theft": RANDOM.gamma(RANDOM.poisson(X["rate"]), 500)})


def halves(formula, rows=X, **options):
    frequency, severity = GLM(formula=formula), GLM("gamma", formula=formula, **options)
    model = FrequencySeverity(frequency, severity, count="claims", exposure="years")
    return model.fit(rows, rows["loss"])


@pytest.mark.parametrize("formula", ["band(age, n=7)", "shrunk(band(age, n=7))"])
def test_halves_share_their_bands(formula):
    model = halves(formula)
    table = model.relativities()
    assert len(table) == 7
    ages = [20.0, *(float(level.split()[0]) for level in table["level"][1:])]
    ratios = model.predict_rate(X[:7].assign(age=ages)) / table["relativity"]
    assert_allclose(ratios, ratios.iloc[0])


def test_halves_share_their_knots():
    model = halves("s(age, k=6)")
    whole = GLM("normal", formula="s(age, k=6)").fit(X, np.log(model.predict_rate(X)), X["years"])
    assert_allclose(np.log(model.relativities()["relativity"]), whole.coef_, atol=1e-4)


@pytest.mark.parametrize("term", ["bs(age, df=5)", "cr(age, df=4)", "scale(age)"])
def test_bases_that_differ_by_half_are_not_multiplied(term):
    model = halves(f"sex + {term}")
    table = model.relativities()
    for role, other in (("frequency", "severity"), ("severity", "frequency")):
        own = table[table["term"] == f"{term} ({role})"]
        assert_allclose(np.log(own["relativity"]), getattr(model, f"{role}_").coef_[1:])
        assert (own[other] == 1).all()
    assert list(table.index[:2]) == ["sex[f]", "sex[m]"]


@pytest.mark.parametrize("term", ["center(age)", "bs(age, df=3, lower_bound=18, upper_bound=80)"])
def test_bases_that_agree_are_multiplied(term):
    model = halves(term)
    both = model.frequency_.coef_ + model.severity_.coef_
    assert_allclose(np.log(model.relativities()["relativity"]), both)


def test_shrunk_level_without_claims_is_not_unseen_by_the_severity():
    rows = X.assign(age=X["age"].mask(X.index < 5))
    rows.loc[(X["make"] == "c") | (X["power"] == 5) | (X.index < 5), ["claims", "loss"]] = 0
    rows["loss"] *= 1.2 ** X["power"]
    model = halves("shrunk(make) + shrunk(power) + shrunk(band(age, n=4))", rows, unseen="error")
    assert (model.predict(rows) > 0).all()
    severity = model.relativities()["severity"]
    assert severity["make[c]"] == pytest.approx(1)
    assert severity["power[4]"] < severity["power[5]"] < severity["power[6]"]


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_table_gives_the_price_of_a_level_that_one_half_takes_for_its_base():
    rows = X.copy()
    rows.loc[X["make"] == "c", ["claims", "loss"]] = 0
    rows["loss"] *= np.where((X["make"] < "f") == (X["sex"] == "f"), 2, 1)
    frequency, severity = GLM(formula="shrunk(make, sex)"), GLM("gamma")
    severity.set_params(formula="make + shrunk(make, sex)")
    model = FrequencySeverity(frequency, severity, count="claims").fit(rows, rows["loss"])
    table, make = model.relativities()["relativity"], "make[" + X["make"] + "]"
    listed = table.reindex(make).fillna(1).to_numpy() * table[make + ":sex[" + X["sex"] + "]"]
    ratios = model.predict(X) / listed
    assert_allclose(ratios, ratios.iloc[0])


@pytest.mark.parametrize("part_year", ["balducci", "constant_hazard", "mixed"])
def test_two_part_model_finds_the_curve(part_year):
    options = {"family": "binomial", "formula": "s(age) + shrunk(make)"}
    frequency = GLMMCredibility(["town"], **options) if part_year == "mixed" else GLM(**options)
    model = FrequencySeverity(frequency, GLM("gamma", formula="s(age)"), exposure="years")
    model.set_params(part_year=part_year.replace("mixed", "balducci")).fit(X, X["loss"])
    bands = pd.cut(X["age"], [17, 24, 35, 55, 80])
    found = pd.Series(model.predict_frequency(X)).groupby(bands, observed=True).mean()
    true = (-np.expm1(-X["rate"] * X["years"])).groupby(bands, observed=True).mean()
    assert_allclose(found, true, rtol=0.07)


def test_few_claims_can_bear_many_shrunk_levels():
    losses = PERILS.assign(theft=PERILS["theft"] * (X.index < 80))
    assert 5 < np.count_nonzero(losses["theft"]) < 60
    model = MultiPerilIV({"fire": "s(age)", "theft": "shrunk(town)"}).fit(X, losses)
    assert model.warnings_ == []
    assert model.instruments_["theft"] == ["log loss(fire)"]


@pytest.mark.parametrize("theft", ["s(age) + sex", "s(age, k=5)", "band(age, n=5) + sex"])
@pytest.mark.filterwarnings("ignore:the instruments add nothing")
def test_another_version_of_a_curve_is_no_instrument(theft):
    rows = X.assign(old=X["years"] * X["age"] / 80)
    model = MultiPerilIV({"fire": "s(age) + sex", "theft": theft})
    model.set_params(exposure={"fire": "years", "theft": "old"}).fit(rows, PERILS)
    assert model.instruments_["fire"] == []


def test_feature_of_the_towns_is_an_instrument_beside_shrunk_towns():
    model = MultiPerilIV({"fire": "shrunk(town)", "theft": "surface"}).fit(X, PERILS)
    assert model.instruments_["fire"] == ["log loss(theft)"]


@pytest.mark.parametrize(
    "options", [{}, {"ridge": 0.001}, {"method": "frequency_severity", "instruments": "frequency"}]
)
def test_instrument_table_allows_for_the_terms_penalties(options):
    features = {"fire": "s(age, monotone='decreasing') + shrunk(make)", "theft": "te(long, lat)"}
    model = MultiPerilIV(features, exposure="years", **options).fit(X, PERILS)
    table = model.instrument_table(X, PERILS)
    naive = model.coef_table().loc[table.index.tolist(), "std_error"]
    assert (table["std_error"].to_numpy() / naive).between(0.8, 2.5).all()
    with pytest.raises(ValueError, match="that fit was given"):
        model.instrument_table(X, PERILS[::-1].reset_index(drop=True))


@pytest.mark.parametrize("penalty", ["ridge", "lasso"])
@pytest.mark.slow
def test_path_is_the_grid_search(penalty):
    formula = "shrunk(make) + shrunk(band(age, [22, 26, 30, 40, 50, 60])) + sex + lat"
    model, strengths = GLM(formula=formula, exposure="years"), [1.0, 0.01, 1e-4]
    grid = GridSearchCV(model, {penalty: strengths}, cv=2).fit(X, X["claims"])
    path = PenaltyPathCV(model.set_params(**{penalty: 1.0}), strengths=strengths, cv=2)
    path.fit(X, X["claims"])
    assert_allclose(path.scores_["mean"], grid.cv_results_["mean_test_score"], atol=1e-4)
    assert_allclose(path.predict(X), grid.predict(X), rtol=1e-9)


def test_path_recovers_from_a_ridge_that_flattens_the_terms():
    model = GLM(formula="s(age) + te(long, lat)", exposure="years")
    path = PenaltyPathCV(model, strengths=[100, 10, 1, 1e-5], cv=2).fit(X, X["claims"])
    alone = model.set_params(ridge=1e-5).fit(X, X["claims"])
    assert_allclose(path.coef_path_.iloc[-1, 1:], alone.coef_, atol=0.02)


def test_tobit_takes_bands_and_refuses_penalties():
    rows = X.assign(young=np.where(X["age"] < 30, "yes", "no"))
    banded, plain = (Tobit(formula=x).fit(rows, X["loss"]) for x in ("band(age, [30])", "young"))
    assert_allclose(banded.predict(rows), plain.predict(rows))
    with pytest.raises(ValueError, match=r"Tobit cannot fit the penalised 's\(age\)'"):
        Tobit(formula="s(age)").fit(X, X["loss"])


def test_prior_may_be_smooth():
    prior = GLM(formula="s(age) + shrunk(make)", exposure="years")
    rows = X.assign(prior=prior.fit(X, X["claims"]).predict_rate(X))
    models = (BuhlmannStraub(["town"], exposure="years", prior=x) for x in (prior, "prior"))
    assert_allclose(*(model.fit(rows, X["claims"]).predict(rows) for model in models))
