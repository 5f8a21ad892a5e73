"""The holdout report's experience, premiums, halves and searches, on a simulated book."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline

from actml import GLM, AutoGLM, FrequencySeverity, MultiPerilIV, holdout_report
from actml.metrics import gini_index


@pytest.fixture(scope="module")
def book():
    random, n_rows = np.random.default_rng(1), 12_000
    rows = pd.DataFrame({"age": random.integers(18, 70, n_rows)})
    for name, levels in {"sex": "fm", "area": "abc", "<b>": "xy"}.items():
        rows[name] = random.choice(list(levels), n_rows)
    rows["years"] = random.uniform(0.2, 1, n_rows)
    rate = np.where((rows["age"] < 30) & (rows["sex"] == "m"), 1.5, 0.3)
    rows["n"] = random.poisson(rate * rows["years"])
    rows["paid"] = random.gamma(3 * rows["n"], np.where(rows["area"] == "a", 200, 100))
    return rows.assign(charged=rows["years"] * np.where(rows["sex"] == "m", 400, 200))


@pytest.fixture(scope="module")
def split(book):
    options = {"count": "n", "exposure": "years", "features": ["age", "sex", "area", "<b>"]}
    model = FrequencySeverity(AutoGLM("poisson"), **options)
    return make_pipeline(model).fit(book[:8000], book["paid"][:8000])


@pytest.fixture(scope="module")
def report(book, split):
    options = {"experience": (book, book["paid"]), "facts": {"<i>": ["<u>", "two"], "Rows": "All"}}
    test = book[8000:]
    return holdout_report(
        {"split": split}, test, test["paid"], premium="charged", count="n", **options
    )


def drawn(ax):
    return {line.get_label(): line.get_ydata() for line in ax.get_lines()}


def test_the_experience_is_of_its_own_rows_and_has_the_models_pair(book, report):
    assert next(name for name in report.experience if " and " in name) == "age and sex"
    for table in report.experience.values():
        totals = table[["loss", "claims", "exposure", "premium"]].sum()
        assert np.allclose(totals, book[["paid", "n", "years", "charged"]].sum())


def test_the_premium_is_drawn_at_the_level_of_the_losses(book, report):
    ratio = book["paid"][8000:].sum() / book["charged"][8000:].sum()
    lines = drawn(report.plot_actual_expected("sex", ax=Figure().subplots()))
    assert np.allclose(lines[f"Premium \u00d7 {ratio:.3g}"], [200 * ratio, 400 * ratio])


def test_the_halves_are_set_against_the_claims(book, split, report):
    test, model = book[8000:], split[-1]
    test = test.assign(f=model.predict_frequency(test), s=model.predict_severity(test) * test["n"])
    sums = test.groupby("area")[["n", "paid", "years", "f", "s"]].sum()
    for plot, actual, expected, size in (
        (report.plot_frequency, "n", "f", "years"),
        (report.plot_severity, "paid", "s", "n"),
    ):
        lines = drawn(plot("area", ax=Figure().subplots()))
        assert np.allclose(lines["split"], sums[expected] / sums[size])
        assert np.allclose(lines["Actual, with 95% interval"], sums[actual] / sums[size])


def test_a_searched_half_gives_intervals(book, split):
    ends, mean = split[-1].predict_interval(book[:9]), split.predict(book[:9])
    assert ((ends["lower"] < mean) & (mean < ends["upper"])).all()


def test_a_two_part_model_is_never_set_against_counts(book):
    model = FrequencySeverity(exposure="years", features=["sex"]).fit(book, book["paid"])
    own = holdout_report({"m": model}, book, book["paid"]).frequency_severity["sex"]
    assert own["claims"].sum() == (book["paid"] > 0).sum()
    assert "frequency: m" in own
    own = holdout_report({"m": model}, book, book["paid"], count="n").frequency_severity["sex"]
    assert own["claims"].sum() == book["n"].sum()
    assert "frequency: m" not in own


def test_the_page_has_the_search_and_every_effect_and_keeps_text_as_text(split, report):
    page, figures = report.to_html(), json.loads(report.to_json())
    assert figures["formulas"] == {"split (frequency)": split[-1].frequency_.formula_}
    assert figures["facts"] == {"<i>": ["<u>", "two"], "Rows": ["All"]}
    assert {"age and sex", "age and sex (frequency)"} <= {name for _, name in report.effects}
    assert page.count('alt="Effect of') == len(report.effects)
    assert "age \u00d7 sex" in page
    assert page.index('class="verdict"') < page.index("&lt;u&gt;") < page.index('id="experience"')
    assert not any(tag in page for tag in ("<i>", "<u>", "<b></"))


def test_each_peril_meets_its_own_premium(book):
    y = pd.DataFrame({"fire": book["paid"], "theft": book["paid"].to_numpy()[::-1]})
    X = book.assign(other=100 * book["years"])
    predicted = pd.DataFrame({"fire": X["years"] / X["age"], "theft": X["years"] * X["age"]})
    premium = {"theft": "other", "fire": "charged"}
    report = holdout_report({"m": predicted}, X, y, premium=premium, exposure="years")
    for peril, column in premium.items():
        own = report.perils.loc[peril]
        assert own.loc["premium", "ratio"] == pytest.approx(y[peril].sum() / X[column].sum())
        gini = gini_index(y[peril], predicted[peril], X[column])
        assert own.loc["m", "premium_gini"] == pytest.approx(gini)
    assert report.lift["m"]["premium"].sum() == pytest.approx((X["other"] + X["charged"]).sum())
    assert "Gini against its premium" in report.to_html()
    for wrong in ({"fire": "charged"}, {"fire": "other", "theft": "other"}):
        with pytest.raises(ValueError, match="perils"):
            holdout_report({"m": predicted}, X, y, premium=wrong)


def test_relativities_say_which_peril_they_are_of(book):
    y = {"fire": book["paid"], "theft": book["paid"].to_numpy()[::-1]}
    model = MultiPerilIV(["sex"], instruments=None).fit(book, y)
    report = holdout_report({"m": model}, book, y, factors=[])
    labels = report.plot_relativities(ax=Figure().subplots()).get_yticklabels()
    assert {"fire loss, sex: m", "theft loss, sex: m"} <= {x.get_text() for x in labels}
    assert report.to_html().count('alt="Relativities of m"') == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experience_by": ["age"]}, "needs rows"),
        ({"experience": pd.DataFrame()}, "must be a tuple"),
        ({"experience": (None, None), "sample_weight": 2}, "has weights"),
        ({"facts": ["a line"]}, "must be a dict"),
        ({"premium": {"fire": "charged"}}, "y is not"),
    ],
)
def test_bad_arguments_are_refused(book, options, message):
    model = GLM("poisson", features=["sex"]).fit(book, book["n"])
    with pytest.raises(ValueError, match=message):
        holdout_report({"m": model}, book, book["n"], **options)


def test_a_true_price_leaves_about_one_interval_in_twenty():
    """Each bin has about 15 claims of a long tail. Its own scatter alone misses one in five."""
    random, n_rows, missed = np.random.default_rng(0), 9000, []
    rows = pd.DataFrame({"level": (np.arange(n_rows) % 60).astype(str)})
    for _ in range(4):
        truth = random.uniform(0.05, 0.15, n_rows)
        y = (random.random(n_rows) < truth) * random.lognormal(-1.125, 1.5, n_rows)
        report = holdout_report({"m": truth}, rows, y, factors=["level"], n_bins=60)
        levels, bins = report.actual_expected["level"], report.lift["m"]
        double = report.double_lift["m", "flat rate"]
        cases = [(levels["ratio"], levels["std_error"], 1)]
        cases += [(x["loss_ratio"], x["std_error"], x["relativity"]) for x in (bins, double)]
        missed.append([(abs(np.log(x / true)) > 1.96 * se / x).mean() for x, se, true in cases])
    assert np.mean(missed, axis=0) == pytest.approx(0.05, abs=0.035)


def test_a_window_of_equal_small_claims_is_no_surer_than_the_book():
    price = np.repeat([1.0, 3.0], 1000)
    y = np.zeros(2000)
    y[:1000:10], y[1000::10], y[-1] = 10, 20, 1000
    report = holdout_report({"m": price}, {"x": price}, y)
    whole = report.scores.loc["m", "ratio_std_error"] / report.scores.loc["m", "ratio"]
    for table in (report.lift["m"], report.local_lift["m"]):
        assert table["std_error"].iloc[0] == pytest.approx(whole * np.sqrt(201 / 100))


def test_a_rivals_win_does_not_pass_for_that_of_the_model_in_use(book):
    models = {
        name: GLM("poisson", formula=terms, exposure="years").fit(book[:6000], book["paid"][:6000])
        for name, terms in {"rival": "I(age < 30) * sex + area", "own": "`<b>`"}.items()
    }
    rows = book[6000:]
    report = holdout_report(models, rows, rows["paid"], refits={"own": models["own"]})
    assert report.verdict[0].startswith("The model “rival” beats a flat rate")
    assert report.verdict[0].endswith("“own”, is not shown to beat a flat rate.")
    assert any("is not “rival”: “own” has a deviance" in text for text in report.verdict)
    assert not report.refitted
