"""Bear's, Wacek's, Robbin's and Gogol's results."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml.distributions import Empirical, Gamma, Lognormal, Pareto
from actml.exceptions import DataWarning
from actml.reinsurance import (
    allocate_std,
    check_ilf_consistency,
    excess_development_factor,
    mixing_cost,
)

CASUALTY, PROPERTY = Lognormal(8.6799043, 1.8050198), Lognormal(8.8123226, 2.1482831)
AGES = {"early": Pareto(1.25, 1e5), "late": Pareto(1.10, 1e5)}


def test_bears_figures():
    factor = excess_development_factor(3.5, base=(1e5, 2e5), target=(2e5, 4e5), **AGES)
    assert_allclose(factor, 3.883493, atol=5e-7)
    curves = [Pareto(alpha, 5e5) for alpha in (2, 1.5, 1, 0.5)]
    means = [curve.layer_moment(5e5, 5e5) for curve in curves]
    assert_allclose(means, [250_000, 292_893, 346_574, 414_214], atol=0.5)
    assert_allclose([curve.sf(1e6) for curve in curves], [0.25, 0.354, 0.5, 0.707], atol=5e-4)


@given(st.floats(1.01, 3), st.floats(1.01, 3), st.floats(1, 2), st.sampled_from([0.5, 7, np.inf]))
def test_similar_layers_follow_bears_formula(early, late, c, limit):
    factor = excess_development_factor(
        2, base=(1, limit), target=(c, c * limit), early=Pareto(early, 1), late=Pareto(late, 1)
    )
    assert_allclose(factor, 2 * c ** (early - late))


def test_any_layers_develop_as_the_claims_behind_the_curves():
    early, late = np.array([150, 260, 700]), np.array([120, 180, 390, 650, 2000])

    def growth(retention, limit):
        return (
            np.clip(late - retention, 0, limit).sum() / np.clip(early - retention, 0, limit).sum()
        )

    factor = excess_development_factor(
        growth(100, 100),
        base=(100, 100),
        target=(250, 900),
        early=Empirical(early),
        late=Empirical(late),
    )
    assert_allclose(factor, growth(250, 900))


def test_a_pareto_stretched_far_is_reported():
    with pytest.warns(DataWarning, match="under half the retention of 1,000,000"):
        excess_development_factor(3.5, base=(1e5, 2e5), target=(1e6, 2e6), **AGES)


def test_waceks_limited_means():
    points = 1e6 * np.array([0.1, 0.35, 0.6, 1.1, 5, 5.25, 5.625, 7, 10])
    printed = [18_034, 24_432, 26_386, 27_950, 29_665, 29_687, 29_716, 29_794, 29_880]
    assert_allclose(CASUALTY.limited_moment(points), printed, atol=1)  # he prints 29,718 for 29,716
    points = 1e6 * np.array([0.25, 2, 2.25, 2.5, 20])
    assert_allclose(
        PROPERTY.limited_moment(points), [33_205, 54_764, 55_686, 56_475, 65_577], atol=1
    )


# He works from limited means rounded to the dollar, and prints costs of 4,720 and 18,927 in the
# first case and -5,116 in the third. The figures here are unrounded.
@pytest.mark.parametrize(
    ("curve", "policy", "kept", "limit", "loss", "costs", "verdict"),
    [
        (CASUALTY, (1e5, 1e6), 0.5, 2e6, 240e3, [4734.17, 18_918.55], "cost"),
        (PROPERTY, (0, 2e7), 0.1, 2e6, 300e3, [5698.84, 422.03], "cost"),
        (CASUALTY, (5e6, 5e6), 0.4, 1.75e6, 50e3, [-5368.41, 0], "benefit"),
    ],
)
def test_waceks_three_cases(curve, policy, kept, limit, loss, costs, verdict):
    cover = {"policy_retention": policy[0], "policy_limit": policy[1], "expected_loss": loss}
    cost = mixing_cost(curve, kept=kept, retention=2.5e5, limit=limit, **cover)
    assert_allclose([cost.mixing_cost, cost.overlap_cost], costs, atol=0.005)
    assert (cost.screen, cost.relativity < 1) == (verdict, verdict == "cost")


def test_waceks_casualty_shares():
    policy = {"policy_retention": 1e5, "policy_limit": 1e6}
    cost = mixing_cost(CASUALTY, kept=0.5, retention=2.5e5, limit=2e6, **policy)
    shares = [cost.pure_share, cost.mixed_share, cost.overlap_share]
    assert_allclose(shares, [0.1971, 0.1577, 0.1577], atol=5e-5)
    assert round(240_000 * (cost.mixing_cost + cost.overlap_cost)) == 23_653  # Wiser's total


def test_waceks_property_shares_and_the_cession_that_ends_the_overlap():
    terms = {"retention": 2.5e5, "limit": 2e6, "policy_limit": 2e7}
    cost = mixing_cost(PROPERTY, kept=0.1, **terms)
    shares = [cost.pure_share, cost.mixed_share, cost.overlap_share]
    assert_allclose(shares, [0.3288, 0.1388, 0.0141], atol=5e-5)
    assert mixing_cost(PROPERTY, kept=1 - 0.8875, **terms).overlap_cost == pytest.approx(
        0, abs=1e-12
    )


@given(st.floats(0.01, 1), st.floats(0, 900), st.one_of(st.floats(1, 2000), st.just(np.inf)))
def test_the_two_costs_add_to_the_recoveries_that_the_cession_loses(kept, retention, limit):
    claims = np.array([30, 180, 420, 700, 2500])
    paid = np.clip(claims - 50, 0, 800)
    lost = kept * np.clip(paid - retention, 0, limit) - np.clip(kept * paid - retention, 0, limit)
    policy = {"policy_retention": 50, "policy_limit": 800, "expected_loss": paid.mean()}
    cost = mixing_cost(Empirical(claims), kept=kept, retention=retention, limit=limit, **policy)
    assert_allclose(cost.mixing_cost + cost.overlap_cost, lost.mean(), atol=1e-9)


def test_robbins_inconsistent_table():
    table = check_ilf_consistency([1e6, 2e6, 3e6], 10_000 * np.array([2.5, 3, 3.75]))
    assert_allclose(table["layer_cost"], [25_000, 5000, 7500])
    assert table["consistent"].tolist() == [True, True, False]
    assert check_ilf_consistency([1, 2, 3], [2, 1.9, 2])["consistent"].tolist() == [
        True,
        False,
        True,
    ]


@given(st.sampled_from([CASUALTY, Gamma(3, 1e3), Pareto(1.1, 1e5)]), st.floats(0.3, 1))
def test_a_hazard_load_is_consistent(curve, r):
    limits = np.geomspace(1e3, 1e8, 30)
    factors = curve.ph_transform(r).increased_limit_factor(limits, 1e5)
    assert check_ilf_consistency(limits, factors)["consistent"].all()


def test_a_variance_load_need_not_be():
    curve, limits = Pareto(0.8, 1e3), [1e6, 2e6, 4e6]
    loaded = curve.limited_moment(limits) + 1e-4 * curve.limited_moment(limits, order=2)
    assert not check_ilf_consistency(limits, loaded)["consistent"].all()


def test_gogols_book_of_a_thousand():
    table = allocate_std(np.eye(1000))
    assert_allclose(table["marginal"].sum() / np.sqrt(1000), 0.500125, atol=5e-7)
    assert_allclose(table["standalone_weight"], 0.0160615, atol=5e-8)
    assert_allclose(table["share"], 0.001)
    last_in = allocate_std(np.eye(1001))["marginal"].iloc[-1]
    assert_allclose(last_in / np.sqrt(1000), 0.00049988, atol=5e-9)


@given(st.integers(1, 6), st.integers(0, 1000))
def test_allocations_add_up_and_marginals_are_the_loss_of_one_contract(n, seed):
    results = pd.DataFrame(np.random.default_rng(seed).lognormal(size=(9, n))).add_prefix("treaty ")
    table, total = allocate_std(results.cov()), results.sum(axis=1)
    assert_allclose(table["allocated"].sum(), total.std())
    for name, own in results.items():
        assert_allclose(table.loc[name, "marginal"], total.std() - (total - own).std(), atol=1e-12)


def test_contracts_that_move_together_stand_alone():
    assert_allclose(allocate_std(np.outer([1, 2, 5], [1, 2, 5]))["allocated"], [1, 2, 5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: excess_development_factor(2, base=1e5, target=(2e5, 1), **AGES), "a pair"),
        (lambda: excess_development_factor(2, base=(1, 1), target=(2e5, 1), **AGES), "threshold"),
        (
            lambda: excess_development_factor(
                2, base=(1, 1), target=(2, np.inf), early=Pareto(2, 1), late=Pareto(1, 1)
            ),
            "unlimited xs 2 has a mean of inf",
        ),
        (lambda: mixing_cost(PROPERTY, kept=50, retention=1, limit=1, policy_limit=9), "kept must"),
        (lambda: check_ilf_consistency([2, 1], [1, 2]), "must rise"),
        (lambda: check_ilf_consistency([1, 2], [1]), "2 limits and 1 factors"),
        (lambda: allocate_std([[1, -1], [-1, 1]]), "no variance"),
        (lambda: allocate_std([1, 2]), "square"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
