import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from actml.exceptions import DataWarning
from actml.triangles import from_claims
from actml.triangles._cells import Calendar, Table

COLUMNS = {"origin": "accident", "date": "date", "amounts": "paid"}
ALL = COLUMNS | {"balances": "case", "claim": "id"}


def simulate(seed=0, n=150):
    rng = np.random.default_rng(seed)
    days = rng.integers(0, 1096, n)
    days[(days > 365) & (days < 460)] = 0  # a quarter with no claim
    owner = rng.integers(0, n, 5 * n)
    accident = pd.Timestamp("2020-01-01") + pd.to_timedelta(days[owner], "D")
    rows = pd.DataFrame({"id": owner, "line": np.where(owner % 3, "auto", "home")})
    rows = rows.assign(accident=accident, paid=rng.normal(50, 40, 5 * n))
    rows["date"] = accident + pd.to_timedelta(rng.exponential(200, 5 * n), "D")
    rows["case"] = rng.choice([0, 100.1, 250.7, np.nan], 5 * n)
    return rows[rows["date"] < "2023-01-01"]


ROWS = simulate()


def start_of(label):
    return pd.Period(str(label).replace("H1", "Q1").replace("H2", "Q3")).start_time


@pytest.mark.filterwarnings("ignore:.*(left out|is not over)")
@pytest.mark.parametrize(
    ("grain", "months", "age_grain", "step", "valuation"),
    [
        ("year", 12, None, 12, "2022-12-31"),
        ("year", 12, None, 12, "2022-09-30"),
        ("year", 12, "quarter", 3, "2022-11-30"),
        ("year", 12, "month", 1, "2022-12-31"),
        ("half", 6, None, 6, "2022-12-31"),
        ("quarter", 3, "month", 1, "2021-06-30"),
        ("month", 1, None, 1, "2020-08-31"),
    ],
)
def test_each_cell_is_the_listing_as_it_stood(grain, months, age_grain, step, valuation):
    cells = from_claims(ROWS, **ALL, grain=grain, age_grain=age_grain, valuation=valuation)
    for cell in cells.itertuples():
        start = start_of(cell.origin)
        own = ROWS["accident"].between(start, start + pd.DateOffset(months=months), "left")
        rows = ROWS[own & (ROWS["date"] < start + pd.DateOffset(months=cell.age))]
        case = rows.sort_values("date").groupby("id")["case"].last().sum()
        expected = rows["paid"].sum(), case, rows["id"].nunique()
        assert_allclose([cell.paid, cell.case, cell.claims], expected, atol=1e-8)

    latest = cells.groupby("origin")["age"].max()
    ends = {start_of(origin) + pd.DateOffset(months=age) for origin, age in latest.items()}
    assert ends == {pd.Timestamp(valuation) + pd.Timedelta(days=1)}
    calendar = Calendar.learn(Table(cells), "origin", "age")
    assert (calendar.origin_stride, calendar.age_stride) == (months // step, 1)


@pytest.mark.parametrize("seed", range(3))
def test_segments_add_up_in_any_order_and_any_frame(seed):
    rows = simulate(seed)
    whole = from_claims(rows, **ALL, valuation="2022-12-31")
    mixed = pl.from_pandas(rows.sample(frac=1, random_state=seed))
    parts = from_claims(mixed, **ALL, segments="line", valuation="2022-12-31")
    assert len(parts) == 2 * len(whole)
    assert_allclose(parts.drop(columns="line").groupby(["origin", "age"]).sum(), whole.iloc[:, 2:])


def test_the_default_valuation_is_the_end_of_a_period_that_the_listing_fills():
    expected = from_claims(ROWS, **COLUMNS, valuation="2022-12-31")
    pd.testing.assert_frame_equal(from_claims(ROWS, **COLUMNS), expected)
    years = ROWS.assign(accident=ROWS["accident"].dt.year, date=ROWS["date"].dt.year)
    pd.testing.assert_frame_equal(from_claims(years, **COLUMNS), expected)
    with pytest.raises(ValueError, match=r"stops on 2022-10.*give as valuation"):
        from_claims(ROWS[ROWS["date"] < "2022-11-01"], **COLUMNS)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (ROWS, {"valuation": "2021-12-31"}, r"left out as dated after .*: \d+ rows"),
        (ROWS, {"valuation": "2023-03-31"}, "claims that have yet to happen"),
        (ROWS[ROWS["date"] > "2021-06-01"], {}, "if earlier payments are missing"),
        (pd.concat([ROWS, ROWS.dropna().head(1).assign(case=7)]), {}, "listed last is taken"),
        (
            ROWS.assign(date=ROWS["date"].dt.year).drop_duplicates(["id", "date"]),
            {},
            "closed claims drop out",
        ),
    ],
)
def test_warnings(rows, arguments, message):
    with pytest.warns(DataWarning, match=message):
        from_claims(rows, **ALL | arguments)


def first_row(**values):
    return pd.concat([ROWS.head(1).assign(**values), ROWS])


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (first_row(date=pd.Timestamp("2019-01-01")), {}, "is before origin column.*1 row"),
        (first_row(accident=pd.Timestamp("1900-01-01")), {}, "jump from 1900 to 2020"),
        (first_row(accident=pd.Timestamp("2019-12-01")), {}, "origins in different periods"),
        (first_row(date=pd.NaT), {}, "'date' is missing in 1 row"),
        (first_row(paid=np.nan, case=np.nan), {}, "no figure in 'paid', 'case'"),
        (first_row(paid=np.inf), {}, "'paid'"),
        (ROWS.assign(date="01/02/2024"), {}, "year first"),
        (ROWS.assign(date=2022), {"age_grain": "half"}, "holds only years"),
        (ROWS, {"claim": None}, "name the claim column"),
        (ROWS, {"balances": "paid"}, "two columns named 'paid'"),
        (ROWS, {"grain": "month", "age_grain": "year"}, "same or shorter"),
        (ROWS, {"valuation": "2022-12-15"}, "last day of a month"),
        (ROWS, {"valuation": "2010-12-31"}, "every row is dated after"),
    ],
)
def test_refusals(rows, arguments, message):
    with pytest.raises(ValueError, match=message):
        from_claims(rows, **ALL | arguments)
