"""Whatever type a database gives a column, the SQL gives the model's price or NULL."""

import csv
import io
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from actml import GLM
from actml.io import tariff
from tests.io.tariff.rating import DUCKDB, in_each
from tests.io.tariff.test_levels import by_level

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
NULL = np.nan


def one_by_one(model, policies):
    """Return each policy's price, or NaN if the model refuses it."""

    def price(row):
        try:
            return model.predict(policies.iloc[[row]])[0]
        except ValueError:
            return NULL

    return np.array([price(row) for row in range(len(policies))])


@pytest.fixture(params=["duckdb", "sqlite", "postgresql"])
def stored_as(request):
    """Price values in a column of a declared type, which may differ by database."""
    database = request.param
    postgresql = request.getfixturevalue("postgresql") if database == "postgresql" else None

    def run(model, values, kind, expected):
        kind = kind[database] if isinstance(kind, dict) else kind
        for dialect in [database] if postgresql else [database, None]:
            sql = tariff(model).to_sql(dialect=dialect)
            if postgresql:
                found = postgresql(sql, pa.table({"code": values}), [kind])
            else:
                is_sqlite = database == "sqlite"
                with closing(sqlite3.connect(":memory:") if is_sqlite else DUCKDB.cursor()) as db:
                    db.execute(f"CREATE TEMPORARY TABLE policies (code {kind})")
                    db.executemany("INSERT INTO policies VALUES (?)", [[x] for x in values])
                    rows = db.execute(f"SELECT {sql} FROM policies ORDER BY rowid").fetchall()
                found = np.array(rows, float).ravel()
            np.testing.assert_allclose(found, expected, 1e-7, err_msg=str(dialect))

    run.database = database
    return run


def test_a_blank_or_a_word_is_not_the_number_0(stored_as):
    model = GLM().fit({"code": [0, 1]}, [1, 2])
    cells = ["3", " 2 ", "-1.0", "1e0", "", " ", "unknown", "3 years", "1,5", "-", "inf", None]
    for kind in ["TEXT", *(["REAL", ""] if stored_as.database == "sqlite" else [])]:
        stored_as(model, cells, kind, [8, 4, 0.5, 2, *[NULL] * 8])


def test_a_blank_exposure_is_not_free(stored_as):
    model = GLM(exposure="code").fit({"code": [1, 1]}, [2, 4])
    stored_as(model, ["", "0", "0.5", "n/a"], "TEXT", [NULL, 0, 1.5, NULL])


def test_booleans_and_integers_are_real_numbers(stored_as):
    model = GLM(formula="I(code / 2)").fit({"code": [0, 2]}, [1, 4])
    stored_as(model, [True, False, None], "BOOLEAN", [2, 1, NULL])
    stored_as(model, [1, 3], "INTEGER", [2, 8])


@pytest.mark.parametrize(
    "levels", [["No", "Yes"], ["N", "Y", "unknown"], ["FALSE", "TRUE"], [0, 1], [False, True]]
)
def test_a_boolean_finds_the_level_that_spells_it(levels, stored_as):
    # SQLite has no booleans, and 1 is not the text 'Yes'.
    is_lost = stored_as.database == "sqlite" and isinstance(levels[0], str)
    stored_as(by_level(levels), [False, True], "BOOLEAN", [NULL] * 2 if is_lost else [1, 2])


@pytest.mark.parametrize(
    ("levels", "values", "kind", "expected"),
    [
        (["y", "yes", "n", "no"], [True, False], "BOOLEAN", [NULL, NULL]),
        ([False, True], [0, 1, 2], "INTEGER", [1, 2, NULL]),
        ([False, True], ["True", "true", "1", "maybe"], "TEXT", [2, NULL, NULL, 2]),
        (["01234", "75001", "x"], [1234, 75001, 9], "INTEGER", [NULL, 2, 3]),
        (["1.1", "1.10", "2.5"], [1.1, 2.5], "DOUBLE PRECISION", [NULL, 3]),
        ([1, 2.5, 3], ["1", "1.0", "01", " 1", "2.5", "2.50"], "TEXT", [1, *[NULL] * 3, 2, NULL]),
        ([1, 2, 3], ["7", "2A"], "TEXT", [3, 3]),
        ([1, None, 3], ["", "NA", None], "TEXT", [NULL, NULL, 2]),
        (["a", None, "b"], ["", "NA", None, "code"], "TEXT", [NULL, 3, 2, NULL]),
        ([0.3, np.inf, 1], [0.1 + 0.2, 0.31, np.inf], "DOUBLE PRECISION", [1, 3, 2]),
        (["a", "b"], [1], "INTEGER", [NULL]),
        (pd.to_datetime(["2024-01-31", "2024-02-29"]), ["2024-01-31"], "DATE", [1]),
        (pd.to_datetime(["2024-01-31", "2024-02-29"]), ["31/01/2024"], "TEXT", [NULL]),
    ],
)
def test_a_value_that_may_be_a_known_level_respelt(levels, values, kind, expected, stored_as):
    model = by_level(levels, base_levels={"code": levels[-1]})
    stored_as(model, values, kind, expected)


def test_text_that_became_a_date_is_not_a_new_level(stored_as):
    expected = [1] if stored_as.database == "sqlite" else [NULL]  # SQLite keeps the text
    stored_as(by_level(["2024-1-31", "2024-2-29"]), ["2024-1-31"], "DATE", expected)


def test_case_and_spaces_count_under_any_collation(stored_as, request):
    if stored_as.database == "postgresql":
        request.getfixturevalue("postgresql").args[0].execute(
            "CREATE COLLATION IF NOT EXISTS nocase "
            "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
        )
    model = by_level(["a", "A", "a ", "b", "z"], base_levels={"code": "z"})
    stored_as(model, ["A", "a", "a ", "B", "b "], "TEXT COLLATE nocase", [2, 1, 3, 5, 5])


def test_postgresqls_own_types_and_settings(postgresql):
    def price(model, values, kind):
        sql = tariff(model).to_sql(dialect="postgresql", table="policies")
        return postgresql(sql, pa.table({"code": values}), [kind])

    connection = postgresql.args[0]
    with connection.transaction(force_rollback=True):
        connection.execute("CREATE TYPE letter AS ENUM ('a', 'b'); CREATE DOMAIN band AS numeric")
        connection.execute("SET LOCAL standard_conforming_strings = off")
        assert price(by_level(["a", "b"]), ["b"], "letter") == pytest.approx([2])
        assert price(by_level([1, 2]), ["2.00"], "band") == pytest.approx([2])
        assert price(by_level(["a", "b\\"]), ["b\\"], "text") == pytest.approx([2])
    assert price(by_level(["a", "b"]), ["b"], "char(3)") == pytest.approx([2])
    assert np.isnan(price(by_level(["a  ", "b  "]), ["b"], "char(3)"))


def test_names_that_postgresql_cuts_to_one_are_refused():
    prices = tariff(GLM().fit({"x" * 63 + "a": [1, 2, 3], "x" * 63 + "b": [1, 0, 0]}, [1, 2, 3]))
    with pytest.raises(ValueError, match="differ only after 63 bytes"):
        prices.to_sql(dialect="postgresql")
    with pytest.raises(ValueError, match="did you mean 'postgresql'"):
        prices.to_sql(dialect="postgres")


@pytest.mark.parametrize(
    "term", ["log(x)", "log2(x)", "np.sqrt(x)", "I(1 / x)", "I(x**-1)", "I(x**0.5)", "I(x**x)", "x"]
)
def test_a_number_out_of_range_spoils_only_its_own_policy(term, databases):
    model = GLM(formula=term).fit({"x": [1, 2, 4]}, [1, 2, 5])
    policies = pd.DataFrame({"x": [8, 0, -0.5, *([1e5, -1e5] if term == "x" else [])]})
    policies = policies[policies["x"] != 8] if term == "I(x**x)" else policies
    for name, found in in_each(databases, tariff(model), policies).items():
        np.testing.assert_allclose(found, one_by_one(model, policies), 1e-10, 1e-240, err_msg=name)


# The last value of each is unseen in training.
POOLS = {
    "flag": [True, False, None],
    "answer": ["Yes", "No", None, "Yes"],
    "word": ["a", "A", "a ", "b%", "it's", "b\\", None, "B"],
    "zone": [1, 2, 30, None, 4],
    "rate": [0.1, 2.5, 3.0, 1e-5, None, 0.25],
    "postcode": ["01234", "75001", "00", "99999"],
    "day": [*pd.to_datetime(["2024-01-31", "2024-02-29"]), None, pd.Timestamp("2025-01-01")],
}
FACTORS = [f"C({name})" for name in POOLS] + ["I(word == 'a')", "C(age // 20)", "I(age > 40)"]
SLOPES = [
    "age",
    "garage",
    "log(age)",
    "log2(age)",
    "I(age / 7)",
    "bs(age, df=4)",
    "I(garage * age)",
]
TERMS = st.lists(st.sampled_from(FACTORS + SLOPES), min_size=1, max_size=2, unique=True)
MODELS = st.builds(
    GLM,
    formula=st.lists(TERMS.map(":".join), min_size=1, max_size=3).map(" + ".join),
    exposure=st.sampled_from(["years", None]),
    unseen=st.sampled_from(["base", "base", "error"]),
    ridge=st.just(0.01),
)


def book(n, seed, is_new):
    random = np.random.default_rng(seed)
    pools = {name: pool if is_new else pool[:-1] for name, pool in POOLS.items()}
    pools["age"] = [*range(18, 80, 5), *([None, 0] if is_new else [])]
    pools["garage"] = [*[True, False] * 5, *([None] if is_new else [])]
    pools["years"] = [*[1, 0.5] * 5, *([None, 0, -1] if is_new else [])]
    return pd.DataFrame(
        {
            name: [pool[j] for j in random.integers(len(pool), size=n)]
            for name, pool in pools.items()
        }
    )


def loaded_from_a_file(prices, policies, databases, path):
    """Price a CSV file, with the types that DuckDB guesses and as the text that others import."""
    policies.to_csv(path, index=False)
    names, *lines = csv.reader(io.StringIO(path.read_text()))
    found = in_each(databases, prices, pd.DataFrame(lines, columns=names))
    for dialect in ("duckdb", None):
        rows = """SELECT *, row_number() OVER () AS "row#" FROM read_csv(?, escape='"')"""
        query = f'SELECT {prices.to_sql(dialect=dialect)} FROM ({rows}) ORDER BY "row#"'
        found[f"guessed, {dialect}"] = np.array(
            DUCKDB.execute(query, [str(path)]).fetchall(), float
        )
    return found


@settings(max_examples=12)
@given(model=MODELS, seed=st.integers(0, 1000))
def test_any_tariff_on_any_policies(model, seed, databases, tmp_path_factory):
    model.fit(book(150, seed, is_new=False), np.random.default_rng(seed).gamma(2, size=150))
    policies, prices = book(20, seed + 1, is_new=True), tariff(model)
    expected = one_by_one(model, policies)
    for name, found in in_each(databases, prices, policies).items():
        np.testing.assert_allclose(found, expected, 1e-9, err_msg=name)

    path = tmp_path_factory.getbasetemp() / "policies.csv"
    for name, found in loaded_from_a_file(prices, policies, databases, path).items():
        priced = ~np.isnan(found.ravel())
        np.testing.assert_allclose(found.ravel()[priced], expected[priced], 1e-9, err_msg=name)
        assert "guessed" not in name or (priced == ~np.isnan(expected)).all()
