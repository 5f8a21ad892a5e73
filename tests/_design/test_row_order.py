"""Rows are matched by position, but never against their labels in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import GLM
from actml.exceptions import DataWarning
from actml.triangles import to_wide
from tests.estimators.examples import EXAMPLES

BOOK = pd.DataFrame({"area": list("baba"), "claims": [5, 1, 5, 1], "weight": [1, 2, 3, 4]})
SORTED = BOOK.sort_values("area")[["area"]]
REORDERED = "has the row labels of X in another order"


@pytest.mark.parametrize(
    "name", [n for n in EXAMPLES if n not in ("SeverityFitter", "CoverageRatio")]
)
def test_every_estimator_warns_of_a_reordered_y_before_it_fits(name):
    estimator, X, y = EXAMPLES[name]()
    y = (pd.Series if np.ndim(y) == 1 else pd.DataFrame)(y).set_axis(X.index[::-1])
    with pytest.raises(DataWarning, match=f"y {REORDERED}"):  # the tests' warnings are errors
        estimator.fit(X, y)


@pytest.mark.parametrize("name", ["TweedieGLM", "TrendDevelopmentGLM"])
def test_a_table_without_row_labels_has_none_to_contradict(name):
    estimator, X, y = EXAMPLES[name]()
    expected = estimator.fit(X, y).predict(X)
    y = pd.Series(np.asarray(y), index=np.arange(len(X))[::-1])
    assert_allclose(estimator.fit(X.to_dict("list"), y).predict(X), expected)
    with pytest.raises(DataWarning, match=REORDERED):
        estimator.fit(dict(X.reset_index(drop=True).items()), y)


def test_weights_and_triangles_are_checked_too():
    with pytest.warns(DataWarning, match=f"sample_weight {REORDERED}"):
        GLM().fit(SORTED, [1, 1, 5, 5], sample_weight=BOOK["weight"])
    cells = pd.DataFrame({"origin": [2023, 2023, 2024], "age": [12, 24, 12], "paid": [1, 2, 3]})
    with pytest.warns(DataWarning, match=REORDERED):
        to_wide(cells[::-1], cells["paid"])


@pytest.mark.parametrize(
    "labels",
    [
        list("wxyz"),
        [1, 1, 2, 3],
        pd.MultiIndex.from_product([[1, 2], ["a", "b"]]),
        [1, "a", 2.5, None],
    ],
    ids=["text", "repeated", "two levels", "mixed"],
)
def test_any_kind_of_label_is_compared(labels):
    book = BOOK.set_axis(labels)
    with pytest.warns(DataWarning, match=REORDERED):
        GLM().fit(book[["area"]].iloc[::-1], book["claims"])


@pytest.mark.parametrize(
    "y",
    [BOOK["claims"].loc[SORTED.index], [1, 1, 5, 5], pd.Series([1, 1, 5, 5], [7, 8, 9, 0])],
    ids=["same labels", "no labels", "other labels"],
)
def test_labels_that_do_not_contradict_the_positions_raise_nothing(y):
    assert_allclose(GLM().fit(SORTED, y).predict({"area": ["a", "b"]}), [1, 5])


def test_a_score_and_residuals_are_checked():
    model = GLM().fit(SORTED, [1, 2, 5, 6])
    with pytest.warns(DataWarning, match=REORDERED):
        model.score(SORTED, BOOK["claims"])
    for kind in ("response", "pearson"):
        with pytest.warns(DataWarning, match=REORDERED):
            model.residuals(SORTED, BOOK["claims"], kind=kind)
