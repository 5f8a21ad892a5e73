import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from actml import GLM, BuhlmannStraub, GLMMCredibility
from actml._design.table import Table
from actml.estimators.credibility._glmm.groupings import Grouping
from actml.exceptions import DataWarning
from actml.metrics import gini_scorer
from tests.estimators.mixed_rows import FAMILIES, ROWS, fit, simulate

# Most of these models leave the makes out, and their rows then scatter more than the family's.
pytestmark = pytest.mark.filterwarnings("ignore:the rows' variance is")


def test_k_and_inferred_credibility_follow_their_definitions():
    model = fit("tweedie", power=1.67)
    mean = np.average(ROWS["tweedie"], weights=ROWS["w"])
    assert model.buhlmann_k_["town"] == pytest.approx(
        model.dispersion_ / (mean**0.33 * model.variance_["town"])
    )
    glm = GLM("tweedie", power=1.67, features=["town", "x"], categorical=["town"]).fit(
        ROWS, ROWS["tweedie"], ROWS["w"]
    )
    plain = glm.relativities().query("term == 'town'")
    table = model.inferred_credibility(ROWS, ROWS["tweedie"], ROWS["w"]).table
    assert_allclose(
        table["plain"],
        plain["relativity"] / np.average(plain["relativity"], weights=plain["weight"]),
        rtol=1e-5,
    )
    with pytest.raises(ValueError, match="that fit was given"):
        model.inferred_credibility(ROWS, ROWS["gamma"], ROWS["w"])


@pytest.mark.parametrize("family", ["tweedie", "poisson", "negative_binomial", "gamma"])
@pytest.mark.slow
def test_simulation_recovers_the_variance_and_the_intervals_cover(family):
    X = simulate(40_000, towns=800, make_sd=0, seed=1)
    model = fit(family, X, **({"power": "auto"} if family == "tweedie" else {}))
    assert abs(model.variance_["town"] - 0.25) < 2.5 * model.variance_std_error_["town"] < 0.04
    if family == "tweedie":
        assert model.power_interval_[0] < 1.5 < model.power_interval_[1]
    truth, table = (
        np.exp(X.groupby("town")["town_effect"].first().to_numpy()),
        model.credibility_table(),
    )
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() == pytest.approx(
        0.95, abs=0.025
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["laplace", "pql"])
def test_a_variance_of_zero_gives_the_plain_glm(family, method):
    if (family, method) == ("negative_binomial", "pql"):
        with pytest.raises(ValueError, match="method='laplace'"):
            fit(family, method=method)
        return
    X = pd.concat([ROWS[:100].assign(town=town) for town in range(5)], ignore_index=True)
    with pytest.warns(DataWarning, match="variance is 0 and each has Z = 0"):
        model = fit(family, X, method=method)
    assert (model.variance_["town"], model.buhlmann_k_["town"], model.converged_) == (
        0,
        np.inf,
        True,
    )
    assert not model.credibility_table()[["z", "effect"]].to_numpy().any()
    assert_allclose(
        model.predict(X),
        GLM(family, features=["x"]).fit(X, X[family], X["w"]).predict(X),
        atol=1e-5,
    )


@pytest.mark.parametrize(
    ("family", "method"),
    [("gamma", "laplace"), ("tweedie", "laplace"), ("tweedie", "pql"), ("normal", "laplace")],
)
def test_the_units_of_weight_and_money_change_no_credibility(family, method):
    first = fit(family, method=method)
    second = fit(
        family, ROWS.assign(w=100 * ROWS["w"], **{family: 1e4 * ROWS[family]}), method=method
    )
    assert second.variance_["town"] == pytest.approx(
        first.variance_["town"] * (1e8 if family == "normal" else 1), rel=1e-4
    )
    assert_allclose(second.credibility_table()["z"], first.credibility_table()["z"], rtol=1e-4)


def test_thin_empty_and_unseen_levels(frame):
    extra = ROWS[:21].assign(town=[100] + [101] * 20, poisson=[3.0] + [0.0] * 20)
    X = pd.concat([ROWS, extra], ignore_index=True).assign(claims=lambda X: X["poisson"] * X["w"])
    model = GLMMCredibility(["town"], family="poisson", exposure="w", formula="x")
    table = model.fit(frame(X.to_dict("list")), X["claims"]).credibility_table()
    assert_allclose(table["unshrunk"], table["actual"] / table["expected"], rtol=1e-9)
    assert table.loc[100, "rows"] == 1
    assert 1 < table.loc[100, "shrunk"] < table.loc[100, "unshrunk"]
    assert table.loc[101, "unshrunk"] == 0 < table.loc[101, "lower"] < table.loc[101, "upper"] < 1
    new = pickle.loads(pickle.dumps(model)).predict({"town": [999, 101], "x": [0, 0], "w": [2, 2]})
    assert_allclose(new, 2 * np.exp(model.intercept_) * np.array([1, table.loc[101, "shrunk"]]))
    assert "32 levels" in model.summary()


def test_a_factor_level_without_claims_and_an_aliased_column_leave_the_rest_alone():
    X = ROWS.assign(
        kind=np.where((ROWS["poisson"] == 0) & (ROWS.index < 200), "safe", "usual"), twin=ROWS["x"]
    )
    model = GLMMCredibility(["town"], family="poisson", features=["x", "kind", "twin"])
    with pytest.warns(DataWarning, match=r"no claims in 'kind\[safe\]'|'twin'"):
        model.fit(X, X["poisson"], X["w"])
    assert model.variance_ == pytest.approx(
        fit("poisson", X[X["kind"] == "usual"]).variance_, rel=1e-4
    )
    assert (model.converged_, model.aliased_) == (True, ["twin"])


@pytest.mark.parametrize("family", ["tweedie", "binomial"])
def test_balance_corrects_the_off_balance(family):
    free, balanced = fit(family), fit(family, balance=True)
    actual = ROWS["w"] @ ROWS[family]
    assert free.off_balance_ == pytest.approx(actual / (ROWS["w"] @ free.predict(ROWS)))
    assert free.off_balance_ != 1
    assert ROWS["w"] @ balanced.predict(ROWS) == pytest.approx(actual, rel=1e-12)


def test_cells_offsets_and_a_search():
    X = simulate(25_000).assign(
        x=lambda X: X["x"].round(), o=lambda X: 0.1 * X["w"], loss=lambda X: X["tweedie"] * X["w"]
    )
    model = GLMMCredibility(["town", "make"], features=["x"], exposure="w", offset="o")
    collapsed = model.fit(X, X["loss"]).predict(X)
    apart = X.assign(o=X["o"] + 1e-12 * np.random.default_rng(0).uniform(size=len(X)))
    assert_allclose(model.fit(apart, X["loss"]).predict(X), collapsed, rtol=1e-6)
    search = GridSearchCV(model, {"groups": [["make"], ["town"]]}, scoring=gini_scorer(), cv=2)
    assert search.fit(X[:3000], X["loss"][:3000]).best_params_ == {"groups": ["town"]}


@pytest.mark.parametrize("method", ["laplace", "pql"])
def test_a_search_cut_short_says_so(method):
    with pytest.warns(UserWarning, match="has not converged"):
        assert not fit("tweedie", method=method, max_iter=1).converged_


def test_a_negative_binomial_at_its_optimum_has_converged():
    for seed in (6, 15, 16, 18):
        random = np.random.default_rng(seed)
        town = random.integers(30, size=400)
        mean = 0.5 * np.exp(random.normal(0, 0.5, 30))[town] * random.gamma(2, 0.5, 400)
        model = GLMMCredibility(["town"], family="negative_binomial")
        assert model.fit({"town": town}, random.poisson(mean)).converged_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "town"}, r"such as \['town'\]"),
        ({"groups": ["twon"]}, "did you mean 'town'"),
        ({"groups": ["one"]}, "has one level"),
        ({"features": ["town"], "categorical": ["town"]}, "both a grouping and a factor"),
        ({"method": "pql", "power": "auto"}, "no likelihood"),
        ({"power": 2}, "between 1 and 2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        GLMMCredibility(**{"groups": ["town"], "features": ["x"]} | options).fit(
            ROWS.assign(one=1), ROWS["tweedie"]
        )


def test_one_large_claim_does_not_trap_pql_at_zero(lgpif):
    model = GLMMCredibility(
        ["PolicyNum"], power=1.75, method="pql", features=["LnCoverage", "lnDeduct"]
    )
    assert model.fit(lgpif, lgpif["y"]).variance_["PolicyNum"] > 1


@pytest.mark.parametrize("ratio", [1, 1e2, 1e4])
@pytest.mark.parametrize("method", ["laplace", "pql"])
def test_a_balanced_normal_has_its_closed_form_at_any_signal(method, ratio):
    random = np.random.default_rng(3)
    y = random.normal(0, ratio, (30, 1)) + random.normal(size=(30, 20))
    model = GLMMCredibility([0], family="normal", method=method).fit(
        np.repeat(np.arange(30), 20)[:, None], y.ravel()
    )
    within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=method == "pql")
    assert model.variance_["x0"] == pytest.approx(between - within / 20, rel=1e-3)
    assert model.variance_std_error_["x0"] == pytest.approx(
        between * (2 / (30 - (method == "pql"))) ** 0.5, rel=0.02
    )
    assert model.credibility_table(0).index.tolist() == list(range(30))


def test_degenerate_groupings_and_recoded_levels_are_flagged():
    with pytest.warns(DataWarning, match="too large for the approximation"):
        GLMMCredibility(["g"], family="binomial").fit({"g": [1, 1, 2, 2, 3, 3]}, [0, 0, 1, 1, 0, 0])
    with pytest.raises(ValueError, match="group the rows in the same way"):
        fit("poisson", ROWS.assign(twin=-ROWS["town"]), ["town", "twin"])
    with (
        pytest.warns(DataWarning, match="no level of 'town' was seen in training"),
        pytest.warns(DataWarning, match="'000' may be the level that training wrote as '0'"),
    ):
        fit("poisson").predict(ROWS.assign(town=ROWS["town"].map("{:03}".format)))


def test_the_normal_agrees_with_the_buhlmann_straub_estimator():
    data = ROWS, ROWS["normal"], ROWS["w"]
    mixed = GLMMCredibility(["town"], family="normal", method="pql", features=[]).fit(*data)
    classical = BuhlmannStraub(
        ["town"], variance=mixed.variance_, dispersion=mixed.dispersion_
    ).fit(*data)
    pd.testing.assert_series_equal(
        mixed.credibility_table()["z"], classical.credibility_table()["z"]
    )
    assert_allclose(mixed.predict(ROWS), classical.predict(ROWS), atol=1e-9)


@given(st.lists(st.tuples(*[st.text(":\\a\n", max_size=3)] * 2), min_size=1, max_size=8))
def test_combined_levels_stay_apart_whatever_their_text(pairs):
    grouping = Grouping(("a", "b"))
    found = grouping.read(Table(pd.DataFrame(pairs, columns=["a", "b"])))
    assert [grouping.split(found.labels[code]) for code in found.codes] == pairs
