"""Random expressions on columns of every type, against pandas running the same text."""

import random
import re
import warnings
from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from actml._design.formula import Expression, learn_expressions
from actml._design.observations import open_samples
from actml._design.table import Table
from actml._parts import Parts

ROWS = 24


def book():
    """Return the columns in the types in which pandas is right: wide, and nullable where blank."""
    pick = np.random.default_rng(0).choice

    def some(values, dtype=None):
        return pd.Series([values[j] for j in pick(len(values), ROWS)], dtype=dtype)

    tenths, sizes = [0.1, 0.2, 0.3, 0.7, 1.0, 2.5], ["low", "mid", "high"]
    return pd.DataFrame(
        {
            "count": some([0, 1, 2, 3, 100, 120], "int64"),
            "flag": some([0, 1], "int64"),
            "double": some(tenths, "float64"),
            "single": some(tenths, "float32"),
            "score": some([*tenths, None, None], "Float64"),
            "doors": some([1, 2, 3, None], "Int64"),
            "garage": some([True, False], "bool"),
            "alarm": some([True, False, None], "boolean"),
            "town": some(["Ayr", "ayr ", "Bath", "01", None], object),
            "area": some(["Ayr", "Bath", None], "category"),
            "size": some([*sizes, None], pd.CategoricalDtype(sizes, ordered=True)),
            "zone": some([1, 2, 3], "category"),
        }
    )


BOOK = book()
NUMPY_TYPES = {"count": "int8", "flag": "uint8", "score": float, "doors": float, "alarm": object}
NULLABLE_TYPES = {"count": "UInt8", "single": "Float32", "garage": "boolean", "town": "string"}
ARROW = pa.Table.from_pandas(BOOK).replace_schema_metadata()
STORED = {
    "numpy types": BOOK.astype(NUMPY_TYPES),
    "nullable types": BOOK.astype(NULLABLE_TYPES),
    "Arrow": ARROW,
    "Arrow types": ARROW.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow(ARROW.drop_columns(["zone", "size"])).with_columns(
        size=pl.Series(ARROW["size"].to_pylist(), dtype=pl.Enum(["low", "mid", "high"])),
        zone=pl.Series(ARROW["zone"].to_pylist()),
    ),
}

# N stands for a number, B for a condition, T for text and K for a constant.
LEAVES = {
    "N": ["count", "flag", "double", "single", "single", "score", "doors"],
    "B": [
        *("garage", "alarm", "(size >= 'mid')", "(area == 'Ayr')", "(zone != 2)", "area.isna()"),
        *("zone.isin([1, 3])", "(flag & garage)", "(single > 0.2)", "(single <= 0.7)"),
    ],
    "T": ["town", "count.astype(str)", "garage.astype(str)", "(count // 7).astype(str)"],
    "K": ["0.2", "0.3", "0.7", "1", "2", "100"],
}
FORMS = {
    "N": [
        *("(N + N)", "(N - K)", "(N * N)", "(N * B)", "(N / K)", "(N // K)", "(N % 2)", "(-N)"),
        *("(N ** 2)", "np.log1p(abs(N))", "np.floor(N * 10)", "np.minimum(N, K)", "N.round(1)"),
        *("N.clip(0, 2)", "N.fillna(2)", "N.where(B, 1)", "N.mask(garage, 3)", "B.astype(int)"),
        *("N.replace({1: 5})", "garage.map({True: 2.5, False: 1})", "T.map({'Ayr': 2}).fillna(1)"),
        *("np.fmax(double, K)", "zone.astype(int)", "double.where(B, N)"),
    ],
    "B": [
        *("(N > K)", "(N <= K)", "(N == K)", "(N != N)", "(B & B)", "(B | B)", "(~B)", "N.isna()"),
        *("B.fillna(True)", "N.between(0.2, 2)", "N.isin([1, 2])", "(T == 'Ayr')", "T.notna()"),
        *("T.isin(['01', '1', 'True'])", "B.where(B, False)", "(B == B)", "N.astype(bool)"),
    ],
    "T": [
        *("T.str[:1]", "T.str.upper()", "T.str.strip()", "T.fillna('none')", "T.where(B, 'x')"),
        *("T.replace({'Ayr': 'Bath'})", "(T.fillna('') + '/')", "B.map({True: 'y', False: 'n'})"),
    ],
}
WHOLE = [
    *("N", "N", "B", "B", "T", "np.where(B, N, K)", "np.select([B, B], [N, K], 0)"),
    *("zone.where(B, 1)", "size.fillna('low')", "np.digitize(count, [1, 100])"),
]


def written(form, choose, depth):
    def fill(match):
        if depth and match[0] in FORMS and choose.random() < 0.8:
            return written(choose.choice(FORMS[match[0]]), choose, depth - 1)
        return choose.choice(LEAVES[match[0]])

    return re.sub(r"\b[NBTK]\b", fill, form)


def cases(seed, count):
    """Yield expressions with pandas' values, leaving out those that pandas itself refuses."""
    choose = random.Random(seed)
    while count:
        text = written(choose.choice(WHOLE), choose, depth=choose.randint(1, 3))
        try:
            with warnings.catch_warnings(action="ignore"):
                expected = pd.Series(eval(text, {"np": np, **BOOK}))
        except (TypeError, ValueError, AttributeError):
            continue
        count -= 1
        yield text, expected


def learned(text, X):
    expression = Expression.on(Table(X), text)
    learn_expressions([expression], Parts(Table(X)))
    return expression


def assert_same(found, expected, text):
    found, expected = (pd.Series(x).astype(object) for x in (found, expected))
    assert found.isna().tolist() == expected.isna().tolist(), text
    found, expected = found.dropna().tolist(), expected.dropna().tolist()
    if any(isinstance(value, str) for value in expected):
        assert found == expected, text
    else:
        assert_allclose(np.array(found, float), np.array(expected, float), 1e-5, 1e-5, err_msg=text)


@pytest.mark.parametrize("stored", STORED)
def test_an_expression_gives_what_pandas_gives_however_its_columns_are_stored(stored):
    X = STORED[stored]
    for text, expected in cases(stored, 60):
        expression = learned(text, X)
        values = expression.evaluate(Table(X))
        assert_same(values[0], expected, text)
        assert_same(expression.evaluate(Table(X).take(np.array([3])))[0], expected[3:4], text)


def test_a_model_reads_an_array_of_objects_as_the_frame_that_it_was_trained_on():
    array = Table(BOOK.to_numpy(dtype=object)).renamed(BOOK.columns)
    for text, expected in cases("array", 60):
        assert_same(learned(text, BOOK).evaluate(array)[0], expected, text)


def test_partitions_agree_on_the_types_though_some_have_no_blank():
    frame = dd.from_pandas(BOOK, npartitions=4)
    samples = open_samples(frame, frame["count"])
    tables = samples.parts.map(lambda sample: sample.table).keep()
    for text, expected in cases("Dask", 15):
        expression = Expression.on(samples.header, text)
        learn_expressions([expression], tables)
        assert_same(pd.concat(tables.gather(expression.evaluate))[0], expected, text)


def test_an_expression_that_records_no_types_would_give_the_same_with_them():
    X = BOOK.drop(columns=["score", "doors", "alarm"]).assign(single=BOOK["double"])
    X = X.assign(score=X["double"], doors=X["count"], alarm=X["garage"])
    narrow = Table(X.astype(dict.fromkeys(["single", "double", "score"], "float32")))
    kinds = {"b": "boolean", "i": "integer", "f": "float64", "O": "text"}
    plain = [e for text, _ in cases("plain", 200) if (e := learned(text, X)).types is None]
    assert len(plain) > 30
    for expression in plain:
        types = {name: kinds[X[name].dtype.kind] for name in expression.columns}
        typed = replace(expression, types=types)
        assert_same(expression.evaluate(narrow)[0], typed.evaluate(narrow)[0], expression.text)
