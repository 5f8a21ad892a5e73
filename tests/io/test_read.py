import gzip
import warnings

import duckdb
import pandas as pd
import pytest

from actml.exceptions import DataWarning
from actml.io._read import delimited
from actml.io._read.table import read_table

CLEAN = {"town": ["Zürich", "St Gallen, Ost"], "age": [30, 41], "paid": [1234.5, -80]}
TEXT = 'town,age,paid\nZürich,30,1234.5\n"St Gallen, Ost",41,-80\n'
GERMAN = "town;age;paid\nZürich;30;1.234,50 €\nSt Gallen, Ost;41;-80,00 €\n"


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "policies.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, *columns, **options)

    return read


@pytest.fixture
def column(read):
    def column(cells, delimiter="\t", **options):
        rows = "".join(f'a{delimiter}"{cell}"\n' for cell in cells)
        return read(f"id{delimiter}x\n{rows}", **options)["x"].tolist()

    return column


@pytest.fixture(params=[2**22, 1], ids=["whole", "by line"])
def _blocks(request, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", request.param)


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        gzip.compress(GERMAN.encode("utf-16"), mtime=0),
        GERMAN.replace(";", "\t"),
        GERMAN.replace(";", "|"),
        f"Motor, 2024\n\nExported:;today\n{GERMAN}",
        f"Motor;;\n;;\nRisk;;Money\n{GERMAN};;\n",
        f"sep=;\n{GERMAN}",
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\r\n \r\n,,\r\n"),
        TEXT.replace("\n", ",\n"),
        TEXT.replace("paid", "paid,"),
        TEXT.replace("5\n", "5,\n").replace("80\n", "80,"),
        TEXT.replace("ü", "u\u0308").replace("St G", "St\u00a0G"),
        TEXT.replace("paid\n", "paid\n----,---,-\n"),
        TEXT.replace("paid\n", "paid\n====+===+====\n"),
        TEXT.replace("5\n", "5\n\ntown,age,paid\n----,---,----\n"),
        "+--+--+\n|town|age|paid|\n|:--|--:|--|\n|Zürich|30|1234.5|\n|St Gallen, Ost|41|-80|\n+--+",
        'town , age , paid\n Zürich, 30, "$1,234.50"\n "St Gallen, Ost" , 41, ($80)',
    ],
)
def test_forms_of_one_file(read, content):
    assert read(content).to_dict("list") == CLEAN


def test_names_match_in_any_case_and_come_back_as_asked(read):
    table = read("DRIVER AGE,Paid,paid\n30,1,2\n", ["driver_age", "paid"])
    assert table.to_dict("list") == {"driver_age": [30], "paid": [2]}


def test_a_western_code_page_is_read_with_a_warning_that_its_name_removes(read):
    with pytest.warns(DataWarning, match="if 'Zürich' is spelt right.*encoding='cp1252'"):
        assert read(GERMAN.encode("cp1252")).to_dict("list") == CLEAN
    assert read(GERMAN.encode("cp1252"), encoding="cp1252").to_dict("list") == CLEAN


@pytest.mark.parametrize(
    ("town", "encoding"), [("Омск", "cp1251"), ("Łódź", "cp1250"), ("京", "gbk"), ("東京", "cp932")]
)
def test_any_other_code_page_must_be_named(read, town, encoding):
    content = f"town,paid\nBern,1\n{town},2\n".encode(encoding)
    with pytest.raises(ValueError, match=r"not in UTF-8: line 3 .*encoding="):
        read(content)
    assert read(content, encoding=encoding)["town"][1] == town


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000]),
        (["12,34,567.5"], [1234567.5]),
        (
            ["(3)", "4-", "\u22125", "+6", "-$7", "$-8", "$ (9)", "$ -"],
            [-3, -4, -5, 6, -7, -8, -9, 0],
        ),
        (["CHF 12.50", ".5", "25e-1", "1E+03"], [12.5, 0.5, 2.5, 1000]),
        (["7%", "12,5 %", "0"], [0.07, 0.125, 0]),
    ],
)
def test_numbers_as_people_write_them(column, cells, numbers):
    assert column(cells) == numbers


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_a_mark_before_three_digits_needs_evidence(read, column, cell, point, comma):
    with pytest.raises(ValueError, match=f"'{cell}' in 1 row.*decimal='.' or decimal=','"):
        column([cell, "17"])
    assert column([cell], decimal=".") == [point]
    assert column([cell], decimal=",") == [comma]
    assert read(f"x;y\n{cell};0.5\n", ["x"])["x"][0] == point
    assert read(f"x;y\n{cell};0,5\n", ["x"])["x"][0] == comma


def test_commas_between_fields_vouch_for_decimal_points_only(column):
    assert column(["1.234"], delimiter=",") == [1.234]
    for cells in (["1,234"], ["1.234", "2.345", "1,5"]):
        with pytest.raises(ValueError, match="does not settle"):
            column(cells, delimiter=",")


@pytest.mark.parametrize(
    "cells",
    [
        ["01234", "1234"],
        ["NA", "null"],
        ["9007199254740993", "9007199254740992"],
        ["R82", "R11"],
        ["18-24", "70+"],
        ["01234", "20095", "2A004"],
    ],
)
def test_codes_stay_codes(column, cells):
    assert column(cells) == cells


def test_one_leading_zero_does_not_make_codes_of_numbers_in_silence(column):
    assert column(["05", "1.5"]) == [5, 1.5]
    with pytest.warns(DataWarning, match="codes only because of cells such as '05' in 1 row"):
        column(["05", *range(40)])
    with pytest.raises(ValueError, match="'ten'"):
        column(["05", "7", "100", "ten"])


def test_declared_kinds_and_missing_words(column):
    codes = column(["1.10", "1.1", "3.0", "3", "1,000", "1e+05", "1E5"], categorical=["X"])
    assert codes == ["1.10", "1.1", "3", "3", "1000", "100000", "1E5"]
    assert column(['=""007""']) == ["007"]
    assert column(["007"], numeric=["x"]) == [7]
    assert column(["TRUE", "false"]) == [True, False]
    assert column(["TRUE", "false"], categorical=["x"]) == ["True", "False"]
    assert pd.isna(column(["NA", "1.5", "#N/A", ""], missing=["NA", "#N/A"])).sum() == 3


@pytest.mark.parametrize(
    "cell", ["2024-02-13", "2024/2/13", "13/02/2024", "2/13/2024", "13 Feb 2024", "Feb 13, 2024"]
)
def test_dates(column, cell):
    assert column([cell]) == [pd.Timestamp(2024, 2, 13)]
    assert column([cell], categorical=["x"]) == ["2024-02-13"]


def test_the_order_of_day_and_month_needs_evidence(column):
    with pytest.raises(ValueError, match=r"'01/02/2024'.*date_order='dmy' or date_order='mdy'"):
        column(["01/01/2024", "01/02/2024"])
    assert column(["01/02/2024"], date_order="dmy")[0].month == 2
    assert column(["01/02/2024"], date_order="mdy")[0].month == 1
    assert column(["01/02/2024", "13/02/2024"])[0].month == 2


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,0\n2,0\nabout 3,0\n", r"'about 3' in 1 row \(first: data row 3\).*categorical=\["),
        ("x,y\nNA,0\nNA,0\n1.5,0\n", r"'NA' in 2 rows.*missing=\['NA'\]"),
        ("x;y\n1.5;0\n2.5;0\n1,5;0\n", "decimal point, but has numbers such as '1,5'"),
        ("x,y\n-,EUR\n1,5\n2,7\n", "'-' in 1 row.*if that row holds units"),
        ("x,y\n$5,0\n€5,0\n", "one unit"),
        ("x,y\n5%,0\n5,0\n", "one unit"),
        ("x,y\n13/01/2024,0\n01/13/2024,0\n", "write them all one way"),
        ("x,y\na,0\n#REF!,0\n", "'#REF!' in 1 row.*spreadsheet errors"),
        ("x,x,y\na,a,1\n", "more than one column named 'x'"),
        ("Title\nx,y\na,1\n\nb,2,300\n", "line 5 .* 3 cells where the header in row 2 has 2"),
        ("x,y,z\na,1,\nb,2,300,\n", "line 3 .* 4 cells"),
        ("x,y,z\na,1,2\nb,2", "line 3 .* 2 cells"),
        ('x,y\na,1\nb,"2\nc,3\n', "line 3 .* never closed"),
        ("x,y\né,1\n".encode() + b"\xe9t\xe9,1\n", "only partly in UTF-8: line 3"),
        ("x,y\na,1\n".encode("utf-16")[:-1], "cut short"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n1,2,3\n4,5,6\n", "no header"),
        (",,paid\nx,2024,1\ny,2025,2\n", "no header that names every column, as row 2"),
        ("x,y\n", "no rows"),
        ("", "is empty"),
        (b"PAR1 cut short", "cannot read"),
        (b"PK\3\4 cut short", "cannot read"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old Excel workbook \(.xls\)"),
        (b"\x89PNG\0\0\0\1", "not a table"),
        (gzip.compress(b"x,y\na,1\n" * 50, mtime=0)[:-12], "cannot read"),
    ],
)
def test_what_would_be_misread_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["payd"]}, "did you mean 'paid'"),
        ({"columns": ["paid", "PAID"]}, "both column 'paid'"),
        ({"columns": "paid"}, "must be a list"),
        ({"categorical": ["age"], "numeric": ["AGE"]}, "choose one"),
        ({"decimal": ","}, "decimal comma, but has numbers such as '1234.5'"),
        ({"encoding": "ansi-ish"}, "encoding must be"),
        ({"encoding": "ascii"}, "is not in ascii: line 2"),
        ({"sheet": "Data"}, "sheet does not apply to a text file"),
        ({"header_row": 0}, "at least 1"),
        ({"header_row": 9}, "row 9 .* is blank"),
    ],
)
def test_options_that_do_not_fit(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(TEXT, **options)


def test_the_header_and_the_delimiter_can_be_given(read):
    content = "a~b~c\n\nx~y~z\n1~2~3\n"
    assert read(content, delimiter="~", header_row=3).to_dict("records") == [
        {"x": 1, "y": 2, "z": 3}
    ]


ROWS = "id,area,paid\nP1,a,10\nP2,b,20\nP3,a,40\nP4,b,5\n"


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(
    "footer", ["Total,,75", "Summe,all,74", ",,75", "Source: ledger,,", "(4 rows affected)"]
)
def test_a_footer_is_refused_until_it_is_counted(read, footer):
    with pytest.raises(ValueError, match="footer_rows"):
        read(f"{ROWS}\n{footer}\n", ["area", "paid"])
    assert read(f"{ROWS}\n{footer}\n\n", footer_rows=1).equals(read(ROWS))


def test_a_total_above_a_note_or_between_rows_is_found(read):
    with pytest.raises(ValueError, match="footer_rows=2"):
        read(f"{ROWS}Total,,75\nSource: ledger\n", footer_rows=1)
    with pytest.raises(ValueError, match=r"data row 2 .* 'a Total'"):
        read("id,year,area,paid\nP1,2024,a,10\n,,a Total,10\nP2,2024,b,20\n")


def test_rows_that_only_resemble_a_total_are_data(read):
    assert len(read("cover,paid\nTotal,1\nPartial,2\nPartial,3\nTotal,6\n")) == 4
    assert len(read(f"{ROWS}Total,,75\n", footer_rows=0)) == 5


def test_a_row_that_is_blank_only_in_the_wanted_columns_is_kept(read):
    assert read("id,x\n1,a\n2,\n", ["x"])["x"].isna().tolist() == [False, True]


@pytest.mark.usefixtures("_blocks")
def test_rows_swallowed_by_stray_quotes_are_counted_and_an_address_is_not(read):
    with pytest.warns(DataWarning, match="2 lines of policies.csv lie inside quoted cells"):
        assert len(read('note,x,y\n"A,a,1\nB,b,2\nC",c,3\n')) == 1
    assert read('note,x,y\n"High St\nLeeds",a,1\n5" pipe,b,2\n')["note"].tolist() == [
        "High St\nLeeds",
        '5" pipe',
    ]


def test_levels_that_look_alike_or_rounded_are_named(column):
    with pytest.warns(DataWarning, match="both 'urban' and 'Urban'"):
        assert column(["urban", "Urban"]) == ["urban", "Urban"]
    with pytest.warns(DataWarning, match="a spreadsheet has rounded"):
        column(["1.23457E+15"], categorical=["x"])


@pytest.mark.parametrize("name", ["fremtpl2_sev.csv", "datacar.csv.gz", "lgpif_policy_bc.csv"])
def test_a_clean_file_reads_as_in_pandas(public_file, name):
    expected = pd.read_csv(public_file(name))
    pd.testing.assert_frame_equal(read_table(public_file(name)), expected, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    "content",
    [
        "a,b\nx,y,z,w\np,q,r,s\nk,l,m,n\n",
        "a,b,,\nx,y,z,w\np,q,r,s\nk,l,m,n\n",
        "a,b\nx,1,2,3\np,2,4,3\nq,2,4,3\n",
        "a,b\nx,2024-01-01,z\np,2024-01-02,r\n",
    ],
)
def test_a_narrow_header_is_not_taken_for_a_title(read, content):
    with pytest.raises(ValueError, match=r"row 1 .* either a title or a header.*header_row=2"):
        read(content)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("Run by,me\nw,x,y,z\na,b,c,1\nd,e,f,2\n", None),
        ("Run by,me\n\nw,x,y,z\na,b,c,d\ne,f,g,h\n", None),
        ("Run by,me\nw,x,y,z\na,b,c,d\ne,f,g,h\n", ["w"]),
        ("Paid,Age,,\nw,1,2,3\n2024Q1,5,6,7\n2024Q3,5,,\n", None),
    ],
)
def test_a_title_of_two_cells_is_skipped_if_the_header_shows(read, content, columns):
    assert len(read(content, columns)["w"]) == 2


@pytest.mark.parametrize(
    ("content", "mark"),
    [
        ("motor;x\n1.6;25.000\n2.0;31.500\n", ","),
        ("motor\tx\n1.6\t25.000\n2.0\t31.500\n", ","),
        ("month|x\n01.2024|25.000\n02.2024|31.500\n", ","),
        ("latitude;x\n48.13743;25.000\n52.52;31.500\n", ","),
        ("share,x\n0.25,25.000\n0.5,31.500\n0.5,950\n", ","),
        ("share;x\n0,25;25,000\n0,5;31,500\n0,5;950\n", "."),
    ],
)
def test_another_column_does_not_turn_round_thousands_into_decimals(read, content, mark):
    with pytest.raises(ValueError, match="does not settle"):
        read(content, ["x"])
    assert read(content, ["x"], decimal=mark)["x"][:2].tolist() == [25_000, 31_500]


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("y;x\n0,5;1.200\n1;950\n", 1200),
        ("y;x\n1.6;1.200\n1;0.500\n", 1.2),
        ("y,x\n1.6,1.200\n1,0\n", 1.2),
        ("y,x\n1.6,1.050\n1,1\n", 1.05),
        ('y,x\n1.6,"1,200"\n1,950\n', 1200),
        ("y\tx\n123.45\t1.200\n1\t2.000\n", 1.2),
    ],
)
def test_evidence_that_agrees_still_settles_the_mark(read, content, first):
    assert read(content, ["x"])["x"][0] == first


def test_open_ends_are_dates_and_what_keeps_dates_as_text_is_named(column):
    ends = column(["19/06/2024 00:00", "31/12/9999 23:59:59.9999999", "01/01/0001"])
    assert [end.year for end in ends] == [2024, 9999, 1]
    for stray in ("NULL", "2024-02-30", "0000-00-00", "open"):
        cells = ["2024-06-19", "2024-07-03", stray]
        with pytest.warns(DataWarning, match=rf"'{stray}' in 1 row.*missing=\['{stray}'\]"):
            assert column(cells) == cells
        assert column(cells, missing=[stray])[0] == pd.Timestamp(2024, 6, 19)
        assert column(cells, categorical=["x"]) == cells
    with pytest.warns(DataWarning, match="years with four digits"):
        column(["19-JUN-24", "03-JUL-24"])
    for codes in (["4711-10-12", "4712-01-03"], ["40-47-84", "20-00-00"], ["1.2.3", "1.2.4"]):
        assert column(codes) == codes


@pytest.mark.parametrize("delimiter", ["\t", " ", ",", ";"])
def test_rs_row_numbers_need_no_heading(read, delimiter):
    content = '"region"~"loss"\n"1"~"North"~100.5\n"4"~"South East"~0\n'.replace("~", delimiter)
    assert read(content).to_dict("list") == {
        "column 1": [1, 4],
        "region": ["North", "South East"],
        "loss": [100.5, 0],
    }


@pytest.mark.parametrize("columns", [None, ["region", "loss"]])
@pytest.mark.parametrize(
    "content",
    ["region\tloss\nP1\tNorth\t100.5\nP2\tSouth\t0\n", '"region","loss"\n"1",12,5\n"2",7,25\n'],
)
def test_a_cell_too_many_in_every_row_may_be_a_row_name(read, content, columns):
    with pytest.raises(ValueError, match="row names"):
        read(content, columns)


@pytest.mark.parametrize("last", ["", "paid"])
def test_a_header_of_two_rows_is_refused(read, last):
    content = f"id,area,paid,{last}\n,,2023,2024\nP1,a,10,20\nP2,b,30,45\n"
    with pytest.raises(ValueError, match=r"rows 1 and 2 .* one header.*header_row=2"):
        read(content, ["id", "area", "paid"])
    assert read(content, ["2024"], header_row=2)["2024"].tolist() == [20, 45]


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(
    "rows",
    [
        "N,a,100 N,b,250 N~Total,,350 S,a,900 S,b,100 S~Total,,1000",
        "N,a,100 N,b,250 N,Subtotal,350 S,a,900",
        "N,a,100 N,b,250 N,,350 S,a,900 S,b,100 S,,1000 ,,1350",
        "N,,350 N,a,100 N,b,250 S,,1000 S,a,900 S,b,100",
        "Total,all,1350 N,a,100 N,b,250 S,a,900 S,b,100",
    ],
)
def test_subtotals_are_found_by_their_sums(read, rows):
    content = "\n".join(["region,cover,paid", *rows.split()]).replace("~", " ")
    with pytest.raises(ValueError, match=r"looks like a total.*footer_rows=0"):
        read(content, ["paid"])
    assert len(read(content, footer_rows=0)) == len(rows.split())


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("order", ["a, b, c", "paid", "c, b, a"])
@pytest.mark.parametrize(
    "sets", ["ROLLUP(a, b, c)", "CUBE(a, b, c)", "GROUPING SETS((a, b, c), a)"]
)
def test_the_subtotals_of_sql_are_found_in_any_order(read, sets, order):
    claims = "SELECT i % 2 a, i % 3 b, i % 5 c, SQRT(i) x FROM range(900) t(i)"
    query = f"SELECT a, b, c, ROUND(SUM(x), 2) paid FROM ({claims}) GROUP BY {sets}"
    with pytest.raises(ValueError, match="looks like a total"):
        read(duckdb.sql(f"{query} ORDER BY {order}").df().to_csv(index=False), ["paid"])


def test_a_subtotal_that_names_its_group_is_found_without_its_sums(read):
    with pytest.raises(ValueError, match=r"data row 2 .* 'N Total'"):
        read("region,cover,paid\nN,a,100\nN Total,,100\nS,,7\nS,a,9\n", ["region"])


@pytest.mark.parametrize("label", ["Total loss", "Theft total", "Lump sum", "Total Transport Ltd"])
def test_a_row_with_a_key_of_its_own_is_a_total_only_by_its_sums(read, label):
    rows = (
        f"id,kind,garage,labour,paid\n1,Theft,G,8,10\n2,Theft,G,9,12\n3,{label},,,{{}}\n4,a,H,7,9\n"
    )
    assert len(read(rows.format(9000))) == 4
    with pytest.raises(ValueError, match=r"data row 3 .* sum of the rows above"):
        read(rows.format(22))


@pytest.mark.parametrize("label", ["Zwischensumme", "Nord Ergebnis", "Teilergebnis"])
def test_german_subtotals_without_a_gap(read, label):
    with pytest.raises(ValueError, match=r"data row 3 .* sum of the rows above"):
        read(f"region,paid\nNord,10\nNord,12\n{label},22\nOst,7\nOst,9\n")


def test_total_losses_and_gaps_are_data(read):
    rows = [
        "Repair,80,100",
        "Repair,95,120",
        "Total loss,,9000",
        "Repair,70,75",
        "Total loss,,7000",
    ]
    assert len(read("\n".join(["kind,labour,paid", *rows, "Repair,5,6"]))) == 6
    assert len(read("area,claims\na,1\nb,1\n,2\na,1\nb,2\n,3\nb,0\n")) == 7


@pytest.mark.parametrize(
    ("last", "expected"),
    [("007", "007"), ("1" * 17, "1" * 17), ("2.5", 2.5), ("1e+05", 1e5), ("(3)", -3), ("+4", 4)],
)
def test_one_cell_far_down_decides_how_a_column_is_read(column, last, expected):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        found = column([*range(1, 1000), last])[-1]
    assert (found, type(found)) == (expected, type(expected))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_block_parsed_in_halves_keeps_each_row_wherever_it_is_cut(read, monkeypatch, line_end):
    monkeypatch.setattr(delimited, "_LEAST_HALVED", 0)
    for width in range(1, 30):
        rows = [["é" * width, 1], ["b", 20], ["c", 300]]
        text = line_end.join(["name,n", *(f"{name},{n}" for name, n in rows)])
        assert read(text).to_numpy().tolist() == rows


def test_every_kind_of_column_can_be_edited_in_place(read):
    table = read(
        "n,paid,fee,day,is_new,town\n1,0.5,$5,2024-01-31,true,a\n2,1.5,$6,2024-02-01,false,b\n"
    )
    for name in table:
        table.loc[0, name] = table.loc[1, name]
    assert table.iloc[0].tolist() == table.iloc[1].tolist()
