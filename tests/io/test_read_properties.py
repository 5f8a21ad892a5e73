"""However a table is written, it is read back as it was or it is refused."""

import csv
import datetime
import io
import warnings
from decimal import Decimal
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from actml.exceptions import DataWarning
from actml.io._read import delimited
from actml.io._read.numbers import NumberReader
from actml.io._read.table import read_table

STYLES = st.tuples(
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]),
    st.sampled_from(["{}", "${}", "{} €", "CHF {}"]),
    st.sampled_from(["-{}", "({})", "{}-", "\u2212{}"]),
)
AMOUNTS = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places),
    st.integers(-9999, 9999) | st.integers(-(10**12), 10**12),
    st.integers(0, 4),
)
WORDS = st.text("ab ,;|\t\n\"'é東", max_size=6).map(lambda middle: f"x{middle}y")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


def written(amount, style):
    (mark, thousands), currency, negative = style
    text = currency.format(f"{abs(amount):,f}".translate({ord("."): mark, ord(","): thousands}))
    return negative.format(text) if amount < 0 else text


@given(st.lists(AMOUNTS, min_size=1, max_size=3), STYLES)
def test_amounts_are_exact_or_the_mark_is_asked_for(path, amounts, style):
    path.write_text("id\tx\n" + "".join(f"a\t{written(x, style)}\n" for x in amounts), "utf-8")
    try:
        table = read_table(path)
    except ValueError as error:
        if "does not settle" not in str(error):
            raise
        table = read_table(path, decimal=style[0][0])
    assert table["x"].tolist() == [float(amount) for amount in amounts]


def outcome(path, **options):
    """Return the dtypes and the values, or the error, with the warnings."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        try:
            table = read_table(path, **options)
            found = table.dtypes.tolist(), repr(table.to_dict("list"))
        except ValueError as error:
            found = str(error)
    return found, [str(warning.message) for warning in raised]


@settings(max_examples=150)
@given(
    cells=st.lists(
        st.integers(-99, 9999).map(str)
        | st.floats(allow_nan=False).map(repr)
        | st.text("01.-+e", max_size=5)
        | st.sampled_from(["1.234", "007", "1.0", "9" * 16, "0x1F", "1,5", " 3", "5%"]),
        min_size=1,
        max_size=4,
    ),
    beside=st.sampled_from(["a", "0,5", "1.234.567", "0.5"]),
    options=st.sampled_from([{}, {"numeric": ["x"]}, {"decimal": ","}, {"missing": ["0"]}]),
)
def test_bare_numbers_read_as_they_do_when_each_is_looked_at(path, cells, beside, options):
    path.write_text("y;x\n" + "".join(f"{beside};{cell}\n" for cell in cells), "utf-8")
    with patch.object(NumberReader, "bare", return_value=None):
        expected = outcome(path, **options)
    assert outcome(path, **options) == expected


@given(
    rows=st.lists(
        st.tuples(WORDS, st.integers(0, 999).map("0{}".format), st.integers(0, 99)), min_size=1
    ),
    delimiter=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from([[], [["Motor, 2024"], []], [["Run by:", "me"], ["", "", ""]]]),
    block=st.sampled_from([1, 30, 2**22]),
)
def test_what_pythons_csv_writes_is_read_back(
    path, rows, delimiter, line_end, quoting, encoding, title, block
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, ["name", "code", "n"], *rows])
    path.write_bytes(text.getvalue().encode(encoding))
    with (
        patch.object(delimited, "BLOCK_CHARACTERS", block),
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        table = read_table(path, footer_rows=0)
    assert list(table.itertuples(index=False, name=None)) == rows


@settings(max_examples=100)
@given(st.binary(max_size=40) | st.text('ab01.,;-%$e( \n\r"\0', max_size=40).map(str.encode))
def test_any_bytes_give_rows_or_an_error_with_a_remedy(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            outcome = read_table(path)
        except ValueError as error:
            outcome = error
    if isinstance(outcome, ValueError):
        assert type(outcome) is ValueError
        assert "; " in str(outcome)
    else:
        assert len(outcome) > 0


@given(
    st.lists(
        st.datetimes(datetime.datetime(1800, 1, 1), datetime.datetime(2199, 1, 1)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d%b%Y", "%B %d, %Y"]),
    st.sampled_from(
        ["", " %H:%M", "T%H:%M:%S.%fZ", " %I:%M:%S %p", ":%H:%M:%S", " %H:%M:%S-05:00"]
    ),
)
@settings(max_examples=100)
def test_dates_are_what_strptime_reads_or_the_order_is_asked_for(path, moments, day, time):
    texts = [moment.strftime(day + time) for moment in moments]
    path.write_text("id\tx\n" + "".join(f"a\t{text}\n" for text in texts), "utf-8")
    try:
        table = read_table(path)
    except ValueError as error:
        if "day or the month comes first" not in str(error):
            raise
        table = read_table(path, date_order="mdy" if day.startswith("%m") else "dmy")
    assert table["x"].tolist() == [datetime.datetime.strptime(x, day + time) for x in texts]


@given(
    groups=st.lists(
        st.lists(st.integers(5, 10**6), min_size=2, max_size=4), min_size=2, max_size=4
    ),
    label=st.sampled_from(
        ["{} Total,", "Total {},all", "{},Subtotal", "{},", "{},NULL", "{},All", "{} Ergebnis,"]
    ),
    comes_first=st.booleans(),
    block=st.sampled_from([1, 40, 2**22]),
)
def test_subtotals_are_never_read_as_data(path, groups, label, comes_first, block):
    lines = ["region,cover,paid"]
    for name, amounts in zip("NESW", groups, strict=False):
        rows = [f"{name},c{j},{amount}" for j, amount in enumerate(amounts)]
        total = [f"{label.format(name)},{sum(amounts)}"]
        lines += total + rows if comes_first else rows + total
    path.write_text("\n".join(lines), "utf-8")
    with (
        patch.object(delimited, "BLOCK_CHARACTERS", block),
        pytest.raises(ValueError, match="looks like a total"),
    ):
        read_table(path, ["cover", "paid"])
