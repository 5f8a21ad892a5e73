"""The contract that every estimator keeps, each on its example."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from actml import GLM, TweedieGLM, load, save, tariff
from actml._design.inputs import inputs_of
from actml._design.messages import Notice
from tests.estimators.examples import ESTIMATORS, EXAMPLES, VARIANTS, fitted
from tests.io.stored import assert_same, results, without_extras

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")

# For each estimator, a setting that changes what it predicts.
OTHER_SETTINGS = {
    "GLM": {"family": "poisson"},
    "TweedieGLM": {"power": 1.2},
    "AutoGLM": {"interactions": None},
    "Tobit": {"features": ["area"]},
    "PenaltyPathCV": {"estimator__power": 1.2, "strengths": [0.1]},
    "FrequencySeverity": {"severity_features": []},
    "MultiPerilIV": {"instruments": None},
    "DependenceRatioGLM": {"severity_features": []},
    "RatingPlan": {"profit": 0.1},
    "CoverageRatio": {"base": "age"},
    "GLMMCredibility": {"method": "pql"},
    "BuhlmannStraub": {"groups": ["region"]},
    "SplitCredibilityMod": {"objective": "quintiles"},
    "ChainLadder": {"average": "simple"},
    "BornhuetterFerguson": {"development__average": "simple"},
    "ReserveShiftRegressor": {"shift": None},
    "StructuralRiskModel": {"alpha": 0},
    "OperationalTimeGLM": {"curve": "log"},
    "TrendDevelopmentGLM": {"features": ["territory"]},
    "LayerCredibility": {"severity__alpha": 2.0},
    "LargeAccountCredibility": {"manual_rate": 0.3},
    "DifferenceInDifferences": {"treated": "old"},
    "MatchedPairsRatio": {"exact": ["region"]},
    "SeverityFitter": {"families": ["pareto"]},
    "LeeCarter": {"cohort": False},
    "GeneralizedMakeham": {"family": "nb1"},
}
# The methods that need no earlier fit, beside scikit-learn's `set_..._request`.
BEFORE_FIT = {
    "fit",
    "fit_transform",
    "get_params",
    "set_params",
    "set_output",
    "get_metadata_routing",
}
# Searches stop within about this of their optimum, wherever the order of a sum sends them.
ROUNDING = 1e-6


@pytest.fixture(params=ESTIMATORS)
def name(request):
    return request.param


def output(model, X):
    """Return a number or numbers for each row, by the method that the model is there for."""
    last = model[-1] if isinstance(model, Pipeline) else model
    if hasattr(last, "curve_"):
        return last.curve_.sf(np.asarray(X["loss"]))
    if hasattr(last, "transform"):
        return model.transform(X)["art_ratio"].to_numpy()
    return model.predict(X)


def expected(name):
    return output(fitted(name).estimator, fitted(name).X)


def rows_of(values, rows):
    return None if values is None else values.take(rows, axis=0)


def as_polars(values):
    if isinstance(values, pd.DataFrame | pd.Series):
        return pl.from_pandas(values)
    return values


def test_every_estimator_is_in_the_tables():
    assert set(ESTIMATORS) == set(EXAMPLES) == set(OTHER_SETTINGS)


def test_the_constructor_and_set_params_only_store(name):
    first, second = (
        {argument: object() for argument in inspect.signature(ESTIMATORS[name]).parameters}
        for _ in range(2)
    )
    model = ESTIMATORS[name](**first)
    assert vars(model) == model.get_params() == first
    assert model.set_params(**second) is model
    assert vars(model) == second
    with pytest.raises(ValueError, match="Invalid parameter 'misspelt'"):
        model.set_params(misspelt=1)


def test_a_clone_has_the_arguments_and_nothing_learned(name):
    assert_same(clone(fitted(name).estimator), EXAMPLES[name]().estimator)


def test_every_method_asks_for_a_fit_first(name):
    model, X, y = EXAMPLES[name]()
    given = {"X": X, "y": y, "q": 0.5, "layer": "layer_1", "columns": "age", "smaller": model}
    given |= {"formula": "age", "groups": ["town"]}
    given |= {"horizon": 1, "age": 65, "interest": 0.03}
    names = {n for n in dir(model) if n[0] != "_" and not n.endswith("_request")}
    methods = [getattr(model, n) for n in sorted(names - BEFORE_FIT - set(model.get_params()))]
    assert methods
    for method in filter(inspect.ismethod, methods):
        needed = [
            p.name for p in inspect.signature(method).parameters.values() if p.default is p.empty
        ]
        with pytest.raises(NotFittedError, match=f"This {name} instance is not fitted"):
            method(*(given[argument] for argument in needed))


def test_a_fit_records_its_columns_rows_and_warnings(name, recwarn):
    model, X, y = EXAMPLES[name]()
    assert model.fit(X, y) is model
    assert (model.n_features_in_, list(model.feature_names_in_)) == (X.shape[1], list(X))
    assert all(
        key.endswith("_") or key[0] == "_" for key in vars(model).keys() - model.get_params()
    )
    if not hasattr(model, "transform"):
        assert model.n_rows_ == len(X)
        assert sorted(model.warnings_) == sorted(str(each.message) for each in recwarn)


def test_inputs_and_arguments_are_left_unchanged(name):
    model, X, y = fitted(name)
    results(model, X, y)
    untouched = EXAMPLES[name]()
    assert_same((X, y), untouched[1:])
    assert_same(model.get_params(deep=False), untouched.estimator.get_params(deep=False))


def test_a_pickle_and_a_model_file_give_the_same_results(name, tmp_path):
    model, X, y = fitted(name)
    save(model, tmp_path / "model.json")
    assert_same(results(pickle.loads(pickle.dumps(model)), X, y), results(model, X, y))
    twins = load(tmp_path / "model.json"), model
    assert_same(*(results(without_extras(twin), X, y) for twin in twins))


@pytest.mark.parametrize("example", [*EXAMPLES, *VARIANTS])
def test_the_declared_inputs_are_just_the_columns_that_predict_reads(example):
    model, X, _ = fitted(example)
    if (inputs := inputs_of(getattr(model, "best_estimator_", model))) is None:
        assert isinstance(model, Pipeline) or not hasattr(model, "predict")
        return
    assert_array_equal(model.predict(X[inputs.names]), model.predict(X))
    for column in inputs.names:
        with pytest.raises(ValueError, match=column):
            model.predict(X.drop(columns=column))
    assert inputs.exposure == getattr(getattr(model, "estimator", model), "exposure", None)
    assert len(inputs.outputs) == np.shape(model.predict(X)[0] if inputs.outputs else [])[0]


def test_a_model_has_a_tariff_just_if_it_declares_one(name):
    model = fitted(name).estimator
    if hasattr(getattr(model, "best_estimator_", model), "__actml_tariff__"):
        assert tariff(model).to_sql()
    else:
        with pytest.raises(ValueError, match="no tariff reproduces"):
            tariff(model)


def test_every_model_has_a_summary_that_shows_its_warnings(name):
    if not hasattr(model := fitted(name).estimator, "transform"):
        page = " ".join(model.summary().split())
        assert all(text.rpartition(": ")[2] in page for text in model.warnings_)
        assert all(isinstance(text, Notice) for text in model.warnings_)


@pytest.mark.parametrize(
    ("members", "names"),
    [
        ("relativities", "GLM FrequencySeverity GLMMCredibility MultiPerilIV PenaltyPathCV Tobit"),
        ("coef_table", "GLM FrequencySeverity GLMMCredibility MultiPerilIV Tobit"),
        ("drop_one", "GLM FrequencySeverity GLMMCredibility"),
        ("predict_rate best_params_ cv_results_", "PenaltyPathCV"),
    ],
)
def test_the_pricing_models_share_their_tables(members, names):
    for name in names.split():
        model, X, y = fitted(name)
        found = results(model, X, y)
        for member in members.split():
            assert len(found[member] if member in found else getattr(model, member)), (name, member)


def test_a_pipeline_changes_nothing(name):
    model, X, y = EXAMPLES[name]()
    pipeline = make_pipeline(FunctionTransformer(), model).set_output(transform="pandas").fit(X, y)
    assert_array_equal(output(pipeline, X), expected(name))
    assert_array_equal(output(pipeline, X[X.columns[::-1]]), expected(name))
    if hasattr(model, "score"):
        assert pipeline.score(X, y) == fitted(name).estimator.score(X, y)


def test_a_grid_search_scores_each_setting(name):
    model, X, y = EXAMPLES[name]()
    other, prefix = OTHER_SETTINGS[name], ""
    if hasattr(model, "transform"):
        model = Pipeline([("step", model), ("glm", TweedieGLM(features=["art_ratio"]))])
        y, prefix = X["loss"], "step__"
    grid = [{}, {prefix + argument: [value] for argument, value in other.items()}]
    # Not every example can spare rows: a triangle may have no holes.
    whole = [(np.arange(len(X)), np.arange(len(X)))]
    search = GridSearchCV(model, grid, cv=whole, refit=False, error_score="raise").fit(X, y)
    own, changed = search.cv_results_["mean_test_score"]
    reference = model.fit(X, y) if prefix else fitted(name).estimator
    assert own == pytest.approx(reference.score(X, y), rel=1e-12)
    assert np.isfinite(changed)
    assert changed != own


def test_polars_gives_what_pandas_does(name):
    model, X, y = EXAMPLES[name]()
    table = as_polars(X)
    if "size" in X:  # an ordered factor, which polars calls an Enum
        table = table.with_columns(pl.col("size").cast(pl.Enum(list(X["size"].cat.categories))))
    assert_allclose(output(model.fit(table, as_polars(y)), table), expected(name), rtol=1e-12)
    assert_array_equal(output(fitted(name).estimator, table), expected(name))


def test_the_order_of_rows_changes_nothing(name):
    model, X, y = EXAMPLES[name]()
    order = np.random.default_rng(0).permutation(len(X))
    shuffled = rows_of(X, order)
    assert_allclose(output(fitted(name).estimator, shuffled), expected(name)[order], rtol=1e-12)
    assert_allclose(output(model.fit(shuffled, rows_of(y, order)), X), expected(name), ROUNDING)


def test_a_row_is_predicted_alone_as_it_is_among_others(name):
    model, X, _ = fitted(name)
    assert_allclose(output(model, X.tail(1)), expected(name)[-1:], rtol=1e-12)


def test_a_refit_forgets_the_earlier_fit(name):
    model, X, y = EXAMPLES[name]()
    arguments = copy.deepcopy(model.get_params(deep=False))
    model.set_params(**OTHER_SETTINGS[name]).fit(X.assign(unused=0), None if y is None else 2 * y)
    assert_same(model.set_params(**arguments).fit(X, y), fitted(name).estimator)


@pytest.mark.parametrize("name", ["LayerCredibility", "LargeAccountCredibility"])
def test_a_column_given_by_position_is_found_again_by_name(name):
    model, X, y = EXAMPLES[name]()
    by_position = {"volume": 0, "account": 1, "development": 2}
    model.set_params(**{k: v for k, v in by_position.items() if getattr(model, k, None)}).fit(X, y)
    turned = X[["ldf", "premium", "cedant"]]
    assert_array_equal(model.predict(turned), expected(name))
    assert model.score(turned, y) == fitted(name).estimator.score(X, y)


def test_a_pickle_holds_no_rows_and_predicts_the_same(portfolio):
    formula = "area * bs(log_value, df=4) + cr(bonus_level, df=3) + C(year)"
    portfolio = pd.concat([portfolio] * 2, ignore_index=True)  # more rows than the sums have bytes
    model = TweedieGLM(formula=formula, exposure="exposure").fit(portfolio, portfolio["loss"])
    stored = pickle.dumps(model)
    assert len(stored) < len(portfolio)
    assert_array_equal(pickle.loads(stored).predict(portfolio), model.predict(portfolio))


def test_read_only_arrays_are_accepted():
    X, y, weight = np.array([[0.0, 1], [1, 2], [2, 3], [3, 1]]), np.arange(1.0, 5), np.ones(4)
    for array in (X, y, weight):
        array.flags.writeable = False
    model = TweedieGLM(exposure=1).fit(X, y, weight)
    assert model.predict(X).flags.writeable


def test_a_failed_refit_leaves_the_last_model_whole():
    model = GLM().fit({"x": [0, 1, 1]}, [1, 2, 4])
    with pytest.raises(ValueError, match="missing"):
        model.fit({"z": [0, np.nan, 1]}, [1, 2, 4])
    assert_allclose(model.predict({"x": [0, 1]}), [1, 3])
