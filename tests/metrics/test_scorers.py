import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import ColumnTransformer, make_column_transformer
from sklearn.ensemble import BaggingRegressor, HistGradientBoostingRegressor, VotingRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from actml import GLM, PenaltyPathCV, TweedieGLM, holdout_report, metrics
from actml.exceptions import DataWarning
from actml.model_selection import OutOfTimeSplit

FEATURES = ["area", "driver_age", "vehicle", "bonus_level"]


def by_hand(model, X, y, measure, cv):
    scores = []
    for train, test in cv.split(X):
        fitted = sklearn.clone(model).fit(X.iloc[train], y.iloc[train])
        scores.append(measure(y.iloc[test], fitted.predict(X.iloc[test]), X.iloc[test]))
    return scores


def spread(y, predicted, X):
    """Cut the book into quarters of premium, a tie on a boundary counting in proportion."""
    ties = X.assign(y=y).groupby((predicted / X["premium"]).round(10))[["y", "premium"]].sum()
    share = ties["premium"] / ties["premium"].sum()
    inside = [(0.25 - s.cumsum() + s).clip(0, s) / s for s in (share[::-1], share)]
    return ((inside[0] - inside[1]) * ties["y"]).sum() / (y.sum() / 4)


def local_error(y, predicted, X):
    table, overall = metrics.local_lift(y, predicted, X["exposure"]), y.sum() / X["exposure"].sum()
    before, after = (table["loss_ratio"] - price for price in (overall, table["predicted"]))
    return np.average(before.abs() - after.abs(), weights=table["premium_share"]) / overall


def rank_of_rates(y, predicted, X):
    return stats.spearmanr(y / X["exposure"], (predicted / X["exposure"]).round(6)).statistic


SCORERS = {
    "gini": (metrics.gini_scorer(), lambda y, p, X: metrics.gini_index(y, p, X["exposure"])),
    "premium": (
        metrics.gini_scorer("premium"),
        lambda y, p, X: metrics.gini_index(y, p, X["premium"]),
    ),
    "normalized": (
        metrics.gini_scorer(normalized=True, weight="year"),
        lambda y, p, X: metrics.normalized_gini(y, p, X["exposure"], X["year"]),
    ),
    "spread": (metrics.lift_scorer("premium", n_bins=4), spread),
    "local": (metrics.lift_scorer(kind="local_error"), local_error),
    "deviance": (
        metrics.deviance_scorer(power=1.7),
        lambda y, p, X: -metrics.mean_deviance(y, p, power=1.7, exposure=X["exposure"]),
    ),
    "level": (metrics.actual_expected_scorer(), lambda y, p, X: -abs(y.sum() / p.sum() - 1)),
    "spearman": (metrics.spearman_scorer(), rank_of_rates),
}


def test_every_scorer_keeps_its_columns_in_cross_validate(portfolio):
    model, cv = (
        TweedieGLM(features=FEATURES, exposure="exposure"),
        KFold(2, shuffle=True, random_state=0),
    )
    scoring = {name: scorer for name, (scorer, _) in SCORERS.items()}
    results = cross_validate(model, portfolio, portfolio["loss"], scoring=scoring, cv=cv)
    for name, (_, measure) in SCORERS.items():
        assert_allclose(
            results[f"test_{name}"], by_hand(model, portfolio, portfolio["loss"], measure, cv)
        )


@pytest.mark.slow
def test_a_parallel_search_through_a_pipeline_that_renames_the_exposure(portfolio):
    columns = ColumnTransformer(
        [
            ("scaled", StandardScaler(), ["bonus_level"]),
            ("kept", "passthrough", ["area", "exposure"]),
        ]
    )
    model = make_pipeline(
        columns.set_output(transform="pandas"), TweedieGLM(exposure="kept__exposure")
    )
    scoring, cv, y = (
        {name: SCORERS[name][0] for name in ("gini", "premium")},
        OutOfTimeSplit("year"),
        portfolio["loss"],
    )
    search = GridSearchCV(
        model, {"tweedieglm__ridge": [0, 5]}, scoring=scoring, refit="premium", cv=cv, n_jobs=2
    )
    results = search.fit(portfolio, y).cv_results_
    for name in scoring:
        expected = np.mean(by_hand(model, portfolio, y, SCORERS[name][1], cv))
        assert results[f"mean_test_{name}"][0] == pytest.approx(expected)
    nested = metrics.gini_scorer()(search, portfolio, y)
    assert nested == pytest.approx(
        metrics.gini_index(y, search.predict(portfolio), portfolio["exposure"])
    )


def test_another_librarys_regressor(portfolio):
    columns = make_column_transformer(("passthrough", ["bonus_level", "log_value", "exposure"]))
    boosting = HistGradientBoostingRegressor(loss="poisson", max_iter=5, early_stopping=False)
    model, y, cv = make_pipeline(columns, boosting), portfolio["loss"], KFold(2)
    scores = cross_validate(model, portfolio, y, scoring=metrics.gini_scorer("premium"), cv=cv)
    assert_allclose(scores["test_score"], by_hand(model, portfolio, y, SCORERS["premium"][1], cv))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("several", [False, True])
def test_rates_with_the_searchs_weights_score_as_totals_do(portfolio, routing, several):
    X, model = portfolio, TweedieGLM(features=FEATURES)
    totals = TweedieGLM(features=FEATURES, exposure="exposure")
    expected = np.mean(by_hand(totals, X, X["loss"], SCORERS["gini"][1], KFold(2)))
    with sklearn.config_context(enable_metadata_routing=routing):
        if routing:
            model.set_fit_request(sample_weight=True)
        scoring = {"score": metrics.gini_scorer()} if several else metrics.gini_scorer()
        search = GridSearchCV(model, {"power": [1.5]}, scoring=scoring, refit=False, cv=2)
        search.fit(X, X["loss"] / X["exposure"], sample_weight=X["exposure"])
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(expected)


def test_polars_frames_and_arrays(portfolio):
    X, y = portfolio[["bonus_level", "exposure", "premium"]], portfolio["loss"].to_numpy()
    model = TweedieGLM(features=[0], exposure=1)
    scores = [
        cross_validate(model, table, y, scoring=metrics.gini_scorer(premium=2), cv=2)["test_score"]
        for table in (X, pl.from_pandas(X), X.to_numpy())
    ]
    assert_allclose(scores[1:], [scores[0]] * 2)


def test_values_in_place_of_a_name_are_refused_at_once(portfolio):
    with pytest.raises(ValueError, match="premium must name a column"):
        metrics.gini_scorer(portfolio["premium"])
    with pytest.raises(ValueError, match="no bins"):
        metrics.lift_scorer(kind="local_error", n_bins=5)


def test_single_precision_columns_break_no_tie(portfolio):
    X = portfolio.assign(premium=300 * portfolio["exposure"])
    model, y = TweedieGLM(features=["area"], exposure="exposure").fit(X, X["loss"]), X["loss"]
    expected = metrics.gini_scorer("premium")(model, X, y)
    single = X.astype({"premium": "float32", "exposure": "float32"})
    assert metrics.gini_scorer("premium")(model, single, y) == pytest.approx(expected, abs=1e-7)
    report = holdout_report({"m": model}, single, y, premium="premium")
    assert report.scores["gini"].item() == pytest.approx(expected, abs=1e-7)


def simulate(n, frequency=0.5, severity=0.0, flag=1.0):
    random = np.random.default_rng(0)
    X = pd.DataFrame({"x": random.normal(size=n), "flag": random.random(n) < 0.01})
    X["years"] = random.uniform(0.05, 1, n)
    claims = random.poisson(X["years"] * np.exp(frequency * X["x"]) * np.where(X["flag"], flag, 1))
    return X, random.gamma(2 * claims, np.exp(severity * X["x"]))


@pytest.mark.parametrize("effect", [{"flag": 4}, {"frequency": 0, "severity": 0.5}], ids=str)
@pytest.mark.parametrize(
    "scorer",
    [
        *(metrics.gini_scorer(), metrics.gini_scorer(normalized=True), metrics.spearman_scorer()),
        *(metrics.lift_scorer(), metrics.lift_scorer(kind="local_error")),
        *(metrics.deviance_scorer(), metrics.efficiency_scorer(), metrics.quintiles_scorer()),
    ],
    ids=repr,
)
def test_a_scorer_prefers_the_true_model_to_a_poorer_one(scorer, effect):
    X, y = simulate(10_000, **effect)
    true, flag, empty = (
        scorer(GLM(features=names, exposure="years").fit(X[:5000], y[:5000]), X[5000:], y[5000:])
        for names in (["x", "flag"], ["flag"], [])
    )
    assert true > empty
    # The quintiles test asks only whether the differences that a plan finds are priced rightly.
    assert true > flag or "quintiles" in repr(scorer)


def test_an_ensemble_has_the_exposure_of_its_members():
    X, y = simulate(500)
    X = X[["years", "x"]]
    glm = GLM(exposure="years")
    renaming = make_column_transformer(("passthrough", ["x", "years"]))
    piped = make_pipeline(
        renaming.set_output(transform="pandas"), GLM(exposure="passthrough__years")
    )
    expected = metrics.gini_index(y, glm.fit(X, y).predict(X), X["years"])
    for ensemble in (
        BaggingRegressor(GLM(exposure=0), 2, bootstrap=False),
        VotingRegressor([("a", glm), ("b", piped)]),
        VotingRegressor([("outer", VotingRegressor([("inner", piped)]))]),
    ):
        ensemble.fit(X, y)
        assert metrics.gini_scorer()(ensemble, X[["x", "years"]], y) == pytest.approx(expected)


def test_members_with_different_exposures_are_refused_until_one_is_named():
    X, y = simulate(500)
    X["cars"] = 1 + X["flag"]
    members = [(name, GLM(features=["x"], exposure=name)) for name in ("years", "cars")]
    ensemble = VotingRegressor(members).fit(X, y)
    with pytest.raises(ValueError, match="different exposures; name the column"):
        metrics.gini_scorer()(ensemble, X, y)
    expected = metrics.gini_index(y, ensemble.predict(X), X["years"])
    assert metrics.gini_scorer("years")(ensemble, X, y) == expected


def test_a_path_warns_when_its_scorer_lets_the_prices_be_flattened():
    X, y = simulate(3000)
    model = TweedieGLM(features=["x"], exposure="years")  # every strength gives the same order
    path = PenaltyPathCV(model, strengths=[10, 0.001], cv=3, scoring=metrics.gini_scorer())
    with pytest.warns(DataWarning, match=r"strength 10, whose prices are too flat.* 0\.001"):
        assert "too flat" in path.fit(X, y).warnings_[0]
    for scoring in (None, metrics.deviance_scorer(), metrics.efficiency_scorer()):
        path.set_params(scoring=scoring).fit(X, y)
        assert (path.best_strength_, path.warnings_) == (0.001, [])
