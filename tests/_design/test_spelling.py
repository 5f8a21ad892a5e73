"""A level keeps its price, however its column is stored."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import GLM, BuhlmannStraub, GLMMCredibility
from actml.exceptions import DataWarning

MODELS = {
    "factor": lambda: GLM(features=["v"], categorical=["v"]),
    "mixed": lambda: GLMMCredibility(["v"], family="poisson", features=[]),
    "crossed": lambda: GLMMCredibility(["v:w"], family="poisson", features=[]),
    "classical": lambda: BuhlmannStraub(["v"]),
}
BANDS = pd.cut([1, 7, 99], [0, 5, 10])
DAYS = [datetime.datetime(2020, 1, day) for day in (1, 2)]
STORED = {
    "booleans as integers": ([False, True], [0, 1]),
    "integers as booleans": ([0, 1], [False, True]),
    "words as booleans": (["FALSE", "TRUE"], [False, True]),
    "widened": (np.float32([0.1, 1 / 3]), np.float32([0.1, 1 / 3]).astype(float)),
    "narrowed": ([0.1, 1 / 3], np.float32([0.1, 1 / 3])),
    "bands beside a blank": (BANDS, np.asarray(BANDS)),
    "lost zeros": (["01234", "55555", None], [1234, 55555, np.nan]),
    "lost last zero": (["1.10", "1.2"], [1.1, 1.2]),
    "days as objects": (pd.to_datetime(DAYS), pd.Series(DAYS, dtype=object)),
}


def rows(values):
    return pd.DataFrame({"v": values, "w": "a:b"})


def fit(model, values):
    means = np.array([9, 1, 4][: len(values)])  # each with the Poisson's variance
    X = pd.concat([rows(values)] * 20, ignore_index=True)
    return model.fit(X, (means + np.outer([1, -1] * 10, np.sqrt(means))).ravel())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("case", STORED)
def test_storage_does_not_change_a_price(model, case):
    trained, given = STORED[case]
    fitted = fit(MODELS[model](), trained)
    prices = fitted.predict(rows(trained))
    assert prices[0] > 2 * prices[1]
    assert_allclose(fitted.predict(rows(given)), prices)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("trained", "given", "message"),
    [
        (["01", "2"], ["1"], "'1' may be the level that training wrote as '01'"),
        ([1, 2], ["01"], "'01' may be the level that training wrote as '1'"),
        (["01", "001"], [1], "'1' may be the level"),
        (["01234", "55555"], [1999], "whose zeros a number loses"),
    ],
)
def test_a_level_in_doubt_is_new_and_the_warning_says_why(model, trained, given, message):
    fitted = fit(MODELS[model](), trained)
    with pytest.warns(DataWarning, match=message):
        price = fitted.predict(rows(given))
    if model != "factor":
        assert_allclose(price, fitted.predict(rows(["new"])))


def test_doubles_that_are_merely_close_stay_apart():
    with pytest.warns(DataWarning, match="unseen in training"):
        fit(MODELS["factor"](), [0.123456789012, 0.5]).predict(rows([0.123456789013]))


def test_an_expression_sees_a_code_with_its_zeros():
    model = fit(GLM(formula="v.str[:2]"), ["01234", "12345"])
    assert_allclose(model.predict(rows([1234, 12345])), [9, 1])
    with pytest.warns(DataWarning, match="whose zeros a number loses"):
        model.predict(rows([1299]))
