"""LayerCredibility against Clark's figures, closed forms and its own invariants."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from actml import LayerCredibility, holdout_report
from actml.distributions import Empirical, Lognormal, MixedExponential, Pareto
from actml.exceptions import DataWarning
from actml.metrics import actual_expected_scorer
from actml.model_selection import OutOfTimeSplit

X = pd.DataFrame({"premium": [4e6, 6e6], "year": [2021, 2022]})
Y = np.array([[2.5e6, 1e6], [4e6, 3e6]])


def clark(**changes):
    arguments = {
        "retentions": [5e5, 1e6],
        "limits": [5e5, 1e6],
        "volume": "premium",
        "frequency": 2.5e-6,
        "frequency_cv": 0.3,
        "severity": Pareto(alpha=1.5, threshold=5e5, alpha_variance=0.05),
    }
    return LayerCredibility(**arguments | changes)


def test_clarks_matrix_weights_and_variance():
    model = clark().fit(X, Y)
    matrix = model.covariance("layer_2", volume=2e6)
    printed = [
        [1.57282e11, 3.78978e10, 0],
        [3.78978e10, 8.78776e10, 7.32233e10],
        [0, 7.32233e10, 1.71573e11],
    ]
    assert_allclose(matrix, printed, rtol=4e-6, atol=1e-3)
    assert_allclose(
        np.linalg.inv(matrix).sum(axis=0), [4.672e-12, 6.996e-12, 2.843e-12], atol=5e-16
    )
    assert list(model.weights_) == ["exposure", "layer_1", "layer_2"]
    assert_allclose(model.weights_.loc["layer_2"], [0.321989, 0.482102, 0.195909], atol=5e-7)
    assert_allclose(model.z_.loc["layer_2"], [0.599561, 0.195909], atol=5e-7)
    assert_allclose(2e6**2 * model.rate_variance_["layer_2"], 6.89137e10, atol=5e4)
    table = model.rate_table(2e6)
    assert_allclose(table["exposure"], [5 * 292_893.2, 1_035_534], atol=0.5)
    assert_allclose(table["burn"], [1.3e6, 8e5])
    blend = 0.321989 * 1_035_534 + 0.482102 * 1.3e6 / np.sqrt(2) + 0.195909 * 8e5
    assert_allclose(model.predict({"premium": [2e6]})[0, 1], blend, rtol=1e-6)
    assert_allclose(table["blended"], 2e6 * model.predict_rate(X)[0])


def test_clarks_tables_1_3_and_4():
    alone = clark(retentions=[1e6], limits=[1e6]).fit(X, Y[:, 1])
    weight = alone.weights_.loc["layer_1", "layer_1"]
    assert (round(weight, 3), round(25 / weight - 25, 1)) == (0.478, 27.3)
    assert_allclose(2e6**2 * alone.rate_variance_, 8.206e10, atol=5e6)
    # With the frequency known and one claim expected, only the curve's error is left.
    known = clark(frequency=1, frequency_cv=0).fit(X, Y).covariance("layer_2")
    assert_allclose(known.loc["exposure", "exposure"], 2.230e9, atol=5e5)
    assert_allclose(known.loc["layer_1", "layer_1"] / 292_893.2**2, 0.0120, atol=5e-5)


@pytest.mark.parametrize("alpha", [1, 2])
def test_weights_are_smooth_through_the_special_alphas(alpha):
    weights = [
        clark(severity=Pareto(alpha + gap, 5e5, 0.05)).fit(X, Y).weights_
        for gap in (-1e-9, 0, 1e-12)
    ]
    assert_allclose(weights[0], weights[1], atol=1e-8)
    assert_allclose(weights[2], weights[1], atol=1e-8)


def test_a_layer_of_counts_is_poisson_gamma_credibility_with_exact_intervals():
    model = LayerCredibility(
        [0], [1], volume=0, frequency=2, frequency_cv=0.5, severity=Empirical([9])
    )
    table = model.fit([[5.0]], [17]).rate_table(confidence=0.9).iloc[0]
    assert_allclose(table[["blended", "credibility"]], [(4 + 17) / (2 + 5), 5 / 7])
    assert_allclose(
        table[["exposure_lower", "exposure_upper"]], stats.gamma(4, scale=0.5).interval(0.9)
    )
    assert_allclose(
        table[["burn_lower", "burn_upper"]], stats.chi2.ppf([0.05, 0.95], [34, 36]) / 10
    )
    assert_allclose(table["blended_lower"], stats.gamma(21, scale=1 / 7).ppf(0.05))
    clean = model.fit([[5.0]], [0]).rate_table(confidence=0.9).iloc[0]
    assert_allclose(clean[["burn_lower", "burn_upper"]], [0, -np.log(0.05) / 5])


def test_a_certain_exposure_rate_takes_all_the_weight_and_a_vague_one_none():
    certain = clark(frequency_cv=0, severity=Pareto(1.5, 5e5)).fit(X, Y)
    assert_allclose(certain.weights_["exposure"], 1)
    assert_allclose(certain.rate_table()["blended_upper"], certain.rate_table()["exposure"])
    assert_allclose(clark(frequency_cv=1e6).fit(X, Y).weights_["exposure"], 0, atol=1e-10)


@pytest.mark.parametrize("z", [{"layer_1": 0.25}, [0.25, None]])
def test_an_underwriters_z_replaces_one_step_of_the_recursion(z):
    model, own = clark(z=z).fit(X, Y), clark().fit(X, Y)
    table, matrix = own.rate_table(), own.covariance("layer_2").to_numpy()
    so_far, gap = np.array([0.75, 0.25, 0]), np.array([0.75, 0.25, -1])
    z2 = (so_far @ matrix @ gap) / (gap @ matrix @ gap)
    first = 0.25 * table["burn"].iloc[0] + 0.75 * table["exposure"].iloc[0]
    assert_allclose(model.rates_, [first, z2 * table["burn"].iloc[1] + (1 - z2) * first / 2**0.5])
    weights = model.weights_.loc["layer_2"]
    assert_allclose(model.rate_variance_["layer_2"], weights @ own.covariance("layer_2") @ weights)
    assert (model.rate_variance_ > own.rate_variance_).all()


def test_development_divides_each_layers_volume():
    history = X.assign(low=[1, 1.5], high=[2, 4], ultimate=[4e6, 4e6])
    model = clark(development=["low", "high"]).fit(history, Y)
    assert_allclose(model.rate_table()["burn"], [6.5e6 / 8e6, 4e6 / 3.5e6])
    shared = clark(development="low").fit(history, Y)
    assert_allclose(shared.rates_, clark(volume="ultimate").fit(history, Y).rates_)
    ultimate = model.predict(X)
    assert_allclose(ultimate, np.outer(X["premium"], model.rates_))
    reported = ultimate / history[["low", "high"]].to_numpy()
    assert_allclose(model.score(history, Y), d2_tweedie_score(Y.ravel(), reported.ravel(), power=1))


def test_accounts_in_one_fit_are_separate_fits(frame):
    columns = {
        "premium": [4e6, 1e6, 6e6, 9e6, 0],
        "cedant": ["b", "a", "b", "a", "new"],
        "rate": [2.5e-6, 1e-6, 2.5e-6, 1e-6, 3e-6],
        "ldf": [1.0, 1.1, 1.5, 2.0, 1.0],
    }
    y = np.array([[2.5e6, 1e6], [0, 0], [4e6, 3e6], [9e5, 1e5], [0, 0]])
    losses = frame({"layer_2": y[:, 1], "layer_1": y[:, 0]})
    model = clark(account="cedant", frequency="rate", development="ldf").fit(frame(columns), losses)
    for name, rows, frequency in [("a", [1, 3], 1e-6), ("b", [0, 2], 2.5e-6)]:
        own = pd.DataFrame(columns).iloc[rows]
        single = clark(frequency=frequency, development="ldf").fit(own, y[rows])
        assert_allclose(model.rate_table().loc[name], single.rate_table())
        assert_allclose(model.weights_.loc[name], single.weights_)
        assert_allclose(model.covariance("layer_2", account=name), single.covariance("layer_2"))
        assert_allclose(model.predict(frame(columns))[rows], single.predict(own))
    exposure = 3e-6 * Pareto(1.5, 5e5).layer_moment([5e5, 1e6], [5e5, 1e6])
    assert_allclose(model.rates_["new"], exposure)
    assert model.rate_table().loc["new", "burn"].isna().all()
    with pytest.warns(DataWarning, match="1 account had no rows in training .'c'."):
        assert_allclose(
            model.predict({"premium": [1], "cedant": ["c"], "rate": [3e-6]})[0], exposure
        )
    with pytest.raises(ValueError, match="not one of the model's accounts"):
        model.covariance("layer_1")


def test_weights_are_repeated_rows():
    repeated = clark().fit(X.iloc[[0, 0, 0, 1]], Y[[0, 0, 0, 1]])
    assert_allclose(clark().fit(X, Y, sample_weight=[3, 1]).rate_table(), repeated.rate_table())


def test_a_layer_that_is_the_sum_of_two_others_is_not_counted_twice():
    model = clark(retentions=[5e5, 1e6, 5e5], limits=[5e5, 1e6, 1.5e6])
    model.fit(X, np.column_stack([Y, Y.sum(axis=1)]))
    assert model.weights_.loc["layer_2", "layer_1"] == 0
    assert_allclose(model.rates_["layer_2"], clark().fit(X, Y).rates_["layer_2"], rtol=0.01)


towers = st.lists(st.tuples(st.integers(1, 12), st.integers(1, 12)), min_size=1, max_size=5)


@pytest.mark.filterwarnings("ignore:the blended rate is below 0")
@given(towers, st.floats(0.8, 3), st.floats(0.1, 1000), st.floats(1e-3, 1e6), st.randoms())
def test_any_tower_has_the_least_variance_in_any_unit_and_order(
    layers, alpha, claims, unit, random
):
    def fit(layers, unit):
        retentions, limits = unit * np.transpose(layers)
        curve = Pareto(alpha, unit, 0.05)
        model = LayerCredibility(
            retentions, limits, volume=0, frequency=1 / unit, frequency_cv=0.3, severity=curve
        )
        return model.fit([[claims * unit]], [limits])

    layers = list(dict.fromkeys(layers))
    model = fit(layers, 1)
    assert_allclose(model.weights_.sum(axis=1), 1)
    for layer, variance in model.rate_variance_.items():
        own = np.diag(model.covariance(layer).loc[["exposure", layer], ["exposure", layer]])
        assert variance <= (1 + 1e-9) / (1 / own).sum()
    order = random.sample(range(len(layers)), len(layers))
    other = fit([layers[j] for j in order], unit)
    assert_allclose(other.weights_["exposure"], model.weights_["exposure"].iloc[order], atol=1e-6)
    assert_allclose(other.rate_variance_, model.rate_variance_.iloc[order], rtol=1e-6)


@pytest.mark.parametrize(
    ("curve", "draw"),
    [
        (
            Lognormal(13, 1.2, [[4e-4, -1e-4], [-1e-4, 1e-4]]).above(5e5),
            lambda r: Lognormal(
                *r.multivariate_normal([13, 1.2], [[4e-4, -1e-4], [-1e-4, 1e-4]])
            ).above(5e5),
        ),
        (
            MixedExponential([2e5, 2e6], [0.8, 0.2], covariance=np.diag([0, 1e10, 0, 1e-4])),
            lambda r: MixedExponential(
                [2e5, r.normal(2e6, 1e5)], (w := np.array([0.8, r.normal(0.2, 0.01)])) / w.sum()
            ),
        ),
        (
            Empirical([6e5, 1.2e6, 3e6], [5, 3, 2], sample_size=300),
            lambda r: Empirical([6e5, 1.2e6, 3e6], r.multinomial(300, [0.5, 0.3, 0.2])),
        ),
    ],
    ids=["lognormal", "mixture", "empirical"],
)
def test_a_curves_covariance_reaches_the_exposure_rate(curve, draw):
    random = np.random.default_rng(0)
    means = [draw(random).layer_moment(1e6, 1e6) for _ in range(1000)]
    model = clark(severity=curve, frequency=1, frequency_cv=0).fit(X, Y)
    assert_allclose(model.covariance("layer_2").iloc[0, 0], np.var(means), rtol=0.12)


def test_a_search_over_years_finds_that_the_market_rate_is_far_out():
    random, years = np.random.default_rng(1), pd.DataFrame({"year": range(12), "premium": 4e6})
    claims = [5e5 * (1 + random.pareto(1.5, random.poisson(30))) for _ in range(12)]
    y = np.array([np.clip(c[:, None] - [5e5, 1e6], 0, [5e5, 1e6]).sum(axis=0) for c in claims])
    grid = {"frequency_cv": [0.01, 1], "severity__alpha": [1.5, 4]}
    model = clark(severity=Pareto(2, 5e5))
    search = GridSearchCV(model, grid, cv=OutOfTimeSplit("year")).fit(years, y)
    assert search.best_params_ == {"frequency_cv": 1, "severity__alpha": 1.5}
    assert model.severity.alpha == 2
    piped = cross_val_score(make_pipeline(clark()), years, y, cv=3)
    assert_allclose(piped, cross_val_score(clark(), years, y, cv=3))


def test_a_fit_is_kept_whole_by_pickle_and_by_a_failed_refit():
    model = clark().fit(X, Y)
    predicted = model.predict(X)
    with pytest.raises(ValueError, match="negative"):
        model.fit(X, -Y)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), predicted)
    with pytest.raises(NotFittedError):
        clone(model).rate_table()


def test_suspect_results_are_reported():
    with pytest.warns(DataWarning, match="loss to layer_2 but none to layer_1"):
        clark().fit(X, [[0, 1e5], [1e6, 0]])
    with pytest.warns(DataWarning, match="below 0 for 'layer_2'"):
        clark(frequency=1e-4, frequency_cv=0).fit(X, [[2e9, 0], [2e9, 0]])


@pytest.mark.parametrize("chosen", [0, 0.5, 0.629, 0.9, 1])
def test_a_layer_that_is_nearly_the_same_as_one_with_a_chosen_z_has_a_two_way_price(chosen):
    limits, burn = [5e5, 5.1e5], np.array([1.2e6, 1.212e6])
    model = clark(retentions=[5e5, 5e5], limits=limits, z={"layer_1": chosen})
    blended = model.fit({"premium": [1e7]}, [5 * burn]).rate_table(2e6)["blended"]
    # The free step can raise the weight on experience to Clark's 62.9%, but not lower it.
    exposure = 5 * Pareto(1.5, 5e5).layer_moment(5e5, limits)
    first = chosen * burn[0] + (1 - chosen) * exposure[0]
    z2 = (0.629 - chosen) / (1 - chosen) if chosen < 0.629 else 0
    wanted = [first, z2 * burn[1] + (1 - z2) * first * exposure[1] / exposure[0]]
    assert_allclose(blended, wanted, rtol=0.001)


@pytest.mark.parametrize("chosen", [0, 0.4, 1])
def test_the_steps_above_a_chosen_z_have_the_least_variance(chosen):
    tower = {"retentions": [5e5, 1e6, 2e6, 5e6], "limits": [5e5, 1e6, 3e6, 5e6]}
    y = 1.5 * 250 * Pareto(1.5, 5e5).layer_moment(*tower.values())
    model = clark(z={"layer_1": chosen}, **tower).fit({"premium": [1e8]}, [y])
    matrix = model.covariance("layer_4").to_numpy()

    def weights(upper):
        return np.append((1 - upper.sum()) * np.array([1 - chosen, chosen]), upper)

    best = optimize.minimize(
        lambda upper: weights(upper) @ matrix @ weights(upper) / matrix[0, 0],
        np.zeros(3),
        jac="3-point",
        bounds=[(0, 1)] * 3,
        constraints={"type": "ineq", "fun": lambda upper: 1 - upper.sum()},
        tol=1e-16,
    )
    assert_allclose(model.weights_.loc["layer_4"], weights(best.x), atol=1e-6)
    ratio = model.rates_ / model.rate_table()["exposure"]
    assert ratio.between(1 - 1e-12, 1.5 + 1e-12).all()


@pytest.mark.parametrize("chosen", [0, 0.9, 1])
def test_the_steps_below_a_chosen_z_do_not_offset_it(chosen):
    exposure, shared, burn = 1.57282e11, 3.78978e10, 8.78776e10  # from Clark's matrix
    z1 = (exposure - shared) / (exposure - 2 * shared + burn)
    model = clark(z={"layer_2": chosen}).fit(X, Y)
    wanted = [(1 - chosen) * (1 - z1), (1 - chosen) * z1, chosen]
    assert_allclose(model.weights_.loc["layer_2"], wanted, atol=1e-5)


def test_a_self_rated_layer_is_not_counted_again_in_the_layers_that_add_up_to_it():
    known = {"severity": Pareto(1.5, 5e5), "z": {"layer_1": 1}}
    model = clark(retentions=[5e5, 1e6, 5e5], limits=[5e5, 1e6, 1.5e6], **known)
    model.fit(X, np.column_stack([Y, Y.sum(axis=1)]))
    assert_allclose(model.rates_["layer_2"], clark(**known).fit(X, Y).rates_["layer_2"])


def test_a_row_of_z_gives_its_layer_the_same_rate_again():
    own = clark().fit(X, Y)
    for layer, row in own.z_.iterrows():
        for z in (row, row.to_numpy(), row.to_dict()):
            assert_allclose(clark(z=z).fit(X, Y).rates_[layer], own.rates_[layer])
    certain = {"frequency": 1e-4, "frequency_cv": 0}
    own = clark(**certain).fit(X, 40 * Y)
    with pytest.warns(DataWarning, match="z is outside 0 to 1"):
        again = clark(z=own.z_.loc["layer_2"], **certain).fit(X, 40 * Y)
    assert_allclose(again.rates_["layer_2"], own.rates_["layer_2"])


def test_scorers_and_the_report_compare_reported_losses_with_reported_predictions():
    random = np.random.default_rng(0)
    years = pd.DataFrame({"premium": random.uniform(3e6, 6e6, 40), "ldf": np.linspace(1, 3, 40)})
    y = random.gamma(8, [2e5, 1e5], (40, 2))
    model = clark(development="ldf").fit(years, y)
    expected = (years["premium"] / years["ldf"]).sum() * model.rates_.sum()
    renamed = FunctionTransformer(lambda table: table.rename(columns={"ldf": "factor"}))
    for wrapped in (
        model,
        FrozenEstimator(model),
        make_pipeline(renamed, clark(development="factor")).fit(years, y),
        GridSearchCV(make_pipeline(model), {}, cv=2).fit(years, y),
    ):
        assert_allclose(actual_expected_scorer()(wrapped, years, y), -abs(y.sum() / expected - 1))
    assert_allclose(holdout_report({"a": model}, years, y).scores.loc["a", "expected"], expected)


def test_an_interval_holds_its_estimate_and_never_narrows_as_the_doubt_grows():
    tables = [clark(frequency_cv=cv).fit(X, Y).rate_table() for cv in (0.3, 3, 10, 100, 1e4)]
    ratios = [(table["exposure_upper"] / table["exposure"]).iloc[0] for table in tables]
    shapes = np.linspace(0.01, 1, 1000)
    assert_allclose(ratios[2:], (stats.gamma(shapes).ppf(0.975) / shapes).max(), rtol=0.002)
    assert 1 < ratios[0] < ratios[1] < ratios[2]
    with pytest.warns(DataWarning, match="below 0"):
        negative = clark(frequency=1e-4, frequency_cv=0).fit(X, [[2e9, 0], [2e9, 0]])
    for table in (*tables, negative.rate_table(), clark().fit(X, Y).rate_table(confidence=0.01)):
        for name in ("exposure", "burn", "blended"):
            assert table[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).all()


def test_a_retention_that_is_the_threshold_but_for_rounding_is_covered():
    model = clark(retentions=[0.3], limits=[0.3], frequency=1, severity=Pareto(1.5, 0.1 + 0.2))
    exposure = model.fit({"premium": [1]}, [0.2]).rate_table()["exposure"]
    assert_allclose(exposure, 0.6 * (1 - 0.5**0.5))
    assert_allclose(Empirical([0.3, 0.5], threshold=0.1 + 0.2).mean(), 0.4)


@pytest.mark.parametrize(
    ("changes", "y", "message"),
    [
        ({"limits": [5e5]}, Y, "retentions has 2 values and limits has 1"),
        ({"limits": [0, 1e6]}, Y, "limits must be above 0"),
        ({"limits": [5e5, np.inf]}, Y, "no finite variance"),
        ({"retentions": [4e5, 1e6]}, Y, "below the curve's threshold of 500,000"),
        ({"severity": Empirical([6e5, 9e5])}, Y, "reaches the layer 1,000,000 xs 1,000,000"),
        ({"severity": "pareto"}, Y, "severity must be a curve"),
        ({"frequency": 0}, Y, "frequency must be finite and above 0"),
        ({"frequency": "zero"}, Y, "frequency column 'zero' is 0 in 1 row with a loss"),
        ({"frequency_cv": -1}, Y, "frequency_cv must be"),
        ({"volume": "premum"}, Y, "did you mean 'premium'"),
        ({"volume": "zero"}, Y, "volume column 'zero' is 0 in 1 row with a loss"),
        ({"development": "zero"}, Y, "development factor is 0 in 1 row"),
        ({"development": ["year"]}, Y, "1 column for 2 layers"),
        ({"z": {"layer_3": 0.5}}, Y, "'layer_3' is not known"),
        ({"z": [0.5, 50]}, Y, "z for layer_2 must be from 0 to 1"),
        ({"z": 0.5}, Y, "z must be a dict"),
        ({}, Y[:, 0], "y has 1 column for 2 layers"),
        ({}, Y[:1], "1 values for 2 rows"),
        ({}, Y * [1, np.nan], "missing"),
        ({}, None, "y is None"),
    ],
)
def test_bad_input_is_named(changes, y, message):
    with pytest.raises(ValueError, match=message):
        clark(**changes).fit(X.assign(zero=[0, 1]), y)


def of_counts(**changes):
    arguments = {"volume": "years", "frequency": 10, "frequency_cv": 0.5} | changes
    return LayerCredibility([0], [1], severity=Empirical([9]), **arguments)


def test_a_dispersion_divides_the_claims_in_buhlmanns_credibility():
    counts, years = np.array([2, 25, 4, 17]), {"years": np.ones(4)}
    for setting, dispersion in (("auto", counts.var(ddof=1) / counts.mean()), (3, 3), (1, 1)):
        model = of_counts(dispersion=setting).fit(years, counts)
        assert model.dispersion_ == pytest.approx(dispersion)
        assert model.z_.iloc[0, 0] == pytest.approx(40 / (40 + dispersion / 0.5**2))
    assert "9.94 times the mean, as the periods show" in of_counts().fit(years, counts).summary()


def test_an_estimated_dispersion_has_wider_intervals_than_the_same_one_given():
    estimated = of_counts().fit({"years": np.ones(4)}, [2, 25, 4, 17])
    given = of_counts(dispersion=estimated.dispersion_).fit({"years": np.ones(4)}, [2, 25, 4, 17])
    wide, narrow = estimated.rate_table().iloc[0], given.rate_table().iloc[0]
    assert wide["blended"] == pytest.approx(narrow["blended"])
    assert wide["burn_upper"] > 1.2 * narrow["burn_upper"]
    assert wide["blended_lower"] < narrow["blended_lower"]


def test_each_account_has_its_own_dispersion_and_one_year_or_no_loss_shows_none():
    rows = {"years": np.ones(9), "cedant": [*"aaabbbcdd"]}
    model = of_counts(account="cedant").fit(rows, [0, 0, 30, 9, 10, 12, 50, 0, 0])
    assert model.dispersion_.to_dict() == pytest.approx({"a": 30, "b": 1, "c": 1, "d": 1})


@pytest.mark.parametrize("dispersion", [0.5, "poisson", None, np.inf])
def test_a_dispersion_is_auto_or_at_least_one(dispersion):
    with pytest.raises(ValueError, match="dispersion must be"):
        clark(dispersion=dispersion).fit(X, Y)
