"""Claims matched to policy periods by their dates."""

import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from actml.exceptions import DataWarning
from actml.io import join_claims

YEARS = {"id": [1, 1], "from": ["2023-01-01", "2024-01-01"], "to": ["2023-12-31", "2024-12-31"]}
RENEWED = YEARS | {"to": ["2024-01-01", "2025-01-01"]}
BY_DATE = {"on": "id", "amount": "paid", "date": "day", "period": ("from", "to")}


def join(policies, days, **options):
    claims = {"id": [1] * len(days), "day": days, "paid": 10.0 ** np.arange(len(days))}
    return join_claims(policies, claims, **BY_DATE, **options)


@pytest.mark.parametrize("includes_end", [False, True])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_random_periods_agree_with_a_search_of_every_pair(includes_end, frame):
    random = np.random.default_rng(3)
    ids, starts = random.integers(0, 25, 60), random.integers(0, 40, 60)
    ends = starts + random.integers(0, 9, 60)
    keys, days, paid = random.integers(0, 28, 500), random.integers(-3, 50, 500), random.random(500)

    def dates(numbers):
        return [date(2024, 2, 1) + timedelta(int(n)) for n in numbers]

    policies = frame({"id": ids, "from": dates(starts), "to": dates(ends)})
    claims = frame({"id": keys, "day": dates(days), "paid": paid})
    with pytest.warns(DataWarning):
        got = join_claims(
            policies, claims, **BY_DATE, includes_end=includes_end, duplicates="first"
        )

    ends = ends + includes_end
    fits = (keys[:, None] == ids) & (starts <= days[:, None]) & (days[:, None] < ends)
    found = fits.any(axis=1)
    assert np.allclose(got.table["loss"], np.bincount(fits.argmax(axis=1), paid * found, 60))
    assert np.allclose(got.orphan_reasons.sum(), [(~found).sum(), paid[~found].sum()])
    shared = np.maximum(starts, starts[:, None]) < np.minimum(ends, ends[:, None])
    overlaps = (shared & (ids == ids[:, None]) & ~np.eye(60, dtype=bool)).any(axis=1)
    assert list(got.duplicates.index) == list(np.flatnonzero(overlaps))


def test_the_end_is_covered_only_if_asked_and_then_all_day():
    days = ["2023-12-31 18:30", "2024-01-01"]
    assert join(YEARS, days, includes_end=True).table["loss"].tolist() == [1, 10]
    assert join(RENEWED, days).table["loss"].tolist() == [1, 10]
    with pytest.warns(DataWarning, match="end date: 1.*includes_end=True"):
        assert join(YEARS, days).table["loss"].tolist() == [0, 10]
    with pytest.raises(ValueError, match=r"overlapping periods for 1 row.*do not include the end"):
        join(RENEWED, days, includes_end=True)


def test_every_orphan_has_its_reason():
    gap = YEARS | {"to": ["2023-06-01", "2025-01-01"]}
    with pytest.warns(DataWarning, match="no period covers 5 claims, worth 11,111.00"):
        got = join(gap, ["2022-05-05", "2023-08-01", "2026-01-01", None, " "])
    assert got.orphan_reasons["amount"].to_dict() == {
        "before the first period": 1,
        "between two periods": 10,
        "after the last period": 100,
        "no date": 11_000,
    }


def test_zones_are_compared_as_instants():
    paris = {k: pd.to_datetime(YEARS[k]).tz_localize("Europe/Paris") for k in ("from", "to")}
    days = ["2023-12-31T23:30Z", "2023-12-31T23:30+01:00"]
    assert join(YEARS | paris, days, includes_end=True).table["loss"].tolist() == [10, 1]


def test_a_plain_date_on_a_day_of_renewal_at_noon_is_counted():
    noon = {key: [f"{day} 12:00" for day in RENEWED[key]] for key in ("from", "to")}
    with pytest.warns(DataWarning, match="00:00 is taken for 1 row"):
        assert join(YEARS | noon, ["2024-01-01", "2024-01-02"]).table["loss"].tolist() == [1, 10]


def test_an_empty_listing_and_open_cover_are_joined():
    with warnings.catch_warnings(action="error"):
        assert join(YEARS, []).table["loss"].tolist() == [0, 0]
        far = YEARS | {"to": ["2023-12-31", "2200-12-31"]}
        assert join(far, ["2030-01-01"], includes_end=True).table["loss"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("changes", "days", "message"),
    [
        ({}, ["01/02/2024"], "such as '01/02/2024' in 1 row.*year first"),
        ({}, ["2024-02-30"], "must hold dates"),
        ({}, [20240201], "must hold dates"),
        ({}, ["2024-02-01T10:00Z"], "'day' has a time zone and start column 'from' has none"),
        ({}, ["2024-02-01T10:00Z", "2024-02-01"], "in some rows only"),
        ({"to": ["2023-12-31", None]}, ["2024-02-01"], "'to' is missing in 1 row"),
        ({"to": ["2022-06-30", "2024-12-31"]}, ["2024-02-01"], "before the start in 1 row"),
        ({"to": ["2023-12-31 12:00", "2024-12-31"]}, ["2024-02-01"], "has a time of day"),
    ],
)
def test_doubtful_dates_are_refused(changes, days, message):
    with pytest.raises(ValueError, match=message):
        join(YEARS | changes, days, includes_end=True)


def test_a_date_needs_a_period():
    with pytest.raises(ValueError, match="give both"):
        join_claims(YEARS, {"id": [1], "paid": [1]}, on="id", amount="paid", date="day")
