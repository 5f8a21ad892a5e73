import datetime

import pandas as pd
import pytest

from actml.model_selection import OutOfTimeSplit

YEARS = [2023, 2020, 2021, 2020, 2025]


def folds(splitter, X):
    found = [(train.tolist(), test.tolist()) for train, test in splitter.split(X)]
    assert splitter.get_n_splits(X) == len(found)
    return found


@pytest.mark.parametrize(
    "years", [YEARS, [datetime.date(year, 1 + i, 1) for i, year in enumerate(YEARS)]]
)
def test_each_year_is_tested_on_those_before_it(frame, years):
    expected = [([1, 3], [2]), ([1, 2, 3], [0]), ([0, 1, 2, 3], [4])]
    assert folds(OutOfTimeSplit("year"), frame({"year": years})) == expected


def test_latest_folds_with_a_gap():
    assert folds(OutOfTimeSplit("year", n_splits=1, gap=1), {"year": YEARS}) == [([1, 2, 3], [4])]


def test_quarters():
    X = {"quarter": pd.PeriodIndex(["2024Q2", "2024Q1"], freq="Q")}
    assert folds(OutOfTimeSplit("quarter"), X) == [([1], [0])]


@pytest.mark.parametrize(
    ("options", "years", "message"),
    [
        ({"n_splits": 4}, YEARS, "has 4 periods.*would need 5"),
        ({}, [2020, 2020], "has 1 period,"),
        ({}, [2020, None], "'year' is missing"),
        ({"gap": -1}, YEARS, "gap must be"),
    ],
)
def test_bad_input(options, years, message):
    with pytest.raises(ValueError, match=message):
        folds(OutOfTimeSplit("year", **options), {"year": years})
