import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score

from actml import GLM
from actml.metrics import efficiency_scorer, efficiency_test, quintiles_scorer, quintiles_test

# Gillam's quintiles for 1980: loss ratios before and after, their squared deviations from 0.93
# times 10,000, and the statistic.
QUINTILES = {
    "adopted": (
        [[0.62, 0.76, 0.86, 1.05, 1.32], [0.83, 0.95, 0.95, 1.00, 0.92]],
        [[972, 295, 58, 148, 1532], [106, 2, 4, 42, 2]],
        0.0519,
    ),
    "former": (
        [[0.68, 0.70, 0.87, 1.06, 1.30], [0.79, 0.78, 0.93, 1.04, 1.03]],
        [[623, 532, 37, 173, 1372], [192, 214, 0, 112, 94]],
        0.2236,
    ),
}


def simulate(seed, n=200):
    random = np.random.default_rng(seed)
    premium, mod = random.uniform(2, 20, n), random.gamma(10, 0.1, n)
    return random.poisson(premium * mod), premium * mod, premium


@pytest.mark.parametrize("plan", QUINTILES)
def test_gillams_quintiles(plan):
    printed, squares, statistic = QUINTILES[plan]
    center = 0.9312  # printed as 0.93; with these digits all twenty ratios round as printed
    before, after = center + np.sign(np.array(printed) - 0.93) * np.sqrt(squares) / 100
    # The premiums are not printed: take the most nearly equal ones that pool both rows to it.
    pooling = np.array([before - center, before / after - 1])
    premium = 1 - np.linalg.pinv(pooling) @ pooling.sum(axis=1)
    result = quintiles_test(before * premium, before / after * premium, premium)
    assert result.statistic == pytest.approx(statistic, abs=5e-5)
    assert_allclose(result.table[["before", "after"]].T, printed, atol=0.005, rtol=0)


@pytest.mark.parametrize(
    ("before", "after", "sums"),
    [
        (
            [0.75, 1.12, 0.71, 1.11, 0.79, 1.12, 0.75, 1.15, 0.71, 1.00],
            [0.80, 1.05, 0.80, 1.01, 0.92, 0.96, 0.89, 0.93, 0.93, 0.79],
            [1.79, 0.68],
        ),
        (
            [0.76, 1.10, 0.71, 1.11, 0.79, 1.12, 0.75, 1.15, 0.72, 0.99],
            [0.91, 1.00, 0.89, 0.98, 0.98, 0.95, 0.91, 0.94, 0.89, 0.83],
            [1.74, 0.30],
        ),
    ],
)
def test_gillams_two_group_test(before, after, sums):
    mod = np.divide(before, after)
    premium = 1 / np.abs(mod - 1)  # which balances each pair
    result = quintiles_test(
        before * premium, mod * premium, premium, size_group=np.arange(10) // 2, n_bins=2
    )
    assert_allclose(result.by_size[["spread_before", "spread_after"]].sum(), sums)


@pytest.mark.parametrize("center", ["pooled", "mean"])
def test_quintiles_agree_with_a_groupby(center):
    y, predicted, premium = simulate(0)
    bins = pd.qcut(predicted / premium, 5, labels=False)
    balanced = predicted * premium.sum() / predicted.sum()
    sums = pd.DataFrame({"y": y, "before": premium, "after": balanced}).groupby(bins).sum()
    ratios = sums[["before", "after"]].rdiv(sums["y"], axis=0)
    squares = (
        (ratios - (ratios.mean() if center == "mean" else y.sum() / premium.sum())) ** 2
    ).sum()
    result = quintiles_test(y, predicted, premium, center=center)
    assert result.statistic == pytest.approx(squares["after"] / squares["before"])
    assert result.table["rows"].tolist() == [40] * 5


def test_efficiency_is_a_weighted_r_squared():
    y, predicted, premium = simulate(0)
    rates = predicted / premium * y.sum() / predicted.sum()
    expected = r2_score(y / premium, rates, sample_weight=premium)
    assert efficiency_test(y, predicted, premium) == pytest.approx(expected)


def test_both_tests_prefer_the_true_modification():
    y, predicted, premium = simulate(0, n=20_000)
    prices = [premium * (predicted / premium) ** power for power in (0.6, 1, 1.4)]
    timid, true, bold = (quintiles_test(y, price, premium) for price in prices)
    assert true.statistic < 0.002 < min(timid.statistic, bold.statistic)
    assert timid.table["after"].is_monotonic_increasing
    assert bold.table["after"].is_monotonic_decreasing
    assert np.argmax([efficiency_test(y, price, premium) for price in prices]) == 1


@given(st.integers(0, 1000), st.floats(1e-6, 1e6), st.floats(0.1, 10))
def test_units_order_level_and_rates_change_nothing(seed, unit, level):
    y, predicted, premium = simulate(seed)
    band, order = premium > 10, np.random.default_rng(seed).permutation(len(y))
    for test in (lambda *a, **k: quintiles_test(*a, **k).statistic, efficiency_test):
        expected = pytest.approx(test(y, predicted, premium, size_group=band))
        scaled = (v[order] * unit for v in (y, predicted * level, premium))
        assert test(*scaled, size_group=band[order]) == expected
        assert test(y / premium, predicted / premium, None, premium, size_group=band) == expected


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_one_modification_for_all_gains_nothing(precision):
    y, _, premium = simulate(0)
    result = quintiles_test(y, (premium * 1.1).astype(precision), premium)
    assert (result.statistic, len(result.table)) == (1, 1)
    assert result.by_size["off_balance"].item() == pytest.approx(1.1)
    assert efficiency_test(y, premium * 1.1, premium) == pytest.approx(0, abs=1e-12)


def test_a_modification_that_creates_the_differences_is_infinitely_bad():
    assert quintiles_test([1, 1], [1, 2], n_bins=2).statistic == np.inf


def test_scorers_read_their_columns():
    y, predicted, premium = simulate(0)
    X = {"x": np.log(predicted), "p": premium, "w": np.arange(200) % 3, "band": premium > 10}
    model = GLM(features=["x"]).fit(X, y)
    arguments, options = (y, model.predict(X), premium, X["w"]), {"n_bins": 3, "center": "mean"}
    score = quintiles_scorer("p", weight="w", size_group="band", **options)(model, X, y)
    assert score == -quintiles_test(*arguments, size_group=X["band"], **options).statistic
    score = efficiency_scorer("p", weight="w", size_group="band")(model, X, y)
    assert score == efficiency_test(*arguments, size_group=X["band"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quintiles_test([0, 0], [1, 2]), "positive total loss"),
        (lambda: quintiles_test([1, 2], [0, 2]), "0 in a whole bin"),
        (lambda: quintiles_test([1, 2], [-1, 2]), "negative"),
        (lambda: quintiles_test([1, 2], [1, 2], size_group=[1, 2]), "wide bands"),
        (lambda: quintiles_scorer(n_bins=1), "at least 2"),
        (lambda: efficiency_test([1, 1], [1, 2]), "do not vary"),
        (lambda: efficiency_test([1, 2], [0, 0]), "0 throughout"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
