"""Lee-Carter and Makeham, against gnm, Venter's counts, closed forms and planted truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from actml import GeneralizedMakeham, LeeCarter
from actml.datasets import simulate_mortality
from actml.distributions import NegativeBinomial, Sichel
from actml.estimators.mortality._lee_carter.fitting import lay_out_surface
from actml.estimators.mortality._table_model import DeathCells
from actml.exceptions import DataWarning
from actml.report import plot_mortality, plot_mortality_term

CELLS = simulate_mortality(random_state=0)
SMALL = CELLS.query("year > 2000 and age % 4 == 0")


def fit(model, cells, weight=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return model.fit(cells, cells["deaths"], weight)


@pytest.fixture(scope="module")
def model():
    return LeeCarter().fit(CELLS, CELLS["deaths"])


@pytest.fixture(scope="module")
def england(public_file):
    return pd.read_csv(public_file("mortality_ew_male.csv")).query("55 <= age <= 89")


def test_gnms_fit(england):
    with pytest.warns(DataWarning):
        model = LeeCarter().fit(england, england["deaths"])
    scatter, cohorts = model.warnings_
    assert "deaths vary 6.9 times as much" in scatter
    assert "the year of birth explains" in cohorts
    assert (model.n_cells_, model.n_parameters_) == (1785, 119)
    assert_allclose(
        [model.deviance_, model.log_likelihood_], [11534.13978164, -15163.77954309], 1e-10
    )
    at = {"year": np.repeat([1961, 2011], 3), "age": [55, 70, 89] * 2}
    rates = [0.01288497, 0.05900074, 0.27293461, 0.00443898, 0.0200124, 0.16669201]
    assert_allclose(model.predict_rate(at), rates, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("cohort", "ratio", "inside"), [(False, 0.784, 0.49), ("flat", 0.976, 0.95)]
)
def test_the_forecast_from_1991_comes_out_as_the_manual_says(england, cohort, ratio, inside):
    model = fit(LeeCarter(cohort=cohort, family="nb2"), england.query("year <= 1991"))
    later = england.query("year > 2001")
    assert later["deaths"].sum() / model.predict(later).sum() == pytest.approx(ratio, abs=0.001)
    ends = np.quantile(model.simulate(later, 4000, random_state=0), [0.025, 0.975], axis=0)
    assert later["deaths"].between(*ends).mean() == pytest.approx(inside, abs=0.02)


def test_the_cohort_model_finds_the_peak_beyond_its_ridge(england):
    """At a peak the fitted deaths add to the actual at each age. The ridge rises to -6,448.4."""
    model = fit(LeeCarter(cohort=True), cells := england.query("year <= 1991"))
    assert model.log_likelihood_ > -6441
    assert_allclose(
        (cells["deaths"] - model.predict(cells)).groupby(cells["age"]).sum(), 0, atol=1e-3
    )


def test_venters_counts_of_cells_and_parameters():
    year, age = (x.ravel() for x in np.mgrid[1937:2007, 55:90])

    def count(kept, cohort):
        ones = np.ones(kept.sum())
        likelihood = lay_out_surface(DeathCells(year[kept], age[kept], ones, ones, 0), cohort)
        return len(ones), likelihood.basis(np.ones(len(likelihood.n_cells))).shape[1]

    assert [count(year >= 1971, x) for x in (False, True)] == [(1260, 104), (1260, 207)]
    assert [count(year - age >= 1882, x) for x in (False, True)] == [(1855, 138), (1855, 242 - 1)]
    assert fit(GeneralizedMakeham(), CELLS.query("year > 1984")).n_parameters_ == 144
    assert fit(LeeCarter(family="nb1"), CELLS.query("year > 1984")).n_parameters_ == 104 + 1


def test_exact_deaths_give_back_the_cohort_model():
    cells = simulate_mortality(random_state=1).query("year > 2000 and age < 72")
    age, born = cells["age"] - 60, cells["year"] - cells["age"]
    rate = cells["true_rate"] * np.exp((1 + age / 10) * 0.1 * np.sin(born / 2))
    model = fit(LeeCarter(cohort=True), cells.assign(deaths=rate * cells["exposure"]))
    assert_allclose(model.predict_rate(cells), rate, rtol=1e-6)
    response = model.coef_table().loc["cohort_response", "estimate"]
    assert_allclose(response / response[60], 1 + np.arange(12) / 10, rtol=1e-4)


@pytest.mark.slow
def test_intervals_hold_planted_rates_and_responses():
    found, response = [], 1.4 - np.arange(0, 35, 4) / 34
    response /= np.sqrt(np.mean(response**2))
    for seed in range(80):
        cells = simulate_mortality(lives=2e4, shock_cv=0.03, random_state=seed)
        cells = cells.query("age % 4 == 0")
        model = fit(LeeCarter(family="nb2"), cells.query("year <= 2010"))
        cells = cells[cells["year"].isin([1990, 2011, 2020])]
        ends = np.quantile(model.simulate_rates(cells, 500, random_state=0), [0.05, 0.95], axis=0)
        table = model.coef_table(confidence=0.9).loc["period_response"]
        covered = (table["lower"] < response) & (response < table["upper"])
        found.append(
            [*cells["true_rate"].between(*ends).groupby(cells["year"]).mean(), covered.mean()]
        )
    assert_allclose(np.mean(found, axis=0), 0.9, atol=0.06)


def test_without_noise_the_forecast_is_students_t_for_a_random_walk():
    cells = CELLS.query("year > 2008 and age < 64").assign(exposure=1e12)
    cells = cells.assign(deaths=cells["true_rate"] * 1e12)
    model, logs = fit(LeeCarter(), cells), np.log(cells.query("age == 60")["true_rate"].to_numpy())
    steps, at = np.diff(logs), {"year": [2030], "age": [60]}
    centre, scale = logs[-1] + 10 * steps.mean(), steps.std(ddof=1) * np.sqrt(10 + 100 / 11)
    assert np.log(model.predict_rate(at)) == pytest.approx(centre, abs=1e-6)
    draws = np.log(model.simulate_rates(at, 20_000, random_state=0)[:, 0])
    assert stats.kstest(draws, stats.t(10, centre, scale).cdf).statistic < 0.012
    fixed = np.log(model.simulate_rates(at, 20_000, parameter_risk=False, random_state=0))
    median = steps.std(ddof=1) * np.sqrt(10 / stats.chi2.median(10))
    assert fixed.std() == pytest.approx(median * np.sqrt(10), rel=0.02)


def test_error_in_the_period_effect_is_not_taken_for_volatility():
    fits = [fit(LeeCarter(), simulate_mortality(lives=2000, random_state=s)) for s in range(10)]
    steps = [x.coef_table().loc["period", "estimate"].diff().std() for x in fits]
    assert np.mean(steps) > 0.04
    assert np.mean([x.volatility_["period"] for x in fits]) == pytest.approx(0.0191, abs=0.004)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("nb1", {"q": 0.25}),
        ("nb2", {"q": 300}),
        ("nb3", {"q": 8}),
        ("nbp", {"q": 8, "p": 0.5}),
        ("pig", {"q": 0.25}),
        ("sichel", {"q": 0.25}),
    ],
)
@pytest.mark.slow
def test_each_family_recovers_its_variance_and_has_its_likelihood(family, truth):
    cells = CELLS.query("age % 2 == 0")
    mu, random = (cells["true_rate"] * cells["exposure"]).to_numpy(), np.random.default_rng(1)
    power = {"nb2": 1, "nb3": 0.5, "nbp": 0.5}.get(family, 0)
    r = truth["q"] * mu ** (1 - power)
    shock = random.gamma(r, 1 / r) if family[0] == "n" else random.wald(1, r)
    cells = cells.assign(deaths=random.poisson(mu * shock))
    model = LeeCarter(family=family).fit(cells, cells["deaths"])
    found, mean = {"p": power, "nu": -0.5} | model.dispersion_, model.predict(cells)
    if family[0] == "n":
        each = [NegativeBinomial.from_power(x, found["q"], found["p"]) for x in mean]
        variance = np.array([x.var() for x in each])
        chances = stats.nbinom.pmf(cells["deaths"], mean**2 / (variance - mean), mean / variance)
    else:
        each = [Sichel(x * found["q"], 1 / found["q"], found["nu"]) for x in mean]
        variance = np.array([x.var() for x in each])
        chances = [x.pmf(k) for x, k in zip(each, cells["deaths"], strict=True)]
    assert model.log_likelihood_ == pytest.approx(np.log(chances).sum(), abs=1e-6)
    # Maximum likelihood loses the share of the variance that the 74 means take up.
    assert np.mean(variance / (mu + mu**2 / r)) == pytest.approx(1 - 74 / 720, abs=0.12)
    assert found["p"] == pytest.approx(power, abs=0.35)
    draws = model.simulate(cells[:3], 20_000, parameter_risk=False, random_state=0)
    assert_allclose(draws.mean(0), mean[:3], rtol=0.003)
    assert_allclose(draws.var(0), variance[:3], rtol=0.05)


def test_counts_that_are_not_overdispersed_get_the_poisson_fit():
    cells = SMALL.assign(deaths=(SMALL["true_rate"] * SMALL["exposure"]).round())
    with pytest.warns(DataWarning, match="has given the Poisson fit"):
        model = LeeCarter(family="nb2").fit(cells, cells["deaths"])
    assert_array_equal(model.predict(cells), fit(LeeCarter(), cells).predict(cells))


@settings(max_examples=8)
@given(st.floats(0.05, 0.95), st.sampled_from([1e-3, 12]), st.integers(-1900, 100))
def test_split_rows_the_unit_of_exposure_and_the_calendar_change_nothing(share, unit, shift):
    parts = [
        SMALL.assign(deaths=SMALL["deaths"] * x, exposure=SMALL["exposure"] * x * unit)
        for x in (share, 1 - share)
    ]
    moved = pd.concat(parts).assign(year=lambda x: x["year"] + shift)
    expected = fit(LeeCarter(), SMALL).forecast(2).to_numpy()
    assert_allclose(fit(LeeCarter(), moved).forecast(2).to_numpy() * unit, expected, rtol=1e-5)


def test_rates_with_weights_are_totals_with_exposure():
    rates = LeeCarter(exposure=None).fit(
        SMALL, SMALL["deaths"] / SMALL["exposure"], SMALL["exposure"]
    )
    assert_allclose(rates.predict(SMALL), fit(LeeCarter(), SMALL).predict_rate(SMALL))
    with pytest.warns(DataWarning) as raised:
        LeeCarter().fit(SMALL, SMALL["deaths"] / SMALL["exposure"])
    assert "as if it held rates" in str(raised[0].message)


def test_years_and_cohorts_left_out_are_filled_by_the_walk():
    cells = simulate_mortality(cohort_sd=0.02, random_state=2)
    kept = (cells["year"] != 2000) & (cells["year"] - cells["age"]).between(1890, 1957)
    model = LeeCarter(cohort="flat").fit(cells, cells["deaths"], kept * 1.0)
    ends = model.predict_interval(cells[~kept].assign(exposure=1), confidence=0.99)
    assert cells["true_rate"][~kept].between(ends["lower"], ends["upper"]).all()
    assert_allclose(model.predict_rate(cells[~kept]), cells["true_rate"][~kept], rtol=0.1)


def test_a_forecast_is_the_prediction_with_its_interval(model):
    forecast = model.forecast(10, confidence=0.8)
    rows = forecast.reset_index().assign(exposure=1)[40:45]
    assert_allclose(model.predict(rows), rows["rate"])
    assert_allclose(model.predict_interval(rows, confidence=0.8), rows[["lower", "upper"]])
    assert (model.forecast(10)["upper"] > forecast["upper"]).all()


def test_an_annuity_is_the_sum_over_a_known_life_table():
    def rate(year, age):
        return np.exp(-4.5 + 0.09 * (age - 60) - 0.015 * (year - 2000))

    cells = CELLS.assign(exposure=1e12, deaths=1e12 * rate(CELLS["year"], CELLS["age"]))
    model = fit(LeeCarter(), cells)
    found = model.annuity([99, 65], 0.04, growth=0.01, year=2025)
    for age in 99, 65:
        t = np.arange(120 - age)
        payments = (
            np.exp(-np.minimum(rate(2025 + t, age + t), 1).cumsum()) * 1.01**t / 1.04 ** (t + 1)
        )
        share = payments[age + t > 94].sum() / payments.sum()
        assert_allclose(found.loc[age, ["value", "extrapolated"]], [payments.sum(), share], 1e-4)


def test_annuities_share_their_futures(model):
    draws, table = model.simulate_annuity([65, 70], 0.03, random_state=1), model.annuity(65, 0.03)
    assert np.corrcoef(draws.T)[0, 1] > 0.95
    assert np.mean(draws[:, 0] > table.loc[65, "upper"]) == pytest.approx(0.025, abs=0.015)


def test_a_fit_that_is_barely_identified_says_so():
    flat = SMALL["exposure"] * np.exp(-4.2 + 0.09 * (SMALL["age"] - 60))
    with pytest.warns(DataWarning, match="barely identified: each age's response to the period"):
        LeeCarter().fit(SMALL, np.random.default_rng(0).poisson(flat))
    cells = simulate_mortality(cohort_sd=0.02, random_state=0)
    correlated, thin = fit(LeeCarter(cohort=True), cells).warnings_
    assert "barely identified: the estimates of the period and cohort effects" in correlated
    assert "born in 1887, 1888, 1959, 1960" in thin


def test_what_the_forecast_ignores_is_warned_of(model):
    assert not model.warnings_
    assert "assume that the drift lasts" in model.summary()
    (cohorts,) = fit(
        LeeCarter(family="nb2"), simulate_mortality(cohort_sd=0.02, random_state=0)
    ).warnings_
    assert "the year of birth explains" in cohorts
    for year in 2010, 2020:
        cells = SMALL.assign(deaths=SMALL["deaths"] * np.where(SMALL["year"] == year, 1.3, 1))
        assert f"usual step from {year - 1} to {year}" in fit(LeeCarter(), cells).warnings_[-1]
        assert not fit(LeeCarter(), cells[cells["year"] != year]).warnings_


@pytest.mark.parametrize("estimator", [LeeCarter(), GeneralizedMakeham()])
def test_an_open_group_of_the_oldest_ages_is_warned_of(estimator):
    cells = CELLS.query("year > 2014").assign(age=lambda x: x["age"].clip(upper=85))
    assert any("as if it held all older ages" in x for x in fit(estimator, cells).warnings_)


def test_a_likelihood_without_a_peak_is_reported():
    cells = SMALL.assign(
        deaths=SMALL["deaths"].where((SMALL["age"] > 60) | (SMALL["year"] == 2001), 0)
    )
    with pytest.warns(ConvergenceWarning, match="has not converged"):
        fit(LeeCarter(), cells)


@pytest.mark.parametrize(
    "truth", [(1e-3, 2e-5, 1.11, 3e-5), (0, 2e-5, 1.1, 0), (1e-3, 2e-5, 1.1, 0)]
)
def test_makeham_recovers_a_planted_curve_with_its_intervals(truth):
    kappa, scale, beta, gamma = truth
    cells = CELLS.assign(exposure=1e5)
    mean = 1e5 * (kappa + scale * beta ** cells["age"]) / (1 + gamma * beta ** cells["age"])
    exact = GeneralizedMakeham().fit(cells[:35], mean[:35])
    assert_allclose(exact.curves_.iloc[0], truth, rtol=1e-3, atol=1e-8)
    noisy = GeneralizedMakeham().fit(cells, np.random.default_rng(0).poisson(mean))
    ends = noisy.predict_interval(cells)
    assert 0.92 < mean.between(ends["lower"], ends["upper"]).mean() < 0.99
    assert (noisy.curves_ >= 0).all(axis=None)


@pytest.mark.parametrize(
    ("estimator", "cells", "message"),
    [
        (LeeCarter(family="nb"), SMALL, "family='nb' is not known"),
        (LeeCarter(cohort="yes"), SMALL, "cohort must be False, True or 'flat'"),
        (LeeCarter(), SMALL.assign(age=SMALL["age"] + 0.5), "'age' is not a whole number"),
        (LeeCarter("year", "age"), SMALL, "age column 'year' is not a whole number up to 130"),
        (LeeCarter(), SMALL.assign(deaths=-1), "y is negative in 180 rows"),
        (LeeCarter(), SMALL.assign(exposure=0), "'exposure' is 0 in 180 rows"),
        (LeeCarter(), SMALL.query("year > 2016"), "needs 2 ages and 5 years"),
        (LeeCarter(), SMALL.query("age > 60 or year == 2020"), "cannot settle"),
        (LeeCarter(), SMALL.eval("deaths = deaths * (age > 60)"), "no deaths for the age 60"),
        (GeneralizedMakeham(), SMALL.query("age < 75"), "needs deaths at 5 ages"),
    ],
)
def test_bad_rows_are_refused(estimator, cells, message):
    with pytest.raises(ValueError, match=message):
        fit(estimator, cells)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict_rate({"year": [2020], "age": [95]}), "no rate at age 95"),
        (lambda m: m.predict_rate({"year": [20], "age": [65]}), "no rate for the year 20;"),
        (lambda m: m.forecast(10**9), "ask for years from 1981 to 2170"),
        (lambda m: m.annuity(50, 0.03), "no rate at age 50"),
        (lambda m: m.annuity(65.5, 0.03), "age must be whole"),
        (lambda m: m.annuity(65, 3), "interest must be a fraction"),
        (lambda m: m.simulate(CELLS, 10**6), "the limit is 100,000,000"),
        (lambda _: fit(LeeCarter(), CELLS.query("age < 70")).annuity(65, 0), "fit older ages"),
        (lambda _: fit(GeneralizedMakeham(), SMALL[:9]).predict(SMALL), "no curve was fitted"),
        (
            lambda _: fit(LeeCarter(), CELLS.eval("exposure = exposure / 1e3")).annuity(60, 0),
            "years lived",
        ),
        (
            lambda _: fit(LeeCarter(), CELLS.eval("exposure = exposure * 12")).annuity(60, 0),
            "years lived",
        ),
        (lambda _: fit(LeeCarter(), SMALL).annuity(92, 0), "the ages are in groups"),
        (lambda m: plot_mortality(m, CELLS), "give either ages or years"),
        (lambda m: plot_mortality(m, CELLS, ages=[3]), "no rows of the age 3"),
        (lambda m: plot_mortality_term(m, "cohort"), "term='cohort' is not known"),
    ],
)
def test_bad_questions_are_refused(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_makeham_is_not_for_children():
    with pytest.warns(DataWarning, match="leave out the ages below 20"):
        GeneralizedMakeham().fit(CELLS[:35].eval("age = age - 60"), CELLS["deaths"][:35])


def test_the_plots_draw_the_models_figures(model):
    ax = plot_mortality(model, CELLS, CELLS["deaths"], years=[1990], ax=Figure().subplots())
    own = CELLS.query("year == 1990")
    assert_allclose(ax.lines[0].get_ydata(), model.predict_rate(own))
    assert_allclose(ax.collections[1].get_offsets()[:, 1], own["deaths"] / own["exposure"])
    ax = plot_mortality_term(model, "period", ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), model.coef_table().loc["period", "estimate"])
