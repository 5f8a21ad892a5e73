import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    VotingClassifier,
)
from sklearn.linear_model import GammaRegressor, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from statsmodels.tools.numdiff import approx_hess

from actml import GLM, FrequencySeverity, Tobit
from actml.exceptions import DataWarning
from actml.metrics import gini_scorer, probability_integral

FORMS = {
    "uniform": lambda q, e: e * q,
    "constant_hazard": lambda q, e: 1 - (1 - q) ** e,
    "balducci": lambda q, e: e * q / (1 - (1 - e) * q),
}
GAMMA = sm.families.Gamma(sm.families.links.Log())
EXACT = {"tol": 1e-12, "tol_criterion": "params"}


def fit(X, **options):
    options = {"features": ["area", "log_value"], "exposure": "exposure"} | options
    return FrequencySeverity(**options).fit(X, X["loss"])


def test_counts_times_mean_claims_match_statsmodels(portfolio, frame):
    X, claimed = portfolio, portfolio[portfolio["claims"] > 0]
    counts = smf.glm(
        "claims ~ area + bonus_level", X, family=sm.families.Poisson(), exposure=X["exposure"]
    ).fit(**EXACT)
    sizes = smf.glm(
        "I(loss / claims) ~ area + log_value", claimed, family=GAMMA, var_weights=claimed["claims"]
    ).fit(**EXACT)
    model = FrequencySeverity(
        count="claims",
        exposure="exposure",
        features=["area", "log_value"],
        frequency_features=["area", "bonus_level"],
    )
    model.fit(frame({name: X[name].tolist() for name in X}), X["loss"])
    new = X.drop(columns=["claims", "loss"])
    assert_allclose(model.predict(new), counts.mu * sizes.predict(X), rtol=1e-8)
    assert_allclose(model.predict_frequency(new), counts.mu, rtol=1e-8)
    assert_allclose(model.predict_severity(new), sizes.predict(X), rtol=1e-8)
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict_rate(new) * X["exposure"], model.predict(new)
    )

    table = model.relativities()
    contrast = np.array([0, -1, 1, 0])  # urban over suburban
    effect = contrast @ (counts.params.to_numpy() + sizes.params.to_numpy())
    variance = (
        contrast @ (counts.cov_params().to_numpy() + sizes.cov_params().to_numpy()) @ contrast
    )
    expected = np.exp(effect + np.array([0, -1, 1]) * stats.norm.ppf(0.975) * variance**0.5)
    assert_allclose(
        table.loc["area[urban]", ["relativity", "lower", "upper"]].astype(float),
        expected,
        rtol=1e-7,
    )
    assert table.loc["log_value", "frequency"] == table.loc["bonus_level", "severity"] == 1


def test_the_count_is_no_feature_by_default_and_cannot_be_made_one(portfolio):
    X = portfolio[["area", "claims", "exposure"]]
    model = FrequencySeverity(count="claims", exposure="exposure").fit(X, portfolio["loss"])
    assert_allclose(model.predict(X.assign(claims=9)), model.predict(X))
    for options in (
        {"severity_features": ["claims"]},
        {"severity": GLM("gamma", formula="np.sqrt(claims)")},
        {"severity": GammaRegressor(), "features": ["claims"]},
    ):
        with pytest.raises(ValueError, match="reads 'claims', which is not known"):
            fit(portfolio, count="claims", **options)


@pytest.mark.parametrize("rates", [None, (0.9, 0.2)])
@pytest.mark.parametrize("form", FORMS)
def test_part_year_forms_and_over_sampling_maximise_their_likelihood(portfolio, form, rates):
    X, (kept, kept_without) = portfolio[:4000], rates or (1, 1)
    matrix, claimed = np.c_[np.ones(4000), X["bonus_level"]], X["loss"] > 0

    def chance(coef):
        return FORMS[form](special.expit(matrix @ coef), X["exposure"].to_numpy())

    def minus_log_likelihood(coef):
        sampled = kept * chance(coef) / (kept * chance(coef) + kept_without * (1 - chance(coef)))
        return -stats.bernoulli.logpmf(claimed, sampled).sum()

    best = optimize.minimize(minus_log_likelihood, [-2, 0], method="Nelder-Mead", tol=1e-10)
    model = fit(X, features=["bonus_level"], part_year=form, sampling_rates=rates)
    assert_allclose(model.predict_frequency(X), chance(best.x), rtol=1e-6)
    assert model.frequency_.log_likelihood_ == pytest.approx(-best.fun, abs=1e-7)
    assert np.sum(model.frequency_.residuals(X, claimed) ** 2) == pytest.approx(2 * best.fun)


@pytest.mark.parametrize("classifier", [None, LogisticRegression(C=1e9)])
def test_an_over_sampled_fit_prices_the_whole_portfolio(portfolio, classifier):
    sample = portfolio[(portfolio["loss"] > 0) | (portfolio.index % 5 == 0)]
    options = {"features": ["log_value"], "frequency": classifier}
    corrected = fit(sample, sampling_rates=(1, 0.2), **options).predict_frequency(portfolio)
    assert corrected.sum() == pytest.approx((portfolio["loss"] > 0).sum(), rel=0.02)


def test_the_unit_of_exposure_changes_no_price(portfolio):
    days = portfolio.assign(exposure=365 * portfolio["exposure"])
    assert_allclose(fit(days).predict(days), fit(portfolio).predict(portfolio), rtol=1e-8)


def test_scikit_learns_glms_as_halves_give_the_same_model(portfolio):
    def half(regressor):
        columns = make_column_transformer(
            (OneHotEncoder(drop="first"), ["area"]), remainder="passthrough"
        )
        return make_pipeline(columns, regressor(alpha=0, solver="newton-cholesky", tol=1e-12))

    model = fit(
        portfolio, count="claims", frequency=half(PoissonRegressor), severity=half(GammaRegressor)
    )
    assert_allclose(
        model.predict(portfolio), fit(portfolio, count="claims").predict(portfolio), rtol=1e-7
    )


def test_nested_parameters_are_tuned_for_default_halves_and_for_boosting(portfolio):
    X, y = portfolio[:6000], portfolio["loss"][:6000]
    boosting = HistGradientBoostingClassifier(max_iter=5, random_state=0)
    model = FrequencySeverity(
        boosting, features=["area", "year"], categorical=["year"], exposure="exposure"
    )
    grid = {"frequency__max_depth": [1, 3], "severity__ridge": [0, 9]}
    search = GridSearchCV(model, grid, scoring=gini_scorer(), cv=2).fit(X, y)
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert search.best_estimator_.frequency_.is_categorical_.all()
    assert "year[2022]" in search.best_estimator_.severity_.relativities().index
    assert model.severity is None


def test_a_half_without_weights_is_flagged_or_refused(portfolio):
    X = portfolio[:3000]
    with pytest.warns(DataWarning, match="takes no sample_weight"):
        fit(X, count="claims", features=["log_value"], severity=KNeighborsRegressor(50))
    with pytest.raises(ValueError, match="choose a classifier that does"):
        fit(X, features=["log_value"], frequency=KNeighborsClassifier())


def test_claims_closed_at_nil_do_not_inflate_the_price(portfolio):
    X = portfolio.assign(
        claims=portfolio["claims"] + ((portfolio.index % 20 == 0) & (portfolio["loss"] == 0))
    )
    with pytest.warns(DataWarning, match="with no loss"):
        assert fit(X, count="claims").predict(X).sum() == pytest.approx(X["loss"].sum(), rel=0.01)


@pytest.mark.parametrize("counts", ["poisson", "negative_binomial", "two-part"])
def test_the_distribution_is_that_of_the_simulated_losses(counts):
    random, n = np.random.default_rng(1), 40_000
    X = pd.DataFrame(
        {"x": random.normal(size=n), "exposure": random.choice([0, 0.5, 1], n, p=[0.01, 0.49, 0.5])}
    )
    rate, years = np.exp(-0.5 + 0.4 * X["x"]), X["exposure"]
    X["claims"] = {
        "poisson": lambda: random.poisson(rate * years),
        "negative_binomial": lambda: random.poisson(random.gamma(0.7 * years, rate / 0.7)),
        "two-part": lambda: random.binomial(1, FORMS["balducci"](rate / (1 + rate), years)),
    }[counts]()
    X["loss"] = random.gamma(2.5 * X["claims"], np.exp(5 - 0.3 * X["x"]))
    options = {} if counts == "two-part" else {"count": "claims", "frequency": GLM(counts)}
    model = fit(X, features=["x"], **options)
    assert model.claim_shape_ == pytest.approx(2.5, rel=0.04)
    assert stats.kstest(probability_integral(model, X, X["loss"]), "uniform").pvalue > 0.05
    some = X[:300]
    quantiles = model.predict_quantile(some, [0.01, 0.97])
    assert (quantiles[:, 0] == 0).all()
    assert_allclose(
        model.predict_cdf(some, quantiles[:, 1]), np.where(some["exposure"] > 0, 0.97, 1), atol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": "bonus_level"}, "'bonus_level' is 0 in .* with a loss"),
        ({"count": "claims", "sampling_rates": (1, 0.1)}, "without count"),
        ({"sampling_rates": 10}, r"such as \(1, 0.1\)"),
        ({"part_year": "uniform", "exposure": "year"}, "probability above 1"),
        ({"part_year": "uniform", "frequency": LogisticRegression()}, "needs a GLM"),
        ({"frequency": GLM("poisson")}, "must be binomial"),
        ({"count": "claims", "frequency": LogisticRegression()}, "is a classifier"),
        ({"count": "claims", "frequency": GLM(exposure="exposure")}, "its own exposure"),
        ({"features": None}, "reads 'loss'"),
    ],
)
def test_bad_input(portfolio, options, message):
    with pytest.raises(ValueError, match=message):
        fit(portfolio, **options)


def test_boosted_halves_have_no_relativities(portfolio):
    model = fit(portfolio[:3000], severity=HistGradientBoostingRegressor(loss="gamma", max_iter=2))
    with pytest.raises(ValueError, match="a GLM for both halves"):
        model.relativities()


def test_tobit_with_a_limit_for_each_row_is_the_maximum_of_its_likelihood():
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "x": random.normal(50, 5, 800),
            "f": random.choice(["a", "b"], 800, p=[0.7, 0.3]),
            "d": random.choice([0, 200.0], 800),
        }
    )
    matrix = np.c_[np.ones(800), X["x"] - 50, X["f"] == "b"]
    y = np.maximum(matrix @ [100, 40, -150] + 300 * random.normal(size=800), X["d"])

    def log_likelihood(v):
        latent = stats.norm(matrix @ v[:3], v[3])
        return np.where(y == X["d"], latent.logcdf(y), latent.logpdf(y)).sum()

    best = optimize.minimize(
        lambda v: -log_likelihood(v),
        [100, 40, -150, 300],
        method="Nelder-Mead",
        tol=1e-9,
        options={"maxiter": 5000},
    )
    model = Tobit("d").fit(X, y)
    assert_allclose(
        [model.intercept_ + 50 * model.coef_[0], *model.coef_, model.sigma_], best.x, rtol=1e-6
    )
    assert model.log_likelihood_ == pytest.approx(-best.fun)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(best.x, log_likelihood))))
    assert_allclose(model.coef_table()["std_error"][1:], errors[1:3], rtol=1e-4)
    latent = stats.norm(model.predict_latent(X)[0], model.sigma_)
    above = latent.expect(lambda v: v - X["d"][0], lb=X["d"][0])
    assert model.predict(X)[0] == pytest.approx(X["d"][0] + above)


def test_tobit_names_what_it_cannot_fit():
    X, y = {"f": list("aaaabb")}, [0, 3, 5, 9, 0, 0]
    with pytest.warns(DataWarning, match=r"no finite estimate: 'f\[b\]'"):
        assert Tobit().fit(X, y).predict(X)[-1] < 1e-6
    with pytest.raises(ValueError, match="below its limit in 3 rows"):
        Tobit(1).fit(X, y)
    with pytest.raises(ValueError, match="every y is at its limit"):
        Tobit().fit(X, [0] * 6)


def test_the_unit_of_exposure_changes_no_price_of_another_librarys_classifier(portfolio):
    options = {
        "features": ["log_value"],
        "frequency": VotingClassifier([("a", LogisticRegression())], voting="soft"),
    }
    miles = portfolio.assign(exposure=20_000 * portfolio["exposure"])
    assert_allclose(
        fit(miles, **options).predict(miles),
        fit(portfolio, **options).predict(portfolio),
        rtol=1e-6,
    )


def test_tobit_sees_censoring_in_single_precision():
    random = np.random.default_rng(0)
    X = {"x": random.normal(size=500)}
    y = np.maximum(X["x"] + random.normal(size=500), 0.1)
    assert_allclose(
        Tobit(0.1).fit(X, y.astype("float32")).coef_, Tobit(0.1).fit(X, y).coef_, rtol=1e-5
    )
    with pytest.warns(DataWarning, match="no y is at its limit"):
        Tobit(0).fit(X, y)
