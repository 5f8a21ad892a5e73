import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from actml import GLM, BuhlmannStraub
from actml.exceptions import DataWarning

NESTED = ["region", "town"]
TOWNS = {"town": ["a", "a", "b", "b"], "region": ["n", "n", "s", "s"], "e": [1, 1, 1, 1]}
quiet = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")


def simulate(seed, n_regions=4, n_rows=120):
    """Variances of 4 between regions, 1 between towns and 9 within."""
    random = np.random.default_rng(seed)
    town, weight = random.integers(5 * n_regions, size=n_rows), random.uniform(0.5, 3, n_rows)
    mean = 30 + random.normal(0, 2, n_regions)[town // 5] + random.normal(size=5 * n_regions)[town]
    X = pd.DataFrame({"region": town // 5, "town": town, "e": weight})
    return X, random.normal(mean, 3 / np.sqrt(weight))


@pytest.fixture(scope="module")
def states(public_file):
    data = pd.read_csv(public_file("hachemeister.csv"))
    return data.assign(cohort=data["state"].map({1: 1, 2: 2, 3: 1, 4: 2, 5: 2}))


def test_actuars_buhlmann_straub(states):
    model = BuhlmannStraub(["state"]).fit(states, states["ratio"], states["weight"])
    assert model.collective_ == pytest.approx(1683.713, abs=5e-4)
    assert model.variance_["state"] == pytest.approx(89_638.73, abs=5e-3)
    assert model.dispersion_ == pytest.approx(139_120_026, abs=0.5)
    premiums = [2055.165, 1523.706, 1793.444, 1442.967, 1603.285]
    assert_allclose(model.predict({"state": [1, 2, 3, 4, 5]}), premiums, atol=5e-4, rtol=0)


def test_actuars_hierarchy(states):
    model = BuhlmannStraub(["cohort", "state"], method="iterative")
    model.fit(states, states["ratio"], states["weight"])
    assert model.variance_ == pytest.approx({"cohort": 88_981, "state": 10_952}, abs=0.5)
    premiums = model.credibility_table("state")["shrunk"]
    assert premiums.round().tolist() == [2048, 1524, 1875, 1497, 1585]


@pytest.mark.parametrize(("outer", "inner"), [(4, 1), (0, 1), (4, 0)])
@pytest.mark.parametrize("collective", [None, 25])
def test_estimates_and_errors_solve_hendersons_equations(outer, inner, collective):
    X, y = simulate(0)
    variance = {"region": outer, "town": inner}
    model = BuhlmannStraub(NESTED, variance=variance, dispersion=9, collective=collective)
    model.fit(X, y, X["e"])

    blocks = [pd.get_dummies(X[name]).to_numpy(float) * variance[name] ** 0.5 for name in NESTED]
    design = np.column_stack([*blocks, *([] if collective else [np.ones(len(y))])])
    penalty = np.diag(np.arange(design.shape[1]) < sum(b.shape[1] for b in blocks))
    weighted = design.T * X["e"].to_numpy() / 9
    covariance, centre = np.linalg.inv(weighted @ design + penalty), collective or 0
    assert_allclose(model.predict(X), centre + design @ covariance @ weighted @ (y - centre))
    errors = model.credibility_table("town").loc[X["town"], "std_error"]
    assert_allclose(errors**2, np.diag(design @ covariance @ design.T))


@pytest.mark.parametrize("method", ["unbiased", "iterative"])
def test_simulated_variances_are_recovered(method):
    X, y = simulate(1, n_regions=3000, n_rows=100_000)
    model = BuhlmannStraub(NESTED, method=method).fit(X, y, X["e"])
    assert model.variance_ == pytest.approx({"region": 4, "town": 1}, rel=0.08)
    assert model.dispersion_ == pytest.approx(9, rel=0.02)


@quiet
@given(
    st.integers(0, 1000),
    st.sampled_from([1e-9, 1.0, 365.0]),
    st.sampled_from([1e-9, 1e9]),
    st.sampled_from(["unbiased", "iterative"]),
    st.sampled_from([None, "m"]),
)
def test_units_and_order_change_no_credibility_and_totals_balance(seed, time, money, method, prior):
    X, y = simulate(seed)
    X, y = X.assign(m=np.linspace(25, 35, len(y))), y * X["e"]
    model = BuhlmannStraub(NESTED, exposure="e", method=method, prior=prior)
    before = [model.fit(X, y).credibility_table(name)["z"] for name in NESTED]
    assert model.predict(X).sum() == pytest.approx(y.sum())
    model.fit(X.assign(e=X["e"] * time, m=X["m"] * money / time)[::-1], y[::-1] * money)
    for name, z in zip(NESTED, before, strict=True):
        assert_allclose(model.credibility_table(name)["z"], z, atol=1e-9)


def test_the_table_by_hand_in_every_kind_of_frame(frame):
    X = frame({"town": ["a", "a", None, None, "empty"], "e": [2.0, 2, 2, 2, 0]})
    model = BuhlmannStraub(["town"], exposure="e").fit(X, [2, 6, 10, 14, 0])
    table = model.credibility_table()
    assert list(table.index) == ["a", "(missing)"]
    assert list(table)[:4] == ["rows", "weight", "actual", "z"]
    assert_allclose(table.iloc[0, :7], [2, 4, 8, 7 / 8, 2, 4, 2.25])
    assert_allclose(model.predict(X), [4.5, 4.5, 11.5, 11.5, 0])
    assert_allclose(model.predict_rate(frame({"town": ["empty"]})), [4])
    with pytest.raises(ValueError, match="predict_rate"):
        model.predict({"town": ["a"]})


def test_an_unseen_level_takes_the_estimate_outside_it():
    X, y = simulate(0)
    model = BuhlmannStraub(NESTED).fit(X, y, X["e"])
    region = model.credibility_table("region").loc[1, "shrunk"]
    assert_allclose(
        model.predict({"region": [1, 9], "town": [99, 99]}), [region, model.collective_]
    )
    with pytest.raises(ValueError, match="must nest"):
        model.predict({"region": [1], "town": [0]})


@pytest.mark.parametrize("method", ["unbiased", "iterative"])
@pytest.mark.parametrize("y", [[1, 5, 2, 5], [0, 0, 0, 0], [0.1 + 0.2, 0.1 + 0.2, 0.3, 0.3]])
def test_no_variance_is_announced_and_gives_the_weighted_mean(y, method):
    with pytest.warns(DataWarning, match="'town' is estimated at 0"):
        model = BuhlmannStraub(["town"], method=method).fit(TOWNS, y, [1, 2, 3, 4])
    assert model.variance_ == {"town": 0}
    assert_allclose(model.predict(TOWNS), np.average(y, weights=[1, 2, 3, 4]))


@pytest.mark.parametrize("method", ["unbiased", "iterative"])
def test_no_noise_is_announced_and_gives_full_credibility(method):
    with pytest.warns(DataWarning, match="never varies"):
        model = BuhlmannStraub(["town"], method=method).fit(TOWNS, [1, 1, 3, 3])
    assert model.variance_["town"] == pytest.approx(2)
    assert_allclose(model.predict(TOWNS), [1, 1, 3, 3])


def test_a_level_with_one_row_and_no_claims_is_priced_above_zero():
    model = BuhlmannStraub(["town"]).fit({"town": list("aabbc")}, [1, 3, 5, 7, 0])
    variance = (28.8 - 2 * 2) / (5 - 9 / 5)
    assert model.credibility_table().loc["c", "z"] == pytest.approx(1 / (1 + 2 / variance))
    assert 0 < model.predict({"town": ["c"]})[0] < model.collective_


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_a_prior_recovers_the_simulated_variances(power):
    random = np.random.default_rng(2)
    town, m = random.integers(4000, size=40_000), random.lognormal(1, 1, 40_000)
    mean, variance = m * random.gamma(25, 1 / 25, 4000)[town], 0.3 * m**power
    X, y = {"town": town, "m": m}, random.gamma(mean**2 / variance, variance / mean)
    model = BuhlmannStraub(["town"], prior="m", power=power).fit(X, y)
    assert (model.variance_["town"], model.dispersion_) == pytest.approx((0.04, 0.3), rel=0.1)
    assert model.predict({"town": [-1], "m": [7]}) == pytest.approx(7, rel=0.02)


def test_a_prior_model_is_the_same_as_its_column():
    X, y = simulate(0)
    X["x"] = np.linspace(0, 1, len(y))
    y = y * np.exp(X["x"])
    total, glm = y * X["e"], GLM("quasi_poisson", features=["x"], exposure="e")
    fitted = GLM(**glm.get_params()).fit(X, total)
    by_column = BuhlmannStraub(NESTED, exposure="e", prior="m")
    with_column = X.assign(m=fitted.predict_rate(X))
    expected = by_column.fit(with_column, total).predict_rate(with_column)
    for prior in (glm, FrozenEstimator(fitted), make_pipeline(FunctionTransformer(), glm)):
        model = BuhlmannStraub(NESTED, exposure="e", prior=prior).fit(X, total)
        assert_allclose(model.predict_rate(X.drop(columns="e")), expected)
    assert not hasattr(glm, "coef_")
    outside = make_pipeline(
        FunctionTransformer(lambda X: X[["x"]]), PoissonRegressor(alpha=0, tol=1e-9)
    )
    model = BuhlmannStraub(NESTED, prior=outside).fit(X, y, X["e"])
    assert_allclose(model.predict(X), expected, rtol=1e-6)


@pytest.mark.parametrize("prior", [PoissonRegressor(), GLM("quasi_poisson", features=[])])
def test_a_prior_that_ignores_the_exposure_is_refused(prior):
    X, y = simulate(0)
    with pytest.raises(ValueError, match="in proportion to 'e'"):
        BuhlmannStraub(NESTED, exposure="e", prior=prior).fit(X, y)


def test_a_prior_that_reads_a_grouping_is_announced():
    X, y = simulate(0)
    with pytest.warns(DataWarning, match="the prior reads 'town' too"):
        BuhlmannStraub(["town"], prior=GLM("gamma", features=["town"])).fit(X, y)


def test_a_prior_that_would_drop_the_weights_is_refused():
    X, y = simulate(0)
    with pytest.raises(ValueError, match="takes no sample_weight"):
        BuhlmannStraub(NESTED, prior=KNeighborsRegressor()).fit(X, y, X["e"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": "town"}, "must be a list"),
        ({"groups": []}, "at least one column"),
        ({"groups": ["e", "id"]}, "set dispersion"),
        ({"groups": ["e"]}, "no two levels of 'e'"),
        ({"groups": NESTED}, "no two levels of 'town'"),
        ({"groups": ["town", "e"]}, "must nest"),
        ({"method": "iterate"}, "did you mean 'iterative'"),
        ({"power": 2}, "follows the prior"),
        ({"variance": 1}, "must be a dict"),
        ({"variance": {"region": 1}}, "choose from 'town'"),
        ({"variance": {"town": -1}}, "not negative"),
        ({"dispersion": np.nan}, "finite"),
        ({"prior": "id"}, "prior is 0 in 1 row"),
        ({"prior": np.ones(4)}, "must name a column"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        BuhlmannStraub(**{"groups": ["town"], **settings}).fit(
            TOWNS | {"id": range(4)}, [1, 3, 5, 7]
        )


def test_a_search_prefers_the_true_grouping_and_a_pickle_holds_no_rows():
    X, y = simulate(0, n_rows=20_000)
    grid, folds = {"groups": [["region"], NESTED]}, KFold(2)
    search = GridSearchCV(BuhlmannStraub(NESTED, exposure="e"), grid, cv=folds).fit(X, y * X["e"])
    assert search.best_params_ == {"groups": NESTED}
    stored = pickle.dumps(search.best_estimator_)
    assert len(stored) < len(X)
    assert_allclose(pickle.loads(stored).predict(X), search.predict(X))
