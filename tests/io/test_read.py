import gzip

import pytest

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
        b'note,x,y\n"two\nlines",a,1\n,"b",2.5\n',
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
