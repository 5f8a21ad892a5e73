"""LargeAccountCredibility against Marcus's closed forms, with moments from scipy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import cross_val_score

from actml import LargeAccountCredibility
from actml.distributions import Lognormal, Pareto
from actml.exceptions import DataWarning

X = pd.DataFrame({"payroll": [4e7, 6e7], "low": [1, 1.5], "high": [2, 3]})
Y, VOLUME, MANUAL = np.array([[7e5, 2e5], [1e6, 6e5]]), 1e8, 0.02


def moment(retention, limit, order):
    log = stats.norm(8.7, 1.8)
    ends = np.log([max(retention, 1e-9), retention + limit])
    inside = log.expect(lambda t: (np.exp(t) - retention) ** order, lb=ends[0], ub=ends[1])
    return inside + limit**order * log.sf(ends[1])


WORKING, EXCESS = ([moment(*layer, k) for k in (1, 2)] for layer in [(0, 1e5), (1e5, 9e5)])
SPREAD = WORKING[1] / WORKING[0] / VOLUME


def marcus(**changes):
    arguments = {
        "retentions": [0, 1e5],
        "limits": [1e5, 9e5],
        "volume": "payroll",
        "severity": Lognormal(8.7, 1.8),
        "manual_rate": MANUAL,
        "manual_cv": 0.25,
        "ilf_cv": 0.2,
    }
    return LargeAccountCredibility(**arguments | changes)


@pytest.mark.parametrize(("manual_cv", "ilf_cv"), [(0.25, 0.2), (0.05, 0.6), (1, 0)])
def test_the_weights_are_his_closed_forms(manual_cv, ilf_cv):
    manual, experience = (manual_cv * MANUAL) ** 2, MANUAL * SPREAD
    z = manual / (manual + experience)  # equation 1
    variance = manual * experience / (manual + experience)  # 2
    rate, ilf = z * 0.017 + (1 - z) * MANUAL, EXCESS[0] / WORKING[0]
    method = (ilf_cv * ilf) ** 2 * (variance + rate**2) + ilf**2 * variance  # 3
    own = ilf * rate * EXCESS[1] / EXCESS[0] / VOLUME
    rho = 1e5 * EXCESS[0] / np.sqrt(WORKING[1] * EXCESS[1])  # 6
    rho *= z * ilf * np.sqrt(experience / method)  # 4
    shared = rho * np.sqrt(own * method)
    z_excess = (method - shared) / (own - 2 * shared + method)  # 5

    model = marcus(manual_cv=manual_cv, ilf_cv=ilf_cv).fit(X, Y)
    assert_allclose(model.weights_, [[z, 0, 1 - z], [z_excess, 1 - z_excess, 0]], rtol=1e-6)
    rates = [rate, z_excess * 0.008 + (1 - z_excess) * ilf * rate]
    assert_allclose(model.predict({"payroll": [10]}), 10 * np.array([rates]), rtol=1e-6)
    least = own * method * (1 - rho**2) / (own - 2 * shared + method)
    assert_allclose(model.rate_variance_, [variance, least], rtol=1e-6)

    third = (0.4 * 0.011) ** 2  # section 2.5
    weights = [third * (method - shared), third * (own - shared), own * method * (1 - rho**2)]
    weights /= np.sum(weights)
    model.set_params(excess_manual_rate=0.011, excess_manual_cv=0.4).fit(X, Y)
    assert_allclose(model.weights_.loc["layer_2"], weights, rtol=1e-6)
    assert_allclose(model.rates_["layer_2"], weights @ [0.008, ilf * rate, 0.011], rtol=1e-6)


def total(distribution, mean):
    if distribution == "gamma":
        return stats.gamma(mean / SPREAD, scale=SPREAD)
    return stats.lognorm(np.sqrt(np.log1p(SPREAD / mean)), scale=mean / np.sqrt(1 + SPREAD / mean))


@pytest.mark.parametrize("distribution", ["gamma", "lognormal"])
def test_a_rejected_manual_rate_gives_way_to_experience(distribution):
    model, curve = marcus(distribution=distribution, significance=0.05), total(distribution, MANUAL)
    assert_allclose([curve.mean(), curve.var()], [MANUAL, MANUAL * SPREAD])
    assert not model.fit(X, Y).self_rated_
    assert_allclose(model.p_value_, curve.cdf(0.017), rtol=1e-6)
    assert_allclose(model.rates_, marcus().fit(X, Y).rates_)

    assert model.fit(X, Y / 2).self_rated_
    assert_allclose([model.rates_["layer_1"], *model.weights_.loc["layer_1"]], [0.0085, 1, 0, 0])
    assert not marcus(distribution=distribution).fit(X, Y / 2).self_rated_

    cautious = model.set_params(percentile=0.1).fit(X, Y / 2).rates_["layer_1"]
    assert_allclose(total(distribution, cautious).cdf(0.0085), 0.1, rtol=1e-6)
    assert_allclose(model.fit(X, 2 * Y).rates_["layer_1"], 0.034)
    assert_allclose(model.p_value_, curve.sf(0.034), rtol=1e-5)
    assert model.set_params(percentile=1e-12).fit(X, Y / 2).rates_["layer_1"] == MANUAL


def test_a_small_accounts_clean_record_can_be_luck():
    model = marcus(significance=0.05).fit({"payroll": [1e6]}, [[0, 0]])
    assert_allclose(model.p_value_, np.exp(-1e6 * MANUAL / WORKING[0]), rtol=1e-6)
    assert not model.self_rated_
    with pytest.raises(ValueError, match="would price it at 0; set percentile"):
        model.fit(X, 0 * Y)
    rate = model.set_params(percentile=0.1).fit(X, 0 * Y).rates_["layer_1"]
    assert_allclose(np.exp(-VOLUME * rate / WORKING[0]), 0.1, rtol=1e-6)


def test_development_and_weights_scale_the_volume():
    model = marcus(development=["low", "high"]).fit(X, Y)
    assert_allclose(model.estimates_["experience"], [1.7e6 / 8e7, 8e5 / 4e7])
    repeated = marcus().fit(X.iloc[[0, 0, 1]], Y[[0, 0, 1]])
    assert_allclose(marcus().fit(X, Y, sample_weight=[2, 1]).rates_, repeated.rates_)


def test_the_layers_and_the_curve_set_the_factor():
    model = marcus(retentions=[1e5, 4e5], limits=[1e5, 4e5], severity=Pareto(2, 1e5)).fit(X, Y)
    assert_allclose(model.estimates_.loc["layer_2", "ilf"], model.rates_["layer_1"] / 4)


def test_a_rate_below_zero_is_reported():
    with pytest.warns(DataWarning, match="excess rate is below 0"):
        marcus(manual_cv=10, ilf_cv=0).fit(X, Y * [1, 100])


def test_it_can_be_cross_validated():
    by_hand = [marcus().fit(X.iloc[[1 - j]], Y[[1 - j]]).score(X.iloc[[j]], Y[[j]]) for j in (0, 1)]
    assert_allclose(cross_val_score(marcus(), X, Y, cv=2), by_hand)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"retentions": [1e5, 0]}, "the working layer and then a higher one"),
        ({"retentions": [0], "limits": [1e5]}, "two layers"),
        ({"manual_rate": 0}, "manual_rate must be"),
        ({"excess_manual_rate": 0.01}, "excess_manual_cv must be one number"),
        ({"excess_manual_cv": 0.3}, "excess_manual_rate must be one number"),
        ({"percentile": 0.1}, "set significance"),
        ({"percentile": 0.9, "significance": 0.05}, "at most 0.5"),
        ({"significance": 5}, "strictly between 0 and 1"),
        ({"distribution": "gama"}, "did you mean 'gamma'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        marcus(**changes).fit(X, Y)
