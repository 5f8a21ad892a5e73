"""What the tests of model files share: odd arguments, a strict comparison, a model's results."""

import copy
import dataclasses
import datetime
import inspect
import json
from decimal import Decimal

import numpy as np
import pandas as pd
from sklearn import model_selection as splitters

from actml import distributions as curves
from actml import metrics
from actml.io._model_files import codec, document
from actml.model_selection import DiagonalSplit, OutOfTimeSplit

_METHODS = (
    *("predict", "predict_rate", "predict_total", "predict_frequency", "predict_severity"),
    *("predict_latent", "predict_ultimate", "transform", "worksheet"),
    *("predict_joint", "predict_any_claim"),
)
_TABLES = (
    *("summary", "coef_table", "relativities", "credibility_table", "rate_table", "reserves"),
    *("lack_of_fit_test", "origin_stability_test", "get_feature_names_out", "ratio_table"),
)
_WITH_Y = (
    *("score", "predict_cdf", "residuals", "restate", "ultimates"),
    *("drop_one", "instrument_table", "inferred_credibility"),
)


def odd_arguments():
    """Return a value of each kind that can be an argument."""
    days = pd.to_datetime(["2024-01-31", None]).as_unit("us")
    nested = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["outer", None])
    return {
        "floats": [np.nan, np.inf, -np.inf, -0.0, 5e-324, 1.0, 0.1 + 0.2],
        "integers": [1, True, 10**30],
        "text": ["nan", "Zürich 東京", "\ud800", '"\\\n', b"\xff"],
        "numpy_scalars": [np.float32(0.1), np.float64("nan"), np.uint64(2**64 - 1), np.True_],
        "containers": [(1, (2,)), {"b", "a", 3}, frozenset([1]), range(2, 9, 3), [], {}],
        "keys": [{1: "a", "1": "b", None: 0, (1, 2): 1, 0.5: 2}, {"$kind": "GLM"}, {"$id": 1}],
        "missing": [None, pd.NA, pd.NaT],
        "levels": [Decimal("1.50"), pd.Interval(18, 25), pd.Period("2020Q3")],
        "dates": [
            *(datetime.date(2024, 2, 29), datetime.datetime(2024, 1, 1, 12), days[0]),
            *(days[0].tz_localize("Europe/Zurich"), np.datetime64("2024-01")),
        ],
        "arrays": [
            np.array([np.nan, -np.inf, 0.1], np.float32),
            np.asfortranarray(np.arange(24, dtype=np.int16).reshape(2, 3, 4)),
            *(np.array(2.5), np.empty((0, 3)), np.empty((2, 0)), np.array([True, False])),
            *(np.array(["a", "bc"]), np.array([1, "a", None], object), days.to_numpy()),
            np.diag(np.r_[-0.0, np.nan, np.arange(318.0)]),
        ],
        "indexes": [
            *(nested, pd.RangeIndex(1, 7, 2, name="n"), pd.Index([1, "a"]), pd.Index(["a", None])),
            *(days, days.tz_localize("UTC"), pd.period_range("2020", periods=2, freq="Y")),
            *(pd.interval_range(0, 2), pd.CategoricalIndex([*"ba"], [*"cba"], ordered=True)),
        ],
        "tables": [
            pd.Series([1, None, 3], nested, "Int64", name=("a", 1)),
            pd.Series(["a", "b"], dtype=object),
            pd.DataFrame({"band": pd.cut([1, 5], [0, 2, 9]), 0: [0.5, np.nan], "day": days}),
            pd.DataFrame([[1, 2]], columns=["twice", "twice"]),
            pd.DataFrame(index=["a"]),
        ],
        "generators": [np.random.default_rng(1), np.random.RandomState(1)],
        "curves": [
            curves.Lomax(2, 1e3).above(10),
            curves.Gamma(2, 1e3, covariance=np.diag([0.1, 9])),
            curves.Weibull(0.7, 1e3).ph_transform(0.9),
            curves.Burr(2, 1.5, 1e3),
            curves.GeneralizedPareto(0.3, 1e3),
            curves.MixedExponential([1e3, 1e5], (0.9, 0.1)),
            curves.Empirical(pd.Series([10.0, 30.0]), weights=[2, 1]),
        ],
        "scorers": [
            *(metrics.gini_scorer("premium", weight=2), metrics.gini_scorer(normalized=True)),
            *(metrics.lift_scorer(n_bins=4), metrics.lift_scorer(kind="local_error")),
            *(metrics.deviance_scorer(power=1.5), metrics.actual_expected_scorer(weight="w")),
            *(metrics.spearman_scorer(), metrics.efficiency_scorer(size_group="band")),
            metrics.quintiles_scorer("premium", n_bins=3),
        ],
        "splitters": [
            *(OutOfTimeSplit("year", gap=1), DiagonalSplit(n_splits=3)),
            *(splitters.KFold(3, shuffle=True, random_state=1), splitters.GroupKFold(3)),
            *(splitters.StratifiedKFold(3), splitters.StratifiedGroupKFold(3)),
            *(splitters.RepeatedKFold(n_splits=3), splitters.RepeatedStratifiedKFold(n_repeats=2)),
            *(splitters.ShuffleSplit(3, test_size=0.3), splitters.GroupShuffleSplit(3)),
            *(splitters.StratifiedShuffleSplit(3), splitters.TimeSeriesSplit(3, gap=1)),
            *(splitters.LeaveOneOut(), splitters.LeavePOut(2), splitters.PredefinedSplit([0, 1])),
            *(splitters.LeaveOneGroupOut(), splitters.LeavePGroupsOut(2)),
        ],
    }


def results(model, X, y=None):
    """Return all that a model can tell: its public attributes, and what its methods return."""
    calls = dict.fromkeys(_METHODS, (X,)) | dict.fromkeys(_TABLES, ())
    calls["predict_quantile"] = (X[:3], [0.5, 0.99])
    if y is not None:
        calls |= dict.fromkeys(_WITH_Y, (X, y))
    if hasattr(model, "reserves") and "X" in inspect.signature(model.reserves).parameters:
        calls["reserves"] = (X, np.ones(len(X)) if y is None else y)  # it keeps no triangle
    found = {n: v for n, v in vars(model).items() if n.endswith("_") and not n.startswith("_")}
    for name, arguments in calls.items():
        if hasattr(model, name):
            try:
                found[name] = getattr(model, name)(*arguments)
            except (ValueError, AttributeError) as error:  # not every setting has every table
                found[name] = error
    return dict(sorted(found.items()))


def assert_same(found, expected, place="model"):
    """Compare two values to the last bit, with their types and everything inside them."""
    if isinstance(expected, str):
        assert found == expected, place
        return
    assert type(found) is type(expected), place
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, True, True, True, check_exact=True)
    elif isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(found, expected, True, True, check_exact=True)
    elif isinstance(expected, pd.Index):
        pd.testing.assert_index_equal(found, expected, exact=True)
    elif isinstance(expected, np.ndarray):
        assert (found.shape, found.dtype.kind) == (expected.shape, expected.dtype.kind), place
        if expected.dtype.kind in "UO":
            assert_same(found.tolist(), expected.tolist(), place)
        else:
            np.testing.assert_array_equal(found, expected, place, strict=True)
    elif isinstance(expected, dict):
        assert_same(list(found), list(expected), place)
        for key in expected:
            assert_same(found[key], expected[key], f"{place}[{key!r}]")
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), place
        for i, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{place}[{i}]")
    elif isinstance(expected, np.random.Generator | np.random.RandomState):
        assert found.random() == expected.random(), place
    elif isinstance(expected, set | frozenset):
        assert found == expected, place
    elif type(expected).__module__.startswith(("actml", "sklearn")):
        assert_same(_inside(found), _inside(expected), place)
    else:
        assert repr(found) == repr(expected), place


def _inside(value):
    names = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else None
    return {name: getattr(value, name) for name in sorted(names or vars(value))}


def without_extras(model):
    """Return a copy of a model as format 1 holds it: without the fields that change no price."""
    copies = {}
    model = copy.deepcopy(model, copies)
    for part in copies.values():
        for field in getattr(codec._BY_CLASS.get(type(part)), "fields", {}).values():
            if field.is_extra and hasattr(part, field.attribute):
                object.__setattr__(part, field.attribute, None)
    return model


def reseal(path, content):
    """Write an edited document with a checksum to match, as only a deliberate edit would."""
    path.write_text(json.dumps(content | {"checksum": document.checksum(content)}))


def nodes(node, place=()):
    """Yield every value in JSON data, with the way to it."""
    yield place, node
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from nodes(node[key], (*place, key))
