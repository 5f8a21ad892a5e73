"""Severity curves against scipy, against quadrature in many digits, and against their own laws."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import clone

from actml.distributions import (
    Burr,
    Empirical,
    Gamma,
    GeneralizedPareto,
    Lognormal,
    Lomax,
    MixedExponential,
    Pareto,
    Weibull,
)

TWINS = [
    (Pareto(2.5, 300), stats.pareto(2.5, scale=300)),
    (Lomax(3.5, 2000), stats.lomax(3.5, scale=2000)),
    (GeneralizedPareto(0.2, 700, 100), stats.genpareto(0.2, 100, 700)),
    (GeneralizedPareto(0, 700), stats.expon(scale=700)),
    (GeneralizedPareto(-0.3, 900, 50), stats.genpareto(-0.3, 50, 900)),
    (Lognormal(6, 1.3), stats.lognorm(1.3, scale=np.exp(6))),
    (Gamma(0.6, 1500), stats.gamma(0.6, scale=1500)),
    (Weibull(0.7, 800), stats.weibull_min(0.7, scale=800)),
    (Burr(2.2, 1.6, 900), stats.burr12(1.6, 2.2, scale=900)),
    (MixedExponential([600, 600], [0.3, 0.7], 40), stats.expon(40, 600)),
]
MIXTURE = MixedExponential([100, 1000, 30_000], [0.7, 0.25, 0.05])
CURVES = [curve for curve, _ in TWINS] + [MIXTURE]
CURVES += [Lognormal(6, 1.3).above(400), Gamma(2, 500).above(300).ph_transform(0.7)]
LISTED = Empirical([0, 120, 120, 800, 2500, 9000], [1, 2, 1, 3, 2, 1])


@pytest.mark.parametrize(("curve", "twin"), TWINS, ids=[repr(c) for c, _ in TWINS])
def test_a_curve_is_scipys(curve, twin):
    x, q = np.array([-5, 1, 75, 310, 1000, 2900, 20_000]), np.array([0, 1e-9, 0.3, 0.9, 0.9999, 1])
    assert_allclose(curve.sf(x), twin.sf(x), rtol=1e-11)
    assert_allclose(curve.cdf(x), twin.cdf(x), rtol=1e-10)
    assert_allclose(curve.logpdf(x), twin.logpdf(x), rtol=1e-11)
    assert_allclose(curve.ppf(q), twin.ppf(q), rtol=1e-9)
    assert_allclose([curve.mean(), curve.limited_moment(np.inf, 2)], [twin.mean(), twin.moment(2)])
    assert (curve.sf(np.inf), curve.cdf(np.inf)) == (0, 1)


def by_quadrature(sf, retention, limit, order, kinks=()):
    with mp.workdps(20):
        cuts = [limit * 10.0**-k for k in range(6)] + [k - retention for k in kinks]
        cuts = sorted({0, *(cut for cut in cuts if 0 < cut <= limit)})
        # mpmath's tolerance is absolute, so the integrand is brought to about 1.
        level = sf(mp.mpf(retention)) * mp.mpf(limit) ** order

        def integrand(y):
            return order * y ** (order - 1) * sf(retention + y) / level

        return float(level * mp.quad(integrand, cuts, maxdegree=5))


NEAR = [0, 1e-14, -1e-9, 1e-5]
SPECIAL = [
    *(
        (Pareto(a + d, 100), lambda x, a=a + d: min(1, (100 / x) ** a) if x else 1)
        for a in (1, 2)
        for d in NEAR
    ),
    *(
        (Lomax(a + d, 100), lambda x, a=a + d: (1 + x / 100) ** -a)
        for a in (1, 2, 4)
        for d in NEAR[::2]
    ),
    *(
        (GeneralizedPareto(xi, 500), lambda x, xi=xi: mp.exp(-mp.log1p(xi * x / 500) / xi))
        for xi in (1e-15, -1e-9, 1e-5, 0.5, 0.5 + 1e-10, 1, 1 - 1e-10, 3)
    ),
    *(
        (Burr(a + d, 2, 100), lambda x, a=a + d: (1 + (x / 100) ** 2) ** -a)
        for a in (0.5, 1)
        for d in NEAR
    ),
    (Burr(0.05, 25, 100), lambda x: (1 + (x / 100) ** 25) ** -0.05),
    (Lognormal(5, 1.8), lambda x: mp.ncdf((5 - mp.log(x)) / 1.8)),
    (Lognormal(5, 0.5).ph_transform(0.8), lambda x: mp.ncdf((5 - mp.log(x)) / 0.5) ** 0.8),
    (Gamma(2, 200), lambda x: (1 + x / 200) * mp.exp(-x / 200)),
    (Weibull(0.25, 40), lambda x: mp.exp(-((x / 40) ** 0.25))),
    (Weibull(1, 300).ph_transform(0.5), lambda x: mp.exp(-x / 600)),
    (
        MixedExponential([90, 9e3], [0.8, 0.2]),
        lambda x: (4 * mp.exp(-x / 90) + mp.exp(-x / 9e3)) / 5,
    ),
]


@pytest.mark.parametrize(("curve", "sf"), SPECIAL, ids=[str(j) for j in range(len(SPECIAL))])
def test_moments_agree_with_quadrature_at_and_near_special_values(curve, sf):
    # From the ground; ordinary; thin; and far in the tail.
    for retention, limit in [(0, 900), (200, 700), (1000, 1e-4), (20_000, 1000)]:
        for order in (1, 2):
            wanted = by_quadrature(sf, retention, limit, order, kinks=[100])
            assert_allclose(curve.layer_moment(retention, limit, order), wanted, rtol=1e-9)


@pytest.mark.parametrize("curve", CURVES, ids=repr)
@pytest.mark.parametrize("order", [3, 4])
def test_higher_moments_agree_with_quadrature(curve, order):
    def integrand(y):
        return order * y ** (order - 1) * curve.sf(20 + y)

    wanted = integrate.quad(integrand, 0, 2000, points=[20, 30, 80, 280, 380], epsrel=1e-11)[0]
    assert_allclose(curve.layer_moment(20, 2000, order), wanted, rtol=1e-9)


@pytest.mark.parametrize(("shape", "x"), [(0.3, 700), (2.5, 5000), (3000, 6000)])
def test_a_loaded_gamma_keeps_its_tail_where_the_gammas_own_underflows(shape, x):
    wanted = mp.gammainc(shape, x, regularized=True) ** 0.05
    assert_allclose(Gamma(shape, 1).ph_transform(0.05).sf(x), float(wanted), rtol=1e-10)


def test_a_moment_that_does_not_exist_is_infinite():
    assert Pareto(1, 10).mean() == Burr(0.5, 2, 10).mean() == np.inf
    assert Lomax(2, 10).limited_moment(np.inf, 2) == np.inf
    assert Pareto(1.2, 10).ph_transform(0.8).mean() == np.inf
    assert Pareto(0.5, 10).layer_moment([0, 20], np.inf, 2).tolist() == [np.inf, np.inf]
    assert_allclose(Pareto(1 + 1e-6, 10).mean(), 10 * (1 + 1e-6) / 1e-6, rtol=1e-9)
    assert_allclose(Burr(1 + 1e-6, 1, 10).mean_excess(1e6), (1e6 + 10) / 1e-6, rtol=1e-8)


@pytest.mark.parametrize("r", [0.3, 0.9, 1])
def test_a_loaded_mean_without_a_closed_form_reaches_the_whole_tail(r):
    # A gamma of shape 1 is an exponential, whose loaded moments are known.
    loaded = Gamma(1, 500).ph_transform(r)
    assert_allclose(loaded.layer_moment(0, np.inf, 2), 2 * (500 / r) ** 2, rtol=1e-10)
    assert_allclose(loaded.logpdf(700), stats.expon(scale=500 / r).logpdf(700))
    wanted = mp.quad(lambda t: mp.exp(t) * mp.ncdf(-t / 2.5) ** r, np.linspace(-40, 100, 15))
    assert_allclose(Lognormal(0, 2.5).ph_transform(r).mean(), float(wanted), rtol=1e-9)


@pytest.mark.parametrize("curve", [*CURVES, LISTED], ids=repr)
def test_derived_curves_follow_from_the_survival_function(curve):
    x = np.array([10, 450, 700, 2000])
    assert_allclose(curve.above(500).sf(x), np.minimum(curve.sf(x) / curve.sf(500), 1))
    assert_allclose(curve.above(500).mean(), 500 + curve.mean_excess(500))
    assert_allclose(curve.ph_transform(0.8).sf(x), curve.sf(x) ** 0.8)
    wanted = integrate.quad(lambda t: curve.sf(t) ** 0.8, 450, 1450, points=[800])[0]
    assert_allclose(curve.ph_transform(0.8).layer_moment(450, 1000), wanted, rtol=1e-9)


amounts = st.floats(1e-3, 1e5)


@given(st.sampled_from([*CURVES, LISTED]), amounts, amounts, amounts)
def test_adjacent_layers_add_up_in_mean_and_variance(curve, retention, low, high):
    retentions, limits = [retention, retention + low], [low, high]
    mean, square = (curve.layer_moment(retention, low + high, order) for order in (1, 2))
    assert_allclose(curve.layer_moment(retentions, limits).sum(), mean, rtol=1e-8, atol=1e-200)
    total = curve.layer_covariance(retentions, limits).sum()
    assert_allclose(total + mean**2, square, rtol=1e-7, atol=1e-200)


@given(st.sampled_from(CURVES), st.floats(1e-6, 1 - 1e-9))
def test_ppf_undoes_cdf(curve, q):
    assert_allclose(curve.cdf(curve.ppf(q)), q, rtol=1e-8)


@pytest.mark.parametrize("curve", [MIXTURE, Lognormal(6, 1.3).above(400)], ids=repr)
def test_draws_and_densities_follow_the_distribution_function(curve):
    assert stats.kstest(curve.rvs(3000, random_state=1), curve.cdf).pvalue > 0.01
    mass = integrate.quad(lambda x: np.exp(curve.logpdf(x)), 500, 4000)[0]
    assert_allclose(mass, curve.sf(500) - curve.sf(4000))


def test_an_empirical_curve_is_its_claims():
    claims = np.repeat(LISTED.losses, LISTED.weights)
    retentions, limits = np.array([0, 120, 100, 3000]), np.array([120, 1000, 5000, np.inf])
    paid = np.clip(claims[:, None] - retentions, 0, limits)
    for order in (1, 2, 3):
        assert_allclose(LISTED.layer_moment(retentions, limits, order), (paid**order).mean(axis=0))
    assert_allclose(LISTED.layer_covariance(retentions, limits), np.cov(paid.T, bias=True))
    q = np.linspace(0, 1, 21).round(2)
    assert_allclose(LISTED.ppf(q), np.quantile(claims, q, method="inverted_cdf"))
    assert_allclose(LISTED.cdf([-1, 0, 120, 9000]), [0, 0.1, 0.4, 1])
    assert np.isnan(LISTED.mean_excess(9000))


def test_robbins_layer_variances():
    covariance = Gamma(1, 1).layer_covariance([0, 1], [1, 1])
    parts = [covariance.sum(), *np.diag(covariance), 2 * covariance[0, 1]]
    assert_allclose(parts, [0.440343, 0.128906, 0.140341, 0.171096], atol=5e-7)
    whole, half = Gamma(1, 1).layer_covariance([0], [2]), Gamma(1, 0.5).layer_covariance([0], [1])
    assert_allclose(2 * half, whole / 2)  # two equal partners halve a variance load


@pytest.mark.parametrize("curve", [*CURVES, LISTED], ids=repr)
def test_a_curve_survives_clone_and_pickle(curve):
    assert clone(curve).mean() == pickle.loads(pickle.dumps(curve)).mean() == curve.mean()


def test_set_params_reaches_inner_curves_and_checks_values():
    original = Lognormal(6, 1)
    curve = original.above(100).set_params(curve__sigma=2, threshold=300)
    assert curve.mean() == Lognormal(6, 2).above(300).mean()
    assert original.sigma == 1
    with pytest.raises(ValueError, match="sigma must be finite and above 0"):
        curve.set_params(curve__sigma=-1)
    assert curve.get_params()["curve__sigma"] == 2
    assert Empirical([1, 3]).set_params(losses=[5, 7]).mean() == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Pareto(0, 1), "alpha must be finite and above 0"),
        (lambda: Pareto(1, 0), "threshold must be"),
        (lambda: Pareto(1, 1, -1), "alpha_variance must be"),
        (lambda: Lognormal(np.nan, 1), "mu must be finite"),
        (lambda: Gamma([1, 2], 1), "shape must be one number"),
        (lambda: Lomax(2, 1, [[1]]), "2 by 2, for alpha and scale"),
        (lambda: Lomax(2, 1, [[1, 2], [2, 1]]), "not positive semi-definite"),
        (lambda: Lomax(2, 1, [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: MixedExponential([1, 2], [0.5, 0.3]), "must add to 1, not 0.8"),
        (lambda: MixedExponential([1, 2], [1]), "2 means and 1 weights"),
        (lambda: Empirical([]), "one or more"),
        (lambda: Empirical([1, 2], [1]), "weights must have 2 values"),
        (lambda: Empirical([1, 5], threshold=2), "below the threshold"),
        (lambda: LISTED.logpdf(1), "no density"),
        (lambda: LISTED.above(9000), "no loss is above"),
        (lambda: Gamma(1, 1).above(1e4), "no claims above"),
        (lambda: MIXTURE.layer_moment(-1, 1), "retention must be"),
        (lambda: MIXTURE.layer_moment(1, np.nan), "limit must be"),
        (lambda: MIXTURE.limited_moment(1, 0.5), "order must be"),
        (lambda: MIXTURE.ph_transform(1.1), "r must be above 0 and at most 1"),
        (lambda: MIXTURE.ppf(95), "q must be from 0 to 1"),
        (lambda: Pareto(1, 1).loss_elimination_ratio(5), "no finite mean"),
        (lambda: Pareto(1, 1).set_params(beta=2), "no parameter 'beta'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
