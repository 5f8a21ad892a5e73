import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from actml import ReserveShiftRegressor, reserve_report
from actml.datasets import load_medical_malpractice
from actml.triangles import berquist_sherman, chain_ladder
from benchmarks.schedule_p import simulate_triangle

CELLS = load_medical_malpractice()
Y = CELLS["reported"]
COLUMNS = {"paid": "paid", "open_claims": "open_claims"}


def report_on(cells=CELLS, y=Y, options=None, **arguments):
    model = ReserveShiftRegressor(**arguments).fit(cells, y)
    return reserve_report(model, cells, y, **(options or {}))


@pytest.fixture(scope="module")
def report():
    return report_on(exposure="claims", options={"severity_trend": 0.15, **COLUMNS})


def test_the_verdict_follows_the_permutation_test_and_not_the_f_test(report):
    assert report.statistics["permutation_p_value"] < 0.05 < report.statistics["shift_p_value"]
    assert "shifted up by an estimated 27.4% on the latest 2 diagonals" in report.verdict[0]
    assert "allowing for the search" in report.verdict[1]

    # No shift and no noise, but a development pattern that the curve cannot follow.
    calm = report_on(
        y=CELLS["claims"] * np.exp(CELLS["age"] / 24), exposure="claims", n_recent=1, branch_age=8
    )
    assert calm.statistics["shift_p_value"] < 0.05
    assert calm.verdict[0] == "No shift stands out from the noise."


def test_berquist_sherman_stands_beside_the_regression(report):
    adjusted = berquist_sherman(CELLS, Y, trend=0.15, **COLUMNS)
    expected = chain_ladder(CELLS, adjusted, average="simple")["ultimate"]
    assert_allclose(report.ultimates["berquist_sherman"], expected)
    page = report.to_html()
    for figure in ("176,051", "117,202", f"{expected.sum():,.0f}", "2.532", "2.414"):
        assert f"<td>{figure}</td>" in page
    assert page.count("<b>") == 2 * 15 + 6  # the two latest diagonals twice, and the links across
    assert not re.search(r"\b(nan|None|inf)\b", re.sub(r'src="[^"]*"', "", page))


def test_the_jump_in_link_ratios_is_a_planted_shift():
    cells = CELLS.assign(recent=CELLS["origin"] + CELLS["age"] // 12 > 1975)
    y = cells["claims"] * np.sqrt(cells["age"]) * np.where(cells["recent"], 0.8, 1)
    found = report_on(cells, y, exposure="claims")
    assert found.statistics["link_ratio_factor"] == pytest.approx(0.8)
    assert "down by an estimated 20.0%" in found.verdict[0]
    assert_allclose(found.residuals["with_shift"].fillna(0), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("shift", "words"),
    [("slope", "on average"), ("slope_trend", "has drifted"), ("level_trend", "cannot be tested")],
)
def test_each_form_has_its_own_words(shift, words):
    found = report_on(exposure="claims", shift=shift)
    assert words in found.verdict[0]
    assert json.loads(found.to_json())["statistics"]["shift"] == shift


def test_cautions():
    cells = simulate_triangle(np.random.default_rng(3))
    y = cells["loss"] * np.where(cells["origin"] + cells["age"] > 9, 1.1, 1)
    assert "link ratios put the shift at" in report_on(cells, y, exposure="premium").warnings[0]
    assert "poorly known" in report_on().warnings[0]
    small = CELLS.query("origin > 1971")
    assert "triangle is small" in report_on(small, small["reported"]).warnings[0]
    short = CELLS.drop(34)
    assert "stops short" in report_on(short, short["reported"]).warnings[0]


def test_plots_draw_the_tables(report):
    def new_axes():
        return Figure().subplots()

    for kind, table in report.residuals.items():
        drawn = report.plot_residuals(kind, ax=new_axes()).collections[0].get_array()
        assert_allclose(drawn.filled(np.nan), table)
    actual, restated = report.plot_development(ax=new_axes()).lines[:2]
    assert_allclose(actual.get_ydata(), Y[:8])
    assert restated.get_ydata()[0] == pytest.approx(3690, abs=1)
    assert_allclose(
        report.plot_ultimates(ax=new_axes()).lines[1].get_ydata(), report.ultimates["after"]
    )


def test_users_words_stay_words():
    name = "<script>$a_{$"
    dates = pd.to_datetime(CELLS["origin"].astype(str))
    found = report_on(CELLS.assign(**{name: dates}), origin=name, options={"title": name})
    page = found.to_html()
    assert "<script>" not in page
    picture = base64.b64decode(re.search(r'base64,([^"]*)', page)[1]).decode()
    assert "&lt;script&gt;$a_{$" in picture
    assert json.loads(found.to_json())["triangles"]["actual"]["1976-01-01"]["24"] is None


def test_refusals():
    model = ReserveShiftRegressor().fit(CELLS, Y)
    with pytest.raises(ValueError, match="another triangle"):
        reserve_report(model, CELLS, CELLS["paid"])
    with pytest.raises(ValueError, match="all three or none"):
        reserve_report(model, CELLS, Y, paid="paid")
    with pytest.raises(ValueError, match="form of shift"):
        report_on(shift=None)
