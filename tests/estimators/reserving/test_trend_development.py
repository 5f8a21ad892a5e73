"""Medina (2011), portfolio X-01 and Table 1.2; and portfolios with a known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

from actml import GLM, TrendDevelopmentGLM
from actml.datasets import load_medina_portfolio
from actml.exceptions import DataWarning
from actml.model_selection import DiagonalSplit
from actml.triangles import chain_ladder, development_factors, increments

CELLS = load_medina_portfolio()
FEATURES = ["territory", "driver_class"]
LEVELS = ["territory[1]", "territory[3]", "driver_class[2]", "driver_class[3]"]


def fit(cells=CELLS, sample_weight=None, **arguments):
    model = TrendDevelopmentGLM(features=FEATURES, exposure="exposure").set_params(**arguments)
    return model.fit(cells, cells["claims"], sample_weight)


def annual_trend(values):
    return np.expm1(np.polyfit(np.arange(len(values)), np.log(values), 1)[0])


def test_the_full_model_on_x01():
    model = fit()
    printed = [1.49995, 0.80002, 2.00004, 0.75022]
    assert_allclose(model.relativities().loc[LEVELS, "relativity"], printed, atol=5e-6)
    assert_allclose(model.emergence_, [0.5, 0.80001, 1], atol=5e-6)
    assert_allclose([model.base_frequency_, model.trend_], [0.05, 0], atol=5e-6)


def test_the_methods_that_x01_misleads():
    latest = CELLS.groupby(["origin", *FEATURES]).tail(1)
    glm = GLM(features=FEATURES, exposure="exposure").fit(latest, latest["claims"])
    assert np.exp(glm.intercept_) == pytest.approx(0.04456, abs=5e-6)

    total = CELLS.groupby(["origin", "age"], as_index=False)[["exposure", "claims"]].sum()
    exposure = total.groupby("origin")["exposure"].first()
    assert list(exposure) == [198017, 215837, 232026, 225064, 211559, 192520]
    emerged = 1 / development_factors(total, total["claims"], average="simple")["to_ultimate"]
    assert_allclose(emerged, [0.49997, 0.79998, 1], atol=5e-6)
    ultimates = chain_ladder(total, total["claims"], average="simple")["ultimate"]
    # The paper's 13,080 for the last year is 6,540 over the share emerged rounded to 0.500.
    assert_allclose(ultimates, [13452, 14665, 15764, 15288, 14375, 6540 / 0.49997], atol=0.5)

    new = pd.Series(increments(total, total["claims"]))
    by_calendar_year = new.groupby(total["origin"] + total["age"] // 12 - 1).sum().loc[2006:]
    assert list(by_calendar_year) == [14972, 15304, 14928, 13911]
    assert annual_trend(by_calendar_year / exposure.loc[2006:]) == pytest.approx(0.038, abs=5e-4)


def test_a_change_of_mix_is_not_taken_for_trend():
    exposure = [220500, 231527, 243100, 255256, 268019, 281420]
    exposure += [179500, 168476, 156900, 144744, 131981, 118580]
    claims = [18820, 20353, 22011, 23803, 25745, 27844, 5105, 4936, 4735, 4501, 4225, 3911]
    years = pd.DataFrame({"origin": [*range(2004, 2010)] * 2, "territory": list("AAAAAABBBBBB")})
    years = years.assign(exposure=exposure, claims=claims, age=24)
    cells = pd.concat([years, years.assign(age=12, claims=years["claims"] / 2)])
    with pytest.warns(DataWarning, match="only 12 combinations"):
        assert fit(cells, features=["territory"]).trend_ == pytest.approx(0.03, abs=5e-4)
    with pytest.warns(DataWarning, match="only 6 combinations"):
        assert fit(cells, features=[]).trend_ == pytest.approx(0.058, abs=5e-4)


@pytest.mark.slow
def test_intervals_allow_for_the_correlation_of_cumulative_counts():
    rng, groups = np.random.default_rng(0), [CELLS[name] for name in ["origin", *FEATURES]]
    mean = CELLS["claims"].groupby(groups).diff().fillna(CELLS["claims"])
    mean *= 1.04 ** (CELLS["origin"] - 2004) / 10
    covered = []
    for _ in range(100):
        cells = CELLS.assign(claims=pd.Series(rng.poisson(mean)).groupby(groups).cumsum())
        trend = fit(cells).coef_table().loc["origin"]
        covered.append(trend["lower"] < np.log(1.04) < trend["upper"])
    assert np.mean(covered) >= 0.85


def test_ultimates_for_the_rating_period():
    model = fit(CELLS.assign(claims=CELLS["claims"] * 1.03 ** (CELLS["origin"] - 2004)))
    model = pickle.loads(pickle.dumps(model))
    future = {"origin": [2011], "territory": ["1"], "driver_class": ["2"], "exposure": [1000]}
    expected = 1000 * 0.05 * 1.5 * 2 * 1.03**7
    assert_allclose(model.predict_ultimate(future), expected, rtol=2e-4)
    assert_allclose(model.predict(future | {"age": [24]}), 0.8 * expected, rtol=2e-4)
    assert_allclose(model.predict(future | {"age": [60]}), expected, rtol=2e-4)


def test_names_codes_bases_and_frames(frame):
    cells = CELLS.astype(int).rename(columns={"origin": "year", "age": "lag"})
    X = frame(cells.drop(columns="claims").sample(frac=1, random_state=0).to_dict("list"))
    model = TrendDevelopmentGLM(
        "year", "lag", categorical=FEATURES, exposure="exposure", base_levels={"territory": 1}
    ).fit(X, cells["claims"].sample(frac=1, random_state=0).to_numpy())
    assert model.base_frequency_ == pytest.approx(0.075, abs=1e-5)


def test_weights_count_as_repeats_and_a_rate_needs_no_exposure():
    weight = 1 + np.arange(len(CELLS)) % 3
    assert fit(CELLS, weight).trend_ == pytest.approx(
        fit(CELLS.loc[CELLS.index.repeat(weight)]).trend_
    )
    rates = CELLS.assign(claims=CELLS["claims"] / CELLS["exposure"])
    assert_allclose(fit(rates, CELLS["exposure"], exposure=None).emergence_, fit().emergence_)


def test_incremental_counts_are_noticed():
    new = CELLS.groupby(["origin", *FEATURES])["claims"].diff().fillna(CELLS["claims"])
    with pytest.warns(DataWarning, match=r"age 12 are 2\.5 times.*incremental"):
        fit(CELLS.assign(claims=new))


def test_held_out_diagonals_are_predicted():
    model = TrendDevelopmentGLM(features=FEATURES, exposure="exposure")
    assert cross_val_score(model, CELLS, CELLS["claims"], cv=DiagonalSplit()).min() > 0.9999


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("cells", "arguments", "message"),
    [
        (CELLS.query("origin + age // 12 == 2010"), {}, "cannot tell trend from development"),
        (CELLS.query("age == 12"), {}, "one origin or one age"),
        (CELLS.replace({1262: -1}), {}, "y is negative.*origin 2004 at age 12"),
        (CELLS, {"features": ["origin"]}, "in the model already"),
    ],
)
def test_refusals(cells, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(cells, **arguments)
