"""The pass over rows against plain dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from actml import GLM, GLMMCredibility, TweedieGLM
from actml._design.design import NO_COLUMN, Design, FactorCodes
from actml._solver import families, linalg, shard
from actml._solver.kernels import weighted_exp
from actml._solver.links import LINKS
from actml._solver.matrix import ModelMatrix
from actml._solver.shard import find_cells
from actml.datasets import simulate_portfolio
from actml.distributions import Tweedie
from actml.estimators.credibility._glmm import tangent


@settings(max_examples=25)
@given(
    n_rows=st.sampled_from([1, 50, 5000, 70_000]),
    n_numeric=st.sampled_from([0, 1, 3, 4, 9, 17]),
    sizes=st.lists(st.integers(1, 30), max_size=5),
    n_sparse=st.sampled_from([0, 4]),
    seed=st.integers(0, 99),
)
def test_sums_equal_those_of_the_dense_matrix(n_rows, n_numeric, sizes, n_sparse, seed):
    random = np.random.default_rng(seed)
    width = 1 + n_numeric + sum(size - 1 for size in sizes) + n_sparse
    free = list(1 + random.permutation(width - 1))
    design, dense = Design(n_rows, [""] * width), np.zeros((n_rows, width))
    dense[:, [free.pop() for _ in range(n_sparse)]] = random.poisson(0.3, (n_rows, n_sparse))
    design.sparse = sparse.csr_array(dense) if n_sparse else None
    dense[:, 0] = 1
    for column in (free.pop() for _ in range(n_numeric)):
        dense[:, column] = design.numeric[column] = random.normal(3, 1, n_rows)
    for size in sizes:
        columns = random.permutation([NO_COLUMN, *(free.pop() for _ in range(size - 1))])
        codes = random.integers(size, size=n_rows).astype(np.int32)
        design.factors.append(FactorCodes(codes, columns))
        rows = np.flatnonzero(columns[codes] != NO_COLUMN)
        dense[rows, columns[codes][rows]] = 1

    coef, curvature = random.normal(size=width), random.normal(size=n_rows) + 10 * (seed % 2)
    assert_allclose(design.dot(coef), dense @ coef, atol=1e-10)
    matrix = ModelMatrix(design, design.centre())
    centred = dense - design.centre()
    sums = matrix.derivatives(coef, lambda rows, eta: (eta.sum(), eta, curvature[rows]))
    assert_allclose(sums.objective, (centred @ coef).sum(), atol=1e-7)
    assert_allclose(sums.gradient, centred.T @ (centred @ coef), atol=1e-7)
    assert_allclose(sums.hessian, centred.T * curvature @ centred, atol=1e-7)
    assert_allclose(matrix.transpose_dot(coef, lambda _, eta: eta), sums.gradient, atol=1e-7)
    assert_allclose(matrix.to_sparse().toarray(), centred, atol=1e-12)
    groups = random.integers(3, size=n_rows)
    by_group = np.eye(3)[groups].T * curvature @ centred
    assert_allclose(matrix.sums_by(groups, 3, curvature), by_group, atol=1e-7)


@pytest.mark.parametrize(
    ("family", "link"),
    [
        (family, link)
        for family in (
            *map(families.tweedie_family, (0, 1, 1.3, 2, 3)),
            families.BinomialFamily(),
            families.NegativeBinomialFamily(2.0),
        )
        for link in family.links
    ],
)
def test_row_derivatives_are_those_of_half_the_deviance(family, link):
    y, weight, link, h = np.array([0.7]), np.array([2.0]), LINKS[link], 1e-4
    eta = link(np.array([0.4]))
    low, mid, high = (family.unit_deviance(y, link.mean(eta + step))[0] for step in (-h, 0, h))
    below, here, above = (
        shard.row_terms(y, weight, eta + step, family, link, True) for step in (-h, 0, h)
    )
    assert above[0] - below[0] == pytest.approx(high - low, rel=1e-7)
    assert here[1][0] == pytest.approx((high - low) / (2 * h), rel=1e-6)
    assert here[2][0] == pytest.approx((high - 2 * mid + low) / h**2, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "tweedie", "std_errors": "sandwich"},
        {"family": "tweedie", "cluster": "year"},
        {"family": "negative_binomial"},
    ],
)
def test_cells_give_the_results_of_the_rows(monkeypatch, options):
    X = simulate_portfolio(30_000).assign(shift=lambda X: 0.1 * (X["year"] - 2023))
    model = GLM(
        features=["area", "vehicle", "bonus_level"], exposure="exposure", offset="shift", **options
    )
    found = []

    def results(finder):
        monkeypatch.setattr(shard, "find_cells", finder)
        model.fit(X, X["claims"] ** 2)
        return [
            *model.coef_,
            *np.diag(model.covariance_),
            model.deviance_,
            model.null_deviance_,
            model.pearson_dispersion_,
            model.aic_,
        ]

    collapsed = results(lambda *args: found.append(find_cells(*args)) or found[-1])
    assert found[0].max() + 1 == len(X.drop_duplicates(["area", "vehicle", "bonus_level", "shift"]))
    assert_allclose(collapsed, results(lambda *args: None), rtol=1e-8)


@given(st.integers(0, 10_000), st.sampled_from([1.0, 1.05, 1.5, 1.95]))
def test_wild_losses_converge_to_a_zero_score(seed, power):
    random = np.random.default_rng(seed)
    X = random.standard_t(2, (200, 3))
    y = Tweedie(np.exp(np.clip(X[:, 0], -4, 4)), 1.5, 2).rvs(random_state=random)
    y *= 1 + random.pareto(0.6, 200)
    weight = random.lognormal(0, 2, 200)
    model = TweedieGLM(power).fit(X, y, weight)
    mean, ones = model.predict(X), np.c_[np.ones(200), X]
    factor = weight * mean ** (1 - power)
    assert np.all(np.abs(factor * (y - mean) @ ones) < 1e-8 * (factor * (y + mean) @ np.abs(ones)))


def test_a_level_with_a_tiny_share_of_the_weight_is_fitted_exactly():
    X = {"f": ["big", "big", "high", "high", "low", "low"]}
    y, weight = [1, 3, 1e4, 3e4, 1e-5, 3e-5], [1, 1, 1e-11, 1e-11, 1e-11, 1e-11]
    for model in (GLM(), TweedieGLM(), GLM("gamma")):
        assert_allclose(model.fit(X, y, weight).predict(X)[::2], [2, 2e4, 2e-5], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:not estimable")
def test_a_factor_nested_in_a_large_one_is_found_aliased():
    random = np.random.default_rng(0)
    town = random.integers(0, 600, 100_000)
    X = {"town": town, "county": town // 25, "altitude": random.normal(500, 90, 600)[town]}
    model = GLM(categorical=["town", "county"]).fit(
        X, random.poisson(1, 100_000), random.uniform(size=100_000)
    )
    assert len(model.aliased_) == 24
    assert not any(label.startswith("town") for label in model.aliased_)


def test_the_vectorised_exponential_is_the_c_librarys():
    x = np.r_[np.linspace(-708, 709, 200_001), np.linspace(-1, 1, 10_001)]
    assert_allclose(weighted_exp(np.ones(len(x)), 1.0, x), np.exp(x), rtol=5e-16)
    edges = np.array([-np.inf, -1e30, -750, 710, 1e30, np.inf, np.nan])
    assert_allclose(weighted_exp(np.ones(7), 1.0, edges), [0, 0, 0, np.inf, np.inf, np.inf, np.nan])


@pytest.mark.parametrize("family", ["tweedie", "poisson", "gamma", "normal"])
@pytest.mark.filterwarnings("ignore:the rows' variance is")
def test_the_tangent_gives_the_errors_that_passes_do(monkeypatch, family):
    X, random = simulate_portfolio(3000), np.random.default_rng(0)
    X["town"] = random.integers(40, size=3000)
    y = np.exp(random.normal(0, 0.7, 40))[X["town"]] * X["true_mean"] / 100
    y = random.gamma(2, y) if family in ("gamma", "normal") else random.poisson(y)
    model = GLMMCredibility(
        ["town", "area"], family=family, method="laplace", features=["vehicle", "log_value"]
    )

    def errors():
        return [*model.fit(X, y).coef_table()["std_error"], *model.variance_std_error_.values()]

    quick = errors()
    monkeypatch.setattr(tangent, "_MOST_SUMS", 0)
    assert quick != errors()
    assert_allclose(quick, errors(), rtol=1e-4)


@pytest.mark.parametrize("at", [1, 30])
def test_a_large_factors_root_is_the_dense_one(at):
    random = np.random.default_rng(at)
    others = random.normal(size=(3000, 30))
    x = np.c_[others[:, :at], np.eye(250)[random.integers(250, size=3000)], others[:, at:]]
    matrix, right = x.T @ x, random.normal(size=280)
    cholesky, inverse = linalg.factorise(matrix), np.linalg.inv(matrix)
    assert len(cholesky.lower) < 35
    assert_allclose(cholesky.solve(right), inverse @ right, atol=1e-13)
    assert_allclose(cholesky.inverse(), inverse, atol=1e-14)
    assert_allclose(cholesky.whitener().T @ cholesky.whitener(), inverse, atol=1e-14)
    assert cholesky.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_sparse_rows_give_the_dense_fit_by_either_route(monkeypatch):
    random = np.random.default_rng(0)
    X = sparse.random_array((400, 6), density=0.4, rng=random, format="csr")
    y = random.poisson(np.exp(X @ np.linspace(-1, 1, 6)))
    # The same matrix, with each entry stored as two halves.
    split = sparse.csr_array((X.data.repeat(2) / 2, X.indices.repeat(2), 2 * X.indptr))
    expected = GLM(ridge=0.01).fit(X.toarray(), y).coef_table()["estimate"]
    for limit in (1024, 0):
        monkeypatch.setattr("actml._solver.matrix._DENSE_SUMS_WIDTH", limit)
        assert_allclose(GLM(ridge=0.01).fit(split, y).coef_table()["estimate"], expected)
    assert split.nnz == 2 * X.nnz
