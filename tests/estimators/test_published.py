"""R's results and published figures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from actml import GLM, TweedieGLM
from actml.exceptions import DataWarning
from actml.metrics import mean_deviance
from benchmarks import french_motor
from tests.estimators import r_figures

FEATURES = list(r_figures.LGPIF_POISSON["coefficients"])[1:]


def assert_matches(model, expected):
    table = model.coef_table()
    estimates, errors = np.array(list(expected["coefficients"].values())).T
    assert list(table.index) == list(expected["coefficients"])
    assert_allclose(table["estimate"], estimates, atol=1e-6, rtol=0)
    assert_allclose(table["std_error"], errors, rtol=1e-6)
    assert model.dispersion_ == pytest.approx(expected["dispersion"], rel=1e-6)
    assert model.deviance_ == pytest.approx(expected["deviance"], rel=1e-8)


def test_poisson_with_filed_credits_as_offset_matches_r(lgpif):
    X = lgpif.assign(credit=lgpif[["AC05", "AC10", "AC15"]] @ np.log([0.95, 0.9, 0.85]))
    model = GLM("poisson", features=FEATURES, offset="credit").fit(X, X["Freq"])
    assert_matches(model, r_figures.LGPIF_POISSON)


def test_negative_binomial_matches_r(lgpif):
    model = GLM("negative_binomial", features=FEATURES).fit(lgpif, lgpif["Freq"])
    assert_matches(model, r_figures.LGPIF_NEGATIVE_BINOMIAL)
    assert model.theta_ == pytest.approx(r_figures.LGPIF_NEGATIVE_BINOMIAL["theta"], abs=1e-7)


def test_weighted_gamma_matches_r(lgpif):
    X = lgpif[lgpif["Freq"] > 0]
    model = GLM("gamma", features=FEATURES).fit(X, X["yAvg"], sample_weight=X["Freq"])
    assert_matches(model, r_figures.LGPIF_GAMMA)


def test_tweedie_matches_r(lgpif):
    assert_matches(TweedieGLM(features=FEATURES).fit(lgpif, lgpif["y"]), r_figures.LGPIF_TWEEDIE)


def test_tweedie_with_exposure_and_factors_matches_r(datacar):
    model = TweedieGLM(
        1.6,
        features=["veh_value", "agecat", "area", "gender"],
        categorical=["agecat"],
        exposure="exposure",
        base_levels={"agecat": 1, "area": "A", "gender": "F"},
    )
    assert_matches(model.fit(datacar, datacar["claimcst0"]), r_figures.DATACAR_TWEEDIE)


def test_estimated_power_matches_glmmtmb(lgpif):
    """glmmTMB's general optimiser stops within 1e-3 of the optimum, at a lower likelihood."""
    expected = r_figures.LGPIF_TWEEDIE_ML
    with pytest.warns(DataWarning, match="will find effects in noise"):
        model = TweedieGLM("auto", features=FEATURES, std_errors="model").fit(lgpif, lgpif["y"])
    estimates, errors = np.array(list(expected["coefficients"].values())).T
    assert 0 <= model.log_likelihood_ - expected["log_likelihood"] < 1e-4
    assert model.power_ == pytest.approx(expected["power"], abs=1e-5)
    assert model.dispersion_ == pytest.approx(expected["dispersion"], rel=1e-4)
    assert_allclose(model.coef_table()["estimate"], estimates, atol=1e-3, rtol=0)
    assert_allclose(model.coef_table()["std_error"], errors, rtol=1e-4)


def test_cplm_vignette(public_file):
    X = pd.read_csv(public_file("autoclaim.csv.gz")).query("IN_YY")
    model = TweedieGLM(
        "auto",
        features=["CAR_USE", "MARRIED", "AREA", "MVR_PTS"],
        base_levels={"CAR_USE": "Private", "MARRIED": "No", "AREA": "Rural"},
        std_errors="quasi",
    ).fit(X, X["CLM_AMT5"] / 1000)
    assert model.power_ == pytest.approx(1.4021, abs=5e-5)
    assert model.deviance_ == pytest.approx(18_332, abs=0.5)

    # The printed coefficients are those of a power of 1.40205, which also prints as 1.4021. The
    # maximum is at 1.40208, where the urban coefficient is 0.00001 higher.
    nearby = clone(model).set_params(power=1.40205).fit(X, X["CLM_AMT5"] / 1000)
    assert_allclose(nearby.coef_, [0.12521, -0.14730, 1.00957, 0.21683], atol=5e-6, rtol=0)
    assert 0 < model.log_likelihood_ - nearby.log_likelihood_ < 1e-4


@pytest.mark.parametrize(
    ("features", "learning", "test"),
    [(french_motor.FEATURES, 31.26738, 32.17123), ([], 32.93518, 33.86149)],
)
def test_french_motor_case_study_table_5(public_file, features, learning, test):
    files = ["fremtpl2_freq.csv.gz", "fremtpl2_sev.csv", "fremtpl2_nsw_test_ids.csv"]
    policies, claims, test_ids = (pd.read_csv(public_file(name)) for name in files)
    X = french_motor.prepare(policies, claims)
    held = X["IDpol"].isin(test_ids["IDpol"])
    model = GLM("poisson", features=features, exposure="Exposure").fit(
        X[~held], X["ClaimNb"][~held]
    )
    assert 100 * model.deviance_ / model.n_rows_ == pytest.approx(learning, abs=5e-6)
    held_out = mean_deviance(X["ClaimNb"][held], model.predict(X[held]))
    assert 100 * held_out == pytest.approx(test, abs=5e-6)


def test_frees_example_6_1():
    X = pd.DataFrame(
        {
            "amount": ["low", "medium", "high"] * 3,
            "territory": np.repeat([1, 2, 3], 3),
            "log_exposure": np.log([7, 108, 179, 130, 126, 129, 143, 126, 40]),
        }
    )
    y = [210.93, 4458.05, 10565.98, 6206.12, 8239.95, 12063.68, 8441.25, 10188.70, 4625.34]
    bases = {"amount": "medium", "territory": 2}
    model = GLM("gamma", categorical=["territory"], offset="log_exposure", base_levels=bases)
    table = model.fit(X, y).coef_table()
    # The chapter's relativities are exp of these rounded figures, hence its 1.237 for 1.2364994.
    assert_allclose(table["estimate"][1:], [0.3577, -0.3147, -0.4601, 0.2123], atol=5e-5, rtol=0)
    assert_allclose(table["std_error"], [1.975e-6] + [2.164e-6] * 4, atol=5e-10, rtol=0)
    assert np.exp(model.intercept_) == pytest.approx(65.3965, abs=5e-5)
    assert model.dispersion_ == pytest.approx(7.022767e-12, rel=1e-6, abs=0)
    assert model.null_deviance_ == pytest.approx(1.3528, abs=5e-5)
    assert model.deviance_ == pytest.approx(2.8091e-11, abs=5e-16)
