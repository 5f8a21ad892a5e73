import gzip

import pandas as pd
import pytest

from actml.exceptions import DataWarning
from actml.io._read import read_policies


def read(tmp_path, content, **roles):
    path = tmp_path / "policies.csv"
    path.write_bytes(content)
    return read_policies(path, **{"numbers": ["y"], "codes": [], "others": ["x"]} | roles)


@pytest.mark.parametrize(
    "content",
    [
        b"x,y\na,1\nb,2.5\n",
        b"\xef\xbb\xbfx,y\r\n a ,1 \r\n\r\nb,25e-1",
        b'note,x,y\n"one, two",a,1\n,"b",2.5\n',
        gzip.compress(b"x,y\na,1\nb,2.5\n", mtime=0),
    ],
)
def test_forms_of_one_file(tmp_path, content):
    assert read(tmp_path, content).to_dict("list") == {"y": [1, 2.5], "x": ["a", "b"]}


def test_codes_stay_codes_and_only_an_empty_cell_is_missing(tmp_path):
    content = b"x,region,class,y\n01234,NA,1.10,0\n1234,,1.1,0\n"
    table = read(tmp_path, content, codes=["class"], others=["x", "region"]).fillna("?")
    assert table[["x", "region", "class"]].to_numpy().tolist() == [
        ["01234", "NA", "1.10"],
        ["1234", "?", "1.1"],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            b"x,y\n1,0\n2,0\nunknown,0\n",
            r"'x' has text such as 'unknown' in 1 row \(first: data row 3\).*--categorical",
        ),
        (b'x,y\n"1,200",0\n"$3,400",0\n', "'x' has text such as '1,200'"),
        (b"x,y\na,n/a\n", "'y' has text such as 'n/a'"),
        (b"x;y\na;1\n", "commas between fields"),
        (b"X,y\na,1\n", "did you mean 'X'"),
        (b"x,x,y\na,a,1\n", "more than one column named 'x'"),
        (b"x,y\na,1\nb,2,3\n", "Expected 2 columns, got 3"),
        (b"x,y\n\xe9t\xe9,1\n", "UTF-8"),
        (b"x,y\n", "no rows"),
        (b"", "cannot read"),
        (b"PAR1 cut short", "cannot read"),
        (gzip.compress(b"x,y\na,1\n" * 50, mtime=0)[:-12], "cannot read"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_numbers_among_mostly_na_are_not_taken_for_a_factor(tmp_path):
    with pytest.raises(ValueError, match="'x' has text such as 'NA' in 3 rows"):
        read(tmp_path, b"x,y\nNA,0\nNA,0\nNA,0\n1.5,0\n")


def test_a_code_is_the_same_with_a_decimal_point(tmp_path):
    assert read(tmp_path, b"x,y\n3,0\n3.0,0\n", codes=["x"])["x"].tolist() == ["3", "3"]


def test_text_in_parquet_stays_text(tmp_path):
    content = pd.DataFrame({"x": ["10", "17"], "y": [0, 1]}).to_parquet()
    assert read(tmp_path, content)["x"].tolist() == ["10", "17"]


def test_rows_swallowed_by_stray_quotes_are_counted(tmp_path):
    with pytest.warns(DataWarning, match="2 lines of policies.csv lie inside quoted cells"):
        assert len(read(tmp_path, b'note,x,y\n"A,a,1\nB,b,2\nC",c,3\n')) == 1
