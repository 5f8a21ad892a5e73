from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from actml import GLM
from actml._design.columns import as_series, read_levels, read_vector

WORDS = ["b", None, "a", "b"]


def labels_by_row(values):
    levels = read_levels(as_series(values, "column"))
    return [levels.labels[code] for code in levels.codes]


@pytest.mark.parametrize(
    "values",
    [
        WORDS,
        pd.Series(WORDS, dtype="string"),
        pd.Series(WORDS, dtype=pd.ArrowDtype(pa.string())),
        pd.Categorical(WORDS, ["z", "b", "a"]),
        pl.Series(WORDS, dtype=pl.Categorical),
        pl.Series(WORDS, dtype=pl.Enum(["b", "a"])),
        pa.chunked_array(
            [pa.array(WORDS[:2]).dictionary_encode(), pa.array(WORDS[2:]).dictionary_encode()]
        ),
        pa.array(WORDS).dictionary_encode().to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_every_kind_of_text_column_is_the_same_factor(values):
    assert labels_by_row(values) == ["b", "(missing)", "a", "b"]
    model = GLM().fit({"f": as_series(values, "f")}, [1, 2, 3, 5])
    assert_allclose(model.predict({"f": WORDS}), [3, 2, 3, 3])


@pytest.mark.parametrize(
    "values", [[3, 10], [3.0, 10.0], ["3", "10"], np.float32([3, 10]), pl.Series([3, 10])]
)
def test_a_code_is_one_level_whatever_its_type(values):
    assert read_levels(as_series(values, "column")).labels == ["3", "10"]


def test_long_codes_beside_a_missing_one_stay_apart():
    codes = [2**53, 2**53 + 1, None]
    for values in (pl.Series(codes), pa.chunked_array([codes]), pd.Series(codes, dtype="Int64")):
        assert labels_by_row(values) == [str(codes[0]), str(codes[1]), "(missing)"]


def test_levels_are_in_natural_order_unless_an_order_is_declared():
    assert read_levels(pd.Series(["B10", None, "B2", "-1.5"])).labels == [
        "-1.5",
        "B2",
        "B10",
        "(missing)",
    ]
    sizes = pd.Categorical(["high", "low"], ["low", "high"], ordered=True)
    assert read_levels(pd.Series(sizes)).labels == ["low", "high"]


@pytest.mark.parametrize(
    "values",
    [
        [Decimal(1), Decimal(0)],
        [True, 0.0],
        np.array([[1], [0]]),
        pd.Series([1, 0], dtype="Int8"),
        pd.Series([1, 0], dtype="category"),
        pd.Series([1.0, 0.0], dtype=pd.SparseDtype(float, 0)),
        pl.Series([1, 0], dtype=pl.Decimal(5, 2)),
        pl.Series([True, False]),
        pa.array([1, 0]),
    ],
)
def test_every_kind_of_number_is_read(values):
    assert read_vector(values, "column").tolist() == [1, 0]


def test_a_list_of_mixed_rows_keeps_its_numbers():
    model = GLM().fit([["a", 1.0], ["b", 2.0], ["a", 4.0], ["b", 3.0]], [1, 2, 3, 4])
    assert list(model.coef_table().index) == ["Intercept", "x0[b]", "x1"]


def test_codes_of_digits_sort_by_size_and_then_as_text():
    found = read_levels(pd.Series(["10", "9", "09", "100", "0"]))
    assert found.labels == ["0", "09", "9", "10", "100"]
