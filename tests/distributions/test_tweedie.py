import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from actml.distributions import Tweedie
from actml.distributions._tweedie_series import log_series

# R's mgcv::ldTweedie at y = 0, 0.01, 3, 250 and 10,000, by mean, power and dispersion.
MGCV = {
    (2, 1.1, 0.5): [
        -4.14681329571914,
        -24.0192861264728,
        -1.59116688821167,
        -1474.51595970282,
        -98148.1230607425,
    ],
    (300, 1.1, 0.5): [
        -376.874380390461,
        -396.673308937024,
        -352.255448725886,
        -8.63642204198368,
        -24976.566437614,
    ],
    (2, 1.5, 0.5): [
        -5.65685424949238,
        -2.83358890049325,
        -1.71016144644233,
        -590.988966096582,
        -27497.4086909766,
    ],
    (300, 1.5, 0.5): [
        -69.2820323027551,
        -66.4327920835853,
        -57.542878448494,
        -5.24238988226018,
        -1586.16369832645,
    ],
    (2, 1.9, 0.5): [
        -21.4354692507258,
        -3.69390757410288,
        -1.86096186215321,
        -286.393932982279,
        -11883.5494610214,
    ],
    (300, 1.9, 0.5): [
        -35.3787204094885,
        -17.6253811711352,
        -12.2709445018054,
        -5.89814088183862,
        -119.930981812046,
    ],
    (2, 1.1, 40): [
        -0.0518351661964893,
        -63.5603003278604,
        -18.6274826917845,
        -24.2107179366969,
        -1234.61100330308,
    ],
    (300, 1.1, 40): [
        -4.71092975488076,
        -68.2184756129923,
        -23.0107862147554,
        -5.88722371593645,
        -319.966545513971,
    ],
    (2, 1.5, 40): [
        -0.0707106781186548,
        -6.06251627864327,
        -6.16449358322932,
        -14.6032773888179,
        -353.33479989683,
    ],
    (300, 1.5, 40): [
        -0.866025403784439,
        -6.85750631843192,
        -6.86240254575496,
        -7.28144518613892,
        -29.4442374887036,
    ],
    (2, 1.9, 40): [
        -0.267943365634073,
        0.00255389166951314,
        -5.0197980264934,
        -12.5035595551259,
        -160.756510843329,
    ],
    (300, 1.9, 40): [
        -0.442234005118606,
        -0.17158952829339,
        -5.14992280948906,
        -8.99736215387035,
        -13.7112798532122,
    ],
}

tweedies = st.builds(
    Tweedie,
    mu=st.floats(-3, 6).map(lambda x: 10**x),
    power=st.floats(1.02, 1.98),
    dispersion=st.floats(-3, 3).map(lambda x: 10**x),
)


def compound(mu, power, dispersion):
    count = mu ** (2 - power) / (dispersion * (2 - power))
    return count, (2 - power) / (power - 1), dispersion * (power - 1) * mu ** (power - 1)


@pytest.mark.parametrize(("parameters", "expected"), MGCV.items())
def test_log_density_matches_mgcv(parameters, expected):
    actual = Tweedie(*parameters).logpdf([0, 0.01, 3, 250, 10_000])
    assert_allclose(actual, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("power", [1.001, 1.3, 1.7, 1.999])
@pytest.mark.parametrize("claims", [1e-3, 0.7, 1.5, 60, 130, 4e3, 9e5, 2e6])
def test_log_density_matches_a_forty_digit_sum(power, claims):
    mu, y = 50.0, 50.0 * (1 + 0.5 / (1 + claims) ** 0.5)
    dispersion = mu ** (2 - power) / (claims * (2 - power))
    with mpmath.workdps(40):
        count, shape, scale = compound(*map(mpmath.mpf, (mu, power, dispersion)))
        reach = int(10 * (claims / (1 + shape)) ** 0.5 + claims**0.5) + 25
        slope, level = mpmath.log(count) + shape * mpmath.log(y / scale), count + y / scale
        terms = (
            mpmath.exp(j * slope - level - mpmath.loggamma(j + 1) - mpmath.loggamma(shape * j))
            for j in range(max(1, int(claims) - reach), int(claims) + reach)
        )
        exact = mpmath.log(mpmath.fsum(terms) / y)
    assert Tweedie(mu, power, dispersion).logpdf(y) == pytest.approx(float(exact), abs=1e-9)


@pytest.mark.parametrize("shape", [0.1, 1.0, 9.0])
def test_series_derivatives_match_finite_differences(shape):
    log_peaks, h = np.array([-5.0, 0.0, 2.0, 7.0, 20.0]), 1e-4
    lower, here, upper = (log_series(log_peaks + step, shape) for step in (-h, 0, h))
    assert_allclose(here[1:], (upper - lower)[:2] / (2 * h), atol=1e-6)


@pytest.mark.parametrize("parameters", [*MGCV, (1e4, 1.5, 0.05), (5.0, 1.005, 2.0)])
def test_both_tails_match_a_plain_mixture(parameters):
    count, shape, scale = compound(*parameters)
    losses = Tweedie(*parameters)
    y = np.maximum(losses.mean() + np.sqrt(losses.var()) * np.array([-6, -1, 0, 1, 8, 20]), 1e-3)
    j = np.arange(1, 10_000)[:, None]
    chance = stats.poisson.pmf(j, count)
    below = np.exp(-count) + (chance * stats.gamma.cdf(y, shape * j, scale=scale)).sum(axis=0)
    above = (chance * stats.gamma.sf(y, shape * j, scale=scale)).sum(axis=0)
    assert_allclose(losses.cdf(y), below, rtol=1e-10)
    assert_allclose(losses.sf(y), above, rtol=1e-10)


def test_density_integrates_to_the_cdf():
    losses = Tweedie(300, 1.4, 60)
    area, _ = integrate.quad(losses.pdf, 0, 500)
    assert losses.pdf(0) + area == pytest.approx(losses.cdf(500), rel=1e-8)


@given(tweedies, st.floats(1e-6, 1 - 1e-6))
def test_quantile_inverts_the_cdf(losses, q):
    quantile = losses.ppf(q)
    if quantile < 1e-290:
        assert losses.cdf(quantile) >= q
    else:
        assert losses.cdf(quantile) == pytest.approx(q, abs=1e-9)


@given(tweedies, st.floats(0.01, 5))
def test_a_change_of_currency_rescales_the_distribution(losses, multiple):
    y, rate = multiple * losses.mu, 137.0
    other = Tweedie(rate * losses.mu, losses.power, losses.dispersion * rate ** (2 - losses.power))
    assert other.cdf(rate * y) == pytest.approx(losses.cdf(y), abs=1e-9)
    assert other.logpdf(rate * y) + np.log(rate) == pytest.approx(losses.logpdf(y), abs=1e-8)


def test_samples_follow_the_distribution():
    losses = Tweedie(300, 1.6, 30)
    draws = losses.rvs(200_000, random_state=0)
    points = np.array([0, 100, 500, 2000])
    assert_allclose((draws[:, None] <= points).mean(axis=0), losses.cdf(points), atol=0.004)
    assert draws.var() == pytest.approx(30 * 300**1.6, rel=0.03)


def test_ends_of_the_support():
    losses = Tweedie([[0.0], [2.0]], 1.5)
    zero = np.exp(-2 * np.sqrt(2))
    assert_allclose(losses.cdf([-1, 0, np.inf, np.nan]), [[0, 1, 1, np.nan], [0, zero, 1, np.nan]])
    assert_allclose(losses.pdf([-1, 0, np.inf]), [[0, 1, 0], [0, zero, 0]])
    assert_allclose(losses.ppf([0, 1]), [[0, 0], [0, np.inf]])
    assert Tweedie(0, 1.5).pdf(1) == 0
    assert Tweedie(0, 1.5).rvs(random_state=0) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Tweedie(1, 2), "strictly between 1 and 2"),
        (lambda: Tweedie(-1, 1.5), "mu must be"),
        (lambda: Tweedie(1, 1.5, 0), "dispersion must be"),
        (lambda: Tweedie(1, 1.5).ppf(99), "0.99 for 99%"),
    ],
)
def test_bad_parameters_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
