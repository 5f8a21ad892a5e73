"""Smooth and shrunk terms beside a mixed model's groupings."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import actml
from actml import GLM, GLMMCredibility
from tests.estimators.smooth_rows import simulate

X = simulate()
COUNTS = {"family": "poisson", "exposure": "years"}


def fit(formula, y="claims", rows=X, groups=("town",), **options):
    options = COUNTS | options if y == "claims" else options
    return GLMMCredibility(list(groups), formula=formula, **options).fit(rows, rows[y])


def test_normal_fit_is_dense_reml_at_its_dispersion():
    rows = simulate(250, 20).assign(score=lambda x: x["score"] + 2 * np.log(x["rate"]))
    model = fit("shrunk(make) + age", "score", rows, family="normal", method="quasi")
    fixed, y = np.c_[np.ones(len(rows)), rows["age"]], rows["score"].to_numpy()
    town, make = (pd.get_dummies(rows[name]).to_numpy(float) for name in ("town", "make"))

    def solve(logs):
        a, b = np.exp(logs)
        V = model.dispersion_ * np.eye(len(y)) + a * town @ town.T + b * make @ make.T
        inverse = np.linalg.inv(V)
        gram = fixed.T @ inverse @ fixed
        P = inverse - inverse @ fixed @ np.linalg.solve(gram, fixed.T @ inverse)
        value = np.linalg.slogdet(V)[1] + np.linalg.slogdet(gram)[1] + y @ P @ y
        return value, y - model.dispersion_ * P @ y, b * np.trace(make.T @ P @ make)

    best = optimize.minimize(lambda logs: solve(logs)[0], [0, -2], tol=1e-3).x
    assert model.variance_["town"] == pytest.approx(np.exp(best[0]), rel=0.005)
    assert_allclose(model.predict(rows), solve(best)[1], atol=0.01)
    assert model.edf_["shrunk(make)"] == pytest.approx(solve(best)[2], abs=0.06)


@pytest.mark.filterwarnings("ignore:the rows' variance is")
def test_laplace_integrates_a_shrunk_factor_out():
    rows = X.assign(region=X["town"] // 3)
    rows["claims"] = np.random.default_rng(0).poisson(X["rate"] * 1.5 ** np.sin(2 * rows["region"]))
    shrunk = fit(
        "shrunk(region)",
        rows=(rows := rows.astype({"region": str})),
        exposure=None,
        method="laplace",
    )
    grouped = fit("1", rows=rows, groups=["town", "region"], exposure=None, method="laplace")
    assert shrunk.variance_["town"] == pytest.approx(grouped.variance_["town"], rel=0.03)


def test_shrunk_factor_is_a_second_grouping():
    shrunk = fit("shrunk(make)", "loss", exposure="years", method="quasi")
    grouped = fit("1", "loss", groups=["town", "make"], exposure="years", method="quasi")
    assert_allclose(shrunk.predict(X), grouped.predict(X), rtol=0.01)
    assert shrunk.variance_["town"] == pytest.approx(grouped.variance_["town"], rel=0.005)
    errors = (m.credibility_table("town")["std_error"] for m in (shrunk, grouped))
    assert_allclose(*errors, rtol=0.02)


def test_straight_smooth_is_the_linear_fit():
    rows = X.assign(claims=np.round(X["years"] * np.exp(0.1 * X["power"] + X["surface"])))
    rows = pd.concat([rows[:300].assign(power=k, claims=rows["claims"] * 2**k) for k in range(4)])
    rows = rows.reset_index(drop=True)
    smooth, line = (fit(x, rows=rows, method="laplace") for x in ("s(power)", "power"))
    assert smooth.edf_.tolist() == pytest.approx(line.edf_.tolist(), abs=0.01)
    assert_allclose(smooth.predict(rows), line.predict(rows), rtol=1e-4)
    assert smooth.aic_ == pytest.approx(line.aic_, abs=0.02)


@pytest.mark.filterwarnings("ignore:the levels of")
@pytest.mark.parametrize(("town_sd", "surface"), [(0.4, 0.0), (0.0, 0.6), (0.3, 0.6)])
def test_surface_and_grouping_keep_their_own_signal(town_sd, surface):
    rows = simulate(15_000, 250, town_sd=town_sd, surface=surface, rate=1.0)
    model = fit("te(long, lat) + s(age) + make + power", rows=rows, method="quasi")
    assert model.converged_
    assert model.variance_["town"] == pytest.approx(town_sd**2, rel=0.25, abs=0.003)
    edf = model.edf_["te(long, lat)"]
    assert edf > 12 if surface else edf < 7


@pytest.mark.parametrize(
    ("y", "options"),
    [
        ("claims", {"method": "laplace"}),
        ("claims", {"method": "pql"}),
        ("claims", {"family": "negative_binomial"}),
        ("loss", {"power": "auto", "exposure": "years"}),
    ],
)
@pytest.mark.filterwarnings("ignore:given the levels")
def test_monotone_terms_keep_their_order(y, options):
    terms = "s(age, monotone='decreasing') + shrunk(power, monotone='increasing')"
    model = fit(terms, y, X[:3000], **options)
    assert model.converged_
    assert (model.coef_table()["std_error"] > 0).all()
    ages = model.predict_rate(X.iloc[[0] * 200].assign(age=np.linspace(10, 90, 200)))
    powers = model.predict_rate(X.iloc[[0] * 12].assign(power=range(1, 13)))
    assert np.diff(np.log(ages)).max() < 1e-9
    assert ages[0] > 1.5 * ages[-1]
    assert np.diff(np.log(powers)).min() > -1e-9
    assert powers[-1] > 1.1 * powers[0]


def test_order_against_the_rows_gives_a_flat_curve():
    rows = X[X["age"] < 35]
    held, free = (fit(f"s(age, k=4{x})", rows=rows) for x in (", monotone='increasing'", ""))
    assert_allclose(held.coef_, 0, atol=1e-12)
    assert (free.coef_ < -0.1).all()


def test_unit_of_money_changes_nothing():
    options = {"exposure": "years", "power": "auto"}
    one, other = (fit("s(age)", "loss", X.assign(loss=X["loss"] * k), **options) for k in (1, 1e4))
    assert_allclose(one.predict(X) * 1e4, other.predict(X), rtol=2e-3)
    assert one.power_ == pytest.approx(other.power_, abs=1e-5)


def test_large_claims_are_not_taken_for_signal():
    random = np.random.default_rng(0)
    rows = X.assign(loss=random.binomial(1, 0.2, len(X)) * random.lognormal(0, 1.5, len(X)))
    with pytest.warns(UserWarning, match="own dispersion|variance is 0"):
        model = fit("s(age) + shrunk(make)", "loss", rows)
    assert model.method_ == "quasi"
    assert model.edf_.sum() < 6
    assert np.log(model.predict(rows)).std() < 0.15


def test_shrunk_intervals_leave_out_the_mean_of_the_table():
    mixed = fit("shrunk(make)", rows=(rows := simulate(town_sd=0.1, surface=0)))
    plain = GLM(formula="shrunk(make)", std_errors="model", **COUNTS).fit(rows, rows["claims"])
    errors = (model.coef_table()["std_error"][1:] for model in (mixed, plain))
    assert_allclose(*errors, rtol=0.05)


def test_dask_and_a_file_give_the_same_model(tmp_path):
    model = fit("s(age, k=5) + shrunk(make)", rows=(rows := X[:2000].sort_values("make")))
    with dask.config.set(scheduler="synchronous"):
        lazy = fit(model.formula, rows=dd.from_pandas(rows.reset_index(drop=True), 2))
    assert_allclose(lazy.predict(rows), model.predict(rows), rtol=1e-6)
    actml.save(model, tmp_path / "model.json")
    loaded = actml.load(tmp_path / "model.json")
    assert loaded.edf_.equals(model.edf_)
    assert_allclose(loaded.predict(rows), model.predict(rows), rtol=1e-12)


def test_grouping_may_be_in_a_shrunk_pair_but_not_shrunk_alone():
    assert fit("shrunk(make, sex)", groups=["make"], method="quasi").variance_["make"] > 0.01
    with pytest.raises(ValueError, match="both a grouping and a factor"):
        fit("shrunk(town)")


def test_drop_one_is_the_wald_test_for_the_normal():
    model = fit("s(age) + shrunk(make) + power", "score", X[:1500], family="normal", method="quasi")
    with pytest.warns(UserWarning, match=r"no test for the penalised 's\(age\)'"):
        table = model.drop_one(X[:1500], X["score"][:1500])
    wald = model.coef_table().loc["power", "statistic"] ** 2
    assert table["statistic"].to_dict() == {"power": pytest.approx(wald, rel=1e-5)}


def test_inferred_credibility_leaves_the_surface_its_effect():
    model = fit("te(long, lat, k=4)")
    table, own = model.inferred_credibility(X, X["claims"]).table, model.credibility_table()
    ratios = table["plain"] / (own["actual"] / own["expected"])
    assert_allclose(ratios, ratios.mean(), rtol=1e-4)
