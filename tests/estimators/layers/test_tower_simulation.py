"""Four-layer towers, on simulated accounts whose truth is known."""

import numpy as np
import pytest

from actml.distributions import Pareto
from benchmarks.tower_simulation import (
    LIMITS,
    RETENTIONS,
    compare_dispersions,
    compare_methods,
    covariance_gap,
)

OVERLAPPING = np.array([5e5, 7e5, 2e6, 2.5e6]), np.array([5e5, 8e5, 2e6, 1e6])


# The delta method holds for a small error in alpha, or for Clark's if it acts along the tangent.
@pytest.mark.parametrize(("variance", "linear"), [(0.001, False), (0.05, True)])
@pytest.mark.parametrize(
    ("retentions", "limits", "alpha", "factors"),
    [
        (RETENTIONS, LIMITS, 1.5, [1, 1, 1, 1]),
        (RETENTIONS, LIMITS, 1.5, [1.1, 1.4, 2, 3]),
        (*OVERLAPPING, 1.5, [1.5, 1.2, 2, 1]),
        (RETENTIONS / 10 + 4.5e5, [5e4, 1e5, 3e5, np.inf], 4.5, [1, 1, 1, 1]),
    ],
    ids=["stacked", "developing", "gap and overlaps", "unlimited"],
)
@pytest.mark.slow
def test_simulation_confirms_the_covariance(retentions, limits, alpha, factors, variance, linear):
    case = retentions, np.array(limits), Pareto(alpha, 5e5, variance), np.array(factors)
    assert covariance_gap(*case, 100_000, linear) < 0.025  # sampling errors are up to 0.01


def test_the_blend_has_less_error_than_burn_exposure_or_their_two_way_blend():
    errors, coverage = compare_methods(10_000)
    assert (errors["Two-way blend"] < errors[["Exposure rate", "Burn cost"]].min(axis=1)).all()
    assert (errors["Tower blend"] < 0.97 * errors["Two-way blend"])[1:].all()
    assert errors["Tower blend"][0] == pytest.approx(errors["Two-way blend"][0])
    assert ((coverage > 0.93) & (coverage < 0.98)).all()


@pytest.mark.parametrize("dispersion", [3, 10])
def test_errors_hold_for_overdispersed_years(dispersion):
    table = compare_dispersions(3000, 10, dispersion)
    assert table.loc["poisson", "coverage"] < 0.87
    assert table.loc["auto", "coverage"] > 0.91
    assert table.loc["auto", "stated"] > 0.85
    assert table.loc["auto", "error"] < table.loc["poisson", "error"]
    assert table.loc["given", "stated"] == pytest.approx(1, abs=0.05)
    assert table.loc["given", "coverage"] == pytest.approx(0.95, abs=0.015)


def test_estimating_the_dispersion_costs_poisson_years_next_to_nothing():
    table = compare_dispersions(3000, 5, 1)
    assert table.loc["auto", "error"] < 1.025 * table.loc["poisson", "error"]
    assert 0.94 < table.loc["auto", "coverage"] < 0.98
