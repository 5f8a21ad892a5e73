"""Other libraries' models in reports and scorers, and reports in threads."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
import statsmodels.formula.api as smf
from glum import GeneralizedLinearRegressor
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from actml import holdout_report, metrics
from actml._parallel import map_blocks
from actml.exceptions import DataWarning
from actml.report import dislocation_report

RANDOM = np.random.default_rng(0)
TRAIN = pd.DataFrame({"car age": RANDOM.random(300), "power": RANDOM.normal(size=300)})
Y = RANDOM.poisson(np.exp(TRAIN["car age"]))
WIDER = TRAIN.assign(policy=np.arange(300))[["policy", "power", "car age"]]


class ByPosition(RegressorMixin, BaseEstimator):
    """Keeps its names as LightGBM does, and like it never compares them with those of X."""

    def fit(self, X, y):
        self.feature_name_ = [name.replace(" ", "_") for name in X.columns]
        self.model_ = PoissonRegressor(alpha=0).fit(np.asarray(X), y)
        return self

    def predict(self, X):
        return self.model_.predict(np.asarray(X))


def glum(**options):
    return GeneralizedLinearRegressor(family="poisson", alpha=0, **options)


FITS = {
    "glum": lambda: glum().fit(TRAIN, Y),
    "glum formula": lambda: glum(formula="`car age` + I(power**2)").fit(TRAIN, Y),
    "by position": lambda: ByPosition().fit(TRAIN, Y),
    "statsmodels": lambda: sm.GLM(Y, TRAIN, sm.families.Poisson()).fit(),
    "statsmodels formula": lambda: smf.poisson("y ~ power", TRAIN.assign(y=Y)).fit(disp=False),
    "pipeline": lambda: make_pipeline(glum()).fit(TRAIN, Y),
    "search": lambda: GridSearchCV(ByPosition(), {}, cv=2).fit(TRAIN, Y),
    "voting": lambda: VotingRegressor([("a", glum()), ("b", ByPosition())]).fit(TRAIN, Y),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", FITS)
def test_a_model_gets_the_columns_that_it_was_fitted_on(name, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        model = FITS[name]()
        predicted = np.asarray(model.predict(TRAIN))
        report = holdout_report({"m": model}, WIDER, Y)
        assert report.scores["expected"].item() == pytest.approx(predicted.sum())
        score = metrics.deviance_scorer()(model, WIDER, Y)
        assert score == pytest.approx(-metrics.mean_deviance(Y, predicted))
        assert dislocation_report(predicted, model, WIDER).percentiles.abs().max() == 0


def test_every_kind_of_frame_is_put_in_order(frame):
    model = FITS["by position"]()
    report = holdout_report({"m": model}, frame(WIDER.to_dict("list")), Y)
    assert report.scores["expected"].item() == pytest.approx(model.predict(TRAIN).sum())
    assert list(report.actual_expected) == ["car age", "power"]


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (WIDER.drop(columns="power"), "was fitted on 'power', which X lacks"),
        (WIDER[["policy"]], "which X lacks"),
        (WIDER.assign(car_age=0), "could be any of 'car age', 'car_age'"),
    ],
)
def test_columns_that_cannot_be_matched_are_refused(X, message):
    with pytest.raises(ValueError, match=message):
        holdout_report({"m": FITS["by position"]()}, X, Y)


def test_a_model_fitted_without_names_is_refused_or_flagged():
    models = {"m": glum().fit(TRAIN.to_numpy(), Y)}
    with pytest.raises(ValueError, match="2 columns without names, and X has 3"):
        holdout_report(models, WIDER, Y)
    with pytest.warns(DataWarning, match="matched by position"):
        assert "matched by position" in holdout_report(models, TRAIN, Y).warnings[-1]


def test_a_booster_that_keeps_no_categories_is_flagged():
    model = FITS["by position"]()
    model.get_booster = lambda: SimpleNamespace(feature_types=["float", "c"])
    with pytest.warns(DataWarning, match="no record of the categories"):
        assert "XGBoost 3.1" in holdout_report({"m": model}, TRAIN, Y).warnings[-1]


class Warner:
    """Warns while another thread is predicting too, from a worker thread of its own."""

    def __init__(self, text, barrier):
        self.text, self.barrier = text, barrier

    def predict(self, X):
        self.barrier.wait(30)
        list(map_blocks(lambda _: warnings.warn(self.text, stacklevel=1), [0, 1]))
        self.barrier.wait(30)
        return np.full(len(X), Y.mean())


@pytest.mark.filterwarnings("ignore:from the (first|second)")
def test_reports_built_at_once_keep_their_own_warnings(monkeypatch):
    monkeypatch.setattr("actml._parallel._thread_limit", lambda: 2)
    barrier, before = threading.Barrier(3), (list(warnings.filters), warnings.showwarning)

    def build(text):
        return holdout_report({"m": Warner(text, barrier)}, TRAIN, Y, factors=[]).warnings

    with ThreadPoolExecutor(2) as pool:
        found = pool.map(build, ["from the first", "from the second"])
        barrier.wait(30)
        with pytest.raises(UserWarning):  # this thread's warnings are still errors
            warnings.warn("from a bystander", stacklevel=1)
        barrier.wait(30)
    assert list(found) == [["Model “m”: from the first."], ["Model “m”: from the second."]]
    assert (warnings.filters, warnings.showwarning) == before
