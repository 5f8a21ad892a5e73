import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml.datasets import simulate_portfolio
from actml.metrics import double_lift_table, lift_table, local_lift


@given(st.lists(st.integers(1, 6), min_size=1, max_size=40), st.integers(1, 12), st.integers(0, 99))
def test_bins_split_no_tie_and_lose_no_money(relativities, n_bins, seed):
    random, relativity = np.random.default_rng(seed), np.array(relativities)
    y, premium = random.exponential(size=(2, len(relativity)))
    table = lift_table(y, relativity * premium, premium, n_bins=n_bins)
    assert len(table) <= n_bins
    assert set(table["rows"].cumsum()) <= set(np.bincount(relativity).cumsum())
    assert_allclose(table[["actual", "premium"]].sum(), [y.sum(), premium.sum()])
    assert table["relativity"].is_monotonic_increasing


def test_bins_hold_equal_premium_and_the_truth_is_within_its_error_bars():
    X = simulate_portfolio(200_000)
    table = lift_table(X["loss"], X["true_mean"], X["premium"], n_bins=100)
    assert_allclose(table["premium"], X["premium"].sum() / 100, rtol=0.02)
    z = (table["loss_ratio"] - table["relativity"]) / table["std_error"]
    assert z.std() == pytest.approx(1, abs=0.2)


def test_double_lift_orders_by_the_ratio_of_the_models():
    table = double_lift_table([5, 1, 7, 3], [8, 1, 6, 2], [16, 4, 2, 1], [2, 2, 2, 2], n_bins=2)
    assert table[["actual", "expected", "expected_other"]].to_numpy().tolist() == [
        [6, 9, 20],
        [10, 8, 3],
    ]


@pytest.mark.parametrize("kernel", ["uniform", "epanechnikov"])
@pytest.mark.parametrize("weighting", ["equal", "premium"])
def test_local_lift_is_equation_5(portfolio, kernel, weighting):
    y, predicted, premium = (
        portfolio[name].to_numpy() for name in ("loss", "true_mean", "premium")
    )
    grid = np.arange(0.4, 1.2, 0.05)
    table = local_lift(
        y, predicted, premium, bandwidth=0.1, grid=grid, kernel=kernel, weighting=weighting
    )
    distance = (predicted / premium - grid[:, None]) / 0.1
    weight = np.abs(distance) <= 1 if kernel == "uniform" else np.maximum(1 - distance**2, 0)
    weight = weight * (premium if weighting == "premium" else 1)
    expected = weight @ (y / premium) / weight.sum(axis=1)
    assert_allclose(table["loss_ratio"], expected)
    local_price = weight @ (predicted / premium) / weight.sum(axis=1)
    assert_allclose(table["predicted"], local_price)
    assert_allclose(table["error"], expected - local_price, atol=1e-12)
    if (kernel, weighting) == ("uniform", "equal"):
        ratios = (y / premium)[weight[0] > 0]
        assert table["std_error"][0] == pytest.approx(ratios.std(ddof=1) / np.sqrt(len(ratios)))


def test_a_perfect_model_has_no_local_error_where_its_prices_bunch():
    price = np.repeat([0.08, 0.1, 0.13, 0.2], 5)
    assert_allclose(local_lift(price, price)["error"], 0, atol=1e-15)


def test_the_default_window_follows_the_unit_of_money(portfolio):
    y, predicted, exposure = (portfolio[name] for name in ("loss", "true_mean", "exposure"))
    dollars, cents = (
        local_lift(y, predicted, exposure),
        local_lift(100 * y, 100 * predicted, exposure),
    )
    assert_allclose(
        cents[["relativity", "loss_ratio"]], 100 * dollars[["relativity", "loss_ratio"]]
    )
    assert np.diff(dollars["relativity"])[0] == pytest.approx(
        0.05 * predicted.sum() / exposure.sum()
    )


def test_a_window_holds_both_its_edges_and_an_empty_one_is_left_out():
    table = local_lift([1, 2, 6], [0.5, 0.6, 0.7], bandwidth=0.1, grid=[0.6, 5])
    assert table[["rows", "loss_ratio"]].to_numpy().tolist() == [[3, pytest.approx(3)]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "must be positive"),
        ({"bandwidth": 1e-9}, "too small"),
        ({"kernel": "x"}, "choose from"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        local_lift([1, 2], [1, 2], **options)
