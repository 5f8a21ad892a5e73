import base64
import json
import pickle
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from actml import ChainLadder, ReserveShiftRegressor, reserve_report
from actml.datasets import load_medical_malpractice
from actml.report._reserve.diagnostics import calendar_effects
from actml.triangles import berquist_sherman, chain_ladder
from actml.triangles._cells import read_triangle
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


def review(cells=CELLS, y=CELLS["paid"], choices=None, **options):
    return reserve_report(ChainLadder(**choices or {}).fit(cells, y), cells, y, **options)


def test_the_methods_are_those_of_the_textbook():
    found, plain = review(exposure="claims", loss_ratio=5), chain_ladder(CELLS, CELLS["paid"])
    claims, unpaid = CELLS.groupby("origin")["claims"].max(), 1 - 1 / plain["to_ultimate"]
    expected = {
        "chain_ladder": plain["ultimate"] - plain["latest"],
        "simple": chain_ladder(CELLS, CELLS["paid"], average="simple").eval("ultimate - latest"),
        "bornhuetter_ferguson": 5 * claims * unpaid,
        "benktander": (plain["latest"] + 5 * claims * unpaid) * unpaid,
        "cape_cod": plain["latest"].sum() / (claims * (1 - unpaid)).sum() * claims * unpaid,
    }
    for name, reserves in expected.items():
        assert_allclose(found.methods[name], [*reserves, reserves.sum()], atol=1e-6)
    older = plain["ultimate"][:4].sum() / claims[:4].sum()
    default = review(exposure="claims").methods["bornhuetter_ferguson"]
    assert_allclose(default[:-1], older * claims * unpaid, atol=1e-6)


def test_the_verdict_leads_with_the_reserve_and_names_a_wild_ratio():
    y = CELLS["paid"].mask((CELLS["origin"] == 1970) & (CELLS["age"] == 12), 2)
    found, model = review(y=y), ChainLadder().fit(CELLS, y)
    reserve = chain_ladder(CELLS, y).eval("ultimate - latest").sum()
    lower, upper = model.reserve_quantile([0.05, 0.95])
    assert found.verdict[0] == (
        f"The reserve is {reserve:,.0f}, with a 90% range of {lower:,.0f} to {upper:,.0f}."
    )
    assert "for origin 1970 from age 12 stands out" in found.verdict[2]
    for method in ("mack", "bootstrap"):
        ends = found.reserves.loc["total", [f"{method}_lower", f"{method}_upper"]]
        assert_allclose(ends, model.reserve_quantile([0.05, 0.95], method))
    drawn = found.plot_reserves(ax=Figure().subplots()).collections[0].get_segments()
    assert_allclose(np.array(drawn)[:, :, 1], found.reserves[["lower", "upper"]][:-1])
    means = found.plot_diagonals(ax=Figure().subplots()).lines[0].get_ydata()
    assert_allclose(means, found.diagonals["mean_residual"])


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("cells", [CELLS.replace({125: 0}), CELLS.tail(3)])
def test_without_the_log_model_the_rest_still_comes(cells, tmp_path):
    found = review(cells, cells["paid"])
    assert found.statistics["refusal"] in found.warnings[-1].replace("The loss is", "y is")
    assert found.reserves["ultimate"].iloc[-1] == pytest.approx(
        chain_ladder(cells, cells["paid"])["ultimate"].sum()
    )
    assert not re.search(r"\b(nan|None|inf)\b", re.sub(r'src="[^"]*"', "", found.to_html()))
    assert json.loads(found.to_json())["statistics"]["shift_factor"] is None
    found.to_excel(tmp_path / "book.xlsx")
    assert "Shift" not in openpyxl.load_workbook(tmp_path / "book.xlsx").sheetnames


def test_the_workbook_holds_the_tables_and_no_formula(tmp_path):
    name = "=1+1"
    found = review(CELLS.rename(columns={"origin": name}), choices={"origin": name}, title=name)
    found.to_excel(path := tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(path)
    assert book["Findings"]["A1"].value == book["Reserves"]["A4"].value == name
    assert "f" not in {x.data_type for sheet in book for row in sheet.rows for x in row}
    sheets = pd.read_excel(path, None, header=3, index_col=0)
    assert_allclose(sheets["Triangle"], found.triangles["actual"])
    assert_allclose(sheets["Methods"], found.methods)
    assert_allclose(sheets["Reserves"]["Mack 95%"], found.reserves["mack_upper"])


@pytest.mark.slow
def test_the_calendar_test_holds_its_level_and_finds_a_burst_of_inflation():
    rng, alarms = np.random.default_rng(0), []
    for _ in range(200):
        drawn = simulate_triangle(rng)
        cells, losses = read_triangle(drawn, drawn["loss"], "origin", "age")
        alarms.append(calendar_effects(cells, losses)[1] <= 0.05)
    assert 2 <= sum(alarms) <= 18  # 99% of a binomial's draws
    table, p_value = calendar_effects(
        cells, losses * np.where(cells.diagonal > 8, 1.5, 1) * 1.5 ** (cells.diagonal > 9)
    )
    assert p_value < 0.01
    assert set(table["mean_residual"].nlargest(2).index) == {9, 10}


def test_a_pickle_with_only_the_shift_still_gives_its_page(report):
    earlier = pickle.loads(pickle.dumps(report))
    kept = "title description verdict warnings statistics coefficients ultimates triangles factors"
    state = {name: vars(report)[name] for name in [*kept.split(), "residuals", "_recent"]}
    vars(earlier).clear()
    earlier.__setstate__(state)
    assert "117,202" in earlier.to_html()
    assert earlier.to_dict()["ultimates"] == report.to_dict()["ultimates"]


def test_refusals_of_a_chain_ladder():
    with pytest.raises(ValueError, match="another triangle"):
        reserve_report(ChainLadder().fit(CELLS, Y), CELLS, CELLS["paid"])
    with pytest.raises(ValueError, match="one segment's rows"):
        review(CELLS.assign(line="a"), choices={"segment": "line"})
    with pytest.raises(ValueError, match="'premium' is not in X"):
        review(exposure="premium")


def test_a_restatement_that_adds_to_the_shift_is_disowned_beside_its_figure():
    # Simulated like Friedland's: case reserves are strengthened, most of all at the first age.
    origin, age = (x + 1 for x in np.nonzero(np.add.outer(range(10), range(10)) < 10))
    reported = np.array([77, 90, 94, 97, 99, 99.5, 99.8, 100, 100, 100])[age - 1]
    paid = np.array([42, 71, 84, 92, 96, 98, 99, 99, 100, 100])[age - 1]
    rise = np.select([origin + age == 11, origin + age == 10], [0.25, 0.05])
    cells, y = {"origin": origin, "age": age}, 1.05**origin * (reported + rise * (reported - paid))
    shift = ReserveShiftRegressor(shift="slope")
    found = reserve_report(ChainLadder().fit(cells, y), cells, y, shift=shift)
    assert found.ultimates["after"].sum() > found.ultimates["before"].sum()
    assert found.verdict[-1].endswith("so do not use it.")
    assert "do not use it" in found.method_notes["restated"]
