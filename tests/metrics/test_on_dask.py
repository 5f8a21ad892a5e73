"""The measures on Dask columns, against the same measures in memory."""

import pickle
from dataclasses import astuple
from itertools import pairwise
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml import metrics
from actml._parts import _DaskParts
from actml.metrics import _sketch


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def cut(frame, *cuts):
    """Return a Dask frame with partitions that end at given rows, and so may be empty."""
    pieces = [frame.iloc[start:stop] for start, stop in pairwise([0, *cuts, len(frame)])]
    return dd.from_delayed([dask.delayed(piece) for piece in pieces], meta=frame.iloc[:0])


def most_values(k):
    return mock.patch.object(_sketch, "MOST_VALUES", k)


def simulate(n, seed=0):
    random = np.random.default_rng(seed)
    premium, risk, noise = random.lognormal(0, 0.5, (3, n))
    y = random.gamma(random.poisson(0.5 * premium * risk), 2)
    columns = {"y": y, "a": premium * risk, "b": premium * noise.round(1), "premium": premium}
    return pd.DataFrame(columns | {"w": random.integers(0, 4, n)})


@pytest.fixture(scope="module")
def book():
    """Simulated rows, of which the first hundred have no weight and the next no loss."""
    frame = simulate(1000)
    frame.loc[:99, "w"] = frame.loc[100:199, "y"] = 0
    frame.loc[150, "premium"] = 0
    return frame


def compared(X):
    result = metrics.compare_gini(X.y, X[["a", "b"]], X.premium, X.w)
    return pd.concat([result.gini, result.std_error])


MEASURES = {
    "gini_index": lambda X: metrics.gini_index(X.y, X.a),
    "gini_test": lambda X: astuple(metrics.gini_test(X.y, X.b, X.premium, X.w)),
    "difference": lambda X: astuple(metrics.gini_difference_test(X.y, X.a, X.b, X.premium, X.w)),
    "normalized": lambda X: metrics.normalized_gini(X.y, X.a, X.premium, X.w),
    "compare": compared,
    "lorenz": lambda X: metrics.lorenz_curve(X.y, X.b, X.premium, X.w),
    "lift": lambda X: metrics.lift_table(X.y, X.b, X.premium, X.w, n_bins=7),
    "double": lambda X: metrics.double_lift_table(X.y, X.a, X.b, X.premium, X.w),
    "local": lambda X: metrics.local_lift(X.y, X.a, X.premium, X.w),
    "smooth": lambda X: metrics.local_lift(
        X.y, X.b, X.premium, X.w, grid=[0.5, 1, 99], kernel="epanechnikov", weighting="equal"
    ),
    "deviance": lambda X: metrics.mean_deviance(
        X.y, X.a, power=1.5, exposure=X.premium, sample_weight=X.w
    ),
    "deviance_test": lambda X: astuple(
        metrics.deviance_difference_test(X.y, X.a, X.b, 1.5, exposure=X.premium, sample_weight=X.w)
    ),
    "explained": lambda X: metrics.deviance_explained(X.y, X.a, sample_weight=X.w),
    "level": lambda X: metrics.actual_expected(X.y, X.a, sample_weight=X.w),
}


def assert_same(found, expected):
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-10, atol=1e-13)
    else:
        assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("name", MEASURES)
def test_partitions_without_rows_weight_or_loss_change_nothing(book, name):
    assert_same(MEASURES[name](cut(book, 0, 100, 200, 600)), MEASURES[name](book))


def test_worker_processes_give_the_in_memory_answers(book, client):
    with dask.config.set(scheduler=client):
        for name in ("difference", "double", "local", "explained"):
            assert_same(MEASURES[name](cut(book, 100, 600)), MEASURES[name](book))


@pytest.mark.parametrize("name", MEASURES)
def test_partitions_that_are_lost_and_remade_in_a_new_order_change_nothing(book, name):
    """As when a worker dies that held rows from a merge, and another holds their order."""
    random, keep, kept = np.random.default_rng(0), _DaskParts.keep, []

    def lose_the_first(parts):
        kept.append(parts)
        return parts if len(kept) == 1 else keep(parts)

    X = cut(book, 400).map_partitions(
        lambda rows: rows.iloc[random.permutation(len(rows))].reset_index(drop=True), meta=book[:0]
    )
    with mock.patch.object(_DaskParts, "keep", lose_the_first):
        assert_same(MEASURES[name](X), MEASURES[name](book))


@pytest.mark.parametrize("name", ["difference", "compare", "double", "local", "explained"])
def test_a_lazy_prediction_is_computed_once(book, name):
    sizes = []

    def predict(rows):
        sizes.append(len(rows))
        return rows

    MEASURES[name](cut(book, 400).map_partitions(predict, meta=book.iloc[:0]))
    assert sorted(sizes) == [400, 600]


@pytest.mark.parametrize("name", ["difference", "double", "local"])
def test_no_column_comes_back_from_the_partitions(name):
    fetched, compute = [], dask.compute

    def spy(*values):
        results = compute(*values)
        fetched.append(len(pickle.dumps(results)))
        return results

    with most_values(32), mock.patch("dask.compute", spy):
        MEASURES[name](cut(simulate(20_000), 10_000))
    assert 0 < max(fetched) < 20_000  # bytes, an eighth of one column


@pytest.mark.parametrize("y", [[0, 0, 0, 1], [1, 0, 0, 0]])
def test_a_constant_prediction_scores_zero_and_fills_one_bin(y):
    X = cut(pd.DataFrame({"y": y, "a": 2}), 1, 3)
    assert astuple(metrics.gini_test(X.y, X.a)) == (0, 0, 1)
    assert metrics.lift_table(X.y, X.a)["rows"].tolist() == [4]


def test_weights_count_and_a_row_of_zero_weight_does_not():
    X = cut(pd.DataFrame({"y": [0, 9, 1], "a": [1, np.nan, 2], "w": [3, 0, 1]}), 1, 2)
    assert metrics.gini_index(X.y, X.a, sample_weight=X.w) == 0.75


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_rounding_breaks_no_tie(datacar, precision):
    predicted = (datacar["exposure"] * (7 - datacar["agecat"])).astype(precision)
    X = cut(datacar[["claimcst0", "exposure"]].assign(a=predicted), 10, 30_000)
    with most_values(6):  # fewer than the relativities that rounding makes
        test = metrics.gini_test(X.claimcst0, X.a, X.exposure)
        assert len(metrics.lorenz_curve(X.claimcst0, X.a, X.exposure)) == 1 + 6
    assert test.gini == pytest.approx(0.125776, abs=5e-7)
    assert test.std_error == pytest.approx(0.01708, abs=5e-6)


def test_a_tie_stays_whole_when_the_sketch_drops_its_least_value():
    rows = {"y": [1, 0, 0, 0], "a": [1 - 1e-15, 2, 3, 1], "w": [1, 50, 50, 1000]}
    X = pd.DataFrame(rows)
    with most_values(2):
        lazy = cut(X, 3)
        assert metrics.gini_index(lazy.y, lazy.a, None, lazy.w) == pytest.approx(-100 / 1101)


def test_a_dense_run_of_relativities_is_cut_as_in_memory():
    y = np.random.default_rng(0).permutation(1000.0 * np.arange(1000))
    frame = pd.DataFrame({"y": y, "a": 1 + 4e-16 * y})
    X = cut(frame, 300, 700)
    assert_same(metrics.lorenz_curve(X.y, X.a), metrics.lorenz_curve(frame.y, frame.a))


def test_a_tie_on_the_edge_of_a_window_is_not_split_between_partitions():
    relativity = np.float32([0.6, 0.7, np.nextafter(np.float32(0.7), np.float32(1))])
    X = cut(pd.DataFrame({"y": [1, 2, 6], "a": relativity, "premium": 1.0}), 2)
    table = metrics.local_lift(X.y, X.a, X.premium, bandwidth=0.1, grid=[0.6])
    assert table["rows"].tolist() == [3]


def test_a_model_that_gives_cover_away_can_be_the_base():
    X = cut(pd.DataFrame({"y": [1, 1, 2], "free": [1, 1, 0], "flat": 1e30}), 2)
    gini = metrics.compare_gini(X.y, X[["free", "flat"]]).gini
    assert gini.loc["free", "flat"] == pytest.approx(0.5)


@st.composite
def hard_books(draw):
    """Simulated rows with heavy ties, uneven premiums and recoveries, and where to cut them."""
    random = np.random.default_rng(draw(st.integers(0, 999)))
    n, tied = 3000, draw(st.sampled_from([0, 0.5]))
    relativity = random.normal(size=n)
    relativity = np.where(random.random(n) < tied, relativity.round(), relativity)
    premium = random.lognormal(0, draw(st.sampled_from([0, 2])), n)
    y = random.pareto(1, n) * (random.random(n) < draw(st.sampled_from([0.002, 1])))
    y *= np.where(random.random(n) < draw(st.sampled_from([0, 0.2])), -1, 1)
    assume(y.sum() > 0)
    frame = pd.DataFrame({"y": y, "a": relativity * premium, "premium": premium})
    if draw(st.booleans()):
        frame = frame.iloc[np.argsort(relativity)]
    return frame, sorted(random.integers(0, n, draw(st.integers(0, 9))))


@settings(max_examples=20)
@given(hard_books(), st.sampled_from([16, 200]))
def test_the_stated_bounds_hold(book, k):
    frame, cuts = book
    X, bound = cut(frame, *cuts), (2 + np.log2(len(cuts) + 1)) / k
    lazy, whole = ((each.y, each.a, each.premium) for each in (X, frame))
    with most_values(k):
        gini, curve, table = (
            measure(*lazy)
            for measure in (metrics.gini_index, metrics.lorenz_curve, metrics.lift_table)
        )
    assert abs(gini - metrics.gini_index(*whole)) <= bound * frame.y.abs().sum() / frame.y.sum()

    full = metrics.lorenz_curve(*whole)[1:].to_numpy()
    points = curve[1:].to_numpy()
    at = np.searchsorted(full[:, 0], points[:, 0] + 1e-13 * abs(points[:, 0]), side="right") - 1
    assert len(points) <= 2 * k
    assert_allclose(points[:, 1:], full[at, 1:], atol=1e-9)
    is_pooled = np.diff(at, prepend=-1) > 1
    assert np.diff(curve["premium_share"])[is_pooled].max(initial=0) < bound

    found, expected = (
        np.r_[0, each["premium"].cumsum()] / frame.premium.sum()
        for each in (table, metrics.lift_table(*whole))
    )
    assert abs(found[:, None] - expected).min(axis=0).max() <= bound
    assert abs(found[:, None] - expected).min(axis=1).max() <= bound


def test_with_few_edges_local_lift_is_exact_and_a_standard_error_is_close():
    frame = simulate(5000)
    X = cut(frame, 1000, 3000)
    with most_values(256):
        assert_same(MEASURES["local"](X), MEASURES["local"](frame))
        found, expected = MEASURES["difference"](X), MEASURES["difference"](frame)
    assert found[0] != expected[0]
    assert found[1] == pytest.approx(expected[1], rel=1e-3)


class Tariff:
    """Predicts columns of X, lazily if X is lazy."""

    exposure = "premium"

    def __init__(self, columns):
        self.columns = columns

    def predict(self, X):
        return X[self.columns]


class InMemoryTariff(Tariff):
    def predict(self, X):
        return np.asarray(X[self.columns])


@pytest.mark.parametrize(
    "scorer",
    [
        metrics.gini_scorer(),
        metrics.gini_scorer(premium=3, weight="w", normalized=True),
        metrics.lift_scorer(),
        metrics.lift_scorer(kind="local_error"),
        metrics.deviance_scorer(power=1.5),
        metrics.actual_expected_scorer(),
    ],
    ids=repr,
)
def test_scorers(book, scorer):
    found, expected = (scorer(Tariff("a"), X, X.y, X.w) for X in (cut(book, 500), book))
    assert found == pytest.approx(expected, rel=1e-10)


def test_perils_are_added_up_and_a_missing_loss_is_not_zero(book):
    frame, model, scorer = book.assign(z=book.y**2), Tariff(["a", "b"]), metrics.gini_scorer()
    X = cut(frame, 0, 500)
    expected = metrics.gini_index(frame.y + frame.z, frame.a + frame.b, frame.premium)
    assert scorer(model, X, X[["y", "z"]]) == pytest.approx(expected)
    X = cut(frame.assign(z=frame.z.mask(frame.index == 700)), 500)
    with pytest.raises(ValueError, match=r"'z' is missing .* row 700"):
        scorer(model, X, X[["y", "z"]])


def test_deviance_explained_sees_the_whole_of_y():
    X = cut(pd.DataFrame({"y": [1, 1, 3, 3], "a": [1.5, 1.5, 2.5, 2.5], "flat": 2}), 2)
    assert metrics.deviance_explained(X.y, X.a, power=0) == 0.75
    assert metrics.deviance_explained(X.flat, X.flat) == 1
    assert metrics.deviance_explained(X.flat, X.a) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: metrics.gini_test(X.y, X.a, cluster=X.w), r"cluster .* call compute\(\)"),
        (lambda X: metrics.gini_index(X.y, np.ones(1000)), "y_pred is a ndarray"),
        (lambda X: metrics.gini_index(X.y, X.a[X.w > 0]), "different rows"),
        (lambda X: metrics.gini_index(X.y * 0, X.a), "positive total loss"),
        (lambda X: metrics.lift_table(X.y, X.a, None, X.w * 0), "no row has both"),
        (lambda X: metrics.mean_deviance(X.y, X.a, sample_weight=X.w * 0), "no row has both"),
        (lambda X: metrics.gini_index(X.y, X.a.mask(X.y > 9)), r"partition \d, y_pred is missing"),
        (lambda X: metrics.gini_index(X.y, X.a, X.w), "premium is 0 in .* with a loss"),
        (lambda X: metrics.gini_scorer("premum")(Tariff("a"), X, X.y), "did you mean 'premium'"),
        (lambda X: metrics.gini_scorer()(Tariff("a"), X, np.ones(1000)), "only one of X and y"),
        (
            lambda X: metrics.gini_scorer()(InMemoryTariff("a"), X, X.y),
            "InMemoryTariff does not predict a Dask column",
        ),
    ],
)
def test_refusals(book, call, message):
    with pytest.raises(ValueError, match=message):
        call(cut(book, 500))
