from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from actml.contracts import gap_severity, pro_rata_premium, rate_guarantee, shared_limit_cost
from actml.distributions import Empirical, Gamma, Lognormal, Pareto
from actml.exceptions import DataWarning

MARKET = stats.uniform(95, 20)
CLAIM = Lognormal(np.log(8), np.sqrt(2 * np.log(31.2 / 8)))
option = partial(rate_guarantee, kind="option", discount_rate=0.1)
forward = partial(rate_guarantee, kind="forward", discount_rate=0.1)
newton = partial(shared_limit_cost, open_probability=0.65, new_probability=0.02)
certain = partial(shared_limit_cost, open_probability=1, new_probability=1)


def test_newtons_two_year_prices():
    for value, wanted in ((option, [5.625, 5.1136, 205.11]), (forward, [5, 4.5455, 204.55])):
        _, payoff, charge = value(MARKET, 100)
        assert [round(payoff, 4), round(charge, 4), round(200 + charge, 2)] == wanted
    assert pro_rata_premium(100, 730) == 200
    assert (option(MARKET, 115)["charge"], round(forward(MARKET, 115)["charge"], 2)) == (0, -9.09)


def test_a_difference_of_dates_is_not_read_as_nanoseconds():
    with pytest.raises(ValueError, match="days must hold numbers, not dates or times"):
        pro_rata_premium(100, pd.Series(pd.to_timedelta([365], "D")))


@pytest.mark.parametrize("function", [pro_rata_premium, gap_severity])
def test_columns_in_different_orders_are_warned_of(function):
    column = pd.Series([100, 200])
    with pytest.warns(DataWarning, match="in another order"):
        function(column, column[::-1])


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
@pytest.mark.parametrize("sigma", [1e-3, 0.2, 2])
def test_a_lognormal_option_is_blacks_formula(unit, sigma):
    wanted = unit * (np.exp(sigma**2 / 2) * stats.norm.cdf(sigma) - 0.5) / 1.1**3
    for market in (stats.lognorm(sigma, scale=unit), Lognormal(np.log(unit), sigma)):
        assert option(market, unit, years=3)["charge"] == pytest.approx(wanted, rel=1e-6)


@given(st.lists(st.integers(0, 200), min_size=1, max_size=9), st.integers(0, 200))
def test_scenarios_are_averaged(premiums, strike):
    gains = np.subtract(premiums, strike)
    wanted = [np.mean(gains > 0), gains.clip(0).mean(), gains.clip(0).mean() / 1.1]
    assert_allclose(option(premiums, strike), wanted, atol=1e-12)
    assert forward(premiums, strike)["payoff"] == pytest.approx(gains.mean(), abs=1e-12)


def test_newtons_tower_is_cheaper_only_in_its_lowest_twenty_million():
    tower = newton(CLAIM, np.arange(0, 100, 5), [5] * 20)
    assert_array_equal(tower["change"] < 0, tower["retention"] < 20)
    found = newton(CLAIM, [0, 10, 20, 50, 90], [10] * 5)
    assert_allclose(found["fresh"], [0.129763, 0.071375, 0.049344, 0.024317, 0.013380], atol=5e-7)
    assert_allclose(found["shared"], [0.077883, 0.064766, 0.050776, 0.028157, 0.016008], atol=5e-7)
    assert_array_equal(found["change"].round(3), [-0.4, -0.093, 0.029, 0.158, 0.196])


@pytest.mark.parametrize("shapes", [(0.3, 0.3), (1, 1), (50, 0.5), (0.5, 50)])
def test_two_gamma_claims_add_to_a_gamma(shapes):
    first, second, both = (Gamma(shape, 1e6) for shape in (*shapes, sum(shapes)))
    layers = np.array([[0, 0, 1, 3, 10, 45, 2], [1, 1e4, 0.01, 60, 50, 5, np.inf]]) * 1e6
    wanted = both.layer_moment(*layers) - first.layer_moment(*layers)
    found = certain(second, *layers, open_severity=first)["shared"]
    assert_allclose(found, wanted, rtol=3e-5, atol=1e-3)


amounts = st.lists(st.integers(0, 30), min_size=1, max_size=6)


@given(amounts, amounts, st.integers(0, 40), st.integers(1, 40))
def test_listed_claims_give_the_sum_over_every_pair(first, second, retention, limit):
    def pays(x):
        return np.clip(np.subtract(x, retention), 0, limit).mean()

    found = certain(Empirical(second), [retention], [limit], open_severity=Empirical(first))
    wanted = pays(np.add.outer(first, second)) - pays(first)
    assert found["shared"].item() == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pro_rata_premium(100, -30), "days must be finite and not negative"),
        (lambda: option(MARKET, 100, discount_rate=10), "0.15 for 15%"),
        (lambda: option(MARKET, 100, years=-1), "years must be"),
        (lambda: option(MARKET, 100, kind="options"), "did you mean 'option'"),
        (lambda: option(stats.poisson(100), 100), "frozen continuous"),
        (lambda: option(stats.norm, 100), "frozen continuous"),
        (lambda: option(stats.pareto(0.9), 100), "no finite mean"),
        (lambda: option([100, np.nan], 100), "renewal must be finite"),
        (lambda: newton(CLAIM, [0], [10], open_probability=65), "0.05 for 5%, not 65"),
        (lambda: newton([1, 2], [0], [10]), "severity must be a curve"),
        (lambda: newton(Pareto(0.9, 1), [0], [np.inf]), "give every layer a limit"),
    ],
)
def test_faulty_terms_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
