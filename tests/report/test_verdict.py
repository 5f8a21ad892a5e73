"""What the holdout report concludes, on simulated books whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor

from actml import GLM, FrequencySeverity, GLMMCredibility, holdout_report, metrics
from benchmarks.calibration_verdicts import EQUALS, TRUE_MODELS, share_named

N = 20_000
RANDOM = np.random.default_rng(0)
X = pd.DataFrame({"x": RANDOM.normal(size=N), "years": RANDOM.uniform(0.1, 1, N)})
RATE = 0.3 * np.exp(0.5 * X["x"])
MEAN = RATE * X["years"]
X["premium"] = MEAN * RANDOM.lognormal(0, 0.3, N)
Y = RANDOM.poisson(MEAN)


def report_on(models, **options):
    return holdout_report(models, X, Y, exposure="years", **options)


@pytest.mark.parametrize(
    ("case", "tail"),
    [
        ("Model and premium", "Gamma, shape 2"),
        ("They differ on 5% of the rows", "Lognormal, sigma 2.5"),
        ("The same, clusters of 10 rows", "Lognormal, sigma 1.5"),
    ],
)
@pytest.mark.slow
def test_equals_seldom_have_a_winner(case, tail):
    assert share_named(EQUALS[case], tail, 100) <= 0.08


def test_the_true_model_is_named_where_the_data_allow():
    case = TRUE_MODELS["Against the premium, 50,000 rows"]
    assert share_named(case, "Lognormal, sigma 1.5", 20) >= 0.75


def rows_giving(p_value):
    """Return the fewest first rows on which the truth leads the premium with such a p-value."""
    for n in range(200, N, 10):
        test = metrics.deviance_difference_test(Y[:n], MEAN[:n], X["premium"][:n])
        if test.difference > 0 and p_value[0] < test.p_value < p_value[1]:
            return slice(n)
    raise AssertionError("no such rows")


@pytest.mark.parametrize(
    ("p_value", "n_models", "wins"),
    [((0.05, 0.06), 1, False), ((0.04, 0.05), 1, True), ((0.03, 0.05), 2, False)],
)
def test_a_win_takes_five_percent_shared_among_the_models(p_value, n_models, wins):
    rows = rows_giving(p_value)
    models = dict.fromkeys("ab"[:n_models], MEAN[rows])
    found = holdout_report(models, X[rows], Y[rows], premium="premium")
    assert ("beats the premium" in found.verdict[0]) == wins
    assert ("cannot tell which is better" in found.verdict[1]) == (p_value[0] >= 0.05)


def test_the_tables_are_those_of_the_metrics_and_of_a_poisson_regression():
    steep = X["years"] * RATE**1.5
    found = report_on({"steep": steep, "true": MEAN}, premium="premium", power=1.5)
    figures = json.loads(found.to_json())
    assert list(figures["deviance"]) == ["true", "steep", "premium", "flat rate"]
    expected = metrics.mean_deviance(
        Y, steep * Y.sum() / steep.sum(), power=1.5, exposure=X["years"]
    )
    assert figures["deviance"]["steep"]["deviance"] == pytest.approx(expected)
    test = metrics.deviance_difference_test(Y, MEAN, steep, 1.5, exposure=X["years"])
    assert figures["deviance_tests"][0] == pytest.approx(
        {"model": "true", "other": "steep", **vars(test)}
    )
    logs = sm.add_constant(np.log(RATE**1.5).to_numpy())
    fit = sm.GLM(Y, logs, sm.families.Poisson(), exposure=X["years"]).fit()
    assert found.deviance.loc["steep", "slope"] == pytest.approx(fit.params[1])
    assert found.deviance.loc["steep", "slope_std_error"] == pytest.approx(fit.bse[1], rel=0.1)


@pytest.mark.parametrize(("power", "fault"), [(0.5, "too flat"), (1.5, "too steep"), (1, None)])
def test_a_winner_is_warned_of_if_its_relativities_have_the_wrong_size(power, fault):
    price = X["years"] * RATE**power
    found = report_on({"m": price * Y.sum() / price.sum()})
    assert found.verdict[0] == "The model “m” beats a flat rate."
    assert [fault in text for text in found.warnings] == ([True] if fault else [])


def test_the_right_size_leads_the_same_order():
    found = report_on({"flattened": X["years"] * RATE**0.1, "true": MEAN})
    assert found.verdict[0] == "The model “true” beats a flat rate and is ahead of “flattened”."


@pytest.mark.parametrize(
    ("sigma", "headline"),
    [
        (0.3, "The model “m” is worse than a flat rate."),
        (0, "The model “m” does better than the premium, but is not shown to beat a flat rate."),
    ],
)
def test_beating_a_bad_premium_is_not_enough(sigma, headline):
    random = np.random.default_rng(1)
    rows, price = {"premium": random.lognormal(0, 0.6, N)}, random.lognormal(0, sigma, N)
    found = holdout_report({"m": price}, rows, random.poisson(1, N), premium="premium")
    assert found.verdict[0] == headline


def test_a_trifling_gap_is_no_lead_however_certain():
    found = report_on({"a": X["years"] * RATE**0.5, "b": X["years"] * RATE**0.5001})
    assert found.deviance_tests["p_value"][0] < 1e-6
    assert "not clearly ahead" in found.verdict[0]


def test_a_model_of_rates_is_flagged_until_it_is_declared():
    glm = GLM(features=["x"], exposure="years").fit(X, Y)
    rates = PoissonRegressor(alpha=0, tol=1e-9).fit(X[["x"]], Y / X["years"], X["years"])
    models = {"glm": glm, "rates": rates}
    assert "“rates” seems to predict rates" in holdout_report(models, X, Y).warnings[0]
    declared = holdout_report(models, X, Y, rates=["rates"])
    assert declared.warnings == []
    assert_allclose(declared.deviance.loc["rates"], declared.deviance.loc["glm"], rtol=1e-5)
    for given, names, message in (
        (models, ["glm"], "predicts totals already"),
        (models, ["rate"], "did you mean 'rates'"),
        (models, True, "must list the names"),
        ({"rates": rates}, ["rates"], "but there is none"),
    ):
        with pytest.raises(ValueError, match=message):
            holdout_report(given, X, Y, rates=names)


def test_the_verdict_quotes_a_warning_about_the_leader_and_only_links_one_about_a_rival(undrawn):
    def box(models):
        page = holdout_report(models, X[:2000], Y[:2000], exposure="years").to_html()
        return page.split('<section class="verdict">')[1].split("</section>")[0]

    assert "times its predictions" in box({"a": 2 * MEAN[:2000]})
    beside = box({"a": MEAN[:2000], "b": 2 * X["premium"][:2000]})
    assert "times its predictions" not in beside
    assert "about the other models" in beside


def test_a_gap_in_level_allows_for_the_noise_of_the_training_rows():
    y = np.tile([0, 2], 50)  # a mean of 1, with a standard error of 0.1
    train, rows = {"years": np.ones(100)}, {"years": np.full(100, 1 / 1.3)}
    model = GLM(features=[], exposure="years").fit(train, y)
    fitted = holdout_report({"m": model}, rows, y)
    given = holdout_report({"m": model.predict(rows)}, rows, y)
    assert "once that of the training rows is added" in fitted.verdict[-1]
    assert "more than noise explains" in given.verdict[-1]
    assert ["1.30 times" in " ".join(x.warnings) for x in (fitted, given)] == [False, True]


def test_a_premium_or_a_target_in_the_wrong_unit_is_flagged():
    annual = holdout_report({"m": MEAN}, X.assign(p=RATE), Y, premium="p", exposure="years")
    assert "premium looks like a rate" in annual.warnings[0]
    assert "exposure counts twice" in report_on({"m": MEAN}, sample_weight=X["years"]).warnings[0]


def test_a_peril_whose_level_is_far_off_is_named():
    prices = pd.DataFrame({"theft": MEAN, "fire": MEAN / 100, "flood": MEAN / 1000})
    fire = np.random.default_rng(1).poisson(MEAN / 20)
    found = holdout_report({"m": prices}, X, pd.DataFrame({"theft": Y, "fire": fire, "flood": 0}))
    fire_warning, flood_warning = found.warnings
    assert f"“fire” cost {fire.sum() / prices['fire'].sum():.2f} times its price" in fire_warning
    assert "“flood” has no loss" in flood_warning


def test_a_mixed_model_as_a_half_shows_its_credibility(undrawn):
    random = np.random.default_rng(1)
    rows = pd.DataFrame({"town": np.arange(2000) % 20})
    rows["claims"] = random.poisson(random.lognormal(0, 0.3, 20)[rows["town"]])
    frequency = GLMMCredibility(["town"], family="poisson", features=[])
    model = FrequencySeverity(frequency, GLM("gamma", features=[]), count="claims")
    losses = random.gamma(rows["claims"], 100)
    found = holdout_report({"m": model.fit(rows, losses)}, rows, losses)
    variance = found.variances.loc[("m", "town (frequency)"), "variance"]
    assert variance == model.frequency_.variance_["town"] > 0
    assert "Shrinkage of town (frequency)" in found.to_html()
