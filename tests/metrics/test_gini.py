import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

from actml import TweedieGLM
from actml.metrics import (
    compare_gini,
    gini_difference_test,
    gini_index,
    gini_test,
    lorenz_curve,
    normalized_gini,
)
from tests.estimators import r_figures

# Loss, relativity, premium and weight: small whole numbers, so that ties are common.
books = st.lists(
    st.tuples(st.integers(0, 9), st.integers(1, 5), st.integers(1, 7), st.integers(0, 3)),
    min_size=2,
    max_size=25,
).map(lambda rows: np.array(rows, float).T)


@given(books, st.floats(1e-3, 1e3))
def test_gini_is_the_sum_over_pairs_and_the_area_of_the_curve(book, unit):
    y, relativity, premium, weight = book
    assume(y @ weight > 0)
    order = np.sign(relativity[:, None] - relativity)
    expected = (weight * y) @ order @ (weight * premium) / (y @ weight) / (premium @ weight)
    arguments = y, relativity * premium * unit / 7, premium / 3, weight * unit
    assert gini_index(*arguments) == pytest.approx(expected, abs=1e-12)
    curve = lorenz_curve(*arguments)
    area = np.trapezoid(curve["loss_share"], curve["premium_share"])
    assert 1 - 2 * area == pytest.approx(expected, abs=1e-12)


@given(books)
def test_rates_with_weights_are_totals_with_exposure_as_premium(book):
    rate, predicted, exposure, _ = book
    assume(rate.any())
    by_rate = gini_test(rate, predicted, sample_weight=exposure)
    by_total = gini_test((rate * exposure)[::-1], (predicted * exposure)[::-1], exposure[::-1])
    assert_allclose(
        [by_rate.gini, by_rate.std_error], [by_total.gini, by_total.std_error], atol=1e-12
    )


@pytest.mark.parametrize("y", [[0, 0, 0, 1], [1, 0, 0, 0]])
def test_a_constant_prediction_scores_zero(y):
    test = gini_test(y, [2, 2, 2, 2])
    assert (test.gini, test.p_value) == (0, 1)


def test_a_row_of_zero_weight_changes_nothing():
    without = gini_test([0, 1], [1, 2], sample_weight=[3, 1])
    assert without.gini == 0.75
    assert gini_test([0, 9, 1], [1, 0, 2], sample_weight=[3, 0, 1]) == without


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_rounding_breaks_no_tie(datacar, precision):
    predicted = (datacar["exposure"] * (7 - datacar["agecat"])).astype(precision)
    test = gini_test(datacar["claimcst0"], predicted, datacar["exposure"])
    assert test.gini == pytest.approx(0.125776, abs=5e-7)
    assert test.std_error == pytest.approx(0.01708, abs=5e-6)
    assert len(lorenz_curve(datacar["claimcst0"], predicted, datacar["exposure"])) == 1 + 6


def test_a_dense_run_of_relativities_is_not_one_tie():
    y = np.arange(1000.0)
    assert gini_index(y, 1 + 4e-13 * y) == pytest.approx(1 / 3, abs=0.001)


def test_the_property_fund_out_of_time(lgpif):
    train, test = lgpif[lgpif["Year"] < 2010], lgpif[lgpif["Year"] == 2010]
    model = TweedieGLM(features=list(r_figures.LGPIF_TWEEDIE["coefficients"])[1:])
    predicted = model.fit(train, train["y"]).predict(test)
    assert predicted.sum() == pytest.approx(15_047_296, abs=0.5)
    for premium, gini, std_error in ((test["Premium"], 0.359471, 0.0927), (None, 0.688926, 0.0513)):
        result = gini_test(test["y"], predicted, premium)
        assert result.gini == pytest.approx(gini, abs=5e-7)
        assert result.std_error == pytest.approx(std_error, abs=5e-5)


def test_standard_errors_match_the_spread_over_simulated_books():
    random, results = np.random.default_rng(0), []
    for _ in range(600):
        mean, premium = random.lognormal(0, 0.5, (2, 1000))
        y = random.poisson(mean * premium) * random.gamma(4, 0.25, 1000)
        good, rough = mean * premium, mean * premium * random.lognormal(0, 0.3, 1000)
        tests = gini_test(y, good, premium), gini_difference_test(y, good, rough, premium)
        results.append([(test.gini, test.std_error) for test in tests])
    gini, std_error = np.transpose(results, (2, 0, 1))
    assert_allclose(std_error.mean(axis=0), gini.std(axis=0), rtol=0.08)


def test_copies_of_a_row_in_one_cluster_add_no_precision(portfolio):
    columns = [portfolio[name].to_numpy() for name in ("loss", "true_mean", "exposure", "premium")]
    y, first, second, premium = (np.tile(column, 3) for column in columns)
    owner = np.tile(np.arange(len(portfolio)).astype(str), 3)
    once = gini_test(columns[0], columns[1], columns[3]).std_error
    assert gini_test(y, first, premium, cluster=owner).std_error == pytest.approx(once)
    assert compare_gini(y, {"a": first}, premium, cluster=owner).std_error.loc[
        "premium", "a"
    ] == pytest.approx(once)
    paired = gini_difference_test(y, first, second, premium, cluster=owner)
    assert paired.std_error == pytest.approx(gini_difference_test(*columns).std_error)


def test_a_model_does_not_differ_from_a_multiple_of_itself(portfolio):
    test = gini_difference_test(
        portfolio["loss"], portfolio["true_mean"], 3 * portfolio["true_mean"]
    )
    assert (test.gini, test.std_error, test.p_value) == (0, 0, 1)


def test_the_true_model_is_the_minimax_choice(portfolio):
    y, models = portfolio["loss"], portfolio[["exposure", "true_mean"]]
    comparison = compare_gini(y, models, portfolio["premium"])
    assert comparison.minimax == "true_mean"
    expected = gini_index(y, portfolio["premium"], models["exposure"])
    assert comparison.gini.loc["exposure", "premium"] == pytest.approx(expected)
    assert comparison.worst["exposure"] == comparison.gini.loc["exposure", "true_mean"]


def test_a_model_that_gives_cover_away_can_be_the_base():
    comparison = compare_gini([1, 1, 2], {"free": [1, 1, 0], "flat": [1e9, 1e9, 1e9]})
    assert comparison.gini.loc["free", "flat"] == pytest.approx(0.5)


@given(books)
def test_normalized_gini_of_a_claim_indicator_follows_the_roc_curve(book):
    claimed, predicted = book[0] > 4, book[1]
    assume(0 < claimed.sum() < len(claimed))
    assert normalized_gini(claimed, predicted) == pytest.approx(
        2 * roc_auc_score(claimed, predicted) - 1, abs=1e-12
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gini_index([0, 0], [1, 2]), "positive total loss"),
        (lambda: gini_index([0, 1], [1, 2, 3]), "y_pred has 3 values for 2 rows"),
        (lambda: gini_index([0, 1], [1, np.nan]), "y_pred is missing"),
        (lambda: gini_index([0, 1], [1, 2], [1, -1]), "premium is negative"),
        (
            lambda: gini_index([0, 1], [1, 2], pd.Series([1, 0], ["A", "B"])),
            r"0 in 1 row with a loss \(first: row B\)",
        ),
        (lambda: gini_index([[0, 1], [1, 1]], [1, 2]), "one value a row"),
        (lambda: gini_test([0, 1], [1, 2], cluster=["a", "a"]), "one value"),
        (lambda: normalized_gini([1, 1], [1, 2]), "same loss ratio"),
        (lambda: compare_gini([0, 1], {"a": [1, 2]}), "two models"),
        (lambda: compare_gini([0, 1], {"a": [1, 2], "b": [-1, 2]}), "'b' is negative"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
