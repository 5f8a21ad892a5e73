"""Workbooks and Parquet."""

import datetime
import json
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from openpyxl import Workbook
from pyarrow import parquet

from actml.io._read import workbook
from actml.io._read.table import read_table


@pytest.fixture
def book(tmp_path):
    def save(rows, change=lambda sheet: None, replace=(b"", b"")):
        book, path = Workbook(), tmp_path / "book.xlsx"
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content.replace(b"<v />", b"<v/>").replace(*replace))
        return path

    return save


def test_a_sheet_as_people_lay_it_out(book):
    def show_zeros(sheet):
        sheet["B4"].number_format = sheet["B6"].number_format = "00000"

    day = datetime.date(2024, 2, 1)
    rows = [
        ["Motor"],
        [],
        [None, "Postcode ", "Region", "Rate", "Paid", "Start", "New"],
        [None, 1234, "NA", 1.234, "1,200.50", day, True],
        [],
        [None, 20095, " EU", 2, 7, day, False],
    ]
    assert read_table(book(rows, show_zeros)).to_dict("list") == {
        "Postcode": ["01234", "20095"],
        "Region": ["NA", "EU"],
        "Rate": [1.234, 2],
        "Paid": [1200.5, 7],
        "Start": [pd.Timestamp(day)] * 2,
        "New": [True, False],
    }


def test_a_true_number_is_never_read_as_thousands(book):
    path = book([["x"], [1.234], ["2,5"]])
    with pytest.raises(ValueError, match="decimal"):
        read_table(path)
    assert read_table(path, decimal=",")["x"].tolist() == [1.234, 2.5]


def test_a_formula_gives_its_saved_result_and_without_one_is_refused(book):
    rows = [["x", "y"], [1, "=A2*2"]]
    assert read_table(book(rows, replace=(b"<v/>", b"<v>2</v>")))["y"].tolist() == [2]
    for placeholder in (b"<v/>", b"<v>0</v>"):
        path = book(rows, replace=(b"<v/>", placeholder))
        with pytest.raises(ValueError, match=r"column 'y'.*never calculated"):
            read_table(path)
        assert read_table(path, ["x"])["x"].tolist() == [1]


def test_errors_merged_cells_and_totals_are_refused(book):
    with pytest.raises(ValueError, match=r"'#DIV/0!' in 1 row \(first: data row 2\)"):
        read_table(book([["x", "y"], ["a", 1], ["b", "#DIV/0!"]]))
    with pytest.raises(ValueError, match="merged with the one above"):
        read_table(book([["x", "y"], ["a", 1], [None, 2]], lambda s: s.merge_cells("A2:A3")))
    path = book([["x", "y"], ["a", 1], ["b", 2], ["Total", 3]])
    with pytest.raises(ValueError, match="footer_rows=1"):
        read_table(path)
    assert read_table(path, footer_rows=1)["y"].tolist() == [1, 2]


def test_a_sheet_is_chosen_only_if_no_other_could_be_meant(book):
    def add_sheets(sheet):
        sheet.parent.create_sheet("Notes", 0).append(["Read me"])
        claims = sheet.parent.create_sheet("Claims")
        claims.append(["id", "paid"])
        claims.append([1, 70])

    path = book([["id", "area"], [1, "a"]], add_sheets)
    with pytest.raises(ValueError, match=r"sheets 'Sheet', 'Claims'.*sheet='Sheet'"):
        read_table(path)
    with pytest.raises(ValueError, match="did you mean 'Claims'"):
        read_table(path, sheet="Claim")
    assert read_table(path, ["id", "paid"]).equals(read_table(path, sheet="claims"))


def test_understated_dimensions_lose_no_rows(book):
    assert len(read_table(book([["x"], [1], [2]], replace=(b'"A1:A3"', b'"A1:A2"')))) == 2


def test_a_workbook_that_would_not_fit_in_memory_is_refused(book, monkeypatch):
    with pytest.raises(ValueError, match="spans more than 25,000,000 cells"):
        read_table(book([["x"], [1]], lambda sheet: sheet.cell(9000, 16_000, "stray")))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match=r"unpacks to .*CSV or Parquet"):
        read_table(book([["x"], [1]]))


def test_parquet_keeps_its_types_and_its_long_identifiers(tmp_path):
    ids = pd.array([2**53 + 1, None], "Int64")
    pd.DataFrame({"x": ["10", "17"], "id": ids, "y": [1, 2]}, index=[5, 3]).to_parquet(
        tmp_path / "p"
    )
    table = read_table(tmp_path / "p", categorical=["y"]).fillna("?")
    assert table.to_dict("list") == {
        "x": ["10", "17"],
        "id": [str(2**53 + 1), "?"],
        "y": ["1", "2"],
    }


def test_missing_words_apply_to_typed_columns_too(tmp_path):
    columns = {"x": [-999, 1], "y": [-999.0, 1], "z": ["NA", "a"], "c": pd.Categorical(["NA", "a"])}
    pd.DataFrame(columns).to_parquet(tmp_path / "p")
    for kinds in ({}, {"categorical": list(columns)}, {"numeric": ["x", "y"]}):
        table = read_table(tmp_path / "p", missing=["-999", "NA"], **kinds)
        assert table.isna().to_numpy().tolist() == [[True] * 4, [False] * 4]


def test_a_partitioned_folder(tmp_path):
    parts = {
        "year=2024/zone=01/part.2.parquet": [1],
        "year=2024/zone=01/part.10.parquet": [2.5],
        "year=2025/zone=N%2FA/part.0.parquet": [3],
        "year=2025/zone=__HIVE_DEFAULT_PARTITION__/part.0.parquet": [4],
    }
    for name, paid in parts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"paid": paid}).to_parquet(tmp_path / name)
    (tmp_path / "_SUCCESS").touch()
    assert read_table(tmp_path).fillna("?").to_dict("list") == {
        "paid": [1, 2.5, 3, 4],
        "year": [2024, 2024, 2025, 2025],
        "zone": ["01", "01", "N/A", "?"],
    }
    assert read_table(tmp_path, ["year"])["year"].tolist() == [2024, 2024, 2025, 2025]


def test_a_folder_must_hold_one_table(tmp_path):
    with pytest.raises(ValueError, match="holds no Parquet files"):
        read_table(tmp_path)
    pd.DataFrame({"x": [1], "area": ["a"]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"x": [1]}).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(ValueError, match="differ in the columns 'area'"):
        read_table(tmp_path)
    pd.DataFrame({"x": ["one"], "area": ["a"]}).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(ValueError, match="differ in type"):
        read_table(tmp_path)


def test_a_merged_cell_that_holds_zero_is_refused_like_any_other(book):
    with pytest.raises(ValueError, match="merged with the one above"):
        read_table(book([["x", "y"], [0, 1], [None, 2]], lambda s: s.merge_cells("A2:A3")))


def test_a_header_merged_with_the_row_below_is_refused_unless_that_row_is_empty(book):
    def merge(sheet):
        sheet.merge_cells("A1:A2")

    path = book([["id", "paid"], [None, 2024], ["a", 1], ["b", 5]], merge)
    with pytest.raises(ValueError, match=r"rows 1 and 2 .* one header"):
        read_table(path, ["paid"])
    assert read_table(path, header_row=2)["2024"].tolist() == [1, 5]
    assert len(read_table(book([["id", "paid"], [], ["a", 1], ["b", 5]], merge))) == 2


def test_control_characters_are_decoded_and_an_underline_is_skipped(book):
    rows = [["area_x000D_", "a_x0020_b"], ["----", "--"], ["Urban_x000D_\n", 1], ["Urban", 2]]
    assert read_table(book(rows)).to_dict("list") == {"area": ["Urban"] * 2, "a_x0020_b": [1, 2]}


def test_a_strict_workbook_is_named(book):
    names = b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
    with pytest.raises(ValueError, match=r"Strict Open XML.*'Excel Workbook'"):
        read_table(book([["x"], [1]], replace=names))


@pytest.mark.parametrize("store_schema", [False, True])
def test_sparks_timestamps_keep_their_far_years(tmp_path, store_schema):
    ends = [datetime.datetime(year, 12, 31, 1, 2, 3, 4) for year in (1600, 2024, 9999)]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": store_schema}
    parquet.write_table(pa.table({"end": ends}), tmp_path / "p", **options)
    assert read_table(tmp_path / "p")["end"].tolist() == ends


@pytest.fixture
def delta(tmp_path):
    """A Delta table in which an update has replaced one file, and a failed write has left one."""

    def commit(version, *actions):
        lines = "\n".join(map(json.dumps, actions))
        (tmp_path / f"t/_delta_log/{version:020}.json").write_text(lines)

    for name in ("_delta_log", "zone=a b", "zone=c"):
        (tmp_path / "t" / name).mkdir(parents=True)
    for name, paid in {"a b/old": 1, "a b/new": 2, "c/kept": 4, "c/failed": 8}.items():
        pd.DataFrame({"paid": [paid]}).to_parquet(tmp_path / f"t/zone={name}")
    commit(0, {"add": {"path": "zone=a%20b/old"}}, {"add": {"path": "zone=c/kept"}})
    commit(1, {"add": {"path": "zone=a%20b/new"}}, {"remove": {"path": "zone=a%20b/old"}})
    return commit


@pytest.mark.usefixtures("delta")
def test_a_delta_table_gives_its_current_rows(tmp_path):
    for folder, paid in {"t": [2, 4], "t/zone=a b": [2], ".": [2, 4]}.items():
        assert read_table(tmp_path / folder)["paid"].tolist() == paid


@pytest.mark.usefixtures("delta")
def test_a_delta_log_may_start_at_a_checkpoint(tmp_path):
    log = tmp_path / "t/_delta_log"
    (log / f"{0:020}.json").unlink()
    with pytest.raises(ValueError, match="lacks version 0"):
        read_table(tmp_path / "t")
    added = [{"path": "zone=a%20b/old"}, {"path": "zone=c/kept"}]
    parquet.write_table(pa.table({"add": added}), log / f"{0:020}.checkpoint.parquet")
    assert read_table(tmp_path / "t")["paid"].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ({"add": {"path": "zone=c/kept", "deletionVector": {"pathOrInlineDv": "x"}}}, "deletion"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "other names"),
        ({"add": {"path": "zone=c/lost"}}, "lacks files"),
        ({"add": {"path": "s3://bucket/part"}}, "lacks files"),
    ],
)
def test_a_delta_table_whose_files_are_not_its_rows_is_refused(tmp_path, delta, action, cause):
    delta(2, action)
    with pytest.raises(ValueError, match=f"Delta table.*{cause}.*export"):
        read_table(tmp_path / "t")


@pytest.mark.parametrize(
    ("log", "kind"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_other_tables_with_a_log_are_refused(tmp_path, log, kind):
    for name in (log, "data/part.parquet"):
        (tmp_path / name).parent.mkdir()
        pd.DataFrame({"paid": [1]}).to_parquet(tmp_path / name)
    for folder in (tmp_path, tmp_path / "data"):
        with pytest.raises(ValueError, match=kind):
            read_table(folder)
