"""Duvall (1992), Tables 1 and 3 to 7. He divides by the curve, so its signs are reversed here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import ReserveShiftRegressor
from actml.datasets import load_medical_malpractice
from actml.triangles import development_factors, to_wide

CELLS = load_medical_malpractice()
Y = CELLS["reported"]
TERMS = ["log_exposure", "origin", "early_slope", "late_slope", "late_level"]


def fit(shift, n_recent=2):
    model = ReserveShiftRegressor(exposure="claims", shift=shift, n_recent=n_recent, branch_age=4)
    return model.fit(CELLS, Y)


def in_the_papers_signs(model, terms):
    table = model.coef_table().loc[terms]
    return np.where(np.isin(terms, TERMS[:2]), 1, -1) * table["estimate"], table["std_error"]


def test_table_1_the_curve_alone():
    factors = development_factors(CELLS, Y, average="simple")["to_ultimate"]
    twice = pd.DataFrame({"origin": np.repeat([1, 2], 8), "age": np.tile(factors.index, 2)})
    model = ReserveShiftRegressor(shift=None, branch_age=4).fit(twice, np.tile(1 / factors, 2))
    estimates, _ = in_the_papers_signs(model, ["Intercept", *TERMS[2:]])
    assert_allclose(estimates, [2.432, -1.443, -0.554, -1.311], atol=5e-4)
    assert model.r_squared_ == pytest.approx(0.998, abs=5e-4)
    printed = [11.3864, 4.1892, 2.3340, 1.5412, 1.2578, 1.1369, 1.0438]
    assert_allclose(1 / model.predict(twice)[:7], printed, atol=5e-5)


@pytest.mark.parametrize(
    ("shift", "extra", "estimates", "errors", "constant", "statistics"),
    [
        (
            None,
            [],
            [0.695, 0.229, -1.364, -0.513, -1.210],
            [0.239, 0.031, 0.064, 0.329, 0.585],
            2.149,
            [0.163, 0.964, 30, 1.916, 0.258],
        ),
        (
            "level",
            ["shift"],
            [0.794, 0.170, -1.285, -0.089, -1.726, -0.242],
            [0.218, 0.035, 0.064, 0.332, 0.559, 0.086],
            1.543,
            [0.147, 0.972, 29, 2.194, 0.185],
        ),
        (
            "slope",
            ["shift:early_slope", "shift:late_slope"],
            [0.5470, 0.2070, -1.2210, 0.0066, -1.8756, -0.2948, -0.1208],
            [0.2053, 0.0267, 0.0637, 0.3524, 0.5695, 0.0745, 0.0659],
            3.489,
            [0.133, 0.978, 28, 2.3887, 0.230],
        ),
    ],
)
def test_tables_3_4_and_6(shift, extra, estimates, errors, constant, statistics):
    m = fit(shift)
    assert_allclose(in_the_papers_signs(m, TERMS + extra), [estimates, errors], atol=6e-4)
    found = [m.sigma_, m.r_squared_, m.df_residual_, m.durbin_watson_, m.trend_]
    assert_allclose(found, statistics, atol=5e-4)
    # The constant multiplies any difference in the unrounded claim counts, which are not printed.
    assert m.intercept_ == pytest.approx(constant, abs=0.0025)


@pytest.mark.parametrize(
    ("shift", "first_year", "last_year"),
    [
        (None, [2571, 6617, 11503, 17029, 19676, 21606, 23383, 25041], 19706),
        ("level", [2874, 7005, 11796, 17073, 18631, 18936, 24456, 24748], 19698),
        ("slope", [2988, 6964, 11426, 16234, 19286, 19263, 24344, 24718], 17860),
    ],
)
def test_the_fitted_losses_of_tables_3_4_and_6(shift, first_year, last_year):
    fitted = fit(shift).predict(CELLS)
    assert_allclose(fitted[[*range(8), -1]], [*first_year, last_year], rtol=2e-4)


@pytest.mark.parametrize(
    ("shift", "first_year", "ultimates"),
    [
        (
            "level",
            [3690, 6573, 13648, 19399, 21224, 26623, 22892, 23506],
            [23506, 33183, 46463, 65654, 86807, 106587, 150347, 117204],
        ),
        (
            "slope",
            [2897, 6330, 14812, 22916, 20238, 25951, 22892, 23506],
            [23506, 33183, 47016, 67913, 77567, 98816, 151813, 140169],
        ),
    ],
)
def test_tables_5_and_7(shift, first_year, ultimates):
    model = fit(shift)
    assert_allclose(to_wide(CELLS, model.restate(CELLS, Y)).loc[1969], first_year, atol=1)
    assert_allclose(model.ultimates(CELLS, Y)["after"], ultimates, rtol=2e-5)
    assert model.ultimates(CELLS, Y).loc[1976, "before"] == pytest.approx(176051, abs=0.5)


def test_the_shift_and_its_date():
    assert fit("level").shift_factor_ == pytest.approx(1.274, abs=5e-4)
    assert fit("both").coef_table().loc["shift", "p_value"] > 0.05
    searched = ReserveShiftRegressor(exposure="claims").fit(CELLS, Y)
    assert (searched.n_recent_, searched.branch_age_) == (2, 4)
