"""Every kind of model gives its own prices, or is refused."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from actml import (
    GLM,
    BuhlmannStraub,
    FrequencySeverity,
    GLMMCredibility,
    MultiPerilIV,
    PenaltyPathCV,
)
from actml.datasets import simulate_homeowners
from actml.exceptions import DataWarning
from actml.io import tariff
from tests.io.tariff.rating import Rater, in_duckdb, in_each, read_csv

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
SQL = ("sql",)
FEATURES = {"fire": "area + center(x)", "theft": "area:fuel + age", "flood": "C(zone) + center(x)"}


@pytest.mark.parametrize(
    ("family", "link"),
    [
        *(("normal", link) for link in ("identity", "sqrt", "inverse")),
        ("poisson", "inverse_squared"),
        ("binomial", "cloglog"),
    ],
)
def test_a_link_that_does_not_multiply_has_sql_but_no_tables(
    family, link, train, new, reproduces, tmp_path
):
    model = GLM(family, link=link, features=["area", "x"]).fit(train, train["claims"] > 0)
    reproduces(model, new, SQL)
    with pytest.raises(ValueError, match=f"{link} link.*log link, or use to_sql"):
        tariff(model).to_csv(tmp_path / "t.csv")
    assert not list(tmp_path.iterdir())


def test_a_logistic_model_is_a_table_of_odds(train, new, reproduces):
    reproduces(GLM("binomial", features=["area", "x"]).fit(train, train["claims"] > 0), new)


@pytest.mark.parametrize("groups", [["area", "zone"], ["area/fuel/zone"]])
def test_credibility_factors(groups, train, new, reproduces):
    shock = np.random.default_rng(0).uniform(0.3, 3, 32)
    y = train["claims"] * shock[train.groupby(["area", "fuel", "zone"], dropna=False).ngroup()]
    y *= 2.0 ** train["zone"]
    model = GLMMCredibility(groups, features=["grade", "x"], exposure="years", balance=True)
    reproduces(model.fit(train, y), new)
    name = list(model.variance_)[-1]
    rows = tariff(model).relativities.query(f"table == '{name} (credibility)'")
    assert rows["relativity"].std() > 0.1
    assert model.new_level_[name] > 1.001
    own = model.credibility_table(name)
    np.testing.assert_allclose(rows["relativity"] * model.new_level_[name], own["shrunk"])
    np.testing.assert_allclose(rows["z"], own["z"])


def test_nested_levels_with_colons_stay_apart(reproduces):
    X = pd.DataFrame([("a:b", "c"), ("a", "b:c"), ("a:", "d"), ("", ":")] * 9, columns=["p", "q"])
    model = GLMMCredibility(["p:q"], family="poisson").fit(X, [1, 9, 20, 4] * 9)
    reproduces(model, X.assign(q=np.sort(X["q"])))


def test_thousands_of_levels_are_joined_and_not_tried_in_turn(reproduces):
    random = np.random.default_rng(0)
    X = pd.DataFrame({"tariff_level_1": random.integers(1500, size=6000)})
    y = random.poisson(random.gamma(2, 1, 1500)[X["tariff_level_1"]])
    model = GLMMCredibility(["tariff_level_1"], family="poisson").fit(X, y)
    assert tariff(model).to_sql().count("WHEN") < 50
    reproduces(model, X[:50] + 100.0, (*SQL, "csv"))


@pytest.mark.parametrize(
    "options",
    [
        {"count": "claims"},
        {"count": "claims", "exposure": None},
        {},
        {"exposure": None},
        {"part_year": "uniform", "sampling_rates": (1, 0.5)},
        {"part_year": "constant_hazard"},
    ],
)
def test_frequency_times_severity(options, train, new, reproduces):
    # 'country' has no claims, so only the frequency knows it; and the halves' knots differ.
    loss = train["loss"].where(train["area"] != "country", 0)
    family = "poisson" if "count" in options else "binomial"
    halves = (
        GLM(family, formula="area + bs(x, df=4) + center(age)", ridge=0.01),
        GLM("gamma", formula="area + fuel + bs(x, df=4) + center(age)"),
    )
    model = FrequencySeverity(*halves, **{"exposure": "years"} | options)
    reproduces(model.fit(train, loss), new, (*SQL, "csv"))


@pytest.mark.parametrize(
    ("family", "count"), [("poisson", "claims"), ("binomial", None), ("poisson", None)]
)
def test_a_half_with_credibility(family, count, train, new, reproduces):
    train = train.assign(loss=train["loss"] * 2.0 ** train["zone"])
    halves = [
        GLMMCredibility(["zone"], family=each, features=["fuel", "x"], balance=True)
        for each in (family, "gamma")
    ]
    model = FrequencySeverity(*halves, count=count, exposure="years")
    reproduces(model.fit(train, train["loss"]), new)
    assert (
        tariff(model).relativities.query("table == 'zone (credibility)'")["relativity"].std() > 0.2
    )


def test_both_halves_stand_beside_their_product(train):
    model = FrequencySeverity(count="claims", exposure="years", features=["area", "fuel"])
    columns = ["frequency", "severity", "relativity", "weight"]
    table = tariff(model.fit(train, train["loss"])).relativities
    np.testing.assert_allclose(table[columns], model.relativities()[columns])


@pytest.mark.parametrize("count", ["claims", None])
def test_an_impossible_half_is_moved_into_range_as_predict_does(count, train, reproduces):
    frequency = GLM("poisson" if count else "binomial", link="log")
    model = FrequencySeverity(
        frequency, GLM("gamma", link="identity"), count=count, features=["zone"], exposure="years"
    )
    policies = pd.DataFrame({"zone": [-100, 1, 100], "years": 0.5})
    reproduces(model.fit(train, train["loss"]), policies, SQL)
    assert model.predict(policies)[0] == 0


@pytest.fixture(scope="module")
def perils(train):
    share = np.random.default_rng(5).integers(3, size=len(train))
    return pd.DataFrame({name: train["loss"] * (share == j) for j, name in enumerate(FEATURES)})


@pytest.mark.parametrize("method", ["pure_premium", "frequency_severity"])
def test_perils_and_their_total(method, train, perils, new, reproduces, tmp_path):
    exposure = {"fire": "years", "theft": "years", "flood": "wet", "meteor": "years"}
    train, new = (X.assign(wet=X["years"] * (X["cars"] > 1)) for X in (train, new))
    model = MultiPerilIV(FEATURES | {"meteor": "x"}, method=method, exposure=exposure)
    reproduces(model.fit(train, perils.assign(meteor=0, flood=perils["flood"] * train["wet"])), new)
    assert all(model.instruments_[peril] for peril in FEATURES)

    prices = tariff(model)
    prices.to_csv(tmp_path / "t.csv")
    rater = Rater(read_csv(tmp_path / "t.csv"), new)
    for peril, expected in zip(model.perils_, model.predict(new).T, strict=True):
        np.testing.assert_allclose(in_duckdb(prices.to_sql(peril=peril), new), expected, 1e-10)
        np.testing.assert_allclose(rater[f"{peril} premium"], expected, 1e-10)
    assert ("instruments" in set(prices.relativities["table"])) == (method != "pure_premium")
    with pytest.raises(ValueError, match="did you mean 'fire'"):
        prices.to_sql(peril="fir")


def test_a_steep_instrument_leaves_the_base_rate_within_floats(reproduces):
    homes, losses, features = simulate_homeowners(40_000)
    model = MultiPerilIV(method="frequency_severity", exposure="exposure")
    model.set_params(features={peril: features[peril] for peril in ("fire", "theft")})
    model.fit(homes, losses[["fire", "theft"]])
    assert model.coef_table().loc[("fire", "severity", "Intercept"), "estimate"] < -745
    reproduces(model, homes[:20], ["csv"])


def test_a_peril_refuses_new_levels_of_its_own_factors_only(train, perils, tmp_path):
    model = MultiPerilIV(FEATURES, unseen="error").fit(train, perils)
    policies = train[:2].assign(fuel=["steam", "petrol"])
    prices = tariff(model)
    prices.to_csv(tmp_path / "t.csv")
    for peril, refused in (("fire", False), ("theft", True)):
        by_sql = in_duckdb(prices.to_sql(peril=peril), policies)
        by_csv = Rater(read_csv(tmp_path / "t.csv"), policies)[f"{peril} premium"]
        assert list(np.isnan(by_sql)) == list(np.isnan(by_csv)) == [refused, False]


@pytest.mark.parametrize(
    "prior",
    [
        None,
        "value",
        GLM(features=["x", "grade"], exposure="years"),
        GLM(features=["x"], link="logit", family="binomial", exposure="years"),
    ],
)
def test_buhlmann_straub(prior, train, new, reproduces):
    train, new = (X.assign(cell=X["fuel"] + X["zone"].astype(str)) for X in (train, new))
    variance = dict.fromkeys(["fuel", "cell"], 1e-10 if prior == "value" else 0.01)
    model = BuhlmannStraub(["fuel", "cell"], exposure="years", prior=prior, variance=variance)
    reproduces(model.fit(train, train["years"] * (train["claims"] > 0)), new)


def test_searches_stand_for_their_best_estimator(train, new, reproduces):
    glm = GLM(features=["area", "x"], exposure="years")
    path = PenaltyPathCV(glm, strengths=[1, 0.1], cv=2).fit(train, train["claims"])
    search = GridSearchCV(make_pipeline(glm), {"glm__ridge": [0.1, 1]}, cv=2)
    for model in (FrozenEstimator(path), search.fit(train, train["claims"])):
        reproduces(model, new, ["csv"])


class Loaded(GLM):
    def predict(self, X):
        return 1.1 * super().predict(X)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (DummyRegressor(), "is a DummyRegressor.*use one of GLM"),
        (Loaded(), "is a Loaded"),
        (
            TransformedTargetRegressor(GLM("normal"), func=np.exp, inverse_func=np.log),
            "is a Transf",
        ),
        (make_pipeline(FunctionTransformer(), GLM()), r"transformers.*pipeline\[-1\]"),
        (FrequencySeverity(severity=DummyRegressor()), "severity model is a DummyRegressor"),
        (BuhlmannStraub(["x"], prior=DummyRegressor()), "the prior is a DummyRegressor"),
        (BuhlmannStraub(["x"], dispersion=0), "'0' of 'x'.*not above 0"),
        (GLM("binomial", link="probit"), "probit link.*link='logit'"),
    ],
)
def test_a_model_that_no_tariff_reproduces_is_refused(model, message):
    model.fit(pd.DataFrame({"x": [0, 0, 1, 1, 2, 2]}), np.array([0, 0, 1, 0, 1, 0.5]))
    with pytest.raises(ValueError, match=message):
        tariff(model)


def test_a_tariff_needs_a_fitted_model_and_outlives_a_refit(train):
    with pytest.raises(NotFittedError):
        tariff(model := GLM(features=["area"]))
    prices = tariff(model.fit(train, train["claims"]))
    before = tariff(model).to_sql()
    model.fit(train, train["cars"])
    assert prices.to_sql() == before != tariff(model).to_sql()
    with pytest.raises(ValueError, match="no perils"):
        prices.to_sql(peril="fire")


@pytest.mark.parametrize(
    "model",
    [
        GLM("poisson", formula="fuel * C(zone) + x"),
        GLM("poisson", formula="bs(x, df=4) + cars + I(cars + (zone == 2) * (fuel == 'diesel'))"),
        GLMMCredibility(["area"], family="poisson", formula="fuel * C(zone)"),
        FrequencySeverity(GLM("binomial", formula="x"), GLM("gamma", formula="fuel * C(zone)")),
        MultiPerilIV(features={"claims": "fuel * C(zone) + x", "loss": "age + x"}),
    ],
)
def test_a_pair_that_training_never_had_is_not_priced_in_silence(model, train, databases):
    is_new = (train["zone"] == 2) & (train["fuel"] == "diesel")
    seen = train[~is_new]
    y = seen[["claims", "loss"]] if isinstance(model, MultiPerilIV) else seen["claims"]
    with pytest.warns(DataWarning, match="the tariff gives an arbitrary price"):
        tariff(model.fit(seen, y))
    model.set_params(**{name: "error" for name in model.get_params() if name.endswith("unseen")})
    with pytest.warns(DataWarning, match="the tables give an arbitrary price.*SQL gives NULL"):
        prices = tariff(model.fit(seen, y))
    with pytest.raises(ValueError, match="is arbitrary"):
        model.predict(train[is_new])
    expected = np.full(len(train), np.nan)
    expected[~is_new] = getattr(model, "predict_total", model.predict)(seen)
    for premiums in in_each(databases, prices, train).values():
        np.testing.assert_allclose(premiums, expected, 1e-10)


def test_a_level_with_no_claims_is_named_at_export(train):
    model = GLM("poisson", features=["postcode"])
    model.fit(train, train["claims"] * (train["postcode"] != "E"))
    with pytest.warns(DataWarning, match=r"no claims in training.*postcode\[E\]"):
        tariff(model)
