import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest

from actml.exceptions import DataWarning
from actml.io import tariff
from tests.io.tariff import rating
from tests.io.tariff.programs import postgresql_server


def simulated(n, seed, spread):
    random = np.random.default_rng(seed)
    columns = {
        "area": random.choice(np.array(["town", "country", "it's", None]), n),
        "fuel": random.choice(["petrol", "diesel"], n),
        "zone": random.integers(-1, 3, n),
        "grade": pd.Categorical.from_codes(random.integers(3, size=n), ["lo", "mid", "hi"], True),
        "postcode": random.choice(["AB1", "AB2", "CD1", "E"], n),
        "age": random.integers(45 - 25 * spread, 46 + 25 * spread, n),
        "cars": random.integers(1, 5, n),
        "value": np.exp(random.normal(9, 0.4 * spread, n)).round(-2) + 100,
        "x": random.normal(0, spread, n).round(2),
        "years": random.uniform(0.1, 1, n),
    }
    claims = random.poisson(columns["years"] * np.exp(0.3 * columns["zone"].clip(0) + 0.2))
    return pd.DataFrame(columns).assign(claims=claims, loss=random.gamma(2.0 * claims, 100))


@pytest.fixture(scope="session")
def train():
    return simulated(800, 0, spread=1)


@pytest.fixture(scope="session")
def new(train):
    """Some training rows, the extremes among them, and rows with new levels and wider numbers."""
    wider = simulated(40, 1, spread=1.3)
    wider.loc[::7, "area"], wider.loc[::5, "fuel"], wider.loc[::6, "zone"] = "moon", "steam", 9
    wider.loc[3, "years"] = 0
    ends = [*train[["age", "x", "value"]].idxmin(), *train[["age", "x", "value"]].idxmax()]
    return pd.concat([train[:40], train.loc[ends], wider], ignore_index=True)


@pytest.fixture(scope="session")
def postgresql():
    with postgresql_server() as connection:
        yield partial(rating.in_postgresql, connection)


@pytest.fixture(scope="session")
def databases(request):
    """Ways to run SQL, by dialect. Where PostgreSQL is absent its own tests skip, and say so."""
    found = {"duckdb": rating.in_duckdb, "sqlite": rating.in_sqlite}
    with suppress(pytest.skip.Exception):
        found["postgresql"] = request.getfixturevalue("postgresql")
    return found


@pytest.fixture(scope="session")
def reproduces(tmp_path_factory, databases):
    """Check each export of a model against its predictions."""
    folder = tmp_path_factory.mktemp("tariffs")

    def check(model, policies, forms=("sql", "csv", "xlsx")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            expected = getattr(model, "predict_total", model.predict)(policies)
        prices = tariff(model)
        found = {"predict": prices.predict(policies)}
        for form in forms:
            if form == "sql":
                # DuckDB's and SQLite's own dialects differ only in reading a column.
                found |= rating.in_each(databases, prices, policies, own_dialects=False)
            else:
                is_csv, path = form == "csv", folder / f"tariff.{form}"
                (prices.to_csv if is_csv else prices.to_excel)(path)
                tables = (rating.read_csv if is_csv else rating.read_workbook)(path)
                found[form] = rating.Rater(tables, policies)[list(tables[2])[-1]]
        for form, premiums in found.items():
            np.testing.assert_allclose(np.asarray(premiums, float), expected, 1e-10, err_msg=form)

    return check
