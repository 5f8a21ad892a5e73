"""SeverityFitter against closed forms, scipy and simulated claims."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.model_selection import GridSearchCV

from actml import SeverityFitter
from actml.distributions import MixedExponential
from actml.exceptions import DataWarning

COVER = {"loss": "loss", "deductible": "deductible", "limit": "limit"}


def simulated(losses, seed=0):
    """Drop the losses under their deductibles, and cut off those over their limits."""
    random = np.random.default_rng(seed)
    deductible = random.choice(np.quantile(losses, [0.05, 0.2, 0.4]), len(losses))
    limit = random.choice([*np.quantile(losses, [0.8, 0.97]), np.inf], len(losses))
    seen = {
        "loss": np.minimum(losses, deductible + limit),
        "deductible": deductible,
        "limit": limit,
    }
    return pd.DataFrame(seen).query("loss > deductible")


LOSSES = stats.lognorm(1.4, scale=8000).rvs(500, random_state=0)


def test_a_pareto_has_its_closed_form(frame):
    claims = simulated(stats.pareto(1.7, scale=1000).rvs(800, random_state=0))
    n_exact = (claims["loss"] < claims["deductible"] + claims["limit"]).sum()
    alpha = n_exact / np.log(claims["loss"] / claims["deductible"]).sum()
    curve = (
        SeverityFitter("pareto", threshold=1000, **COVER).fit(frame(claims.to_dict("list"))).curve_
    )
    assert_allclose([curve.alpha, curve.alpha_variance], [alpha, alpha**2 / n_exact], rtol=1e-6)


def test_a_lognormal_and_a_gamma_have_their_known_information():
    model, logs = SeverityFitter(["lognormal", "gamma"]).fit(LOSSES), np.log(LOSSES)
    curve = model.curves_["lognormal"]
    assert_allclose([curve.mu, curve.sigma], [logs.mean(), logs.std()], rtol=1e-8)
    assert_allclose(curve.covariance, np.diag([1, 0.5]) * logs.var() / 500, rtol=1e-5, atol=1e-8)
    shape, _, scale = stats.gamma.fit(LOSSES, floc=0)
    information = [[special.polygamma(1, shape), 1 / scale], [1 / scale, shape / scale**2]]
    assert_allclose(model.curves_["gamma"].covariance, np.linalg.inv(information) / 500, rtol=1e-4)

    twin, row = stats.lognorm(curve.sigma, scale=np.exp(curve.mu)), model.ranking_.loc["lognormal"]
    log_likelihood, u = twin.logpdf(LOSSES).sum(), twin.cdf(np.sort(LOSSES))
    ad = -500 - np.mean((2 * np.arange(500) + 1) * np.log(u * (1 - u[::-1])))
    wanted = [4 - 2 * log_likelihood, 2 * np.log(500) - 2 * log_likelihood, ad]
    assert_allclose(row[["aic", "bic", "ad"]].astype(float), wanted, rtol=1e-8)
    assert_allclose(row["ks"], stats.kstest(LOSSES, twin.cdf).statistic)
    assert_allclose(model.score(LOSSES), log_likelihood / 500)


def test_censoring_agrees_with_scipy():
    claims = {"loss": LOSSES, "limit": np.full(500, 3e4)}
    curve = SeverityFitter("weibull", loss="loss", limit="limit").fit(claims).curve_
    censored = stats.CensoredData.right_censored(np.minimum(LOSSES, 3e4), LOSSES >= 3e4)
    shape, _, scale = stats.weibull_min.fit(censored, floc=0)
    assert_allclose([curve.shape, curve.scale], [shape, scale], rtol=1e-4)


TRUTHS = {
    "lomax": (stats.lomax(2.5, scale=9e3), {"alpha": 2.5, "scale": 9e3}),
    "generalized_pareto": (stats.genpareto(-0.2, scale=9e3), {"shape": -0.2, "scale": 9e3}),
    "lognormal": (stats.lognorm(1.4, scale=np.exp(9)), {"mu": 9, "sigma": 1.4}),
    "gamma": (stats.gamma(3, scale=9e3), {"shape": 3, "scale": 9e3}),
    "weibull": (stats.weibull_min(0.5, scale=9e3), {"shape": 0.5, "scale": 9e3}),
    "burr": (stats.burr12(2.5, 0.6, scale=9e3), {"alpha": 0.6, "gamma": 2.5, "scale": 9e3}),
}


@pytest.mark.parametrize("family", TRUTHS)
@pytest.mark.slow
def test_the_true_family_wins_and_its_parameters_are_recovered(family):
    source, truth = TRUTHS[family]
    model = SeverityFitter(**COVER).fit(simulated(source.rvs(6000, random_state=1)))
    assert model.ranking_.loc[family, "bic"] < model.ranking_["bic"].iloc[0] + 1e-4
    assert model.ranking_.loc[family, "ks"] < 0.02
    curve = model.curves_[family]
    error = np.array([getattr(curve, name) - value for name, value in truth.items()])
    assert error @ np.linalg.solve(curve.covariance, error) < stats.chi2(len(truth)).ppf(0.995)


def test_the_covariance_is_the_scatter_of_repeated_fits():
    source, fitter = TRUTHS["lognormal"][0], SeverityFitter("lognormal", **COVER)
    curves = [fitter.fit(simulated(source.rvs(500, random_state=j), j)).curve_ for j in range(150)]
    scatter = np.cov([[curve.mu, curve.sigma] for curve in curves], rowvar=False)
    assert_allclose(np.mean([curve.covariance for curve in curves], axis=0), scatter, rtol=0.3)


def test_a_mixture_finds_its_components():
    truth = MixedExponential([1e3, 1e4, 2e5], [0.6, 0.3, 0.1], threshold=500)
    losses = truth.rvs(5000, random_state=0)
    two, three = (
        SeverityFitter("mixed_exponential", threshold=500, n_components=n).fit(losses)
        for n in (2, 3)
    )
    error = np.hstack([three.curve_.means - truth.means, three.curve_.weights - truth.weights])
    assert (np.abs(error) < 3 * np.sqrt(np.diag(three.curve_.covariance))).all()
    assert three.ranking_["bic"].iloc[0] < two.ranking_["bic"].iloc[0] - 100


def test_curves_describe_the_claims_over_the_threshold_in_any_unit():
    large = LOSSES[LOSSES > 3000]
    euros, millions = (SeverityFitter(threshold=3000 * u).fit(large * u) for u in (1, 1e-6))
    assert set(euros.curves_) == set(millions.curves_)
    for name, curve in pickle.loads(pickle.dumps(euros)).curves_.items():
        assert curve.sf(3000) == 1
        assert_allclose(millions.curves_[name].sf(0.05), curve.sf(5e4), rtol=1e-5)


def test_the_criterion_decides_the_order():
    losses = stats.burr12(1.25, 1.6).rvs(400, random_state=3)
    orders = set()
    for criterion in ("aic", "bic", "ks", "ad"):
        model = SeverityFitter(["lomax", "lognormal", "burr"], criterion=criterion).fit(losses)
        assert model.ranking_[criterion].is_monotonic_increasing
        assert model.curve_ is model.curves_[model.ranking_.index[0]]
        orders.add(tuple(model.curves_))
    assert len(orders) > 1


def test_a_family_without_a_maximum_is_set_aside():
    short = stats.gamma(4).rvs(300, random_state=0)
    with pytest.warns(DataWarning, match="no maximum .* 'lomax'"):
        model = SeverityFitter(["lomax", "gamma"]).fit(short)
    assert model.ranking_["converged"].to_dict() == {"gamma": True, "lomax": False}
    assert list(model.curves_) == ["gamma"]
    with pytest.raises(ValueError, match="no maximum"):
        SeverityFitter("lomax").fit(short)


def test_losses_at_their_floor_or_below_a_gap_leave_the_distances_sound():
    large = np.append([5000] * 3, LOSSES[LOSSES > 5000])
    curve = (model := SeverityFitter("lomax", threshold=5000).fit(large)).curve_
    assert_allclose(model.ranking_["ks"], stats.kstest(large, curve.cdf).statistic)
    claims = {"loss": [900, *large], "deductible": [100] + [5000] * len(large)}
    model = SeverityFitter("lognormal", loss="loss", deductible="deductible").fit(claims)
    assert_allclose(
        model.ranking_["ks"], stats.kstest(large, model.curve_.above(5000).cdf).statistic
    )


def test_a_search_chooses_the_family_by_held_out_likelihood():
    search = GridSearchCV(SeverityFitter(), {"families": [["gamma"], ["lognormal"]]}, cv=3)
    assert search.fit(LOSSES).best_params_ == {"families": ["lognormal"]}


def test_the_secura_losses_give_hills_estimate_and_scipys_fit(public_file):
    losses = pd.read_csv(public_file("secura_re.csv"))["Loss"]
    curves = SeverityFitter(threshold=1.2e6).fit(losses).curves_
    assert_allclose(curves["pareto"].alpha, 1 / np.log(losses / 1.2e6).mean(), rtol=1e-7)
    shape = stats.genpareto.fit(losses / 1e6, floc=1.2)[0]
    assert_allclose(curves["generalized_pareto"].shape, shape, atol=1e-4)


@pytest.mark.parametrize("threshold", [2, 10])
def test_a_weibull_near_a_pareto_reaches_the_peak_of_its_profile(public_file, threshold):
    losses = pd.read_csv(public_file("danish_fire.csv"))["Total"].to_numpy()
    losses = losses[losses > threshold]
    logs = np.log(losses / threshold)

    def profile(shape):
        rate = 1 / np.expm1(shape * logs).mean()
        return np.sum(np.log(shape * rate / losses) + shape * logs - 1)

    peak = optimize.minimize_scalar(
        lambda shape: -profile(shape), bounds=(1e-3, 1), options={"xatol": 1e-8}
    )
    model = SeverityFitter(["weibull"], threshold=threshold).fit(losses)
    fitted = model.curve_.curve
    assert_allclose(fitted.shape, peak.x, rtol=1e-3)
    assert_allclose(model.ranking_["log_likelihood"], -peak.fun, atol=1e-6)
    curvature = (2 * profile(peak.x) - profile(peak.x + 1e-3) - profile(peak.x - 1e-3)) / 1e-6
    assert_allclose(fitted.covariance[0, 0], 1 / curvature, rtol=0.01)


def test_a_lognormal_near_a_pareto_is_found():
    z = stats.truncnorm(8, np.inf).ppf((np.arange(2000) + 0.5) / 2000)
    losses = np.exp(5 * (z - 8))
    model = SeverityFitter("lognormal", threshold=1).fit(losses)
    mu, sigma, logs = model.curve_.curve.mu, model.curve_.curve.sigma, np.log(losses)
    # The likelihood peaks where the logs' mean and variance are matched.
    twin = stats.truncnorm(-mu / sigma, np.inf, mu, sigma)
    assert_allclose(twin.stats(), [logs.mean(), logs.var()], rtol=1e-4)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_tail_longer_than_a_paretos_has_no_weibull_or_lognormal(family):
    losses = np.exp(stats.gamma(0.7).rvs(500, random_state=0))
    with pytest.raises(ValueError, match=r"no maximum .* near a Pareto"):
        SeverityFitter(family, threshold=1).fit(losses)


def test_a_loss_that_is_the_threshold_but_for_rounding_is_kept():
    curve = SeverityFitter("pareto", threshold=0.1 + 0.2).fit([0.3, 0.6, 1.2]).curve_
    assert_allclose(curve.alpha, 1 / np.log(2), rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "name the losses' with loss="),
        ({"loss": "loss", "threshold": 15}, "below the threshold of 15 in 1 row"),
        ({"loss": "loss", "deductible": "high"}, "the payment plus the deductible"),
        ({"loss": "zero"}, "the loss is 0 in 1 row"),
        ({"loss": "loss", "limit": "zero"}, "write inf for no limit"),
        ({"loss": "loss", "limit": "blank"}, "limit column 'blank' is missing"),
        ({"loss": "high"}, "1 distinct size"),
        ({"loss": "loss", "families": ["pareto"]}, "set threshold"),
        ({"loss": "loss", "families": ["weibul"]}, "did you mean 'weibull'"),
        ({"loss": "loss", "families": []}, "choose from"),
        ({"loss": "loss", "criterion": "r2"}, "criterion='r2' is not known"),
        ({"loss": "loss", "n_components": 0}, "n_components must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    claims = {"loss": [10, 20, 70], "high": [15] * 3, "zero": [0, 1, 2], "blank": [9, np.nan, 9]}
    with pytest.raises(ValueError, match=message):
        SeverityFitter(**arguments).fit(claims)


@pytest.mark.parametrize("curve", [stats.pareto(1.5, scale=25_000), stats.lognorm(1.5, scale=2e4)])
def test_a_forgotten_threshold_is_named(curve):
    losses = curve.isf(curve.sf(25_000) * np.random.default_rng(0).random(200))
    with pytest.warns(DataWarning, match="start abruptly at 25,.* set threshold"):
        SeverityFitter(["lognormal", "gamma"]).fit(losses)
    assert SeverityFitter(["pareto"], threshold=25_000).fit(losses).warnings_ == []


@pytest.mark.parametrize("curve", [stats.lognorm(0.2), stats.gamma(30), stats.weibull_min(3)])
def test_losses_that_are_seldom_small_have_no_hidden_threshold(curve):
    assert SeverityFitter(["lognormal", "weibull"]).fit(curve.rvs(200, 0)).warnings_ == []


def test_a_loss_at_the_threshold_leaves_anderson_darling_as_it_was():
    losses = np.sort(stats.pareto(1.5, scale=100).rvs(200, 0))
    fitter = SeverityFitter(["pareto", "generalized_pareto"], threshold=100, criterion="ad")
    before = fitter.fit(losses).ranking_["ad"]
    after = fitter.fit(np.append(100, losses[1:])).ranking_["ad"]
    assert_allclose(after, before, atol=0.05)
