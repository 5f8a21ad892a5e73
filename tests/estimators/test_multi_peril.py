import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from sklearn.model_selection import GridSearchCV, KFold
from statsmodels.tools.numdiff import approx_fprime

from actml import MultiPerilIV, TweedieGLM
from actml.distributions import Tweedie
from actml.exceptions import DataWarning
from actml.metrics import gini_index, gini_scorer, lift_scorer

FEATURES = {"fire": ["a", "z"], "wind": ["b", "z"], "theft": ["c", "d"]}
FOR_SEVERITY = {"fire": ["d"], "wind": ["a", "b"], "theft": ["z"]}
POWERS = {"fire": 1.3, "wind": 1.5, "theft": 1.7}
EXPOSURES = {"fire": "years", "wind": "years", "theft": "bought"}
VARIANTS = [
    ("pure_premium", "all"),
    *(("frequency_severity", which) for which in ("frequency", "severity", "all")),
]


def simulate(n=3000, seed=0):
    random = np.random.default_rng(seed)
    X = pd.DataFrame(random.normal(size=(n, 5)), columns=list("abcdz"))
    X["years"] = random.uniform(0.3, 1, n)
    X["bought"] = X["years"] * (random.uniform(size=n) < 0.7)
    means = np.exp(1 + X[list("abc")].to_numpy() @ (0.4 * np.eye(3) + 0.15))
    y = Tweedie(means, 1.5, 12).rvs(random_state=random) * X[list(EXPOSURES.values())].to_numpy()
    return X, pd.DataFrame(y, columns=list(FEATURES))


X, Y = simulate()


def model_of(method, instruments, **options):
    by_method = (
        {"power": POWERS} if method == "pure_premium" else {"severity_features": FOR_SEVERITY}
    )
    return MultiPerilIV(
        FEATURES, method=method, instruments=instruments, exposure=EXPOSURES, **by_method | options
    )


def statsmodels_part(peril, kind, extra):
    """Return the model of one part, its matrix on all rows, and the rows that it uses."""
    years, y, links = X[EXPOSURES[peril]].to_numpy(), Y[peril].to_numpy(), sm.families.links
    own = X[(FOR_SEVERITY if kind == "severity" else FEATURES)[peril]]
    matrix, rows = (
        np.column_stack([np.ones(len(X)), own, *extra]),
        y > 0 if kind == "severity" else years > 0,
    )
    y, years, exog = y[rows], years[rows], matrix[rows]
    if kind == "loss":
        return (
            sm.GLM(
                y / years, exog, sm.families.Tweedie(links.Log(), POWERS[peril]), var_weights=years
            ),
            matrix,
            rows,
        )
    if kind == "frequency":
        return sm.GLM(y > 0, exog, sm.families.Binomial(), offset=np.log(years)), matrix, rows
    return sm.GLM(y, exog, sm.families.Gamma(links.Log())), matrix, rows


def paper_instruments(peril, kind, instruments, logs):
    others = [logs[other, kind] for other in FEATURES if other != peril]
    if instruments is None or (kind != "loss" and instruments not in (kind, "all")):
        return []
    if kind == "severity":
        return [logs[peril, "frequency"]]
    return others + (
        [logs[peril, "severity"]] if (kind, instruments) == ("frequency", "all") else []
    )


def log_rate(kind, eta):
    return special.log_expit(eta) if kind == "frequency" else eta


def two_stages(method, instruments):
    kinds = ["loss"] if method == "pure_premium" else ["frequency", "severity"]
    logs, first, second, etas = {}, {}, {}, {}
    for stage in (first, second):
        for key in ((peril, kind) for peril in FEATURES for kind in kinds):
            extra = [] if stage is first else paper_instruments(*key, instruments, logs)
            model, matrix, _ = statsmodels_part(*key, extra)
            stage[key] = model.fit(tol=1e-12, tol_criterion="params").params
            etas[key] = matrix @ stage[key]
            logs.setdefault(key, log_rate(key[1], etas[key]))
    return first, second, etas


@pytest.mark.parametrize(
    ("method", "instruments"), [*VARIANTS, ("pure_premium", None), ("frequency_severity", None)]
)
def test_each_variant_is_two_stages_in_statsmodels(method, instruments):
    _, second, etas = two_stages(method, instruments)
    model = model_of(method, instruments).fit(X, Y)
    for column, peril in enumerate(FEATURES):
        years = X[EXPOSURES[peril]]
        if method == "pure_premium":
            expected = years * np.exp(etas[peril, "loss"])
        else:
            odds = years * np.exp(etas[peril, "frequency"])
            assert_allclose(model.predict_frequency(X)[:, column], odds / (1 + odds), rtol=1e-7)
            expected = odds / (1 + odds) * np.exp(etas[peril, "severity"])
        assert_allclose(model.predict(X)[:, column], expected, rtol=1e-7)
    assert_allclose(
        model.coef_table()["estimate"], np.concatenate(list(second.values())), atol=1e-7
    )
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict_total(X), model.predict(X).sum(axis=1)
    )
    whole = X.assign(years=1, bought=1)
    assert_allclose(model.predict_rate(X.drop(columns=["years", "bought"])), model.predict(whole))


@pytest.mark.parametrize(("method", "instruments"), VARIANTS)
def test_instrument_errors_are_the_stacked_sandwich_by_brute_force(method, instruments):
    first, second, _ = two_stages(method, instruments)
    keys, sizes = list(first), np.cumsum([len(v) for v in (*first.values(), *second.values())])

    def scores(stacked):
        coefs, logs, columns = iter(np.split(stacked, sizes[:-1])), {}, []
        for stage in (1, 2):
            for key in keys:
                extra = paper_instruments(*key, instruments, logs) if stage == 2 else []
                (model, matrix, rows), coef = statsmodels_part(*key, extra), next(coefs)
                logs.setdefault(key, log_rate(key[1], matrix @ coef))
                columns.append(np.zeros(matrix.shape))
                columns[-1][rows] = model.score_obs(coef, scale=1)
        return np.hstack(columns)

    stacked = np.concatenate([*first.values(), *second.values()])
    jacobian = approx_fprime(stacked, lambda v: scores(v).sum(axis=0), 1e-4, centered=True)
    influence = np.linalg.solve(jacobian, scores(stacked).T).T
    added = np.concatenate([np.arange(len(second[key])) >= len(first[key]) for key in keys])
    influence = influence[:, sizes[len(keys) - 1] :][:, added]

    model = model_of(method, instruments).fit(X, Y)
    assert_allclose(
        model.instrument_table(X, Y)["std_error"], np.linalg.norm(influence, axis=0), rtol=1e-5
    )
    clustered = model.instrument_table(X.assign(owner=X.index // 3), Y, cluster="owner")
    totals = influence.reshape(1000, 3, -1).sum(axis=1)
    assert_allclose(
        clustered["std_error"], np.linalg.norm(totals, axis=0) * (1000 / 999) ** 0.5, rtol=1e-5
    )
    assert "ignores stage 1" in model.coef_table()["note"].tolist()
    with pytest.raises(ValueError, match="that fit was given"):
        model.instrument_table(X[:2000], Y[:2000])


@pytest.mark.parametrize(("method", "instruments"), VARIANTS)
def test_the_same_features_for_all_perils_give_the_independence_model(method, instruments):
    with pytest.warns(DataWarning, match="instruments add nothing.*different features"):
        model = MultiPerilIV(["a", "b"], method=method, instruments=instruments).fit(X, Y)
    expected = MultiPerilIV(["a", "b"], method=method, instruments=None).fit(X, Y)
    assert_allclose(model.predict(X), expected.predict(X))
    assert not any(model.instruments_.values())


def test_only_instruments_that_add_something_are_kept():
    model = MultiPerilIV({"fire": ["a"], "wind": "a + b", "theft": ["b"]}).fit(X, Y)
    assert model.instruments_ == {
        "fire": ["log loss(wind)"],
        "wind": [],
        "theft": ["log loss(fire)"],
    }


def test_perils_are_matched_by_name_or_by_position(frame):
    expected = MultiPerilIV(FEATURES).fit(X, Y.to_numpy()).predict(X)
    backwards = frame({peril: Y[peril].tolist() for peril in reversed(FEATURES)})
    model = MultiPerilIV(FEATURES).fit(frame(X.to_dict("list")), backwards)
    assert model.perils_ == ["theft", "wind", "fire"]
    assert_allclose(model.predict(X)[:, ::-1], expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*the rows' variance is")
def test_the_other_arguments_reach_each_perils_glm():
    rows = X.assign(z=(X["z"] > 0) * 1)
    shared = {"power": "auto", "ridge": 0.1, "exposure": "years", "base_levels": {"z": 1}}
    model = MultiPerilIV(FEATURES, instruments=None, categorical=["z"], unseen="error", **shared)
    model.fit(rows, Y, sample_weight=rows["z"] + 1)
    alone = TweedieGLM(features=["a", "z"], categorical=["z"], **shared).fit(
        rows, Y["fire"], rows["z"] + 1
    )
    assert_allclose(model.predict(rows)[:, 0], alone.predict(rows))
    assert model.powers_["fire"] == alone.power_
    with pytest.raises(ValueError, match="peril 'fire': factor 'z' has levels unseen"):
        model.predict(rows.assign(z=5))
    forms = [
        model_of("frequency_severity", None, part_year=form).fit(X, Y)
        for form in ("uniform", "balducci")
    ]
    assert not np.allclose(*(each.predict(X) for each in forms), rtol=0.01)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("claims", [1, 2, 5, 9])
@pytest.mark.parametrize("options", [{"power": "auto"}, {"method": "frequency_severity"}])
@pytest.mark.slow
def test_a_rare_peril_sinks_no_search(options, claims):
    y = Y.assign(flood=np.where(np.isin(X.index, np.arange(claims) * 97), 50.0 + X.index, 0))
    model = MultiPerilIV(FEATURES | {"flood": ["d", "a"]}, exposure="years", **options)
    scoring = {"gini": gini_scorer(), "lift": lift_scorer(), "own": MultiPerilIV.score}
    search = GridSearchCV(
        model,
        {"instruments": [None, "all"]},
        scoring=scoring,
        refit="gini",
        cv=KFold(3),
        error_score="raise",
    )
    results = search.fit(X, y).cv_results_
    assert all(np.isfinite(results[f"mean_test_{name}"]).all() for name in scoring)
    expected = gini_index(y.sum(axis=1), search.best_estimator_.predict_total(X), X["years"])
    assert search.score(X, y) == pytest.approx(expected)


def test_a_peril_with_no_claim_is_priced_at_zero_and_named():
    with pytest.warns(DataWarning, match="no claims from 'theft'"):
        model = MultiPerilIV(FEATURES).fit(X, Y.assign(theft=0))
    assert not model.predict(X)[:, 2].any()
    assert model.instruments_["fire"] == ["log loss(wind)"]


def test_a_level_without_claims_makes_no_instrument():
    rows = X.assign(c=np.where((Y["theft"] == 0) & (X["c"] > 1), "safe", "other"))
    with pytest.warns(DataWarning, match=r"cannot serve as an instrument|no claims in 'c\[safe\]'"):
        assert MultiPerilIV(FEATURES).fit(rows, Y).instruments_["fire"] == ["log loss(wind)"]


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, Y["fire"], "one column for each peril"),
        ({}, Y[["fire", "wind"]], "features has the perils"),
        ({}, Y.to_numpy()[:, :2], "2 columns for the 3 perils"),
        ({"instruments": "severity"}, Y, "choose from 'all'"),
        ({"severity_features": ["a"]}, Y, "needs method="),
        ({"exposure": "bought"}, Y, "peril 'fire': exposure column 'bought' is 0 in"),
        ({}, -Y, "peril 'fire': y is negative"),
    ],
)
def test_bad_input(options, y, message):
    with pytest.raises(ValueError, match=message):
        MultiPerilIV(FEATURES, **options).fit(X, y)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_features_that_give_the_answer_away_are_named():
    model = MultiPerilIV(instruments=None, ridge=0.1).fit(X.assign(claims=(Y > 0).sum(axis=1)), Y)
    assert "'claims' are 0 in every row without a loss" in model.warnings_[0]


def test_a_severity_instrument_that_is_only_curvature_is_named():
    with pytest.warns(DataWarning, match="adds only the logit's curvature"):
        model_of("frequency_severity", "severity", severity_features=None).fit(X, Y)


def test_a_feature_is_not_dropped_for_having_a_perils_number():
    random = np.random.default_rng(0)
    X, y = pd.DataFrame(random.normal(size=(200, 3))), pd.DataFrame(random.poisson(1, (200, 2)))
    with pytest.raises(ValueError, match="column '0' of X may be a feature"):
        MultiPerilIV(instruments=None).fit(X, y)
    model = MultiPerilIV(instruments=None).fit(X, y.set_axis(["fire", "wind"], axis=1))
    assert_allclose(model.predict(X)[:, 0], TweedieGLM().fit(X, y[0]).predict(X))
