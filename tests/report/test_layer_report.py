"""The quote for a tower, against sums by hand, a Monte Carlo and a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from actml import LayerCredibility, layer_report
from actml.distributions import Pareto
from actml.report._layers.curve import _draw_tails

YEARS = np.arange(2016, 2026)
PREMIUMS = pd.DataFrame({"year": YEARS, "premium": 1e8})
MARKET = {"market_curve": Pareto(1.5, 5e5, 0.05), "market_claims": 10}


def simulate(counts=12, seed=0):
    years = np.repeat(YEARS, counts)
    return pd.DataFrame({"year": years, "loss": stats.pareto(1.5, 0, 5e5).rvs(len(years), seed)})


def quote(claims=None, premiums=PREMIUMS, layers=("1m xs 1m",), **settings):
    claims = simulate() if claims is None else claims
    return layer_report(claims, premiums, layers=layers, **{"threshold": 5e5} | settings)


def test_the_quote_agrees_with_a_monte_carlo_of_its_terms():
    loads = {"load": 0.1, "sd_load": 0.05, "expenses": 0.15}
    layers = ["1m xs 1m aad 1m 1@50% 2@100%", "3m xs 2m aal 7m 3@100%"]
    report = quote(layers=layers, family="pareto", dispersion=3, **loads)
    random, n_years, curve = np.random.default_rng(1), 200_000, report.curve
    for layer, (_, row) in zip(report.layers, report.quote.iterrows(), strict=True):
        # A gamma factor on every size of loss, which gives 12 a year a variance of 36.
        counts = random.poisson(row["claims"] * random.gamma(6, 1 / 6, n_years))
        sizes = stats.pareto(curve.alpha, 0, layer.retention).rvs(counts.sum(), random)
        each = np.minimum(sizes - layer.retention, layer.limit)
        total = np.bincount(np.repeat(np.arange(n_years), counts), each, n_years)
        paid = np.clip(total - layer.aggregate_deductible, 0, layer.annual_cover)
        bought = np.minimum(paid, layer.annual_cover - layer.limit) / layer.limit
        again = sum(c * np.clip(bought - i, 0, 1) for i, c in enumerate(layer.reinstatements))
        upfront = (1.1 * paid.mean() + 0.05 * paid.std()) / 0.85 / (1 + again.mean())
        simulated = {
            "gross_loss": total.mean(),
            "expected_loss": paid.mean(),
            "std_dev": paid.std(),
            "upfront_premium": upfront,
            "rate_on_line": upfront / layer.limit,
            "rate_on_premium": upfront / 1e8,
            "chance_of_loss": (paid > 0).mean(),
        }
        assert_allclose(row[list(simulated)].astype(float), list(simulated.values()), rtol=0.008)
        assert row["chance_of_exhaustion"] == pytest.approx((paid == paid.max()).mean(), abs=0.004)
    x = report.quote
    assert_allclose(x["gross_loss"], report.rates["blended"])
    assert_allclose(
        x["gross_loss"] - x["deductible_saving"] - x["limit_saving"], x["expected_loss"]
    )
    assert_allclose(
        x["expected_loss"] + x["load"] + x["expenses"] - x["reinstatement_premium"],
        x["upfront_premium"],
    )


def test_the_burn_cost_is_trended_developed_and_counts_clean_years():
    claims = {"year": [2022, 2022, 2025, 2026], "loss": [1e6, 6e5, 3e6, 9e6]}
    premiums = {
        "year": [2026, 2025, 2024, 2023, 2022],
        "premium": [200, 150, 120, 110, 100],
        "ldf": [None, 2, 1.25, 1, 1],
    }
    settings = {"trend": 0.1, "premium_trend": 0.02, "development": "ldf", "quote_year": 2026}
    report = quote(claims, premiums, **settings, **MARKET)
    volume = 75 * 1.02 + 96 * 1.02**2 + 110 * 1.02**3 + 100 * 1.02**4
    assert report.rates["burn"].item() == pytest.approx((464_100 + 1e6) / volume * 200)
    assert "1 loss is of 2026 or later" in report.warnings[-1]


def test_with_a_market_the_rates_are_clarks():
    claims = simulate()
    report = quote(claims, layers=["3m xs 2m", "1m xs 1m"], subject_premium=2e8, **MARKET)
    y = [
        (claims["loss"] - r).clip(0, w).groupby(claims["year"]).sum()
        for r, w in [(1e6, 1e6), (2e6, 3e6)]
    ]
    model = LayerCredibility(
        *([1e6, 2e6], [1e6, 3e6]),
        volume="premium",
        frequency=10 / 2e8,
        frequency_cv=0.3,
        severity=MARKET["market_curve"],
        dispersion=1,
    ).fit(PREMIUMS, np.transpose(y))
    shown = ["burn", "exposure", "blended", "blended_lower", "blended_upper"]
    assert_allclose(report.rates[shown], model.rate_table(2e8, confidence=0.9)[shown])


def test_many_trended_losses_give_the_truth_though_old_years_list_fewer():
    claims = simulate(1500)
    unlisted = [(claims["loss"] - r).clip(0, w).sum() / 10 for r, w in [(7e5, 1e6), (5e6, 5e6)]]
    claims["loss"] /= 1.1 ** (2026 - claims["year"])
    claims = claims[claims["loss"] > 5e5]
    report = quote(claims, layers=["1m xs 700k", "5m xs 5m"], trend=0.1, premium_trend=0)
    bottoms, tops = np.array([7e5, 5e6]), np.array([1.7e6, 1e7])
    truth = 1500 * 2 * 5e5**1.5 * (bottoms**-0.5 - tops**-0.5)
    assert_allclose(report.rates["exposure"], truth, rtol=0.06)
    assert_allclose(report.quote["expected_loss"], unlisted, rtol=0.03)
    assert report.rates["years"].tolist() == [3, 10]


def test_the_tails_drawn_are_the_posterior_on_a_brute_force_grid():
    losses = stats.genpareto(0.5, scale=2).rvs(40, 0) + (floors := np.tile([0, 0.5], 20))
    shapes, scales = np.meshgrid(np.linspace(-0.25, 2, 150), np.geomspace(0.2, 10, 150))
    curve = stats.genpareto(shapes[..., None], scale=scales[..., None])
    with np.errstate(invalid="ignore"):
        weight = np.nan_to_num(np.exp((curve.logpdf(losses) - curve.logsf(floors)).sum(axis=-1)))
    drawn = _draw_tails(np.array([losses, floors]), np.random.default_rng(0))
    means = [np.average(x, weights=weight) for x in (shapes, scales)]
    assert_allclose(np.mean(drawn, axis=1), means, rtol=0.02)


def test_no_figure_is_given_that_the_listing_does_not_support():
    layers = ["200k xs 300k", "1m xs 1m", "20m xs 30m", "1bn xs 1000bn"]
    report = quote(simulate(4), layers=layers)
    assert report.quote["status"].tolist() == ["not quoted", "quoted", "indication", "not quoted"]
    assert report.quote["upfront_premium"].isna().tolist() == [True, False, False, True]
    assert report.verdict[0].startswith("2 of the 4 layers cost about")
    assert "one unit of money" in report.quote["note"].iloc[3]
    figures = json.loads(report.to_json())
    assert figures["quote"][3]["expected_loss"] is None is figures["rates"][3]["blended"]
    floored = quote(simulate(4), layers=layers[3:], minimum_rate_on_line=0.01)
    assert floored.quote["upfront_premium"].item() == 1e7


def test_a_clean_record_is_priced_from_the_market_and_not_without_one():
    clean = pd.DataFrame({"year": [], "loss": []})
    report = quote(clean, **MARKET | {"market_claims": 0.2})
    assert 0 < report.rates["blended"].item() < report.rates["exposure"].item()
    assert "too few losses for a curve" in report.to_html()
    with pytest.raises(ValueError, match=r"at least 5 different losses.* market_curve="):
        quote(clean)


def test_the_unit_of_money_changes_no_rate():
    claims, terms = simulate(), "{0} xs {0} aad {0} 1@100%"
    whole = quote(claims, layers=[terms.format("1m")], fit_above=6e5)
    claims["loss"] /= 1e6
    small = quote(claims, PREMIUMS / [1, 1e6], [terms.format(1)], threshold=0.5, fit_above=0.6)
    rates = ["rate_on_line", "rate_on_premium"]
    assert_allclose(small.quote[rates], whole.quote[rates], rtol=1e-5)
    assert whole.basis["fit_above"] == 6e5


@pytest.mark.parametrize(
    ("counts", "settings", "doubt"),
    [
        (12, {}, None),
        ([12] * 8 + [3, 1], {}, "2024 to 2025 are too few.* development="),
        ([0] * 3 + [12] * 7, {}, "2016 to 2018 are too few.* starts later"),
        (range(5, 35, 3), {}, "rises by about"),
        (12, {"years": (2024, 2025)}, "only 2 years"),
        (12, {"threshold": 1e5}, "well above the threshold"),
        (12, {"trend": 0.02}, "premiums are not"),
        (12, MARKET | {"market_claims": 2}, "far from the .* of the market"),
    ],
)
def test_a_history_that_misleads_is_doubted(counts, settings, doubt):
    warnings = pd.Series(quote(simulate(counts), **settings).warnings, dtype=str)
    assert warnings.empty if doubt is None else warnings.str.contains(doubt).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"premiums": PREMIUMS[1:]}, r"years without a premium \(.?2016"),
        ({"premiums": pd.concat([PREMIUMS] * 2)}, "repeats a year"),
        ({"premiums": PREMIUMS.assign(f=80), "development": "f"}, "factor of 2016 is 80"),
        ({"premiums": None, "subject_premium": 1e8}, "need a premium history"),
        ({"trend": 5}, "0.15 for 15%"),
        ({"load": 15}, "0.15 for 15%"),
        ({"fit_above": 2e6}, "over the retention"),
        ({"market_claims": 3}, "needs both"),
        ({"layers": ["1m xs 1m", "1000k xs 1m"]}, "given twice"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        quote(**settings)


def test_options_for_one_cover_have_no_total_and_the_page_keeps_text_as_text():
    report = quote(layers=["1m xs 1m", "1m xs 1m aad 1m"], title="<script>")
    assert report.verdict[0] == "Priced for 2026: 2 of 2 layers, which overlap."
    page = report.to_html()
    assert "<script>" not in page
    assert f"{report.quote['upfront_premium'].iloc[1]:,.0f}" in page
    assert page.count("<img") == 4


def test_a_deductible_that_no_year_would_pass_is_not_quoted_at_nothing():
    assert quote(layers=["1m xs 1m aad 500m"]).quote["status"].item() == "not quoted"


@pytest.mark.parametrize(
    ("settings", "doubt"),
    [
        ({"claims": pd.concat([simulate()] * 2)}, "120 of the 240 losses repeat"),
        ({"premiums": PREMIUMS.assign(premium=[1e8] * 9 + [1e5])}, "The premium of 2025 is over"),
        ({"subject_premium": 1e5}, "is far from a usual year's"),
        ({"premiums": PREMIUMS.assign(f=[1] * 9 + [0.6]), "development": "f"}, "shares reported"),
        ({"market_curve": Pareto(1.5, 5e5), "market_claims": 10}, "is taken as exact"),
    ],
)
def test_inputs_that_would_misprice_the_tower_are_doubted(settings, doubt):
    assert any(doubt in text for text in quote(**settings).warnings)


def test_a_market_that_the_losses_deny_gives_no_narrow_range():
    row = quote(**MARKET | {"market_claims": 0.012}).quote.iloc[0]
    assert row["status"] == "not quoted"
    assert row["expected_loss_upper"] > 12 * 5e5 * (2**0.5 - 1)  # the truth


def test_a_remote_layer_says_what_the_other_curves_give():
    sizes = stats.lognorm(1.2, scale=3e5)
    losses = sizes.isf(sizes.sf(5e5) * np.random.default_rng(0).random(120))
    report = quote(simulate().assign(loss=losses), layers=["1m xs 1m", "10m xs 10m"])
    low, high = report.quote["note"]
    assert not low
    assert "by the Pareto curve that is used" in high
    assert "by the lognormal curve" in high
