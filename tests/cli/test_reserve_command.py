import contextlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from actml import ChainLadder
from actml.cli import main
from actml.datasets import load_medical_malpractice
from actml.report import ReserveReport
from actml.triangles import increments, to_wide
from tests.triangles.test_listing import ROWS

CELLS = load_medical_malpractice()
PAPER = "--exposure claims --n-recent 2 --branch-age 4"
COMPARISON = "--paid paid --open-claims open_claims --severity-trend 0.15"


@pytest.fixture(autouse=True)
def _work_among_the_files(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path, dirs_exist_ok=True))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("triangles")):
        write_every_layout()
        return Path.cwd()


def write_every_layout():
    CELLS.to_csv("long.csv", index=False)
    wide = to_wide(CELLS, CELLS["reported"]).assign(claims=CELLS.groupby("origin")["claims"].max())
    wide.rename_axis(None).to_csv("wide.csv.gz")
    wide.rename(columns=str).reset_index(names="year").to_parquet("wide.parquet")
    steps = CELLS.assign(value=increments(CELLS, CELLS["reported"]), paid=CELLS["paid_in_period"])
    steps.iloc[::-1].to_csv("steps.csv", index=False)
    year = CELLS["origin"] + CELLS["age"] // 12 - 1
    dated = CELLS.assign(ay=CELLS["origin"].astype(str) + "-01-01", at=year.astype(str) + "-12-31")
    dated.to_csv("dated.csv", index=False)


@pytest.fixture
def figures(monkeypatch):
    monkeypatch.setattr(ReserveReport, "to_html", lambda *_: None)  # drawing is slow

    def run(command):
        assert main(["reserve", *command.split(), "--json", "figures.json"]) == 0
        return json.loads(Path("figures.json").read_text())

    return run


@pytest.mark.drawn
def test_the_page_is_written(capsys):
    assert main(["reserve", "long.csv", "--target", "reported", "--exposure", "claims"]) == 0
    assert "27.4%" in capsys.readouterr().out
    assert "117,202" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command",
    [
        "long.csv --target reported",
        "wide.csv.gz --wide",
        "wide.parquet --wide --origin year",
        "steps.csv --incremental",
        "dated.csv --target reported --origin ay --age at",
    ],
)
def test_every_layout_gives_duvalls_table_7(command, figures):
    last_year = list(figures(f"{command} {PAPER} --shift slope")["ultimates"].values())[-1]
    assert last_year["after"] == pytest.approx(140169, rel=2e-5)


def test_the_comparison_and_the_average(figures):
    total = figures(f"long.csv --target reported {COMPARISON} --average volume")
    assert total["factors"]["72"]["before"] == pytest.approx((22892 + 32316) / (20899 + 31970))
    by_period = figures(f"steps.csv --incremental {COMPARISON} --average volume")
    assert by_period["ultimates"]["1976"] == pytest.approx(total["ultimates"]["1976"])
    assert "berquist_sherman" in total["ultimates"]["1976"]


def test_a_blank_is_named_unless_it_lies_in_the_future(figures):
    future = pd.DataFrame({"origin": [1976], "age": [24]})
    pd.concat([CELLS.replace({5160: None}), future]).to_csv("blank.csv", index=False)
    warnings = figures("blank.csv --target reported")["warnings"]
    assert "Blank, and so left out as unobserved: 1 cell (origin 1969 at age 24)." in warnings


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("twice.csv --target reported", "more than one row for 36 cells"),
        ("wide.csv.gz", "add --wide"),
        ("wide.csv.gz --wide", "headed by ages"),
        ("wide.csv.gz --wide --paid paid", "one row a cell"),
        ("long.csv", "column 'value' is not in"),
        ("long.csv --target paid --age lag", "Name its columns with --target, --origin and --age"),
        ("absent.csv --wide", "there is no file"),
        ("long.csv --n-recent two", "--n-recent must be a whole number"),
        ("long.csv --n-recent 2 --shift slope_trend", "has no date"),
        ("long.csv --target reported --paid paid", "all three or none"),
        ("long.csv --shift levle", "--shift levle is not known"),
        ("long.csv --target paid --tail expo", "--tail expo is not known"),
        ("long.csv --target paid --tail -1", "--tail must be"),
        ("long.csv --target paid --factor 12", "--factor must be AGE=FACTOR"),
        ("long.csv --target paid --factor 13=2", "--factor has '13', but the triangle has no age"),
        ("long.csv --target paid --exclude 1900", "which is no origin"),
        ("long.csv --target paid --exclude 1976:12", "--exclude has 1976:12, where no link"),
        ("long.csv --target paid --loss-ratio 0.7", "--loss-ratio multiplies"),
        ("long.csv --target paid --grain half", "--grain is for a claim listing"),
        ("long.csv --target paid --fill-zeros", "needs --incremental"),
        ("long.csv --target paid --workbook long.csv", "would overwrite the input file"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(command, message, capsys):
    pd.concat([CELLS, CELLS]).to_csv("twice.csv")
    assert main(["reserve", *command.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("report.html").exists()


def test_a_future_filled_with_zeros_is_refused(capsys):
    to_wide(CELLS, CELLS["paid_in_period"]).fillna(0).to_csv("filled.csv")
    assert main(["reserve", "filled.csv", "--wide", "--incremental"]) != 0
    assert "filled with 0" in " ".join(capsys.readouterr().err.split())


def test_a_latest_diagonal_of_zeros_is_reported(figures):
    earlier = CELLS["origin"] + CELLS["age"] // 12 < 1977
    to_wide(CELLS, CELLS["paid_in_period"] * earlier).iloc[:-1].to_csv("idle.csv")
    assert any("all zero" in text for text in figures("idle.csv --wide --incremental")["warnings"])


def test_a_triangle_as_people_type_it(figures):
    rows = to_wide(CELLS, CELLS["reported"]).iterrows()
    lines = [";".join([str(year), *(f"{x:,.0f}" for x in row.dropna())]) for year, row in rows]
    head = ["Medical malpractice", "", ";".join(["Year", *map(str, range(12, 97, 12))])]
    Path("typed.csv").write_text("\n".join(head + lines), encoding="utf-16")
    assert main(["reserve", "typed.csv", "--wide"]) == 1  # 2,897 may be under 3
    to_wide(CELLS, CELLS["reported"]).to_excel("book.xlsx", startrow=2, startcol=1)
    expected = figures("long.csv --target reported")["ultimates"]
    assert figures("typed.csv --wide --decimal .")["ultimates"] == expected
    assert figures("book.xlsx --wide")["ultimates"] == expected


def reserve_of(found):
    return found["reserves"]["total"]["reserve"]


def test_the_flags_choose_the_factors(figures):
    flags = "--n-origins 6 --exclude 1975:12,1971 --exclude-extremes --factor 84=1.1 --tail 1.05"
    found = figures(f"long.csv --target paid {flags} --average simple --workbook w.xlsx")
    exclude = [(1975, 12), *((1971, age) for age in range(12, 72, 12))]
    choices = {"exclude": exclude, "exclude_extremes": True, "overrides": {84: 1.1}, "tail": 1.05}
    model = ChainLadder(average="simple", n_origins=6, **choices).fit(CELLS, CELLS["paid"])
    assert reserve_of(found) == pytest.approx(model.reserves()["reserve"].iloc[-1])
    assert "6 ratios excluded, 1 factor given and a tail of 1.050" in found["verdict"][1]
    assert pd.read_excel("w.xlsx", "Reserves", header=3)["Reserve"].iloc[-1] == pytest.approx(
        reserve_of(found)
    )


def test_a_factor_that_the_triangle_lacks_can_be_supplied(figures, capsys):
    Path("bare.csv").write_text("origin,1,2,3\n1,0,0,0\n2,100,150,\n3,120,,\n")
    found = figures("bare.csv --wide")
    assert found["reserves"]["total"]["ultimate"] == 330
    assert "--factor 2=FACTOR" in found["warnings"][0]
    assert figures("bare.csv --wide --factor 2=1.1")["reserves"]["total"]["ultimate"] == (
        pytest.approx(363)
    )


def test_increments_lead_with_a_doubt_and_quiet_periods_can_be_filled(figures, capsys):
    steps = CELLS.assign(value=100 * CELLS["claims"] * 0.5 ** (CELLS["age"] / 12))
    steps.drop([2, 14]).to_csv("quiet.csv", index=False)
    steps.assign(value=steps["value"].mask(steps.index.isin([2, 14]), 0)).to_csv("zeros.csv")
    doubt, remedy, *_ = figures("quiet.csv")["verdict"]
    assert "look like increments" in doubt
    assert "add --incremental" in remedy
    assert main(["reserve", "quiet.csv", "--incremental"]) == 1
    assert "with --fill-zeros" in capsys.readouterr().err
    filled = figures("quiet.csv --incremental --fill-zeros --exposure claims")
    assert filled == figures("zeros.csv --incremental --exposure claims")


def test_a_listing_with_case_reserves_and_a_file_of_premiums(figures):
    ROWS.to_csv("claims.csv", index=False)
    Path("premiums.csv").write_text("year,premium\n2020,9000\n2021,8000\n2022,7000\n")
    listed = "claims.csv --origin accident --date date --claim id"
    found = figures(
        f"{listed} --target paid --balance case --age-grain quarter --exposure premium "
        "--exposure-file premiums.csv --loss-ratio 0.9"
    )
    case = ROWS.sort_values("date").groupby("id")["case"].last().sum()
    assert found["reserves"]["total"]["latest"] == pytest.approx(ROWS["paid"].sum() + case)
    unreported = 1 - 1 / found["development"]["12"]["to_ultimate"]
    assert found["methods"]["2022"]["bornhuetter_ferguson"] == pytest.approx(6300 * unreported)
    counts = figures(f"{listed} --grain half --valuation 2021-12-31")["reserves"]
    assert counts["total"]["latest"] == ROWS.loc[ROWS["date"] < "2022", "id"].nunique()
    assert "2021H2" in counts


def test_a_pooled_origin_is_read_with_a_remedy(figures):
    wide = to_wide(CELLS, CELLS["paid"]).rename(index="AY {}".format, columns="{} months".format)
    wide.rename(index={"AY 1969": "1969 & Prior"}).to_csv("words.csv")
    found = figures("words.csv --wide")
    assert reserve_of(found) == reserve_of(figures("long.csv --target paid"))
    assert "with --exclude" in found["warnings"][0]


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_one_of_several_segments_is_picked(layout, figures, capsys):
    def lay_out(scale, line):
        cells = CELLS[["origin", "age"]].assign(value=scale * CELLS["paid"])
        rows = to_wide(cells, cells["value"]).reset_index() if layout == "wide" else cells
        return pd.concat([pd.DataFrame({"line": line, "firm": 7}, rows.index), rows], axis=1)

    pd.concat([lay_out(1, "a"), lay_out(2, "b,c")]).to_csv("lines.csv", index=False)
    premiums = pd.DataFrame({"line": "b,c", "origin": range(1969, 1977), "premium": 1e5})
    pd.concat([premiums, premiums.assign(line="a")]).to_csv("premiums.csv", index=False)
    command = "lines.csv" + " --wide" * (layout == "wide")
    refusals = {"": "--segment COLUMN=VALUE", " --segment line,firm=7": "'a', 'b,c'"}
    for flags, remedy in refusals.items():
        assert main(["reserve", *(command + flags).split()]) == 1
        assert remedy in " ".join(capsys.readouterr().err.split())
    exposure = "--exposure premium --exposure-file premiums.csv"
    found = figures(f"{command} --segment line=b,c,firm=7 {exposure}")
    alone = ChainLadder().fit(CELLS, CELLS["paid"]).reserves().loc["total", "reserve"]
    assert found["reserves"]["total"]["reserve"] == pytest.approx(2 * alone)


def test_a_listings_segment_is_picked(figures):
    pd.concat([ROWS.assign(line="a"), ROWS.assign(line="b")]).to_csv("claims.csv", index=False)
    command = "claims.csv --origin accident --date date --target paid --valuation 2024-12-31"
    both, one = (figures(command + x)["reserves"]["total"] for x in ("", " --segment line=a"))
    assert both["latest"] == pytest.approx(2 * one["latest"])
