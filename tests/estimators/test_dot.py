"""A formula's '.' means the default features, in every estimator that takes a formula."""

import dask.dataframe as dd
import pytest
from numpy.testing import assert_allclose

from actml import (
    GLM,
    FrequencySeverity,
    GLMMCredibility,
    MultiPerilIV,
    Tobit,
    TweedieGLM,
    load,
    save,
)
from tests.estimators.examples import policies

pytestmark = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
BOOK = policies()
# For each: the model of a formula, the columns that its other arguments name, and the target.
MODELS = {
    "GLM": (
        lambda f: GLM(formula=f, exposure="exposure", cluster="town"),
        ["exposure", "town"],
        "claims",
    ),
    "Tweedie": (lambda f: TweedieGLM(formula=f, offset="exposure"), ["exposure"], "loss"),
    "Tobit": (lambda f: Tobit(formula=f, limit="floor"), ["floor"], "loss"),
    "mixed": (lambda f: GLMMCredibility(["town"], family="poisson", formula=f), ["town"], "claims"),
    "halves": (
        lambda f: FrequencySeverity(
            GLM(formula=f), GLM("gamma", formula=f), count="claims", exposure="exposure"
        ),
        ["claims", "exposure"],
        "loss",
    ),
    "perils": (
        lambda f: MultiPerilIV(f, exposure="exposure"),
        ["exposure", "fire", "theft"],
        ["fire", "theft"],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_dot_leaves_out_the_columns_that_have_another_role(name, tmp_path):
    model, named, target = MODELS[name]
    X, y = BOOK.assign(floor=0.0)[["area", "age", "cover", *named]], BOOK[target]
    expected = model("area * age").fit(X, y).predict(X)
    save(model("(. - cover)**2").fit(X, y), tmp_path / "model.json")
    assert_allclose(load(tmp_path / "model.json").predict(X), expected)


def test_a_dot_on_an_array_and_on_dask():
    X, y = BOOK[["age", "cover", "exposure"]], BOOK["claims"]
    expected = GLM(exposure="exposure").fit(X, y).coef_
    assert_allclose(GLM(formula=".", exposure=2).fit(X.to_numpy(), y).coef_, expected)
    lazy = dd.from_pandas(BOOK, npartitions=2)
    model = GLM(formula=".", exposure="exposure").fit(lazy[list(X)], lazy["claims"])
    assert_allclose(model.coef_, expected)
