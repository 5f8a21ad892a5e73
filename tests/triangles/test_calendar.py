"""A triangle's calendar is read rightly or refused, and never guessed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from actml import OperationalTimeGLM, ReserveShiftRegressor
from actml.datasets import load_medical_malpractice
from actml.triangles import to_wide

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
