import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml import GLM
from actml.datasets import load_medical_malpractice
from actml.exceptions import DataWarning
from actml.triangles import (
    berquist_sherman,
    chain_ladder,
    cumulate,
    development_factors,
    link_ratios,
    to_wide,
)

CELLS = load_medical_malpractice()
SMALL = pd.DataFrame({"origin": [1, 1, 1, 2, 2, 3], "age": [1, 2, 3, 1, 2, 1]})
COLUMNS = {"paid": "paid", "open_claims": "open_claims"}


def test_duvalls_table_1():
    y = CELLS["reported"]
    first_year = [1.7812, 2.0764, 1.4213, 1.0941, 1.2544, 1.0954, 1.0268]
    assert_allclose(link_ratios(CELLS, y).loc[1969], first_year, atol=5e-5)
    factors = development_factors(CELLS, y, average="simple")
    averages = [2.5323, 1.9209, 1.5028, 1.1705, 1.2051, 1.0531, 1.0268, 1]
    cumulative = [11.1488, 4.4027, 2.2920, 1.5252, 1.3031, 1.0813, 1.0268, 1]
    assert_allclose(factors.T, [averages, cumulative], atol=5e-5)
    ultimates = [23506, 33183, 52312, 79700, 112457, 145490, 215308, 176051]
    assert_allclose(chain_ladder(CELLS, y, average="simple")["ultimate"], ultimates, atol=0.5)


def test_zero_is_not_missing():
    y = [0, 100, 110, 50, 100, 40]
    assert development_factors(SMALL, y).loc[1, "link_ratio"] == 4
    assert chain_ladder(SMALL, y).loc[3, "ultimate"] == pytest.approx(176)
    assert link_ratios(SMALL, y).loc[1, 1] == np.inf
    with pytest.raises(ValueError, match=r"zero in 1 cell \(origin 1 at age 1\).*volume"):
        chain_ladder(SMALL, y, average="simple")


def test_a_negative_increment_is_kept():
    periods = {"period": [0, 1, 0, 1], "origin": [1, 1, 2, 2]}
    paid = [100, 50, 110, -5]
    model = GLM("quasi_poisson", features=["period"]).fit(periods, paid)
    assert_allclose(model.predict({"period": [0, 1]}), [105, 22.5])
    factors = development_factors(periods, cumulate(periods, paid, age="period"), age="period")
    assert factors.loc[0, "link_ratio"] == pytest.approx((105 + 22.5) / 105)


@given(st.lists(st.integers(1, 1000), min_size=10, max_size=10))
def test_volume_weighted_ultimates_are_those_of_a_poisson_glm(paid):
    square = pd.DataFrame([(n, k) for n in range(4) for k in range(4)], columns=["origin", "age"])
    cells = square[square.sum(axis=1) < 4]
    fitted = GLM("poisson", categorical=["origin", "age"]).fit(cells, paid).predict(square)
    ultimates = chain_ladder(cells, cumulate(cells, paid))["ultimate"]
    assert_allclose(ultimates, fitted.reshape(4, 4).sum(axis=1), rtol=1e-6)


def test_a_hole_takes_out_only_its_own_two_links():
    holed = CELLS.query("not (origin == 1969 and age == 24)")
    factors = development_factors(holed, holed["reported"], average="simple")["link_ratio"]
    second = np.mean([1.5791, 1.7363, 1.7251, 2.5113, 1.8972])
    assert_allclose(factors[[24, 36]], [second, 1.5028], atol=5e-5)


def test_a_trapezoid_of_the_latest_diagonals():
    recent = CELLS[CELLS["origin"] + CELLS["age"] // 12 > 1975]
    factors = development_factors(recent, recent["reported"], average="simple")["link_ratio"]
    assert_allclose(factors[[12, 24, 72]], [3.7828, 1.8972, 1.0108], atol=5e-5)


@pytest.mark.parametrize(
    ("rows", "y", "message"),
    [
        (range(6), [1, 2, 3, 1, 2, 0], r"latest value is zero or negative.*origin 3 at age 1"),
        (range(6), [-1, 2, 3, 4, 5, 6], r"from a negative value.*origin 1 at age 1"),
        ([0, 1, 2, 3, 5], [1, 2, 3, 1, 1], r"stops short.*origin 2 at age 1"),
    ],
)
def test_doubtful_ultimates_come_with_a_warning(rows, y, message):
    with pytest.warns(DataWarning, match=message):
        chain_ladder(SMALL.iloc[rows], y)


@pytest.mark.parametrize(
    ("rows", "y", "message"),
    [
        (range(6), [0, 2, 3, 0, 2, 1], "no factor from age 1 to 2"),
        ([0, 2, 3, 4, 5], [1, 3, 1, 2, 1], "no origin has both cells from age 2 to 3"),
        (range(6), [1, 2, np.nan, 1, 2, 1], "y is missing"),
    ],
)
def test_a_factor_that_does_not_exist_is_refused(rows, y, message):
    with pytest.raises(ValueError, match=message):
        chain_ladder(SMALL.iloc[rows], y)


def test_berquist_sherman_agrees_with_the_chainladder_package():
    # chainladder 0.10.1, BerquistSherman(trend=0.15)
    restated = to_wide(CELLS, berquist_sherman(CELLS, CELLS["reported"], trend=0.15, **COLUMNS))
    expected = [7819.355, 33794.110, 51361.061, 64559.286, 61163]
    assert_allclose(restated.loc[1972].dropna(), expected, atol=1e-3)


def test_berquist_sherman_undoes_a_known_strengthening():
    cells = CELLS.sample(frac=1, random_state=0)
    case = cells["open_claims"] * cells["age"] * 1.07 ** (cells["origin"] - 1969)
    strength = np.where(cells["origin"] + cells["age"] // 12 > 1975, 1, 0.6)
    restated = berquist_sherman(cells, cells["paid"] + strength * case, trend=0.07, **COLUMNS)
    assert_allclose(restated, cells["paid"] + case)


@pytest.mark.parametrize(
    ("cells", "trend", "message"),
    [
        (CELLS, 15, "such as 0.15 for 15%"),
        (CELLS.iloc[:-1], 0.1, "no cell to follow.*origin 1975 at age 12"),
        (CELLS.replace({"open_claims": {1196: 0}}), 0.1, "no claims are open.*origin 1976"),
        (CELLS.assign(paid=CELLS["paid"] * 1000), 0.1, "paid exceeds reported"),
    ],
)
def test_berquist_sherman_refusals(cells, trend, message):
    with pytest.raises(ValueError, match=message):
        berquist_sherman(cells, cells["reported"], trend=trend, **COLUMNS)
