import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression

from actml import GLM, MultiPerilIV
from actml.exceptions import DataWarning
from actml.report import dislocation_report

BOOK = {
    "area": ["a", "a", "a", "b", "b"],
    "years": [1, 0.5, 1, 0.5, 2],
    "now": [100, 100, 200, 200, 400],
    "next": [70, 110, 200, 250, 470],
}


def report_on(X=BOOK, **options):
    return dislocation_report("now", "next", X, **{"factors": ["area"]} | options)


def test_a_book_worked_by_hand(frame):
    book = BOOK | {"years": [float(x) for x in BOOK["years"]]}
    report = report_on(frame(book), exposure="years", bands=[-0.1, 0.1])
    assert report.totals == pytest.approx(
        {"policies": 5, "exposure": 5, "old": 1000, "new": 1100, "change": 0.1, "scaling": 1}
        | {
            "increases": 130,
            "decreases": 30,
            "up": 0.6,
            "down": 0.2,
            "far_up": 0.4,
            "far_down": 0.2,
        }
    )
    shares = report.bands[["policy_share", "exposure_share", "premium_share", "change"]]
    expected = [[0.2, 0.2, 0.1, -0.3], [0.4, 0.3, 0.3, 1 / 30], [0.4, 0.5, 0.6, 0.2]]
    np.testing.assert_allclose(shares, expected)
    levels = report.by_factor["area"][["change", "p5", "p95", "far_down", "far_up"]]
    expected = [[-0.05, -0.27, 0.09, 1 / 3, 0], [0.2, 0.17875, 0.24625, 0, 1]]
    np.testing.assert_allclose(levels, expected)
    assert list(report.percentiles[[0, 50, 100]]) == [-0.3, 0.1, 0.25]
    assert report.verdict[:2] == [
        "The total premium rises by 10.0%.",
        "It goes from 1,000 to 1,100.",
    ]
    assert "60.0% of policies pay more, by 130 in all, and 40.0% pay over 10% more" in repr(report)
    assert "highest for area “b” (+20.0%) and lowest for area “a” (\u22125.0%)" in repr(report)
    assert not report.warnings


@pytest.mark.parametrize(
    ("bands", "counts"),
    [
        ([-0.3, 0.25], {"Down over 30%": 0, "Down 30% to up 25%": 5, "Up over 25%": 0}),
        ([0], {"Down": 1, "No change": 1, "Up": 3}),
        ([0, 0.1], {"Down": 1, "No change": 1, "Up 10% or less": 1, "Up over 10%": 2}),
        ([0.1, 0.2], {"Down, or up 10% or less": 3, "Up 10% to 20%": 1, "Up over 20%": 1}),
    ],
)
def test_a_change_on_an_edge_counts_in_the_band_nearer_zero(bands, counts):
    assert report_on(bands=bands).bands["policies"].to_dict() == counts


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 500), st.integers(1, 500)), min_size=1, max_size=12))
def test_rebalancing_keeps_the_total_in_any_unit(pairs):
    X = pd.DataFrame(pairs, columns=["now", "next"]).assign(area=lambda x: x["now"] % 3)
    report, in_cents = (report_on(X.assign(next=X["next"] * k), rebalance=True) for k in (1, 100))
    for table in (report.bands, report.by_factor["area"]):
        sums = table[["policies", "old", "new"]].sum()
        np.testing.assert_allclose(sums, [len(X), X["now"].sum(), X["now"].sum()])
    assert report.totals["scaling"] == pytest.approx(X["now"].sum() / X["next"].sum())
    pd.testing.assert_frame_equal(report.bands, in_cents.bands, atol=1e-9)


def test_models_bring_their_factors_and_exposure(portfolio):
    X, losses = portfolio[:4000], pd.DataFrame({"a": portfolio["loss"], "b": portfolio["claims"]})
    old = LinearRegression().fit(X[["exposure"]], X["premium"])
    new = MultiPerilIV(["area", "log_value"], instruments=None, exposure="exposure")
    report = dislocation_report(old, new.fit(X, losses[:4000]), X, n_bins=4, exposure="exposure")
    both = X.assign(old=old.predict(X[["exposure"]]), new=new.predict_total(X))
    sums = both.groupby("area", observed=True)[["exposure", "old", "new"]].sum()
    np.testing.assert_allclose(report.by_factor["area"][sums.columns], sums)
    assert list(report.by_factor) == ["area", "log_value"]
    np.testing.assert_allclose(
        report.by_factor["log_value"]["exposure"], X["exposure"].sum() / 4, 0.01
    )
    assert "Only one of the models has an exposure" in report.warnings[0]
    assert dislocation_report("premium", new, X).totals["exposure"] == pytest.approx(
        X["exposure"].sum()
    )


def test_weights_turn_rates_into_premiums():
    totals = report_on(sample_weight=BOOK["years"]).totals
    assert (totals["old"], totals["new"], totals["exposure"]) == (1250, 1390, 5)


def test_rows_without_a_premium_are_accounted_for():
    report = report_on({"now": [0, 0, 100, 100], "next": [0, 300, 0, 100], "area": list("abcc")})
    assert report.bands.loc["No old premium", ["policies", "new"]].tolist() == [1, 300]
    assert (report.totals["policies"], *report.percentiles[[0, 100]]) == (3, -1, 0)
    causes = ["2 times the old", "old premium is 0 in 1 row (first: row 1)", "Both premiums are 0"]
    assert all(cause in text for cause, text in zip(causes, report.warnings, strict=True))
    assert json.loads(report.to_json())["by_factor"]["area"][0]["change"] is None
    assert not re.search(r">[^<]*\b(nan|inf)\b", report.to_html())


def test_a_models_warnings_reach_the_page():
    model = GLM(features=["area"]).fit({"area": ["a", "c"]}, [200, 300])
    with pytest.warns(DataWarning, match="unseen"):
        report = dislocation_report("now", model, BOOK)
    assert report.warnings[0].startswith("The new model: factor 'area' has levels unseen")


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        ([1, 2], {}, "new premium has 2 values for 5 rows"),
        ([1, 2, -3, 4, 5], {}, r"negative in 1 row \(first: row 2\)"),
        ([1, 2, None, 4, 5], {}, "new premium is missing"),
        ([0] * 5, {}, "0 in every row"),
        ("nxt", {}, "did you mean 'next'"),
        (pd.Series(BOOK["next"]).sort_index(ascending=False), {}, "another order"),
        ("next", {"bands": [-10, 10]}, "fractions"),
        ("next", {"bands": [0.1, -0.1]}, "rising"),
    ],
)
def test_bad_input_is_named(new, options, message):
    with pytest.raises(ValueError, match=message):
        dislocation_report("now", new, pd.DataFrame(BOOK), **options)


def test_plots_draw_the_tables():
    report = report_on(exposure="years")
    left, right = Figure().subplots(1, 2)
    assert report.plot_bands("premium", ax=left) is left
    heights = [bar.get_height() for bar in left.patches]
    np.testing.assert_allclose(heights, 100 * report.bands["premium_share"])
    widths = [bar.get_width() for bar in report.plot_factor("area", ax=right).patches]
    np.testing.assert_allclose(widths, [-0.05, 0.2])


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    script = "<script>alert('$x^$')</script>"
    X = BOOK | {script: [script, script, "=1", "=1", None]}
    report = report_on(X, factors=[script], title=script, description=script)
    page = report.to_html(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == page
    sources = re.findall(r'src="([^"]*)"', page)
    pictures = [base64.b64decode(s.removeprefix("data:image/svg+xml;base64,")) for s in sources]
    assert len(pictures) == 2
    assert not any(b"<script" in each for each in (page.encode(), *pictures))
    assert page.count("&lt;script&gt;") > 4
    assert json.loads(report.to_json())["by_factor"][script][0]["level"] == script
