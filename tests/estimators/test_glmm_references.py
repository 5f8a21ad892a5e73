"""Mixed models against R, statsmodels, the paper and dense algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

from actml import GLMMCredibility
from actml.distributions import Tweedie
from actml.estimators.credibility._glmm.experience import infer_credibility
from actml.estimators.credibility._glmm.levels import LevelStructure, System
from actml.exceptions import DataWarning
from tests.estimators import r_figures
from tests.estimators.mixed_rows import FAMILIES, ROWS, fit, simulate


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
    features = list(expected["coefficients"])[1:]
    model = GLMMCredibility(list(expected["variance"]), method="laplace", features=features)
    with pytest.warns(DataWarning, match="the Laplace fit will mistake chance"):
        model.set_params(**options).fit(*data)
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
    levels = LevelStructure(codes, [own.max() + 1 for own in codes])
    curvature, spreads = random.uniform(size=25), random.uniform(size=len(sizes))
    system = System(levels, levels.curvatures(curvature), spreads)
    scaled = np.hstack([np.eye(own.max() + 1)[own] for own in codes]) * system.level_sds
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
