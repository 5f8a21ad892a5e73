"""A Dask frame gives the answer of the same rows in memory."""

import os
import signal
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV

from actml import (
    GLM,
    FrequencySeverity,
    GLMMCredibility,
    MultiPerilIV,
    PenaltyPathCV,
    Tobit,
    TweedieGLM,
)
from actml._design.training_column import TrainingColumn
from actml._parts import Parts
from actml._solver.problem import Problem
from actml.datasets import simulate_homeowners, simulate_portfolio
from actml.exceptions import DataWarning
from actml.metrics import gini_scorer
from actml.rules import Fixed, Monotone

FEATURES = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
USUAL = {"features": FEATURES, "exposure": "exposure"}


def simulated():
    """Sorted, so that each partition lacks some levels, and with rows that have no exposure."""
    X, random = simulate_portfolio(12_000, random_state=2), np.random.default_rng(0)
    X["town"] = X["area"].cat.codes * 20 + random.integers(20, size=len(X))
    X["broker"] = random.choice(list("abcdefgh"), len(X))
    effect = np.exp(random.normal(0, 0.5, 128))[X["town"]]
    X["visits"] = random.poisson(X["exposure"] * effect * random.gamma(2, 0.5, len(X)))
    X["loss"] *= effect
    X["any"], X["shift"] = np.sign(X["claims"]), np.log(X["premium"] / X["exposure"])
    X["weight"] = random.uniform(0.5, 2, len(X))
    X = X.astype({"area": str}).sort_values(["area", "year"]).reset_index(drop=True)
    X.loc[2400:4799, ["exposure", "loss", "claims", "visits", "any"]] = 0  # one whole partition
    X.loc[11_000:11_300, "vehicle"] = None
    return X


POLICIES = simulated()
MODELS = {
    "tweedie": (TweedieGLM(**USUAL), "loss"),
    "auto": (TweedieGLM("auto", **USUAL), "loss"),
    "offset": (TweedieGLM(offset="shift", std_errors="sandwich", **USUAL), "loss"),
    "clustered": (GLM(cluster="town", **USUAL), "claims"),
    "negative binomial": (GLM("negative_binomial", **USUAL), "visits"),
    "normal": (GLM("normal", **USUAL), "loss"),
    "binomial": (GLM("binomial", features=FEATURES), "any"),
    "ridge": (TweedieGLM(ridge=0.01, formula="area * log_value + area:C(year)"), "loss"),
    "splines": (
        TweedieGLM(
            formula="bs(log_value, df=6) + cr(bonus_level, df=3) + poly(scale(shift), 2)"
            " + I(area == 'urban')",
            exposure="exposure",
        ),
        "loss",
    ),
    "smooths": (
        GLM(formula="s(log_value, k=5, by=vehicle) + te(shift, town, k=3)", exposure="exposure"),
        "visits",
    ),
    "shrunk": (
        TweedieGLM(
            formula="shrunk(band(town, n=20, fine_tails=True)) + shrunk(bonus_level) + "
            "shrunk(band(town, n=4), vehicle) + shrunk(area) + band(log_value, n=3)",
            exposure="exposure",
        ),
        "loss",
    ),
    "rules": (
        TweedieGLM(
            lasso=1e-4,
            categorical=["bonus_level"],
            rules=[Monotone("bonus_level", increasing=False), Fixed({"vehicle[van]": 1.2})],
            **USUAL,
        ),
        "loss",
    ),
    "mixed": (GLMMCredibility(["town"], balance=True, **USUAL), "loss"),
    "mixed, auto": (GLMMCredibility(["town"], power="auto", **USUAL), "loss"),
    "mixed, pql": (GLMMCredibility(["town"], family="poisson", method="pql", **USUAL), "visits"),
    "mixed, crossed": (
        GLMMCredibility(["town", "broker:year"], family="negative_binomial", **USUAL),
        "visits",
    ),
    "counts": (FrequencySeverity(count="claims", **USUAL), "loss"),
    "two-part": (FrequencySeverity(**USUAL), "loss"),
}


@pytest.fixture(autouse=True)
def in_this_process(request):
    with dask.config.set({} if "client" in request.fixturenames else {"scheduler": "sync"}):
        yield


def spread(frame, n=5):
    return dd.from_pandas(frame, npartitions=n)


def assert_same(found, expected):
    for name in ("frequency_", "severity_"):
        if hasattr(expected, name):
            assert_same(getattr(found, name), getattr(expected, name))
    if hasattr(expected, "coef_table"):
        ours, theirs = found.coef_table(), expected.coef_table()
        assert ours.index.equals(theirs.index)
        assert_allclose(ours["estimate"], theirs["estimate"], rtol=0, atol=1e-8)
        assert_allclose(ours["std_error"], theirs["std_error"], rtol=1e-5)
    assert found.warnings_ == expected.warnings_
    for name, value in vars(expected).items():
        if name.endswith("_") and name[0] != "_" and isinstance(value, float):
            assert getattr(found, name) == pytest.approx(value, rel=1e-7, nan_ok=True), name


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_partitions_give_the_fit_of_the_whole(name):
    (model, target), X = MODELS[name], spread(POLICIES)
    expected = clone(model).fit(POLICIES, POLICIES[target], POLICIES["weight"])
    found = clone(model).fit(X, X[target], X["weight"])
    assert_same(found, expected)
    assert found.n_rows_ == expected.n_rows_
    assert_allclose(found.predict(X).compute(), expected.predict(POLICIES), rtol=1e-7)
    assert found.score(X, X[target]) == pytest.approx(expected.score(POLICIES, POLICIES[target]))
    if isinstance(model, GLMMCredibility):
        pd.testing.assert_frame_equal(found.credibility_table(), expected.credibility_table())


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("method", ["pure_premium", "frequency_severity"])
def test_perils(method):
    homes, losses, features = simulate_homeowners(20_000)
    features = dict(list(features.items())[:3])
    X, perils = spread(homes.join(losses), 3), list(features)
    model = MultiPerilIV(features, method=method, exposure="exposure")
    expected, found = clone(model).fit(homes, losses[perils]), model.fit(X, X[perils])
    assert any(expected.instruments_.values())
    assert_same(found, expected)
    assert_allclose(found.predict(X)[perils].compute(), expected.predict(homes), rtol=1e-7)
    assert_allclose(found.predict_total(X).compute(), expected.predict_total(homes), rtol=1e-7)


def test_empty_partitions_and_a_level_without_claims():
    rows = POLICIES.assign(loss=POLICIES["loss"].mask(POLICIES["broker"] == "c", 0))
    X, model = spread(rows, 12), TweedieGLM(features=["area", "broker"], exposure="exposure")
    X, rows = X[X["area"] != "rural"], rows[rows["area"] != "rural"]
    with pytest.warns(DataWarning, match=r"no claims in 'broker\[c\]'"):
        found = clone(model).fit(X, X["loss"])
    with pytest.warns(DataWarning):
        expected = model.fit(rows, rows["loss"]).predict(rows)
    with pytest.warns(DataWarning, match="takes it as certain"):
        assert_allclose(found.predict(X).compute(), expected, rtol=1e-8, atol=1e-9)


@settings(max_examples=25)
@given(
    st.lists(st.floats(-1e9, 1e9) | st.sampled_from([0.0, 1.0, 5e-324]), min_size=1, max_size=60)
)
def test_quantiles_from_counts_are_numpys(values):
    column = TrainingColumn(Parts(*np.array_split(np.array(values), 4)))
    expected = np.quantile(values, np.linspace(0, 1, 6))
    assert_allclose(column.quantiles(6), expected, rtol=1e-12, atol=1e-15 * np.abs(values).max())


def test_bands_of_uneven_partitions_with_blanks_and_in_single_precision():
    rows = POLICIES.assign(x=POLICIES["log_value"].round(1).astype("float32"))
    rows.loc[:3000, "x"] = np.nan
    cuts = [0, 0, 1, 2500, 2500, 5000, 11_990, 12_000]
    X = dd.from_delayed([dask.delayed(rows[a:b]) for a, b in pairwise(cuts)], meta=rows[:0])
    model = GLM(formula="shrunk(band(x, n=9)) + s(town, k=5)", exposure="exposure")
    assert_same(clone(model).fit(X, X["visits"]), model.fit(rows, rows["visits"]))


def test_more_bands_and_tables_do_not_read_the_source_more_often():
    def n_reads(columns):
        reads = []
        X = spread(POLICIES, 2).map_partitions(
            lambda own: reads.append(1) or own, meta=POLICIES[:0]
        )
        terms = [f"shrunk(band({x}, n=9)) + shrunk(band({x}, n=3), broker)" for x in columns]
        GLM(formula=" + ".join(terms), exposure="exposure").fit(X, X["claims"])
        return len(reads)

    assert n_reads(["log_value", "town", "shift"]) == n_reads(["log_value"]) > 0


def test_a_frame_whose_rows_come_in_a_new_order_each_time():
    """As a merge's do."""
    rows, random = POLICIES.assign(other=POLICIES["visits"] * 100.0), np.random.default_rng(0)
    X = spread(rows, 3).map_partitions(
        lambda part: part.iloc[random.permutation(len(part))].reset_index(drop=True), meta=rows[:0]
    )
    perils = MultiPerilIV({"loss": ["area"], "other": ["log_value"]}, exposure="exposure")
    for model, target in (MODELS["clustered"], MODELS["mixed"], (perils, ["loss", "other"])):
        assert_same(clone(model).fit(X, X[target]), clone(model).fit(rows, rows[target]))


def test_predictions_stay_with_their_policies_through_a_merge_or_a_selection(tmp_path):
    model = TweedieGLM(**USUAL).fit(POLICIES, POLICIES["loss"])
    expected, rows = model.predict(POLICIES), POLICIES.reset_index(names="policy")
    claims = rows[["policy", "loss"]].sample(frac=1, random_state=0).reset_index(drop=True)
    spread(rows, 12).to_parquet(tmp_path, write_index=False)
    merged = spread(rows.drop(columns="loss"), 8).merge(spread(claims, 8), on="policy")
    for X in (merged, dd.read_parquet(tmp_path)):
        found = X.assign(price=model.predict(X))[["policy", "price"]].compute()
        assert_allclose(found["price"], expected[found["policy"]])
        squares = ((X["loss"] - model.predict(X)) ** 2).sum().compute()
        assert squares == pytest.approx(((rows["loss"] - expected) ** 2).sum())


@pytest.mark.parametrize(
    "formula", ["kind", "kind.str.upper()", "C(np.where(kind.isin(['a']), 'k', kind))"]
)
def test_text_that_one_partition_lacks(formula):
    rows = POLICIES.assign(
        kind=POLICIES["broker"].astype(object).where(POLICIES.index > 2500, None)
    )
    model = GLM(formula=formula, exposure="exposure")
    with dask.config.set({"dataframe.convert-string": formula != "kind"}):
        X = spread(rows)
        assert_same(clone(model).fit(X, X["claims"]), model.fit(rows, rows["claims"]))


def test_predict_is_lazy_and_keeps_its_model():
    model, seen = TweedieGLM(**USUAL).fit(POLICIES, POLICIES["loss"]), []
    X = spread(POLICIES).map_partitions(lambda rows: seen.append(1) or rows, meta=POLICIES[:0])
    expected, promised = model.predict(POLICIES), model.predict(X)
    model.fit(POLICIES, 2 * POLICIES["loss"])
    assert isinstance(promised, dd.Series)
    assert not seen
    assert_allclose(X.assign(prediction=promised).compute()["prediction"], expected)


def test_what_cannot_be_done_on_dask_says_so():
    X = spread(POLICIES.assign(log_value=POLICIES["log_value"].mask(POLICIES.index == 7300)))
    plain, boosted = {"features": ["area"]}, HistGradientBoostingRegressor()
    for model, y, message in [
        (TweedieGLM(**USUAL), X["loss"], r"partition 3, .*'log_value' is missing .*row 7300"),
        (TweedieGLM(**plain), POLICIES["loss"], "X is in Dask, but y is a Series"),
        (TweedieGLM(**plain), X["loss"].repartition(npartitions=2), "take both from one frame"),
        (TweedieGLM(**plain), X[X["year"] > 2023]["loss"], "take both from one frame"),
        (TweedieGLM(**plain), 0 * X["loss"], "there are no claims"),
        (FrequencySeverity(severity=boosted, **plain), X["loss"], "half on a Dask frame"),
        (TweedieGLM(**plain), X["loss"].values, "X is in Dask, but y is a Array"),
        (Tobit(**plain), X["loss"], r"compute\(\)"),
        (PenaltyPathCV(TweedieGLM(**plain)), X["loss"], r"compute\(\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(X, y)
    with pytest.raises(ValueError, match="y is in Dask, but is needed in memory"):
        TweedieGLM(**plain).fit(POLICIES, X["loss"])


def test_a_parquet_folder_on_a_cluster(client, tmp_path):
    spread(POLICIES).to_parquet(tmp_path, write_index=False)
    X = dd.read_parquet(tmp_path)
    for name in ("clustered", "counts"):
        model, target = MODELS[name]
        found = clone(model).fit(X, X[target])
        assert_same(found, clone(model).fit(POLICIES, POLICIES[target]))
    assert_allclose(found.predict(X).compute(), found.predict(POLICIES))


def test_a_worker_killed_in_mid_fit_changes_nothing(client, monkeypatch):
    expected, derivatives, passes = TweedieGLM(**USUAL), Problem.derivatives, []
    expected.fit(POLICIES, POLICIES["loss"])

    def with_a_death(*arguments, **options):
        passes.append(1)
        if len(passes) == 2:
            holder = max(held := client.has_what(), key=lambda worker: len(held[worker]))
            assert held[holder]
            passes.append(pid := client.run(os.getpid, workers=[holder])[holder])
            os.kill(pid, signal.SIGKILL)
        return derivatives(*arguments, **options)

    monkeypatch.setattr(Problem, "derivatives", with_a_death)
    X = spread(POLICIES)
    assert_same(TweedieGLM(**USUAL).fit(X, X["loss"]), expected)
    assert passes[2] not in client.run(os.getpid, on_error="ignore").values()
    client.wait_for_workers(2, timeout=60)


def test_a_search_runs_on_the_cluster(client):
    def on_a_worker(model, X, y):
        return os.getpid()

    scoring = {"gini": gini_scorer("premium"), "process": on_a_worker}
    grid, rows = {"ridge": [0, 0.1]}, simulate_portfolio(4000)
    search = GridSearchCV(TweedieGLM(**USUAL), grid, scoring=scoring, refit="gini", cv=2, n_jobs=-1)
    with parallel_config(backend="dask"):
        found = clone(search).fit(rows, rows["loss"]).cv_results_
    expected = search.set_params(n_jobs=1).fit(rows, rows["loss"]).cv_results_
    assert_allclose(found["mean_test_gini"], expected["mean_test_gini"], rtol=1e-9)
    assert set(found["split0_test_process"]) <= set(client.run(os.getpid).values())
