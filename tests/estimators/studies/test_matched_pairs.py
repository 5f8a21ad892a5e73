"""Against Laws and Schmid (2011), matching by brute force, and simulated claims."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from actml import MatchedPairsRatio
from actml.exceptions import DataWarning
from benchmarks.simulated_claims import flagged

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")

PAPER = {"nearest": "age", "sigmoid": (45, 0.12)}


def study(**options):
    usual = {"exact": ["state", "injury", "female"], "nearest": "age", "n_draws": 1}
    return MatchedPairsRatio("obese", **usual | options)


def book(n_flagged=200, n_controls=2000, sigma=1.0, n_states=3):
    X = flagged(np.random.default_rng(0), n_flagged, n_controls, 3, sigma, n_states, 2)
    return X, X["paid"]


def test_the_degree_of_oldness_and_the_papers_two_examples():
    X = pd.DataFrame({"obese": [0, 1, 0, 0, 1, 0], "age": [16, 25, 35, 45, 55, 74]})
    model = MatchedPairsRatio("obese", **PAPER).fit(X, y := np.ones(6))
    oldness = [0.02989, 0.08317, 0.23148, 0.5, 0.76852, 0.97011]
    assert_allclose(model._read(model._table(X), y).score, oldness, atol=5e-6)
    X = X.drop(index=3)
    assert set(X["age"].iloc[model.pairs(X, y[:5])["control"]]) == {16, 74}  # its prose says 35


def test_controls_equally_far_on_the_curve_tie():
    X = {"obese": [1, 1, 0, 0], "age": [45, 45, 38, 52]}
    assert MatchedPairsRatio("obese", **PAPER).fit(X, [6, 6, 1, 3]).ratio_["all"] == 3


def test_the_published_counts_give_the_published_unmatched_share():
    X = pd.DataFrame({"months": np.repeat([12, 36, 60, 12], [4500, 3028, 1811, 1560])})
    X = X.assign(obese=1, state=X.index >= 9339)
    X = pd.concat([X, X[~X["state"]].assign(obese=0)], ignore_index=True)
    model = MatchedPairsRatio("obese", exact=["state"], maturity="months", n_draws=1)
    with pytest.warns(DataWarning, match=r"1,560 rows \(first: row 9339\), or 14.3% of those"):
        table = model.fit(X, X.index + 1).ratio_table()
    assert table["matched"].to_dict() == {12: 4500, 36: 3028, 60: 1811}
    assert (table["unmatched"].sum(), round(model.unmatched_share_, 3)) == (1560, 0.143)


@pytest.mark.parametrize(
    ("review", "bills", "joint"), [(15.8, 9.4, 23.7), (18.8, 16.6, 32.3), (28.5, 12.2, 37.2)]
)
def test_the_published_effects_of_two_reviews_multiply(review, bills, joint):
    """Pairs of opposite errors make the estimates exact. The paper has 24.0, 33.0 and 37.4."""
    X = pd.DataFrame(np.ndindex(2, 2, 2, 3, 2), columns=["obese", "mur", "mbr", "state", "sign"])
    gap = (1 - review / 100) ** X["mur"] * (1 - bills / 100) ** X["mbr"]
    y = (3 * gap * np.exp(X["sign"] - 0.5)) ** X["obese"]
    model = MatchedPairsRatio("obese", exact=["mur", "mbr", "state", "sign"]).fit(X, y)
    coef = model.drivers(X, y, "mur + mbr", groups=["state"]).coef_
    assert_allclose(-100 * np.expm1([*coef, coef.sum()]), [review, bills, joint], atol=0.05)


def test_the_published_fall_in_the_variance_between_states():
    """In a balanced book REML is the analysis of variance, so the two variances can be planted."""
    X = pd.DataFrame(np.ndindex(2, 36, 2), columns=["obese", "state", "sign"])
    X["mur"], noise = X["state"] % 2, 0.1**2  # the error variance of a state's mean
    left = (0.00579 + noise) * 34 / 36
    explained = (0.01406 + noise) * 35 / 36 - left
    signs = 2 * np.array([X["mur"], X["state"] // 2 % 2, X["sign"]]) - 1
    y = np.exp(X["obese"] * (1 + np.sqrt([explained, left, noise]) @ signs))
    model = MatchedPairsRatio("obese", exact=["state", "sign"]).fit(X, y)
    found = [model.drivers(X, y, f, groups=["state"]).variance_["state"] for f in ("1", "mur")]
    assert_allclose(found, [0.01406, 0.00579], atol=5e-6)
    assert round(1 - found[1] / found[0], 2) == 0.59


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(10, 60), st.integers(1, 30))
def test_the_matches_are_those_of_brute_force(seed, n, n_ages):
    random = np.random.default_rng(seed)
    obese, age, y = random.random(n) < 0.4, random.integers(n_ages, size=n), random.gamma(1, size=n)
    state, sex = random.choice(["a", "b", None], n), random.integers(2, size=n)
    nearest = {}
    for i in np.flatnonzero(obese):
        if len(alike := np.flatnonzero(~obese & (state == state[i]) & (sex == sex[i]))):
            gaps = np.abs(age[alike] - age[i])
            nearest[i] = alike[gaps == gaps.min()]
    assume(len(nearest) >= 2)
    X = {"obese": obese, "age": age / 10, "state": state, "sex": sex}
    model = study(exact=["state", "sex"], n_draws=100).fit(X, y)
    expected = y[list(nearest)].sum() / sum(y[rows].mean() for rows in nearest.values())
    assert model.ratio_["all"] == pytest.approx(expected)
    assert model.ratio_table()["controls"].sum() == len(set(np.concatenate([*nearest.values()])))
    pairs = model.pairs(X, y)
    drawn = pairs.groupby("flagged")["control"].agg(set).to_dict()
    assert drawn == {i: set(rows) for i, rows in nearest.items()}
    own, theirs = (np.bincount(pairs["draw"], y[pairs[side]]) for side in ("flagged", "control"))
    assert_allclose(model.ratio_draws_["all"], own / theirs)


def test_with_nothing_to_match_on_the_interval_is_that_of_two_samples_at_the_larger_scatter():
    X, y = book(4000, 2000, sigma=0.5)
    table = MatchedPairsRatio("obese").fit(X, y).ratio_table().loc["all"]
    error = y.groupby(X["obese"]).agg(stats.variation).max() * np.sqrt(1 / 4000 + 1 / 2000)
    assert np.log(table["upper"] / table["ratio"]) == pytest.approx(1.96 * error, rel=0.002)


@pytest.mark.parametrize(
    ("ratio", "sigma", "n_flagged", "n_controls"), [(1, 1.5, 100, 3000), (3, 0.7, 900, 300)]
)
@pytest.mark.slow
def test_intervals_hold_under_a_long_tail_and_under_reuse(ratio, sigma, n_flagged, n_controls):
    random, held = np.random.default_rng(0), []
    for _ in range(150):
        X = flagged(random, n_flagged, n_controls, ratio, sigma, 2, 2)
        table = study().fit(X, X["paid"]).ratio_table(confidence=0.9).loc["all"]
        held.append(table["lower"] < ratio < table["upper"])
    assert np.mean(held) == pytest.approx(0.9, abs=0.06)


def test_each_maturity_is_a_study_of_its_own_in_any_order_and_unit():
    X, y = book()
    both = pd.concat([X.assign(months=36, paid=y * 2.0 ** X["obese"]), X.assign(months=12)])[::-1]
    table = study(maturity="months").fit(both, both["paid"] / 1000).ratio_table()
    alone = study().fit(X, y).ratio_table()[["ratio", "lower", "upper"]]
    assert_allclose(table.loc[[12, 36], alone.columns], np.outer([1, 2], alone))


def test_the_seed_moves_the_sets_and_not_the_ratio():
    first, second = (study(n_draws=3, random_state=seed).fit(*book()) for seed in (0, 1))
    assert first.ratio_.equals(second.ratio_)
    assert (first.ratio_draws_ != second.ratio_draws_).to_numpy().all()


def test_the_drivers_find_a_planted_curve_of_age_and_no_effect_of_sex():
    X, y = book(1500, 30_000, sigma=0.4, n_states=12)
    effects = np.random.default_rng(1).normal(0, 0.3, 12)
    y = y * np.exp(X["obese"] * (0.3 * np.sin(X["age"] / 8) + effects[X["state"]]))
    model = study().fit(X, y).drivers(X, y, "female + s(age)", groups=["state"])
    curve = model.effect("age")
    truth = 0.3 * np.sin(curve.index.to_numpy() / 8)
    assert_allclose(curve["relativity"], truth - np.average(truth, 0, curve["weight"]), atol=0.1)
    assert model.variance_["state"] == pytest.approx(effects.var(ddof=1), rel=0.25)
    assert model.coef_table()["p_value"].iloc[1] > 0.05


def test_the_drivers_errors_count_a_reused_control_once():
    """With k claims to a control and errors of variance 1, the mean gap has (1 + k) / n."""
    random, cell = np.random.default_rng(0), np.tile(np.arange(200), 6)
    X = pd.DataFrame({"obese": np.arange(1200) >= 200, "cell": cell, "state": cell % 2})
    y = np.exp(random.normal(size=1200))
    model = MatchedPairsRatio("obese", exact=["cell"]).fit(X, y)
    mixed = model.drivers(X, y, "1", groups=["state"])
    variance = mixed.covariance_[0, 0] - mixed.variance_["state"] / 2
    assert variance == pytest.approx(6 / 1000, rel=0.2)


def test_zeros_count_in_the_ratio_and_are_counted_out_of_the_drivers():
    X, y = book()
    y = y.mask(y.index < 5, 0)
    model = study().fit(X, y)
    assert model.ratio_table()["flagged_mean"]["all"] == pytest.approx(y[:200].mean())
    with pytest.warns(DataWarning, match="y is 0 in 5 rows"):
        assert model.drivers(X, y, "female", groups=["state"]).n_rows_ == 195


def test_poor_matches_and_few_controls_are_warned_of():
    X, y = book()
    assert study().fit(X, y).warnings_ == []
    assert "'age' averages" in study().fit(X.assign(age=X["age"] + 25 * X["obese"]), y).warnings_[0]
    assert "under 30" in study(exact=None).fit(X[:210], y[:210]).warnings_[0]


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda X, y: study(exact=["paid"]).fit(X, y), "of 200 flagged claims, 0 can be matched"),
        (lambda X, y: study().fit(X[200:], y[200:]), "of 0 flagged claims"),
        (lambda X, y: study().fit(X, y * X["obese"]), "controls all cost 0"),
        (lambda X, y: study().fit(X, y - 1000), "y is negative"),
        (lambda X, y: study().fit(X.assign(obese="yes"), y), "'obese' must hold numbers"),
        (lambda X, y: study().fit(X.assign(age=np.nan), y), "'age' is missing"),
        (lambda X, y: study(exact="state").fit(X, y), "must be a list"),
        (lambda X, y: study(sigmoid=(45, 0)).fit(X, y), "a slope above 0"),
        (lambda X, y: study(nearest=None, sigmoid=(45, 1)).fit(X, y), "the column nearest"),
        (lambda X, y: study(maturity="injury").fit(X, y).predict(X.assign(injury=9)), "none of"),
        (
            lambda X, y: study(maturity="injury").fit(X, y).drivers(X, y, "1", groups=["state"]),
            "pass the rows of one",
        ),
    ],
)
def test_bad_input_is_refused(work, message):
    with pytest.raises(ValueError, match=message):
        work(*book())
