"""Venter's counts, against his figures, sums of their probabilities and mixing by quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from actml.distributions import AggregateLoss, NegativeBinomial, PoissonInverseGaussian, Sichel
from actml.distributions._sichel import log_bessel

K = np.arange(4000)


def ratios(counts, k=K):
    """Return the total chance, the mean, and the second and third central moments over it."""
    chance = counts.pmf(k)
    mean = chance @ k
    return chance.sum(), mean, *(chance @ (k - mean) ** n / mean for n in (2, 3))


@pytest.mark.parametrize(
    ("counts", "chances", "moments"),
    [
        (Sichel(4, 1.5, -0.5), [0.01831564, 0.11808590, 0.04145994], [2.5, 12.25]),
        (PoissonInverseGaussian(6, 15), [0.01831564, 0.11808590, 0.04145994], [2.5, 12.25]),
        (Sichel(4, 1.5, 2), [0.01749474, 0.11932104, 0.04359986], [2.274837, 8.915287]),
    ],
)
def test_the_recomputed_sichel_figures(counts, chances, moments):
    assert_allclose(counts.pmf([0, 5, 10]), chances, atol=5e-9)
    assert_allclose(ratios(counts), [1, 6, *moments], atol=5e-7)
    assert counts.var() / counts.mean() == pytest.approx(moments[0], abs=5e-7)
    assert counts.pmf([-1, 0.5]).tolist() == [0, 0]


def test_venters_third_moments_at_a_beta_of_5():
    assert_allclose(ratios(NegativeBinomial(20, 120))[2:], [6, 66])
    assert_allclose(ratios(PoissonInverseGaussian(20, 120))[2:], [6, 91])


@pytest.mark.parametrize(("p", "ratio"), [(0, 1.25), (0.5, 3.5), (1, 26)])
def test_the_negative_binomial_forms(p, ratio):
    assert_allclose(ratios(NegativeBinomial.from_power(100, q=4, p=p))[:3], [1, 100, ratio])


@given(st.floats(0.5, 60), st.floats(0.05, 3), st.floats(-3, 80))
def test_the_sichel_has_venters_moments(r, beta, nu):
    counts, c = Sichel(r, beta, nu), special.kve(nu, r) / special.kve(nu + 1, r)
    mu, h = r * beta, 2 * beta * c * (nu + 1) + r * beta * (c**2 - 1)
    third = 1 + 2 * mu * (beta * c - h) + 3 * h + 2 * beta * c * h * (nu + 2)
    assert_allclose(ratios(counts), [1, mu, 1 + h, third], rtol=1e-7)
    assert counts.ph_mean(1) == pytest.approx(mu)


def test_the_sichel_is_a_poisson_mixed_by_scipys_generalised_inverse_gaussian():
    mixing = stats.geninvgauss(-2.3, 1.7)
    scale = 1.7 * 4 / mixing.mean()
    mixed = integrate.quad(lambda z: stats.poisson.pmf(70, scale * z) * mixing.pdf(z), 1, 20)[0]
    assert Sichel(1.7, 4, -2.3).pmf(70) == pytest.approx(mixed, rel=1e-7)


def test_orders_in_the_tens_of_thousands():
    counts = Sichel(r=5000, beta=6, nu=2155)
    found = ratios(counts, np.arange(25_000, 35_000))
    assert_allclose(found[:3], [1, 30_000, counts.var() / 30_000], rtol=1e-8)


@given(st.floats(0, 120), st.floats(1, 300), st.floats(-0.78, 0.78))
def test_the_bessel_expansion_is_scipys_where_that_is_finite(order, size, angle):
    x = size * np.exp(1j * angle)
    assert np.exp(log_bessel(order, x)) == pytest.approx(special.kve(order, x), rel=1e-10)


@pytest.mark.parametrize(
    "counts",
    [PoissonInverseGaussian(6, 15), Sichel(4, 1.5, 2), Sichel(40, 2, 70), Sichel(4, 1, -3)],
)
def test_an_aggregate_of_claims_of_0_or_1_is_the_thinned_count(counts):
    total = AggregateLoss.from_grid(counts, [0.7, 0.3], step=1, n_points=512)
    by_sum = counts.pmf(K[:600]) @ stats.binom.pmf(K[:40], K[:600, None], 0.3)
    assert_allclose(counts.thin(0.3).pmf(K[:40]), by_sum, atol=1e-12)
    assert_allclose(total.cdf(K[:40]), by_sum.cumsum(), atol=1e-9)
    assert counts.thin(0).pmf(0) == pytest.approx(1)


def test_counts_that_do_not_exist_are_refused():
    with pytest.raises(ValueError, match="no Poisson-inverse Gaussian has mean 5 and variance 4"):
        PoissonInverseGaussian(5, 4)
    with pytest.raises(ValueError, match="r must be finite and above 0"):
        Sichel(0, 1, 1)
