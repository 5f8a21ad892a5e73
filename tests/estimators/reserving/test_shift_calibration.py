"""Small runs of the benchmarks. Bounds on a rate are about 2.5 binomial standard errors."""

import numpy as np
import pandas as pd
import pytest

from actml.triangles import chain_ladder
from benchmarks import schedule_p
from benchmarks.reserve_backtest import backtest
from benchmarks.shift_tests import GIVEN, measure


@pytest.fixture(scope="module")
def triangles():
    rng = np.random.default_rng(1)
    return [schedule_p.simulate_triangle(rng) for _ in range(200)]


@pytest.fixture(scope="module")
def squares(public_file):
    return list(schedule_p.load_squares(public_file(schedule_p.FILE)))


@pytest.mark.slow
def test_the_permutation_test_holds_its_level_after_a_search(triangles):
    assert 0.01 <= measure(triangles, 1, branch_age=4)["permutation"] <= 0.09


def test_the_permutation_test_finds_what_the_f_test_misses(triangles):
    found = measure(triangles[:50], 1.1, **GIVEN)
    assert found["permutation"] > 0.8
    assert found["F-test"] < 0.3


@pytest.mark.slow
def test_the_searched_f_test_holds_its_level_under_the_papers_assumptions(triangles):
    rng = np.random.default_rng(2)
    independent = [
        cells.assign(loss=cells["premium"] * cells["age"] * rng.lognormal(0, 0.1, len(cells)))
        for cells in triangles[:120]
    ]
    assert measure(independent, 1, branch_age=4)["F-test"] <= 0.1
    assert measure(independent[:20], 1.4, branch_age=4)["F-test"] > 0.8


@pytest.mark.slow
def test_every_schedule_p_square_gets_an_answer_or_a_named_refusal(squares):
    results = pd.DataFrame([backtest(s, "reported", n_resamples=19, **GIVEN) for s in squares])
    assert results["refusal"].fillna("answered").value_counts().to_dict() == {
        "answered": 366,
        "y is zero or negative": 274,
        "exposure column 'premium' is zero or negative": 25,
    }
    assert np.isfinite(results[results["refusal"].isna()].drop(columns="refusal")).all(axis=None)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_the_chain_ladder_is_finite_or_refuses_on_squares_with_zeros(squares):
    refusals, ultimates = [], []
    for square in squares:
        cells = square[schedule_p.KNOWN]
        if cells["reported"].min() <= 0:
            try:
                ultimates += list(chain_ladder(cells, cells["reported"])["ultimate"])
            except ValueError as error:
                refusals.append(str(error))
    assert ultimates
    assert np.isfinite(ultimates).all()
    assert all("add up to zero" in refusal for refusal in refusals)
