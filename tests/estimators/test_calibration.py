"""Defaults on simulated books with a known truth. `benchmarks.calibration` does this at length."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from actml import GLM, GLMMCredibility, TweedieGLM
from actml.exceptions import DataWarning
from actml.metrics import mean_deviance
from benchmarks import calibration, simulated_books
from benchmarks.calibration import average

LIGHT, TWEEDIE, HEAVY = "gamma, shape 4", "exponential", "lognormal, sigma 1.5"
quiet = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")


def fit_towns(book, **options):
    model = GLMMCredibility(["town"], features=[], exposure="years", **options)
    return model.fit(book, book["loss"])


@quiet
@pytest.mark.parametrize("tail", [LIGHT, TWEEDIE, HEAVY])
@pytest.mark.slow
def test_the_default_variance_is_near_the_truth(tail):
    def variance(true):
        books = (simulated_books.towns(seed, tail, 60_000, 300, true) for seed in range(6))
        return np.mean([fit_towns(book).variance_["town"] for book in books])

    assert variance(0) < 0.03
    assert variance(0.09) == pytest.approx(0.09, rel=1 / 3)


@pytest.mark.parametrize(("n_towns", "variance"), [(50, 0.09), (1000, 0.5)])
def test_the_default_is_the_laplace_fit_on_a_true_tweedie(n_towns, variance):
    book = simulated_books.towns(0, TWEEDIE, 20_000, n_towns, variance)
    default, laplace = fit_towns(book), fit_towns(book, method="laplace")
    assert (default.method_, default.warnings_) == ("laplace", [])
    pd.testing.assert_frame_equal(default.credibility_table(), laplace.credibility_table())


@pytest.mark.filterwarnings("ignore:the levels of 'town' differ no more")
@pytest.mark.parametrize("n_towns", [100, 5000])
def test_on_a_long_tail_the_default_says_what_it_did_and_keeps_every_figure(n_towns):
    book = simulated_books.towns(1, HEAVY, 20_000, n_towns, 0)
    with pytest.warns(DataWarning, match="use the rows' own dispersion instead"):
        default = fit_towns(book, power="auto")
    with pytest.warns(DataWarning, match="the Laplace fit will mistake chance"):
        laplace = fit_towns(book, power="auto", method="laplace")
    assert default.method_ == "quasi"
    assert "quasi-likelihood" in default.summary()
    assert default.credibility_table()["shrunk"].between(0.7, 1.6).all()
    assert laplace.credibility_table()["shrunk"].max() > 2
    for name in ("log_likelihood_", "aic_", "power_", "power_interval_", "likelihood_dispersion_"):
        assert getattr(default, name) == getattr(laplace, name)
    asked = fit_towns(book, power="auto", method="quasi")
    assert_allclose(asked.predict(book), default.predict(book))


def test_one_row_a_level_keeps_the_likelihood_since_nothing_could_contradict_it():
    random = np.random.default_rng(0)
    rows, claims = {"town": np.arange(200)}, random.poisson(50 * random.lognormal(0, 0.5, 200))
    model = GLMMCredibility(["town"], family="poisson").fit(rows, claims)
    assert model.variance_["town"] == pytest.approx(0.25, rel=0.2)
    with pytest.raises(ValueError, match="cannot tell its variance from the dispersion"):
        model.set_params(method="quasi").fit(rows, claims)


@quiet
@pytest.mark.parametrize("variance", [0.01, 0.09, 2.0])
@pytest.mark.slow
def test_intervals_cover_with_ten_levels(variance):
    def covered(seed):
        random = np.random.default_rng(seed)
        effect, town = random.normal(0, variance**0.5, 10), np.arange(200) % 10
        model = GLMMCredibility(["town"], family="poisson")
        table = model.fit({"town": town}, random.poisson(np.exp(effect[town]))).credibility_table()
        return np.mean((table["lower"] < np.exp(effect)) & (np.exp(effect) < table["upper"]))

    assert 0.92 < np.mean([covered(seed) for seed in range(60)]) < 0.999


def test_a_levels_error_includes_the_fixed_parts_as_in_hendersons_equations():
    random = np.random.default_rng(0)
    town = np.arange(1600) % 400
    x = np.where(town < 4, 30.0, random.normal(size=400)[town])  # these towns settle the slope
    y = x + random.normal(0, 2, 400)[town] + random.normal(size=1600)
    model = GLMMCredibility(["town"], family="normal", method="pql").fit({"town": town, "x": x}, y)
    both, k = np.c_[np.ones(1600), x, np.eye(400)[town]], model.buhlmann_k_["town"]
    inverse = np.linalg.inv(both.T @ both + np.diag(np.r_[0, 0, np.full(400, k)]))
    expected = np.sqrt(model.dispersion_ * np.diag(inverse)[2:])
    assert_allclose(model.credibility_table()["std_error"], expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["laplace", "quasi"])
@pytest.mark.parametrize(("n_towns", "n_rows"), [(1000, 100_000), (10_000, 50_000)])
def test_a_balanced_model_prices_a_new_level_at_the_mean_of_the_levels(method, n_towns, n_rows):
    random = np.random.default_rng(0)
    risk, town = 0.2 * random.lognormal(0, 0.6, n_towns), np.arange(n_rows) % n_towns
    model = GLMMCredibility(["town"], family="poisson", method=method, balance=True)
    price = model.fit({"town": town}, random.poisson(risk[town])).predict({"town": [-1]})[0]
    assert price == pytest.approx(risk.mean(), rel=0.025)
    assert price == pytest.approx(np.exp(model.intercept_) * model.new_level_["town"])


@quiet
@pytest.mark.parametrize("tail", [LIGHT, HEAVY])
@pytest.mark.parametrize("power", ["auto", 1.5])
@pytest.mark.parametrize("shape", [(10_000, 10, 5), (5_000, 4, 30)], ids=["large", "thin"])
@pytest.mark.slow
def test_factor_tests_hold_their_level(tail, power, shape):
    size = dict(zip(("n_rows", "n_factors", "n_levels"), shape, strict=True))
    found = average(partial(calibration.factor_figures, tail=tail, power=power, **size), 12)
    assert found["factors"] <= 0.08
    assert power != "auto" or found["levels"] <= 0.08


@quiet
def test_a_real_factor_is_still_found():
    assert average(partial(calibration.finds_real_factor, tail=TWEEDIE), 4)["found"] == 1


def test_the_score_dispersion_follows_its_definition():
    book = simulated_books.towns(0, HEAVY, 3000, 5, 0.2)
    years, rate = book["years"].to_numpy(), (book["loss"] / book["years"]).to_numpy()
    model = TweedieGLM(1.6, formula="C(town)", exposure="years", std_errors="quasi")
    model.fit(book, book["loss"])
    X = np.eye(5)[book["town"]]
    theirs = sm.GLM(rate, X, sm.families.Tweedie(var_power=1.6), var_weights=years).fit(tol=1e-12)

    def score(mean):
        return years * (rate - mean) * mean**-0.6

    v = (rate > 0) * np.einsum("ij,jk,ik->i", X, theirs.normalized_cov_params, X)
    information = years * theirs.mu**0.4
    h, held_out = information * v, score(theirs.mu * np.exp(-v * score(theirs.mu)))
    expected = np.sum(held_out**2) / np.sum(information * (1 - h) * (1 + h) ** 2)
    assert model.dispersion_ == pytest.approx(expected, rel=1e-5)


def test_the_score_dispersion_is_the_compound_poissons_whatever_the_exposures():
    book = simulated_books.towns(0, "gamma, shape 4", 200_000, 1, 0)
    book.loc[0, ["years", "loss"]] = 1e-6, 4000
    model = TweedieGLM(features=[], exposure="years", std_errors="quasi").fit(book, book["loss"])
    true = 0.15 * 20 * 1000**2 / (0.15 * 4000) ** 1.5  # frequency times E claim^2, over V(mean)
    assert model.dispersion_ == pytest.approx(true, rel=0.02)
    assert model.pearson_dispersion_ > 10 * true


def test_drop_one_allows_for_overdispersed_counts_unless_told_not_to():
    random = np.random.default_rng(0)
    X, y = {"x": random.normal(size=2000)}, 4 * random.poisson(1, 2000)
    trusting = GLM(std_errors="model").fit(X, y).drop_one(X, y)
    with pytest.warns(DataWarning, match="so these tests use theirs"):
        default = GLM().fit(X, y).drop_one(X, y)
    assert_allclose(trusting["statistic"] / default["statistic"], 4, rtol=0.1)


@quiet
def test_belgian_postcodes_cost_nothing_out_of_sample(public_file):
    book = pd.read_csv(public_file("belgian_motor.csv.gz"))
    train, test = book[book["id"] % 5 > 0], book[book["id"] % 5 == 0]
    options = {"features": ["coverage", "ageph", "bm", "power", "agec", "fuel"], "exposure": "expo"}
    prices = [
        model.fit(train, train["amount"]).predict(test)
        for model in (TweedieGLM(**options), GLMMCredibility(["postcode"], **options))
    ]
    plain, mixed = (
        mean_deviance(test["amount"], p, power=1.5, exposure=test["expo"]) for p in prices
    )
    assert mixed < 1.001 * plain


def test_a_true_tweedie_with_thin_fixed_levels_keeps_its_likelihood():
    for seed in range(3):
        book = simulated_books.towns(seed, TWEEDIE, 20_000, 199, 0.09)
        book["make"] = pd.Categorical(np.arange(len(book)) % 100)
        model = GLMMCredibility(["town"], features=["make"], exposure="years")
        assert model.fit(book, book["loss"]).method_ == "laplace"


def test_counts_collapsed_into_weights_give_the_answer_of_the_rows_in_full():
    random = np.random.default_rng(0)
    book = pd.DataFrame({"town": np.arange(20_000) % 40, "young": random.random(20_000) < 0.3})
    book["n"] = random.poisson(
        0.2 * random.lognormal(0, 0.3, 40)[book["town"]] * (1 + book["young"])
    )
    cells = book.value_counts().reset_index()
    whole, short = (book, book["n"]), (cells, cells["n"], cells["count"])
    mixed, glm = (
        GLMMCredibility(["town"], family="poisson", features=["young"]),
        GLM(features=["young"]),
    )
    assert mixed.fit(*short).variance_ == pytest.approx(dict(mixed.fit(*whole).variance_), rel=1e-4)
    assert_allclose(*(glm.fit(*rows).drop_one(*rows)["statistic"] for rows in (short, whole)))


@quiet
def test_policies_with_one_row_each_get_no_credibility_for_a_large_claim():
    book = simulated_books.towns(0, HEAVY, 6000, 5800, 0)
    assert fit_towns(book).credibility_table()["shrunk"].max() < 3


@pytest.mark.filterwarnings("ignore:the levels of 'town' differ no more")
def test_a_claim_that_makes_most_of_the_variance_is_pointed_out():
    book = simulated_books.towns(0, TWEEDIE, 20_000, 50, 0.2)
    book.loc[0, "loss"] = book["loss"].sum() / 3
    with pytest.warns(DataWarning, match="one row makes .* consider capping"):
        fit_towns(book)


@pytest.mark.parametrize("method", ["auto", "quasi"])
def test_counts_without_noise_keep_their_differences(method):
    town = np.arange(40) % 4
    model = GLMMCredibility(["town"], family="poisson", method=method).fit(
        {"town": town}, 1 + 5 * town
    )
    assert 0.8 < model.variance_["town"] < 1.7
    with pytest.warns(DataWarning, match="variance is 0"):
        GLMMCredibility(["town"], family="poisson").fit({"town": town}, np.ones(40))
