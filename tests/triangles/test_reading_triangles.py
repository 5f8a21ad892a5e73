"""However a triangle is written, it is the same triangle."""

import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from actml.datasets import load_medical_malpractice
from actml.model_selection import DiagonalSplit
from actml.triangles import chain_ladder, cumulate, from_chainladder, from_wide, increments, to_wide

N, K = np.array([0, 0, 0, 1, 1, 2]), np.array([0, 1, 2, 0, 1, 0])
VALUES = [0, 100, 110, 50, 100, 40]
ULTIMATES = [110, 110, 176]

YEARS = [
    [2019, 2020, 2021],
    [2019.0, 2020.0, 2021.0],
    ["2019", "2020", "2021"],
    [9, 10, 11],
    ["9", "10", "11"],
    pd.to_datetime(["2019-12-31", "2020-12-31", "2021-12-31"]),
    pd.to_datetime(["2019-07-01", "2020-07-01", "2021-07-01"], utc=True),
    [datetime.date(year, 1, 1) for year in (2019, 2020, 2021)],
    pd.period_range("2019", periods=3, freq="Y"),
    pd.Categorical([2019, 2020, 2021], categories=[2021, 2019, 2020, 1999]),
]
QUARTERS = [
    ["2019Q3", "2019Q4", "2020Q1"],
    ["2019-q3", "2019-q4", "2020-q1"],
    ["2019-09-30", "2019-12-31", "2020-03-31"],
    [20193, 20194, 20201],
    [201909, 201912, 202003],
    [20190930, 20191231, 20200331],
    [2019.5, 2019.75, 2020.0],
    pd.period_range("2019Q3", periods=3, freq="Q"),
]


def held_out(cells, **arguments):
    return [test.tolist() for _, test in DiagonalSplit(**arguments).split(cells)]


@pytest.mark.parametrize(
    ("origins", "ages"),
    [(years, [12, 24, 36]) for years in YEARS]
    + [(quarters, [3, 6, 9]) for quarters in QUARTERS]
    + [(["2019H2", "2020H1", "2020H2"], [6, 12, 18])]
    + [(YEARS[0], ages) for ages in ([1, 2, 3], [0, 1, 2], [6, 18, 30], ["12", "24", "36"])]
    + [(QUARTERS[0], ages) for ages in ([1, 2, 3], [0.25, 0.5, 0.75])],
)
def test_every_way_to_write_time_gives_the_same_triangle(origins, ages):
    cells = pd.DataFrame({"origin": pd.Index(origins)[N], "age": np.array(ages)[K]})
    assert_allclose(chain_ladder(cells, VALUES)["ultimate"], ULTIMATES)
    assert held_out(cells, n_splits=1) == [[2, 4, 5]]


@pytest.mark.parametrize(
    ("origins", "valuations", "ages"),
    [
        (YEARS[0], YEARS[0], [12, 24, 36]),
        (YEARS[0], YEARS[5], [12, 24, 36]),
        (QUARTERS[0], QUARTERS[0], [3, 6, 9]),
        (QUARTERS[0], QUARTERS[2], [3, 6, 9]),
    ],
)
def test_valuation_dates_serve_as_ages(origins, valuations, ages):
    cells = {"origin": pd.Index(origins)[N], "age": pd.Index(valuations)[N + K]}
    assert list(to_wide(cells, VALUES).columns) == ages
    assert_allclose(chain_ladder(cells, VALUES)["ultimate"], ULTIMATES)


@pytest.mark.parametrize("unit", [1, 3])
@pytest.mark.parametrize("first", [1, 2020])
def test_annual_origins_with_quarterly_ages_share_true_diagonals(first, unit):
    places = [(year, quarter) for year in range(3) for quarter in range(1, 13 - 4 * year)]
    cells = pd.DataFrame(places, columns=["origin", "age"]) * [1, unit] + [first, 0]
    assert [places[i] for i in held_out(cells, n_splits=1)[0]] == [(0, 12), (1, 8), (2, 4)]


def test_quarterly_origins_with_annual_ages_share_true_diagonals():
    cells = {"origin": ["2019Q1", "2019Q1", "2019Q4", "2020Q1"], "age": [12, 24, 12, 12]}
    assert held_out(cells, n_splits=1) == [[1, 3]]


def test_ages_that_are_missing_altogether_keep_the_diagonals_in_line():
    cells = {"origin": [2015, 2015, 2015, 2018, 2020], "age": [12, 36, 72, 36, 12]}
    assert held_out(cells, n_splits=1) == [[2, 3, 4]]


def test_every_kind_of_frame(frame):
    dates = [datetime.date(2019 + int(n), 1, 1) for n in N]
    cells = frame({"year": dates, "lag": (K + 1).tolist()})
    assert_allclose(chain_ladder(cells, VALUES, origin="year", age="lag")["ultimate"], ULTIMATES)
    wide = frame({"year": [1, 2, 3], "12": [0, 50, 40], "24": [100, 100, None]})
    assert from_wide(wide, origin="year")["value"].tolist() == [0, 100, 50, 100, 40]


@pytest.mark.parametrize(
    ("origins", "ages", "message"),
    [
        ([1, 1, 2], [1, 1, 1], r"more than one row for 1 cell \(origin 1 at age 1\)"),
        (["AY1", "AY2", "AY3"], [1, 1, 1], "such as 'AY1'.*years"),
        (["01/02/2020", "01/03/2020", "01/04/2020"], [1, 1, 1], "such as '01/02/2020'"),
        ([2020.1, 2020.2, 2020.3], [1, 1, 1], "such as '2020.1'"),
        ([2020, 2021, 3], [1, 1, 1], "such as '3'"),
        (["2020-01-01", "2020-01-15", "2020-02-01"], [1, 1, 1], "within one month"),
        ([2020, None, 2021], [1, 1, 1], "origin column 'origin' is missing"),
        ([1, 1, 1], [365, 730, 1200], "falls between"),
        ([1, 1, 1], [1, -2, 3], "age column 'age' is negative"),
        ([1, 1, 1], [1, None, 3], "age column 'age' is missing"),
        ([1, 1, 1], ["1", "2", "Ult"], "such as 'Ult'"),
        ([2020, 2021, 2021], [2020, 2020, 2021], "before the origin"),
    ],
)
def test_bad_places_are_named(origins, ages, message):
    with pytest.raises(ValueError, match=message):
        to_wide({"origin": origins, "age": ages}, [1, 2, 3])


@given(st.permutations(range(36)))
def test_increments_and_totals_undo_each_other_in_any_row_order(order):
    cells = load_medical_malpractice().iloc[list(order)]
    assert_array_equal(cumulate(cells, cells["paid_in_period"]), cells["paid"])
    assert_array_equal(increments(cells, cells["paid"]), cells["paid_in_period"])


@pytest.mark.parametrize("convert", [cumulate, increments])
@pytest.mark.parametrize("ages", [[1, 3, 1, 2], [2, 3, 1, 2], [1, 4, 1, 2]])
def test_a_hole_is_never_summed_over(convert, ages):
    with pytest.raises(ValueError, match=r"age before is missing for 1 cell \(origin 1 at"):
        convert({"origin": [1, 1, 2, 2], "age": ages}, [1, 2, 3, 4])


def test_wide_and_long_keep_zeros_and_holes_apart():
    wide = pd.DataFrame({12: [0, 5, 4], 24: [np.nan, 6, np.nan], 36: [7, np.nan, np.nan]})
    long = from_wide(wide.set_axis([2019, 2020, 2021]))
    assert long.iloc[:2].to_numpy().tolist() == [[2019, 12, 0], [2019, 36, 7]]
    assert_array_equal(to_wide(long, long["value"]), wide)
    assert from_wide(wide.to_numpy()).iloc[1].tolist() == [1, 3, 7]


def test_a_wide_table_names_a_column_that_is_no_age():
    with pytest.raises(ValueError, match=r"headed by ages.*'year'"):
        from_wide({"year": [1, 2], "12": [3, 4]})


def stand_in(values, cumulative=True):
    """What from_chainladder reads of a chainladder Triangle, which stores a zero as NaN."""
    years = pd.date_range("2019", periods=5, freq="YE")
    grid = np.full((1, 1, 3, 3), np.nan)
    grid[0, 0, N, K] = [value or np.nan for value in values]
    triangle = SimpleNamespace(
        values=grid,
        shape=grid.shape,
        columns=["paid"],
        odims=pd.date_range("2019", periods=3, freq="YS"),
        ddims=[12, 24, 36],
        valuation=years[[0, 1, 2, 1, 2, 3, 2, 3, 4]],
        valuation_date=years[2],
        is_cumulative=cumulative,
        is_pattern=False,
        is_ultimate=False,
    )
    triangle.val_to_dev = triangle.set_backend = lambda *_: triangle
    return triangle


def test_a_blank_from_chainladder_is_never_guessed():
    with pytest.raises(ValueError, match=r"blank in 1 cell \(origin 2019-01-01 at age 12\)"):
        from_chainladder(stand_in(VALUES))
    assert from_chainladder(stand_in(VALUES), blanks="zero")["paid"].tolist() == VALUES
    assert from_chainladder(stand_in(VALUES), blanks="missing")["paid"].tolist() == VALUES[1:]
    incremental = stand_in([0, 100, 10, 50, 50, 40], cumulative=False)
    assert from_chainladder(incremental, blanks="zero")["paid"].tolist() == VALUES
    with pytest.raises(ValueError, match="not a chainladder Triangle"):
        from_chainladder(pd.DataFrame())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["raa", "genins", "quarterly"])
def test_ultimates_agree_with_the_chainladder_package(name):
    package = pytest.importorskip("chainladder", reason="needs the chainladder package")
    triangle = package.load_sample(name).iloc[0, 0]
    expected = package.Chainladder().fit(triangle).ultimate_.values.ravel()
    for form in (triangle, triangle.cum_to_incr(), triangle.dev_to_val()):
        cells = from_chainladder(form, blanks="zero")
        assert_allclose(chain_ladder(cells, cells.iloc[:, 2])["ultimate"], expected)


def test_folds_train_on_the_past_and_test_on_whole_diagonals():
    cells = load_medical_malpractice().sample(frac=1, random_state=0)
    year = (cells["origin"] + cells["age"] // 12 - 1).to_numpy()
    splitter = DiagonalSplit("ay", "lag", n_splits=2, n_diagonals=2)
    folds = list(splitter.split(cells.rename(columns={"origin": "ay", "age": "lag"})))
    for (train, test), first in zip(folds, [1973, 1975], strict=True):
        assert_array_equal(train, np.flatnonzero(year < first))
        assert_array_equal(test, np.flatnonzero(np.isin(year, [first, first + 1])))
    with pytest.raises(ValueError, match=r"8 diagonals.*lower n_splits"):
        held_out(cells, n_splits=7)
