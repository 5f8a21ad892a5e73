import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from actml import SplitCredibilityMod
from actml.credibility import CredibilityCurve, SplitPlan
from actml.exceptions import DataWarning
from actml.metrics import efficiency_scorer, efficiency_test, quintiles_scorer, quintiles_test


def simulate(n, seed=0):
    """Poisson-gamma risks, whose best credibility constants are known.

    Each part has its own risk factor, of variance 0.2, and is half of E. Claims cost 1 and 10,
    so K is 2 * 1/0.2 = 10 for the primary part, and 2 * 10/0.2 = 100 for the excess.
    """
    random = np.random.default_rng(seed)
    size = np.exp(random.uniform(np.log(5), np.log(500), n))
    claim = np.array([[1], [10]])
    claims = random.gamma(5, 0.2, (2, n)) * size / 2 / claim
    past, future = (random.poisson(claims) * claim for _ in range(2))
    X = pd.DataFrame({"expected": size, "expected_primary": size / 2, "next": size})
    X = X.assign(actual_primary=past[0], actual_excess=past[1], band=pd.qcut(size, 3))
    return X, future.sum(axis=0)


def test_the_constants_of_a_simulated_book_are_recovered():
    model = SplitCredibilityMod(exposure="next", form="constant")
    # One book's estimate of the primary constant has a standard deviation of 5%.
    plans = [model.fit(*simulate(60_000, seed)).plan_ for seed in range(10)]
    assert_allclose(
        np.mean([(p.primary.d, p.excess.d) for p in plans], axis=0), [10, 100], rtol=0.05
    )
    assert model.off_balance_ == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("form", "truth"),
    [
        ("linear", SplitPlan(CredibilityCurve(0.1, 8), CredibilityCurve(0.7, 150), basis="part")),
        ("rational", SplitPlan(CredibilityCurve(0.1, 26, 7), CredibilityCurve(0.75, 900, 51))),
        (
            "rational",
            SplitPlan(
                CredibilityCurve(0.1, 26, 7, minimum=15),
                CredibilityCurve(0.75, 900, 51, minimum=200),
                caps=[(20, 1.2)],
            ),
        ),
    ],
)
def test_exact_outcomes_give_back_their_curves_at_any_level(form, truth):
    X, _ = simulate(400)
    y = 0.7 * truth.worksheet(X)["mod"]
    plan = SplitCredibilityMod(truth, form=form).fit(X, y, X["next"]).plan_
    assert vars(plan.primary) == pytest.approx(vars(truth.primary), rel=1e-3)
    assert vars(plan.excess) == pytest.approx(vars(truth.excess), rel=1e-3)


def test_each_wider_form_fits_better():
    X, y = simulate(1500)
    models = (
        SplitCredibilityMod(exposure="next", form=f) for f in ("constant", "linear", "rational")
    )
    scores = [efficiency_test(y, model.fit(X, y).predict(X), X["next"]) for model in models]
    assert scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize("objective", ["efficiency", "quintiles"])
@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_unit_of_money_changes_no_modification(unit, objective):
    X, y = simulate(1000)
    model = SplitCredibilityMod(exposure="next", form="linear", objective=objective)
    before, other = model.fit(X, y).predict_rate(X), X.drop(columns="band") * unit
    assert_allclose(model.fit(other, y * unit).predict_rate(other), before, atol=1e-4)


def test_each_objective_wins_its_own_test():
    X, y = simulate(1500)
    efficient, level = (
        SplitCredibilityMod(exposure="next", objective=objective, size_group="band").fit(X, y)
        for objective in ("efficiency", "quintiles")
    )
    efficiency, quintiles = (
        efficiency_scorer(size_group="band"),
        quintiles_scorer(size_group="band"),
    )
    assert efficiency(efficient, X, y) > efficiency(level, X, y)
    assert quintiles(level, X, y) > quintiles(efficient, X, y)
    direct = quintiles_test(y, level.predict(X), X["next"], size_group=X["band"])
    assert quintiles(level, X, y) == pytest.approx(-direct.statistic)


def test_size_groups_keep_a_bias_by_size_out_of_the_curves():
    X, _ = simulate(300)
    truth = SplitPlan(CredibilityCurve(0, 10), CredibilityCurve(0, 100))
    y = truth.worksheet(X)["mod"] * (1 + X["band"].cat.codes)
    banded, plain = (
        SplitCredibilityMod(form="constant", size_group=band).fit(X, y).plan_.excess.d
        for band in ("band", None)
    )
    assert banded == pytest.approx(100, rel=1e-4)
    assert plain != pytest.approx(100, rel=0.05)


def test_a_search_finds_the_true_plan_among_given_ones():
    X, y = simulate(6000)
    plans = [SplitPlan(CredibilityCurve(0, k), CredibilityCurve(0, 10 * k)) for k in (1, 10, 100)]
    for scoring in (quintiles_scorer(), efficiency_scorer()):
        model = SplitCredibilityMod(exposure="next", form=None)
        search = GridSearchCV(model, {"plan": plans}, scoring=scoring, cv=2).fit(X, y)
        assert search.best_estimator_.plan_ == plans[1]
    stored = pickle.dumps(search.best_estimator_)
    assert len(stored) < len(X)
    assert_allclose(pickle.loads(stored).worksheet(X)["mod"], search.predict(X) / X["next"])


def test_losses_that_predict_nothing_are_announced():
    X, _ = simulate(300)
    y = 1 + (X["actual_primary"] - X["expected_primary"]) / (X["expected"] + 10)
    with pytest.warns(DataWarning, match="excess losses do not predict"):
        model = SplitCredibilityMod(form="constant").fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({"form": None}, 1, "give a plan"),
        ({"form": "line"}, 1, "did you mean 'linear'"),
        ({"plan": "ncci"}, 1, "must be a SplitPlan"),
        ({}, 1, "20 risks with experience cannot settle 6"),
        ({"form": "constant"}, 0, "positive total loss"),
        ({"form": "constant"}, -1, "y is negative"),
        ({"form": "constant", "size_group": "expected"}, 1, "a few wide bands"),
    ],
)
def test_bad_input_is_named(settings, y, message):
    with pytest.raises(ValueError, match=message):
        SplitCredibilityMod(**settings).fit(simulate(20)[0], np.full(20, y))
