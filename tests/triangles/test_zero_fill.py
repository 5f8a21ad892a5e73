"""Zeros that stand for the future are not taken for values."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from actml import OperationalTimeGLM, ReserveShiftRegressor, TrendDevelopmentGLM
from actml.datasets import load_medical_malpractice
from actml.exceptions import DataWarning
from actml.triangles import berquist_sherman, chain_ladder, cumulate, from_wide, increments, to_wide

CELLS = load_medical_malpractice()
REFUSAL = r"all zero, in 28 cells \(origin 1970 at age 96.*filled with 0; leave such cells blank"


def zero_filled(cells):
    square = pd.merge(*(cells[[name]].drop_duplicates() for name in ("origin", "age")), how="cross")
    filled = square.merge(cells, how="left").fillna(0)
    return filled.assign(**filled.groupby("origin")[["claims", "ultimate_claims"]].transform("max"))


@pytest.mark.parametrize(
    "use",
    [
        chain_ladder,
        cumulate,
        increments,
        lambda X, y: berquist_sherman(X, y, paid="paid", open_claims="open_claims", trend=0.1),
        lambda X, y: ReserveShiftRegressor().fit(X, y),
        lambda X, y: ReserveShiftRegressor(shift=None).fit(CELLS, CELLS["paid"]).ultimates(X, y),
        lambda X, _: OperationalTimeGLM().fit(X, X["paid_in_period"]),
        lambda X, y: TrendDevelopmentGLM(features=[]).fit(X, y),
    ],
)
def test_a_lower_triangle_of_zeros_is_refused(use):
    cells = zero_filled(CELLS)[CELLS.columns]
    with pytest.raises(ValueError, match=REFUSAL):
        use(cells, cells["paid"])


def test_a_trapezoid_filled_with_zeros_is_refused():
    cells = zero_filled(CELLS.query("age <= 48"))
    with pytest.raises(ValueError, match="all zero, in 6 cells"):
        chain_ladder(cells, cells["paid"])


def test_zeros_that_may_be_real_are_kept_with_a_warning():
    cells = zero_filled(CELLS.query("origin <= 1972"))
    with pytest.warns(DataWarning, match="all zero, in 6 cells.*count as values"):
        totals = cumulate(cells, cells["paid_in_period"])
    assert totals[-1] == CELLS.query("origin == 1972")["paid"].max()


def test_a_filled_triangle_can_still_be_rearranged():
    wide = to_wide(CELLS, CELLS["paid"]).fillna(0)
    cells = from_wide(wide)
    assert_array_equal(to_wide(cells, cells["value"]), wide)
