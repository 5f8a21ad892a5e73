import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.model_selection import GridSearchCV
from statsmodels.tools.numdiff import approx_hess

from actml import GLM, BuhlmannStraub, GLMMCredibility
from actml._design.table import Table
from actml._solver.mixed.experience import infer_credibility
from actml._solver.mixed.levels import Levels, System
from actml.distributions import Tweedie
from actml.estimators.credibility._glmm_groups import Grouping
from actml.exceptions import DataWarning
from actml.metrics import gini_scorer
from tests.estimators import r_figures

FAMILIES = ["tweedie", "poisson", "negative_binomial", "gamma", "binomial", "normal"]


def simulate(n=1500, towns=30, seed=0, town_sd=0.5, make_sd=0.3):
    random = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "town": random.integers(towns, size=n),
            "make": random.integers(8, size=n),
            "x": random.normal(size=n),
            "w": random.integers(1, 4, n).astype(float),
        }
    )
    X["town_effect"] = random.normal(0, town_sd, towns)[X["town"]]
    eta = 0.3 * X["x"] + X["town_effect"] + random.normal(0, make_sd, 8)[X["make"]]
    mean, w = np.exp(eta), X["w"]
    return X.assign(
        tweedie=Tweedie(mean, 1.5, 2 / w).rvs(random_state=random),
        poisson=random.poisson(mean * w) / w,
        negative_binomial=random.negative_binomial(2 * w, 2 / (2 + mean)) / w,
        gamma=random.gamma(2 * w, mean / (2 * w)),
        binomial=random.binomial(w.astype(int), special.expit(eta)) / w,
        normal=random.normal(eta, 1 / np.sqrt(w)),
    )


ROWS = simulate()


def fit(family, X=ROWS, groups=("town",), **options):
    return GLMMCredibility(groups, family=family, features=["x"], **options).fit(
        X, X[family], X["w"]
    )


@pytest.mark.parametrize(
    "name",
    [
        "LGPIF_POISSON_MIXED",
        "LGPIF_POISSON_CROSSED",
        "LGPIF_TWEEDIE_MIXED",
        "WORKERS_COMP_TWEEDIE_MIXED",
    ],
)
def test_glmmtmb(name, lgpif, public_file):
    expected = getattr(r_figures, name)
    data = (lgpif, lgpif["y" if "power" in expected else "Freq"])
    if name.startswith("WORKERS"):
        X = pd.read_csv(public_file("workers_comp.csv")).query("PR > 0")
        data = (X, 100 * X["LOSS"] / X["PR"], X["PR"] / 1e6)
    options = {"power": "auto"} if "power" in expected else {"family": "poisson"}
    model = GLMMCredibility(
        list(expected["variance"]), features=list(expected["coefficients"])[1:], **options
    ).fit(*data)
    estimates, errors = np.array(list(expected["coefficients"].values())).T
    assert_allclose(model.coef_table()["estimate"], estimates, atol=1e-4, rtol=0)
    assert_allclose(model.coef_table()["std_error"], errors, rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-5)
    assert model.variance_ == pytest.approx(expected["variance"], rel=1e-4)
    assert (model.power_, model.dispersion_) == pytest.approx(
        (expected.get("power", 1), expected.get("dispersion", 1)), rel=1e-5
    )
    for grouping, modes in expected["first_modes"].items():
        assert model.credibility_table(grouping)["effect"].head(3).rename(
            str
        ).to_dict() == pytest.approx(modes, abs=1e-4)


def test_lme4_on_hachemeister(public_file):
    X = pd.read_csv(public_file("hachemeister.csv"))
    model = GLMMCredibility(["state"], family="normal", method="pql", features=[]).fit(
        X, X["ratio"], X["weight"]
    )
    found = [model.intercept_, model.variance_["state"], model.dispersion_]
    assert_allclose(found, [1688.755953545, 64859.73439631, 139053561.34584856], rtol=1e-5)
    premiums = [2053.121798231, 1528.494153888, 1790.034112935, 1467.3172288, 1604.812473869]
    assert_allclose(model.predict({"state": [1, 2, 3, 4, 5]}), premiums, rtol=1e-6)


@pytest.mark.parametrize("method", ["laplace", "pql"])
def test_the_normal_family_is_buhlmann_straub(method):
    model = GLMMCredibility(["town"], family="normal", method=method, features=[]).fit(
        ROWS, ROWS["normal"], ROWS["w"]
    )
    table, k = model.credibility_table(), model.dispersion_ / model.variance_["town"]
    z, means = table["weight"] / (table["weight"] + k), table["actual"] / table["weight"]
    assert model.buhlmann_k_["town"] == pytest.approx(k)
    assert_allclose(table["z"], z)
    assert model.intercept_ == pytest.approx(np.average(means, weights=z), abs=1e-6)
    assert_allclose(table["unshrunk"], means - model.intercept_)
    assert_allclose(table["shrunk"], z * table["unshrunk"])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", ["laplace", "pql"])
def test_nested_normal_groupings_match_statsmodels(method):
    X = ROWS.assign(w=1.0, make=ROWS["make"] % 3)
    model = fit("normal", X, ["town/make"], method=method)
    expected = smf.mixedlm(
        "normal ~ x", X, groups="town", re_formula="1", vc_formula={"make": "0 + C(make)"}
    )
    expected = expected.fit(reml=method == "pql", gtol=1e-8)
    assert_allclose(
        list(model.variance_.values()), [expected.cov_re.iloc[0, 0], *expected.vcomp], rtol=1e-3
    )
    assert list(model.variance_) == ["town", "town:make"]
    assert model.log_likelihood_ == pytest.approx(expected.llf, abs=1e-6)
    assert_allclose(model.predict(X), expected.fittedvalues, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES[:5])
def test_crossed_groupings_maximise_a_dense_laplace_approximation(family):
    X = simulate(300, towns=10, seed=2)
    model, y, w = fit(family, X, ["town", "make"]), X[family].to_numpy(), X["w"].to_numpy()
    Z = np.c_[np.eye(10)[X["town"]], np.eye(8)[X["make"]]]

    def log_likelihood(v):
        def density(eta):
            mean = np.exp(eta)
            if family == "tweedie":
                return Tweedie(mean, 1.5, v[4] / w).logpdf(y)
            if family == "gamma":
                return stats.gamma.logpdf(y, w / v[4], scale=mean * v[4] / w)
            if family == "negative_binomial":
                return stats.nbinom.logpmf((w * y).round(), w * v[4], v[4] / (v[4] + mean))
            if family == "binomial":
                return stats.binom.logpmf((w * y).round(), w, special.expit(eta))
            return stats.poisson.logpmf((w * y).round(), w * mean)

        variances, u, h = np.repeat(v[2:4], [10, 8]), modes.copy(), 3e-3
        for _ in range(4):
            low, mid, high = (
                density(v[0] + v[1] * X["x"].to_numpy() + Z @ u + s) for s in (-h, 0, h)
            )
            hessian = Z.T * ((2 * mid - low - high) / h**2) @ Z + np.diag(1 / variances)
            u += np.linalg.solve(hessian, Z.T @ (high - low) / (2 * h) - u / variances)
        return (
            mid.sum()
            - np.sum(u**2 / variances + np.log(variances)) / 2
            - np.linalg.slogdet(hessian)[1] / 2
        )

    modes = np.concatenate([model.credibility_table(g)["effect"] for g in ("town", "make")])
    own = [] if family in ("poisson", "binomial") else [model.theta_ or model.dispersion_]
    best = np.array([model.intercept_, *model.coef_, *model.variance_.values(), *own])
    assert model.log_likelihood_ == pytest.approx(log_likelihood(best), abs=1e-4)
    steps = 2e-3 * np.r_[1, 1, best[2:]]
    covariance = np.linalg.inv(-approx_hess(best, log_likelihood, steps))
    gradient = [
        (log_likelihood(best + s) - log_likelihood(best - s)) / (2 * s.sum())
        for s in np.diag(steps)
    ]
    assert gradient @ covariance @ gradient < 1e-6
    errors = [*model.coef_table()["std_error"], *model.variance_std_error_.values()]
    assert_allclose(errors, np.sqrt(np.diag(covariance))[:4], rtol=5e-3)


@settings(max_examples=25)
@given(st.lists(st.integers(2, 12), min_size=1, max_size=4), st.booleans(), st.integers(0, 99))
def test_the_sparse_algebra_is_the_dense(sizes, nested, seed):
    random = np.random.default_rng(seed)
    codes = [random.integers(size, size=25) for size in sizes]
    codes = [
        np.unique(codes[0] % size if nested else own, return_inverse=True)[1]
        for own, size in zip(codes, sizes, strict=True)
    ]
    levels = Levels(codes, [own.max() + 1 for own in codes])
    curvature, spreads = random.uniform(size=25), random.uniform(size=len(sizes))
    system = System(levels, levels.curvatures(curvature), spreads)
    scaled = np.hstack([np.eye(own.max() + 1)[own] for own in codes]) * system.spread
    inverse = np.linalg.inv(np.eye(levels.count) + scaled.T * curvature @ scaled)
    assert system.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    assert_allclose(system.solve(np.eye(levels.count)), inverse, atol=1e-12)
    assert_allclose(system.inverse_diagonal(), np.diag(inverse))
    assert_allclose(
        system.row_shares(),
        [(scaled @ inverse)[np.arange(25), own] for own in levels.of_row],
        atol=1e-12,
    )


def test_pql_is_the_papers_loop_of_weighted_reml_fits():
    X = simulate(400, towns=12)
    model, y, w = (
        fit("tweedie", X, power=1.67, method="pql"),
        X["tweedie"].to_numpy(),
        X["w"].to_numpy(),
    )
    fixed, Z, eta = np.c_[np.ones(400), X["x"]], np.eye(12)[X["town"]], np.zeros(400)

    def linear_fit(ratio):
        both = np.c_[fixed, Z]
        hessian = both.T * weight @ both + np.diag(np.r_[0, 0, np.full(12, 1 / ratio)])
        coef = np.linalg.solve(hessian, both.T @ (weight * working))
        squares = weight @ (working - both @ coef) ** 2 + coef[2:] @ coef[2:] / ratio
        return (
            398 * np.log(squares) + np.linalg.slogdet(hessian)[1] + 12 * np.log(ratio),
            squares / 398,
            both @ coef,
            hessian,
        )

    for _ in range(25):
        weight, working = w * np.exp(0.33 * eta), eta + y / np.exp(eta) - 1
        ratio = optimize.minimize_scalar(
            lambda r: linear_fit(r)[0], bounds=(1e-3, 5), options={"xatol": 1e-9}
        ).x
        _, dispersion, eta, hessian = linear_fit(ratio)
    assert_allclose(
        [model.dispersion_, model.variance_["town"]], [dispersion, ratio * dispersion], rtol=1e-4
    )
    assert_allclose(model.predict(X), np.exp(eta), rtol=1e-4)
    assert_allclose(
        model.coef_table()["std_error"],
        np.sqrt(dispersion * np.diag(np.linalg.inv(hessian)))[:2],
        rtol=1e-4,
    )


def test_klinkers_table_4():
    weight = np.array(
        [
            484185185,
            16832999,
            359748011,
            103293336,
            27864645,
            324592379,
            60941612,
            55682170,
            108633028,
            39019053,
            15101361,
            664914612.0,
        ]
    )
    plain = [
        0.3346,
        0.2585,
        0.3056,
        -0.1181,
        0.4388,
        0.2196,
        0.4695,
        0.4268,
        0.2978,
        -0.1779,
        -0.0423,
        0,
    ]
    mixed = [
        0.1241,
        0.0304,
        0.0951,
        -0.2898,
        0.1674,
        0.0115,
        0.2229,
        0.1836,
        0.0814,
        -0.2876,
        -0.1349,
        -0.2040,
    ]
    printed = [
        0.9877,
        0.6545,
        0.9845,
        0.8994,
        0.7129,
        1.0506,
        0.8426,
        0.8328,
        0.9190,
        0.7742,
        0.5542,
        0.9777,
    ]
    plain, mixed, inferred, k = infer_credibility(weight, np.exp(plain), np.exp(mixed))
    assert_allclose([plain[0], mixed[0]], [1.1417, 1.1399], atol=5e-5)
    assert np.all(
        np.abs(inferred - printed) < 5e-5 + 1e-4 / np.abs(plain - 1)
    )  # its inputs have four places
    assert k == pytest.approx(10.8e6, abs=0.05e6)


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
    with pytest.warns(DataWarning, match="no level of 'town' was seen in training"):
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
