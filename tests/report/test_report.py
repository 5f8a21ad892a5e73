import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from actml import GLM, FrequencySeverity, MultiPerilIV, TweedieGLM, holdout_report, metrics
from actml.datasets import simulate_homeowners, simulate_portfolio
from actml.exceptions import DataWarning

FEATURES = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
TEST = simulate_portfolio(40_000, random_state=7)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        sources = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        drawings = [ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in sources]
        self.drawn = [words for drawing in drawings for words in drawing.itertext()]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def models(portfolio):
    y, glm = portfolio["loss"], TweedieGLM(features=FEATURES, exposure="exposure")
    boosting = HistGradientBoostingRegressor(loss="poisson", max_iter=20, early_stopping=False)
    return {
        "boosting": boosting.fit(portfolio[["exposure", "log_value"]], y),
        "glm": GridSearchCV(glm, {"power": [1.5]}, cv=2).fit(portfolio, y),
    }


@pytest.fixture(scope="module")
def report(models):
    return holdout_report(models, TEST, TEST["loss"], premium="premium")


def test_figures_are_those_of_the_metrics(models, report, tmp_path):
    report.to_json(tmp_path / "figures.json")
    figures = json.loads((tmp_path / "figures.json").read_text())
    predicted = models["boosting"].predict(TEST[["exposure", "log_value"]])
    test = metrics.gini_test(TEST["loss"], predicted, TEST["premium"])
    found = [
        figures["models"]["boosting"][name]
        for name in ("gini", "gini_std_error", "actual", "expected")
    ]
    assert_allclose(found, [test.gini, test.std_error, TEST["loss"].sum(), predicted.sum()])
    assert figures["rows"] == {"train": 20_000, "holdout": 40_000}
    assert list(figures["models"]) == ["glm", "boosting"]
    assert list(figures["relativities"]) == ["glm"]
    assert set(figures["actual_expected"]) == {*FEATURES, "exposure"}
    curve = report.lorenz["boosting"]
    assert 1 - 2 * np.trapezoid(curve["loss_share"], curve["premium_share"]) == pytest.approx(
        test.gini, abs=1e-3
    )


def test_the_page_opens_with_the_verdict_and_needs_no_other_file(report):
    page = Page(report.to_html())
    headings = [attributes["id"] for _, attributes in page.tags if "id" in attributes]
    assert headings == [
        "deviance",
        "level",
        "gini",
        "lorenz",
        "lift",
        "double-lift",
        "local-lift",
        "factors",
        "relativities",
        "tails",
        "warnings",
    ]
    assert page.text.index("beats the premium and is ahead of “boosting”") < page.text.index(
        "Gini index"
    )
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert "nan" not in page.text.lower().split()


def test_each_plot_draws_its_table_on_given_axes(report):
    def lines(plot, *arguments):
        ax = Figure().subplots()
        assert plot(*arguments, ax=ax) is ax
        return [line.get_xydata() for line in ax.get_lines()]

    assert_allclose(
        lines(report.plot_lorenz)[2][:, 1], 100 * report.lorenz["boosting"]["loss_share"]
    )
    assert_allclose(
        lines(report.plot_lift, "boosting")[1][:, 1], report.lift["boosting"]["loss_ratio"]
    )
    assert_allclose(lines(report.plot_local_lift)[1][:, 1], report.local_lift["glm"]["loss_ratio"])
    assert_allclose(
        [line[:, 1].mean() for line in lines(report.plot_double_lift, "boosting")], 1, rtol=0.01
    )
    by_area = TEST.groupby("area", observed=True)[["loss", "exposure"]].sum()
    assert_allclose(
        lines(report.plot_actual_expected, "area")[-1][:, 1], by_area["loss"] / by_area["exposure"]
    )
    assert_allclose(
        lines(report.plot_relativities)[1][:, 0],
        report.relativities["glm"].query("note == ''")["relativity"],
    )
    with pytest.raises(ValueError, match="did you mean 'area'"):
        report.plot_actual_expected("aera")


NOISE = np.random.default_rng(0).lognormal(0, 1, len(TEST))


@pytest.mark.parametrize(
    ("predictions", "headline"),
    [
        ({"a": TEST["true_mean"]}, "The model “a” beats the premium."),
        ({"a": TEST["premium"] * NOISE}, "The model “a” is worse than a flat rate."),
        ({"a": TEST["premium"]}, "No model is shown to beat the premium."),
        (
            {"a": TEST["true_mean"] * NOISE**0.6},
            "The model “a” finds mispricing in the premium, but does not beat it.",
        ),
        (
            {"a": TEST["true_mean"], "b": TEST["true_mean"] * 1.01},
            "The model “a” beats the premium, but is not clearly ahead of “b”.",
        ),
    ],
)
def test_the_verdict(predictions, headline):
    assert holdout_report(predictions, TEST, TEST["loss"], premium="premium").verdict[0] == headline


def test_without_a_premium_the_base_is_a_flat_rate_on_exposure(models):
    glm, y = models["glm"], TEST["loss"]
    totals = holdout_report({"glm": glm}, pl.from_pandas(TEST), y, factors=["year"], n_bins=5)
    assert totals.verdict[0] == "The model “glm” beats a flat rate."
    assert totals.scores["gini"].item() == pytest.approx(
        metrics.gini_index(y, glm.predict(TEST), TEST["exposure"])
    )
    assert (list(totals.actual_expected), len(totals.lift["glm"])) == (["year"], 5)

    named = holdout_report({"glm": glm.predict(TEST)}, TEST, y, exposure="exposure")
    rates = {"glm": glm.best_estimator_.predict_rate(TEST)}
    weighted = holdout_report(rates, TEST, y / TEST["exposure"], sample_weight=TEST["exposure"])
    for other in (named, weighted):
        pd.testing.assert_frame_equal(
            other.scores.drop(columns="spearman"), totals.scores.drop(columns="spearman")
        )


def test_warnings_from_the_data_and_the_fits(portfolio):
    train = portfolio.assign(twin=portfolio["log_value"])
    with pytest.warns(DataWarning):
        glm = TweedieGLM(features=["area", "log_value", "twin"], exposure="exposure").fit(
            train, train["loss"]
        )
    X = TEST[:500].assign(twin=TEST["log_value"], area=["moon"] + ["rural"] * 499)
    X.loc[3, "loss"], X.loc[4, "loss"], X.loc[5, ["loss", "premium"]] = 1e6, -10, 0
    with pytest.warns(DataWarning, match="unseen"):
        found = holdout_report(
            {"glm": glm, "line": 1e4 * X["log_value"] + 9e3}, X, X["loss"], premium="premium"
        )
    text = Page(found.to_html()).text
    for words in (
        "One loss dominates",
        "at row 3",
        "rows with a loss, too few",
        "no premium or no weight in 1 row",
        "loss is negative",
        "not estimable",
        "'moon'",
        "prediction is negative",
        "both totals or both rates",
    ):
        assert words in text


def test_users_text_stays_text():
    hostile = [
        "<script>alert(1)</script>",
        "$5 to $10",
        "_hidden",
        "東京",
        r"\frac{",
        '"><img src=x>',
    ]
    X = pd.DataFrame({"<b>$a$</b>": hostile * 30})
    y = np.random.default_rng(0).poisson(2, len(X))
    names = dict.fromkeys(hostile[:3], GLM().fit(X, y))
    page = Page(holdout_report(names, X, y, title=hostile[0], description=hostile[5]).to_html())
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert all(words in page.text for words in hostile)
    assert {"$5 to $10", "_hidden", "東京", "<b>$a$</b>"} <= set(page.drawn)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("formula", ["1", "bs(log_value, df=4)", "C(postcode)"])
def test_awkward_models_still_render(portfolio, formula):
    X = portfolio[:3000].assign(postcode=np.arange(3000) % 400)
    model = TweedieGLM(formula=formula, exposure="exposure").fit(X[:2000], X["loss"][:2000])
    found = holdout_report({"m": model}, X[2000:], X["loss"][2000:])
    assert found.verdict[0] in Page(found.to_html()).text
    assert json.loads(found.to_json())["rows"]["holdout"] == 1000


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (TweedieGLM(), "must be a dict"),
        ({"premium": TEST["premium"]}, "another name"),
        ({"a": [1, 2]}, "has 2 values"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(ValueError, match=message):
        holdout_report(given, TEST, TEST["loss"])


def test_the_leader_is_a_model_that_beats_the_premium_whatever_the_order():
    good = TEST["true_mean"]
    overdone = TEST["premium"] * (good / TEST["premium"]) ** 4
    below_zero = overdone.where(overdone > overdone.min(), -0.01)
    for models in ({"over": overdone, "good": good}, {"good": good, "over": overdone}):
        found = holdout_report(models, TEST, TEST["loss"], premium="premium")
        assert found.verdict[0].startswith("The model “good” beats")
    alone = holdout_report({"over": below_zero}, TEST, TEST["loss"], premium="premium")
    assert "beats" not in alone.verdict[0]
    assert any("too steep" in text for text in alone.warnings)


def test_credit_for_an_offset_is_flagged():
    X = TEST.assign(log_years=np.log(TEST["exposure"]))
    model = GLM(features=[], offset="log_years").fit(X, X["claims"])
    assert "credit for its offset" in holdout_report({"m": model}, X, X["claims"]).warnings[0]


def test_factors_are_found_behind_a_column_selector(portfolio):
    selector = make_column_transformer(("passthrough", ["bonus_level"]))
    model = make_pipeline(selector, PoissonRegressor()).fit(portfolio, portfolio["loss"])
    assert list(holdout_report({"m": model}, TEST, TEST["loss"]).actual_expected) == ["bonus_level"]


def test_the_tail_check_passes_the_true_family_and_fails_another(portfolio):
    options = {"features": FEATURES, "exposure": "exposure"}
    models = {
        "right": FrequencySeverity(count="claims", **options),
        "wrong": GLM("normal", link="log", **options),
        "none": GLM("quasi_poisson", **options),
    }
    found = holdout_report(
        {k: m.fit(portfolio, portfolio["loss"]) for k, m in models.items()}, TEST, TEST["loss"]
    )
    inside = {
        k: t["observed"].between(0.9 * t["lower"], 1.1 * t["upper"]).all()
        for k, t in found.exceedances.items()
    }
    assert inside == {"right": True, "wrong": False}
    assert any("“wrong”: its tail is too light" in text for text in found.notes)
    assert not any("tail" in text for text in found.warnings)
    assert "Tail check: right" in Page(found.to_html()).drawn
    assert "severity" in found.relativities["right"]


def test_perils_are_shown_beside_their_total():
    homes, losses, features = simulate_homeowners(30_000)
    losses = losses[["wind", "hail"]]
    model = MultiPerilIV({p: features[p] for p in losses}, exposure="exposure").fit(homes, losses)
    models = {"iv": model, "truth": homes["true_mean"]}
    found = holdout_report(models, homes, losses[["hail", "wind"]], premium="premium")
    assert found.scores.loc["iv", "expected"] == pytest.approx(model.predict_total(homes).sum())
    assert list(found.perils.index) == [("hail", "iv"), ("wind", "iv")]
    wind = metrics.gini_index(losses["wind"], model.predict(homes)[:, 0], homes["exposure"])
    assert found.perils.loc[("wind", "iv"), "gini"] == pytest.approx(wind)
    assert "Peril by peril" in Page(found.to_html()).text
    assert json.loads(found.to_json())["perils"][0]["peril"] == "hail"
