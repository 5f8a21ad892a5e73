"""Levels are found whatever their column's type, and their names stay text."""

import csv
import sqlite3
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from actml import GLM
from actml.io import tariff
from tests.io.tariff.rating import Rater, in_duckdb, in_sqlite, read_csv, read_workbook

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
DAYS = pd.to_datetime(["2024-01-01", "2024-02-29", None])
HOSTILE = [
    *("=1+1", "+1", "-1", "@SUM(A1)", " =2", "\t=3", "'", "''x", "a;=4", 'say "no"', "#N/A"),
    *("<script>alert(1)</script>", "'); DROP TABLE policies; --", "{0}", "%", "back\\", "NA"),
    *("", " ", "01234", "two\nlines", "cr\rlf\r\n", "bell\a", "_x0041_", "Zürich \U0001f697"),
]


def by_level(values, name="code", **options):
    """Return a model with a different price for each level."""
    X = pd.DataFrame({name: values})
    return GLM(categorical=[name], **options).fit(X, np.arange(len(X)) + 1)


@pytest.mark.parametrize(
    "column",
    [
        pa.array([0, 3, 10, -2, None, 7], pa.int8()),
        pa.array([2**53, 2**53 + 1]),
        pa.array(
            [-0.0, 3.0, 10.0, 2.5, np.nan, None, 0.1, 1 / 3, 1e-5, 2.0**53, 1e20, 0.3, np.inf]
        ),
        pa.array([3.0, 0.1, np.nan], pa.float32()),
        pa.array([Decimal("3.00"), Decimal("2.50"), Decimal("10.00"), Decimal("0.10"), None]),
        pa.array(["3", "3.0", "03", "2.5", "2.50", "nan", "x", None, "(missing)"]),
        pa.array(["10", "x", None]).dictionary_encode(),
        pa.array([True, False]),
    ],
    ids=lambda column: str(column.type)[:10],
)
def test_numeric_codes_in_a_column_of_any_type(column):
    model = by_level(["x", 0, 3, 10, -2, 2.5, 0.1, 1 / 3, 1e-5, 2**53, 2**53 + 1, 1e20, None])
    sql, policies = tariff(model).to_sql(), pa.table({"code": column})
    np.testing.assert_allclose(in_duckdb(sql, policies), model.predict(policies))
    if column.type in (pa.int8(), pa.int64(), pa.float64(), pa.string()):
        stored = pd.DataFrame({"code": pd.Series(column.to_pylist(), dtype=object)})
        np.testing.assert_allclose(in_sqlite(sql, stored).astype(float), model.predict(policies))


@pytest.mark.parametrize(
    "values",
    [
        [True, False, None],
        DAYS,
        DAYS.date[:2],
        pd.to_datetime(["2024-01-01 00:00", "2024-01-01 12:30"]),
        ["1.1", "1.10", "true", "True"],
    ],
)
def test_booleans_dates_and_lookalikes(values, reproduces):
    reproduces(by_level(values), pd.DataFrame({"code": values}))


def test_a_time_that_a_database_spells_differently_is_not_priced():
    zoned = pd.DataFrame({"code": DAYS[:2].tz_localize("Asia/Tokyo")})
    assert np.isnan(in_duckdb(tariff(by_level(zoned["code"])).to_sql(), zoned)).all()


def test_sql_is_null_where_predict_refuses(train):
    model = GLM(formula="fuel + I(x > 0) + I(1 / cars)", exposure="years", unseen="error")
    sql = tariff(model.fit(train, train["claims"])).to_sql()
    sound = {"fuel": "petrol", "x": 1.0, "cars": 2, "years": 1.0}
    faults = [{"x": x} for x in (None, np.nan, np.inf)]
    faults += [{"cars": 0}, {"years": -1.0}, {"years": None}, {"fuel": "steam"}, {"fuel": None}]
    for fault in faults:
        with pytest.raises(ValueError, match=next(iter(fault))):
            model.predict(pd.DataFrame([sound | fault]))
    rows = [sound | fault for fault in faults] + [sound | {"x": None, "years": 0.0}]
    expected = [np.nan] * len(faults) + [0]
    np.testing.assert_array_equal(in_duckdb(sql, pa.Table.from_pylist(rows)), expected)
    np.testing.assert_array_equal(in_sqlite(sql, pd.DataFrame(rows)).astype(float), expected)


@pytest.mark.parametrize("read", [read_csv, read_workbook])
def test_tables_say_when_a_new_level_is_refused(read, tmp_path):
    prices, path = tariff(by_level(["a", "b"], unseen="error")), tmp_path / "tariff.xlsx"
    (prices.to_csv if read is read_csv else prices.to_excel)(path)
    found = Rater(read(path), pd.DataFrame({"code": ["b", "c"]}))["premium"]
    np.testing.assert_allclose(found, [2, np.nan])


def test_a_table_name_stops_sqlite_taking_a_missing_column_for_text():
    sql = tariff(by_level(["a", "b"])).to_sql(table="policies")
    assert in_sqlite(sql, pd.DataFrame({"code": ["b"]})) == pytest.approx([2])
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        in_sqlite(sql, pd.DataFrame({"other": ["b"]}))


def test_what_sql_cannot_tell_apart_or_hold_is_refused():
    twins = pd.DataFrame({"age": [1, 2, 3, 5], "Age": [1, 0, 0, 2]})
    with pytest.raises(ValueError, match="'Age', 'age' differ only in case"):
        tariff(GLM().fit(twins, [1, 2, 2, 4])).to_sql()
    with pytest.raises(ValueError, match="NUL"):
        tariff(by_level(["a", "b\0c"])).to_sql()


def test_columns_may_have_the_tariffs_own_names(reproduces):
    X = pd.DataFrame({"rate": [1, 2, 3, 5], "Premium": [1, 3, 1, 2], "base rate": list("aabb")})
    reproduces(GLM(exposure="Premium").fit(X, [1, 2, 2, 4]), X)


TEXT = st.text(st.sampled_from("=+-@'\"\\;,\n\r\t\x01 _x0.1e{}%[]:/é"), max_size=6)


@settings(max_examples=5)
@given(levels=st.lists(TEXT, min_size=2, max_size=6, unique=True), name=TEXT.filter(len))
@example(levels=HOSTILE, name='=cmd|"x"\'<script>{1}')
def test_any_text_comes_back_as_it_went(levels, name, reproduces):
    reproduces(by_level(levels, name), pd.DataFrame({name: [*levels, "new"]}))


def test_any_text_is_found_in_a_long_table(reproduces):
    levels = [*HOSTILE, "\\u0041", *(f"town {j}" for j in range(100))]
    reproduces(by_level(levels), pd.DataFrame({"code": [*levels, "new"]}), ["sql"])
    with pytest.raises(ValueError, match="NUL"):
        tariff(by_level([*levels, "b\0c"])).to_sql(dialect="postgresql")


def test_no_cell_can_run(tmp_path):
    prices = tariff(by_level(HOSTILE, "=HYPERLINK(1)"))
    prices.to_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as stream:
        cells = [x for row in csv.reader(stream, quoting=csv.QUOTE_NONNUMERIC) for x in row]
    assert not [x for x in cells if isinstance(x, str) and x.strip().startswith(tuple("=+-@"))]

    prices.to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    cells = [x for sheet in book for row in sheet for x in row]
    assert {x.data_type for x in cells} <= {"s", "inlineStr", "n", "f"}
    live = [x for x in cells if x.data_type == "f"]
    assert {x.parent.title for x in live} == {"Rate a policy", "Workings"}
    own = " ".join(x.value.replace("'=HYPERLINK(1)'!", "") for x in live)  # the sheet's name
    assert not [text for text in ("HYPERLINK", "SUM(A1)", "script", "DROP", "=1+1") if text in own]
    with zipfile.ZipFile(tmp_path / "t.xlsx") as files:
        assert not any(b"<script>" in files.read(name) for name in files.namelist())
    for tables in (read_csv(tmp_path / "t.csv"), read_workbook(tmp_path / "t.xlsx")):
        assert {row["levels"]["=HYPERLINK(1)"] for row in tables[0][1:]} == set(HOSTILE)


def test_sheets_get_names_that_excel_allows(tmp_path):
    names = ["tariff", "History", "'a/b[1]?'", "x" * 40, "x" * 41, "*"]
    X = pd.DataFrame(np.random.default_rng(0).choice(["a", "b"], (40, 6)), columns=names)
    tariff(GLM().fit(X, np.arange(40))).to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    tables = ["tariff (2)", "History (2)", "a b 1", "x" * 31, "x" * 27 + " (2)", "Table"]
    assert book.sheetnames == ["Rate a policy", "Tariff", *tables, "Formulas", "Workings"]
    assert [sheet["A1"].value for sheet in book.worksheets[2:-2]] == names
    links = [row[0].hyperlink.location for row in book["Tariff"] if row[0].hyperlink]
    assert links == [f"'{name}'!A1" for name in tables]


def test_a_failed_export_leaves_the_old_file(tmp_path):
    (path := tmp_path / "t.xlsx").write_text("old")
    with pytest.raises(ValueError, match=r"32,767 characters.*to_csv"):
        tariff(by_level(["a", "b" * 40_000])).to_excel(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
