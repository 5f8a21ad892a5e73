import numpy as np
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, VotingRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from actml import TweedieGLM, holdout_report, metrics
from actml.model_selection import OutOfTimeSplit

FEATURES = ["area", "driver_age", "vehicle", "bonus_level"]


def by_hand(model, X, y, measure, cv):
    scores = []
    for train, test in cv.split(X):
        fitted = sklearn.clone(model).fit(X.iloc[train], y.iloc[train])
        scores.append(measure(y.iloc[test], fitted.predict(X.iloc[test]), X.iloc[test]))
    return scores


def spread(y, predicted, X):
    ratios = metrics.lift_table(y, predicted, X["premium"], n_bins=4)["loss_ratio"]
    return (ratios[4] - ratios[1]) / (y.sum() / X["premium"].sum())


def local_error(y, predicted, X):
    table = metrics.local_lift(y, predicted, X["exposure"])
    return -np.average(table["error"].abs(), weights=table["premium_share"]) / (
        y.sum() / X["exposure"].sum()
    )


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
    "spearman": (metrics.spearman_scorer(), lambda y, p, X: metrics.spearman_correlation(y, p)),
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


def test_an_ensembles_exposure_is_found(portfolio):
    flat = VotingRegressor([(name, TweedieGLM(features=[], exposure="exposure")) for name in "ab"])
    flat.fit(portfolio, portfolio["loss"])
    assert metrics.gini_scorer()(flat, portfolio, portfolio["loss"]) == 0
