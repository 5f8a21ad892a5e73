"""However a table is written, it is read back as it was or it is refused."""

import csv
import io
import warnings
from decimal import Decimal
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from actml.exceptions import DataWarning
from actml.io._read import delimited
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
