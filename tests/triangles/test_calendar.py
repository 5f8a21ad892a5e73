"""A triangle's calendar is read rightly or refused, and never guessed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from actml import OperationalTimeGLM, ReserveShiftRegressor
from actml.datasets import load_medical_malpractice
from actml.model_selection import DiagonalSplit
from actml.triangles import chain_ladder, to_wide

CELLS = load_medical_malpractice()
YEAR, LAG = CELLS["origin"] - 1969, CELLS["age"] // 12


def fit_shift(cells):
    model = ReserveShiftRegressor(exposure="claims", n_recent=2, branch_age=4, n_resamples=19)
    return model.fit(cells, CELLS["reported"])


def fiscal(years, form="{}/{:02}"):
    return [form.format(year, (year + 1) % 100) for year in years]


@pytest.mark.parametrize("first", [1996, 2003, 2009])
@pytest.mark.parametrize("form", ["{}/{:02}", "{}-{:02}", "{}{:02}"])
def test_fiscal_years_are_a_year_apart(first, form):
    cells = CELLS.assign(origin=fiscal(first + YEAR, form))
    model, plain = fit_shift(cells), fit_shift(CELLS)
    assert_allclose([model.shift_factor_, model.trend_], [1.274, 0.185], atol=5e-4)
    assert_allclose(model.predict(cells.tail(1)), plain.predict(CELLS.tail(1)))


def test_fiscal_valuations_give_the_same_inflation():
    origins = [f"{year}/{year + 1}" for year in 2003 + YEAR]
    cells = CELLS.assign(origin=origins, age=fiscal(2002 + YEAR + LAG))
    fits = [OperationalTimeGLM().fit(X, CELLS["paid_in_period"]) for X in (cells, CELLS)]
    assert fits[0].inflation_ == pytest.approx(fits[1].inflation_)
    assert_array_equal(to_wide(cells, LAG).columns, 12 * np.arange(1, 9))


def test_months_that_look_like_fiscal_years_stay_months():
    months = CELLS.assign(origin=[f"2003-{month:02}" for month in 1 + YEAR], age=LAG)
    april = YEAR == 3
    assert_allclose(
        fit_shift(months).predict(months[april]), fit_shift(CELLS).predict(CELLS[april])
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"origin": (96 + YEAR) % 100}, "jumps from '3' to '96'.*in full"),
        ({"origin": 151 + YEAR // 4 * 10 + YEAR % 4}, "jumps from '154' to '161'"),
        ({"origin": 1909 + YEAR + 88 * (YEAR > 3)}, "jumps from '1912' to '2001'"),
        ({"origin": 201501 + YEAR // 4 * 100 + YEAR % 4}, "'201501'.*never passes 04.*2020Q1"),
        ({"origin": 20151 + YEAR // 2 * 10 + YEAR % 2}, "never passes 2.*2020H1"),
        ({"age": 201501 + LAG // 4 * 100 + LAG % 4}, "age column.*never passes 04"),
        ({"origin": pd.Series(fiscal(2003 + YEAR)).replace("2010/11", "2010/12")}, "13 months"),
        ({"origin": fiscal(2003 + YEAR), "age": 2003 + YEAR + LAG}, "first month is unknown"),
        ({"origin": 2003 + YEAR, "age": fiscal(2002 + YEAR + LAG)}, "first month is unknown"),
    ],
)
def test_labels_that_could_be_misread_are_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        fit_shift(CELLS.assign(**columns))


@pytest.mark.parametrize(
    ("origins", "new", "message"),
    [(92 + YEAR, 0, "two digits"), (fiscal(2003 + YEAR), 2011, "as it was in fit")],
)
def test_new_origins_must_follow_on_from_those_fitted(origins, new, message):
    with pytest.raises(ValueError, match=message):
        fit_shift(CELLS.assign(origin=origins)).predict(CELLS.tail(1).assign(origin=new))


def staircase(per_year, cap, first=2015):
    """Six annual origins, valued `per_year` times a year up to the end of the sixth."""
    places = [(n, k) for n in range(6) for k in range(1, min(cap, per_year * (6 - n)) + 1)]
    cells = pd.DataFrame(places, columns=["origin", "age"])
    return cells.assign(date=per_year * cells["origin"] + cells["age"]) + np.array([first, 0, 0])


def assert_true_diagonals(cells):
    train, test = next(DiagonalSplit(n_splits=1, n_diagonals=2).split(cells))
    assert cells["date"].iloc[train].max() < cells["date"].iloc[test].min()
    assert cells["date"].iloc[test].nunique() == 2


@pytest.mark.parametrize("first", [1, 2015])
@pytest.mark.parametrize(("per_year", "cap"), [(1, 6), (1, 3), (2, 12), (4, 24), (4, 8), (12, 24)])
def test_trapezoids_keep_their_diagonals(per_year, cap, first):
    assert_true_diagonals(staircase(per_year, cap, first))


@pytest.mark.parametrize(("per_year", "cap"), [(1, 6), (1, 4), (4, 24), (4, 16), (12, 48)])
def test_no_hole_moves_the_diagonals(per_year, cap):
    cells = staircase(per_year, cap)
    for hole in cells.groupby("origin").tail(2).index:
        assert_true_diagonals(cells.drop(hole))


def test_a_known_shift_is_found_despite_a_hole_at_the_edge():
    cells = staircase(4, 24).query("not (origin == 2017 and age == 16)")
    y = (
        1.05 ** (cells["origin"] - 2015)
        * cells["age"] ** 0.5
        * np.where(cells["date"] > 22, 1.2, 1)
    )
    model = ReserveShiftRegressor(n_recent=2, n_resamples=19).fit(cells, y)
    assert_allclose([model.shift_factor_, model.trend_], [1.2, 0.05])


def test_quarterly_origins_may_have_ages_in_years():
    places = [(n, k, n + 4 * k) for n in range(12) for k in (1, 2, 3) if n + 4 * k <= 15]
    cells = pd.DataFrame(places, columns=["origin", "age", "date"])
    assert_true_diagonals(cells.assign(origin=2015 + cells["origin"] / 4))


@pytest.mark.parametrize(
    ("per_year", "cap", "n_dropped"), [(4, 4, 0), (12, 12, 0), (4, 4, 2), (4, 8, 1), (12, 12, 4)]
)
def test_an_unclear_calendar_is_refused_until_dates_settle_it(per_year, cap, n_dropped):
    cells = staircase(per_year, cap).iloc[: -n_dropped or None]
    with pytest.raises(ValueError, match=r"diagonals are unknown.*valuation dates"):
        assert_true_diagonals(cells)
    months = pd.period_range("2015-01", periods=72, freq="M")
    assert_true_diagonals(cells.assign(age=months[cells["date"] * 12 // per_year - 1]))


def test_the_chain_ladder_needs_no_calendar():
    cells = staircase(4, 4)
    assert_allclose(chain_ladder(cells, cells["age"])["ultimate"], 4)


DIAGONAL = YEAR + LAG
DAYS = pd.to_datetime((1969 + DIAGONAL).astype(str)) - pd.to_datetime(CELLS["origin"].astype(str))


@pytest.mark.parametrize("first_diagonal", [1, 6])
@pytest.mark.parametrize(
    "ages",
    [
        *(CELLS["age"] - months * (DIAGONAL == 8) for months in (1, 3, 6, 9)),
        CELLS["age"] - 3 * (DIAGONAL < 7),
        CELLS["age"].replace(96, 90),
        LAG - 0.25 * (DIAGONAL == 8),
        DAYS.dt.days,
        DAYS.dt.days / 365.25,
    ],
)
def test_uneven_ages_are_refused(ages, first_diagonal):
    cells = CELLS.assign(age=ages)[first_diagonal <= DIAGONAL]
    message = "age column 'age' is not evenly spaced.*not days.*part-way"
    with pytest.raises(ValueError, match=message):
        ReserveShiftRegressor().fit(cells, cells["reported"])
    with pytest.raises(ValueError, match=message):
        next(DiagonalSplit().split(cells))


def test_ages_that_every_origin_skips_are_not_uneven():
    cells = staircase(4, 24).query("age <= 4 or age % 4 == 0")
    assert_allclose(chain_ladder(cells, cells["age"])["ultimate"], 24)
