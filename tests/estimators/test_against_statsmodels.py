"""Every family and link beside statsmodels and scipy, on simulated rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

from actml import GLM, TweedieGLM
from actml.distributions import Tweedie

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")

families, links = sm.families, sm.families.links
FAMILIES = {
    "normal": families.Gaussian,
    "poisson": families.Poisson,
    "quasi_poisson": families.Poisson,
    "binomial": families.Binomial,
    "gamma": families.Gamma,
    "inverse_gaussian": families.InverseGaussian,
    "tweedie": lambda link: families.Tweedie(link, var_power=1.5),
}
LINKS = {
    "identity": links.Identity,
    "log": links.Log,
    "sqrt": links.Sqrt,
    "inverse": links.InversePower,
    "inverse_squared": links.InverseSquared,
    "logit": links.Logit,
    "probit": links.Probit,
    "cloglog": links.CLogLog,
}
CASES = [
    *(("normal", link) for link in ("identity", "log", "inverse")),
    *(("poisson", link) for link in ("log", "identity", "sqrt")),
    ("quasi_poisson", "log"),
    *(("binomial", link) for link in ("logit", "probit", "cloglog", "log", "identity")),
    *(("gamma", link) for link in ("log", "inverse", "identity")),
    *(("inverse_gaussian", link) for link in ("log", "inverse_squared")),
    *(("tweedie", link) for link in ("log", "sqrt")),
]
BASES = {"zone": "a", "fuel": "diesel"}


@pytest.fixture(scope="module")
def rows():
    random, n = np.random.default_rng(3), 600
    X = pd.DataFrame(
        {
            "zone": random.choice(list("abc"), n),
            "fuel": random.choice(["diesel", "petrol"], n),
            "x": random.uniform(0, 1, n),
            "w": random.integers(1, 6, n).astype(float),
            "shift": random.uniform(-0.01, 0.01, n),
            "owner": random.integers(0, 80, n),
        }
    )
    mean, w = np.exp(0.5 + 0.4 * X["x"] + 0.3 * (X["zone"] == "b")), X["w"]
    counts = random.poisson(mean * w) / w
    return X.assign(
        normal=random.normal(mean, 0.5 / np.sqrt(w)),
        poisson=counts,
        quasi_poisson=counts,
        negative_binomial=random.negative_binomial(1.5 * w, 1.5 / (1.5 + mean)) / w,
        binomial=random.binomial(w.astype(int), mean / 6) / w,
        gamma=random.gamma(2 * w, mean / (2 * w)),
        inverse_gaussian=random.wald(mean, 5 * w),
        tweedie=Tweedie(mean, 1.5, 3 / w).rvs(random_state=random),
    )


def oracle(rows, family, link="log", formula="zone + x", **options):
    model = smf.glm(
        f"{family} ~ {formula}",
        rows,
        family=FAMILIES[family](LINKS[link]()),
        var_weights=rows["w"],
        offset=rows["shift"],
    )
    scale = "X2" if family == "quasi_poisson" else None
    return model.fit(tol=1e-13, tol_criterion="params", maxiter=500, scale=scale, **options)


def ours(rows, family, link="log", formula="zone + x", **options):
    model = GLM(family, link=link, formula=formula, offset="shift", base_levels=BASES, **options)
    return model.fit(rows, rows[family], sample_weight=rows["w"])


@pytest.mark.parametrize(("family", "link"), CASES)
def test_estimates_errors_and_residuals(rows, family, link):
    model = ours(rows, family, link)
    expected = oracle(rows, family, link, use_t=family not in ("poisson", "binomial"))
    table = model.coef_table(confidence=0.9)
    assert_allclose(table["estimate"], expected.params, rtol=1e-8)
    assert_allclose(table["std_error"], expected.bse, rtol=1e-8)
    assert_allclose(table["p_value"], expected.pvalues, rtol=1e-5)
    assert_allclose(table[["lower", "upper"]], expected.conf_int(0.1), rtol=1e-7)
    assert_allclose(model.predict(rows), expected.mu, rtol=1e-8)
    assert model.deviance_ == pytest.approx(expected.deviance, rel=1e-9)
    assert model.null_deviance_ == pytest.approx(oracle(rows, family, link, "1").deviance, rel=1e-9)
    for kind in ("deviance", "pearson", "response"):
        residuals = model.residuals(rows, rows[family], rows["w"], kind=kind)
        assert_allclose(residuals, getattr(expected, f"resid_{kind}"), atol=1e-7)


def distribution(family, mean, w, dispersion, theta=None):
    """The distribution of w y for the counts, and of y for the others."""
    return {
        "normal": lambda: stats.norm(mean, np.sqrt(dispersion / w)),
        "poisson": lambda: stats.poisson(w * mean),
        "negative_binomial": lambda: stats.nbinom(w * theta, theta / (theta + mean)),
        "binomial": lambda: stats.binom(w, mean),
        "gamma": lambda: stats.gamma(w / dispersion, scale=mean * dispersion / w),
        "inverse_gaussian": lambda: stats.invgauss(mean * dispersion / w, scale=w / dispersion),
        "tweedie": lambda: Tweedie(mean, 1.5, dispersion / w),
    }[family]()


@pytest.mark.parametrize("family", ["normal", "gamma", "inverse_gaussian", "tweedie"])
def test_likelihood_is_the_maximum_over_the_dispersion(rows, family):
    model, w = ours(rows, family), rows["w"].to_numpy()
    mean = model.predict(rows)
    best = optimize.minimize_scalar(
        lambda phi: -distribution(family, mean, w, phi).logpdf(rows[family]).sum(),
        bounds=(0.01, 10),
        options={"xatol": 1e-10},
    )
    assert model.likelihood_dispersion_ == pytest.approx(best.x, rel=1e-6)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-8)
    assert model.aic_ == pytest.approx(2 * best.fun + 2 * 5)


@pytest.mark.parametrize(
    ("family", "extra"), [("poisson", 0), ("binomial", 0), ("negative_binomial", 1)]
)
def test_likelihood_of_counts(rows, family, extra):
    model, w = ours(rows, family), rows["w"].to_numpy()
    counts = distribution(family, model.predict(rows), w, 1, model.theta_)
    expected = counts.logpmf((rows[family] * w).round()).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-8)
    assert model.aic_ == pytest.approx(-2 * expected + 2 * (4 + extra))


@pytest.mark.parametrize(
    "family",
    ["normal", "gamma", "tweedie", "poisson", "negative_binomial", "binomial", "inverse_gaussian"],
)
def test_with_exposure_the_distribution_is_that_of_the_totals(rows, family):
    w, is_count = rows["w"].to_numpy(), family in ("poisson", "negative_binomial", "binomial")
    totals = (rows[family] * w).round() if is_count else rows[family] * w
    model = GLM(family, features=["zone", "x"], exposure="w").fit(rows, totals)
    dispersion, mean = model.likelihood_dispersion_, model.predict(rows)
    if is_count:
        expected = distribution(family, mean / w, w, 1, model.theta_)
    else:  # scaling by w multiplies the dispersion by w**(2 - power)
        expected = distribution(family, mean, w ** (model.power_ - 1), dispersion)
    density = expected.logpmf if is_count else expected.logpdf
    assert model.log_likelihood_ == pytest.approx(density(totals).sum(), abs=1e-7)
    assert_allclose(model.predict_cdf(rows, totals), expected.cdf(totals), atol=1e-10)
    assert_allclose(model.predict_quantile(rows, 0.9), expected.ppf(0.9), rtol=1e-8)
    by_weight = GLM(family, features=["zone", "x"]).fit(rows, rows[family], w)
    quantiles = by_weight.predict_quantile(rows, [0.5, 0.9], sample_weight=w)
    assert_allclose(quantiles[:, 1] * w, expected.ppf(0.9), rtol=1e-6)
    assert_allclose(by_weight.predict_cdf(rows, rows[family], w), expected.cdf(totals), atol=1e-7)


def test_theta_is_the_joint_maximum(rows):
    counts = (rows["negative_binomial"] * rows["w"]).round()
    X = rows.assign(counts=counts, log_w=np.log(rows["w"]))
    expected = smf.negativebinomial("counts ~ zone + x", X, offset=X["log_w"])
    expected = expected.fit(
        method="newton", start_params=[0.5, 0.3, 0, 0.4, 0.2], tol=1e-12, disp=False
    )
    model = GLM("negative_binomial", features=["zone", "x"], offset="log_w", base_levels=BASES)
    model.fit(X, counts)
    assert_allclose([model.intercept_, *model.coef_, 1 / model.theta_], expected.params, rtol=1e-7)
    assert model.aic_ == pytest.approx(expected.aic)


@pytest.mark.parametrize("family", ["poisson", "gamma", "tweedie"])
@pytest.mark.parametrize("formula", ["zone + x", "zone * x"])
def test_sandwich_and_clustered_errors(rows, family, formula):
    fitted = oracle(rows, family, formula=formula)
    bread = fitted.normalized_cov_params.to_numpy()
    scores = fitted.model.score_obs(fitted.params, scale=1)
    sandwich = ours(rows, family, formula=formula, std_errors="sandwich")
    assert_allclose(sandwich.covariance_, bread @ scores.T @ scores @ bread, rtol=1e-7)

    totals = pd.DataFrame(scores).groupby(rows["owner"]).sum().to_numpy()
    expected = bread @ totals.T @ totals @ bread * len(totals) / (len(totals) - 1)
    clustered = ours(rows, family, formula=formula, cluster="owner")
    assert_allclose(clustered.covariance_, expected, rtol=1e-7)
    table = clustered.coef_table()
    assert_allclose(table["p_value"], 2 * stats.t.sf(table["statistic"].abs(), len(totals) - 1))


def test_sandwich_is_statsmodels_hc0(rows):
    expected = oracle(rows, "poisson", cov_type="HC0").bse
    assert_allclose(
        ours(rows, "poisson", std_errors="sandwich").coef_table()["std_error"], expected
    )


@pytest.mark.parametrize("family", ["poisson", "tweedie"])
def test_drop_one_matches_separate_fits_and_respects_interactions(rows, family):
    model = ours(rows, family, formula="zone * fuel + x")
    table = model.drop_one(rows, rows[family], rows["w"])
    full = oracle(rows, family, formula="zone * fuel + x")
    assert list(table.index) == ["x", "zone:fuel"]
    for term, rest, df in (("x", "zone * fuel", 1), ("zone:fuel", "zone + fuel + x", 2)):
        deviance = oracle(rows, family, formula=rest).deviance
        scaled = (deviance - full.deviance) / full.scale
        expected = (scaled, stats.chi2.sf(scaled, df))
        if family == "tweedie":
            expected = (scaled / df, stats.f.sf(scaled / df, df, full.df_resid))
        assert_allclose(table.loc[term], (df, deviance, *expected), rtol=1e-6)


@pytest.mark.parametrize(
    "formula",
    [
        "zone * fuel",
        "zone:fuel",
        "zone + zone:fuel",
        "zone:x",
        "zone * fuel * x",
        "x * w + np.log(w) + I(x**2)",
        "C(w) + I(x > 0.5)",
        "C(np.minimum(w, 3)) + I(zone == 'b') * x",
        "bs(x, df=5)",
        "bs(x, df=4) * fuel",
        "cr(x, df=3, constraints='center') + center(w)",
    ],
)
def test_formulas_span_the_same_model_as_patsy(rows, formula):
    model, expected = (
        ours(rows, "tweedie", formula=formula),
        oracle(rows, "tweedie", formula=formula),
    )
    assert len(model.coef_) == expected.df_model
    assert_allclose(model.predict(rows), expected.mu, rtol=1e-7)
    assert_allclose(model.predict(rows[:7]), expected.mu[:7], rtol=1e-7)


@pytest.mark.parametrize("power", [0, 1, 1.2, 2, 2.5, 3])
def test_any_valid_tweedie_power(rows, power):
    family = families.Tweedie(links.Log(), var_power=power)
    expected = smf.glm("gamma ~ x", rows, family=family).fit(tol=1e-13, tol_criterion="params")
    table = TweedieGLM(power, features=["x"]).fit(rows, rows["gamma"]).coef_table()
    assert_allclose(table["estimate"], expected.params, rtol=1e-8)
    assert_allclose(table["std_error"], expected.bse, rtol=1e-8)
