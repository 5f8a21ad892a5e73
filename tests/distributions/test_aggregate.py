"""The aggregate loss against closed forms, direct convolution and simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from actml.distributions import (
    AggregateLoss,
    Binomial,
    Empirical,
    Gamma,
    Lognormal,
    NegativeBinomial,
    Pareto,
    Poisson,
    TabulatedCount,
    Tweedie,
)
from actml.exceptions import DataWarning

K = np.arange(200)
COUNTS = [
    (Poisson(4), stats.poisson(4).pmf(K)),
    (NegativeBinomial(4, 12), stats.nbinom(2, 1 / 3).pmf(K)),
    (NegativeBinomial(4, 4), stats.poisson(4).pmf(K)),
    (NegativeBinomial(4, 4 + 1e-13), stats.poisson(4).pmf(K)),
    (Binomial(9, 0.4), stats.binom(9, 0.4).pmf(K)),
    (Binomial(3, 1), 1.0 * (K == 3)),
    (TabulatedCount([0.2, 0, 0.5, 0.3]), np.pad([0.2, 0, 0.5, 0.3], (0, 196))),
]


@pytest.mark.parametrize(("counts", "pmf"), COUNTS, ids=[repr(c) for c, _ in COUNTS])
def test_a_count_follows_from_its_probabilities(counts, pmf):
    assert_allclose(counts.pmf(K), pmf, atol=1e-13)
    assert_allclose([counts.mean(), counts.var() + counts.mean() ** 2], [pmf @ K, pmf @ K**2])
    assert_allclose(counts.thin(0.3).pmf(K), stats.binom.pmf(K[:, None], K, 0.3) @ pmf, atol=1e-13)
    beyond = np.cumsum(pmf[::-1])[-2::-1]
    assert_allclose(counts.ph_mean(0.7), np.sum(beyond**0.7))


@pytest.mark.filterwarnings("ignore:the total is beyond")
@given(
    st.sampled_from(COUNTS),
    st.lists(st.integers(0, 9), min_size=1, max_size=12).filter(any),
    st.integers(1, 80),
)
def test_the_transform_is_direct_convolution_however_short_the_grid(count, sizes, n_points):
    (counts, pmf), claim = count, np.array(sizes) / sum(sizes)
    power, wanted = np.eye(n_points)[0], np.zeros(n_points)
    for chance in pmf:
        wanted += chance * power
        power = np.convolve(power, claim)[:n_points]
    total = AggregateLoss.from_grid(counts, claim, step=0.1, n_points=n_points)
    assert_allclose(total.cdf(np.arange(n_points) / 10), np.cumsum(wanted), atol=3e-9)
    assert_allclose(total.lost_mass, 1 - wanted.sum(), atol=3e-9)


@pytest.mark.parametrize("claims", [0.05, 3, 400])
def test_poisson_gamma_is_the_tweedie(claims):
    total, mean = AggregateLoss(Poisson(claims), Gamma(1, 50)), 50 * claims
    exact, q = Tweedie(mean, 1.5, 100 / np.sqrt(mean)), np.array([0.96, 0.99, 0.99999])
    assert_allclose([total.mean(), total.var(), total.cdf(0)], [mean, exact.var(), exact.cdf(0)])
    assert_allclose(total.ppf(q), exact.ppf(q), atol=total.step)
    assert_allclose(total.cdf(mean), exact.cdf(mean), atol=2e-4)
    assert total.lost_mass < 1e-9


def test_tail_measures_of_a_geometric_number_of_exponentials():
    # The total exceeds x with probability 0.8 exp(-x / 50).
    total = AggregateLoss(NegativeBinomial(4, 20), Gamma(1, 10))
    points, q = np.array([0, 13.7, 200, 600]), np.array([0.5, 0.995])
    assert_allclose(total.stop_loss(points), 40 * np.exp(-points / 50), rtol=1e-5)
    assert_allclose(total.stop_loss(20, limit=30), 40 * (np.exp(-0.4) - np.exp(-1)), rtol=1e-6)
    assert_allclose(total.tvar(q), 50 * np.log(0.8 / (1 - q)) + 50, rtol=1e-6)
    assert_allclose([total.ppf(0.1), total.tvar(0.1)], [0, 40 / 0.9])
    assert_allclose(total.cdf([-1, 1e9, np.inf]), [0, 1, 1], atol=1e-9)


def test_tvar_counts_the_tail_beyond_the_grid():
    total = AggregateLoss(Binomial(1, 1), Pareto(1.3, 100), step=1, n_points=2**18)
    assert_allclose(total.lost_mass, (100 / 2**18) ** 1.3, rtol=1e-4)
    assert_allclose(total.tvar(0.99), 100 * 0.01 ** (-1 / 1.3) * 1.3 / 0.3, rtol=1e-6)
    assert total.var() == np.inf
    for question in (
        lambda: total.ppf(0.99999),
        lambda: total.stop_loss(1e6),
        lambda: total.sf(1e6),
    ):
        with pytest.raises(ValueError, match="beyond the grid"):
            question()


def test_a_layer_with_annual_terms_agrees_with_simulation():
    random, years = np.random.default_rng(0), 400_000
    counts = random.negative_binomial(8, 2 / 3, years)
    claims = 5e5 * (1 + random.pareto(1.5, counts.sum()))
    ceded = np.bincount(np.repeat(np.arange(years), counts), np.clip(claims - 1e6, 0, 1.5e6), years)
    total = AggregateLoss(NegativeBinomial(4, 6), Pareto(1.5, 5e5), retention=1e6, limit=1.5e6)
    points = np.array([0, 1.5e6 - 1, 1.5e6, 3e6])  # on both sides of one total loss
    assert_allclose(total.cdf(points), (ceded[:, None] <= points).mean(axis=0), atol=0.003)
    assert_allclose([total.mean(), total.var()], [ceded.mean(), ceded.var()], rtol=0.01)

    after = np.maximum(ceded - 2e5, 0)
    recovered = np.minimum(after, 4.5e6).mean()
    assert_allclose(total.stop_loss(2e5, limit=4.5e6), recovered, rtol=0.007)
    premium = total.upfront_premium([1, 0.5], deductible=2e5)
    reinstated = np.minimum(after, 1.5e6) + 0.5 * np.clip(after - 1.5e6, 0, 1.5e6)
    assert_allclose(premium * (1 + reinstated.mean() / 1.5e6), recovered, rtol=0.007)
    assert total.upfront_premium([]) == pytest.approx(total.stop_loss(0, limit=1.5e6))


def test_a_remote_layer_keeps_its_digits():
    total = AggregateLoss(Poisson(2), Pareto(2, 1), retention=1e3, limit=1e3)
    assert_allclose(
        [total.sf(0), total.stop_loss(0, 500)], [2e-6, 2 * (1e-3 - 1 / 1500)], rtol=1e-4
    )


def test_round_claims_fall_on_the_automatic_grid():
    total = AggregateLoss(Poisson(3), Empirical([700]))
    assert_allclose(total.cdf(700 * K[:9]), stats.poisson(3).cdf(K[:9]), atol=1e-9)
    assert_allclose(total.ppf(0.9), 700 * stats.poisson(3).ppf(0.9))


def test_the_unit_of_money_changes_nothing():
    small, large = (
        AggregateLoss(Poisson(5), Lognormal(np.log(u), 0.8), limit=9 * u) for u in (1, 1e7)
    )
    assert_allclose([large.step, large.tvar(0.99)], [1e7 * small.step, 1e7 * small.tvar(0.99)])


def test_step_and_points_can_each_be_chosen():
    by_step = AggregateLoss(Poisson(3), Gamma(2, 10), step=0.25)
    by_points = AggregateLoss(Poisson(3), Gamma(2, 10), n_points=5000)
    assert (by_step.step, len(by_points.probabilities)) == (0.25, 5000)
    assert_allclose(by_step.tvar(0.99), by_points.tvar(0.99), rtol=1e-4)


def test_no_claims_is_no_loss():
    total = AggregateLoss(Poisson(0), Pareto(0.9, 1), limit=10)
    assert (total.mean(), total.var(), total.cdf(0), total.tvar(0.99)) == (0, 0, 1, 0)


def test_spread_claims_keep_the_chance_of_none_at_zero():
    total = AggregateLoss.from_grid(Binomial(1, 0.5), [1], step=10, n_points=2, spread=True)
    assert_allclose(total.cdf([0, 5, 10]), [0.5, 0.75, 1])
    assert_allclose(
        [total.ppf(0.25), total.stop_loss(5), total.tvar(0.75)], [0, 0.625, 7.5], atol=1e-9
    )


def test_a_short_or_coarse_grid_is_reported():
    beyond = stats.poisson(3).pmf(K[1:]) @ stats.gamma(2 * K[1:], scale=10).sf(100)
    with pytest.warns(DataWarning, match=f"grid's end at 100 with probability {beyond:.2f}"):
        AggregateLoss(Poisson(3), Gamma(2, 10), step=0.1, n_points=1000)
    with pytest.warns(DataWarning, match="coarse"):
        AggregateLoss(Poisson(3), Gamma(2, 10), step=20)


SMALL = AggregateLoss(Poisson(1), Gamma(1, 1), n_points=2**12)


@pytest.mark.parametrize("grid", [{"step": 1024}, {"step": 300}, {"step": 300, "n_points": 2**16}])
def test_a_given_step_is_lowered_to_divide_the_limit(grid):
    total = AggregateLoss(Poisson(5), Pareto(1.5, 5e5), retention=1e6, limit=1e6, **grid)
    assert 0.99 * grid["step"] < total.step < grid["step"]
    random, years = np.random.default_rng(0), 400_000
    counts = random.poisson(5, years)
    ceded = np.clip(5e5 * (1 + random.pareto(1.5, counts.sum())) - 1e6, 0, 1e6)
    totals = np.bincount(np.repeat(np.arange(years), counts), ceded, years)
    assert_allclose(total.sf([1e6, 2e6]), (totals[:, None] > [1e6, 2e6]).mean(axis=0), atol=0.003)


@pytest.mark.parametrize("unit", [1, 1e-6, 1 / 3])
def test_empirical_losses_fall_on_the_automatic_grid_in_any_unit(unit):
    losses = unit * np.array([1234, 25_000, 1e6])
    total = AggregateLoss(Binomial(1, 1.0), Empirical(losses))
    assert_allclose(total.cdf(losses), [1 / 3, 2 / 3, 1], atol=1e-8)
    assert_allclose(total.cdf(losses - unit), [0, 1 / 3, 2 / 3], atol=1e-8)


def test_a_step_that_holds_every_loss_is_not_coarse():
    total = AggregateLoss(Poisson(3), Empirical([700]), step=700)
    assert_allclose(total.cdf(700 * K[:9]), stats.poisson(3).cdf(K[:9]), atol=1e-9)


def test_a_loss_between_points_is_reported_unless_the_total_is_smooth():
    with pytest.warns(DataWarning, match="1,234.57 has a probability of 0.33 but falls between"):
        AggregateLoss(Binomial(1, 1.0), Empirical([1234.57, 25_000, 1e6]))
    with pytest.warns(DataWarning, match="falls between"):
        AggregateLoss(Poisson(2), Empirical([1234, 2000]), step=100)
    AggregateLoss(Poisson(30), Empirical(Lognormal(8, 1).rvs(300, random_state=0)))


def test_a_skewed_curve_gets_a_grid_for_its_light_years_or_a_warning():
    with pytest.warns(DataWarning, match="coarse"):
        AggregateLoss(Poisson(3), Lognormal(8, 3))
    random, years, points = np.random.default_rng(0), 400_000, [100, 1000, 10_000]
    counts = random.poisson(3, years)
    claims = np.minimum(random.lognormal(8, 3, counts.sum()), 1e6)
    totals = np.bincount(np.repeat(np.arange(years), counts), claims, years)
    total = AggregateLoss(Poisson(3), Lognormal(8, 3), limit=1e6)
    assert_allclose(total.cdf(points), (totals[:, None] <= points).mean(axis=0), atol=0.003)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AggregateLoss(5, Gamma(1, 1)), r"such as Poisson\(5\)"),
        (lambda: AggregateLoss(Poisson(1), stats.gamma(1)), "severity must be a curve"),
        (lambda: AggregateLoss(Poisson(1), Pareto(2, 100), retention=50), "below the curve's"),
        (lambda: AggregateLoss(Poisson(1), Empirical([1]), retention=5), "no claim"),
        (lambda: AggregateLoss(Poisson(1), Gamma(1, 1), limit=0), "limit must be above 0"),
        (lambda: AggregateLoss(Poisson(1), Gamma(1, 1), n_points=2.5), "whole number"),
        (lambda: AggregateLoss.from_grid(Poisson(1), [0.5, 0.4], step=1), "must add to 1"),
        (lambda: AggregateLoss.from_grid(Poisson(1), [1.2, -0.2], step=1), "not negative"),
        (lambda: SMALL.upfront_premium([1]), "no limit to reinstate"),
        (lambda: SMALL.upfront_premium([100, 50]), "10,000% of the premium.* 1 for 100%"),
        (lambda: SMALL.upfront_premium(2), "list each one's price"),
        (lambda: SMALL.ppf(99.5), "strictly between 0 and 1"),
        (lambda: NegativeBinomial(4, 3), "use Binomial"),
        (lambda: Binomial(2.5, 0.1), "whole number"),
        (lambda: Poisson(-1), "not negative"),
        (lambda: TabulatedCount([0.5, 0.4]), "must add to 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
