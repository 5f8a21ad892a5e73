"""Other libraries' estimators as halves, and their tools on actml's models."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from actml import GLM, FrequencySeverity, Tobit, load, save
from actml.exceptions import DataWarning
from tests.estimators.examples import ESTIMATORS, fitted


class ByPosition(RegressorMixin, BaseEstimator):
    """Averages y by the first column's category, of which it reads only the position."""

    def fit(self, X, y, sample_weight):
        codes = X.iloc[:, 0].cat.codes + 1
        self.means_ = np.bincount(codes, sample_weight * y, 9) / (
            np.bincount(codes, sample_weight, 9) + 1e-300
        )
        return self

    def predict(self, X):
        assert all(dtype.kind == "f" for dtype in X.dtypes.iloc[1:])
        return self.means_[X.iloc[:, 0].cat.codes + 1]


BOOK = pd.DataFrame(
    {
        "zone": [10, 10, 2, 2, 3, 3, 3, 2],
        "age": np.arange(8.0),
        "claims": [1, 1, 2, 3, 1, 0, 0, 1],
        "years": [1, 1, 1, 0.5, 1, 1, 2, 0.5],
        "loss": [10, 30, 100, 150, 90, 0, 0, 50],
    }
)
RATES = BOOK["zone"].map({10: 20.0, 2: 150.0, 3: 22.5})


def composite(frequency, severity, X=BOOK, **options):
    options = {"features": ["zone", "age"], "categorical": ["zone"]} | options
    model = FrequencySeverity(frequency, severity, count="claims", exposure="years", **options)
    return model.fit(X, X["loss"])


STORAGES = {
    "number": lambda X: X,
    "float": lambda X: X.astype({"zone": float}),
    "text": lambda X: X.astype({"zone": str}),
    "categorical": lambda X: X.astype({"zone": pd.CategoricalDtype([3, 99, 10, 2])}),
    "objects": lambda X: X.astype(object),
}


@pytest.mark.parametrize("then", ["number", "text", "categorical"])
def test_a_policy_costs_the_same_alone_however_it_is_stored(then):
    model = composite(ByPosition(), ByPosition(), STORAGES[then](BOOK))
    model = pickle.loads(pickle.dumps(model))
    for rows in ([0], [4], [2, 4], slice(None)):
        X = BOOK.iloc[rows, ::-1]
        for table in (*(store(X) for store in STORAGES.values()), pl.from_pandas(X)):
            assert_allclose(model.predict_rate(table), RATES.iloc[rows])


def test_a_level_that_a_half_has_not_seen_is_named_and_takes_no_others_place():
    X = BOOK.assign(zone=BOOK["zone"].replace(3, np.nan))
    model = composite(ByPosition(), GLM("gamma", features=[]), X)
    with pytest.warns(DataWarning, match="frequency: factor 'zone' has levels unseen.* '1', in 1 "):
        found = model.predict_frequency({"zone": [1, 2, None], "age": 0.0, "years": 1})
    assert_allclose(found, [0.25, 3, 0.25])
    with pytest.raises(ValueError, match="frequency: column 'age' must hold numbers"):
        model.predict(X.assign(age="old"))


@pytest.mark.parametrize("frozen", [False, True])
def test_a_half_with_no_record_of_its_categories_warns_if_it_goes_by_position(frozen):
    def without_record(frequency):
        model = composite(frequency, None, severity_features=[])
        if frozen:
            return composite(FrozenEstimator(model.frequency_), None, severity_features=[])
        del model._halves[0].dtypes  # as in a pickle from the first release
        return model

    with pytest.warns(DataWarning, match="reads the categories of 'zone' by position"):
        without_record(ByPosition()).predict(BOOK[:1])
    declared = BOOK.astype({"zone": "category"})[:1]
    assert_allclose(without_record(ByPosition()).predict_frequency(declared), 1)
    by_name = without_record(HistGradientBoostingRegressor(max_iter=5, min_samples_leaf=1))
    assert_allclose(by_name.predict(BOOK[:1]), by_name.predict(BOOK)[:1])


@pytest.mark.parametrize("searched", [False, True])
@pytest.mark.parametrize(("routing", "requested"), [(False, False), (True, False), (True, True)])
def test_a_pipeline_gets_its_weights_with_routing_on_or_off(routing, requested, searched):
    with config_context(enable_metadata_routing=routing):
        last = PoissonRegressor(alpha=0, tol=1e-10)
        half = make_pipeline(
            OneHotEncoder(), last.set_fit_request(sample_weight=True) if requested else last
        )
        if searched:
            half = GridSearchCV(half, {}, cv=[(np.arange(8), np.arange(8))])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The scoring .* does not support sample_weight")
            model = composite(half, None, features=["zone"])
        assert_allclose(model.predict_rate(BOOK), RATES, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_selector_gets_a_figure_for_each_column_or_is_refused(name):
    model, X, _ = fitted(name)
    selector = SelectFromModel(model, prefit=True, threshold=1e-12)
    if name in ("GLM", "TweedieGLM", "Tobit"):
        assert set(X.columns[selector.get_support()]) == set(model.__actml_inputs__().features)
    else:
        with pytest.raises(ValueError, match=r"keep the wrong ones|should have `coef_`"):
            selector.get_support()


@pytest.mark.parametrize("kind", [GLM, Tobit])
def test_a_selector_keeps_the_columns_that_matter(kind):
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(500, 3)), columns=["noise", "signal", "other"])
    X["zone"], X["idle"] = random.integers(4, size=(2, 500))
    y = random.poisson(np.exp(X["signal"] + (X["zone"] == 2)))
    model = kind(features=["idle", "zone", "signal", "noise"], categorical=["zone", "idle"])
    assert list(SelectFromModel(model).fit(X, y).get_feature_names_out()) == ["signal", "zone"]
    plain = RFE(kind(), n_features_to_select=1).fit(X.iloc[:, :3], y)
    assert list(plain.get_feature_names_out()) == ["signal"]
    with pytest.raises(ValueError, match="keep the wrong ones"):
        RFE(kind(categorical=[3])).fit(X, y)
    with pytest.raises(ValueError, match="keep the wrong ones"):
        SelectFromModel(kind(features=[0, 1])).fit(X.to_numpy(), y).get_support()


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("name", ["TweedieGLM", "FrequencySeverity", "GLMMCredibility", "Tobit"])
def test_a_copy_whose_names_are_blanked_prices_an_array_as_shap_asks(name, tmp_path):
    model, X, _ = fitted(name)
    save(model, tmp_path / "model.json")
    for blanked in (copy.deepcopy(model), load(tmp_path / "model.json")):
        blanked.feature_names_in_ = None
        assert_allclose(blanked.predict(X.to_numpy()), model.predict(X))
